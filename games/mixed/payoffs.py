"""A game as its mixed strategies need it: tables of payoffs, and replies to mixtures.

What a player takes as given depends on the draws. For each draw of its rivals, it expects that to
stay at its mean over the player's own draws. With a pure strategy this is the usual conduct.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from tiebout.algebra.expressions import as_expr
from tiebout.algebra.linearization import chunks
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.controls import Limits
from tiebout.games.mixed.economies import AT_ONCE, Economies
from tiebout.games.mixed.outlook import outlook_of, state_of, takes_as_given, varying_in
from tiebout.games.mixed.replies import Choice, Viewer
from tiebout.games.mixed.strategies import Mixture, chances_of, draws_of
from tiebout.types import Array

Item = TypeVar("Item")


class Payoffs:
    """Only the `movers`, who have a rate to choose, are players here. They are numbered from 0.

    `places` has each one's rates among the controls, and `bands` and `sizes` go with those.
    """

    def __init__(self, game: BandedGame, values: Values) -> None:
        rules, controls, run = game.rules, game.controls, game.run
        self.game, self.takes_as_given = game, takes_as_given(rules)
        self.movers = np.unique(controls.owner[game.band.movable])
        self.places = [
            np.flatnonzero(game.band.movable & (controls.owner == each)) for each in self.movers
        ]
        self.bands = [Limits(*(side[own] for side in game.band)) for own in self.places]
        self.varying = varying_in(rules)
        self.today = state_of(self.varying, values)
        width, level = game.band.upper - game.band.lower, np.abs(self.today[: controls.size])
        sizes = np.where(np.isfinite(width), width, np.where(level > 1e-9, level, 1.0))
        self.sizes = [sizes[own] for own in self.places]
        self.economies = Economies(rules.model.variant(values=values), self.varying, run)
        self._viewers = []
        for player, own, size in zip(self.movers, self.places, self.sizes, strict=True):
            outlook, economies = outlook_of(rules, values, player, own), self.economies
            if self.takes_as_given:
                economies = Economies(outlook.model, outlook.varying, run)
            self._viewers.append(Viewer(outlook, economies, size, run))

    def states(self, rates: Array) -> Array:
        """The true economy, cleared at each row of all movers' rates."""
        states = np.tile(self.today, (len(rates), 1))
        states[:, np.concatenate([np.empty(0, dtype=int), *self.places])] = rates
        return self.economies.cleared(states)

    def tables(self, points: Sequence[Array], mixtures: Sequence[Mixture]) -> list[Array]:
        """Each player's payoff at every combination of `points`, as it expects it to be."""
        if self.takes_as_given:
            return [self._perceived_table(k, points, mixtures[k]) for k in range(len(points))]
        rates, payoff = draws_of(points), as_expr(self.game.rules.payoff)
        found = np.empty((len(points), len(rates)))
        for part in chunks(len(rates), len(self.today), AT_ONCE):
            found[:, part] = self.economies.read(payoff, self.states(rates[part])).T[self.movers]
        return list(found.reshape(len(points), *map(len, points)))

    def choice(self, k: int, rates: Array, mixtures: Sequence[Mixture], band: Limits) -> Choice:
        """Player `k`'s problem within `band` against the others' mixtures, starting at `rates`."""
        given = self._given(k, [each.rates for each in mixtures], mixtures[k])
        return self._viewers[k].choice(given, chances_of(_without(mixtures, k)), rates, band)

    def _perceived_table(self, k: int, points: Sequence[Array], own: Mixture) -> Array:
        given, viewer = self._given(k, points, own), self._viewers[k]
        found = np.empty((len(points[k]), len(given)))
        for part in chunks(len(found), given.size, AT_ONCE):
            states = viewer.moved(given, points[k][part])
            payoffs = viewer.economies.read(viewer.outlook.payoff, states)
            found[part] = payoffs.reshape(-1, len(given))
        return np.moveaxis(found.reshape(len(found), *map(len, _without(points, k))), 0, k)

    def _given(self, k: int, points: Sequence[Array], own: Mixture) -> Array:
        """For each draw of the rivals' `points`, the state from which player `k` deviates."""
        rivals = _without(self.places, k)
        states = np.tile(self.today, (len(draws := draws_of(_without(points, k))), 1))
        states[:, np.concatenate([np.empty(0, dtype=int), *rivals])] = draws
        if self.takes_as_given:
            first, moves = self._at_own(k, states, own.rates[:1])[0], np.zeros(states.shape)
            for part in chunks(len(own.rates), states.size, AT_ONCE):
                # A mean of differences leaves the rivals' rates exact, and so their ties.
                differences = self._at_own(k, states, own.rates[part]) - first
                moves += np.tensordot(own.probability[part], differences, 1)
            states = first + moves
        return np.asarray(states[:, self._viewers[k].outlook.source])

    def _at_own(self, k: int, states: Array, rates: Array) -> Array:
        """For each row of player `k`'s `rates`, the true economy in all these states."""
        every = np.tile(states, (len(rates), 1))
        every[:, self.places[k]] = rates.repeat(len(states), axis=0)
        return self.economies.cleared(every).reshape(len(rates), *states.shape)


def _without(items: Sequence[Item], k: int) -> list[Item]:
    return [*items[:k], *items[k + 1 :]]
