"""Leaders whose followers have constraints, as programs with complementarity constraints.

A leader often does best where two of a follower's limits meet, or at its last choice that leaves
the follower any. The follower's prices are not unique there, and beyond lies no equilibrium, so
neither conditions nor a search can settle on it. The program takes the prices as its own choices.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.constraints import holders_of
from tiebout.games.solve.locate import Start, by_conditions, has_shared_prices
from tiebout.games.solve.smoothing import SmoothSolver
from tiebout.games.verify.candidate import BY_REPLIES
from tiebout.solvers.driver import Found
from tiebout.solvers.methods.anderson import extrapolate
from tiebout.solvers.nlp import mpec
from tiebout.solvers.nlp.expansion import expand
from tiebout.solvers.nlp.formulas import Region
from tiebout.solvers.problem import ModelProblem
from tiebout.types import Array

_MOST_UNKNOWNS = 100  # beyond which a program takes many seconds
_ROUNDS = 12  # of leaders in turn; extrapolation ends a linear piece in a few


def by_programs(game: BandedGame, start: Start, climb: SmoothSolver | None = None) -> Found:
    """Each leader solves its program in turn, if the game is small and has no other kinks."""
    rules, controls = game.rules, game.controls
    assert isinstance(game.conduct, GeneralConduct)
    economy = game.conduct.economy(start.values)
    players = np.unique(controls.owner[game.band.movable])
    is_smooth = all(each.is_bound for each in rules.smoothing.kinks) and not rules.may_jump
    fits = is_smooth and economy.work <= _MOST_UNKNOWNS and len(players) > 0
    fits &= not np.isnan(game.band.lower).any()  # rates that a common rate sets
    if not fits or rules.held or has_shared_prices(game):
        return by_conditions(game, start, climb)
    inputs, columns = economy.inputs.copy(), controls.columns(economy.system)
    inputs[columns] = inputs[columns].clip(*game.band)
    replies: list[Array] = []
    moves: list[Array] = []
    for _ in range(_ROUNDS):
        before, residual = inputs[columns], 0.0
        for player in players:
            inputs, gap = _reply(game, economy.moved(inputs), int(player))
            residual = max(residual, gap)
        replies, moves = [*replies[-2:], inputs[columns]], [*moves[-2:], inputs[columns] - before]
        if len(players) > 1:
            sizes = np.maximum(np.abs(before), economy.input_typical[columns])
            residual = max(residual, np.abs(moves[-1] / sizes).max())
        if residual <= game.run.solver.tolerance:
            values: Values = {**economy.given, **economy.system.unpack(inputs)}
            problem = game.problem(values)
            solver = "ipopt" if game.run.solver.name == "auto" else game.run.solver.name
            return Found(
                problem, problem.start, residual, solver if len(players) == 1 else BY_REPLIES
            )
        if len(moves) > 1:
            inputs[columns] = extrapolate(replies, moves).clip(*game.band)
    raise NotSolved("The leaders' best replies did not settle.")


def _reply(game: BandedGame, economy: ModelProblem, player: int) -> tuple[Array, float]:
    """All inputs at one leader's optimum, with its constraints' prices, and the residual."""
    rules, system, inputs = game.rules, economy.system, economy.inputs.copy()
    own = game.band.movable & (game.controls.owner == player)
    chosen = np.append(economy.columns, game.controls.columns(system)[own])
    x, every = ca.SX.sym("x", len(chosen)), ca.SX(ca.DM(inputs))
    every[chosen.tolist()] = x
    outputs = expand(economy.function, every)

    slacks, prices, is_equation = (np.empty(0, dtype=kind) for kind in (int, int, bool))
    for price, each in zip(rules.prices, rules.constraints, strict=True):
        binds = (each._active & np.isin(holders_of(each), (-1, player))).ravel()
        slacks = np.append(slacks, system.rows_of(each._formula)[binds])
        prices = np.append(prices, system.columns_of(price)[binds])
        is_equation = np.append(is_equation, np.full(binds.sum(), each._is_equation))
    paired = np.flatnonzero(economy.is_paired)
    rows = np.append(slacks, economy.rows[~economy.is_paired])
    ceiling = np.zeros(len(rows))
    ceiling[: len(slacks)] = np.where(is_equation, 0, np.inf)
    lower = np.append(np.where(economy.positive, 0, economy.lower), game.band.lower[own])
    names = np.append(rows, economy.rows[paired])

    def pick(column: ca.SX, places: Array) -> ca.SX:
        return column[places.tolist(), 0] if len(places) else ca.SX(0, 1)

    statement = mpec.Statement(
        x=x,
        start=inputs[chosen],
        cost=-outputs[int(system.rows_of(rules.payoff)[player])],
        rows=pick(outputs, rows),
        region=Region(
            (lower, np.append(economy.upper, game.band.upper[own])), (np.zeros(len(rows)), ceiling)
        ),
        pairs=mpec.Pairs(
            pick(x, paired),
            (economy.lower[paired], economy.upper[paired]),
            pick(outputs, economy.rows[paired]),
            np.append(paired, np.full(len(paired), -1)),
        ),
        name_of=lambda k: system.output_name(int(names[k])),
    )
    best = mpec.optimize(statement, game.run)
    inputs[chosen], inputs[prices] = best.x, -best.multipliers[: len(slacks)]
    return inputs, best.residual
