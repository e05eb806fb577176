"""Local conduct: each player expects only its own conditions to re-clear."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.equations import typical_sizes
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.local_deviations import Blocks, LocalDeviations
from tiebout.games.conduct.perceived import Perceived
from tiebout.games.conduct.rules import NashProblem, Rules
from tiebout.games.conduct.stacking import Stack, stack_local
from tiebout.games.controls import Limits
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.response import Response
from tiebout.types import Array


class LocalConduct:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.perceived = rules, Perceived(rules)
        self._blocks = Blocks(rules, self.perceived)
        originals = [each.original.symbol for each in self._blocks.privates]
        self._typical = {each: typical_sizes(each, rules.model.values[each]) for each in originals}

    @cached_property
    def stack(self) -> Stack:
        return stack_local(self.rules, self.perceived)

    def deviations(self, values: Values) -> LocalDeviations:
        return LocalDeviations(self._blocks, self.rules.complete(values), self._typical)

    def marginals(self, values: Values, run: Run) -> Array:
        return self.deviations(values).slopes()

    def problem(self, values: Values, band: Limits, run: Run) -> NashProblem:
        starts = self.deviations(values).multipliers()
        prices = dict(zip(self.stack.multipliers.values(), starts, strict=True))
        return _Local(self, self.stack, {**values, **prices}, band, run)


class Stacked(ModelProblem, NashProblem):
    """The economy, the multipliers and the first-order conditions, as one sparse system."""

    def __init__(self, rules: Rules, stack: Stack, values: Values, band: Limits, run: Run) -> None:
        self.rules, self.band, self._stack, self._run = rules, band, stack, run
        prices = {each: values[each] for each in stack.multipliers.values()}
        model, controls = stack.model.copy(prices), rules.controls  # their sizes set their scales
        low, high = map(controls.unpack, band)
        bounds = {each: (low[each], high[each]) for each in controls.symbols}
        super().__init__(model, {**model.values, **values}, bounds=bounds)
        place = np.full(self.system.n_inputs, -1)
        place[self.columns] = np.arange(len(self.columns))
        self.control_unknowns = place[controls.columns(self.system)]

    def release(self) -> None:
        self._run = Run()

    def broken_checks(self, x: Array) -> list[str]:
        return [] if self.rules.is_smoothed else super().broken_checks(x)

    def _condition_rows(self, problem: ModelProblem) -> Array:
        return np.concatenate([problem.system.rows_of(f) for f in self._stack.conditions])

    def marginals(self, x: Array) -> Array:
        return np.asarray(-self.point(x).outputs[self._condition_rows(self)])

    def responding(self, x: Array, watched: Sequence[Formula]) -> tuple[Response, Array, Array]:
        """All else's response to the rates, with the rows of the conditions and of `watched`."""
        model = self.model.variant() if watched else self.model
        problem = ModelProblem(model, self.all_values(x), (), watched)
        system, held = problem.system, np.zeros(problem.system.n_inputs, dtype=bool)
        for symbol in [*self.rules.controls.symbols, *self.rules.prices]:
            held[system.places[symbol]] = True
        inputs = system.pack(problem.given)  # rates outside their own bounds must not be clipped
        problem = problem.holding(held).moved(inputs)
        rows = np.concatenate([self._condition_rows(problem), *map(system.rows_of, watched)])
        return Response(problem, problem.start), rows, self.rules.controls.columns(system)

    def reactions(self, x: Array, entries: Array, watched: Sequence[Formula]) -> Array:
        response, rows, columns = self.responding(x, watched)
        matrix = response.transfer(np.append(rows[entries], rows[len(columns) :]), columns)
        matrix[: len(entries)] *= -1
        return matrix


class _Local(Stacked):
    def __init__(
        self,
        conduct: LocalConduct,
        stack: Stack,
        values: Values,
        band: Limits,
        run: Run,
    ) -> None:
        super().__init__(conduct.rules, stack, values, band, run)
        self._conduct = conduct

    def deviations(self, x: Array) -> LocalDeviations:
        return self._conduct.deviations(self.all_values(x))

    def curvature(self, x: Array, table: Array) -> Array:
        return self.deviations(x).curvature(table)
