"""A game as the user states it: one payoff for all players, and controls that they can choose."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from tiebout.algebra.derived import Formula, sources
from tiebout.algebra.expressions import ZERO, Expr, Symbol, apply, as_expr, substitute
from tiebout.algebra.functions import same
from tiebout.algebra.model import Changes, Model, require_indices
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Set
from tiebout.errors import InputError, ModelError, NotSolved, listing, unknown_choice
from tiebout.games.bands import Band, limits
from tiebout.games.conduct.banded import BandedGame, Conduct, cleared
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.local import LocalConduct
from tiebout.games.conduct.rules import NashProblem, Rules
from tiebout.games.constraints import Constraint, Constraints, as_constraints, assigned, pooled
from tiebout.games.controls import Controls, ControlsGiven, Limits
from tiebout.solvers.run import Run
from tiebout.solvers.solution import Solution

_CONDUCTS = {"general": GeneralConduct, "local": LocalConduct}


class StatedGame:
    """The players of one tier, with their conditions compiled on demand. `Game` solves it."""

    def __init__(
        self,
        model: Model,
        players: Set,
        controls: ControlsGiven,
        payoff: Expr | Mapping[Any, Expr],
        conduct: str,
        held: Expr | str | Sequence[Expr | str],
    ) -> None:
        if conduct not in _CONDUCTS:
            raise InputError(unknown_choice("conduct", conduct, _CONDUCTS))
        if not isinstance(players, Set):
            raise ModelError("`players` must be a set of the model, made with Model.set.")
        self.model, self.players, self.conduct = model.copy(), players, conduct
        self.control_vector = Controls(model, players, controls)
        self.controls = tuple(self.control_vector.symbols)
        self.payoff = by_player(payoff, players)
        self.held = tuple(map(model.symbol_of, [held] if isinstance(held, Expr | str) else held))
        self._conducts: dict[Hashable, Conduct] = {}
        _require_free(self.model, self.controls, self.held)

    def _conduct(self, constraints: Sequence[Constraint]) -> Conduct:
        key = tuple(constraints)
        if key not in self._conducts:
            priced = [assigned(each, self.players) for each in constraints]
            rules = Rules(
                self.model, self.control_vector, self.payoff, self.held, priced, self.conduct
            )
            kept = {(): self._conducts[()]} if () in self._conducts else {}
            self._conducts = {**kept, key: _CONDUCTS[self.conduct](rules)}  # type: ignore[dict-item]
        return self._conducts[key]

    def _banded(self, constraints: Sequence[Constraint], band: Limits, run: Run) -> BandedGame:
        self._require_used(constraints)
        return BandedGame(self.model, self._conduct(constraints), band, run)

    def _on_planner(self, constraints: Sequence[Constraint]) -> list[Constraint]:
        """A planner must meet every player's constraints, and pays one price for each."""
        return [pooled(each, self.players) for each in constraints]

    def _prepare(
        self,
        bands: Sequence[Band],
        changes: Changes | None,
        run: Run,
        start: Solution | None,
        goal: Expr | None = None,
    ) -> tuple[Values, Limits]:
        """The bounds, and the economy cleared at the rates from which to start."""
        controls, values = self.control_vector, self.model.values_with(changes)
        lower, upper = band = limits(self.model, controls, values, bands)
        if goal is None:
            choosing = np.bincount(controls.owner, lower < upper, len(self.players)) > 0
            payoff = Formula("", [self.players], self.payoff)
            self.model.require_defined(values, ("the payoff", payoff, choosing))
        else:  # a payoff that a planner gives no weight need not have a value
            aim = Formula("", as_expr(goal).free, goal)
            self.model.require_defined(values, ("the objective", aim, True))
        warm = {**self.model.values, **({} if start is None else start.model.values)}
        rates = controls.pack(values)
        if start is not None:
            run.note_warm_start()
            rates = np.where(lower < upper, controls.pack(warm), rates)
            values |= controls.unpack(rates)
        try:
            return cleared(self.model, values, run, warm), band
        except NotSolved:
            if np.array_equal(rates, inside := rates.clip(lower, upper)):
                raise
            return cleared(self.model, values | controls.unpack(inside), run, warm), band

    def _at_rates(
        self, bands: Sequence[Band], changes: Changes | None, constraints: Constraints, run: Run
    ) -> NashProblem:
        values, band = self._prepare(bands, changes, run, None)
        self._require_used(as_constraints(constraints, self.model, changes))
        rates, (lower, upper) = self.control_vector.pack(values), band
        if len(outside := np.flatnonzero((rates < lower) | (rates > upper))):
            names = listing(map(self.control_vector.name, outside[:100]))
            raise InputError(f"These rates lie outside their bands: {names}. Move them inside.")
        return self._conduct(as_constraints(constraints, self.model, changes)).problem(
            values, band, run
        )

    def _require_used(self, constraints: Sequence[Constraint], *aims: Expr) -> None:
        """Raise unless every control matters to a payoff, a condition or a constraint."""
        formulas = [each.formula for each in self.model.conditions]
        used = sources([self.payoff, *aims, *formulas, *(each._formula for each in constraints)])
        if idle := [each.name for each in self.controls if each not in used]:
            raise ModelError(f"Control '{idle[0]}' appears in no condition and no payoff.")


def by_player(payoff: Expr | Mapping[Any, Expr], players: Set) -> Expr:
    """One expression indexed by the players."""
    if not isinstance(payoff, Mapping):
        expr = as_expr(payoff)
        if len(expr.free) == 1 and expr.free[0].base is players.base:
            expr = substitute(expr, {expr.free[0]: players})
        require_indices("The payoff", expr, (players,))
        return expr
    if missing := [label for label in players.labels if label not in payoff]:
        raise ModelError(f"There is no payoff for {listing(missing)}. Give one for each player.")
    combined: Expr = ZERO
    for label, each in payoff.items():
        require_indices(f"The payoff of {label}", as_expr(each), ())
        combined += apply("if", same(players, label), Formula("", (), as_expr(each)))
    return combined


def _require_free(model: Model, controls: Sequence[Symbol], held: Sequence[Symbol]) -> None:
    """Raise unless `held` are variables, and every control is free to be chosen."""
    conditions = model.conditions
    unknowns = {each.variable.symbol for each in conditions}
    if stray := [each.name for each in held if each not in unknowns]:
        raise ModelError(f"'{stray[0]}' is not a variable of the model, so it cannot be held.")
    for symbol in controls:
        for each in conditions:
            chosen = model.adjustable[symbol].ravel()
            if each.variable.symbol is symbol and chosen[each.entries[each.active]].any():
                raise ModelError(f"'{symbol.name}' has a condition, so no player can choose it.")
