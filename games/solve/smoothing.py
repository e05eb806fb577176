"""The first-order conditions of a game with kinks: smooth them, sharpen them, then finish exactly.

The smoothed game is solved at shrinking widths (Chen and Harker, 1993). A gap that shrinks with the
width marks a kink on which the solution sits. For those, the method of multipliers (Bertsekas,
1982) finds the mix of the two pieces' slopes at which the gap is zero. All other kinks are exact.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.expressions import Symbol
from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.kinks.corners import Settled
from tiebout.games.kinks.smoothed import Survey
from tiebout.games.solve.finish import KinkSolver, values_of
from tiebout.solvers.driver import Found
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.methods.newton import iterate
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

WIDEST = 0.02  # widths are shares of each gap's scale
_FINISH_BELOW = 1e-2  # from this width down, the gaps show which kinks hold the solution
_NARROWEST = 1e-6  # for an exact finish
_SHARPEST = 1e-12  # below which a width is lost in floating-point error
_MOST_MIXES = 12  # each gains two digits, or stiffens the penalty tenfold

# Solves a smooth game from an equilibrium of its economy.
SmoothSolver = Callable[[BandedGame, Values], Found]


@dataclass(frozen=True)
class _Stage:
    width: float
    values: dict[Symbol, Array]
    gaps: Array

    def weights(self, survey: Survey) -> Array:
        """The slope of each smoothed max(0, gap)."""
        with np.errstate(all="ignore"):
            return (1 + self.gaps / np.hypot(self.gaps, 2 * self.width * survey.scales)) / 2


class KinkPath(KinkSolver):
    def directly(self, values: Values) -> Found | None:
        """A solution away from every kink, if full Newton steps reach one."""
        found, has_converged = self._full_steps(values)
        return self._clear_of_kinks(found) if has_converged else None

    def solve(self, values: Values, widest: float, starter: SmoothSolver | None = None) -> Settled:
        """From an equilibrium of the true economy. `starter` solves the first smoothed game."""
        survey = self._game.survey(values)
        first = self._begin({**values, **self._game.smoothed(survey, widest)}, starter, widest)
        stages, ratio = [self._stage(first, widest)], 0.3
        # Without jumps, the smoothed solutions themselves converge, so the path may go further.
        narrowest = _NARROWEST if any(each.is_step for each in self._game.kinks) else _SHARPEST
        while (last := stages[-1]).width >= narrowest:
            width = ratio * last.width
            start = self._predict(stages, width) | self._game.smoothed(survey, width)
            found = self._newton(start, max(1e-3 * width, 1e-13), most=30)
            if found is None:
                break
            stages, ratio = [last, self._stage(found, width)], 0.1  # now it can be predicted
            if width < _NARROWEST:
                end = self._limit(found, stages, survey) if narrowest < _NARROWEST else None
            else:
                end = self._finish(stages, survey) if width < _FINISH_BELOW else None
            if end:
                how = f"kinks smoothed, down to a width of {width:.0e}"
                return self._settled(end, first.solver, how)
        self._run.path.append(f"smoothed kinks: no exact finish at a width of {last.width:.0e}")
        raise NotSolved("The game was solved with its kinks smoothed, but not as they grew sharp.")

    def _begin(self, start: Values, starter: SmoothSolver | None, width: float) -> Found:
        """The solution of the first smoothed game."""
        if starter:
            return starter(replace(self._banded, conduct=self._game.conduct), start)
        if found := self._newton(start, 1e-3 * width):
            return found
        raise NotSolved("The game was not solved, even with its kinks smoothed.")

    def _stage(self, found: Found, width: float) -> _Stage:
        values = values_of(found)
        return _Stage(width, values, self._game.gaps(values))

    def _predict(self, stages: list[_Stage], width: float) -> dict[Symbol, Array]:
        """Rates and variables at another width, on the line through the last two solutions."""
        first, last = stages[0], stages[-1]
        values, rules = dict(last.values), self._conduct.rules
        if first is last:
            return values
        share = (width - last.width) / (last.width - first.width)
        unknowns = [each.variable.symbol for each in rules.model.conditions]
        for symbol in {*unknowns, *rules.controls.symbols, *rules.prices}:
            a, b = first.values[symbol], last.values[symbol]
            positive = symbol in rules.model.positive
            values[symbol] = np.asarray(b * (b / a) ** share if positive else b + share * (b - a))
        rates = rules.controls.pack(values)
        return values | rules.controls.unpack(np.fmin(np.fmax(rates, self._band[0]), self._band[1]))

    def _finish(self, stages: list[_Stage], survey: Survey) -> tuple[Found, Array] | None:
        """The exact solution and its weights, if the last two widths show which kinks it is on."""
        first, last = stages
        widths = last.width * survey.scales
        with np.errstate(all="ignore"):
            limits = last.gaps - last.width * (last.gaps - first.gaps) / (last.width - first.width)
            on = survey.counts & (np.abs(limits) <= np.maximum(widths, 0.3 * np.abs(last.gaps)))
        weights = last.weights(survey)
        # A weight near 0 or 1 has little room. Pushed far beyond it, the economy need not clear.
        room = np.nan_to_num(4 * weights * (1 - weights)).clip(0.03)
        values = self._predict(stages, 0.0)
        return self._mix(values, survey, on, weights, room / widths, self._run.target / 10)

    def _limit(
        self, found: Found, stages: list[_Stage], survey: Survey
    ) -> tuple[Found, Array] | None:
        """Where kinks are too nearly tied to tell apart: a smoothed solution that stays put."""
        first, last = (self._conduct.rules.controls.pack(each.values) for each in stages)
        moved = np.abs(last - first).max() / max(np.abs(last).max(), 1e-300)
        if not (residual := max(found.residual, moved)) <= self._run.solver.tolerance:
            return None
        on = survey.counts & (np.abs(stages[1].gaps) <= 1e-7 * survey.scales)
        smooth = Found(found.problem, found.x, float(residual), found.solver)
        return smooth, np.where(on, stages[1].weights(survey), np.nan)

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
