"""A Jacobian of the players' conditions that outlasts the point at which it was made."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from tiebout.types import Array

_HALVING = 4  # steps within which a kept Jacobian must halve them


@dataclass
class Reused:
    """Derivatives that are slow to make. They steer steps within a `radius` of their `origin`."""

    matrices: tuple[Array, Array]
    tangents: Array | None
    origin: Array
    radius: Array | float
    visited: list[Array] = field(default_factory=list)

    def serves_at(self, x: Array) -> bool:
        return bool((np.abs(x - self.origin) <= self.radius).all())

    def steps_shrink(self, x: Array) -> bool:
        """Note a step to `x`. Steps that close in on a kink may need several to halve."""
        self.visited = [*self.visited[-_HALVING:], x.copy()]
        steps = np.abs(np.diff(self.visited, axis=0)).max(1, initial=0.0)
        return len(steps) < _HALVING or steps[-1] <= steps[0] / 2
