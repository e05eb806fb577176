"""Iterated best replies, with Anderson's acceleration.

Replies are searched over the whole band and need no derivatives. So they put each player on its
highest hill, and they follow a kink or a jump that moves with the rivals' rates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.solve.prices import with_prices
from tiebout.games.solve.undercutting import end_of_race
from tiebout.games.verify.candidate import BY_REPLIES
from tiebout.games.verify.replies import leads
from tiebout.games.verify.search.best_responses import Replies, Search, control_sizes
from tiebout.solvers.driver import Found
from tiebout.solvers.methods.anderson import extrapolate
from tiebout.types import Array

_MEMORY = 6  # rounds from which the next is extrapolated
_STILL_TO_GO = 20  # times their last move, if each reply's slope is up to 0.95
_RUNAWAY = 1e6  # times its start, from which a rate is taken to rise for ever
# How far a reply keeps from a jump, in sizes of its rate. Rivals' rounding errors then push nobody
# over it, and that costs a player less than the least gain that counts.
JUMP_MARGIN = 3e-11


@dataclass(frozen=True, eq=False)
class Replied:
    """Where the replies ended. `settled` is that point if no reply moves there.

    If rough replies came near, each rate is within its `reach` of where they would settle.
    """

    values: Values
    settled: Found | None = None
    is_on_a_jump: bool = False
    reach: Array | None = None


class Runaway(NotSolved):
    """A payoff has no top."""


class Cycle(NotSolved):
    """Players undercut each other until one does better by leaving, as in Edgeworth's cycle."""


def _runaway(name: str) -> Runaway:
    return Runaway(f"The payoff keeps rising as {name} runs off. Give it a band.")


def iterate_replies(
    game: BandedGame,
    values: Values,
    rounds: int,
    patience: int,
    near: float = 0.0,
    by_proof: bool = False,
) -> Replied:
    """At most `rounds`, and until `patience` of them in a row have not halved the moves.

    If it is enough to come `near`, in sizes of the rates, the replies are rough and never settle.
    `by_proof` finds hills that are too narrow for the search, at some cost.
    """
    controls, run, tolerance = game.controls, game.run, game.run.solver.tolerance
    values = game.at_rates(values, controls.pack(values).clip(*game.band))
    first = controls.pack(values)
    furthest = np.where(np.isinf(game.band).any(0), _RUNAWAY * np.abs(first).clip(1), np.inf)
    mixer, close, has_raced, end = _Mixer(game), 0, False, None
    for done in range(1, rounds + 1):
        run.count()
        problem, rates = game.problem(with_prices(game, values)), controls.pack(values)
        search, sizes = Search(problem, problem.start, run), control_sizes(problem, problem.start)
        if by_proof:
            search.follow(leads(problem, problem.start, run))
        replies = search.rough_replies() if near else search.best_replies(precise=True)
        if (is_off := np.abs(replies.rates) > furthest).any():
            raise _runaway(controls.name(int(np.argmax(is_off))))
        distance = float(np.nan_to_num(np.abs(replies.rates - rates) / sizes).max())
        if distance <= max(near, tolerance):
            _refuse_underflow(game, problem, replies, first)
        sides = search.safe_sides() if game.rules.may_jump else np.zeros(len(rates))
        if near and distance <= near:
            run.path.append(f"best responses: {done} rounds")
            return Replied(values, None, bool(sides.any()), _STILL_TO_GO * distance * sizes)
        # A threshold that is a round number is taken exactly, since it does not move.
        margin = JUMP_MARGIN * sizes * sides * (replies.rates != replies.rates.round(8))
        close = close + 1 if distance <= tolerance else 0
        is_content = (replies.gains <= replies.tolerances).all()
        if is_content and close > margin.any():  # the margin takes one more round
            run.path.append(f"best responses: no reply moves after {done} rounds")
            found = Found(problem, problem.start, distance, BY_REPLIES)
            return Replied(values, found, bool(sides.any()))
        if close > 2 and not has_raced:  # moves of next to nothing are still worth making
            has_raced, end = True, _race(game, values, sizes, replies)
            if end is not None:
                values, mixer = game.at_rates(values, end), _Mixer(game)
                continue
        values = mixer.next(values, replies.rates + margin, sizes, replies.gains)
        if mixer.idle_rounds >= patience:
            break
    run.path.append(f"best responses: {done} rounds")
    if end is not None:
        raise Cycle("No Nash equilibrium was found: players who undercut each other do not settle.")
    return Replied(values)


class _Mixer:
    """Chooses the next rates from the latest replies."""

    def __init__(self, game: BandedGame) -> None:
        self._game = game
        self._replies: list[Array] = []
        self._moves: list[Array] = []
        self._least, self.idle_rounds = np.inf, 0

    def next(self, values: Values, replies: Array, sizes: Array, gains: Array) -> Values:
        game, rates = self._game, self._game.controls.pack(values)
        distance = np.nan_to_num(np.abs(replies - rates) / sizes).max()
        has_halved = distance < self._least / 2
        self._least, self.idle_rounds = (
            (distance, 0) if has_halved else (self._least, self.idle_rounds + 1)
        )
        if self.idle_rounds % 3 == 2:
            # Replies jump between hills, which misleads the extrapolation. And players who all
            # jump at once may chase each other for ever, so only those who gain most do.
            self._replies, self._moves = [], []
            gains = np.nan_to_num(gains, nan=np.inf)
            order = np.argsort(-gains, kind="stable")[: max((gains > 0).sum() // 2, 1)]
            replies = np.where(np.isin(game.controls.owner, order), replies, rates)
        else:
            self._replies = [*self._replies[1 - _MEMORY :], replies]
            self._moves = [*self._moves[1 - _MEMORY :], np.nan_to_num(replies - rates)]
        if len(self._moves) > 1:
            kept = game.band.movable.sum() + 1  # more rounds than rates would fit old pieces too
            ahead = extrapolate(self._replies[-kept:], [m / sizes for m in self._moves[-kept:]])
            ahead = np.where(self._moves[-1] == 0, replies, ahead)
            try:
                return game.at_rates(values, ahead.clip(*game.band), persistent=False)
            except NotSolved:
                self._replies, self._moves = [], []
        return game.at_rates(values, replies.clip(*game.band))


def _refuse_underflow(game: BandedGame, problem: NashProblem, now: Replies, first: Array) -> None:
    """A smooth payoff that rose and is then level for ever still rises, below its rounding."""
    if game.rules.has_kinks or game.rules.constraints:
        return
    controls, every = game.controls, np.arange(game.controls.size)
    for k in np.flatnonzero((np.isinf(game.band) & np.equal(now.flat, now.window)).any(0)):
        table, rates = controls.table(every == k), np.array([now.rates, first])
        both = problem.deviations(problem.start).alone(table, rates, game.run)
        after, before = (worth[controls.owner[k]] for worth, _ in both)
        if before < after and not np.isclose(before, after, rtol=1e-6, atol=0):
            raise _runaway(controls.name(int(k)))


def _race(game: BandedGame, values: Values, sizes: Array, replies: Replies) -> Array | None:
    def reply(rates: Array) -> Replies:
        problem = game.problem(game.at_rates(values, rates))
        return Search(problem, problem.start, game.run).best_replies(False)

    return end_of_race(game.controls.pack(values), sizes, game.controls.owner, replies, reply)
