"""A formula compiled to one scalar pattern, whose leaves are gathers from arrays."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from tiebout import memory
from tiebout.algebra.derived import Contraction, Formula, expand, sources
from tiebout.algebra.expressions import Ref, Same, Symbol, leaves
from tiebout.algebra.sets import Map, positions, shape_of
from tiebout.algebra.term import Term
from tiebout.errors import ModelError
from tiebout.types import Array

Values = Mapping[Symbol, Array]  # each symbol's entries, with an axis for each of its sets
_WORKING_ARRAYS = 12
_LARGE = 10_000  # entries


class Pattern(Term):
    """Evaluates a formula, its derivatives and the size of its terms over a whole domain."""

    def __init__(self, formula: Formula, stored: frozenset[Formula] = frozenset()) -> None:
        self.domain = formula.sets + formula.over
        self.shape, self.rank = shape_of(self.domain), len(formula.sets)
        size = math.prod(self.shape)
        self.is_large = size >= _LARGE
        memory.require(
            _WORKING_ARRAYS * size,
            f"A term over {' x '.join(each.name for each in self.domain)}",
            "Write it as a kernel times terms in one index each.",
        )
        super().__init__(
            expand(
                formula.body, lambda inner: inner not in stored and not _worth_storing(inner, size)
            )
        )
        self._flat: dict[int, Array] = {}
        self._body = formula.body

    @cached_property
    def large_definitions(self) -> dict[Formula, set[Symbol]]:
        """Those that it uses and that are no larger than itself, with what each depends on."""
        used = sources([self._body]) if self.is_large else set()
        return {
            each: sources([each.body])
            for each in used
            if isinstance(each, Formula) and _LARGE <= each.size <= math.prod(self.shape)
        }

    def flat(self, k: int) -> Array:
        """Where leaf `k` reads in its flattened symbol, shaped to broadcast over the domain."""
        if k not in self._flat:
            flat = np.zeros((1,) * len(self.domain), dtype=np.intp)
            for index in self.leaves[k].indices:
                flat = flat * len(index.base) + positions(index, self.domain)
            self._flat[k] = flat
        return self._flat[k]

    def gather(self, k: int, value: Any) -> Any:
        leaf = self.leaves[k]
        if isinstance(leaf, Same):
            left, right = (positions(index, self.domain) for index in leaf.indices)
            return (left == right).astype(float)
        if leaf.symbol.kind != "kernel":
            return np.take(value, self.flat(k))
        rows, columns = np.broadcast_arrays(*(positions(i, self.domain) for i in leaf.indices))
        return np.asarray(value[rows.ravel(), columns.ravel()]).reshape(rows.shape)

    def reduce(self, value: Any, keep: tuple[int, ...] = ()) -> Array:
        """Sum over the summed indices, except the axes in `keep`."""
        axes = [axis for axis in range(self.rank, len(self.shape)) if axis not in keep]
        if np.shape(value) != self.shape:
            value = np.broadcast_to(value, self.shape)
        if not axes:
            return np.asarray(value)
        # einsum is several times faster than sum over a middle axis.
        every = list(range(len(self.shape)))
        return np.asarray(np.einsum(value, every, [axis for axis in every if axis not in axes]))


def _worth_storing(formula: Formula, consumer_size: int) -> bool:
    """A small definition with several unknowns is cheaper as one leaf of a wide pattern."""
    if formula.size >= consumer_size:
        return False
    refs = [leaf for leaf in leaves(expand(formula.body)) if isinstance(leaf, Ref)]
    return sum(leaf.symbol.kind not in ("parameter", "kernel") for leaf in refs) > 1


def pattern_of(formula: Formula, stored: frozenset[Formula] = frozenset()) -> Pattern:
    """The definitions in `stored` are read from their values, and not written out."""
    if stored not in formula.patterns:
        formula.patterns[stored] = Pattern(formula, stored)
    pattern: Pattern = formula.patterns[stored]
    return pattern


def large_constants(formula: Formula, moving: Collection[Symbol]) -> frozenset[Formula]:
    """The large definitions in a formula that nothing in `moving` changes.

    Computed once, they serve every formula that uses them, and all of its derivatives. One that
    is larger than the formula, as a sparse variable is over all pairs, is only read in part.
    """
    large = pattern_of(formula).large_definitions
    return frozenset(each for each, needs in large.items() if needs.isdisjoint(moving))


def matrix_of(contraction: Contraction, values: Values) -> Any:
    """The dense or sparse matrix that a contraction applies."""
    source = contraction.matrix
    if isinstance(source, Map):
        n = len(source.source)
        shape = (len(source.target), n)
        return sp.csc_array((np.ones(n), source.positions, np.arange(n + 1)), shape=shape)
    return values[source].T if contraction.transposed else values[source]


def contract(matrix: Any, operand: Array) -> Array:
    """Apply `matrix` along the slowest axis of a flattened operand, keeping further columns."""
    block = operand.reshape(matrix.shape[1], -1)
    result = matrix @ (block[:, 0] if block.shape[1] == 1 else block)
    return np.asarray(result).reshape(-1, *operand.shape[1:])


def compute(symbol: Symbol, known: dict[Symbol, Array]) -> Any:
    """The value of any symbol. What it needs is computed first, and added to `known`."""
    if symbol not in known:
        if isinstance(symbol, Contraction):
            operand = compute(symbol.operand, known).ravel()
            known[symbol] = contract(matrix_of(symbol, known), operand).reshape(symbol.shape)
        elif isinstance(symbol, Formula):
            pattern = pattern_of(symbol, large_constants(symbol, ()))
            inputs = [
                pattern.gather(k, None if each is None else compute(each, known))
                for k, each in enumerate(pattern.symbols)
            ]
            with np.errstate(all="ignore"):
                known[symbol] = pattern.reduce(pattern.value.specialize(inputs)([])[0])
        else:
            known[symbol] = own_value(symbol)
    return known[symbol]


class Data(Symbol):
    """A constant array that carries its own value, such as a mask or a baseline."""

    is_declared = False

    def __init__(self, name: str, sets: Any, value: Array) -> None:
        super().__init__("parameter", name, sets)
        self.value = np.asarray(value, dtype=float).reshape(self.shape)


def own_value(symbol: Symbol) -> Array:
    if isinstance(symbol, Data):
        return symbol.value
    raise ModelError(f"'{symbol.name}' belongs to another model. Declare it in this one.")
