"""Subsets, tests on data, and variables that exist only on a subset."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from tiebout.algebra.derived import Formula, expand, sources
from tiebout.algebra.expressions import (
    ZERO,
    Expr,
    Ref,
    Symbol,
    Test,
    apply,
    is_test,
    leaves,
    member,
    ref,
    rewrite,
    truth,
)
from tiebout.algebra.labelled import locate, to_array
from tiebout.algebra.pattern import Data, Values, compute
from tiebout.algebra.sets import Set, lookup, require_declaration, shape_of
from tiebout.algebra.tuples import Tuples
from tiebout.algebra.undefined import require_defined, suspects_in
from tiebout.errors import InputError, ModelError, listing
from tiebout.types import Array, Labelled

# A test on data, a subset, or a mask of the entries.
Where: TypeAlias = Test | Labelled


class Subset(Formula):
    """Some labels of a set, or some combinations of several. It is one there, and else zero."""

    def __init__(self, name: str, sets: Sequence[Set], flat: Array) -> None:
        self.tuples = Tuples(name, sets, np.unravel_index(flat, shape_of(sets)))
        super().__init__(name, sets, member(self.tuples.table, sets) if len(flat) else ZERO)
        self.kind = "subset"


class Absent(Formula):
    """A variable on an empty subset. It is zero everywhere, and has nothing to determine."""

    def __init__(self, name: str, sets: Sequence[Set]) -> None:
        super().__init__(name, sets, ZERO)


class Sparse(Formula):
    """A variable as expressions see it: its `stored` entries on a subset, and zero elsewhere."""

    def __init__(self, stored: Symbol, sets: Sequence[Set]) -> None:
        (tuples,) = stored.sets
        assert isinstance(tuples, Tuples)
        self.stored, self.table = stored, tuples.table
        entry = ref(stored, (lookup(self.table, sets),))
        super().__init__(stored.name, sets, apply("if", member(self.table, sets), entry))


@dataclass(frozen=True, eq=False)
class Decided:
    """A test that shaped the model, and which new data must therefore decide in the same way."""

    what: str
    test: Expr
    parameters: frozenset[Symbol]
    outcome: Array
    decide: Callable[[Values], Array]

    def require_same(self, values: Values, changed: Iterable[Symbol]) -> None:
        moved = [each.name for each in changed if each in self.parameters]
        if moved and not np.array_equal(self.decide(values), self.outcome):
            raise InputError(
                f"The new {listing(moved)} would change where `{self.test!r}` holds, which "
                f"decides the entries of {self.what}. Build the model again with these data, or "
                "give that test a parameter of its own."
            )


def as_flag(what: str, sets: Sequence[Set], where: Where) -> Expr:
    """Any `where` as an expression, whose indices are among `sets`."""
    if isinstance(where, Set):
        raise ModelError(f"`where` of {what} is a whole set. Declare a part with Model.subset.")
    if not is_test(where):
        return Data("active", sets, _flags(what, sets, where))
    flag = truth(where)
    if stray := [each.name for each in flag.free if each not in sets]:
        own = listing(each.name for each in sets) or "nothing"
        raise ModelError(
            f"The `where` of {what} varies with {listing(stray)}, but its entries are by {own}. "
            "Write the test in those indices."
        )
    if moving := sorted(s.name for s in sources([flag]) if s.kind in ("variable", "instrument")):
        raise ModelError(
            f"The `where` of {what} depends on {listing(moving)}, which is not data. Test "
            "parameters only, or branch inside the expression with where(test, a, b)."
        )
    return flag


def decided_mask(
    what: str, sets: Sequence[Set], where: Where, values: Values
) -> tuple[Array, tuple[Decided, ...]]:
    """Any `where` as an array of flags, and what new data must keep of it."""
    if not is_test(where):
        return mask_of(what, sets, where, values), ()
    found, mask = _decided(what, sets, where, values), np.zeros(shape_of(sets), bool)
    mask.flat[found.outcome] = True
    return mask, (found,)


def decided_subset(
    name: str, sets: Sequence[Set], value: Any, values: Values
) -> tuple[Subset, tuple[Decided, ...]]:
    """The subset that a list, a mask or a test stands for, and what new data must keep of it."""
    require_declaration(name, sets)
    if not sets:
        raise ModelError(f"'{name}' has no index, so it has no entries to choose among.")
    value = list(value) if isinstance(value, Iterator) else value
    if _is_listing(value):
        return Subset(name, sets, _listed(name, sets, value)), ()
    found = _decided(f"'{name}'", sets, value, values)
    return Subset(name, sets, found.outcome), (found,)


def _decided(what: str, sets: Sequence[Set], where: Where, values: Values) -> Decided:
    """The flat positions at which a test holds."""
    flag = as_flag(what, sets, where)
    formula = Formula("", sets, flag)
    require_defined([(f"the test of {what}", formula, True)], suspects_in([formula]), dict(values))

    def decide(given: Values) -> Array:
        found = _on_sparse_kernel(sets, flag, given)
        return np.flatnonzero(compute(formula, dict(given))) if found is None else found

    parameters = frozenset(each for each in sources([flag]) if each in values)
    return Decided(what, flag, parameters, decide(values), decide)


def _on_sparse_kernel(sets: Sequence[Set], flag: Expr, values: Values) -> Array | None:
    """A test of one sparse kernel that fails at zero needs only the entries that are stored."""
    flag = expand(flag)
    indexed = [leaf for leaf in leaves(flag) if leaf.free]
    if len(indexed) != 1 or not isinstance(leaf := indexed[0], Ref):
        return None
    if leaf.indices != tuple(sets) or not sp.issparse(values.get(leaf.symbol)):
        return None
    matrix = sp.coo_array(values[leaf.symbol])
    matrix.sum_duplicates()
    entry = Set("entry", range(matrix.nnz + 1))
    stored = Data("", [entry], np.append(matrix.data, 0))[entry]
    test = rewrite(flag, lambda each: stored if each is leaf else each)
    holds = compute(Formula("", [entry], test), dict(values)) != 0
    flat = np.ravel_multi_index((matrix.row, matrix.col), shape_of(sets))
    return None if holds[-1] else np.sort(np.asarray(flat)[holds[:-1]])


def mask_of(what: str, sets: Sequence[Set], where: Where, values: Values) -> Array:
    """Any `where` as an array of flags."""
    if not is_test(where):
        return _flags(what, sets, where)
    flag = as_flag(what, sets, where)
    if unknown := [each.name for each in _parameters(flag) if each not in values]:
        raise ModelError(f"The `where` of {what} tests '{unknown[0]}', which is another model's.")
    return decided_mask(what, sets, where, values)[0]


def needs_values(what: str, sets: Sequence[Set], where: Where) -> bool:
    """Whether a `where` tests a model's parameters."""
    return is_test(where) and bool(_parameters(as_flag(what, sets, where)))


def _parameters(flag: Expr) -> list[Symbol]:
    data = (each for each in sources([flag]) if each.kind in ("parameter", "kernel"))
    return [each for each in data if not isinstance(each, Data)]


def _flags(what: str, sets: Sequence[Set], mask: Any) -> Array:
    items = mask if isinstance(mask, list | tuple | set | pd.Index) else [mask]
    if any(isinstance(each, str) or callable(each) for each in items):
        raise ModelError(
            f"The `where` of {what} takes a test such as size > 0, a subset, or a mask. Name a "
            "list of labels with Model.subset."
        )
    return np.asarray(to_array(f"where of {what}", sets, mask) != 0)


def _is_listing(value: Any) -> bool:
    """Whether `value` lists labels, and is no mask or test."""
    if isinstance(value, Mapping | pd.Series | pd.DataFrame) or is_test(value):
        return False
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype != bool
    return isinstance(value, Iterable) and not any(
        isinstance(item, bool | np.bool_ | list) for item in value
    )


def _listed(name: str, sets: Sequence[Set], labels: Any) -> Array:
    """The flat positions of labels, or of tuples of them."""
    rows = [labels] if isinstance(labels, str) else list(labels)
    if len(sets) > 1 and not all(isinstance(r, tuple) and len(r) == len(sets) for r in rows):
        raise InputError(f"'{name}' needs tuples of {len(sets)} labels, a mask, or a test.")
    columns = [rows] if len(sets) == 1 else [[row[k] for row in rows] for k in range(len(sets))]
    places = [locate(name, over, column) for over, column in zip(sets, columns, strict=True)]
    return np.unique(np.ravel_multi_index(places, shape_of(sets))) if rows else np.empty(0, int)
