"""Where tied players who keep undercutting each other end up, as in Bertrand's game.

Each reply passes the rival by next to nothing, so rounds of replies would take for ever. Instead
the tied rates move together, and bisection finds where nobody wants to go further.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tiebout.games.verify.search.best_responses import Replies
from tiebout.types import Array

_TIED = 1e-6  # of a rate's size
_LOCATED = 1e-11  # of a rate's size, which is well inside the solver's tolerance


def end_of_race(
    rates: Array, sizes: Array, owner: Array, replies: Replies, reply: Callable[[Array], Replies]
) -> Array | None:
    """None unless a player gains by passing another's rate. `reply` answers any other rates."""
    low, high = replies.window

    def pulls(at: Array, found: Replies) -> Array:
        return np.asarray((found.rates - at) * (found.gains > found.tolerances / 10)[owner])

    pull = pulls(rates, replies)
    first = int(np.argmax(np.where(pull != 0, replies.gains[owner], -np.inf)))
    tied = (np.abs(rates - rates[first]) <= _TIED * sizes[first]) & (low < high)
    if not pull[first] or len(np.unique(owner[tied])) < 2:
        return None
    heading = np.sign(pull[first])

    def together(rate: float) -> Array:
        return np.where(tied, np.clip(rate, low, high), rates)

    going, stopped = rates[first], high[tied].max() if heading > 0 else low[tied].min()
    while abs(going - stopped) > _LOCATED * max(sizes[first], abs(stopped)):
        at = together(middle := (going + stopped) / 2)
        if (heading * pulls(at, reply(at))[tied] > 0).any():
            going = middle
        else:
            stopped = middle
    return together(stopped)
