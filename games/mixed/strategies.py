"""Mixed strategies as arrays, and the profiles that their draws make."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tiebout.types import Array


class Mixture(NamedTuple):
    """One player's strategy: a row of `rates` for each point of its support."""

    rates: Array
    probability: Array

    @property
    def likeliest(self) -> Array:
        return np.asarray(self.rates[self.probability.argmax()])


def draws_of(points: Sequence[Array]) -> Array:
    """Every combination of one row from each array, side by side. The last varies fastest."""
    shape = [len(each) for each in points]
    picks = np.indices(shape).reshape(len(shape), -1) if shape else ()
    blocks = [each[pick] for each, pick in zip(points, picks, strict=True)]
    return np.hstack(blocks) if blocks else np.empty((1, 0))


def chances_of(mixtures: Sequence[Mixture]) -> Array:
    """The probability of each combination, in the order of `draws_of`."""
    return reduce(np.multiply.outer, (each.probability for each in mixtures), np.ones(1)).ravel()


def averaged(table: Array, probabilities: Sequence[Array], keep: Sequence[int]) -> Array:
    """The mean of a table with an axis for each player, over the draws of all but `keep`."""
    for axis in reversed(range(table.ndim)):
        if axis not in keep:
            before, after = table.shape[:axis], table.shape[axis + 1 :]
            if after:
                table = probabilities[axis] @ table.reshape(*before, table.shape[axis], -1)
            else:
                table = table @ probabilities[axis]
            table = table.reshape(before + after)
    return table
