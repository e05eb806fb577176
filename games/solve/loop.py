"""The one loop that finds equilibria and optima: locate, verify, restart."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved, listing
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.solve.finish import values_of
from tiebout.games.solve.locate import Locator, Start, by_conditions, can_reply, same_rates
from tiebout.games.solve.replies import Cycle, Runaway
from tiebout.games.solve.starts import spread
from tiebout.games.verify.candidate import Candidate, Verifier, check, examine
from tiebout.games.verify.replies import eludes_search
from tiebout.games.verify.verdict import Verification
from tiebout.types import Array

_ATTEMPTS = 10  # at locating a point, before a game is given up
_FROM_ONE_START = 3  # of those, before the next start has its turn
_CYCLES = 3  # starts from which replies only cycle, before no further start is tried


@dataclass(frozen=True, eq=False)
class Checked:
    """A point that has passed the checks that it needed."""

    candidate: Candidate
    verifier: Verifier


def find_one(
    game: BandedGame,
    values: Values,
    verify: bool = False,
    locate: Locator = by_conditions,
    elsewhere: bool = True,
) -> Checked:
    """The first equilibrium reached from `values`, or else from starts `elsewhere` in the band."""
    loop = _Loop(game, verify, locate)
    if elsewhere and can_reply(game):
        others = (Start(each, True) for each in _spread_out(game, values, _ATTEMPTS, 0))
        starts = itertools.takewhile(lambda _: loop.cycles < _CYCLES, others)
        found = loop.run(itertools.chain([Start(values)], starts), _FROM_ONE_START, _ATTEMPTS)
    else:
        found = loop.run([Start(values)], _ATTEMPTS // 2, _ATTEMPTS)
    if checked := next(found, None):
        return checked
    raise loop.failure()


def find_all(
    game: BandedGame, values: Values, verify: bool, locate: Locator, count: int, seed: int
) -> list[Checked]:
    """The distinct equilibria reached from `values` and from other starts, `count` in all.

    From each, the conditions alone may reach an unstable one, and best replies a stable one.
    """
    loop, ways = _Loop(game, verify, locate), [False, True] if can_reply(game) else [False]
    points = itertools.chain([values], _spread_out(game, values, count - 1, seed))
    starts = (Start(each, replies_first) for each in points for replies_first in ways)
    found = list(loop.run(starts, _FROM_ONE_START // len(ways), _FROM_ONE_START * count))
    if not found:
        raise loop.failure()
    # Between two stable equilibria there is often an unstable one.
    pairs = itertools.combinations([each.candidate.rates for each in found], 2)
    between = ((1 - s) * a + s * b for a, b in pairs for s in (0.5, 0.25, 0.75))
    return found + list(loop.run(map(Start, _cleared(game, values, between)), 1, count))


def _spread_out(game: BandedGame, values: Values, count: int, seed: int) -> Iterator[Values]:
    every = spread(game.controls.pack(values), game.band, seed)
    return _cleared(game, values, itertools.islice(every, count))


def _cleared(game: BandedGame, values: Values, every: Iterable[Array]) -> Iterator[Values]:
    """The economy at each of these rates at which it has an equilibrium."""
    for rates in every:
        try:
            yield game.at_rates(values, rates, persistent=False)
        except NotSolved:
            continue


class _Loop:
    def __init__(self, game: BandedGame, verify: bool, locate: Locator) -> None:
        self._game, self._verify, self._locate = game, verify, locate
        self._seen: list[Array] = []
        self._errors: list[NotSolved] = []
        self._refuted: Verification | None = None

    @property
    def cycles(self) -> int:
        return sum(isinstance(each, Cycle) for each in self._errors)

    def run(self, starts: Iterable[Start], each: int, attempts: int) -> Iterator[Checked]:
        """Distinct points that pass. One start gets up to `each` of the `attempts`."""
        for first in starts:
            start: Start | None = first
            for _ in range(each):
                if start is None:
                    break
                if not attempts:
                    return
                attempts -= 1
                checked, start = self._attempt(start)
                if checked:
                    yield checked

    def _attempt(self, start: Start) -> tuple[Checked | None, Start | None]:
        """A new point that passes, or else where to go on from."""
        game, run = self._game, self._game.run
        again = None if start.is_restart else Start(start.values, True)
        try:
            found = self._locate(game, start)
            rates = game.controls.pack(values_of(found))
            if any(same_rates(rates, each) for each in self._seen):
                return None, again
            self._seen.append(rates)
            candidate = examine(found, run)
            verifier = check(candidate, run, self._verify)
            if (verdict := verifier.verdict) is None or verdict:
                return Checked(candidate, verifier), None
            self._refuted = verdict
            run.path.append(f"restarted, as {listing(verdict.deviators)} could gain")
            better = verdict.replies["best_reply"].to_numpy()
            run.note_warm_start()  # an interior-point method would leave a narrow hill
            is_narrow = self._verify and can_reply(game)
            is_narrow = is_narrow and eludes_search(
                candidate.problem, candidate.x, run, verdict.gains.to_numpy()
            )
            # A narrow hill just beside the point must not count as seen.
            if not game.rules.may_jump and same_rates(rates, better):
                self._seen.pop()
            return None, Start(game.at_rates(candidate.values, better), True, is_narrow)
        except NotSolved as error:
            self._errors.append(error)
            return None, again

    def failure(self) -> NotSolved:
        is_game = len(self._game.controls.players) > 1
        if endless := [each for each in self._errors if isinstance(each, Runaway)]:
            return endless[0] if is_game else NotSolved(f"No optimum was found. {endless[0]}")
        advice = is_game * (
            " The game may have no equilibrium in pure strategies within these bands. For one in "
            "mixed strategies, call game.mixed(), or add --mixed to the command."
        )
        if self._refuted is None:
            first = next((e for e in self._errors if isinstance(e, Cycle)), self._errors[0])
            reason, _, tried = str(first).partition("\n")
            return NotSolved(f"{reason}{advice}\n{tried}".strip(), first.stop)
        if not is_game:
            return NotSolved("No optimum was found: every stationary point reached was no maximum.")
        return NotSolved(
            "No Nash equilibrium was found. The first-order conditions hold at a point, but "
            f"neither its deviations nor other starts led to a better one. {self._refuted}{advice}"
        )
