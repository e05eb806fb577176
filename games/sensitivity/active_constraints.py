"""The constraints that a point meets exactly, and that one player alone pays for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.games.conduct.banded import Conduct
from tiebout.games.constraints import holders_of
from tiebout.games.verify.search.lines import ranks
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.types import Array

_TIGHT = 1e-7  # of a slack's scale


@dataclass(frozen=True)
class Tight:
    """One entry of a constraint. `place` counts through the entries of all constraints."""

    place: int
    holder: int
    price: float
    is_equation: bool
    normal: Array  # the slack's slope in each of the holder's controls, as its conduct perceives it


def tight_constraints(conduct: Conduct, values: Values) -> list[Tight]:
    """The private ones, or all of them if there is one player."""
    rules, owner = conduct.rules, conduct.rules.controls.owner
    if not (constraints := rules.constraints):
        return []
    holder = np.concatenate([holders_of(each).ravel() for each in constraints])
    holder = np.maximum(holder, 0) if len(rules.controls.players) == 1 else holder
    own = (holder >= 0) & np.concatenate([each._active.ravel() for each in constraints])
    if not own.any():
        return []
    slacks = [each._formula for each in constraints]
    problem = ModelProblem(rules.model, rules.complete(values), rules.controls.symbols, slacks)
    point = problem.point(problem.start)
    rows = np.concatenate([problem.system.rows_of(each) for each in slacks])
    is_met = np.abs(point.outputs[rows]) <= _TIGHT * problem.output_scales(point)[rows]
    places, sizes = np.flatnonzero(own & is_met), [each.size for each in slacks]
    prices = np.concatenate([np.ravel(values[each]) for each in rules.prices])
    is_equation = np.repeat([each._is_equation for each in constraints], sizes)

    # Marginal payoffs are linear in a player's own prices, so all players are probed at once.
    found, turns = [], ranks(holder[places], places)
    level, steps = conduct.marginals(values, Run()), 1 + np.abs(prices)
    for turn in np.unique(turns):
        raised = prices.copy()
        raised[places[turns == turn]] += steps[places[turns == turn]]
        parts = zip(rules.prices, np.split(raised, np.cumsum(sizes)[:-1]), strict=True)
        probe = {**values, **{price: part.reshape(price.shape) for price, part in parts}}
        change = conduct.marginals(probe, Run()) - level
        for k in places[turns == turn]:
            normal = change[owner == holder[k]] / steps[k]
            found.append(Tight(int(k), int(holder[k]), prices[k], is_equation[k], normal))
    return found
