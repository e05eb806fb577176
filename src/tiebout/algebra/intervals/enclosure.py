"""Intervals that keep their linear dependence on the inputs, and arithmetic on them.

This is affine arithmetic (de Figueiredo and Stolfi, 2004) beside plain interval arithmetic. The
first is tight to second order on a small box, and the second copes with wide and endless ones.

NumPy rounds to nearest, so every result is widened by a bound on its rounding error. Callers
silence NumPy's warnings: overflow and NaN are expected, and become wide bounds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from tiebout.types import Array

EPS = 2.0**-51  # the relative error of four roundings
TINY = 1e-270  # covers underflow, and is far enough from it to keep arithmetic fast
MODERATE = 1e150  # a number within this factor of one is far from overflow and underflow
HUGE = float(np.finfo(float).max)
_DENSE = 32  # entries for each one that is not zero, up to which a dense product is faster

# Where in the box a quantity has no value, as a logarithm has none below zero.
NOWHERE, MAYBE, EVERYWHERE = 0, 1, 2
Undefined: TypeAlias = Array | int


@dataclass(frozen=True, eq=False, slots=True)
class Enclosure:
    """Bounds on some quantities (rows) over some boxes (columns).

    A point of a box is a vector u with entries from -1 to 1. Wherever a quantity has a value, that
    lies within `error` of `centre + slopes @ u`, and between `low` and `high`. `slopes` has the
    entries of u on its first axis, and leaves out the last ones if they are zero. `spread` is at
    least the sum of their sizes. No field is NaN.
    """

    centre: Array
    slopes: Array
    spread: Array
    error: Array
    low: Array
    high: Array
    undefined: Undefined = NOWHERE

    def __getitem__(self, rows: Array) -> Enclosure:
        return Enclosure(
            self.centre.take(rows, 0),
            self.slopes.take(rows, 1),
            self.spread.take(rows, 0),
            self.error.take(rows, 0),
            self.low.take(rows, 0),
            self.high.take(rows, 0),
            self.undefined if isinstance(self.undefined, int) else self.undefined.take(rows, 0),
        )

    @property
    def size(self) -> Array:
        """A bound on the size of the affine form, to which its rounding errors are relative."""
        return np.abs(self.centre) + self.spread + self.error


def down(x: Array, relative: float = EPS) -> Array:
    """A number below the exact result that was rounded to `x`. Zero stays zero."""
    x = np.minimum(x, HUGE)
    return x - np.abs(x) * relative


def up(x: Array, relative: float = EPS) -> Array:
    x = np.maximum(x, -HUGE)
    return x + np.abs(x) * relative


def worse(a: Undefined, b: Undefined) -> Undefined:
    if isinstance(a, int) and a == NOWHERE:
        return b
    return a if isinstance(b, int) and b == NOWHERE else np.maximum(a, b)


def enclosure(
    centre: Array,
    slopes: Array,
    error: Array,
    low: Array | float = -np.inf,
    high: Array | float = np.inf,
    undefined: Undefined = NOWHERE,
) -> Enclosure:
    """An affine form and an interval, each tightened by the other. NaN in either says nothing."""
    spread = np.abs(slopes[0]) if len(slopes) == 1 else np.abs(slopes).sum(0)
    spread *= 1 + len(slopes) * EPS
    error = error * (1 + 4 * EPS) + TINY  # it is a short sum of products, each of them rounded
    rounding = (np.abs(centre) + spread + error) * EPS
    reach = spread + error + rounding
    low, high = np.fmax(low, centre - reach), np.fmin(high, centre + reach)
    is_useful = (error <= high - low + 64 * rounding + 4 * TINY) & (reach < np.inf)
    if is_useful.all():
        return Enclosure(centre, slopes, spread, error, low, high, undefined)
    plain = between(np.fmax(low, -np.inf), np.fmin(high, np.inf))
    return Enclosure(
        np.where(is_useful, centre, plain.centre),
        np.where(is_useful, slopes, 0.0),
        np.where(is_useful, spread, 0.0),
        np.where(is_useful, error, plain.error),
        plain.low,
        plain.high,
        undefined,
    )


def middle(low: Array, high: Array) -> tuple[Array, Array]:
    """A centre and a radius that cover an interval. An endless one has the centre zero."""
    centre = np.where(low == high, low, low / 2 + high / 2)
    centre = np.where(np.isfinite(centre), centre, 0.0)
    return centre, np.maximum(high - centre, centre - low) * (1 + EPS)


def between(low: Array, high: Array, undefined: Undefined = NOWHERE) -> Enclosure:
    """A plain interval."""
    centre, radius = middle(low, high)
    slopes, spread = np.zeros((0, *centre.shape)), np.zeros(centre.shape)
    return Enclosure(centre, slopes, spread, radius, low, high, undefined)


def constant(value: Array) -> Enclosure:
    if np.isfinite(value).all():
        zero = np.zeros(value.shape)
        return Enclosure(value, np.zeros((0, *value.shape)), zero, zero, value, value)
    is_nan = np.isnan(value)
    low, high = np.minimum(value, HUGE), np.maximum(value, -HUGE)
    low, high = np.where(is_nan, -np.inf, low), np.where(is_nan, np.inf, high)
    return between(low, high, is_nan * EVERYWHERE)


def padded(slopes: Array, count: int) -> Array:
    """The same slopes, in the first `count` entries of u."""
    if len(slopes) == count:
        return slopes
    return np.concatenate([slopes, np.zeros((count - len(slopes), *slopes.shape[1:]))])


def summed(a: Array, b: Array) -> Array:
    """The sum of two sets of slopes."""
    if len(a) == len(b):
        return a + b
    longer, shorter = (a, b) if len(a) > len(b) else (b, a)
    if len(shorter):
        longer = longer.copy()
        longer[: len(shorter)] += shorter
    return longer


def weighted(a: Array, of_a: Array, b: Array, of_b: Array) -> Array:
    """The sum of two sets of slopes, each times its weights."""
    if len(a) < len(b):
        return weighted(b, of_b, a, of_a)
    found = a * of_a
    found[: len(b)] += b * of_b
    return found


def join(parts: Sequence[Enclosure]) -> Enclosure:
    """The rows of all parts."""
    count = max(len(each.slopes) for each in parts)
    undefined: Undefined = NOWHERE
    if any(np.any(each.undefined) for each in parts):
        undefined = np.concatenate([np.broadcast_to(e.undefined, e.low.shape) for e in parts])
    return Enclosure(
        np.concatenate([each.centre for each in parts]),
        np.concatenate([padded(each.slopes, count) for each in parts], axis=1),
        np.concatenate([each.spread for each in parts]),
        np.concatenate([each.error for each in parts]),
        np.concatenate([each.low for each in parts]),
        np.concatenate([each.high for each in parts]),
        undefined,
    )


def negative(x: Enclosure) -> Enclosure:
    return Enclosure(-x.centre, -x.slopes, x.spread, x.error, -x.high, -x.low, x.undefined)


def add(a: Enclosure, b: Enclosure) -> Enclosure:
    centre = a.centre + b.centre
    error = a.error + b.error + (np.abs(centre) + a.spread + b.spread) * EPS
    low, high = down(a.low + b.low), up(a.high + b.high)  # a sum cannot underflow
    undefined = worse(a.undefined, b.undefined)
    return enclosure(centre, summed(a.slopes, b.slopes), error, low, high, undefined)


def shifted(x: Enclosure, by: Array) -> Enclosure:
    """Plus `MODERATE` constants. This and `scaled` are only faster than `add` and `multiply`."""
    centre = x.centre + by
    error = x.error + (np.abs(centre) + x.error) * EPS
    if not np.isfinite(centre).all():
        return add(x, constant(by + np.zeros(centre.shape)))
    low, high = down(x.low + by), up(x.high + by)
    return Enclosure(centre, x.slopes, x.spread, error, low, high, x.undefined)


def scaled(x: Enclosure, by: Array) -> Enclosure:
    """Times `MODERATE` constants, each of which may have been rounded once."""
    size, (first, second) = np.abs(by), (x.low * by, x.high * by)
    low, high = np.minimum(first, second), np.maximum(first, second)
    below, above, padded_size = np.abs(low), np.abs(high), size * (1 + 2 * EPS)
    error = (x.error + x.size * EPS) * padded_size + TINY
    if not (min(below.min(), above.min()) > TINY and (below + above + error).max() < MODERATE):
        factor = by + np.zeros(low.shape)
        return multiply(x, between(down(factor), up(factor)))
    low, high, spread = low - below * EPS, high + above * EPS, x.spread * padded_size + TINY
    return Enclosure(x.centre * by, x.slopes * by, spread, error, low, high, x.undefined)


def subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    return add(a, negative(b))


def multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    reach_a, reach_b = a.spread + a.error, b.spread + b.error
    size_a, size_b = np.abs(a.centre), np.abs(b.centre)
    error = size_a * b.error + size_b * a.error + reach_a * reach_b
    error += (size_a + reach_a) * (size_b + reach_b) * EPS
    slopes = weighted(a.slopes, b.centre, b.slopes, a.centre)
    undefined = worse(a.undefined, b.undefined)
    return enclosure(a.centre * b.centre, slopes, error, *_product_range(a, b), undefined)


def _product_range(a: Enclosure, b: Enclosure) -> tuple[Array, Array]:
    # `fmin` and `fmax` skip zero times infinity, for which another corner stands in.
    first, second = a.low * b.low, a.high * b.low
    low, high = np.fmin(first, second), np.fmax(first, second)
    if b.low is not b.high:
        first, second = a.low * b.high, a.high * b.high
        low, high = np.fmin(low, np.fmin(first, second)), np.fmax(high, np.fmax(first, second))
    low, high = down(low), up(high)
    if (np.abs(low) > TINY).all() and (np.abs(high) > TINY).all():
        return low, high
    # A product may have underflowed. Its sign is still sure, which keeps an exact zero exact.
    may_be_negative = ((a.low < 0) & (b.high > 0)) | ((a.high > 0) & (b.low < 0))
    may_be_positive = ((a.high > 0) & (b.high > 0)) | ((a.low < 0) & (b.low < 0))
    return (
        np.where(may_be_negative, low - TINY, np.fmax(low - TINY, 0.0)),
        np.where(may_be_positive, high + TINY, np.fmin(high + TINY, 0.0)),
    )


class Sums:
    """A constant matrix, to be applied to the rows of enclosures: a sum, a map or a kernel."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self._matrix, self._sizes = matrix, abs(matrix)
        self._dense = matrix.toarray() if np.prod(matrix.shape) <= _DENSE * matrix.nnz else None
        self._plus, self._minus = matrix.maximum(0), matrix.minimum(0)
        self._plus.eliminate_zeros()
        self._minus.eliminate_zeros()
        # In any order, n products and their sum err by under n + 1 roundings of the terms' sizes.
        self._rounding = (np.diff(matrix.indptr)[:, None] + 4) * (EPS / 2)
        self._is_plain = bool((np.abs(matrix.data) == 1).all())  # so that nothing can underflow

    def __call__(self, x: Enclosure) -> Enclosure:
        matrix, plus, minus, rounding = self._matrix, self._plus, self._minus, self._rounding
        (count, rows, boxes), sizes = x.slopes.shape, self._sizes
        if self._dense is not None:
            slopes = self._dense @ x.slopes
        else:
            slopes = matrix @ x.slopes.transpose(1, 0, 2).reshape(rows, count * boxes)
            slopes = slopes.reshape(len(slopes), count, boxes).transpose(1, 0, 2).copy()
        error = sizes @ x.error + rounding * (sizes @ x.size)
        low, high = plus @ x.low, plus @ x.high
        below, above = plus @ np.abs(x.low), plus @ np.abs(x.high)
        if minus.nnz:
            low, high = low + minus @ x.high, high + minus @ x.low
            below, above = below - minus @ np.abs(x.high), above - minus @ np.abs(x.low)
        underflow = 0.0 if self._is_plain else TINY
        low, high = low - rounding * below - underflow, high + rounding * above + underflow
        undefined: Undefined = NOWHERE
        if np.any(x.undefined):
            state = np.broadcast_to(x.undefined, x.low.shape)
            undefined = sum((sizes @ (state >= k) > 0).astype(int) for k in (MAYBE, EVERYWHERE))
        return enclosure(matrix @ x.centre, slopes, error, low, high, undefined)
