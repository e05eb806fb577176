"""Section 4 of Bicalho has no tables. These set solved games beside its closed forms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from tiebout.exhibits import Bars, Exhibit, Lines, MissingData, Paper, Parts, Plot, Points, Table

if TYPE_CHECKING:
    from tiebout.studies.mobile_firms.study import MobileFirms

_COUNTS = (1, 2, 3, 5, 10, 27, 100)
_NOISE = 1e-6  # points; rates this near are equal
_EVALUATED = "The paper prints no values, so its column is its formula at our parameters."


class Work:
    """The game on the dataset's regions, or on others."""

    def __init__(self, study: MobileFirms) -> None:
        self._given, self.regions = study, study.data["regions"]
        self.study = self.variant(self.regions)
        self.chosen = self.study.nash().table
        values = study.parameters
        self.β, self.γ = values["beta"], values["gamma"]
        self.a = values["alpha"] + 1 / values["theta"]

    def variant(self, regions: pd.DataFrame, payoff: str = "welfare") -> MobileFirms:
        """The study of these regions, measured from their Nash point."""
        table = regions.drop(columns="tax", errors="ignore").rename_axis("region").reset_index()
        return type(self._given)({"regions": table}, **{**self._given.parameters, "payoff": payoff})


def _nash_rates(work: Work) -> Parts:
    β, γ, a, share = work.β, work.γ, work.a, work.chosen["firm_share"]
    formula = β + (1 - γ) * (1 - β) / (1 + (1 - a) / (a - β) * (1 - share))
    ours = work.chosen[["firm_share", "tax"]].set_axis(["Share of firms", "Rate"], axis=1)
    paper = {region: f". {rate:.4%}" for region, rate in formula.items()}
    yield Table(ours.rename_axis("Region"), {"": ".4%", "Share of firms": ".1%"}, paper)
    yield f"Ours solve the game from the regions' payoffs. {_EVALUATED}"


def _size(work: Work) -> Parts:
    people = work.regions["population"] / work.regions["population"].sum()
    draw = work.regions["productivity"] * people ** work.study.parameters["alpha"]
    both = {"Productivity × population^α": draw, "Rate, %": 100 * work.chosen["tax"]}
    yield Plot([Points("Each region at the Nash point", pd.DataFrame(both))])
    drawn, rate = (each.to_numpy() for each in both.values())
    reversed_pairs = ((drawn[:, None] > drawn) & (rate[:, None] < rate - _NOISE)).sum()
    yield _exceptions("Pairs of regions in the other order", reversed_pairs)
    yield "The proposition is that rates rise from left to right."


def _joint_rise(work: Work) -> Parts:
    if len(work.regions) < 2:
        raise MissingData("at least two regions")
    gain = work.study.solve(changes={"tax": work.chosen["tax"] + 0.001}).table[["welfare_change"]]
    yield Plot(
        [Bars("All rates rise by 0.1 points", 100 * gain.rename_axis(None), "Change in welfare, %")]
    )
    yield _exceptions("Regions that do not gain", (gain["welfare_change"] <= 0).sum())
    yield "The proposition is that a small enough rise from the Nash point helps every region."


def _exceptions(words: str, count: int) -> Table:
    """The cases that contradict a proposition, of which the paper has none."""
    return Table(pd.DataFrame({"": [count]}, [words]), ".0f", {words: "0"})


def _profit(work: Work) -> Parts:
    rates = work.variant(work.regions, "profit").baseline["tax"]
    paper = dict.fromkeys(rates.index, f"{work.β:.4%}")
    yield Table(rates.to_frame("Rate").rename_axis("Region"), ".4%", paper)
    yield "The equation holds only at a rate of β, whatever a region's size."


def _equal_regions(work: Work) -> Parts:
    β, γ, a = work.β, work.γ, work.a
    rates, paper = {}, {}
    for n in _COUNTS:
        alike = pd.DataFrame({"population": 1.0, "productivity": 1.0}, [f"R{k}" for k in range(n)])
        rates[n] = work.variant(alike).baseline["tax"].mean()
        paper[str(n)] = f"{β + (1 - γ) * (a - β) / (1 - (1 - a) / (1 - β) / n):.4%}"
    limit = β + (1 - γ) * (a - β)
    ours = pd.Series(rates).rename_axis("Regions").to_frame("Rate")
    paper["Without limit"] = f"{limit:.4%}"
    yield Table(ours.rename(index=str), ".4%", paper, unjudged=("Without limit",))
    curves = (100 * ours).assign(**{"The limit (51)": 100 * limit})
    yield Plot([Lines("The rate falls as competitors multiply", curves, "Percent")])
    yield _EVALUATED


PAPER: Paper[Work] = Paper(
    "Bicalho",
    "The Brazilian Fiscal War: the analytic model",
    "working paper of 5 February 2026",
    "None. The section is theory, and gives no parameter values.",
    (
        Exhibit("Equation 8", "Rates at the Nash point", _nash_rates),
        Exhibit("Proposition 2", "Regions that draw more firms tax more", _size),
        Exhibit("Proposition 3", "Competition keeps rates too low", _joint_rise),
        Exhibit("Equation 46", "Governments that maximise profit", _profit),
        Exhibit("Equations 49 to 51", "Equal regions", _equal_regions),
    ),
)
