"""A game with its constraints priced in, and what each conduct must provide."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from tiebout.algebra.derived import Formula, sources
from tiebout.algebra.expressions import ZERO, Expr, Op, Symbol, walk
from tiebout.algebra.functions import maximum
from tiebout.algebra.kinks import Smoothing
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.own_economy import OwnEconomy
from tiebout.games.constraints import Constraint, charged, slack_of
from tiebout.games.controls import Controls, Limits
from tiebout.solvers.batch import BatchSolver
from tiebout.solvers.problem import Problem
from tiebout.solvers.run import Run
from tiebout.types import Array

SEARCH_LIMIT = 3e6  # players times unknowns, beyond which general conduct's search is too slow


class Rules:
    """Every player pays the same price for a shared constraint (Rosen, 1965).

    A private constraint, which must have been `assigned`, enters its own player's payoff alone.
    """

    def __init__(
        self,
        model: Model,
        controls: Controls,
        payoff: Expr,
        held: Sequence[Symbol],
        constraints: Sequence[Constraint],
        conduct: str = "general",
    ) -> None:
        self.conduct = conduct
        self.controls, self.held, self.constraints = controls, held, constraints
        self.model = model.copy()
        stated = [(f"'{each.name}'", each._formula, True) for each in constraints]
        if len(controls.players) == 1:  # a planner's objective; a game checks its own payoff
            stated.append(("the objective", Formula("", payoff.free, payoff), True))
        model.require_within(*stated)
        self.model.is_derived = True
        self.prices: list[Symbol] = []
        worth: Expr = ZERO
        breach: Expr = ZERO
        for k, each in enumerate(constraints):
            sets, slack = each._formula.sets, slack_of(each)
            lower = np.where(each._active & each._is_equation, -np.inf, 0.0)
            upper = np.where(each._active, np.inf, 0.0)
            name = f"price {k + 1} ({each.name})"
            self.prices.append(self.model.instrument(name, *sets, value=0, bounds=(lower, upper)))
            worth += charged(each, self.prices[-1] * slack, controls.players)
            excess = abs(slack) if each._is_equation else maximum(-slack, 0)
            breach += charged(each, excess, controls.players)
        players = [controls.players]
        self.lagrangian = Formula("payoff", players, payoff + worth)
        self.payoff = Formula("payoff", players, payoff) if constraints else self.lagrangian
        self.breach = Formula("breach", players, breach)
        formulas = [self.lagrangian, *(each.formula for each in model.conditions)]
        self.smoothing = Smoothing(self.model, [self.lagrangian])
        self.may_jump = any(map(_is_stepped, [*formulas, *sources(formulas)]))
        self.has_kinks = bool(self.smoothing.kinks) or self.may_jump
        self.is_smoothed = False  # smoothing breaks identities such as Walras' law

    @property
    def most_searched(self) -> float:
        """How many players' bands can be searched in minutes."""
        unknowns = sum(int(each.active.sum()) for each in self.model.conditions)
        return SEARCH_LIMIT / max(unknowns, 1) if self.conduct == "general" else np.inf

    def is_searchable(self, unknowns: int) -> bool:
        """Whether a search for deviations is cheap enough to run unasked."""
        cost = 150 if self.smoothing.pairs else 30  # bounds rule out the quick chord steps
        return (
            self.conduct != "general"
            or cost * unknowns * len(self.controls.players) <= SEARCH_LIMIT
        )

    def restated(self, model: Model, restate: Callable[[Formula], Formula]) -> Rules:
        """The same rules on a model whose kinks take their shape from parameters."""
        rules = copy.copy(self)
        rules.lagrangian, rules.payoff = restate(rules.lagrangian), restate(rules.payoff)
        rules.constraints = [copy.copy(each) for each in rules.constraints]
        for each in rules.constraints:
            each._formula = restate(each._formula)
        rules.model, rules.is_smoothed = model, True
        return rules

    def complete(self, values: Values) -> dict[Symbol, Array]:
        """Add prices of zero where `values` has none."""
        return {**self.model.values, **values}


def _is_stepped(symbol: Symbol) -> bool:
    """Whether a formula has steps. Some kinds are not smoothed, and only a search sees them."""
    nodes = walk(symbol.body) if isinstance(symbol, Formula) else ()
    return any(
        isinstance(node, Op)
        and node.operation in ("lt", "le", "eq", "ne", "floor", "ceil", "sign")
        and any(each.kind in ("variable", "instrument") for each in sources([node]))
        for node in nodes
    )


class Deviations(ABC):
    """The economy as each player's conduct perceives it, around one equilibrium."""

    budget: int  # how many points a search may try for each player

    @abstractmethod
    def own_economy(self) -> OwnEconomy:
        """The same economy, laid out for many deviations at once."""

    @abstractmethod
    def at(self, inputs: Array, players: Array) -> tuple[Array, Array]:
        """Each player's Lagrangian and each control's marginal one, after deviations.

        `inputs` hold one cleared deviation for each of `players`, as the batch solver lays them
        out. Other players' entries mean nothing.
        """

    def alone(self, table: Array, rates: Array, run: Run) -> list[tuple[Array, Array]]:
        """As `at`, for each row of `rates`: every player moves alone to its entries in `table`.

        Values are NaN where the economy does not clear.
        """
        economy, players = self.own_economy(), np.flatnonzero((table >= 0).any(1))
        places = np.where(table >= 0, economy.controls[table], -1)
        batch, found = BatchSolver(economy.anchor, places, run, 1e-13), []
        for each in rates:
            own = each[table[players]]
            state = batch.from_anchor(players, own)
            found.append(self.at(batch.inputs(players, own, state)[0], players))
        return found


class NashProblem(Problem):
    """All players' first-order conditions, within bounds on the controls."""

    rules: Rules
    band: Limits
    is_searchable = True  # whether a search for deviations is cheap enough to run unasked
    control_unknowns: Array  # each control's place in x, or -1 where it cannot move

    @property
    def moving_players(self) -> Array:
        """Which players have a rate that is not frozen."""
        controls, (lower, upper) = self.rules.controls, self.band
        return np.bincount(controls.owner, lower < upper, len(controls.players)) > 0

    def known_top(self) -> bool | None:
        """Whether the solver's own climb ended on a top. None if it did not test that."""
        return None

    def known_curvature(self) -> float:
        """The largest second derivative at such a top, which costs more than its sign."""
        return np.nan

    def release(self) -> None:
        """Drop large work arrays, and lift the limits of the solve that has now ended."""

    def economy_residual(self, x: Array) -> float:
        """The residual of conditions that are solved inside an evaluation."""
        return 0.0

    @abstractmethod
    def all_values(self, x: Array) -> dict[Symbol, Array]: ...

    @abstractmethod
    def marginals(self, x: Array) -> Array:
        """The perceived slope of its holder's payoff, for every control."""

    @abstractmethod
    def curvature(self, x: Array, table: Array) -> Array:
        """For each player, the perceived Hessian in the controls in its row of `table`."""

    @abstractmethod
    def reactions(self, x: Array, entries: Array, watched: Sequence[Formula]) -> Array:
        """Derivatives in every control, with the whole economy re-clearing.

        The rows are the marginal payoffs of `entries`, then the entries of `watched`.
        """

    @abstractmethod
    def deviations(self, x: Array) -> Deviations: ...
