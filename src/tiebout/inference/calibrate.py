"""Parameters paired with targets, as variables are paired with conditions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.calls import usage, with_usage
from tiebout.algebra.expressions import Expr, Relation, Symbol
from tiebout.algebra.model import Changes, Model
from tiebout.algebra.subsets import Where
from tiebout.console import printable
from tiebout.errors import InputError, ModelError, listing
from tiebout.games import Band, Game
from tiebout.games.constraints import Constraints
from tiebout.inference.inversion import EconomyInversion
from tiebout.inference.nash_inversion import NashInversion
from tiebout.inference.targets import Targets
from tiebout.solvers import Solution
from tiebout.solvers.sensitivity.derivative import Side
from tiebout.solvers.sensitivity.perturbation import Directions
from tiebout.types import Value


@with_usage
@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A model or a game whose targets hold. `solution` is the point at which they do."""

    _inversion: EconomyInversion | NashInversion

    @property
    def solution(self) -> Solution:
        return self._inversion.solution

    @property
    def model(self) -> Model:
        """The model with the calibrated values. Its targets are no part of it."""
        return self.solution.model

    @property
    def game(self) -> Game | None:
        """The game on that model, if it was a game that was calibrated."""
        return self._inversion.game if isinstance(self._inversion, NashInversion) else None

    @property
    def parameters(self) -> dict[str, Value]:
        """The calibrated values by name, as `changes` takes them."""
        return {each.name: self.solution[each] for each in self._inversion.targets.entries}

    def at(self, changes: Changes) -> Calibration:
        """The same targets, met again at other values of the other parameters or of the data."""
        before, after = self.model.values, self.model.values_with(changes)
        for symbol, entries in self._inversion.targets.entries.items():
            if (before[symbol] != after[symbol]).ravel()[entries].any():
                raise _is_calibrated(symbol)
        moved = {each: value for each, value in after.items() if value is not before[each]}
        return replace(self, _inversion=self._inversion.at(moved)) if moved else self

    def applied(self, model: Model, changes: Changes | None = None) -> Model:
        """`model` with `changes`, and with the calibrated values that go with its parameters.

        It may have more symbols than were calibrated: they are matched by name.
        """
        return self._applied(model, changes)[1]

    def _applied(self, model: Model, changes: Changes | None) -> tuple[Calibration, Model]:
        changed, calibrated = model.copy(changes), self._inversion.targets.entries
        shared = {s: self.model.symbol_of(s.name) for s in model.values if s.name in self.model}
        given = {
            own: value
            for symbol, own in shared.items()
            if (value := changed.values[symbol]) is not model.values[symbol]
            or (own.kind == "parameter" and own not in calibrated)
        }
        again = self.at(
            {
                own: value
                for own, value in given.items()
                if own.kind == "kernel" or not np.array_equal(value, self.model.values[own])
            }
        )
        solved = {*calibrated, *self._inversion.controls}
        changed.values |= {
            symbol: again.model.values[own]
            for symbol, own in shared.items()
            if own.kind == "variable" or own in solved
        }
        return again, changed

    def followed(self, model: Model, directions: Directions, side: Side) -> Directions:
        """Directions in the symbols of `model`, with the moves that keep the targets holding."""
        entries = self._inversion.targets.entries
        for symbol in entries:
            ours, theirs = self.model.values[symbol], model.values[model.symbol_of(symbol.name)]
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=1e-12):
                raise InputError(
                    f"This solution's '{symbol.name}' is not the calibrated one. Solve the "
                    "calibration's `model`, and write any shock to it as a further parameter."
                )
        own = {
            self.model.symbol_of(s.name): d for s, d in directions.items() if s.name in self.model
        }
        for symbol in own.keys() & entries.keys():
            if own[symbol][entries[symbol]].nnz:
                raise _is_calibrated(symbol)
        followed = dict(directions)
        for symbol, moves in (self._inversion.moves(own, side) if own else {}).items():
            symbol = model.symbol_of(symbol.name)
            followed[symbol] = followed.get(symbol, 0) + sp.csr_array(moves)
        return followed

    def __repr__(self) -> str:
        where = "its Nash point" if self._inversion.controls else "its equilibrium"
        lines = [f"Calibration of '{self.model.name}', with the targets met at {where}"]
        for symbol, entries in self._inversion.targets.entries.items():
            values = self.model.values[symbol].ravel()[entries]
            lines.append(f"  {symbol.name}: {listing(f'{value:.6g}' for value in values)}")
        return printable("\n".join(lines))


def with_targets(calibration: Calibration) -> Model:
    """The calibrated model, with its targets among its conditions."""
    model, targets = calibration.model, calibration._inversion.targets
    return model.variant(conditions=[*model.conditions, *targets.conditions])


def _is_calibrated(symbol: Symbol) -> InputError:
    return InputError(
        f"The calibration determines '{symbol.name}'. Change its target's data or another "
        "parameter, or shock it once it is calibrated."
    )


@usage("calibrate(model, {amenity: people == seen}, where={amenity: others})")
def calibrate(
    source: Model | Game,
    targets: Mapping[Expr | str, Relation],
    *,
    where: Mapping[Expr | str, Where] | None = None,
    bands: Band | Sequence[Band] = (),
    constraints: Constraints = (),
) -> Calibration:
    """The values of some parameters at which the equation paired with each one holds.

    A target has its parameter's indices. Entries outside `where` keep their values, and their
    targets are not imposed: that fixes a scale. The targets of a game hold at its Nash point,
    within `bands` and `constraints`. The search starts from the parameters' present values.
    """
    if isinstance(source, Game):
        stated = Targets.of(source.model, targets, where)
        if chosen := [each.name for each in source.controls if each in stated.entries]:
            raise ModelError(f"The players choose '{chosen[0]}'. Pair its target with a parameter.")
        bands = [bands] if isinstance(bands, Band) else bands
        return Calibration(NashInversion.solved(source, stated, bands, constraints))
    if not isinstance(source, Model):
        raise InputError(f"calibrate takes a Model or a Game, not a {type(source).__name__}.")
    if bands or constraints not in ((), []):
        raise InputError("Bands and constraints bind players. Calibrate a Game, or drop them.")
    return Calibration(EconomyInversion.solved(source, Targets.of(source, targets, where)))
