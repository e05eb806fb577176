"""Dense and sparse LU factors, behind one way to solve with them."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, maximum_flow

from tiebout.solvers.linear.threads import threads_for, threads_to_factorize
from tiebout.types import Array

# Given right-hand sides and whether to transpose, the solutions.
Solve = Callable[[Array, bool], Array]
_LAPACK = {False: (lapack.dgetrf, lapack.dgetrs), True: (lapack.sgetrf, lapack.sgetrs)}


class Singular(Exception):
    """A linear system has no usable solution."""


def factor_dense(matrix: Array, overwrites: bool = False) -> Solve:
    """Factorize in place, in the matrix's precision. If it `overwrites`, so may each solve."""
    if not math.isfinite(matrix.sum()):
        raise Singular
    if not matrix.size:
        return lambda right, transposed: right
    flipped = not matrix.flags.f_contiguous  # its transpose is then in LAPACK's order
    getrf, getrs = _LAPACK[matrix.dtype == np.float32]
    with threads_to_factorize(len(matrix)):
        *factors, zero_pivot = getrf(matrix.T if flipped else matrix, True)
    if zero_pivot:
        raise Singular

    def solve(right: Array, transposed: bool) -> Array:
        trans = int(transposed != flipped)
        with nullcontext() if right.ndim == 1 else threads_for(len(right) * right.size):
            return np.asarray(getrs(*factors, right, trans, overwrites)[0])

    return solve


def matching(matrix: sp.csr_array) -> Array:
    """For as many rows as possible a column of their own among their entries, and -1 for the rest.

    It is found as a flow, by Dinic's method. SciPy's own matching can take hours on a grid.
    """
    rows, columns = matrix.shape
    source, sink, entries = rows + columns, rows + columns + 1, matrix.tocoo()
    tails = np.r_[np.full(rows, source), entries.row, rows + np.arange(columns)].astype(np.int32)
    heads = np.r_[np.arange(rows), rows + entries.col, np.full(columns, sink)].astype(np.int32)
    pipes = sp.csr_matrix((np.ones(len(tails), np.int32), (tails, heads)), (sink + 1, sink + 1))
    flow = maximum_flow(pipes, source, sink, method="dinic").flow.tocoo()
    used, partner = (flow.data > 0) & (flow.row < rows), np.full(rows, -1)
    partner[flow.row[used]] = flow.col[used] - rows
    return partner


def is_structurally_singular(matrix: sp.csc_array) -> bool:
    """Whether the matrix is singular whatever the values of its stored entries."""
    holes = np.flatnonzero(matrix.diagonal() == 0)
    if len(holes) == 1:  # as a numeraire leaves: any cycle through it completes the diagonal
        groups = connected_components(matrix, connection="strong")[1]
        return bool(np.count_nonzero(groups == groups[holes[0]]) == 1)
    return bool(len(holes) and (matching(matrix.T) < 0).any())


def factor_sparse(
    matrix: sp.csc_array, rough: bool = False, on_diagonal: bool = False
) -> spla.SuperLU:
    """LU factors of a square matrix. `rough` ones serve a caller that refines its solutions.

    Pivoting `on_diagonal` suits a monotone problem, and keeps a network's hubs from filling in.

    SuperLU corrupts memory after a pivot that is exactly zero, so it must never meet one. The
    structure is checked first, and the entries' last digits are shaken so that the ones and minus
    ones of a network cannot cancel exactly. A trial solve then tells if the matrix is singular.
    """
    shaken = sp.csc_array(matrix, dtype=float, copy=True)
    shaken.sum_duplicates()
    shaken.data[np.abs(shaken.data) < 1e-100] = 0  # their products would underflow to zero
    shaken.eliminate_zeros()
    if not np.isfinite(shaken.data).all() or is_structurally_singular(shaken):
        raise Singular
    random = np.random.default_rng(0)
    shaken.data *= 1 + (1e-9 if rough else 1e-12) * (random.random(shaken.nnz) - 0.5)
    try:
        # These factors have few dense blocks, so supernodes only add fill.
        order, threshold = ("MMD_AT_PLUS_A", 1e-5) if on_diagonal else ("COLAMD", 0.05)
        factors = spla.splu(shaken, order, threshold, relax=1, panel_size=1)
    except RuntimeError:
        raise Singular from None
    if not rough:
        trial = random.uniform(1, 2, shaken.shape[0]) * (abs(shaken) @ np.ones(shaken.shape[0]))
        with np.errstate(all="ignore"):
            if not np.abs(matrix @ factors.solve(trial) / trial - 1).max() < 1e-3:
                raise Singular
    return factors


def lifted_solver(factors: spla.SuperLU, size: int) -> Solve:
    """Solve for the first `size` unknowns of a lifted matrix."""

    def solve(right: Array, transposed: bool) -> Array:
        padded = np.zeros((factors.shape[0], *right.shape[1:]), order="F")
        padded[:size] = right
        return np.asarray(factors.solve(padded, "T" if transposed else "N")[:size])

    return solve
