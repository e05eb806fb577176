"""How well the personal-tax model fits trade and state totals (the paper's section 3.1)."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from tiebout.calibration.least_squares import least_squares
from tiebout.data import Dataset
from tiebout.errors import DataError, InputError, TieboutWarning, unknown_choice
from tiebout.solvers import Solution
from tiebout.types import Array

_TOTALS = {"gdp": "gdp", "consumption": "consumption", "government_spending": "revenue"}
_RANGES = {"eta": (1.1, 20.0), "delta": (0.0, 3.0)}
_STEP = 1e-4
_FEWEST = 3  # two points are always perfectly correlated


@dataclass(frozen=True, eq=False)
class TradeFit:
    """The best `eta` and `delta`, and the `correlation` that they reach over `pairs` flows.

    `profile` has the best δ and its correlation along a range of η, which shows how little the
    flows say about η. `errors` are clustered by origin, and NaN for one that was given or
    that lies at an end of its range.
    """

    eta: float
    delta: float
    correlation: float
    pairs: int
    profile: pd.DataFrame = field(repr=False)
    errors: dict[str, float] = field(default_factory=dict)


def observed_and_modelled(
    solution: Solution, data: Dataset, delta: float
) -> dict[str, tuple[pd.Series, Array | pd.Series, Array | pd.Series]]:
    """Each series that the dataset has: as observed, in the model, and by population alone."""
    states, series = data["regions"], {}
    people = states["population"]
    if len(flows := _usable_flows(data)):
        pairs = _at(people, flows, "origin") * _at(people, flows, "destination")
        decay = flows["miles"].to_numpy() ** -delta
        series["trade"] = (flows["value"], _frictionless(solution, flows) * decay, pairs * decay)
    for column, name in _TOTALS.items():
        if column in states and (known := states[column].notna()).sum() >= _FEWEST:
            series[column] = (states[column][known], solution[name][known], people[known])
    return series


def correlations(solution: Solution, data: Dataset, delta: float) -> pd.DataFrame:
    """Correlations in levels and in logs, beside that of population alone with the data."""
    if not (series := observed_and_modelled(solution, data, delta)):
        raise DataError(
            f"There is nothing to compare the model with. Add one of {', '.join(_TOTALS)} to "
            f"{data.place('regions')}, or flows.csv with value and miles."
        )
    _warn_if_imputed(data, ["flows.value" if k == "trade" else f"regions.{k}" for k in series])
    rows = {
        name: {
            "correlation": _correlation(observed, model, "levels"),
            "log_correlation": _correlation(observed, model, "logs"),
            "population_alone": _correlation(observed, naive, "levels"),
            "observations": len(observed),
        }
        for name, (observed, model, naive) in series.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def fit_trade(
    calibrated: Callable[[float], Solution], data: Dataset, criterion: str, eta: float | None
) -> TradeFit:
    """Maximise the correlation. `calibrated` gives the baseline at any η."""
    if criterion not in (criteria := ("levels", "logs")):
        raise InputError(unknown_choice("criterion", criterion, criteria))
    flows = _usable_flows(data)
    flows = flows[flows["value"] > 0] if criterion == "logs" else flows
    if len(flows) < _FEWEST or flows["miles"].nunique() < 2 or flows["value"].nunique() < 2:
        raise DataError(
            f"Fitting trade needs flows.csv with a value and miles for at least {_FEWEST} pairs, "
            "not all alike. `tiebout data cfs` builds it from the Commodity Flow Survey."
        )
    _warn_if_imputed(data, ["flows.value"])
    observed, miles = flows["value"].to_numpy(), flows["miles"].to_numpy()
    tried: dict[float, tuple[float, float]] = {}

    def at(η: float) -> float:
        if η not in tried:
            free = _frictionless(calibrated(η), flows)
            grid = np.linspace(*_RANGES["delta"], 31)
            tried[η] = _peak(lambda δ: _correlation(observed, free * miles**-δ, criterion), grid)
        return tried[η][1]

    etas = np.geomspace(*_RANGES["eta"], 12) if eta is None else np.array([eta])
    best, correlation = _peak(at, etas)
    delta = tried[best][0]
    for name, value in {"eta": best if eta is None else None, "delta": delta}.items():
        if value in _RANGES[name]:
            warnings.warn(
                f"The best {name} is {value:g}, an end of the range searched, so the flows do not "
                "identify it. See the fit's profile.",
                TieboutWarning,
                stacklevel=3,
            )
    profile = pd.DataFrame(
        [tried[η] for η in etas], pd.Index(etas, name="eta"), ["delta", "correlation"]
    )
    estimates = {"eta": best, "delta": delta}
    free = [
        k for k, v in estimates.items() if v not in _RANGES[k] and (k == "delta" or eta is None)
    ]
    scale = np.log if criterion == "logs" else np.asarray

    def modelled(eta: float, delta: float) -> Array:
        return np.asarray(scale(_frictionless(calibrated(eta), flows) * miles**-delta))

    errors = _errors(scale(observed), modelled, estimates, free, flows.index)
    return TradeFit(best, delta, correlation, len(flows), profile, errors)


def _errors(
    observed: Array,
    modelled: Callable[..., Array],
    estimates: dict[str, float],
    free: list[str],
    pairs: pd.Index,
) -> dict[str, float]:
    """The highest correlation is the least squares fit of a + b × model. Its errors are those of
    a regression on the model and its slopes, over b."""
    terms = {"model": modelled(**estimates)}
    for name in free:
        up, down = (modelled(**estimates | {name: estimates[name] + h}) for h in (_STEP, -_STEP))
        terms[name] = (up - down) / (2 * _STEP)
    origins = pd.Series(pairs.get_level_values("origin"))
    fit = least_squares(pd.Series(observed), pd.DataFrame(terms), origins)
    return {k: float(fit.errors.get(k, np.nan) / abs(fit.slopes["model"])) for k in estimates}


def _peak(score: Callable[[float], float], grid: Array) -> tuple[float, float]:
    """The best point of a grid, refined between its neighbours, and its score."""
    k = int(np.argmax([score(x) for x in grid]))
    around = (grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)])
    found = minimize_scalar(lambda x: -score(x), bounds=around, options={"xatol": 1e-6})
    best = max(grid[k], found.x, key=score)
    return float(best), score(best)


def _usable_flows(data: Dataset) -> pd.DataFrame:
    """The pairs with a published value and a distance."""
    flows = data.get("flows", pd.DataFrame()).reindex(columns=["value", "miles"]).dropna()
    return flows[flows["miles"] > 0]


def _frictionless(solution: Solution, flows: pd.DataFrame) -> Array:
    """(3.1) before the share 1 − miles^−δ of each shipment melts."""
    share, demand = solution["market_share"], solution["demand"]
    return _at(share, flows, "origin") * _at(demand, flows, "destination")


def _at(values: pd.Series, flows: pd.DataFrame, end: str) -> Array:
    return values.loc[flows.index.get_level_values(end)].to_numpy()


def _correlation(observed: Array | pd.Series, model: Array | pd.Series, criterion: str) -> float:
    x, y = np.asarray(observed), np.asarray(model)
    if criterion == "logs":
        both = (x > 0) & (y > 0)
        x, y = np.log(x[both]), np.log(y[both])
    return float(np.corrcoef(x, y)[0, 1]) if len(x) and np.ptp(x) and np.ptp(y) else np.nan


def _warn_if_imputed(data: Dataset, columns: list[str]) -> None:
    record = data.provenance.get("columns", {})
    columns = ["regions.shipments", *columns]  # they set technology
    if imputed := [name for name in columns if record.get(name, {}).get("status") == "imputed"]:
        warnings.warn(
            f"This dataset imputes {', '.join(imputed)}, so the fit is no evidence for the "
            "model. Use observed data.",
            TieboutWarning,
            stacklevel=4,
        )
