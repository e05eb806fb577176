"""The most that a player can get on a piece, and what it is sure to get somewhere in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.intervals.enclosure import EPS, EVERYWHERE, NOWHERE, TINY, middle
from tiebout.algebra.intervals.switches import ANY_SIGN
from tiebout.games.verify.proof.formulas import Formulas
from tiebout.games.verify.proof.krawczyk import Step
from tiebout.games.verify.proof.sides import Sides
from tiebout.types import Array

_PRICED = 8  # constraints of a piece that get a multiplier; more than the rates seldom bind
_SWEEPS = 2  # over the multipliers, which least squares has nearly settled


@dataclass(frozen=True, eq=False)
class _Forms:
    """With a row for each piece: `centre + slopes @ u`, within `error`, for each quantity."""

    centre: Array
    slopes: Array
    error: Array

    def at(self, u: Array) -> Array:
        return self.centre + (self.slopes * u[:, None, :]).sum(2)


class Bounds:
    """The payoff is the first quantity. The rest are slacks, among them those of assumed signs."""

    def __init__(self, step: Step, formulas: Formulas) -> None:
        seen, self._pieces, is_equation = step.observed, step.pieces, formulas.is_equation
        shape, stated = seen.centre.T.shape, 1 + len(is_equation)
        signs, is_strict = np.ones(shape), np.zeros(shape, dtype=bool)
        self._is_equation = np.zeros(shape, dtype=bool)
        self._is_equation[:, 1:stated] = is_equation
        if shape[1] > stated:
            assumed = step.pieces.sign
            signs[:, stated:] = np.where(assumed == -1, -1, assumed != ANY_SIGN)
            self._is_equation[:, stated:] = assumed == 0
            is_strict[:, stated:] = step.evaluated.assumes_jump & (assumed != 0)
        slopes = np.zeros((*shape, step.pieces.low.shape[1]))
        slopes[:, :, : len(seen.slopes)] = seen.slopes.transpose(2, 1, 0)
        self._forms = _Forms(
            seen.centre.T * signs, slopes * signs[:, :, None], seen.error.T * np.abs(signs)
        )
        self._low = np.where(signs < 0, -seen.high.T, np.where(signs, seen.low.T, 0.0))
        self._high = np.where(signs < 0, -seen.low.T, np.where(signs, seen.high.T, 0.0))
        if is_equation.any():
            give = formulas.give[step.pieces.player] * (1 + 4 * EPS)
            self._forms.error[:, 1:stated] += give
            self._low[:, 1:stated] -= give
            self._high[:, 1:stated] += give
        undefined = np.broadcast_to(seen.undefined, seen.low.shape).T
        self._has_value = (undefined == NOWHERE).all(1)
        fails = (self._high < 0) | (is_strict & (self._high <= 0))
        fails |= self._is_equation & (self._low > 0)
        self._is_broken = np.zeros(step.pieces.switch.shape, dtype=bool)
        self._is_broken[:, : shape[1] - stated] = fails[:, stated:]
        self._assumes_jump, self._stated = step.evaluated.assumes_jump, stated
        self._is_empty = fails[:, 1:].any(1) | (undefined[:, :stated] == EVERYWHERE).any(1)
        # Those that some rate of the piece may break.
        self._may_bind = (self._low < 0) | (self._is_equation & (self._high > 0))
        self._may_bind |= is_strict & (self._low <= 0)
        self._may_bind[:, 0] = False

    def sides(self, constraints: int) -> Sides:
        """The slacks that follow so many `constraints` are those of the variables' bounds."""
        may_leave = self._may_bind[:, 1 + constraints : self._stated].any(1)
        return Sides(self._assumes_jump, self._is_broken, np.asarray(may_leave))

    @property
    def least(self) -> Array:
        """The least payoff on each piece, whether or not its rates are open to the player."""
        return self._low[:, 0]

    def most(self, enough: Array) -> Array:
        """A bound on each piece's payoff. No effort goes into those that are below `enough`."""
        found = np.where(self._is_empty, -np.inf, self._high[:, 0])
        usable = self._may_bind & np.isfinite(self._forms.error) & self._forms.slopes.any(2)
        if len(rows := np.flatnonzero((found > enough) & usable.any(1))):
            found[rows] = np.fmin(found[rows], self._priced(rows, usable[rows]))
        return found

    def sure(self) -> tuple[Array, Array]:
        """A payoff that is open to the player, or minus infinity, and the rates that give it."""
        forms, pieces = self._forms, self._pieces
        best, corner = np.full(len(pieces), -np.inf), np.sign(forms.slopes[:, 0])
        chosen = np.zeros(corner.shape)
        for u in (0 * corner, corner):
            least = np.maximum(forms.at(u) - forms.error, self._low)
            is_open = ~(self._may_bind & (self._is_equation | (least <= 0))).any(1)
            better = is_open & self._has_value & ~self._is_empty & (least[:, 0] > best)
            best[better], chosen[better] = least[better, 0], u[better]
        centre, reach = middle(pieces.low, pieces.high)
        best[~np.isfinite(reach).all(1)] = -np.inf
        return best, (centre + reach * chosen).clip(pieces.low, pieces.high)

    def _priced(self, rows: Array, usable: Array) -> Array:
        """The payoff plus priced slacks, which is no less where the constraints hold.

        Any multipliers of the right sign give a bound. Good ones cancel the payoff's slope.
        """
        forms, count = self._forms, min(usable.sum(1).max(), _PRICED)
        norms = np.where(usable, np.abs(forms.slopes[rows]).sum(2), np.inf)
        nearness = np.where(self._is_equation[rows], -np.inf, forms.centre[rows] / norms)
        order = np.argsort(np.where(usable, nearness, np.inf), axis=1)[:, :count]
        own, used = (rows[:, None], order), np.take_along_axis(usable, order, 1)
        slacks = _Forms(
            forms.centre[own],
            forms.slopes[own] * used[:, :, None],
            np.where(used, forms.error[own], 0.0),
        )
        payoff = _Forms(forms.centre[rows, 0], forms.slopes[rows, 0], forms.error[rows, 0])
        least = np.where(self._is_equation[own], -np.inf, 0.0)

        def bound(prices: Array) -> Array:
            terms, weights = prices[:, :, None] * slacks.slopes, np.abs(prices)
            spread = np.abs(payoff.slopes + terms.sum(1)).sum(1)
            error = payoff.error + (weights * slacks.error).sum(1)
            size = np.abs(payoff.centre) + np.abs(payoff.slopes).sum(1) + error
            size += (weights * np.abs(slacks.centre)).sum(1) + np.abs(terms).sum((1, 2))
            value = payoff.centre + (prices * slacks.centre).sum(1) + spread + error
            return value + size * EPS * (count + terms.shape[2] + 4) + TINY

        prices = np.zeros(used.shape)
        best = bound(prices)

        def try_out(other: Array) -> None:
            other = np.maximum(np.where(used, other, 0.0), least)
            value = bound(other)
            better = value < best
            best[better], prices[better] = value[better], other[better]

        if count > 1:
            first = _least_squares(slacks.slopes, payoff.slopes)
            try_out(first)
            try_out(_least_squares(slacks.slopes * (first > least)[:, :, None], payoff.slopes))
        # The bound is piecewise linear in one multiplier, with a corner where a slope cancels.
        for _ in range(_SWEEPS if count > 1 else 1):
            for j in range(count):
                for axis in range(payoff.slopes.shape[1]):
                    left = payoff.slopes[:, axis] + (prices * slacks.slopes[:, :, axis]).sum(1)
                    other = prices.copy()
                    other[:, j] -= left / slacks.slopes[:, j, axis]
                    try_out(other)
        return best


def _least_squares(slopes: Array, target: Array) -> Array:
    """The multipliers with which `slopes` come nearest to cancelling `target`."""
    norms = np.abs(slopes).sum(2).clip(TINY)
    unit = slopes / norms[:, :, None]
    normal = unit @ unit.transpose(0, 2, 1) + 1e-12 * np.eye(unit.shape[1])
    return -np.linalg.solve(normal, unit @ target[:, :, None])[:, :, 0] / norms
