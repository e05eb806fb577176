"""The rates on which the finite game is played, and which of them are neighbours.

Players with equally many rates share one mesh. Each can then match or pass any rate of a rival,
and a symmetric game stays symmetric.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from tiebout.games.controls import Limits
from tiebout.games.mixed.strategies import Mixture, draws_of
from tiebout.types import Array

_APART = 1e-9  # in sizes of the rates: nearer points count as one
_BITS = 42
_UNINFORMED = 0.02  # the share of a prior that is spread over all points


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` has a row of rates for each point. Those that `stay` are never dropped."""

    points: Array
    stay: Array
    sizes: Array

    @staticmethod
    def over(windows: Sequence[Limits], count: int) -> Mesh:
        """`count` rates along each side of the box that holds all windows, and their edges."""
        lows, highs = np.array(windows).transpose(1, 2, 0)
        axes = []
        for low, high in zip(lows, highs, strict=True):
            even, edges = np.linspace(low.min(), high.max(), count), np.append(low, high)
            is_apart = np.abs(even[:, None] - edges).min(1) > _APART * np.ptp(even)
            axes.append(np.union1d(even[is_apart], edges)[:, None])
        points = draws_of(axes)
        return Mesh(points, np.ones(len(points), dtype=bool), np.ptp(points, axis=0))

    @cached_property
    def edges(self) -> Array:
        """Pairs of neighbours: along the line, or in a triangulation of the plane."""
        if self.points.shape[1] == 1:
            order = np.argsort(self.points[:, 0])
            return np.column_stack([order[:-1], order[1:]])
        triangles = Delaunay(self.points / self.sizes).simplices
        pairs = np.vstack([triangles[:, [0, 1]], triangles[:, [1, 2]], triangles[:, [0, 2]]])
        return np.unique(np.sort(pairs, axis=1), axis=0)

    def within(self, band: Limits) -> Grid:
        inside = np.flatnonzero(((self.points >= band.lower) & (self.points <= band.upper)).all(1))
        in_mesh = np.flatnonzero(np.isin(self.edges, inside).all(1))
        edges = np.searchsorted(inside, self.edges[in_mesh])
        return Grid(self.points[inside], edges, in_mesh, self.sizes)

    def refined(self, played: Array, parts: Array, more: Array) -> Mesh:
        """With each edge cut into `parts`, and `more` points.

        Points that were never `played`, and are not beside one that is, are dropped.
        """
        added = np.vstack([more, self._cuts(parts)])
        tree = KDTree(self.points / self.sizes)
        is_played = np.zeros(len(self.points), dtype=bool)
        is_played[tree.query(played / self.sizes)[1]] = True
        stay = self.stay | is_played
        kept = stay.copy()
        kept[self.edges[is_played[self.edges].any(1)]] = True
        scaled = np.vstack([self.points[kept], added]) / self.sizes
        is_new = np.ones(len(scaled), dtype=bool)
        is_new[KDTree(scaled).query_pairs(_APART, output_type="ndarray")[:, 1]] = False
        added = added[is_new[kept.sum() :]]
        stay = np.append(stay[kept], np.zeros(len(added), dtype=bool))
        return Mesh(np.vstack([self.points[kept], added]), stay, self.sizes)

    def _cuts(self, parts: Array) -> Array:
        edge = np.repeat(np.arange(len(parts)), parts - 1)
        shares = (1 + np.arange(len(edge)) - np.searchsorted(edge, edge)) / parts[edge]
        one, other = self.points[self.edges[edge].T]
        # Sums of short binary fractions are exact, so a model that adds rates still sees ties.
        unit = 2.0 ** np.floor(np.log2(self.sizes) - _BITS)
        cuts = np.round((one + shares[:, None] * (other - one)) / unit) * unit
        return np.where(one == other, one, cuts)


@dataclass(frozen=True, eq=False)
class Grid:
    """The part of a mesh that lies in one player's band."""

    points: Array
    edges: Array
    in_mesh: Array  # each edge's place among the mesh's
    sizes: Array

    def nearest(self, rates: Array) -> Array:
        return np.asarray(KDTree(self.points / self.sizes).query(rates / self.sizes)[1])

    def touching(self, chosen: Array) -> Array:
        """Which edges have an end in the mask `chosen`."""
        return np.asarray(chosen[self.edges].any(1))

    def prior(self, last: Mixture) -> Array:
        """An earlier mixture, spread to its neighbours. It keeps to the same equilibrium."""
        count = len(self.points)
        mass = np.bincount(self.nearest(last.rates), last.probability, count)
        one, other = self.edges.T
        share = mass / np.bincount(self.edges.ravel(), minlength=count).clip(1)
        mass += np.bincount(one, share[other], count) + np.bincount(other, share[one], count)
        return np.asarray((1 - _UNINFORMED) * mass / mass.sum() + _UNINFORMED / count)

    def clusters(self, played: Array) -> list[Array]:
        """The points in the mask `played`, in groups of neighbours."""
        # In the plane, the points around one atom may only have a neighbour in common.
        is_link = self.touching(played) if self.points.shape[1] > 1 else played[self.edges].all(1)
        one, other = self.edges[is_link].T
        links = sp.coo_array((np.ones(len(one)), (one, other)), shape=(len(played),) * 2)
        group = connected_components(links, directed=False)[1]
        return [np.flatnonzero(played & (group == each)) for each in np.unique(group[played])]
