"""Newton's method for a large game with kinks, none of which is smoothed.

Where a player meets hundreds of small kinks, as a state meets its counties' bounds, smoothing them
all ripples its marginal payoff and stalls Newton's method. So each step solves a model of the
conditions that keeps every kink's jump, as Josephy's (1979) method keeps every bound. That model
needs no economy, so it can afford many steps of its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.games.conduct.general import ReducedProblem
from tiebout.games.kinks.linearised import Jumps, Linearised
from tiebout.games.solve.finish import KinkSolver, values_of
from tiebout.progress import Pulse
from tiebout.solvers.driver import Found
from tiebout.solvers.linear.factors import Singular, factor_dense
from tiebout.types import Array

_MOST_STEPS = 30
_MODEL_STEPS = 300  # thirty halvings close a bracket, and steps also grow
_NARROW = 1e-10  # in sizes of the rates: a bracket from which the model is solved exactly
_GROWTH = 1.2  # of the longest step allowed, while a rate keeps its direction


class KinkBrackets(KinkSolver):
    def solve(self, values: Values) -> Found | None:
        """A point of the true game, from an equilibrium of its economy."""
        near, has_converged = self._full_steps(values, setbacks=1)
        if has_converged and (found := self._clear_of_kinks(near)):
            return found
        return self._across_kinks(values_of(near)) if np.isfinite(near.residual) else None

    def _across_kinks(self, values: Values) -> Found | None:
        game, run, pulse = self._game, self._run, Pulse()
        survey = game.survey(values)
        weights, last = np.where(survey.touching, 0.5, np.nan), np.inf
        shapes = game.mixed(survey, survey.touching, weights)
        problem = game.conduct.problem({**values, **shapes}, self._band, run)
        assert isinstance(problem, ReducedProblem)
        x = problem.start
        for _ in range(_MOST_STEPS):
            if not np.isfinite(problem.values(x)).all():
                return None
            linearised, on = Linearised(game, problem, x, weights), ~np.isnan(weights)
            jumps = linearised.jumps(survey)
            apart = jumps.distances(problem.sizes(x))[on[jumps.entries]]
            gap = float(np.append(problem.gaps(x), apart).max(initial=0.0))
            if self._has_converged(gap, last):
                return self._finished(Found(problem, x, gap, "newton"), weights, linearised)
            pulse.beat(f"{on.sum():,} kinks hold rates, at a residual of {gap:.0e}")
            run.count()
            try:
                x, mixed = _step(problem, x, linearised, jumps)
            except Singular:
                return None
            weights, last = np.full(len(weights), np.nan), gap
            weights[jumps.entries] = mixed
            problem = problem.changed(game.mixed(survey, ~np.isnan(weights), weights))
        return None

    def _finished(self, found: Found, weights: Array, linearised: Linearised) -> Found | None:
        survey = self._game.survey(values_of(found))
        if not (touching := survey.touching | ~np.isnan(weights)).any():
            exact = self._banded.problem(values_of(found))
            return self._clear_of_kinks(replace(found, problem=exact), survey)
        settled = self._settled((found, weights), "newton", "kinks bracketed")
        return replace(settled, survey=survey, sides=linearised.sides(touching))


def _step(
    problem: ReducedProblem, x: Array, linearised: Linearised, jumps: Jumps
) -> tuple[Array, Array]:
    """The solution of a model with every kink that its step could cross, were it twice as long."""
    wanted = (jumps.weights > 0) & (jumps.weights < 1)
    while True:
        if wanted.any():
            jumps.feedback[wanted] = linearised.feedback(jumps.entries[wanted])
        rates, weights = _Model(problem, x, jumps).solution()
        moved, is_left_out = jumps.moves @ (rates - x), np.isnan(jumps.feedback)
        if not (is_left_out & ((jumps.gaps + moved > 0) != (jumps.gaps > 0))).any():
            return rates, weights
        wanted = is_left_out & (np.abs(jumps.gaps) <= 2 * np.abs(moved))


class _Model:
    """The conditions near `x`, in the step from it: linear, but for their jumps."""

    def __init__(self, problem: ReducedProblem, x: Array, jumps: Jumps) -> None:
        self._x, self._band, self._jumps = x, (problem.lower, problem.upper), jumps
        self._low, self._high = problem.lower - x, problem.upper - x
        self._values, self._jacobian = problem.values(x), problem.jacobian(x).dense()
        self._sizes, self._scales = problem.sizes(x), problem.scales(x)
        self._below, self._above = jumps.below, jumps.above

    def _change(self, step: Array) -> Array:
        is_above = self._jumps.gaps + self._jumps.moves @ step > 0
        return np.where(is_above, self._above, self._below)

    def _conditions(self, step: Array, change: Array) -> Array:
        return np.asarray(self._values + self._jacobian @ step + self._jumps.effects @ change)

    def _bracketed(self) -> tuple[Array, Array, Array]:
        """A step close to a solution, the rates that no bound holds, and the kinks that hold some.

        Full steps pass over small kinks, and turn back only at one that holds a rate. Halving a
        rate's step at each turn brackets that kink, as in Rprop (Riedmiller and Braun, 1993).
        """
        step, last = np.zeros((2, len(self._x)))
        longest, free, solve = np.full(len(step), np.inf), np.zeros(len(step), bool), None
        for _ in range(_MODEL_STEPS):
            conditions = self._conditions(step, self._change(step))
            pushed = step - conditions / self._scales * self._sizes
            inside = (pushed > self._low) & (pushed < self._high)
            if solve is None or not np.array_equal(inside, free):
                free, solve = inside, factor_dense(self._jacobian[np.ix_(inside, inside)])
            move = np.where(inside, 0.0, pushed.clip(self._low, self._high) - step)
            move[inside] = -solve((conditions + self._jacobian @ move)[inside], False)
            move = (step + move).clip(self._low, self._high) - step
            turns = (move * last < 0) & (np.abs(move) > np.abs(last) / 2)
            longest = np.where(turns, np.abs(last) / 2, _GROWTH * longest)
            last = move.clip(-longest, longest)
            step = step + last
            if (np.abs(last) <= _NARROW * self._sizes).all():
                break
        jumps = self._jumps
        width = np.abs(jumps.moves) @ np.maximum(10 * np.abs(last), _NARROW * self._sizes)
        is_near = np.abs(jumps.gaps + jumps.moves @ step) <= width
        return step, inside, is_near & (self._below != self._above)

    def solution(self) -> tuple[Array, Array]:
        """Rates, and the weight of each kink that holds one. NaN for the other kinks."""
        jumps, (step, free, on) = self._jumps, self._bracketed()
        change = self._change(step)
        change[on] = (self._below + self._above)[on] / 2
        if on.any():
            effects = jumps.effects[np.ix_(free, on)] / self._scales[free, None]
            moves = jumps.moves[np.ix_(on, free)] * self._sizes[free]
            jacobian = (self._jacobian * self._sizes / self._scales[:, None])[np.ix_(free, free)]
            conditions = (self._conditions(step, change) / self._scales)[free]
            solved = factor_dense(jacobian)(np.column_stack([conditions, effects]), False)
            # Tied kinks leave their weights open, and then get those nearest to a half.
            reach = np.abs(moves).sum(1)
            reach[reach == 0] = 1
            gaps = (jumps.gaps + jumps.moves @ step)[on] - moves @ solved[:, 0]
            more = np.linalg.lstsq(moves @ solved[:, 1:] / reach[:, None], gaps / reach, 1e-9)[0]
            step[free] -= self._sizes[free] * (solved[:, 0] + solved[:, 1:] @ more)
            change[on] += more
        weights = jumps.weights_at(change.clip(self._below, self._above)).clip(0, 1)
        rates = np.select([step <= self._low, step >= self._high], self._band, self._x + step)
        return rates, np.where(on, weights, np.nan)
