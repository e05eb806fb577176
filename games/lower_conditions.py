"""A lower tier's first-order conditions, written as further conditions of the economy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.functions import sqrt
from tiebout.algebra.model import Condition, Model
from tiebout.algebra.pattern import Data, Values
from tiebout.games.bands import limits
from tiebout.games.conduct.aggregative import stack_aggregative
from tiebout.games.conduct.banded import BandedGame, Conduct, cleared
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.local import Stacked
from tiebout.games.conduct.rules import Deviations, Rules
from tiebout.games.conduct.stacking import Stack
from tiebout.games.controls import Limits
from tiebout.games.kinks.smoothed import smoothed_game
from tiebout.games.solve.loop import find_one
from tiebout.solvers.linear.solver import LinearSolver
from tiebout.solvers.methods.newton import iterate
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.scaled import Scaled
from tiebout.types import Array

_MANY = 300  # players from which their checks avoid matrices of players by players
_AT_ONCE = 128  # players whose Hessians are taken together, to bound memory
_TIE_BREAK = 1e-11  # far inside the solver's tolerance, yet above floating-point error


def with_conditions(base: Model, stated: Conduct) -> tuple[Model, Stack | None]:
    """The economy with the tier's conditions, and a sparse stack on which to judge a large tier."""
    values: Values = stated.rules.complete(cleared(base, base.values, Run()))
    conduct, has_kinks = stated, bool(smoothed_game(stated).kinks)
    if has_kinks:
        conduct, values = smoothed_game(stated).conduct, _on_pieces(base, stated, values)
    sparse = stack_aggregative(conduct.rules) if isinstance(conduct, GeneralConduct) else None
    stack = sparse or conduct.stack
    added = stack.model.conditions[len(base.conditions) :]
    model = stack.model.variant(
        values=_with_multipliers(stack, conduct.rules.model, values),
        bounds=base.bounds,
        conditions=(*base.conditions, *(_with_tie_break(each, stated.rules) for each in added)),
        numeraires=base.numeraires,
        checks=base.checks,
    )
    model.names = dict(base.names)
    if has_kinks:
        _free_weights(model, stated, values)
    is_large = len(stated.rules.controls.players) >= _MANY
    return model, sparse if is_large and not has_kinks else None


def _with_tie_break(condition: Condition, rules: Rules) -> Condition:
    """Where two limits hold one rate, neither's price would be determined.

    So each inequality gives way by a trace, which grows with its price but stays a trace.
    """
    price, formula = condition.variable.symbol, condition.formula
    if price not in rules.prices or not (rules.model.bounds_of(price)[0] == 0).all():
        return condition
    gap = formula.body + _TIE_BREAK / 100 * price / sqrt(1 + price**2)
    return replace(condition, statement=gap, formula=Formula(formula.name, formula.sets, gap))


def _on_pieces(base: Model, conduct: Conduct, values: Values) -> Values:
    """The tier's equilibrium, with a weight on the two pieces of each kink."""
    smoothed, band = smoothed_game(conduct), limits(base, conduct.rules.controls, values, ())
    found = find_one(BandedGame(base, conduct, band, Run()), values).candidate
    survey = smoothed.survey(found.values)
    return {**found.values, **smoothed.mixed(survey, survey.counts, found.corners.weights)}


def _free_weights(model: Model, conduct: Conduct, values: Values) -> None:
    """Each weight is one where its gap is positive and zero where it is negative.

    Between them the gap is zero, so the tier's rates can sit on kinks. Of two kinks with one
    gap, neither weight would be determined without a tie-break.
    """
    smoothed = smoothed_game(conduct)
    scales = smoothed.survey(values).scales
    for k, (kink, shape) in enumerate(zip(smoothed.kinks, smoothed.smoothing.shapes, strict=True)):
        weight, sets = shape["weight"], kink.gap.sets
        model.bounds[weight] = np.zeros(weight.shape), np.ones(weight.shape)
        scale = Data("scale", sets, scales[smoothed.ends[k] : smoothed.ends[k + 1]])
        gap = _TIE_BREAK * (weight - 0.5) - kink.gap / scale
        model.condition(weight, gap, name=kink.label, where=values[shape["shaped"]])


def _with_multipliers(stack: Stack, economy: Model, values: Values) -> Values:
    """`values`, and the multipliers that go with them: those that are linear, then the rest."""
    values = {**stack.model.values, **values}
    new = [each for each in stack.model.values if each not in economy.values]
    for chosen in (list(stack.multipliers.values()), new):
        problem = ModelProblem(stack.model, values)
        held = np.ones(problem.system.n_inputs, dtype=bool)
        for symbol in chosen:
            held[problem.system.places[symbol]] = False
        if len((problem := problem.holding(held)).start):
            scaled = Scaled(problem, problem.start)
            solved = scaled.natural(iterate(scaled, Run("newton"), LinearSolver()).point)
            found = problem.all_values(solved)
            values |= {symbol: found[symbol] for symbol in chosen}
    return {symbol: values[symbol] for symbol in stack.model.values}


class Aggregated(Stacked):
    """Many players under general conduct, judged on their sparse stack."""

    def __init__(
        self, conduct: Conduct, stack: Stack, values: Values, band: Limits, run: Run
    ) -> None:
        super().__init__(conduct.rules, stack, values, band, run)
        self._conduct, self.is_searchable = conduct, False

    def deviations(self, x: Array) -> Deviations:
        assert isinstance(self._conduct, GeneralConduct)
        players = len(np.unique(self.rules.controls.owner[self.band[0] < self.band[1]]))
        economy = self._conduct.economy(self.all_values(x))
        return self._conduct.deviations(economy, max(players, 1), self._run)

    def curvature(self, x: Array, table: Array) -> Array:
        response, rows, columns = self.responding(x, ())
        blocks = np.zeros((*table.shape, table.shape[1]))
        players = np.flatnonzero((table >= 0).any(1))
        for part in np.array_split(players, 1 + len(players) // _AT_ONCE):
            entries, each = table[part].ravel(), np.arange(len(part))
            matrix = -response.transfer(rows[entries], columns[entries])
            blocks[part] = matrix.reshape(2 * table[part].shape)[each, :, each]
        return blocks
