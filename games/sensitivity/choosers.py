"""The first-order conditions of players at their solution, as a derivative needs them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from tiebout import memory
from tiebout.algebra.derived import Formula, replace_symbols, sources
from tiebout.algebra.expressions import ZERO, Symbol, as_expr
from tiebout.algebra.linearization import chunks
from tiebout.algebra.model import Condition, Model
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import entry_name
from tiebout.algebra.system import System
from tiebout.games.conduct.banded import Conduct
from tiebout.games.conduct.general import GeneralConduct, held_inputs
from tiebout.games.conduct.local import LocalConduct
from tiebout.games.conduct.rules import Rules
from tiebout.games.controls import Limits
from tiebout.games.verify.verdict import Viewpoint
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.perturbation import NEAR, Behaviour, Directions, Perturbation
from tiebout.solvers.sensitivity.pieces import Pairs, Pieces
from tiebout.solvers.sensitivity.response import Response, units
from tiebout.solvers.solution import with_values
from tiebout.types import Array

_FEW_RATES = 100  # beyond which stacked conditions are solved sparsely, with the economy's
_DENSE = 2e7  # rates times unknowns, beyond which a planner's conditions are stacked


class Players:
    """Those who choose within `band` under one conduct, as the `moved` symbols change.

    Their conditions are formulas if they are `stacked`, which local conduct always is. General
    conduct would stack an economy for each player, so its conditions come from adjoints.
    Many stacked rates are solved for with the economy, unless they are to be kept `apart`.
    """

    def __init__(
        self,
        conduct: Conduct,
        band: Limits,
        values: Values,
        moved: Sequence[Symbol],
        near: float = NEAR,
        stacked: bool = False,
        apart: bool = False,
    ) -> None:
        rules, self.band = conduct.rules, band
        self.controls: Sequence[Symbol] = rules.controls.symbols
        values = rules.complete(values)
        moving = list(dict.fromkeys([*self.controls, *moved]))
        pieces = Pieces(rules.model, values, [rules.lagrangian], moving, near)
        if pieces.touches:
            conduct = _like(conduct, rules.restated(pieces.model, pieces.restated))
        self._conduct = conduct
        self.rules = rules = conduct.rules
        values |= pieces.values
        self.values: Values = {each: values[each] for each in rules.model.values}
        unknowns = sum(each.formula.size for each in rules.model.conditions)
        is_large_planner = (
            len(rules.controls.players) == 1 and band.movable.sum() * unknowns > _DENSE
        )
        self._is_stacked = stacked or is_large_planner or isinstance(conduct, LocalConduct)
        # A common rate is a condition on the rates that it ties.
        self.conditions: tuple[Condition, ...] = tuple(
            each for each in rules.model.conditions if each.variable.symbol in self.controls
        )
        self.multipliers = [*self._prices(), *pieces.holding()]
        self._rates = band.movable
        if self._is_stacked:
            self._stack(values, stacked or apart)
        self.pairs = [*self._rate_pairs(), *self.multipliers]

    @property
    def first_order_conditions(self) -> list[Condition]:
        stack = self._conduct.stack
        return [each for each in stack.model.conditions if each.formula in stack.conditions]

    def _prices(self) -> list[Pairs]:
        found = []
        for price, each in zip(self.rules.prices, self.rules.constraints, strict=True):
            entries, least = np.flatnonzero(each._active), -np.inf if each._is_equation else 0
            found.append(Pairs("price", price, entries, least, np.inf, each._formula))
        return found

    def _rate_pairs(self) -> list[Pairs]:
        found = []
        for k, (symbol, place) in enumerate(self.rules.controls.places.items()):
            entries = np.flatnonzero(self._rates[place])
            lower, upper = (side[place][entries] for side in self.band)
            formula = self._conduct.stack.conditions[k] if self._is_stacked else None
            found.append(Pairs("rate", symbol, entries, lower, upper, formula))
        return found

    def _stack(self, values: Values, keeps_rates: bool) -> None:
        stack, controls = self._conduct.stack, self.rules.controls
        prices = set(stack.multipliers.values())
        self.conditions += tuple(c for c in stack.model.conditions if c.variable.symbol in prices)
        if not prices <= values.keys():
            values = self.completed(self.values)
        self.values = {**self.values, **{each: values[each] for each in prices}}
        if keeps_rates or self.multipliers or self._rates.sum() <= _FEW_RATES:
            return
        # With nothing else to hold them, only rates at a bound can switch.
        rates, (lower, upper) = controls.pack(self.values), self.band
        margin = NEAR * np.abs(rates).max()
        inside = self._rates & (rates - lower > margin) & (upper - rates > margin)
        for each in self.first_order_conditions:
            self.conditions += (each.restricted(inside[controls.places[each.variable.symbol]]),)
        self._rates = self._rates & ~inside & ~self._is_pressed()

    def _is_pressed(self) -> Array:
        """The rates whose marginal payoff is clearly not zero."""
        stack = self._conduct.stack
        problem = ModelProblem(stack.model, {**stack.model.values, **self.values})
        problem = problem.moved(problem.system.pack(problem.given))  # a band may exceed the bounds
        point = problem.point(problem.start)
        rows = np.concatenate([problem.system.rows_of(each) for each in stack.conditions])
        return np.asarray(np.abs(point.outputs[rows]) > NEAR * problem.output_scales(point)[rows])

    def completed(self, values: Values) -> Values:
        if not self._is_stacked:
            return {}
        problem = self._conduct.problem(values, self.band, Run())
        stacked = problem.as_model(problem.start)[0].values
        return {each: stacked[each] for each in self._conduct.stack.multipliers.values()}

    def marginals(self, values: Values, system: System) -> tuple[Array, Array]:
        """Minus each marginal payoff. Its gradient is the Hessian of the holder's Lagrangian,
        times the move of the economy that the holder expects."""
        rules, entries = self.rules, np.flatnonzero(self._rates & (not self._is_stacked))
        memory.require(
            3 * system.n_inputs * len(entries),
            f"The reactions of {len(entries):,} rates under general conduct",
            "Use local conduct, or fewer regions.",
        )
        levels, gradients = np.empty(len(entries)), np.zeros((system.n_inputs, len(entries)))
        if not len(entries):
            return levels, gradients
        used = sources([rules.lagrangian, *(each.formula for each in rules.model.conditions)])
        moving = [each for each in system.inputs if each in used or each in self.controls]
        model = rules.model.copy()
        model.values |= {each: values[each] for each in moving}
        problem = ModelProblem(model, values, moving, [rules.lagrangian])
        own, problem = problem.system, problem.holding(held_inputs(rules, problem.system))
        response = Response(problem, problem.start)
        columns, payoffs = rules.controls.columns(own)[entries], own.rows_of(rules.lagrangian)
        for part in chunks(len(entries), own.size, 2e7):
            players, whose = np.unique(rules.controls.owner[entries[part]], return_inverse=True)
            weights = response.multipliers(units(own.n_outputs, payoffs[players]))
            levels[part] = -response.point.linearization.pull(weights)[columns[part], whose]
            moves = response.tangents(units(own.n_inputs, columns[part]))
            bends = response.point.hessian_products(weights[:, whose], moves)
            for symbol in moving:
                gradients[system.places[symbol], part] = -bends[own.places[symbol]]
        return levels, gradients


def _like(conduct: Conduct, rules: Rules) -> Conduct:
    return GeneralConduct(rules) if isinstance(conduct, GeneralConduct) else LocalConduct(rules)


def marginal_slopes(
    conduct: Conduct, values: Values, entries: Array, directions: Directions
) -> Array:
    """How the marginal payoffs of the controls `entries`, in rising order, move at given rates.

    On a kink, each piece counts by half.
    """
    rules, rates = conduct.rules, conduct.rules.controls.pack(values)
    whole = Limits(np.full(len(rates), -np.inf), np.full(len(rates), np.inf))
    band = whole.only(np.isin(np.arange(len(rates)), entries), rates)
    players = Players(conduct, band, values, list(directions), apart=True)
    behaviour = Behaviour(with_values(rules.model, rules.complete(values)), [players])
    perturbation = Perturbation(behaviour, Formula("", (), ZERO), directions)
    return -perturbation.linearised(perturbation.start, in_unknowns=False).matrix[: len(entries)]


def tie_broken(model: Model, prices: Sequence[Symbol]) -> list[Pairs]:
    """A lower tier's weights and `prices` that lie inside their bounds, each with its true gap.

    Their conditions have a tie-break, behind which the gap could open unseen. If it does, a weight
    goes to the piece on that side. A price has no value to go to, and there is no derivative.
    """
    found = []
    for each in model.conditions:
        symbol, is_weight = each.variable.symbol, isinstance(each.variable.symbol, Data)
        if is_weight or any(symbol is price for price in prices):
            value, (low, high) = model.values[symbol], model.bounds_of(symbol)
            inside = each.active & np.ravel((value > low + NEAR) & (value < high - NEAR))
            neutral = {symbol: as_expr(0.5 if is_weight else 0)}
            gap = Formula(
                each.formula.name, symbol.sets, -replace_symbols(each.formula.body, neutral)
            )
            limits, name = (
                (0, 1) if is_weight else (-1, -1),
                partial(entry_name, gap.name, gap.sets),
            )
            kind: Literal["weight", "price"] = "weight" if is_weight else "price"
            found.append(Pairs(kind, symbol, np.flatnonzero(inside), *limits, gap, name))
    return [each for each in found if len(each.entries)]


def players_of(
    model: Model,
    viewpoints: Sequence[Viewpoint],
    moved: Sequence[Symbol],
    stacked: bool = False,
    restate: Callable[[Rules], Rules] | None = None,
) -> list[Players]:
    """One for each viewpoint in which a rate can move, at the values of `model`."""
    every = [symbol for each in viewpoints for symbol in each.problem.rules.controls.symbols]
    found = []
    for problem, x in ((each.problem, each.x) for each in viewpoints):
        if problem.band.movable.any():
            conduct: Conduct = problem._conduct  # type: ignore[attr-defined]
            conduct = conduct if restate is None else _like(conduct, restate(conduct.rules))
            values = {**problem.all_values(x), **model.values}
            known = [each for each in (*every, *moved) if each in conduct.rules.model.values]
            found.append(Players(conduct, problem.band, values, known, stacked=stacked))
    return found
