"""Closes in on the kinks that hold a large game's rates, without smoothing any.

Where a player meets hundreds of small kinks, as a state meets its counties' bounds, smoothing them
all ripples its marginal payoff and stalls Newton's method. Full steps on the true game pass over
such kinks, and turn back only at one that holds a rate. Halving a rate's step at each turn then
brackets that kink, as in Rprop (Riedmiller and Braun, 1993).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.kinks.smoothed import SmoothedGame, Survey
from tiebout.games.solve.finish import KinkSolver
from tiebout.progress import Pulse
from tiebout.solvers.driver import Found
from tiebout.solvers.linear.factors import Singular
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.run import Run
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

_MOST_STEPS = 60  # twenty halvings narrow a bracket enough, and steps also grow
_NARROW = 1e-6  # the width of a bracket, in shares of its gap's scale, from which to finish
_POINTS = 4  # the latest points, between which a kink counts as bracketed
_GROWTH = 1.2  # of the longest step allowed, while a rate keeps its direction


def full_step(problem: NashProblem, x: Array, linear: LinearSolver) -> Array | None:
    """Where an undamped Newton step on the present pieces leads. None if there is no such step."""
    scaled = Scaled(problem, x)
    residual, slope_z, slope_f = scaled.min_map(scaled.start, scaled.values(scaled.start))
    matrix = scaled.jacobian(scaled.start).scaled(left=slope_f, diagonal=slope_z)
    try:
        return scaled.natural(scaled.project(linear.solve(matrix, -residual, 1e-7)))
    except Singular:
        return None


def _closing_in(problem: NashProblem, run: Run) -> Iterator[Array]:
    """Rates that tend to a solution, from alternate sides of any kink on which it sits."""
    x, linear = problem.start, LinearSolver()
    last, longest = np.zeros(len(x)), np.full(len(x), np.inf)
    for _ in range(_MOST_STEPS):
        if not np.isfinite(problem.values(x)).all():
            return
        yield x
        run.count()
        if (ahead := full_step(problem, x, linear)) is None:
            return
        step = ahead - x
        turns = (step * last < 0) & (np.abs(step) > np.abs(last) / 2)
        longest = np.where(turns, np.abs(last) / 2, _GROWTH * longest)
        last = step.clip(-longest, longest)
        x = np.where(last == step, ahead, x + last)


class _Bracket:
    """The latest points. `on` marks the kinks that lie between them, and `width` is their span."""

    def __init__(self, game: SmoothedGame, values: Values) -> None:
        self._game, self._first = game, game.survey(values)
        self._points: deque[Values] = deque(maxlen=_POINTS)
        self._gaps: deque[Array] = deque(maxlen=_POINTS)
        self.on, self.width = np.zeros_like(self._first.counts), np.inf
        self._exact = game.mixed(self._first, self.on, 0.5)

    def add(self, values: Values) -> None:
        self._points.append(values)
        self._gaps.append(self._game.gaps({**values, **self._exact}) / self._first.scales)
        low, high = np.min(self._gaps, 0), np.max(self._gaps, 0)
        self.on = self._first.counts & (low <= 0) & (high > 0)
        self.width = float((high - low)[self.on].max()) if self.on.any() else np.inf

    @property
    def clearance(self) -> float:
        """The gap of the nearest kink that is not bracketed."""
        others = np.abs(self._gaps[-1][self._first.counts & ~self.on])
        return max(float(others.min(initial=np.inf)), np.finfo(float).tiny)

    def survey(self) -> Survey:
        """At the last point, in units that make each bracketed gap as steep on both sides.

        A bound's gap is otherwise lopsided, and mixing its pieces can leave no equilibrium.
        """
        surveys = [self._game.survey(each) for each in self._points]
        every, is_above = np.array([each.scales for each in surveys]), np.array(self._gaps) > 0
        above, below = (np.where(side, every, 0).max(0) for side in (is_above, ~is_above))
        units, scales = dict(surveys[-1].units), surveys[-1].scales.copy()
        for k, kink in enumerate(self._game.kinks):
            if kink.bound is not None:
                (side, unit), part = kink.bound, slice(*self._game.ends[k : k + 2])
                held, free = (above, below) if side == "lower" else (below, above)
                on = self.on[part]
                ratio = np.divide(free[part], held[part], out=np.ones(len(on)), where=on)
                units[unit] = units[unit] * ratio.reshape(unit.shape)
                scales[part] = np.where(on, free[part], scales[part])
        return replace(surveys[-1], units=units, scales=scales)


class KinkBrackets(KinkSolver):
    def solve(self, values: Values) -> Found | None:
        """Close in on the true game's solution, and finish on the kinks that keep being crossed."""
        problem = self._conduct.problem(values, self._band, self._run)
        bracket, pulse = _Bracket(self._game, values), Pulse()
        width, last = _NARROW, np.inf
        for x in _closing_in(problem, self._run):
            gap = float(problem.gaps(x).max(initial=0.0))
            if self._has_converged(gap, last):
                return self._clear_of_kinks(Found(problem, x, gap, "newton"))
            values, last = problem.all_values(x), gap
            bracket.add(values)
            pulse.beat(f"closing in on {bracket.on.sum():,} kinks")
            if bracket.width > width:
                continue
            survey = bracket.survey()
            # The residual shows how far the kinks move the conditions. A penalty that is much
            # stiffer magnifies the economy's rounding errors, but it must keep the finish from
            # straying over another kink, where Newton's method would stall.
            stiffness = min(0.1 / width, max(30 / gap, 1 / bracket.clearance)) / survey.scales
            halfway, target = np.full(len(stiffness), 0.5), self._run.solver.tolerance / 30
            if end := self._mix(values, survey, bracket.on, halfway, stiffness, target):
                return self._settled(end, "newton", "kinks bracketed")
            width /= 100
        return None
