"""Restarted GMRES (Saad and Schultz, 1986), preconditioned on the right.

It is our own, because SciPy's does not give its search space back. Here each cycle improves the
preconditioner for the next, also across Newton steps (Bergamaschi and others, 2006).
"""

from __future__ import annotations

import numpy as np

from tiebout.solvers.linear.factors import Singular, Solve
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.types import Array

RESTART = 80  # vectors in one cycle, each of which makes the next step dearer
_REMEMBERED = 60  # earlier solutions from which a new one starts, to bound memory
_ROUGH = 2e-6  # the accuracy that one cycle of rough products can reach


class Preconditioner:
    """An approximate inverse, which is exact on the vectors that GMRES has already solved for."""

    def __init__(self, inverse: Solve) -> None:
        self._inverse = inverse
        # By `flip`: right-hand sides, and what the inverse misses of their solutions. They are in
        # single precision, which is quicker to read and ample for a preconditioner.
        self._known: dict[bool, Array] = {}

    def __call__(self, right: Array, flip: bool) -> Array:
        solution = self._inverse(right, flip)
        if flip not in self._known:
            return solution
        images, misses = self._known[flip]
        return np.asarray(solution + (images @ right.astype(np.float32)) @ misses)

    def has_room(self, flip: bool) -> bool:
        return flip not in self._known or self._known[flip].shape[1] < _REMEMBERED

    def remember(self, images: Array, misses: Array, flip: bool) -> None:
        """Add the rows of `misses` to what it returns for those of `images`, an orthonormal set."""
        more = np.array([images, misses], np.float32)
        self._known[flip] = np.hstack([self._known[flip], more]) if flip in self._known else more


def gmres(
    jacobian: ChainJacobian,
    inverse: Preconditioner,
    right: Array,
    accuracy: float,
    flip: bool,
    cycles: int,
    length: int = RESTART,
) -> Array:
    """Solve to a relative `accuracy` in `cycles` of `length` steps. With `flip`, the transpose.

    Rough products are used for as long as the true residual bears them out. The restarts that
    this needs are free.
    """
    size = float(np.linalg.norm(right))
    solution, residual, gap = np.zeros(len(right)), right, size
    rough = jacobian.rough()
    with np.errstate(all="ignore"):
        while cycles and gap > accuracy * size:
            goal = max(accuracy * size, _ROUGH * gap if rough else 0.0)
            try:
                step, promised = _cycle(rough or jacobian, inverse, residual, goal, flip, length)
            except Singular:
                if rough is None:
                    raise
                rough = None
                continue
            rest = right - jacobian.apply(solution + step, flip)
            reached = float(np.linalg.norm(rest))
            if rough is None or promised > goal:
                cycles -= 1
            if rough is None or reached < gap:
                solution, residual, gap = solution + step, rest, reached
            if not reached <= 10 * max(promised, goal):
                rough = None
    # Rounding can stop it just short of a very tight request.
    if not gap <= max(10 * accuracy, 1e-10) * size:
        raise Singular
    return solution


def _cycle(
    jacobian: ChainJacobian,
    inverse: Preconditioner,
    right: Array,
    goal: float,
    flip: bool,
    length: int,
) -> tuple[Array, float]:
    """A step, and the residual that it leaves if the products are exact."""
    # Preconditioning on the right keeps the stopping test on the true residual.
    basis, steps = np.empty((2, length + 1, len(right)))
    rotation, triangle = np.eye(length + 1), np.zeros((length + 1, length))
    size = np.linalg.norm(right)
    basis[0] = right / size
    for k in range(1, length + 1):
        steps[k - 1] = inverse(basis[k - 1], flip)
        vector, column = jacobian.apply(steps[k - 1], flip), np.zeros(k)
        for _ in range(2):  # Gram-Schmidt twice is as accurate as the modified form, and is BLAS
            overlap = basis[:k] @ vector
            vector -= overlap @ basis[:k]
            column += overlap
        rest, column = np.linalg.norm(vector), rotation[:k, :k] @ column
        if not 0 < (pivot := np.hypot(column[-1], rest)) < np.inf:
            raise Singular
        givens = np.array([[column[-1], rest], [-rest, column[-1]]]) / pivot
        rotation[k - 1 : k + 1] = givens @ rotation[k - 1 : k + 1]
        triangle[:k, k - 1], triangle[k - 1, k - 1] = column, pivot
        basis[k] = vector / rest if rest else 0
        if abs(rotation[k, 0]) * size <= goal:
            break
    undo = np.linalg.inv(triangle[:k, :k])  # SciPy would wake a second pool of BLAS threads
    if inverse.has_room(flip):
        steps[k], turn = inverse(basis[k], flip), rotation[:k, : k + 1]
        misses = undo.T @ steps[:k] - turn @ steps[: k + 1]
        inverse.remember(turn @ basis[: k + 1], misses, flip)
    return undo @ (size * rotation[:k, 0]) @ steps[:k], float(abs(rotation[k, 0]) * size)
