"""Derivatives as users ask for them: by name, with labels, and saying when they are one-sided."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Literal, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
import pandas as pd
import scipy.sparse as sp

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Expr, Ref, Symbol, apply, as_expr
from tiebout.algebra.labelled import index_of
from tiebout.algebra.model import Model, array_value, entries_of
from tiebout.algebra.pattern import Data
from tiebout.algebra.sets import entry_name
from tiebout.errors import InputError, NotSolved, TieboutWarning, listing, unknown_choice
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.sensitivity.perturbation import Behaviour, Directions, Perturbation
from tiebout.solvers.sensitivity.response import Response
from tiebout.types import Array

Side: TypeAlias = Literal["rise", "cut"] | None
# A parameter or an instrument, some of its entries, or a list of those.
Causes: TypeAlias = Expr | str | Sequence[Expr | str]
_SAME = 1e-7  # the two sides of a derivative, in the outcome's scale
_INFINITE = 1e12  # in that scale. It comes from the slope of a root at zero


@runtime_checkable
class Inversion(Protocol):
    """What a derivative needs of a calibration."""

    def followed(self, model: Model, directions: Directions, side: Side) -> Directions:
        """The directions in `model`, with the moves of the calibrated parameters added."""


def entries_named(model: Model, causes: Causes) -> list[Ref]:
    """The causes as entries of the model's own symbols. None may be one that it determines."""
    entries = []
    is_one = isinstance(causes, Expr | str) or not isinstance(causes, Iterable)
    for each in cast(Sequence[Expr | str], [causes] if is_one else causes):
        each = model.entry_named(each) if isinstance(each, str) else each
        symbol, entry = model.symbol_of(each), as_expr(model.expression_of(each))
        if symbol.kind == "kernel":
            raise InputError(f"'{symbol.name}' is a kernel. Scale it by a parameter, and use that.")
        assert isinstance(entry, Ref)
        lower, upper = model.bounds_of(symbol)
        for condition in model.conditions:
            solved = condition.entries[condition.active]
            if condition.variable.symbol is symbol and (
                (lower < upper).ravel()[np.intersect1d(solved, entries_of(entry))].any()
            ):
                raise InputError(
                    f"The model determines '{symbol.name}'. Name an instrument or parameter."
                )
        entries.append(entry)
    if not entries:
        raise InputError("Name at least one parameter.")
    return entries


def names_of(entries: Sequence[Ref]) -> list[str]:
    """Such as "sigma" and "amenity[CA]", one for each number."""
    return [entry_name(e.symbol.name, e.symbol.sets, k) for e in entries for k in entries_of(e)]


def unit_directions(entries: Sequence[Ref]) -> dict[Symbol, sp.csr_array]:
    """One direction for each number, in which it rises by one."""
    ends = np.cumsum([0, *(len(entries_of(each)) for each in entries)])
    directions: dict[Symbol, sp.csr_array] = {}
    for k, each in enumerate(entries):
        places = entries_of(each), np.arange(ends[k], ends[k + 1])
        unit = sp.csr_array((np.ones(len(places[0])), places), shape=(each.symbol.size, ends[-1]))
        directions[each.symbol] = directions.get(each.symbol, 0) + unit
    return directions


def labelled(matrix: Array, target: Expr, entries: Sequence[Ref]) -> pd.DataFrame:
    first = entries[0]
    own = index_of(first.free) if first.free else [repr(first)]
    rows = index_of(target.free) if target.free else [repr(target)]
    columns = own if len(entries) == 1 else names_of(entries)
    return pd.DataFrame(matrix, index=rows, columns=columns, copy=False)


def _watched(model: Model, target: Expr) -> tuple[Formula, Array]:
    """The target, and its entries that have no value, as at a lag's end. Those count as zero."""
    formula = Formula("", target.free, target)
    blank = np.isnan(array_value(formula, model.values))
    if blank.any():
        formula = Formula("", target.free, apply("if", Data("", target.free, ~blank), target))
    return formula, np.ravel(blank)


def at_given_rates(model: Model, target: Expr, directions: Directions) -> Array:
    """The derivatives with only the economy re-clearing. On a kink, each piece counts by half."""
    watched, blank = _watched(model, target)
    # A one-off system should not stay in the shared cache.
    problem = ModelProblem(model.variant(), model.values, list(directions), [watched])
    system = problem.system
    moves = sp.csr_array(sp.vstack(list(directions.values()), "csr"))
    used = np.flatnonzero(np.diff(moves.indptr))
    columns = np.concatenate([system.columns_of(each) for each in directions])[used]
    matrix = Response(problem, problem.start).transfer(system.rows_of(watched), columns)
    matrix = np.asarray(matrix @ moves[used])
    matrix[blank] = np.nan
    return matrix


def with_reactions(
    behaviour: Behaviour, target: Expr, directions: Directions, side: Side, names: Sequence[str]
) -> Array:
    """The derivatives along directions that have these `names`.

    Where the two sides differ and none was asked for, it warns and gives that of a rise.
    """
    if side not in (None, "rise", "cut"):
        raise InputError(unknown_choice("side", side, ["rise", "cut"]))
    watched, blank = _watched(behaviour.model, target)
    perturbation = Perturbation(behaviour, watched, directions)
    solved = perturbation.solved()
    rise, cut = solved.sides()
    corners = listing(dict.fromkeys(map(perturbation.name, sorted(solved.corners))), 3)

    def columns(chosen: Array) -> str:
        places = np.flatnonzero(chosen.any(0)).tolist()
        return listing(names[k] for k in places) if names else "the parameters"

    found = cut if side == "cut" else rise
    if side is None and cut is not rise:
        found = np.where(np.isnan(rise), cut, rise)
    if np.isnan(found).any():
        where = f"the solution jumps or ends at {corners}" if corners else "a slope is not a number"
        raise NotSolved(
            f"There is no derivative in {columns(np.isnan(found))}"
            f"{f' for a {side}' if side else ''}: {where}. Solve again at the other value instead."
        )
    if side is None and cut is not rise:
        differs = ~(np.abs(rise - cut) <= _SAME * np.maximum(np.abs(found), 0.1))
        if differs.any():
            only_cut = columns(np.isnan(rise))
            given = f"rise, but for a cut in {only_cut}, where it jumps" if only_cut else "rise"
            warnings.warn(
                f"The derivative in {columns(differs)} is one-sided, because of {corners}. It is "
                f"given for a {given}. Pass side='rise' or side='cut' to choose.",
                TieboutWarning,
                stacklevel=5,
            )
    found = np.where(np.abs(found) > _INFINITE, np.copysign(np.inf, found), found)
    found = perturbation.unscaled(found)
    found[blank] = np.nan
    return found
