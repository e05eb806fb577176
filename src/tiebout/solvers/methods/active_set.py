"""The last steps of an interior method, taken on the active set so that zeros are zeros.

Near a solution it is plain which unknowns a bound holds. They are put on it, and the other
conditions are solved by the shortest Gauss-Newton steps, which exist even where solutions are not
unique (Mehrotra and Ye, 1993).
"""

from __future__ import annotations

import numpy as np

from tiebout.errors import Stop
from tiebout.solvers.linear.direct import least_squares
from tiebout.solvers.linear.factors import Singular
from tiebout.solvers.linear.jacobian import ChainJacobian, Jacobian
from tiebout.solvers.problem import Problem
from tiebout.solvers.run import Attempt
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

NEAR = 1e-5  # the residual from which a point is finished, and not solved afresh
_STALLED = 1e-3  # and from which a stalled method's point is still worth finishing
_STEPS = 8  # of Newton's method, which needs fewer once the active set is right


def finish(problem: Problem, x: Array, target: float) -> tuple[Array, float]:
    """The best point reached from `x` with its active bounds met exactly, and its residual."""
    best, least, last = x, np.inf, np.inf
    for _ in range(_STEPS):
        near = Scaled(problem, x)
        f = near.values(near.start)
        # An activity that is too small to matter to any condition counts as idle, in any units.
        pressure = f / _influence(near.jacobian(near.start)).clip(1e-12, 1)
        held = near.min_map(near.start, pressure)[1] == 1
        z = np.where(held, np.where(pressure >= -near.lower, near.lower, near.upper), 0.0)
        gap = float(problem.gaps(near.natural(z)).max())
        if gap < least:
            best, least = near.natural(z), gap
        if not target < gap < 0.9 * last:
            break
        try:
            block = near.jacobian(z).scaled(~held, ~held, held)
            step = least_squares(block, -near.values(z) * ~held, 1e-16)
        except Singular:
            break
        x, last = near.natural(near.project(z + step * ~held)), gap
        if not np.isfinite(problem.values(x)).all():
            break
    return best, least


def _influence(jacobian: Jacobian) -> Array:
    """The length of each column, estimated from a few random products."""
    probes = np.random.default_rng(0).standard_normal((4, jacobian.size))
    with np.errstate(all="ignore"):
        if isinstance(jacobian, ChainJacobian):
            products = np.array([jacobian.apply(probe, transposed=True) for probe in probes])
        else:
            products = probes @ jacobian.dense()
    return np.nan_to_num(np.abs(products).max(0), nan=1.0)


class Finisher:
    """Watches a method's iterates, keeps the best, and tries to finish the promising ones."""

    def __init__(self, scaled: Scaled, target: float) -> None:
        self._scaled, self._target = scaled, target
        self._best, self.gap = scaled.start, np.inf
        self._tried = 10 * NEAR
        self.done = False

    def offer(self, z: Array) -> None:
        scaled = self._scaled
        x = scaled.natural(z)
        gap = float(scaled.problem.gaps(x).max())
        if self.done or not gap < self.gap:
            return
        self._best, self.gap = z.copy(), gap
        if gap <= self._tried / 10:
            self._finish()

    def _finish(self) -> None:
        scaled, self._tried = self._scaled, self.gap
        x, gap = finish(scaled.problem, scaled.natural(self._best), self._target)
        # Rounding may stop it short of the target, which is far inside the tolerance.
        if gap <= 30 * self._target:
            self._best, self.gap, self.done = scaled.inverse(x), gap, True

    def result(self, message: str, stop: Stop = "failed") -> Attempt:
        # In ill-matched units, rounding stalls a method while its residual still looks large.
        if not self.done and stop != "iterations" and self._best.any() and self.gap <= _STALLED:
            self._finish()
        return Attempt(self._best, "converged" if self.done else message, None, stop, self.done)
