"""Sections 4.1 and 4.3: from a uniform tariff of 2% to one of 25%."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tiebout.exhibits import Bars, Grid, Map, Parts, Plot, Ranges, Table
from tiebout.studies.tariffs.exhibits.work import Work, spelled
from tiebout.study import Result

_PARTS = {"factor_income": "Factor income", "revenue": "Revenue"}
_GAIN, _CHANGE = "paper_welfare_change", "Change in welfare, %"


def gains(work: Work) -> Parts:
    home, measures = work.home, {_GAIN: "Equation 12", "welfare_change": "Real income"}
    members = work.world.country == home
    rows, paper = {}, {}
    for result, suffix, printed in (
        (work.rise, "", ("0.5%", "3.8%", "-0.3%")),
        (work.retaliated, ", with retaliation", ("-0.2%", "3.2%", "-2.3%")),
    ):
        states = result.table.loc[members, list(measures)]
        found = {home: result.tables["countries"].loc[home, list(measures)]}
        if len(states) > 1:
            found |= {"The best-off state": states.max(), "The worst-off state": states.min()}
        for (name, row), figure in zip(found.items(), printed, strict=False):
            rows[name + suffix], paper[name + suffix] = row, f"{figure} ."
    yield Table(pd.DataFrame(rows).T.rename(columns=measures), ".2%", paper)
    country = work.rise.tables["countries"].loc[home]
    trade = {
        name.capitalize() + "s": {
            "At 2%": country[f"{name}_share_before"],
            "At 25%": country[f"{name}_share"],
        }
        for name in ("import", "export")
    }
    shares = {"Imports": "11.4% 8.7%", "Exports": "9.5% 6.8%"}
    yield Table(pd.DataFrame(trade).T.rename_axis("Share of GDP"), ".1%", shares)
    yield (
        "The paper's figures are for the United States. Its measure, equation 12, leaves out the "
        "real value of the trade deficit and the price of investment goods, which flatters a "
        "tariff. The figures below use it, as the paper's do."
    )


def by_state(work: Work) -> Parts:
    yield from _ranked(work, work.rise, {"WY": 3.8, "FL": -0.3})


def by_state_retaliated(work: Work) -> Parts:
    yield from _ranked(work, work.retaliated, {"WY": 3.2, "OR": -2.3})


def _ranked(work: Work, result: Result, paper: Mapping[str, float]) -> Parts:
    gain = 100 * result.table.loc[work.states, [_GAIN]].rename(columns={_GAIN: "Ours"})
    order = gain.sort_values("Ours", ascending=False).rename_axis(None)
    bars = Bars("From highest to lowest", order, _CHANGE, paper)
    yield Plot([Map(_CHANGE, gain, result), bars], columns=1)
    if named := {state: f"{paper[state]}%" for state in paper if state in gain.index}:
        yield Table(gain.loc[list(named)].set_axis([""], axis=1) / 100, ".2%", named)


def contributions(work: Work) -> Parts:
    names = {f"{name}_effect": words for name, words in _PARTS.items()}
    table = work.rise.table.loc[work.states].sort_values(_GAIN, ascending=False)
    parts = 100 * table[list(names)].rename(columns=names).rename_axis(None)
    yield Plot([Bars("The two parts of equation 12", parts, _CHANGE)])
    together = parts.assign(Welfare=table[_GAIN]).corr()
    pairs = {
        ("Factor income", "Welfare"): "0.7",
        ("Revenue", "Welfare"): "0.28",
        ("Factor income", "Revenue"): "-0.49",
    }
    labels = {pair: " and ".join(pair).capitalize() for pair in pairs}
    ours = pd.Series({labels[pair]: together.loc[pair] for pair in pairs})
    paper = {labels[pair]: printed for pair, printed in pairs.items()}
    yield Table(ours.to_frame("").rename_axis("Correlation across states"), ".2f", paper)


def variance(work: Work) -> Parts:
    changes = {name: _cells(work, work.rise, f"real_{name}_change") for name in _PARTS}
    rows = {
        "explained_share": ("Both effects", "78% ."),
        "sector_share": ("Sector effects", "81% 80%"),
        "region_share": ("State effects", "4% 5%"),
        "exposure_share": ("Exposure to sectors, of states' totals", "40% 55%"),
        "exposure_variance_ratio": ("The same, as a ratio of variances", ". ."),
    }
    shares = work.rise.tables["variance"][list(rows)].T.set_axis(list(_PARTS.values()), axis=1)
    shares = shares.rename({name: label for name, (label, _) in rows.items()})
    formats = {"": ".0%", rows["exposure_variance_ratio"][0]: ".2f"}
    yield Table(shares.rename_axis("Variance explained by"), formats, dict(rows.values()))
    yield (
        "Exposure gives every state the median change in each sector, at its own mix of sectors. "
        "Its share is an R². The paper does not say which of the last two rows it reports."
    )
    traits = work.study.data["sectors"].reindex(columns=["skill_share", "trade_elasticity"])
    home, flows = work.world.country.index.isin(work.states), work.world.flows
    sold, bought = flows[home][:, ~home].sum((0, 1)), flows[~home][:, home].sum((0, 1))
    advantage = pd.Series(sold, traits.index) / pd.Series(bought, traits.index).replace(0, np.nan)
    # With every cell present, a sector's fixed effect is its mean up to a constant.
    pairs = {
        "Effect on factor income, and skill share": (
            changes["factor_income"].mean(),
            "skill_share",
        ),
        "Effect on revenue, and trade elasticity": (changes["revenue"].mean(), "trade_elasticity"),
        "Comparative advantage, and skill share": (advantage, "skill_share"),
    }
    ours = pd.Series({k: _correlation(v[work.goods], traits[t]) for k, (v, t) in pairs.items()})
    frame = ours.to_frame("").rename_axis("Correlation across goods")
    yield Table(frame, ".2f", {ours.index[-1]: "0.74"})
    yield (
        "The paper gives no figure for the first two. It finds that skill-intensive sectors gain "
        "the least income, and elastic ones the least revenue. Blank rows need skill_share. The "
        "bundled data assume that richer regions make the more skill-intensive goods, so there the "
        "last row holds by construction."
    )


def by_sector(work: Work) -> Parts:
    yield Plot([_range(work, work.rise, name) for name in _PARTS], height=4.0)
    yield "From the lowest state to the highest, with the median."


def by_sector_retaliated(work: Work) -> Parts:
    yield Plot([_range(work, work.retaliated, "factor_income")], height=4.0)


def _range(work: Work, result: Result, name: str) -> Ranges:
    cells = 100 * _cells(work, result, f"real_{name}_change")
    spread = cells.quantile([0, 0.5, 1]).set_axis(["least", "median", "most"]).T
    return Ranges(_PARTS[name], spread.sort_values("median").rename(spelled), "Real change, %")


def exposure(work: Work) -> Parts:
    panels = []
    for name, words in _PARTS.items():
        change = _cells(work, work.rise, f"real_{name}_change")
        shares = _cells(work, work.rise, f"{name}_exposure_share")
        cells = work.rise.tables["sectors"]
        whole = cells[f"{name}_exposure_share"] * cells[f"real_{name}_change"]
        states = whole.groupby("region").sum()[work.states].sort_values(ascending=False).index
        shares = shares.loc[states, change.median().sort_values().index]
        shares = shares.div(shares.sum(axis=1), axis=0).rename(columns=spelled)
        panels.append(Grid(words, shares.rename_axis(index=None, columns=None)))
    yield Plot(panels, height=7.0)
    yield (
        "Each row is a state's mix of goods. States that gain most are at the top, and sectors "
        "that gain most at the right."
    )


def _cells(work: Work, result: Result, column: str) -> pd.DataFrame:
    """A column of the table by sector, with a row for each state and a column for each good."""
    states = work.states
    return result.tables["sectors"][column].unstack().loc[states, work.goods]


def _correlation(one: pd.Series, other: pd.Series) -> float:
    both = pd.concat([one, other], axis=1).dropna().astype(float)
    return float(both.corr().iloc[0, 1])
