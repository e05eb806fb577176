"""Coalitions, who choose jointly while the other players reply."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from tiebout.algebra.derived import total
from tiebout.algebra.expressions import Symbol, apply
from tiebout.algebra.labelled import locate, to_array
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import Map, Set
from tiebout.errors import InputError, NotSolved
from tiebout.games.conduct.banded import BandedGame, Conduct, cleared
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.local import LocalConduct
from tiebout.games.conduct.rules import Rules
from tiebout.games.constraints import Constraint, binding_on, pooled
from tiebout.games.controls import Limits
from tiebout.games.policy.planner import Decision, welfare
from tiebout.games.results import Equilibrium, Kind, Optimum, result_of
from tiebout.games.solve.loop import find_one
from tiebout.games.statement import StatedGame
from tiebout.games.verify.candidate import Verifier, examine
from tiebout.games.verify.verdict import Viewpoint, conduct_of
from tiebout.progress import logger
from tiebout.solvers.driver import Found
from tiebout.solvers.methods.anderson import extrapolate
from tiebout.solvers.run import Run
from tiebout.types import Array, Labelled

_ROUNDS = 100  # at the slowest progress allowed, more would not help
_FEW_RATES = 200  # up to which all first-order conditions can be solved together
_PATIENCE = 10  # rounds within which the moves must shrink
_MEMORY = 3  # earlier rounds from which the next is extrapolated

# The labels of one coalition, or a list of them for each coalition's name.
Members: TypeAlias = Iterable[Hashable] | Mapping[Any, Iterable[Hashable]]


class Cycling(NotSolved):
    """Replies in turn lead nowhere, as around an unstable equilibrium."""


def collude(
    game: StatedGame,
    members: Members,
    weights: Labelled,
    values: Values,
    band: Limits,
    constraints: Sequence[Constraint],
    run: Run,
) -> Optimum:
    """A point at which each coalition is at its optimum, and the others play Nash.

    Shared constraints bind the coalitions. Private ones bind whoever chooses for their player.
    """
    blocs = _Blocs(game, members, weights, band, constraints, run)
    may_jump = game._conduct(()).rules.may_jump
    # With no variables to re-clear, the two conducts are the same.
    is_one_game = not constraints and (game.conduct == "general" or not game.model.conditions)
    if may_jump and is_one_game:
        return blocs.at_once(values)
    try:
        best = blocs.in_turn(values)
    except Cycling:
        if not is_one_game or game.control_vector.size > _FEW_RATES:
            raise
        return blocs.at_once(values)
    # Players who undercut each other at a jump move by next to nothing, yet never settle.
    if may_jump and not (verdict := best._verifier.verify(run)):
        raise NotSolved(f"The coalition and the other players did not settle. {verdict}")
    return best


class _Blocs:
    """The coalitions, each with its own decision, and the outsiders."""

    def __init__(
        self,
        game: StatedGame,
        members: Members,
        weights: Labelled,
        band: Limits,
        constraints: Sequence[Constraint],
        run: Run,
    ) -> None:
        self._game, self._weights, self._band, self._run = game, weights, band, run
        self._controls, self._masks = game.control_vector, _memberships(game, members)
        self._names = list(members) if isinstance(members, Mapping) else ["the coalition"]
        self._outsiders = ~np.any(self._masks, axis=0)
        shared = [each for each in constraints if each.players is None]

        def private(chosen: Array) -> list[Constraint]:
            own = (each for each in constraints if each.players is not None)
            return [part for each in own for part in binding_on(each, game.players, chosen)]

        self._decisions = [
            Decision(
                _as_seen(game, mask),
                game.controls,
                welfare(game, weights, mask),
                shared + [pooled(each, game.players) for each in private(mask)],
            )
            for mask in self._masks
        ]
        self._conduct = game._conduct(private(self._outsiders))

    def _only(self, players: Array, values: Values) -> Limits:
        """The band in which these players alone can move."""
        rates = self._controls.pack(values).clip(*self._band)
        return self._band.only(players[self._controls.owner], rates)

    def _at_rates(self, values: Values, rates: Array) -> Values:
        given = {**values, **self._controls.unpack(rates)}
        return cleared(self._game.model, given, self._run, values)

    def in_turn(self, values: Values) -> Optimum:
        """Each coalition's optimum and then the others' Nash rates, until none of them moves."""
        controls, run, tolerance = self._controls, self._run, self._run.solver.tolerance
        moves: list[float] = [np.inf]
        rounds: list[tuple[Array, Array]] = []  # the rates before and after each full round
        quick = False
        for done in range(1, _ROUNDS + 1):
            logger.info(f"the coalition and the other players reply to each other: round {done}")
            before, exact = controls.pack(values), True
            optima = []
            for mask, decision in zip(self._masks, self._decisions, strict=True):
                own, step = self._only(mask, values), run.part()
                rates = decision.approach(values, own, step) if quick else None
                exact &= rates is None
                if rates is None:
                    optima.append(decision.solve(values, own, step))
                    rates = controls.pack(optima[-1]._point.values)
                values = self._at_rates(values, rates)
            own = self._only(self._outsiders, values)
            rest = BandedGame(self._game.model, self._conduct, own, run.inner())
            found = find_one(rest, values)
            others = result_of(Equilibrium, rest.model, found.candidate, found.verifier, rest.run)
            values, run.iterations = others.model.values, run.iterations + step.iterations
            after = controls.pack(values)
            move = np.abs(after - before) / max(np.abs(before).max(), 1e-3)
            moves.append(move.max())
            # Cheap steps serve while they make headway. Only full solves can end the search.
            quick = 3 * tolerance < moves[-1] < moves[-2]
            # All have answered the first coalition's move, which need not shrink if it is
            # indifferent, as a cartel is over its quotas.
            if exact and move[~self._masks[0][controls.owner]].max(initial=0) <= 10 * tolerance:
                return self._result(optima, others, f"agreed after {done} rounds")
            if done > _PATIENCE and min(moves[-_PATIENCE:]) > 0.7 * min(moves[:-_PATIENCE]):
                break
            rounds = [*rounds[-_MEMORY:], (before, after)] if exact and done > 1 else []
            if len(rounds) > 1 and moves[-1] > 0.02 * moves[-2]:
                with contextlib.suppress(NotSolved):
                    ahead = extrapolate([b for _, b in rounds], [b - a for a, b in rounds], 1e-6)
                    values = self._at_rates(values, ahead.clip(*self._band))
        raise Cycling(
            f"The coalition and the other players did not settle in {done} rounds. They may have "
            "no equilibrium in pure strategies within these bands."
        )

    def at_once(self, values: Values) -> Optimum:
        """One Nash game among the coalitions and the outsiders, as under general conduct."""
        game, run = self._game, self._run
        found = find_one(BandedGame(game.model, self._merged(), self._band, run), values).candidate

        def seen(kind: type[Kind], conduct: Conduct, players: Array) -> Kind:
            problem = conduct.problem(found.values, self._only(players, found.values), run)
            point = examine(Found(problem, problem.start, found.residual, found.solver), run)
            return result_of(kind, game.model, point, Verifier.of(point), run)

        blocs = zip(self._masks, self._decisions, strict=True)
        optima = [seen(Optimum, decision.conduct, mask) for mask, decision in blocs]
        others = seen(Equilibrium, self._conduct, self._outsiders)
        return self._result(optima, others, "were solved as one game")

    def _merged(self) -> Conduct:
        """The game in which each coalition is one player."""
        game, players = self._game, self._game.players
        bloc = np.full(len(players), -1)
        for k, mask in enumerate(self._masks):
            bloc[mask] = k
        bloc[self._outsiders] = len(self._masks) + np.arange(self._outsiders.sum())
        labels = [*self._names, *players.labels[self._outsiders]]
        blocs = Set("player", [f"{k + 1} ({label})" for k, label in enumerate(labels)])
        weights = np.where(self._outsiders, 1, to_array("weights", [players], self._weights))
        weight = Data("weight", [players], weights)
        joined = Map("bloc", players, blocs, bloc)
        payoff = total(apply("if", weight, weight * game.payoff), players, by=joined)
        controls = copy.copy(self._controls)
        controls.players, controls.owner = blocs, bloc[controls.owner]
        return GeneralConduct(Rules(game.model, controls, payoff, game.held, ()))

    def _result(self, optima: list[Optimum], others: Equilibrium, how: str) -> Optimum:
        """The last coalition's optimum, with verdicts that cover everyone at the final rates."""
        best, values = optima[-1], others.model.values
        viewpoints = []
        for name, mask, each in zip(self._names, self._masks, optima, strict=True):
            problem, x = each.problem, each._point.x
            if problem.rules.has_kinks and problem.rules.controls.size == self._controls.size:
                now = {**each._point.values, **self._controls.unpack(self._controls.pack(values))}
                now = cleared(problem.rules.model, now, self._run, each._point.values)
                problem = each._point.corners.conduct.problem(now, self._only(mask, values), Run())
                x = problem.start
            viewpoints.append(Viewpoint(problem, x, name, conduct_of(others.problem)))
        return replace(
            best,
            model=others.model,
            others=others,
            residual=max(each.residual for each in [*optima, others]),
            seconds=others.seconds,
            path=(*best.path, f"coalitions and the rest {how}"),
            _verifier=Verifier((*viewpoints, *others._verifier.viewpoints)),
        )


def _memberships(game: StatedGame, members: Members) -> list[Array]:
    masks = []
    for group in members.values() if isinstance(members, Mapping) else [members]:
        labels = [group] if isinstance(group, str) else list(group)
        if not labels:
            raise InputError("A coalition needs at least one member.")
        masks.append(
            np.isin(np.arange(len(game.players)), locate("coalition", game.players, labels))
        )
    if (twice := np.sum(masks, axis=0) > 1).any():
        raise InputError(f"{game.players.labels[twice][0]} is in two coalitions. Keep it in one.")
    return masks


def _as_seen(game: StatedGame, members: Array) -> Model:
    """The model with only the conditions that the members expect to re-clear."""
    conduct, model = game._conduct(()), game.model
    numeraires = model.numeraires
    moves: dict[Symbol, Array] = {symbol: np.zeros(symbol.size, bool) for symbol in game.held}
    if isinstance(conduct, LocalConduct):
        moves = {
            c.variable.symbol: np.zeros(c.variable.symbol.size, bool) for c in model.conditions
        }
        for each in conduct.perceived.variables:
            symbol = each.original.symbol
            own = each.mirror(np.arange(symbol.size))[members].astype(int)
            moves[symbol][own.ravel()] = True
        numeraires = numeraires if members.all() else ()
    conditions = tuple(
        each.restricted(moves[each.variable.symbol]) if each.variable.symbol in moves else each
        for each in model.conditions
    )
    return model.variant(conditions=conditions, numeraires=numeraires, checks=())
