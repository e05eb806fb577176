"""A complementarity problem as the program of closing its gap, for any NLP solver.

    minimise  Σ (x − lower) u + (upper − x) v
    subject to  F(x) = u − v,  lower ≤ x ≤ upper,  u, v ≥ 0

The solver sees every bound, and its matrices are regular even where a flow is absent from its own
condition. On a problem that is not monotone it can stop at a positive gap.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.solvers.linear.lifted import Lifted
from tiebout.solvers.methods.active_set import Finisher
from tiebout.solvers.nlp.curvature import Curvature
from tiebout.solvers.nlp.equation_form import KERNEL_THRESHOLD
from tiebout.solvers.nlp.program import Program, dense_structure
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Pushes, Scaled
from tiebout.types import Array

_EXACT_ENTRIES = 4e6  # kernels up to this size go to the solver whole
_PATIENCE = 60  # iterations without progress
# Multipliers this far above the gap's slope mean a jam against the bounds, where factors fill in.
_JAMMED = 1e8
OPTIONS = {
    "tol": 1e-16,
    "acceptable_iter": 0,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    "mu_min": 1e-20,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "adaptive_mu_globalization": "kkt-error",
    "bound_push": 1.0,
    "bound_frac": 0.5,
}


class _Pairs:
    """The unknowns are z, one for each sum, and a push against each finite bound.

    As in the equation form, sums are recomputed from z, so their equations hold by construction.
    """

    def __init__(self, scaled: Scaled) -> None:
        self._scaled, self.n = scaled, len(scaled.start)
        self._lifted: Lifted | None = None
        self._curvature: Curvature | None = None
        self.size, structure = self.n, (np.empty(0, int), np.empty(0, int))
        curved = np.arange(self.n), np.arange(self.n)
        jacobian = scaled.jacobian(scaled.start)
        if isinstance(jacobian, ChainJacobian) and isinstance(scaled.problem, ModelProblem):
            cut = KERNEL_THRESHOLD if jacobian.linear.entries > _EXACT_ENTRIES else 0.0
            self._lifted = lifted = Lifted(jacobian, cut, lump=True)
            self._curvature = curvature = Curvature(scaled.problem.function)
            self.size, structure = lifted.size, (lifted.rows, lifted.columns)
            one, other = lifted.place[curvature.rows], lifted.place[curvature.columns]
            self._moving = (one >= 0) & (other >= 0)
            self._between = one[self._moving], other[self._moving]
            curved = (
                np.append(curved[0], np.maximum(*self._between)),
                np.append(curved[1], np.minimum(*self._between)),
            )
        else:
            structure = dense_structure(self.n, self.n)
        self._curved = len(curved[0])

        self._sides = Pushes(scaled)
        self._owner = owner = self._sides.owner
        pushes = self.size + np.arange(len(owner))
        self.jacobian_structure = np.append(structure[0], owner), np.append(structure[1], pushes)
        self.hessian_structure = np.append(curved[0], pushes), np.append(curved[1], owner)

    def extend(self, z: Array, sums: float, pushes: Array | float) -> Array:
        parts = z, np.full(self.size - self.n, sums), np.broadcast_to(pushes, len(self._owner))
        return np.concatenate(parts)

    def start(self) -> Array:
        z = self._scaled.start
        return self.extend(
            z, 0.0, np.maximum(self._sides.side * self._scaled.values(z)[self._owner], 1)
        )

    def inside(self, unknowns: Array) -> Array:
        return self._scaled.project(unknowns[: self.n])

    def gap(self, unknowns: Array) -> float:
        return float(self._sides.weight * self._sides.room(unknowns) @ unknowns[self.size :])

    def gradient(self, unknowns: Array) -> Array:
        sides = self._sides
        in_z = sides.net(sides.weight * unknowns[self.size :])
        return self.extend(in_z, 0.0, sides.weight * sides.room(unknowns))

    def balance(self, unknowns: Array) -> Array:
        pushed = self._sides.net(unknowns[self.size :])
        return np.append(
            self._scaled.values(self.inside(unknowns)) - pushed, np.zeros(self.size - self.n)
        )

    def jacobian(self, unknowns: Array) -> Array:
        matrix = self._scaled.jacobian(self.inside(unknowns))
        if self._lifted is not None and isinstance(matrix, ChainJacobian):
            entries = self._lifted.data(matrix)
        else:
            entries = matrix.dense().ravel()
        return np.append(np.nan_to_num(entries, posinf=1e8, neginf=-1e8), -self._sides.side)

    def hessian(self, unknowns: Array, weight: float, multipliers: Array) -> Array:
        curvature = self._conditions_curvature(self.inside(unknowns), multipliers[: self.n])
        return np.append(
            np.nan_to_num(curvature, posinf=0, neginf=0),
            weight * self._sides.weight * self._sides.side,
        )

    def _conditions_curvature(self, z: Array, multipliers: Array) -> Array:
        scaled, problem = self._scaled, self._scaled.problem
        if self._curvature is None or self._lifted is None:
            return np.zeros(self._curved)  # it is not known, but its multipliers end at zero
        assert isinstance(problem, ModelProblem)
        x, weights = scaled.natural(z), np.zeros(problem.system.n_outputs)
        weights[problem.rows] = multipliers * scaled.weights
        point, (one, other) = problem.point(x), self._between
        slopes = np.append(np.where(problem.positive, x, scaled.sizes), self._lifted.sum_sizes)
        with np.errstate(all="ignore"):
            entries = self._curvature.values(point, weights)[self._moving]
            of_logs = problem.positive * x * point.linearization.pull(weights)[problem.columns]
            return np.append(of_logs, entries * slopes[one] * slopes[other])


def program_of(scaled: Scaled, finisher: Finisher) -> Program:
    pairs = _Pairs(scaled)
    progress: list[float] = []
    is_jammed = False

    def jacobian(unknowns: Array) -> Array:  # it is asked for at each iterate, and not in between
        entries = pairs.jacobian(unknowns)
        finisher.offer(pairs.inside(unknowns))
        progress.append(abs(pairs.gap(unknowns)) + np.abs(pairs.balance(unknowns)).sum())
        return entries

    def hessian(unknowns: Array, weight: float, multipliers: Array) -> Array:
        nonlocal is_jammed
        pull = np.abs(pairs.gradient(unknowns)).max(initial=1.0)
        is_jammed = bool(np.abs(multipliers).max() > _JAMMED * pull)
        return pairs.hessian(unknowns, weight, multipliers)

    def finished() -> bool:
        lately, before = progress[-_PATIENCE:], progress[1:-_PATIENCE]
        return finisher.done or is_jammed or (bool(before) and min(lately) > 0.9 * min(before))

    zeros = np.zeros(pairs.size)
    return Program(
        start=pairs.start(),
        bounds=(
            pairs.extend(scaled.floor, -np.inf, 0.0),
            pairs.extend(scaled.ceiling, np.inf, np.inf),
        ),
        constraint_bounds=(zeros, zeros),
        objective=pairs.gap,
        gradient=pairs.gradient,
        constraints=pairs.balance,
        jacobian=jacobian,
        jacobian_structure=pairs.jacobian_structure,
        hessian=hessian,
        hessian_structure=pairs.hessian_structure,
        ipopt_options=dict(OPTIONS),
        finished=finished,
    )


def solve_with(
    minimize: Callable[[Program, Run, str], Attempt],
) -> Callable[[Scaled, Run, str], Attempt]:
    def solve(scaled: Scaled, run: Run, name: str) -> Attempt:
        finisher = Finisher(scaled, run.target)
        ended = minimize(program_of(scaled, finisher), run, name)
        finisher.offer(scaled.project(ended.point[: len(scaled.start)]))
        at_a_gap = ended.stop in ("solved", "asked")
        return finisher.result(
            "stopped at a positive gap" if at_a_gap else ended.message, ended.stop
        )

    return solve
