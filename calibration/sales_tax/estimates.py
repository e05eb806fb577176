"""The estimators of σ, ν and φ (section 3.4)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from tiebout.algebra import log
from tiebout.calibration.sales_tax.inversion import markets
from tiebout.errors import InputError, SolveError
from tiebout.games import Game
from tiebout.inference.gmm import covariance_at_root
from tiebout.models.sales_tax.ramsey import perceived
from tiebout.progress import logger
from tiebout.types import Array

_SIGMAS = (1.25, 1.6, 2, 3, 4, 5, 6.5, 8, 10)
_PHIS = np.linspace(0.01, 0.99, 99)


def sigma_from_wages(
    counties: pd.DataFrame, kernel: Any, alpha: float, earnings: pd.Series
) -> pd.Series:
    """The σ at which log wages vary as much as log earnings, or else come nearest to it.

    Its error is clustered by state, and NaN unless the variances match.
    """
    from scipy.optimize import brentq, minimize_scalar

    if len(earnings) < 3:
        raise InputError("Estimating sigma needs the earnings of at least three counties.")
    observed = float(np.log(earnings).var())

    @cache
    def log_wages(sigma: float) -> pd.Series:
        logger.info(f"inverting the model at sigma = {sigma:.4g}")
        return np.log(markets(counties, kernel, sigma, alpha)["wage"][earnings.index])

    def gap(sigma: float) -> float:
        return float(log_wages(sigma).var()) - observed

    def scores(sigma: Array) -> Array:
        both = np.column_stack([log_wages(float(sigma[0])), np.log(earnings)])
        return np.diff(np.square(both - both.mean(0)))

    error, states = np.nan, counties["state"][earnings.index]
    if crossings := _crossings(gap, _SIGMAS):
        roots = [brentq(gap, *each, xtol=1e-6) for each in crossings]
        sigma = max(roots, key=lambda root: log_wages(root).corr(np.log(earnings)))
        clusters = states.to_numpy() if states.nunique() > 1 else None
        error = covariance_at_root(scores, np.array([sigma]), clusters).item() ** 0.5
    else:
        k = int(np.argmin([abs(gap(each)) for each in _SIGMAS]))
        sigma = _SIGMAS[k]
        if 0 < k < len(_SIGMAS) - 1:
            span = _SIGMAS[k - 1], _SIGMAS[k + 1]
            sigma = minimize_scalar(lambda s: gap(s) ** 2, bounds=span, options={"xatol": 1e-3}).x
    found = {
        "sigma": sigma,
        "model_variance": observed + gap(sigma),
        "observed_variance": observed,
        "correlation": log_wages(sigma).corr(np.log(earnings)),
        "exact_matches": len(crossings),
        "sigma_error": error,
    }
    return pd.Series(found, dtype=float)


def preferences(
    game: Game, groups: pd.Series, mean: float, deviation: float, observed: pd.Series | None
) -> pd.Series:
    """The ν and φ at which other revenue's share of local spending has the given moments.

    `groups` labels each county in the sample with the unit over which its share is taken. Of
    several solutions, the one nearest the `observed` shares is kept, or else the highest φ.
    Errors take these units as independent. Without `observed`, the moments are taken to come from
    as many, with shares that are spread as the model's are.
    """
    from scipy.optimize import brentq, minimize_scalar

    model, codes = game.model, pd.factorize(groups)[0]
    in_state = model["state_services"][model["state_of"]]
    if len(set(codes)) < 3:
        raise InputError("Estimating nu and phi needs at least three taxing counties or states.")
    # None of these depends on ν, φ or Δ.
    cost, local, state, G, revenue, unit_cost = (
        each[groups.index].to_numpy()
        for each in (
            *perceived(game, model, -log(model["consumption"]), model["local_services"], in_state),
            model.value(in_state),
            model.value("revenue"),
            model.value(model["households"] * model["price"]),
        )
    )
    taxes = np.bincount(codes, revenue)

    def spending(phi: float) -> tuple[Array, Array]:
        """Local spending is ν times the first of these, less the second."""
        rate = (1 - phi) / phi
        per_nu = (local + rate * state) / cost
        per_nu = per_nu if (per_nu > 0).all() else np.nan
        return np.bincount(codes, unit_cost * per_nu), np.bincount(codes, unit_cost * rate * G)

    def shares(phi: float) -> tuple[float, Array]:
        """The ν that gives the mean, and the shares there."""
        slope, offset = spending(phi)
        if np.isnan(slope).any():
            return np.nan, slope

        def at(nu: float) -> Array:
            return 1 - taxes / (nu * slope - offset)

        # At `high` every share is above the mean. At `low` one is below it, whatever the rest.
        low, high = (
            ((taxes / (k * (1 - mean)) + offset) / slope).max() for k in (2 * len(taxes), 0.5)
        )
        nu = brentq(lambda nu: at(nu).mean() - mean, low, high, xtol=1e-14)
        return nu, at(nu)

    def gap(phi: float) -> float:
        return float(shares(phi)[1].std(ddof=1)) - deviation

    def scores(both: Array) -> Array:
        slope, offset = spending(both[1])
        modelled = 1 - taxes / (both[0] * slope - offset)
        level, spread = mean, deviation**2 * (1 - 1 / len(taxes))
        if observed is not None:
            level = observed[groups.unique()].to_numpy()
            spread = (level - mean) ** 2
        return np.column_stack([modelled - level, (modelled - modelled.mean()) ** 2 - spread])

    # The deviation is U-shaped in φ, so two solutions may lie between neighbours on the grid.
    gaps = np.array([gap(phi) for phi in _PHIS])
    dips = np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] < gaps[2:]))
    grid = sorted([*_PHIS, *(minimize_scalar(gap, tuple(_PHIS[k : k + 3])).x for k in dips)])
    if not (crossings := _crossings(gap, grid)):
        reach = pd.Series(gaps + deviation)
        raise SolveError(
            f"No nu and phi match a standard deviation of {deviation:.4g}. With a mean share of "
            f"{mean:.4g}, the model gives {reach.min():.4g} to {reach.max():.4g}. Check the shares."
        )
    roots = [brentq(gap, *each, xtol=1e-13) for each in reversed(crossings)]
    if observed is not None:
        roots.sort(key=lambda phi: np.square(shares(phi)[1] - observed[groups.unique()]).sum())
    found = {"nu": shares(roots[0])[0], "phi": roots[0], "mean": mean, "deviation": deviation}
    found |= {"observations": len(taxes), "exact_matches": len(roots)}
    covariance = covariance_at_root(scores, np.array([found["nu"], found["phi"]]))
    errors = np.sqrt(covariance.diagonal())
    found |= {"nu_error": errors[0], "phi_error": errors[1], "covariance": covariance[0, 1]}
    return pd.Series(found, dtype=float)


def _crossings(gap: Callable[[float], float], grid: Any) -> list[tuple[float, float]]:
    """The intervals of a grid over which `gap` changes its sign."""
    gaps = np.array([gap(each) for each in grid])
    changes = ((gaps[:-1] <= 0) & (gaps[1:] > 0)) | ((gaps[:-1] > 0) & (gaps[1:] <= 0))
    return [(grid[k], grid[k + 1]) for k in np.flatnonzero(changes)]
