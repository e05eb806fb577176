"""The exact solution of a game, once the kinks on which it sits are known.

For those, the method of multipliers (Bertsekas, 1982) finds the mix of the two pieces' slopes at
which the gap is zero. All other kinks are exact.
"""

from __future__ import annotations

import numpy as np

from tiebout.algebra.expressions import Symbol
from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import BandedGame, cleared
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.kinks.corners import Settled
from tiebout.games.kinks.smoothed import Survey, smoothed_game
from tiebout.solvers.driver import Found
from tiebout.solvers.linear.factors import Singular
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.methods.newton import iterate
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

_MOST_MIXES = 12  # each gains two digits, or stiffens the penalty tenfold
_MOST_FULL_STEPS = 12  # Newton's method needs fewer on a smooth piece


class KinkSolver:
    """What every way of finding those kinks shares."""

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

    def _newton(self, values: Values, target: float, most: int = 12) -> Found | None:
        problem = self._game.conduct.problem(values, self._band, self._run)
        x = problem.start
        if not np.isfinite(problem.values(x)).all():
            return None
        scaled = Scaled(problem, x)
        kept, self._run.target = self._run.target, target
        try:
            z = iterate(scaled, self._run, LinearSolver(), max_iterations=most).point
        except NotSolved:
            return None
        finally:
            self._run.target = kept
        gap = scaled.gap(z, scaled.values(z))
        solved = gap <= max(30 * target, self._run.solver.tolerance)
        return Found(problem, scaled.natural(z), gap, "newton") if solved else None

    def _mix(
        self,
        values: Values,
        survey: Survey,
        on: Array,
        weights: Array,
        stiffness: Array,
        target: float,
    ) -> tuple[Found, Array] | None:
        """The solution on the kinks `on` and its weights."""
        worst, enough = np.inf, max(target, self._run.target)
        for _ in range(_MOST_MIXES):
            shape = self._game.mixed(survey, on, weights, stiffness)
            if (found := self._newton({**values, **shape}, target)) is None:
                return None
            values = values_of(found)
            gaps = np.where(on, self._game.gaps(values), 0.0)
            before, worst = worst, float(np.abs(gaps / survey.scales).max())
            weights = weights + stiffness * gaps
            if (left := on & (np.abs(weights - 0.5) > 0.5 + 1e-7)).any():
                on, worst = on & ~left, np.inf
            elif worst <= enough or self._run.solver.tolerance / 10 >= worst > before / 2:
                if self._jumps(found, self._game.mixed(survey, on, weights)):
                    return None
                smooth = Found(found.problem, found.x, max(found.residual, worst), found.solver)
                return smooth, np.where(on, weights, np.nan)
            elif worst > before / 100:
                stiffness = 10 * stiffness
        return None

    def _jumps(self, found: Found, slack: Values) -> bool:
        """Whether the point is stationary only thanks to the stiffness, as it is at a jump."""
        if not any(each.is_step for each in self._game.kinks):
            return False
        problem = self._game.conduct.problem({**values_of(found), **slack}, self._band, self._run)
        assert isinstance(found.problem, NashProblem)
        change = problem.marginals(problem.start) - found.problem.marginals(found.x)
        places = problem.control_unknowns
        scales = np.append(found.problem.scales(found.x), 0.0)[places]
        return not (np.abs(change) <= 1e-8 * scales)[places >= 0].all()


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
