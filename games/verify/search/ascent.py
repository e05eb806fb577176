"""The top of the nearest smooth hill, for many deviations at once, by projected BFGS."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tiebout.games.verify.search.lines import Box
from tiebout.games.verify.search.trials import Sampler, Trials
from tiebout.types import Array

_STEPS = 60  # a smooth hill takes a few for each rate; this ends a crawl along a kink
_DIFFERENCE = 1e-5  # about the cube root of the floating-point error

# Each trial's slope in each of its rates, per size of the rate.
Slopes = Callable[[Trials], Array]


def differences(
    sampler: Sampler, box: Box, at: Trials, width: float = _DIFFERENCE
) -> tuple[Array, Array]:
    """Slopes of payoffs, and of levels, by central differences. Zero where none can be taken."""
    count, slots = at.rates.shape
    sizes, each = box.sizes[at.player], np.arange(count).repeat(slots)
    shift = (width * sizes[:, :, None] * np.eye(slots)).reshape(-1, slots)
    ends = at[np.tile(each, 2)]
    rates = box.clip(ends.player, ends.rates + np.vstack([-shift, shift]))
    moved = np.flatnonzero((rates != ends.rates).any(1))
    tried = sampler.at(ends[moved], rates[moved])
    solved = ~np.isnan(tried.payoff)
    ends[moved[solved]] = tried[solved]
    below, above = np.split(np.column_stack([ends.payoff, ends.levels]), 2)
    span = ((ends.rates[len(each) :] - ends.rates[: len(each)]) / sizes[each]).sum(1)
    with np.errstate(all="ignore"):
        slopes = (above - below) / span[:, None]
    slopes = np.where(np.isfinite(slopes), slopes, 0.0).reshape(count, slots, above.shape[1])
    return slopes[:, :, 0], slopes[:, :, 1:].transpose(0, 2, 1)


def ascend(
    sampler: Sampler,
    box: Box,
    start: Trials,
    slopes: Slopes,
    bend: Array,
    precision: Array,
    noise: Array | None = None,
) -> Trials:
    """Climb until a step promises less than the player's `precision`.

    `bend` is each player's Hessian in sizes of its rates, as a first guess. Given the payoffs'
    `noise`, the climb goes on by slopes where payoffs can no longer be told apart.
    """
    at, player = start[np.arange(len(start))], start.player
    low, high, sizes = box.low[player], box.high[player], box.sizes[player]
    spectrum, axes = np.linalg.eigh(bend[player])
    floor = 1e-8 * np.abs(spectrum).max(1) + 1e-3 * precision[player] + 1e-100
    spectrum = np.maximum(np.abs(spectrum), floor[:, None])
    model = (axes * spectrum[:, None, :]) @ axes.transpose(0, 2, 1)
    slack = np.zeros(len(at)) if noise is None else noise[player]
    going, before = at.worth > -np.inf, at.rates.copy()
    slope = np.zeros(before.shape)
    for done in range(_STEPS):
        if not going.any():
            break
        last, slope = slope, np.zeros(before.shape)
        slope[going] = slopes(at[going])
        going &= np.isfinite(slope).all(1)
        slope[~going] = 0
        if done:
            _update(model, (at.rates - before) / sizes, last - slope, going)
        step, before = _step(at.rates, slope, model, low, high, sizes), at.rates.copy()
        promise = (slope * step).sum(1) > 0.01 * precision[player]
        going &= promise if noise is None else np.abs(step).max(1) > 1e-11
        waiting = np.flatnonzero(going)
        for share in 0.3 ** np.arange(16):
            if not len(waiting):
                break
            rates = box.clip(player[waiting], (before + share * step * sizes)[waiting])
            tried = sampler.at(at[waiting], rates)
            taken = tried.worth > (at.worth - slack)[waiting]
            at[waiting[taken]], waiting = tried[taken], waiting[~taken]
        going[waiting] = False
    return at


def _step(own: Array, slope: Array, model: Array, low: Array, high: Array, sizes: Array) -> Array:
    """A Newton step in the controls that no bound stops."""
    real, at_low, at_high = low < high, own <= low, own >= high
    free = real & ~(at_low & (slope <= 0)) & ~(at_high & (slope >= 0))
    for _ in range(4):
        both = free[:, :, None] & free[:, None, :]
        # Updates across a kink can leave the model singular in floating point.
        identity = np.eye(model.shape[1])
        least = 1e-24 * np.abs(model).max((1, 2), keepdims=True) + 1e-100  # for a row of zeros
        matrix = np.where(both, model + (1e-12 * model + least) * identity, identity)
        step = np.linalg.solve(matrix, (slope * free)[:, :, None])[:, :, 0]
        if not (blocked := free & ((at_low & (step < 0)) | (at_high & (step > 0)))).any():
            break
        free &= ~blocked
    # Shortened as a whole, so that it still points uphill.
    width = np.where(real, (high - low) / sizes, 1.0)
    return np.asarray(step / np.maximum(1, (np.abs(step) / width).max(1, keepdims=True)))


def _update(model: Array, move: Array, change: Array, who: Array) -> None:
    bent = np.einsum("pab,pb->pa", model, move)
    expected, seen = (move * bent).sum(1), (move * change).sum(1)
    p = np.flatnonzero(who & (seen > 1e-6 * expected) & (expected > 0))
    model[p] += change[p, :, None] * change[p, None, :] / seen[p, None, None]
    model[p] -= bent[p, :, None] * bent[p, None, :] / expected[p, None, None]
    model[who & (seen <= 1e-6 * expected)] /= 3  # no concavity met, so go further
