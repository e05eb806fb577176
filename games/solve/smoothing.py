"""The first-order conditions of a game with kinks: smooth them, sharpen them, then finish exactly.

The smoothed game is solved at shrinking widths (Chen and Harker, 1993). A gap that shrinks with the
width marks a kink on which the solution sits, and the finish is on those.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.expressions import Symbol
from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.kinks.corners import Settled
from tiebout.games.kinks.smoothed import Survey
from tiebout.games.solve.brackets import full_step
from tiebout.games.solve.finish import KinkSolver, values_of
from tiebout.solvers.driver import Found
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.types import Array

WIDEST = 0.02  # widths are shares of each gap's scale
_FINISH_BELOW = 1e-2  # from this width down, the gaps show which kinks hold the solution
_NARROWEST = 1e-6  # for an exact finish
_SHARPEST = 1e-12  # below which a width is lost in floating-point error
_MOST_SETBACKS = 2  # failed narrowings, after which the path has turned back
_MOST_FULL_STEPS = 12  # Newton's method needs fewer on a smooth piece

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
        """Full Newton steps on the true game, for as long as they behave as on a smooth one."""
        problem = self._conduct.problem(values, self._band, self._run)
        x, linear, last = problem.start, LinearSolver(), np.inf
        setbacks = 0 if problem.is_searchable else 2  # smoothing a large game costs far more
        for _ in range(_MOST_FULL_STEPS):
            gap = float(problem.gaps(x).max(initial=0.0))
            if self._has_converged(gap, last):
                return self._clear_of_kinks(Found(problem, x, gap, "newton"))
            setbacks -= not gap < 0.7 * last
            if setbacks < 0 or not np.isfinite(gap):
                break
            self._run.count()
            if (ahead := full_step(problem, x, linear)) is None:
                break
            x, last = ahead, gap
        return None

    def solve(self, values: Values, widest: float, starter: SmoothSolver | None = None) -> Settled:
        """From an equilibrium of the true economy. `starter` solves the first smoothed game."""
        survey = self._game.survey(values)
        stages, solver = self._begin(values, survey, starter, widest)
        ratio, setbacks = 0.3, 0
        # Without jumps, the smoothed solutions themselves converge, so the path may go further.
        narrowest = _NARROWEST if any(each.is_step for each in self._game.kinks) else _SHARPEST
        while (last := stages[-1]).width >= narrowest and setbacks <= _MOST_SETBACKS:
            width = ratio * last.width
            start = self._predict(stages, width) | self._game.smoothed(survey, width)
            found = self._newton(start, max(1e-3 * width, 1e-13), most=30)
            if found is None:
                if ratio > 0.5:
                    break
                ratio, setbacks = float(np.sqrt(ratio)), setbacks + 1
                continue
            stages, ratio = [last, self._stage(found, width)], max(ratio**2, 0.1)
            if width < _NARROWEST:
                end = self._limit(found, stages, survey) if narrowest < _NARROWEST else None
            else:
                end = self._finish(stages, survey) if width < _FINISH_BELOW else None
            if end:
                values = self._on_bounds(values_of(end[0]), last.values)
                how = f"kinks smoothed, down to a width of {width:.0e}"
                return self._settled(end, values, solver, how)
        self._run.path.append(f"smoothed kinks: no exact finish at a width of {last.width:.0e}")
        raise NotSolved("The game was solved with its kinks smoothed, but not as they grew sharp.")

    def _on_bounds(self, values: dict[Symbol, Array], smoothed: Values) -> Values:
        """Variables that end a rounding error away from a bound are put on it."""
        for symbol in {pair.condition.variable.symbol for pair in self._game.smoothing.pairs}:
            for bound in self._conduct.rules.model.bounds_of(symbol):
                near = np.abs(values[symbol] - bound) < 1e-6 * np.abs(smoothed[symbol] - bound)
                values[symbol] = np.where(near, bound, values[symbol])
        return values

    def _begin(
        self, values: Values, survey: Survey, starter: SmoothSolver | None, widest: float
    ) -> tuple[list[_Stage], str]:
        """The first smoothed game. A wide smoothing may leave the economy's domain, so try two."""
        failure = NotSolved("The game was not solved, even with its kinks smoothed.")
        smoothed = replace(self._banded, conduct=self._game.conduct)
        for width in (widest, widest / 10):
            start = {**values, **self._game.smoothed(survey, width)}
            try:
                found = starter(smoothed, start) if starter else self._newton(start, 1e-3 * width)
            except NotSolved as error:
                found, failure = None, error
            if found:
                self._weights = 1 / found.problem.scales(found.x)
                return [self._stage(found, width)], found.solver
        raise failure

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
        (first, last), controls = stages, self._conduct.rules.controls
        widths = last.width * survey.scales
        with np.errstate(all="ignore"):
            limits = last.gaps - last.width * (last.gaps - first.gaps) / (last.width - first.width)
            on = survey.counts & (np.abs(limits) <= np.maximum(widths, 0.3 * np.abs(last.gaps)))
        weights = last.weights(survey)
        # A weight near 0 or 1 has little room. Pushed far beyond it, the economy need not clear.
        room = np.nan_to_num(4 * weights * (1 - weights)).clip(0.03)
        values = self._predict(stages, 0.0)
        expected = controls.pack(values)
        reach = 2 * np.abs(controls.pack(first.values) - expected) + 10 * last.width * np.fmax(
            np.abs(expected), np.nanmax(np.abs(controls.pack(first.values)))
        )
        return self._mix(values, survey, on, weights, room / widths, self._run.target / 10, reach)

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
