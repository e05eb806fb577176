"""What a proof for leaders needs beyond one on their followers' first-order conditions.

A follower's best reply meets those conditions, but so may other rates, and a leader may gain by
making it jump between them. Two arguments rule that out. If the followers' conditions are linear
and their payoffs concave, every solution is a best reply. Otherwise it is proved that the
leader cannot gain even by `Picking` the solution.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiebout.algebra.expressions import substitute
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import At
from tiebout.algebra.stage import Level
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.constraints import binding_on, pooled
from tiebout.games.kinks.smoothed import smoothed_game
from tiebout.games.verify.proof.branching import NO_ECONOMY, OTHER_BRANCH
from tiebout.games.verify.proof.picking import TOO_MANY, Picking
from tiebout.games.verify.verdict import Verification, Viewpoint

MAY_JUMP = "its followers might jump to another reply"


def with_followers(
    verdict: Verification, leaders: Sequence[Viewpoint], followers: BandedGame, values: Values
) -> Verification:
    """The verdict, in which a leader is proved only if one of the two arguments holds."""
    proofs, provisos = verdict.proofs.copy(), list(verdict.provisos)
    # The second argument needs no branch, so it may succeed where that could not be followed.
    is_lost = proofs["reason"].str.startswith((NO_ECONOMY, OTHER_BRANCH)) & verdict.passed
    for view in leaders:
        labels, is_plain = view.problem.rules.controls.players.labels, None
        for player in np.flatnonzero(view.problem.moving_players).tolist():
            own = proofs.index.isin([view.name or labels[player]])
            if was_proved := verdict.proved[own].any():
                is_plain = _is_plain(view, followers, values) if is_plain is None else is_plain
            if not (is_lost[own].any() or (was_proved and not is_plain)):
                continue
            picking = _picking(view, player, followers)
            proof, reach = picking.proof(followers.run) if picking else (None, [])
            if proof is not None and proof.proved[0]:
                provisos += reach
                proofs.loc[own] = True, proof.bound[0], proof.tolerance[0], ""
            elif was_proved:
                reason = f"{MAY_JUMP} ({TOO_MANY})" if picking and proof is None else MAY_JUMP
                proofs.loc[own, ["proved", "bound", "reason"]] = False, np.nan, reason
    return replace(verdict, proofs=proofs, provisos=tuple(dict.fromkeys(provisos)))


def _is_plain(view: Viewpoint, followers: BandedGame, values: Values) -> bool:
    return not followers.rules.has_kinks and _is_linear(view) and _is_concave(followers, values)


def _is_linear(view: Viewpoint) -> bool:
    """Whether the leaders' economy, which holds the followers' conditions, has no curvature."""
    system = view.problem.deviations(view.x).own_economy().systems.conditions
    levels = [each for each in [*system.steps, system.last] if isinstance(each, Level)]
    return not any(stage.curved for level in levels for stage in level.stages)


def _is_concave(followers: BandedGame, values: Values) -> bool:
    problem, table = followers.problem(values), followers.controls.table(followers.band.movable)
    real = table >= 0
    hessians = problem.curvature(problem.start, table)
    hessians = np.where(real[:, :, None] & real[:, None], hessians, -np.eye(table.shape[1]))
    return bool(np.isfinite(hessians).all() and (np.linalg.eigvalsh(hessians) < 0).all())


def _picking(view: Viewpoint, player: int, followers: BandedGame) -> Picking | None:
    """None if a follower's best reply need not meet the conditions that the leader anticipates."""
    rules, theirs, values = view.problem.rules, followers.rules, view.problem.all_values(view.x)
    picked = [*theirs.controls.symbols, *theirs.prices]
    if theirs.has_kinks:
        # A kink has one weight on its two pieces, and several followers might each need their own.
        if theirs.may_jump or len(theirs.controls.players) > 1:
            return None
        picked += [each["weight"] for each in smoothed_game(followers.conduct).smoothing.shapes]
    if set(picked) & set(rules.controls.symbols):
        return None
    players, constraints = rules.controls.players, []
    is_own = np.arange(len(players)) == player
    for each in rules.constraints:
        parts = [each] if each.players is None else binding_on(each, players, is_own)
        constraints += [pooled(part, players) for part in parts]
    return Picking(
        rules.model,
        values,
        rules.controls.symbols,
        view.problem.band.only(is_own[rules.controls.owner], rules.controls.pack(values)),
        picked,
        substitute(rules.payoff.body, {players: At(players.base, player)}),
        constraints,
        rules.held,
    )
