"""Variables that their conditions state outright, as `base == 1 - tax` does.

Computing one takes a twentieth of the time of solving for it. And equal rates then give exactly
equal values, so a tie in such a variable is a tie.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.conditions import Condition
from tiebout.algebra.derived import Formula, replace_symbols, sources
from tiebout.algebra.expressions import ZERO, Expr, Op, Ref, Symbol, as_expr, substitute
from tiebout.algebra.functions import where
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Data
from tiebout.algebra.sets import Set
from tiebout.types import Array


@dataclass(frozen=True, eq=False)
class Reduced:
    """`model` solves for the unknowns that are left, and `formulas` give the others.

    `is_computed` masks the entries that a formula determines. It leaves the rest as they are.
    """

    model: Model
    formulas: Mapping[Symbol, Formula]
    is_computed: Mapping[Symbol, Array]

    def restated(self, expression: Expr) -> Expr:
        return _replaced(expression, self.formulas)


def reduced(model: Model) -> Reduced:
    """The formulas ignore their variables' bounds, which the caller must check."""
    formulas: dict[Symbol, Formula] = {}
    is_computed: dict[Symbol, Array] = {}
    for condition, value in _explicit_conditions(model):
        symbol, value = condition.variable.symbol, _replaced(value, formulas)
        is_free = np.less(*model.bounds_of(symbol)).ravel()
        is_computed[symbol] = mask = condition.active & is_free
        if not mask.all():
            value = where(Data("computed", symbol.sets, mask), value, symbol)
        formulas[symbol] = Formula(symbol.name, symbol.sets, value)

    def restated(each: Condition) -> Condition:
        is_left = bool(each.active.any()) and each.variable.symbol not in formulas
        # A model must name each variable in a condition, even in one that is not in force.
        gap = _replaced(each.formula.body, formulas) if is_left else each.variable
        formula = Formula(each.formula.name, each.formula.sets, gap)
        return replace(each, formula=formula, active=each.active & is_left)

    conditions, numeraires = map(restated, model.conditions), map(restated, model.numeraires)
    smaller = model.variant(conditions=conditions, numeraires=numeraires)
    return Reduced(smaller, formulas, is_computed)


def _replaced(expression: Expr, formulas: Mapping[Symbol, Formula]) -> Expr:
    values = {symbol: as_expr(formula) for symbol, formula in formulas.items()}
    return replace_symbols(expression, values) if values else expression


def _explicit_conditions(model: Model) -> list[tuple[Condition, Expr]]:
    """With their variables' values, in an order in which each needs only those before it."""
    every = [each for each in model.conditions + model.numeraires if each.active.any()]
    counts = Counter(each.variable.symbol for each in every)
    found: list[tuple[Condition, Expr]] = []
    needs: dict[Symbol, set[Symbol]] = {}  # all that a variable is computed from
    # Of variables that depend on each other, one must stay unknown. That should be the smallest.
    for each in sorted(every, key=lambda each: -each.active.sum()):
        symbol = each.variable.symbol
        if counts[symbol] > 1 or (value := _stated_value(each)) is None:
            continue
        used = sources([value])
        used |= {further for other in used for further in needs.get(other, ())}
        if symbol not in used:
            needs = {other: own | used if symbol in own else own for other, own in needs.items()}
            needs[symbol] = used
            found.append((each, value))
    return sorted(found, key=lambda pair: len(needs[pair[0].variable.symbol] & needs.keys()))


def _stated_value(condition: Condition) -> Expr | None:
    """What an equation makes of its variable, if plain arithmetic isolates that."""
    variable, symbol = condition.variable, condition.variable.symbol
    own = [each for each in variable.indices if isinstance(each, Set)]
    is_whole = np.array_equal(condition.entries, np.arange(symbol.size))
    if not (condition.is_equation and is_whole and len(own) == len(symbol.sets)):
        return None
    side: Expr = condition.formula.body
    value: Expr = ZERO
    while isinstance(side, Op) and len(side.args) == 2:
        is_first = symbol in sources(side.args[:1])
        name, (side, other) = side.operation, side.args if is_first else side.args[::-1]
        if name == "add":
            value = value - other
        elif name == "sub":
            value = value + other if is_first else other - value
        elif name == "mul":
            value = value / other
        elif name == "div" and is_first:
            value = value * other
        elif not (name == "if" and isinstance(other, Ref) and isinstance(other.symbol, Data)):
            return None  # but a mask of the entries that the condition covers changes nothing
    if side is not variable:
        return None
    return substitute(value, dict(zip(own, symbol.sets, strict=True)))
