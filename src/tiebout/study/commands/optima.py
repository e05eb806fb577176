"""The command `optimize`: a planner, a coalition or a leader."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from tiebout.algebra import Expr
from tiebout.algebra.conditions import require_indices
from tiebout.algebra.expressions import as_expr
from tiebout.errors import (
    InputError,
    SolveError,
    listing,
    unknown_choice,
)
from tiebout.games import (
    Band,
    Game,
)
from tiebout.games.constraints import Constraints
from tiebout.games.policy.planner import welfare
from tiebout.progress import logger
from tiebout.solvers import Solver
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.requests import describe_limits
from tiebout.study.inputs.written_constraints import read_constraint
from tiebout.study.results import evidence
from tiebout.study.results.describing import describe_choice
from tiebout.study.results.result import Chart, Result
from tiebout.types import Labelled, Names, Rate


def optimize(
    study: Calibrated,
    bands: Sequence[Band],
    leader: str | None,
    within: tuple[Rate, Rate] | None,
    coalition: Iterable[Hashable] | None,
    weights: Labelled | None,
    objective: Expr | str | None,
    minimum: Rate | Labelled | None,
    maximum: Rate | Labelled | None,
    instrument: Names,
    constraints: Constraints,
    verify: bool,
    solver: str | Solver,
) -> Result:
    """Solves for the best policy, and for the Nash point to compare it with."""
    game = study.require_game()
    limits = [*bands, *study.make_bands(minimum, maximum, None, None, instrument)]
    shared: dict[str, Any] = {
        "weights": study.weights if weights is None else weights,
        "constraints": constraints,
        "solver": solver,
    }
    if study.game is None and not (leader is None and coalition is None and weights is None):
        raise InputError(f"'{study.name}' has no game, and so no leader, coalition or weights.")
    if objective is not None and (coalition is not None or weights is not None):
        raise InputError("An objective goes with neither a coalition nor weights. Choose one.")
    if coalition is None and weights is None:
        shared["objective"] = _read_objective(study, objective)
        if shared["objective"] is not None:
            require_indices("The objective", as_expr(shared["objective"]), ())
    if leader is not None:
        if coalition is not None:
            raise InputError("Choose a leader or a coalition, and not both.")
        return _lead(study, game, limits, leader, within, instrument, verify, shared)
    members = None if coalition is None else study.find_members(game.players, coalition)
    logger.info("solving the game, for comparison")
    try:
        limit = solver.time_limit if isinstance(solver, Solver) else None
        nash = game.nash(*limits, solver=Solver(time_limit=limit)) if study.game else None
    except SolveError:
        nash = None
    logger.info("optimising")
    start = None if constraints else nash
    if members is None:
        goal = shared.get("objective")
        goal = welfare(game, shared["weights"]) if goal is None else goal
        if start is not None and start[goal] < game.model.value(goal):
            start = None  # today's rates are nearer the top
        best = game.planner(*limits, start=start, **shared)
    else:
        best = game.coalition(members, *limits, start=start, **shared)
    if verify and not (best.verify() and (best.others is None or best.others.verify())):
        raise SolveError(f"The optimum is only local. {best.verify()} Narrow the band.")
    who = "the planner's policy" if members is None else f"a coalition of {listing(members, 4)}"
    numbers = {}
    if (stated := shared.get("objective")) is not None:
        gain = best.objective - study.baseline[stated]
        numbers = {"objective_difference": gain, "objective": best.objective}
    who += f" for '{objective}'" if isinstance(objective, str) else ""
    question = who + describe_limits(study, limits, constraints)
    result = describe_choice(study, best, question, "optimize", numbers, {})
    if nash is not None:
        evidence.add_cost_of_competition(study, result, best, nash)
    elif study.game is not None:
        result.summary["notes"].append("No Nash point was found to compare with.")
    return result


def _read_objective(study: Calibrated, given: Expr | str | None) -> Expr | None:
    """What to maximise, or None for the weighted sum of the players' payoffs."""
    if isinstance(given, str):
        if given in study.model:
            return study.model.expression_of(given)
        try:
            return read_constraint(f"{given} >= 0", study.baseline).relation.left
        except InputError as error:
            reason = str(error).partition(" >= 0': ")[2] or "Write algebra, as in total(revenue)."
            raise InputError(f"In the objective '{given}': {reason}") from None
    if given is None and study.objective is None and study.game is None:
        raise InputError(
            f"'{study.name}' has no game, so say what to maximise: give --objective, or name "
            "one number 'objective' or 'welfare' with Model.define."
        )
    return study.objective if given is None else given


def _lead(
    study: Calibrated,
    game: Game,
    limits: list[Band],
    leader: str,
    within: tuple[Rate, Rate] | None,
    instrument: Names,
    verify: bool,
    shared: dict[str, Any],
) -> Result:
    if leader not in (kinds := ("minimum", "maximum", "band")):
        raise InputError(unknown_choice("choice of a leader", leader, kinds))
    named = game.controls if instrument is None else study.find_rates(instrument)
    if instrument is not None and len(named) > 1:
        raise InputError("A leader sets the band of one instrument, or of all. Name one.")
    if within is None:
        bounds = game.nash(*limits).bounds.query("binding != 'frozen'")
        low = max(bounds["minimum"].max(), min(0.0, 2 * bounds["rate"].min()))
        within = (low, min(bounds["maximum"].min(), 2 * bounds["rate"].abs().max() or 1.0))
    if np.shape(within) != (2,):
        raise InputError("`within` is the range of the leader's choice, such as (0, 0.1).")
    span = tuple(study.read_rate("The leader's range", each) for each in within)
    edges: dict[str, Any] = {e: span for e in ("minimum", "maximum") if leader in (e, "band")}
    best = game.best_band(
        *limits, instrument=None if instrument is None else named[0], **edges, **shared
    )
    if verify and not best.verify():
        raise SolveError(f"Under the best band found, {best.verify()} Narrow the range.")
    numbers = {f"best_{edge}": getattr(best.band, edge) for edge in edges}
    result = describe_choice(
        study,
        best,
        f"the best {leader} for a leader to set"
        + describe_limits(study, limits, shared["constraints"]),
        "optimize",
        numbers,
        {"curve": best.curve},
        study.shocked_values,
    )
    if len(edges) == 1:
        result.summary["charts"]["curve"] = Chart(
            "The leader's objective", leader, ("objective",)
        ).spec
    if not best.interior:
        result.summary["notes"].append(
            f"No interior optimum: the best {leader} is at an end of the range "
            f"{span[0]:g} to {span[1]:g}."
        )
    return result
