"""A local optimum of a nonlinear program, with or without complementarity constraints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from tiebout.errors import NotSolved
from tiebout.solvers.backends import minimizer
from tiebout.solvers.nlp.formulas import Bounds, Formulas, Region
from tiebout.solvers.nlp.optimality import Optimal, is_strict_minimum, judge
from tiebout.solvers.run import Attempt, Run
from tiebout.types import Array

_OPTIONS = {"tol": 1e-10, "constr_viol_tol": 1e-10, "compl_inf_tol": 1e-10, "max_iter": 1000}
# Where a bound holds with no pressure on it, the error is the square root of the barrier.
_TIGHT = {
    "tol": 1e-18,
    "compl_inf_tol": 1e-18,
    "mu_init": 1e-9,
    "max_iter": 60,
    "acceptable_iter": 0,
}
_SLIVER = 1e-10  # room for an interior-point method, well inside the tolerance


def unit_of(x: ca.SX, cost: ca.SX, start: Array, bounds: Bounds) -> float:
    """What to divide a small cost by, since solvers' tolerances are absolute."""
    at, sizes = ca.Function("cost", [x], [cost, ca.gradient(cost, x)]), np.maximum(np.abs(start), 1)
    # The cost may be flat at the start alone, so its slopes a step to each side count too.
    step = sizes * np.random.default_rng(0).uniform(0.5, 1, len(start))
    points = np.array([start, start + step, start - step]).clip(*bounds)
    values, slopes = (each.full() for each in at(points.T))
    level = float(np.nan_to_num(np.abs(slopes.T) * sizes).max(initial=0.0))
    return max(level, 1e-6 * np.fmin(abs(values[0, 0]), 1)) if 0 < level < 1 else 1.0


class Optimizer:
    """Solves one program over any region, with the run's back end."""

    def __init__(self, formulas: Formulas, run: Run, name_of: Callable[[int], str]) -> None:
        self.formulas, self.run, self._name_of = formulas, run, name_of
        self.name = "ipopt" if run.solver.name in ("auto", "newton") else run.solver.name
        self.random = np.random.default_rng(0)

    def attempt(self, x: Array, region: Region, **options: Any) -> Attempt:
        (lower, upper), (low, high) = region.bounds, region.limits
        if np.count_nonzero(low == high) > np.count_nonzero(lower < upper):
            region = _with_interior(region)  # IPOPT refuses more equations than unknowns
        program = self.formulas.program(x.clip(*region.bounds), region, _OPTIONS | options)
        ended = minimizer(self.name)(program, self.run, self.name)
        if ended.multipliers is None:
            return ended
        return replace(ended, multipliers=region.spread(ended.multipliers))

    def judged(self, attempt: Attempt, region: Region) -> Optimal:
        return judge(self.formulas, region, attempt, self.run, self._name_of)

    def is_capped(self, found: Optimal) -> bool:
        """Whether a limit in the user's own options stopped the solver."""
        return found.stop in ("iterations", "time") and self.run.has_cap_for(self.name)

    def solve(self, x: Array, region: Region, **options: Any) -> Optimal:
        found = self.judged(self.attempt(x, region, **options), region)
        if not found.fault or self.is_capped(found) or found.stop == "unbounded":
            return found
        low, high = region.limits
        if found.residual < 1e-2:
            again = self.attempt(found.x, region, **_TIGHT)
        elif 0 < np.count_nonzero(low == high) <= len(x):
            again = self.attempt(x, _with_interior(region), **options)
        else:
            return found
        closer = self.judged(again, region)
        return found if closer.fault else closer

    def settled(self, found: Optimal, region: Region) -> Optimal:
        """A solver that starts on a saddle or a peak stays there; a nudge rolls it off."""
        if found.fault or is_strict_minimum(self.formulas, region, found):
            return found
        # Where the cost bends only at third order, just one side leads down.
        one = self.moved(found.x, 0.03)
        sides = [each.clip(*region.bounds) for each in (one, 2 * found.x - one)]
        heights = [self.formulas.cost(x) + found.multipliers @ self.formulas.rows(x) for x in sides]
        again = self.solve(sides[np.argsort(heights)[0]], region, mu_init=1e-6)
        return (
            again
            if is_lower(again, found) and (not again.fault or again.stop == "unbounded")
            else found
        )

    def moved(self, x: Array, distance: float) -> Array:
        return x + distance * np.maximum(np.abs(x), 1) * self.random.standard_normal(len(x))

    def from_any_start(
        self, start: Array, bounds: Bounds, solve_from: Callable[[Array], Optimal]
    ) -> Optimal:
        """The first optimum from `start`, or else from seeded starts ever further away."""
        faults: list[Optimal] = []
        for k in range(6 if len(start) <= 1000 else 2):
            x = self.moved(start, 0.3 * 2**k) if k else start
            # Reflected off the bounds, on which a root or a logarithm has no slope.
            found = solve_from((2 * x.clip(*bounds) - x).clip(*bounds))
            where = f" from perturbed start {k}" if k else ""
            self.run.note(f"{self.name}: {found.fault or 'solved'}{where}")
            if not found.fault:
                return found
            faults.append(found)
            if self.is_capped(found) or found.stop == "unbounded":
                faults.reverse()
                break
        raise NotSolved(f"No optimum was found: {faults[0].fault}.", faults[0].stop)


def _with_interior(region: Region) -> Region:
    """Redundant equations leave no interior, so give them a sliver."""
    low, high = region.limits
    return replace(region, limits=(low - _SLIVER, high + _SLIVER))


def is_lower(one: Optimal, other: Optimal) -> bool:
    return one.cost < other.cost - 1e-8 * max(abs(other.cost), 1)
