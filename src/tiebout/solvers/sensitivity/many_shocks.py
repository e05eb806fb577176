"""Many shocks to one equilibrium, solved side by side from its one Jacobian."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.model import Model, array_value
from tiebout.solvers.backends import start_run
from tiebout.solvers.batch import Anchor, BatchSolver
from tiebout.solvers.linear.direct import DENSE_LIMIT
from tiebout.solvers.options import Solver
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.solution import solve
from tiebout.types import Array


def solve_each(
    model: Model,
    symbol: Symbol,
    scenarios: Array,
    watched: Sequence[Symbol],
    solver: str | Solver = "auto",
) -> tuple[list[Array], float]:
    """Each of `watched` with `symbol` at each row of `scenarios`, and the largest residual.

    `model` must hold an equilibrium. A scenario that its Jacobian cannot reach, or any scenario
    under a named solver, gets a full solve.
    """
    run = start_run(solver)
    formulas = model.compiled(
        ("watched", *map(id, watched)), lambda: [Formula("", each.sets, each) for each in watched]
    )
    problem = ModelProblem(model, model.values, [symbol], formulas)
    system, count = problem.system, len(scenarios)
    outputs, residuals = np.empty((system.n_outputs, count)), np.full(count, np.inf)
    is_plain = not np.isfinite([problem.lower, problem.upper]).any() and not model.checks
    if run.solver.name == "auto" and is_plain and 0 < problem.work <= DENSE_LIMIT:
        outputs, residuals = _in_batch(problem, symbol, scenarios.reshape(count, -1), run)
    found = [outputs[system.rows[each]].T.reshape(count, *each.shape) for each in formulas]
    for k in np.flatnonzero(~(residuals <= run.solver.tolerance)):
        solution = solve(model, {symbol: scenarios[k]}, solver=solver)
        residuals[k] = solution.residual
        for table, each in zip(found, watched, strict=True):
            table[k] = array_value(each, solution.model.values)
    return found, float(residuals.max())


def _in_batch(problem: ModelProblem, symbol: Symbol, rates: Array, run: Run) -> tuple[Array, Array]:
    """The outputs that each row of `rates` reaches, as columns, and their residuals."""
    places, player = problem.system.columns_of(symbol)[None], np.zeros(len(rates), dtype=int)
    batch = BatchSolver(Anchor.of(problem), places, run, run.target)
    state, every = batch.from_anchor(player, rates), np.arange(problem.system.n_outputs)
    outputs = batch.read(problem.function, every[None], player, rates, state)
    judged = [*problem.rows, *(row for _, row, _ in problem.equations.dropped)]
    gaps = (outputs / problem.output_scales(problem.point(problem.start)))[:, judged]
    near = np.abs(state - batch.home).max(1) <= 1  # beyond that, the start's scales do not apply
    return outputs.T, np.where(near, np.abs(gaps).max(1), np.inf)
