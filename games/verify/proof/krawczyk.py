"""Encloses the economy's equilibrium over a piece, by Krawczyk's (1969) operator.

On a piece the conditions are F = c + G u + A v, up to a known error, where u stands for the rates
and v for the unknowns' distance from their prediction, both from -1 to 1. With Y near the inverse
of A, every solution has v = v - Y F. If that map keeps v inside its box, a solution exists at each
rate, by Brouwer's theorem. Either way, the map's range holds every solution in the box.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.intervals.enclosure import EPS, NOWHERE, TINY, Enclosure, enclosure, middle
from tiebout.games.verify.proof.formulas import Evaluated, Formulas
from tiebout.games.verify.proof.pieces import Pieces
from tiebout.types import Array

_LEAST_RADIUS = 1e-11  # in sizes of the unknowns, so that their slopes survive rounding
_POINT = 1e-8  # the relative radius at which an enclosure serves as a value and its derivatives
_NEWTON_STEPS = 12  # beyond which a smaller piece, with a better start, is the cheaper way
_WIDENING = 2.2  # of a predicted radius, so that the next step usually keeps within it
_TAME = 0.5  # in sizes of the unknowns: over a longer step, the linear model says little
_LONGEST_STEP = 2.0  # in sizes of an unknown; Newton's method comes back from that in a few steps


@dataclass(frozen=True, eq=False)
class Step:
    """One application of the operator, with a row for each piece.

    `pieces` have the new prediction and radius, and `moved` is how far the former went. If `fill`
    is below one, the map has kept v inside its box. `observed` is `evaluated.observed` at the
    solutions, in the rates alone.
    """

    pieces: Pieces
    moved: Array
    fill: Array
    evaluated: Evaluated
    observed: Enclosure


def contract(
    formulas: Formulas, pieces: Pieces, share: float = 1.0, observing: bool = True
) -> Step:
    """With a `share` below one, only so much of each piece is covered, around its centre.

    Unless `observing`, `observed` is empty, which saves time where only a prediction is wanted.
    """
    centre, reach = middle(pieces.low, pieces.high)
    reach, (state, radius) = reach * share, pieces.state_at(centre)
    # The products of the response and the reach are rounded too.
    radius = radius + np.abs(pieces.response * reach[:, None]).sum(2) * EPS
    radius = np.maximum(radius, _LEAST_RADIUS * formulas.sizes(pieces.player, state))
    pieces = replace(pieces, anchor=centre, state=state, radius=radius)
    evaluated = formulas.evaluate(pieces, centre, reach, observing)
    conditions, rates, count = evaluated.conditions, centre.shape[1], state.shape[1]
    if not count:
        return Step(pieces, state, np.zeros(len(pieces)), evaluated, evaluated.observed)

    rows = _Rows(conditions, rates)
    inverse = _inverse(rows.slopes[:, :, rates:])
    identity = np.eye(count, rates + count, rates)[None]
    zero = np.zeros(state.shape)
    shift, tilt, error = rows.subtracted(inverse, zero, identity, zero)
    fill = (np.abs(shift) + np.abs(tilt).sum(2) + error).max(1) * (1 + (rates + 4) * EPS)
    is_continuous = ~np.broadcast_to(conditions.undefined != NOWHERE, conditions.low.shape).any(0)
    turn = np.divide(
        tilt * radius[:, :, None], reach[:, None], where=reach[:, None] > 0, out=0 * tilt
    )
    moved, response = shift * radius, pieces.response + turn
    rounded = (
        np.abs(state) + np.abs(moved) + ((np.abs(response) + np.abs(turn)) * reach[:, None]).sum(2)
    )
    radius = error * radius * (1 + 2 * EPS) + 2 * EPS * rounded
    new = replace(pieces, state=state + moved, response=response, radius=radius)

    fill, seen = np.where(is_continuous, fill, np.nan), evaluated.observed
    if not observing:
        return Step(new, moved, fill, evaluated, seen)
    slopes = seen.slopes.transpose(2, 1, 0)
    prices = slopes[:, :, rates:] @ inverse
    value, slopes, error = rows.subtracted(prices, seen.centre.T, slopes, seen.error.T)
    observed = enclosure(
        value.T, slopes.transpose(2, 1, 0), error.T, seen.low, seen.high, seen.undefined
    )
    return Step(new, moved, fill, evaluated, observed)


class _Rows:
    """The conditions, with a piece on the first axis. The first slopes are in so many `rates`."""

    def __init__(self, conditions: Enclosure, rates: int) -> None:
        self.slopes, self._rates = np.ascontiguousarray(conditions.slopes.transpose(2, 1, 0)), rates
        self._rounding = (sum(self.slopes.shape[1:]) + 4) * EPS
        self._centre = conditions.centre.T[:, :, None]
        self._error = (conditions.error + self._rounding * conditions.size).T[:, :, None]

    def subtracted(
        self, weights: Array, centre: Array, slopes: Array, error: Array
    ) -> tuple[Array, Array, Array]:
        """An affine form less weighted conditions, which leaves it the same at any solution.

        Returns its centre, its slopes in the rates, and an error that takes in the other slopes.
        """
        size = np.abs(centre) + np.abs(slopes).sum(2) + error
        error = error + (np.abs(weights) @ self._error)[:, :, 0] + self._rounding * size + TINY
        slopes = slopes - weights @ self.slopes
        rest = np.abs(slopes[:, :, self._rates :]) @ np.ones(weights.shape[2])
        centre = centre - (weights @ self._centre)[:, :, 0]
        return centre, slopes[:, :, : self._rates], (error + rest) * (1 + self._rounding)


def _inverse(matrices: Array) -> Array:
    """NaN for a singular matrix. No bound rests on the accuracy of the others."""
    scales = np.abs(matrices).max(2)
    matrices, identity = matrices / scales[:, :, None], np.eye(matrices.shape[1])
    usable = np.isfinite(matrices).all((1, 2))
    matrices[~usable] = identity
    try:
        inverse = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        usable &= np.linalg.slogdet(matrices)[0] != 0
        matrices[~usable] = identity
        inverse = np.linalg.inv(matrices)
    inverse[~usable] = np.nan
    return inverse / scales[:, None, :]


def tightened(pieces: Pieces, step: Step) -> Pieces:
    """Enclosed pieces, with the step's enclosure of each unknown for which that is narrower."""
    new = step.pieces
    state, radius = pieces.state_at(new.anchor)
    is_better = new.radius < radius
    return replace(
        new,
        state=np.where(is_better, new.state, state),
        response=np.where(is_better[:, :, None], new.response, pieces.response),
        radius=np.where(is_better, new.radius, radius),
    )


def widened(formulas: Formulas, step: Step) -> Pieces:
    """The step's prediction, with a radius that the next step should keep within.

    The radius is infinite where the step is too wild to predict anything.
    """
    new = step.pieces
    sizes = formulas.sizes(new.player, new.state)
    is_tame = (np.abs(step.moved) + new.radius < _TAME * sizes).all(1) & ~np.isnan(step.fill)
    radius = _WIDENING * new.radius + np.abs(step.moved) ** 2 / sizes
    return replace(new, radius=np.where(is_tame[:, None], radius, np.inf))


def at_centres(formulas: Formulas, pieces: Pieces) -> tuple[Pieces, int]:
    """The pieces with the economy solved at their centres, and the evaluations that this took.

    Where Newton's method fails, `failures` rises and the rest is kept. The same arithmetic on a
    very small box gives the derivatives.
    """
    centre, reach = middle(pieces.low, pieces.high)
    rows, is_solved = np.arange(len(pieces)), np.zeros(len(pieces), dtype=bool)
    found, trial, evaluations = pieces[rows], pieces[rows], 0
    moved = _shortened(formulas, trial, trial.state_at(centre)[0] - trial.state)
    trial.anchor, trial.state = centre, trial.state + moved
    for _ in range(_NEWTON_STEPS):
        sizes = formulas.sizes(trial.player, trial.state)
        trial.radius = _POINT * sizes
        step = contract(formulas, trial, _POINT, observing=False)
        evaluations += len(rows)
        has_value = np.isfinite(step.fill)
        travel = np.abs(step.pieces.response * reach[rows, None]).sum(2)
        enough = np.minimum(1e-7 * sizes + 0.1 * travel, 0.03 * sizes)
        done = has_value & (np.abs(step.moved) <= enough).all(1)
        found[rows[done]], is_solved[rows[done]] = step.pieces[done], True
        # From a point without a value, go back half of the last step.
        ahead = _shortened(formulas, trial, step.moved)
        trial.state = trial.state + np.where(has_value[:, None], ahead, -moved / 2)
        moved = np.where(has_value[:, None], ahead, moved / 2)
        going = ~done & moved.any(1)
        rows, trial, moved = rows[going], trial[going], moved[going]
        if not len(rows):
            break
    found.failures = np.where(is_solved, 0, pieces.failures + 1)
    return found, evaluations


def _shortened(formulas: Formulas, pieces: Pieces, step: Array) -> Array:
    """A full step suits a linear economy. After a failure it is limited, lest it overshoot."""
    sizes, in_logs = formulas.sizes(pieces.player, pieces.state), formulas.in_logs[pieces.player]
    has_failed = pieces.failures[:, None] > 0
    sizes = np.where(has_failed & in_logs & (step > 0), 1.0, sizes)
    longest = np.abs(step * (in_logs | has_failed) / sizes).max(1)
    return step * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))[:, None]


def payoffs_at_home(formulas: Formulas, who: Array) -> tuple[Array, Array]:
    """The least and the most that these players get at the point itself. NaN if it is unknown."""
    player, home = np.flatnonzero(who), formulas.rates[who]
    pieces = Pieces.new(player, home, home, home, formulas.state[who])
    pieces.radius[:] = 0.0
    low, high = np.full((2, len(who)), np.nan)
    with np.errstate(all="ignore"):
        for block in formulas.blocks(player):
            first = contract(formulas, pieces[block], observing=False)
            step = contract(formulas, widened(formulas, first))
            own, is_enclosed = player[block][step.fill < 1], step.fill < 1
            low[own], high[own] = (
                step.observed.low[0, is_enclosed],
                step.observed.high[0, is_enclosed],
            )
    return low, high
