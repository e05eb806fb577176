"""How large a game may be. The work grows as the product of the players' supports."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiebout.algebra.model import Model
from tiebout.errors import InputError
from tiebout.games.controls import Controls, Limits
from tiebout.games.mixed.economies import Economies
from tiebout.types import Array

_MOST_RATES = 2  # for each player, since a mesh is a line or a triangulated plane
_FIRST_COUNTS = {1: (33, 17, 9), 2: (9, 5)}  # points along each rate, by the most rates of a player
_FIRST_PROFILES = 1e5  # combinations of rates in the first table, which should take about a second
_FIRST_UNKNOWNS = 5e5  # over all those combinations, for the same reason
_TRIES = 700  # deviations in a search, and about three more for each point of a rival
_SOLVING = 6  # how much longer an economy takes to solve than a payoff to compute


class Allowance(NamedTuple):
    """What one round may take.

    `work` counts payoffs, of which a core computes about five million in a second. `points` is over
    all players, whose probabilities are solved for with dense matrices.
    """

    work: float
    points: int


QUICK = Allowance(1.6e8, 700)  # beyond which the usual tolerance gives way
MOST = Allowance(6e8, 1600)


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


def fits(allowance: Allowance, economies: Economies, points: Array, played: Array) -> bool:
    """Whether a round is allowed in which each player has these `points`, and plays `played`."""
    draws = np.prod(played, dtype=float) / played
    searches = draws @ (_TRIES + 3 * (played.sum() - played))
    # A small model's size matters little beside the overhead of each evaluation.
    cost = 1 + economies.variables / 20 + economies.unknowns + _SOLVING * (economies.unknowns > 0)
    work = cost * (np.prod(points, dtype=float) + searches)
    return bool(work <= allowance.work and points.sum() <= allowance.points)


def _unknowns(model: Model) -> int:
    return sum(int(each.active.sum()) for each in model.conditions)
