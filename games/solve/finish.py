"""What both ways of solving a game with kinks share: full Newton steps first, and the result."""

from __future__ import annotations

import numpy as np

from tiebout.algebra.expressions import Symbol
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.banded import BandedGame, cleared
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.kinks.corners import Settled
from tiebout.games.kinks.smoothed import Survey, smoothed_game
from tiebout.solvers.driver import Found
from tiebout.solvers.linear.factors import Singular
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

_MOST_FULL_STEPS = 12  # Newton's method needs fewer on a smooth piece


class KinkSolver:
    def __init__(self, game: BandedGame) -> None:
        self._banded, self._conduct, self._band, self._run = game, game.conduct, game.band, game.run
        self._game = smoothed_game(game.conduct)

    def _has_converged(self, gap: float, last: float) -> bool:
        """Steps that still gain tenfold go on to the target. For slower ones the tolerance does."""
        return gap <= (self._run.target if gap < 0.1 * last else self._run.solver.tolerance)

    def _full_steps(self, values: Values, setbacks: int = 0) -> tuple[Found, bool]:
        """Newton steps on the true game while it seems smooth, and whether they have converged.

        They go on after a number of `setbacks`, which are steps that gain little.
        """
        problem = self._conduct.problem(values, self._band, self._run)
        x, linear, last = problem.start, LinearSolver(), np.inf
        for _ in range(_MOST_FULL_STEPS):
            gap = float(problem.gaps(x).max(initial=0.0))
            found = Found(problem, x, gap, "newton")
            if self._has_converged(gap, last):
                return found, True
            setbacks -= not gap < 0.7 * last
            if setbacks < 0 or not np.isfinite(gap):
                break
            self._run.count()
            if (ahead := _full_step(problem, x, linear)) is None:
                break
            x, last = ahead, gap
        return found, False

    def _clear_of_kinks(self, found: Found, survey: Survey | None = None) -> Found | None:
        """A solution of the true conditions, if it touches no kink, so that they apply."""
        survey = survey or self._game.survey(values_of(found))
        if survey.touching.any() or found.problem.broken_checks(found.x):
            return None
        self._run.path.append("newton: solved, away from every kink")
        return found

    def _settled(self, end: tuple[Found, Array], solver: str, how: str) -> Settled:
        """The true game at the end of a finish, with its economy cleared."""
        smooth, weights = end
        problem = self._banded.problem(cleared(self._banded.model, values_of(smooth), self._run))
        self._run.path.append(
            f"{solver}: solved with {how}; "
            f"newton: finished on {np.isfinite(weights).sum():,} of them"
        )
        return Settled(problem, problem.start, smooth.residual, solver, smooth, weights)


def _full_step(problem: NashProblem, x: Array, linear: LinearSolver) -> Array | None:
    """Where an undamped Newton step on the present pieces leads. None if there is no such step."""
    scaled = Scaled(problem, x)
    residual, slope_z, slope_f = scaled.min_map(scaled.start, scaled.values(scaled.start))
    matrix = scaled.jacobian(scaled.start).scaled(left=slope_f, diagonal=slope_z)
    try:
        return scaled.natural(scaled.project(linear.solve(matrix, -residual, 1e-7)))
    except Singular:
        return None


def values_of(found: Found) -> dict[Symbol, Array]:
    assert isinstance(found.problem, NashProblem)
    return found.problem.all_values(found.x)
