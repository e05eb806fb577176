"""A leader's choice of a band, as a planner's choice over the followers' stacked conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.derived import Formula, total
from tiebout.algebra.expressions import ZERO, Expr, Symbol, apply, as_expr
from tiebout.algebra.functions import maximum, minimum
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import Set
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.rules import Rules
from tiebout.games.constraints import Constraint
from tiebout.games.controls import Controls, Limits
from tiebout.games.sensitivity.choosers import Players, players_of
from tiebout.games.verify.verdict import Viewpoint
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.sensitivity.perturbation import Behaviour, Perturbation
from tiebout.solvers.sensitivity.pieces import Pairs
from tiebout.types import Array

_NEAR = 2e-5  # the search for the best band places it no more exactly
_FAR = 1e100  # stands for no bound


@dataclass(frozen=True, eq=False)
class Leadership:
    """What a leader chose, and to what end.

    `edges` are the band's minimum and maximum, with their `values` and `ranges`. For each of the
    followers' `controls`, `groups` has the entry of each edge that bounds it, or -1.
    """

    objective: Expr
    constraints: Sequence[Constraint]
    edges: dict[str, Symbol]
    values: Values
    ranges: Limits
    controls: Controls
    groups: dict[str, Array]

    def behaviour(
        self, model: Model, viewpoints: Sequence[Viewpoint], moved: Sequence[Symbol]
    ) -> Behaviour:
        model = model.variant(values=self.values)
        for edge in self.edges.values():
            model.adjustable[edge] = np.ones(edge.shape, bool)
        if self.controls.symbols[0] in viewpoints[0].problem.rules.controls.places:
            model, followers = _with_players(model, players_of(model, viewpoints, moved, True))
            model = self._on_edges(model)
        else:  # the band binds a lower tier, whose conditions the upper tier takes into account
            banded = self._on_edges(model)

            def restate(rules: Rules) -> Rules:
                economy = banded.variant(values=rules.complete(banded.values))
                return rules.restated(economy, lambda formula: formula)

            players = players_of(banded, viewpoints, moved, True, restate)
            model, followers = _with_players(banded, players)
        controls = Controls(model, Set("player", ["leader"]), list(self.edges.values()))
        conduct = GeneralConduct(Rules(model, controls, self.objective, (), self.constraints))
        leader = Players(conduct, self.ranges, model.values, moved, _NEAR)
        return Behaviour(model, [leader], _NEAR, followers)

    def _on_edges(self, model: Model) -> Model:
        """The model with each rate's bounds written into its condition, so that they can move."""
        problem = ModelProblem(model.variant(), model.values)
        point, system = problem.point(problem.start), problem.system
        sizes, scales = problem.input_sizes(point), problem.output_scales(point)
        conditions, bounds = [], {}
        for each in model.conditions:
            if (rate := each.variable.symbol) in self.controls.places:
                unit = sizes[system.places[rate]] / scales[system.rows[each.formula]]
                aim = rate - Data("unit", rate.sets, unit) * each.formula.body
                low, high = model.bounds_of(rate)
                floor, cap = self._bound(rate, "minimum", low), self._bound(rate, "maximum", high)
                gap = rate - minimum(maximum(aim, floor), cap)
                formula = Formula(each.formula.name, rate.sets, gap)
                each = replace(each, statement=gap == 0, formula=formula, stated=None)
                bounds[rate] = np.full(rate.shape, -np.inf), np.full(rate.shape, np.inf)
            conditions.append(each)
        return model.variant(conditions=conditions, bounds=bounds)

    def _bound(self, rate: Symbol, name: str, fixed: Array) -> Expr:
        """The edge where it is the bound, and the fixed bound elsewhere."""
        fixed = fixed.clip(-_FAR, _FAR)
        if name not in self.edges:
            return as_expr(Data(name, rate.sets, fixed))
        edge, groups = self.edges[name], self.groups[name][self.controls.places[rate]]
        bound = as_expr(Data(name, rate.sets, np.where(groups < 0, fixed.ravel(), 0)))
        if not edge.sets:
            return bound + apply("if", Data("binds", rate.sets, groups == 0), edge)
        group = edge.sets[0].alias("group")
        binds = Data("binds", [group, *rate.sets], np.arange(edge.size)[:, None] == groups)
        return bound + total(binds * edge[group], group)


def _with_players(model: Model, every: Sequence[Players]) -> tuple[Model, list[Pairs]]:
    """The economy with the players' conditions, and their kinks that hold no rate."""
    if not every:
        return model, []
    (players,) = every
    controls = players.rules.controls
    values = {**players.values, **model.values}
    holds: Array = np.zeros(sum(len(each.entries) for each in players.multipliers), bool)
    if len(holds):
        still = {each: sp.csr_array((each.size, 1)) for each in controls.symbols}
        perturbation = Perturbation(Behaviour(model, [players]), Formula("", (), ZERO), still)
        solved = perturbation.solved()
        values, tangent = perturbation.values_at(solved.state), solved.tangent
        is_free = tangent.is_rate & (tangent.below < 0) & (tangent.above > 0)
        holds = np.asarray(tangent.jacobian[is_free][:, ~tangent.is_rate].any(0))
    low, high = map(controls.unpack, players.band)
    model = model.variant(
        values=values,
        bounds={each: (low[each], high[each]) for each in controls.symbols},
        conditions=[*model.conditions, *players.conditions, *players.first_order_conditions],
    )
    model.is_derived, followers = True, []
    for each in players.multipliers:
        own, holds = np.split(holds, [len(each.entries)])
        assert each.condition is not None
        if own.any():
            model.bounds[each.symbol] = tuple(  # type: ignore[assignment]
                np.full(each.symbol.shape, side, float) for side in (each.lower, each.upper)
            )
            chosen = np.isin(np.arange(each.symbol.size), each.entries[own])
            where = chosen.reshape(each.symbol.shape)
            model.condition(each.symbol, each.condition.body, name=each.condition.name, where=where)
        if each.kind == "weight" and not own.all():
            gap = Formula(each.condition.name, each.condition.sets, -each.condition.body)
            followers.append(replace(each, entries=each.entries[~own], condition=gap))
    return model, followers
