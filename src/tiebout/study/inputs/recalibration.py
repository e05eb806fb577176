"""A study calibrated again at other parameters, with the baseline and shocks that it had."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.inference.path import moved_entries
from tiebout.solvers import solve
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.baselines import NASH, rebased

_Study = TypeVar("_Study", bound=Calibrated)


def recalibrated(study: _Study, parameters: Mapping[str, object]) -> _Study:
    """A Nash baseline is found again. Any other that was chosen keeps its rates and shocks."""
    other = type(study)(study._dataset, **{**study.parameters, **parameters})
    if study._origin is not None and study.wording.baseline == NASH:
        other = rebased(other, "nash")
    elif (held := held_values(study)) or study._origin is not None:
        model = other.baseline.model
        changes = {}
        for symbol, entries in held.items():
            own, value = model.symbol_of(symbol.name), study.baseline.model.values[symbol]
            changes[own] = value if entries.all() else np.where(entries, value, model.values[own])
        other = other.with_baseline(solve(model, changes), called=study.wording.baseline)
    other.shocks = study.shocks
    return other


def held_values(study: Calibrated) -> Values:
    """Masks of the rates and parameters in which a chosen baseline differs from the study's own."""
    if study._origin is not None and study.wording.baseline == NASH:
        return {}
    now = study.baseline.model.values
    given = study.model.copy()
    given.values = {symbol: study._given.get(symbol, value) for symbol, value in now.items()}
    return moved_entries(given, now)
