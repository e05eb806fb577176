"""Uncertain parameters: their values and covariance, however they were given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from tiebout.errors import InputError, listing, unknown_choice


@runtime_checkable
class Estimates(Protocol):
    """What a `Fit` has, and what any other estimates need."""

    @property
    def parameters(self) -> pd.Series: ...

    @property
    def covariance(self) -> pd.DataFrame: ...


# Standard errors by name, or a covariance matrix with names on both axes.
Errors: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Uncertain:
    """Parameters with a joint normal law."""

    parameters: pd.Series
    covariance: pd.DataFrame

    @property
    def errors(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.parameters.index)

    def at(self, scores: np.typing.ArrayLike) -> pd.DataFrame:
        """The parameters for each row of independent standard normal `scores`."""
        errors = self.errors.to_numpy()
        scale = np.where(errors > 0, errors, 1.0)
        # The root of the correlations, as units may differ widely and the rank may fall short.
        roots, axes = np.linalg.eigh(self.covariance.to_numpy() / np.outer(scale, scale))
        moves = np.asarray(scores) @ (axes * np.sqrt(roots.clip(0)) @ axes.T) * errors
        return pd.DataFrame(self.parameters.to_numpy() + moves, columns=self.parameters.index)

    def draws(self, count: int, seed: int) -> pd.DataFrame:
        """Joint draws, one to a row. Asking for more leaves the first ones as they were."""
        if count < 1 or seed < 0:
            raise InputError("The number of draws must be positive, and the seed not negative.")
        return self.at(np.random.default_rng(seed).standard_normal((count, len(self.parameters))))


def uncertain(values: Mapping[str, object] | pd.Series, errors: Errors) -> Uncertain:
    """Those of `values` that have `errors`, checked."""
    if isinstance(errors, pd.DataFrame):
        if set(errors.index) != set(errors.columns) or errors.index.has_duplicates:
            raise InputError("A covariance matrix needs the parameters' names on both its axes.")
        covariance = errors[errors.index].astype(float)
    elif isinstance(errors, Mapping | pd.Series):
        sizes = pd.to_numeric(pd.Series(errors), errors="coerce").astype(float)
        for name in sizes.index[~(sizes >= 0)]:
            raise InputError(f"The error of {name} is {errors[name]}. Give a number, at least 0.")
        covariance = pd.DataFrame(np.diag(sizes**2), sizes.index, sizes.index)
    else:
        raise InputError(
            'Give standard errors by name, as in {"sigma": 0.3}, or a covariance table.'
        )
    if covariance.empty:
        raise InputError('No parameter has an error. Give one, as in {"sigma": 0.3}.')
    for name in covariance.index:
        if name not in values:
            raise InputError(unknown_choice("parameter with an error:", name, values.keys()))
        if not pd.api.types.is_number(values[name]) or pd.api.types.is_bool(values[name]):
            raise InputError(f"{name} is not set to one number, so it cannot have an error.")
    _require_covariance(covariance)
    return Uncertain(pd.Series({k: values[k] for k in covariance.index}, dtype=float), covariance)


def _require_covariance(covariance: pd.DataFrame) -> None:
    matrix = covariance.to_numpy()
    if len(blank := covariance.index[~np.isfinite(matrix).all(axis=1)]):
        raise InputError(
            f"The error of {listing(blank)} is not finite. Estimate with a covariance of the "
            "moments, and leave out what they do not identify."
        )
    scale = np.sqrt(np.abs(np.diag(matrix))).clip(1e-150)
    correlations = matrix / np.outer(scale, scale)
    is_symmetric = np.allclose(correlations, correlations.T, atol=1e-6)
    if not is_symmetric or np.linalg.eigvalsh(correlations)[0] < -1e-6:
        raise InputError(
            "The covariance is not symmetric, or gives some combination of the parameters a "
            "negative variance. Check its entries."
        )
