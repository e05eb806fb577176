"""From a game to its mixed equilibrium: the pure one if there is one, and else the oracle's."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from tiebout.algebra.expressions import as_expr
from tiebout.algebra.pattern import Values
from tiebout.errors import InputError, LimitReached, NotSolved
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.mixed.oracle import Oracle
from tiebout.games.mixed.outlook import state_of, varying_in
from tiebout.games.mixed.payoffs import Payoffs
from tiebout.games.mixed.result import Draws, MixedEquilibrium
from tiebout.games.mixed.strategies import Mixture, chances_of, draws_of
from tiebout.games.results import Equilibrium, result_of
from tiebout.games.solve.loop import find_one
from tiebout.games.verify.verdict import conduct_of
from tiebout.solvers.solution import with_values
from tiebout.types import Array

_SECONDS = 300.0  # unless a time limit is given: twice what the largest round should take


def read_tolerance(tolerance: object) -> float | None:
    if tolerance is None:
        return None
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
        raise InputError(
            f"The tolerance is {tolerance!r}. Give a positive number, in units of the payoffs."
        )
    return float(tolerance)


def solve_mixed(game: BandedGame, values: Values, tolerance: float | None) -> MixedEquilibrium:
    """`values` clear the economy at the rates from which to start."""
    if game.run.solver.time_limit is None:
        game.run.solver = replace(game.run.solver, time_limit=_SECONDS)
    try:
        found = find_one(game, values, verify=True, elsewhere=False)
    except LimitReached as error:
        raise LimitReached(f"{error} A pure equilibrium was still sought.", error.stop) from None
    except NotSolved:
        if not game.band.movable.any():
            raise
        game.run.note("no equilibrium in pure strategies was reached from the start")
        return _mixed(game, values, tolerance)
    return _pure(
        game, result_of(Equilibrium, game.model, found.candidate, found.verifier, game.run)
    )


def _pure(game: BandedGame, pure: Equilibrium) -> MixedEquilibrium:
    varying, verdict = varying_in(game.rules), pure.verify()
    state = state_of(varying, pure.model.values)
    mixtures = [_certain(game, state, k) for k in range(len(game.controls.players))]
    draws = Draws(pure.model, varying, state[None], np.ones(1))
    gains = verdict.gains.to_numpy().clip(0)
    tolerances = np.fmax(verdict.proofs["tolerance"].replace(np.inf, 0).to_numpy(float), gains)
    return _result(
        game, mixtures, draws, gains, tolerances, pure.check, True, verdict.conduct, pure
    )


def _mixed(game: BandedGame, values: Values, tolerance: float | None) -> MixedEquilibrium:
    rates = game.controls.pack(values)
    frozen = np.where(game.band.movable | np.isnan(rates), rates, game.band.lower)
    values = game.at_rates(values, frozen.clip(*game.band))
    payoffs = Payoffs(game, values)
    solved = Oracle(payoffs, tolerance).solve()
    found, count = solved.judged.mixtures, len(game.controls.players)
    states = payoffs.states(draws_of([each.rates for each in found]))
    payoffs.economies.require_checks(states)
    draws = Draws(with_values(game.model, values), payoffs.varying, states, chances_of(found))

    mixtures = [_certain(game, payoffs.today, k) for k in range(count)]
    for player, own, (chosen, chances) in zip(payoffs.movers, payoffs.places, found, strict=True):
        every = np.tile(payoffs.today, (len(chosen), 1))
        every[:, own] = chosen
        mixtures[player] = Mixture(every[:, np.flatnonzero(game.controls.owner == player)], chances)
    gains, tolerances = np.zeros((2, count))
    gains[payoffs.movers] = solved.judged.gains
    tolerances[payoffs.movers] = np.maximum(solved.tolerances, solved.judged.noise)
    check = "proof" if solved.judged.is_proved else "search"
    conduct = conduct_of(game.problem(values))
    return _result(game, mixtures, draws, gains, tolerances, check, solved.is_exact, conduct)


def _certain(game: BandedGame, state: Array, player: int) -> Mixture:
    return Mixture(state[None, np.flatnonzero(game.controls.owner == player)], np.ones(1))


def _result(
    game: BandedGame,
    mixtures: list[Mixture],
    draws: Draws,
    gains: Array,
    tolerances: Array,
    check: str,
    is_exact: bool,
    conduct: str,
    pure: Equilibrium | None = None,
) -> MixedEquilibrium:
    players, run = game.controls.players.base.labels, game.run
    return MixedEquilibrium(
        payoffs=pd.Series(draws.mean(as_expr(game.rules.payoff)), players, name="payoff"),
        gains=pd.Series(gains, players, name="gain"),
        tolerance=pd.Series(tolerances, players, name="tolerance"),
        check=check,
        is_exact=is_exact,
        conduct=conduct,
        pure=pure,
        path=tuple(run.path),
        iterations=run.iterations,
        seconds=run.elapsed,
        _controls=game.controls,
        _band=game.band,
        _mixtures=tuple(mixtures),
        draws=draws,
    )
