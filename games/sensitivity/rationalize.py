"""Inverts a game: the parameter values at which observed rates are stationary."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from tiebout.algebra.derived import sources
from tiebout.algebra.expressions import Expr, Ref, Symbol, as_expr
from tiebout.algebra.labelled import to_array
from tiebout.algebra.model import entries_of
from tiebout.algebra.pattern import Values
from tiebout.errors import ModelError, NotSolved, listing
from tiebout.games.conduct.banded import cleared
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.kinks.corners import marginal_payoffs
from tiebout.games.kinks.smoothed import smoothed_game
from tiebout.games.sensitivity.choosers import marginal_slopes
from tiebout.games.statement import StatedGame
from tiebout.games.verify.curvature import largest_curvatures
from tiebout.solvers.linear.factors import Singular, factor_dense
from tiebout.solvers.run import Run
from tiebout.types import Array

_TOLERANCE = 1e-10  # in sizes of the parameter, so that the game's conditions then hold
_JOINT_LIMIT = 300  # players up to which the whole Jacobian is affordable
_MOST_STEPS = 60  # damped steps may have to cross orders of magnitude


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

    conduct, entries = game._conduct(()), entries[chosen]

    def at(own: Array) -> tuple[Values, Array]:
        values = {**base, symbol: start.copy()}
        values[symbol][chosen] = own
        try:
            values = cleared(model, values, run, base) if moves_economy else values
            return values, marginal_payoffs(conduct, values, run)[entries]
        except NotSolved:
            return values, np.full(len(own), np.nan)

    def inverse(values: Values) -> Callable[[Array], Array]:
        """Solves with the slopes' Jacobian. Among many players, its row sums stand for it."""
        moves = sp.eye_array(len(start), format="csr")[:, chosen]
        if len(entries) <= _JOINT_LIMIT:
            with contextlib.suppress(Singular):
                solve = factor_dense(marginal_slopes(conduct, values, entries, {symbol: moves}))
                return lambda slopes: solve(slopes, False)
        together = {symbol: sp.csr_array(moves.sum(1)[:, None])}
        sums = marginal_slopes(conduct, values, entries, together)[:, 0]
        return lambda slopes: np.where(slopes == 0, 0, slopes / sums)

    found, error = _newton(at, inverse, start[chosen])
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
    if isinstance(conducts[0], GeneralConduct) and not any(
        smoothed_game(c).kinks for c in conducts
    ):
        # The economy's response is the costly part, and is the same for all.
        return list(conducts[0].own_slopes(values, [c.rules.payoff for c in conducts], run))
    return [marginal_payoffs(each, values, run) for each in conducts]


def not_at_a_top(game: StatedGame) -> pd.Index:
    """The players whose payoffs, at the model's own rates, fail the second-order condition."""
    problem = game._at_rates((), None, (), Run())
    return game.players.labels[largest_curvatures(problem, problem.start)[1]]


def _sizes(x: Array) -> Array:
    return np.maximum(np.abs(x), 1e-2 * np.abs(x).mean() or 1.0)


@np.errstate(all="ignore")
def _newton(
    at: Callable[[Array], tuple[Values, Array]],
    inverse: Callable[[Values], Callable[[Array], Array]],
    x: Array,
) -> tuple[Array, Array]:
    """Newton's method, halving a step until the next would be shorter. Also gives each error."""
    (values, slopes), error = at(x), np.full(len(x), np.inf)
    solve = None
    for _ in range(_MOST_STEPS if np.isfinite(slopes).all() else 0):
        sizes = _sizes(x)
        # A Jacobian is kept while each of its steps gains two digits.
        if solve is None or not np.abs(solve(slopes) / sizes).max() < error.max() / 100:
            solve = inverse(values)
        error = np.abs(step := -solve(slopes)) / sizes
        if not np.isfinite(error).all():
            return x, np.where(np.isfinite(error), 0, np.inf)
        if error.max(initial=0) <= _TOLERANCE:
            return x + step, error
        for length in 0.5 ** np.arange(25):
            trial = x + length * step.clip(-10 * sizes, 10 * sizes)
            values, slopes = at(trial)
            if np.linalg.norm(solve(slopes) / sizes) < np.linalg.norm(error):
                break
        else:
            break
        x = trial
    return x, error
