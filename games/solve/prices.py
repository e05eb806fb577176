"""Prices of constraints at rates that no solver produced, such as best replies."""

from __future__ import annotations

import numpy as np

from tiebout.algebra.model import array_value
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.banded import BandedGame

_MOST_PRICES = 50  # each costs one evaluation of all marginal payoffs


def with_prices(game: BandedGame, values: Values) -> Values:
    """`values`, with the prices of tight constraints that make them most nearly stationary."""
    rules, marginals = game.rules, game.conduct.marginals
    if not rules.constraints:
        return values
    from scipy.optimize import lsq_linear

    values = {**values, **{price: np.zeros(price.shape) for price in rules.prices}}
    tight = []
    for price, each in zip(rules.prices, rules.constraints, strict=True):
        slack = np.ravel(array_value(each._formula, values))
        near = each._active.ravel() & (slack <= 1e-6 * max(np.abs(slack).max(), 1))
        tight += [(price, k, each._is_equation) for k in np.flatnonzero(near)]
    rates = game.controls.pack(values)
    free = (game.band.lower < rates) & (rates < game.band.upper)
    if not 0 < len(tight) <= _MOST_PRICES or not free.any():
        return values
    slopes, columns = marginals(values, game.run), []
    for price, k, _ in tight:  # marginal payoffs are linear in the prices
        unit = np.eye(1, price.size, int(k)).reshape(price.shape)
        columns.append(marginals({**values, price: unit}, game.run) - slopes)
    if np.isfinite([slopes, *columns]).all():
        lower = [-np.inf if is_equation else 0 for _, _, is_equation in tight]
        fit = lsq_linear(np.array(columns).T[free], -slopes[free], (lower, np.inf), "bvls")
        for (price, k, _), value in zip(tight, fit.x, strict=True):
            values[price].flat[k] = value
    return values
