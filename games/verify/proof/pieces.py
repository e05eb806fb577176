"""Boxes of players' rates, with what is known of the economy on each, and how they are split."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from tiebout.algebra.intervals.enclosure import EPS
from tiebout.algebra.intervals.switches import ANY_SIGN
from tiebout.algebra.linearization import chunks
from tiebout.types import Array

SIGNS = 4  # kinks and jumps of which one piece can assume a side
_CUTS_AT_ONCE = 3  # beside the point; more would overshoot, and fewer take more rounds
_EVENLY = 10  # scales of a rate within which the economy is enclosed on even pieces


@dataclass(eq=False)
class Pieces:
    """A row for each piece: the rates of one `player` from `low` to `high`.

    The economy's unknowns are near `state + response @ (rates - anchor)`. If the piece
    `is_enclosed`, it has been shown that at each of its rates they lie within `radius` of that.
    The piece holds only the rates at which each `switch` other than -1 has this `sign`. `failures`
    counts the splits since an economy was last found, and `bound` is on the player's gain.
    """

    player: Array
    low: Array
    high: Array
    anchor: Array
    state: Array
    response: Array
    radius: Array
    is_enclosed: Array
    switch: Array
    sign: Array
    failures: Array
    bound: Array

    @staticmethod
    def new(player: Array, low: Array, high: Array, anchor: Array, state: Array) -> Pieces:
        count, unknowns = state.shape
        return Pieces(
            player,
            low,
            high,
            anchor,
            state,
            response=np.zeros((count, unknowns, low.shape[1])),
            radius=np.full(state.shape, np.inf),
            is_enclosed=np.full(count, unknowns == 0),
            switch=np.full((count, SIGNS), -1),
            sign=np.full((count, SIGNS), ANY_SIGN, dtype=np.int8),
            failures=np.zeros(count, dtype=int),
            bound=np.full(count, np.inf),
        )

    def __len__(self) -> int:
        return len(self.player)

    def __getitem__(self, rows: Array) -> Pieces:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Pieces(*(getattr(self, each.name).take(rows, 0) for each in fields(self)))

    def __setitem__(self, rows: Array, other: Pieces) -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(other, each.name)

    @staticmethod
    def join(parts: Sequence[Pieces]) -> Pieces:
        names = [each.name for each in fields(Pieces)]
        return Pieces(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    def state_at(self, rates: Array) -> tuple[Array, Array]:
        """The unknowns that the pieces expect at these rates, and their radius with rounding."""
        terms = self.response * (rates - self.anchor)[:, None, :]
        size = np.abs(self.state) + np.abs(terms).sum(2) + self.radius
        return self.state + terms.sum(2), self.radius + size * EPS * (2 + rates.shape[1])

    def distances(self, point: Array) -> Array:
        """How far each rate of a `point` for each piece lies outside it."""
        return np.maximum(self.low - point, point - self.high).clip(0)


def cut(pieces: Pieces, axis: Array, at: Array) -> Pieces:
    """Each piece in two, at a value of one of its rates. Those that do not hold it stay whole."""
    every = np.arange(len(pieces))
    rows = np.flatnonzero((pieces.low[every, axis] < at) & (at < pieces.high[every, axis]))
    both = pieces[np.append(every, rows)]
    both.high[rows, axis[rows]] = at[rows]
    both.low[len(pieces) + np.arange(len(rows)), axis[rows]] = at[rows]
    return both


def halved(pieces: Pieces, home: Array, scales: Array) -> Pieces:
    """Each piece in two along its widest rate, on a logarithmic scale around `home`.

    `home` and `scales` are by player. No piece has a rate of `home` strictly inside it.
    """
    home, scales, every = home[pieces.player], scales[pieces.player], np.arange(len(pieces))
    axis, distances = ((pieces.high - pieces.low) / scales).argmax(1), pieces.distances(home)
    low, high, near, scale = (e[every, axis] for e in (pieces.low, pieces.high, distances, scales))
    start = near + (distances / scales).max(1) * scale
    start += ~pieces.is_enclosed * _EVENLY * scale
    with np.errstate(all="ignore"):
        step = (high - low) / (1 + np.sqrt(1 + (high - low) / start))
    step = np.where(start > 0, step, np.minimum((high - low) / 4, scale))
    return cut(pieces, axis, np.where(low >= home[every, axis], low + step, high - step))


def towards_home(pieces: Pieces, home: Array) -> Pieces:
    """Pieces of one rate that end at `home`, cut at a half, a quarter and so on of their width.

    Beside a top, a piece can be settled only if it is about as narrow as it is far from the top.
    """
    for _ in range(_CUTS_AT_ONCE):
        is_beside = pieces.distances(home[pieces.player])[:, 0] == 0
        at = np.where(is_beside, (pieces.low + pieces.high)[:, 0] / 2, np.nan)
        pieces = cut(pieces, np.zeros(len(pieces), dtype=int), at)
    return pieces


def by_sign(pieces: Pieces, switch: Array, is_jump: Array) -> Pieces:
    """A copy of each piece for each side of a switch. At a jump, a tie is a side too."""
    every = np.arange(len(pieces))
    rows = np.concatenate([every, every, every[is_jump]])
    found = pieces[rows]
    place = np.arange(len(rows)), (found.switch >= 0).sum(1)
    found.switch[place] = switch[rows]
    found.sign[place] = np.repeat([-1, 1, 0], [len(every), len(every), is_jump.sum()])
    return found


def turns(player: Array) -> Array:
    """For each entry, how many before it belong to the same player."""
    order, counts = np.argsort(player, kind="stable"), np.bincount(player)
    found = np.empty(len(player), dtype=int)
    found[order] = np.arange(len(player)) - np.repeat(np.cumsum(counts) - counts, counts)
    return found


def closest(pieces: Pieces, player: Array, point: Array, scales: Array) -> tuple[Array, Array]:
    """For each point, the nearest piece of its player, and its distance: infinite if none."""
    turn = turns(pieces.player)
    table = np.full((len(scales), turn.max(initial=0) + 1), -1)
    table[pieces.player, turn] = np.arange(len(pieces))
    nowhere = np.full((1, point.shape[1]), np.inf)
    low, high = (np.vstack([each, nowhere]).T[:, table] for each in (pieces.low, pieces.high))
    found, distance = np.empty(len(player), dtype=int), np.empty(len(player))
    for part in chunks(len(player), table.shape[1], 5e4):  # small enough for the processor's cache
        own, gaps = player[part], np.zeros(1)
        for lows, highs, at, scale in zip(low, high, point[part].T, scales[own].T, strict=True):
            gap = np.maximum(lows[own] - at[:, None], at[:, None] - highs[own])
            gaps = np.maximum(gaps, gap / scale[:, None])
        found[part], distance[part] = table[own, gaps.argmin(1)], gaps.min(1)
    return found, distance
