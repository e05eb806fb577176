"""Finds entries that have no value: a lag that falls off its set, or a division by zero data.

Either is harmless in a branch that the data rule out. So for each suspect, a flag is built that
mirrors the expression and is not zero just where the suspect is really used.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tiebout.algebra.derived import Contraction, Formula, sources
from tiebout.algebra.expressions import (
    ONE,
    ZERO,
    Const,
    Expr,
    Op,
    Ref,
    Same,
    Symbol,
    apply,
    ref,
    walk,
)
from tiebout.algebra.pattern import Data, compute
from tiebout.algebra.sets import Index, Lookup, Shift, Through, entry_name
from tiebout.errors import ModelError, listing
from tiebout.types import Array

if TYPE_CHECKING:
    from tiebout.algebra.model import Model

Known = dict[Symbol, Array]
# What a formula is called, the formula, and the mask of its entries that must have a value.
Needed = tuple[str, Symbol, Array | bool]


@dataclass(frozen=True, eq=False)
class Suspect:
    """A node that has no value where `flag` is not zero. It is a lag if it has a `shift`."""

    node: Expr
    flag: Formula
    needs: frozenset[Symbol]
    shift: Shift | None = None

    @property
    def divisor(self) -> Expr:
        """What is divided by, or raised to a negative power."""
        return self.node.args[0 if getattr(self.node, "operation", "") == "pow" else 1]

    @property
    def remedy(self) -> str:
        """What to do about a division by zero."""
        names = sorted(each.name for each in self.needs if each.kind == "parameter")
        return (f"Change {listing(names)}, or guard" if names else "Guard") + (
            " the term with where(test, a, b). For a CES index at an elasticity of 1, or "
            "for shares that may be zero, use tiebout.CES."
        )

    def error(self, place: str) -> ModelError:
        if self.shift is None:
            return ModelError(
                f"{place} divides by `{self.divisor!r}`, which is zero there. {self.remedy}"
            )
        steps, name = self.shift.steps, self.shift.source.name
        end = "first" if steps < 0 else "last"
        edge = f" {'+' if steps < 0 else '-'} {abs(steps) - 1}" if abs(steps) > 1 else ""
        test = f"t {'>' if steps < 0 else '<'} t.{end}{edge}"
        return ModelError(
            f"{place} uses `{self.node!r}`, which falls off the {end} {name}. With t for the set, "
            f"give the value beyond it by where({test}, ..., value), or leave that {name} out of "
            f"the condition or the sum with where={test}."
        )


def _shifts(index: Index) -> Iterator[tuple[Shift, Index]]:
    if isinstance(index, Through):
        if isinstance(index.map, Shift):
            yield index.map, index.inner
        yield from _shifts(index.inner)
    elif isinstance(index, Lookup):
        for part in index.parts:
            yield from _shifts(part)


@dataclass(frozen=True)
class Findings:
    """What is known of a symbol from its structure alone, and all that it is computed from."""

    moves: bool  # whether it depends on a variable or an instrument
    suspects: tuple[Suspect, ...]


def _findings(symbol: Symbol) -> Findings:
    if symbol.findings is None:
        if isinstance(symbol, Contraction):
            symbol.findings = _findings(symbol.operand)
        elif isinstance(symbol, Formula):
            symbol.findings = _examined(symbol.body)
        else:
            symbol.findings = Findings(symbol.kind in ("variable", "instrument"), ())
    found: Findings = symbol.findings
    return found


def _examined(body: Expr) -> Findings:
    suspects: list[Suspect] = []
    moving: set[Expr] = set()
    for node in walk(body):
        if isinstance(node, Op):
            if not moving.isdisjoint(node.args):
                moving.add(node)
            if (fails := _divides_by_zero(node, moving)) is not ZERO:
                flag = Formula("", fails.free, fails)
                suspects.append(Suspect(node, flag, frozenset(sources([fails]))))
        elif isinstance(node, Ref | Same):
            if isinstance(node, Ref):
                suspects += _findings(node.symbol).suspects
                moving.update([node] if _findings(node.symbol).moves else [])
            for shift, inner in (pair for index in node.indices for pair in _shifts(index)):
                off = ref(Data("", [shift.source], shift.falls_off), (inner,))
                suspects.append(Suspect(node, Formula("", off.free, off), frozenset(), shift))
    return Findings(body in moving, _distinct(suspects))


def _divides_by_zero(node: Op, moving: Collection[Expr]) -> Expr:
    """Where a quotient or a negative power has data that are zero below the line."""
    if node.operation not in ("div", "pow"):
        return ZERO
    below = node.args[1 if node.operation == "div" else 0]
    if below in moving or (isinstance(below, Const) and below.value != 0):
        return ZERO
    if node.operation == "div":
        return apply("eq", below, 0)
    if (power := node.args[1]) in moving or (isinstance(power, Const) and power.value >= 0):
        return ZERO
    return apply("and", apply("eq", below, 0), apply("lt", power, 0))


def _distinct(suspects: Iterable[Suspect]) -> tuple[Suspect, ...]:
    return tuple({(id(each.node), id(each.shift)): each for each in suspects}.values())


def suspects_in(formulas: Iterable[Symbol]) -> tuple[Suspect, ...]:
    """Every lag, and every division by data, that the symbols are computed from."""
    return _distinct(suspect for each in formulas for suspect in _findings(each).suspects)


def is_live(suspect: Suspect, known: Known) -> bool:
    """Whether it has no value anywhere, used or not."""
    if suspect.shift is not None:
        return True
    below = suspect.divisor
    if isinstance(below, Ref) and below.symbol.kind != "kernel":
        return not compute(below.symbol, known).all()  # the usual case, with nothing to compile
    return bool(compute(suspect.flag, known).any())


def uses(symbol: Symbol, suspect: Suspect, known: Known) -> Array:
    """The mask of the entries of `symbol` that use the suspect where it has no value."""
    flags: dict[Symbol, Symbol | None] = {}

    def of_symbol(each: Symbol) -> Symbol | None:
        if each not in flags:
            flags[each] = None
            if not any(other.node is suspect.node for other in _findings(each).suspects):
                return None
            if isinstance(each, Formula) and (body := of_body(each.body)) is not ZERO:
                flags[each] = Formula("", each.sets, body, each.over)
            elif isinstance(each, Contraction) and isinstance(
                f := of_symbol(each.operand), Formula
            ):
                flags[each] = Contraction(each.matrix, each.transposed, each.sets[0], f)
        return flags[each]

    def of_body(body: Expr) -> Expr:
        done: dict[Expr, Expr] = {}
        for node in walk(body):
            parts = [done[arg] for arg in node.args]
            if isinstance(node, Ref) and (inner := of_symbol(node.symbol)) is not None:
                parts = [abs(ref(inner, node.indices))]
            elif isinstance(node, Op) and node.operation in ("if", "and", "or"):
                test = apply("not", node.args[0]) if node.operation == "or" else node.args[0]
                parts[1] = apply("if", _may_hold(test, suspect), parts[1])
            done[node] = sum(parts, suspect.flag.body if node is suspect.node else ZERO)
        return done[body]

    flag = of_symbol(symbol)
    return np.zeros(symbol.shape, bool) if flag is None else np.asarray(compute(flag, known) != 0)


def _may_hold(test: Expr, suspect: Suspect) -> Expr:
    """Where a branch counts. A test on unknowns may guard a division, but never a lag."""
    if not any(each.kind in ("variable", "instrument") for each in sources([test])):
        return test
    if isinstance(test, Op) and test.operation in ("and", "or"):
        return apply(test.operation, *(_may_hold(arg, suspect) for arg in test.args))
    return ZERO if suspect.shift is None else ONE


def require_defined(
    needed: Iterable[Needed],
    suspects: Iterable[Suspect],
    known: Known,
    unknowns: Collection[Symbol] = (),
) -> None:
    """Raise, naming the place, if an entry that is needed has no value."""
    live = [s for s in suspects if s.needs.isdisjoint(unknowns) and is_live(s, known)]
    for what, symbol, mask in needed if live else ():
        for suspect in live:
            if len(bad := np.flatnonzero(uses(symbol, suspect, known).ravel() & mask)):
                labels = entry_name("", symbol.sets, int(bad[0]))
                raise suspect.error(
                    f"At [{labels}], {what}" if labels else what[0].upper() + what[1:]
                )


def require_model_defined(
    model: Model, values: Mapping[Symbol, Any], more: Sequence[Needed]
) -> None:
    every = [*model.conditions, *model.numeraires]
    stated = [each for each in every if each.formula is each.stated]
    checks = [formula for _, formula in model.checks]

    def needed() -> Iterator[Needed]:
        for each in stated:
            low, high = model.bounds_of(each.variable.symbol)
            moves = np.ravel(low < high)[each.entries]
            yield f"'{each.formula.name}'", each.formula, each.active & moves
        yield from ((f"the check '{each.name}'", each, True) for each in checks)
        yield from more

    formulas = [*(each.formula for each in stated), *checks, *(each for _, each, _ in more)]
    unknowns = {each.variable.symbol for each in every}
    require_defined(needed(), suspects_in(formulas), dict(values), unknowns)


def blanked(symbol: Symbol, value: Array, known: Known) -> Array:
    """`value` with NaN at the entries that have none."""
    for suspect in suspects_in([symbol]):
        if is_live(suspect, known):
            value = np.where(uses(symbol, suspect, known), np.nan, value)
    return value


def why_blank(symbols: Sequence[Symbol], known: Known) -> list[str]:
    """A sentence for each division by zero data that leaves entries of the symbols blank."""
    sentences = []
    for suspect in suspects_in(symbols):
        if suspect.shift is None and is_live(suspect, known):
            names = [
                f"'{s.name}'" if s.name else "the expression"
                for s in symbols
                if uses(s, suspect, known).any()
            ]
            if names:
                sentences.append(
                    f"Dividing by `{suspect.divisor!r}`, which is zero, leaves blanks in "
                    f"{listing(names)}. {suspect.remedy}"
                )
    return list(dict.fromkeys(sentences))
