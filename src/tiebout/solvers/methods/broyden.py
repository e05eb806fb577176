"""Broyden's update without a matrix (Kelley, 1995, section 7.3)."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from tiebout.types import Array


class Broyden:
    """The steps taken so far hold the rank-one updates. Each row is a problem of its own."""

    def __init__(self) -> None:
        self._taken: list[tuple[Array, Array]] = []  # steps, with their squared lengths

    def step(self, chord: Array) -> Array:
        """The next step, from the one that the first Jacobian gives, which it overwrites."""
        with np.errstate(all="ignore"):
            for (before, length), (after, _) in pairwise(self._taken):
                chord += after * (_dot(chord, before) / length)
            for last, length in self._taken[-1:]:
                chord /= 1 - _dot(chord, last) / length
        self._taken.append((chord, _dot(chord, chord)))
        return chord

    def keep(self, rows: Array) -> None:
        """Go on with these problems only."""
        self._taken = [(step[rows], length[rows]) for step, length in self._taken]


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...n,...n->...", a, b)[..., None])
