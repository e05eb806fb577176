"""The Jacobian of a system, kept as a chain of sparse levels and kernels.

The *lifted* vector holds the inputs and then every intermediate sum. Each level maps what comes
before it to its own rows, so a dense kernel is applied and never multiplied out.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.kernels import SingleKernel, in_single
from tiebout.algebra.pattern import contract
from tiebout.types import Array

_DENSE_WORK = 3e7  # multiply-adds below which dense propagation beats sparse products


@dataclass(frozen=True)
class Link:
    """Rows of the lifted vector as a linear function of the columns before them."""

    rows: slice
    columns: slice
    matrix: Any
    is_kernel: bool = False
    wide: Array | None = None  # the rows that are bilateral sums, whose small entries may be cut
    kernel: Any = None  # as the model holds it: `matrix` is this or its transpose

    @cached_property
    def batch(self) -> int:
        return int((self.rows.stop - self.rows.start) // self.matrix.shape[0])

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T

    @cached_property
    def single(self) -> SingleKernel | None:
        copy = in_single(self.kernel)
        return copy if copy is None or self.matrix is self.kernel else copy.T

    @cached_property
    def absolute(self) -> Any:
        """The sizes of the entries, so that a kernel's inputs and outputs do not cancel."""
        if sp.issparse(self.matrix):
            return _absolute(self.matrix) if self.matrix.data.min(initial=0) < 0 else self.matrix
        is_signed = self.single.is_signed if self.single else self.matrix.min() < 0
        return np.abs(self.matrix) if is_signed else self.matrix

    def expanded(self, matrix: Any) -> Any:
        """A sparse stand-in for the matrix, repeated over the batch."""
        matrix = sp.csr_array(matrix)
        return sp.kron(matrix, sp.eye_array(self.batch), "csr") if self.batch > 1 else matrix


class Linearization:
    _reached: tuple[Array, Array] | None = None  # kept, as scales and preconditioners both ask

    def __init__(self, inputs: int, links: list[Link], outputs: Any) -> None:
        self.inputs, self.links, self.outputs = inputs, links, outputs
        self.n_outputs, self.lifted = map(int, outputs.shape)

    @cached_property
    def _outputs_transposed(self) -> Any:
        return self.outputs.T

    @cached_property
    def rough(self) -> Linearization | None:
        """The same with large kernels in single precision, if it has any."""
        if not any(link.single for link in self.links):
            return None
        links = [replace(link, matrix=link.single) if link.single else link for link in self.links]
        return Linearization(self.inputs, links, self.outputs)

    def forward(self, directions: Array) -> Array:
        """The lifted tangents of one direction in the inputs, or of a column for each."""
        lifted = np.empty((self.lifted, *directions.shape[1:]))
        lifted[: self.inputs] = directions
        for link in self.links:
            lifted[link.rows] = contract(link.matrix, lifted[link.columns])
        return lifted

    def backward(self, lifted: Array) -> Array:
        """Carry adjoints of the lifted vector back to the inputs, in place."""
        for link in reversed(self.links):
            lifted[link.columns] += contract(link.transposed, lifted[link.rows])
        return lifted

    def adjoints(self, weights: Array) -> Array:
        return self.backward(self._outputs_transposed @ weights)

    def push(self, directions: Array) -> Array:
        return np.asarray(self.outputs @ self.forward(directions))

    def pull(self, weights: Array) -> Array:
        return self.adjoints(weights)[: self.inputs]

    def reach(self, sizes: Array) -> tuple[Array, Array]:
        """How far the lifted vector and the outputs can move when inputs move by `sizes`."""
        if (last := self._reached) and np.array_equal(last[0][: self.inputs], sizes):
            return last
        lifted = np.empty(self.lifted)
        lifted[: self.inputs] = sizes
        for link in self.links:
            matrix = link.absolute if link.is_kernel else _absolute(link.matrix)
            lifted[link.rows] = contract(matrix, lifted[link.columns])
        self._reached = reached = lifted, _absolute(self.outputs) @ lifted
        return reached

    @property
    def entries(self) -> int:
        """The multiply-adds in one product."""
        return int(self.outputs.nnz + sum(link.matrix.size * link.batch for link in self.links))

    def dense(self, rows: Array, columns: Array) -> Array:
        """A block of the Jacobian, multiplied out."""
        n = len(columns)
        seed = sp.csr_array((np.ones(n), (columns, np.arange(n))), shape=(self.inputs, n))
        if self.entries * n < _DENSE_WORK:
            return np.asarray(self.push(seed.toarray())[rows])
        if any(isinstance(link.matrix, np.ndarray) for link in self.links):
            parts = [seed[:, part].toarray() for part in chunks(n, self.lifted)]
            return np.hstack([self.push(part)[rows] for part in parts])
        lifted = seed
        for link in self.links:
            lifted = sp.vstack([lifted, link.expanded(link.matrix) @ lifted[link.columns]], "csr")
        return np.asarray((self.outputs[rows] @ lifted).toarray())


class DenseLinearization(Linearization):
    """That of a small system. Its sparse `links` and `outputs` are made only on request.

    `slopes` has a row for each sum and each output, and its steps' rows stop at `ends`. A dense
    product would carry a NaN into every entry, so such vectors take the sparse way.
    """

    def __init__(
        self,
        ends: list[int],
        slopes: Array,
        absolute: Callable[[], Array],
        sparse: Callable[[], Linearization],
    ) -> None:
        self._ends, self._slopes, self._absolute = ends, slopes, absolute
        self._make_sparse = sparse
        self.inputs, self.lifted = ends[-1] - len(slopes), slopes.shape[1]
        self._sums, self.n_outputs = self.lifted - self.inputs, ends[-1] - self.lifted

    @cached_property
    def _sparse(self) -> Linearization:
        return self._make_sparse()

    @property
    def links(self) -> list[Link]:  # type: ignore[override]
        return self._sparse.links

    @property
    def outputs(self) -> sp.csr_array:
        return self._sparse.outputs

    @cached_property
    def _total(self) -> Array:
        """The slopes of the sums, and then of the outputs, in the inputs."""
        return self._chained(self._slopes, self._slopes[:, : self.inputs].copy())

    def _chained(self, slopes: Array, moves: Array) -> Array:
        """Add to the direct `moves` of each row those that come through the sums, in place."""
        first = self.inputs
        with np.errstate(all="ignore"):
            for start, end in pairwise(self._ends):
                rows = slice(start - first, end - first)
                moves[rows] += slopes[rows, first:start] @ moves[: start - first]
        return moves

    def forward(self, directions: Array) -> Array:
        if not _is_finite(directions):
            return super().forward(directions)
        return np.concatenate([directions, self._total[: self._sums] @ directions])

    def backward(self, lifted: Array) -> Array:
        if not _is_finite(lifted):
            return super().backward(lifted)
        for start, end in reversed(list(pairwise([self.inputs, *self._ends[:-1]]))):
            block = self._slopes[start - self.inputs : end - self.inputs, :start]
            lifted[:start] += block.T @ lifted[start:end]
        return lifted

    def adjoints(self, weights: Array) -> Array:
        if not _is_finite(weights):
            return super().adjoints(weights)
        return self.backward(self._slopes[self._sums :].T @ weights)

    def push(self, directions: Array) -> Array:
        if not _is_finite(directions):
            return super().push(directions)
        return np.asarray(self._total[self._sums :] @ directions)

    def pull(self, weights: Array) -> Array:
        if not _is_finite(weights):
            return super().pull(weights)
        return np.asarray(self._total[self._sums :].T @ weights)

    def reach(self, sizes: Array) -> tuple[Array, Array]:
        if not _is_finite(sizes):
            return super().reach(sizes)
        slopes = self._absolute()
        moves = self._chained(slopes, slopes[:, : self.inputs] @ sizes)
        return np.concatenate([sizes, moves[: self._sums]]), moves[self._sums :]

    def dense(self, rows: Array, columns: Array) -> Array:
        return self._total.take(self._sums + rows, 0).take(columns, 1)


def _is_finite(array: Array) -> bool:
    return np.count_nonzero(np.isfinite(array)) == array.size  # `all` is slower on short arrays


def _absolute(matrix: Any) -> Any:
    # abs(matrix) would sum duplicate entries in place, and the index arrays are shared.
    return with_entries(matrix, np.abs(matrix.data))


def with_entries(matrix: Any, entries: Array) -> Any:
    """A sparse matrix that shares its indices. SciPy's constructor would check them all again."""
    other = copy.copy(matrix)
    other.data = entries
    return other


def chunks(columns: int, rows: int, numbers: float = 4e6) -> list[slice]:
    """Slices of columns, so that a block of `rows` rows holds about `numbers` entries."""
    width = max(1, int(numbers // max(rows, 1)))
    return [slice(start, min(start + width, columns)) for start in range(0, columns, width)]
