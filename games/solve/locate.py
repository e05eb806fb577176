"""From a start to a point that meets the first-order conditions, in the sense that kinks allow.

A smooth game goes to the solvers' driver. Kinks are smoothed, and then finished exactly. At a jump
no condition holds, and the point is one at which no best reply moves.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.controls import Limits
from tiebout.games.kinks.smoothed import smoothed_game
from tiebout.games.solve.brackets import KinkBrackets
from tiebout.games.solve.defect_correction import through_local_conduct
from tiebout.games.solve.finish import values_of
from tiebout.games.solve.prices import with_prices
from tiebout.games.solve.replies import iterate_replies
from tiebout.games.solve.smoothing import WIDEST, KinkPath, SmoothSolver
from tiebout.games.solve.uphill_start import approach
from tiebout.solvers.driver import Found, find
from tiebout.solvers.solution import blend
from tiebout.types import Array

_MOST_REPLIED = 2000  # unknowns up to which rounds of best replies take no more than seconds
_ROUNDS, _PATIENCE = 30, 6  # of best replies at a restart, which the conditions then take over
_NEAR = 3e-3  # in sizes of the rates: from so near its replies, Newton's method keeps to the hill
_ROUNDS_ASKED, _PATIENCE_ASKED = 300, 20  # and when they are the method that the user chose


@dataclass(frozen=True, eq=False)
class Start:
    """An equilibrium of the economy. From a restart, best replies go first if they are cheap."""

    values: Values
    is_restart: bool = False
    by_proof: bool = False  # whether it is on a hill that only the proof could find


Locator = Callable[[BandedGame, Start], Found]


def can_reply(game: BandedGame) -> bool:
    """Whether rounds of best replies, and many starts, are affordable."""
    unknowns = sum(int(each.active.sum()) for each in game.model.conditions)
    size = unknowns + game.band.movable.sum()
    return bool(size <= _MOST_REPLIED and game.rules.is_searchable(size))


def has_shared_prices(game: BandedGame) -> bool:
    is_shared = any(each.players is None for each in game.rules.constraints)
    return is_shared and len(game.controls.players) > 1


def same_rates(one: Array, other: Array) -> bool:
    return np.allclose(one, other, rtol=1e-5, atol=1e-7, equal_nan=True)


def by_replies(game: BandedGame, start: Start) -> Found:
    """Best replies alone, as a method that is independent of the conditions."""
    limits = _ROUNDS_ASKED, _PATIENCE_ASKED
    if found := iterate_replies(game, start.values, *limits, by_proof=start.by_proof).settled:
        return found
    raise NotSolved("Best responses did not settle.")


def by_conditions(game: BandedGame, start: Start, climb: SmoothSolver | None = None) -> Found:
    """One decision maker gives the way to `climb` a smooth objective, in place of the driver."""
    if not (start.is_restart and can_reply(game)):
        values = with_prices(game, start.values) if start.is_restart else start.values
        return _stationary(game, values, start.is_restart, climb)
    if start.by_proof:
        return _from_exact_replies(game, start, climb)
    rough = iterate_replies(game, start.values, _ROUNDS, _PATIENCE, _NEAR)
    values = with_prices(game, rough.values)
    if rough.reach is None:  # they cycle, perhaps around a point that the conditions can find
        return _stationary(game, values, True, climb)
    if not rough.is_on_a_jump:
        with suppress(NotSolved):  # on a very sharp top, rounding keeps the conditions from holding
            found = _stationary(game, values, True, climb)
            if _has_stayed(game, found, values, rough.reach):
                return found
    return _from_exact_replies(game, Start(values, True), climb)


def _from_exact_replies(game: BandedGame, start: Start, climb: SmoothSolver | None) -> Found:
    """The point at which replies settle, which the conditions sharpen where they hold."""
    near = iterate_replies(game, start.values, _ROUNDS, _PATIENCE, by_proof=start.by_proof)
    if near.settled and near.is_on_a_jump:
        return near.settled
    try:
        found = _stationary(game, with_prices(game, near.values), True, climb)
    except NotSolved:
        if near.settled is None:
            raise
        return near.settled
    return found if near.settled is None or _has_stayed(game, found, near.values) else near.settled


def _has_stayed(game: BandedGame, found: Found, replies: Values, reach: Array | float = 0) -> bool:
    """Whether the conditions led to the replies' own hill. Smoothing may slide off a narrow one."""
    if has_shared_prices(game):
        return True  # replies ignore a constraint's common price, so they are no guide
    rates, replied = game.controls.pack(values_of(found)), game.controls.pack(replies)
    return same_rates(rates, replied) or bool((np.abs(rates - replied) <= reach).all())


def _stationary(
    game: BandedGame, values: Values, is_restart: bool, climb: SmoothSolver | None
) -> Found:
    solve_smooth = climb or _solve_smooth
    kinks = smoothed_game(game.conduct).kinks
    if not kinks:
        return solve_smooth(game, values)
    path = KinkPath(game)
    width = WIDEST / 10 if is_restart else WIDEST  # a restart must keep to its hill
    if climb or game.run.solver.name not in ("auto", "newton"):
        return path.solve(values, width, solve_smooth)
    is_small = can_reply(game)
    only_rates = isinstance(game.conduct, GeneralConduct) and not game.rules.constraints
    if only_rates and not (is_small or any(each.is_step for each in kinks)):
        found = KinkBrackets(game).solve(values)
    else:
        found = path.directly(values)
    if found:
        return found
    if not is_small:
        return path.solve(values, width, solve_smooth)
    if not is_restart:  # a root finder cannot tell which piece to be on
        values = iterate_replies(game, values, 1, 1, _NEAR).values
        found = path.directly(values)
    return found or path.solve(values, width)


def _solve_smooth(game: BandedGame, values: Values) -> Found:
    """The driver on the players' conditions, closing the band in steps if need be."""
    problem, run = game.problem(values), game.run
    if found := through_local_conduct(problem, values, run):
        return found
    problem.start = approach(problem, run)
    rates, (lower, upper) = game.controls.pack(values), game.band
    relaxed = np.minimum(lower, rates), np.maximum(upper, rates)

    def walk(share: float, last: Found | None) -> NashProblem:
        with np.errstate(invalid="ignore"):
            ends = zip(relaxed, game.band, strict=True)
            band = Limits(*(np.where(a == b, b, blend(a, b, share)) for a, b in ends))
        return replace(game, band=band).problem(values_of(last) if last else values)

    is_outside = not np.array_equal(rates, rates.clip(lower, upper))
    # Best replies are a better way on than the driver's own restarts.
    return find(problem, run, walk if is_outside else None, persistent=not can_reply(game))
