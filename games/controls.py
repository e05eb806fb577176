"""Every entry of every controlled instrument, as one vector, and who holds each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from tiebout.algebra.expressions import Expr, Symbol
from tiebout.algebra.labelled import index_of
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import At, Index, Map, Set, as_index, entry_name, positions, running
from tiebout.algebra.system import System
from tiebout.errors import ModelError
from tiebout.types import Array

# An instrument, a list of them, or a dictionary from each to its holder.
ControlsGiven: TypeAlias = Expr | str | Sequence[Expr | str] | Mapping[Any, object]


class Limits(NamedTuple):
    """The lower and the upper bound of every control. They are equal where it cannot move."""

    lower: Array
    upper: Array

    @property
    def movable(self) -> Array:
        return np.asarray(self.lower < self.upper)

    def only(self, chosen: Array, rates: Array) -> Limits:
        """The same limits for the controls in the mask `chosen`. The rest stay at `rates`."""
        return Limits(np.where(chosen, self.lower, rates), np.where(chosen, self.upper, rates))


class Controls:
    def __init__(self, model: Model, players: Set, controls: ControlsGiven) -> None:
        if not isinstance(controls, Mapping):
            controls = dict.fromkeys(controls if isinstance(controls, list | tuple) else [controls])
        self.players = players
        self.holders: dict[Symbol, Index] = {}
        for key, holder in controls.items():
            symbol = model.symbol_of(key)
            # The engine's own data, such as the weight of a kink, may be chosen too.
            is_chosen = symbol.kind == "instrument" or isinstance(symbol, Data)
            if not is_chosen or not isinstance(key, Symbol | str):
                raise ModelError(
                    f"`{key!r}` cannot be a control. Declare it with Model.instrument and pass the "
                    "whole instrument; freeze entries with a Band."
                )
            self.holders[symbol] = _holder(model, symbol, players, holder)
        if not self.holders:
            raise ModelError("A game needs at least one instrument among its controls.")
        self.symbols = list(self.holders)
        self.owner = np.concatenate(
            [
                np.broadcast_to(positions(holder, symbol.sets), symbol.shape).ravel()
                for symbol, holder in self.holders.items()
            ]
        )
        self.size = len(self.owner)
        ends = np.cumsum([0, *(symbol.size for symbol in self.symbols)]).tolist()
        self.places = {symbol: slice(*ends[k : k + 2]) for k, symbol in enumerate(self.symbols)}

    def pack(self, values: Values) -> Array:
        return np.concatenate([np.ravel(values[symbol]) for symbol in self.symbols])

    def own_bounds(self, model: Model) -> Limits:
        """Those that the model gives the controls, before any band."""
        sides = ({each: model.bounds_of(each)[k] for each in self.symbols} for k in (0, 1))
        return Limits(*map(self.pack, sides))

    def unpack(self, vector: Array) -> dict[Symbol, Array]:
        return {
            each: vector[place].reshape(each.shape).copy() for each, place in self.places.items()
        }

    def columns(self, system: System) -> Array:
        return np.concatenate([system.columns_of(symbol) for symbol in self.symbols])

    def table(self, chosen: Array | None = None) -> Array:
        """A row for each player, of its entries among those `chosen`, padded with -1."""
        entries = np.arange(self.size) if chosen is None else np.flatnonzero(chosen)
        entries = entries[np.argsort(self.owner[entries], kind="stable")]
        owners = self.owner[entries]
        slots = np.arange(len(entries)) - np.searchsorted(owners, owners)
        table = np.full((len(self.players), slots.max(initial=0) + 1), -1)
        table[owners, slots] = entries
        return table

    def name(self, entry: int) -> str:
        symbol, place = next(item for item in self.places.items() if entry < item[1].stop)
        return entry_name(symbol.name, symbol.sets, entry - place.start)

    @cached_property
    def labels(self) -> pd.Index:
        """One instrument's own index; with several, the instrument's name comes first."""
        first = self.symbols[0]
        bases = {tuple(each.base for each in symbol.sets) for symbol in self.symbols}
        if len(bases) > 1 or not first.sets:
            return pd.Index([self.name(k) for k in range(self.size)], name="instrument")
        sets = [each.base if len(first.sets) == 1 else each for each in first.sets]
        if len(self.symbols) > 1:
            sets.insert(0, Set("instrument", [symbol.name for symbol in self.symbols]))
        return index_of(sets)


def _holder(model: Model, symbol: Symbol, players: Set, given: object) -> Index:
    if given is not None:
        index = as_index(given, players, f"the holder of {symbol.name}")
        if running(index) not in (None, *symbol.sets):
            raise ModelError(f"The holder of '{symbol.name}' must use one of its own indices.")
        return index
    if len(players) == 1:
        return At(players.base, 0)
    if players in symbol.sets:
        return players
    maps = [m for m in model.names.values() if isinstance(m, Map) and m.target.base is players.base]
    found: list[Index] = [each for each in symbol.sets if each.base is players.base]
    found = found or [m[each] for m in maps for each in symbol.sets if each.base is m.source.base]
    if len(found) != 1:
        raise ModelError(
            f"It is not clear which {players.name} holds each entry of '{symbol.name}'. Say so: "
            f"controls={{{symbol.name}: holder}}, where the holder is an index, a mapped index "
            "or a player's label."
        )
    return found[0]
