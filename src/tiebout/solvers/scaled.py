"""A problem in units where unknowns and conditions are near one, and its equation forms."""

from __future__ import annotations

import math

import numpy as np

from tiebout.solvers.linear.jacobian import Jacobian
from tiebout.solvers.problem import Problem
from tiebout.types import Array


class Scaled:
    """`problem` around the point `x`. Positive unknowns are in logs."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self.problem, self.origin = problem, x
        self.sizes, self.weights = problem.sizes(x), 1 / problem.scales(x)
        self.start = np.zeros(len(x))
        self.floor, self.ceiling = (
            (problem.lower - x) / self.sizes,
            (problem.upper - x) / self.sizes,
        )
        self.is_confined = problem.is_confined
        self._in_logs = not self.is_confined and bool(problem.positive.all())
        self.lower, self.upper = self.floor, self.ceiling
        if self.is_confined:
            self.lower = np.where(problem.is_equation, -np.inf, self.floor)
            self.upper = np.where(problem.is_equation, np.inf, self.ceiling)
        self.is_bounded = self.is_confined and bool(np.isfinite([self.lower, self.upper]).any())

    def project(self, z: Array) -> Array:
        return z.clip(self.floor, self.ceiling) if self.is_confined else z.copy()

    def natural(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._natural(z)

    def _natural(self, z: Array) -> Array:
        if self._in_logs:
            return np.asarray(self.origin * np.exp(z))
        problem, x = self.problem, self.sizes * z
        x += self.origin
        np.putmask(x, problem.positive, self.origin * np.exp(z))
        if not self.is_confined:
            return x
        # An unknown at a bound gets the bound itself, free of rounding.
        return np.where(
            z <= self.floor, problem.lower, np.where(z >= self.ceiling, problem.upper, x)
        )

    def inverse(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(
                self.problem.positive, np.log(x / self.origin), (x - self.origin) / self.sizes
            )

    def values(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.weights * self.problem.values(self._natural(z)))

    def jacobian(self, z: Array) -> Jacobian:
        x = self.natural(z)
        slopes = np.where(self.problem.positive, x, self.sizes)
        return self.problem.jacobian(x).scaled(self.weights, slopes)

    def gap(self, z: Array, f: Array) -> float:
        residual = f.clip(z - self.upper, z - self.lower) if self.is_bounded else f
        worst = np.abs(residual).max(initial=0.0)
        return float(worst) if np.isfinite(f).all() else np.inf

    def min_map(self, z: Array, f: Array) -> tuple[Array, Array, Array]:
        """The natural residual, with its slopes in z and in f."""
        residual = f.clip(z - self.upper, z - self.lower)
        at_bound = (f >= z - self.lower) | (f <= z - self.upper)
        return residual, at_bound.astype(float), (~at_bound).astype(float)

    def fischer(self, z: Array, f: Array, width: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """The Fischer-Burmeister residual, whose square is smooth, with the same slopes.

        With a `width`, it is zero where the product of a pair is that width.
        """
        if not self.is_bounded:
            return f, np.zeros(len(f)), np.ones(len(f))
        inner, inner_z, inner_f = _smooth_min(self.upper - z, -f, width)
        residual, outer_z, outer_inner = _smooth_min(z - self.lower, -inner, width)
        return residual, outer_z + outer_inner * inner_z, outer_inner * inner_f

    def merit(self, z: Array, f: Array) -> float:
        """The length of that residual."""
        if not np.isfinite(f).all():
            return np.inf
        with np.errstate(all="ignore"):
            if self.is_bounded:
                f = _smooth_value(z - self.lower, -_smooth_value(self.upper - z, -f))
            return math.sqrt(f.dot(f))


class Pushes:
    """One entry for each finite bound of a pair: its unknown, and +1 if lower or -1 if upper."""

    def __init__(self, scaled: Scaled) -> None:
        below, above = (np.flatnonzero(np.isfinite(each)) for each in (scaled.lower, scaled.upper))
        self._size, self.owner = len(scaled.start), np.append(below, above)
        self.side = np.append(np.ones(len(below)), -np.ones(len(above)))
        self._bound = np.append(scaled.lower[below], scaled.upper[above])
        # Weights that undo the scaling of a product, since a monotone gap is convex only unscaled.
        natural = (scaled.sizes / scaled.weights)[self.owner]
        self.weight = natural / np.exp(np.log(natural).mean())

    def room(self, z: Array) -> Array:
        return np.asarray(self.side * (z[self.owner] - self._bound))

    def net(self, pushes: Array) -> Array:
        """For each unknown, its push from below less its push from above."""
        return np.bincount(self.owner, self.side * pushes, self._size)


def _smooth_value(a: Array, b: Array) -> Array:
    """As `_smooth_min` with no width, and without its slopes."""
    both, root = a + b, np.hypot(a, b)
    return np.where(np.isfinite(a), np.where(both > 0, 2 * a * b / (both + root), both - root), b)


def _smooth_min(a: Array, b: Array, width: Array | float) -> tuple[Array, Array, Array]:
    """a + b - sqrt(a² + b² + 2 width) and its slopes. An infinite `a` gives b."""
    finite = np.isfinite(a)
    a = np.where(finite, a, 0.0)
    with np.errstate(all="ignore"):
        root = (
            np.hypot(np.hypot(a, b), np.sqrt(2 * width))
            if np.count_nonzero(width)
            else np.hypot(a, b)
        )
        value = np.where(a + b > 0, 2 * (a * b - width) / (a + b + root), a + b - root)
        slopes = [np.where(root > 0, 1 - each / root, 1 - np.sqrt(0.5)) for each in (a, b)]
    return np.where(finite, value, b), slopes[0] * finite, np.where(finite, slopes[1], 1.0)
