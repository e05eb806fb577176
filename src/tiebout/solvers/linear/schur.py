"""Many solves with a Jacobian that is sparse but for its dense kernels.

Without the kernels it falls apart into small blocks. Eliminating those leaves one dense system
in the kernel sums.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import SuperLU

from tiebout import memory
from tiebout.algebra.linearization import Link, chunks
from tiebout.solvers.linear.factors import Singular, Solve, factor_sparse, matching
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.solvers.linear.kernel_sums import KernelSums, Piece
from tiebout.solvers.linear.lifted import Lifted
from tiebout.solvers.linear.refinement import KeptFactors
from tiebout.types import Array

_BATCH = 200  # tiny blocks are merged up to this many rows, to save calls
_FEW_COLUMNS = 0.02  # as a share of the rows: with more, refining costs as much as factorizing
_ACCURACY = 1e-13  # of a refined solve, which is then as good as one in double precision


class _Parts(NamedTuple):
    """The local inverse between two matrices, by whether it passes through the kernels."""

    shocks: list[Piece]  # from the columns to the kernels
    readers: list[Piece]  # from the kernels to the rows
    direct: list[Piece]


class Schur:
    """The lifted matrix is `local + into @ kernels @ out_of`.

    With `kept` factors, a few columns are solved without factorizing this system.
    """

    def __init__(self, jacobian: ChainJacobian, kept: KeptFactors | None = None) -> None:
        self._kept = kept
        self._jacobian, self._lifted = jacobian, Lifted(jacobian, np.inf, lump=True)
        lifted, linear = self._lifted, jacobian.linear
        links = [link for link in linear.links if link.is_kernel]
        self._n_sums = n_sums = sum(link.rows.stop - link.rows.start for link in links)
        memory.require(
            2.5 * n_sums**2, f"Exact responses through {n_sums:,} kernel sums", "Use fewer regions."
        )
        self._local = lifted.matrix(jacobian)
        self._pivots = _pivot_rows(self._local)
        last = _without_feedback(self._local, self._pivots, links, lifted.place)
        order = [k for k in range(len(links)) if k not in last] + last
        links, self._n_kept = [links[k] for k in order], len(links) - len(last)
        self._kernels = _renumbered(links)
        sums = np.concatenate([lifted.place[link.rows] for link in links])
        terms = np.concatenate([lifted.place[link.columns] for link in links])
        self._sizes = np.concatenate([jacobian.right, lifted.sum_sizes])
        self._sum_sizes = self._sizes[sums]
        self._into = _selector(sums, 1 / self._sizes[sums], lifted.size).T.tocsr()
        self._out_of = _selector(terms, self._sizes[terms], lifted.size)
        self._moving = np.concatenate([jacobian.columns, np.arange(linear.inputs, linear.lifted)])

    @cached_property
    def _blocks(self) -> list[tuple[Array, SuperLU]]:
        blocks = _blocks(self._local)
        order = np.concatenate(blocks)
        ordered = self._local[self._pivots[order]][:, order]
        ends = np.cumsum([0, *map(len, blocks)])
        return [
            (block, factor_sparse(ordered[start:end, start:end]))
            for block, (start, end) in zip(blocks, pairwise(ends), strict=True)
        ]

    def _pieces(self, left: sp.sparray, right: sp.sparray, mode: str = "N") -> Iterator[Piece]:
        """`left @ inverse(local) @ right`, or with the inverse's transpose in mode "T"."""
        left, right = sp.csr_array(left.T), sp.csr_array(right)
        for block, factors in self._blocks:
            solved_for, given = (block, self._pivots[block])[:: -1 if mode == "T" else 1]
            (rows, readers), (columns, sources) = _used(left[solved_for]), _used(right[given])
            for part in chunks(len(columns) if len(rows) else 0, len(block)):
                solved = factors.solve(sources[:, part].toarray(), mode)
                yield Piece(rows, columns[part], readers.T @ solved)

    def _system(self, feedback: list[Piece]) -> KernelSums:
        kept, substituted = self._kernels[: self._n_kept], self._kernels[self._n_kept :]
        return KernelSums(kept, substituted, feedback, self._sum_sizes)

    @cached_property
    def _sums(self) -> KernelSums:
        return self._system(list(self._pieces(self._out_of, self._into)))

    def _parts(self, left: sp.sparray, right: sp.sparray, transposed: bool = False) -> _Parts:
        """The same pass finds how the kernels' terms answer their sums."""
        first, last = (self._into.T, self._out_of.T) if transposed else (self._out_of, self._into)
        height, width = first.shape[0], last.shape[1]
        to_kernels, to_rows = slice(0, height), slice(height, height + left.shape[0])
        from_kernels, from_columns = slice(0, width), slice(width, width + right.shape[1])
        both = sp.vstack([first, left]), sp.hstack([last, right])
        pieces = list(self._pieces(*both, "T" if transposed else "N"))

        def cut(rows: slice, columns: slice) -> list[Piece]:
            found = (each.within(rows, columns) for each in pieces)
            return [Piece(r - rows.start, c - columns.start, b) for r, c, b in found if b.size]

        if "_sums" not in vars(self):
            feedback = cut(to_kernels, from_kernels)
            feedback = [Piece(rows, columns, block.copy()) for rows, columns, block in feedback]
            self._sums = self._system([each.T if transposed else each for each in feedback])
        shocks, readers = cut(to_kernels, from_columns), cut(to_rows, from_kernels)
        return _Parts(shocks, readers, cut(to_rows, from_columns))

    def _subtract(
        self, result: Array, left: sp.sparray, right: sp.sparray, transposed: bool = False
    ) -> Array:
        """`result -= left @ inverse(lifted) @ right`, or with the inverse's transpose."""
        parts, width = self._parts(left, right, transposed), right.shape[1]
        if transposed:
            weights = np.zeros((self._n_sums, width))
            for rows, columns, block in parts.shocks:
                weights[np.ix_(rows, columns)] += block
            solved = iter([(slice(0, width), self._sums.solve_transposed(weights))])
        else:
            solved = self._sums.solve_pieces(parts.shocks, width)
        for part, middle in solved:
            for piece in parts.readers:
                piece.add_product(result[:, part], middle)
        for rows, columns, block in parts.direct:
            result[np.ix_(rows, columns)] -= block
        return result

    @cached_property
    def _whole(self) -> SuperLU:
        return factor_sparse(self._local)

    def solver(self) -> Solve:
        """Raises `Singular` if the blocks need their kernels to be invertible."""
        _ = self._whole
        return self.solve

    def _through_sums(self, right: Array, transposed: bool, is_few: bool) -> Array:
        sums = self._sums
        if is_few and self._kept and not sums.is_factorized:
            with suppress(Singular):  # as where single precision is too coarse
                if transposed:
                    return sums.through_kernels(
                        self._kept.solve(sums, right, True, _ACCURACY), True
                    )
                return self._kept.solve(sums, sums.through_kernels(right, False), False, _ACCURACY)
        return sums.solve_transposed(right) if transposed else sums.solve(right)

    def solve(self, right: Array, transposed: bool) -> Array:
        is_few = right.shape[1] <= _FEW_COLUMNS * self._n_sums
        first, last = (self._into.T, self._out_of.T) if transposed else (self._out_of, self._into)
        n, mode = self._jacobian.size, "T" if transposed else "N"
        result = np.empty(right.shape)
        for part in chunks(right.shape[1], self._lifted.size, 1e7):
            padded = np.zeros((self._lifted.size, part.stop - part.start), order="F")
            padded[:n] = right[:, part]
            middle = self._through_sums(first @ self._whole.solve(padded, mode), transposed, is_few)
            result[:, part] = self._whole.solve(padded - last @ middle, mode)[:n]
        return result

    def _slopes_of(self, rows: Array) -> sp.csr_array:
        """Those of outputs `rows` in the lifted unknowns."""
        return self._jacobian.linear.outputs[rows][:, self._moving] @ sp.diags_array(self._sizes)

    def _slopes_in(self, columns: Array) -> sp.csr_array:
        """Those of the lifted matrix's rows in inputs `columns`."""
        jacobian, linear = self._jacobian, self._jacobian.linear
        direct = [sp.diags_array(jacobian.left) @ linear.outputs[jacobian.rows][:, columns]]
        for link in linear.links:
            height = link.rows.stop - link.rows.start
            if link.columns.start == 0 and not link.is_kernel:
                weights = 1 / self._sizes[self._lifted.place[link.rows]]
                direct.append(sp.diags_array(weights) @ link.matrix[:, columns])
            else:
                direct.append(sp.csr_array((height, len(columns))))
        return sp.vstack(direct, "csr")

    def transfer(self, rows: Array, columns: Array) -> Array:
        """The response of outputs `rows` to inputs `columns`, with the unknowns re-clearing."""
        direct = self._jacobian.linear.outputs[rows][:, columns].toarray()
        return self._subtract(direct, self._slopes_of(rows), self._slopes_in(columns))

    def own_transfer(self, rows: Array, columns: Array) -> Array:
        """The response of each output in `rows[:, k]` to the input `columns[k]`."""
        parts = self._parts(self._slopes_of(rows.ravel()), self._slopes_in(columns))
        own = np.tile(np.arange(len(columns)), len(rows))
        result = np.array(self._jacobian.linear.outputs[rows.ravel(), columns[own]]).ravel()
        result += self._sums.solve_own(parts.shocks, len(columns), parts.readers, own)
        for at, sources, block in parts.direct:
            result[at] -= np.where(own[at, None] == sources, block, 0).sum(1)
        return result.reshape(rows.shape)

    def tangents(self, columns: Array) -> Array:
        """How the lifted vector moves with each of the inputs `columns`."""
        size = self._jacobian.linear.lifted
        moves = np.zeros((size, len(columns)))
        moves[columns, np.arange(len(columns))] = 1
        unscaling = _selector(self._moving, self._sizes, size).T
        return self._subtract(moves, unscaling, self._slopes_in(columns))

    def adjoints(self, rows: Array) -> Array:
        """For each of the outputs `rows`, the weights that make it stationary in the unknowns.

        They are on the lifted vector's sums, and below those on the outputs.
        """
        jacobian, linear = self._jacobian, self._jacobian.linear
        weights = np.zeros((linear.lifted + linear.n_outputs, len(rows)))
        weights[linear.lifted + rows, np.arange(len(rows))] = 1
        places = np.append(linear.lifted + jacobian.rows, self._moving[jacobian.size :])
        scales = np.append(jacobian.left, 1 / self._lifted.sum_sizes)
        unscaling = _selector(places, scales, len(weights)).T
        return self._subtract(weights, unscaling, self._slopes_of(rows).T, True)


def _pivot_rows(local: sp.csc_array) -> Array:
    """For each unknown, a row that holds it. In a singular matrix, which fails later, its own."""
    own = np.arange(local.shape[0])
    rows = own if local.diagonal().all() else matching(local.T)
    return own if (rows < 0).any() else rows


def _without_feedback(
    local: sp.csc_array, rows: Array, links: list[Link], place: Array
) -> list[int]:
    """Some kernels, of which no sum moves any term but by way of the other kernels."""
    moves = sp.csr_matrix(abs(local[rows]).T, dtype=float)  # from an unknown to those that read it
    moves.indices, moves.indptr = moves.indices.astype(np.int32), moves.indptr.astype(np.int32)
    determined = np.argsort(rows)  # by each row
    chosen: list[int] = []
    for k in range(len(links)):
        trial = [links[each] for each in (*chosen, k)]
        sums = np.concatenate([place[link.rows] for link in trial])
        terms = np.concatenate([place[link.columns] for link in trial])
        steps = dijkstra(moves, indices=determined[sums], unweighted=True, min_only=True)
        if np.isinf(steps[terms]).all():
            chosen.append(k)
    return chosen


def _renumbered(links: list[Link]) -> list[Link]:
    """The kernels, as maps from a vector of all their terms to one of all their sums."""
    sums, terms, kernels = slice(0, 0), slice(0, 0), []
    for link in links:
        sums = slice(sums.stop, sums.stop + link.rows.stop - link.rows.start)
        terms = slice(terms.stop, terms.stop + link.columns.stop - link.columns.start)
        kernels.append(Link(sums, terms, link.matrix))
    return kernels


def _used(matrix: sp.csr_array) -> tuple[Array, sp.csc_array]:
    """The columns that have entries, and the matrix of those alone."""
    columns, places = np.unique(matrix.indices, return_inverse=True)
    shape = (matrix.shape[0], len(columns))
    return columns, sp.csr_array((matrix.data, places, matrix.indptr), shape=shape).tocsc()


def _selector(places: Array, weights: Array, size: int) -> sp.csr_array:
    return sp.csr_array((weights, (np.arange(len(places)), places)), shape=(len(places), size))


def _blocks(matrix: sp.csc_array) -> list[Array]:
    labels = connected_components(matrix, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels))
    cuts = ends[np.flatnonzero(np.diff(ends // _BATCH, prepend=0))]
    return [block for block in np.split(order, cuts) if len(block)]
