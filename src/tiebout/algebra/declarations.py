"""What a model declares: its sets, its symbols and their values."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence, Sized
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from tiebout.algebra.calls import usage, with_usage
from tiebout.algebra.conditions import entries_of, require_indices
from tiebout.algebra.derived import Formula
from tiebout.algebra.evaluation import array_value, labelled_value
from tiebout.algebra.expressions import (
    Expr,
    Operand,
    Ref,
    Relation,
    Symbol,
    Test,
    as_expr,
    substitute,
    truth,
)
from tiebout.algebra.labelled import locate, to_array, to_kernel, to_limits
from tiebout.algebra.sets import Comparison, Map, Set, entry_name, require_declaration
from tiebout.algebra.subsets import (
    Absent,
    Decided,
    Sparse,
    Subset,
    Where,
    as_flag,
    decided_mask,
    decided_subset,
)
from tiebout.errors import InputError, ModelError, listing, unknown_choice
from tiebout.types import Array, Kernel, Labelled, Value

# New values, by symbol, by entry or by name.
Changes: TypeAlias = Mapping[Any, Labelled]
Named = TypeVar("Named", Set, Map, Symbol)


@with_usage
class Declarations:
    """The part of a `Model` that has no conditions."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.names: dict[str, Set | Map | Symbol] = {}
        self.values: dict[Symbol, Array] = {}
        self.bounds: dict[Symbol, tuple[Array, Array]] = {}
        self.adjustable: dict[Symbol, Array] = {}
        self.positive: frozenset[Symbol] = frozenset()
        self._sparse: dict[Symbol, Sparse] = {}  # how expressions see each sparse variable
        self._midway: dict[Symbol, Array] = {}  # of instruments that were declared with no value
        self._decided: tuple[Decided, ...] = ()
        self._compiled: dict[Hashable, Any] = {}

    @usage("m.set('region', labels)")
    def set(self, name: str, labels: Iterable[Hashable], *, ordered: bool = False) -> Set:
        """Declare a set of labels. One that is `ordered`, such as years, has lags and leads."""
        return self._add(Set(name, labels, ordered))

    @usage("m.subset('haven', i, value=labels), or value=test")
    def subset(self, name: str, *sets: Set, value: Where | Iterable[Hashable]) -> Symbol:
        """Name some labels, or tuples of labels: by a list, a mask of flags, or a test on data."""
        subset: Symbol = self._subset(name, sets, value)
        return self._add(subset)

    @usage("m.map('state', county, state, {county's label: state's label})")
    def map(
        self,
        name: str,
        source: Set,
        target: Set,
        value: Mapping[Any, Hashable] | pd.Series | Sequence[Hashable] | Array | None = None,
    ) -> Map:
        """Declare which label of `target` each label of `source` belongs to: by default its own."""
        require_declaration(name, (source, target))
        value = list(source.labels) if value is None else value
        if isinstance(value, Mapping | pd.Series):
            given = pd.Series(value)
            if len(missing := source.labels.difference(given.index)):
                raise ModelError(f"Map '{name}' leaves out {listing(missing)}. Assign each.")
            value = given.loc[source.labels]
        if not isinstance(value, Collection):
            raise ModelError(f"Map '{name}' needs a dictionary or a list of the target's labels.")
        if len(value) != len(source):
            raise ModelError(f"Map '{name}' needs {len(source)} labels, and got {len(value)}.")
        return self._add(Map(name, source, target, locate(name, target, list(value))))

    @usage("m.parameter('size', i, value=data)")
    def parameter(
        self,
        name: str,
        *sets: Set,
        value: Labelled,
        default: float | None = None,
        label: str = "",
        unit: str = "",
    ) -> Symbol:
        """Declare data. Entries that `value` leaves out take `default`, or are refused."""
        require_declaration(name, sets)
        array = to_array(name, sets, value, default)
        return self._declare("parameter", name, sets, array).worded(label, unit)

    @usage("m.kernel('distance', i, j, value=matrix)")
    def kernel(self, name: str, rows: Set, columns: Set, *, value: Kernel) -> Symbol:
        """Declare a large bilateral matrix: dense, SciPy sparse, or a Series of its entries."""
        require_declaration(name, sets := (rows, columns))
        return self._declare("kernel", name, sets, to_kernel(name, sets, value))

    @usage("m.instrument('tax', i, value=0.2, bounds=(0, 1))")
    def instrument(
        self,
        name: str,
        *sets: Set,
        value: Labelled | None = None,
        bounds: tuple[Labelled | None, Labelled | None] = (None, None),
        where: Where = True,
        label: str = "",
        unit: str = "",
    ) -> Symbol:
        """Declare a policy rate. It is given in `solve`, and chosen within `bounds` in a game.

        Entries outside `where` are never chosen, and no band applies to them. Without a
        `value` it lies midway between its bounds, and a game's results are measured from Nash.
        """
        require_declaration(name, sets)
        if not isinstance(bounds, Sized) or len(bounds) != 2:
            raise ModelError(f"The bounds of '{name}' are a pair, such as (0, 1) or (0, None).")
        limits = low, high = to_limits(name, sets, *bounds)
        adjustable = self._mask(f"'{name}'", sets, where)
        if value is None and not (np.isfinite(high - low).all() and adjustable.all()):
            raise ModelError(
                f"'{name}' needs a `value`, unless it has both bounds and every entry is chosen."
            )
        array = to_array(name, sets, (low + high) / 2 if value is None else value)
        symbol = self._declare("instrument", name, sets, array)
        if value is None:
            self._midway = {**self._midway, symbol: array}
        self.bounds[symbol], self.adjustable[symbol] = limits, adjustable
        return symbol.worded(label, unit)

    @usage("m.variable('price', i, start=1, lower=0), or positive=True")
    def variable(
        self,
        name: str,
        *sets: Set,
        start: Labelled | Expr = 1.0,
        lower: Labelled | None = None,
        upper: Labelled | None = None,
        positive: bool = False,
        where: Where | None = None,
        label: str = "",
        unit: str = "",
    ) -> Symbol:
        """Declare an unknown. One that is `positive` never reaches zero, and is solved in logs.

        Given `where`, it has only those entries, and costs no more. Elsewhere it reads as zero.
        """
        require_declaration(name, whole := sets)
        if isinstance(start, Expr):
            require_indices(f"The start of '{name}'", start, sets)
        if where is not None:
            if not (isinstance(where, Subset) and where.sets == sets):
                where = self._subset(f"has {name}", sets, as_flag(f"'{name}'", sets, where))
            if not len(where.tuples):
                absent: Symbol = Absent(name, sets)
                return self._add(absent.worded(label, unit))
            sets = (tuples := where.tuples,)
            if isinstance(start, Expr):
                start = substitute(start, dict(zip(whole, tuples.table.split(tuples), strict=True)))
        if isinstance(start, Expr):
            start = array_value(Formula("", sets, start), self.values)
        array, limits = to_array(name, sets, start), to_limits(name, sets, lower, upper)
        if positive and (lower is not None or upper is not None):
            raise ModelError(f"'{name}' is positive and bounded. Give it bounds or `positive`.")
        if positive and (array <= 0).any():
            entry = entry_name(name, sets, int(np.argmax(array <= 0)))
            raise ModelError(f"{entry} is declared positive, so it needs a start above zero.")
        symbol = self._declare("variable", name, sets, array)
        self.bounds[symbol] = limits
        self.positive |= {symbol} if positive else frozenset()
        if where is not None:
            self._sparse = {**self._sparse, symbol: Sparse(symbol, whole)}
        return self._sparse.get(symbol.worded(label, unit), symbol).worded(label, unit)

    @usage("m.define('revenue', tax * base)")
    def define(
        self, name: str, expression: Operand, *sets: Set, label: str = "", unit: str = ""
    ) -> Symbol:
        """Name an expression. `sets` gives the order of its indices, where it has several."""
        require_declaration(name, sets)
        body = as_expr(expression)
        require_indices(f"'{name}'", body, sets or body.free)
        formula: Symbol = Formula(name, sets or body.free, body)
        return self._add(formula.worded(label, unit))

    def value(self, expression: Test | str) -> Value:
        """An expression or a test at the model's own values and starts, without solving."""
        if isinstance(expression, Relation | Comparison):
            return labelled_value(truth(expression), self.values) == 1
        return labelled_value(self.expression_of(expression), self.values)

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise ModelError(unknown_choice(f"name in '{self.name}':", name, self.names))
        found = self.names[name]
        return self._sparse.get(found, found) if isinstance(found, Symbol) else found

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def expression_of(self, item: Expr | str) -> Expr:
        """An expression as it is, or the one that a name refers to."""
        found = self[item] if isinstance(item, str) else item
        return found if isinstance(found, Symbol) else as_expr(found)

    def symbol_of(self, key: Expr | str) -> Symbol:
        """The declared symbol that a name, a symbol or an entry refers to."""
        found = self[key] if isinstance(key, str) else key
        symbol = found.symbol if isinstance(found, Ref) else found
        symbol = symbol.stored if isinstance(symbol, Sparse) else symbol
        if not isinstance(symbol, Symbol) or symbol not in self.values:
            raise ModelError(
                f"`{found!r}` is not a parameter, instrument or variable of '{self.name}'."
            )
        return symbol

    def values_with(self, changes: Changes | None) -> dict[Symbol, Array]:
        """All values, with changes applied. Labels that a change leaves out keep theirs."""
        values = dict(self.values)
        changes = changes.to_dict() if isinstance(changes, pd.Series) else changes
        if changes is not None and not isinstance(changes, Mapping):
            raise InputError("Changes are a dictionary of new values, as in {tax: 0.3}.")
        for key, value in (changes or {}).items():
            key = self.entry_named(key) if isinstance(key, str) else key
            symbol = self.symbol_of(key)
            if isinstance(key, Ref) and key.symbol is not symbol:
                raise InputError(f"'{symbol.name}' is sparse. Give its starts whole, by label.")
            if isinstance(key, Ref):
                values[symbol] = values[symbol].copy()
                values[symbol].flat[entries_of(key)] = to_array(
                    symbol.name, key.free, value
                ).ravel()
            elif symbol.kind == "kernel":
                values[symbol] = to_kernel(symbol.name, symbol.sets, value)
            else:
                values[symbol] = to_array(symbol.name, symbol.sets, value, values[symbol])
        for each in self._decided if changes else ():
            each.require_same(values, (s for s in values if values[s] is not self.values[s]))
        return values

    def entry_named(self, key: str) -> Expr | str:
        """The entry that tables call "amenity[CA]". Any other name is left as it is."""
        symbol = self.names.get(key.partition("[")[0])
        if key not in self.names and isinstance(symbol, Symbol):
            for k, labels in enumerate(itertools.product(*(each.labels for each in symbol.sets))):
                if entry_name(symbol.name, symbol.sets, k) == key:
                    return symbol[labels]
        return key

    def lacks_value(self, instrument: Symbol) -> bool:
        """Whether it was declared with no value, and has been given none since."""
        return self.values[instrument] is self._midway.get(instrument)

    def bounds_of(self, symbol: Symbol) -> tuple[Array, Array]:
        """The lower and upper bound of each entry, infinite where there is none."""
        return self.bounds.get(symbol) or to_limits(symbol.name, symbol.sets, None, None)

    def _add(self, item: Named) -> Named:
        if item.name in self.names:
            raise ModelError(f"'{item.name}' is declared twice. Give one of them another name.")
        self.names[item.name] = item
        return item

    def _declare(self, kind: str, name: str, sets: tuple[Set, ...], value: Any) -> Symbol:
        symbol = self._add(Symbol(kind, name, sets))
        self.values[symbol] = value
        self._compiled = {}
        return symbol

    def _mask(self, what: str, sets: tuple[Set, ...], where: Where) -> Array:
        mask, found = decided_mask(what, sets, where, self.values)
        self._decided += found
        return mask

    def _subset(self, name: str, sets: tuple[Set, ...], value: Any) -> Subset:
        subset, found = decided_subset(name, sets, value, self.values)
        self._decided += found
        return subset
