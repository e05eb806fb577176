"""The equilibria that changes may be measured from: the given rates, Nash, or a saved result."""

from __future__ import annotations

import copy
import os
from collections.abc import Collection, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from tiebout.algebra import Symbol
from tiebout.data.paths import path_of
from tiebout.errors import InputError, unknown_choice
from tiebout.progress import logger
from tiebout.solvers import Solution, solve
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.shocks import shocked_values
from tiebout.study.parameters import implied_by, inherited_note
from tiebout.study.results.result import Result, open_result
from tiebout.study.results.storage import plain
from tiebout.types import Array

# "given", "nash", the folder of a saved result, a result, or a solution.
Baseline: TypeAlias = str | os.PathLike[str] | Result | Solution
NAMED = ("given", "nash")
NASH = "the unreformed Nash equilibrium"
_Study = TypeVar("_Study", bound=Calibrated)


def rebased(study: _Study, baseline: Baseline) -> _Study:
    """A copy of a study that has no shocks, measured from `baseline`."""
    if isinstance(baseline, Solution):
        return study.with_baseline(baseline)
    if not isinstance(baseline, str | os.PathLike | Result):
        raise InputError(
            f"A {type(baseline).__name__} is no baseline. Give 'given', 'nash', a solution, a "
            "result or its folder."
        )
    if baseline == "given":
        return copy.copy(study)
    if baseline == "nash":
        logger.info("solving the unreformed game, for the baseline")
        return study.with_baseline(study.require_game().nash(), called=NASH)
    saved = baseline if isinstance(baseline, Result) else open_baseline(baseline)
    if "strategies" in saved.tables and saved.tables["strategies"]["probability"].min() < 1:
        raise InputError(
            "That result has mixed strategies, and a baseline is one set of rates. Drop it: a "
            "reform with mixed strategies is measured from the unreformed mixed equilibrium."
        )
    study = _under_settings_of(study, saved)
    called = f"an earlier result ({saved.summary['question']})"
    solution, notes = _solved_again(study, saved), list(study.notes)
    if "fingerprint" not in saved.summary:
        notes.append("The baseline was solved again from the rates in its tables.")
    return study.with_baseline(solution, notes, called=called)


def open_baseline(folder: str | os.PathLike[str]) -> Result:
    if not path_of(folder).is_dir():
        choices = [*NAMED, "the folder of a saved result"]
        raise InputError(unknown_choice("baseline", str(folder), choices))
    return open_result(folder)


def fingerprint(solution: Solution) -> dict[str, list[float]]:
    """The mean and root mean square of each rate and variable, by which to know a point again."""
    return {
        symbol.name: [float(np.mean(value)), float(np.sqrt(np.mean(np.square(value))))]
        for symbol, value in solution.model.values.items()
        if symbol.kind in ("instrument", "variable")
    }


def moved_values(
    study: Calibrated, solution: Solution, shown: Collection[Symbol]
) -> dict[str, Array]:
    """The rates and parameters that are not as the study was given them, but for those `shown`."""
    values, hidden = solution.model.values, study._given.keys() - set(shown)
    return {
        symbol.name: np.asarray(values[symbol], float)
        for symbol, given in study._given.items()
        if symbol in hidden and symbol in values and symbol.kind in ("instrument", "parameter")
        if values[symbol] is not given and not np.array_equal(values[symbol], given)
    }


def _solved_again(study: Calibrated, saved: Result) -> Solution:
    """The equilibrium of a result, as a solution of this study's own model."""
    model = study.baseline.model
    shocks = saved.summary.get("shocks", {})
    changes = shocked_values(model, {key: v for key, v in shocks.items() if v is not None})
    for symbol in (each for each in model.values if each.kind == "instrument"):
        if (rates := _saved_rates(study, saved, symbol)) is not None:
            changes[symbol] = rates
    given = {each.name: each for each in model.values}
    for name, value in saved.moved.items():
        if name in given and value.shape == given[name].shape:
            changes[given[name]] = value
    logger.info("solving the saved baseline again")
    solution = solve(model, changes)
    if differs := _first_difference(study, saved, solution):
        raise InputError(
            f"The saved baseline cannot be rebuilt: at its rates, '{differs}' comes out "
            "otherwise. The model or its data have changed since, or the result does not hold all "
            "that it changed. Save it again with this model, or in Python pass its `solution`."
        )
    return solution


def _first_difference(study: Calibrated, saved: Result, solution: Solution) -> str | None:
    """What tells `solution` from the saved point. Release 0.1.0 kept only its outcomes."""
    if "fingerprint" not in saved.summary:
        outcomes = study.outcomes(solution)
        name = study.outcome
        if name not in outcomes or name not in saved.table or len(outcomes) != len(saved.table):
            return None
        return None if np.allclose(outcomes[name], saved.table[name], 1e-4, 1e-7) else name
    found = fingerprint(solution)
    for name, (mean, size) in saved.summary["fingerprint"].items():
        if name in found and not np.allclose(found[name], [mean, size], 0, 1e-6 * size + 1e-9):
            return name
    return None


def _under_settings_of(study: _Study, saved: Result) -> _Study:
    """The study, calibrated again if `saved` predates a setting that was left at its default."""
    implied = implied_by(study.settings, saved.summary["parameters"])
    inherited = {name: v for name, v in implied.items() if name not in study._settings_given}
    parameters = study.parameters | inherited
    _require_alike(study, parameters, implied | saved.summary["parameters"], saved)
    if not inherited:
        return study
    other = type(study)(study._dataset, **parameters)
    other.notes += [inherited_note("The baseline", *each) for each in inherited.items()]
    return other


def _require_alike(
    study: Calibrated, ours: Mapping[str, object], theirs: Mapping[str, object], saved: Result
) -> None:
    summary = saved.summary
    if "swept" in summary:
        raise InputError("A sweep has many equilibria. Give the result of one as the baseline.")
    if summary["model"] != study.name:
        raise InputError(
            f"The baseline is a result of '{summary['model']}', not of '{study.name}'. "
            "Give a result of this model."
        )
    if study.schema is not None and summary["data_hash"] != study.data.hash:
        raise InputError("The baseline was solved on other data. Give both the same --data.")
    for name, now in plain(ours).items():
        if (then := theirs.get(name, now)) != now:
            raise InputError(
                f"The baseline was solved with {name} = {then}, and here it is {now}. Give both "
                "the same --set and --data. To move a parameter against the baseline, "
                "use --shock."
            )


def _saved_rates(study: Calibrated, saved: Result, symbol: Symbol) -> Array | None:
    """An instrument's values, from whichever part of a result holds them."""
    if saved.solution is not None and symbol.name in saved.solution.model:
        return np.reshape(np.asarray(saved.solution[symbol.name]), symbol.shape)
    if not symbol.sets:
        value = saved.aggregates.get(symbol.name)
        return None if value is None else np.asarray(value, float)
    if [each.base for each in symbol.sets] == [study.regions] and symbol.name in saved.table:
        column: pd.Series = saved.table[symbol.name].rename(index=str)
        if set(column.index) != set(labels := study.regions.labels.astype(str)):
            raise InputError("The baseline has other regions. Give a result of this model.")
        return column[labels].to_numpy(float)
    for table in saved.tables.values():
        if symbol.name in table and len(table) == symbol.size:
            return table[symbol.name].to_numpy(float).reshape(symbol.shape)
    return None
