"""Follows an equilibrium as its other inputs move: the inner solve of games and planners."""

from __future__ import annotations

import copy

import numpy as np

from tiebout.solvers.linear.direct import SMALL
from tiebout.solvers.linear.factors import Singular, Solve, factor_dense
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.methods.broyden import solve_from
from tiebout.solvers.methods.continuation import follow, predict
from tiebout.solvers.methods.newton import iterate
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.scaled import Scaled
from tiebout.solvers.sensitivity.response import Response
from tiebout.types import Array

_TARGET = 1e-12  # derivatives are taken here, so it is far inside the outer tolerance
_ACCEPTED = 1e-10  # where rounding keeps that target out of reach
_SMALLEST_STEP = 1 / 16  # of a move; the caller can choose a shorter one more cheaply
_TRUSTED = 0.3  # the longest first-order step, in sizes
_MEMORY = 3  # solutions from which the next one is extrapolated


class Tracker:
    """`problem` always starts at the last solution found."""

    def __init__(self, problem: ModelProblem, run: Run, linear: LinearSolver | None = None) -> None:
        self.problem, self._outer = problem, run
        self._linear = linear or LinearSolver()
        self._anchor: tuple[Scaled, Solve] | None = None
        self._trail: tuple[ModelProblem, ...] = ()  # earlier solutions, the latest first

    def fork(self) -> Tracker:
        other = Tracker(self.problem, self._outer, self._linear)
        other._anchor = self._anchor
        return other

    @property
    def outputs(self) -> Array:
        return self.problem.point(self.problem.start).outputs

    def response(self) -> Response:
        scales = None if self._anchor is None else 1 / self._anchor[0].weights
        return Response(self.problem, self.problem.start, self._linear, self._outer.factors, scales)

    def move(self, columns: Array, values: Array, tangent: Array | None = None) -> bool:
        """Re-solve at new values of some inputs. On failure, stay and return False.

        `tangent` is the move of all inputs to first order, if the caller knows it.
        """
        first, origin = self.problem, self.problem.inputs[columns]

        def solve_at(share: float, last: ModelProblem) -> ModelProblem | None:
            self._outer.check_time()
            inputs = last.inputs.copy()
            inputs[columns] = values if share == 1 else origin + share * (values - origin)
            if tangent is not None and last is first:
                inputs[last.columns] = _ahead(last, share * tangent[last.columns])
            if solved := self._solve(last.moved(inputs), last):
                self._trail = (last, *self._trail)[:_MEMORY]
            return solved

        walked = follow(solve_at, self.problem, 1.0, _SMALLEST_STEP)
        if walked.share == 1:
            self.problem = walked.last
        return walked.share == 1

    def _predict(self, scaled: Scaled, problem: ModelProblem, last: ModelProblem) -> Array:
        """The next solution, by a polynomial through those that lie on the line of this move.

        With no earlier one on that line, it is the problem's own start.
        """
        given = np.ones(len(last.inputs), dtype=bool)
        given[last.columns] = False
        move = (problem.inputs - last.inputs)[given]
        places, points = [0.0], [last.start]
        for earlier in self._trail if move.any() else ():
            offset = (earlier.inputs - last.inputs)[given]
            place = offset @ move / (move @ move)
            on_line = np.abs(offset - place * move).max() <= 1e-9 * np.abs(move).max()
            if not (on_line and place < places[-1] - 0.2):
                break
            places.append(place)
            points.append(earlier.start)
        if len(places) == 1:
            return scaled.inverse(problem.start)
        return predict(places, [scaled.inverse(each) for each in points], 1.0)

    def _chord(self, problem: ModelProblem, last: ModelProblem) -> ModelProblem | None:
        """Broyden's method from a Jacobian that is kept, for small systems of equations."""
        if len(problem.start) > SMALL or problem.is_confined:
            return None
        try:
            if self._anchor is None:
                scaled = Scaled(last, last.start)
                self._anchor = scaled, factor_dense(scaled.jacobian(scaled.start).dense())
        except Singular:
            return None
        scaled, solve = copy.copy(self._anchor[0]), self._anchor[1]
        scaled.problem = problem
        z = solve_from(scaled.values, self._predict(scaled, problem, last), solve, _TARGET)
        return None if z is None else problem.moved(problem.point(scaled.natural(z)).inputs)

    def _solve(self, problem: ModelProblem, last: ModelProblem) -> ModelProblem | None:
        x = problem.start
        if not len(x):
            return problem
        if quick := self._chord(problem, last):
            return quick
        for _ in range(3):
            if not np.isfinite(problem.values(x)).all():
                return None
            scaled = Scaled(problem, x)
            attempt = iterate(scaled, _inner_run(), self._linear, max_iterations=25)
            x = scaled.natural(attempt.point)
            near = np.abs(attempt.point).max(initial=0.0) < 0.3  # so the scales still apply
            if (near and attempt.converged) or problem.gaps(x).max() <= _ACCEPTED:
                self._anchor = None
                return problem.moved(problem.point(x).inputs)
            if not attempt.converged:
                return None
        return None


def _inner_run() -> Run:
    run = Run("newton")
    run.target = _TARGET
    return run


def _ahead(problem: ModelProblem, step: Array) -> Array:
    """The unknowns after a first-order step, unless it is too long to be trusted."""
    x = problem.start
    if not (np.abs(step) <= _TRUSTED * problem.sizes(x)).all():
        return x
    return np.asarray((x + step).clip(problem.lower, problem.upper))
