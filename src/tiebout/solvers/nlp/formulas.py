"""A nonlinear program written in CasADi's expressions, with exact sparse derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from tiebout.algebra.native import Native
from tiebout.solvers.nlp.program import Program
from tiebout.types import Array

Bounds = tuple[Array, Array]


@dataclass(frozen=True)
class Region:
    """Bounds on the unknowns, and limits on the rows."""

    bounds: Bounds
    limits: Bounds

    @cached_property
    def limited(self) -> Array:
        """Which rows have a finite limit."""
        return np.asarray(np.isfinite(self.limits[0]) | np.isfinite(self.limits[1]))

    def spread(self, multipliers: Array) -> Array:
        """Those of the limited rows, with zeros for the rest."""
        every = np.zeros(len(self.limited))
        every[self.limited] = multipliers
        return every


def _structure(matrix: ca.SX) -> tuple[Array, Array]:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


class Formulas:
    """A `cost` and a column of `rows`, as functions of the column `x`."""

    def __init__(self, x: ca.SX, cost: ca.SX, rows: ca.SX) -> None:
        self._x, self._cost, self._rows = x, ca.densify(cost), ca.densify(rows)
        self.shape = rows.numel(), x.numel()
        weight, prices = ca.SX.sym("weight"), ca.SX.sym("prices", rows.numel())
        jacobian = ca.jacobian(rows, x)
        hessian = ca.tril(ca.hessian(weight * cost + ca.dot(prices, rows), x)[0])
        self._jacobian_at, self._hessian_at = _structure(jacobian), _structure(hessian)
        self.is_linear = hessian.nnz() == 0
        self._value, self.rows = Native([x], self._cost), Native([x], self._rows)
        self.gradient = Native([x], ca.densify(ca.gradient(cost, x)))
        self._jacobian = Native([x], jacobian)
        self._hessian = Native([x, weight, prices], hessian)

    def cost(self, x: Array) -> float:
        return float(self._value(x)[0])

    def jacobian(self, x: Array) -> sp.coo_array:
        return sp.coo_array((self._jacobian(x), self._jacobian_at), shape=self.shape)

    def hessian(self, x: Array, prices: Array) -> sp.coo_array:
        """Of the Lagrangian, with both triangles."""
        (rows, columns), data = self._hessian_at, self._hessian(x, 1.0, prices)
        below = rows != columns
        places = np.append(rows, columns[below]), np.append(columns, rows[below])
        return sp.coo_array((np.append(data, data[below]), places), shape=(len(x), len(x)))

    def program(self, start: Array, region: Region, options: dict[str, Any]) -> Program:
        """For a solver, which gets only the rows that the region limits."""
        kept, (rows, columns) = region.limited, self._jacobian_at
        entries, place = kept[rows], np.cumsum(kept) - 1

        def hessian(x: Array, weight: float, multipliers: Array) -> Array:
            return self._hessian(x, weight, region.spread(multipliers))

        def whole() -> ca.Function:
            outputs = ca.vertcat(self._cost, self._rows[np.flatnonzero(kept).tolist(), :])
            return ca.Function("program", [self._x], [outputs])

        return Program(
            start=start,
            bounds=region.bounds,
            constraint_bounds=(region.limits[0][kept], region.limits[1][kept]),
            objective=self.cost,
            gradient=self.gradient,
            constraints=lambda x: self.rows(x)[kept],
            jacobian=lambda x: self._jacobian(x)[entries],
            jacobian_structure=(place[rows[entries]], columns[entries]),
            hessian=hessian,
            hessian_structure=self._hessian_at,
            ipopt_options=options,
            formulas=whole,
        )
