"""One formula's place in a system: what it reads, and its rows of the Jacobian."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.linearization import Link, chunks, with_entries
from tiebout.algebra.pattern import compute, large_constants, pattern_of
from tiebout.algebra.tape import Runner, Tape
from tiebout.types import Array

_CACHE_SIZED = 1.5e5  # entries in a block of Hessian products
_WIDE_ROW = 24


class Stage:
    """The part that depends only on the structure of the system."""

    def __init__(self, formula: Formula, rows: slice, places: dict[Symbol, slice]) -> None:
        self.formula, self.rows = formula, rows
        self.pattern = pattern = pattern_of(formula, large_constants(formula, places))
        self.moving = tuple(k for k, symbol in enumerate(pattern.symbols) if symbol in places)
        self.reads = [
            places[symbol].start + pattern.flat(k)
            for k, symbol in enumerate(pattern.symbols)
            if symbol is not None and symbol in places
        ]
        summed = range(pattern.rank, len(pattern.shape))
        self.kept = [tuple(axis for axis in summed if read.shape[axis] > 1) for read in self.reads]
        # In a game, rates move too, but they stand still while the economy is cleared.
        kinds = [symbol.kind for symbol in pattern.symbols if symbol in places]
        self.steady = [kind == "instrument" and pattern.is_large for kind in kinds]

    @cached_property
    def columns(self) -> Array:
        """The columns of each row. All rows are equally long, and a column may repeat."""
        size, rank = self.formula.size, self.pattern.rank
        blocks = [
            np.broadcast_to(read, self.formula.shape + read.shape[rank:]).reshape(size, -1)
            for read in self.reads
        ]
        return np.hstack([np.empty((size, 0), np.int32), *blocks]).astype(np.int32)

    @property
    def curved(self) -> list[tuple[int, int]]:
        """The pairs of moving leaves whose second derivative is not zero."""
        return self.pattern.second(self.moving)[0]

    @cached_property
    def scatters(self) -> list[tuple[Array, Any]]:
        """For each moving leaf, the entries that it reads and the matrix that adds into them."""
        found = []
        for read in self.reads:
            targets, inverse = np.unique(read.ravel(), return_inverse=True)
            ones = np.ones(read.size)
            found.append((targets, sp.csr_array((ones, (inverse, np.arange(read.size))))))
        return found


class BoundStage:
    """A stage at given parameter values, whose constant part is computed once."""

    def __init__(self, stage: Stage, known: dict[Symbol, Array]) -> None:
        self.stage, self.pattern = stage, stage.pattern
        self.given = [
            None
            if k in stage.moving
            else self.pattern.gather(k, None if symbol is None else compute(symbol, known))
            for k, symbol in enumerate(self.pattern.symbols)
        ]

    @cached_property
    def _value(self) -> Runner:
        return self._runner(self.pattern.value, self.given)

    @cached_property
    def _first(self) -> Runner:
        return self._runner(self.pattern.first(self.stage.moving), self.given)

    @cached_property
    def _second(self) -> Runner:
        return self._runner(self.pattern.second(self.stage.moving)[1], self.given)

    @cached_property
    def _magnitude(self) -> Runner:
        sizes = [None if given is None else np.abs(given) for given in self.given]
        return self._runner(self.pattern.magnitude, self.given + sizes)

    def _runner(self, tape: Tape, given: list[Any]) -> Runner:
        steady = self.stage.steady * (len(given) // max(len(self.given), 1))
        return tape.remembering(given, steady) if any(steady) else tape.specialize(given)

    def _read(self, lifted: Array) -> list[Any]:
        return [lifted.take(read) for read in self.stage.reads]

    def value(self, lifted: Array) -> Array:
        return self.pattern.reduce(self._value(self._read(lifted))[0]).ravel()

    def magnitude(self, lifted: Array, sizes: Array) -> Array:
        terms = self._magnitude(self._read(lifted) + self._read(sizes))[0]
        return self.pattern.reduce(terms).ravel()

    def partials(self, lifted: Array, out: Array) -> None:
        """Write the entries that go with `stage.columns` into `out`."""
        rows = out.reshape(self.stage.columns.shape)
        start = 0
        for partial, kept in zip(self._first(self._read(lifted)), self.stage.kept, strict=True):
            block = self.pattern.reduce(partial, kept).reshape(len(rows), -1)
            rows[:, start : start + block.shape[1]] = block
            start += block.shape[1]

    def second_partials(self, lifted: Array) -> list[Array]:
        """The second derivatives that go with `stage.curved`, each over its own indices."""
        return self._second(self._read(lifted))

    def curve(self, lifted: Array, weights: Array, tangents: Array, out: Array) -> None:
        """Add the Hessian of `weights @ value` times `tangents` to `out`, column by column."""
        stage, shape = self.stage, self.pattern.shape
        pairs = stage.curved
        if not pairs or not weights.any():
            return
        partners: dict[int, list[tuple[int, Array]]] = {}
        for (a, b), entry in zip(pairs, self.second_partials(lifted), strict=True):
            for one, other in {(a, b), (b, a)}:
                partners.setdefault(one, []).append((other, np.asarray(entry)[..., None]))
        every = list(range(len(shape) + 1))
        padded = stage.formula.shape + (1,) * len(stage.formula.over)
        # Very narrow blocks would make NumPy's inner loops short.
        for part in chunks(weights.shape[1], 1, max(16, _CACHE_SIZED // np.prod(shape))):
            weight = weights[:, part].reshape(*padded, -1)
            full = (*shape, weight.shape[-1])
            moves = [tangents[:, part][read] for read in stage.reads]
            for a, terms in partners.items():
                change = np.zeros(full)
                for b, entry in terms:
                    change += entry * moves[b]
                axes = [axis for axis, n in enumerate(stage.reads[a].shape) if n > 1]
                operands: list[Any] = [change, every, np.broadcast_to(weight, full), every]
                block = np.einsum(*operands, [*axes, len(shape)])
                targets, scatter = stage.scatters[a]
                out[targets, part] += scatter @ block.reshape(-1, full[-1])


class Level:
    """Stages that read only the first `width` entries, and so share one sparse matrix."""

    def __init__(self, stages: list[Stage], width: int) -> None:
        self.stages, self.width = stages, width

    @cached_property
    def structure(self) -> tuple[Array, Array, Array]:
        """CSR indices and pointers, and which rows are long bilateral sums."""
        blocks = [stage.columns for stage in self.stages]
        counts = [len(block) for block in blocks]
        lengths = np.repeat(np.array([block.shape[1] for block in blocks], dtype=int), counts)
        wide = np.repeat([n > _WIDE_ROW for n in counts], counts).astype(bool)
        indices = np.concatenate([np.empty(0, np.int32), *(block.ravel() for block in blocks)])
        return (
            indices,
            np.append(0, np.cumsum(lengths)).astype(np.int32),
            wide & (lengths > _WIDE_ROW),
        )

    def slopes(self, bound: list[BoundStage], lifted: Array) -> Array:
        """The entries of its Jacobian."""
        data = np.empty(len(self.structure[0]))
        start = 0
        for each in bound:
            each.partials(lifted, data[start : start + each.stage.columns.size])
            start += each.stage.columns.size
        return data

    def link(self, data: Array) -> Link:
        rows = slice(self.width, self.stages[-1].rows.stop)
        return Link(rows, slice(0, self.width), self.jacobian(data), wide=self.structure[2])

    @cached_property
    def _blank(self) -> sp.csr_array:
        indices, pointers, _ = self.structure
        entries = np.broadcast_to(0.0, len(indices))
        return sp.csr_array((entries, indices, pointers), shape=(len(pointers) - 1, self.width))

    def jacobian(self, data: Array) -> sp.csr_array:
        # Copies, because SciPy sorts and merges indices in place.
        matrix = with_entries(self._blank, data)
        matrix.indices, matrix.indptr = matrix.indices.copy(), matrix.indptr.copy()
        return matrix
