"""Minimum, maximum and frozen rates, which become bounds."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tiebout.algebra.calls import with_usage
from tiebout.algebra.expressions import Expr, Ref, as_expr
from tiebout.algebra.labelled import to_array
from tiebout.algebra.model import Model, entries_of
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Map, positions, shape_of
from tiebout.errors import InputError
from tiebout.games.controls import Controls, Limits
from tiebout.types import Array, Labelled


@with_usage
@dataclass(frozen=True, eq=False)
class Band:
    """Limits on an instrument, or on every control if none is named.

    Each limit is one number, or labelled values by entry or by player. With `by`, a map such as
    the state of each county, they are by group. A limit replaces the instrument's own bound
    on that side; where several bands meet, the tightest holds. `frozen` is True, a list of
    labels or a labelled mask, and keeps those rates at their current values.
    """

    instrument: Expr | str | None = None
    minimum: Labelled | None = None
    maximum: Labelled | None = None
    frozen: Labelled | Iterable[Hashable] | None = None
    by: Map | str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.by, Map | str | None):
            raise InputError("A band's `by` is a map from Model.map, such as each county's state.")


def limits(model: Model, controls: Controls, values: Values, bands: Iterable[Band]) -> Limits:
    """The lower and upper bound of every control. They are equal where it cannot move."""
    low, high = np.full(controls.size, -np.inf), np.full(controls.size, np.inf)
    frozen = ~controls.pack(model.adjustable)
    for band in bands:
        if not isinstance(band, Band):
            raise InputError(f"Expected a Band, such as Band(tax, minimum=0.02), not {band!r}.")
        for entry in _targets(model, controls, band):
            places = controls.places[entry.symbol].start + entries_of(entry)

            def spread(value: Any, default: float, side: str) -> Array:
                by = model[band.by] if isinstance(band.by, str) else band.by  # noqa: B023
                return _spread(controls, entry, places, by, side, value, default)  # noqa: B023

            low[places] = np.maximum(low[places], spread(band.minimum, -np.inf, "minimum"))
            high[places] = np.minimum(high[places], spread(band.maximum, np.inf, "maximum"))
            mask = band.frozen
            if isinstance(mask, list | tuple | set | pd.Index):
                mask = dict.fromkeys(mask, 1)
            frozen[places] |= spread(mask, 0, "frozen") != 0
    own, rates = controls.own_bounds(model), controls.pack(values)
    lower = np.where(frozen, rates, np.where(low > -np.inf, low, own[0]))
    upper = np.where(frozen, rates, np.where(high < np.inf, high, own[1]))
    if (lower > upper).any():
        k = int(np.argmax(lower > upper))
        raise InputError(
            f"The minimum ({lower[k]:g}) is above the maximum ({upper[k]:g}) for "
            f"{controls.name(k)}. Lower the minimum or raise the maximum."
        )
    return Limits(lower, upper)


def _targets(model: Model, controls: Controls, band: Band) -> list[Ref]:
    named = controls.symbols if band.instrument is None else [model.expression_of(band.instrument)]
    entries = [as_expr(each) for each in named]
    for entry in entries:
        if not isinstance(entry, Ref) or entry.symbol not in controls.places:
            names = ", ".join(symbol.name for symbol in controls.symbols)
            raise InputError(f"A band on `{entry!r}` has no effect: the controls are {names}.")
    return [entry for entry in entries if isinstance(entry, Ref)]


def _spread(
    controls: Controls,
    entry: Ref,
    places: Array,
    by: Map | None,
    side: str,
    value: Any,
    default: float,
) -> Array:
    name, sets = f"{side} of {entry.symbol.name}", entry.free
    if value is None or (isinstance(value, dict) and not value):
        return np.full(len(places), default)
    if by is not None:
        by_group = to_array(name, [by.target], value, default)
        if by.source.base is controls.players.base:
            return np.asarray(by_group[by.positions[controls.owner[places]]])
        members = [each for each in sets if each.base is by.source.base]
        if len(members) != 1:
            raise InputError(f"'{entry.symbol.name}' cannot be grouped by '{by.name}'. Drop `by`.")
        groups = np.broadcast_to(positions(by[members[0]], sets), shape_of(sets))
        return np.asarray(by_group[groups.ravel()])
    value = pd.Series(value) if isinstance(value, Mapping) else value
    if len(sets) > 1 and isinstance(value, pd.Series) and value.index.nlevels == 1:
        return np.asarray(
            to_array(name, [controls.players], value, default)[controls.owner[places]]
        )
    return to_array(name, sets, value, default).ravel()
