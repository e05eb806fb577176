"""Deviations tried in bulk: what each would pay, and its distance from kinks and constraints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from tiebout.algebra.batch import work_of
from tiebout.games.conduct.own_economy import EQUATION, INEQUALITY, JUMP, KINK, OwnEconomy
from tiebout.progress import Pulse
from tiebout.solvers.batch import BatchSolver
from tiebout.solvers.run import Run
from tiebout.types import Array

_MET = 1e-7  # the relative breach up to which the point itself counts as meeting a constraint
_ROUNDING = 1e-15  # of a sum's terms: a few units in the last place
CHEAP = 1e5  # work that takes about as long as the overhead of one batch


@dataclass(eq=False)
class Trials:
    """A row for each deviation: `player` alone moves to `rates`.

    `payoff` is NaN where it has no value or the economy does not clear. `worth` is the payoff of
    a deviation that is open to the player, and minus infinity for any other. `levels` are zero on
    the constraints and at the ends of pieces. `state` stands for the economy's unknowns.
    """

    player: Array
    rates: Array
    payoff: Array
    worth: Array
    levels: Array
    state: Array

    def __len__(self) -> int:
        return len(self.player)

    def __getitem__(self, rows: Array) -> Trials:
        return Trials(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __setitem__(self, rows: Array, other: Trials) -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(other, each.name)

    @staticmethod
    def join(parts: Sequence[Trials]) -> Trials:
        names = [each.name for each in fields(Trials)]
        return Trials(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


class Sampler:
    """Tries deviations in the controls of `table`, which has a row for each player.

    For each player, `unit` is the size of its payoff's terms and `noise` the error with which
    the payoff is known. `kinds` says what each level is, and `level_noise` its error. `cost` is
    the work of one trial. `rows` are each player's payoff and levels among the observed formulas,
    where `applies` holds. `missed` is the point's slight breach of each constraint, as a level.
    """

    def __init__(self, economy: OwnEconomy, table: Array, run: Run) -> None:
        systems, players = economy.systems, len(table)
        self._columns = np.where(table >= 0, economy.controls[table], -1)
        # The sides of a jump or a constraint must be told apart, which takes more digits.
        is_sharp = any(each.kind != KINK for each in systems.levels)
        self._clearing = clearing = BatchSolver(
            economy.anchor, self._columns, run, 1e-13 if is_sharp else 1e-11
        )
        self._function = systems.observed.bind(economy.values)
        self.points = self.unsolved = 0
        self._pulse = Pulse()

        rows = [systems.observed.rows_of(systems.payoff)[:, None]]
        applies, kinds = [np.ones((players, 1), dtype=bool)], [np.empty(0, dtype=int)]
        for level in systems.levels:
            own = systems.observed.rows_of(level.formula).reshape(
                players if systems.is_private else 1, -1
            )
            mask = np.broadcast_to(
                True if level.applies is None else level.applies, (players, own.shape[1])
            )
            # Each player keeps only its own entries, padded to the longest such list.
            order = np.argsort(~mask, axis=1, kind="stable")[:, : mask.sum(1).max()]
            rows.append(np.take_along_axis(np.broadcast_to(own, mask.shape), order, 1))
            applies.append(np.take_along_axis(mask, order, 1))
            kinds.append(np.full(order.shape[1], level.kind))
        self.rows, self.applies = np.hstack(rows), np.hstack(applies)
        unknowns = economy.anchor.unknowns
        paired = unknowns.active & ~unknowns.is_equation
        self._bounded = [
            np.flatnonzero((paired & np.isfinite(b)).any(0))
            for b in (clearing.lower, clearing.upper)
        ]
        self.kinds = np.concatenate([*kinds, np.full(sum(map(len, self._bounded)), KINK)])
        self.constraints = int((self.kinds <= INEQUALITY).sum())  # these levels come first
        self._spelled = sum(map(len, kinds))  # and those after these are the bounds of variables

        shared = players if systems.is_private else 1
        solving = 8 * (work_of(clearing.function) / shared + clearing.size**2 / 50)
        self.cost = (
            100 + work_of(self._function) / shared + (solving + 1000 if clearing.size else 0)
        )
        self.width = clearing.size + len(self.kinds) + table.shape[1]  # numbers kept for a trial
        self.has_unknowns, self.is_private = clearing.size > 0, systems.is_private
        self._measure(economy)
        self.home = self._at_home(np.append(economy.anchor.inputs, 0.0)[self._columns])

    def _measure(self, economy: OwnEconomy) -> None:
        """The sizes of payoffs and slacks, and how exactly rounding and the solves leave them."""
        point, rows = self._function.at(economy.anchor.inputs), self.rows
        unknown = np.zeros(len(economy.anchor.inputs))
        unknown[economy.anchor.unknowns.columns] = (
            self._clearing.sizes * economy.anchor.unknowns.active
        )
        chosen = np.zeros(len(economy.anchor.inputs))
        chosen[economy.controls] = np.maximum(
            np.abs(economy.anchor.inputs), economy.anchor.typical
        )[economy.controls]
        terms, solved, moved = (
            np.nan_to_num(each[rows], posinf=0)
            for each in (
                point.magnitudes,
                *(point.linearization.reach(s)[1] for s in (unknown, chosen)),
            )
        )
        self._jump_units = terms[:, 1:][:, self.kinds[: self._spelled] == JUMP]
        self.level_noise = np.zeros((len(rows), len(self.kinds)))
        self.level_noise[:, : self._spelled] = 1e-15 * terms[:, 1:] + 1e-12 * solved[:, 1:]
        self.level_noise[:, : self.constraints] = 0
        terms, solved, moved = (each[:, : 1 + self.constraints] for each in (terms, solved, moved))
        units = np.maximum(terms, solved + moved)
        self.unit = units[:, 0]
        self.drift = 1e-10 * moved[:, 0]  # the rates are only as exact as their solve
        self.noise = 2e-14 * terms[:, 0] + 1e-10 * solved[:, 0] + 1e-300
        if self.has_unknowns:  # a payoff whose terms all vanish here still inherits errors
            self.noise += 1e-14 * np.median(self.unit)
        self._slack_units = np.where(units > 0, units, 1.0)[:, 1:]
        self._leeway = 1e-14 + 1e-12 * solved[:, 1:] / self._slack_units
        self.missed = np.zeros(self._leeway.shape)

    def _at_home(self, rates: Array) -> Trials:
        """The point itself, cleared and judged like any deviation."""
        player, clearing = np.arange(len(rates)), self._clearing
        given = np.broadcast_to(clearing.home, (len(rates), clearing.size))
        solving = player if self.is_private else player[:1]
        state = clearing.solve(solving, rates[solving], rates[solving], given[solving])
        state = np.where(np.isfinite(state), state, given)
        slack = self._observe(player, rates, state).levels[:, : self.constraints]
        breach = np.where(self.kinds[: self.constraints] == EQUATION, slack, slack.clip(max=0))
        self.missed = np.where(np.abs(breach) <= _MET, breach, 0.0)
        return self._observe(player, rates, state)

    @property
    def excused(self) -> Array:
        """The breach of each constraint at the point, if it is slight. Deviations may keep it."""
        return self.missed * self._slack_units

    def at(self, near: Trials, rates: Array) -> Trials:
        """The players of `near` try other rates. Their economies clear from where they stand."""
        state = self._clearing.solve(near.player, rates, near.rates, near.state)
        found = self._observe(near.player, rates, state)
        found.worth[self._is_blurred(near.player, found.levels)] = -np.inf
        self.points += len(found)
        self.unsolved += int(np.isnan(found.payoff).sum())
        self._pulse.beat(f"{self.points:,} deviations tried")
        return found

    def inputs(self, at: Trials) -> Array:
        """The vectors of inputs that hold these trials."""
        return self._clearing.inputs(at.player, at.rates, at.state)[0]

    def _observe(self, player: Array, rates: Array, state: Array) -> Trials:
        clearing, count = self._clearing, self.constraints
        outputs = clearing.read(self._function, self.rows, player, rates, state)
        if not self.applies.all():
            outputs = np.where(self.applies[player], outputs, 0.0)
        payoff = outputs[:, 0].copy()
        payoff[np.isnan(state[:, :1]).any(1) | np.isinf(payoff)] = np.nan
        with np.errstate(all="ignore"):
            room = [
                state[:, k] - clearing.own(bound[:, k], player)
                for k, bound in zip(self._bounded, (clearing.lower, clearing.upper), strict=True)
            ]
        levels = np.hstack([outputs[:, 1:], *room])
        levels[:, :count] = levels[:, :count] / self._slack_units[player] - self.missed[player]
        is_open = ~np.isnan(payoff) & ~self.broken(player, levels).any(1)
        return Trials(player, rates, payoff, np.where(is_open, payoff, -np.inf), levels, state)

    def _is_blurred(self, player: Array, levels: Array) -> Array:
        """Where several jumps meet within rounding, their tests may contradict each other.

        Then a > b and b >= a can both hold, and the payoff belongs to no side of the jump.
        """
        gaps = np.abs(levels[:, self.kinds == JUMP])
        near = gaps <= _ROUNDING * self._jump_units[player]
        return np.asarray((near.sum(1) > 1) & (near & (gaps > 0)).any(1))

    def broken(self, player: Array, levels: Array) -> Array:
        """Which constraints fail by more than rounding."""
        slack = levels[:, : self.constraints]
        slack = np.where(self.kinds[: self.constraints] == EQUATION, -np.abs(slack), slack)
        return np.asarray(~(slack >= -self._leeway[player]))
