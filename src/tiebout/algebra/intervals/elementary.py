"""Powers, logarithms and the other elementary functions of enclosures.

Each is replaced by its tangent at the middle of the argument's interval, with a bound on the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.intervals.enclosure import (
    EPS,
    EVERYWHERE,
    MAYBE,
    NOWHERE,
    TINY,
    Enclosure,
    Undefined,
    between,
    down,
    enclosure,
    middle,
    multiply,
    up,
    worse,
)
from tiebout.types import Array

# The relative error that NumPy's functions are trusted to keep to: 16 units in the last place,
# where its own tests allow 4.
LIBRARY = 2.0**-48


@dataclass(frozen=True)
class Curve:
    """A function that is monotone on each side of zero, and whose `slope` is so too.

    It has a value, perhaps an infinite one, from `start` to `end`. Unless it has an `inflection`
    at zero, it is convex or concave throughout. `slope_from_value` is a faster `slope`.
    """

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    start: Array | float = -np.inf
    end: float = np.inf
    inflection: Array | bool = False
    slope_from_value: Callable[[Array, Array], Array] | None = None

    def __call__(self, x: Enclosure) -> Enclosure:
        low, high, undefined = x.low, x.high, x.undefined
        if ((low <= self.start) | (high >= self.end)).any():
            is_partly = (low < self.start) | (high > self.end)
            is_wholly = (high < self.start) | (low > self.end)
            undefined = worse(undefined, np.where(is_wholly, EVERYWHERE, is_partly * MAYBE))
            low, high = np.clip(low, self.start, self.end), np.clip(high, self.start, self.end)
        point = low / 2 + high / 2
        left, mid, right = self.value(low), self.value(point), self.value(high)
        slope = self.slope_from_value(point, mid) if self.slope_from_value else self.slope(point)
        least, most = np.minimum(left, right), np.maximum(left, right)
        size, width = np.maximum(np.abs(least), np.abs(most)), high - low

        # A convex or concave function is furthest from its tangent at an end.
        gaps = left - mid - slope * (low - point), right - mid - slope * (high - point)
        below, above = np.minimum(np.minimum(*gaps), 0), np.maximum(np.maximum(*gaps), 0)
        if (spans_zero := (low < 0) & (high > 0)).any():
            zero = np.zeros(low.shape)
            turn = np.where(spans_zero, self.value(zero), left)
            least, most = np.minimum(least, turn), np.maximum(most, turn)
            size = np.maximum(size, np.abs(turn))
            if (is_bent := spans_zero & self.inflection).any():
                slopes = np.array([self.slope(each) for each in (low, zero, high)])
                swing = (np.abs(slopes - slope) + 4 * LIBRARY * np.abs(slopes)).max(0) * width / 2
                below, above = np.where(is_bent, -swing, below), np.where(is_bent, swing, above)
        rest = (above - below) / 2 + 4 * LIBRARY * (size + np.abs(slope) * width)
        if not (size < np.inf).all():  # a pole, or overflow
            undefined = worse(undefined, ~(size < np.inf) * MAYBE)
        ends = _widened(least, most)
        return _tangent(x, point, mid + (above + below) / 2, slope, rest, *ends, undefined)


def _widened(least: Array, most: Array) -> tuple[Array, Array]:
    """Computed values as bounds. A zero may have underflowed, but then it has kept its sign."""
    low, high = down(least, 2 * LIBRARY) - TINY, up(most, 2 * LIBRARY) + TINY
    if (low > 0).all():
        return low, high
    return np.where(least > 0, np.maximum(low, 0), low), high


def _tangent(
    x: Enclosure,
    point: Array,
    value: Array,
    slope: Array,
    rest: Array,
    low: Array,
    high: Array,
    undefined: Undefined,
) -> Enclosure:
    """A function of `x` that lies within `rest` of the line through `value` at `point`."""
    offset, steepness = x.centre - point, np.abs(slope)
    error = steepness * x.error + rest
    error += (np.abs(value) + steepness * (np.abs(offset) + x.spread)) * EPS
    return enclosure(value + slope * offset, x.slopes * slope, error, low, high, undefined)


def _not_negative(x: Enclosure, where: Array | bool = True) -> Enclosure:
    """With the lower bound raised to zero, where the sign is known."""
    return replace(x, low=np.where(where, np.maximum(x.low, 0), x.low))


def power(x: Enclosure, exponent: Array) -> Enclosure:
    """To finite constant exponents other than zero. Only whole ones take a negative base."""
    is_whole, is_even = exponent == np.round(exponent), exponent % 2 == 0

    def slope(at: Array) -> Array:
        # Subtracting one from the exponent would round it.
        return np.where(at == 0, exponent * 0.0 ** (exponent - 1), exponent * (at**exponent / at))

    if (x.low > 0).all():
        return _not_negative(
            Curve(
                lambda at: at**exponent, slope, slope_from_value=lambda at, y: exponent * (y / at)
            )(x)
        )
    # The sign of a zero tells NumPy from which side a pole is reached.
    low, high = x.low + 0.0, np.where(is_whole & (x.high == 0), -0.0, x.high)
    curve = Curve(
        lambda at: at**exponent, slope, np.where(is_whole, -np.inf, 0.0), np.inf, ~is_even
    )
    found = _not_negative(curve(replace(x, low=low, high=high)), is_even | ~is_whole | (low >= 0))
    has_pole = (exponent < 0) & is_whole & (low <= 0) & (high >= 0)
    if not has_pole.any():
        return found
    left, right = low**exponent, high**exponent
    least = np.where(is_even, np.minimum(left, right), np.where(low == 0, right, -np.inf))
    most = np.where(~is_even & (high == 0) & (low < 0), left, np.inf)
    least, most = _widened(np.where((low == high) & ~is_even, -np.inf, least), most)
    return _replaced(found, has_pole, least, most)


def _replaced(x: Enclosure, where: Array, low: Array | float, high: Array | float) -> Enclosure:
    """Some entries become a plain interval, and may have no value."""
    low, high = np.where(where, low, x.low), np.where(where, high, x.high)
    undefined = worse(x.undefined, where * MAYBE)
    return enclosure(x.centre, x.slopes, np.where(where, np.inf, x.error), low, high, undefined)


def divide(a: Enclosure, b: Enclosure) -> Enclosure:
    if (b.low > 0).all():
        return multiply(a, _RECIPROCAL(b))
    return multiply(a, power(b, np.full((1, 1), -1.0)))


def general_power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """A negative base has a value only at whole exponents, about which nothing is claimed."""
    found = _exp(multiply(exponent, FUNCTIONS["log"](base)))
    # NumPy gives one for NaN ** 0 and for 1 ** NaN.
    is_unsure = (base.low < 0) | (worse(base.undefined, exponent.undefined) != NOWHERE)
    if not is_unsure.any():
        return found
    found = replace(found, undefined=np.minimum(found.undefined, MAYBE) + 0 * is_unsure)
    return _replaced(found, is_unsure, -np.inf, np.inf)


def _exp(x: Enclosure) -> Enclosure:
    return _not_negative(Curve(np.exp, np.exp, slope_from_value=lambda _, y: y)(x))


def _wave(
    x: Enclosure, value: Callable[[Array], Array], slope: Callable[[Array], Array]
) -> Enclosure:
    """A sine or a cosine, whose second derivative is at most one."""
    point, radius = middle(x.low, x.high)
    rest, one = radius * radius / 2 + 2 * LIBRARY * (1 + radius), np.ones(point.shape)
    undefined = x.undefined if np.isfinite(radius).all() else worse(x.undefined, np.isinf(radius))
    return _tangent(x, point, value(point), slope(point), rest, -one, one, undefined)


def _sin(x: Enclosure) -> Enclosure:
    return _wave(x, np.sin, np.cos)


def _cos(x: Enclosure) -> Enclosure:
    return _wave(x, np.cos, lambda at: -np.sin(at))


def _arc_slope(at: Array) -> Array:
    return 1 / np.sqrt((1 - at) * (1 + at))


_RECIPROCAL = Curve(np.reciprocal, lambda at: -1 / at / at)
FUNCTIONS: dict[str, Callable[[Enclosure], Enclosure]] = {
    "exp": _exp,
    "expm1": Curve(np.expm1, np.exp),
    "log": Curve(np.log, np.reciprocal, 0.0),
    "log1p": Curve(np.log1p, lambda at: 1 / (1 + at), -1.0),
    "sqrt": lambda x: _not_negative(Curve(np.sqrt, lambda at: 0.5 / np.sqrt(at), 0.0)(x)),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda x: divide(_sin(x), _cos(x)),
    "sinh": Curve(np.sinh, np.cosh, inflection=True),
    "cosh": Curve(np.cosh, np.sinh),
    "tanh": Curve(np.tanh, lambda at: np.cosh(at) ** -2.0, inflection=True),
    "asin": Curve(np.arcsin, _arc_slope, -1.0, 1.0, True),
    "acos": Curve(np.arccos, lambda at: -_arc_slope(at), -1.0, 1.0, True),
    "atan": Curve(np.arctan, lambda at: 1 / (1 + at * at), inflection=True),
    "asinh": Curve(np.arcsinh, lambda at: 1 / np.hypot(1, at), inflection=True),
    "acosh": Curve(np.arccosh, lambda at: 1 / np.sqrt(at - 1) / np.sqrt(at + 1), 1.0),
    "atanh": Curve(np.arctanh, lambda at: 1 / ((1 - at) * (1 + at)), -1.0, 1.0, True),
    "floor": lambda x: between(np.floor(x.low), np.floor(x.high), x.undefined),
    "ceil": lambda x: between(np.ceil(x.low), np.ceil(x.high), x.undefined),
}
