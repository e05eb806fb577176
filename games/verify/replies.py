"""Each player's best reply: by the proof where that settles it, and by the search elsewhere."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiebout.games.conduct.rules import NashProblem
from tiebout.games.verify.proof.players import Proof, prove
from tiebout.games.verify.search.best_responses import Replies, Search
from tiebout.games.verify.search.trials import Sampler
from tiebout.solvers.run import Run
from tiebout.types import Array

NOT_ASKED = "no proof was asked for"


def best_replies(
    problem: NashProblem, x: Array, run: Run, who: Array, proving: bool = True
) -> tuple[Replies, Proof]:
    """Of the players in the mask `who`. Any player that breaks a constraint gains without limit."""
    controls, economy = problem.rules.controls, problem.deviations(x).own_economy()
    rates, count = controls.pack(problem.all_values(x)), len(who)
    proof = (
        prove(problem, x, economy, run, who) if proving else Proof.untried(problem, x, NOT_ASKED)
    )
    is_refuted = proof.gain > 0
    is_open = np.bincount(controls.owner, ~np.isnan(proof.unsettled[0]), count) > 0
    # The search also finds the ranges over which a player is indifferent.
    searched = who & np.where(proof.proved, proof.may_be_flat, is_open | ~is_refuted)

    replies = Replies(
        rates=proof.lead,
        gains=proof.gain,
        tolerances=proof.tolerance,
        window=(proof.covered[0], proof.covered[1]),
        flat=(rates, rates),
        points=int(proof.evaluations.sum()),
        unsolved=0,
    )
    if (sharpened := is_refuted & ~searched).any():
        found = Search(problem, x, run, sharpened).follow(proof.lead)
        replies = _merged(replies, replace(found, window=replies.window), sharpened, controls.owner)
    if searched.any():
        search = Search(problem, x, run, searched)
        search.follow(proof.lead)
        replies = _merged(replies, search.best_replies(), searched, controls.owner)
    replies = replace(
        replies, rates=np.where((replies.gains > 0)[controls.owner], replies.rates, rates)
    )
    if problem.rules.constraints:
        sampler = Sampler(economy, controls.table(np.zeros(controls.size, dtype=bool)), run)
        is_broken = sampler.broken(sampler.home.player, sampler.home.levels).any(1)
        is_broken &= ~who
        gains = np.where(is_broken, np.inf, replies.gains)
        tolerances = np.where(is_broken, 0.0, replies.tolerances)
        replies = replace(replies, gains=gains, tolerances=tolerances)
    return replies, proof


def _merged(known: Replies, found: Replies, who: Array, owner: Array) -> Replies:
    """With what a search has `found` for some players, unless a higher gain is known."""
    is_better = who & ~(found.gains < known.gains)
    own = who[owner]
    return Replies(
        rates=np.where(is_better[owner], found.rates, known.rates),
        gains=np.where(is_better, found.gains, known.gains),
        tolerances=np.where(who & ~(known.gains > 0), found.tolerances, known.tolerances),
        window=(
            np.where(own, found.window[0], known.window[0]),
            np.where(own, found.window[1], known.window[1]),
        ),
        flat=(
            np.where(own, found.flat[0], known.flat[0]),
            np.where(own, found.flat[1], known.flat[1]),
        ),
        points=known.points + found.points,
        unsolved=known.unsolved + found.unsolved,
    )


def leads(problem: NashProblem, x: Array, run: Run) -> Array:
    """Every player's most promising deviation by the proof, for a search to follow."""
    return prove(problem, x, problem.deviations(x).own_economy(), run, problem.moving_players).lead


def eludes_search(problem: NashProblem, x: Array, run: Run, gains: Array) -> bool:
    """Whether a search alone misses a good part of these gains, as it does on a narrow hill."""
    found = Search(problem, x, run, gains > 0).best_replies()
    return bool((found.gains < 0.99 * gains - found.tolerances).any())
