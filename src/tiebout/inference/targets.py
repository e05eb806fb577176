"""A calibration's targets, and what to say when they cannot be met."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.expressions import Expr, Relation, Symbol, as_expr
from tiebout.algebra.model import Condition, Model, array_value
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import entry_name
from tiebout.algebra.subsets import Where
from tiebout.errors import InputError, ModelError, NotSolved, listing
from tiebout.solvers.sensitivity.derivative import entries_named
from tiebout.types import Array


@dataclass(frozen=True, eq=False)
class Targets:
    """Conditions on parameters. Vectors run through their active entries, in order."""

    conditions: tuple[Condition, ...]

    @staticmethod
    def of(
        model: Model,
        targets: Mapping[Expr | str, Relation],
        where: Mapping[Expr | str, Where] | None,
    ) -> Targets:
        if not isinstance(targets, Mapping) or not targets:
            raise InputError("Pair each parameter with a target, as in {amenity: people == seen}.")
        if not isinstance(where, Mapping | None):
            raise InputError("`where` goes by parameter, as in where={amenity: others}.")
        masks = {model.symbol_of(key): mask for key, mask in (where or {}).items()}
        paired = model.copy()
        for entry, target in zip(
            entries_named(model, list(targets)), targets.values(), strict=True
        ):
            name = entry.symbol.name
            if not isinstance(target, Relation) or target.sense != "==":
                raise ModelError(f"The target of '{name}' must be an equation: people == seen.")
            mask = masks.get(entry.symbol, True)
            paired.condition(entry, target, name=f"target of {name}", where=mask)
        found = Targets(paired.conditions[len(model.conditions) :])
        if stray := [each.name for each in masks if each not in found.entries]:
            raise InputError(f"`where` names '{stray[0]}', which has no target. Give it one.")
        return found

    @cached_property
    def entries(self) -> dict[Symbol, Array]:
        """The entries that are calibrated, of each symbol."""
        found: dict[Symbol, Array] = {}
        for symbol, entries in self._parts:
            found[symbol] = np.union1d(found.get(symbol, entries), entries)
        return found

    @property
    def _parts(self) -> list[tuple[Symbol, Array]]:
        return [(each.variable.symbol, each.entries[each.active]) for each in self.conditions]

    @cached_property
    def names(self) -> list[str]:
        return [entry_name(s.name, s.sets, k) for s, entries in self._parts for k in entries]

    @cached_property
    def directions(self) -> dict[Symbol, sp.csr_array]:
        """For each symbol, the matrix that puts a vector into its entries."""
        found: dict[Symbol, sp.csr_array] = {}
        start = 0
        for symbol, entries in self._parts:
            places, start = (entries, start + np.arange(len(entries))), start + len(entries)
            part = sp.csr_array((np.ones(len(entries)), places), (symbol.size, len(self.names)))
            found[symbol] = found.get(symbol, 0) + part
        return found

    def pack(self, values: Values) -> Array:
        return np.concatenate([values[symbol].ravel()[entries] for symbol, entries in self._parts])

    def unpack(self, vector: Array, values: Values) -> dict[Symbol, Array]:
        found = {symbol: values[symbol].copy() for symbol in self.entries}
        for symbol, entries in self.entries.items():
            found[symbol].flat[entries] = (self.directions[symbol] @ vector)[entries]
        return found

    def gaps(self, values: Values) -> Array:
        parts = [
            np.ravel(array_value(each.formula, values))[each.active] for each in self.conditions
        ]
        return np.concatenate(parts)

    def levels(self, values: Values) -> Array:
        """For each target, the size of the largest value on its right side."""
        parts = []
        for each in self.conditions:
            assert isinstance(each.statement, Relation)
            level = np.nanmax(np.abs(array_value(as_expr(each.statement.right), values)))
            parts.append(np.full(each.active.sum(), level))
        return np.concatenate(parts)

    def _quoted(self, chosen: Array) -> str:
        return listing(f"'{self.names[k]}'" for k in np.flatnonzero(chosen).tolist())

    def unmet(self, chosen: Array | None, why: str) -> NotSolved:
        whole = listing(f"'{each.name}'" for each in self.entries)
        return NotSolved(
            f"No value of {whole if chosen is None else self._quoted(chosen)} was found that meets "
            f"its target. {why} Check that the model can reach it, or start from other values."
        )

    def not_fixed(self, chosen: Array) -> ModelError:
        if chosen.sum() == 1:
            return ModelError(
                f"No target moves with {self._quoted(chosen)} here, so none can fix it. Pair it "
                "with another target, or leave it out with `where`."
            )
        return ModelError(
            f"The targets do not fix {self._quoted(chosen)}: these can move together while no "
            "target changes, as when their scale is free. Leave one entry out with `where`."
        )
