"""The tables and figures of Agrawal, Ly and Parchet. Its appendices were not available."""

from collections.abc import Iterator

from tiebout.exhibits import Exhibit, Paper, Settings
from tiebout.studies.sales_tax.exhibits import baseline, network, reforms
from tiebout.studies.sales_tax.exhibits.work import Work

__all__ = ["PAPER", "Work"]

_RATES = (
    "The local rates are not the authors', so other counties are treated, and by other amounts."
)
_SLOPES = (
    "The cause is not known. On observed counties of 2011 the paper's mean responsiveness lies "
    "between ours under the two readings of state_budget."
)


def _departures(settings: Settings) -> Iterator[str]:
    if settings["conduct"] != "local":
        yield "Counties foresee every market. In the paper they foresee only their own."
    elif settings["state_budget"] != "own":
        yield (
            "Counties expect to share their state's lost receipts. In the paper each expects to "
            "bear them, and the sign of the gain from a minimum turns on this."
        )
    yield "Miles stand in for driving minutes, unless the dataset has driving_times."
    yield "Other revenue where the rate is zero is predicted from households, income and firms."


PAPER: Paper[Work] = Paper(
    "Agrawal, Ly and Parchet",
    "Policy Competition in a Spatial Economy",
    "working paper of December 2024",
    "3,109 counties in about 2011, with driving times and Nielsen's shopping flows.",
    (
        Exhibit(
            "Section 4.1",
            "The gain from a 2% minimum",
            reforms.gains,
            gap=f"{_RATES} The sign turns on state_budget and conduct.",
        ),
        Exhibit(
            "Table 1",
            "The counties that tax",
            baseline.counties,
            gap="These describe the data, which are not the authors'. "
            "Their firms seem to be shops and restaurants, and their other revenue is observed.",
        ),
        Exhibit(
            "Table 2", "Gravity", needs="county-to-county shopping flows, for estimate_gravity"
        ),
        Exhibit("Figure 1", "Other revenue, inferred and observed", baseline.other_revenue),
        Exhibit("Figure 2", "Wages and observed earnings", baseline.earnings),
        Exhibit(
            "Table 3",
            "The terms of the Ramsey rule",
            baseline.ramsey_rule,
            gap="The least and the most are single counties of other data. Why our ϕ varies more "
            "than the paper's is not known.",
        ),
        Exhibit(
            "Table 4",
            "The incidence on prices, by distance",
            network.incidence,
            gap="The paper's rings hold fewer pairs than rings in miles do, so they seem to be in "
            "minutes. Its last row is not explained.",
        ),
        Exhibit(
            "Figure 3",
            "Rates under a 2% minimum",
            reforms.rates,
            gap=f"{_RATES} The mean reaction is a near-zero sum of rises and cuts.",
        ),
        Exhibit("Figure 4", "Gains from a 2% minimum", reforms.distribution),
        Exhibit(
            "Figure 5",
            "The part of the gain that is due to competition",
            reforms.competition,
            gap="These are ratios to gains that can be near zero, so a few counties sway them.",
        ),
        Exhibit(
            "Table 6", "Responsiveness, complements and substitutes", network.slopes, gap=_SLOPES
        ),
        Exhibit("Figure 6", "Responsiveness", network.responsiveness),
        Exhibit("Figure 7", "The policy network", network.matrix),
        Exhibit("Figure 8", "Responsiveness and impact", network.impact),
        Exhibit("Figure 9", "Responsiveness and impact by population", network.by_population),
        Exhibit(
            "Table 7",
            "Responsiveness, impact and states' populations",
            network.regressions,
            gap="The paper controls for county characteristics that the dataset does not have.",
        ),
        Exhibit("Figure 10", "First-order predictions against exact reactions", reforms.predicted),
        Exhibit("Figure 11", "Reactions to a targeted rise of one point", reforms.targeted_rates),
        Exhibit("Figure 12", "Gains from the targeted rise", reforms.targeted_gains),
        Exhibit("Figure 13", "Their part that is due to competition", reforms.targeted_competition),
    ),
    _departures,
)
