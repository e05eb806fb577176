"""A solution as its parameters move, with everyone who chose something choosing again.

The economy is eliminated through its sparse Jacobian, by tangents or by adjoints, whichever are
fewer. That leaves a dense problem in the rates, and in the multipliers that hold them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from tiebout import memory
from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.linearization import chunks
from tiebout.algebra.model import Condition, Model
from tiebout.algebra.pattern import Values
from tiebout.algebra.system import System
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.sensitivity.directional import Directional, Tangent
from tiebout.solvers.sensitivity.pieces import Pairs, Pieces, felt
from tiebout.solvers.sensitivity.response import Response, units
from tiebout.types import Array

# How symbols move: for each, a row for every entry and a column for every direction.
Directions: TypeAlias = Mapping[Symbol, sp.csr_array]
NEAR = 1e-7  # of its scale, a gap or a condition counts as zero


class Chooser(Protocol):
    """Those who set some rates, by the conditions that their choice meets."""

    pairs: list[Pairs]
    conditions: tuple[Condition, ...]  # that are solved together with the economy's
    values: Values  # of the symbols that they add
    controls: Sequence[Symbol]

    def completed(self, values: Values) -> Values:
        """The unknowns of `conditions`, once prices or weights have changed."""

    def marginals(self, values: Values, system: System) -> tuple[Array, Array]:
        """The conditions that have no formula, and a column with the gradient of each."""


@dataclass(frozen=True, eq=False)
class Behaviour:
    """An economy at a solution, and who reacts in it. The point is exact to within `near`."""

    model: Model
    choosers: Sequence[Chooser] = ()
    near: float = NEAR
    followers: Sequence[Pairs] = ()  # kinks that are already restated in the model


class Perturbation:
    """How `target` moves along some directions."""

    def __init__(self, behaviour: Behaviour, target: Formula, directions: Directions) -> None:
        self._choosers, self._near, self._directions = (
            behaviour.choosers,
            behaviour.near,
            directions,
        )
        controls = [symbol for each in self._choosers for symbol in each.controls]
        values = {s: v for each in self._choosers for s, v in each.values.items()}
        values |= behaviour.model.values
        moving = list(dict.fromkeys([*controls, *directions]))
        pieces = Pieces(behaviour.model, values, [target], moving, self._near)
        added = [condition for each in self._choosers for condition in each.conditions]
        self._model = pieces.model.variant(
            values=values | pieces.values,
            # A band may lie outside an instrument's own bounds.
            bounds={s: (np.full(s.shape, -np.inf), np.full(s.shape, np.inf)) for s in controls},
            conditions=[*pieces.model.conditions, *added],
        )
        self._target = pieces.restated(target)
        self.pairs = [pairs for each in self._choosers for pairs in each.pairs]
        self._followers = [*pieces.following(), *behaviour.followers]
        self._every = [*self.pairs, *self._followers]
        self._moving = list(dict.fromkeys([*moving, *(each.symbol for each in self.pairs)]))
        self._kinds = np.repeat(
            [each.kind for each in self._every], [len(each.entries) for each in self._every]
        ).astype(str)
        self._size = sum(len(each.entries) for each in self.pairs)
        self._lower, self._upper = (
            _joined([np.broadcast_to(getattr(p, side), p.entries.shape) for p in self._every])
            for side in ("lower", "upper")
        )
        self.start = _joined([self._model.values[p.symbol].ravel()[p.entries] for p in self._every])
        # What a scaled derivative is multiplied by: for each output, and for each direction.
        self._units: tuple[Array, Array] | None = None

    def name(self, place: int) -> str:
        for each in self._every:
            if place < len(each.entries):
                break
            place -= len(each.entries)
        return each.name(place)

    def solved(self) -> Directional:
        limits = self._lower[self._size :], self._upper[self._size :]
        return Directional(self._tangent, self.start, limits, self.name)

    def unscaled(self, derivatives: Array) -> Array:
        assert self._units is not None
        return np.asarray(derivatives * self._units[0][:, None] / self._units[1])

    def values_at(self, state: Array) -> dict[Symbol, Array]:
        values, start = dict(self._model.values), 0
        if np.array_equal(state, self.start):
            return values
        for each in self._every:
            values[each.symbol] = values[each.symbol].copy()
            own = state[start : start + len(each.entries)]
            values[each.symbol].flat[each.entries] = felt(own) if each.kind == "weight" else own
            start += len(each.entries)
        for chooser in self._choosers:
            values |= chooser.completed(values)
        return values

    def linearised(self, state: Array, in_unknowns: bool = True) -> Linearised:
        """The conditions and the target in the unknowns and the directions, in their own units."""
        values = self.values_at(state)
        formulas = [each.condition for each in self._every if each.condition is not None]
        watched = list(dict.fromkeys([*formulas, self._target]))
        problem = ModelProblem(self._model, values, self._moving, watched)
        system, point = problem.system, problem.point(problem.start)
        parts = [
            system.rows_of(p.condition)[p.entries] for p in self._every if p.condition is not None
        ]
        rows = _joined([*parts, system.rows_of(self._target)]).astype(int)
        unknowns = _joined([system.columns_of(p.symbol)[p.entries] for p in self.pairs]).astype(int)
        unknowns = unknowns if in_unknowns else unknowns[:0]
        moves = _placed(system, self._directions)
        columns = sp.hstack(
            [sp.eye_array(system.n_inputs, format="csc")[:, unknowns], moves], "csc"
        )

        has_formula = [np.full(len(p.entries), p.condition is not None) for p in self._every]
        stated = np.concatenate([*has_formula, np.ones(self._target.size, bool)])
        found = [each.marginals(values, system) for each in self._choosers]
        gradients = np.hstack([np.empty((system.n_inputs, 0)), *(each for _, each in found)])
        matrix = _totals(Response(problem, problem.start), rows, gradients, columns)
        levels = _joined([point.outputs[rows], *(each for each, _ in found)])
        sizes = problem.input_sizes(point)
        reach = np.append(point.linearization.reach(sizes)[1][rows], np.zeros(gradients.shape[1]))
        order = np.argsort(np.argsort(~stated, kind="stable"))
        largest = abs(sp.diags_array(1 / sizes) @ moves).max(0).toarray().ravel()
        return Linearised(
            matrix[order] if gradients.size else matrix,
            levels[order],
            reach[order],
            np.append(sizes[unknowns], 1 / np.where(largest > 0, largest, 1)),
        )

    def _tangent(self, state: Array) -> Tangent:
        at, n, kinds = self.linearised(state), self._size, self._kinds[: self._size]
        is_rate, is_price, is_weight = (kinds == each for each in ("rate", "price", "weight"))
        sizes, own = at.sizes, state[:n]
        sizes[:n] = np.select([is_price, is_weight], [np.abs(own), 1.0], sizes[:n])
        scales = np.where(at.reach > 0, at.reach, 1.0)
        # A first-order condition is as large as the forces in it, whatever the payoff's level.
        rates = np.flatnonzero(is_rate)
        forces = np.maximum(np.abs(at.matrix[rates]) @ sizes, np.abs(at.levels[rates]))
        worth = forces * sizes[rates]
        idle = rates[worth <= 1e-12 * worth.max(initial=0)]  # as is a tariff on a zero flow
        scales[rates], scales[idle] = forces, np.inf
        effects = (np.abs(at.matrix[:n, :n][:, is_price]) / scales[:n, None]).max(0, initial=0)
        sizes[:n][is_price] = 1 / np.where(effects > 0, effects, 1)
        if self._units is None:
            self._units = scales[len(state) :].copy(), sizes[n:].copy()
        scales[len(state) :], sizes[n:] = self._units

        def cleaned(numbers: Array) -> Array:
            return np.where(np.abs(numbers) <= self._near, 0.0, numbers)

        matrix = at.matrix
        matrix *= sizes
        matrix /= scales[:, None]
        weights = np.flatnonzero(is_weight)
        matrix[:, weights] *= np.abs(matrix[:, weights]) > 10 * self._near  # a gap is not quite 0
        matrix[idle, idle] = 1
        conditions = cleaned(at.levels[:n] / scales[:n]) * ~is_weight
        below, above = (cleaned((b[:n] - own) / sizes[:n]) for b in (self._lower, self._upper))
        return Tangent(matrix, conditions, below, above, sizes[:n], is_rate, len(state) - n)


@dataclass(frozen=True, eq=False)
class Linearised:
    """Rows are the pairs' conditions and then the target. Columns are unknowns, then directions."""

    matrix: Array
    levels: Array
    reach: Array  # how far each row's formula moves when its inputs move by their own sizes
    sizes: Array  # of each column


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([np.empty(0), *parts])


def _placed(system: System, directions: Directions) -> sp.csr_array:
    """The directions in all of a system's inputs."""
    count = next(iter(directions.values())).shape[1]
    blocks = [directions.get(each, sp.csr_array((each.size, count))) for each in system.inputs]
    return sp.csr_array(sp.vstack(blocks, "csr"))


def _totals(response: Response, rows: Array, gradients: Array, columns: sp.csc_array) -> Array:
    """Outputs `rows`, and then functions with these `gradients`, along each of `columns`."""
    linear, used = response.point.linearization, np.unique(columns.indices)
    height, width = len(rows) + gradients.shape[1], columns.shape[1]
    if not gradients.size and len(used) <= width:
        return np.asarray(response.transfer(rows, used) @ columns[used])
    memory.require(
        3 * height * width,
        f"A matrix of {height:,} by {width:,} derivatives",
        "Ask for fewer, or use fewer regions.",
    )
    result = np.empty((height, width))
    if width <= height:
        for part in chunks(width, linear.lifted, 2e7):
            moves = response.tangents(columns[:, part].toarray())
            result[:, part] = np.vstack([linear.push(moves)[rows], gradients.T @ moves])
        return result
    outputs = response.point.system.n_outputs
    direct = np.hstack([linear.pull(units(outputs, rows)), gradients])
    for part in chunks(height, linear.lifted, 2e7):
        weights = np.zeros((outputs, part.stop - part.start))
        weights[response.rows] = response.prices(direct[response.columns, part])
        result[part] = (columns.T @ (direct[:, part] + linear.pull(weights))).T
    return result
