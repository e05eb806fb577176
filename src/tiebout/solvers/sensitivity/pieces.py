"""The kinks on which a solution sits, with a weight on the two pieces of each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.kinks import Smoothing
from tiebout.algebra.model import Model, array_value
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import entry_name
from tiebout.solvers.problem import ModelProblem
from tiebout.types import Array

_NO_SLOPE = 1e-8  # a slope so far below a condition's scale only breaks ties


@dataclass(frozen=True, eq=False)
class Pairs:
    """Some `entries` of a symbol, each complementary to the same entry of `condition`.

    Rates have no formula for a condition if their players' slopes are found by adjoints.
    """

    kind: Literal["rate", "price", "weight"]
    symbol: Symbol
    entries: Array
    lower: Array | float
    upper: Array | float
    condition: Formula | None
    namer: Callable[[int], str] | None = None

    def name(self, k: int) -> str:
        namer = self.namer or partial(entry_name, self.symbol.name, self.symbol.sets)
        return namer(int(self.entries[k]))


class Pieces:
    """A model and some formulas, restated so that each kink at `values` has a weight.

    A kink counts if its gap is `near` zero, and can move with the unknowns or with `moving`.
    A weight starts halfway, and a jump's is on the side where the point lies.
    """

    def __init__(
        self,
        model: Model,
        values: Values,
        formulas: Sequence[Formula],
        moving: Sequence[Symbol],
        near: float,
    ) -> None:
        self._smoothing = smoothing = Smoothing(model, formulas, moving)
        self.model = model
        self.values: dict[Symbol, Array] = {}  # of the parameters that restating adds
        self._on = self._touching(values, moving, near) if smoothing.kinks else []
        self._jumps = [np.zeros_like(on) for on in self._on]
        self.touches = any(on.any() for on in self._on)
        if not self.touches:
            return
        self.model = smoothing.model()
        for on, shape in zip(self._on, smoothing.shapes, strict=True):
            self.values |= {each: each.value for each in shape.values()}
            self.values[shape["shaped"]] = on.reshape(shape["shaped"].shape).astype(float)
        self._find_jumps(values, formulas, moving, near)

    def restated(self, formula: Formula) -> Formula:
        return self._smoothing.formula(formula) if self.touches else formula

    def _touching(self, values: Values, moving: Sequence[Symbol], near: float) -> list[Array]:
        kinks, model = (
            self._smoothing.kinks,
            self.model.variant(values={each: values[each] for each in moving}),
        )
        gaps = [each.gap for each in kinks]
        if self._smoothing.pairs:
            self.values |= pair_units(self._smoothing, ModelProblem(model, values, moving, gaps))
        problem = ModelProblem(model, {**values, **self.values}, moving, gaps)
        point = problem.point(problem.start)
        sizes = problem.input_sizes(point)
        reach = point.linearization.reach(sizes)[1]
        # A gap that is zero whatever happens, as between a region and itself, is no kink.
        probe = point.linearization.push(sizes * np.random.default_rng(0).uniform(1, 2, len(sizes)))
        is_on = (np.abs(point.outputs) <= near * reach) & (np.abs(probe) > 1e-10 * reach)
        return [is_on[problem.system.rows[each.gap]] & each.counts for each in kinks]

    def _find_jumps(
        self, values: Values, formulas: Sequence[Formula], moving: Sequence[Symbol], near: float
    ) -> None:
        """A step is a jump if its weight changes the value of anything."""
        kinks, shapes = self._smoothing.kinks, self._smoothing.shapes
        steps = [k for k, kink in enumerate(kinks) if kink.is_step and self._on[k].any()]
        if not steps:
            return
        model = self.model.variant(values={each: values[each] for each in moving})
        weights, watched = [shapes[k]["weight"] for k in steps], list(map(self.restated, formulas))
        problem = ModelProblem(model, {**values, **self.values}, [*moving, *weights], watched)
        point = problem.point(problem.start)
        reach = point.linearization.reach(problem.input_sizes(point))[1]
        random = np.random.default_rng(0).uniform(1, 2, len(reach))
        effects = point.linearization.pull(random / np.where(reach > 0, reach, np.inf))
        for k, weight in zip(steps, weights, strict=True):
            self._jumps[k] = self._on[k] & (
                np.abs(effects[problem.system.places[weight]]) > 10 * near
            )
            holds = array_value(Formula("", weight.sets, kinks[k].node), values)
            self.values[weight] = np.where(self._jumps[k].reshape(weight.shape), felt(holds), 0.5)

    def following(self) -> list[Pairs]:
        """The weights, each with its gap, for kinks whose piece is only a matter of the gap."""
        found = []
        for k, (on, jumps) in enumerate(zip(self._on, self._jumps, strict=True)):
            if len(entries := np.flatnonzero(on)):
                weight, gap = self._smoothing.shapes[k]["weight"], self._smoothing.restated_gaps[k]
                side, jumps = self.values[weight].ravel()[entries].round(), jumps[entries]
                limits = np.where(jumps, side, 0), np.where(jumps, side, 1)
                found.append(Pairs("weight", weight, entries, *limits, gap, self._namer(k)))
        return found

    def holding(self) -> list[Pairs]:
        """The multipliers by which these kinks can hold a player's rates.

        A jump is a constraint to stay on the better side. Its stiffness serves as the price.
        """
        found = []
        for k, (on, jumps) in enumerate(zip(self._on, self._jumps, strict=True)):
            shape, gap = self._smoothing.shapes[k], self._smoothing.restated_gaps[k]
            if len(entries := np.flatnonzero(on & ~jumps)):
                pull = Formula(gap.name, gap.sets, -gap.body)
                found.append(Pairs("weight", shape["weight"], entries, 0, 1, pull, self._namer(k)))
            if len(entries := np.flatnonzero(jumps)):
                side = Data("side", gap.sets, 2 * self.values[shape["weight"]] - 1)
                slack, price = Formula(gap.name, gap.sets, side * gap.body), shape["stiffness"]
                found.append(Pairs("price", price, entries, 0, np.inf, slack, self._namer(k)))
        return found

    def _namer(self, k: int) -> Callable[[int], str]:
        return self._smoothing.kinks[k].name


def felt(weights: Array) -> Array:
    """Weights just short of 0 and 1, as a branch with no weight is left out with its slopes."""
    return np.asarray(np.clip(weights, 1e-14, 1 - 1e-14))


def pair_units(smoothing: Smoothing, problem: ModelProblem) -> dict[Symbol, Array]:
    """One over each bounded condition's slope in its own variable, or else a ratio of sizes.

    Then `x >= z` with x at least zero is rounded exactly as `maximum(0, z)` is.
    """
    point, system = problem.point(problem.start), problem.system
    direct = point.linearization.outputs.copy()
    units: dict[Symbol, Array] = {}
    for pair in smoothing.pairs:
        rows = system.rows_of(pair.condition.formula)
        columns = system.columns_of(pair.condition.variable.symbol)[pair.condition.entries]
        slope = np.abs(np.ravel(direct[rows, columns]))
        ratio = problem.output_scales(point)[rows] / problem.input_sizes(point)[columns]
        slope = np.where(np.isfinite(slope) & (slope > _NO_SLOPE * ratio), slope, ratio)
        units[pair.unit] = 1 / slope.reshape(pair.unit.shape)
    return units
