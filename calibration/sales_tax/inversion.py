"""From observed counties to the model's fundamentals (sections 3.2 and 3.5)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import erfcx

from tiebout.algebra import log
from tiebout.errors import InputError, listing
from tiebout.games import Game
from tiebout.models import sales_tax
from tiebout.models.sales_tax.ramsey import perceived
from tiebout.solvers import Solution, solve

_ROWS_PER_REGRESSOR = 5
_LEAST_SPREAD = 0.01  # of ν, the scale of λ; it keeps a zero rate strictly preferred


def supply(counties: pd.DataFrame, sigma: float) -> pd.Series:
    """What draws shoppers to each county, distance aside."""
    gross_price = (1 + counties["local_tax"] + counties["state_tax"]) * counties["price"]
    return counties["firms"] * gross_price ** (1 - sigma)


def markets(counties: pd.DataFrame, kernel: Any, sigma: float, alpha: float) -> Solution:
    """The prices at which observed incomes and firms clear every market."""
    gross = counties["income"] / (1 - counties["income_tax"])
    q = 1 + counties["local_tax"] + counties["state_tax"]
    # The start is autarky, where output equals income.
    start = counties.assign(price=(gross * alpha) ** alpha * (sigma / (sigma - 1)) ** (1 - alpha))
    start["price_index"] = (supply(start, sigma).to_numpy() @ kernel) ** (1 / (1 - sigma))
    start["tax_base"] = counties["households"] * counties["income"] / q
    start["state_services"] = 0.07 * (gross / start["price"]).mean()
    return solve(sales_tax.inversion(start, kernel, sigma=sigma, alpha=alpha), solver="newton")


def fundamentals(counties: pd.DataFrame, kernel: Any, sigma: float, alpha: float) -> pd.DataFrame:
    """`counties` with the baseline's variables, `capital` from (14) and `entry` from (13)."""
    found = markets(counties, kernel, sigma, alpha)
    earned = found["output"] / counties["households"] * (alpha * (sigma - 1) + 1) / sigma
    return counties.assign(
        **{name: found[name] for name in ("price", "price_index", "tax_base")},
        state_services=counties["state"].map(found["state_services"]),
        capital=counties["income"] / (1 - counties["income_tax"]) - earned,
        entry=counties["firms"] / found["price"] ** ((1 - alpha) / alpha),
    )


def other_revenue(game: Game, counties: pd.DataFrame, nu: float, phi: float) -> pd.DataFrame:
    """Δ, the value of it at which the observed rate is stationary, and how it was found.

    Δ moves no market, and so neither the cost nor the benefit of a higher rate. It only sets the
    level of public services at which that benefit is valued.
    """
    model, t, n, p = game.model, counties["local_tax"], counties["households"], counties["price"]
    cost, benefit = perceived(game, model, -log(model["consumption"]), model["public_services"])
    services = (nu * benefit / cost).where(benefit * cost > 0)
    # Everything below is in terms of λ in (23), which has no unit.
    revenue = t * counties["tax_base"] / (n * counties["income"])
    stationary = services * p / (phi * counties["income"]) - revenue

    chooses = counties["autonomous"]
    exact = chooses & ((t > 0) | ((cost < 0) & services.notna()))
    if len(stuck := t.index[chooses & services.isna() & ((t > 0) | (cost < 0))]):
        raise InputError(
            f"No level of other revenue makes the observed rate the choice of {listing(stuck)}: "
            "a higher rate would move its consumption and its public services the same way. "
            "Raise phi, or set `autonomous` to false there."
        )
    from_state = (1 - phi) / phi * counties["state_services"] * p / counties["income"]
    floor = np.fmax(stationary.where(chooses), from_state)  # a predicted Δ is never negative
    sample = stationary[exact] if exact.any() else stationary.dropna()
    mean, spread = _predict(sample if len(sample) else pd.Series(nu, t.index), counties)
    ratio = stationary.where(exact, _mean_above(floor, mean, max(spread, _LEAST_SPREAD * nu)))

    def in_goods(λ: pd.Series) -> pd.Series:
        return (λ - from_state) * counties["income"] / p

    columns = {"other_revenue": in_goods(ratio), "stationary_at": in_goods(stationary)}
    method = np.select([exact, chooses], ["inverted", "predicted above a floor"], "predicted")
    return pd.DataFrame({**columns, "method": method})


def _predict(known: pd.Series, counties: pd.DataFrame) -> tuple[pd.Series, float]:
    """Least squares on county characteristics, kept within the range of the known values."""
    traits = np.log(counties[["households", "income", "firms"]])
    traits -= traits.loc[known.index].mean()
    if len(known) < _ROWS_PER_REGRESSOR * (1 + traits.shape[1]):
        traits *= 0
    # Traits that vary together, up to rounding, share one slope.
    slopes = np.linalg.lstsq(traits.loc[known.index], known - known.mean(), rcond=1e-3)[0]
    fitted = (known.mean() + traits @ slopes).clip(known.min(), known.max())
    return fitted, float((known - fitted[known.index]).std(ddof=0))


def _mean_above(floor: pd.Series, mean: pd.Series, spread: float) -> pd.Series:
    """The mean of a normal variable, given that it exceeds `floor`."""
    return mean + spread * np.sqrt(2 / np.pi) / erfcx((floor - mean) / (spread * np.sqrt(2)))
