"""The tables and headline numbers of a user's model, made from its named symbols."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tiebout.algebra import Expr, Model, Set, Symbol, total
from tiebout.algebra.derived import Contraction, Formula
from tiebout.algebra.expressions import Op, Ref, as_expr, member
from tiebout.algebra.labelled import index_of, relative_change
from tiebout.algebra.pattern import Data
from tiebout.algebra.subsets import Sparse
from tiebout.algebra.tuples import Tuples
from tiebout.algebra.undefined import why_blank
from tiebout.report.quantities import small
from tiebout.solvers import Solution
from tiebout.study.results.expected import array_in
from tiebout.study.results.wording import Quantity
from tiebout.types import Array, Numbers

_REPORTED = ("instrument", "variable", "definition")
_ROUNDING = 1e-12
_LARGEST_TABLE = 50_000  # rows, beyond which a symbol is left to `solution[symbol]`
# The columns that results have of their own: by region, and in a sweep's table of scalars.
_OF_REGIONS = {"region", "name", "treated", "binding", "shadow_price", "competition_effect"}
_OF_SWEEPS = {"scenario", "draw", "status", "reason", "solver", "residual", "iterations", "seconds"}
_OF_SWEEPS |= {"minimum", "maximum"}


def reported(model: Model) -> list[Symbol]:
    """The instruments, variables and definitions."""
    declared = (each for each in model.names.values() if isinstance(each, Symbol))
    # A sparse variable of one index goes in that index's table, with its zeros.
    symbols = (model[s.name] if len(model[s.name].sets) == 1 else s for s in declared)
    return [each for each in symbols if each.kind in _REPORTED]


def name_of(symbol: Symbol, model: Model) -> str:
    """What results call a symbol: its name, or model_NAME if they have another use for that."""
    stem, _, ending = symbol.name.rpartition("_")
    is_taken = symbol.name in (_OF_REGIONS if symbol.sets else _OF_SWEEPS)
    if ending in ("change", "difference", "before") and stem in model:
        is_taken = getattr(model[stem], "kind", "") in _REPORTED
    return f"model_{symbol.name}" if is_taken and symbol.kind != "instrument" else symbol.name


def is_signed(expression: Expr, before: Array | float) -> bool:
    """Whether a change is best shown as a difference: the level is a rate, or may be negative."""
    is_net = any(each in ("sub", "neg") for each in _operations(expression, ("add",)))
    return is_net or _is_rate(expression) or _has_no_scale(expression, before)


def _has_no_scale(expression: Expr, before: Array | float) -> bool:
    """Whether a relative change means nothing: the level is not positive, or is a logarithm."""
    is_log = "log" in _operations(expression, ("add", "sub", "neg", "mul", "div", "if"))
    return is_log or not np.all(np.asarray(before) > 0)


def _operations(root: Expr, through: tuple[str, ...]) -> Iterator[str]:
    """The operations whose values reach the result by way of sums and of those in `through`."""
    stack, seen = [as_expr(root)], set()
    while stack:
        if (node := stack.pop()) in seen:
            continue
        seen.add(node)
        if isinstance(node, Ref):
            symbol = node.symbol.operand if isinstance(node.symbol, Contraction) else node.symbol
            stack += [symbol.body] if isinstance(symbol, Formula) else []
        elif isinstance(node, Op):
            yield node.operation
            if node.operation in through:
                stack += {"div": node.args[:1], "if": node.args[1:]}.get(node.operation, node.args)


def difference(new: Array, old: Array) -> Array:
    """Blank where either has no finite value, as the logarithm of zero has not."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(new) & np.isfinite(old), new - old, np.nan)


def _is_zero(old: Array, new: Array) -> Array:
    """Where a baseline is zero, or only the rounding that a solver leaves in place of zero."""
    return np.asarray(np.abs(old) <= _ROUNDING * np.abs(new))


def _compared(name: str, expression: Expr, new: Array, old: Array) -> dict[str, Array]:
    gap, is_zero = difference(new, old), _is_zero(old, new)
    found = {f"{name}_change": np.where(is_zero | np.isnan(gap), np.nan, relative_change(new, old))}
    if is_signed(expression, old) or (is_zero | (new <= 0)).any():
        found[f"{name}_difference"] = gap
    return found


def table_over(sets: tuple[Set, ...], solution: Solution, baseline: Solution) -> pd.DataFrame:
    """The level of each symbol that has these sets, then how each differs from the baseline."""
    levels: dict[str, Array] = {}
    changes: dict[str, Array] = {}
    for symbol in reported(solution.model):
        if _bases(symbol.sets) != _bases(sets):
            continue
        name = name_of(symbol, solution.model)
        levels[name] = new = np.ravel(array_in(solution, symbol))
        if symbol.name in baseline.model and _is_in(symbol, baseline.model):
            old = np.ravel(array_in(baseline, symbol))
            is_rate = symbol.kind == "instrument"
            changes |= {f"{name}_before": old} if is_rate else _compared(name, symbol, new, old)
    return pd.DataFrame(levels | changes, index=index_of(sets))


def _is_in(symbol: Symbol, model: Model) -> bool:
    return symbol is model[symbol.name] or symbol is model.names[symbol.name]


def _bases(sets: tuple[Set, ...]) -> tuple[Set, ...]:
    return tuple(each.base for each in sets)


def other_tables(regions: Set, solution: Solution, baseline: Solution) -> dict[str, pd.DataFrame]:
    """A table such as by_country_year for each other combination of sets."""
    domains: dict[tuple[Set, ...], tuple[Set, ...]] = {}
    for symbol in reported(solution.model):
        if _bases(symbol.sets) not in ((), (regions,)) and symbol.size <= _LARGEST_TABLE:
            domains.setdefault(_bases(symbol.sets), symbol.sets)
    tables = {}
    for bases, sets in domains.items():
        axes = bases[0].table.sets if isinstance(bases[0], Tuples) else sets
        if len({*_bases(axes)}) == len(axes):  # aliases are named only to tell two apart
            axes = _bases(axes)
        name = re.sub(r"\W+", "_", "by " + " ".join(each.name for each in axes), flags=re.ASCII)
        while name in tables:
            name += "_"
        tables[name] = table_over(bases if len(sets) == 1 else sets, solution, baseline)
    return tables


def blanks(model: Model) -> list[str]:
    """Notes on the divisions by zero that leave blanks in the tables."""
    shown = [each for each in reported(model) if each.size <= _LARGEST_TABLE]
    return why_blank(shown, dict(model.values))


class _Aggregate(Formula):
    """The total or the mean of a symbol, which still knows of what."""

    def __init__(self, of: Symbol, body: Expr) -> None:
        super().__init__("", (), body)
        self.of = of


def _is_rate(expression: Expr) -> bool:
    symbol = expression.of if isinstance(expression, _Aggregate) else expression
    return isinstance(symbol, Symbol) and (symbol.unit == "%" or symbol.kind == "instrument")


def levied(rate: Symbol, *models: Model) -> Array:
    """The entries of an instrument that exist: they may be chosen, or are somewhere not zero."""
    found = np.broadcast_to(models[0].adjustable.get(rate, True), rate.shape)
    return np.asarray(found | np.any([each.values[rate] != 0 for each in models], axis=0))


def mean_of(symbol: Symbol, regions: Set, people: Array | None, *models: Model) -> Expr:
    """The mean of the entries that exist, weighted by the people of their first region, if any."""
    if not symbol.sets:
        return symbol
    place = next((each for each in symbol.sets if each.base is regions), None)
    weight = as_expr(1 if place is None or people is None else Data("", [place], people))
    if isinstance(symbol, Sparse):
        weight *= member(symbol.table, symbol.sets)
    elif symbol.kind == "instrument" and (exists := levied(symbol, *models)).any():
        weight *= Data("", symbol.sets, exists)
    return _Aggregate(symbol, total(weight * symbol, *symbol.sets) / total(weight, *symbol.sets))


def describe_mean(symbol: Symbol, regions: Set, people: Array | None, model: Model) -> Quantity:
    """The words for `mean_of`, which say what it leaves out and how it is weighted."""
    level, meaning = quantity_of(symbol), f"The model's '{symbol.name}', averaged"
    if isinstance(symbol, Sparse) or (
        symbol.kind == "instrument" and not levied(symbol, model).all()
    ):
        meaning += " where there is one"
    if people is not None and regions in _bases(symbol.sets):
        meaning += ", weighted by population"
    return replace(level, label=f"Mean {small(level.label)}", definition=f"{meaning}.")


def headline_of(regions: Set, people: Array | None, model: Model, *more: Model) -> dict[str, Expr]:
    """What a report leads with, as scalars: the declared symbols, or else the usual ones."""
    usual = [each for each in reported(model) if each.name in ("revenue", "spending")]
    usual[:0] = [each for each in reported(model) if each.name == "welfare" and not each.sets]
    scalars = {each.name: each for each in reported(model) if not each.sets}
    found: dict[str, Expr] = {}
    for each in model.reporting.headline or usual:
        name = name_of(each, model)
        if not each.sets:
            found[name] = each
        elif _is_rate(each):  # a sum of rates means nothing
            found[f"mean_{name}"] = mean_of(each, regions, people, model, *more)
        else:
            found[f"total_{name}"] = _Aggregate(each, total(each, *each.sets))
    # A model's own total_revenue stands, and its change must be that of the same thing.
    return {name: scalars.get(name, expression) for name, expression in found.items()}


def number_of(scalar: Expr, solution: Solution) -> float:
    """Blank where reading the solution would raise, so that one number does not sink a result."""
    return float(array_in(solution, scalar))


def numbers_of(scalars: dict[str, Expr], solution: Solution, baseline: Solution) -> Numbers:
    """How each scalar differs from the baseline, then its level."""
    numbers: dict[str, float] = {}
    for name, expression in scalars.items():
        new, old = (np.asarray(number_of(expression, each)) for each in (solution, baseline))
        found = _compared(name, expression, new, old)
        # Terms of both signs may cancel, as net exports do, and leave only rounding.
        terms = expression.of if isinstance(expression, _Aggregate) else None
        cancels = terms is not None and np.min(array_in(baseline, terms)) < 0
        if cancels or _has_no_scale(expression, old) or _is_zero(old, new):
            found = {f"{name}_difference": difference(new, old)}
        numbers |= {key: float(value) for key, value in found.items()}
    return numbers | {name: number_of(each, solution) for name, each in scalars.items()}


def quantity_of(symbol: Symbol) -> Quantity:
    """A symbol's label and unit, as reports take them. A unit may begin with its currency."""
    words = symbol.name.replace("_", " ")
    label = symbol.label or words[:1].upper() + words[1:]
    if symbol.unit == "%":
        return Quantity(label, show="percent")
    currency = re.match(r"([A-Z]{0,2}[$€£¥])?\s*", symbol.unit)
    assert currency is not None
    return Quantity(label, symbol.unit[currency.end() :], currency=currency[1] or "")


def nouns(regions: Set) -> tuple[str, str]:
    """What to call one of a set's labels and several, if the set's name is a singular word."""
    name = regions.name.replace("_", " ").lower()
    if len(name) < 4 or name.endswith("s"):
        return "region", "regions"
    if re.search("[^aeiou]y$", name):
        return name, f"{name[:-1]}ies"
    return name, name + ("es" if re.search("(x|ch|sh)$", name) else "s")
