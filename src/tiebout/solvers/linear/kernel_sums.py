"""The dense system in a model's kernel sums: sums + kernels @ feedback @ sums = kernels @ terms.

Often a kernel's sums do not move its own terms, as a price index does not move the supply that it
adds up. Such sums are substituted out. With one of two kernels gone, half of the work is left.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiebout.algebra.linearization import Link, chunks
from tiebout.algebra.pattern import contract
from tiebout.solvers.linear.factors import Solve, factor_dense
from tiebout.types import Array


class Piece(NamedTuple):
    """A dense block of a matrix, at ascending `rows` and `columns`. Pieces add up."""

    rows: Array
    columns: Array
    block: Array

    def within(self, rows: slice, columns: slice) -> Piece:
        down = slice(*np.searchsorted(self.rows, (rows.start, rows.stop)))
        across = slice(*np.searchsorted(self.columns, (columns.start, columns.stop)))
        return Piece(self.rows[down], self.columns[across], self.block[down, across])

    @property
    def T(self) -> Piece:
        return Piece(self.columns, self.rows, self.block.T)

    def add_product(self, target: Array, vectors: Array) -> None:
        """`target += self @ vectors`, following the memory of `target`."""
        if self.block.size:
            read = vectors[run(self.columns)]
            is_by_column = target.strides[0] < target.strides[1]
            product = (read.T @ self.block.T).T if is_by_column else self.block @ read
            target[run(self.rows)] += product


class KernelSums:
    """Each kernel's `rows` are its sums, and its `columns` its terms.

    The `substituted` kernels come last, and none of their sums moves any of their terms.
    """

    def __init__(
        self, kept: list[Link], substituted: list[Link], feedback: list[Piece], sizes: Array
    ) -> None:
        self._kept, self._substituted, self._all = kept, substituted, kept + substituted
        self.sizes, self._n_terms = sizes, self._all[-1].columns.stop
        n, terms = (kept[-1].rows.stop, kept[-1].columns.stop) if kept else (0, 0)
        self._kept_sums, self._other_sums = slice(0, n), slice(n, len(sizes))
        self._kept_terms, self._other_terms = slice(0, terms), slice(terms, self._n_terms)
        self._to_kept = [each.within(self._kept_terms, self._kept_sums) for each in feedback]
        self._forth = [each.within(self._other_terms, self._kept_sums) for each in feedback]
        self._back = [each.within(self._kept_terms, self._other_sums) for each in feedback]
        self._feedback = self._to_kept + self._forth + self._back

    def through_kernels(self, vectors: Array, transposed: bool) -> Array:
        if transposed:
            return np.vstack([contract(each.transposed, vectors[each.rows]) for each in self._all])
        return np.vstack([contract(each.matrix, vectors[each.columns]) for each in self._all])

    def product(self, vectors: Array, transposed: bool) -> Array:
        """That with the whole system, which is not formed."""
        if transposed:
            result, terms = vectors.copy(), self.through_kernels(vectors, True)
            for piece in self._feedback:
                piece.T.add_product(result, terms)
            return result
        terms = np.zeros((self._n_terms, vectors.shape[1]))
        for piece in self._feedback:
            piece.add_product(terms, vectors)
        return np.asarray(vectors + self.through_kernels(terms, False))

    def matrix(self, dtype: type[np.floating]) -> Array:
        """The whole system, in units of its sums' `sizes`."""
        return _system(self._all, self._feedback, self.sizes, dtype)

    @cached_property
    def _reduced(self) -> list[Link]:
        """The kernels from all terms to the kept sums, directly or by way of the other sums."""
        first = self._other_sums.start
        back = [Piece(rows, columns - first, -block) for rows, columns, block in self._back]
        answers = _times_pieces(self._kept, back, (first, len(self.sizes) - first)).T
        reduced = list(self._kept)
        for link in self._substituted if self._kept else ():
            own = answers[link.rows.start - first : link.rows.stop - first]
            reduced.append(Link(self._kept_sums, link.columns, contract(link.transposed, own).T))
        return reduced

    @cached_property
    def _factors(self) -> Solve:
        feedback, sizes = self._to_kept + self._forth, self.sizes[self._kept_sums]
        return factor_dense(_system(self._reduced, feedback, sizes, np.float64), overwrites=True)

    @property
    def is_factorized(self) -> bool:
        return "_factors" in vars(self)

    def _solve_kept(self, right: Array, transposed: bool) -> Array:
        """Overwrites `right`."""
        sizes = self.sizes[self._kept_sums, None]
        unit = 1 / sizes if transposed else sizes
        right /= unit
        solved = self._factors(right, transposed)
        solved *= unit
        return solved

    def _answered(self, kept: Array, terms: Array) -> Array:
        """The substituted kernels' `terms` once they have answered the `kept` sums, in place."""
        for rows, columns, block in self._forth:
            Piece(rows - self._other_terms.start, columns, -block).add_product(terms, kept)
        return terms

    def _completed(self, kept: Array, terms: Array) -> Array:
        """All sums, from the `kept` ones and the other kernels' terms."""
        if not self._substituted:
            return kept
        sums, first = np.empty((len(self.sizes), kept.shape[1]), order="F"), self._other_terms.start
        sums[self._kept_sums] = kept
        for link in self._substituted:
            own = terms[link.columns.start - first : link.columns.stop - first]
            if link.batch == 1 and isinstance(link.matrix, np.ndarray):  # this spares two copies
                np.matmul(own.T, link.transposed, out=sums[link.rows].T)
            else:
                sums[link.rows] = contract(link.matrix, own)
        return sums

    def solve(self, terms: Array) -> Array:
        """The sums, for each column of `terms`."""
        right = np.zeros((self._kept_sums.stop, terms.shape[1]))
        for link in self._reduced:
            right[link.rows] += contract(link.matrix, terms[link.columns])
        kept = self._solve_kept(right, False)
        return self._completed(kept, self._answered(kept, terms[self._other_terms].copy()))

    def solve_transposed(self, weights: Array) -> Array:
        """The slopes of `weights @ sums` in the terms, for each column of `weights`."""
        right, slopes = weights[self._kept_sums].copy(), np.zeros((self._n_terms, weights.shape[1]))
        for link in self._substituted:
            slopes[link.columns] = contract(link.transposed, weights[link.rows])
        for rows, columns, block in self._forth:
            Piece(columns, rows, -block.T).add_product(right, slopes)
        prices = self._solve_kept(right, True)
        for link in self._reduced:
            slopes[link.columns] += contract(link.transposed, prices[link.rows])
        return slopes

    def _solve_pieces(
        self, terms: Sequence[Piece], width: int
    ) -> Iterator[tuple[slice, Array, Array]]:
        """For some columns at a time, the kept sums and the other kernels' terms."""
        _ = self._factors  # first, so that what it takes to make them is freed
        first = self._other_terms.start
        for part in chunks(width, len(self.sizes)):  # all at once would need much fresh memory
            count = part.stop - part.start
            cut = (each.within(slice(0, self._n_terms), part) for each in terms)
            pieces = [Piece(rows, columns - part.start, block) for rows, columns, block in cut]
            right = _times_pieces(self._reduced, pieces, (self._kept_sums.stop, count))
            kept = self._solve_kept(right, False)
            others = np.zeros((self._n_terms - first, count), order="F")
            for piece in pieces:
                rows, columns, block = piece.within(self._other_terms, slice(0, count))
                others[np.ix_(rows - first, columns)] += block
            yield part, kept, self._answered(kept, others)

    def solve_pieces(self, terms: Sequence[Piece], width: int) -> Iterator[tuple[slice, Array]]:
        """As `solve`, for `width` columns that come in pieces, and some columns at a time."""
        for part, kept, others in self._solve_pieces(terms, width):
            yield part, self._completed(kept, others)

    def solve_own(
        self, terms: Sequence[Piece], width: int, readers: Sequence[Piece], own: Array
    ) -> Array:
        """For each row k of the `readers`, its product with column `own[k]` of the solution."""
        result, first = np.zeros(len(own)), self._other_terms.start
        transposed = [Link(k.columns, k.rows, k.transposed) for k in self._substituted]
        for part, kept, others in self._solve_pieces(terms, width):
            is_asked = (part.start <= own) & (own < part.stop)
            for rows, sums, block in (each for each in readers if is_asked[each.rows].any()):
                piece = Piece(rows[is_asked[rows]], sums, block[is_asked[rows]])
                rows, sums, block = piece.within(slice(0, len(own)), self._kept_sums)
                columns = own[rows] - part.start
                result[rows] += np.einsum("ks,ks->k", block, kept.T[np.ix_(columns, sums)])
                for at, product in _products(transposed, piece.T):
                    read = others.T[columns, at.start - first : at.stop - first : at.step]
                    result[rows] += np.einsum("kt,kt->k", product, read)
        return result


def _products(kernels: list[Link], piece: Piece) -> Iterator[tuple[slice, Array]]:
    """The kernels' product with a piece whose rows are terms: some sums, and their transpose."""
    for link in kernels if len(piece.columns) else ():
        terms = slice(*np.searchsorted(piece.rows, (link.columns.start, link.columns.stop)))
        index, batch = np.divmod(piece.rows[terms] - link.columns.start, link.batch)
        for b in np.unique(batch):
            product = piece.block[terms][batch == b].T @ link.transposed[run(index[batch == b])]
            yield slice(link.rows.start + b, link.rows.stop, link.batch), product


def _times_pieces(
    kernels: list[Link],
    pieces: Sequence[Piece],
    shape: tuple[int, int],
    dtype: type[np.floating] = np.float64,
) -> Array:
    """The kernels' product with a matrix in pieces, in LAPACK's order."""
    transposed = np.zeros(shape[::-1], dtype)
    for piece in pieces:
        for sums, product in _products(kernels, piece):
            transposed[run(piece.columns), sums] += product
    return transposed.T


def _system(
    kernels: list[Link], feedback: list[Piece], sizes: Array, dtype: type[np.floating]
) -> Array:
    if not len(sizes):
        return np.empty((0, 0))
    with np.errstate(all="ignore"):
        scaled = [Piece(rows, columns, block * sizes[columns]) for rows, columns, block in feedback]
        matrix = _times_pieces(kernels, scaled, (len(sizes),) * 2, dtype)
        matrix /= sizes.astype(dtype)[:, None]
    matrix.T.flat[:: len(sizes) + 1] += 1
    return matrix


def run(index: Array) -> Array | slice:
    """Consecutive indices as a slice, which takes a view instead of a copy."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] == len(index) - 1 else index
