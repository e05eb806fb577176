"""Sections 3.7 and 6: the incidence of every rate, and who reacts to whom."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tiebout.calibration.least_squares import least_squares
from tiebout.calibration.sales_tax.shopping import RINGS, Shopping
from tiebout.exhibits import Bars, Grid, Histogram, Map, MissingData, Parts, Plot, Points, Table
from tiebout.studies.sales_tax.exhibits.work import Work

_CLASSES = {
    "home": ("The county itself", "-0.6417 0.1044 3,109"),
    "adjacent": ("Adjacent counties", "0.0428 0.0512 18,474"),
    "within_60": ("Others within 60", "0.0142 0.0216 14,026"),
    "within_90": ("From 60 to 90", "0.0058 0.0127 29,279"),
    "within_120": ("From 90 to 120", "0.0012 0.0097 40,414"),
    "others": ("Any two counties", "0.00006 0.0038 9,662,772"),
}
_BLOCK = 200  # counties whose pairs are classed at a time


def incidence(work: Work) -> Parts:
    _require_places(work)
    effects, shopping = work.network.arrays["incidence"], Shopping(work.study.data)
    sums = {name: np.zeros(3) for name in _CLASSES}  # of the zeroth, first and second powers
    for start in range(0, len(effects), _BLOCK):
        block = effects[start : start + _BLOCK]
        homes, shops = np.indices(block.shape).reshape(2, -1)
        classes = shopping.covariates(shops, homes + start)
        classes["others"] = ~classes["home"]
        for name, total in sums.items():
            values = block.ravel()[classes[name]]
            total += np.array([len(values), values.sum(), values @ values])
    count, first, second = (pd.Series(each) for each in np.array(list(sums.values())).T)
    spread = ((second - first**2 / count) / (count - 1)).clip(lower=0) ** 0.5
    ours = pd.DataFrame({"Mean": first / count, "SD": spread, "Pairs": count})
    paper = dict(_CLASSES.values())
    yield Table(
        ours.set_axis(list(paper)), {"": ".5f", "Pairs": ",.0f"}, paper, unjudged=("Pairs",)
    )
    unit = "minutes' drive" if "driving_times" in work.study.data else "miles"
    yield (
        "The slope of one county's log price in another's rate, with no government reacting. Our "
        f"rings, out to {RINGS[-1]}, are in {unit}. The paper's table says miles, and its text "
        "minutes."
    )


def slopes(work: Work) -> Parts:
    table = work.network.table.loc[work.taxing]
    rows = work.network.arrays["slopes"][work.counties.index.get_indexer(work.taxing)]
    others = len(work.counties) - 1
    above, below = (rows > 0).sum(axis=1), (rows < 0).sum(axis=1)
    columns = {
        "Responsiveness": (table["responsiveness"], ".3f", "0.083 0.084 -0.088 0.212"),
        "Its positive slopes": (table["responsiveness_positive"], ".3f", "0.097 0.096 0.011 0.213"),
        "Its negative slopes": (
            table["responsiveness_negative"],
            ".3f",
            "-0.014 -0.008 -0.22 -0.0003",
        ),
        "Complements": (above, ",.0f", "647 372 103 3,029"),
        "Substitutes": (below, ",.0f", "2,461 2,736 79 3,005"),
        "Share of complements": (above / others, ".2%", "20.81% 11.97% 3.31% 97.46%"),
        "Share of substitutes": (below / others, ".2%", "79.19% 88.03% 2.54% 96.69%"),
    }
    values, formats, paper = ({name: row[k] for name, row in columns.items()} for k in range(3))
    ours = pd.DataFrame(values).agg(["mean", "median", "min", "max"]).T
    yield Table(ours.set_axis(["Mean", "Median", "Least", "Most"], axis=1), formats, paper)
    yield (
        f"Over {len(table):,} taxing counties. A complement is another county to whose rate the "
        "slope is positive. Most slopes are tiny, so the counts say little about their sum."
    )


def responsiveness(work: Work) -> Parts:
    values = work.network.table.loc[work.taxing, ["responsiveness"]]
    words = "Points of own rate for a point in all others"
    spread = Histogram("Taxing counties", values, words, "Percent of counties")
    yield Plot([spread, Map("Where they are", values.reindex(work.counties.index), work.network)])


def matrix(work: Work) -> Parts:
    _require_places(work)
    places = work.counties.query("autonomous")[["latitude", "longitude"]]
    corner = [places["latitude"].max(), places["longitude"].min()]
    order = ((places - corner) ** 2).sum(axis=1).sort_values().index
    at = work.counties.index.get_indexer(order)
    cells = pd.DataFrame(work.network.arrays["slopes"][np.ix_(at, at)], order, order)
    cells = cells.rename_axis(index="The county that reacts", columns="The county whose rate moves")
    yield Plot([Grid("Reaction slopes", cells, signed=True)], height=5.6)
    yield "Counties that may tax, in order of their distance from the north-western corner."


def impact(work: Work) -> Parts:
    both = work.network.table.loc[work.taxing, ["responsiveness", "impact"]]
    yield Plot([Points("Taxing counties", both.rename(columns=str.capitalize))])
    yield "Responsiveness sums a county's slopes to others. Impact sums others' slopes to it."


def by_population(work: Work) -> Parts:
    table = work.network.table.loc[work.taxing]
    rank = work.households[work.taxing].rank(method="first")
    group = pd.qcut(rank, min(10, len(rank)), labels=False) + 1
    means = table[["responsiveness", "impact"]].groupby(group).mean()
    means = means.rename_axis("Equal groups of taxing counties, from the fewest households")
    yield Plot([Bars(name.capitalize(), means[[name]], "Mean") for name in means])


def regressions(work: Work) -> Parts:
    size, state = work.households / 1e6, work.counties["state"]
    typical = size.groupby(state).transform("mean")
    names = ["Households, millions", "The state's mean of that", "Their product"]
    terms = pd.DataFrame(dict(zip(names, (size, typical, size * typical), strict=True)))
    printed = {
        "responsiveness": (
            "0.0139(0.0104) . 0.0149(0.00905)",
            ". 0.643(0.135) 0.677(0.138)",
            ". . -0.126(0.0742)",
        ),
        "impact": (
            "1.617(0.518) . 3.591(0.338)",
            ". -0.277(0.703) 1.465(0.551)",
            ". . -14.27(2.084)",
        ),
    }
    sample = terms.loc[work.taxing]
    for first, (outcome, paper) in zip((1, 4), printed.items(), strict=True):
        values = work.network.table.loc[work.taxing, outcome]
        fits = {
            f"({number})": least_squares(values, sample[chosen], state[work.taxing])
            for number, chosen in enumerate((names[:1], names[1:2], names), first)
        }
        yield Table(
            pd.DataFrame({number: fit.slopes for number, fit in fits.items()}, names),
            paper=dict(zip(names, paper, strict=True)),
            errors=pd.DataFrame({number: fit.errors for number, fit in fits.items()}),
            title=outcome.capitalize(),
        )
    yield (
        "Errors are clustered by state. The paper also controls for the county characteristics of "
        "its Table A.2, which the dataset does not have."
    )


def _require_places(work: Work) -> None:
    if not {"latitude", "longitude"} <= set(work.counties):
        raise MissingData("each county's latitude and longitude, in regions")
