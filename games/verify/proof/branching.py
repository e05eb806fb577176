"""Branch and bound: split each player's band until no piece can hold a gain that counts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiebout.games.verify.proof.bounds import Bounds
from tiebout.games.verify.proof.formulas import Formulas
from tiebout.games.verify.proof.krawczyk import Step, at_centres, contract, tightened, widened
from tiebout.games.verify.proof.pieces import Pieces, by_sign, closest, halved, towards_home, turns
from tiebout.games.verify.proof.sides import MEETING, Sides, strays
from tiebout.progress import Pulse
from tiebout.solvers.run import Run
from tiebout.types import Array

# Why a piece was left unsettled.
NO_ECONOMY = "the economy has no equilibrium that could be enclosed"
OTHER_BRANCH = "the economy has more than one equilibrium"
UNBOUNDED = "its payoff could not be bounded closely enough"
TOO_COSTLY = "the proof ran out of its budget"

_DIVE_ROUNDS, _DIVE_PIECES = 30, 8  # enough to narrow a piece to rounding, at little cost
_ONCE_REFUTED = 0.15  # of its budget, for the best reply of a player who is known to gain
_NEAR_BEST = 3e-3  # once a player gains, pieces that could add only this share are dropped
_WORTH_A_ROUND = 3e5  # work that takes as long as a round's overhead
_MOST_HALVINGS = 4  # in one round; finer pieces would mostly have been settled whole
# Times its radius that an enclosure would have needed: worth another try, or two splits at once.
_NEARLY_HELD, _FAR_OFF = 1.15, 2.5
_MOST_FAILURES = 4  # of Newton's method, so that rates without an economy cost little
_MOST_ROUNDS = 100  # twice the halvings that exhaust a double's digits
# Widths of a piece, in scales of its rates or its distance from the point, if that is more.
_NARROW = 1 / 32  # from which each side of a kink or a jump is bounded alone
_NARROWEST_UNENCLOSED = 1e-9  # below which the economy is taken to be singular there
_SPOT = 1e-3  # below which what is unsettled is a feature of the payoff, and not a lack of budget


class _Round:
    """The pieces of one round, with each one's `fill`, `least` payoff and an open `switch`."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self.fill = pieces, np.full(len(pieces), np.nan)
        self.least = np.full(len(pieces), -np.inf)
        self.switch, self.is_jump = np.full(len(pieces), -1), np.zeros(len(pieces), dtype=bool)
        self.is_finite = np.asarray(np.isfinite(pieces.high - pieces.low).all(1))

    def note(self, rows: Array, pieces: Pieces, step: Step) -> None:
        self.pieces[rows], self.fill[rows] = pieces, step.fill
        self.switch[rows], self.is_jump[rows] = step.evaluated.switch, step.evaluated.is_jump


class Branching:
    """Arrays are by player. A gain counts if it lifts `payoff` by more than `tolerance`.

    `bound` is the largest gain on any settled piece. `gain` is the largest that is sure, and
    `reply` gives it, or else is the best guess. `unsettled` holds the other pieces, by reason.
    """

    def __init__(
        self, formulas: Formulas, payoff: Array, tolerance: Array, scales: Array, run: Run
    ) -> None:
        self._formulas, self._payoff, self._tolerance = formulas, payoff, tolerance
        self._scales, self._run, self._pulse = scales, run, Pulse()
        self.bound, self.gain = np.zeros(len(payoff)), np.zeros(len(payoff))
        self.reply = formulas.rates.copy()
        self.spent, self.evaluations = np.zeros(len(payoff)), 0
        self._has_dived, self._is_hopeless = np.zeros((2, len(payoff)), dtype=bool)
        self.unsettled: list[tuple[str, Pieces]] = []
        self._solved: list[Pieces] = []  # those with an economy at their centre
        self._first_enclosed: list[Pieces] = []
        self._sides: list[Sides] = []  # of those

    def settle(self, pieces: Pieces, own: float, shared: float, may_stop: bool = False) -> None:
        """Cover these pieces, with about `own` evaluations for a player and `shared` for all.

        Unless the proof `may_stop` among them, a player that has one unsettled has no proof.
        """
        self.spent[:], self._has_dived[:], known = 0, False, len(self._first_enclosed)
        with np.errstate(all="ignore"):
            pieces = self._halved(pieces)
            for _ in range(_MOST_ROUNDS):
                pieces = self._affordable(pieces, own, shared)
                if not len(pieces):
                    break
                is_due = self._within_reach(pieces)
                if not is_due.any():
                    pieces = self._give_up(pieces, ~is_due, NO_ECONOMY)
                    break
                parts = self._parts(self._round(pieces if is_due.all() else pieces[is_due]))
                pieces = parts if is_due.all() else Pieces.join([parts, pieces[~is_due]])
            self._give_up(pieces, np.ones(len(pieces), dtype=bool), UNBOUNDED)
            if not self._first_enclosed[known:]:
                return
            every = Pieces.join(self._first_enclosed)
            is_new = np.arange(len(every)) >= sum(map(len, self._first_enclosed[:known]))
            # The branch matters only to a proof or to a gain.
            for _, each in [] if may_stop else self.unsettled:
                is_new &= ~np.isin(every.player, each.player) | self.is_refuted[every.player]
            self._require_sides_to_meet(every, is_new)
            is_whole = every.switch[:, 0] < 0
            self._require_one_branch(every[is_new & is_whole], every[is_whole])

    @property
    def is_refuted(self) -> Array:
        return np.asarray(self.gain > self._tolerance)

    def _within_reach(self, pieces: Pieces) -> Array:
        """A piece on which Newton's method has failed waits until it is beside a known economy."""
        is_due = (pieces.failures == 0) | (pieces.switch[:, 0] >= 0)
        if not is_due.all():
            lost, home = pieces[~is_due], self._formulas.rates[pieces.player[~is_due]]
            corner, solved = home.clip(lost.low, lost.high), Pieces.join(self._solved)
            distance = closest(solved, lost.player, corner, self._scales)[1]
            is_due[~is_due] = (distance == 0) | (corner == home).all(1)
        return np.asarray(is_due)

    def _affordable(self, pieces: Pieces, own: float, shared: float) -> Pieces:
        """Gives up the pieces of players whose budget is spent."""
        counts = np.bincount(pieces.player, minlength=len(self.spent))
        share = (shared - self.spent.sum()) / max(np.count_nonzero(counts), 1)
        # A thin ridge can be too long to be covered piece by piece, and on an equation no gain is
        # ever sure. So the best pieces are followed down when a proof drags on, and at its end.
        is_costly = counts > np.minimum(own * _ONCE_REFUTED - self.spent, share)
        if (is_due := is_costly & ~self._has_dived).any():
            self._has_dived |= is_due
            paying = self._dive(pieces[is_due[pieces.player] & np.isfinite(pieces.bound)])
            self._is_hopeless[paying.player] = True
        is_spent = counts > np.minimum(own - self.spent, share)
        if (is_last := is_spent & ~is_due).any():
            self._dive(pieces[is_last[pieces.player] & np.isfinite(pieces.bound)])
        is_spent = (is_spent | (is_costly & (self.is_refuted | self._is_hopeless)))[pieces.player]
        return self._give_up(pieces, is_spent, TOO_COSTLY)

    def prizes(self, pieces: Pieces) -> Pieces:
        """Looks into the nearest of these unsettled pieces, lest a proof stop just at a prize.

        Returns those that may be one: a lone spot, or a gain that a constraint might not exclude.
        """
        is_left = pieces.is_enclosed & np.isfinite(pieces.high - pieces.low).all(1)
        pieces = pieces[is_left & ~self.is_refuted[pieces.player]]
        home, scales = self._formulas.rates[pieces.player], self._scales[pieces.player]
        start = (pieces.distances(home) / scales).max(1)
        end = (np.maximum(pieces.high - home, home - pieces.low) / scales).max(1)
        # What stops the proof on one side of the point must not hide the other.
        side = 2 * pieces.player + (pieces.low / 2 + pieces.high / 2 > home).all(1)
        first, last = np.full(2 * len(self.gain), np.inf), np.zeros(2 * len(self.gain))
        np.minimum.at(first, side, start)
        is_near = start <= 2 * first[side]
        np.maximum.at(last, side[is_near], end[is_near])
        is_spot = is_near & (last < (1 + _SPOT) * first)[side]
        with np.errstate(all="ignore"):
            paying = [self._dive(pieces[is_near & (side % 2 == k)]) for k in (0, 1)]
        return Pieces.join([pieces[is_spot], *paying])

    def _dive(self, pieces: Pieces) -> Pieces:
        """Split only the few pieces with the highest bounds, to the end, in search of a gain.

        It settles nothing. Returns the last parts that may be open and would pay throughout.
        """
        pays = np.zeros(0, dtype=bool)
        for _ in range(_DIVE_ROUNDS):
            if not len(pieces):
                break
            pieces = pieces[np.argsort(-pieces.bound)]
            turn = turns(pieces.player)
            best = pieces[(turn == 0) & ~self.is_refuted[pieces.player]]
            self.reply[best.player] = best.low / 2 + best.high / 2
            found = self._round(self._halved(pieces[turn < _DIVE_PIECES]))
            enough = self._enough[found.pieces.player]
            is_left = found.pieces.bound > enough
            pays = (found.least - self._payoff[found.pieces.player] > enough)[is_left]
            pieces = found.pieces[is_left]
        return pieces[pays]

    @property
    def _enough(self) -> Array:
        """The gain up to which a piece is dropped."""
        return self._tolerance + np.where(self.is_refuted, self.gain * (1 + _NEAR_BEST), 0.0)

    def _give_up(self, pieces: Pieces, mask: Array, reason: str) -> Pieces:
        if not mask.any():
            return pieces
        self.unsettled.append((reason, pieces[mask]))
        return pieces[~mask]

    def _round(self, pieces: Pieces) -> _Round:
        """Bound every piece, and note the bounds of those that are settled."""
        found = _Round(pieces)
        is_loose = ~pieces.is_enclosed & found.is_finite
        self._locate(pieces, is_loose & np.isinf(pieces.radius).any(1))
        is_loose &= pieces.failures == 0
        self._predict(found, is_loose)
        self._bound(found, pieces.is_enclosed | (is_loose & np.isfinite(pieces.radius).all(1)))
        is_near = ~pieces.is_enclosed & (found.fill < _NEARLY_HELD)
        self._bound(found, is_near & np.isfinite(pieces.radius).all(1))
        is_left = pieces.bound > self._enough[pieces.player]
        np.maximum.at(self.bound, pieces.player[~is_left], pieces.bound[~is_left])
        return found

    def _parts(self, found: _Round) -> Pieces:
        """The parts of the pieces that are not settled, if there is hope for them."""
        pieces = found.pieces
        is_left = pieces.bound > self._enough[pieces.player]
        home, scales = self._formulas.rates[pieces.player], self._scales[pieces.player]
        distance = np.maximum((pieces.distances(home) / scales).max(1), 1)
        width = ((pieces.high - pieces.low) / scales).max(1) / distance
        has_sides = is_left & (found.switch >= 0) & (pieces.switch[:, -1] < 0) & (width < _NARROW)
        sides = by_sign(pieces[has_sides], found.switch[has_sides], found.is_jump[has_sides])
        is_left &= ~has_sides

        is_lost = (pieces.failures >= _MOST_FAILURES) | (width < _NARROWEST_UNENCLOSED)
        is_lost = is_left & ~pieces.is_enclosed & (is_lost | ~found.is_finite)
        ulps = (pieces.high - pieces.low) / np.spacing(np.abs([pieces.low, pieces.high]).max(0))
        is_whole = is_left & ~is_lost & ((ulps <= 8).all(1) | ~found.is_finite)
        self._give_up(pieces, is_lost, NO_ECONOMY)
        self._give_up(pieces, is_whole, UNBOUNDED)
        is_left &= ~is_lost & ~is_whole
        is_far_off = (
            is_left & ~pieces.is_enclosed & (pieces.failures == 0) & ~(found.fill < _FAR_OFF)
        )
        halves = halved(pieces[is_far_off], self._formulas.rates, self._scales)
        is_sought = is_left & ~pieces.is_enclosed & ~is_far_off
        sought = halved(
            Pieces.join([pieces[is_sought], halves]), self._formulas.rates, self._scales
        )
        is_left &= pieces.is_enclosed
        is_beside = is_left & (home.shape[1] == 1) & (pieces.distances(home) == 0).all(1)
        beside = towards_home(pieces[is_beside], self._formulas.rates)
        return Pieces.join([sides, sought, beside, self._halved(pieces[is_left & ~is_beside])])

    def _is_cheap(self, pieces: Pieces) -> bool:
        return 2 * len(pieces) * self._formulas.cost <= _WORTH_A_ROUND

    def _halved(self, pieces: Pieces) -> Pieces:
        """More than once, while the pieces are too few to fill a round."""
        for _ in range(_MOST_HALVINGS):
            pieces = halved(pieces, self._formulas.rates, self._scales)
            if not self._is_cheap(pieces):
                break
        return pieces

    def _count(self, player: Array, evaluations: int) -> None:
        np.add.at(self.spent, player, evaluations / len(player))
        self.evaluations += evaluations
        self._run.check_time()
        self._pulse.beat(f"{self.evaluations:,} pieces of the bands bounded")

    def _locate(self, pieces: Pieces, chosen: Array) -> None:
        """Solve the economy at the centres of the chosen pieces, in place."""
        rows = np.flatnonzero(chosen)
        if len(lost := rows[pieces.failures[rows] > 0]) and self._solved:
            # Newton's method starts again from the nearest economy that is known.
            solved, centre = Pieces.join(self._solved), (pieces.low + pieces.high)[lost] / 2
            solved = replace(solved, low=solved.anchor, high=solved.anchor)
            nearest, _ = closest(solved, pieces.player[lost], centre, self._scales)
            lost, near = lost[nearest >= 0], solved[nearest[nearest >= 0]]
            pieces.anchor[lost], pieces.state[lost] = near.anchor, near.state
            pieces.response[lost] = near.response
        for block in self._formulas.blocks(pieces.player[rows]):
            found, evaluations = at_centres(self._formulas, pieces[rows[block]])
            pieces[rows[block]] = found
            self._solved.append(found[(found.switch[:, 0] < 0) & (found.failures == 0)])
            self._count(found.player, evaluations)

    def _predict(self, found: _Round, chosen: Array) -> None:
        """A first step, with no radius, shows how much the conditions bend over each piece."""
        rows = np.flatnonzero(chosen)
        found.pieces.radius[rows] = 0.0
        for block in self._formulas.blocks(found.pieces.player[rows]):
            pieces = found.pieces[rows[block]]
            step = contract(self._formulas, pieces, observing=False)
            self._count(pieces.player, len(pieces))
            found.note(rows[block], self._widened(pieces, step), step)

    def _widened(self, pieces: Pieces, step: Step) -> Pieces:
        """Where a step is too wild to predict anything, the earlier prediction is kept."""
        # A copy, as the enclosed pieces of the same step share its arrays.
        wider = widened(self._formulas, step)[np.arange(len(pieces))]
        is_wild = np.asarray(np.isinf(wider.radius).any(1))
        wider[is_wild] = replace(pieces, radius=wider.radius)[is_wild]
        return wider

    def _bound(self, found: _Round, chosen: Array) -> None:
        """Enclose the economy on the chosen pieces, or more tightly, and bound their gains."""
        rows = np.flatnonzero(chosen)
        for block in self._formulas.blocks(found.pieces.player[rows]):
            own = rows[block]
            pieces = found.pieces[own]
            step = contract(self._formulas, pieces)
            self._count(pieces.player, len(pieces))
            is_fresh = ~pieces.is_enclosed & (step.fill < 1)
            is_loose = ~pieces.is_enclosed & ~is_fresh
            new = tightened(pieces, step)
            new.is_enclosed = ~is_loose
            if not is_loose.all():
                bounds = Bounds(step, self._formulas)
                new.bound = np.fmin(pieces.bound, self._gains(step, bounds, new.is_enclosed))
                found.least[own] = bounds.least
            if is_loose.any():
                new[is_loose] = self._widened(pieces, step)[is_loose]
            if is_fresh.any():
                self._first_enclosed.append(new[is_fresh])
                self._sides.append(bounds.sides(self._formulas.constraints)[is_fresh])
            found.note(own, new, step)

    def _gains(self, step: Step, bounds: Bounds, is_enclosed: Array) -> Array:
        """The bound on each piece's gain. Notes each player's best sure gain too."""
        player = step.pieces.player
        payoff = self._payoff[player]
        sure, rates = bounds.sure()
        # Across a jump, the economy may have no equilibrium.
        exists = is_enclosed & ~(step.evaluated.is_jump & (step.pieces.state.size > 0))
        gain = np.where(exists, sure - payoff, -np.inf)
        np.maximum.at(self.gain, player, gain)
        is_best = (gain == self.gain[player]) & (gain > self._tolerance[player])
        self.reply[player[is_best]] = rates[is_best]
        most = bounds.most(np.where(is_enclosed, payoff + self._enough[player], np.inf))
        return np.where(is_enclosed, np.nextafter(most - payoff, np.inf), np.inf)

    def _require_sides_to_meet(self, every: Pieces, is_new: Array) -> None:
        """For players with sides that were enclosed apart, unless they are known to gain."""
        sides, is_stray = Sides.join(self._sides), np.zeros(len(every), dtype=bool)
        players = np.unique(every.player[every.switch[:, 0] >= 0])
        players = np.intersect1d(players, every.player[is_new])
        for player in players[~self.is_refuted[players]]:
            own = np.flatnonzero(every.player == player)
            is_stray[own] = strays(self._formulas, every[own], sides[own])
        self._give_up(every, is_stray & is_new, NO_ECONOMY)

    def _require_one_branch(self, pieces: Pieces, every: Pieces) -> None:
        """Each enclosure must meet that of its neighbour towards the point, or hold the point.

        A piece's parts inherit its enclosure, so only those that were enclosed afresh are checked.
        """
        if not len(pieces):
            return
        formulas = self._formulas
        home = formulas.rates[pieces.player]
        corner = home.clip(pieces.low, pieces.high)
        beyond = np.nextafter(corner, home)
        nearest, distance = closest(every, pieces.player, beyond, self._scales)
        (ours, radius), (theirs, room) = pieces.state_at(corner), every[nearest].state_at(corner)
        is_home = (corner == home).all(1)
        theirs[is_home], room[is_home] = formulas.state[pieces.player[is_home]], 0.0
        room += radius + MEETING * formulas.sizes(pieces.player, ours)
        is_apart = (np.abs(ours - theirs) > room).any(1) & (distance == 0)
        self._give_up(pieces, is_apart, OTHER_BRANCH)
        self.gain[pieces.player[is_apart]] = 0.0  # it may lie on the other branch
