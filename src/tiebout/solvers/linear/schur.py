"""Many solves with a Jacobian that is sparse but for its dense kernels.

Without the kernels it falls apart into small blocks. Eliminating those leaves one dense system
in the kernel sums.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU

from tiebout import memory
from tiebout.algebra.linearization import chunks
from tiebout.algebra.pattern import contract
from tiebout.solvers.linear.factors import Singular, Solve, factor_dense, factor_sparse
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.solvers.linear.lifted import Lifted
from tiebout.solvers.linear.refinement import Carried, KeptFactors
from tiebout.types import Array

Piece = tuple[Array, Array, Array]  # rows, columns and their dense block
_BATCH = 200  # tiny blocks are merged up to this many rows, to save calls
_FEW_COLUMNS = 0.02  # as a share of the rows: with more, refining costs as much as factorizing
_ACCURACY = 1e-13


class Schur:
    """The lifted matrix is `local + into @ kernels @ out_of`.

    With `kept` factors, a few columns are solved without factorizing this system.
    """

    def __init__(self, jacobian: ChainJacobian, kept: KeptFactors | None = None) -> None:
        self._kept = kept
        self._jacobian, self._lifted = jacobian, Lifted(jacobian, np.inf, lump=True)
        lifted = self._lifted
        self._links = [link for link in jacobian.linear.links if link.is_kernel]
        sums = np.concatenate([lifted.place[link.rows] for link in self._links])
        terms = np.concatenate([lifted.place[link.columns] for link in self._links])
        memory.require(
            2.5 * len(sums) ** 2,
            f"Exact responses through {len(sums):,} kernel sums",
            "Use fewer regions.",
        )
        self._sizes = np.concatenate([jacobian.right, lifted.sum_sizes])
        self.sizes = self._sizes[sums]
        self._into = _selector(sums, 1 / self._sizes[sums], lifted.size).T.tocsr()
        self._out_of = _selector(terms, self._sizes[terms], lifted.size)
        self._local = lifted.matrix(jacobian)
        self._factors: Solve | None = None

    def _pieces(self, left: Any, right: Any) -> Iterator[Piece]:
        """`left @ inverse(local) @ right`, as dense pieces that add up."""
        left, right = sp.csc_array(left), sp.csr_array(right)
        for block in _blocks(self._local):
            readers, sources = left[:, block].tocsr(), right[block].tocsc()
            rows, columns = (np.flatnonzero(np.diff(each.indptr)) for each in (readers, sources))
            factors = factor_sparse(self._local[block][:, block].tocsc())
            for part in chunks(len(columns) if len(rows) else 0, len(block)):
                solved = factors.solve(sources[:, columns[part]].toarray())
                yield rows, columns[part], readers[rows] @ solved

    def _eliminate(self, rows: Array, columns: Array) -> tuple[Array, list[Piece]]:
        """What inputs `columns` do to the kernel sums directly, and the pieces that outputs read.

        Those pieces' columns are the sums and then the inputs. The same pass finds the feedback.
        """
        left, right = self._sides(rows, columns)
        n_terms, n_sums = self._out_of.shape[0], len(self.sizes)
        # Built transposed, so that each piece adds to whole rows in memory.
        shocks, feedback, read = np.zeros((len(columns), n_sums)), [], []
        both = sp.vstack([self._out_of, left]), sp.hstack([self._into, right])
        for at, sources, piece in self._pieces(*both):
            is_term, is_sum = at < n_terms, sources < n_sums
            read.append((at[~is_term] - n_terms, sources, piece[~is_term]))
            terms, piece = at[is_term], piece[is_term]
            feedback.append((terms, sources[is_sum], piece[:, is_sum]))
            self._add_through_kernels(shocks, (terms, sources[~is_sum] - n_sums, piece[:, ~is_sum]))
        self._feedback = feedback
        return shocks.T, read

    def _add_through_kernels(self, transposed: Array, part: Piece) -> None:
        """Add the kernels' product with a piece, whose rows are their terms, to a matrix."""
        rows, columns, piece = part
        for link, sums, terms in self._spans():
            own = np.flatnonzero((rows >= terms.start) & (rows < terms.stop))
            index, batch = np.divmod(rows[own] - terms.start, link.batch)
            for b in np.unique(batch):
                product = piece[own[batch == b]].T @ link.transposed[_run(index[batch == b])]
                target = transposed[:, sums.start + b : sums.stop : link.batch]
                for column, row in zip(columns, product, strict=True):
                    target[column] += row

    @cached_property
    def _feedback(self) -> list[Piece]:
        """How the kernels' terms answer their sums."""
        return list(self._pieces(self._out_of, self._into))

    def _through_kernels(self, vectors: Array, transposed: bool) -> Array:
        parts = [
            contract(link.transposed, vectors[sums])
            if transposed
            else contract(link.matrix, vectors[terms])
            for link, sums, terms in self._spans()
        ]
        return np.vstack(parts)

    def product(self, vectors: Array, transposed: bool) -> Array:
        """That with the dense system, which is not formed."""
        if transposed:
            result, terms = vectors.copy(), self._through_kernels(vectors, True)
            for rows, columns, piece in self._feedback:
                result[columns] += piece.T @ terms[rows]
            return result
        terms = np.zeros((self._out_of.shape[0], vectors.shape[1]))
        for rows, columns, piece in self._feedback:
            terms[rows] += piece @ vectors[columns]
        return np.asarray(vectors + self._through_kernels(terms, False))

    def matrix(self, dtype: type[np.floating]) -> Array:
        """The dense system, in units of its sums' `sizes`."""
        transposed = np.zeros((len(self.sizes),) * 2, dtype)
        with np.errstate(all="ignore"):
            for rows, columns, piece in self._feedback:
                self._add_through_kernels(transposed, (rows, columns, piece * self.sizes[columns]))
            transposed /= self.sizes.astype(dtype)
        transposed.flat[:: len(transposed) + 1] += 1
        return transposed.T

    def _solve(self, right: Array, transposed: bool, kept: KeptFactors | None = None) -> Array:
        """Overwrites `right`."""
        if kept and self._factors is None:
            with suppress(Singular):  # as where single precision is too coarse
                return kept.solve(self, right, transposed, _ACCURACY)
        self._factors = self._factors or factor_dense(self.matrix(np.float64))
        unit = (1 / self.sizes if transposed else self.sizes)[:, None]
        right /= unit
        solved = self._factors(right, transposed)
        solved *= unit
        return solved

    def _spans(self) -> Iterator[tuple[Any, slice, slice]]:
        sums = terms = slice(0, 0)
        for link in self._links:
            sums = slice(sums.stop, sums.stop + link.rows.stop - link.rows.start)
            terms = slice(terms.stop, terms.stop + link.columns.stop - link.columns.start)
            yield link, sums, terms

    @cached_property
    def _whole(self) -> SuperLU:
        return factor_sparse(self._local)

    def solver(self) -> Solve:
        """Raises `Singular` if the blocks need their kernels to be invertible."""
        _ = self._whole
        return self.solve

    def solve(self, right: Array, transposed: bool) -> Array:
        kept = self._kept if right.shape[1] <= _FEW_COLUMNS * len(self.sizes) else None
        first, last = (self._into.T, self._out_of.T) if transposed else (self._out_of, self._into)
        n, mode = self._jacobian.size, "T" if transposed else "N"
        result = np.empty(right.shape)
        for part in chunks(right.shape[1], self._lifted.size, 1e7):
            padded = np.zeros((self._lifted.size, part.stop - part.start), order="F")
            padded[:n] = right[:, part]
            middle = first @ self._whole.solve(padded, mode)
            if transposed:
                middle = self._through_kernels(self._solve(middle, True, kept), True)
            else:
                middle = self._solve(self._through_kernels(middle, False), False, kept)
            result[:, part] = self._whole.solve(padded - last @ middle, mode)[:n]
        return result

    def _sides(self, rows: Array, columns: Array) -> tuple[sp.csr_array, sp.csr_array]:
        """The slopes of outputs `rows` in the lifted unknowns, and of their rows in `columns`."""
        jacobian, lifted, linear = self._jacobian, self._lifted, self._jacobian.linear
        direct = [sp.diags_array(jacobian.left) @ linear.outputs[jacobian.rows][:, columns]]
        for link in linear.links:
            height = link.rows.stop - link.rows.start
            if link.columns.start == 0 and not link.is_kernel:
                weights = 1 / self._sizes[lifted.place[link.rows]]
                direct.append(sp.diags_array(weights) @ link.matrix[:, columns])
            else:
                direct.append(sp.csr_array((height, len(columns))))
        right = sp.vstack(direct, "csr")
        moving = np.concatenate([jacobian.columns, np.arange(linear.inputs, linear.lifted)])
        left = linear.outputs[rows][:, moving] @ sp.diags_array(self._sizes)
        return left, right

    def transfer(self, rows: Array, columns: Array) -> Array:
        """The response of outputs `rows` to inputs `columns`, with the unknowns re-clearing."""
        shocks, pieces = self._eliminate(rows, columns)
        sums = self._solve(shocks, False)
        result = np.asarray(self._jacobian.linear.outputs[rows][:, columns].toarray())
        for at, sources, piece in pieces:
            through = sources < len(sums)
            result[at] += piece[:, through] @ _take_rows(sums, sources[through])
            result[np.ix_(at, sources[~through] - len(sums))] -= piece[:, ~through]
        return result

    def own_transfer(self, rows: Array, columns: Array, carried: Carried | None = None) -> Array:
        """The response of each output in `rows[:, k]` to the input `columns[k]`.

        With `carried` it is an estimate, by one step from the solutions at an earlier point.
        """
        shocks, pieces = self._eliminate(rows.ravel(), columns)
        sums = carried.improve(self, shocks, columns) if carried else self._solve(shocks, False)
        own = np.tile(np.arange(len(columns)), len(rows))
        result = np.array(self._jacobian.linear.outputs[rows.ravel(), columns[own]]).ravel()
        for at, sources, piece in pieces:
            through = sources < len(sums)
            moves = np.empty(piece.shape)
            moves[:, through] = sums.T[np.ix_(own[at], sources[through])]
            moves[:, ~through] = -1.0 * (own[at, None] == sources[~through] - len(sums))
            result[at] += (piece * moves).sum(1)
        return result.reshape(rows.shape)


def _run(index: Array) -> Array | slice:
    """Consecutive indices as a slice, which takes a view instead of a copy."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] == len(index) - 1 else index


def _take_rows(matrix: Array, rows: Array) -> Array:
    return matrix.T.take(rows, axis=1).T  # follows the memory of a column-major matrix


def _selector(places: Array, weights: Array, size: int) -> Any:
    return sp.csr_array((weights, (np.arange(len(places)), places)), shape=(len(places), size))


def _blocks(matrix: Any) -> list[Array]:
    labels = connected_components(matrix, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels))
    cuts = ends[np.flatnonzero(np.diff(ends // _BATCH, prepend=0))]
    return [block for block in np.split(order, cuts) if len(block)]
