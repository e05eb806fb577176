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
from tiebout.games.verify.verdict import Verification, Viewpoint, conduct_of, search_all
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
    # A logarithm has a slope, and a curvature, where it has no value.
    doubtful |= ~np.isfinite(array_value(problem.rules.payoff, values)) & problem.moving_players
    problem.release()
    corners.smooth[0].release()
    return Candidate(problem, found.x, values, residual, found.solver, corners, curvature, doubtful)


@dataclass(eq=False)
class Verifier:
    """Who must be content at a point, and the most telling `verdict` on them so far.

    There is one viewpoint for each tier or coalition. `anticipating` checks a verdict on leaders
    against their followers' true equilibrium.
    """

    viewpoints: tuple[Viewpoint, ...]
    doubtful: tuple[object, ...] = ()
    verdict: Verification | None = None
    anticipating: Callable[[Verification, Run], Verification] | None = None

    @staticmethod
    def of(candidate: Candidate) -> Verifier:
        players = candidate.problem.rules.controls.players.labels
        viewpoint = Viewpoint(candidate.problem, candidate.x)
        return Verifier((viewpoint,), tuple(players[candidate.doubtful]))

    @property
    def conduct(self) -> str:
        named = (each.conduct or conduct_of(each.problem) for each in self.viewpoints)
        return " and ".join(dict.fromkeys(named))

    def verify(self, run: Run) -> Verification:
        """The verdict on every player, or on the usual sample of a very large game."""
        if self.verdict is None or self._is_searched_too_little:
            self.verdict = self._search(run, None, 0)
        return self.verdict

    def verify_sample(self, run: Run, size: int | None, seed: int) -> Verification:
        found, known = self._search(run, size, seed), self.verdict
        if known is None or not found or (known and found.unsearched < known.unsearched):
            self.verdict = found
        return found

    @property
    def _is_searched_too_little(self) -> bool:
        """Whether a sample has passed, where every player could be searched."""
        problems = [each.problem for each in self.viewpoints]
        is_small = all(each.moving_players.sum() <= each.rules.most_searched for each in problems)
        return bool(self.verdict and self.verdict.unsearched and is_small)

    def _search(self, run: Run, size: int | None, seed: int) -> Verification:
        verdict = search_all(self.viewpoints, run, Sample(size, seed, self.doubtful))
        return self.anticipating(verdict, run) if self.anticipating else verdict


def check(candidate: Candidate, run: Run, verify: bool) -> Verifier:
    """Search the bands if asked to, or if in doubt. The verdict is None if that was not needed."""
    verifier, players = Verifier.of(candidate), candidate.problem.rules.controls.players
    if verify or candidate.doubtful.any():
        logger.info("searching every player's band for a profitable deviation")
        verifier.verify(run)
    elif len(players) > 1 and (gaining := candidate.corners.gaining()).any():
        # The game is too large to search unasked, but a kink that holds a rival can be a trough.
        logger.info("searching the bands of players who might gain by leaving a kink")
        sample = Sample(also=tuple(players.labels[gaining]), draws=False)
        if not (verdict := search_all(verifier.viewpoints, run, sample)):
            verifier.verdict = verdict
    return verifier
