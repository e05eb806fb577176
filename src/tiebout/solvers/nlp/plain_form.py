"""A small model as one would hand it to an NLP solver oneself: in its own units, with its Hessian.

    minimise  Σ (x − lower) u + (upper − x) v  over the pairs
    subject to  F(x) = u − v,  lower ≤ x ≤ upper,  u, v ≥ 0

Scales that are taken at a distant start can mislead, and a solver's own way back to feasibility
needs second derivatives and hundreds of steps. So nothing is scaled here, and no option is set.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tiebout.solvers.methods.active_set import Finisher
from tiebout.solvers.nlp.program import Program, dense_structure
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array


def program_of(problem: ModelProblem, start: Array) -> Program:
    """The unknowns are x, and then a push against each finite bound of a pair."""
    n, ends = len(start), np.array([problem.lower, problem.upper])
    end, owner = np.nonzero(np.isfinite(ends) & problem.is_paired)
    side, bound, pushes = 1.0 - 2 * end, ends[end, owner], n + np.arange(len(owner))
    square, triangle = dense_structure(n, n), np.tril_indices(n)
    moves = np.zeros((problem.system.n_inputs, n))
    moves[problem.columns, np.arange(n)] = 1

    def room(z: Array) -> Array:
        return np.asarray(side * (z[owner] - bound))

    def net(z: Array) -> Array:
        return np.bincount(owner, side * z[n:], n)

    def hessian(z: Array, weight: float, multipliers: Array) -> Array:
        weights = np.zeros((problem.system.n_outputs, n))
        weights[problem.rows] = multipliers[:, None]
        curvature = problem.point(z[:n]).hessian_products(weights, moves)[problem.columns]
        return np.append(curvature[triangle], weight * side)

    return Program(
        start=np.append(start, np.ones(len(owner))),
        bounds=(
            np.append(np.where(problem.positive, 0.0, problem.lower), np.zeros(len(owner))),
            np.append(problem.upper, np.full(len(owner), np.inf)),
        ),
        constraint_bounds=(np.zeros(n), np.zeros(n)),
        objective=lambda z: float(room(z) @ z[n:]),
        gradient=lambda z: np.append(net(z), room(z)),
        constraints=lambda z: problem.values(z[:n]) - net(z),
        jacobian=lambda z: np.append(problem.jacobian(z[:n]).dense(), -side),
        jacobian_structure=(np.append(square[0], owner), np.append(square[1], pushes)),
        hessian=hessian,
        hessian_structure=(np.append(triangle[0], pushes), np.append(triangle[1], owner)),
        ipopt_options={},
    )


def solve_with(
    minimize: Callable[[Program, Run, str], Attempt],
) -> Callable[[Scaled, Run, str], Attempt]:
    def solve(scaled: Scaled, run: Run, name: str) -> Attempt:
        problem = scaled.problem
        assert isinstance(problem, ModelProblem)
        ended = minimize(program_of(problem, scaled.origin), run, name)
        # The solver's own tolerance is looser than ours, and it keeps clear of the bounds.
        finisher = Finisher(scaled, run.target)
        finisher.offer(scaled.project(scaled.inverse(ended.point[: len(scaled.start)])))
        return finisher.result(
            "stopped short" if ended.stop == "solved" else ended.message, ended.stop
        )

    return solve
