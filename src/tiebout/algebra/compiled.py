"""A small system, with all its terms evaluated in one call to CasADi.

NumPy takes a microsecond for each instruction of a tape, however short its arrays, and CasADi a
twentieth of that. The tapes are the same. They read a vector of constants, and the lifted vector.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import casadi as ca
import numpy as np
import scipy.sparse as sp

from tiebout.algebra.derived import Contraction
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.graph import Graph, Symbolic
from tiebout.algebra.native import Native
from tiebout.algebra.pattern import Pattern, compute
from tiebout.algebra.sets import Map
from tiebout.algebra.stage import Level, Stage
from tiebout.algebra.tape import Tape
from tiebout.types import Array

_MOST_TERMS = 250  # in the mean formula, from which NumPy is as fast
_MOST_ENTRIES = 60_000  # in the dense matrix of all slopes, and among the constants


def is_small(steps: Sequence[Level | Contraction], rows: int, columns: int) -> bool:
    """Whether a system with this many rows and columns of slopes gains by being compiled."""
    stages = [stage for step in steps if isinstance(step, Level) for stage in step.stages]
    sums = [step for step in steps if isinstance(step, Contraction)]
    terms = [math.prod(stage.pattern.shape) for stage in stages]
    terms += [s.operand.size * (1 if isinstance(s.matrix, Map) else s.shape[0]) for s in sums]
    read = {symbol for stage in stages for symbol in stage.pattern.symbols if symbol is not None}
    entries = max(rows * columns, sum(symbol.size for symbol in read))
    return 0 < sum(terms) <= _MOST_TERMS * len(terms) and 0 < entries <= _MOST_ENTRIES


@dataclass(frozen=True, eq=False)
class _Terms:
    """The terms of one formula, of which each adds to its entry of `rows`.

    Leaf k `reads[k]` of the lifted vector if it is `moving`, and otherwise of the constants. The
    terms of a kernel or a map have no `pattern`: each is an entry times an operand.
    """

    pattern: Pattern | None
    moving: tuple[int, ...]
    reads: list[Array]
    rows: Array

    def columns(self, k: int) -> Array:
        """What the k-th moving leaf of each term reads."""
        return np.broadcast_to(self.reads[self.moving[k]], self.rows.shape).ravel()

    def leaves(self, graph: Graph, constants: ca.MX, lifted: ca.MX) -> list[Symbolic]:
        vectors = [lifted if k in self.moving else constants for k in range(len(self.reads))]
        return list(map(graph.take, vectors, self.reads))


class Compiled:
    """`steps` end with the outputs, whose rows are numbered on from the lifted vector's."""

    def __init__(
        self, steps: Sequence[Level | Contraction], places: dict[Symbol, slice], inputs: int
    ) -> None:
        self._places, self._inputs = places, inputs
        self.lifted = max((place.stop for place in places.values()), default=0)
        self._given: dict[Symbol, int] = {}
        self._sources: list[Symbol | Array] = []  # of the constants
        self._constants = 0
        self._steps: list[list[_Terms]] = []
        self.ends: list[int] = []  # of each step's rows
        self._slots: list[Array] = []
        self._filled = 0
        self.parts: list[slice] = []  # each step's share of the `slopes`
        for step in steps:
            first, start = self._filled, self.ends[-1] if self.ends else inputs
            if isinstance(step, Level):
                offset = self.lifted if step is steps[-1] else 0
                self._steps.append([self._stage(each, offset) for each in step.stages])
                self.ends.append(start + sum(each.formula.size for each in step.stages))
            else:
                self._steps.append([self._contraction(step)])
                self.ends.append(places[step].stop)
            self.parts.append(slice(first, self._filled))
        self._steps = [[each for each in step if each.rows.size] for step in self._steps]
        self._terms = [terms for step in self._steps for terms in step if terms.moving]
        self._slot = _joined(self._slots)
        # Where each slope stands in the dense matrix, whose first row follows the inputs.
        rows = _joined([each.rows for each in self._terms for _ in each.moving])
        columns = _joined([t.columns(k) for t in self._terms for k in range(len(t.moving))])
        self._entry = np.zeros(self._filled, dtype=int)
        self._entry[self._slot] = (rows - inputs) * self.lifted + columns

    def _constant(self, source: Symbol | Array) -> int:
        """Where the entries of a constant begin."""
        if isinstance(source, Symbol) and source in self._given:
            return self._given[source]
        start = self._constants
        self._sources.append(source)
        self._constants += source.size
        if isinstance(source, Symbol):
            self._given[source] = start
        return start

    def _stage(self, stage: Stage, offset: int) -> _Terms:
        pattern, reads = stage.pattern, []
        for k, symbol in enumerate(pattern.symbols):
            if symbol is None:
                same = pattern.gather(k, None)
                reads.append(self._constant(same) + np.arange(same.size).reshape(same.shape))
            else:
                start = self._places[symbol].start if k in stage.moving else self._constant(symbol)
                reads.append(start + pattern.flat(k))
        padded = stage.formula.shape + (1,) * len(stage.formula.over)
        row = np.broadcast_to(np.arange(stage.formula.size).reshape(padded), pattern.shape)
        # Terms that read the same entry by the same leaf share a slot, as in `Stage.columns`.
        first = self._filled + row * stage.columns.shape[1]
        for read in stage.reads:
            summed = read.shape[pattern.rank :]
            self._slots.append(first + np.arange(math.prod(summed)).reshape(summed))
            first = first + math.prod(summed)
        self._filled += stage.columns.size
        return _Terms(pattern, stage.moving, reads, offset + stage.rows.start + row)

    def _contraction(self, step: Contraction) -> _Terms:
        height, width = step.shape[0], step.operand.shape[0]
        if isinstance(step.matrix, Map):
            row, column = step.matrix.positions, np.arange(width)
            entry = np.full(width, self._constant(np.ones(1)))
        else:
            row, column = np.divmod(np.arange(height * width), width)
            entry = column * height + row if step.transposed else row * width + column
            entry += self._constant(step.matrix)
        batch = np.arange(step.size // height)
        rows = self._places[step].start + row[:, None] * len(batch) + batch
        columns = self._places[step.operand].start + column[:, None] * len(batch) + batch
        self._slots.append(self._filled + np.arange(rows.size))
        self._filled += rows.size
        return _Terms(None, (1,), [entry[:, None], columns], rows)

    def constants(self, known: dict[Symbol, Array]) -> Array | None:
        """All that the system reads but its inputs. None if a kernel among that is sparse."""
        parts = [compute(s, known) if isinstance(s, Symbol) else s for s in self._sources]
        if any(map(sp.issparse, parts)):
            return None
        return np.concatenate([np.empty(0), *parts], axis=None)

    def _sweep(
        self, graph: Graph, known: ca.MX, rule: Callable[[_Terms, ca.MX], Symbolic]
    ) -> ca.MX:
        """The inputs' entries, extended by each step's sums of the terms that `rule` gives."""
        for step, end in zip(self._steps, self.ends, strict=True):
            terms = _column([graph.broadcast(rule(each, known), each.rows.shape) for each in step])
            rows = (_joined([each.rows for each in step]) - known.numel()).tolist()
            height, starts = end - known.numel(), list(range(len(rows) + 1))
            adding = ca.DM(ca.Sparsity(height, len(rows), starts, rows), 1.0)
            known = ca.vertcat(known, ca.densify(ca.mtimes(adding, terms)))
        return known

    def _symbols(self, size: int) -> list[ca.MX]:
        return [ca.MX.sym("constants", self._constants), ca.MX.sym("entries", size)]

    @cached_property
    def values(self) -> Native:
        """From the constants and the inputs to the lifted vector, followed by the outputs."""
        graph, (constants, inputs) = Graph(), self._symbols(self._inputs)

        def value(terms: _Terms, known: ca.MX) -> Symbolic:
            tape = terms.pattern.value if terms.pattern else _product()
            return graph.run(tape, terms.leaves(graph, constants, known))[0]

        return Native([constants, inputs], self._sweep(graph, inputs, value))

    @cached_property
    def magnitudes(self) -> Native:
        """From the constants and the lifted vector to the sum of the sizes of each row's terms."""
        graph, (constants, lifted) = Graph(), self._symbols(self.lifted)
        constant_sizes = ca.fabs(constants)

        def size(terms: _Terms, known: ca.MX) -> Symbolic:
            sizes = terms.leaves(graph, constant_sizes, known)
            if terms.pattern is None:
                return graph.run(_product(), sizes)[0]
            leaves = terms.leaves(graph, constants, lifted)
            return graph.run(terms.pattern.magnitude, leaves + sizes)[0]

        sizes = self._sweep(graph, ca.fabs(lifted[: self._inputs]), size)
        return Native([constants, lifted], sizes)

    def _derivatives(self, order: int) -> Native:
        """Each derivative of a formula for all its terms, one derivative after another."""
        graph, given, parts = Graph(), self._symbols(self.lifted), []
        for terms in self._terms:
            pattern, leaves = terms.pattern, terms.leaves(graph, *given)
            if pattern is None:
                found = leaves[:1] if order == 1 else []
            elif order == 1:
                found = graph.run(pattern.first(terms.moving), leaves)
            else:
                found = graph.run(pattern.second(terms.moving)[1], leaves)
            parts += [graph.broadcast(each, terms.rows.shape) for each in found]
        return Native(given, _column(parts))

    @cached_property
    def _first(self) -> Native:
        return self._derivatives(1)

    def slopes(self, constants: Array, lifted: Array) -> Array:
        """The entries of each step's Jacobian, which for a level are in its own order."""
        return _added(self._slot, self._first(constants, lifted), self._filled)

    def dense(self, slopes: Array) -> Array:
        """Slopes as one matrix, with a row for each sum and output, over the lifted vector."""
        rows = self.ends[-1] - self._inputs
        return _added(self._entry, slopes, rows * self.lifted).reshape(rows, self.lifted)

    @cached_property
    def _second(self) -> _SecondDerivatives:
        return _SecondDerivatives(self._derivatives(2), self._terms, self.lifted)

    def curve(self, constants: Array, lifted: Array, weights: Array, tangents: Array) -> Array:
        """The Hessian of all rows over the lifted vector, times tangents. Weights are by column."""
        return self._second.product(constants, lifted, weights, tangents)


class _SecondDerivatives:
    """Each is that of a row in two entries, `one` and `other`, and stands once for either order."""

    def __init__(self, values: Native, every: Sequence[_Terms], lifted: int) -> None:
        self._values, count = values, 0
        found = [np.empty((4, 0), dtype=int)]
        for terms in every:
            rows = terms.rows.ravel()
            columns = [terms.columns(k) for k in range(len(terms.moving))]
            for a, b in terms.pattern.second(terms.moving)[0] if terms.pattern else ():
                source, count = count + np.arange(len(rows)), count + len(rows)
                for one, other in sorted({(a, b), (b, a)}):
                    found.append(np.array([source, rows, columns[one], columns[other]]))
        source, row, one, other = np.hstack(found)
        # A line is a row's slope in one entry. The matrix holds the slopes of those slopes.
        entries, slot = np.unique((row * lifted + one) * lifted + other, return_inverse=True)
        lines, starts = np.unique(entries // lifted, return_index=True)
        self._rows, n = lines // lifted, len(lines)
        self._merging = sp.csr_array((np.ones(len(slot)), (slot, source)), (len(entries), count))
        structure = entries % lifted, np.append(starts, len(entries))
        self._matrix = sp.csr_array((np.ones(len(entries)), *structure), shape=(n, lifted))
        self._adding = sp.csr_array((np.ones(n), (lines % lifted, np.arange(n))), shape=(lifted, n))

    def product(self, constants: Array, lifted: Array, weights: Array, tangents: Array) -> Array:
        matrix = copy.copy(self._matrix)  # a new one would check its structure again
        matrix.data = self._merging @ self._values(constants, lifted)
        weights, lines = weights.take(self._rows, 0), matrix @ tangents
        lines *= weights
        if not math.isfinite(lines.sum()):  # a row that has no weight need not have a value
            lines[weights == 0] = 0
        return np.asarray(self._adding @ lines)


@cache
def _product() -> Tape:
    factors = ca.SX.sym("factors", 2).elements()
    return Tape(factors, [factors[0] * factors[1]])


def _column(parts: Sequence[ca.MX]) -> ca.MX:
    return ca.vertcat(ca.MX(0, 1), *parts)


def _joined(arrays: Sequence[Array]) -> Array:
    return np.concatenate([np.empty(0, dtype=int), *arrays], axis=None)


def _added(places: Array, values: Array, size: int) -> Array:
    return np.asarray(np.bincount(places, values, size), dtype=float)
