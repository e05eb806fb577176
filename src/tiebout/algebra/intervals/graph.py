"""Formulas as a graph of operations on just those entries that some inputs move.

The graph is read from the model's own expressions. Entries that no input moves are computed once,
in floating point, and then count as data.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.derived import Contraction, Formula, sources
from tiebout.algebra.expressions import Const, Expr, Op, Symbol, walk
from tiebout.algebra.pattern import Values, compute, large_constants, matrix_of, pattern_of
from tiebout.algebra.tape import OPERATIONS
from tiebout.types import Array

# What each comparison gives if its left side is below, at or above its right side, or is NaN.
_OUTCOMES = {"lt": (1, 0, 0, 0), "le": (1, 1, 0, 0), "eq": (0, 1, 0, 0), "ne": (1, 0, 1, 1)}
_FLAGS = ("test", "not", "and", "or")


@dataclass(frozen=True, eq=False)
class Entries:
    """An array whose entries are `rows` of one node, or the constant `value` where that is -1."""

    node: int
    rows: Array
    value: Array

    @staticmethod
    def fixed(value: Array | float) -> Entries:
        value = np.asarray(value, dtype=float)
        return Entries(-1, np.full(value.shape, -1), value)

    def __getitem__(self, index: Array) -> Entries:
        return Entries(self.node, self.rows[index], self.value[index])

    def shaped(self, shape: tuple[int, ...]) -> Entries:
        if self.rows.shape == shape:
            return self
        rows, value = np.broadcast_to(self.rows, shape), np.broadcast_to(self.value, shape)
        return Entries(self.node, rows, value)

    def flat(self) -> Entries:
        return Entries(self.node, self.rows.ravel(), self.value.ravel())

    @property
    def moves(self) -> Array:
        return self.rows >= 0

    def equals(self, number: float) -> Array:
        return ~self.moves & (self.value == number)


@dataclass(frozen=True, eq=False)
class Node:
    """An operation with a row for each entry. `owner` is that of the inputs behind each row.

    Most work row by row on their operands. "join" stacks its operands, and "sums" applies a matrix
    to its only one. `data` is that matrix, or the outcomes of a "test".
    """

    operation: str
    operands: tuple[Entries, ...]
    owner: Array
    data: Array | sp.csr_array | None = None


class Graph:
    """The symbols in `moving` must each be given their entries in `symbols`, before their use."""

    def __init__(self, values: Values, moving: Collection[Symbol]) -> None:
        self.nodes: list[Node] = []
        self.symbols: dict[Symbol, Entries] = {}
        self._moving = set(moving)
        self._known = {symbol: value for symbol, value in values.items() if symbol not in moving}
        self._numbers: dict[Hashable, int] = {}

    def input(self, owner: Array) -> Entries:
        """New inputs, one for each entry of `owner`."""
        self.nodes.append(Node("input", (), owner))
        return self._whole(len(self.nodes) - 1)

    def of(self, symbol: Symbol) -> Entries:
        """The entries of any symbol, flattened."""
        if symbol not in self.symbols:
            if self._moving.isdisjoint(sources([symbol])):
                found = Entries.fixed(np.ravel(compute(symbol, self._known)))
            elif isinstance(symbol, Contraction):
                matrix, operand = matrix_of(symbol, self._known), self.of(symbol.operand)
                repeats = sp.eye_array(len(operand.rows) // matrix.shape[1])
                found = self.sums(sp.csr_array(sp.kron(sp.csr_array(matrix), repeats)), operand)
            else:
                assert isinstance(symbol, Formula)
                found = self._formula(symbol)
            self.symbols[symbol] = found
        return self.symbols[symbol]

    def behind(self, x: Entries) -> Array:
        """A mask of the nodes from which `x` is computed."""
        found = (np.arange(len(self.nodes)) == x.node) & x.moves.any()
        for k in reversed(range(len(self.nodes))):
            if found[k]:
                found[[each.node for each in self.nodes[k].operands if each.moves.any()]] = True
        return np.asarray(found)

    def after(self, x: Entries) -> Array:
        """A mask of the nodes that are computed from `x`."""
        found = np.arange(len(self.nodes)) == x.node
        for k, node in enumerate(self.nodes):
            found[k] |= any(found[each.node] for each in node.operands if each.moves.any())
        return np.asarray(found)

    def _formula(self, formula: Formula) -> Entries:
        pattern = pattern_of(formula, large_constants(formula, self._moving))
        done: dict[Expr, Entries] = {}
        for k, (leaf, symbol) in enumerate(zip(pattern.leaves, pattern.symbols, strict=True)):
            if symbol is None or symbol.kind == "kernel":
                kernel = None if symbol is None else self._known[symbol]
                done[leaf] = Entries.fixed(pattern.gather(k, kernel))
            else:
                done[leaf] = self.of(symbol)[pattern.flat(k)]
        for each in walk(pattern.body):
            if isinstance(each, Const):
                done[each] = Entries.fixed(each.value)
            elif isinstance(each, Op):
                done[each] = self.apply(each.operation, *(done[arg] for arg in each.args))
        terms = done[pattern.body].shaped(pattern.shape).flat()
        if not formula.over:
            return terms
        count = len(terms.rows)
        starts = np.arange(formula.size + 1) * (count // max(formula.size, 1))
        matrix = sp.csr_array((np.ones(count), np.arange(count), starts), (formula.size, count))
        return self.sums(matrix, terms)

    def sums(self, matrix: sp.csr_array, terms: Entries) -> Entries:
        matrix.eliminate_zeros()
        rest = Entries.fixed(matrix @ np.where(terms.moves, 0.0, terms.value))
        matrix = matrix[:, np.flatnonzero(terms.moves)]
        moves = np.diff(matrix.indptr) > 0
        if not moves.any():
            return rest
        matrix, terms = matrix[np.flatnonzero(moves)], terms[terms.moves]
        owner = self._owner(terms)[matrix.indices[matrix.indptr[:-1]]]
        node = self._add(Node("sums", (terms,), owner, matrix))
        return self.apply("add", self._scattered(node, moves, np.zeros(len(moves))), rest)

    def join(self, parts: Sequence[Entries]) -> Entries:
        """Flat entries, one part after another."""
        value = np.concatenate([each.value for each in parts])
        moving = tuple(each[each.moves] for each in parts if each.moves.any())
        if len({each.node for each in moving}) <= 1:
            node = moving[0].node if moving else -1
            return Entries(node, np.concatenate([each.rows for each in parts]), value)
        node = self._add(Node("join", moving, np.concatenate([self._owner(e) for e in moving])))
        return self._scattered(node, np.concatenate([each.moves for each in parts]), value)

    def placed(self, whole: Entries, places: Array, part: Entries) -> Entries:
        """`whole`, with `part` at `places`."""
        order = np.arange(len(whole.rows))
        order[places] = len(order) + np.arange(len(places))
        return self.join([whole, part])[order]

    def apply(self, name: str, *operands: Entries) -> Entries:
        """An operation of the algebra, entry by entry."""
        if name in ("if", "not", "and", "or"):
            tests = 1 if name == "if" else 2
            operands = (*map(self._flag, operands[:tests]), *operands[tests:])
        shape = np.broadcast_shapes(*(each.rows.shape for each in operands))
        operands = tuple(each.shaped(shape) for each in operands)
        first, last = operands[0], operands[-1]
        with np.errstate(all="ignore"):
            value = np.asarray(OPERATIONS[name][1](*(each.value for each in operands)))
        moves = first.moves | last.moves
        if name in ("mul", "if", "pow"):
            is_known = last.equals(0) if name == "pow" else first.equals(0) | last.equals(0)
            value, moves = (
                np.where(is_known & moves, float(name == "pow"), value),
                moves & ~is_known,
            )
        if not moves.any():
            return Entries.fixed(value)
        value, parts = np.where(moves, 0.0, value), tuple(each[moves] for each in operands)
        found = self._moving_part(name, parts)
        rows = np.full(shape, -1)
        rows[moves], value[moves] = found.rows, found.value
        return Entries(found.node, rows, value)

    def _moving_part(self, name: str, parts: tuple[Entries, ...]) -> Entries:
        first, last = parts[0], parts[-1]
        neutral = {"add": 0, "sub": 0, "mul": 1, "div": 1, "pow": 1, "if": 1}.get(name, np.nan)
        if name != "if" and last.equals(neutral).all():
            return first
        if name in ("add", "mul", "if") and first.equals(neutral).all():
            return last
        if (simpler := self._in_logs(name, first, last)) is not None:
            return simpler
        if name == "mul" and _are_same(first, last).all():
            return self._each("pow", first, Entries.fixed(np.full(len(first.rows), 2.0)))
        if name == "abs":
            return self._each("abs", first, self._each("sign", first))
        if name == "sign":
            sign = self._each("sign", first)
            outcomes = np.tile((-1.0, 0.0, 1.0, np.nan), (len(first.rows), 1))
            # Adding zero times the sign passes on where it has no value.
            zero = self._each("mul", sign, Entries.fixed(np.zeros(len(first.rows))))
            return self._each("add", self._each("test", sign, data=outcomes), zero)
        if name in _OUTCOMES or name in ("min", "max"):
            return self._switch(name, first, last)
        return self._each(name, *parts)

    def _in_logs(self, name: str, first: Entries, last: Entries) -> Entries | None:
        """Logarithms, powers and products of exponentials, which are linear in the exponents."""
        a, b = self._exponent(first), self._exponent(last)
        if a is None:
            return None
        if name == "log":
            return a
        if name == "pow" and not last.moves.any() and np.isfinite(last.value).all():
            return self.apply("exp", self.apply("mul", a, last))
        if name in ("mul", "div") and b is not None:
            return self.apply("exp", self.apply("add" if name == "mul" else "sub", a, b))
        return None

    def _exponent(self, x: Entries) -> Entries | None:
        if x.moves.all() and self.nodes[x.node].operation == "exp":
            return self.nodes[x.node].operands[0][x.rows]
        return None

    def _switch(self, name: str, a: Entries, b: Entries) -> Entries:
        """Each distinct pair has one gap and one sign, whichever way round it is compared."""
        if a.moves.any() and b.moves.any() and a.node != b.node:
            is_swapped = np.full(len(a.rows), a.node < b.node)
            first, second = (b, a) if a.node < b.node else (a, b)
        else:
            is_swapped, node = a.rows < b.rows, a.node if a.moves.any() else b.node
            rows, value = (np.array(pair) for pair in ((a.rows, b.rows), (a.value, b.value)))
            rows, value = (np.where(is_swapped, each[::-1], each) for each in (rows, value))
            first, second = Entries(node, rows[0], value[0]), Entries(node, rows[1], value[1])
        pairs = np.column_stack([first.rows, first.value, second.rows, second.value])
        _, kept, back = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        first, second, back = first[kept], second[kept], back.ravel()
        # A quantity less itself is zero, which intervals cannot see.
        gap = self._each("sub", first, second)
        if (is_tie := _are_same(first, second)).any():
            gap = self._each("mul", gap, Entries.fixed(~is_tie))
        sign = self._each("sign", gap)
        if name in ("min", "max"):
            return self._each(name, first, second, gap, sign)[back]
        outcomes = np.array(_OUTCOMES[name], dtype=float)
        table = np.where(is_swapped[:, None], outcomes[[2, 1, 0, 3]], outcomes)
        return self._each("test", sign[back], data=table)

    def _flag(self, x: Entries) -> Entries:
        """One where `x` is not zero."""
        if x.moves.any() and self.nodes[x.node].operation not in _FLAGS:
            return self.apply("ne", x, Entries.fixed(0.0))
        return Entries(x.node, x.rows, np.asarray(x.value != 0, dtype=float))

    def _each(self, name: str, *operands: Entries, data: Array | None = None) -> Entries:
        owner = np.max([self._owner(each) for each in operands], axis=0)
        return self._whole(self._add(Node(name, operands, owner, data)))

    def _add(self, node: Node) -> int:
        """The number of a node. It is added unless an equal one was."""
        data = node.data
        arrays = [data.data, data.indices, data.indptr] if isinstance(data, sp.csr_array) else []
        arrays += [data] if isinstance(data, np.ndarray) else []
        arrays += [array for each in node.operands for array in (each.rows, each.value)]
        origins = (each.node if each.moves.any() else -1 for each in node.operands)
        key = node.operation, *origins, *(array.tobytes() for array in arrays)
        if key not in self._numbers:
            self._numbers[key] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[key]

    def _whole(self, node: int) -> Entries:
        count = len(self.nodes[node].owner)
        return Entries(node, np.arange(count), np.zeros(count))

    def _scattered(self, node: int, moves: Array, value: Array) -> Entries:
        return Entries(node, np.where(moves, np.cumsum(moves) - 1, -1), value)

    def _owner(self, x: Entries) -> Array:
        if not x.moves.any():
            return np.zeros(len(x.rows), dtype=int)
        return np.where(x.moves, self.nodes[x.node].owner[x.rows], 0)


def _are_same(a: Entries, b: Entries) -> Array:
    return (a.node == b.node) & (a.rows == b.rows) & a.moves
