"""Natural-parameter continuation (Allgower and Georg, 1990): a shock, taken in parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from tiebout.types import Array

Point = TypeVar("Point")
_MOST_STEPS = 200  # so that a path of ever shorter steps ends


@dataclass(frozen=True)
class Progress(Generic[Point]):
    """The `last` solution, the `share` of the shock at which it lies, and the steps to it."""

    last: Point
    share: float
    steps: int


def follow(
    solve_at: Callable[[float, Point], Point | None], start: Point, first: float, smallest: float
) -> Progress[Point]:
    """Solve at growing shares of a shock, each from the last solution, as far as one can.

    The step doubles after a success, and is quartered after a failure until it is `smallest`.
    """
    progress, step = Progress(start, 0.0, 0), first
    while progress.share < 1 and step >= smallest and progress.steps < _MOST_STEPS:
        share = min(1.0, progress.share + step)
        if (solved := solve_at(share, progress.last)) is None:
            step /= 4
        else:
            progress, step = Progress(solved, share, progress.steps + 1), 2 * step
    return progress


def predict(places: Sequence[float], solutions: Sequence[Array], place: float) -> Array:
    """The solution at another `place` on a path, by Lagrange's polynomial through these."""
    weights = [math.prod((place - b) / (a - b) for b in places if b != a) for a in places]
    return np.asarray(sum(weight * each for weight, each in zip(weights, solutions, strict=True)))
