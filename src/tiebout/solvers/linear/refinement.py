"""Solves with a run of similar dense matrices, from the factors of one in single precision.

Factorizing costs as much as twenty products with a few dozen columns. So the factors only propose
directions, and a block method of conjugate residuals (Eisenstat, Elman and Schultz, 1983) combines
them by the true residual. Its columns share directions, so a change of low rank costs one step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from tiebout.solvers.linear.factors import Singular, Solve, factor_dense
from tiebout.types import Array

_STEPS = 8  # beyond which new factors are cheaper


class DenseSystem(Protocol):
    sizes: Array  # of its unknowns, and of its rows

    def product(self, vectors: Array, transposed: bool) -> Array: ...

    def matrix(self, dtype: type[np.floating]) -> Array:
        """In units of `sizes`."""


class KeptFactors:
    def __init__(self) -> None:
        self._solve: Solve | None = None
        self._sizes = np.empty((0, 1))
        self._last: dict[bool, Array] = {}  # solutions, by whether they were transposed

    def solve(self, system: DenseSystem, right: Array, transposed: bool, accuracy: float) -> Array:
        """Raises `Singular` if even the system's own factors do not lead to a solution."""
        if len(self._sizes) == len(right):
            try:
                return self._refined(system, right, transposed, accuracy)
            except Singular:
                pass
        self._solve, self._sizes = None, np.empty((0, 1))
        self._solve, self._sizes = factor_dense(system.matrix(np.float32)), system.sizes[:, None]
        return self._refined(system, right, transposed, accuracy)

    def _refined(
        self, system: DenseSystem, right: Array, transposed: bool, accuracy: float
    ) -> Array:
        unit, solve = 1 / self._sizes if transposed else self._sizes, self._solve
        assert solve is not None
        last = self._last.get(transposed)
        solution = unit * _conjugate_residuals(
            lambda vectors: system.product(unit * vectors, transposed) / unit,
            lambda vectors: solve(vectors.astype(np.float32), transposed).astype(float),
            right / unit,
            accuracy,
            last / unit if last is not None and last.shape == right.shape else None,
        )
        if last is None or solution.size >= last.size:  # a wide solve gains most from a start
            self._last[transposed] = solution.copy()
        return np.asarray(solution)


def _conjugate_residuals(
    product: Callable[[Array], Array],
    guess: Callable[[Array], Array],
    right: Array,
    accuracy: float,
    start: Array | None,
) -> Array:
    solution, residual = np.zeros(right.shape), right.copy()
    sizes = np.linalg.norm(right, axis=0)
    if start is not None:
        rest = right - product(start)
        helps = np.linalg.norm(rest, axis=0) < sizes
        solution[:, helps], residual[:, helps] = start[:, helps], rest[:, helps]
    gaps: list[float] = []
    known: list[tuple[Array, Array]] = []  # directions, and their orthonormal images
    while (left := ~((lengths := np.linalg.norm(residual, axis=0)) <= accuracy * sizes)).any():
        gaps.append(float((lengths[left] / sizes[left]).max()))
        # The first step may go to a change of low rank, so the pace shows from the second.
        pace = gaps[-1] / gaps[-2] if len(gaps) > 2 else 0.0
        if not gaps[-1] * pace ** (_STEPS - len(known)) <= accuracy:
            raise Singular
        directions = guess(np.linalg.qr(residual[:, left])[0])
        images = product(directions)
        for earlier, its_images in known:
            overlap = its_images.T @ images
            directions, images = directions - earlier @ overlap, images - its_images @ overlap
        images, triangle = np.linalg.qr(images)
        if not np.isfinite(triangle).all() or not np.linalg.cond(triangle) < 1e6:
            raise Singular  # the images would no longer be those of the directions
        known.append((directions @ np.linalg.inv(triangle), images))
        shares = images.T @ residual
        solution += known[-1][0] @ shares
        residual -= images @ shares
    return solution
