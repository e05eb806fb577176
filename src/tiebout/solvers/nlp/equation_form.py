"""A complementarity problem as a program of equations alone, for any NLP solver."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tiebout.solvers.linear.direct import SMALL
from tiebout.solvers.linear.jacobian import ChainJacobian, Jacobian
from tiebout.solvers.linear.lifted import Lifted
from tiebout.solvers.nlp.program import Program, dense_structure
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

KERNEL_THRESHOLD = 2e-4  # of a sum: lesser entries would fill IPOPT's factors and gain little
# A coarser kernel makes steps cheaper, and is given up when they gain too little.
_THRESHOLDS = (10 * KERNEL_THRESHOLD, KERNEL_THRESHOLD)
_PATIENCE = 6  # steps within which the residual must fall tenfold
_NEAR = 3e-3  # further from the solution, slow progress is not the kernel's doing
_EXACT_ENTRIES = 3e5  # kernels up to this size go to the solver whole
_FILL = 0.3  # above this density in lifted form, the multiplied-out Jacobian is cheaper
_OPTIONS = {
    "tol": 1e-14,
    "acceptable_iter": 0,
    "max_iter": 150,
    "nlp_scaling_method": "none",
    "constr_mult_init_max": 0.0,
    "mumps_pivtol": 1e-8,
}
# With a cut kernel the Jacobian is rough anyway, so care in solving with it is wasted.
_ROUGH_OPTIONS = {
    "fast_step_computation": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 2,
    "mumps_scaling": 0,
}


class _Equations:
    """Fischer-Burmeister equations, with the conditions evaluated inside the bounds.

    A large problem gets one extra unknown for each sum, which keeps its Jacobian sparse. Sums are
    always recomputed from the true unknowns, so their equations hold by construction.
    """

    def __init__(self, scaled: Scaled, target: float, start: Array, threshold: float) -> None:
        self.scaled, self._target = scaled, target
        self.n = self.size = len(scaled.start)
        self.best, self._best_gap = start, np.inf
        self._gaps: list[float] = []  # the best so far, at each step
        self._threshold = 0.0
        self.lifted: Lifted | None = None
        jacobian = scaled.jacobian(start)
        if isinstance(jacobian, ChainJacobian) and self.n > SMALL // 2:
            kernels = sum(link.matrix.size for link in jacobian.linear.links if link.is_kernel)
            if jacobian.linear.entries < _FILL * self.n**2 or self.n > 2 * SMALL:
                self._threshold = threshold if kernels > _EXACT_ENTRIES else 0.0
                self.lifted = Lifted(jacobian, self._threshold, lump=True)
                self.size = self.lifted.size

    def values(self, unknowns: Array) -> Array:
        z = unknowns[: self.n]
        inside = self.scaled.project(z)
        f = self.scaled.values(inside)
        if (gap := self.scaled.gap(inside, f)) < self._best_gap:
            self.best, self._best_gap = inside, gap
        return np.concatenate([self.scaled.fischer(z, f)[0], np.zeros(self.size - self.n)])

    def jacobian(self, unknowns: Array) -> Array:
        z = unknowns[: self.n]
        inside = self.scaled.project(z)
        _, slope_z, slope_f = self.scaled.fischer(z, self.scaled.values(inside))
        matrix: Jacobian = self.scaled.jacobian(inside).scaled(slope_f, inside == z, slope_z)
        if self.lifted is not None and isinstance(matrix, ChainJacobian):
            entries = self.lifted.data(matrix)
        else:
            entries = matrix.dense().ravel()
        return np.nan_to_num(entries, posinf=1e8, neginf=-1e8)

    @property
    def is_solved(self) -> bool:
        return self._best_gap <= self._target

    @property
    def is_coarse(self) -> bool:
        return self._threshold > _THRESHOLDS[-1]

    def _finished(self) -> bool:
        gaps = self._gaps
        gaps.append(self._best_gap)
        earlier = gaps[-1 - _PATIENCE] if len(gaps) > _PATIENCE else np.inf
        is_slow = earlier < _NEAR and gaps[-1] > 0.1 * earlier
        # Where each evaluation solves an economy, wandering costs seconds.
        is_lost = gaps[-1] > 0.9 * earlier and not self.scaled.problem.is_explicit
        return self.is_solved or is_lost or (self.is_coarse and is_slow)

    def program(self) -> Program:
        scaled, size, lifted = self.scaled, self.size, self.lifted
        confined = scaled.problem.is_equation
        free = np.full(size - self.n, np.inf)
        zeros, diagonal = np.zeros(size), np.arange(size)
        return Program(
            start=np.append(self.best, zeros[self.n :]),
            bounds=(
                np.append(np.where(confined, scaled.floor, -np.inf), -free),
                np.append(np.where(confined, scaled.ceiling, np.inf), free),
            ),
            constraint_bounds=(zeros, zeros),
            objective=lambda z: 0.0,
            gradient=lambda z: zeros,
            constraints=self.values,
            jacobian=self.jacobian,
            jacobian_structure=(lifted.rows, lifted.columns)
            if lifted
            else dense_structure(size, size),
            # With as many equations as unknowns, the step does not depend on the Hessian.
            hessian=lambda z, weight, multipliers: zeros,
            hessian_structure=(diagonal, diagonal),
            ipopt_options=_OPTIONS | (_ROUGH_OPTIONS if self._threshold else {}),
            finished=self._finished,
        )


def solve_with(
    minimize: Callable[[Program, Run, str], Attempt],
) -> Callable[[Scaled, Run, str], Attempt]:
    def solve(scaled: Scaled, run: Run, name: str) -> Attempt:
        start = scaled.start
        for threshold in _THRESHOLDS:
            equations = _Equations(scaled, run.target, start, threshold)
            ended = minimize(equations.program(), run, name)
            start = equations.best
            if equations.is_solved or not equations.is_coarse:
                break
        message = "stalled" if ended.stop == "asked" else ended.message
        message = "converged" if equations.is_solved else message
        return Attempt(equations.best, message, stop=ended.stop, converged=equations.is_solved)

    return solve
