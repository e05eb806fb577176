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
from tiebout.games.mixed.strategies import draws_of
from tiebout.types import Array

_APART = 1e-9  # in sizes of the rates: nearer points count as one
_BITS = 42  # of a rate, which leaves ten of a float's for sums of rates to be exact
_UNINFORMED = 0.02  # the share of a prior that is spread over all points, so any may be played


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` has a row of rates for each point. Those that `stay` are not dropped.

    A point that `is_pinned` is the edge of a band or a reply, and is not moved either.
    """

    points: Array
    stay: Array
    is_pinned: Array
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
        is_edge = np.asarray(np.isin(points, windows).any(1))
        return Mesh(points, np.ones(len(points), dtype=bool), is_edge, np.ptp(points, axis=0))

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
        """With each edge cut into `parts`, unless that is zero, and with `more` points.

        Where edges that need a fraction of parts follow each other, their points are spaced anew.
        Points that were never `played`, and are not beside one that is, are dropped.
        """
        is_played = np.zeros(len(self.points), dtype=bool)
        is_played[KDTree(self.points / self.sizes).query(played / self.sizes)[1]] = True
        stay = self.stay | is_played
        kept = stay.copy()
        kept[self.edges[is_played[self.edges].any(1)]] = True
        fractions = np.bincount(self.edges[parts % 1 > 0].ravel(), minlength=len(self.points))
        is_moved = (fractions == 2) & ~self.is_pinned
        kept &= ~is_moved
        added = np.vstack([more, self._cuts(parts, is_moved)])

        scaled = np.vstack([self.points[kept], added]) / self.sizes
        is_new = np.ones(len(scaled), dtype=bool)
        is_new[KDTree(scaled).query_pairs(_APART, output_type="ndarray")[:, 1]] = False
        new = np.flatnonzero(is_new[kept.sum() :])
        return Mesh(
            np.vstack([self.points[kept], added[new]]),
            np.append(stay[kept], np.zeros(len(new), dtype=bool)),
            np.append(self.is_pinned[kept], new < len(more)),
            self.sizes,
        )

    def _cuts(self, parts: Array, is_moved: Array) -> Array:
        """Points that share out the parts of each edge, or of each run joined by moved points."""
        found = [np.empty((0, len(self.sizes)))]
        cut = np.flatnonzero(parts)
        for run in np.split(cut, np.flatnonzero(~is_moved[self.edges[cut, 0]]))[1:]:
            along = np.append(0, np.cumsum(parts[run]))
            wanted = np.linspace(0, along[-1], int(np.ceil(along[-1])) + 1)[1:-1]
            corners = self.points[np.append(self.edges[run[0], 0], self.edges[run, 1])]
            cuts = np.column_stack([np.interp(wanted, along, each) for each in corners.T])
            # Sums of short binary fractions are exact, so a model that adds rates still sees ties.
            unit = 2.0 ** np.floor(np.log2(self.sizes) - _BITS)
            found.append(np.where(corners[0] == corners[-1], cuts, np.round(cuts / unit) * unit))
        return np.vstack(found)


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

    def beyond(self, played: Array, band: Limits) -> Array:
        """Points that double the grid, past those `played` on a side where the band goes on."""
        found, lengths = [np.empty((0, len(self.sizes)))], np.diag(np.ptp(self.points, axis=0))
        for side, edge, bound in zip((-1, 1), (np.min, np.max), band, strict=True):
            point, rate = np.nonzero((played == edge(self.points, axis=0)) & np.isinf(bound))
            found.append(played[point] + side * lengths[rate])
        return np.vstack(found)

    def prior(self, last: Grid, chances: Array) -> Array:
        """The `chances` on the `last` grid, spread over this one. They keep to one equilibrium."""
        count = len(self.points)
        if self.points.shape[1] == 1:  # each point stands for the rates that are nearest to it
            (old, before), (new, after) = last._cells(), self._cells()
            mass: Array = np.empty(count)
            mass[new] = np.diff(np.interp(after, before, np.append(0, np.cumsum(chances[old]))))
        else:
            mass = np.bincount(self.nearest(last.points), chances, count).astype(float)
        one, other = self.edges.T
        share = mass / np.bincount(self.edges.ravel(), minlength=count).clip(1)
        mass += np.bincount(one, share[other], count) + np.bincount(other, share[one], count)
        return np.asarray((1 - _UNINFORMED) * mass / mass.sum() + _UNINFORMED / count)

    def _cells(self) -> tuple[Array, Array]:
        """The order of points on a line, and the ends of the intervals around them."""
        order = np.argsort(self.points[:, 0])
        rates = self.points[order, 0]
        return order, np.concatenate([rates[:1], (rates[1:] + rates[:-1]) / 2, rates[-1:]])

    def clusters(self, played: Array) -> list[Array]:
        """The points in the mask `played`, in groups of neighbours."""
        # In the plane, the points around one atom may only have a neighbour in common.
        is_link = self.touching(played) if self.points.shape[1] > 1 else played[self.edges].all(1)
        one, other = self.edges[is_link].T
        links = sp.coo_array((np.ones(len(one)), (one, other)), shape=(len(played),) * 2)
        group = connected_components(links, directed=False)[1]
        return [np.flatnonzero(played & (group == each)) for each in np.unique(group[played])]
