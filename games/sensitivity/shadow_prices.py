"""Prices of the bounds and constraints of a player that also sits on a kink.

A kink and a constraint can both hold a rate, and then a range of prices makes it stationary. The
gain from relaxing the constraint is the least of them, which is a small linear programme over the
payoff's slopes at the kink.
"""

from __future__ import annotations

import numpy as np

from tiebout.games.kinks.corners import Corners
from tiebout.games.sensitivity.active_constraints import Tight, tight_constraints
from tiebout.types import Array

_MOST_PRICES = 50  # for one player


def least_prices(corners: Corners, pressed: Array) -> tuple[Array, Array]:
    """The price of each entry of each constraint, and of each control's bound.

    `pressed` is 1 for a rate at its maximum and -1 for one at its minimum. A price is NaN where no
    kink bears on it, or where a one-sided slope already gives it.
    """
    rules, (lower, upper) = corners.conduct.rules, corners.problem.band
    owner, movable = rules.controls.owner, lower < upper
    of_constraints = np.full(sum(each.size for each in rules.prices), np.nan)
    of_bounds = np.full(len(owner), np.nan)
    if not corners.touches:
        return of_constraints, of_bounds
    tight = tight_constraints(corners.conduct, corners.values)
    for player in np.unique(owner[corners.sides.kinked & movable]):
        own = [each for each in tight if each.holder == player]
        entries = np.flatnonzero(movable & (owner == player))
        bound = entries[pressed[entries] != 0]
        if (own or len(entries) > 1) and 0 < len(own) + len(bound) <= _MOST_PRICES:
            prices = _of_player(corners, entries, own, pressed[entries])
            of_constraints[[each.place for each in own]] = prices[: len(own)]
            of_bounds[bound] = prices[len(own) :]
    return of_constraints, of_bounds


def _of_player(corners: Corners, entries: Array, tight: list[Tight], pressed: Array) -> Array:
    """The least price of each of one player's constraints, and then of each of its bounds."""
    from scipy.optimize import linprog

    owner, sizes = corners.conduct.rules.controls.owner, corners.sizes[entries]
    movable = np.isin(np.flatnonzero(owner == owner[entries[0]]), entries)
    normals = [each.normal[movable] * sizes for each in tight]
    centre, ridges, reach = _slopes(corners, entries)
    unpriced = centre - sum(each.price * n for each, n in zip(tight, normals, strict=True))
    normals += list(np.diag(-pressed * sizes)[pressed != 0])
    prices = np.full(len(normals), np.nan)
    if not np.isfinite(unpriced).all():
        return prices
    # The unknowns are the prices, and then how far along each ridge's normal the slope lies.
    matrix = np.column_stack([*normals, ridges])
    least, most = np.append(np.zeros(len(prices)), -reach), np.append(prices, reach)
    least[: len(tight)] = [-np.inf if each.is_equation else 0 for each in tight]
    most[: len(prices)] = np.inf
    scale = max(np.abs(unpriced).max(), reach[np.isfinite(reach)].max(initial=0), 1e-300)
    lengths = np.abs(matrix).max(0)
    units = scale / np.where(lengths > 0, lengths, 1)
    ranges = np.column_stack([least, most]) / units[:, None]
    for k, aim in enumerate(np.eye(len(prices), len(units))):
        solved = linprog(aim, A_eq=matrix * units / scale, b_eq=-unpriced / scale, bounds=ranges)
        prices[k] = solved.x[k] * units[k] if solved.success else np.nan
    return prices


def _slopes(corners: Corners, entries: Array) -> tuple[Array, Array, Array]:
    """The payoff's slopes at its kinks: a centre, plus or minus `reach` times each ridge's normal.

    They are per size of a rate. A cliff, unlike a ridge, can bear any slope.
    """
    from scipy.optimize import nnls

    sides, sizes, effects = corners.sides, corners.sizes[entries], corners.effects(entries)
    lengths = np.linalg.norm(effects, axis=1)
    normals = effects[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    normals = normals[~np.tril(np.abs(normals @ normals.T) > 1 - 1e-9, -1).any(1)].T
    if sides.jumps[entries].any():
        centre = corners.problem.marginals(corners.x)[entries] * sizes
        return centre, normals, np.full(normals.shape[1], np.inf if len(entries) > 1 else 0.0)
    below, above = sides.below[entries] * sizes, sides.above[entries] * sizes
    if not normals.size or not np.isfinite(below + above).all():
        return np.full(len(entries), np.nan), normals, np.zeros(normals.shape[1])
    reach, misfit = nnls(np.abs(normals), (below - above) / 2)
    fits = misfit <= 1e-6 * np.abs(below - above).max()
    return np.where(fits, (below + above) / 2, np.nan), normals, reach
