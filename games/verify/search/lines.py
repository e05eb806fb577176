"""Searches along many lines at once, by payoffs alone.

A line is sampled at many scales on both sides of its origin. Points are then added wherever a
piece or a constraint ends between two samples, and around every top that could be the highest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiebout.games.conduct.own_economy import KINK
from tiebout.games.verify.search.trials import CHEAP, Sampler, Trials
from tiebout.types import Array

BESIDE = 1e-12  # in sizes of a rate: how near to a jump its two sides are tried
REFINED = 12  # points on a line, below which a game is too large to refine its tops
_ROUNDS = 14  # of refinement; each gains about a digit
_TOPS = 4  # refined on one line, which bounds the work on a rugged payoff
_AMPLE = 100  # points on a line from which more in each round cost less than more rounds

# Tries rates on the given lines, starting from trials near them.
Visit = Callable[[Array, Trials, Array], Trials]


@dataclass(frozen=True, eq=False)
class Box:
    """For each player and slot: the range searched, the rate's size, and which sides are open."""

    low: Array
    high: Array
    sizes: Array
    open_low: Array
    open_high: Array

    def room(self, origin: Trials, direction: Array) -> tuple[Array, Array]:
        """How many times `direction` fits before an edge, and whether that edge is open."""
        player, rising = origin.player, direction > 0
        edge = np.where(rising, self.high[player], self.low[player])
        with np.errstate(all="ignore"):
            fits = np.where(direction != 0, (edge - origin.rates) / direction, np.inf)
        is_open = np.where(rising, self.open_high[player], self.open_low[player])
        rows, first = np.arange(len(fits)), fits.argmin(1)
        return np.nan_to_num(fits[rows, first], posinf=0).clip(0), is_open[rows, first]

    def clip(self, player: Array, rates: Array) -> Array:
        """Rates within the box. Those that miss an edge only by rounding are put on it."""
        low, high = self.low[player], self.high[player]
        near = 1e-15 * (high - low).clip(max=10 * self.sizes[player])
        return np.where(rates <= low + near, low, np.where(rates >= high - near, high, rates))


class Scan:
    """Lines from `origins` along `directions`, which are in sizes of the rates.

    The samples are kept in order: `trials[k]` lies on `line[k]`, at `step[k]` from its origin.
    `is_end` marks those at the end of a piece or of the line. Tops are refined until they could
    rise by no more than their player's `precision`.
    """

    def __init__(
        self,
        sampler: Sampler,
        box: Box,
        origins: Trials,
        directions: Array,
        points: int,
        visit: Visit | None = None,
    ) -> None:
        self._sampler, self._box, self._points, self.origins = sampler, box, points, origins
        self._visit = visit or (lambda _, near, rates: sampler.at(near, rates))
        self.line, self.step = np.arange(len(origins)), np.zeros(len(origins))
        self.is_end, self.trials = np.zeros(len(origins), dtype=bool), origins
        unit = directions / np.abs(directions).max(1, keepdims=True)
        self._survey(unit * box.sizes[origins.player])

    def _survey(self, directions: Array) -> None:
        """Sample outward in stages, so that each economy is solved from a nearby one."""
        lines = np.tile(self.line, 2)
        sides, rays = np.repeat([-1.0, 1.0], len(self.line)), np.vstack([-directions, directions])
        last = self.origins[lines]
        room, is_open = self._box.room(last, rays)
        kept = np.flatnonzero(room > 0)
        lines, sides, rays, last = lines[kept], sides[kept], rays[kept], last[kept]
        steps = _steps(room[kept], is_open[kept], max(self._points // 2, 3))
        count, start = steps.shape[1], last.rates.copy()
        waves = 4 if self._sampler.cost * len(kept) < CHEAP else count
        waves = waves if self._sampler.has_unknowns else 1
        found = []
        for wave in np.array_split(np.arange(count), min(waves, count)) if len(kept) else ():
            ray, step = np.arange(len(kept)).repeat(len(wave)), steps[:, wave].ravel()
            rates = self._box.clip(last.player[ray], start[ray] + step[:, None] * rays[ray])
            trials = self._visit(lines[ray], last[ray], rates)
            found.append((lines[ray], sides[ray] * step, step == room[kept][ray], trials))
            solved = np.flatnonzero(~np.isnan(trials.payoff))
            furthest = solved[np.diff(ray[solved], append=-1) != 0]
            last[ray[furthest]] = trials[furthest]
        self._insert(found)

    def _insert(self, found: list[tuple[Array, Array, Array, Trials]]) -> None:
        line, step, is_end, trials = zip(
            (self.line, self.step, self.is_end, self.trials), *found, strict=True
        )
        self.line, self.step, self.is_end = map(np.concatenate, (line, step, is_end))
        order = np.lexsort((self.step, self.line))
        self.line, self.step, self.is_end = self.line[order], self.step[order], self.is_end[order]
        self.trials = Trials.join(trials)[order]

    def _split(self, left: Array, share: Array) -> bool:
        """Add points `share` of the way from samples `left` to the next. False if none is new."""
        trials, inside = self.trials, (share > 0) & (share < 1)
        order = np.lexsort((share[inside], left[inside]))
        left, share = left[inside][order], share[inside][order]
        before, after = trials.rates[left], trials.rates[left + 1]
        rates = before + share[:, None] * (after - before)
        fresh = (rates != before).any(1) & (rates != after).any(1)
        fresh[1:] &= (left[1:] != left[:-1]) | (rates[1:] != rates[:-1]).any(1)
        if not fresh.any():
            return False
        left, share, rates = left[fresh], share[fresh], rates[fresh]
        solved = ~np.isnan(trials.payoff)
        near = trials[
            left + np.where(solved[left] & solved[left + 1], share > 0.5, solved[left + 1])
        ]
        step = self.step[left] + share * (self.step[left + 1] - self.step[left])
        found = self._visit(self.line[left], near, rates)
        self._insert([(self.line[left], step, np.zeros(len(left), dtype=bool), found)])
        return True

    def refine(self, precision: Array, followed: Array | None = None) -> None:
        """Locate the ends of pieces, but for the levels that a line has `followed`, then tops."""
        spare = (
            len(self.origins) * max(self._points // 4, 8) * (12 if self._points >= _AMPLE else 1)
        )
        for done in range(_ROUNDS):
            before = len(self.line)
            if not self._split(*self._ends(done, spare, followed)):
                break
            spare -= len(self.line) - before
        for _ in range(_ROUNDS if self._points >= REFINED else 0):
            if not self._split(*self._tops(precision)):
                break

    def _ends(self, done: int, spare: int, followed: Array | None) -> tuple[Array, Array]:
        """Secant roots of the levels that change sign. Jumps and constraints get both sides."""
        trials, kinds, width = self.trials, self._sampler.kinds, np.diff(self.step)
        solved, noise = ~np.isnan(trials.payoff), self._sampler.level_noise
        paired = (self.line[1:] == self.line[:-1]) & solved[1:] & solved[:-1] & (width > 0)
        above, below = trials.levels > 0, trials.levels < 0
        changed = (above[1:] != above[:-1]) | (below[1:] != below[:-1])
        watched = (
            paired[:, None] if followed is None else paired[:, None] & ~followed[self.line[1:]]
        )
        left, level = np.nonzero(changed & watched)
        a, b, width = trials.levels[left, level], trials.levels[left + 1, level], width[left]
        with np.errstate(all="ignore"):
            share = np.nan_to_num(a / (a - b), nan=0.5)
        away = np.minimum(share, 1 - share) * width
        located = 1e-10 if self._points >= _AMPLE else 1e-6
        # A level may stay at zero, as when a follower sits on its kink. Its signs are then noise.
        is_clear = np.maximum(np.abs(a), np.abs(b)) > noise[trials.player[left], level]
        self.is_end[(left + (share > 0.5))[away <= located]] = True
        is_sharp = kinds[level] != KINK
        # Kinks are located only roughly. One that is a top is refined with the other tops.
        soft = np.flatnonzero(~is_sharp & is_clear & (away > located))
        soft = soft[np.argsort(np.abs(self.step[left[soft]]))[: max(spare, 0)]]
        sharp = np.flatnonzero(is_sharp & is_clear)
        wide = sharp[width[sharp] > 3 * BESIDE]
        slow = wide[away[wide] > 3 * BESIDE] if done else wide[:0]
        parts = [(soft, share[soft]), (sharp, share[sharp])]
        parts += [(wide, share[wide] + sign * BESIDE / width[wide]) for sign in (-1, 1)]
        parts.append((slow, np.full(len(slow), 0.5)))  # the secant alone can creep
        return np.concatenate([left[k] for k, _ in parts]), np.concatenate([s for _, s in parts])

    def unbroken(self, holds: Array) -> Array:
        """The samples that are reached from their origin with `holds` true at every step."""
        nearest = np.full((2, len(self.origins)), np.inf)
        side, distance = (self.step > 0).astype(int), np.abs(self.step)
        np.minimum.at(nearest, (side[~holds], self.line[~holds]), distance[~holds])
        return np.asarray(distance < nearest[side, self.line])

    def uphill(self, noise: Array) -> Array:
        """The samples that are reached from their origin without going down."""
        worth = self.trials.worth
        inner = np.arange(len(worth)) - np.sign(self.step).astype(int)
        return self.unbroken(worth >= worth[inner] - noise[self.trials.player])

    def peaks(self) -> tuple[Array, tuple[Array, Array], tuple[Array, Array]]:
        """Samples that no neighbour beats, with the distance and the drop to each side.

        The distance is zero at the end of a line. The drop is infinite to a closed deviation.
        """
        worth, same = self.trials.worth, self.line[1:] == self.line[:-1]
        with np.errstate(all="ignore"):
            rise, width = np.where(same, np.diff(worth), np.nan), np.diff(self.step) * same
        left, right = np.append(np.nan, rise), np.append(-rise, np.nan)
        k = np.flatnonzero((worth > -np.inf) & ~(left <= 0) & ~(right < 0))
        return k, (np.append(0, width)[k], np.append(width, 0)[k]), (left[k], right[k])

    def _tops(self, precision: Array) -> tuple[Array, Array]:
        """Points around each peak that could still become its line's highest.

        If the payoff is concave there, it stays below the line from the other side's neighbour.
        """
        k, gaps, drops = self.peaks()
        worth, line, promises = self.trials.worth[k], self.line[k], []
        with np.errstate(all="ignore"):
            for side in (0, 1):
                unguided = np.where(np.isfinite(drops[side]) & (gaps[side] > 1e-7), drops[side], 0)
                bound = drops[1 - side] / gaps[1 - side] * gaps[side]
                promise = np.where(np.isfinite(bound), bound, unguided)
                promises.append(4 * np.where(gaps[side] > 10 * BESIDE, promise, 0.0))
        highest = np.full(len(self.origins), -np.inf)
        np.maximum.at(highest, line, worth)
        needed = highest[line] - worth + precision[self.trials.player[k]]
        hope = np.maximum(*promises) - needed
        chosen = (hope > 0) & (ranks(line, -hope) < _TOPS)
        shares = (0.001, 0.02, 0.1, 0.25, 0.4, 0.6, 0.8) if self._points >= _AMPLE else (0.01, 0.4)
        parts = [_vertices(k[chosen], [each[chosen] for each in (*gaps, *drops)])]
        for side in (0, 1):
            at = k[chosen & (promises[side] > needed)]
            parts += [(at - 1 + side, np.full(len(at), s if side else 1 - s)) for s in shares]
        left, share = map(np.concatenate, zip(*parts, strict=True))
        return left, share


def _steps(room: Array, is_open: Array, count: int) -> Array:
    """For each ray, increasing distances: some in geometric progression, the rest evenly spaced."""
    rungs = max(count // 3, 1)
    first = (1e-6 if rungs >= 4 else 1e-3) * room.clip(max=1)[:, None]  # few rungs start further
    ladder = first * (room[:, None] / first) ** (np.arange(rungs) / rungs)
    even = np.arange(1, count - rungs + 1) / (count - rungs)
    # An open side is searched closely for a few sizes, and then in ever longer strides.
    near = room.clip(max=1)[:, None]
    widening = near * ((1 + room[:, None] / near) ** even - 1)
    spread = np.where(is_open[:, None], widening, room[:, None] * even)
    spread[:, -1] = room
    return np.sort(np.hstack([ladder, spread]), axis=1)


def _vertices(k: Array, sides: list[Array]) -> tuple[Array, Array]:
    """The tops of parabolas through samples `k` and their neighbours, as shares of an interval.

    `sides` are the distances to the left and the right neighbour, and the drops to them.
    """
    left, right, left_drop, right_drop = sides
    with np.errstate(all="ignore"):
        rising, falling = left_drop / left, right_drop / right
        offset = (rising * (left + right) / (rising + falling) - left) / 2
        return k - (offset < 0), np.where(offset < 0, 1 + offset / left, offset / right)


def ranks(group: Array, key: Array) -> Array:
    """Each entry's place within its group, by increasing key."""
    order = np.lexsort((key, group))
    places = np.empty(len(order), dtype=int)
    places[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return places
