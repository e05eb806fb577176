"""The proximal point method (Rockafellar, 1976; Billups and Ferris, 1997).

Each condition gains a pull towards the last point, and Newton's method solves that easier problem.
A strong pull makes it monotone, so the points follow a tâtonnement, in which an unknown falls while
its condition is positive. The pull is weakened after each success. Unlike a homotopy, this lets
many unknowns choose among their roots at once.
"""

from __future__ import annotations

import numpy as np

from tiebout.solvers.linear.jacobian import Jacobian
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.methods import newton
from tiebout.solvers.methods.active_set import Finisher
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled
from tiebout.solvers.structure import own_signs
from tiebout.types import Array

_NEWTON_STEPS = 8  # for one pull
_STRONGEST = 1e6  # a pull toward the last point under which nothing moves any more


class _Pulled(Scaled):
    """The conditions, averaged with the distance from a centre."""

    def pull_towards(self, centre: Array, pull: Array) -> None:
        self.start, self._kept = centre, 1 / (1 + np.abs(pull))
        self._pull = pull * self._kept

    def values(self, z: Array) -> Array:
        return np.asarray(self._kept * super().values(z) + self._pull * (z - self.start))

    def jacobian(self, z: Array) -> Jacobian:
        return super().jacobian(z).scaled(left=self._kept, diagonal=self._pull)


def solve(scaled: Scaled, run: Run, name: str = "newton") -> Attempt:
    options, finisher = newton.options_of(run, name), Finisher(scaled, run.target)
    z, strength, signs = scaled.start, 1.0, own_signs(scaled)
    pulled = _Pulled(scaled.problem, scaled.origin)
    for _ in range(int(2 * options["max_iterations"])):
        pulled.pull_towards(z, strength * signs)
        before = run.iterations
        step = newton.iterate(pulled, run, LinearSolver(), _NEWTON_STEPS, options["max_log_step"])
        if step.converged:
            finisher.offer(z := step.point)
            strength /= 2 if run.iterations - before <= 4 else 1.2
        else:
            strength *= 2.5
        if finisher.done or strength > _STRONGEST:
            return finisher.result("stalled")
        if np.abs(z).max() > 1e9:
            return finisher.result("ran off without bound")
    return finisher.result("reached its iteration limit", "iterations")
