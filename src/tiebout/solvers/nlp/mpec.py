"""Programs with complementarity constraints, by relaxation (Scholtes, 2001).

The product of each pair is held below a slack, which shrinks until it is plain which side of each
pair holds. Imposing those sides leaves an ordinary program, a *branch*, which is solved and judged.
Where both sides hold and the prices say that the other branch leads down, that is tried too.
A small program then has its other branches searched by branch and bound (Bard and Moore, 1990).
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import casadi as ca
import numpy as np

from tiebout.errors import LimitReached, NotSolved, listing
from tiebout.solvers.nlp.feasibility import linear_conflict
from tiebout.solvers.nlp.formulas import Bounds, Formulas, Region
from tiebout.solvers.nlp.optimality import Optimal
from tiebout.solvers.nlp.optimum import Optimizer, is_lower, unit_of
from tiebout.solvers.run import Attempt, Run
from tiebout.types import Array

_USUAL_SLACK = 1e-6  # where tightening ends, once any branch has an optimum
_LEAST_SLACK = 1e-14  # below which a product is lost in rounding
_TIED = 1e-6  # both sides of a pair are zero, as far as the usual slack can tell
_FLIPS = 40  # to other branches, each of which costs a solve
_SMALL = 400  # unknowns up to which a better optimum than the first is looked for
_LOOSE_SLACK = 1e4  # holds back only what would run off without the pairs
_FEW_PAIRS, _NODES = 20, 60  # the reach of branch and bound
_OPEN = 2  # the side of a pair that is not yet decided
_RELAXED = {
    "mu_strategy": "adaptive",
    "tol": 1e-7,
    "compl_inf_tol": 1e-7,
    "max_iter": 300,
    "min_refinement_steps": 0,
}
_NODE = {"max_iter": 100, "expect_infeasible_problem": "yes"}
_NEARBY = {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5, "max_iter": 300}


@dataclass(frozen=True)
class Pairs:
    """`other` is >= 0 where `bounded` is at its lower limit, <= 0 at its upper, else 0.

    `unknown` has, for each `bounded` and then each `other`, its position in x if it is one bare
    unknown, and else -1.
    """

    bounded: ca.SX
    limits: Bounds
    other: ca.SX
    unknown: Array


@dataclass(frozen=True)
class Statement:
    """Minimise `cost` over x and `rows` within `region`. Names are of the rows, then the pairs."""

    x: ca.SX
    start: Array
    cost: ca.SX
    rows: ca.SX
    region: Region
    pairs: Pairs
    name_of: Callable[[int], str]


def optimize(statement: Statement, run: Run) -> Optimal:
    """A local optimum, with a multiplier for each of the rows. Raises if none passes its checks."""
    _require_feasible(statement)
    unit = unit_of(statement.x, statement.cost, statement.start, statement.region.bounds)
    search = _Search(replace(statement, cost=statement.cost / unit), run)
    found = search.optimizer.from_any_start(
        statement.start, statement.region.bounds, search.solve_from
    )
    return replace(
        found,
        cost=unit * found.cost,
        multipliers=unit * found.multipliers[: statement.rows.numel()],
        reduced_costs=unit * found.reduced_costs,
    )


def _require_feasible(statement: Statement) -> None:
    """The bounds, the linear rows and the signs of linear pairs must leave some point."""
    pairs, region = statement.pairs, statement.region
    low, high = pairs.limits
    floor = np.concatenate([region.limits[0], low, np.where(high < np.inf, -np.inf, 0)])
    ceiling = np.concatenate([region.limits[1], high, np.where(low > -np.inf, np.inf, 0)])
    rows = ca.vertcat(statement.rows, pairs.bounded, pairs.other)
    if conflict := linear_conflict(statement.x, rows, Region(region.bounds, (floor, ceiling))):
        count = statement.rows.numel() + len(low)
        names = listing(
            dict.fromkeys(statement.name_of(k - len(low) * (k >= count)) for k in conflict)
        )
        message = f"The problem is infeasible: no point within the bounds meets {names}. Relax one."
        raise NotSolved(message, "infeasible")


@dataclass(frozen=True)
class _Branch:
    """`sides` is -1 for a pair at its lower limit, 1 at its upper, and 0 where `other` is zero."""

    sides: Array
    found: Optimal


class _Search:
    """One program serves throughout. Its rows are the user's, `bounded`, `other` and products."""

    def __init__(self, statement: Statement, run: Run) -> None:
        self._region, self._pairs = statement.region, statement.pairs
        pairs, (low, high) = statement.pairs, statement.pairs.limits
        n, m = self._n, self._m = statement.rows.numel(), len(low)
        below, above = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        products = [
            (pairs.bounded[at.tolist()] - limit[at]) * pairs.other[at.tolist()]
            for at, limit in ((below, low), (above, high))
            if len(at)
        ]
        self._pair_of_product = np.append(below, above)
        rows = ca.vertcat(statement.rows, pairs.bounded, pairs.other)
        self._has_linear_rows = ca.is_linear(rows, statement.x)
        self._formulas = Formulas(statement.x, statement.cost, ca.vertcat(rows, *products))
        self.optimizer = Optimizer(
            self._formulas, run, lambda k: statement.name_of(k if k < n + m else k - m)
        )

    def solve_from(self, x: Array) -> Optimal:
        if not self._m:
            return self.optimizer.settled(self.optimizer.solve(x, self._region), self._region)
        x, met = x.clip(*self._region.bounds), dict[bytes, _Branch]()
        try:
            self._tighten(x, 1.0, met)
            if len(x) <= _SMALL and not self.optimizer.is_capped(_best(met).found):
                self._look_further(x, met)
        except LimitReached:
            if all(each.found.fault for each in met.values()):
                raise
            return _best(met).found  # the time is up, but this is an optimum all the same
        best = self._descend(_best(met), met)
        return self.optimizer.settled(best.found, self._region_of(best.sides))

    def _look_further(self, x: Array, met: dict[bytes, _Branch]) -> None:
        """Optima are local. Search the branches, or else relax from other first slacks."""
        loose = self._relax(x, _LOOSE_SLACK)
        if not _would_gain(self._formulas.cost(loose.point), met):
            return  # even dropping the pairs gains nothing
        is_searched = self._m <= _FEW_PAIRS and self._branch_and_bound(loose, met)
        if not is_searched or _best(met).found.fault:
            slack = float(np.fmin(self._largest_product(loose.point) / 10, 1e3))
            self._tighten(loose.point, slack, met)
        if not (is_searched and self._has_linear_rows):  # curved rows can mislead the bounds
            self._tighten(x, 1e-4, met)

    def _branch_and_bound(self, root: Attempt, met: dict[bytes, _Branch]) -> bool:
        """Decide the pairs one by one, with the rest dropped. False if the search is cut short."""
        sides, relaxed, order = np.full(self._m, _OPEN), root, count()
        waiting: list[tuple[float, int, Array, Array]] = []
        for _ in range(_NODES):
            x, cost = relaxed.point, self._formulas.cost(relaxed.point)
            if relaxed.stop != "infeasible" and _would_gain(cost, met):
                nearest, gaps = self._sides(x)
                gaps = np.where(sides == _OPEN, np.nan_to_num(gaps), 0)
                if gaps.max() < 1e-4:
                    self._branch(x, np.where(sides == _OPEN, nearest, sides), met, relaxed)
                if gaps.max() > 0 and _would_gain(cost, met):
                    for child in self._decided(sides, int(np.argmax(gaps))):
                        heapq.heappush(waiting, (cost, -next(order), child, x))
            if not (waiting and _would_gain(waiting[0][0], met)):
                return True
            *_, sides, x = heapq.heappop(waiting)
            relaxed = self._relax(x, np.inf, sides)
            if relaxed.stop not in ("solved", "infeasible"):
                break  # its cost is no bound
        return False

    def _decided(self, sides: Array, k: int) -> Iterator[Array]:
        low, high = self._pairs.limits
        for side, limit in ((-1, low[k]), (0, 0.0), (1, high[k])):
            if np.isfinite(limit):
                yield np.where(np.arange(self._m) == k, side, sides)

    def _tighten(self, x: Array, slack: float, met: dict[bytes, _Branch]) -> None:
        """Add to `met` the branches that the relaxations point to, until one is their end."""
        before, slack = np.empty(0), max(slack, _USUAL_SLACK)
        while True:
            relaxed = self._relax(x, slack)
            x = relaxed.point if np.isfinite(relaxed.point).all() else x
            sides, gaps = self._sides(x)
            gap = gaps.max()
            is_tight, is_dead_end = slack <= 1.01 * _USUAL_SLACK, relaxed.stop == "infeasible"
            if is_tight or is_dead_end or gap < 1e-4 or np.array_equal(sides, before):
                branch = self._branch(x, sides, met, relaxed if gap < 1e-2 else None)
                found = branch.found
                if is_dead_end or self.optimizer.is_capped(found) or found.stop == "unbounded":
                    return
                if not found.fault and (is_tight or not self._flips(branch).any()):
                    return
                # Where both sides of the pairs are small numbers, only a tiny product parts them.
                may_help = slack > 1.01 * _LEAST_SLACK and gap > 1e-9 and relaxed.stop == "solved"
                if is_tight and not (may_help and _best(met).found.fault):
                    return
            before, slack = sides, _next_slack(slack, self._largest_product(x))

    def _largest_product(self, x: Array) -> float:
        return float(self._formulas.rows(x)[self._n + 2 * self._m :].max(initial=0.0))

    def _relax(self, x: Array, slack: float, sides: Array | None = None) -> Attempt:
        region = self._region_of(np.full(self._m, _OPEN) if sides is None else sides, slack)
        options = _RELAXED | {"constr_viol_tol": min(1e-7, max(slack / 10, 1e-11))}
        options |= {} if sides is None else _NODE
        return self.optimizer.attempt(x, region, **options)

    def _region_of(self, sides: Array, slack: float = np.inf) -> Region:
        """Where the decided pairs are on their sides, and open ones have products below `slack`."""
        (low, high), is_open = self._pairs.limits, sides == _OPEN
        may_be_low = (sides == -1) | (is_open & (low > -np.inf))
        may_be_high = (sides == 1) | (is_open & (high < np.inf))
        floor = np.append(np.where(sides == 1, high, low), np.where(may_be_high, -np.inf, 0))
        ceiling = np.append(np.where(sides == -1, low, high), np.where(may_be_low, np.inf, 0))
        # A bare unknown takes its limits as bounds, which a solver never steps outside.
        (lower, upper), at = (each.copy() for each in self._region.bounds), self._pairs.unknown
        np.maximum.at(lower, at[at >= 0], floor[at >= 0])
        np.minimum.at(upper, at[at >= 0], ceiling[at >= 0])
        clash = lower > upper  # the limits then stay as rows, and the solver finds them infeasible
        lower[clash], upper[clash] = (each[clash] for each in self._region.bounds)
        bare = (at >= 0) & ~clash[at]
        floor[bare], ceiling[bare] = -np.inf, np.inf
        products = np.where(is_open[self._pair_of_product], slack, np.inf)
        limits = (
            np.concatenate([self._region.limits[0], floor, np.full(len(products), -np.inf)]),
            np.concatenate([self._region.limits[1], ceiling, products]),
        )
        return Region((lower, upper), limits)

    def _at(self, x: Array) -> tuple[Array, Array, Array]:
        """For each pair, how far `bounded` is above its lower and its upper limit; and `other`."""
        bounded, other = self._formulas.rows(x)[self._n : self._n + 2 * self._m].reshape(2, -1)
        with np.errstate(invalid="ignore"):
            return bounded - self._pairs.limits[0], bounded - self._pairs.limits[1], other

    def _sides(self, x: Array) -> tuple[Array, Array]:
        """The nearest branch, and each pair's distance to it."""
        above, below, other = self._at(x)
        sides = np.where(other > above, -1, np.where(other < below, 1, 0))
        at, (lower, upper) = self._pairs.unknown[: self._m], self._region.bounds
        low, high = self._pairs.limits
        barred = (at >= 0) & np.where(sides < 0, lower[at] > low, upper[at] < high)
        return np.where(barred, 0, sides), np.abs(np.clip(other, below, above))

    def _branch(
        self, x: Array, sides: Array, met: dict[bytes, _Branch], relaxed: Attempt | None = None
    ) -> _Branch:
        region, known = self._region_of(sides), met.get(sides.tobytes())
        # A branch may have several optima, so it is solved again from a point far from the last.
        if known and not known.found.fault and np.allclose(x, known.found.x, rtol=0.1, atol=0.1):
            return known
        found = self.optimizer.solve(x, region, **_NEARBY)
        strayed = found.cost > self._formulas.cost(x) + 1e-2 * max(abs(found.cost), 1)
        if relaxed is not None and (found.fault or strayed):
            own = self.optimizer.judged(relaxed, region)
            found = own if not own.fault and (found.fault or is_lower(own, found)) else found
        if known is None or known.found.fault or (not found.fault and is_lower(found, known.found)):
            met[sides.tobytes()] = _Branch(sides, found)
        return met[sides.tobytes()]

    def _flips(self, branch: _Branch) -> Array:
        """The change of side for each tied pair whose price pulls it onto the other branch."""
        found, sides, at, n, m = branch.found, branch.sides, self._pairs.unknown, self._n, self._m
        above, below, other = self._at(found.x)
        tied = (np.abs(other) < _TIED) & (np.minimum(above, -below) < _TIED)
        near = np.where(above < -below, -1, 1)
        prices = np.where(at >= 0, -found.reduced_costs[at], found.multipliers[n : n + 2 * m])
        gain = -near * np.where(sides == 0, prices[m:], prices[:m])
        return np.where(tied & (gain > 1e-7), np.where(sides == 0, near, -sides), 0)

    def _descend(self, best: _Branch, met: dict[bytes, _Branch]) -> _Branch:
        for _ in range(0 if best.found.fault else _FLIPS):
            for sides in self._neighbours(best):
                trial = self._branch(best.found.x, sides, met)
                if trial.found.stop == "unbounded":
                    return trial
                if not trial.found.fault and is_lower(trial.found, best.found):
                    best = trial
                    break
            else:
                break
        return best

    def _neighbours(self, branch: _Branch) -> Iterator[Array]:
        flips = self._flips(branch)
        if np.count_nonzero(flips) > 1:
            yield branch.sides + flips
        # Prices are not unique where many pairs tie, so most flips of a large problem gain nothing.
        for k in np.flatnonzero(flips)[: max(4, min(_FLIPS, 2000 // len(branch.found.x)))]:
            yield branch.sides + flips * (np.arange(self._m) == k)


def _next_slack(slack: float, product: float) -> float:
    """A slack that the largest product already meets would only give the same point again."""
    if slack <= 1.01 * _USUAL_SLACK:
        return slack / 100
    while True:
        slack = max(slack / (10 if slack > 2e-4 else 100), _USUAL_SLACK)
        if slack < product or slack <= 1.01 * _USUAL_SLACK:
            return slack


def _would_gain(cost: float, met: dict[bytes, _Branch]) -> bool:
    best = _best(met).found
    if best.fault:
        return best.stop != "unbounded"
    return cost < best.cost - 1e-6 * max(abs(best.cost), 1)


def _best(met: dict[bytes, _Branch]) -> _Branch:
    """The lowest optimum, or the first fault. A feasible branch without a floor outranks both."""
    found = list(met.values())
    endless = [each for each in found if each.found.fault and each.found.stop == "unbounded"]
    passed = sorted((each for each in found if not each.found.fault), key=lambda b: b.found.cost)
    return [*endless, *passed, *found][0]
