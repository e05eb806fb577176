"""How large a game may be. The work grows as the product of the players' supports."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tiebout.algebra.model import Model
from tiebout.errors import InputError
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.controls import Controls, Limits

_MOST_RATES = 2  # for each player
_FIRST_COUNTS = {1: (33, 17, 9), 2: (9, 5)}  # points along each rate, by the most rates of a player
_FIRST_PROFILES = 1e5
_MOST_PROFILES = 1.2e7  # combinations of rates in a table
_MOST_UNKNOWNS = 5e7  # over all those combinations
_MOST_POINTS = 1600  # over all players, whose probabilities are solved for with dense matrices
_QUICK = 0.3  # of the limit on combinations
_QUICK_POINTS = 700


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
    limit = min(_FIRST_PROFILES, _MOST_UNKNOWNS / 100 / max(unknowns, 1))
    for count in _FIRST_COUNTS[most]:
        if count**rates <= limit:
            return count
    raise InputError(
        f"This game is too large for mixed strategies: {size}. The coarsest grid has "
        f"{count}^{rates} combinations of rates, and the limit at that size is {limit:,.0f}. "
        "Freeze all but a few players with a Band, or use a smaller economy."
    )


def first_count(game: BandedGame) -> int:
    return require_small(game.model, game.controls, game.band)


def is_affordable(game: BandedGame, counts: Sequence[int]) -> bool:
    """Whether a finite game with these numbers of strategies may be solved."""
    limit = min(_MOST_PROFILES, _MOST_UNKNOWNS / max(_unknowns(game.model), 1))
    return math.prod(counts) <= limit and sum(counts) <= _MOST_POINTS


def is_quick(game: BandedGame, counts: Sequence[int]) -> bool:
    """Whether it takes no more than seconds."""
    limit = min(_MOST_PROFILES, _MOST_UNKNOWNS / max(_unknowns(game.model), 1))
    return math.prod(counts) <= _QUICK * limit and sum(counts) <= _QUICK_POINTS


def _unknowns(model: Model) -> int:
    return sum(int(each.active.sum()) for each in model.conditions)
