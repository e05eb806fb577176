"""Projected semismooth Newton (De Luca, Facchinei and Kanzow, 2000).

It tries an active-set step, then a Fischer-Burmeister step, then a damped least-squares step,
and takes the first that lowers the Fischer-Burmeister merit function.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tiebout.errors import InputError, unknown_choice
from tiebout.solvers.linear.direct import SMALL, least_squares
from tiebout.solvers.linear.factors import Singular, factor_dense
from tiebout.solvers.linear.solver import LinearSolver, solver_for
from tiebout.solvers.methods.broyden import solve_from
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

_DEFAULTS = {"max_iterations": 100, "max_log_step": 3.0}
_PATIENCE = 10  # steps within which the merit must fall by a tenth
_NOISE = 30  # times the target, within which floating-point error may stop progress
_PACE = 0.3  # Broyden steps that gain less may be on their way to another root


def options_of(run: Run, name: str) -> dict[str, float]:
    options = run.options_for(name)
    for key, value in options.items():
        if key not in _DEFAULTS:
            raise InputError(unknown_choice("option of newton", key, _DEFAULTS))
        if not isinstance(value, int | float) or not 0 < value < np.inf:
            raise InputError(f"Option {key} of newton is {value!r}. Give a positive number.")
    return {**_DEFAULTS, **options}


def solve(scaled: Scaled, run: Run, name: str = "newton") -> Attempt:
    options = options_of(run, name)
    if run.newton_first and (z := _from_nearby(scaled, run)) is not None:
        return Attempt(z, "converged", converged=True)
    with solver_for(scaled.problem.structure) as linear:
        return iterate(scaled, run, linear, **options)


def _from_nearby(scaled: Scaled, run: Run) -> Array | None:
    """A warm start of a small system of equations needs only its first Jacobian."""
    if scaled.is_confined or len(scaled.start) > SMALL or not scaled.problem.is_explicit:
        return None
    try:
        factors = factor_dense(scaled.jacobian(scaled.start).dense())
    except Singular:
        return None
    run.check_time()
    if (z := solve_from(scaled.values, scaled.start, factors, run.target, _PACE)) is not None:
        run.count()
    return z


def iterate(
    scaled: Scaled,
    run: Run,
    linear: LinearSolver,
    max_iterations: float = 100,
    max_log_step: float = 3.0,
) -> Attempt:
    z = scaled.start
    f = scaled.values(z)
    merits = [scaled.merit(z, f)]
    while (gap := scaled.gap(z, f)) > run.target:
        if gap <= _NOISE * run.target and len(merits) > 1 and merits[-1] > 0.5 * merits[-2]:
            break  # well inside the tolerance, and only rounding is left
        if len(merits) > max_iterations:
            return Attempt(z, "reached its iteration limit", stop="iterations")
        if not np.isfinite(gap) or (
            len(merits) > _PATIENCE and merits[-1] > 0.9 * merits[-_PATIENCE]
        ):
            return Attempt(z, "stalled")
        run.count()
        # Solve the linear system no more accurately than the next iterate can use.
        accuracy = min(max(gap / 3, 0.1 * run.target / gap, 1e-7), 0.01)
        for step, trials in _steps(scaled, z, f, linear, accuracy):
            longest = np.abs(step[scaled.problem.positive]).max(initial=0.0)
            step = step * min(1.0, max_log_step / max(longest, 1e-300))
            if found := _search(scaled, z, step, merits[-1], trials):
                z, f, merit = found
                merits.append(merit)
                break
        else:
            return Attempt(z, "stalled")
    return Attempt(z, "converged", converged=True)


def _steps(
    scaled: Scaled, z: Array, f: Array, linear: LinearSolver, accuracy: float
) -> Iterator[tuple[Array, int]]:
    """Directions in order of promise, each with the number of halvings that it deserves."""
    jacobian = scaled.jacobian(z)
    forms = [(scaled.min_map, 2)] if scaled.is_bounded else []
    for form, trials in [*forms, (scaled.fischer, 14)]:
        residual, slope_z, slope_f = form(z, f)
        matrix = jacobian.scaled(slope_f, diagonal=slope_z) if scaled.is_bounded else jacobian
        try:
            step = linear.solve(matrix, -residual, accuracy)
        except Singular:
            continue
        # An iterative solve would leave the unknowns that go to a bound just short of it.
        yield np.where((slope_f == 0) & (slope_z == 1), -residual, step), trials
    for damping in (1e-3, 1.0):  # Levenberg-Marquardt steps exist where the Jacobian is singular
        try:
            yield least_squares(matrix, -residual, damping * float(np.linalg.norm(residual))), 20
        except Singular:
            continue


def _search(
    scaled: Scaled, z: Array, step: Array, merit: float, trials: int
) -> tuple[Array, Array, float] | None:
    for halvings in range(trials):
        length = 0.5**halvings
        trial = scaled.project(z + length * step)
        f = scaled.values(trial)
        if (reached := scaled.merit(trial, f)) < (1 - 1e-4 * length) * merit:
            return trial, f, reached
    return None
