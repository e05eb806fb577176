"""The gain that counts: a small share of what a player has at stake, and rounding.

The proof and the search share it. Moves are measured in sizes of the rates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiebout.games.verify.search.trials import Sampler
from tiebout.types import Array

GAIN_TOLERANCE = 1e-9  # of the stake: ten times the solvers' own tolerance
COARSEST = 1e-6  # of the stake: beyond this tolerance, a bound is not called a proof
FAR, MIDDLE, NEAR = 0.5, 0.01, 1e-4  # the longest move that shows a stake, and two shorter ones


class Moves(NamedTuple):
    """The size of the `change` in a payoff when the player's rate in one `slot` takes a `step`."""

    player: Array
    slot: Array
    step: Array
    change: Array

    def largest(self, sampler: Sampler, values: Array, where: Array) -> Array:
        """For each player and slot, the largest of these moves' `values`, or zero."""
        found, where = np.zeros(sampler.home.rates.shape), where & ~np.isnan(self.change)
        np.maximum.at(found, (self.player[where], self.slot[where]), values[where])
        return found


def stakes(sampler: Sampler, moves: Moves, noise: Array) -> Array:
    """What each player's least effective rate can do to its payoff. Zero if that is level.

    A constant in the payoff is not at stake. Nor is a large penalty, or a pole nearby.
    """
    step, change = moves.step, moves.change
    far, near = (moves.largest(sampler, change, step <= each) for each in (FAR, 10 * NEAR))
    # A change that grows far faster than the square of the move has met a wall.
    for scale, power in ((MIDDLE, 2), (NEAR, 3)):
        most = np.maximum(change, noise[moves.player]) / step.clip(scale / 10) ** power
        most = moves.largest(sampler, most, (scale / 10 < step) & (step < 5 * scale))
        far = np.where(most > 0, np.minimum(far, most), far)
    # So has one beyond the size of the payoff's terms, unless those vanish at a smooth top.
    cap = np.maximum(sampler.unit[:, None], np.minimum(1e-3 * (far - near), 1e6 * near))
    return least_effect(np.minimum(4 * far, cap), noise)


def least_effect(changes: Array, noise: Array) -> Array:
    """The least in each player's row of `changes` that exceeds its `noise`, or zero."""
    least = np.where(changes > 4 * noise[:, None], changes, np.inf).min(1)
    return np.where(np.isinf(least), 0.0, least)


def tolerances(sampler: Sampler, stake: Array, noise: Array) -> Array:
    """With the payoff's `noise`, and an allowance for errors in rates that were solved for."""
    # Rivals may keep a player indifferent. All that it has at stake is then their rates' error.
    is_indifferent = stake <= sampler.drift / 10
    allowance = np.minimum(sampler.drift, COARSEST / 10 * stake)
    return GAIN_TOLERANCE * stake + np.where(is_indifferent, sampler.drift / 10, allowance) + noise
