"""Broyden's update without a matrix (Kelley, 1995, section 7.3)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from tiebout.types import Array


def broyden_step(chord: Array, earlier: Sequence[Array]) -> Array:
    """The next step, from the one that the first Jacobian gives and all steps taken so far.

    Those steps hold the rank-one updates. Each column, if there are several, is its own problem.
    """
    if not earlier:
        return chord
    with np.errstate(all="ignore"):
        for before, after in itertools.pairwise(earlier):
            chord = chord + after * _along(chord, before)
        return chord / (1 - _along(chord, earlier[-1]))


def _along(vectors: Array, directions: Array) -> Array:
    return np.asarray((vectors * directions).sum(0) / (directions * directions).sum(0))
