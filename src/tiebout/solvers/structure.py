"""What the Jacobian's structure says about the way to solve a problem."""

from __future__ import annotations

import numpy as np

from tiebout.solvers.linear.direct import is_sparse
from tiebout.solvers.linear.factors import is_structurally_singular
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.solvers.linear.lifted import Lifted
from tiebout.solvers.problem import Problem
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

_TINY, _SMALL = 7, 20  # unknowns up to which equations come first, always or nearly so
_SAMPLE = 16  # unknowns whose own slopes tell a network from an economy
_GROUPS = 64  # products with the Jacobian that estimate its diagonal


def is_network(problem: Problem) -> bool:
    """Whether many unknowns are bounded and, like flows, absent from their own conditions.

    Newton's matrix is then singular until the right ones are at their bounds.
    """
    paired, x = np.flatnonzero(problem.is_paired), problem.start
    if len(x) <= _TINY or 3 * len(paired) <= len(x) or not problem.is_explicit:
        return False
    jacobian = problem.jacobian(x)
    assert isinstance(jacobian, ChainJacobian)
    sample = np.random.default_rng(0).permutation(paired)[:_SAMPLE]
    with np.errstate(all="ignore"):
        absent = np.mean(_own_slopes(jacobian, sample, np.arange(len(sample))) == 0)
        if len(x) <= _SMALL:
            return bool(2 * absent * len(paired) >= len(x))
        if 3 * absent * len(paired) > len(x):
            return True
        # Flows that meet their own conditions only through a few totals are no better.
        return is_sparse(jacobian) and is_structurally_singular(
            Lifted(jacobian, 0.0).matrix(jacobian)
        )


def is_cheap(problem: Problem) -> bool:
    """Whether the whole Jacobian is sparse, and so quick to factorize."""
    if not problem.is_explicit:
        return False
    jacobian = problem.jacobian(problem.start)
    return isinstance(jacobian, ChainJacobian) and is_sparse(jacobian)


def own_signs(scaled: Scaled) -> Array:
    """-1 for a condition that falls as its unknown rises and could be turned round, else 1."""
    if (paired := scaled.problem.is_paired).all():
        return np.ones(len(paired))
    jacobian, every = scaled.jacobian(scaled.start), np.arange(len(paired))
    with np.errstate(all="ignore"):
        if isinstance(jacobian, ChainJacobian):
            slopes = _own_slopes(jacobian, every, every % _GROUPS)
        else:
            slopes = jacobian.dense().diagonal()
    return np.where(~paired & (slopes < 0), -1.0, 1.0)


def _own_slopes(jacobian: ChainJacobian, unknowns: Array, groups: Array) -> Array:
    """Diagonal entries, unscaled. Unknowns in a group move together, which blurs theirs."""
    moves = np.zeros((jacobian.linear.inputs, groups.max() + 1))
    moves[jacobian.columns[unknowns], groups] = jacobian.right[unknowns]
    return np.asarray(jacobian.linear.push(moves)[jacobian.rows[unknowns], groups])
