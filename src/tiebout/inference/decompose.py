"""A change, split among its causes.

The path rule integrates each cause's effect along a straight line (Harrison, Horridge and Pearson,
2000). Shapley's rule averages it over every order in which the causes could come.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tiebout.algebra.calls import usage
from tiebout.algebra.derived import sources
from tiebout.algebra.expressions import Expr, Ref, Symbol, as_expr
from tiebout.algebra.labelled import index_of
from tiebout.algebra.model import Model, entries_of
from tiebout.errors import InputError, listing, unknown_choice
from tiebout.inference.path import Cause, Path, moved_entries
from tiebout.solvers.solution import Solution
from tiebout.types import Array

Groups = Mapping[str, Expr | str | Sequence[Expr | str]]

_MOST_ORDERED = 12  # causes under Shapley's rule, which solves every subset of them


@usage("decompose(welfare, before, after), with two solutions of one model")
def decompose(
    of: Expr | str,
    before: Solution,
    after: Solution,
    method: str = "path",
    *,
    groups: Groups | None = None,
) -> pd.DataFrame:
    """The change in `of`, with a column for each parameter or instrument that moved.

    Rows are the entries of `of`, and each adds up to its change. `method` is "path" or "shapley".
    `groups` names columns of your own, as in {"east's tax": tax["east"], "costs": [wage, rent]}.
    Rates that governments chose count as causes, like any others.
    """
    methods = {"path": _by_path, "shapley": _by_shapley}
    if method not in methods:
        raise InputError(unknown_choice("method", method, methods))
    economy = _shared_economy(before, after)
    target = as_expr(economy.expression_of(of))
    if foreign := [each.name for each in sources([target]) & _extras(economy, before, after)]:
        raise InputError(f"`{target!r}` depends on {listing(foreign)}, which one solution lacks.")
    causes = _grouped(economy, moved_entries(economy, after.model.values), groups or {})
    path = Path(economy, after.model.values, list(causes.values()), target)
    path.require_end()
    parts = methods[method](path) if causes else np.empty((path.size, 0))
    rows = index_of(target.free) if target.free else [repr(target)]
    return pd.DataFrame(parts, rows, list(causes))


def _shared_economy(before: Solution, after: Solution) -> Model:
    """The smaller model, at the values of `before`. Harmonising, for one, extends a model."""
    small, large = sorted((before.model, after.model), key=lambda m: len(m.conditions))
    if not small.values.keys() <= large.values.keys():
        raise InputError(
            "These are solutions of different models. Build the model once, and solve it for "
            "both, with `changes`."
        )
    economy = small.copy()
    economy.values = {each: before.model.values[each] for each in small.values}
    return economy


def _extras(economy: Model, before: Solution, after: Solution) -> set[Symbol]:
    return {*before.model.values, *after.model.values} - {*economy.values}


def _grouped(economy: Model, moved: Cause, groups: Groups) -> dict[str, Cause]:
    """Each group's entries among those that moved, and then what is left of each symbol."""
    causes: dict[str, Cause] = {name: {} for name in groups}
    left = dict(moved)
    for name, members in groups.items():
        for member in [members] if isinstance(members, Expr | str) else members:
            if (symbol := economy.symbol_of(member)) in moved:
                inside = moved[symbol] & _mask_of(member, symbol)
                if (inside & ~left[symbol]).any():
                    raise InputError(f"`{member!r}` is in two groups. Give each entry one.")
                left[symbol] = left[symbol] & ~inside
                causes[name][symbol] = causes[name].get(symbol, False) | inside
    for symbol in (each for each in left if left[each].any()):
        if symbol.name in groups:
            raise InputError(
                f"'{symbol.name}' also moves outside the group of its name. Rename it."
            )
        causes[symbol.name] = {symbol: left[symbol]}
    return causes


def _mask_of(member: Expr | str, symbol: Symbol) -> Array:
    if not isinstance(member, Ref):
        return np.array(True)
    if symbol.kind == "kernel":
        raise InputError(f"'{symbol.name}' is a kernel, which moves as a whole. Drop its indices.")
    mask = np.zeros(symbol.shape, bool)
    mask.flat[entries_of(member)] = True
    return mask


def _by_path(path: Path) -> Array:
    return path.integrate(path.slopes)


def _by_shapley(path: Path) -> Array:
    count = len(path.causes)
    if count > _MOST_ORDERED:
        raise InputError(
            f"Shapley's rule on {count} causes takes {2**count:,} solves. Join them into at most "
            f"{_MOST_ORDERED} `groups`, or use method='path'."
        )
    levels = {each: path.level_at(each) for each in itertools.product((0, 1), repeat=count)}
    parts = np.zeros((path.size, count))
    for present, level in levels.items():
        for k in (k for k in range(count) if not present[k]):
            share_of_orders = 1 / (count * math.comb(count - 1, sum(present)))
            parts[:, k] += share_of_orders * (levels[*present[:k], 1, *present[k + 1 :]] - level)
    return parts
