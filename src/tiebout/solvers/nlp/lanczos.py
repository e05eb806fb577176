"""What can be learnt of a symmetric matrix from its products with vectors alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tiebout.types import Array

Product = Callable[[Array], Array]

FLAT = 1e-8  # an eigenvalue this near zero is neither sign, in a matrix with rows of unit length
_UNSEEN = 1e-6  # the chance that a random vector hides a given direction from the test
_MOST_VECTORS = 2000  # to bound memory, as all of them are kept
_MOST_REFINEMENTS = 60  # each costs a product with the Hessian


def row_lengths(product: Product, guess: Array, random: np.random.Generator) -> Array:
    """A step toward the diagonal D at which D^(-1/2) A D^(-1/2) has rows of unit length.

    Products with random signs measure the rows (Bradley and Murray, 2011). The result is exact for
    a diagonal matrix, and near the diagonal of one that it dominates.
    """
    unit = guess**-0.5
    probes = [product(unit * random.choice([-1.0, 1.0], len(unit))) for _ in range(3)]
    return np.asarray(np.sqrt(np.mean(np.square(probes), axis=0)) / unit)


class Subspace:
    """An orthonormal basis that grows a vector at a time, and the matrix's image of each."""

    def __init__(self, product: Product, size: int) -> None:
        self._product, self._count, self.size = product, 0, size
        self._store = np.empty((2, min(size, 16), size))

    @property
    def basis(self) -> Array:
        return self._store[0, : self._count]

    @property
    def images(self) -> Array:
        return self._store[1, : self._count]

    def beyond(self, vector: Array) -> Array:
        """The part of `vector` outside the subspace."""
        for _ in range(2):  # once leaves rounding errors, which would grow
            vector = vector - self.basis @ vector @ self.basis
        return vector

    def add(self, vector: Array) -> bool:
        """Grow toward `vector`, unless it adds nothing or there is no room."""
        new = self.beyond(vector)
        length = np.linalg.norm(new)
        is_full = self._count >= min(len(vector), _MOST_VECTORS)
        if is_full or not length > 1e-14 * np.linalg.norm(vector):
            return False
        if self._count == self._store.shape[1]:
            self._store = np.concatenate([self._store, np.empty_like(self._store)], axis=1)
        self._store[:, self._count] = new / length, self._product(new / length)
        self._count += 1
        return True

    def extend(self) -> bool:
        """Lanczos steps: one while there are few, and more once examining them is the cost."""
        before = self._count
        for _ in range(1 + before // 16):
            self.add(self.images[-1])
        return self._count > before

    def projected(self) -> Array:
        matrix = self.basis @ self.images.T
        return np.asarray((matrix + matrix.T) / 2)


def solve_definite(product: Product, right: Array, accuracy: float) -> Array:
    """Solve |A| x = right to a relative `accuracy`, where |A| has its eigenvalues made positive.

    For a positive definite matrix these are the iterates of conjugate gradients. For any other,
    the solution still makes an acute angle with `right`.
    """
    space = Subspace(product, len(right))
    if not space.add(right):
        return np.zeros(len(right))
    while True:
        values, vectors = np.linalg.eigh(space.projected())
        mix = vectors @ (space.basis @ right @ vectors / np.maximum(np.abs(values), FLAT))
        residual = np.linalg.norm(space.beyond(mix @ space.images))
        if residual <= accuracy * np.linalg.norm(right) or not space.extend():
            return np.asarray(mix @ space.basis)


def is_semidefinite(space: Subspace, random: np.random.Generator) -> tuple[bool, Array]:
    """Whether no eigenvalue is below -FLAT, and the least curved direction that was met.

    Lanczos's method solves (A + FLAT) x = b for a normal random b. While every Ritz value is
    positive, the residual keeps at least b's whole component along any eigenvector whose value
    is not. So a residual below 1e-6 rules such a vector out, however weak its curvature, unless
    b missed it, which has a chance below one in a million. Running out of room proves nothing.
    """
    right = random.standard_normal(space.size)
    space.add(right)
    while True:
        values, vectors = np.linalg.eigh(space.projected())
        weakest = vectors[:, 0] @ space.basis
        if values[0] <= -FLAT:
            return False, weakest
        mix = vectors @ (space.basis @ right @ vectors / (values + FLAT))
        if np.linalg.norm(space.beyond(mix @ space.images)) <= _UNSEEN:
            return True, weakest
        if not space.extend():
            return len(values) == len(right), weakest


def least_eigenpair(space: Subspace, metric: Array, accuracy: float) -> tuple[float, Array]:
    """The least value of x'Ax / x' diag(metric) x, and its x, by Davidson's method (1975).

    A must have passed `is_semidefinite` on this `space`. Its rows are of one length while the
    metric may span many orders, so the ratio is inverted, and A does the normalising.
    """
    space.add(np.eye(1, len(metric), int(np.argmax(metric)))[0])
    for _ in range(_MOST_REFINEMENTS):
        matrix, basis, images = space.projected(), space.basis, space.images
        values, vectors = np.linalg.eigh(matrix)
        whiten = vectors / np.sqrt(np.maximum(values, FLAT))
        weighed = whiten.T @ (basis * metric) @ basis.T @ whiten
        mix = whiten @ np.linalg.eigh(weighed)[1][:, -1]
        mix /= np.linalg.norm(mix)
        x, image = mix @ basis, mix @ images
        value = float(x @ image / (x @ (metric * x)))
        residual = image - value * metric * x
        is_near = np.linalg.norm(residual) <= accuracy * np.linalg.norm(image) + FLAT
        if is_near or not space.add(residual):
            break
    return value, x


def least_eigenvalue(space: Subspace) -> float:
    """By Lanczos's method, from an empty `space`."""
    space.add(np.random.default_rng(0).standard_normal(space.size))
    while True:
        values, vectors = np.linalg.eigh(space.projected())
        residual = np.linalg.norm(space.beyond(vectors[:, 0] @ space.images))
        if residual <= 1e-5 * abs(values[0]) or not space.extend():
            return float(values[0])
