"""A formula compiled to one scalar pattern, whose leaves are gathers from arrays."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from tiebout import memory
from tiebout.algebra.derived import Contraction, Formula, expand, sources
from tiebout.algebra.expressions import Expr, Op, Ref, Same, Symbol, leaves, walk
from tiebout.algebra.sets import Map, positions, shape_of
from tiebout.algebra.tape import Tape, derivatives, has_branches, operate, to_casadi
from tiebout.algebra.zeros import with_absorbing_zeros
from tiebout.errors import ModelError
from tiebout.types import Array

Values = Mapping[Symbol, Array]  # each symbol's entries, with an axis for each of its sets
_WORKING_ARRAYS = 12
_LARGE = 10_000  # entries


class Pattern:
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
        self.body = expand(
            formula.body, lambda inner: inner not in stored and not _worth_storing(inner, size)
        )
        self.leaves = leaves(self.body)
        self.symbols = [leaf.symbol if isinstance(leaf, Ref) else None for leaf in self.leaves]
        self._inputs = [ca.SX.sym(f"x{k}") for k in range(len(self.leaves))]
        self._nodes = to_casadi(self.body, dict(zip(self.leaves, self._inputs, strict=True)))
        self._tapes: dict[tuple[int, tuple[int, ...]], Any] = {}
        self._flat: dict[int, Array] = {}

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
            return np.ravel(value)[self.flat(k)]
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

    @cached_property
    def value(self) -> Tape:
        return Tape(self._inputs, [self._nodes[self.body]])

    @cached_property
    def magnitude(self) -> Tape:
        """The sum of the sizes of all terms. Takes the leaves, then the leaves' magnitudes."""
        given = [ca.SX.sym(f"m{k}") for k in range(len(self.leaves))]
        sizes: dict[Expr, Any] = dict(zip(self.leaves, given, strict=True))
        for node in walk(self.body):
            name = node.operation if isinstance(node, Op) else ""
            args = [sizes[arg] for arg in node.args]
            if name in ("add", "sub", "mul", "neg"):
                sizes[node] = args[0] * args[1] if name == "mul" else sum(args)
            elif name == "div":
                sizes[node] = args[0] / ca.fabs(self._nodes[node.args[1]])
            elif name == "if":
                sizes[node] = operate("if", self._nodes[node.args[0]], args[1])
            elif node not in sizes:
                sizes[node] = ca.fabs(self._nodes[node])
        return Tape(self._inputs + given, [sizes[self.body]])

    def first(self, moving: tuple[int, ...]) -> Tape:
        """The partial derivative for each moving leaf."""
        if (1, moving) not in self._tapes:
            partials = self._partials(self._nodes[self.body], moving)
            self._tapes[1, moving] = self._tape(partials, moving)
        tape: Tape = self._tapes[1, moving]
        return tape

    def second(self, moving: tuple[int, ...]) -> tuple[list[tuple[int, int]], Tape]:
        """The second derivatives that are not zero, for pairs of places in `moving`."""
        if (2, moving) not in self._tapes:
            entries = {
                (a, a + b): second
                for a, first in enumerate(self._partials(self._nodes[self.body], moving))
                for b, second in enumerate(self._partials(first, moving[a:]))
                if not second.is_zero()
            }
            self._tapes[2, moving] = list(entries), self._tape(list(entries.values()), moving)
        found: tuple[list[tuple[int, int]], Tape] = self._tapes[2, moving]
        return found

    def _tape(self, partials: list[ca.SX], moving: tuple[int, ...]) -> Tape:
        tape, symbols = Tape(self._inputs, partials), (self.symbols[k] for k in moving)
        if any(each is not None and each.kind == "parameter" for each in symbols):
            return with_absorbing_zeros(self._inputs, tape)
        return tape

    def _partials(self, output: Any, moving: tuple[int, ...]) -> list[Any]:
        return derivatives(output, [self._inputs[k] for k in moving], has_branches(self.body))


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
    pattern = pattern_of(formula)
    if not pattern.is_large:
        return frozenset()
    return frozenset(
        each
        for each in sources([formula.body])
        if isinstance(each, Formula)
        and _LARGE <= each.size <= math.prod(pattern.shape)
        and not any(symbol in moving for symbol in sources([each.body]))
    )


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

    def __init__(self, name: str, sets: Any, value: Array) -> None:
        super().__init__("parameter", name, sets)
        self.value = np.asarray(value, dtype=float).reshape(self.shape)


def own_value(symbol: Symbol) -> Array:
    if isinstance(symbol, Data):
        return symbol.value
    raise ModelError(f"'{symbol.name}' belongs to another model. Declare it in this one.")
