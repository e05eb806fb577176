"""The command `nash --mixed`: strategies as tables, and every outcome as an expectation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tiebout.errors import InputError
from tiebout.games import Band, MixedEquilibrium
from tiebout.games.constraints import Constraints
from tiebout.games.mixed.size import refuse_constraints
from tiebout.progress import logger
from tiebout.solvers import Solver
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.policies import name_mere_starts
from tiebout.study.inputs.requests import describe_limits
from tiebout.study.results.describing import describe_choice
from tiebout.study.results.expected import Expected, expected
from tiebout.study.results.result import Result
from tiebout.study.results.storage import plain
from tiebout.types import TableSource

_MEANS = "Where governments draw their rates at random, every figure is a mean over the draws."
_SLIGHT = (
    "A payoff that moves by less than the gain from deviating counts as unchanged, and changes of "
    "that size in other figures may be only the error of the approximation."
)


def require_plain(mixed: bool, constraints: Constraints, method: str, starts: int) -> None:
    """Raise if options were given that have no meaning together."""
    if not mixed:
        raise InputError("A gain tolerance is for mixed strategies. Ask for those, or drop it.")
    refuse_constraints(constraints)
    others = {"another method": method != "conditions", "several starts": starts != 1}
    if given := [name for name, is_given in others.items() if is_given]:
        raise InputError(f"Mixed strategies do not go with {given[0]}. Drop one of the two.")


def swept_options(command: str, mixed: bool, tolerance: float | None) -> dict[str, object]:
    """What a sweep passes to `nash`: nothing, unless it was asked for mixed strategies."""
    if not mixed and tolerance is None:
        return {}
    require_plain(mixed, (), "conditions", 1)
    if command != "nash":
        raise InputError(f"Mixed strategies are for sweeps of nash, and this is one of {command}.")
    from tiebout.games.mixed.solving import read_tolerance  # slow to import

    return {"mixed": True, "gain_tolerance": read_tolerance(tolerance)}


def mixed_nash(
    study: Calibrated,
    limits: Sequence[Band],
    policy: TableSource | None,
    tolerance: float | None,
    solver: str | Solver,
) -> Result:
    game, changes = study.require_game(), study.read_changes(policy, None)
    if policy is not None:
        name_mere_starts(study, changes, limits)
    logger.info(f"solving the game among {len(game.players):,} governments, who may mix")
    found = game.mixed(*limits, tolerance=tolerance, changes=changes, solver=solver)
    question = "governments' equilibrium" + describe_limits(study, limits)
    if not study.reports_means:
        if found.pure is None:
            raise InputError(
                f"The outcomes of '{study.name}' are defined for one set of rates, and these "
                "governments draw theirs. In Python, call study.game.mixed() and read its `mean`."
            )
        reform = changes if limits or study.shocks else None
        return describe_choice(study, found.pure, question, "nash", {}, {}, reform)

    tables = {"strategies": _strategies(found), "supports": found.supports}
    before = study.baseline.mixed if isinstance(study.baseline, Expected) else None
    if before is not None:
        tables["strategies_before"] = _strategies(before)
    mixing = int((tables["strategies"].groupby("player").size() > 1).sum())
    numbers = {"governments_that_mix": mixing, "largest_gain_from_deviating": found.gains.max()}
    is_by_region = game.players.base is study.regions
    columns = found.gains.to_frame("gain_from_deviating") if is_by_region else None
    result = study.result(
        expected(found), question, command="nash", columns=columns, numbers=numbers, tables=tables
    )
    result.summary["conduct"] = game.conduct
    if not (found.is_pure and (before is None or before.is_pure)):
        result.summary["notes"] = [*result.summary["notes"], _MEANS]
    if is_by_region and study.outcome == "payoff_difference":
        _drop_slight_effects(study, result, [each for each in (found, before) if each is not None])
    return result


def _drop_slight_effects(study: Calibrated, result: Result, both: list[MixedEquilibrium]) -> None:
    """A payoff on an interval is approximate, and its error must not pass for a gain or a loss."""
    error = np.max([each.gains * (not each.is_exact) for each in both], axis=0)
    difference = result.table["payoff_difference"]
    if (is_slight := (difference != 0) & (difference.abs() < error)).any():
        result.table["payoff_difference"] = difference.mask(is_slight, 0.0)
        assert result.solution is not None
        result.summary["results"] |= plain(study.aggregates(result.solution, result.table))
        result.summary["notes"] = [*result.summary["notes"], _SLIGHT]


def _strategies(found: MixedEquilibrium) -> pd.DataFrame:
    """A row for each point of each support. A rate that the player does not hold is blank."""
    parts = []
    for player in found.payoffs.index:
        table = found.strategy(player)
        points = [(player, k + 1) for k in range(len(table))]
        parts.append(table.set_axis(pd.MultiIndex.from_tuples(points, names=["player", "point"])))
    table = pd.concat(parts)
    return table[[*table.columns.drop("probability"), "probability"]]
