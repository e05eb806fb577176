"""Inverts a game: the parameter values at which observed rates are stationary."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tiebout.algebra.derived import sources
from tiebout.algebra.expressions import Expr, Ref, Symbol, as_expr
from tiebout.algebra.labelled import to_array
from tiebout.algebra.model import entries_of
from tiebout.errors import ModelError, NotSolved, listing
from tiebout.games.conduct.banded import cleared
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.kinks.corners import marginal_payoffs
from tiebout.games.kinks.smoothed import rounded_game
from tiebout.games.statement import StatedGame
from tiebout.games.verify.curvature import largest_curvatures
from tiebout.solvers.run import Run
from tiebout.types import Array

_TOLERANCE = 1e-10
_JOINT_LIMIT = 300


def rationalize(
    game: StatedGame, parameter: Symbol | str, control: Expr | str | None, where: Any
) -> pd.Series:
    model, controls, players = game.model, game.control_vector, game.players
    symbol = model.symbol_of(parameter)
    if [each.base for each in symbol.sets] != [players.base]:
        raise ModelError(f"'{symbol.name}' must have one entry for each {players.name}.")
    entry = as_expr(game.controls[0] if control is None else model.expression_of(control))
    entries = np.empty(0, dtype=int)
    if isinstance(entry, Ref) and entry.symbol in controls.places:
        entries = controls.places[entry.symbol].start + entries_of(entry)
    if (control is None and len(game.controls) > 1) or list(controls.owner[entries]) != list(
        range(len(players))
    ):
        raise ModelError("Name one control with one entry for each player, whose slope to zero.")
    chosen = to_array("where", [players], where) != 0
    run, start = Run(), model.values[symbol]
    base = cleared(model, model.values, run)
    moves_economy = symbol in sources(each.formula for each in model.conditions)

    def slopes(own: Array) -> Array:
        values = {**base, symbol: start.copy()}
        values[symbol][chosen] = own
        try:
            values = cleared(model, values, run, base) if moves_economy else values
            return np.asarray(marginal_payoffs(game._conduct(()), values, run)[entries][chosen])
        except NotSolved:
            return np.full(len(own), np.nan)

    found, error = _separately(slopes, start[chosen])
    if not (error <= _TOLERANCE).all() and chosen.sum() <= _JOINT_LIMIT:
        found, error = _jointly(slopes, start[chosen])
    if not (error <= _TOLERANCE).all():
        stuck = players.labels[chosen][~(error <= _TOLERANCE)]
        raise NotSolved(
            f"No value of '{symbol.name}' makes the rate of {listing(stuck)} stationary. "
            "Start from other values, or leave these players out with `where`."
        )
    result = start.copy()
    result[chosen] = found
    return pd.Series(result, index=players.base.labels, name=symbol.name)


def own_slopes(game: StatedGame, quantities: Sequence[Expr]) -> list[Array]:
    """The marginal payoffs that the game would have with each of `quantities` as its payoff."""
    model, holders, run = game.model, game.control_vector.holders, Run()
    games = [
        StatedGame(model, game.players, holders, q, game.conduct, game.held) for q in quantities
    ]
    values = cleared(game.model, game.model.values, run)
    conducts = [each._conduct(()) for each in games]
    if isinstance(conducts[0], GeneralConduct) and not any(rounded_game(c).kinks for c in conducts):
        # The economy's response is the costly part, and is the same for all.
        return list(conducts[0].own_slopes(values, [c.rules.payoff for c in conducts], run))
    return [marginal_payoffs(each, values, run) for each in conducts]


def not_at_a_top(game: StatedGame) -> pd.Index:
    """The players whose payoffs, at the model's own rates, fail the second-order condition."""
    problem = game._at_rates((), None, (), Run())
    return game.players.labels[largest_curvatures(problem, problem.start)[1]]


def _sizes(x: Array) -> Array:
    return np.maximum(np.abs(x), 1e-2 * np.abs(x).mean() or 1.0)


def _separately(slopes: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Secant steps for all players at once, which serve if each depends mostly on its own value."""
    f, nudge = slopes(x), 1e-6 * _sizes(x)
    with np.errstate(all="ignore"):
        slope = (slopes(x + nudge) - f) / nudge
        for _ in range(60):
            error = np.abs(step := np.where(f == 0, 0, -f / slope)) / _sizes(x)
            if not (active := (error > _TOLERANCE / 100) & np.isfinite(error)).any():
                break
            step = np.where(active, step.clip(-10 * _sizes(x), 10 * _sizes(x)), 0)
            for _ in range(25):
                reached = slopes(x + step)
                worse = (
                    active
                    & ~(np.abs(reached) < np.abs(f))
                    & ~(np.isfinite(reached) & (error < 1e-6))
                )
                if not worse.any():
                    break
                step[worse] /= 2
            if worse.any():
                return x, np.where(worse | (len(x) <= _JOINT_LIMIT), np.inf, 0)
            slope = np.where(active & (error > 1e-8), (reached - f) / step, slope)
            x, f = x + step, reached
    return x, error


def _jointly(slopes: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Newton's method, with a Jacobian by finite differences."""
    f, error = slopes(x), np.full(len(x), np.inf)
    for _ in range(40):
        nudges = 1e-6 * _sizes(x)
        jacobian = np.column_stack([slopes(x + each) - f for each in np.diag(nudges)]) / nudges
        if not np.isfinite(jacobian).all() or np.linalg.slogdet(jacobian)[0] == 0:
            break
        step = -np.linalg.solve(jacobian, f)
        if (error := np.abs(step) / _sizes(x)).max() <= _TOLERANCE:
            break
        for length in 0.5 ** np.arange(20):
            reached = slopes(x + length * step)
            if np.linalg.norm(np.linalg.solve(jacobian, reached) / nudges) < np.linalg.norm(
                step / nudges
            ):
                x, f = x + length * step, reached
                break
        else:
            break
    return x, error
