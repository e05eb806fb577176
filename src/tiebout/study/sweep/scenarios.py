"""The scenarios of a sweep, and how a worker solves one."""

from __future__ import annotations

import itertools
import json
import math
import threading
import time
import warnings
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import pandas as pd

from tiebout.data import Dataset
from tiebout.errors import InputError, LimitReached, TieboutError, TieboutWarning
from tiebout.solvers import Solution, Solver
from tiebout.study.inputs.shocks import SWEPT
from tiebout.study.inputs.warnings import usual_rate
from tiebout.study.loading import load
from tiebout.study.results.result import Result
from tiebout.study.results.storage import plain
from tiebout.study.study import Study
from tiebout.study.sweep.about import about
from tiebout.study.sweep.fingerprints import watching_files

Scenario = dict[str, Any]
RATES = ("minimum", "maximum", "rate", "shift")
# What a scenario may set for each command, beside the model's parameters.
ARGUMENTS = {
    "solve": ("rate", "shift", "region", "instrument"),
    "nash": ("minimum", "maximum", "region", "instrument"),
    "harmonize": ("rate", "neutral", "instrument"),
    "optimize": ("minimum", "maximum", "instrument"),
}
_KEPT_SOLUTIONS = 16
MOST_SCENARIOS = 200_000


def values_of(name: str, given: Any) -> list[Any]:
    """One value or many, as a list. Too many are refused before they fill memory."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    if isinstance(given, Sized) and len(given) > MOST_SCENARIOS:
        raise too_many(f"{len(given):,} values of {name}")
    if len(values := list(itertools.islice(given, MOST_SCENARIOS + 1))) > MOST_SCENARIOS:
        raise too_many(f"more than {MOST_SCENARIOS:,} values of {name}")
    return values


def require_few_enough(over: Mapping[str, Sized], draws: int) -> None:
    """Count the scenarios before listing them."""
    sizes = [f"{len(values):,} of {name}" for name, values in over.items()]
    sizes += [f"{draws:,} draws"] if draws > 1 else []
    if (count := draws * math.prod(map(len, over.values()))) > MOST_SCENARIOS:
        raise too_many(f"{count:,} scenarios ({' by '.join(sizes)})")


def too_many(size: str) -> InputError:
    return InputError(
        f"The sweep has {size}, and the limit is {MOST_SCENARIOS:,} scenarios. "
        "Take longer steps or fewer draws, or split it."
    )


def expand(over: Mapping[str, Iterable[Any]], drawn: Mapping[str, list[float]]) -> list[Scenario]:
    """Every combination, for each draw."""
    if both := set(over) & set(drawn):
        raise InputError(f"'{both.pop()}' is both swept and drawn. Choose one.")
    rows = enumerate(zip(*drawn.values(), strict=True), start=1)
    draws = [{"draw": k, **dict(zip(drawn, row, strict=True))} for k, row in rows] or [{}]
    grid = [dict(zip(over, values, strict=True)) for values in itertools.product(*over.values())]
    return [plain({**point, **draw}) for draw in draws for point in grid]


def as_percentage(rate: float) -> str:
    """Text that reads back as exactly this number."""
    return f"{Decimal(str(rate)).scaleb(2):f}%"


def name_of(scenario: Scenario) -> str:
    return json.dumps(scenario, sort_keys=True)


@dataclass(frozen=True)
class Job:
    """What all scenarios share. `token` tells a worker whether its cached study still applies."""

    token: str
    model: Any
    data: Any
    parameters: Mapping[str, Any]
    command: str
    solver: Solver
    baseline: Any = None
    encoding: str | None = None
    mixing: Mapping[str, Any] = field(default_factory=dict)  # what `nash` is told of strategies

    def parameters_of(self, scenario: Scenario) -> dict[str, Any]:
        own = {k: v for k, v in scenario.items() if k not in (*ARGUMENTS[self.command], "draw")}
        return {**self.parameters, **{k: v for k, v in own.items() if not k.startswith(SWEPT)}}


@dataclass
class _Warm:
    key: str
    study: Study
    solved: list[tuple[Scenario, Solution]] = field(default_factory=list)


_worker = threading.local()


def forget() -> None:
    _worker.warm = None


def run(job: Job, scenario: Scenario) -> dict[str, Any]:
    """Solve one scenario. A failure is a record with its reason."""
    began = time.perf_counter()
    record: dict[str, Any] = {"scenario": scenario}
    # A script may read any file. What it has read so far goes with each scenario that it solves.
    try:
        with watching_files(job.model) as read, warnings.catch_warnings():
            warnings.simplefilter("ignore", TieboutWarning)  # the result's notes carry them
            result = _solve(job, scenario)
    except TieboutError as error:
        record |= {"status": "failed", "reason": " ".join(str(error).split())}
        record["is_bad_input"] = isinstance(error, InputError)
        if isinstance(error, LimitReached) and job.solver.time_limit:
            record["retry"] = True  # the machine may be less busy next time
    else:
        summary = result.summary
        wanted = (*summary["rates"], summary["outcome"], summary.get("gain"))
        columns = [name for name in wanted if name in result.table]
        record |= {"status": "solved", "reason": "", "regions": list(result.table.index)}
        record |= {"columns": {name: result.table[name].to_numpy() for name in columns}}
        facts = result.tables.get("region_facts", {})
        if "population" in facts and job.parameters_of(scenario):  # which may have moved it
            record["columns"]["baseline_population"] = facts["population"].to_numpy()
        kept = (
            "solver",
            "residual",
            "iterations",
            "results",
            "notes",
            "title",
            "outcome",
            "baseline",
            "check",
            "proved",
            "provenance",
        )
        record |= {name: value for name, value in summary.items() if name in kept}
        record["usual"] = _usual(_worker.warm.study, job, scenario)
        if getattr(_worker, "told", None) != job.token:
            record["about"] = about(result, job.parameters_of(scenario) == job.parameters)
            _worker.told = job.token
        of_data = job.data.notes if isinstance(job.data, Dataset) else []
        record["notes"] = [note for note in record["notes"] if note not in of_data]
    if getattr(_worker, "token", None) != job.token:
        _worker.token, _worker.read = job.token, {}
    _worker.read = read | _worker.read  # a file counts as it was when it was first read
    record |= {"read": _worker.read} if _worker.read else {}
    return dict(plain({**record, "seconds": time.perf_counter() - began}))


def _usual(study: Study, job: Job, scenario: Scenario) -> float:
    """The largest band or common rate that draws no doubt."""
    if "instrument" in scenario:
        return usual_rate(study, study.find_rates(scenario["instrument"]))
    is_game = job.command != "harmonize" and study.game is not None
    return usual_rate(study, study.require_game().controls if is_game else study.rates)


def _solve(job: Job, scenario: Scenario) -> Result:
    parameters = job.parameters_of(scenario)
    key, warm = job.token + name_of(plain(parameters)), getattr(_worker, "warm", None)
    if warm is None or warm.key != key:
        warm = _worker.warm = None  # frees the old model first
        study = load(job.model, job.data, encoding=job.encoding, **parameters)
        study = study if job.baseline is None else study.measured_from(job.baseline)
        warm = _worker.warm = _Warm(key, study)
    start = min(warm.solved, key=lambda item: _distance(item[0], scenario), default=(None, None))[1]
    shocks = {k.removeprefix(SWEPT): v for k, v in scenario.items() if k.startswith(SWEPT)}
    result = _ask(warm.study.shocked(shocks) if shocks else warm.study, job, scenario, start)
    if job.command in ("solve", "nash") and "region" not in scenario:
        assert result.solution is not None
        warm.solved = [*warm.solved[1 - _KEPT_SOLUTIONS :], (scenario, result.solution)]
    return result


def _distance(a: Scenario, b: Scenario) -> float:
    return sum(abs(a[k] - b[k]) if k in RATES else float(a[k] != b[k]) for k in a)


def _ask(study: Study, job: Job, scenario: Scenario, start: Solution | None) -> Result:
    given = {name: scenario[name] for name in ARGUMENTS[job.command] if name in scenario}
    region = given.pop("region", None)
    if job.command == "solve":
        return study.solve(
            changes=_moved_rates(study, region, **given), solver=job.solver, start=start
        )
    if region is None:  # the sweep doubts the rates as they were written
        given |= {name: as_percentage(given[name]) for name in RATES if name in given}
    if job.command == "nash":
        if region is not None:
            members = study.find_members(study.require_game().players, [region])
            given |= {side: pd.Series(given[side], members) for side in RATES if side in given}
        return study.nash(**given, **job.mixing, solver=job.solver, start=start)
    return (study.harmonize if job.command == "harmonize" else study.optimize)(
        **given, solver=job.solver
    )


def _moved_rates(
    study: Study,
    region: Any,
    rate: float | None = None,
    shift: float | None = None,
    instrument: str | None = None,
) -> dict[Any, Any]:
    if rate is None and shift is None:
        return {}
    rates = study.rates if instrument is None else study.find_rates(instrument)
    if len(rates) != 1 or [each.base for each in rates[0].sets] != [study.regions]:
        raise InputError("Name one instrument, with a rate for each region, to set or to shift.")
    today = study.baseline[rates[0]]
    moved = (today if rate is None else today * 0 + rate) + (shift or 0.0)
    return {
        rates[0]: moved if region is None else moved[study.find_members(study.regions, [region])]
    }
