"""The tables and figures of Fajgelbaum, Morales, Suárez Serrato and Zidar."""

from collections.abc import Iterator

from tiebout.exhibits import Exhibit, Paper, Settings
from tiebout.studies.state_taxes.exhibits import harmonising, states
from tiebout.studies.state_taxes.exhibits.work import Work

__all__ = ["PAPER", "Work"]

_PANEL = "a panel of states from 1980 to 2010 with local price indices"
_GAINS = (
    "Real GDP depends on baseline price levels, and spending-neutral welfare on who pays the "
    "transfers. The paper gives neither, and the second explains only part of its gap."
)
_UNITS = "The paper does not give the units of its slopes."


def _departures(settings: Settings) -> Iterator[str]:
    yield "The printed system is one equation short, so firms' shares are made to sum to one."
    yield "Expenditure comes from the flows, as in Appendix F.2, and not as in section 4.1."
    yield (
        "The paper names no numeraire, no baseline prices and nobody who pays for transfers. Here "
        f"price_levels = {settings['price_levels']} and transfers = {settings['transfers']}."
    )


PAPER: Paper[Work] = Paper(
    "Fajgelbaum, Morales, Suárez Serrato and Zidar",
    "State Taxes and Spatial Misallocation",
    "working paper, not the article of 2019",
    "49 states in 2007, with flows from the Commodity Flow Survey.",
    (
        Exhibit("Table 4", "Removing the dispersion in taxes", harmonising.benchmark, gap=_GAINS),
        Exhibit("Figure 1", "The dispersion in taxes", states.dispersion),
        Exhibit("Figure 2", "Revenue and spending", needs="states' finances from 1980 to 2012"),
        Exhibit("Table 2", "Workers' mobility", needs=f"{_PANEL}, for estimate_worker_mobility"),
        Exhibit("Table 3", "Firms' mobility", needs=f"{_PANEL}, for estimate_firm_mobility"),
        Exhibit("Section 5.2", "Trade frictions, and two additions", harmonising.other_worlds),
        Exhibit("Table 5", "Tastes that differ across states", harmonising.tastes, gap=_GAINS),
        Exhibit(
            "Table 6",
            "Lower weights on public services",
            harmonising.lower_weights,
            gap=_GAINS,
        ),
        Exhibit(
            "Table 7",
            "Progressive income taxes",
            harmonising.progressive,
            gap=f"{_GAINS} Why the paper's federal row is so large is not known.",
        ),
        Exhibit(
            "Table 8", "Other measures of the corporate tax", harmonising.corporate, gap=_GAINS
        ),
        Exhibit(
            "Table 9",
            "A one-point cut in one state's income tax",
            states.cuts,
            gap="The cause is not known. With spending fixed, the paper's firms and real GDP would "
            "need a higher price index, which its text says falls.",
        ),
        Exhibit("Table 10", "Apportioning profits by sales", harmonising.apportionment),
        Exhibit("Figure A.1", "State and local taxes", needs="local governments' rates"),
        Exhibit("Table A.3", "The first stage for workers", needs=_PANEL),
        Exhibit("Table A.4", "Workers' mobility by GMM", needs=_PANEL),
        Exhibit(
            "Table A.5",
            "Firms' mobility under other instruments",
            needs=f"{_PANEL}, and the Commodity Flow Surveys of 1993 and 1997",
        ),
        Exhibit("Figure A.2", "Revenue, in the model and observed", states.revenue),
        Exhibit("Figure A.3", "What taxes add to the fundamentals", states.fundamentals),
        Exhibit(
            "Table A.7",
            "Other parameters",
            harmonising.parameters,
            gap=f"{_GAINS} It also leaves one estimate of firms' mobility unprinted.",
        ),
        Exhibit("Table A.8", "Tastes by politics", needs=f"{_PANEL}, and a political index"),
        Exhibit("Figure A.4", "One large state's cut, across the country", states.one_cut),
        Exhibit(
            "Figure A.5",
            "That cut, and trade with that state",
            states.one_cut_and_trade,
            gap=_UNITS,
        ),
        Exhibit(
            "Figure A.6", "Every state's cut, and trade with it", states.cuts_and_trade, gap=_UNITS
        ),
    ),
    _departures,
)
