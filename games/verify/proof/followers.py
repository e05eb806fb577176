"""What a proof for leaders needs beyond one on their followers' first-order conditions.

A follower's best reply meets those conditions, but so may other rates, and a leader may gain by
making it jump between them. Two arguments rule that out. If the followers' conditions are linear
and their payoffs concave, every solution is a best reply. Otherwise the leader is allowed to pick
any solution that it likes, and it is proved that it still cannot gain.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiebout.algebra.expressions import substitute
from tiebout.algebra.functions import maximum, minimum
from tiebout.algebra.model import Condition, Model
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import At, Set
from tiebout.algebra.stage import Level
from tiebout.errors import listing
from tiebout.games.conduct.banded import BandedGame
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.rules import NashProblem, Rules
from tiebout.games.constraints import Constraint, binding_on, pooled
from tiebout.games.controls import Controls, Limits
from tiebout.games.verify.proof.players import MOST_RATES, Proof, prove
from tiebout.games.verify.verdict import Verification, Viewpoint, covered_spans
from tiebout.solvers.run import Run

MAY_JUMP = "its followers might jump to another reply"


def with_followers(
    verdict: Verification, leaders: Sequence[Viewpoint], followers: BandedGame, values: Values
) -> Verification:
    """The verdict, in which a leader stays proved only if one of the two arguments holds."""
    proofs, is_smooth = verdict.proofs.copy(), not followers.rules.has_kinks
    provisos = list(verdict.provisos)
    for view in leaders:
        labels = view.problem.rules.controls.players.labels
        rows = {
            player: proofs.index.isin([view.name or labels[player]]) & verdict.proved.to_numpy()
            for player in np.flatnonzero(view.problem.moving_players).tolist()
        }
        rows = {player: own for player, own in rows.items() if own.any()}
        if not rows or (is_smooth and _is_linear(view) and _is_concave(followers, values)):
            continue
        for player, own in rows.items():
            is_simple = is_smooth and not followers.rules.constraints
            problem = _picking(view, player, followers) if is_simple else None
            if problem is not None and (proof := _proof(problem, followers.run)).proved[0]:
                provisos += _reach(problem, proof)
                limits = proofs.loc[own, ["bound", "tolerance"]]
                both = np.maximum(limits, [proof.bound[0], proof.tolerance[0]])
                proofs.loc[own, ["bound", "tolerance"]] = both
            else:
                proofs.loc[own, ["proved", "bound", "reason"]] = False, np.nan, MAY_JUMP
    return replace(verdict, proofs=proofs, provisos=tuple(dict.fromkeys(provisos)))


def _proof(problem: NashProblem, run: Run) -> Proof:
    economy = problem.deviations(problem.start).own_economy()
    return prove(problem, problem.start, economy, run, np.ones(1, dtype=bool))


def _reach(problem: NashProblem, proof: Proof) -> list[str]:
    """A sentence on where the second argument stops short of infinity, if it does."""
    spans = covered_spans(problem, proof)
    return [f"Jumps by followers are ruled out only for {listing(spans, 3)}."] if spans else []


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


def _picking(view: Viewpoint, player: int, followers: BandedGame) -> NashProblem | None:
    """The problem of a leader who also sets its followers' rates, subject to their conditions."""
    rules, values, run = view.problem.rules, view.problem.all_values(view.x), followers.run
    players, theirs = rules.controls.players, followers.controls.symbols
    own = view.problem.band.only(rules.controls.owner == player, rules.controls.pack(values))
    band = Limits(*(np.append(a, b) for a, b in zip(own, followers.band, strict=True)))
    if band.movable.sum() > MOST_RATES or set(theirs) & set(rules.controls.symbols):
        return None
    conditions = [each for each in rules.model.conditions if each.variable.symbol in theirs]
    model = rules.model.variant(
        conditions=[each for each in rules.model.conditions if each not in conditions], checks=()
    )
    constraints = [_as_constraint(rules.model, each) for each in conditions]
    for each in rules.constraints:
        is_own = np.arange(len(players)) == player
        for part in [each] if each.players is None else binding_on(each, players, is_own):
            constraints.append(copy.copy(pooled(part, players)))
            constraints[-1].name += " of the leader"  # its first price is in the model already
    controls = Controls(model, Set("player", ["leader"]), [*rules.controls.symbols, *theirs])
    payoff = substitute(rules.payoff.body, {players: At(players.base, player)})
    picking = Rules(model, controls, payoff, rules.held, constraints)
    return GeneralConduct(picking).problem(picking.complete(values), band, run)


def _as_constraint(model: Model, condition: Condition) -> Constraint:
    """A rate x and its condition F, as max(min(F, x - lower), x - upper) = 0."""
    formula, x = condition.formula, condition.variable
    low, high = (
        Data("bound", formula.sets, side.ravel()[condition.entries].clip(-1e100, 1e100))
        for side in model.bounds_of(x.symbol)
    )
    residual = maximum(minimum(formula.body, x - low), x - high)
    return Constraint(formula.name, residual == 0, where=condition.active.reshape(formula.shape))
