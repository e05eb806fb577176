"""The mixed complementarity problem that every solver takes, and how its residual is judged."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.equations import equations_of
from tiebout.algebra.expressions import Relation, Symbol
from tiebout.algebra.functions import log
from tiebout.algebra.model import Model, array_value
from tiebout.algebra.pattern import Values
from tiebout.algebra.system import Point
from tiebout.solvers.linear.jacobian import ChainJacobian, Jacobian
from tiebout.types import Array

CHECK_TOLERANCE = 1e-7  # an identity sums the errors of many solved conditions
Made = TypeVar("Made")


class Problem(ABC):
    """Find lower <= x <= upper with F >= 0 at a lower bound, F <= 0 at an upper one, else F = 0.

    Where `is_equation` holds, F must be zero and the bounds only confine the search.
    """

    start: Array
    lower: Array
    upper: Array
    positive: Array
    is_equation: Array
    typical: Array
    is_explicit = False  # whether the conditions are formulas, with a Jacobian that is a chain
    structure: object | None = None  # shared by problems that differ only in their values
    work: int  # the unknowns behind one evaluation, for choosing a solver

    @abstractmethod
    def values(self, x: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, x: Array) -> Jacobian: ...

    @abstractmethod
    def scales(self, x: Array) -> Array:
        """For each condition, the size against which its residual is measured."""

    @abstractmethod
    def unknown_name(self, k: int) -> str: ...

    @abstractmethod
    def condition_name(self, k: int) -> str: ...

    @abstractmethod
    def as_model(self, x: Array) -> tuple[Model, Any]:
        """The problem as a model that starts at `x`, and a function from its values back to x."""

    def broken_checks(self, x: Array) -> list[str]:
        return []

    def memo(self, x: Array, make: Callable[[Problem, Array], Made]) -> Made:
        """`make(self, x)`, which a problem may keep for as long as it stays at `x`."""
        return make(self, x)

    def in_logs(self) -> Problem | None:
        """An equivalent problem that is easier from a distant start, if there is one."""
        return None

    @property
    def is_paired(self) -> Array:
        """Which conditions may be slack, because their unknown has a bound."""
        return np.asarray(~self.is_equation & (np.isfinite(self.lower) | np.isfinite(self.upper)))

    @property
    def is_confined(self) -> bool:
        """Whether any unknown has a bound, other than by being positive."""
        return bool(np.count_nonzero(np.isfinite(self.lower) | np.isfinite(self.upper)))

    def sizes(self, x: Array) -> Array:
        return np.where(self.positive, x, np.maximum(np.abs(x), self.typical))

    def gaps(self, x: Array) -> Array:
        """The relative residual of each condition. NaN counts as infinite."""
        if not np.isfinite(x).all():
            return np.full(len(x), np.inf)
        values = self.values(x)
        if not np.isfinite(values).all():
            return np.where(np.isfinite(values), 0.0, np.inf)
        with np.errstate(all="ignore"):
            gaps = values / self.scales(x)
            if self.is_confined:
                sizes = self.sizes(x)
                clipped = gaps.clip((x - self.upper) / sizes, (x - self.lower) / sizes)
                gaps = np.where(self.is_equation, gaps, clipped)
        return np.asarray(np.fmin(np.abs(gaps), np.inf))

    def at_bound(self, x: Array) -> Array:
        """Which unknowns are held by a bound, and so do not respond to a small change."""
        if not self.is_confined:
            return np.zeros(len(x), dtype=bool)
        near = 1e-9 * self.sizes(x)
        return np.asarray(((x - self.lower <= near) | (self.upper - x <= near)) & ~self.is_equation)


def row_scales(reach: Array, magnitudes: Array) -> Array:
    """The smaller of what the unknowns can move a condition by, and the size of its terms.

    A residual below the tolerance on both counts is small whatever the units. The first alone
    would excuse a pole, and the second alone a large constant.
    """
    terms = np.where(magnitudes < np.inf, np.maximum(magnitudes, 0.0), 1.0)
    usable = np.isfinite(reach) & (reach > 0)
    scale = np.where(usable, np.minimum(reach, np.maximum(terms, 1.0)), terms)
    scale = np.maximum(scale, 1e-3 * terms)  # rounding in the terms must not exceed the target
    return np.where(scale > 1e-300, scale, 1.0)


class _Visit(NamedTuple):
    """The `point` last asked for, by the bytes of `x`, of a problem with these `inputs`."""

    inputs: Array
    x: bytes | None
    point: Point


class ModelProblem(Problem):
    """A model's conditions at given values."""

    is_explicit = True

    def __init__(
        self,
        model: Model,
        values: Values,
        moving: Sequence[Symbol] = (),
        watched: Sequence[Formula] = (),
        bounds: Mapping[Symbol, tuple[Array, Array]] | None = None,
    ) -> None:
        self.model, self.given = model, values
        self.equations = equations = equations_of(model, moving, watched)
        self.system = system = equations.system
        self.structure = equations
        self.function = system.bind(values)
        self.input_typical = equations.typical(model)
        self._least_sizes = np.where(equations.positive, 0.0, self.input_typical)
        lower, upper = equations.lower.copy(), equations.upper.copy()
        for symbol, (low, high) in (bounds or {}).items():
            lower[system.places[symbol]], upper[system.places[symbol]] = low.ravel(), high.ravel()
        for column, _, _ in equations.dropped:
            lower[column], upper[column] = -np.inf, np.inf
        self.inputs = system.pack(values)
        every = equations.columns
        self.inputs[every] = self.inputs[every].clip(lower[every], upper[every])
        self._limits = lower, upper
        self._last: _Visit | None = None
        self._select(lower[every] < upper[every])

    def _select(self, chosen: Array) -> None:
        equations = self.equations
        self._chosen = chosen
        self.columns, self.rows = equations.columns[chosen], equations.rows[chosen]
        self.lower, self.upper = (bound[self.columns] for bound in self._limits)
        self.start, self.typical = self.inputs[self.columns], self.input_typical[self.columns]
        self.positive, self.is_equation = (
            equations.positive[self.columns],
            equations.is_equation[chosen],
        )
        self.work = len(self.columns)
        self._is_confined = super().is_confined

    @property
    def is_confined(self) -> bool:
        return self._is_confined

    def moved(self, inputs: Array) -> ModelProblem:
        """The same problem from other inputs: the start for unknowns, the value for the rest."""
        other = copy.copy(self)
        other.inputs, other.start = inputs, inputs[self.columns]
        return other

    def holding(self, held: Array) -> ModelProblem:
        """The problem without the inputs in the mask `held`, and without their conditions."""
        other = copy.copy(self)
        other._last = self._last and self._last._replace(x=None)  # x now names other unknowns
        other._select(self._chosen & ~held[self.equations.columns])
        return other

    def in_logs(self) -> Problem | None:
        """Equations between positive sides, in logs: they no longer vanish as both sides do."""
        model = self.as_model(self.start)[0]
        conditions = []
        for each in model.conditions:
            relation, sets = each.statement, each.formula.sets
            if isinstance(relation, Relation) and each.is_equation and each.active.all():
                sides = [
                    array_value(side, model.values) for side in (relation.left, relation.right)
                ]
                if all((side > 0).all() for side in sides):
                    gap = log(relation.left) - log(relation.right)
                    each = replace(each, formula=Formula(each.formula.name, sets, gap))
            conditions.append(each)
        if all(new is old for new, old in zip(conditions, model.conditions, strict=True)):
            return None
        return ModelProblem(model.variant(conditions=conditions), model.values)

    def point(self, x: Array) -> Point:
        last, asked = self._last, np.asarray(x, dtype=float).tobytes()
        if last is not None and last.x == asked and last.inputs is self.inputs:
            return last.point
        inputs = self.inputs.copy()
        inputs[self.columns] = x
        is_same = last is not None and last.point.inputs.tobytes() == inputs.tobytes()
        point = last.point if last and is_same else self.function.at(inputs)
        self._last = _Visit(self.inputs, asked, point)
        return point

    def memo(self, x: Array, make: Callable[[Problem, Array], Made]) -> Made:
        return self.point(x).memo((make, self._chosen.tobytes()), lambda: make(self, x))

    def input_sizes(self, point: Point) -> Array:
        return np.maximum(np.abs(point.inputs), self._least_sizes)

    def output_reach(self, point: Point) -> Array:
        """How far each output can move when every input moves by its size."""
        return point.memo("reach", lambda: point.linearization.reach(self.input_sizes(point))[1])

    def output_scales(self, point: Point) -> Array:
        return point.memo("scales", lambda: row_scales(self.output_reach(point), point.magnitudes))

    def values(self, x: Array) -> Array:
        return np.asarray(self.point(x).outputs[self.rows])

    def jacobian(self, x: Array) -> ChainJacobian:
        point = self.point(x)
        return ChainJacobian(point.linearization, self.rows, self.columns, self.input_sizes(point))

    def scales(self, x: Array) -> Array:
        return np.asarray(self.output_scales(self.point(x))[self.rows])

    def unknown_name(self, k: int) -> str:
        return self.system.input_name(int(self.columns[k]))

    def condition_name(self, k: int) -> str:
        return self.system.output_name(int(self.rows[k]))

    def all_values(self, x: Array) -> dict[Symbol, Array]:
        return {**self.given, **self.system.unpack(self.point(x).inputs)}

    def as_model(self, x: Array) -> tuple[Model, Any]:
        lower, upper = (self.system.unpack(bound) for bound in self._limits)
        bounds = {each: (lower[each], upper[each]) for each in self.equations.unknowns}
        model = self.model.variant(values=self.all_values(x), bounds=bounds)
        return model, lambda values: self.system.pack(values)[self.columns]

    def broken_checks(self, x: Array) -> list[str]:
        point, equations = self.point(x), self.equations
        broken = []
        for column, row, is_equation in equations.dropped:
            gap = point.outputs[row] / self.output_scales(point)[row]
            if not is_equation:
                room = point.inputs[column] - [equations.upper[column], equations.lower[column]]
                gap = np.clip(gap, *(room / self.input_sizes(point)[column]))
            if not abs(gap) <= CHECK_TOLERANCE:
                broken.append(
                    f"{self.system.output_name(row)}, which the numeraire replaces, is off by "
                    f"{percent(gap)}. Walras' law fails: check that every payment has a recipient."
                )
        if self.model.checks:
            system = equations.checks
            checked = system.bind(self.given).at(point.inputs)
            reach = checked.linearization.reach(self.input_sizes(point))[1]
            gaps = checked.outputs / row_scales(reach, checked.magnitudes)
            for relation, formula in self.model.checks:
                own = gaps[system.rows[formula]]
                own = np.abs(own) if relation.sense == "==" else -own
                if not own.max() <= CHECK_TOLERANCE:
                    name = system.output_name(system.rows[formula].start + int(np.argmax(own)))
                    broken.append(f"The check '{name}' fails by {percent(own.max())}.")
        return broken


def percent(gap: float) -> str:
    return f"{100 * abs(gap):.3g}%"
