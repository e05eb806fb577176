"""A game's first-order conditions and multipliers, stacked onto the economy as one model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiebout.algebra.derived import Formula, replace_symbols
from tiebout.algebra.expressions import Expr, Symbol, as_expr, substitute
from tiebout.algebra.functions import truth, where
from tiebout.algebra.gradient import gradient
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Data
from tiebout.algebra.sets import Set
from tiebout.games.conduct.perceived import Perceived, Whole, whole_condition
from tiebout.games.conduct.rules import Rules


@dataclass(frozen=True, eq=False)
class Stack:
    model: Model
    multipliers: dict[Symbol, Symbol]  # by the variable whose condition each one prices
    conditions: list[Formula]  # minus the marginal payoff, for each controlled instrument


def stack_local(rules: Rules, perceived: Perceived) -> Stack:
    """Each player prices its own conditions only, so the stack grows with the players."""
    model, privates = rules.model.copy(), perceived.variables + perceived.controls
    prices = [_multiplier(model, each.copy, each.copy.sets) for each in perceived.variables]
    terms = [price * gap.body for price, gap in zip(prices, perceived.conditions, strict=True)]
    slopes = gradient([perceived.payoffs[0].body, *terms], [each.copy for each in privates])
    at_equilibrium: dict[Symbol, Expr] = {each.copy: each.original for each in privates}
    slopes = {copy: replace_symbols(slope, at_equilibrium) for copy, slope in slopes.items()}
    for each, whole, price in zip(perceived.variables, perceived.wholes, prices, strict=True):
        symbol = each.original.symbol
        slope = unless_bound(model, symbol, whole, slopes[each.copy], price, each.at_own)
        model.condition(
            price, slope == 0, name=f"multiplier of {symbol.name}", where=each.mirror(whole.active)
        )
    marginals = [each.at_original(slopes[each.copy]) for each in perceived.controls]
    originals = [each.original.symbol for each in perceived.variables]
    return finish(model, rules, marginals, dict(zip(originals, prices, strict=True)))


def stack_general(rules: Rules) -> Stack:
    """Each player prices every condition. This is for export; solving eliminates them instead."""
    model, players = rules.model.copy(), rules.controls.players
    me = players.alias("player")
    unknowns = dict.fromkeys(each.variable.symbol for each in model.conditions)
    wholes = {s: whole_condition(model, s, True) for s in unknowns if s not in rules.held}
    prices = {symbol: _multiplier(model, symbol, (me, *symbol.sets)) for symbol in wholes}
    terms = [substitute(rules.lagrangian.body, {players: me})]
    terms += [prices[symbol] * whole.gap for symbol, whole in wholes.items()]
    slopes = gradient(terms, list(dict.fromkeys([*wholes, *rules.controls.symbols])), [me])
    for symbol, whole in wholes.items():
        price = prices[symbol]
        slope = unless_bound(model, symbol, whole, slopes[symbol], price, lambda expr: expr)
        active = np.broadcast_to(whole.active, price.shape)
        model.condition(price, slope == 0, name=f"multiplier of {symbol.name}", where=active)
    marginals = [
        substitute(slopes[s], {me: holder}) for s, holder in rules.controls.holders.items()
    ]
    return finish(model, rules, marginals, prices)


def _multiplier(model: Model, symbol: Symbol, sets: tuple[Set, ...]) -> Symbol:
    name = f"multiplier_{symbol.name}"
    while name in model.names:  # unnamed symbols, such as the weights of kinks, share a name
        name += "_"
    return model.variable(name, *sets, start=0)


def unless_bound(
    model: Model,
    symbol: Symbol,
    whole: Whole,
    slope: Expr,
    price: Symbol,
    place: Callable[[Expr], Expr],
) -> Expr:
    """A variable that a bound holds does not respond, and its slack condition has no price."""
    low, high = model.bounds_of(symbol)
    free = whole.is_equation & (low < high)
    low, high = np.where(free, -np.inf, low), np.where(free, np.inf, high)
    if not (np.isfinite(low) | np.isfinite(high)).any():
        return slope
    huge = 1e300  # infinite bounds would not survive an export
    lower, upper = (
        Data(n, symbol.sets, b.clip(-huge, huge)) for n, b in (("lower", low), ("upper", high))
    )
    inside = truth(symbol - lower > whole.gap) * truth(symbol - upper < whole.gap)
    return where(place(inside), slope, price)


def finish(
    model: Model, rules: Rules, marginals: list[Expr], prices: dict[Symbol, Symbol]
) -> Stack:
    conditions = []
    for symbol, marginal in zip(rules.controls.symbols, marginals, strict=True):
        model.condition(symbol, -marginal, name=f"first-order condition of {symbol.name}")
        conditions.append(model.conditions[-1].formula)
    for price, constraint in zip(rules.prices, rules.constraints, strict=True):
        model.condition(price, as_expr(constraint._formula.body), name=constraint.name)
    return Stack(model, prices, conditions)
