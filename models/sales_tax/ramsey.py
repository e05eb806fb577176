"""The Ramsey rule (23), which splits a county's chosen rate into terms (section 2.7)."""

from __future__ import annotations

import pandas as pd

from tiebout.algebra import Expr, Model, log
from tiebout.games import Game
from tiebout.games.sensitivity.rationalize import own_slopes
from tiebout.models.sales_tax.valuation import other_revenue_to_income


def perceived(game: Game, model: Model, *quantities: Expr) -> list[pd.Series]:
    """The slope of each county's `quantities` in its own rate, as its conduct has it."""
    slopes = own_slopes(game.replace(model=model), quantities)
    return [pd.Series(each, game.players.labels) for each in slopes]


def ramsey_terms(game: Game, model: Model) -> pd.DataFrame:
    """The terms of (23) at the values of `model`, each from its own definition."""
    value, in_state = model.value, model["state_services"][model["state_of"]]
    t, T, X, E = (value(name) for name in ("local_tax", "state_tax", "tax_base", "income"))
    ν, φ, θ, S = (value(name) for name in ("nu", "phi", "spent_at_home", "public_services"))
    q, cost_of_services = 1 + t + T, value("households") * value("price")
    logs = [log(model[name]) for name in ("tax_base", "price", "consumption")]
    base, price, consumption, state_services = perceived(game, model, *logs, in_state)

    ε, χ = -q * base, θ * E / (q * X)
    λ = value(other_revenue_to_income(model))
    η = cost_of_services * S / (φ * X)
    # The welfare lost through prices and the state's budget, beyond the tax's direct effect.
    through_services = (1 - φ) * state_services - φ * t * X / cost_of_services * price
    ϕ_price = -(consumption + θ / q) - ν * through_services / S
    ratio = (1 - χ * λ / ν - η * ϕ_price / ν) / (ε + θ / ν)
    terms = {
        "local_tax": t,
        "ramsey_rate": ratio * (1 + T) / (1 - ratio),
        "base_elasticity": ε,
        "own_expenditure_share": θ,
        "own_sales_share": χ,
        "other_revenue_to_income": λ,
        "services_to_base": η,
        "price_term": ϕ_price,
    }
    return pd.DataFrame(terms)
