"""Standard errors on the result of any question, through the study's calibration.

A calibration is any Python, so the study is built and asked again at nearby parameters.
"""

from __future__ import annotations

import contextvars
import copy
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from tiebout.errors import InputError, TieboutWarning
from tiebout.inference.propagate import (
    Differences,
    delta_errors,
    differences,
    kink_warning,
    normal_reach,
)
from tiebout.inference.uncertainty import Errors, Estimates, Uncertain, uncertain
from tiebout.report.intervals import error_quantities
from tiebout.report.result_view import ResultView
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.recalibration import held_values, recalibrated
from tiebout.study.parameters import present_values
from tiebout.study.results.counts import counted_again, even_draws, noise_in
from tiebout.study.results.expected import Expected
from tiebout.study.results.result import Result
from tiebout.study.results.storage import plain
from tiebout.types import Array

_Study = TypeVar("_Study", bound=Calibrated)

# Unknowns up to which both sides of a parameter are solved, which shows a kink at the estimates.
# Beyond it, one side halves the cost: see benchmarks/bench_errors.py.
_BOTH_SIDES = 5000
_HELD = "For the errors, the baseline keeps its rates: whoever chose them does not choose again."


def with_errors(
    study: _Study, ask: Callable[[_Study], Result], estimates: Estimates | Errors
) -> Result:
    """The result of `ask`, with the errors of its numbers and of each region's outcome."""
    if not callable(ask):
        raise InputError('Give the question as a function: lambda study: study.nash(minimum="2%").')
    if isinstance(estimates, Estimates):
        values = estimates.parameters.to_dict()
        if any(study.parameters.get(name) != value for name, value in values.items()):
            study = recalibrated(study, values)
        estimates = estimates.covariance
    named = list(map(str, estimates.keys())) if hasattr(estimates, "keys") else []
    law = uncertain(present_values(study.settings, study.parameters, named), estimates)
    result = ask(study)
    if not isinstance(result, Result) or result.solution is None:
        raise InputError("The question must return a study's result, as study.nash() does.")
    if isinstance(result.solution, Expected):
        raise InputError("Mixed strategies are too rough to differentiate. Use a sweep over draws.")
    began = time.perf_counter()
    names = [name for name, value in result.aggregates.items() if type(value) in (int, float)]
    columns = list(result.table.select_dtypes("float"))
    found = _differences(study, ask, result, law, names, columns)
    # Entries are the numbers, and then each column of the table.
    cuts = len(names) + len(result.table) * np.arange(len(columns))
    slopes, kinks = np.split(found.slopes, cuts), np.split(found.is_kinked, cuts)
    of_columns = dict(zip(columns, slopes[1:], strict=True))
    counted = counted_again(_measured_as(study, result), result, of_columns, law)
    errors = _of_numbers(result, pd.DataFrame(slopes[0], names), counted, law)
    table = _of_regions(result, of_columns, law)

    summary = copy.deepcopy(result.summary)
    summary["errors"] = plain(errors["error"])
    summary["quantities"] = summary.get("quantities", {}) | error_quantities(result, table)
    smooth = [type(result.aggregates[name]) is float and name not in counted for name in names]
    shown = [kinks[k + 1] for k, name in enumerate(columns) if f"{name}_error" in table]
    if (is_kinked := np.vstack([kinks[0][smooth], *shown]).any(axis=0)).any():
        note = kink_warning("Some number here", law.parameters.index[is_kinked])
        warnings.warn(note, TieboutWarning, stacklevel=4)
        summary["notes"].append(note)
    summary["notes"] += [_HELD] if held_values(study) else []
    summary["seconds"]["errors"] = time.perf_counter() - began
    given = pd.DataFrame({"value": law.parameters, "error": law.errors}).rename_axis("parameter")
    tables = {**result.tables, "errors": errors, "estimates": given}
    return replace(result, table=result.table.join(table), summary=summary, tables=tables)


def _differences(
    study: _Study,
    ask: Callable[[_Study], Result],
    result: Result,
    law: Uncertain,
    names: list[str],
    columns: list[str],
) -> Differences:
    def flat(answer: Result) -> Array:
        numbers = pd.Series([answer.aggregates.get(name) for name in names], dtype=float)
        return np.append(numbers, answer.table.reindex(columns=columns).to_numpy(float).T)

    def asked_at(values: pd.Series) -> Array:
        other = recalibrated(study, result.summary["parameters"] | values.to_dict())
        other._nearby = result.solution
        return flat(ask(other))

    assert result.solution is not None
    size = sum(int(each.active.sum()) for each in result.solution.model.conditions)
    # Notes and warnings were given once. In a new context, nobody listens for them again.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TieboutWarning)
        return contextvars.Context().run(
            differences, asked_at, law, flat(result), size <= _BOTH_SIDES
        )


def _measured_as(study: _Study, result: Result) -> _Study:
    """A script's reform is measured from Nash, which need not be its study's baseline."""
    if result.baseline is None or result.baseline is study.baseline:
        return study
    return study.with_baseline(result.baseline)


def _of_regions(result: Result, slopes: Mapping[str, Array], law: Uncertain) -> pd.DataFrame:
    """The error of the outcome and of each rate that has one, and whose gain may be a loss."""
    table, view = pd.DataFrame(index=result.table.index), ResultView(result)
    for name in dict.fromkeys([result.summary.get("outcome"), view.gain, *view.rates]):
        if name is not None and name in slopes:
            errors = delta_errors(slopes[name], law)
            if name not in view.rates or (errors > noise_in(result, name)).any():
                table[f"{name}_error"] = errors
    if view.outcome is not None and view.outcome in slopes:
        errors, sizes = table[f"{view.outcome}_error"], result.table[view.outcome].abs()
        is_real = errors > noise_in(result, view.outcome)
        table["sign_uncertain"] = is_real & (normal_reach() * errors > sizes)
    return table


def _of_numbers(
    result: Result, slopes: pd.DataFrame, counted: pd.DataFrame, law: Uncertain
) -> pd.DataFrame:
    """Each number's error and interval, and how far one error of each parameter moves it."""
    values = pd.Series({name: result.aggregates[name] for name in slopes.index}, dtype=float)
    is_whole = np.array([type(result.aggregates[name]) is int for name in slopes.index], bool)
    smooth = np.where(is_whole[:, None], np.nan, slopes)  # a count has no slope
    errors = pd.Series(delta_errors(smooth, law), slopes.index)
    reach = normal_reach() * errors
    table = pd.DataFrame(
        {"value": values, "error": errors, "lower": values - reach, "upper": values + reach}
    )
    effects = [f"from_{name}" for name in law.parameters.index]
    table[effects] = smooth * law.errors.to_numpy()
    scores = ((even_draws(law) - law.parameters) / law.errors).fillna(0.0)
    for name, draws in counted.items():
        ends = draws.quantile([0.025, 0.975]).tolist()
        table.loc[name, ["error", "lower", "upper"]] = [(draws - draws.iloc[0]).std(), *ends]
        table.loc[name, effects] = np.linalg.lstsq(scores, draws - draws.mean(), rcond=1e-8)[0]
    return table.rename_axis("quantity")
