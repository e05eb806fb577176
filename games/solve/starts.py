"""Starting rates spread over the band."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from tiebout.games.controls import Limits
from tiebout.types import Array

_INSET = 0.02  # of the band, since a payoff often has no value on its edge


def spread(rates: Array, band: Limits, seed: int = 0) -> Iterator[Array]:
    """All rates low, all high, and then ever more points that fill the band evenly.

    If rates are strategic complements, the first two lead to the least and the greatest
    equilibrium. An open side of the band is cut at three times the rate, or at three.
    """
    reach = 3 * np.maximum(np.abs(rates), 1)
    low = np.where(np.isinf(band.lower), np.minimum(rates, band.upper) - reach, band.lower)
    high = np.where(np.isinf(band.upper), np.maximum(rates, low) + reach, band.upper)
    for shares in itertools.chain([_INSET, 1 - _INSET], _even_points(len(rates), seed)):
        yield low + shares * (high - low)


def _even_points(size: int, seed: int) -> Iterator[Array]:
    """Latin hypercubes of eight points each."""
    random = np.random.default_rng(seed)
    while True:
        yield from (random.random((8, size)).argsort(0) + random.random((8, size))) / 8
