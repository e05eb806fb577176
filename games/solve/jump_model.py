"""The first-order conditions near a point: linear in the step from it, but for their jumps.

Full steps pass over small kinks, and turn back only at one that holds a rate. Halving a rate's step
at each turn brackets that kink, as in Rprop (Riedmiller and Braun, 1993). Exact solves on the kinks
so found then correct their list, as an active-set method does.
"""

from __future__ import annotations

import numpy as np

from tiebout.games.conduct.general import ReducedProblem
from tiebout.games.kinks.linearised import Jumps
from tiebout.solvers.linear.factors import factor_dense
from tiebout.types import Array

_MOST_STEPS = 300  # thirty halvings close a bracket, and steps also grow
_NARROW = 1e-10  # in sizes of the rates: a bracket that is closed
_GROWTH = 1.2  # of the longest step allowed, while a rate keeps its direction
_CORRECTIONS = 10  # of the list of kinks. The next point's model goes on from there


class JumpModel:
    """Steps are in sizes of the rates, and conditions in their scales."""

    def __init__(self, problem: ReducedProblem, x: Array, jumps: Jumps) -> None:
        self._x, self._band, self._jumps = x, (problem.lower, problem.upper), jumps
        self._sizes, scales = problem.sizes(x), problem.scales(x)
        self._low, self._high = ((side - x) / self._sizes for side in self._band)
        self._values = problem.values(x) / scales
        self._jacobian = problem.jacobian(x).scaled(1 / scales, self._sizes).dense()
        self._kinks = kinks = np.flatnonzero(~np.isnan(jumps.feedback))
        self._gaps, self._moves = jumps.gaps[kinks], jumps.moves[kinks] * self._sizes
        self._effects = jumps.effects[:, kinks] / scales[:, None]
        self._below, self._above = jumps.below[kinks], jumps.above[kinks]
        self._free = np.zeros(len(x), dtype=bool)  # the rates that no bound holds
        self._solve = factor_dense(np.empty((0, 0)))  # with their block of the Jacobian

    def solution(self) -> tuple[Array, Array]:
        """Rates, and the weight of each kink that holds one. NaN for the other kinks."""
        step, on = self._bracketed()
        change = self._pieces(step)
        for _ in range(_CORRECTIONS):
            step, mixed = self._on_kinks(step, change, on)
            held, free, pieces = on, self._free, self._pieces(step)
            crossed = ~held & (pieces != change)
            released = held & ((mixed < self._below) | (mixed > self._above))
            change = np.where(held, mixed.clip(self._below, self._above), pieces)
            on = held & ~released
            on[crossed] = self._pushes_back(crossed)
            self._newton_step(step, mixed)  # only to choose the free rates anew
            if not (crossed | released).any() and np.array_equal(free, self._free):
                break
        ends = [step <= self._low, step >= self._high]
        rates = np.select(ends, self._band, self._x + self._sizes * step)
        every = np.full(len(self._jumps.gaps), np.nan)
        every[self._kinks[held]] = change[held]
        return rates, self._jumps.weights_at(every).clip(0, 1)

    def _pieces(self, step: Array) -> Array:
        """Each kink's change, on the piece to which `step` leads."""
        return np.where(self._gaps + self._moves @ step > 0, self._above, self._below)

    def _newton_step(self, step: Array, change: Array) -> Array:
        """Where Newton's method goes from `step`. It chooses the free rates anew."""
        conditions = self._values + self._jacobian @ step + self._effects @ change
        pushed = step - conditions
        free = (self._low < pushed) & (pushed < self._high)
        if not np.array_equal(free, self._free):
            self._free, self._solve = free, factor_dense(self._jacobian[np.ix_(free, free)])
        ahead = np.where(free, step, pushed.clip(self._low, self._high))
        ahead[free] -= self._solve((conditions + self._jacobian @ (ahead - step))[free], False)
        return ahead

    def _bracketed(self) -> tuple[Array, Array]:
        """A step close to a solution, and the kinks that seem to hold it."""
        step, last = np.zeros((2, len(self._x)))
        longest = np.full(len(step), np.inf)
        for _ in range(_MOST_STEPS):
            move = self._newton_step(step, self._pieces(step)).clip(self._low, self._high) - step
            turns = (move * last < 0) & (np.abs(move) > np.abs(last) / 2)
            longest = np.where(turns, np.abs(last) / 2, _GROWTH * longest)
            last = move.clip(-longest, longest)
            step = step + last
            if (np.abs(last) <= _NARROW).all():
                break
        width = np.abs(self._moves) @ np.maximum(10 * np.abs(last), _NARROW)
        return step, np.abs(self._gaps + self._moves @ step) <= width

    def _responses(self, kinks: Array) -> tuple[Array, Array]:
        """How the free rates answer a change at each of these kinks, and how they move its gap."""
        effects = self._effects[np.ix_(self._free, kinks)]
        answers = -self._solve(effects, False) if effects.size else effects
        return answers, self._moves[np.ix_(kinks, self._free)]

    def _pushes_back(self, kinks: Array) -> Array:
        """Whether crossing each of these drives the rates back to it. Else it is a trough."""
        answers, moves = self._responses(kinks)
        return np.asarray(np.einsum("kr,rk->k", moves, answers) < 0)

    def _on_kinks(self, step: Array, change: Array, on: Array) -> tuple[Array, Array]:
        """The step that closes the gaps of the kinks `on`, and the changes that this takes."""
        step = self._newton_step(step, change)
        answers, moves = self._responses(on)
        # Tied kinks leave their changes open, and then get those nearest to the middle.
        to_middle = ((self._below + self._above) / 2 - change)[on]
        reach = np.abs(self._moves[on]).sum(1).clip(np.finfo(float).tiny)
        slopes, gaps = moves @ answers / reach[:, None], (self._gaps + self._moves @ step)[on]
        more = to_middle - np.linalg.lstsq(slopes, gaps / reach + slopes @ to_middle, 1e-9)[0]
        step[self._free] += answers @ more
        mixed = change.copy()
        mixed[on] += more
        return step, mixed
