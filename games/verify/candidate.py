"""A point that meets the first-order conditions, and the checks that it must still pass."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiebout.algebra.model import array_value
from tiebout.algebra.pattern import Values
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.kinks.corners import Corners
from tiebout.games.verify.curvature import largest_curvatures
from tiebout.games.verify.sampling import Sample
from tiebout.games.verify.verdict import (
    Verification,
    Viewpoint,
    conduct_of,
    joined,
    search_all,
    search_deviations,
)
from tiebout.progress import logger
from tiebout.solvers.driver import Found
from tiebout.solvers.run import Run
from tiebout.types import Array

BY_REPLIES = "best-response"  # stands for the solver of a point that best replies reached


@dataclass(frozen=True, eq=False)
class Candidate:
    """The point `x` of `problem`, with every symbol's `values` and what derivatives say of it.

    `curvature` and `doubtful` are by player. Only a search can clear a doubtful player.
    """

    problem: NashProblem
    x: Array
    values: Values
    residual: float
    solver: str
    corners: Corners
    curvature: Array
    doubtful: Array

    @property
    def rates(self) -> Array:
        return self.problem.rules.controls.pack(self.values)


def examine(found: Found, run: Run) -> Candidate:
    problem, corners = found.problem, Corners(found)
    assert isinstance(problem, NashProblem)
    values = problem.all_values(found.x)
    residual = max(found.residual, problem.economy_residual(found.x))
    curvature, doubtful = largest_curvatures(*corners.smooth, run)
    # At a kink, derivatives can show a top where there is none.
    doubtful |= problem.rules.has_kinks and (problem.is_searchable or found.solver == BY_REPLIES)
    # Derivatives can be finite where the payoff has no value, as in the log of a negative number.
    doubtful |= ~np.isfinite(array_value(problem.rules.payoff, values)) & problem.moving_players
    problem.release()
    corners.smooth[0].release()
    return Candidate(problem, found.x, values, residual, found.solver, corners, curvature, doubtful)


@dataclass(eq=False)
class Verifier:
    """The players who must have no gain at a point, and the strongest `verdict` on them so far.

    There is one viewpoint for each tier or coalition. `anticipating` checks a verdict on leaders
    against their followers' true equilibrium, and `leading` adds the leader who set the band.
    """

    viewpoints: tuple[Viewpoint, ...]
    doubtful: tuple[object, ...] = ()
    verdict: Verification | None = None
    anticipating: Callable[[Verification, Run], Verification] | None = None
    leading: Callable[[Verification, Run], Verification] | None = None

    @staticmethod
    def of(candidate: Candidate) -> Verifier:
        players = candidate.problem.rules.controls.players.labels
        viewpoint = Viewpoint(candidate.problem, candidate.x)
        return Verifier((viewpoint,), tuple(players[candidate.doubtful]))

    @property
    def conduct(self) -> str:
        named = (each.conduct or conduct_of(each.problem) for each in self.viewpoints)
        return " and ".join(dict.fromkeys(named))

    @property
    def known(self) -> Verification | None:
        """The verdict, with what other results have since found on the same viewpoints."""
        parts = [(each, each.verdict) for each in self.viewpoints if each.verdict is not None]
        failed = [view.on_own_players(found) for view, found in parts if not found]
        if failed and (self.verdict is None or self.verdict):
            return joined(failed)
        is_whole = len(parts) == len(self.viewpoints) == 1 and not (
            self.anticipating or self.leading
        )
        if is_whole and (self.verdict is None or parts[0][1].is_proof):
            return parts[0][1]
        return self.verdict

    def verify(self, run: Run, prove: bool = True) -> Verification:
        """The verdict on every player, or on the usual sample of a very large game.

        Without `prove`, a search is enough.
        """
        self.verdict = known = self.known
        if known is None or self._is_searched_too_little or (prove and known.awaits_proof):
            self.verdict = known = self._search(run, None, 0, prove)
        return known

    def verify_sample(self, run: Run, size: int | None, seed: int) -> Verification:
        found, known = self._search(run, size, seed, True), self.verdict
        if known is None or not found or (known and found.unsearched < known.unsearched):
            self.verdict = found
        return found

    @property
    def _is_searched_too_little(self) -> bool:
        """Whether a sample has passed, where every player could be searched."""
        problems = [each.problem for each in self.viewpoints]
        is_small = all(each.moving_players.sum() <= each.rules.most_searched for each in problems)
        return bool(self.verdict and self.verdict.unsearched and is_small)

    def _search(self, run: Run, size: int | None, seed: int, prove: bool) -> Verification:
        verdict = search_all(self.viewpoints, run, Sample(size, seed, self.doubtful), prove)
        verdict = self.anticipating(verdict, run) if self.anticipating else verdict
        return self.leading(verdict, run) if self.leading and verdict else verdict


def check(candidate: Candidate, run: Run, verify: bool) -> Verifier:
    """Prove if asked to, and else search if in doubt. The verdict is None if neither was needed."""
    verifier, problem = Verifier.of(candidate), candidate.problem
    players, is_in_doubt = problem.rules.controls.players, candidate.doubtful.any()
    is_small = problem.moving_players.sum() <= problem.rules.most_searched
    if verify or (is_in_doubt and is_small):
        logger.info("searching every player's band for a profitable deviation")
        verifier.verify(run, prove=verify)
        return verifier
    # The game is too large to search unasked, but a player may sit in the trough of a kink.
    suspects = candidate.doubtful | (len(players) > 1 and candidate.corners.gaining())
    if suspects.any():
        logger.info("searching the bands of players whose top is in doubt")
        sample = Sample(also=tuple(players.labels[suspects]), draws=False)
        verdict = search_deviations(problem, candidate.x, run, sample, prove=False)[0]
        if is_in_doubt or not verdict:
            verifier.verdict = verdict
    return verifier
