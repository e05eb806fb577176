"""Inverting a game: Newton's method on the targets, each time at a true Nash point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tiebout.algebra.expressions import Symbol, as_expr
from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games import Band, Equilibrium, Game
from tiebout.games.constraints import Constraints
from tiebout.inference.identification import undetermined
from tiebout.inference.targets import Targets
from tiebout.solvers.sensitivity.derivative import Side
from tiebout.solvers.sensitivity.perturbation import Directions
from tiebout.solvers.solution import slopes_along
from tiebout.types import Array

_EXACT, _MET = 1e-11, 1e-7  # of a target's scale: what the steps aim at, and what will do
_MOST_STEPS = 40
_HALVINGS = 8
_HEADWAY = 0.98  # the share of the gaps that a step may leave


@dataclass(frozen=True, eq=False)
class NashInversion:
    """A Nash point of `stated`, and how far it is from the targets."""

    stated: Game
    targets: Targets
    bands: Sequence[Band]
    constraints: Constraints
    solution: Equilibrium

    @staticmethod
    def solved(
        game: Game, targets: Targets, bands: Sequence[Band], constraints: Constraints
    ) -> NashInversion:
        nash = game.nash(*bands, constraints=constraints)
        return NashInversion(game, targets, bands, constraints, nash)._met()

    @property
    def controls(self) -> tuple[Symbol, ...]:
        return self.stated.controls

    @cached_property
    def game(self) -> Game:
        return self.stated.replace(model=self.solution.model)

    def at(self, changes: Values) -> NashInversion:
        return self._with(changes)._met()

    def moves(self, directions: Directions, side: Side) -> dict[Symbol, Array]:
        """How each calibrated symbol moves along the directions."""
        steps = -np.linalg.solve(self._jacobian, self._slopes(directions, side))
        return {symbol: into @ steps for symbol, into in self.targets.directions.items()}

    def _with(self, changes: Values) -> NashInversion:
        now, stated = self.solution.model, self.stated.model.values
        kept = {s: v for s, v in now.values.items() if s in stated and s.kind != "variable"}
        changes = {s: v for s, v in {**kept, **changes}.items() if v is not stated[s]}
        nash = self.stated.nash(
            *self.bands, changes=changes, constraints=self.constraints, start=self.solution
        )
        return replace(self, solution=nash)

    def _slopes(self, directions: Directions, side: Side) -> Array:
        return np.vstack(
            [
                slopes_along(self.solution, as_expr(each.formula), directions, side)[each.active]
                for each in self.targets.conditions
            ]
        )

    @cached_property
    def _jacobian(self) -> Array:
        return self._slopes(self.targets.directions, "rise")

    @cached_property
    def _gaps(self) -> Array:
        return self.targets.gaps(self.solution.model.values)

    @cached_property
    def _values(self) -> Array:
        return self.targets.pack(self.solution.model.values)

    @property
    def _sizes(self) -> Array:
        return np.where(self._values, np.abs(self._values), 1.0)

    @cached_property
    def _scales(self) -> Array:
        level = self.targets.levels(self.solution.model.values)
        reach = np.abs(self._jacobian) @ self._sizes
        return np.select([level > 0, reach > 0], [level, reach], 1.0)

    @property
    def _stuck(self) -> Array:
        """The unmet targets that no parameter moves, as when a bound holds the rate."""
        is_flat = np.abs(self._jacobian) @ self._sizes <= 1e-9 * self._scales
        return np.asarray(is_flat & (np.abs(self._gaps) > _MET * self._scales))

    def _tried(self, points: Sequence[Array]) -> Iterator[NashInversion]:
        """The Nash point at each of these values for which there is one, with a derivative."""
        for each in points:
            try:
                other = self._with(self.targets.unpack(each, self.solution.model.values))
                if np.isfinite(other._gaps).all() and np.isfinite(other._jacobian).all():
                    yield other
            except NotSolved:
                continue

    def _next(self) -> NashInversion | None:
        """A point nearer the targets, or one at which fewer of them are stuck."""
        stuck, scales = self._stuck, self._scales
        if stuck.any():
            spans = [0.5, -0.5, 1, -0.75, 3, -0.9, 9, -2]
            points = [self._values + span * stuck * self._sizes for span in spans]
            return next((e for e in self._tried(points) if e._stuck.sum() < stuck.sum()), None)
        matrix = self._jacobian * self._sizes / scales[:, None]
        step = -np.linalg.lstsq(matrix, self._gaps / scales, rcond=1e-10)[0] * self._sizes
        distance = np.linalg.norm(self._gaps / scales)
        is_met = np.abs(self._gaps / scales).max() <= _MET
        for each in self._tried(
            [self._values + step / 2**k for k in range(1 if is_met else _HALVINGS)]
        ):
            if np.linalg.norm(each._gaps / scales) < _HEADWAY * distance and not each._stuck.any():
                return each
        return None

    def _met(self) -> NashInversion:
        at = self
        for _ in range(_MOST_STEPS):
            if (np.abs(at._gaps) <= _EXACT * at._scales).all() or not (nearer := at._next()):
                break
            at = nearer
        unmet = ~(np.abs(at._gaps) <= _MET * at._scales)
        loose = undetermined(at._jacobian * at._sizes / at._scales[:, None])
        if loose.any() and not at._stuck.any():
            raise self.targets.not_fixed(loose)
        if unmet.any():
            worst = int(np.argmax(np.abs(at._gaps) / at._scales))
            why = f"At {at._values[worst]:.6g}, the Nash point misses it by {at._gaps[worst]:.3g}."
            raise self.targets.unmet(unmet, why)
        return at
