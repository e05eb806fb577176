"""What each player brings about when it alone moves, over a whole grid of its own rates."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Expr
from tiebout.algebra.system import System
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.statement import StatedGame
from tiebout.progress import Pulse
from tiebout.solvers.batch import BatchSolver
from tiebout.solvers.methods.continuation import predict
from tiebout.solvers.run import Run
from tiebout.types import Array

_TOLERANCE = 1e-11  # of each economy, so that neighbouring payoffs can be told apart
_NEIGHBOURS = 6  # slices of the grid from which the next one's start is extrapolated


def outcomes_on_grid(game: StatedGame, watch: Sequence[Expr], levels: Array) -> Array:
    """Each player's own entry of each of `watch`, with each of its rates at each of `levels`.

    The axes are `watch`, the players, and one for each rate. NaN stands where the economy does not
    clear. The model must be at an equilibrium, and every player must have equally many rates.
    """
    conduct, run, table = game._conduct(()), Run(), game.control_vector.table()
    assert isinstance(conduct, GeneralConduct)
    economy = conduct.deviations(conduct.economy(game.model.values), 1, run).own_economy()
    columns, (players, slots) = economy.controls[table], table.shape
    clearing = BatchSolver(economy.anchor, columns, run, _TOLERANCE)
    formulas = [Formula("", [game.players], each) for each in watch]
    watched = System(economy.systems.conditions.inputs, formulas)
    function, rows = (
        watched.bind(economy.values),
        np.column_stack([*map(watched.rows_of, formulas)]),
    )

    # A slice has the first rate at one level. Slices are solved outward from today's mean rate.
    others = np.array([*itertools.product(levels, repeat=slots - 1)])
    player, today = np.arange(players).repeat(len(others)), economy.anchor.inputs[columns]
    found = np.empty((len(levels), len(player), len(watch)))
    home = clearing.home.repeat(len(player), 0)
    states: dict[float, Array] = {}
    pulse = Pulse()
    for done, k in enumerate(np.argsort(np.abs(levels - today[:, 0].mean()))):
        pulse.beat(f"{done / len(levels):.0%} of the grid of rates tried")
        rates = np.column_stack([np.full(len(player), levels[k]), np.tile(others, (players, 1))])
        near = sorted(states, key=lambda each: abs(each - levels[k]))[:_NEIGHBOURS]
        guess = predict(near, [states[each] for each in near], levels[k]) if near else None
        state = states[levels[k]] = clearing.solve(player, rates, today[player], home, guess)
        found[k] = clearing.read(function, rows, player, rates, state)
        found[k, np.isnan(state).any(1)] = np.nan
    grid = found.reshape(len(levels), players, *[len(levels)] * (slots - 1), len(watch))
    return np.moveaxis(grid, (-1, 1), (0, 1))
