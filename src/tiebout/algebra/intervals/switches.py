"""Kinks, comparisons and branches of enclosures.

Each switches on the sign of a gap. Where a box leaves that sign open, the result covers every
outcome. A caller can instead assume one sign at a time, on which the function is smooth.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiebout.algebra.intervals.enclosure import (
    EPS,
    EVERYWHERE,
    MAYBE,
    NOWHERE,
    Enclosure,
    add,
    between,
    enclosure,
    negative,
    weighted,
    worse,
)
from tiebout.types import Array

ANY_SIGN = 2  # in place of -1, 0 or 1, where no sign is assumed


def sign_of(gap: Enclosure, assumed: Array) -> Enclosure:
    is_free = assumed == ANY_SIGN
    low, high = (np.where(is_free, np.sign(end), assumed) for end in (gap.low, gap.high))
    return between(low, high, gap.undefined)


def outcome(sign: Enclosure, outcomes: Array) -> Enclosure:
    """A comparison. Each row has `outcomes` for a gap below, at and above zero, and for NaN."""
    has_value = np.asarray(sign.undefined != EVERYWHERE)
    cases = [(sign.low <= k) & (k <= sign.high) & has_value for k in (-1, 0, 1)]
    cases.append(np.broadcast_to(sign.undefined != NOWHERE, sign.low.shape))
    possible = np.where(cases, outcomes.T[:, :, None], np.nan)
    low, high = np.fmin.reduce(possible), np.fmax.reduce(possible)
    return between(np.fmax(low, -1.0), np.fmin(high, 1.0))


def negation(flag: Enclosure) -> Enclosure:
    return between(1 - flag.high, 1 - flag.low)


def both(a: Enclosure, b: Enclosure) -> Enclosure:
    return between(np.minimum(a.low, b.low), np.minimum(a.high, b.high))


def either(a: Enclosure, b: Enclosure) -> Enclosure:
    return between(np.maximum(a.low, b.low), np.maximum(a.high, b.high))


def only_if(flag: Enclosure, x: Enclosure) -> Enclosure:
    """`x` where the flag is one. Where it is zero so is the result, even if `x` has no value."""
    holds, fails = flag.low == 1, flag.high == 0
    is_zero = fails | (~holds & (x.undefined == EVERYWHERE))
    low = np.where(holds, x.low, np.where(is_zero, 0.0, np.minimum(x.low, 0)))
    high = np.where(holds, x.high, np.where(is_zero, 0.0, np.maximum(x.high, 0)))
    undefined = x.undefined
    if np.any(undefined):
        undefined = np.where(holds, undefined, ~fails * np.minimum(undefined, MAYBE))
    return enclosure(x.centre, x.slopes, np.where(holds, x.error, np.inf), low, high, undefined)


def larger(a: Enclosure, b: Enclosure, gap: Enclosure, sign: Enclosure) -> Enclosure:
    """The maximum, given the `gap` a - b and its `sign`. An open kink is replaced by its chord."""
    is_a = sign.low >= 0
    is_b = ~is_a & (sign.high <= 0)
    is_open = ~is_a & ~is_b
    share_b = np.where(is_open, 1 - gap.high / (gap.high - gap.low), is_b)
    share_a = 1 - share_b  # so that the two add up to exactly one
    # The maximum lies above any average of the two, by at most twice this.
    lift = np.where(is_open, np.maximum(-share_a * gap.low, share_b * gap.high) / 2, 0.0)

    def average(of_a: Array, of_b: Array) -> Array:
        return np.where(is_a, of_a, np.where(is_b, of_b, share_a * of_a + share_b * of_b))

    def end(of_a: Array, of_b: Array) -> Array:
        return np.where(is_a, of_a, np.where(is_b, of_b, np.maximum(of_a, of_b)))

    error = average(a.error, b.error) + lift + is_open * (average(a.size, b.size) + lift) * 2 * EPS
    return enclosure(
        average(a.centre, b.centre) + lift,
        weighted(a.slopes, share_a, b.slopes, share_b),
        error,
        end(a.low, b.low),
        end(a.high, b.high),
        worse(a.undefined, b.undefined),
    )


def smaller(a: Enclosure, b: Enclosure, gap: Enclosure, sign: Enclosure) -> Enclosure:
    return negative(larger(negative(b), negative(a), gap, sign))


def absolute(x: Enclosure, sign: Enclosure) -> Enclosure:
    found = larger(x, negative(x), add(x, x), sign)
    return replace(found, low=np.where(sign.low < sign.high, np.maximum(found.low, 0), found.low))
