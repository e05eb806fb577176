"""General conduct among many small players, solved through local conduct.

The general conditions have a dense Jacobian, which costs several evaluations. But a small player
gains little by looking beyond its own markets, so they differ from the sparse local conditions by
a term that hardly moves. Solving the local game shifted by that term, and measuring the term again,
gains one or two digits a round (Stetter, 1978). Anderson's (1965) mixing adds to that.
"""

from __future__ import annotations

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.errors import InputError, ModelError, NotSolved
from tiebout.games.conduct.general import ReducedProblem
from tiebout.games.conduct.local import LocalConduct, Stacked
from tiebout.games.conduct.rules import NashProblem
from tiebout.progress import Pulse
from tiebout.solvers.driver import START, Found
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.methods.anderson import extrapolate
from tiebout.solvers.methods.newton import iterate
from tiebout.solvers.run import Run
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

_MANY = 100  # players that can move
_ROUNDS = 25  # each gains a digit or two, if local conduct is a guide at all
_PROGRESS = 0.25  # the least by which two rounds must shrink the residual


def through_local_conduct(problem: NashProblem, values: Values, run: Run) -> Found | None:
    """A point that meets the general conditions, or None if local conduct is no guide to them.

    `values` are the economy before its rates were moved into their band.
    """
    if not isinstance(problem, ReducedProblem) or problem.rules.constraints:
        return None
    players = problem.moving_players.sum()
    if players < _MANY or run.solver.name not in ("auto", "newton") or run.solver.options:
        return None
    if problem.slopes(problem.start) is None:
        return None
    try:
        local = _LocalGame(problem, run)
    except (ModelError, InputError):  # this game has no local conduct, or not within memory
        return None
    try:
        found = _correct(problem, local, values, run)
    except NotSolved:
        found = None
    if found is None or problem.broken_checks(found.x):
        problem.own_reach = None
        run.note("newton: local conduct is no guide to this game")
        return None
    if found.solver == START:
        run.note("the start already solves it, so no solver had anything to do")
    else:
        run.note("newton: solved, by correcting local conduct")
    return found


def _correct(problem: ReducedProblem, local: _LocalGame, values: Values, run: Run) -> Found | None:
    x, pulse, goal = problem.start, Pulse(), run.solver.tolerance / 2
    # A band is usually laid on an equilibrium, where the defect is known. That saves a round.
    has_moved = not np.array_equal(problem.rules.controls.pack(values)[problem.movable], x)
    if has_moved:
        if not local.solve(local.defect_if_solved(values)):
            return None
        x = local.rates()
        problem.expect(local.values())
    defect = np.zeros(len(x))
    doubt = np.full(len(x), np.inf)  # the residual when each entry of the defect was last measured
    gaps: list[float] = []
    defects: list[Array] = []
    misses: list[Array] = []
    for done in range(_ROUNDS):
        problem.own_reach = local.reach(problem.sizes(x))
        if not np.isfinite(problem.own_reach).all():
            return None
        scales, conditions = problem.scales(x), local.conditions()
        # A rate that its bound holds firmly is left out until the others have settled.
        watched = ~problem.at_bound(x) | (np.abs(conditions + local.shift) <= doubt * scales)
        defect = defect.copy()
        defect[watched] = problem.conditions(x, watched) - conditions[watched]
        gap = _residual(problem, x, np.where(watched, conditions + defect, 0) / scales)
        if gap <= goal:
            if (gap := float(problem.gaps(x).max())) <= goal:
                return Found(problem, x, gap, "newton" if has_moved else START)
            watched[:], defect = True, problem.values(x) - conditions
            gaps, defects, misses = [], [], []
        doubt[watched] = gap
        gaps.append(gap)
        if not np.isfinite(gap) or (len(gaps) > 3 and gap > _PROGRESS * gaps[-3]):
            return None
        run.count()
        shift = defect
        if has_moved:  # the start solved no shifted game
            defects.append(defect)
            misses.append(defect - local.shift)
            shift = extrapolate(defects, [each * ~problem.at_bound(x) / scales for each in misses])
        if not local.solve(shift):
            return None
        x, has_moved = local.rates(), True
        problem.expect(local.values())
        pulse.beat(f"round {done + 2}, from a residual of {gap:.0e}")
    return None


def _residual(problem: ReducedProblem, x: Array, relative: Array) -> float:
    sizes = problem.sizes(x)
    return float(
        np.abs(relative.clip((x - problem.upper) / sizes, (x - problem.lower) / sizes)).max()
    )


class _LocalGame:
    """The same game under local conduct, with `shift` added to its first-order conditions."""

    def __init__(self, general: ReducedProblem, run: Run) -> None:
        rules, self._movable, self._run = general.rules, general.movable, run.inner()
        values = general.all_values(general.start)
        self._conduct = LocalConduct(rules)
        problem = self._conduct.problem(values, general.band, self._run)
        assert isinstance(problem, Stacked)
        self._problem, self._x, self._linear = problem, problem.start, LinearSolver()
        self._places = problem.control_unknowns[general.movable]
        self._table = rules.controls.table(general.control_unknowns >= 0)
        self.shift = np.zeros(len(self._places))

    def rates(self) -> Array:
        return np.asarray(self._x[self._places])

    def values(self) -> Values:
        return self._problem.all_values(self._x)

    def conditions(self) -> Array:
        """The first-order conditions, without the shift."""
        return np.asarray(self._problem.values(self._x)[self._places])

    def defect_if_solved(self, values: Values) -> Array:
        """The shift at which `values` solve this game. It is zero for a rate at its own bound."""
        rules = self._conduct.rules
        rates, (lower, upper) = rules.controls.pack(values), rules.controls.own_bounds(rules.model)
        is_free = (lower != rates) & (rates != upper)
        return np.where(is_free, self._conduct.marginals(values, self._run), 0.0)[self._movable]

    def reach(self, sizes: Array) -> Array:
        """How far each of those moves when its player's own rates move by `sizes`."""
        table, real = self._table, self._table >= 0
        every = np.zeros(self._problem.rules.controls.size)
        every[self._movable] = sizes
        both = real[:, :, None] & real[:, None, :]
        bends = np.where(both, np.abs(self._problem.curvature(self._x, table)), 0.0)
        every[table[real]] = np.einsum("pab,pb->pa", bends, every[table])[real]
        return np.asarray(every[self._movable])

    def solve(self, shift: Array) -> bool:
        scaled = _Shifted(self._problem, self._x)
        scaled.shift = np.zeros(len(self._x))
        scaled.shift[self._places] = self.shift = shift
        attempt = iterate(scaled, self._run, self._linear, max_iterations=25)
        self._x = scaled.natural(attempt.point)
        return attempt.converged


class _Shifted(Scaled):
    shift: Array

    def values(self, z: Array) -> Array:
        return np.asarray(super().values(z) + self.weights * self.shift)
