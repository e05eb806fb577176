"""A list of formulas as one vector function of a list of symbols, with exact derivatives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from tiebout.algebra.compiled import Compiled, is_small
from tiebout.algebra.derived import Contraction, Formula
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.linearization import DenseLinearization, Linearization, Link, chunks
from tiebout.algebra.pattern import Values, contract, matrix_of, pattern_of
from tiebout.algebra.sets import entry_name
from tiebout.algebra.stage import BoundStage, Level, Stage
from tiebout.types import Array

Made = TypeVar("Made")


class System:
    """The structure, which is built once. `bind` supplies the values of all other symbols."""

    def __init__(self, inputs: Sequence[Symbol], outputs: Sequence[Formula]) -> None:
        self.inputs, self.outputs = list(inputs), list(outputs)
        self.places: dict[Symbol, slice] = {}
        self.size = 0
        for symbol in inputs:
            self._place(symbol)
        self.n_inputs = self.size
        depth = _depths(inputs, outputs)
        self.steps: list[Level | Contraction] = []
        for level in sorted({d for d in depth.values() if d > 0}):
            symbols = [symbol for symbol, d in depth.items() if d == level]
            formulas = [symbol for symbol in symbols if isinstance(symbol, Formula)]
            if formulas:
                before = self.size
                stages = [Stage(each, self._place(each), self.places) for each in formulas]
                self.steps.append(Level(stages, before))
            for symbol in symbols:
                if isinstance(symbol, Contraction):
                    self._place(symbol)
                    self.steps.append(symbol)
        ends = np.cumsum([0, *(formula.size for formula in outputs)]).tolist()
        self.rows = {formula: slice(*ends[k : k + 2]) for k, formula in enumerate(outputs)}
        self.n_outputs = int(ends[-1])
        self.last = Level([Stage(f, self.rows[f], self.places) for f in outputs], self.size)

    def _place(self, symbol: Symbol) -> slice:
        self.places[symbol] = slice(self.size, self.size + symbol.size)
        self.size += symbol.size
        return self.places[symbol]

    @cached_property
    def compiled(self) -> Compiled | None:
        steps, rows = [*self.steps, self.last], self.size - self.n_inputs + self.n_outputs
        if self.n_outputs and is_small(steps, rows, self.size):
            return Compiled(steps, self.places, self.n_inputs)
        return None

    def bind(self, values: Values) -> Function:
        return Function(self, values)

    def pack(self, values: Values) -> Array:
        return np.concatenate([np.empty(0), *(values[each] for each in self.inputs)], axis=None)

    def unpack(self, inputs: Array) -> dict[Symbol, Array]:
        return {each: inputs[self.places[each]].reshape(each.shape).copy() for each in self.inputs}

    def columns_of(self, symbol: Symbol) -> Array:
        return np.arange(self.places[symbol].start, self.places[symbol].stop)

    def rows_of(self, formula: Formula) -> Array:
        return np.arange(self.rows[formula].start, self.rows[formula].stop)

    def input_name(self, column: int) -> str:
        return _name_at(self.places.items(), column)

    def output_name(self, row: int) -> str:
        return _name_at(self.rows.items(), row)


def _name_at(places: Iterable[tuple[Symbol, slice]], position: int) -> str:
    symbol, place = next(item for item in places if item[1].start <= position < item[1].stop)
    return entry_name(symbol.name, symbol.sets, position - place.start)


def _depths(inputs: Sequence[Symbol], outputs: Sequence[Formula]) -> dict[Symbol, int]:
    """How many steps each symbol lies from the inputs, or -1 if it does not depend on them."""
    depth: dict[Symbol, int] = dict.fromkeys(inputs, 0)

    def below(symbol: Symbol) -> int:
        if isinstance(symbol, Contraction):
            return visit(symbol.operand)
        needs = pattern_of(symbol).symbols if isinstance(symbol, Formula) else []
        return max((visit(each) for each in needs if each is not None), default=-1)

    def visit(symbol: Symbol) -> int:
        if symbol not in depth:
            deepest = below(symbol)
            depth[symbol] = deepest + 1 if deepest >= 0 else -1
        return depth[symbol]

    for formula in outputs:
        below(formula)
    return depth


class Function:
    """A system at given values of everything but its inputs."""

    def __init__(self, system: System, values: Values) -> None:
        self.system = system
        self._known = {s: value for s, value in values.items() if s not in system.places}
        self._constants = system.compiled.constants(self._known) if system.compiled else None
        if self._constants is None:  # bind now, and let go of large constants met on the way
            _ = self.steps, self.last
            self._known = {}

    @cached_property
    def steps(self) -> list[tuple[Level, list[BoundStage]] | Link]:
        return [
            (step, self._bound(step)) if isinstance(step, Level) else self.link(step)
            for step in self.system.steps
        ]

    @cached_property
    def last(self) -> list[BoundStage]:
        return self._bound(self.system.last)

    def _bound(self, level: Level) -> list[BoundStage]:
        return [BoundStage(stage, self._known) for stage in level.stages]

    def link(self, step: Contraction) -> Link:
        rows, columns = self.system.places[step], self.system.places[step.operand]
        kernel = self._known[step.matrix] if isinstance(step.matrix, Symbol) else None
        return Link(rows, columns, matrix_of(step, self._known), kernel is not None, kernel=kernel)

    def at(self, inputs: Array) -> Point:
        if self._constants is None or self.system.compiled is None:
            return _ArrayPoint(self, inputs)
        return _CompiledPoint(self, inputs, self.system.compiled, self._constants)


class Point(ABC):
    """A function at given inputs."""

    def __init__(self, function: Function, lifted: Array, outputs: Array) -> None:
        self.function, self.system = function, function.system
        self.lifted, self.inputs, self.outputs = lifted, lifted[: self.system.n_inputs], outputs
        self._memo: dict[Hashable, object] = {}

    def memo(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key not in self._memo:
            self._memo[key] = make()
        return cast(Made, self._memo[key])

    @cached_property
    def magnitudes(self) -> Array:
        """For each output, the sum of the sizes of its terms."""
        return np.abs(self._magnitudes())

    @cached_property
    def linearization(self) -> Linearization:
        with np.errstate(all="ignore"):
            return self._linearized()

    def hessian_products(self, weights: Array, directions: Array) -> Array:
        """Column k is the Hessian of `weights[:, k] @ outputs`, times `directions[:, k]`."""
        linear, result = self.linearization, np.empty(directions.shape)
        for part in chunks(directions.shape[1], self.system.size):
            own, tangents = weights[:, part], linear.forward(directions[:, part])
            with np.errstate(all="ignore"):
                curved = self._curve(linear.adjoints(own), own, tangents)
            result[:, part] = linear.backward(curved)[: self.system.n_inputs]
        return result

    def lifted_hessian_products(self, adjoints: Array, tangents: Array) -> Array:
        """The same over the lifted vector, from its adjoints and then the outputs' weights."""
        with np.errstate(all="ignore"):
            return self._curve(adjoints[: len(tangents)], adjoints[len(tangents) :], tangents)

    @abstractmethod
    def _magnitudes(self) -> Array: ...

    @abstractmethod
    def _linearized(self) -> Linearization: ...

    @abstractmethod
    def _curve(self, adjoints: Array, weights: Array, tangents: Array) -> Array:
        """The Hessian over the lifted vector of the weighted sums and outputs, times tangents."""


class _ArrayPoint(Point):
    """NumPy evaluates one formula after another."""

    def __init__(self, function: Function, inputs: Array) -> None:
        lifted = np.empty(function.system.size)
        lifted[: len(inputs)] = inputs

        def summed(link: Link) -> Array:
            return contract(link.matrix, lifted[link.columns])

        outputs = _sweep(function, lifted, lambda s: s.value(lifted), summed)
        super().__init__(function, lifted, outputs)

    def _magnitudes(self) -> Array:
        sizes = np.abs(self.lifted)

        def summed(link: Link) -> Array:
            terms = sizes[link.columns]
            if link.absolute is link.matrix and np.array_equal(terms, self.lifted[link.columns]):
                return self.lifted[link.rows]  # nothing cancels, which spares a large product
            return contract(link.absolute, terms)

        return _sweep(self.function, sizes, lambda s: s.magnitude(self.lifted, sizes), summed)

    def _linearized(self) -> Linearization:
        links = [
            step if isinstance(step, Link) else step[0].link(step[0].slopes(step[1], self.lifted))
            for step in self.function.steps
        ]
        last = self.system.last
        outputs = last.jacobian(last.slopes(self.function.last, self.lifted))
        return Linearization(self.system.n_inputs, links, outputs)

    def _curve(self, adjoints: Array, weights: Array, tangents: Array) -> Array:
        out = np.zeros_like(tangents)
        for step in self.function.steps:
            for bound in () if isinstance(step, Link) else step[1]:
                bound.curve(self.lifted, adjoints[bound.stage.rows], tangents, out)
        for bound in self.function.last:
            bound.curve(self.lifted, weights[bound.stage.rows], tangents, out)
        return out


def _sweep(
    function: Function,
    lifted: Array,
    rule: Callable[[BoundStage], Array],
    summed: Callable[[Link], Array],
) -> Array:
    """Fill in the lifted vector beyond its inputs, and return the outputs."""
    with np.errstate(all="ignore"):
        for step in function.steps:
            if isinstance(step, Link):
                lifted[step.rows] = summed(step)
            else:
                for bound in step[1]:
                    lifted[bound.stage.rows] = rule(bound)
        return np.concatenate([np.empty(0), *map(rule, function.last)])


class _CompiledPoint(Point):
    """CasADi evaluates all formulas in one call."""

    def __init__(
        self, function: Function, inputs: Array, compiled: Compiled, constants: Array
    ) -> None:
        self._compiled, self._constants = compiled, constants
        rows = compiled.values(constants, inputs)
        super().__init__(function, rows[: compiled.lifted], rows[compiled.lifted :])

    def _magnitudes(self) -> Array:
        return self._compiled.magnitudes(self._constants, self.lifted)[len(self.lifted) :]

    def _linearized(self) -> Linearization:
        compiled, function, system = self._compiled, self.function, self.system
        slopes = compiled.slopes(self._constants, self.lifted)

        def sparse() -> Linearization:
            links = [
                step.link(slopes[part]) if isinstance(step, Level) else function.link(step)
                for step, part in zip(system.steps, compiled.parts, strict=False)
            ]
            outputs = system.last.jacobian(slopes[compiled.parts[-1]])
            return Linearization(system.n_inputs, links, outputs)

        if not math.isfinite(slopes.sum()):  # dense products would carry that into every row
            return sparse()
        return DenseLinearization(
            compiled.ends, compiled.dense(slopes), lambda: compiled.dense(np.abs(slopes)), sparse
        )

    def _curve(self, adjoints: Array, weights: Array, tangents: Array) -> Array:
        every = np.concatenate([adjoints, weights])
        return self._compiled.curve(self._constants, self.lifted, every, tangents)
