"""Natural-parameter continuation (Allgower and Georg, 1990): a shock, taken in parts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Point = TypeVar("Point")
_MOST_STEPS = 200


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
