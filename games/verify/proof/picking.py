"""The problem of a leader who may pick any solution of its followers' first-order conditions.

Their equilibrium is one of those solutions. So a leader who cannot gain even then cannot gain.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiebout.algebra.expressions import Expr, Symbol
from tiebout.algebra.functions import maximum, minimum
from tiebout.algebra.model import Condition, Model
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import Set
from tiebout.errors import listing
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.rules import Rules
from tiebout.games.constraints import Constraint
from tiebout.games.controls import Controls, Limits
from tiebout.games.verify.proof.players import Proof, prove
from tiebout.games.verify.verdict import covered_spans
from tiebout.solvers.run import Run
from tiebout.types import Array

MOST_PICKED = 4  # with five, the budget ran out after 20 s on every textbook problem tried
TOO_MANY = f"a proof takes at most {MOST_PICKED} rates of a leader and its followers together"


@dataclass(frozen=True, eq=False)
class Picking:
    """In `model`, the followers' rates and prices, which are `picked`, have their conditions.

    The leader also sets its `own` instruments within `band`. If that is one edge of the followers'
    band, `tightest` has their bounds when it is at its tightest, and `model` at its loosest.
    """

    model: Model
    values: Values
    own: Sequence[Symbol]
    band: Limits
    picked: Sequence[Symbol]
    payoff: Expr
    constraints: Sequence[Constraint]
    held: Sequence[Symbol] = ()
    tightest: dict[Symbol, tuple[Array, Array]] | None = None

    def proof(self, run: Run) -> tuple[Proof | None, list[str]]:
        """None if the rates are too many. Also a sentence if it stops short of infinity."""
        conditions = [e for e in self.model.conditions if e.variable.symbol in self.picked]
        rest = [each for each in self.model.conditions if each not in conditions]
        model = self.model.variant(conditions=rest, checks=())
        controls = Controls(model, Set("player", ["leader"]), [*self.own, *self.picked])
        lower, upper = (controls.unpack(controls.pack(self.values)) for _ in range(2))
        for each in conditions:
            symbol, entries = each.variable.symbol, each.entries[each.active]
            for side, bound in zip((lower, upper), model.bounds_of(symbol), strict=True):
                side[symbol].flat[entries] = bound.ravel()[entries]
        band = Limits(controls.pack(lower), controls.pack(upper))
        band.lower[: len(self.band.lower)], band.upper[: len(self.band.upper)] = self.band
        if band.movable.sum() > MOST_PICKED:
            return None, []

        constraints = [*map(self._as_constraint, conditions), *map(copy.copy, self.constraints)]
        for constraint in constraints:
            constraint.name += " for the leader"  # the model may have a price of the old name
        rules = Rules(model, controls, self.payoff, self.held, constraints)
        problem = GeneralConduct(rules).problem(rules.complete(self.values), band, run)
        economy = problem.deviations(problem.start).own_economy()
        proof = prove(problem, problem.start, economy, run, np.ones(1, dtype=bool))
        spans = listing(covered_spans(problem, proof), 3)
        return proof, [f"Jumps by followers are ruled out only for {spans}."] if spans else []

    def _as_constraint(self, condition: Condition) -> Constraint:
        """A rate x and its condition F, as max(min(F, x - lower), x - upper) = 0."""
        formula, x = condition.formula, condition.variable

        def data(bound: Array) -> Data:
            finite = bound.ravel()[condition.entries].clip(-1e100, 1e100)
            return Data("bound", formula.sets, finite)

        low, high = self.model.bounds_of(x.symbol)
        lower: Expr = data(low)
        upper: Expr = data(high)
        if self.tightest and x.symbol in self.tightest:
            edge, (highest_low, lowest_high) = self.own[0], self.tightest[x.symbol]
            if (highest_low > low).any():
                lower = minimum(maximum(edge, lower), data(highest_low))
            if (lowest_high < high).any():
                upper = maximum(minimum(edge, upper), data(lowest_high))
        residual = maximum(minimum(formula.body, x - lower), x - upper)
        return Constraint(
            formula.name, residual == 0, where=condition.active.reshape(formula.shape)
        )
