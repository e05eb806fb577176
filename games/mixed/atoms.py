"""A support of a few points, made exact.

Each atom must be at the top that the verifier finds near it, and a player's atoms must pay alike.
That holds on a kink, at a jump and at the edge of a band as it does on a smooth hill.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiebout.errors import NotSolved
from tiebout.games.controls import Limits
from tiebout.games.mixed.mesh import Grid
from tiebout.games.mixed.payoffs import Payoffs
from tiebout.games.mixed.replies import Reply
from tiebout.games.mixed.strategies import Mixture
from tiebout.types import Array

_MOST_ATOMS = 8  # for each player
_NARROW = 1e-3  # in sizes of the rates: points within this of each other may be one atom
_REACH = 4  # how many times the mesh's spacing an atom may move
_STEPS = 15  # beyond those that the first Jacobian takes


@dataclass(frozen=True)
class Atoms:
    """Where one player's atoms seem to be, and for each the box in which to look."""

    mixture: Mixture
    boxes: list[Limits]


def atoms_on(grid: Grid, probability: Array, band: Limits) -> Atoms | None:
    """An atom between points of a grid is played as its neighbours. None if there are many."""
    clusters = grid.clusters(probability > 0)
    widths = [np.ptp(grid.points[each] / grid.sizes, axis=0).max() for each in clusters]
    pairs = zip(clusters, widths, strict=True)
    is_spread = any(len(each) > 3 ** len(band.lower) and width > _NARROW for each, width in pairs)
    if len(clusters) > _MOST_ATOMS or is_spread:
        return None
    rates, boxes = [], []
    for each in clusters:
        rates.append(np.average(grid.points[each], 0, probability[each]).clip(*band))
        around = grid.points[grid.edges[np.isin(grid.edges, each).any(1)].ravel()]
        spacing = (np.abs(around - rates[-1]) / grid.sizes).max()
        reach = _REACH * max(spacing, _NARROW) * grid.sizes
        boxes.append(Limits(*(np.clip(rates[-1] + side * reach, *band) for side in (-1, 1))))
    chances = np.array([probability[each].sum() for each in clusters])
    return Atoms(Mixture(np.array(rates), chances), boxes)


def polish(payoffs: Payoffs, guesses: Sequence[Atoms], spreads: Array) -> list[Mixture] | None:
    """None if the conditions are not met. `spreads` are the sizes of the players' payoffs."""
    conditions = _Conditions(payoffs, guesses, spreads)
    from scipy.optimize import root  # slow to import

    start = np.ones(len(conditions.origin))
    options = {"xtol": 1e-13, "eps": 1e-13, "factor": 0.1, "maxfev": len(start) + _STEPS}
    try:
        root(conditions, start, options=options)
    except NotSolved:
        return None
    except _Met:
        pass
    found = conditions.best
    is_met = conditions.least <= payoffs.game.run.solver.tolerance
    return found if is_met and all((each.probability > 0).all() for each in found) else None


class _Met(Exception):
    """The conditions hold to rounding, so further steps would only cost searches."""


class _Conditions:
    """The unknowns are each player's rates, and all but the last of its probabilities.

    They are one plus a move from the guess, since SciPy takes differences in proportion to them.
    """

    def __init__(self, payoffs: Payoffs, guesses: Sequence[Atoms], spreads: Array) -> None:
        self._payoffs, self._guesses, self._spreads = payoffs, guesses, spreads
        self.best, self.least = [each.mixture for each in guesses], np.inf
        parts = [np.append(each.rates, each.probability[:-1]) for each in self.best]
        units = [
            np.append(np.tile(size, len(each.rates)), np.ones(len(each.rates) - 1))
            for size, each in zip(payoffs.sizes, self.best, strict=True)
        ]
        self.origin, self._units = np.concatenate(parts), np.concatenate(units)
        self._ends = np.cumsum([len(each) for each in parts])[:-1]
        self._known: dict[tuple[int, bytes], list[Reply]] = {}

    def __call__(self, x: Array) -> Array:
        parts = np.split(self.origin + (x - 1) * self._units, self._ends)
        wanted = [self._mixture(*pair) for pair in zip(parts, self._guesses, strict=True)]
        mixtures = [
            each._replace(rates=each.rates.clip(*band))
            for each, band in zip(wanted, self._payoffs.bands, strict=True)
        ]
        gaps, exact = [], []
        for k, mixture in enumerate(wanted):
            tops = self._tops(k, mixtures)
            rates, worth = np.array([t.rates for t in tops]), np.array([t.payoff for t in tops])
            gaps += [((mixture.rates - rates) / self._payoffs.sizes[k]).ravel()]
            gaps += [(worth[:-1] - worth[-1]) / self._spreads[k]]
            exact.append(mixture._replace(rates=rates))  # so an atom at an edge is exactly on it
        residual = np.concatenate(gaps)
        if not np.isfinite(residual).all():
            raise NotSolved("A payoff has no value at an atom.")
        if (worst := np.abs(residual).max()) < self.least:
            self.best, self.least = exact, worst
        if worst <= self._payoffs.game.run.target:
            raise _Met
        return residual

    @staticmethod
    def _mixture(part: Array, guess: Atoms) -> Mixture:
        rates, chances = np.split(part, [guess.mixture.rates.size])
        shape = guess.mixture.rates.shape
        return Mixture(rates.reshape(shape), np.append(chances, 1 - chances.sum()))

    def _tops(self, k: int, mixtures: Sequence[Mixture]) -> list[Reply]:
        payoffs, guess = self._payoffs, self._guesses[k]
        seen = [each for j, each in enumerate(mixtures) if j != k or payoffs.takes_as_given]
        key = k, b"".join(array.tobytes() for each in seen for array in each)
        if key not in self._known:
            starts = zip(guess.mixture.rates, guess.boxes, strict=True)
            choices = (payoffs.choice(k, rates, mixtures, box) for rates, box in starts)
            self._known[key] = [each.nearest() for each in choices]
        return self._known[key]
