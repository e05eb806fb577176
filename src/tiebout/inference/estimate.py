"""Estimating the parameters of any model or game, from moments of its equilibrium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

from tiebout.algebra.calls import usage
from tiebout.algebra.derived import Formula, total
from tiebout.algebra.expressions import Expr, Ref, as_expr
from tiebout.algebra.labelled import index_of, to_array
from tiebout.algebra.model import Model, entries_of
from tiebout.algebra.sets import Map, Set, entry_name, shape_of
from tiebout.errors import InputError, listing, unknown_choice
from tiebout.games import Game
from tiebout.inference.calibrate import Calibration
from tiebout.inference.fit import Fit
from tiebout.inference.gmm import Moments, Search, minimum_distance, two_step
from tiebout.inference.moments import Equilibria
from tiebout.solvers.sensitivity.derivative import Causes, entries_named, names_of
from tiebout.types import Array, Labelled

# An expression or its name, a list of them, or a dictionary from the names that a table shows.
Stated: TypeAlias = Expr | str | Sequence[Expr | str] | Mapping[str, Expr | str]
Matrix: TypeAlias = npt.ArrayLike | pd.Series | pd.DataFrame
Bounds: TypeAlias = Mapping[Expr | str, tuple[float | None, float | None]]
Starts: TypeAlias = int | Sequence[Mapping[Expr | str, Labelled]] | pd.DataFrame


@usage('estimate(model, ["sigma"], moments, data, covariance), or with over= for GMM')
def estimate(
    source: Model | Game,
    parameters: Causes,
    moments: Stated,
    data: Labelled | Sequence[Labelled] | None = None,
    covariance: Matrix | None = None,
    *,
    over: Set | str | None = None,
    cluster: Map | str | Labelled | None = None,
    calibration: Calibration | None = None,
    weights: Matrix | None = None,
    bounds: Bounds | None = None,
    starts: Starts = 1,
    seed: int = 0,
) -> Fit:
    """The `parameters` at which `moments` of the equilibrium, or of a game's Nash point, fit best.

    With `data`, by minimum distance; `covariance` is the data's, or their variances. With `over`,
    by two-step GMM: each moment has a mean of zero over that set, and `cluster` groups its labels.
    A `calibration` is redone at each trial. `weights` replace the efficient ones, or under GMM the
    first step's. `starts` is a number, drawn by `seed` within the `bounds`, or a list of values.
    """
    if not isinstance(source, Model | Game):
        raise InputError(f"estimate takes a Model or a Game, not a {type(source).__name__}.")
    if not isinstance(calibration, Calibration | None):
        raise InputError("`calibration` takes what tiebout.calibrate returns.")
    if (data is None) == (over is None):
        raise InputError("Give the moments' `data`, or the set `over` which their means are zero.")
    model = source.model if isinstance(source, Game) else source
    entries, stated = entries_named(model, parameters), _named(model, moments)
    if chosen := [e for e in entries if isinstance(source, Game) and e.symbol in source.controls]:
        raise InputError(f"The players choose '{chosen[0].symbol.name}'. Estimate a parameter.")
    search = _search(model, entries, bounds or {}, starts, seed)
    expressions = list(stated.values())
    equilibria = Equilibria(source, entries, expressions, calibration)
    if over is not None:
        if covariance is not None:
            raise InputError("GMM finds the moments' covariance itself. Drop `covariance`.")
        over = model[over] if isinstance(over, str) else over
        scores = _scores(equilibria, stated, over)
        first = _matrix("weights", weights, scores.names, None)
        return two_step(scores, search, _clusters(model, cluster, over), first)
    if cluster is not None:
        raise InputError("Clusters need GMM, with `over`. For data, give their `covariance`.")
    names = [n for name, each in stated.items() for n in _names(name, each.free)]
    labels = index_of(only.free) if len(stated) == 1 and (only := expressions[0]).free else None
    if isinstance(data, pd.Series) and isinstance(covariance, np.ndarray | list | tuple):
        _require_order(data, names, labels)
    distance = Moments(
        names,
        lambda p: np.concatenate([equilibria.values(p, each).ravel() for each in expressions]),
        lambda p: equilibria.jacobian(p, expressions),
    )
    return minimum_distance(
        distance,
        search,
        _data(data, stated, names),
        _matrix("covariance", covariance, names, labels),
        _matrix("weights", weights, names, labels),
    )


def _named(model: Model, moments: Stated) -> dict[str, Expr]:
    if isinstance(moments, Mapping):
        return {str(name): model.expression_of(each) for name, each in moments.items()}
    if not isinstance(moments, Expr | str | list | tuple):
        raise InputError(
            "Moments are expressions of the model. For another equilibrium, use `under`."
        )
    listed = [moments] if isinstance(moments, Expr | str) else moments
    found: dict[str, Expr] = {}
    for each in map(model.expression_of, listed):
        name = getattr(each, "name", "") or repr(each)
        found[f"{name} ({len(found) + 1})" if name in found else name] = each
    return found


def _names(name: str, sets: Sequence[Set]) -> list[str]:
    name = f"({name})" if sets and " " in name else name
    return [entry_name(name, sets, k) for k in range(int(np.prod(shape_of(sets))))]


def _scores(equilibria: Equilibria, stated: Mapping[str, Expr], over: Set) -> Moments:
    names, terms, means = [], [], []
    for name, each in stated.items():
        if over not in each.free:
            raise InputError(
                f"The moment `{name}` must be indexed by '{over.name}', to average it."
            )
        rest = [index for index in each.free if index is not over]
        names += _names(name, rest)
        terms.append(Formula("", [over, *rest], each))
        means.append(as_expr(Formula("", rest, total(each, over) / len(over))))
    return Moments(
        names,
        lambda p: np.hstack([equilibria.values(p, each).reshape(len(over), -1) for each in terms]),
        lambda p: equilibria.jacobian(p, means),
    )


def _clusters(model: Model, cluster: Map | str | Labelled | None, over: Set) -> Array | None:
    """The number of each observation's cluster."""
    given = model[cluster] if isinstance(cluster, str) else cluster
    if given is None:
        return None
    if isinstance(given, Map):
        if given.source.base is not over.base:
            raise InputError(
                f"'{given.name}' does not group '{over.name}'. Cluster by a map that does."
            )
        return given.positions
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given).reindex(over.labels)
    if np.shape(given) != (len(over),) or pd.isna(given).any():
        raise InputError(f"`cluster` is a map, or a label for each {over.name}.")
    return np.asarray(pd.factorize(np.asarray(given))[0])


def _data(data: object, stated: Mapping[str, Expr], names: list[str]) -> Array:
    """One flat vector. Labelled data are aligned by label."""
    if isinstance(data, Mapping | pd.Series) and set(data.keys()) == set(names):
        data = [data[name] for name in names]
    elif isinstance(data, Mapping | pd.DataFrame) and set(data) == set(stated):
        data = [data[name] for name in stated]
    elif isinstance(data, Mapping | pd.Series | pd.DataFrame) or np.isscalar(data):
        data = [data]
    listed = list(data) if isinstance(data, list | tuple) else list(np.ravel(np.asarray(data)))
    if len(listed) == len(names) and all(map(np.isscalar, listed)):
        return to_array("data", [Set("moment", names)], listed)
    if len(listed) != len(stated):
        raise InputError(
            f"There are {len(names)} moments, and the data do not match them. Give a number for "
            f"each of {listing(names)}, or an item for each expression."
        )
    pairs = zip(stated.items(), listed, strict=True)
    return np.concatenate([to_array(f"data of {n}", e.free, v).ravel() for (n, e), v in pairs])


def _require_order(data: pd.Series, names: list[str], labels: pd.Index | None) -> None:
    if list(data.index) not in (names, list(names if labels is None else labels)):
        raise InputError(
            "The data are not in the moments' order, so the covariance's order is unclear. Give it "
            "the same labels."
        )


def _matrix(
    what: str, given: Matrix | None, names: Sequence[str], labels: pd.Index | None
) -> Array | None:
    """A matrix over the moments, from itself or its diagonal."""
    if given is None:
        return None
    if isinstance(given, pd.Series | pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        order = next(
            (o for o in (names, labels) if o is not None and set(o) == set(given.index)), None
        )
        if order is None or (given.ndim == 2 and set(given.columns) != set(order)):
            raise InputError(
                f"Label the {what} by the moments, {listing(names)}, or give an array."
            )
        given = given.loc[list(order)] if given.ndim == 1 else given.loc[list(order), list(order)]
    matrix, n = np.asarray(given, dtype=float), len(names)
    if matrix.shape not in ((), (n,), (n, n)):
        raise InputError(f"The {what} has the shape {matrix.shape}, but there are {n} moments.")
    return matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, n))


def _search(
    model: Model, entries: Sequence[Ref], bounds: Bounds, starts: Starts, seed: int
) -> Search:
    names = names_of(entries)
    if len(set(names)) < len(names):
        raise InputError(f"A parameter is named twice among {listing(names)}. Name each once.")
    lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    for key, pair in bounds.items():
        if not (chosen := np.isin(names, names_of(entries_named(model, key)))).any():
            raise InputError(unknown_choice("estimated parameter", key, names))
        ends = pair if isinstance(pair, tuple | list) and len(pair) == 2 else (0, 0)
        low, high = (
            side if end is None else end for end, side in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if not low < high:
            raise InputError(
                f"The bounds of {key} are {pair}. Give (low, high), or None for either."
            )
        lower[chosen], upper[chosen] = low, high

    def packed(changes: Mapping[Expr | str, Labelled] | None) -> Array:
        values = model.values_with(changes)
        return np.concatenate([values[e.symbol].ravel()[entries_of(e)] for e in entries])

    if isinstance(starts, int | np.integer):
        points = _spread(packed(None).clip(lower, upper), lower, upper, int(starts), seed)
    else:
        listed = starts.to_dict("records") if isinstance(starts, pd.DataFrame) else starts
        points = [packed(each) for each in ([listed] if isinstance(listed, Mapping) else listed)]
    if not points:
        raise InputError("Give at least one start.")
    return Search(names, np.clip(points, lower, upper), lower, upper)


def _spread(first: Array, lower: Array, upper: Array, count: int, seed: int) -> list[Array]:
    """The first start, and others across the bounds. An open side reaches twice its size away."""
    reach = 2 * np.where(first, np.abs(first), 1)
    low = np.where(np.isinf(lower), first - reach, lower)
    high = np.where(np.isinf(upper), first + reach, upper)
    random, others = np.random.default_rng(seed), max(count - 1, 0)
    # A Latin hypercube: each parameter visits every part of its range.
    cells = random.permuted(np.tile(np.arange(others), (len(first), 1)), axis=1).T
    shares = (cells + random.uniform(size=cells.shape)) / max(others, 1)
    return [first, *(low + shares * (high - low))][: max(count, 0)]
