"""Rows that define the players' best replies, from which the network takes its slopes.

A row is the derivative of a first-order condition in every rate. A kink or a private constraint
that holds a rate is imposed by a stiff penalty on its gap, so that the rate follows it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.games.conduct.banded import cleared
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.kinks.corners import Corners
from tiebout.games.sensitivity.active_constraints import tight_constraints
from tiebout.games.verify.search.best_responses import Search
from tiebout.solvers.run import Run
from tiebout.types import Array

_STEP = 1e-4  # of a rate's size
_STIFF = 1e8  # a penalty that holds a rate on its kink, and still leaves eight digits
_MOST_COLUMNS = 200  # rates on kinks, each of which costs a solve of its own
_MOST_REPLIES = 1e5  # rates times players times unknowns, beyond which replies take minutes


class Reactions:
    """The best replies of the controls `entries`, at the point of `corners`.

    `one_sided` marks those that answer a rise and a cut differently, once `rows` has run.
    """

    def __init__(self, corners: Corners, entries: Array) -> None:
        self._corners, self._entries = corners, entries
        self._problem, self._conduct = corners.problem, corners.conduct
        self._controls = corners.problem.rules.controls
        self._owner = self._controls.owner[entries]
        self._tight = tight_constraints(self._conduct, corners.values)
        self._unsure = np.zeros(len(entries), dtype=bool)
        self.one_sided = self._unsure.copy()

    def rows(self, watched: Sequence[Formula]) -> Array:
        """A row for each entry. Away from kinks, the derivatives of `watched` follow them."""
        corners, entries = self._corners, self._entries
        if corners.touches:
            rows = self._on_kinks()
        else:
            rows = self._constrained(self._problem, corners.x, entries, watched, _STIFF)
        self.one_sided |= self._unsure
        players = len(np.unique(self._owner[self._unsure]))
        if 0 < self._controls.size * players * max(self._problem.work, 30) <= _MOST_REPLIES:
            self._solve_again(rows, np.flatnonzero(self._unsure))
        return rows

    def off_bounds(self, bound: Array) -> tuple[Array, Array]:
        """The rates in the mask `bound` that a kink would carry inward, and their slopes.

        Where that is too costly to find out, it is all that sit on a kink, with slopes of zero.
        """
        corners, size, (lower, upper) = self._corners, self._controls.size, self._problem.band
        if not (corners.touches and (bound := bound & (lower < upper)).any()):
            return np.empty(0, int), np.empty((0, size))
        entries = np.flatnonzero(bound & corners.sides.pinned)
        if not 0 < size * len(entries) * max(self._problem.work, 30) <= _MOST_REPLIES:
            return entries, np.zeros((len(entries), size))
        owner = self._controls.owner
        own = np.flatnonzero(np.isin(owner, owner[entries]) & (lower < upper))
        rise, cut = (self._replies(own, sign)[np.isin(own, entries)] for sign in (1, -1))
        moves = [
            not self._agree(np.array([rise[[k]], cut[[k]]]), entries[[k]], 1e-3)
            for k in range(len(entries))
        ]
        return entries[moves], rise[moves]

    def _constrained(
        self,
        problem: NashProblem,
        x: Array,
        entries: Array,
        watched: Sequence[Formula],
        stiffness: float,
    ) -> Array:
        """A smooth problem's rows, with each player kept on its tight private constraints.

        One that is tight at no price holds its player on one side only, so that reply is unsure.
        """
        if not self._tight:
            return problem.reactions(x, entries, watched)
        slacks, sizes = [each._formula for each in problem.rules.constraints], self._corners.sizes
        matrix = problem.reactions(x, entries, [*watched, *slacks])
        matrix, moves = np.split(matrix, [len(matrix) - sum(each.size for each in slacks)])
        bends, owner = np.abs(matrix[: len(entries)]) @ sizes * sizes[entries], self._controls.owner
        for each in self._tight:
            own = np.flatnonzero(owner[entries] == each.holder)
            normal = each.normal[np.isin(np.flatnonzero(owner == each.holder), entries)]
            reach = np.abs(normal) @ sizes[entries[own]]
            if not reach > 1e-9 * (np.abs(moves[each.place]) @ sizes):
                continue  # its free rates cannot move this constraint
            worth = abs(each.price) * reach
            if not each.is_equation and worth <= 1e-7 * bends[own].max():
                self._unsure |= self._owner == each.holder
            penalty = stiffness * (bends[own].max() + worth) / reach**2
            matrix[own] -= penalty * np.outer(normal, moves[each.place])
        return matrix

    def _on_kinks(self) -> Array:
        """A rate that a kink pins follows it. For others, several choices of pieces are tried.

        Where the trials disagree, or the payoff jumps, the reply is unsure.
        """
        corners, entries, owner = self._corners, self._entries, self._owner
        survey, sides = corners.survey, corners.sides
        pinned = np.isin(owner, owner[sides.pinned[entries]])
        trials = np.zeros((4, len(entries), self._controls.size))
        if not pinned.all():
            for k, move in enumerate(np.hstack([survey.moves[:, :2], -survey.moves[:, :2]]).T):
                trials[k, ~pinned] = self._mixed(entries[~pinned], (1 + np.sign(move)) / 2)
        if pinned.any():
            known, random = corners.finishing_weights, np.random.default_rng(0)
            for k in (0, 2):  # two surfaces that pull a rate apart show as two different answers
                stiffness = _STIFF * random.uniform(1, 3, len(survey.gaps)) / survey.scales
                weights = np.where(np.isnan(known), 0.4 + 0.1 * k, known)
                centred = weights - stiffness * np.where(survey.touching, survey.gaps, 0)
                trials[k : k + 2, pinned] = self._mixed(entries[pinned], centred, stiffness, 1 + k)
        rows, unsure = trials[0], np.zeros(len(entries), bool)
        for player in np.unique(owner):
            own = np.flatnonzero(owner == player)
            slopes = np.linalg.pinv(trials[:, own][:, :, entries[own]], 1e-13) @ trials[:, own]
            loose = (sides.kinked & ~sides.pinned)[entries[own]].any()
            unsure[own] = loose or not self._agree(slopes, entries[own])
        # A player that moves no gap meets the pieces that the other rate's rise chooses.
        apart = unsure & ~np.isin(owner, self._controls.owner[corners.involved])
        if apart.any() and corners.involved.sum() <= _MOST_COLUMNS:
            involved, weights = np.flatnonzero(corners.involved), np.zeros(len(survey.gaps))
            for column, effect in zip(involved, corners.effects(involved).T, strict=True):
                weights[survey.touching] = (1 + np.sign(effect)) / 2
                rows[apart, column] = self._mixed(entries[apart], weights)[:, column]
        self.one_sided |= unsure
        self._unsure |= unsure & ~apart
        return rows

    def _mixed(
        self,
        entries: Array,
        weights: Array,
        stiffness: Array | float = 0.0,
        of_constraints: float = _STIFF,
    ) -> Array:
        """The rows with each touching kink a mix of its pieces."""
        problem = self._corners.mixed(weights, stiffness)
        return self._constrained(problem, problem.start, entries, [], of_constraints)

    def _agree(self, slopes: Array, entries: Array, tolerance: float = 1e-5) -> bool:
        sizes = self._corners.sizes
        elasticities = slopes * sizes / sizes[entries, None]
        spread = np.ptp(elasticities, axis=0).max()
        return bool(spread <= tolerance * max(1, np.abs(elasticities).max()))

    def _solve_again(self, rows: Array, unsure: Array) -> None:
        """Replace these rows by differences of the best replies themselves."""
        entries = self._entries[unsure]
        rise, cut = (self._replies(entries, sign) for sign in (1, -1))
        for k, row in enumerate(unsure):
            same = self._agree(np.array([rise[[k]], cut[[k]]]), entries[[k]], 1e-3)
            self.one_sided[row] = not same
        rows[unsure] = -np.where(self.one_sided[unsure, None], rise, (rise + cut) / 2)
        rows[unsure, entries] = 1

    def _replies(self, entries: Array, sign: int) -> Array:
        """The slopes of the nearest best replies, as each rate in turn moves to one side."""
        controls, band, home = self._controls, self._problem.band, self._corners.values
        rates, run = controls.pack(home), Run()
        movable = np.isin(np.arange(controls.size), entries)

        def replies(moved: Array) -> Array:
            values = {**home, **controls.unpack(moved)}
            values = cleared(self._conduct.rules.model, values, run, home)
            problem = self._conduct.problem(values, band.only(movable, moved), run)
            return Search(problem, problem.start).best_replies(False, precise=True).rates[entries]

        steps = sign * _STEP * self._corners.sizes
        slopes = np.column_stack([replies(rates + each) for each in np.diag(steps)])
        slopes = (slopes - rates[entries, None]) / steps
        return np.where(controls.owner[entries, None] == controls.owner, 0.0, slopes)
