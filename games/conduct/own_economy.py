"""The economy that each player expects to re-clear, laid out for many deviations at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tiebout.algebra.derived import Contraction, Formula, referenced, sources
from tiebout.algebra.expressions import Expr, Op, Symbol, apply, walk
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Set
from tiebout.algebra.system import System
from tiebout.solvers.batch import Anchor
from tiebout.types import Array

# What the zero of a level means, from the hardest to the softest.
EQUATION, INEQUALITY, JUMP, KINK = range(4)
_FLAGS = ("lt", "le", "eq", "ne", "not", "and", "or")


@dataclass(frozen=True, eq=False)
class Level:
    """A constraint's slack, or a gap that changes sign where a piece of the model ends.

    `applies` says which entries concern which player. Without it, all concern all.
    """

    formula: Formula
    kind: int
    applies: Array | None = None


class Systems:
    """The compiled part, which serves every search of one game.

    If `me` is given, the inputs are private copies and every formula is indexed by it first. One
    evaluation then serves all players. Otherwise each deviation takes an evaluation of its own.
    """

    def __init__(
        self,
        inputs: Sequence[Symbol],
        conditions: Sequence[Formula],
        payoff: Formula,
        slacks: Sequence[Level],
        me: Set | None = None,
    ) -> None:
        self.payoff, self.is_private = payoff, me is not None
        formulas = [*conditions, payoff, *(each.formula for each in slacks)]
        self.levels = [*slacks, *_piece_ends(formulas, set(inputs), me)]
        self.conditions = System(inputs, conditions)
        self.observed = System(inputs, [payoff, *(each.formula for each in self.levels)])


@dataclass(frozen=True, eq=False)
class OwnEconomy:
    """`anchor` is the equilibrium, and `controls` is each control's place among its inputs."""

    systems: Systems
    values: Values
    anchor: Anchor
    controls: Array


def _piece_ends(formulas: Iterable[Formula], moving: set[Symbol], me: Set | None) -> list[Level]:
    """A level for each `minimum`, `maximum`, `abs` and comparison that a deviation can move."""
    kinds: dict[Expr, int] = {}
    queue = list(formulas)
    seen = set(queue)
    for formula in queue:
        for symbol in referenced(formula.body):
            inner = symbol.operand if isinstance(symbol, Contraction) else symbol
            if isinstance(inner, Formula) and inner not in seen:
                seen.add(inner)
                queue.append(inner)
        for node in walk(formula.body):
            if isinstance(node, Op) and (found := _gap(node)) and sources([found[0]]) & moving:
                kinds[found[0]] = min(found[1], kinds.get(found[0], KINK))
    levels = []
    for gap, kind in kinds.items():
        sets = gap.free if me is None else (me, *(each for each in gap.free if each is not me))
        levels.append(Level(Formula("end of a piece", sets, gap), kind))
    return levels


def _gap(node: Op) -> tuple[Expr, int] | None:
    name, first, last = node.operation, node.args[0], node.args[-1]
    if name in ("min", "max"):
        return first - last, KINK
    if name in ("lt", "le", "eq", "ne"):
        return first - last, JUMP
    if name in ("floor", "ceil"):
        return apply("sin", np.pi * first), JUMP
    if name == "abs":
        return first, KINK
    is_flag = isinstance(first, Op) and first.operation in _FLAGS
    return (first, JUMP) if name == "sign" or (name == "if" and not is_flag) else None
