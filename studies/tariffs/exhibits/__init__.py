"""The tables and figures of Santacreu, Sposi and Zhang."""

from collections.abc import Iterator

from tiebout.exhibits import Exhibit, Paper, Settings
from tiebout.studies.tariffs.exhibits import calibrated, curves, rise
from tiebout.studies.tariffs.exhibits.work import Work

__all__ = ["PAPER", "Work"]

_DATA = "The authors' flows of 2012 were not available."
_GAINS = f"{_DATA} On flows of 2007, much of the gap comes from the weights of the deflator."
_GRAVITY = f"{_DATA} They estimate on 92 locations."


def _departures(settings: Settings) -> Iterator[str]:
    yield "Experiments start from the observed flows, and the paper's from those that gravity fits."
    if settings["deficits"] == "fixed":
        yield "Deficits are fixed in our numeraire. The paper states none."
    else:
        yield "Trade deficits are removed. The paper holds them fixed."
    if settings["factors"] != "specific":
        yield "Factors move between sectors. In the paper they do not."


PAPER: Paper[Work] = Paper(
    "Santacreu, Sposi and Zhang",
    "A Quantitative Analysis of Tariffs across U.S. States",
    "Federal Reserve Bank of Chicago working paper 2021-08",
    "50 states, 9 foreign regions and 16 sectors in 2012.",
    (
        Exhibit("Section 4", "From a tariff of 2% to one of 25%", rise.gains, gap=_GAINS),
        Exhibit("Figure 1", "Input shares", calibrated.inputs),
        Exhibit("Figure 2", "Tariffs by sector and partner", calibrated.tariffs),
        Exhibit("Table 2", "What else determines trade", calibrated.ties, gap=_GRAVITY),
        Exhibit("Figure 3", "Trade and distance", calibrated.distance),
        Exhibit("Figure 4", "Trade costs at home and abroad", calibrated.costs),
        Exhibit("Table 3", "The model and the data", calibrated.fit, gap=_DATA),
        Exhibit("Figure 5", "Gains by state", rise.by_state, gap=_DATA),
        Exhibit("Figure 6", "Factor income and revenue", rise.contributions, gap=_DATA),
        Exhibit("Section 4.1", "Sectors or states?", rise.variance, gap=_DATA),
        Exhibit("Figure 7", "The rise, by sector", rise.by_sector),
        Exhibit("Figure 8", "States' exposure to sectors", rise.exposure),
        Exhibit("Figure 9", "Welfare at lower internal trade costs", curves.internal_costs),
        Exhibit(
            "Figure 10", "Gains by state, with retaliation", rise.by_state_retaliated, gap=_DATA
        ),
        Exhibit("Figure 11", "The rise with retaliation, by sector", rise.by_sector_retaliated),
        Exhibit("Figure 12", "Each state's welfare at each tariff", curves.by_state),
        Exhibit("Section 4.4", "The best tariff", curves.best, gap=_GAINS),
    ),
    _departures,
)
