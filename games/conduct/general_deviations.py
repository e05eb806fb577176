"""Deviations under general conduct: each is a solve of the whole economy."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from tiebout.errors import NotSolved
from tiebout.games.conduct.own_economy import (
    EQUATION,
    INEQUALITY,
    Level,
    OwnEconomy,
    Systems,
)
from tiebout.games.conduct.rules import Deviations, Rules
from tiebout.games.constraints import Constraint, holders_of
from tiebout.solvers.batch import Anchor
from tiebout.solvers.sensitivity.path_following import Tracker
from tiebout.types import Array

_compiled: WeakKeyDictionary[Rules, Systems] = WeakKeyDictionary()


class GeneralDeviations(Deviations):
    def __init__(self, rules: Rules, home: Tracker, budget: int) -> None:
        self._rules, self._home, self.budget = rules, home, budget
        self._system = home.problem.system
        self._columns = rules.controls.columns(self._system)

    def at(self, inputs: Array, players: Array) -> tuple[Array, Array]:
        owner, rows = self._rules.controls.owner, self._system.rows_of(self._rules.lagrangian)
        worth, slopes = np.full(len(rows), np.nan), np.full(len(owner), np.nan)
        for player, cleared in zip(players, inputs, strict=True):
            if not np.isfinite(cleared).all():
                continue
            tracker, mine = self._home.fork(), owner == player
            tracker.problem = tracker.problem.moved(cleared)
            worth[player] = tracker.outputs[rows[player]]
            with contextlib.suppress(NotSolved):  # a singular economy has no slopes
                slopes[mine] = tracker.response().transfer(rows[[player]], self._columns[mine])[0]
        return worth, slopes

    def own_economy(self) -> OwnEconomy:
        problem = self._home.problem
        if self._rules not in _compiled:
            model = problem.model
            conditions = [each.formula for each in model.conditions + model.numeraires]
            slacks = [self._slack(each) for each in self._rules.constraints]
            inputs = self._system.inputs
            _compiled[self._rules] = Systems(inputs, conditions, self._rules.payoff, slacks)
        systems = _compiled[self._rules]
        function = systems.conditions.bind(problem.given)
        anchor = replace(Anchor.of(problem), function=function, follow=self._follow)
        return OwnEconomy(systems, problem.given, anchor, self._columns)

    def _slack(self, constraint: Constraint) -> Level:
        holders, players = holders_of(constraint).ravel(), len(self._rules.controls.players)
        binds = (holders < 0) | (holders == np.arange(players)[:, None])
        kind = EQUATION if constraint._is_equation else INEQUALITY
        return Level(constraint._formula, kind, binds & constraint._active.ravel())

    def _follow(self, origin: Array, target: Array) -> Array | None:
        tracker = self._home.fork()
        tracker.problem = tracker.problem.moved(origin)
        moving = self._columns[origin[self._columns] != target[self._columns]]
        return tracker.problem.inputs if tracker.move(moving, target[moving]) else None
