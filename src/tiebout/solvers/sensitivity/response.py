"""How an equilibrium moves with its other inputs, by the implicit function theorem."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from tiebout import memory
from tiebout.algebra.linearization import chunks
from tiebout.errors import NotSolved
from tiebout.solvers import diagnosis
from tiebout.solvers.linear.direct import DENSE_LIMIT, SMALL
from tiebout.solvers.linear.factors import (
    Singular,
    Solve,
    factor_dense,
    factor_sparse,
    lifted_solver,
)
from tiebout.solvers.linear.lifted import Lifted
from tiebout.solvers.linear.refinement import KeptFactors
from tiebout.solvers.linear.schur import Schur
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.problem import ModelProblem
from tiebout.types import Array

EXACT = 1e-13  # the relative accuracy of an iterative solve, unless less is asked for
CLOSE = 1e-10  # enough for second derivatives, which steer steps and are judged by their sign
_FEW = 12  # right-hand sides up to which Krylov solves beat a factorization


class Response:
    """Derivatives at a solution `x` of `problem`. Unknowns held by a bound stay there."""

    def __init__(
        self,
        problem: ModelProblem,
        x: Array,
        linear: LinearSolver | None = None,
        kept: KeptFactors | None = None,
        scales: Array | None = None,
    ) -> None:
        self._kept = kept
        self.point = problem.point(x)
        self._problem, self._x, self._linear = problem, x, linear or LinearSolver()
        free = ~problem.at_bound(x)
        self.rows, self.columns = problem.rows, problem.columns
        scales = problem.scales(x) if scales is None else scales  # those of a point nearby will do
        self._left, self._right = free / scales, free * problem.sizes(x)
        self._jacobian = problem.jacobian(x).scaled(self._left, self._right, ~free)
        self._factored: Solve | None = None

    @cached_property
    def _schur(self) -> Schur | None:
        if (jacobian := self._jacobian).size <= 2 * SMALL:
            return None
        sums = sum(
            link.rows.stop - link.rows.start for link in jacobian.linear.links if link.is_kernel
        )
        return Schur(jacobian, self._kept) if 0 < sums < jacobian.size else None

    def _factor(self) -> Solve:
        jacobian, n = self._jacobian, self._jacobian.size
        if self._schur is not None:
            try:
                return self._schur.solver()
            except Singular:
                self._schur = None
        if n <= SMALL or (n <= DENSE_LIMIT and jacobian.linear.entries > 30 * n):
            return factor_dense(jacobian.dense())
        return lifted_solver(factor_sparse(Lifted(jacobian, 0.0).matrix(jacobian)), n)

    def _solve(self, right: Array, transposed: bool, accuracy: float) -> Array:
        if right.size == 0:
            return right
        first, last = (self._right, self._left) if transposed else (self._left, self._right)
        right = np.where(first[:, None] == 0, 0.0, right) * first[:, None]
        try:
            if self._factored is None and len(right) > SMALL and right.shape[1] <= _FEW:
                solved = [
                    self._linear.resolve(self._jacobian, column, accuracy, transposed, k)
                    if accuracy <= CLOSE  # rough solves are probes, which resemble no other
                    else self._linear.solve(self._jacobian, column, accuracy, transposed)
                    for k, column in enumerate(right.T)
                ]
                return np.asarray(np.column_stack(solved) * last[:, None])
            self._factored = self._factored or self._factor()
            return np.asarray(self._factored(right, transposed) * last[:, None])
        except Singular:
            found = diagnosis.dependence(self._problem, self._x)
            raise NotSolved(
                "The equilibrium has no derivative here, because its Jacobian is singular or "
                f"not finite. {found.message if found else ''}".strip()
            ) from None

    def tangents(self, directions: Array, accuracy: float = EXACT) -> Array:
        """Complete moves of the other inputs, one in each column, with those of the unknowns."""
        linear = self.point.linearization
        parts = chunks(directions.shape[1], linear.lifted)
        shocks = np.empty((len(self.rows), directions.shape[1]))
        for part in parts:
            shocks[:, part] = linear.push(directions[:, part])[self.rows]
        directions[self.columns] += self.offsets(shocks, accuracy)
        return directions

    def offsets(self, shocks: Array, accuracy: float = EXACT) -> Array:
        """The moves of the unknowns that offset `shocks` to the conditions, column by column."""
        return -self._solve(shocks, False, accuracy)

    def multipliers(self, weights: Array) -> Array:
        """Complete weights on outputs with weights on the conditions that make them stationary.

        Pulling the result back gives total derivatives in the other inputs.
        """
        linear = self.point.linearization
        slopes = np.empty((len(self.columns), weights.shape[1]))
        for part in chunks(weights.shape[1], linear.lifted):
            slopes[:, part] = linear.pull(weights[:, part])[self.columns]
        weights[self.rows] += self.prices(slopes)
        return weights

    def prices(self, slopes: Array, accuracy: float = EXACT) -> Array:
        """The weights on the conditions that offset `slopes` in the unknowns, column by column."""
        return -self._solve(slopes, True, accuracy)

    def transfer(self, rows: Array, columns: Array) -> Array:
        """The total derivative of outputs `rows` in inputs `columns`."""
        system, linear = self.point.system, self.point.linearization
        memory.require(
            3 * len(rows) * len(columns),
            f"A matrix of {len(rows):,} by {len(columns):,} derivatives",
            "Ask for fewer, or use fewer regions.",
        )
        if min(len(rows), len(columns)) > _FEW and self._schur is not None:
            try:
                return self._schur.transfer(rows, columns)
            except Singular:  # the blocks need their kernels to be invertible
                self._schur = None
        result = np.empty((len(rows), len(columns)))
        if len(rows) < len(columns):
            for part in chunks(len(rows), linear.lifted, 2e7):
                weights = self.multipliers(units(system.n_outputs, rows[part]))
                result[part] = linear.pull(weights)[columns].T
        else:
            for part in chunks(len(columns), linear.lifted, 2e7):
                moves = self.tangents(units(system.n_inputs, columns[part]))
                result[:, part] = linear.push(moves)[rows]
        return result

    def own_transfer(self, rows: Array, columns: Array) -> Array:
        """The total derivative of each output in `rows[:, k]` in the input `columns[k]`."""
        if len(columns) > _FEW and self._schur is not None:
            with suppress(Singular):
                return self._schur.own_transfer(rows, columns)
        distinct, place = np.unique(rows.ravel(), return_inverse=True)
        every = self.transfer(distinct, columns)
        return np.asarray(every[place.reshape(rows.shape), np.arange(len(columns))])

    @property
    def entries_at_once(self) -> float:
        """How many lifted tangents to ask for. With kernels, a request has a large fixed cost."""
        return 5e6 if self._schur is None else 2.5e7

    def lifted_tangents(self, columns: Array) -> Array:
        """How the inputs and every sum move with each of the inputs `columns`."""
        if len(columns) > _FEW and self._schur is not None:
            with suppress(Singular):
                return self._schur.tangents(columns)
        linear = self.point.linearization
        return linear.forward(self.tangents(units(linear.inputs, columns)))

    def lifted_adjoints(self, rows: Array) -> Array:
        """The `multipliers` of each of the outputs `rows`, below the adjoints of the sums."""
        if len(rows) > _FEW and self._schur is not None:
            with suppress(Singular):
                return self._schur.adjoints(rows)
        linear = self.point.linearization
        weights = self.multipliers(units(linear.n_outputs, rows))
        return np.vstack([linear.adjoints(weights), weights])


def units(size: int, places: Array) -> Array:
    """One unit column for each place."""
    matrix = np.zeros((size, len(places)))
    matrix[places, np.arange(len(places))] = 1
    return matrix
