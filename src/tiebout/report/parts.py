"""Where each region's gain comes from: its own rates, others' rates, or reactions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from tiebout.report.charts import ranking, treated_groups
from tiebout.report.markup import Html, aside, section, tag
from tiebout.report.quantities import small, to_scale
from tiebout.report.result_view import ResultView
from tiebout.report.row_charts import Stacks
from tiebout.report.summary import QuantitySpec, Reportable
from tiebout.report.svg import draw

PARTS = {
    "own_rate_effect": (
        "Own rates",
        "the moves that the reform forces on the {region}'s own rates",
    ),
    "others_rates_effect": ("Others' rates", "the moves that it forces on the others' rates"),
    "other_changes_effect": ("Other changes", "shocks, transfers, and rates that no {region} sets"),
    "reactions_effect": ("Reactions", "all that governments then choose to do, its own included"),
}
_ROWS = 16


def part_quantities(result: Reportable, names: list[str]) -> dict[str, QuantitySpec]:
    """The words for the parts, which are in the outcome's unit."""
    view = ResultView(result)
    outcome, quantities = view.glossary[view.outcome], {}
    for name in names:
        label, cause = PARTS[name]
        meaning = f"The part of the {small(outcome.label)} from {cause.format(**view.words)}."
        part = replace(outcome, label=f"Effect of {small(label)}", definition=meaning)
        quantities[name] = part.spec
    return quantities


def _parts(view: ResultView) -> pd.DataFrame:
    parts = view.table[view.summary["parts"]].astype(float)
    return parts.rename(columns=lambda name: PARTS[name][0]).set_axis(view.names)


def _means(view: ResultView) -> pd.DataFrame:
    """Over all regions, and over the treated and the untreated if there are both."""
    parts = _parts(view)
    people = np.ones(len(parts)) if view.population is None else view.population
    known = parts.notna().all(axis=1).to_numpy()
    groups = {f"All {view.words['regions']}": np.ones_like(known), **treated_groups(view)}
    weights = {name: people * (inside & known) for name, inside in groups.items()}
    means = {name: w @ parts.fillna(0.0) / w.sum() for name, w in weights.items() if w.any()}
    return pd.DataFrame.from_dict(means, orient="index")


def parts_in_words(view: ResultView) -> str:
    if "parts" not in view.summary or (means := _means(view)).empty:
        return ""
    outcome = view.glossary[view.outcome]
    who = view.words["regions" if view.population is None else "people"]
    parts = [f"{to_scale(outcome, size)} from {small(n)}" for n, size in means.iloc[0].items()]
    return (
        f"Averaged over {who}, the {small(outcome.label)} is "
        f"{', '.join(parts[:-1])} and {parts[-1]}."
    )


def part_charts(view: ResultView) -> dict[str, Stacks]:
    if "parts" not in view.summary:
        return {}
    outcome, parts, words = view.glossary[view.outcome], _parts(view), view.words
    ranked = ranking(outcome, parts.sum(axis=1, skipna=False).to_numpy(), view.names, _ROWS)
    title = f"The parts of each {words['region']}'s gain" + ": the highest and the lowest" * bool(
        ranked.skipped
    )
    who = words["regions" if view.population is None else "people"]
    return {
        "decomposition": Stacks(title, outcome, parts.iloc[ranked.regions or []], ranked.skipped),
        "decomposition_means": Stacks(f"The parts, averaged over {who}", outcome, _means(view)),
    }


def parts_section(view: ResultView) -> Html:
    if "parts" not in view.summary:
        return Html()
    causes = (PARTS[name] for name in view.summary["parts"])
    meanings = " ".join(f"{label}: {cause.format(**view.words)}." for label, cause in causes)
    return section(
        "Where the gains come from",
        tag("p", parts_in_words(view)),
        tag("div", map(draw, part_charts(view).values()), class_="charts"),
        aside(meanings, " The parts add up to the whole, which the dot marks."),
        id="parts",
    )
