"""A smoothing homotopy (Billups and Watson, 2002), for what Newton's method cannot reach.

Each pair is relaxed to (z - bound) F = e, and each condition gains a pull of about e² towards the
start. For a large e the solution is near the start. It is followed by arc length, round any
turning point, as e goes to zero. The path passes the local minima of the residual, and reaches a
solution from almost every start unless it runs off without bound.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.solvers.linear.direct import SMALL, factor_whole
from tiebout.solvers.linear.factors import Singular
from tiebout.solvers.methods import newton
from tiebout.solvers.methods.active_set import Finisher
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled
from tiebout.solvers.structure import own_signs
from tiebout.types import Array

_FIRST, _LAST = np.log(1e2), np.log(1e-24)  # of e
_CORRECTIONS = 6  # a step that needs more was too long, and may have left the path


@dataclass(frozen=True)
class _Place:
    """A point near the path, as z followed by log e, with the path's unit tangent there.

    `orientation` is the sign of the bordered Jacobian's determinant, which is the same all along a
    path (Allgower and Georg, 1990). It is 0 where that costs too much to work out.
    """

    point: Array
    tangent: Array
    corrections: int
    orientation: float


class _Path:
    def __init__(self, scaled: Scaled, run: Run) -> None:
        self.scaled, self._run = scaled, run
        # Unequal widths break the symmetry at which a path would fork.
        self._widths = np.random.default_rng(0).uniform(0.5, 1.5, len(scaled.start))
        self._pull = own_signs(scaled) * self._widths[::-1]

    def _form(self, z: Array, f: Array, level: float) -> tuple[Array, Array, Array]:
        e = np.exp(level)
        pull = self._pull * e**2 / (1 + e)
        residual, slope_z, slope_f = self.scaled.fischer(
            z, (f + pull * z) / (1 + e), self._widths * e / (1 + e)
        )
        return residual, slope_z + slope_f * pull / (1 + e), slope_f / (1 + e)

    def metric(self, point: Array) -> Array:
        """Weights that measure a move against the distance to the nearest corner of each pair."""
        scaled, z, e = self.scaled, point[:-1], np.exp(point[-1])
        room = np.abs(np.minimum(z - scaled.lower, scaled.upper - z))
        corner = room + np.abs(scaled.values(scaled.project(z))) / (1 + e) + np.sqrt(e)
        sizes = np.where(scaled.problem.positive, 1, np.fmin(1 + np.abs(z), corner))
        return np.append(1 / (np.sqrt(len(z)) * sizes**2), 1.0)

    def correct(self, point: Array, tangent: Array, length: float) -> _Place | None:
        """Newton's method, at right angles to the tangent. None if it does not settle."""
        scaled, metric, longest = self.scaled, self.metric(point), max(length, 0.1)
        across = metric * tangent
        for done in range(1, _CORRECTIONS + 1):
            z, level = point[:-1], point[-1]
            inside = scaled.project(z)
            if not (np.isfinite(f := scaled.values(inside)).all() and level < 100):
                return None
            self._run.count()
            residual, slope_z, slope_f = self._form(z, f, level)
            drift = (self._form(z, f, level + 1e-4)[0] - self._form(z, f, level - 1e-4)[0]) / 2e-4
            try:
                matrix = scaled.jacobian(inside).scaled(slope_f, inside == z, slope_z)
                solve = factor_whole(matrix, on_diagonal=True)
            except Singular:
                return None
            back, along = solve(-np.column_stack([residual, drift]), False).T
            back, along = np.append(back, 0.0), np.append(along, 1.0)
            step = back - along * (across @ back) / (across @ along)
            size = np.sqrt(metric @ step**2)
            if not size <= longest:
                return None
            point, longest = point + step, 1.5 * size
            if size <= min(0.01, 0.1 * length):
                along *= np.sign(across @ along) / np.sqrt(self.metric(point) @ along**2)
                sign = np.linalg.slogdet(matrix.dense())[0] if len(z) <= SMALL // 2 else 0.0
                return _Place(point, along, done, sign * np.sign(along[-1]))
        return None

    def continues(self, place: _Place, reached: _Place, length: float) -> bool:
        """A sharp turn may be a jump to another part of the path, and a reversal is one."""
        if reached.orientation != place.orientation:
            return False
        # After so short a step, it is the old tangent that was off.
        return (
            length < 0.01 or reached.tangent @ (self.metric(reached.point) * place.tangent) >= 0.8
        )


def solve(scaled: Scaled, run: Run, name: str = "newton") -> Attempt:
    steps = newton.options_of(run, name)["max_iterations"]
    steps *= 4 if scaled.problem.is_explicit else 2 / 3  # else each step solves an economy
    path, finisher = _Path(scaled, run), Finisher(scaled, run.target)
    down = np.append(scaled.start, -1.0)
    room = np.minimum(0.5, (scaled.upper - scaled.lower) / 2)
    z = scaled.start.clip(scaled.lower + room, scaled.upper - room)
    with np.errstate(all="ignore"):
        tries = (path.correct(np.append(z, _FIRST * k), down, 10.0) for k in (1, 2, 4))
        place, length = next(filter(None, tries), None), 1.0
        for _ in range(int(steps)):
            if place is None or finisher.done or length < 1e-5 or place.point[-1] < _LAST:
                return finisher.result("stalled")
            if np.abs(place.point).max() > 1e9:
                return finisher.result("ran off without bound")
            reached = path.correct(place.point + length * place.tangent, place.tangent, length)
            if reached is None or not path.continues(place, reached, length):
                length /= 2
                continue
            place = reached
            length = min(
                length * (2 if place.corrections <= 2 else 1.3 if place.corrections <= 4 else 1),
                3.0,
            )
            finisher.offer(scaled.project(place.point[:-1]))
    return finisher.result("reached its iteration limit", "iterations")
