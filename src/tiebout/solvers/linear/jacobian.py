"""Square Jacobians, as diag(diagonal) + diag(left) J diag(right)."""

from __future__ import annotations

import copy
import math
from typing import Any, Self

import numpy as np

from tiebout.algebra.linearization import Linearization
from tiebout.types import Array


class Jacobian:
    """A Jacobian that is at hand as a dense matrix."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self._reset(len(matrix))

    def _reset(self, size: int) -> None:
        self.size = size
        self.diagonal = np.zeros(size)
        self.left = self.right = self.diagonal + 1

    def scaled(self, left: Any = 1.0, right: Any = 1.0, diagonal: Any = 0.0) -> Self:
        other = object.__new__(type(self))  # copy.copy would take longer than all the rest
        vars(other).update(vars(self))
        other.left, other.right = self.left * left, self.right * right
        other.diagonal = self.diagonal * left * right + diagonal
        return other

    def _multiplied_out(self) -> Array:
        return self._matrix

    def dense(self) -> Array:
        with np.errstate(all="ignore"):
            matrix = self._multiplied_out() * self.right * self.left[:, None]
            total = matrix.sum()
        # Rows and columns that are scaled away may hold the infinite slope of a power at zero.
        if not math.isfinite(total):
            matrix[self.left == 0] = 0
            matrix[:, self.right == 0] = 0
        matrix.flat[:: self.size + 1] += self.diagonal
        return np.asarray(matrix)


class ChainJacobian(Jacobian):
    """A block of a linearization, which is applied without being multiplied out."""

    def __init__(self, linear: Linearization, rows: Array, columns: Array, sizes: Array) -> None:
        self.linear, self.rows, self.columns, self.sizes = linear, rows, columns, sizes
        self._dense: list[Array] = []  # shared with scaled copies
        self._reset(len(rows))

    def _multiplied_out(self) -> Array:
        if not self._dense:
            self._dense.append(self.linear.dense(self.rows, self.columns))
        return self._dense[0]

    def rough(self) -> ChainJacobian | None:
        """A copy whose products are quicker and good to about six digits, if there is one."""
        if self.linear.rough is None:
            return None
        other = copy.copy(self)
        other.linear = self.linear.rough
        return other

    def apply(self, vector: Array, transposed: bool = False) -> Array:
        if transposed:
            weights = np.zeros(self.linear.n_outputs)
            weights[self.rows] = self.left * vector
            product = self.right * self.linear.pull(weights)[self.columns]
        else:
            direction = np.zeros(self.linear.inputs)
            direction[self.columns] = self.right * vector
            product = self.left * self.linear.push(direction)[self.rows]
        return np.asarray(product + self.diagonal * vector)
