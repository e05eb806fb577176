"""The commands `nash`, `network` and `harmonize`, for any study."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tiebout.algebra import Map
from tiebout.errors import (
    InputError,
    listing,
)
from tiebout.games import (
    Band,
)
from tiebout.games.constraints import Constraints
from tiebout.games.policy.harmonisation import LEVEL
from tiebout.progress import logger
from tiebout.solvers import Solution, Solver
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.policies import name_mere_starts
from tiebout.study.inputs.requests import describe_limits, rate_in_words
from tiebout.study.inputs.warnings import doubt_typed
from tiebout.study.results import evidence
from tiebout.study.results.describing import describe_choice
from tiebout.study.results.result import Result
from tiebout.types import Labelled, Names, Rate, TableSource

_MOST_STARTS = 10_000


def nash(
    study: Calibrated,
    bands: Sequence[Band],
    minimum: Rate | Labelled | None,
    maximum: Rate | Labelled | None,
    frozen: Names | Labelled,
    by: Map | str | None,
    instrument: Names,
    policy: TableSource | None,
    constraints: Constraints,
    verify: bool,
    method: str,
    starts: int,
    solver: str | Solver,
    start: Solution | None,
) -> Result:
    """Solves the game, and the same reform with nobody reacting."""
    game, changes = study.require_game(), study.read_changes(policy, None)
    limits = [*bands, *study.make_bands(minimum, maximum, frozen, by, instrument)]
    if policy is not None:
        name_mere_starts(study, changes, limits)
    logger.info(f"solving the game among {len(game.players):,} governments")
    tables = {}
    if starts < 1:
        raise InputError(f"There are {starts:,} starts. Give at least one.")
    if starts > _MOST_STARTS:
        raise InputError(f"There are {starts:,} starts, and the limit is {_MOST_STARTS:,}.")
    if starts != 1:
        if constraints or method != "conditions":
            raise InputError("Several starts go with neither constraints nor another method.")
        every = game.equilibria(
            *limits, starts=starts, changes=changes, solver=solver, verify=verify
        )
        found = every[0]
        tables["equilibria"] = pd.DataFrame({f"rate_{k + 1}": e.rates for k, e in enumerate(every)})
    else:
        found = game.nash(
            *limits,
            changes=changes,
            constraints=constraints,
            verify=verify,
            method=method,
            solver=solver,
            start=start,
        )
    numbers = {"distinct_equilibria": tables["equilibria"].shape[1]} if tables else {}
    question = "governments' equilibrium" + describe_limits(study, limits, constraints)
    return describe_choice(
        study, found, question, "nash", numbers, tables, changes if limits or study.shocks else None
    )


def network(
    study: Calibrated,
    bands: Sequence[Band],
    minimum: Rate | Labelled | None,
    maximum: Rate | Labelled | None,
    instrument: Names,
    solver: str | Solver,
) -> Result:
    """Differentiates the unreformed equilibrium, and solves any reform to compare."""
    game = study.require_game()
    limits = [*bands, *study.make_bands(minimum, maximum, None, None, instrument)]
    reformed = game.nash(*limits, solver=solver) if limits else None
    found = game.nash(solver=solver)
    logger.info("computing reaction slopes")
    began = time.perf_counter()
    network = found.network([] if study.incidence is None else [study.incidence])
    columns, numbers, tables, arrays = evidence.of_network(study, network, found, reformed, limits)
    seconds = time.perf_counter() - began
    question = "who reacts to whom" + (
        f", and the effect of a reform{describe_limits(study, limits)}" if limits else ""
    )
    result = study.result(
        reformed or found,
        question,
        command="network",
        columns=columns,
        numbers=numbers,
        tables=tables,
    )
    result.network, result.arrays = network, arrays
    result.summary["seconds"]["network"], result.summary["arrays"] = seconds, list(arrays)
    if not limits and np.allclose(
        found.rates, game.control_vector.pack(study.baseline.model.values), atol=1e-8
    ):
        result.summary["results"] = {name: result.summary["results"][name] for name in numbers}
        result.summary["outcome"] = next((c for c in columns if c.startswith("impact")), None)
    return result


def harmonize_rates(
    study: Calibrated,
    rate: Rate | None,
    neutral: str | None,
    instrument: Names,
    solver: str | Solver,
) -> Result:
    """Sets the rates to one level, by the study's own rule."""
    if (rate is None) == (neutral is None):
        raise InputError("Give either a rate or a kind of neutrality, and not both.")
    rates = study.rates if instrument is None else study.find_rates(instrument)
    logger.info("harmonising rates")
    level, began = study.read_rate("The common rate", rate), time.perf_counter()
    doubt_typed(study, "The common rate", rate, rates)
    solution = study.harmonized(rates, level, neutral, solver)
    solution = replace(solution, seconds=time.perf_counter() - began)
    what = "rates" if instrument is None else listing(each.name for each in rates)
    how = (
        f"at {rate_in_words(study, rates, level)}"
        if neutral is None
        else f"with {neutral} unchanged"
    )
    numbers = {"common_rate": solution[LEVEL]} if LEVEL in solution.model else {}
    return study.result(solution, f"{what} harmonised {how}", command="harmonize", numbers=numbers)
