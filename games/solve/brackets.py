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
from tiebout.games.solve.jump_model import JumpModel
from tiebout.progress import Pulse
from tiebout.solvers.driver import Found
from tiebout.solvers.linear.factors import Singular
from tiebout.types import Array

_MOST_STEPS = 30  # a few find the kinks that hold rates, and Newton's method needs few more


class KinkBrackets(KinkSolver):
    def solve(self, values: Values) -> Found | None:
        """A point of the true game, from an equilibrium of its economy."""
        near, has_converged = self._full_steps(values, setbacks=1)
        if has_converged and (found := self._clear_of_kinks(near)):
            return found
        can_move = len(near.x) > 0 and np.isfinite(near.residual)
        return self._across_kinks(values_of(near)) if can_move else None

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
            gaps = problem.gaps(x)  # first, as it leaves the tangents that the jumps need
            linearised, on = Linearised(game, problem, x, weights), ~np.isnan(weights)
            jumps = linearised.jumps(survey)
            apart = jumps.distances(problem.sizes(x))[on[jumps.entries]]
            gap = float(np.append(gaps, apart).max(initial=0.0))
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
        rates, weights = JumpModel(problem, x, jumps).solution()
        moved, is_left_out = jumps.moves @ (rates - x), np.isnan(jumps.feedback)
        if not (is_left_out & ((jumps.gaps + moved > 0) != (jumps.gaps > 0))).any():
            return rates, weights
        wanted = is_left_out & (np.abs(jumps.gaps) <= 2 * np.abs(moved))
