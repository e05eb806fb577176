"""Solves with a whole Jacobian, dense or lifted, for when a preconditioner will not do."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from tiebout.solvers.linear.factors import (
    Singular,
    Solve,
    factor_dense,
    factor_sparse,
    lifted_solver,
)
from tiebout.solvers.linear.jacobian import ChainJacobian, Jacobian
from tiebout.solvers.linear.lifted import Lifted
from tiebout.types import Array

SMALL = 500  # unknowns below which a dense factorization is the fastest way
DENSE_LIMIT = 6000  # unknowns up to which dense factors take a few seconds and 300 MB
_SPARSE_ROW = 30  # entries to a row, beyond which sparse factors fill in
_SPARSE_LIMIT = 5e6  # entries of a matrix with long rows, whose factors would not fit
_DENSE_SQUARES = 1500  # unknowns up to which dense least squares beat an iterative solve


def is_sparse(jacobian: ChainJacobian) -> bool:
    return jacobian.linear.entries <= _SPARSE_ROW * jacobian.linear.lifted


def factor_whole(jacobian: Jacobian, on_diagonal: bool = False) -> Solve:
    """Factors with no entry left out, good to about nine digits."""
    n = jacobian.size
    if not isinstance(jacobian, ChainJacobian) or n <= SMALL // 2:
        return factor_dense(jacobian.dense())
    if not is_sparse(jacobian) and n <= DENSE_LIMIT:
        return factor_dense(jacobian.dense())
    if not is_sparse(jacobian) and jacobian.linear.entries > _SPARSE_LIMIT:
        raise Singular
    matrix = Lifted(jacobian, 0.0).matrix(jacobian)
    return lifted_solver(factor_sparse(matrix, rough=True, on_diagonal=on_diagonal), n)


def least_squares(jacobian: Jacobian, right: Array, damping: float) -> Array:
    """The step that minimises |J step - right|² + damping |step|², at any size and rank."""
    n = jacobian.size
    if isinstance(jacobian, ChainJacobian) and n > SMALL // 2:
        if is_sparse(jacobian):
            return _sparse_squares(jacobian, right, damping)
        if n > _DENSE_SQUARES:
            operator = spla.LinearOperator(
                (n, n), jacobian.apply, lambda y: jacobian.apply(y, True), dtype=float
            )
            with np.errstate(all="ignore"):
                step = spla.lsqr(operator, right, np.sqrt(damping), 1e-12, 1e-12, iter_lim=200)[0]
            return np.nan_to_num(step)
    matrix = np.nan_to_num(jacobian.dense(), posinf=1e8, neginf=-1e8).clip(-1e100, 1e100)
    normal = matrix.T @ matrix
    normal.flat[:: n + 1] += damping + 1e-14 * normal.diagonal() + 1e-300
    return factor_dense(normal)(matrix.T @ right, False)


def _sparse_squares(jacobian: ChainJacobian, right: Array, damping: float) -> Array:
    """By the augmented system (Björck, 1996), in which the sums' own equations hold exactly."""
    lifted, n = Lifted(jacobian, 0.0), jacobian.size
    matrix = lifted.matrix(jacobian)
    matrix.data = np.nan_to_num(matrix.data, posinf=1e8, neginf=-1e8)
    shift = sp.diags_array(np.sqrt(damping) * (np.arange(lifted.size) < n))
    augmented = sp.block_array([[matrix, -shift], [shift, matrix.T]], format="csc")
    return lifted_solver(factor_sparse(augmented, rough=True), n)(right, False)
