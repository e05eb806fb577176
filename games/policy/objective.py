"""The economy as one decision maker sees it: outputs as functions of the rates that can move."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tiebout import memory
from tiebout.algebra.pattern import Values
from tiebout.errors import InputError, NotSolved
from tiebout.games.conduct.general import GeneralConduct, ReducedProblem
from tiebout.games.controls import Limits
from tiebout.games.policy.program import DesignProblem
from tiebout.progress import Pulse
from tiebout.solvers.driver import Found
from tiebout.solvers.nlp.newton_cg import Ascent, Maximisation
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.reduced import Reduced
from tiebout.types import Array

_COSTLY = 2e7  # operations in a dense Hessian, beyond which only its products are taken


class Summit(ReducedProblem):
    """First-order conditions that are judged by a finished `ascent`, with no dense Hessian."""

    ascent: Ascent

    def sizes(self, x: Array) -> Array:
        return np.asarray(np.maximum(np.abs(x), self.typical))

    def scales(self, x: Array) -> Array:
        return np.append(self.ascent.scales, self.ascent.slack_scales)

    def known_top(self) -> bool:
        return self.ascent.is_top

    def known_curvature(self) -> float:
        return self._curvature

    @cached_property
    def _curvature(self) -> float:
        return self.ascent.largest_curvature()

    def release(self) -> None:
        super().release()
        self.ascent.run = Run()


class Economy(DesignProblem):
    """It `is_large` if a dense Hessian would be costly, unless one is asked for with `dense`."""

    def __init__(
        self,
        conduct: GeneralConduct,
        values: Values,
        band: Limits,
        run: Run,
        dense: bool = False,
    ) -> None:
        self._conduct, self._band = conduct, band
        self.problem = problem = ReducedProblem(conduct, values, band, run)
        self.constraints, self._n = conduct.rules.constraints, len(problem.movable)
        self.lower, self.upper = problem.lower[: self._n], problem.upper[: self._n]
        self.start = problem.start[: self._n]
        self.sizes = np.maximum(np.abs(self.start), problem.typical[: self._n])
        self._rows = np.append(
            problem.system.rows_of(conduct.rules.payoff), problem.constraint_rows
        )
        self._columns = problem.columns[: self._n]
        self._unpriced = np.zeros(len(problem.constraint_rows))
        self._derivatives: tuple[Array, Array] | None = None
        self._points, self._pulse = 0, Pulse()
        if not self._n:
            raise InputError("Every rate is frozen, so there is nothing to choose. Widen a band.")
        if not np.isfinite(self.outputs(self.start)).all():
            raise NotSolved("The objective has no value at the starting rates. Start elsewhere.")
        inner = problem.tracker.problem
        entries = inner.point(inner.start).linearization.entries
        self.is_large = not dense and self._n * max(entries, 200 * problem.work) > _COSTLY
        self.has_hessian = not self.is_large

    def _require_hessian(self) -> None:
        memory.require(
            3 * self.problem.system.n_inputs * self._n,
            f"A dense Hessian in {self._n:,} rates",
            "Use the solver newton, which needs none.",
        )

    @property
    def hessian_fits(self) -> bool:
        try:
            self._require_hessian()
        except InputError:
            return False
        return True

    def _at(self, x: Array) -> Reduced | None:
        slopes = self.problem.slopes(np.append(x, self._unpriced))
        return None if slopes is None else Reduced(slopes.actual, self._rows, self._columns)

    def _slack_scales(self, at: Reduced) -> Array:
        return np.asarray(self.problem.tracker.problem.output_scales(at.point)[self._rows[1:]])

    def outputs(self, x: Array) -> Array:
        at = self._at(x)
        return np.full(len(self._rows), np.nan) if at is None else at.outputs

    def derivatives(self, x: Array) -> Array:
        if (at := self._at(x)) is None:
            return np.full((len(self._rows), self._n), np.nan)
        if self._derivatives is None or not np.array_equal(self._derivatives[0], x):
            self._points += 1
            self._pulse.beat(f"tried {self._points:,} choices of {self._n:,} rates")
            self._derivatives = x.copy(), at.jacobian()
        return self._derivatives[1]

    def hessian(self, x: Array, weights: Array) -> Array:
        self._require_hessian()
        at = self._at(x)
        return np.full((self._n, self._n), np.nan) if at is None else at.hessian(weights)

    def ascent(self, x: Array, run: Run, diagonal: Array | None = None) -> Ascent:
        """A climb from `x`, which holds the rates and may go on with the constraints' prices."""
        problem, n = self.problem, self._n
        maximisation = Maximisation(
            at=self._at,
            slack_scales=self._slack_scales,
            lower=self.lower,
            upper=self.upper,
            typical=problem.typical[:n],
            is_equation=np.isinf(problem.lower[n:]),
        )
        return Ascent(maximisation, x[:n], x[n:] if len(x) > n else self._unpriced, run, diagonal)

    def judged(self, ascent: Ascent, run: Run) -> Found:
        """The end of a climb, once the conditions of a game with one player confirm it."""
        x = np.append(ascent.x, ascent.model.prices)
        summit = Summit(self._conduct, self.problem.all_values(x), self._band, run)
        summit.ascent = ascent
        residual = float(summit.gaps(x).max())
        if not residual <= run.solver.tolerance:
            raise NotSolved(f"No optimum was found: its conditions are off by {residual:.1e}.")
        if broken := summit.broken_checks(x):
            raise NotSolved(
                f"The conditions were solved, but the point is no answer. {' '.join(broken)}"
            )
        return Found(summit, x, residual, "newton")
