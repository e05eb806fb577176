"""What one player expects of the economy when it moves, stated as an ordinary model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiebout.algebra.conditions import Condition
from tiebout.algebra.derived import Formula, total
from tiebout.algebra.expressions import Expr, Symbol, as_expr, ref, same, substitute
from tiebout.algebra.functions import where
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import At, Set
from tiebout.games.conduct.perceived import Perceived
from tiebout.games.conduct.rules import Rules
from tiebout.types import Array


@dataclass(frozen=True, eq=False)
class Outlook:
    """`model` has the conditions that the player expects to re-clear, and `payoff` its payoff.

    A *state* is the entries of the symbols in `varying`, side by side. This model's state is the
    entries `source` of the true economy's, and the player's rates are at the places `own` in it.
    """

    model: Model
    payoff: Expr
    varying: tuple[Symbol, ...]
    source: Array
    own: Array


def varying_in(rules: Rules) -> tuple[Symbol, ...]:
    """The symbols of the true economy's state: the controls, and then the unknowns."""
    unknowns = (each.variable.symbol for each in rules.model.conditions)
    return tuple(dict.fromkeys([*rules.controls.symbols, *unknowns]))


def by_symbol(symbols: tuple[Symbol, ...], state: Array) -> dict[Symbol, Array]:
    """A state as each symbol's entries. Further axes of `state` stay last."""
    parts = np.split(state, np.cumsum([each.size for each in symbols])[:-1])
    pairs = zip(symbols, parts, strict=True)
    return {each: part.reshape(each.shape + state.shape[1:]) for each, part in pairs}


def state_of(symbols: tuple[Symbol, ...], values: Values) -> Array:
    return np.concatenate([np.ravel(values[each]) for each in symbols])


def takes_as_given(rules: Rules) -> bool:
    """Whether a player may expect something else of a move than what would follow from it."""
    return rules.conduct == "local" or bool(rules.held)


def outlook_of(rules: Rules, values: Values, player: int, own: Array) -> Outlook:
    """`own` are the player's places among the controls, and `values` clear the economy."""
    model, varying = rules.model.variant(values=values, checks=()), varying_in(rules)
    source = np.arange(sum(each.size for each in varying))
    if rules.conduct == "local":
        return _local(rules, Outlook(model, rules.payoff, varying, source, own), player)
    payoff = ref(rules.payoff, (At(rules.controls.players.base, player),))
    return Outlook(_holding(model, rules.held.__contains__), payoff, varying, source, own)


def _holding(model: Model, is_held: Callable[[Symbol], bool]) -> Model:
    """The model in which some variables stay as they are given."""

    def kept(each: Condition) -> Condition:
        symbol = each.variable.symbol
        return each.restricted(np.full(symbol.size, not is_held(symbol)))

    numeraires = [each for each in model.numeraires if not is_held(each.variable.symbol)]
    return model.variant(conditions=map(kept, model.conditions), numeraires=numeraires)


def _local(rules: Rules, true: Outlook, player: int) -> Outlook:
    """The true economy is held, and the player's private copy of its own part is added to it."""
    seen, model = _Exactly(rules), _holding(true.model, lambda _: True)
    privates = seen.controls + seen.variables
    for each in privates:
        original = each.original.symbol
        model.values[each.copy] = each.mirror(model.values[original])
        low, high = map(each.mirror, model.bounds_of(original))
        model.bounds[each.copy] = low, high
        model.positive |= {each.copy} if original in model.positive else set()
    for each, whole, gap in zip(seen.variables, seen.wholes, seen.conditions, strict=True):
        entries, copy = np.arange(each.copy.size), as_expr(each.copy)
        is_mine = np.indices(each.copy.shape)[0] == player
        active = ((each.mirror(whole.active) != 0) & is_mine).ravel()
        is_equation = (each.mirror(whole.is_equation) != 0).ravel()
        for statement, chosen in ((gap == 0, is_equation), (gap, ~is_equation)):
            if chosen.any():
                formula = Formula(gap.name, gap.sets, gap.body)
                new = Condition(copy, statement, formula, entries, active & chosen)  # type: ignore[arg-type]
                model.conditions += (new,)
    places = by_symbol(true.varying, true.source)
    mirrored = [each.mirror(places[each.original.symbol]).ravel() for each in privates]
    source = np.concatenate([true.source, *mirrored]).astype(int)
    # The copies of the controls come first, so a rate's first copy is the one that is chosen.
    own = len(true.source) + (source[len(true.source) :, None] == true.own).argmax(0)
    varying = (*true.varying, *(each.copy for each in privates))
    payoff = ref(seen.payoffs[1], (At(seen.me.base, player),))
    return Outlook(model, payoff, varying, source, own)


class _Exactly(Perceived):
    """Sums over players are written out, since the rounding in a difference would break ties."""

    def with_own_term(self, leaf: Expr, body: Expr, theirs: Expr, k: Set, fresh: list[Set]) -> Expr:
        mine = self.own(substitute(body, {k: self.me}))
        return total(where(same(k, self.me), mine, theirs), *fresh)
