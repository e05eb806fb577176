"""A game within its band, and the economy cleared at any of its rates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from tiebout.algebra.expressions import Symbol
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.local import LocalConduct
from tiebout.games.conduct.rules import NashProblem, Rules
from tiebout.games.controls import Controls, Limits
from tiebout.solvers.run import Run
from tiebout.solvers.solution import solve_run
from tiebout.types import Array

Conduct: TypeAlias = GeneralConduct | LocalConduct


@dataclass(frozen=True, eq=False)
class BandedGame:
    """What one solve works on: the economy, the players' conduct, their limits, and its run."""

    model: Model
    conduct: Conduct
    band: Limits
    run: Run

    @property
    def rules(self) -> Rules:
        return self.conduct.rules

    @property
    def controls(self) -> Controls:
        return self.conduct.rules.controls

    def problem(self, values: Values) -> NashProblem:
        """The first-order conditions, starting from an equilibrium of the economy."""
        return self.conduct.problem(values, self.band, self.run)

    def at_rates(self, values: Values, rates: Array, persistent: bool = True) -> Values:
        """The economy cleared at other rates. Unless `persistent`, it fails soon."""
        moved = {**values, **self.controls.unpack(rates)}
        return cleared(self.model, moved, self.run, values, persistent)


def cleared(
    model: Model, values: Values, run: Run, warm: Values | None = None, persistent: bool = True
) -> dict[Symbol, Array]:
    """`values` with the economy solved at their rates, starting from the variables of `warm`."""
    inner = run.inner()
    if not persistent:
        inner.solver, inner.persistent = replace(inner.solver, name="newton"), False
    origin = model.copy()
    origin.values = {symbol: (warm or values).get(symbol, v) for symbol, v in model.values.items()}
    changes = {s: values[s] for s in model.values if values[s] is not origin.values[s]}
    for each in model.conditions:  # entries that the model determines keep their warm start
        if (symbol := each.variable.symbol) in changes:
            solved, changes[symbol] = each.entries[each.active], np.array(changes[symbol])
            changes[symbol].flat[solved] = origin.values[symbol].flat[solved]
    return {**values, **solve_run(origin, changes, inner).model.values}
