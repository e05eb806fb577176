"""A Jacobian as one sparse matrix over the unknowns and every intermediate sum.

Eliminating the sums gives the Jacobian back. Leaving out a kernel's small entries gives a
preconditioner, or an approximate Jacobian for a solver that needs a sparse matrix.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.linearization import Link, with_entries
from tiebout.solvers.linear.cutting import add_to_largest, large_entries
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.types import Array

# Sums without a kernel, such as trade by sector, link everything to a few hubs. Keeping as many of
# their terms as of a kernel's fills the factors tenfold, and saves only a quarter of the steps.
_WIDE_FACTOR = 4
_FEW_PATHS = 4  # into a sum or out of it, so that substituting it adds few entries


class Lifted:
    """The entries to keep, chosen at one point so that the structure stays fixed afterwards.

    An entry is kept if it carries at least `threshold` of its sum. With `lump`, only kernels are
    cut, and what is cut is added to the largest entry of its row.
    """

    def __init__(self, jacobian: ChainJacobian, threshold: float, lump: bool = False) -> None:
        linear, n = jacobian.linear, jacobian.size
        self._lump = lump
        self.size = n + linear.lifted - linear.inputs
        reach = linear.reach(jacobian.sizes)[0]
        self._reach = np.where((reach > 0) & np.isfinite(reach), reach, 1.0)
        self.place = np.full(linear.lifted, -1)
        self.place[jacobian.columns] = np.arange(n)
        self.place[linear.inputs :] = np.arange(n, self.size)
        self.sum_sizes = self._reach[linear.inputs :]

        output_place = np.full(linear.outputs.shape[0], -1)
        output_place[jacobian.rows] = np.arange(n)
        self._kept: list[Any] = []
        rows, columns = [], []
        for link in [*linear.links, None]:
            if link is not None and link.is_kernel:
                kept = self._cut(link, threshold)
                matrix, chosen = link.expanded(kept), slice(None)
                self._kept.append(kept)
            else:
                matrix = linear.outputs if link is None else _entries(link)
            row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            column = matrix.indices + (0 if link is None else link.columns.start)
            placed = output_place[row] if link is None else self.place[link.rows.start + row]
            if link is None or not link.is_kernel:
                keep = (placed >= 0) & (self.place[column] >= 0)
                if link is not None and link.wide is not None and link.wide.any() and not lump:
                    floor = _WIDE_FACTOR * threshold * self._reach[link.rows] * link.wide
                    keep &= np.abs(matrix.data) * self._reach[column] >= floor[row]
                chosen = np.flatnonzero(keep)  # type: ignore[assignment]
                self._kept.append(chosen)
            rows.append(placed[chosen])
            columns.append(self.place[column[chosen]])
        self.rows = np.concatenate([*rows, np.arange(self.size)])
        self.columns = np.concatenate([*columns, np.arange(self.size)])

    def _weights(self, link: Link) -> tuple[Array, Array]:
        rows, columns = link.matrix.shape
        reach = self._reach
        return reach[link.rows].reshape(rows, -1).sum(1), reach[link.columns].reshape(
            columns, -1
        ).sum(1)

    def _cut(self, link: Link, threshold: float) -> Any:
        sums, terms = self._weights(link)
        kept = large_entries(link, sums, terms, threshold)
        if self._lump and kept.nnz:
            add_to_largest(kept, link.matrix @ terms - kept @ terms, terms)
        return kept

    def data(self, jacobian: ChainJacobian) -> Array:
        """The entries at `rows` and `columns`. An entry that repeats is meant to be summed."""
        linear = jacobian.linear
        parts = [
            link.expanded(kept).data if link.is_kernel else _entries(link).data[kept]
            for link, kept in zip(linear.links, self._kept, strict=False)
        ]
        parts.append(linear.outputs.data[self._kept[-1]])
        left = np.concatenate([jacobian.left, 1 / self.sum_sizes])[self.rows[: -self.size]]
        right = np.concatenate([jacobian.right, self.sum_sizes])[self.columns[: -self.size]]
        weight = left * right
        with np.errstate(all="ignore"):
            entries = np.where(weight == 0, 0, np.concatenate(parts) * weight)
        return np.concatenate([entries, jacobian.diagonal, -np.ones(len(self.sum_sizes))])

    def matrix(self, jacobian: ChainJacobian) -> Any:
        shape = (self.size, self.size)
        matrix = sp.csc_array((self.data(jacobian), (self.rows, self.columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix


def condensed(matrix: sp.csc_array, unknowns: int) -> sp.csr_array:
    """A lifted matrix without the sums that read few unknowns, or that few conditions read.

    Most are such once small entries are cut. Their rows would double the time of a sparse solve.
    """
    is_sum = np.arange(matrix.shape[0]) >= unknowns
    slopes = sp.csr_array(matrix + sp.diags_array(is_sum.astype(float)))
    links = with_entries(slopes, np.ones(slopes.nnz))
    leaves = is_sum & (np.minimum(_paths(links, is_sum), _paths(links.T, is_sum)) <= _FEW_PATHS)
    kept, substituted = np.flatnonzero(~leaves), np.flatnonzero(leaves)
    kept_rows, substituted_rows = slopes[kept], slopes[substituted]
    among_them = substituted_rows[:, substituted]
    total = through = substituted_rows[:, kept]
    while (through := among_them @ through).nnz:  # no sum reads itself, so this ends
        total = total + through
    own = sp.diags_array(is_sum[kept].astype(float))
    return sp.csr_array(kept_rows[:, kept] + kept_rows[:, substituted] @ total - own)


def _paths(links: sp.sparray, is_sum: Array) -> Array:
    """For each sum, the number of ways by which its `links` lead out of the sums."""
    counts = np.ones(len(is_sum))
    while not np.array_equal(counts, further := np.where(is_sum, links @ counts, 1.0)):
        counts = further
    return counts


def _entries(link: Link) -> Any:
    return link.expanded(link.matrix)
