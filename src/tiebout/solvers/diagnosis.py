"""Says why a problem does not solve, in the model's own names."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from tiebout.errors import listing
from tiebout.solvers.linear.direct import SMALL, is_sparse, least_squares
from tiebout.solvers.linear.factors import Singular, factor_dense, factor_sparse
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.solvers.linear.lifted import Lifted
from tiebout.solvers.linear.threads import threads_to_factorize
from tiebout.solvers.problem import ModelProblem, Problem, percent
from tiebout.solvers.scaled import Scaled
from tiebout.solvers.structure import is_network
from tiebout.types import Array

_SVD_LIMIT = 2500  # unknowns, beyond which singular vectors take many seconds
_ALWAYS_CHECKED = 100  # unknowns up to which the check costs less than the solve
_SINGULAR = 1e-11  # a reciprocal condition number at which no digit of a step is sure
_FAR_STEP = 1e-2  # in sizes: if Newton would still move this far, a small residual means nothing


def worst(problem: Problem, x: Array, most: int = 4) -> str:
    """The conditions that are furthest from holding at `x`."""
    gaps = problem.gaps(x)
    if len(undefined := np.flatnonzero(np.isinf(gaps))):
        names = listing([problem.condition_name(k) for k in undefined[:50]], most)
        return (
            f"Not a number (NaN or infinite): {names}. Look for a division by zero, or a logarithm "
            "or power of a negative number, and start the variables where the conditions exist."
        )
    order = [k for k in np.argsort(-gaps)[:most] if gaps[k] > 1e-9 * gaps.max() and gaps[k] > 0]
    shown = [
        f"{problem.condition_name(k)} is off by {percent(gaps[k])} "
        f"({problem.unknown_name(k)} = {x[k]:.6g})"
        for k in order
    ]
    return f"Worst conditions: {'; '.join(shown)}." if shown else ""


def failure(problem: Problem, x: Array, path: list[str]) -> str:
    parts = ["No solution was found.", worst(problem, x)]
    if np.isfinite(problem.values(x)).all():
        pressed = np.flatnonzero(
            problem.is_equation & ((x <= problem.lower) | (x >= problem.upper))
        )
        if len(pressed):
            parts.append(
                f"{problem.unknown_name(pressed[0])} is at a bound, where its equation must still "
                "hold. If that condition may be slack there, write it as an inequality."
            )
        # Dependence that is also there at an arbitrary point is the model's, not the solver's luck.
        found = dependence(problem, x)
        if found and not found.is_tie and not _is_far(problem, x):
            elsewhere = problem.start if found.is_price_level else _arbitrary(problem)
            if dependence(problem, elsewhere) is not None:
                parts.append(found.message)
    return " ".join(parts) + "\nTried: " + "; ".join(path) + "."


def _arbitrary(problem: Problem) -> Array:
    scaled = Scaled(problem, problem.start)
    move = np.random.default_rng(0).uniform(0.01, 0.1, len(scaled.start))
    return scaled.natural(scaled.project(np.where(move < scaled.ceiling, move, -move)))


class Dependence:
    """Conditions whose gradients are linearly dependent, and the unknowns left free by that.

    It `is_tie` if pairs are involved, as when two routes cost the same. That is no fault.
    """

    def __init__(self, problem: Problem, x: Array, rows: Array, direction: Array) -> None:
        self.direction = direction
        self.loose, dependent = _support(direction), _support(rows)
        growth = (direction * problem.sizes(x) / np.where(x == 0, np.nan, x))[self.loose]
        self.is_price_level = len(growth) > 1 and bool(np.allclose(growth, growth[0], rtol=1e-4))
        paired = problem.is_paired
        # A network's equal prices can shift together, which only looks like scaling.
        is_free = np.isinf(problem.lower) & np.isinf(problem.upper) & ~problem.positive
        are_equal = np.allclose(x[self.loose], x[self.loose[0]], rtol=1e-4, atol=0)
        shifts = bool(is_free[self.loose].all()) and are_equal and is_network(problem)
        self.is_price_level &= not shifts
        involves_pairs = bool(paired[dependent].any() or paired[self.loose].any())
        self.is_tie = shifts or (involves_pairs and not self.is_price_level)
        conditions = listing(map(problem.condition_name, dependent[:1000]))
        unknowns = listing(map(problem.unknown_name, self.loose[:1000]))
        linked = f"These conditions depend on one another: {conditions}. "
        left = f"That leaves undetermined: {unknowns}."
        if self.is_price_level:
            self.message = (
                f"{linked}{left} They can all be scaled together, so a numeraire is missing: "
                "add Model.numeraire."
            )
        elif self.is_tie:
            self.message = f"Some activities tie, so other values of {unknowns} would do as well."
        elif len(dependent) == 1:
            self.message = f"No unknown moves {conditions} here. {left}"
        elif abs(rows @ (problem.values(x) / problem.scales(x))) > 1e-6:
            self.message = f"{linked}They contradict one another, so check their data."
        else:
            self.message = (
                f"{linked}{left} Replace a redundant condition, for example by Model.numeraire."
            )


def _support(vector: Array) -> Array:
    return np.flatnonzero(np.abs(vector) > 1e-6 * np.abs(vector).max())


def _active_jacobian(problem: Problem, x: Array) -> Array:
    """In the point's own scales, with the unknowns that a bound holds left out."""
    held = problem.at_bound(x)
    return (
        problem.jacobian(x)
        .scaled(~held / problem.scales(x), ~held * problem.sizes(x), held)
        .dense()
    )


class _Conditioning(NamedTuple):
    """The `reciprocal` of that Jacobian's condition number, and the longest move in its step."""

    reciprocal: float
    step: float


def _conditioning(problem: Problem, x: Array) -> _Conditioning:
    matrix, lapack = _active_jacobian(problem, x), scipy.linalg.lapack
    if not math.isfinite(norm := np.abs(matrix).sum(0).max()):
        return _Conditioning(np.nan, np.nan)
    with threads_to_factorize(len(matrix)):
        factors, pivots, _ = lapack.dgetrf(matrix)
        reciprocal = lapack.dgecon(factors, max(norm, 1e-300))[0]
        step = lapack.dgetrs(factors, pivots, problem.values(x) / problem.scales(x))[0]
    return _Conditioning(reciprocal, np.abs(step).max())


def _is_ill_conditioned(problem: Problem, x: Array, below: float) -> bool:
    return problem.memo(x, _conditioning).reciprocal <= below


def dependence(problem: Problem, x: Array, limit: int = _SVD_LIMIT) -> Dependence | None:
    if not 0 < len(x) <= limit or not np.isfinite(problem.values(x)).all():
        return None
    if not _is_ill_conditioned(problem, x, 1e-9):
        return None
    left, values, right = np.linalg.svd(_active_jacobian(problem, x))
    if values[-1] > 100 * _SINGULAR * values[0]:
        return None
    return Dependence(problem, x, left[:, -1], right[-1])


def _is_far(problem: Problem, x: Array) -> bool:
    return bool((np.abs(x) > 1e5 * problem.sizes(problem.start)).any())


def has_run_off(problem: Problem, x: Array) -> bool:
    """Whether a small residual comes from an asymptote, or from huge values that hide a gap."""
    # In this order, as the second may evaluate the start, and the problem keeps only one point.
    if _has_underflowed(problem, x) or _hides_a_contradiction(problem, x):
        return True
    far = _is_far(problem, x)
    if far and len(x) > _SVD_LIMIT:
        return (
            bool(problem.is_paired.any())
            and _is_singular(problem, x)
            and not _truly_holds(problem, x)
        )
    if not 0 < len(x) <= (_SVD_LIMIT if far else _ALWAYS_CHECKED):
        return False
    # Only the verdict is needed, and the singular vectors of a large matrix take seconds.
    is_large = len(x) > SMALL
    if _is_ill_conditioned(problem, x, _SINGULAR) if is_large else dependence(problem, x):
        return far and not _truly_holds(problem, x)  # flows may be huge and not unique
    if not problem.is_confined and math.isfinite(step := problem.memo(x, _conditioning).step):
        return step > _FAR_STEP
    scaled = Scaled(problem, x)
    residual, slope_z, slope_f = scaled.min_map(scaled.start, scaled.values(scaled.start))
    try:
        solve = factor_dense(scaled.jacobian(scaled.start).scaled(slope_f, 1, slope_z).dense())
    except Singular:
        return far and bool(problem.is_paired.any()) and not _truly_holds(problem, x)
    return bool(np.abs(solve(residual, False)).max() > _FAR_STEP)


def _hides_a_contradiction(problem: Problem, x: Array) -> bool:
    """Whether a gap that no step can close looks small only because its terms have grown."""
    if not problem.is_explicit:
        return False
    with np.errstate(all="ignore"):
        moves = np.abs(np.log(problem.sizes(x) / problem.sizes(problem.start)))
    if not (moves > np.log(10)).any():  # so its terms have hardly grown
        return False
    held = problem.at_bound(x)
    with np.errstate(all="ignore"):
        gaps = problem.values(x) / problem.scales(x) * ~held
        at_first = problem.values(x) / problem.scales(problem.start)
    telling = (np.abs(gaps) > 1e-13) & (np.abs(at_first) > 1e-7)  # and is more than rounding
    if not telling.any():
        return False
    scaled = Scaled(problem, x)
    block = scaled.jacobian(scaled.start).scaled(~held, ~held, held)
    assert isinstance(block, ChainJacobian)
    try:
        left = gaps + block.apply(least_squares(block, -gaps, 1e-16))
    except Singular:
        return False
    return bool(np.linalg.norm(left[telling]) > 0.5 * np.linalg.norm(gaps[telling]))


def _has_underflowed(problem: Problem, x: Array) -> bool:
    """Whether a condition is zero only because it has dwindled below the smallest number."""
    if not problem.is_explicit:
        return False
    assert isinstance(problem, ModelProblem)
    is_flat = problem.output_reach(problem.point(x))[problem.rows] == 0
    if not is_flat.any():
        return False
    is_zero = (problem.values(x) == 0) & ~problem.at_bound(x)
    for k in np.flatnonzero(is_zero & is_flat & (problem.values(problem.start) != 0))[:3]:
        inside, outside = x, problem.start  # bisect for where the condition becomes zero
        for _ in range(40):
            middle = (inside + outside) / 2
            inside, outside = (
                (middle, outside) if problem.values(middle)[k] == 0 else (inside, middle)
            )
        if abs(problem.values(outside)[k]) < 1e-290:
            return True
    return False


def _is_singular(problem: Problem, x: Array) -> bool:
    scaled, held = Scaled(problem, x), problem.at_bound(x)
    jacobian = scaled.jacobian(scaled.start).scaled(~held, ~held, held)
    if isinstance(jacobian, ChainJacobian) and is_sparse(jacobian):
        try:
            factor_sparse(Lifted(jacobian, 0.0).matrix(jacobian))
        except Singular:
            return True
    return False


def _truly_holds(problem: Problem, x: Array) -> bool:
    """Whether gaps are small beside the terms at the start too, and are no asymptote's tail."""
    scaled = Scaled(problem, x)
    jacobian, f = scaled.jacobian(scaled.start), scaled.values(scaled.start)
    if not (problem.is_paired.any() and isinstance(jacobian, ChainJacobian)):
        return False
    at_first = problem.scales(problem.start)
    if (problem.scales(x) > 1e6 * at_first)[~problem.at_bound(x)].any():
        return False  # terms this large would round a gap away
    with np.errstate(all="ignore"):
        first = problem.values(x) / at_first
        reach = jacobian.linear.reach(jacobian.sizes)[1][jacobian.rows] * scaled.weights
    gaps = scaled.min_map(scaled.start, first)[0]
    return bool(
        (np.abs(gaps) < 1e-7).all() and (problem.at_bound(x) | (reach > 1e-3) | (f == 0)).all()
    )


def continuum(problem: ModelProblem, x: Array) -> Dependence | None:
    """The dependence at a solution, if other solutions do lie along it."""
    found = dependence(problem, x, SMALL)
    if found is None:
        return None
    names = {problem.unknown_name(k).partition("[")[0] for k in found.loose}
    if all(name.startswith("price ") and name not in problem.model.names for name in names):
        return None  # the prices of a follower's limits, which need not be unique
    scaled = Scaled(problem, x)
    if np.abs(found.direction * scaled.sizes).max() < 1e-12 * min(scaled.sizes.max(), 1):
        return None  # an unknown that is zero but for rounding only seems to move nothing
    for distance in (0.01, -0.01):
        z = distance * found.direction
        # Return to the solutions at right angles to the direction, so as not to slide back.
        for _ in range(6):
            z = scaled.project(z)
            f = scaled.values(z)
            if scaled.gap(z, f) < 1e-12 and abs(z @ found.direction) > 0.005:
                return found
            residual, slope_z, slope_f = scaled.min_map(z, f)
            matrix = np.vstack(
                [scaled.jacobian(z).scaled(slope_f, 1, slope_z).dense(), found.direction]
            )
            if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
                break
            z = z - np.linalg.lstsq(matrix, np.append(residual, 0), rcond=1e-9)[0]
    return None
