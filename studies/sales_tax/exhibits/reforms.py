"""Sections 4 and 6.3: a minimum, a band, and a rise in some counties only."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from tiebout.exhibits import Histogram, Map, Parts, Plot, Points, Table
from tiebout.games import Band
from tiebout.models.sales_tax.valuation import other_revenue_at, welfare_change
from tiebout.studies.sales_tax.exhibits.work import Work

_PAPERS_LAMBDA = 0.349  # Table 3
_GAIN, _HOUSEHOLDS = "equivalent_variation", "Percent of households"
_NOISE = 1e-9


def gains(work: Work) -> Parts:
    study, table, solution = work.study, work.minimum.table, work.minimum.solution
    assert solution is not None
    own = study.parameters["state_budget"]
    other = "shared" if own == "own" else "own"
    answer = f"The model's answer, with state_budget = {own}"
    scale = _PAPERS_LAMBDA / work.terms["other_revenue_to_income"].mean()
    today = study.baseline.model
    revalued = welfare_change(today, solution.model, other_revenue_at(today, scale))
    by_county = {
        answer: table[_GAIN],
        f"Valued at the paper's mean λ, {_PAPERS_LAMBDA}": revalued * work.counties["income"],
    }
    if study.parameters["conduct"] == "local":
        rival = type(study)(study.data, **{**study.parameters, "state_budget": other})
        by_county[f"With state_budget = {other}"] = rival.nash(minimum=0.02).table[_GAIN]
    groups = {
        "All counties": table.index,
        "Treated": table.index[table["treated"]],
        "Untreated, may tax": work.untreated(table).index,
    }
    means = {
        name: {label: work.mean(gain[members]) for label, gain in by_county.items()}
        for name, members in groups.items()
    }
    frame = pd.DataFrame(means).rename_axis("Gain per household and year")
    yield Table(frame, "$,.0f", {answer: "$37 $55 $3"})
    yield (
        "With its own budget, as in the paper, a county expects to bear its state's lost receipts. "
        "With a shared one it expects them to be spread over the state. Each reading is calibrated "
        "to today's rates. λ is other revenue over income. It moves no price, so the second row "
        "values the first one's allocation with every county's λ scaled alike."
    )
    yield "In its introduction, the paper has $46, $68 and a loss of $3 instead."


def rates(work: Work) -> Parts:
    table = work.minimum.table
    moved, treated = _points(table), table["treated"]
    reaction = _points(work.untreated(table))
    rows = {
        "Treated, of the counties that may tax": treated[work.counties["autonomous"]].mean(),
        "Their mean rise, points": moved[treated].mean(),
        "The mean reaction of the rest, points": reaction.mean(),
    }
    formats = dict(zip(rows, (".0%", ".2f", ".4f"), strict=True))
    paper = dict(zip(rows, ("69%", "1.1", "-0.0036"), strict=True))
    yield Table(pd.Series(rows).to_frame(""), formats, paper)
    parts = {
        "Treated counties": moved[treated],
        "Untreated counties that cut": reaction[reaction < -_NOISE],
        "Untreated counties that raise": reaction[reaction > _NOISE],
    }
    panels = [
        Histogram(f"{name} ({len(part):,})", part.to_frame("points"), "Points", "Percent of them")
        for name, part in parts.items()
    ]
    yield Plot([Map("The change, in points", moved.to_frame("points"), work.minimum), *panels])


def distribution(work: Work) -> Parts:
    table = work.minimum.table
    groups = {"Treated counties": table[table["treated"]], "Untreated": work.untreated(table)}
    yield Plot(
        [
            Histogram(name, rows[[_GAIN]], "Gain per household", _HOUSEHOLDS, work.households)
            for name, rows in groups.items()
        ]
    )


def competition(work: Work) -> Parts:
    reforms = {
        "A 2% minimum": work.minimum,
        "A band of 1% to 2.5%": work.study.nash(minimum=0.01, maximum=0.025),
    }
    columns, panels = {}, []
    for name, result in reforms.items():
        share = _due_to_competition(work.untreated(result.table))
        columns[name] = {
            "Households who gain from competition": work.mean(share > 0),
            "Their mean gain": work.mean(share[share > 0]),
            "The mean loss of the rest": work.mean(-share[share < 0]),
            "The mean size of the effect": work.mean(share.abs()),
        }
        words = "Percent of the effect with nobody reacting"
        values = (100 * share).clip(-100, 100).to_frame("percent")
        panels.append(Histogram(name, values, words, _HOUSEHOLDS, work.households))
    ours = pd.DataFrame(columns)
    printed = ("55% 26%", "14% 15%", "5% 12%", "10% 12%")
    yield Table(ours, ".0%", dict(zip(ours.index, printed, strict=True)))
    yield Plot(panels)
    yield (
        "Untreated counties that may tax. Each gain is relative to the size of the county's gain "
        "with nobody reacting, which can be near zero, so a few counties sway the means. The "
        "charts stop at 100%. The band is section 4.2's."
    )


def predicted(work: Work) -> Parts:
    network, panels = work.network.network, []
    assert network is not None
    for level in (0.02, 0.03, 0.04):
        result = work.minimum if level == 0.02 else work.study.nash(minimum=level)
        rows = work.untreated(result.table)
        first_order = network.predict(Band(minimum=level)).set_axis(result.table.index)
        both = {
            "First order, points": 100 * (first_order[rows.index] - rows["local_tax_before"]),
            "Exact, points": _points(rows),
        }
        title = f"A {level:.0%} minimum ({len(rows):,} untreated)"
        panels.append(Points(title, pd.DataFrame(both), diagonal=True))
    yield Plot(panels, 3, 3.0)
    yield "Points in a flat row at zero are counties that would cut, but are at the minimum."


def targeted_rates(work: Work) -> Parts:
    yield from _targeted(work, _points, "Reaction, points", by_household=False)
    yield (
        "Rates rise by at least a point in the fifth of taxing counties with the least impact, or "
        "with the most. This and the next two figures show the three fifths in between."
    )


def targeted_gains(work: Work) -> Parts:
    yield from _targeted(work, lambda rows: rows[_GAIN], "Gain per household")


def targeted_competition(work: Work) -> Parts:
    def gain(rows: pd.DataFrame) -> pd.Series:
        return rows[_GAIN] - rows[f"{_GAIN}_no_reaction"]

    yield from _targeted(work, gain, "Gain per household from others' reactions")


def _targeted(
    work: Work, measure: Callable[[pd.DataFrame], pd.Series], words: str, by_household: bool = True
) -> Parts:
    panels = []
    for name, rows in work.targeted.items():
        values = measure(rows)
        mean = work.mean(values) if by_household else values.mean()
        weights = (_HOUSEHOLDS, work.households) if by_household else ("Percent of counties", None)
        title = f"{name}: a mean of {mean:+.2g}".replace("-", "−")
        panels.append(Histogram(title, values.to_frame("value"), words, *weights))
    yield Plot(panels, height=3.0)


def _points(table: pd.DataFrame) -> pd.Series:
    return 100 * (table["local_tax"] - table["local_tax_before"])


def _due_to_competition(table: pd.DataFrame) -> pd.Series:
    passive = table["welfare_change_no_reaction"].abs()
    return (table["competition_effect"] / passive)[passive > _NOISE]
