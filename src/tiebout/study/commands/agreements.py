"""Whether the rates of a result would hold as an agreement among the governments."""

from __future__ import annotations

import copy
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiebout.errors import InputError
from tiebout.games import Band
from tiebout.solvers import Solver
from tiebout.study.calibrated import Calibrated
from tiebout.study.results.result import Result
from tiebout.study.results.storage import plain
from tiebout.types import TableSource


def as_agreement(
    study: Calibrated,
    result: Result,
    bands: Sequence[Band],
    policy: TableSource | None,
    solver: str | Solver,
) -> Result:
    """A copy of `result`, with each player's gain from leaving and the patience that deters it."""
    game, began = study.require_game(), time.perf_counter()
    if result.solution is None:
        raise InputError("A reopened result has no live solution. Ask its question again.")
    if result.summary.get("check") == "mixed":
        raise InputError("Mixed strategies name no rates to agree on. Ask without them.")
    changes = study.read_changes(policy, None)
    found = game.agreement(result.solution, *bands, changes=changes, solver=solver)
    players, table = found.table.replace(np.inf, np.nan), result.table
    if game.players.base is study.regions:
        table = table.assign(**{k: players[k] for k in ("gain_from_leaving", "discount_factor")})
    numbers = {
        "players_tempted": int((players["gain_from_leaving"] > 0).sum()),
        "players_undeterred": len(found.undeterred),
    }
    least = {} if found.undeterred else {"least_discount_factor": found.discount_factor}
    summary = copy.deepcopy(result.summary)
    summary["results"] = {**plain({**least, **numbers}), **summary["results"]}
    summary["headline"] = [*least, *([] if least else ["players_undeterred"]), *summary["headline"]]
    summary["question"] += ", as an agreement"
    summary["notes"] = [found.status, *summary["notes"]]
    summary["seconds"]["agreement"] = time.perf_counter() - began
    tables = {**result.tables, "agreement": players, "leaving_rates": found.rates}
    return replace(result, table=table, summary=summary, tables=tables)
