"""A mixed equilibrium as results read it: every value is a mean over the players' draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra import Expr
from tiebout.algebra.model import array_value
from tiebout.games import MixedEquilibrium
from tiebout.solvers import Solution
from tiebout.types import Array, Value


@dataclass(frozen=True, eq=False, repr=False)
class Expected(Solution):
    """`model` holds the means of the rates and variables, which need not clear the economy.

    `residual` is the largest gain from a deviation, over the largest payoff.
    """

    mixed: MixedEquilibrium
    check = "mixed"

    def __getitem__(self, expression: Expr | str) -> Value:
        return self.mixed.mean(expression)

    @property
    def status(self) -> str:
        return self.mixed.status

    def __repr__(self) -> str:
        return repr(self.mixed)


def expected(found: MixedEquilibrium) -> Expected:
    draws = found.draws
    model = draws.model.copy()
    model.values |= {each: draws.mean(each) for each in draws.varying}
    residual = float(found.gains.max() / (np.abs(found.payoffs).max() or 1.0))
    solver = "double oracle" if found.pure is None else found.pure.solver
    return Expected(model, residual, solver, found.path, found.iterations, found.seconds, found)


def array_in(solution: Solution, expression: Expr) -> Array:
    """An expression's entries. Where it has no value they are blank, and nothing is raised."""
    if isinstance(solution, Expected):
        return solution.mixed.draws.mean(expression)
    return np.asarray(array_value(expression, solution.model.values))
