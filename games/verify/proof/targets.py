"""What a proof must show of each player: which payoff is to be beaten, and by how much."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.intervals.enclosure import TINY
from tiebout.games.conduct.own_economy import EQUATION
from tiebout.games.verify.proof.formulas import Formulas
from tiebout.games.verify.proof.krawczyk import payoffs_at_home
from tiebout.games.verify.search.trials import Sampler
from tiebout.games.verify.tolerance import (
    COARSEST,
    FAR,
    MIDDLE,
    NEAR,
    Moves,
    least_effect,
    stakes,
    tolerances,
)
from tiebout.types import Array

_STEPS = (FAR, MIDDLE, NEAR)  # the moves that `stakes` needs
_WIDTHS = 8  # of the payoff's enclosure at the point; bounds beside it are a few times as wide


@dataclass(frozen=True, eq=False)
class Targets:
    """By player: a gain counts if it lifts `payoff` by more than `tolerance`.

    That `is_coarse` if it is large beside what is at stake. `may_be_flat` marks a payoff that is
    level beside the point.
    """

    payoff: Array
    tolerance: Array
    is_coarse: Array
    may_be_flat: Array


def targets(sampler: Sampler, formulas: Formulas, band: Array, scales: Array) -> Targets:
    """From a few deviations. `band` and `scales` have a row for each player of `formulas`."""
    moves, is_inside, missed = _probe(sampler, band, scales, _STEPS)
    payoff, noise = sampler.home.payoff, sampler.noise
    stake = widest = stakes(sampler, moves, noise)
    # The noise is a generous guess, which grows with the levels of the unknowns. So measure it.
    if (is_rough := formulas.players & (noise > COARSEST / 10 * stake)).any():
        low, high = payoffs_at_home(formulas, is_rough)
        measured = _WIDTHS * (high - low) + TINY
        payoff, noise = np.where(measured < noise, low, payoff), np.fmin(measured, noise)
        stake = stakes(sampler, moves, noise)
        # Little may be at stake only because the rates are small, or lie on a plateau.
        wider = np.minimum(band[1] - band[0], np.abs(formulas.rates).clip(1)) * is_rough[:, None]
        wide = _probe(sampler, band, wider, (1, FAR, 0.1))[0]
        widest = least_effect(wide.largest(sampler, wide.change, wide.step > 0), noise)
        is_plateau = stake <= 8 * noise / MIDDLE**2
        short_of_walls = np.where(is_plateau, np.inf, stake * (wider / scales).max(1) ** 3)
        widest = np.maximum(stake, np.minimum(widest, short_of_walls))
    tolerance = tolerances(sampler, stake, noise)

    is_level = (moves.change <= (sampler.noise + tolerance / 10)[moves.player]) & is_inside
    # A smooth top is level to rounding too, but no more so than its curvature explains.
    is_bent = moves.change > np.roll(moves.change, 1) * (_STEPS[-1] / _STEPS[-2]) ** 2 / 10
    is_level &= (moves.step > _STEPS[-1]) | ~is_bent
    may_be_flat = np.bincount(moves.player, is_level, len(payoff)) > 0

    # Deviations may meet an equation exactly or miss it as the point does, and one of those pays.
    tolerance += 4 * stake * missed[:, sampler.kinds[: sampler.constraints] == EQUATION].sum(1)
    is_coarse = (tolerance > COARSEST * widest + 2 * TINY) | (missed > COARSEST).any(1)
    return Targets(payoff, tolerance, is_coarse, may_be_flat)


def _probe(
    sampler: Sampler, band: Array, scales: Array, steps: tuple[float, ...]
) -> tuple[Moves, Array, Array]:
    """Steps down and up in each rate that has a scale, and which of them stay inside the band.

    Also by how much the point misses each constraint, as a share of what these moves do to it.
    """
    both = np.outer([-1, 1], steps).ravel()
    player, slot = (each.repeat(len(both)) for each in np.nonzero(scales * (band[0] < band[1])))
    step, home = np.resize(both, len(player)), sampler.home[player]
    aim = home.rates + step[:, None] * np.eye(scales.shape[1])[slot] * scales[player]
    rates = np.where(aim == home.rates, aim, aim.clip(*band[:, player]))
    tried, moved = sampler.at(home, rates), np.zeros(sampler.missed.shape)
    np.fmax.at(moved, player, np.abs(tried.levels - home.levels)[:, : sampler.constraints])
    missed = np.divide(np.abs(sampler.missed), moved, where=moved > 0, out=0 * moved)
    moves = Moves(player, slot, np.abs(step), np.abs(tried.payoff - home.payoff))
    return moves, (rates == aim).all(1), missed
