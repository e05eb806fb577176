"""How large a game may be. The work grows as the product of the players' supports."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiebout.algebra.model import Model
from tiebout.errors import InputError
from tiebout.games.constraints import Constraints
from tiebout.games.controls import Controls, Limits
from tiebout.types import Array

_MOST_RATES = 2  # for each player, since a mesh is a line or a triangulated plane
_FIRST_COUNTS = {1: (33, 17, 9), 2: (9, 5)}  # points along each rate, by the most rates of a player
_FIRST_PROFILES = 1e5  # combinations of rates in the first table, which should take about a second
_FIRST_UNKNOWNS = 5e5  # over all those combinations, for the same reason
_TRIES = 700  # deviations in a search, and about three more for each point of a rival
_PASSES = 15  # solving a finite game takes as long as computing its table this many times
_MOST_PROFILES = 1.2e7  # in any table. Three players' tables and their copies then take a gigabyte


class Allowance(NamedTuple):
    """What one round may take.

    `work` counts payoffs, of which a core computes about five million in a second. `points` is over
    all players, whose probabilities are solved for with dense matrices.
    """

    work: float
    points: int


QUICK = Allowance(1.6e8, 700)  # beyond which the usual tolerance gives way
MOST = Allowance(6e8, 1600)


def refuse_constraints(constraints: Constraints) -> None:
    if not isinstance(constraints, list | tuple) or constraints:
        raise InputError(
            "Mixed strategies take no constraints. For a limit on one rate, use a Band. For a "
            "player's budget, make what it pays for a variable with the budget as its condition, "
            "or let the player choose a share."
        )


def require_small(model: Model, controls: Controls, band: Limits) -> int:
    """The number of points along each rate in the first finite game, or an error."""
    unknowns = _unknowns(model)
    held = np.bincount(controls.owner[band.movable], minlength=1)
    players, rates, most = int((held > 0).sum()), int(held.sum()), max(int(held.max()), 1)
    size = f"{players:,} players choose {rates:,} rates, in an economy of {unknowns:,} unknowns"
    if most > _MOST_RATES:
        raise InputError(
            f"This game is too large for mixed strategies: {size}, and "
            f"{controls.players.labels[held.argmax()]} has {most:,} of the rates. The limit is "
            f"{_MOST_RATES} each. Freeze the others with a Band."
        )
    limit = min(_FIRST_PROFILES, _FIRST_UNKNOWNS / max(unknowns, 1))
    for count in _FIRST_COUNTS[most]:
        if count**rates <= limit:
            return count
    raise InputError(
        f"This game is too large for mixed strategies: {size}. The coarsest grid has "
        f"{count}^{rates} combinations of rates, and the limit at that size is {limit:,.0f}. "
        "Freeze all but a few players with a Band, or use a smaller economy."
    )


def fits(allowance: Allowance, cost: float, points: Array, played: Array) -> bool:
    """Whether a round is allowed in which each player has these `points`, and plays `played`.

    One economy takes as long as `cost` payoffs.
    """
    draws = np.prod(played, dtype=float) / played
    searches = draws @ (_TRIES + 3 * (played.sum() - played))
    profiles = np.prod(points, dtype=float)
    work = cost * (profiles + searches) + _PASSES * profiles
    is_held = profiles <= _MOST_PROFILES and points.sum() <= allowance.points
    return bool(is_held and work <= allowance.work)


def _unknowns(model: Model) -> int:
    return sum(int(each.active.sum()) for each in model.conditions)
