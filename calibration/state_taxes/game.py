"""The game among states, calibrated so that observed rates are their choices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tiebout.algebra import Model
from tiebout.errors import InputError, listing
from tiebout.games.sensitivity.rationalize import not_at_a_top
from tiebout.models import state_taxes
from tiebout.types import Array

WEIGHT = "services_in_utility"
# A state at a bound reveals only an inequality. These put it strictly inside that.
_WEIGHT_MARGIN, _COST_MARGIN = 0.005, 0.1


def revealed_weights(model: Model, rate: str) -> pd.Series:
    """Each state's weight on public services at which its observed `rate` is a best response."""
    game, untaxed = state_taxes.game(model, [rate]), model.value(rate) == 0
    weights = game.rationalize(WEIGHT)
    if untaxed.any():
        game = game.replace(model=model.copy({WEIGHT: weights - _WEIGHT_MARGIN * untaxed}))
        weights = game.rationalize(WEIGHT, where=~untaxed)
    # The other two are paid by residents, whose loss is convex in the rate.
    if rate == "corporate_tax":
        troughs = not_at_a_top(game.replace(model=model.copy({WEIGHT: weights})))
        if len(troughs):
            raise InputError(
                f"No weight on services makes the corporate tax of {listing(troughs)} a best "
                "response: where its slope is zero, appeal is at a minimum. Set "
                "calibrate_to=income_tax, with political_costs=true to match corporate rates too."
            )
    return weights


def political_costs(model: Model, controls: Sequence[str]) -> dict[str, Array]:
    """For each of `controls`, the cost of raising it at which today's rate is stationary."""
    costs = {}
    for name in controls:
        slope = state_taxes.game(model, [name]).marginal_payoffs().to_numpy()
        today = model.value(name).to_numpy()
        side = (today == 0).astype(float) - (today == 1)
        costs[name] = slope + _COST_MARGIN * np.abs(slope) * side
    return costs
