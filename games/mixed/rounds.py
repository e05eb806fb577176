"""One round of the double oracle: a finite game, its equilibrium, and where its mesh is coarse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from tiebout.errors import NotSolved
from tiebout.games.mixed.finite import solve_finite, solve_roughly
from tiebout.games.mixed.mesh import Grid
from tiebout.games.mixed.payoffs import Payoffs
from tiebout.games.mixed.strategies import Mixture, averaged, chances_of
from tiebout.solvers.run import Run
from tiebout.types import Array

_FEW = 16  # points for each rate, up to which a support may be eight atoms, each between two points
_BARRIER = 0.3  # of the tolerance: what a rough solution of the finite game may cost
# Into which one round cuts an edge. Near one, a poor guess at the probabilities does little harm.
_FEWEST_PARTS, _MOST_PARTS = 0.7, 4
_ATOMS = 3  # points of each player that may stay likely however fine the mesh
# Edges over a support, which place an end where the density fades. Two players can afford them.
_ACROSS = 40
# Tolerances that a payoff may fall along an edge. A top inside it adds at most a quarter.
_STEEP = 4
_MAIN = 0.25  # of all rivals' steps on an edge: the share from which a rival's point is cut for it
_PENALTY = 100  # ranges of a payoff, so that even a slight chance of no value outweighs any gain


@dataclass(frozen=True, eq=False)
class Round:
    """For each player: its grid, its payoff at all combinations, and its points' probabilities.

    If it `is_rough`, those come from `solve_roughly`.
    """

    grids: Sequence[Grid]
    tables: Sequence[Array]
    chances: Sequence[Array]
    is_rough: bool = False

    @property
    def mixtures(self) -> list[Mixture]:
        pairs = zip(self.grids, self.chances, strict=True)
        return [Mixture(grid.points[each > 0], each[each > 0]) for grid, each in pairs]

    @property
    def is_sparse(self) -> bool:
        return all(len(rates) <= _FEW * rates.shape[1] for rates, _ in self.mixtures)

    def exactly(self, run: Run) -> Round:
        """The same round with its exact equilibrium, in which an atom is one point."""
        if not self.is_rough:
            return self
        priors = [
            grid.prior(grid, each) for grid, each in zip(self.grids, self.chances, strict=True)
        ]
        return replace(self, chances=solve_finite(self.tables, priors, run), is_rough=False)

    def stakes(self) -> tuple[Array, Array]:
        """Each player's expected payoff, and the range of its payoff over the draws."""
        played, chances = np.ix_(*(each > 0 for each in self.chances)), chances_of(self.mixtures)
        drawn = np.array([each[played].ravel() for each in self.tables])
        return drawn @ chances, np.ptp(drawn, axis=1)

    def parts(self, allowed: Array) -> list[Array]:
        """For each player's edges, into how many to cut each, for gains below what is `allowed`.

        A rival gains by passing a likely point, in proportion to its probability. And a player's
        own top may lie inside an edge along which its payoff falls steeply. The number is zero for
        an edge that may stay as it is, and a fraction inside an interval that is played.
        """
        found, weights = [], self._weights(allowed)
        # The coarsest parts go first, so that the mesh is even wherever its growth has to stop.
        largest = np.sort(np.concatenate(weights))[-_ATOMS * len(weights) :][0]
        weights = [each / max(largest / _MOST_PARTS, 1.0) for each in weights]
        for k, (grid, chances) in enumerate(zip(self.grids, self.chances, strict=True)):
            beside = grid.touching(chances > 0)
            worth = averaged(self.tables[k], self.chances, [k])
            is_steep = beside & (np.ptp(worth[grid.edges], axis=1) > _STEEP * allowed[k])
            needed = weights[k][grid.edges].max(1)
            if len(self.grids) == 2:
                lengths = np.ptp(grid.points[grid.edges, 0], axis=1)
                width = np.ptp(grid.points[chances > 0, 0]) or np.inf
                needed = np.maximum(needed, beside * np.minimum(_ACROSS * lengths / width, 2))
            needed *= grid.points.shape[1] == 1  # in the plane, `bridges` do this
            parts = np.where(beside if self.is_sparse else is_steep | (needed > 1), 2.0, 0.0)
            if self.is_rough:
                is_inside = (chances[grid.edges] > 0).all(1) & ~is_steep & (needed <= _MOST_PARTS)
                parts = np.where(is_inside, needed.clip(_FEWEST_PARTS), parts)
            found.append(parts)
        return found

    def bridges(self, allowed: Array) -> list[Array]:
        """For each player with two rates, points halfway from its likely points to others it plays.

        Such a support is mostly a curve, which the shortest tree through its points follows. The
        curve is also carried on past a likely end.
        """
        found = []
        for grid, chances, weights in zip(
            self.grids, self.chances, self._weights(allowed), strict=True
        ):
            played = grid.points[chances > 0]
            is_likely = (weights[chances > 0] > 1) & (played.shape[1] > 1)
            tree = minimum_spanning_tree(squareform(pdist(played / grid.sizes)))
            here, there = (tree + tree.T).nonzero()
            steps = (played[there] - played[here]) / 2
            is_end = np.bincount(here, minlength=len(played))[here] == 1
            between = (played[here] + steps)[is_likely[here]]
            beyond = (played[here] - steps)[is_likely[here] & is_end]
            box = grid.points.min(0), grid.points.max(0)
            found.append(np.vstack([between, beyond.clip(*box)]))
        return found

    def _weights(self, allowed: Array) -> list[Array]:
        """For each point, the largest step that it makes in a rival's payoff, over the allowed."""
        weights = [np.zeros(len(each)) for each in self.chances]
        for k, grid in enumerate(self.grids):
            edges = grid.edges[grid.touching(self.chances[k] > 0)]
            steps = {j: self._steps(k, j, edges) for j in range(len(self.grids)) if j != k}
            # Several rivals may play the same rate, and their steps then add up.
            largest = {j: each.max(1, keepdims=True) for j, each in steps.items()}
            whole = sum(largest.values()) / max(allowed[k], 1e-300)
            for j, each in steps.items():
                is_main = largest[j] >= _MAIN * sum(largest.values())
                share = is_main * each / largest[j].clip(1e-300)
                weights[j] = np.maximum(weights[j], (share * whole).max(0, initial=0.0))
        return weights

    def _steps(self, k: int, rival: int, edges: Array) -> Array:
        """Along some edges of `k`, the change in its payoff that each of a rival's points makes."""
        table = averaged(self.tables[k], self.chances, [k, rival])
        table, chances = table if k < rival else table.T, self.chances[rival]
        changes = table[edges[:, 0]] - table[edges[:, 1]]
        return np.asarray(np.abs(changes - (changes @ chances)[:, None]) * chances)


def play_first(payoffs: Payoffs, grids: Sequence[Grid]) -> Round:
    pairs = zip(payoffs.places, payoffs.bands, strict=True)
    today = [Mixture(payoffs.today[None, own].clip(*band), np.ones(1)) for own, band in pairs]
    priors = [np.full(len(each.points), 1 / len(each.points)) for each in grids]
    tables = _tables(payoffs, grids, today)
    return Round(grids, tables, solve_finite(tables, priors, payoffs.game.run))


def play_next(payoffs: Payoffs, grids: Sequence[Grid], last: Round, tolerances: Array) -> Round:
    tables, run = _tables(payoffs, grids, last.mixtures), payoffs.game.run
    priors = list(map(Grid.prior, grids, last.grids, last.chances))
    # In the plane, a barrier would spread a curve of rates over an area.
    if last.is_sparse or any(each.points.shape[1] > 1 for each in grids):
        return Round(grids, tables, solve_finite(tables, priors, run))
    return Round(grids, tables, solve_roughly(tables, priors, _BARRIER * tolerances, run), True)


def _tables(payoffs: Payoffs, grids: Sequence[Grid], last: Sequence[Mixture]) -> list[Array]:
    return [_filled(each) for each in payoffs.tables([grid.points for grid in grids], last)]


def _filled(table: Array) -> Array:
    """Where a payoff has no value, it is far worse than any other. Such a draw never passes."""
    known = np.isfinite(table)
    if known.all():
        return table
    if not known.any():
        raise NotSolved("A payoff has no value at any rates that were tried. Narrow the band.")
    return np.where(known, table, table[known].min() - _PENALTY * (np.ptp(table[known]) or 1.0))
