"""A player's economy repeated over its rivals' draws, as one model with one expected payoff."""

from __future__ import annotations

import numpy as np

from tiebout.algebra.conditions import Condition
from tiebout.algebra.derived import Contraction, Formula, sources, total
from tiebout.algebra.expressions import (
    Expr,
    Ref,
    Same,
    Symbol,
    as_expr,
    ref,
    rewrite,
    substitute,
)
from tiebout.algebra.functions import where
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import At, Set
from tiebout.algebra.system import System
from tiebout.games.mixed.outlook import Outlook, by_symbol
from tiebout.types import Array


class Repeated:
    """Whatever varies by state gains a last index, `draw`. The player's own `rates` do not.

    The draws and their probabilities are parameters, so one model serves all mixtures of a size.
    """

    def __init__(self, outlook: Outlook, draws: int, sizes: Array) -> None:
        self._outlook, self._draw = outlook, Set("draw", range(draws))
        self.model = model = Model(outlook.model.name)
        model.is_derived = True
        model.values = {s: v for s, v in outlook.model.values.items() if s not in outlook.varying}
        self.rates = [model.instrument(f"rate {k + 1}", value=v) for k, v in enumerate(sizes)]
        self._chance = model.parameter("probability", self._draw, value=1 / draws)
        self._copies = {each: self._copy(each) for each in outlook.varying}
        self._done: dict[object, Symbol] = self._with_own_rates()
        numeraires = [self._condition(each) for each in outlook.model.numeraires]
        for each in numeraires:  # a numeraire's variable has no bounds
            for side, far in zip(model.bounds[each.variable.symbol], (-1, 1), strict=True):
                side.flat[each.entries] = far * np.inf
        model.numeraires = tuple(numeraires)
        model.conditions = tuple(
            self._condition(each) for each in outlook.model.conditions if each.active.any()
        )
        self.payoff = total(self._chance * self._restated(outlook.payoff), self._draw)

    def values(self, states: Array, chances: Array, rates: Array) -> Values:
        """The model's values, from a cleared state for each draw."""
        given = by_symbol(self._outlook.varying, states.T)
        values = {self._copies[each]: value for each, value in given.items()}
        values |= dict(zip(self.rates, map(np.array, rates), strict=True))
        return {**self.model.values, **values, self._chance: chances}

    def places(self, system: System) -> tuple[Array, Array]:
        """The entries of a state that are inputs of `system`, and their columns in each draw."""
        entries = by_symbol(self._outlook.varying, np.arange(len(self._outlook.source)))
        solved = [each for each, copy in self._copies.items() if copy in system.places]
        columns = [system.columns_of(self._copies[each]) for each in solved]
        return (
            np.concatenate([entries[each].ravel() for each in solved]),
            np.concatenate(columns).reshape(-1, len(self._draw)).T,
        )

    def _spread(self, array: Array) -> Array:
        return np.repeat(np.asarray(array)[..., None], len(self._draw), axis=-1)

    def _copy(self, symbol: Symbol) -> Symbol:
        model, original = self.model, self._outlook.model
        solved = (each.variable.symbol for each in original.conditions if each.active.any())
        is_solved = any(each is symbol for each in solved)
        kind = "variable" if is_solved else "parameter"
        copy = Symbol(kind, symbol.name, (*symbol.sets, self._draw))
        model.values[copy] = self._spread(original.values[symbol])
        if is_solved:
            low, high = map(self._spread, original.bounds_of(symbol))
            model.bounds[copy] = low, high
            model.positive |= {copy} if symbol in original.positive else set()
        return copy

    def _with_own_rates(self) -> dict[object, Symbol]:
        """What stands for each varying symbol: its copy, but for the player's own entries."""
        outlook, found = self._outlook, {}
        for symbol, places in by_symbol(outlook.varying, np.arange(len(outlook.source))).items():
            copy = self._copies[symbol]
            body = as_expr(copy)
            for rate, place in zip(self.rates, outlook.own, strict=True):
                if (places == place).any():
                    body = where(Data("own", symbol.sets, places == place), rate, body)
            found[symbol] = copy if isinstance(body, Ref) else Formula("", copy.sets, body)
        return found  # type: ignore[return-value]

    def _condition(self, old: Condition) -> Condition:
        draws = len(self._draw)
        variable = ref(self._copies[old.variable.symbol], (*old.variable.indices, self._draw))
        gap = self._restated(old.formula.body)
        formula = Formula(old.formula.name, (*old.formula.sets, self._draw), gap)
        entries = (old.entries[:, None] * draws + np.arange(draws)).ravel()
        statement = gap == 0 if old.is_equation else gap
        return Condition(variable, statement, formula, entries, old.active.repeat(draws))

    def _restated(self, expression: Expr) -> Expr:
        return rewrite(expression, self._leaf)

    def _leaf(self, leaf: Ref | Same) -> Expr:
        if not isinstance(leaf, Ref) or sources([leaf]).isdisjoint(self._copies):
            return leaf
        symbol, indices = leaf.symbol, leaf.indices
        if isinstance(symbol, Formula):
            # Only the entries that are read are kept, or the search would visit rivals' kinks too.
            pairs = list(zip(symbol.sets, indices, strict=True))
            fixed = {each: index for each, index in pairs if isinstance(index, At)}
            indices = tuple(index for each, index in pairs if each not in fixed)
            key: object = (symbol, *fixed.items())
            if key not in self._done:
                self._done[key] = self._formula(symbol, fixed)
        elif (key := symbol) not in self._done:
            assert isinstance(symbol, Contraction)
            operand = self._formula(symbol.operand, {})
            self._done[key] = Contraction(symbol.matrix, symbol.transposed, symbol.sets[0], operand)
        return ref(self._done[key], (*indices, self._draw))

    def _formula(self, formula: Formula, fixed: dict[Set, At]) -> Formula:
        sets = [each for each in formula.sets if each not in fixed]
        body = self._restated(substitute(formula.body, fixed))
        return Formula(formula.name, (*sets, self._draw), body, formula.over)
