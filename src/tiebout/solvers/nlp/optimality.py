"""A program's first-order conditions as a complementarity problem, judged like any other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from tiebout.algebra.linearization import Linearization
from tiebout.algebra.model import Model
from tiebout.errors import Stop, listing
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.solvers.methods.active_set import finish
from tiebout.solvers.nlp.formulas import Formulas, Region
from tiebout.solvers.problem import Problem
from tiebout.solvers.run import Attempt, Run
from tiebout.types import Array

_FINISHED_FROM = 1e-2  # a residual from which Newton's method keeps to the solver's optimum
_LOOSEST_STATIONARITY = 1e-6  # accepted even at a cusp, where no prices exist
_CURVATURE_LIMIT = 300  # unknowns up to which a dense test of curvature beats another solve


@dataclass(frozen=True)
class Optimal:
    """A point with its verdict. The gradient of `cost + multipliers @ rows` is `reduced_costs`."""

    x: Array
    cost: float
    multipliers: Array
    reduced_costs: Array
    residual: float
    fault: str  # empty if the point passed its checks
    stop: Stop


class Conditions(Problem):
    """The unknowns are x, then a price for each equation and for each limit of an inequality."""

    def __init__(self, formulas: Formulas, region: Region, attempt: Attempt) -> None:
        self._formulas, self._n = formulas, len(attempt.point)
        (lower, upper), (low, high) = region.bounds, region.limits
        below, above = (
            np.flatnonzero(np.isfinite(low)),
            np.flatnonzero((high < np.inf) & (low < high)),
        )
        self._row = np.append(below, above)
        self._side = np.append(np.ones(len(below)), -np.ones(len(above)))
        self._limit = np.append(low[below], high[above])
        floor = np.where((low == high)[self._row], -np.inf, 0.0)
        self.lower, self.upper = (
            np.append(lower, floor),
            np.append(upper, np.full(len(floor), np.inf)),
        )
        given = np.zeros(len(low)) if attempt.multipliers is None else attempt.multipliers
        start = np.append(attempt.point, -self._side * np.nan_to_num(given)[self._row])
        self.start = start.clip(self.lower, self.upper)
        self.positive = self.is_equation = np.zeros(len(start), dtype=bool)
        self.work, self._last = len(start), (np.empty(0), np.empty(0), np.empty(0))
        level = self._level(self.start[: self._n])
        self.typical = np.append(np.ones(self._n), level / self.scales(self.start)[self._n :])

    def multipliers(self, point: Array) -> Array:
        return np.bincount(self._row, -self._side * point[self._n :], self._formulas.shape[0])

    def _level(self, x: Array) -> float:
        """How far the unknowns can move the cost, which was scaled to at least one."""
        slopes = np.abs(self._formulas.gradient(x)) * np.maximum(np.abs(x), 1)
        return float(slopes[np.isfinite(slopes)].max(initial=1.0))

    def _at(self, point: Array) -> tuple[Array, Array]:
        if not np.array_equal(point, self._last[0]):
            x, formulas = point[: self._n], self._formulas
            slopes = formulas.jacobian(x)
            with np.errstate(all="ignore"):
                prices = self.multipliers(point)[slopes.row]
                pulls = np.where(prices == 0, 0, prices * slopes.data)
                stationarity = formulas.gradient(x) + np.bincount(slopes.col, pulls, len(x))
                slack = self._side * (formulas.rows(x)[self._row] - self._limit)
                terms = np.bincount(slopes.col, np.abs(pulls), len(x))
                reach = np.bincount(
                    slopes.row, np.abs(slopes.data * x[slopes.col]), slopes.shape[0]
                )
                scales = np.append(
                    np.fmax(terms, self._level(x) / np.maximum(np.abs(x), 1)),
                    np.fmax(reach[self._row], 1),
                )
            # The slope of a root is infinite at zero, which only presses harder on its bound.
            values = np.append(stationarity.clip(-1e300, 1e300), slack)
            self._last = point.copy(), values, np.where(np.isfinite(scales), scales, 1.0)
        return self._last[1:]

    def values(self, x: Array) -> Array:
        return self._at(x)[0]

    def scales(self, x: Array) -> Array:
        return self._at(x)[1]

    def jacobian(self, x: Array) -> ChainJacobian:
        size, n = len(x), self._n
        curvature = self._formulas.hessian(x[:n], self.multipliers(x))
        slopes = self._formulas.jacobian(x[:n]).tocsr()[self._row].tocoo()
        signed = self._side[slopes.row] * slopes.data
        data = np.nan_to_num(np.r_[curvature.data, -signed, signed], posinf=1e8, neginf=-1e8)
        rows = np.r_[curvature.row, slopes.col, n + slopes.row]
        columns = np.r_[curvature.col, n + slopes.row, slopes.col]
        linear = Linearization(size, [], sp.csr_array((data, (rows, columns)), shape=(size, size)))
        return ChainJacobian(linear, np.arange(size), np.arange(size), self.sizes(x))

    def breaches(self, point: Array) -> Array:
        """By how much each row is outside its limits, relative to its terms."""
        slack = (self.values(point) / self.scales(point))[self._n :]
        outside = np.where(np.isinf(self.lower[self._n :]), np.abs(slack), np.maximum(-slack, 0))
        return np.bincount(self._row, np.nan_to_num(outside, nan=np.inf), self._formulas.shape[0])

    def unknown_name(self, k: int) -> str:
        return f"unknown {k}" if k < self._n else f"the price of row {self._row[k - self._n]}"

    def condition_name(self, k: int) -> str:
        return f"the first-order condition of {self.unknown_name(k)}"

    def as_model(self, x: Array) -> tuple[Model, Any]:
        raise TypeError("A program goes to a solver whole, and not as its conditions.")


def judge(
    formulas: Formulas, region: Region, attempt: Attempt, run: Run, name_of: Callable[[int], str]
) -> Optimal:
    """Finish the solver's point on its active set, and hold it to the tolerance."""
    conditions, n, tolerance = (
        Conditions(formulas, region, attempt),
        len(attempt.point),
        run.solver.tolerance,
    )
    point = conditions.start
    residual = float(conditions.gaps(point).max())
    # A solver that ran out of iterations has failed, even if our own steps could take over.
    if residual <= (tolerance if attempt.stop == "iterations" else _FINISHED_FROM):
        finished, after = finish(conditions, point, run.target)
        if after <= max(residual, 0.1 * tolerance):
            point, residual = finished, after
    x, breaches = point[:n], conditions.breaches(point)
    cost, fault, stop = formulas.cost(x), "", attempt.stop
    # Where constraints meet in a cusp no prices exist, so stationarity can only be approached.
    stationary = max(tolerance, min(1000 * tolerance, _LOOSEST_STATIONARITY))
    has_run_off = np.abs(x).max() > 1e18
    is_at_rest = stop == "solved" and residual <= stationary and np.isfinite(cost)
    if (breaches > tolerance).any():
        broken = [k for k in np.argsort(-breaches)[:1000] if breaches[k] > tolerance]
        fault = f"these constraints do not hold: {listing(dict.fromkeys(map(name_of, broken)))}"
        stop = "failed" if stop == "unbounded" else stop
    elif (cost < -1e18 and not is_at_rest) or (has_run_off and cost < -1e6):
        fault, stop = "the objective is unbounded", "unbounded"
    elif has_run_off:
        fault, stop = "the variables ran off without bound", "failed"
    elif not np.isfinite(cost):
        fault = "the objective has no value"
    elif not residual <= stationary:
        fault = f"the first-order conditions are off by {residual:.1e}"
        stop = "failed" if stop == "infeasible" else stop
    fault = fault and f"{fault} (the solver said: {attempt.message})"
    reduced = conditions.values(point)[:n]
    return Optimal(x, cost, conditions.multipliers(point), reduced, residual, fault, stop)


def is_strict_minimum(formulas: Formulas, region: Region, found: Optimal) -> bool:
    """Whether the Lagrangian curves up along every move that the priced constraints allow."""
    if formulas.is_linear:
        return True  # or at least no nearby point is lower
    if len(found.x) > _CURVATURE_LIMIT or formulas.shape[0] > 10 * _CURVATURE_LIMIT:
        return False
    (lower, upper), (low, high) = region.bounds, region.limits
    free = (lower < upper) & (np.abs(found.reduced_costs) < 1e-5)
    binding = (low == high) | (np.abs(found.multipliers) > 1e-5)
    slopes = formulas.jacobian(found.x).toarray()[np.ix_(binding, free)]
    curvature = formulas.hessian(found.x, found.multipliers).toarray()[np.ix_(free, free)]
    if not (np.isfinite(slopes).all() and np.isfinite(curvature).all()):
        return False
    moves = scipy.linalg.null_space(slopes) if slopes.size else np.eye(free.sum())
    return not moves.size or bool(np.linalg.eigvalsh(moves.T @ curvature @ moves)[0] > 1e-4)
