"""Conditions that state their variable outright, as `base == 1 - tax` does.

Such a variable is computed from the others. That leaves fewer unknowns to enclose, and turns a
bound on it into an ordinary kink.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.derived import Formula, expand, sources
from tiebout.algebra.expressions import ONE, ZERO, Expr, Op, Ref, Symbol, apply, leaves, walk
from tiebout.algebra.pattern import compute
from tiebout.algebra.sets import positions
from tiebout.games.conduct.own_economy import OwnEconomy
from tiebout.types import Array

_WEAKEST = 1e-6  # the least share of its condition's scale that a variable's own term may have


@dataclass(frozen=True, eq=False)
class Explicit:
    """The condition `coefficient * symbol + rest` determines the unknowns in the mask `chosen`.

    `entries` are their places in the symbol, and `rows` in `rest`. `coefficient` is for each.
    """

    symbol: Symbol
    chosen: Array
    entries: Array
    rows: Array
    coefficient: Array
    rest: Formula


def explicit_conditions(economy: OwnEconomy, weights: Array) -> list[Explicit]:
    """In an order in which each needs only those before it.

    `weights` is each unknown's size over the scale of its condition.
    """
    system, unknowns = economy.systems.conditions, economy.anchor.unknowns
    found: list[Explicit] = []
    needs: dict[Symbol, set[Symbol]] = {}  # all that an explicit symbol is computed from
    for formula in sorted(system.outputs, key=lambda each: -each.size):
        span = system.rows[formula]
        chosen = unknowns.active & (span.start <= unknowns.rows) & (unknowns.rows < span.stop)
        if not chosen.any() or not (each := _explicit(economy, formula, chosen)):
            continue
        used = sources([each.rest])
        used |= {symbol for other in used for symbol in needs.get(other, ())}
        is_paired, strength = ~unknowns.is_equation[chosen], each.coefficient * weights[chosen]
        is_strong = np.where(is_paired, strength, np.abs(strength)) > _WEAKEST
        if each.symbol in used or not (is_strong & np.isfinite(strength)).all():
            continue
        found.append(each)
        needs.setdefault(each.symbol, set()).update(used)
        for others in needs.values():
            others |= used if each.symbol in others else set()
    return sorted(found, key=lambda each: len(needs[each.symbol] & needs.keys()))


def _explicit(economy: OwnEconomy, formula: Formula, chosen: Array) -> Explicit | None:
    system, unknowns = economy.systems.conditions, economy.anchor.unknowns
    columns, rows = unknowns.columns[chosen], unknowns.rows[chosen] - system.rows[formula].start
    symbol = next(each for each in system.inputs if columns[0] < system.places[each].stop)
    body, entries = expand(formula.body), columns - system.places[symbol].start
    own = [leaf for leaf in leaves(body) if isinstance(leaf, Ref) and leaf.symbol is symbol]
    if formula.over or len(own) != 1 or not (parts := _linear_parts(body, own[0])):
        return None
    read = np.zeros(formula.shape, dtype=int)
    for index in own[0].indices:
        read = read * len(index.base) + positions(index, formula.sets)
    if not np.array_equal(read.ravel()[rows], entries) or sources([parts[0]]) & set(system.inputs):
        return None
    coefficient, rest = (Formula("", formula.sets, part) for part in parts)
    values = np.ravel(compute(coefficient, dict(economy.values)))
    return Explicit(symbol, chosen, entries, rows, values[rows], rest)


def _linear_parts(body: Expr, leaf: Ref) -> tuple[Expr, Expr] | None:
    """a and b, if `body` is a * leaf + b."""
    parts: dict[Expr, tuple[Expr, Expr]] = {leaf: (ONE, ZERO)}
    for node in walk(body):
        if not isinstance(node, Op) or not any(arg in parts for arg in node.args):
            continue
        name, first, last = node.operation, node.args[0], node.args[-1]
        if name in ("add", "sub", "neg"):
            a, b = zip(*(parts.get(arg, (ZERO, arg)) for arg in node.args), strict=True)
            parts[node] = apply(name, *a), apply(name, *b)
        elif name in ("mul", "div") and last not in parts:
            parts[node] = apply(name, parts[first][0], last), apply(name, parts[first][1], last)
        elif name in ("mul", "if") and first not in parts:
            parts[node] = apply(name, first, parts[last][0]), apply(name, first, parts[last][1])
        else:
            return None
    return parts[body]
