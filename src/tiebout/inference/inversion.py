"""Inverting an economy: its targets are further conditions, and are solved with the rest."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Symbol, as_expr
from tiebout.algebra.model import Model, array_value
from tiebout.algebra.pattern import Data, Values
from tiebout.errors import NotSolved
from tiebout.inference.targets import Targets
from tiebout.solvers import Solution, diagnosis
from tiebout.solvers.linear.direct import SMALL
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.derivative import Side
from tiebout.solvers.sensitivity.perturbation import Directions
from tiebout.solvers.sensitivity.response import Response
from tiebout.solvers.solution import slopes_along, solve_run, with_values
from tiebout.types import Array

_LOOSE = 1e9  # the elasticity of a parameter in the targets, beyond which they do not fix it


@dataclass(frozen=True, eq=False)
class EconomyInversion:
    """`inverted` solves the model with its targets, and `solution` is that point without them."""

    targets: Targets
    inverted: Solution
    solution: Solution
    controls: tuple[Symbol, ...] = ()  # nobody chooses

    @staticmethod
    def solved(model: Model, targets: Targets) -> EconomyInversion:
        values: Values = model.values
        with contextlib.suppress(NotSolved):
            values = solve_run(model, None, _brief(model)).model.values
            _require_fixed_somewhere(model, targets, values)
        # Each target begins with the slack that it has, so that a solver can walk it to zero.
        slacks: dict[Symbol, Array] = {}
        conditions = []
        for each in targets.conditions:
            gap, name = each.formula, each.formula.name
            slack = Data("slack", gap.sets, np.nan_to_num(array_value(gap, values)))
            slacks[slack], formula = slack.value, Formula(name, gap.sets, gap.body - slack)
            conditions.append(replace(each, formula=formula, statement=formula.body == 0))
        paired = model.variant(
            values={**values, **slacks}, conditions=[*model.conditions, *conditions]
        )
        return _meeting(targets, model, paired, {s: np.zeros(s.shape) for s in slacks})

    def at(self, changes: Values) -> EconomyInversion:
        return _meeting(self.targets, self.solution.model, self.inverted.model, changes)

    def moves(self, directions: Directions, side: Side) -> dict[Symbol, Array]:
        """How each calibrated symbol moves along the directions."""
        found = {}
        for symbol, entries in self.targets.entries.items():
            slopes = slopes_along(self.inverted, as_expr(symbol), directions, side)
            found[symbol] = slopes * np.isin(np.arange(symbol.size), entries)[:, None]
        return found


def _brief(model: Model) -> Run:
    """A run that fails soon: it walks to the targets, but tries no other starts."""
    unknowns = sum(int(each.active.sum()) for each in model.conditions)
    run = Run("newton" if unknowns > SMALL else "auto")  # IPOPT is slow to give up on many
    run.persistent, run.newton_first = False, True
    return run


def _meeting(targets: Targets, model: Model, paired: Model, changes: Values) -> EconomyInversion:
    try:
        inverted = solve_run(paired, changes, _brief(paired))
    except NotSolved as error:
        reason = str(error).partition("\n")[0].removeprefix("No solution was found. ")
        raise targets.unmet(None, reason) from None
    solved = with_values(model, inverted.model.values)
    return EconomyInversion(targets, inverted, replace(inverted, model=solved))


def _require_fixed_somewhere(model: Model, targets: Targets, values: Values) -> None:
    """Raise if the targets leave parameters free at this equilibrium, and at another nearby."""
    paired = model.variant(conditions=[*model.conditions, *targets.conditions])
    if not _loose(paired, targets, values).any():
        return
    start = targets.pack(values)
    nudge = np.random.default_rng(0).uniform(0.01, 0.03, len(start)) * np.where(start, start, 1)
    other = solve_run(
        with_values(model, values), targets.unpack(start + nudge, values), _brief(model)
    )
    if (loose := _loose(paired, targets, other.model.values)).any():
        raise targets.not_fixed(loose)


def _loose(paired: Model, targets: Targets, values: Values) -> Array:
    """The calibrated entries that can move without moving any target."""
    problem = ModelProblem(paired, values)
    x, system = problem.start, problem.system
    with contextlib.suppress(NotSolved):
        probe = np.random.default_rng(0).uniform(1, 2, len(x)) / problem.sizes(x)
        prices = Response(problem, x).prices(probe[:, None], 1e-6)[:, 0]
        if np.abs(prices * problem.scales(x)).max() < _LOOSE * len(x):
            return np.zeros(len(targets.names), bool)
    found, moves = diagnosis.dependence(problem, x), np.zeros(system.n_inputs)
    moves[problem.columns if found is None else problem.columns[found.loose]] = 1
    return targets.pack(system.unpack(moves)) != 0
