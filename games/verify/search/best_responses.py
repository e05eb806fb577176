"""Every player's best response, searched over its whole band.

Each rate's own line is searched first. A player with several rates also tries joint moves and
points spread over its band, and then climbs from where it stands and from the best other hills.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiebout.algebra.linearization import chunks
from tiebout.errors import InputError, NotSolved
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.verify.search.ascent import ascend, differences
from tiebout.games.verify.search.lines import Box, Scan, ranks
from tiebout.games.verify.search.surfaces import Climbers
from tiebout.games.verify.search.trials import CHEAP, Sampler, Trials
from tiebout.games.verify.tolerance import Moves, stakes, tolerances
from tiebout.solvers.run import Run
from tiebout.types import Array

OPEN_REACH = 1000.0  # an unbounded side is searched this many times the rate's size away
_EFFORT = 2e6  # terms that a small game may compute to be searched more finely than a large one
_MOST_POINTS = 1000  # for a player; narrower hills are left to the proof
_FEW_RATES = 4  # up to which differences cost less than derivatives, as in bench_fiscal_war.py
_ROUGH_POINTS = 300  # for each player, in replies that are only a step on the way
_ROUGHNESS = 1000  # such replies may miss a top by this many times the usual amount
_MEMORY = 1.6e7  # numbers in the first samples of one group of players
_BESIDE_A_JUMP = 1e-9  # in sizes of a rate: further than a reply lies from the jump it is at
_AROUND_A_LEAD = 0.05  # of its distance from the point, within which its top is sought
_LEAD_POINTS, _LEAD_ROUNDS = 16, 3  # few, as the proof's lead is within 0.3% of the best gain
_NEAR = (1e-4, 1e-3, 1e-2)  # in sizes: how far short of an inflection Newton's method stops


@dataclass(frozen=True)
class Replies:
    rates: Array  # for every control
    gains: Array  # for every player, in units of its payoff
    tolerances: Array  # the gain that rounding and the solvers' tolerances could explain
    window: tuple[Array, Array]
    flat: tuple[Array, Array]  # the range of each control over which its player's payoff is level
    points: int
    unsolved: int


def control_sizes(problem: NashProblem, x: Array) -> Array:
    places = problem.control_unknowns
    return np.where(places >= 0, np.append(problem.sizes(x), 1.0)[places], 1.0)


class Search:
    """Works on arrays with a row for each player and a column for each of its movable controls."""

    def __init__(
        self, problem: NashProblem, x: Array, run: Run | None = None, who: Array | None = None
    ) -> None:
        """Only the players in the mask `who` are searched, however many they are."""
        count = problem.moving_players.sum()
        if who is None and count > problem.rules.most_searched:
            raise InputError(
                f"Searching {count:,} players' bands under general conduct would solve the whole "
                f"economy about {40 * count:,} times. Use local conduct, or freeze the players "
                "that you need not check."
            )
        self._problem, self._x, self._run = problem, x, run or Run()
        controls, (lower, upper) = problem.rules.controls, problem.band
        self._rates = controls.pack(problem.all_values(x))
        movable = (lower < upper) & (True if who is None else who[controls.owner])
        self._table = table = controls.table(movable)
        self._real = table >= 0
        self._deviations = problem.deviations(x)
        self._sampler = sampler = Sampler(self._deviations.own_economy(), table, self._run)
        sizes = control_sizes(problem, x)
        self._window = (
            np.where(np.isfinite(lower), lower, self._rates - OPEN_REACH * sizes),
            np.where(np.isfinite(upper), upper, self._rates + OPEN_REACH * sizes),
        )
        self._home = home = sampler.home
        low, high = (np.where(self._real, side[table], home.rates) for side in self._window)
        self._box = Box(low, high, sizes[table], np.isinf(lower)[table], np.isinf(upper)[table])
        self._players = np.flatnonzero(self._real.any(1))
        # Private economies are all evaluated together, however few of them are searched.
        evaluated = len(table) if sampler.is_private else max(len(self._players), 1)
        affordable = _EFFORT / sampler.cost / evaluated
        self._budget = int(max(self._deviations.budget, min(affordable, _MOST_POINTS)))
        self._best, self._roughness = home[np.arange(len(home))], 1.0
        self._tolerance = tolerances(sampler, sampler.unit, sampler.noise)
        self._flat = home.rates.copy(), home.rates.copy()

    @cached_property
    def _bend(self) -> Array:
        """The Hessian in sizes of the rates. It is used only to choose directions."""
        both, sizes = self._real[:, :, None] & self._real[:, None, :], self._box.sizes
        try:
            bend = self._problem.curvature(self._x, self._table)
        except NotSolved:  # as on some kinks
            return np.zeros(both.shape)
        bend = np.where(both & np.isfinite(bend), bend, 0.0)
        return np.asarray(bend * sizes[:, :, None] * sizes[:, None, :])

    @cached_property
    def _hints(self) -> Array:
        """For each player, the direction in which its payoff is least concave."""
        padding = 2 * np.abs(self._bend).sum((1, 2))[:, None] * ~self._real
        matrices = self._bend - padding[:, :, None] * np.eye(self._real.shape[1])
        return np.asarray(np.linalg.eigh(matrices)[1][:, :, -1] * self._real)

    def best_replies(self, whole_band: bool = True, precise: bool = False) -> Replies:
        """Without `whole_band`, the nearest top. With `precise`, rates to their last digits."""
        sampler, players = self._sampler, self._players
        is_smooth = not len(sampler.kinds)
        if whole_band or not is_smooth:
            numbers = sampler.width * max(self._budget, 6 * self._real.shape[1])
            for group in chunks(len(players), numbers, _MEMORY):
                self._search(players[group], whole_band, precise)
        if precise or (is_smooth and not whole_band):
            self._polish()
        return self._replies()

    def rough_replies(self) -> Replies:
        """To about three digits, from fewer points. They guide a solve, and judge nothing."""
        self._budget = min(self._budget, max(self._deviations.budget, _ROUGH_POINTS))
        self._roughness = _ROUGHNESS
        return self.best_replies()

    def follow(self, leads: Array, precise: bool = False) -> Replies:
        """The tops that are close to `leads`, which has a rate for every control.

        A later `best_replies` keeps them where it finds nothing higher.
        """
        sampler, box, home = self._sampler, self._box, self._home.rates
        rates = np.where(self._real, leads[self._table], home)
        players = np.flatnonzero((rates != home).any(1))
        if not len(players):
            return self._replies()
        reach = (
            _AROUND_A_LEAD * (np.abs(rates - home) / box.sizes).max(1, keepdims=True) * box.sizes
        )
        low, high = np.minimum(box.low, rates), np.maximum(box.high, rates)
        closed = np.zeros(rates.shape, dtype=bool)
        low, high = np.maximum(low, rates - reach), np.minimum(high, rates + reach)
        box = Box(low, high, box.sizes, closed, closed)
        climbers = Climbers(sampler, box, self._budget, sampler.noise)
        at = sampler.at(self._home[players], rates[players])
        self._keep(at := climbers.restore(at) if sampler.constraints else at)
        at = at[~np.isnan(at.payoff)]
        row, slot = np.nonzero(self._real[at.player])
        if len(row):
            axes = Scan(sampler, box, at[row], np.eye(rates.shape[1])[slot], _LEAD_POINTS)
            axes.refine(sampler.noise)
            self._keep(axes.trials)
        if len(sampler.kinds) and len(players := players[self._real[players].sum(1) > 1]):
            self._keep(climbers.climb(self._best[players], self._hints, _LEAD_ROUNDS))
        if precise or rates.shape[1] > 1:
            self._polish()
        return self._replies()

    def _replies(self) -> Replies:
        sampler = self._sampler
        with np.errstate(invalid="ignore"):
            gains = np.where(self._real.any(1), self._best.worth - self._home.worth, 0.0)
        return Replies(
            self._by_control(self._best.rates),
            gains,
            self._tolerance,
            self._window,
            (self._by_control(self._flat[0]), self._by_control(self._flat[1])),
            sampler.points,
            sampler.unsolved,
        )

    def safe_sides(self) -> Array:
        """For each control whose best reply is at a jump, 1 if the payoff is high above, else -1.

        It is zero for the others. `best_replies` must have run.
        """
        row, slot = np.nonzero(self._real)
        best, step = self._best[row], np.eye(self._real.shape[1])[slot] * self._box.sizes[row]
        with np.errstate(invalid="ignore"):
            below, above = (
                best.worth
                - self._sampler.at(best, self._box.clip(row, best.rates + h * step)).payoff
                for h in (-_BESIDE_A_JUMP, _BESIDE_A_JUMP)
            )
        cliff = 1000 * self._tolerance[row]  # far more than a slope could lose in that step
        sides = np.zeros(len(self._rates))
        sides[self._table[row, slot]] = (below > cliff).astype(float) - (above > cliff)
        return sides

    def better_neighbours(self, heading: Array) -> Array:
        """Which players gain by a short move, either way, in their own entries of `heading`."""
        directions = heading[self._table] * self._real
        steps, moving = np.append(_NEAR, np.negative(_NEAR)), np.flatnonzero(directions.any(1))
        near = self._home[moving.repeat(len(steps))]
        moves = np.tile(steps, len(moving))[:, None] * (directions * self._box.sizes)[near.player]
        self._keep(self._sampler.at(near, self._box.clip(near.player, near.rates + moves)))
        return np.asarray(self._best.worth > self._home.worth + self._sampler.noise)

    def has_valleys(self) -> bool:
        """Whether any player's payoff has more than one top along one of its rates."""
        row, slot = np.nonzero(self._real)
        if not len(row):
            return False
        directions, points = np.eye(self._real.shape[1])[slot], min(self._budget, 100)
        axes = Scan(self._sampler, self._box, self._home[row], directions, points)
        axes.refine(np.full(len(self._home), np.inf))
        for line, player in enumerate(row):
            worth = axes.trials.worth[(axes.line == line) & ~np.isnan(axes.trials.payoff)]
            rims = np.maximum.accumulate(worth), np.maximum.accumulate(worth[::-1])[::-1]
            if (worth < np.minimum(*rims) - self._tolerance[player]).any():
                return True
        return False

    def _by_control(self, own: Array) -> Array:
        rates = self._rates.copy()
        rates[self._table[self._real]] = own[self._real]
        return rates

    def _keep(self, trials: Trials) -> None:
        """Note each player's best trial. Gains within rounding error are ignored."""
        player = trials.player
        worth = np.maximum(self._best.worth, self._home.worth + self._sampler.noise)
        better = np.flatnonzero(trials.worth > worth[player])
        better = better[ranks(player[better], -trials.worth[better]) == 0]
        self._best[player[better]] = trials[better]

    def _search(self, players: Array, whole_band: bool, precise: bool) -> None:
        sampler, slots = self._sampler, self._real.shape[1]
        row, slot = np.nonzero(self._real[players])
        points = self._budget // int(self._real[players].sum(1).max())
        axes = Scan(sampler, self._box, self._home[players[row]], np.eye(slots)[slot], points)
        self._set_tolerance(axes, slot)
        precision = sampler.noise if precise else self._roughness * self._tolerance / 10
        axes.refine(precision)
        self._keep(axes.trials if whole_band else axes.trials[axes.uphill(sampler.noise)])
        self._note_flat(axes, slot)
        if not len(players := players[self._real[players].sum(1) > 1]):
            return
        starts = [self._home[players]]
        if whole_band:
            starts += self._hills(players, axes, precision)
        if not sampler.constraints:
            self._ascend(Trials.join(starts), precision)
        if len(sampler.kinds):
            climbers = Climbers(sampler, self._box, self._budget, precision)
            at = Trials.join([*starts, self._best[players]])
            at = at[np.unique(np.column_stack([at.player, at.rates]), axis=0, return_index=True)[1]]
            rounds = int(np.clip(self._budget // 20, 3, 30))
            self._keep(climbers.climb(climbers.restore(at), self._hints, rounds))

    def _set_tolerance(self, axes: Scan, slot: Array) -> None:
        sampler, player, searched = self._sampler, axes.trials.player, axes.origins.player
        change = np.abs(axes.trials.payoff - self._home.payoff[player])
        moves = Moves(player, slot[axes.line], np.abs(axes.step), change)
        stake = stakes(sampler, moves, sampler.noise)
        self._tolerance[searched] = tolerances(sampler, stake, sampler.noise)[searched]

    def _note_flat(self, axes: Scan, slot: Array) -> None:
        """Note the ranges over which a payoff is level.

        A smooth top is level to rounding too. So a range must reach the end of a piece, and be far
        longer than the line's curvature would allow.
        """
        trials, player, step = axes.trials, axes.trials.player, np.abs(axes.step)
        change = np.abs(trials.payoff - self._home.payoff[player])
        allowed = (self._sampler.noise + self._tolerance / 10)[player]
        bend, bent = np.zeros(len(slot)), (change > allowed) & (step > 0) & (step <= 1)
        np.maximum.at(bend, axes.line[bent], change[bent] / step[bent] ** 2)
        with np.errstate(over="ignore"):
            is_long = (bend[axes.line] == 0) | (bend[axes.line] * step**2 > 1000 * allowed)
        level = axes.unbroken((change <= allowed) & (trials.worth > -np.inf))
        k = np.flatnonzero(level & axes.is_end & is_long & (step > 1e-6))
        place = player[k], slot[axes.line[k]]
        np.minimum.at(self._flat[0], place, trials.rates[k, place[1]])
        np.maximum.at(self._flat[1], place, trials.rates[k, place[1]])

    def _hills(self, players: Array, axes: Scan, precision: Array) -> list[Trials]:
        """Two starts for each player: its highest points that lie apart from each other."""
        joint = self._joint_moves(players)
        joint.refine(precision)
        found = Trials.join(
            [
                *(each.trials[each.peaks()[0]] for each in (axes, joint)),
                self._spread_points(players),
            ]
        )
        found = found[np.isin(found.player, players) & (found.worth > -np.inf)]
        self._keep(found)
        width = np.minimum(self._box.high - self._box.low, 6 * self._box.sizes) + ~self._real
        hills, taken = [], self._home.rates.copy()
        for _ in range(2):
            found = found[
                (np.abs(found.rates - taken[found.player]) > 0.15 * width[found.player]).any(1)
            ]
            hills.append(found[ranks(found.player, -found.worth) == 0])
            taken[hills[-1].player] = hills[-1].rates
        return hills

    def _joint_moves(self, players: Array) -> Scan:
        """Lines on which all rates move: alike, and where the payoff is least concave."""
        box, now, real = self._box, self._home.rates[players], self._real[players]
        inward = (now <= box.low[players]).astype(float) - (now >= box.high[players])
        headings = real * 1.0, self._hints[players]
        directions = np.vstack(
            [np.where(inward == 0, h, inward * np.abs(h)) * real for h in headings]
        )
        origins = self._home[np.tile(players, len(headings))]
        return Scan(self._sampler, box, origins, directions, max(self._budget // 16, 6))

    def _spread_points(self, players: Array) -> Trials:
        """Points at random in the band, or within three sizes of the rate on an open side."""
        box, slots = self._box, self._real.shape[1]
        count = self._budget // 2
        near = self._home[players.repeat(count)]
        player, reach = near.player, 3 * box.sizes[near.player]
        low = np.where(box.open_low[player], near.rates - reach, box.low[player])
        high = np.where(box.open_high[player], near.rates + reach, box.high[player])
        # A little more than the band is drawn from, so that some points lie on its faces.
        shares = np.random.default_rng(0).uniform(-0.1, 1.1, (count, slots)).clip(0, 1)
        shares = np.tile(shares, (len(players), 1))
        return self._sampler.at(near, box.clip(player, low + shares * (high - low)))

    def _ascend(self, starts: Trials, precision: Array) -> None:
        sampler, slots = self._sampler, self._real.shape[1]

        def slopes(at: Trials) -> Array:
            is_cheap = slots <= _FEW_RATES or sampler.cost * slots < CHEAP
            return differences(sampler, self._box, at)[0] if is_cheap else self._exact_slopes(at)

        self._keep(ascend(sampler, self._box, starts, slopes, self._bend, precision))

    def _exact_slopes(self, at: Trials) -> Array:
        """By the conduct's own derivatives, which take one deviation for each player at a time."""
        slopes, turn = np.empty(at.rates.shape), ranks(at.player, np.zeros(len(at)))
        for k in range(turn.max() + 1):
            self._run.check_time()
            trials = at[turn == k]
            found = self._deviations.at(self._sampler.inputs(trials), trials.player)[1]
            slopes[turn == k] = np.where(self._real, found[self._table] * self._box.sizes, 0)[
                trials.player
            ]
        return slopes

    def _polish(self) -> None:
        """Refine smooth tops by their slopes, as payoffs alone give only half of the digits."""
        sampler, best = self._sampler, self._best[self._players]
        if len(sampler.kinds):  # a top on a kink, a jump or a constraint is exact already
            best = best[~Climbers(sampler, self._box, self._budget, sampler.noise).on_surface(best)]
        noise = np.minimum(sampler.noise, 1e-13 * sampler.unit + 1e-300)
        top = ascend(
            sampler, self._box, best, self._exact_slopes, self._bend, self._tolerance, noise
        )
        top = top[top.worth >= best.worth - sampler.noise[best.player]]
        self._best[top.player] = top
