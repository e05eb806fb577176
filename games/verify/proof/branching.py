"""Branch and bound: split each player's band until no piece can hold a gain that counts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiebout.games.verify.proof.bounds import Bounds
from tiebout.games.verify.proof.formulas import Formulas
from tiebout.games.verify.proof.krawczyk import contract, enclosed, tightened
from tiebout.games.verify.proof.pieces import Pieces, by_sign, closest, halved
from tiebout.progress import Pulse
from tiebout.solvers.run import Run
from tiebout.types import Array

# Why a piece was left unsettled.
NO_ECONOMY = "the economy has no equilibrium that could be enclosed"
OTHER_BRANCH = "the economy has more than one equilibrium"
UNBOUNDED = "its payoff could not be bounded closely enough"
TOO_COSTLY = "the proof ran out of its budget"

_NEAR_BEST = 1e-4  # once a player gains, pieces that could add only this share are dropped
_WORTH_A_ROUND = 3e5  # work that takes as long as a round's overhead
_MOST_HALVINGS = 4  # in one round
_MOST_FAILURES = 4
_MOST_ROUNDS = 100
# Widths of a piece, in scales of its rates or its distance from the point, if that is more.
_NARROW = 1 / 32  # from which each side of a kink or a jump is bounded alone
_NARROWEST_UNENCLOSED = 1e-6


class Branching:
    """Arrays are by player. A gain counts if it lifts `payoff` by more than `tolerance`.

    `bound` is the largest gain on any settled piece. `gain` is the largest that is sure, and
    `reply` gives it. `unsettled` holds the other pieces, by their reason.
    """

    def __init__(
        self, formulas: Formulas, payoff: Array, tolerance: Array, scales: Array, run: Run
    ) -> None:
        self._formulas, self._payoff, self._tolerance = formulas, payoff, tolerance
        self._scales, self._run, self._pulse = scales, run, Pulse()
        self.bound, self.gain = np.zeros(len(payoff)), np.zeros(len(payoff))
        self.reply = formulas.rates.copy()
        self.spent, self.evaluations = np.zeros(len(payoff)), 0
        self.unsettled: list[tuple[str, Pieces]] = []
        self._solved: list[Pieces] = []  # those with an economy at their centre
        self._first_enclosed: list[Pieces] = []

    def settle(self, pieces: Pieces, budget: float) -> None:
        """Cover these pieces, with at most `budget` evaluations for each player."""
        self.spent[:], known = 0, len(self._first_enclosed)
        with np.errstate(all="ignore"):
            pieces = self._halved(pieces)
            for _ in range(_MOST_ROUNDS):
                counts = np.bincount(pieces.player, minlength=len(self.spent))
                pieces = self._give_up(
                    pieces, (self.spent + counts > budget)[pieces.player], TOO_COSTLY
                )
                if not len(pieces):
                    break
                pieces = self._round(pieces)
            self._give_up(pieces, np.ones(len(pieces), dtype=bool), UNBOUNDED)
            if self._first_enclosed[known:]:
                self._require_one_branch(Pieces.join(self._first_enclosed[known:]))

    @property
    def _enough(self) -> Array:
        """The gain up to which a piece is dropped."""
        is_refuted = self.gain > self._tolerance
        return np.where(is_refuted, self.gain * (1 + _NEAR_BEST) + self._tolerance, self._tolerance)

    def _give_up(self, pieces: Pieces, mask: Array, reason: str) -> Pieces:
        if not mask.any():
            return pieces
        self.unsettled.append((reason, pieces[mask]))
        return pieces[~mask]

    def _round(self, pieces: Pieces) -> Pieces:
        switch, is_jump = np.full(len(pieces), -1), np.zeros(len(pieces), dtype=bool)
        if not pieces.is_enclosed.all():
            self._enclose(pieces)
        rows = np.flatnonzero(pieces.is_enclosed)
        for block in self._formulas.blocks(pieces.player[rows]):
            own = rows[block]
            pieces[own], switch[own], is_jump[own] = self._bounded(pieces[own])
        is_settled = pieces.bound <= self._enough[pieces.player]
        np.maximum.at(self.bound, pieces.player[is_settled], pieces.bound[is_settled])
        pieces, switch, is_jump = pieces[~is_settled], switch[~is_settled], is_jump[~is_settled]

        home, scales = self._formulas.rates[pieces.player], self._scales[pieces.player]
        distance = np.maximum((pieces.distances(home) / scales).max(1), 1)
        width = ((pieces.high - pieces.low) / scales).max(1) / distance
        has_room = (pieces.switch[:, -1] < 0) & (width < _NARROW)
        if len(rows := np.flatnonzero(has_room & ~pieces.is_enclosed & (pieces.failures == 0))):
            for block in self._formulas.blocks(pieces.player[rows]):
                found = contract(self._formulas, pieces[rows[block]]).evaluated
                switch[rows[block]], is_jump[rows[block]] = found.switch, found.is_jump
        has_sides = has_room & (switch >= 0)
        sides = by_sign(pieces[has_sides], switch[has_sides], is_jump[has_sides])
        pieces, width = pieces[~has_sides], width[~has_sides]

        is_lost = (pieces.failures >= _MOST_FAILURES) | (width < _NARROWEST_UNENCLOSED)
        pieces = self._give_up(
            pieces, ~pieces.is_enclosed & (is_lost | np.isinf(width)), NO_ECONOMY
        )
        ulps = (pieces.high - pieces.low) / np.spacing(np.abs([pieces.low, pieces.high]).max(0))
        is_whole = (ulps <= 8).all(1) | np.isinf([pieces.low, pieces.high]).any((0, 2))
        return Pieces.join([sides, self._halved(self._give_up(pieces, is_whole, UNBOUNDED))])

    def _halved(self, pieces: Pieces) -> Pieces:
        """More than once, while the pieces are too few to fill a round."""
        for _ in range(_MOST_HALVINGS):
            pieces = halved(pieces, self._formulas.rates, self._scales)
            if 2 * len(pieces) * self._formulas.cost > _WORTH_A_ROUND:
                break
        return pieces

    def _count(self, player: Array, evaluations: int) -> None:
        np.add.at(self.spent, player, evaluations / len(player))
        self.evaluations += evaluations
        self._run.check_time()
        self._pulse.beat(f"{self.evaluations:,} pieces of the bands bounded")

    def _enclose(self, pieces: Pieces) -> None:
        """Enclose the economy on the pieces that lack that, in place."""
        rows = np.flatnonzero(~pieces.is_enclosed & np.isfinite(pieces.high - pieces.low).all(1))
        if len(lost := rows[pieces.failures[rows] > 0]) and self._solved:
            # Newton's method starts again from the nearest economy that is known.
            solved, centre = Pieces.join(self._solved), (pieces.low + pieces.high)[lost] / 2
            solved = replace(solved, low=solved.anchor, high=solved.anchor)
            nearest, _ = closest(solved, pieces.player[lost], centre, self._scales)
            lost, near = lost[nearest >= 0], solved[nearest[nearest >= 0]]
            pieces.anchor[lost], pieces.state[lost] = near.anchor, near.state
            pieces.response[lost] = near.response
        for block in self._formulas.blocks(pieces.player[rows]):
            found, evaluations = enclosed(self._formulas, pieces[rows[block]])
            pieces[rows[block]], is_whole = found, found.switch[:, 0] < 0
            self._solved.append(found[is_whole & (found.failures == 0)])
            self._first_enclosed.append(found[is_whole & found.is_enclosed])
            self._count(found.player, evaluations)

    def _bounded(self, pieces: Pieces) -> tuple[Pieces, Array, Array]:
        """Enclosed pieces with their bound, and a switch that each leaves open."""
        step, player = contract(self._formulas, pieces), pieces.player
        self._count(player, len(pieces))
        bounds, payoff = Bounds(step, self._formulas.is_equation), self._payoff[player]
        sure, rates = bounds.sure()
        gain = sure - payoff
        if pieces.state.size:  # across a jump, the economy may have no equilibrium
            gain[step.evaluated.is_jump] = -np.inf
        np.maximum.at(self.gain, player, gain)
        is_best = gain == self.gain[player]
        self.reply[player[is_best]] = rates[is_best]
        most = bounds.most(payoff + self._enough[player]) - payoff
        found = tightened(pieces, step)
        found.bound = np.fmin(pieces.bound, np.nextafter(most, np.inf))
        return found, step.evaluated.switch, step.evaluated.is_jump

    def _require_one_branch(self, pieces: Pieces) -> None:
        """Each enclosure must meet that of its neighbour towards the point, or hold the point.

        A piece's parts inherit its enclosure, so only those that were enclosed afresh are checked.
        """
        if not len(pieces):
            return
        formulas, every = self._formulas, Pieces.join(self._first_enclosed)
        home = formulas.rates[pieces.player]
        corner = home.clip(pieces.low, pieces.high)
        beyond = np.nextafter(corner, home)
        nearest, distance = closest(every, pieces.player, beyond, self._scales)
        (ours, radius), (theirs, room) = pieces.state_at(corner), every[nearest].state_at(corner)
        is_home = (corner == home).all(1)
        theirs[is_home], room[is_home] = formulas.state[pieces.player[is_home]], 0.0
        room += radius + 1e-6 * formulas.sizes(pieces.player, ours)
        is_apart = (np.abs(ours - theirs) > room).any(1) & (distance == 0)
        self._give_up(pieces, is_apart, OTHER_BRANCH)
        self.gain[pieces.player[is_apart]] = 0.0  # it may lie on the other branch
