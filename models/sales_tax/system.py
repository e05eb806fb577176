"""Agrawal, Ly and Parchet, "Policy Competition in a Spatial Economy". Numbers are its equations.

Counties tax sales to shoppers from everywhere. Capital is the numeraire.
"""

from __future__ import annotations

import pandas as pd

from tiebout.algebra import Expr, Model, log, total
from tiebout.errors import InputError, unknown_choice
from tiebout.games import Game
from tiebout.types import Kernel

STATE_BUDGETS = ("own", "shared")


def economy(
    counties: pd.DataFrame,
    shopping: Kernel,
    *,
    sigma: float,
    alpha: float,
    nu: float,
    phi: float,
    state_budget: str = "own",
) -> Model:
    """The private economy and the governments' budgets.

    `counties` has the dataset's columns, a start for each variable, and the fundamentals:
    `entry`, and `capital` and `other_revenue` per household. `state_budget` moves no equilibrium
    at given rates: it says whose state services a county expects its rate to change.
    """
    m = _production("sales-tax", counties, shopping, sigma, alpha)
    i, n, σ, α = m["region"], m["households"], m["sigma"], m["alpha"]
    t, τ, p, Y, X = m["local_tax"], m["income_tax"], m["price"], m["output"], m["tax_base"]
    P, G = m["price_index"], _services_from_state(m, counties, state_budget)
    ν, φ = m.parameter("nu", value=nu), m.parameter("phi", value=phi)
    entry = m.parameter("entry", i, value=counties["entry"])
    κ = m.parameter("capital", i, value=counties["capital"])
    Δ = m.parameter("other_revenue", i, value=counties["other_revenue"])

    firms = m.define("firms", entry * p ** ((1 - α) / α))  # (13)
    E = m.define("income", (1 - τ) * (Y * (α * (σ - 1) + 1) / σ + n * κ))  # (14)
    _markets(m, E, firms, G)
    m.check("capital market", total(n * κ, i) == (1 - α) * (σ - 1) / σ * total(Y, i))

    revenue = m.define("revenue", t * X)
    g = m.define("local_services", revenue / (n * p) + Δ)  # (9)
    m.define("spending", n * (g + G))
    services = m.define("public_services", φ * g + (1 - φ) * G)
    consumption = m.define("consumption", E / (n * P))
    m.define("welfare", consumption * services**ν)  # (20)
    return m


def game(model: Model, conduct: str = "local") -> Game:
    """Each county maximises its residents' welfare. Local conduct is the paper's Assumption 1."""
    counties, tax, payoff = model["region"], model["local_tax"], log(model["welfare"])
    return Game(model, players=counties, controls=tax, payoff=payoff, conduct=conduct)


def inversion(counties: pd.DataFrame, shopping: Kernel, *, sigma: float, alpha: float) -> Model:
    """The markets with income and firms as observed, which determine the prices (section 3.2)."""
    m = _production("sales-tax inversion", counties, shopping, sigma, alpha)
    E = m.parameter("income", m["region"], value=counties["households"] * counties["income"])
    firms = m.parameter("firms", m["region"], value=counties["firms"])
    _markets(m, E, firms, m["state_services"][m["state_of"]])
    return m


def _production(
    name: str, counties: pd.DataFrame, shopping: Kernel, sigma: float, alpha: float
) -> Model:
    m = Model(name)
    i, s = m.set("region", counties.index), m.set("state", sorted(set(counties["state"])))
    m.map("state_of", i, s, counties["state"])
    m.kernel("shopping", i, i.alias("home"), value=shopping)  # μ^(1−σ), from the shop to the home
    σ, α = m.parameter("sigma", value=sigma), m.parameter("alpha", value=alpha)
    n = m.parameter("households", i, value=counties["households"])
    m.parameter("state_tax", i, value=counties["state_tax"])
    m.parameter("income_tax", i, value=counties["income_tax"])
    may_tax = counties["autonomous"]
    m.instrument("local_tax", i, value=counties["local_tax"], bounds=(0, 1), where=may_tax)

    p = m.variable("price", i, start=counties["price"], positive=True)
    m.variable("price_index", i, start=counties["price_index"], positive=True)
    m.variable("tax_base", i, start=counties["tax_base"], positive=True)
    m.variable("state_services", s, start=counties.groupby("state")["state_services"].first())
    m.define("wage", ((σ - 1) / σ * p) ** (1 / α))  # (11)
    m.define("output", n / α * ((σ - 1) / σ) ** ((1 - α) / α) * p ** (1 / α))  # (12)
    return m


def _services_from_state(m: Model, counties: pd.DataFrame, state_budget: str) -> Expr:
    """G in each county, which in equilibrium is the same throughout a state.

    Under Assumption 1 a county takes other counties' variables as given. If each has its "own" G,
    as in the paper, it therefore expects to bear the whole change in its state's receipts. If they
    have one "shared" G, it expects the change to be spread over the state.
    """
    if state_budget not in STATE_BUDGETS:
        raise InputError(unknown_choice("state_budget", state_budget, STATE_BUDGETS))
    common = m["state_services"][m["state_of"]]
    if state_budget == "shared":
        return common
    G = m.variable("services_from_state", m["region"], start=counties["state_services"])
    m.condition(G, common == G, name="equal state services")
    return G


def _markets(m: Model, E: Expr, firms: Expr, G: Expr) -> None:
    K, state, σ, n = m["shopping"], m["state_of"], m["sigma"], m["households"]
    t, T, τ = m["local_tax"], m["state_tax"], m["income_tax"]
    p, P, X, Y = m["price"], m["price_index"], m["tax_base"], m["output"]
    i, j = K.sets
    q = 1 + t + T
    supply = firms * (q * p) ** (1 - σ)
    demand = total(K * P[j] ** (σ - 1) * E[j], j)
    receipts = total(T * X + τ * E / (1 - τ), i, by=state)
    outlays = total(n * p * G, i, by=state)

    m.condition(p, log(Y) == log((1 + t) * X + n * p * G), name="goods market")  # (15)
    m.condition(P[j], (1 - σ) * log(P[j]) == log(total(K * supply, i)), name="price index")  # (17)
    m.condition(X, log(X) == log(supply / q * demand), name="tax base")  # (4)
    m.condition(m["state_services"], outlays == receipts, name="state budget")  # (10)
    m.define("spent_at_home", K[i, i] * supply * P ** (σ - 1))  # θ in (23)
