"""Instrumental variables with state and year effects, on top of linearmodels."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tiebout.console import printable
from tiebout.errors import DataError, InputError, TieboutWarning, listing, unknown_choice
from tiebout.types import Array

_WEAK = 10  # the customary floor for a first-stage F statistic


@dataclass(frozen=True, eq=False, repr=False)
class MobilityEstimate:
    """Structural parameters, with the regression behind them.

    `table` and `coefficients` each have an `estimate` and a `standard_error`. `first_stage` has
    each regressor's F statistic and Shea's partial R². `overidentification` is the p-value of the
    test that all instruments agree. `regression` is linearmodels' result on the demeaned data.
    """

    title: str
    table: pd.DataFrame
    coefficients: pd.DataFrame
    first_stage: pd.DataFrame
    overidentification: float
    observations: int
    notes: list[str]
    regression: Any
    covariance: pd.DataFrame = field(default_factory=pd.DataFrame)  # of `parameters`

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates that are settings of the model, for `load("state-taxes", **parameters)`."""
        return dict(self.table["estimate"].drop("taste_slope", errors="ignore").items())

    def __repr__(self) -> str:
        lines = [
            f"{self.title}, {self.observations:,} observations",
            self.table.round(4).to_string(),
        ]
        if len(self.first_stage):
            lines.append(
                f"Smallest first-stage F: {self.first_stage['f_statistic'].min():.1f}. "
                f"Overidentification p-value: {self.overidentification:.2f}."
            )
        return printable("\n".join([*lines, *(f"Note: {note}" for note in self.notes)]))


@dataclass(frozen=True)
class Equation:
    """Columns by region and year. `structure` turns coefficients into named parameters."""

    subject: str
    outcome: pd.Series
    regressors: pd.DataFrame
    instruments: pd.DataFrame | None
    structure: Callable[[Array], dict[str, Any]]


def estimate(equation: Equation, method: str, errors: str, notes: list[str]) -> MobilityEstimate:
    if method not in (methods := ("2sls", "gmm")):
        raise InputError(unknown_choice("method", method, methods))
    if errors not in (kinds := ("clustered", "robust")):
        raise InputError(unknown_choice("kind of standard errors", errors, kinds))
    try:
        from linearmodels.iv import IV2SLS, IVGMM
    except ImportError:
        raise InputError("Estimation needs linearmodels. Install the extra `estimation`.") from None
    notes = list(notes)
    y, X, Z, effects = _within(equation, notes)
    clusters, states = pd.factorize(y.index.get_level_values("region"))
    options = {"clusters": clusters} if errors == "clustered" else {}
    if Z is not None and errors == "clustered" and len(states) <= Z.shape[1] + 1:
        raise DataError(
            f"{len(states)} states are too few clusters for {Z.shape[1]} instruments. Add states."
        )
    if Z is None:
        name, model = "least squares", IV2SLS(y, X, None, None)
    elif method == "gmm":
        name, model = "two-step GMM", IVGMM(y, None, X, Z, weight_type=errors, **options)
    else:
        name, model = "two-stage least squares", IV2SLS(y, None, X, Z)
    fit = model.fit(cov_type=errors, **options)

    # linearmodels cannot see the absorbed effects. Those nested in a cluster cost nothing.
    n, used = len(y), X.shape[1] + effects
    inflation = n / (n - used)
    if errors == "clustered":
        inflation = len(states) / (len(states) - 1) * (n - 1) / (n - used + len(states) - 1)
    b, covariance = fit.params.to_numpy(), inflation * fit.cov.to_numpy()
    values = equation.structure(b)
    steps = [list(equation.structure(b + 1e-20j * unit).values()) for unit in np.eye(len(b))]
    slopes = np.imag(steps).T * 1e20  # the delta method, by complex steps

    first, agreement = pd.DataFrame(columns=["f_statistic", "partial_r_squared"]), np.nan
    doubts = _implausible(values)
    if Z is not None:
        stages = {k: IV2SLS(X[k], Z, None, None).fit(cov_type=errors, **options) for k in X}
        wald = pd.Series({k: stage.f_statistic.stat for k, stage in stages.items()})
        fitted = np.column_stack([stage.fitted_values for stage in stages.values()])
        raw, projected = (np.diag(np.linalg.inv(M.T @ M)) for M in (X.to_numpy(), fitted))
        first["f_statistic"] = wald / Z.shape[1] / inflation
        first["partial_r_squared"] = raw / projected
        if Z.shape[1] > X.shape[1]:  # Hansen's J, which allows for the same errors
            efficient = IVGMM(y, None, X, Z, weight_type=errors, **options).fit()
            agreement = float(efficient.j_stat.pval)
        if len(weak := first.index[first["f_statistic"] < _WEAK]):
            doubts.append(
                f"The instruments are weak for {listing(weak)} (first-stage F below {_WEAK}), so "
                "the estimates and their errors are unreliable."
            )
    for doubt in doubts:
        warnings.warn(doubt, TieboutWarning, stacklevel=3)
    structural = pd.DataFrame(slopes @ covariance @ slopes.T, list(values), list(values))
    return MobilityEstimate(
        f"{equation.subject} by {name}, {errors} errors",
        _table(pd.Series(values), structural.to_numpy()),
        _table(fit.params, covariance),
        first,
        agreement,
        n,
        [*notes, *doubts],
        fit,
        structural.iloc[:2, :2],
    )


def demeaned(data: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """What state and year effects leave of each column, and the number of those effects."""
    dummies = pd.get_dummies(data.index.to_frame().astype(str), dtype=float).to_numpy()
    effects, _, rank, _ = np.linalg.lstsq(dummies, data.to_numpy(), rcond=None)
    return data - dummies @ effects, int(rank)


def _within(
    equation: Equation, notes: list[str]
) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame | None, int]:
    """The complete rows, demeaned, with the instruments that still say something."""
    y, X, Z = equation.outcome, equation.regressors, equation.instruments
    given = pd.concat([y, X, Z], axis=1)
    rows = given.dropna()
    years, states = (len(rows.index.unique(level)) for level in ("year", "region"))
    if len(rows) < years + states + given.shape[1]:
        raise DataError(
            f"The panel has {len(rows)} complete rows, for {states} states and {years} years. That "
            "is too few beside an effect for each. Add years, or fill in blanks."
        )
    if len(rows) < len(given):
        notes.append(f"{len(given) - len(rows):,} rows lack a value or a lag, and are left out.")
    data, effects = demeaned(rows)
    scaled = data / np.linalg.norm(rows, axis=0).clip(min=1e-300)
    for group in ([y.name], list(X)):
        if flat := [name for name in group if name not in _independent(scaled[group])]:
            raise DataError(
                f"{listing(flat)} has no variation of its own beyond state and year effects. "
                "Check the panel's columns."
            )
    if Z is None:
        return data[y.name], data[X.columns], None, effects
    useful = _independent(scaled[Z.columns])
    if idle := [name for name in Z if name not in useful]:
        notes.append(f"Left out instruments that do not vary within states: {listing(idle)}.")
    if len(useful) < X.shape[1]:
        raise DataError(
            f"Only {len(useful)} instruments vary within states, and {X.shape[1]} are needed. "
            "Use years in which more tax rates change."
        )
    return data[y.name], data[X.columns], data[useful] / data[useful].std(), effects


def _independent(columns: pd.DataFrame) -> list[str]:
    kept: list[str] = []
    for name in columns:
        if np.linalg.matrix_rank(columns[[*kept, name]], tol=1e-10) > len(kept):
            kept.append(name)
    return kept


def _implausible(values: dict[str, Any]) -> list[str]:
    (mobility, ε), (weight, α), *_ = values.items()
    faults = {mobility: ε <= 0, weight: not 0 <= α < 1}
    return [
        f"{name} is estimated at {values[name]:.3g}, which the model does not allow."
        for name, is_faulty in faults.items()
        if is_faulty
    ]


def _table(values: pd.Series, covariance: Array) -> pd.DataFrame:
    return pd.DataFrame({"estimate": values, "standard_error": np.sqrt(np.diag(covariance))})
