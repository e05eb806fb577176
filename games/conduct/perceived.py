"""Local conduct as algebra: the economy as one player sees it, for all players at once.

Each variable that a player expects to move gets a private copy. In a sum over players, the
player's own term uses the copies and the rest is taken as given.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.derived import Contraction, Formula, expand, sources, total, written_out
from tiebout.algebra.expressions import (
    ZERO,
    Expr,
    Ref,
    Same,
    Symbol,
    apply,
    as_expr,
    member,
    ref,
    rewrite,
    same,
    substitute,
)
from tiebout.algebra.functions import where
from tiebout.algebra.model import Model, array_value
from tiebout.algebra.pattern import Data
from tiebout.algebra.sets import At, Index, Lookup, Map, Set, lookup
from tiebout.algebra.tuples import Table, Tuples
from tiebout.errors import ModelError
from tiebout.games.conduct.rules import Rules
from tiebout.types import Array


@dataclass(frozen=True, eq=False)
class Whole:
    """All conditions of one variable as one expression, with masks over its entries."""

    gap: Expr
    active: Array
    is_equation: Array


def whole_condition(model: Model, symbol: Symbol, numeraire: bool) -> Whole:
    gap: Expr = ZERO
    active, is_equation = np.zeros(symbol.size, bool), np.zeros(symbol.size, bool)
    for each in model.conditions + (model.numeraires if numeraire else ()):
        if each.variable.symbol is not symbol:
            continue
        pairs = list(zip(each.variable.indices, symbol.sets, strict=True))
        piece = substitute(each.formula.body, {i: own for i, own in pairs if isinstance(i, Set)})
        chosen: Expr = as_expr(1)
        for index, own in pairs:
            chosen = chosen * same(index, own) if isinstance(index, At) else chosen
        gap = (
            where(chosen, piece, gap)
            if each in model.numeraires
            else gap + apply("if", chosen, piece)
        )
        active[each.entries[each.active]] = True
        is_equation[each.entries[each.active]] = each.is_equation
    return Whole(gap, active.reshape(symbol.shape), is_equation.reshape(symbol.shape))


@dataclass(frozen=True, eq=False)
class Private:
    """A player's copy of a symbol. `original` is the entry that each of its entries mirrors.

    For a sparse variable, `slots` numbers each player's own entries, and some slots are empty.
    """

    copy: Symbol
    original: Ref
    axis: int
    slots: Table | None = None

    def split(self, leaf: Ref | Same) -> tuple[Index, list[Index]]:
        """Whose an entry of the original is, and its indices among that owner's entries."""
        indices = list(leaf.indices) if self.slots is None else self.slots.split(leaf.indices[0])
        return indices.pop(self.axis), indices

    def _if_filled(self, expr: Expr) -> Expr:
        if self.slots is None:
            return expr
        return apply("if", member(self.slots, self.slots.split(self.original.indices[0])), expr)

    def mirror(self, array: Array) -> Array:
        """An array shaped like the original, in the shape of the copy."""
        entry: Expr = ref(Data("", self.original.symbol.sets, array), self.original.indices)
        entry = self._if_filled(entry) if array.dtype == bool else entry
        return np.array(array_value(Formula("", self.copy.sets, entry), {}))

    def at_original(self, expr: Expr) -> Expr:
        """The reverse of `at_own`, for a symbol that is indexed by the players."""
        pairs = zip(self.original.indices, self.original.symbol.sets, strict=True)
        return substitute(expr, {own: each for own, each in pairs if isinstance(own, Set)})

    def at_own(self, expr: Expr) -> Expr:
        """An expression in the original's indices, at the player's own entries."""
        pairs = zip(self.original.symbol.sets, self.original.indices, strict=True)
        return self._if_filled(substitute(expr, dict(pairs)))


class Perceived:
    def __init__(self, rules: Rules) -> None:
        model, players = rules.model, rules.controls.players
        self.me = players.alias(players.name)
        self._maps = [m for m in model.names.values() if isinstance(m, Map)]
        unknowns = dict.fromkeys(each.variable.symbol for each in model.conditions)
        found = (self._private(symbol) for symbol in unknowns if symbol not in rules.held)
        self.variables = [private for private in found if private is not None]
        self.controls = []
        for symbol, holder in rules.controls.holders.items():
            if len(players) == 1:  # a lone player holds everything, without naming its index
                holder = next((each for each in symbol.sets if each.base is players.base), holder)
            if not isinstance(holder, Set):
                raise ModelError(
                    f"Local conduct needs '{symbol.name}' to be indexed by the players. "
                    "Use general conduct."
                )
            self.controls.append(self._copy(symbol, symbol.sets.index(holder), self.me))
        self._privates = {each.original.symbol: each for each in self.variables + self.controls}
        self._done: dict[Expr, Expr] = {}
        # A numeraire replaces one region's market; that region should see the market itself.
        self.wholes = [
            whole_condition(model, each.original.symbol, False) for each in self.variables
        ]
        self.conditions = [
            Formula(each.copy.name, each.copy.sets, self.own(each.at_own(whole.gap)))
            for each, whole in zip(self.variables, self.wholes, strict=True)
        ]
        self.payoffs = [
            Formula(each.name, [self.me], self.own(substitute(each.body, {players: self.me})))
            for each in (rules.lagrangian, rules.payoff, rules.breach)
        ]

    def _private(self, symbol: Symbol) -> Private | None:
        base, sets = self.me.base, symbol.sets
        sets = sets[0].table.sets if sets and isinstance(sets[0], Tuples) else sets
        for axis, each in enumerate(sets):
            if each.base is base:
                return self._copy(symbol, axis, self.me)
        for axis, each in enumerate(sets):
            for m in self._maps:
                if m.source.base is base and m.target.base is each.base:
                    return self._copy(symbol, axis, m[self.me])
                if m.source.base is each.base and m.target.base is base:
                    raise ModelError(
                        f"Under local conduct a player cannot own several {each.base.name} entries "
                        f"of '{symbol.name}'. Use general conduct, or a coalition."
                    )
        return None

    def _copy(self, symbol: Symbol, axis: int, index: Index) -> Private:
        if isinstance(tuples := symbol.sets[0], Tuples):
            slots = tuples.table.by_slot(axis)
            slot = slots.sets[1].alias("slot")
            original = ref(symbol, (lookup(slots, [index, slot]),))
            return Private(Symbol(symbol.kind, symbol.name, [self.me, slot]), original, 0, slots)
        others = [each.alias(each.name) for k, each in enumerate(symbol.sets) if k != axis]
        indices: list[Index] = list(others)
        indices.insert(axis, index)
        copy = Symbol(symbol.kind, symbol.name, [self.me, *others])
        return Private(copy, ref(symbol, tuple(indices)), axis)

    def own(self, expr: Expr) -> Expr:
        """`expr` as the player `me` expects it to move."""
        return rewrite(expand(expr), self._leaf)

    def _leaf(self, leaf: Ref | Same) -> Expr:
        if leaf not in self._done:
            self._done[leaf] = self._perceive(leaf) if isinstance(leaf, Ref) else leaf
        return self._done[leaf]

    def _perceive(self, leaf: Ref) -> Expr:
        symbol = leaf.symbol
        if private := self._privates.get(symbol):
            owner, others = private.split(leaf)
            mine = same(owner, private.split(private.original)[0])
            moved = ref(private.copy, (self.me, *others))
            return where(mine, moved, leaf) if isinstance(mine, Same) else moved
        if not isinstance(symbol, Formula | Contraction) or not sources([leaf]) & set(
            self._privates
        ):
            return leaf
        body, fresh = written_out(leaf)
        body = expand(body)
        k = next((each for each in fresh if each.base is self.me.base), None)
        if k is None:
            return total(self.own(body), *fresh)
        # Other players' terms move only through what they share with this player.
        theirs = rewrite(body, lambda inner: self._leaf(inner) if self._shared(inner, k) else inner)
        return self.with_own_term(leaf, body, theirs, k, fresh)

    def with_own_term(self, leaf: Expr, body: Expr, theirs: Expr, k: Set, fresh: list[Set]) -> Expr:
        """The sum `leaf` of `body` over `fresh`, with the player's own term in place of its k."""
        swap = self.own(substitute(body, {k: self.me})) - substitute(theirs, {k: self.me})
        rest = [each for each in fresh if each is not k]
        return (leaf if theirs is body else total(theirs, *fresh)) + (
            total(swap, *rest) if rest else swap
        )

    def _shared(self, leaf: Ref | Same, k: Set) -> bool:
        if k not in leaf.free:
            return True
        private = self._privates.get(leaf.symbol) if isinstance(leaf, Ref) else None
        if private is not None:
            return private.split(leaf)[0] is not k
        parts = (each.parts if isinstance(each, Lookup) else [each] for each in leaf.indices)
        return all(index is not k for each in parts for index in each)
