"""Each state's weight on public goods, by the simulated moments of equation (42).

A deviating state expects nobody to migrate, so what its rates bring about does not depend on the
weight. One surface of outcomes per state therefore serves every candidate weight.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy.optimize import minimize, minimize_scalar

from tiebout.algebra import Model, log, total
from tiebout.errors import SolveError
from tiebout.games.sensitivity.grids import outcomes_on_grid
from tiebout.models.fiscal_war import HIGHEST_RATE, RATES, game
from tiebout.types import Array

_WEIGHTS = np.linspace(0, 1, 201)  # the paper's two grids
_RATES = np.linspace(0, HIGHEST_RATE, 71)
_NODES = chebyshev.chebpts1(9)  # the surfaces are then good to about 1e-7
_TINY = 1e-300


def fit_weights(model: Model, payoff: str, continuous: bool) -> pd.DataFrame:
    """The weight, the best reply that it implies, and that reply's distance from today's rates."""
    o, d, _ = (x := model["observed_flows"]).sets
    rates = [model[name] for name in RATES.values()]
    income = model["private_income" if payoff == "income" else "earnings"]
    watch = [model["public_goods"], log(income / model["price_index"])]
    outcomes = outcomes_on_grid(game(model), watch, HIGHEST_RATE * (_NODES + 1) / 2)
    # Every rate of a state moves with its intrastate one, so (42) is a weighted square in two.
    emphasis = model.value(total(x / total(x, o) * model["schedule"] ** 2, d))
    today = pd.concat([model.value(rate) for rate in rates], axis=1)
    rows = {}
    for k, state in enumerate(o.labels):
        goods, consumption = outcomes[:, k]
        if np.isnan(goods).any():
            raise SolveError(
                f"The economy has no equilibrium at some rates that {state} could choose, so its "
                "weight cannot be fitted. Give public_goods_weight in the table of regions."
            )
        weights = np.array([emphasis[state, sector] for sector in RATES])
        surface = _Surface(goods, consumption, today.loc[state].to_numpy(), weights)
        weight, reply = surface.fit_continuously() if continuous else surface.fit_on_grid()
        rows[state] = (weight, *reply, float(surface.distance(reply)))
    columns = ["public_goods_weight", *RATES.values(), "distance"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("region")


def _basis(rates: Array) -> Array:
    return chebyshev.chebvander(2 * rates / HIGHEST_RATE - 1, len(_NODES) - 1)


class _Surface:
    """One state's public goods and log consumption, as polynomials in its two rates."""

    def __init__(self, goods: Array, consumption: Array, today: Array, emphasis: Array) -> None:
        inverse = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
        centred = consumption - consumption.mean()
        self._terms = inverse @ np.stack([goods, centred]) @ inverse.T
        self._today, self._emphasis = today, emphasis
        goods, self._consumption = (_basis(_RATES) @ self._terms @ _basis(_RATES).T).reshape(2, -1)
        goods[0] = 0  # exactly, with both rates at zero
        self._log_goods = np.log(goods.clip(_TINY))

    def distance(self, rates: Array) -> Array:
        return np.asarray((rates - self._today) ** 2 @ self._emphasis)

    def _grid_replies(self, weights: Array) -> Array:
        payoffs = np.outer(weights, self._log_goods) + np.outer(1 - weights, self._consumption)
        return _RATES[np.column_stack(np.divmod(payoffs.argmax(1), len(_RATES)))]

    def fit_on_grid(self) -> tuple[float, Array]:
        """Ties go to the smallest weight."""
        replies = self._grid_replies(_WEIGHTS)
        best = int(self.distance(replies).argmin())
        return round(float(_WEIGHTS[best]), 3), replies[best]

    def _reply(self, weight: float) -> Array:
        slope_terms = [chebyshev.chebder(self._terms, axis=k) * 2 / HIGHEST_RATE for k in (1, 2)]

        def loss(rates: Array) -> tuple[float, Array]:
            first, second = _basis(rates)
            goods, consumption = first @ self._terms @ second
            slopes = [first[:-1] @ slope_terms[0] @ second, first @ slope_terms[1] @ second[:-1]]
            goods = max(goods, 1e-12)
            payoff = weight * np.log(goods) + (1 - weight) * consumption
            return -payoff, -np.array(slopes) @ [weight / goods, 1 - weight]

        start = self._grid_replies(np.array([weight]))[0]
        reach = 10 * _RATES[1]  # the grid has found the hill, and this keeps steps on it
        bounds = np.column_stack([start - reach, start + reach]).clip(0, HIGHEST_RATE)
        return minimize(loss, start, jac=True, bounds=bounds, method="SLSQP", tol=1e-15).x

    def fit_continuously(self) -> tuple[float, Array]:
        near, _ = self.fit_on_grid()
        found = minimize_scalar(
            lambda weight: float(self.distance(self._reply(weight))),
            bounds=(max(near - 0.03, 0), min(near + 0.03, 1)),
            options={"xatol": 1e-7},
        )
        return float(found.x), self._reply(found.x)
