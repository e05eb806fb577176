"""A lower tier of governments, whose first-order conditions become part of the economy.

Leaders are then ordinary players under general conduct, who expect those conditions to re-clear.
Players who move at the same time as the lower tier hold its rates and multipliers instead.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from tiebout.algebra.expressions import Symbol, as_expr
from tiebout.algebra.model import Changes, Model
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Set
from tiebout.errors import InputError, NotSolved, listing
from tiebout.games.bands import Band, limits
from tiebout.games.conduct.banded import BandedGame, cleared
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.constraints import Constraint, as_constraints, assigned
from tiebout.games.controls import Limits
from tiebout.games.lower_conditions import Aggregated, with_conditions
from tiebout.games.policy.planner import Decision
from tiebout.games.results import Choice, Equilibrium, result_of
from tiebout.games.solve.anticipation import MOST_FOLLOWERS, Anticipation
from tiebout.games.solve.bilevel import by_programs
from tiebout.games.solve.locate import by_conditions
from tiebout.games.statement import StatedGame
from tiebout.games.verify.candidate import Verifier, examine
from tiebout.games.verify.proof.followers import MAY_JUMP, with_followers
from tiebout.games.verify.verdict import Verification, Viewpoint, joined, search_deviations
from tiebout.solvers.backends import start_run
from tiebout.solvers.driver import Found
from tiebout.solvers.run import Run
from tiebout.types import Array

Method = TypeVar("Method", bound=Callable[..., Any])
Result = TypeVar("Result", bound=Choice)


class TieredGame(StatedGame, ABC):
    """A game that may have a lower tier, which is such a game too."""

    _tier: LowerTier | None = None

    @property
    def _leads_constrained(self) -> bool:
        """Whether these players move ahead of followers who have constraints."""
        return self._tier is not None and self._tier.moves_later and bool(self._tier.constraints)

    @property
    def _locator(self) -> Callable[..., Found]:
        return by_programs if self._leads_constrained else by_conditions

    def _start_for_followers(
        self, bands: Sequence[Band], changes: Changes | None
    ) -> Changes | None:
        """`changes`, and other starting rates if these would leave the followers no choice."""
        if self._tier is None or not self._leads_constrained:
            return changes
        tier, run = self._tier, Run()
        base, both = tier.game.model, [*self.controls, *tier.game.controls]
        given = self.model.values_with(changes)
        own, theirs = limits(self.model, self.control_vector, given, bands), tier._band(self.model)
        values = cleared(base, {each: given[each] for each in base.values}, run, base.values)
        decision = Decision(base, both, as_expr(0), tier.game._on_planner(tier.constraints))
        band = Limits(*map(np.concatenate, zip(own, theirs, strict=True)))
        rates = decision.controls.pack(values).clip(*band)
        rates[band.movable] = decision.program(values, band, run).feasible_point(run)
        return {**dict({} if changes is None else changes), **decision.controls.unpack(rates)}

    @abstractmethod
    def nash(self, *bands: Any, **options: Any) -> Equilibrium: ...

    @abstractmethod
    def verify(self, *bands: Any, **options: Any) -> Verification: ...


class LowerTier:
    """`model` is the economy with the tier's conditions. `unknowns` are what those add."""

    def __init__(
        self, game: TieredGame, moves_later: bool, constraints: Sequence[Constraint] = ()
    ) -> None:
        self.game, self.moves_later = game, moves_later
        self.bands: tuple[Band, ...] = ()  # those of the call in hand
        self.constraints = tuple(constraints)
        base, self._conduct = game.model, game._conduct(constraints)
        self.model, self._sparse = with_conditions(base, self._conduct)
        new = self.model.conditions[len(base.conditions) :]
        self.unknowns = tuple(dict.fromkeys(each.variable.symbol for each in new))
        self.held = () if moves_later else self.unknowns  # what the upper tier takes as given
        self.model = self.banded(self.model, (), None)

    def without(self, model: Model) -> Model:
        """A model that may come from this game or its results, with the tier taken out again."""
        base = self.game.model
        ours = set(self.model.conditions) - set(base.conditions)
        bounds = {each: base.bounds[each] for each in self.game.controls}
        plain = model.variant(conditions=[each for each in model.conditions if each not in ours])
        if len(plain.conditions) < len(model.conditions):
            plain.bounds |= bounds
            added = set(self.model.values) - set(base.values)
            plain.values = {s: value for s, value in plain.values.items() if s not in added}
        return plain

    def binds_them(self, constraint: Constraint, others: Set) -> bool:
        """Whether a constraint's `players` are of this tier, and not among the `others`."""
        return not _names(constraint, others) and _names(constraint, self.game.players)

    def rates_in(self, changes: Changes | None) -> list[Symbol]:
        """The tier's instruments that `changes` sets."""
        values = self.model.values_with(changes)
        return [each for each in self.game.controls if values[each] is not self.model.values[each]]

    def is_theirs(self, band: object) -> bool:
        if not isinstance(band, Band) or band.instrument is None:
            return False
        entry = self.model.expression_of(band.instrument)
        symbol = getattr(entry, "symbol", entry)
        return any(symbol is each for each in self.game.controls)

    def banded(self, model: Model, bands: Sequence[Band], changes: Changes | None) -> Model:
        """The model with the tier's rates within `bands`. It is the same if they already are."""
        game, controls = self.game, self.game.control_vector
        values = {**model.values, **self._given(changes)}
        band = limits(game.model, controls, values, bands)
        if all(map(np.array_equal, band, self._band(model))):
            return model
        low, high = map(controls.unpack, band)
        return model.variant(bounds={each: (low[each], high[each]) for each in game.controls})

    def _given(self, changes: Changes | None) -> dict[Symbol, Array]:
        """The tier's rates as the user states them, at which any that are frozen stay."""
        stated = {each: self.game.model.values[each] for each in self.game.controls}
        values = self.model.copy(stated).values_with(changes)
        return {each: values[each] for each in stated}

    def _band(self, model: Model) -> Limits:
        return self.game.control_vector.own_bounds(model)

    def problem(self, model: Model, values: Values, run: Run) -> NashProblem:
        """The tier's own game, at the other tier's rates."""
        if self._sparse is not None:
            return Aggregated(self._conduct, self._sparse, values, self._band(model), run)
        return self._conduct.problem(values, self._band(model), run)

    def search(
        self, model: Model, values: Values, changes: Changes | None, run: Run
    ) -> Verification:
        """The verdict on the tier: at its rates in `changes`, or else at those in `values`."""
        given = model.variant(values=values).values_with(changes)
        if named := {each: given[each] for each in self.rates_in(changes)}:
            stated = self.game.model.values
            economy = {s: values[s] for s in stated if values[s] is not stated[s]} | named
            return self.game.verify(
                *self.bands, changes=economy, constraints=self.constraints, solver=run.solver
            )
        problem = self.problem(model, values, run)
        return search_deviations(problem, problem.start, run)[0]

    def attached(self, result: Result, run: Run, verify: bool) -> Result:
        """The result with this tier checked at it. Its verdicts then cover the tier too."""
        problem = self.problem(result.model, result.model.values, run)
        point = examine(Found(problem, problem.start, result.residual, result.solver), run)
        own, theirs = result._verifier, Verifier.of(point)
        searched = own.verdict is not None and (verify or problem.is_searchable)
        if (searched or point.doubtful.any()) and not (verdict := theirs.verify(run, verify)):
            raise NotSolved(
                f"The first-order conditions of each {self.game.players.name} hold, but they do "
                f"not give their equilibrium. {verdict} Narrow their band to the right hill."
            )
        both = joined([own.verdict, verdict]) if searched and own.verdict else None
        verifier = replace(own, viewpoints=own.viewpoints + theirs.viewpoints, verdict=both)
        lower = result_of(Equilibrium, self.game.model, point, theirs, run)
        return replace(result, _verifier=verifier, lower_tier=lower, seconds=run.elapsed)

    def anticipating(
        self,
        model: Model,
        leaders: Sequence[Viewpoint],
        values: Values,
        verdict: Verification,
        run: Run,
    ) -> Verification:
        """The verdict, with any gain that a leader has from making this tier jump."""
        if not self.moves_later:
            return verdict
        followers = BandedGame(self.game.model, self._conduct, self._band(model), run)
        if self.game._tier is not None and self.game._tier.moves_later:  # they lead others in turn
            names = [each.name or who for each in leaders for who in each.moving_players]
            verdict = verdict.only_searched(names, MAY_JUMP)
        verdict = with_followers(verdict, leaders, followers, values)
        is_small = self.game.control_vector.size <= MOST_FOLLOWERS
        if verdict.is_proof or not is_small or any(each.problem.rules.held for each in leaders):
            return verdict
        return Anticipation(followers, leaders, values).checked(verdict)

    def foreseen(self, result: Result, run: Run) -> Result:
        """An attached result, with that part of every search. Raises if its own search fails."""
        assert result.lower_tier is not None
        leaders = result._verifier.viewpoints[: -len(result.lower_tier._verifier.viewpoints)]
        values = {**result._point.values, **result.model.values}
        anticipating = partial(self.anticipating, result.model, leaders, values)
        verdict = result._verifier.verdict and anticipating(result._verifier.verdict, run)
        if verdict is None or verdict:
            verifier = replace(result._verifier, verdict=verdict, anticipating=anticipating)
            return replace(result, _verifier=verifier, seconds=run.elapsed)
        moved = verdict.replies.query("best_reply != rate")["best_reply"]
        raise NotSolved(
            f"The leaders' first-order conditions hold, but a follower's payoff has several "
            f"tops, and a leader gains by making it jump to another. {verdict} Better "
            f"rates: {listing(f'{rate:.4g} for {name}' for name, rate in moved.items())}. Solve "
            "the followers' own game there, with `changes`, to see their reply."
        )


def tiered(method: Method) -> Method:
    """Lets a method of `Game` take a lower tier's bands and constraints, and checks that tier."""

    @wraps(method)
    def call(game: TieredGame, *given: Any, **options: Any) -> Any:
        if (tier := game._tier) is None:
            return method(game, *given, **options)
        run = start_run(options.get("solver", "auto"))
        changes = options.get("changes")
        bands = [each for each in given if tier.is_theirs(each)]
        constraints = as_constraints(options.get("constraints", ()), game.model, changes)
        private = [each for each in constraints if tier.binds_them(each, game.players)]
        if constraints:
            options["constraints"] = [each for each in constraints if each not in private]
        game, tier = restricted(game, bands, changes, private)
        found = method(game, *(each for each in given if not tier.is_theirs(each)), **options)
        if isinstance(found, Choice):
            return _checked(tier, found, run, options.get("verify", False))
        if not isinstance(found, list):
            return found
        kept, failures = [], []
        for each in found:
            try:
                kept.append(_checked(tier, each, run, options.get("verify", True)))
            except NotSolved as failure:
                failures.append(failure)
        if not kept:
            raise failures[0]
        return kept

    return cast(Method, call)


def _checked(tier: LowerTier, result: Result, run: Run, verify: bool) -> Result:
    return tier.foreseen(
        tier.attached(result, run, verify) if result.lower_tier is None else result, run
    )


def restricted(
    game: TieredGame,
    bands: Sequence[Band],
    changes: Changes | None,
    constraints: Sequence[Constraint] = (),
) -> tuple[TieredGame, LowerTier]:
    """The game with further bands and constraints on its lower tier, and that tier."""
    assert game._tier is not None
    tier, model, held = copy.copy(game._tier), game.model, game.held
    bands = (*tier.bands, *bands)
    if constraints:
        held = tuple(each for each in held if each not in tier.unknowns)
        tier = LowerTier(tier.game, tier.moves_later, [*tier.constraints, *constraints])
        model, held = tier.model, held + tier.held
    tier.bands, model = bands, tier.banded(model, bands, changes)
    changed = copy.copy(game)
    changed._tier = tier
    if model is not game.model:
        changed.model, changed.held, changed._conducts = model, held, {}
    return changed, tier


def _names(constraint: Constraint, players: Set) -> bool:
    """Whether a constraint is shared, or its `players` are among these."""
    try:
        assigned(constraint, players)
    except InputError:
        return False
    return True
