"""Newton's method on the pairs, from inside their bounds (Mehrotra, 1992; Wright, 1997).

Each finite bound has a positive push, and the conditions equal the pushes. The products of push
and room are brought to zero together. On a monotone problem the matrices stay regular whether or
not the solution is unique, and the number of steps hardly grows with the size.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tiebout.solvers.linear.direct import factor_whole
from tiebout.solvers.linear.factors import Singular
from tiebout.solvers.methods import newton
from tiebout.solvers.methods.active_set import Finisher
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Pushes, Scaled
from tiebout.solvers.structure import own_signs
from tiebout.types import Array

_TO_BOUNDARY = 0.995  # the share of the way to a bound that a step may go, to stay inside
# Added to the diagonal. An equation may be redundant, as one node's balance is, and needs more.
_PAIR_SHIFT, _EQUATION_SHIFT = 1e-13, 1e-7
_HALVINGS = 12  # after which a step is too short to gain anything


class _Iterate:
    """`room` is kept apart from z, in which a tiny distance to a bound would round away."""

    def __init__(self, scaled: Scaled, sides: Pushes, z: Array, room: Array, push: Array) -> None:
        self.scaled, self.sides, self.z, self.room, self.push = scaled, sides, z, room, push
        self.f = scaled.values(z)
        self.products = sides.weight * self.room * push
        self.imbalance = float(np.abs(self.f - sides.net(push)).mean())

    def directions(self, shift: Array) -> Iterator[tuple[Array, Array]]:
        """Steps in z and the pushes: to a solution, the same corrected, and to the centre."""
        sides, room, push = self.sides, self.room, self.push
        diagonal = np.bincount(sides.owner, push / room, len(self.z))
        rows = 1 / (1 + diagonal)
        shifted = diagonal + shift / (1 + np.abs(self.z))
        matrix = self.scaled.jacobian(self.z).scaled(rows, 1, rows * shifted)
        solve = factor_whole(matrix, on_diagonal=True)

        def towards(products: Array) -> tuple[Array, Array]:
            step = solve(rows * (sides.net(products / room) - self.f), False)
            return step, (products - push * sides.side * step[sides.owner]) / room - push

        step, change = towards(np.zeros(len(push)))
        yield step, change
        grown, length = sides.side * step[sides.owner], self.longest(step, change)
        left = np.mean(sides.weight * (room + length * grown) * (push + length * change))
        centre = self.products.mean() / sides.weight
        yield towards(centre * (left / self.products.mean()) ** 3 - grown * change)
        yield towards(centre / 2)

    def longest(self, step: Array, change: Array) -> float:
        falls = np.append(
            -self.sides.side * step[self.sides.owner] / self.room, -change / self.push
        )
        return float(_TO_BOUNDARY / max(falls.max(), _TO_BOUNDARY))

    def moved(self, step: Array, change: Array, length: float) -> _Iterate:
        z = self.scaled.project(self.z + length * step)
        room = self.room + length * self.sides.side * step[self.sides.owner]
        return _Iterate(self.scaled, self.sides, z, room, self.push + length * change)


def solve(scaled: Scaled, run: Run, name: str = "newton") -> Attempt:
    options, sides = newton.options_of(run, name), Pushes(scaled)
    finisher = Finisher(scaled, run.target)
    shift = np.where(scaled.problem.is_paired, _PAIR_SHIFT, _EQUATION_SHIFT * own_signs(scaled))
    shift *= np.random.default_rng(0).uniform(0.5, 1.5, len(shift))  # or they might cancel
    with np.errstate(all="ignore"):
        try:
            at = _first(scaled, sides, shift)
            # The imbalance and the products both count for one at the start.
            units = np.array([max(at.imbalance, 1e-3), at.products.mean()])
            for _ in range(int(options["max_iterations"])):
                run.count()
                if (reached := _advance(at, shift, units, options["max_log_step"])) is None:
                    return finisher.result("stalled")
                finisher.offer((at := reached).z)
                if finisher.done:
                    break
        except Singular:
            return finisher.result("stalled")
    return finisher.result("reached its iteration limit", "iterations")


def _first(scaled: Scaled, sides: Pushes, shift: Array) -> _Iterate:
    """A start as far inside as the first step is long, since a cramped one takes tiny steps."""

    def inside(distance: Array | float, push: Array) -> _Iterate:
        room = np.minimum(distance, (scaled.upper - scaled.lower) / 2)
        z = scaled.start.clip(scaled.lower + room, scaled.upper - room)
        return _Iterate(scaled, sides, z, sides.room(z), push)

    near = inside(1.0, np.ones(len(sides.owner)))
    step, change = next(near.directions(shift))
    far = inside(np.maximum(np.abs(step), 1), np.maximum(np.abs(near.push + change), 1))
    return far if np.isfinite(far.imbalance) else near


def _advance(at: _Iterate, shift: Array, units: Array, max_log_step: float) -> _Iterate | None:
    def merit(point: _Iterate) -> float:
        # An imbalance near rounding must not hold back the products, which tell the active set.
        return float(max(point.imbalance / units[0] - 1e-8, 0) + point.products.mean() / units[1])

    directions = at.directions(shift)
    next(directions)
    for halvings, (step, change) in zip((2, _HALVINGS), directions, strict=True):
        in_logs = np.abs(step[at.scaled.problem.positive]).max(initial=max_log_step)
        longest = min(at.longest(step, change), max_log_step / in_logs)
        for length in longest * 0.5 ** np.arange(halvings):
            trial = at.moved(step, change, length)
            if merit(trial) < (1 - 0.01 * length) * merit(at):
                return trial
    return None
