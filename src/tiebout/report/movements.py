"""The rates of a result, old beside new, in whichever table they lie."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tiebout.report.glossary import plural
from tiebout.report.quantities import Quantity
from tiebout.report.result_view import STILL, ResultView
from tiebout.types import Array

_FIXED_WEIGHTS = "_fixed_weights"


@dataclass(frozen=True)
class Movement:
    """The rate `name` for each of `names`. `nouns` says what these are, such as "counties"."""

    name: str
    quantity: Quantity
    old: Array
    new: Array
    names: list[str]
    nouns: str

    @property
    def steps(self) -> Array:
        steps = self.new - self.old
        return np.where(np.abs(steps) >= STILL, steps, 0.0)


def movements(view: ResultView) -> list[Movement]:
    """Every rate that moved: first those by region, and then the others."""
    nouns = view.words["regions"]
    found = [_of(view, view.table, r, view.names, nouns) for r in view.moved_rates]
    return found + other_movements(view)


def other_movements(view: ResultView) -> list[Movement]:
    """Rates that are not by region, such as a lower tier's, or tariffs by country."""
    found = []
    for title, table in view.result.tables.items():
        rates = [name for name in table if f"{name}_before" in table]
        if not title.startswith("by_"):  # a script's tables keep the old values of rates alone
            stands_in = not view.rates and table.index.nlevels == 1
            rates = [name for name in rates if stands_in and re.search("(tax|tariff)$", name)]
        # A mean also moves with its weights, so it counts only where they are held fixed.
        rates = [r for r in rates if not _is_a_mean(title, r) or r + _FIXED_WEIGHTS in table]
        if rates:
            names, nouns = control_names(table.index), _nouns(table.index)
            found += [_of(view, table, rate, names, nouns) for rate in rates]
    return [each for each in found if each.steps.any()]


def _is_a_mean(title: str, rate: str) -> bool:
    return rate.startswith("mean_") and not title.startswith("by_")


def _of(view: ResultView, table: pd.DataFrame, rate: str, names: list[str], nouns: str) -> Movement:
    old, new = (table[name].to_numpy(dtype=float) for name in (f"{rate}_before", rate))
    as_reported = Movement(rate, view.glossary[rate], old, new, names, nouns)
    if (fixed := rate + _FIXED_WEIGHTS) not in table:
        return as_reported
    held = replace(as_reported, new=table[fixed].to_numpy(dtype=float))
    if np.allclose(held.new[held.steps != 0], new[held.steps != 0], rtol=0, atol=STILL):
        return held
    return replace(held, quantity=view.glossary[fixed])


def _nouns(index: pd.Index) -> str:
    sets = [str(name).replace("_", " ") for name in index.names]
    if len(sets) == 1:
        return plural(sets[0])
    return f"{'pairs' if len(sets) == 2 else 'combinations'} of {' and '.join(sets)}"


def control_names(index: pd.Index) -> list[str]:
    """Names for rates that are not simply by region, without the parts that all share."""
    parts = index.to_frame(index=False).astype(str)
    varied = [name for name in parts if parts[name].nunique() > 1] or list(parts.columns)
    return [", ".join(row).replace("_", " ") for row in parts[varied].to_numpy()]
