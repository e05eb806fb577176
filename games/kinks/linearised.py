"""What each kink does to a game under general conduct, to first order.

Near a point, gaps are linear in the rates, and marginal payoffs are linear but for a jump wherever
a gap changes sign. A player's jump is what the kink's value is worth to it, times the slope of the
gap in its rate. So the players' adjoints and the rates' tangents give the jumps at all kinks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.linearization import chunks
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.general import ReducedProblem
from tiebout.games.kinks.corners import Sides
from tiebout.games.kinks.smoothed import SmoothedGame, Survey
from tiebout.solvers.sensitivity.response import CLOSE, units
from tiebout.types import Array

_ENTRIES = 2e7  # kinks times rates, to bound memory where each pair of regions has a kink
_ROUNDS = 100  # in which kinks that move each other must settle
_LEAST = 1e-6  # share of its slope that a gap keeps across its kink, so that no jump is infinite


@dataclass(frozen=True)
class Jumps:
    """Conditions gain `effects @ change`, where a kink's change is `below` or `above` its gap.

    A change between the two is a mix of the pieces. `entries` are the kinks' places in a survey.
    """

    entries: Array
    gaps: Array
    moves: Array  # the slope of each gap in each rate
    effects: Array
    weights: Array  # on the positive piece, at the point itself
    feedback: Array  # the slope of each gap in its own kink's value. NaN leaves the kink out

    @property
    def below(self) -> Array:
        return _change(0 - self.weights, self.feedback)

    @property
    def above(self) -> Array:
        return _change(1 - self.weights, self.feedback)

    def distances(self, sizes: Array) -> Array:
        """How far the rates are from each kink, in shares of their `sizes`."""
        reach = np.abs(self.moves) @ sizes
        return np.asarray(np.abs(self.gaps) / np.where(reach > 0, reach, 1.0))

    def weights_at(self, change: Array) -> Array:
        return np.asarray(self.weights + change / (1 + self.feedback * change))


class Linearised:
    """At the point `x` of a game whose kinks are mixed by `weights`, or exact where those are NaN.

    Its system has the problem's inputs and outputs, and after them the kinks' shifts and gaps.
    """

    def __init__(
        self, game: SmoothedGame, problem: ReducedProblem, x: Array, weights: Array
    ) -> None:
        self._problem, self._x, self._slopes = problem, x, problem.cleared(x)
        self._first_shift, self._first_gap = problem.system.n_inputs, problem.system.n_outputs
        values: Values = problem.all_values(x)
        system = game.with_kinks(problem.system)
        point = system.bind(values).at(system.pack(values))
        self._linear, self.gaps = point.linearization, point.outputs[self._first_gap :]
        self._mixed = np.flatnonzero(~np.isnan(weights))
        self._weights = np.where(np.isnan(weights), self.gaps > 0, weights)

    def jumps(self, survey: Survey) -> Jumps:
        """Those of the nearest kinks and of all that are mixed, with no `feedback` yet."""
        problem, counted = self._problem, np.flatnonzero(survey.counts)
        nearest = counted[np.argsort(np.abs(self.gaps / survey.scales)[counted])]
        entries = np.union1d(self._mixed, nearest[: int(_ENTRIES / len(self._x))])
        actual, perceived = problem.tangents(self._x)
        moves = expected = self._pushed(actual, self._first_gap + entries)
        if problem.rules.held:
            expected = self._pushed(perceived, self._first_gap + entries)
        worth = self._pulled(self._slopes.weights, self._first_shift + entries)
        effects = -(worth[:, problem.rules.controls.owner[problem.movable]] * expected).T
        unknown = np.full(len(entries), np.nan)
        return Jumps(entries, self.gaps[entries], moves, effects, self._weights[entries], unknown)

    def feedback(self, entries: Array) -> Array:
        """The slope of each of these kinks' gaps in its own value. Each takes a linear solve."""
        slopes = self._transfer(self._first_gap + entries, self._first_shift + entries)
        return np.nan_to_num(slopes.diagonal())

    def sides(self, touching: Array) -> Sides | None:
        """Each control's one-sided slopes, as the `touching` kinks take the pieces it leads to."""
        problem, owner = self._problem, self._problem.rules.controls.owner
        entries, count = np.flatnonzero(touching), len(owner)
        payoffs = problem.system.rows_of(problem.rules.lagrangian)
        rows = np.append(payoffs, self._first_gap + entries)
        columns = np.append(self._slopes.columns, self._first_shift + entries)
        slopes = self._transfer(rows, columns)
        worth, moves = slopes[owner, count:], slopes[len(payoffs) :]
        marginals = problem.marginals(self._x)
        below, above = marginals.copy(), marginals.copy()
        for side, sign in ((below, -1), (above, 1)):
            shifts = _shifts(sign * moves[:, :count], moves[:, count:], self._weights[entries])
            if shifts is None:
                return None
            side += sign * np.einsum("ck,kc->c", worth, shifts)
        sizes = self._slopes.tracker.problem.input_sizes(self._slopes.point)[self._slopes.columns]
        bend = np.zeros(count)
        bend[problem.movable] = np.abs(problem.jacobian(self._x).dense().diagonal())
        level = self._slopes.point.outputs[payoffs[owner]]
        return Sides.of(below, above, np.zeros((2, count)), bend * sizes, level / sizes)

    def _transfer(self, rows: Array, columns: Array) -> Array:
        """The slopes of outputs `rows` in inputs `columns`, as the players expect them."""
        linear, response = self._linear, self._slopes.perceived
        slopes = np.empty((len(rows), len(columns)))
        for part in chunks(len(columns), linear.lifted, 2e7):
            moves = units(linear.inputs, columns[part])
            moves[response.columns] += response.offsets(linear.push(moves)[response.rows], CLOSE)
            slopes[:, part] = linear.push(moves)[rows]
        return slopes

    def _pushed(self, tangents: Array, rows: Array) -> Array:
        more = (0, self._linear.inputs - len(tangents)), (0, 0)
        parts = chunks(tangents.shape[1], self._linear.lifted)
        return np.hstack([self._linear.push(np.pad(tangents[:, p], more))[rows] for p in parts])

    def _pulled(self, weights: Array, columns: Array) -> Array:
        more = (0, self._linear.n_outputs - len(weights)), (0, 0)
        parts = chunks(weights.shape[1], self._linear.lifted)
        return np.hstack([self._linear.pull(np.pad(weights[:, p], more))[columns] for p in parts])


def _change(step: Array, feedback: Array) -> Array:
    """A `step` in a kink's weight also changes its gap's slope, by the Sherman-Morrison formula."""
    return np.asarray(step / np.maximum(1 - feedback * step, _LEAST))


def _shifts(moves: Array, feedback: Array, weights: Array) -> Array | None:
    """For each column of the gaps' `moves`, how far the true pieces lie from the mixed ones.

    Pieces follow the gaps, which answer the other pieces. None if that does not settle.
    """
    own = feedback.diagonal()
    below, above = (_change(end - weights, own)[:, None] for end in (0, 1))
    others, shifts = feedback - np.diag(own), np.zeros(moves.shape)
    for _ in range(_ROUNDS):
        gaps = moves + others @ shifts
        last, shifts = shifts, np.where(gaps > 0, above, below) * gaps
        if (np.abs(shifts - last) <= CLOSE * np.abs(shifts).max(0)).all():
            return shifts
    return None
