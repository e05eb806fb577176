"""Broyden's method, which updates one Jacobian without a matrix (Kelley, 1995, section 7.3)."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from tiebout.solvers.linear.factors import Solve
from tiebout.types import Array

_STEPS = 25  # beyond which a new Jacobian would have been cheaper
_REACH = 3.0  # in logs or sizes: how far from their origin a set of scales can still be trusted


class Broyden:
    """The steps taken so far hold the rank-one updates. Each row is a problem of its own."""

    def __init__(self) -> None:
        self._taken: list[tuple[Array, Array]] = []  # steps, with their squared lengths

    def step(self, chord: Array) -> Array:
        """The next step, from the one that the first Jacobian gives, which it overwrites."""
        for (before, length), (after, _) in pairwise(self._taken):
            chord += after * (_dot(chord, before) / length)
        for last, length in self._taken[-1:]:
            chord /= 1 - _dot(chord, last) / length
        self._taken.append((chord, _dot(chord, chord)))
        return chord

    def keep(self, rows: Array) -> None:
        """Go on with these problems only."""
        self._taken = [(step[rows], length[rows]) for step, length in self._taken]


def solve_from(
    values: Callable[[Array], Array], z: Array, factors: Solve, target: float, pace: float = np.inf
) -> Array | None:
    """A root of scaled `values`, by full steps from `z`, with the `factors` of a Jacobian nearby.

    None as soon as the residual doubles, or has shrunk by less than `pace` a step on average.
    """
    broyden, gaps = Broyden(), []
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            f = values(z)
            if (gap := np.abs(f).max()) <= target:
                return z if np.abs(z).max() <= _REACH else None
            gaps.append(gap)
            if not (gap < 2 * min(gaps) and gap <= gaps[0] * pace ** (len(gaps) - 1)):
                break
            z = z + broyden.step(-factors(f, False))
    return None


def _dot(a: Array, b: Array) -> Array:
    product: Array = a.dot(b) if a.ndim == 1 else np.einsum("kn,kn->k", a, b)[:, None]
    return product
