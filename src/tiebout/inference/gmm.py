"""Minimum distance and two-step GMM (Hansen, 1982), on any functions of the parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tiebout.errors import InputError, ModelError, NotSolved, TieboutWarning, listing
from tiebout.inference.fit import Fit
from tiebout.inference.identification import undetermined
from tiebout.progress import logger
from tiebout.types import Array

_TOLERANCE = 1e-12
_MOST_SOLVES = 200


@dataclass(frozen=True, eq=False)
class Moments:
    """`values` and their `jacobian` raise `NotSolved` where the model has no solution.

    Under GMM, `values` has a row for each observation, and `jacobian` is that of their mean.
    """

    names: Sequence[str]
    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Search:
    """The parameters' names and bounds, and a row for each start."""

    names: Sequence[str]
    starts: Array
    lower: Array
    upper: Array


def minimum_distance(
    moments: Moments, search: Search, data: Array, covariance: Array | None, weights: Array | None
) -> Fit:
    """Weighted by the inverse of the data's `covariance`, unless `weights` are given."""
    _require_enough(moments, search)
    if weights is not None:
        root = np.linalg.cholesky(_definite(weights, "The weights", moments)).T
    elif covariance is not None:
        root = _whitening(covariance, "The covariance of the moments", moments)
    else:
        root = np.eye(len(data))
    best, starts = _minimise(lambda p: moments.values(p) - data, moments.jacobian, root, search)
    model = moments.values(best)
    table = pd.DataFrame({"data": data, "model": model}, moments.names)
    noise = np.full((len(data), len(data)), np.nan) if covariance is None else covariance
    scales = np.maximum(np.abs(model) + np.abs(data), np.sqrt(np.nan_to_num(np.diag(noise))))
    fit = _fit(
        "minimum distance", search, starts, table, moments.jacobian(best), root, noise, scales
    )
    if weights is None or covariance is None:
        return fit
    # With other weights, the gaps have a singular covariance of their own (Newey, 1985).
    left = np.eye(len(data)) - moments.jacobian(best) @ fit.sensitivity.to_numpy()
    roots, axes = np.linalg.eigh(root @ left @ covariance @ left.T @ root.T)
    kept = slice(len(best), None)
    gaps = axes[:, kept].T @ root @ (model - data)
    return replace(fit, j_statistic=float(gaps**2 @ (1 / roots[kept])))


def two_step(
    moments: Moments, search: Search, clusters: Array | None, weights: Array | None
) -> Fit:
    """The first step has `weights`, or equal ones. `clusters` numbers each observation's."""
    _require_enough(moments, search)
    count = None if clusters is None else len(np.unique(clusters))
    if count is not None and count <= len(moments.names):
        raise InputError(
            f"{count} clusters are too few for {len(moments.names)} moments. Use smaller clusters "
            "or fewer moments."
        )

    def means(parameters: Array) -> Array:
        return np.asarray(moments.values(parameters).mean(0))

    def noise(parameters: Array) -> Array:
        return _covariance_of_means(moments.values(parameters), clusters)

    root = np.eye(len(moments.names))
    if weights is not None:
        root = np.linalg.cholesky(_definite(weights, "The weights", moments)).T
    best, starts = _minimise(means, moments.jacobian, root, search)
    if len(moments.names) > len(best):
        root = _whitening(noise(best), "The covariance of the moments", moments)
        ends = starts.dropna().to_numpy()[:, :-1]  # each start goes on from where it ended
        best, starts = _minimise(means, moments.jacobian, root, replace(search, starts=ends))
    scores = moments.values(best)
    table = pd.DataFrame({"data": 0.0, "model": scores.mean(0)}, moments.names)
    method = f"two-step GMM, with {'robust' if clusters is None else 'clustered'} errors"
    scales = np.sqrt(np.square(scores).mean(0))
    fit = _fit(method, search, starts, table, moments.jacobian(best), root, noise(best), scales)
    return replace(fit, sensitivity=-fit.sensitivity, observations=len(scores), clusters=count)


def covariance_at_root(
    scores: Callable[[Array], Array], root: Array, clusters: Array | None = None
) -> Array:
    """The covariance of estimates that make the mean of each column of `scores` zero.

    It is for estimators that find their own `root`, in arrays and not in a model's algebra.
    """
    steps = 1e-4 * np.where(root, np.abs(root), 1)
    moved = [(scores(root + step) - scores(root - step)).mean(0) for step in np.diag(steps)]
    sensitivity = np.linalg.inv(np.column_stack(moved) / (2 * steps))
    return np.asarray(sensitivity @ _covariance_of_means(scores(root), clusters) @ sensitivity.T)


def _covariance_of_means(scores: Array, clusters: Array | None) -> Array:
    sums = scores if clusters is None else pd.DataFrame(scores).groupby(clusters).sum().to_numpy()
    return np.asarray(sums.T @ sums / len(scores) ** 2)


def _require_enough(moments: Moments, search: Search) -> None:
    if len(moments.names) < len(search.names):
        raise ModelError(
            f"The moments do not identify {listing(search.names)}: {len(search.names)} parameters "
            f"need as many moments, and there are {len(moments.names)}. Add moments."
        )


def _definite(matrix: Array, what: str, moments: Moments) -> Array:
    """The matrix, if it is symmetric and positive definite."""
    scales = np.sqrt(np.abs(np.diag(matrix))).clip(1e-150)
    scaled = matrix / np.outer(scales, scales)
    if not np.isfinite(scaled).all() or not np.allclose(scaled, scaled.T, atol=1e-8):
        raise InputError(f"{what} must be finite and symmetric.")
    roots, axes = np.linalg.eigh(scaled)
    if roots[0] <= 1e-12:
        tied = np.abs(axes[:, roots <= 1e-12]).max(1) > 1e-4
        raise InputError(
            f"{what} is not positive definite, because of "
            f"{listing(np.array(moments.names)[tied])}. Drop a moment that the others imply."
        )
    return matrix


def _whitening(covariance: Array, what: str, moments: Moments) -> Array:
    return np.linalg.inv(np.linalg.cholesky(_definite(covariance, what, moments)))


def _minimise(
    gaps: Callable[[Array], Array], jacobian: Callable[[Array], Array], root: Array, search: Search
) -> tuple[Array, pd.DataFrame]:
    """The parameters with the least sum of squares of `root @ gaps`, and where each start led."""
    from scipy.optimize import least_squares  # slow to import

    def residuals(parameters: Array) -> Array:
        try:
            return np.asarray(root @ gaps(parameters))
        except NotSolved:  # the step is then shortened
            return np.full(len(root), np.nan)

    ends, failures = np.full((len(search.starts), len(search.names) + 1), np.nan), []
    for k, start in enumerate(search.starts):
        logger.info(f"estimating, from start {k + 1} of {len(ends)}")
        try:
            if not np.isfinite(first := gaps(start)).all():
                raise NotSolved("A moment has no value there.")
            unit = np.linalg.norm(root @ first) or 1.0  # the tests for stopping are absolute
            found = least_squares(
                lambda p, unit=unit: residuals(p) / unit,
                start,
                lambda p, unit=unit: root @ jacobian(p) / unit,
                (search.lower, search.upper),
                x_scale="jac",
                max_nfev=_MOST_SOLVES,
                **dict.fromkeys(("xtol", "ftol", "gtol"), _TOLERANCE),
            )
            if not found.success:
                raise NotSolved(f"The estimates still moved after {_MOST_SOLVES} solves.")
            ends[k] = [*found.x, 2 * found.cost * unit**2]
        except NotSolved as error:
            failures.append(error)
    if len(failures) == len(ends):
        raise NotSolved(f"No start led to an estimate. Give other starts or bounds. {failures[0]}")
    table = pd.DataFrame(ends, columns=[*search.names, "objective"])
    return ends[np.nanargmin(ends[:, -1]), :-1], table


def _fit(
    method: str,
    search: Search,
    starts: pd.DataFrame,
    moments: pd.DataFrame,
    jacobian: Array,
    root: Array,
    noise: Array,
    scales: Array,
) -> Fit:
    """`noise` is the covariance of the moments, and `scales` are their sizes."""
    names, ends = np.array(search.names), starts.dropna().to_numpy()
    best = ends[ends[:, -1].argmin(), :-1]
    sizes = np.maximum(np.abs(best), np.abs(search.starts[0]))
    sizes = np.where(sizes > 1e-8, sizes, 1.0)
    scales = np.where(scales > 1e-12 * scales.max(), scales, scales.max() or 1.0)
    if (loose := undetermined(jacobian * sizes / scales[:, None])).any():
        how = "they can move together" if loose.sum() > 1 else "it can move"
        raise ModelError(
            f"The moments do not identify {listing(repr(str(n)) for n in names[loose])}: at the "
            f"estimates, {how} while no moment changes. Fix a parameter, or add a moment."
        )
    lengths = np.linalg.norm(root @ jacobian, axis=0)
    sensitivity = np.linalg.pinv(root @ jacobian / lengths) / lengths[:, None] @ root
    gaps = root @ (moments["model"] - moments["data"]).to_numpy()
    covariance = sensitivity @ noise @ sensitivity.T

    notes = []
    on_bound = np.minimum(best - search.lower, search.upper - best) <= 1e-6 * sizes
    if on_bound.any():
        notes.append(
            f"{listing(names[on_bound])} is at a bound, where errors and the J test do not have "
            "their usual meaning."
        )
    free = (root @ jacobian * sizes)[:, ~on_bound]
    if np.abs(np.linalg.lstsq(free, gaps, rcond=None)[0]).max(initial=0) > 1e-3:
        notes.append(
            "The objective is not level at the estimates: they lie at a kink or a turning point "
            "of the moments, or where the model stops having a solution. The errors do not hold."
        )
    as_good = ends[:, -1] <= ends[:, -1].min() * (1 + 1e-6) + 1e-12
    if (apart := (np.abs(ends[as_good, :-1] - best) > 1e-3 * sizes).any(0)).any():
        notes.append(f"Other values of {listing(names[apart])} fit as well: see `starts`.")
    for note in notes:
        warnings.warn(note, TieboutWarning, stacklevel=5)
    labels = list(search.names)
    return Fit(
        method=method,
        parameters=pd.Series(best, labels, name="estimate"),
        covariance=pd.DataFrame((covariance + covariance.T) / 2, labels, labels),
        sensitivity=pd.DataFrame(sensitivity, labels, moments.index),
        moments=moments,
        j_statistic=float(gaps @ gaps) if np.isfinite(noise).all() else np.nan,
        starts=starts,
        notes=notes,
    )
