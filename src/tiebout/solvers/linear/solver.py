"""Linear solves with a Jacobian: direct when small, preconditioned GMRES when large."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import numpy as np

from tiebout.solvers.linear.direct import SMALL, factor_whole
from tiebout.solvers.linear.factors import (
    Singular,
    factor_dense,
    factor_sparse,
    lifted_solver,
)
from tiebout.solvers.linear.gmres import RESTART, Preconditioner, gmres
from tiebout.solvers.linear.jacobian import ChainJacobian, Jacobian
from tiebout.solvers.linear.lifted import Lifted, condensed
from tiebout.types import Array

_THRESHOLDS = (5e-2, 2e-3, 1e-4)  # shares of a sum that a preconditioner keeps, cheapest first
_REBUILD = 12  # iterations that cost about as much as a new preconditioner
_INHERITED = 30  # iterations within which another problem's preconditioner must succeed
_LOOSE = 0.01  # an accuracy that even an outdated preconditioner soon reaches
_threads = threading.local()


class LinearSolver:
    """Solves with a run of similar Jacobians, keeping the preconditioner while it serves."""

    def __init__(self) -> None:
        self._level, self._is_inherited = 0, False
        self._lifted: Lifted | None = None
        self._precondition: Preconditioner | None = None
        self._built_for: tuple[Array, Array] | None = None
        self._last: dict[Hashable, Array] = {}

    def solve(
        self, jacobian: Jacobian, right: Array, accuracy: float, transposed: bool = False
    ) -> Array:
        if jacobian.size <= SMALL or not isinstance(jacobian, ChainJacobian):
            solution = factor_dense(jacobian.dense())(right, transposed)
        else:
            solution = self._iterate(jacobian, right, accuracy, transposed)
        if not np.isfinite(solution).all():
            raise Singular
        return solution

    def resolve(
        self, jacobian: ChainJacobian, right: Array, accuracy: float, transposed: bool, key: int
    ) -> Array:
        """Solve from the last solution with this `key`, which is near after a small move."""
        start, rest = np.zeros(len(right)), right
        last = self._last.get((transposed, key))
        if last is not None and len(last) == len(right):
            image = jacobian.apply(last, transposed)
            if 0 < (square := image @ image) < np.inf:
                share = image @ right / square
                start, rest = share * last, right - share * image
        goal, gap = accuracy * np.linalg.norm(right), np.linalg.norm(rest)
        if gap:  # even within the goal, the change may be all that moves a very small region
            start += self.solve(jacobian, rest, min(0.01, float(goal / gap)), transposed)
        self._last[transposed, key] = start
        return start

    def hand_on(self) -> None:
        """Keep only the preconditioner, for another problem of the same structure to try."""
        self._level, self._lifted, self._last, self._is_inherited = 0, None, {}, True

    def _trust(self, jacobian: ChainJacobian, accuracy: float) -> int:
        """How many iterations the present preconditioner deserves."""
        assert self._built_for is not None
        columns, diagonal = self._built_for
        if not np.array_equal(columns, jacobian.columns):
            self._lifted = None
            return 0
        # Each row that has left or reached a bound costs about one more iteration. Another
        # problem's bounds would cost that at every step.
        if np.count_nonzero(np.abs(diagonal - jacobian.diagonal) > 0.1) > _REBUILD:
            return _REBUILD if accuracy >= _LOOSE and not self._is_inherited else 0
        return _INHERITED if self._is_inherited else RESTART

    def _iterate(self, jacobian: ChainJacobian, right: Array, accuracy: float, flip: bool) -> Array:
        if self._precondition is not None and (length := self._trust(jacobian, accuracy)):
            try:
                return gmres(jacobian, self._precondition, right, accuracy, flip, 1, length)
            except Singular:
                self._lifted = None
        while True:
            try:
                return gmres(jacobian, self._build(jacobian), right, accuracy, flip, 3)
            except Singular:
                self._precondition = self._lifted = None
                if self._level >= len(_THRESHOLDS):
                    self._level = 0
                    raise
                self._level += 1

    def _build(self, jacobian: ChainJacobian) -> Preconditioner:
        self._built_for, self._is_inherited = (jacobian.columns, jacobian.diagonal), False
        if self._level < len(_THRESHOLDS):
            self._lifted = self._lifted or Lifted(jacobian, _THRESHOLDS[self._level])
            matrix = condensed(self._lifted.matrix(jacobian), jacobian.size)
            # The transpose's factors are sparser, and SuperLU is twice as quick in that direction.
            factors = factor_sparse(matrix.T, rough=True)
            solve = lifted_solver(factors, jacobian.size)
            self._precondition = Preconditioner(lambda right, flip: solve(right, not flip))
        else:
            self._precondition = Preconditioner(factor_whole(jacobian))
        return self._precondition


@contextmanager
def solver_for(structure: object | None) -> Iterator[LinearSolver]:
    """A solver that starts with the preconditioner of this thread's last solve of `structure`.

    SuperLU's factors belong to the thread that made them.
    """
    kept = vars(_threads).setdefault("solvers", WeakKeyDictionary())
    solver = LinearSolver() if structure is None else kept.pop(structure, LinearSolver())
    yield solver
    if structure is not None:
        solver.hand_on()
        kept[structure] = solver
