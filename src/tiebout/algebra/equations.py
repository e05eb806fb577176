"""A model's conditions, compiled and paired off with its unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tiebout.algebra.derived import Formula, sources
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.model import Condition, Model
from tiebout.algebra.sets import entry_name
from tiebout.algebra.system import System
from tiebout.errors import ModelError, listing
from tiebout.types import Array


class Equations:
    """Unknown k is input `columns[k]` of `system`, and its condition is output `rows[k]`.

    `moving` are further inputs and `watched` further outputs, for derivatives.
    """

    def __init__(
        self, model: Model, moving: Sequence[Symbol] = (), watched: Sequence[Formula] = ()
    ) -> None:
        self._conditions = every = model.conditions + model.numeraires
        self.unknowns = list(dict.fromkeys(each.variable.symbol for each in model.conditions))
        _require_square(model, self.unknowns)
        inputs = list(dict.fromkeys([*self.unknowns, *moving]))
        self.system = system = System(inputs, [*(each.formula for each in every), *watched])
        self._checks, self._bounds = model.checks, _bounds_in_bytes(model, inputs)
        self._typical = np.empty(0), np.empty(0)  # the last values asked about, and their sizes

        row = np.full(system.n_inputs, -1)
        equation = np.zeros(system.n_inputs, dtype=bool)
        self.dropped: list[tuple[int, int, bool]] = []  # column, row, and whether an equation
        for each in every:
            columns = system.places[each.variable.symbol].start + each.entries[each.active]
            if each in model.numeraires and row[k := int(columns[0])] >= 0:
                self.dropped.append((k, int(row[k]), bool(equation[k])))
            row[columns] = system.rows_of(each.formula)[each.active]
            equation[columns] = each.is_equation
        self.columns = np.flatnonzero(row >= 0)
        self.rows, self.is_equation = row[self.columns], equation[self.columns]
        self.lower = system.pack({each: model.bounds_of(each)[0] for each in inputs})
        self.upper = system.pack({each: model.bounds_of(each)[1] for each in inputs})
        self.positive = system.pack({s: np.full(s.size, s in model.positive) for s in inputs}) != 0

    def are_of(self, model: Model, watched: Sequence[Formula]) -> bool:
        """Whether they still hold the model's bounds, and these very formulas."""
        has_all = all(each in self.system.rows for each in watched)
        return has_all and self._bounds == _bounds_in_bytes(model, self.system.inputs)

    @cached_property
    def checks(self) -> System:
        """The model's identities, kept apart so that they do not slow the iterations."""
        return System(self.system.inputs, [formula for _, formula in self._checks])

    @cached_property
    def used(self) -> set[Symbol]:
        """Every symbol on which an output depends."""
        return sources(self.system.outputs)

    def typical(self, model: Model) -> Array:
        """For each input, the size below which its value counts as small."""
        values, (last, sizes) = self.system.pack(model.values), self._typical
        if not np.array_equal(values, last):
            sizes = self.system.pack(
                {each: typical_sizes(each, model.values[each]) for each in self.system.inputs}
            )
            self._typical = values, sizes
        return sizes.copy()


def equations_of(
    model: Model, moving: Sequence[Symbol] = (), watched: Sequence[Formula] = ()
) -> Equations:
    """Compile once. Copies of a model that differ only in values share the result."""
    key = (tuple(map(id, moving)), tuple(map(id, watched)))
    found = model.compiled(key, lambda: Equations(model, moving, watched))
    if found.are_of(model, watched):
        return found
    model._compiled = {}  # its bounds were edited, or it is a deep copy whose keys are another's
    return model.compiled(key, lambda: Equations(model, moving, watched))


def _bounds_in_bytes(model: Model, symbols: Sequence[Symbol]) -> list[bytes]:
    return [np.asarray(side).tobytes() for each in symbols for side in model.bounds.get(each, ())]


def typical_sizes(symbol: Symbol, value: Array) -> Array:
    size = np.abs(value)
    if symbol.kind == "instrument":
        size = np.full(symbol.shape, size.max())
    # Starts of rounding-error size say nothing about a variable's scale.
    informative = size > 1e-12 * min(size.max(), 1e-2) if size.max() > 1e-14 else False
    return np.asarray(np.where(informative, np.maximum(size, 1e-3 * size.mean()), 1).clip(max=1))


def _require_square(model: Model, unknowns: list[Symbol]) -> None:
    conditions: tuple[Condition, ...] = model.conditions
    for symbol in (each for each in model.values if each.kind == "variable"):
        lower, upper = model.bounds_of(symbol)
        covered = np.ravel(lower == upper) & (
            symbol in unknowns or (model.values[symbol] == lower).all()
        )
        for each in conditions + model.numeraires:
            if each.variable.symbol is symbol and symbol in unknowns:
                covered[each.entries] = True
        if not covered.all():
            bare = [entry_name(symbol.name, symbol.sets, k) for k in np.flatnonzero(~covered)[:7]]
            raise ModelError(
                f"The model is not square: nothing determines "
                f"{listing(bare) if covered.any() else repr(symbol.name)}. "
                "Pair it with a condition, or declare it as a parameter."
            )
    used = sources(each.formula for each in conditions + model.numeraires)
    for symbol in unknowns:
        if symbol not in used and not any(np.isfinite(b).any() for b in model.bounds_of(symbol)):
            raise ModelError(
                f"Variable '{symbol.name}' appears in no condition, so nothing can determine it. "
                "Use it in one, or remove it together with its condition."
            )
