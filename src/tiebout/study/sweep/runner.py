"""Many scenarios, as one result."""

from __future__ import annotations

import hashlib
import math
import os
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from tiebout.algebra import Model
from tiebout.algebra.calls import usage
from tiebout.data import read_dataset
from tiebout.data.dataset import DataSource
from tiebout.data.decoding import stated_encoding, using_encoding
from tiebout.data.folders import SUMMARY
from tiebout.data.paths import path_of
from tiebout.data.remarks import Heard, current_notes, listening, remark
from tiebout.data.tables import rate_hint
from tiebout.errors import InputError, SolveError, TieboutWarning, unknown_choice
from tiebout.games import Game
from tiebout.progress import logger
from tiebout.solvers import Solver
from tiebout.study.commands.mixing import swept_options
from tiebout.study.inputs.baselines import NAMED, open_baseline
from tiebout.study.inputs.requests import read_rate
from tiebout.study.inputs.shocks import SWEPT
from tiebout.study.inputs.warnings import is_percentage
from tiebout.study.loading import study_class
from tiebout.study.parameters import (
    implied_by,
    inherited_note,
    read_number,
    read_parameters,
    with_entries,
)
from tiebout.study.results.notes import attach
from tiebout.study.results.result import Result
from tiebout.study.results.storage import FORMAT, plain, require_writable
from tiebout.study.scripts.script_study import OwnStudy
from tiebout.study.study import Study
from tiebout.study.sweep.about import add_about
from tiebout.study.sweep.draws import Draw, drawn_values, laws_of
from tiebout.study.sweep.fingerprints import fingerprint
from tiebout.study.sweep.journal import Journal, stored_parameters
from tiebout.study.sweep.scenarios import (
    ARGUMENTS,
    RATES,
    Job,
    Scenario,
    expand,
    name_of,
    require_few_enough,
    values_of,
)
from tiebout.study.sweep.workers import here, on_cluster, on_processes, usable_cores
from tiebout.types import Rate
from tiebout.version import __version__

_INTERVAL = (0.025, 0.975)
_MOST_NOTES = 12


@usage("sweep(model, over={'minimum': [0.1, 0.2]}), or with shocks= or draw=")
def sweep(
    model: str | os.PathLike[str] | Model | Game,
    data: DataSource = None,
    *,
    over: Mapping[str, Any] | None = None,
    draw: Draw | None = None,
    draws: int = 100,
    seed: int = 0,
    command: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Rate | Iterable[Rate]] | None = None,
    baseline: str | os.PathLike[str] | None = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
    mixed: bool = False,
    gain_tolerance: float | None = None,
) -> Result:
    """Run `command` for every combination in `over`, and for each of `draws` seeded draws.

    `over` gives the values of parameters, or of `minimum`, `maximum`, `rate`, `shift`, `neutral`,
    `instrument` or `region` ("all" for each in turn). `draw` gives laws such as "normal(5, 0.5)",
    or is a `Fit` to draw from jointly, or a table with a row for each joint draw.
    The result's table "sweep" has a row for each scenario, with the reason if it failed, and
    "intervals" summarises the draws. With `out`, progress is kept there, and a rerun resumes.

    A parameter in `over` moves the baseline with it. One in `shocks`, keyed as for `Study.shocked`,
    moves against an unmoved baseline; draw it as "shock:NAME". `baseline` is "given", "nash" or
    the folder of a saved result. `encoding` is as for `load`. `mixed` and `gain_tolerance` are
    as for `Study.nash`.
    """
    began, laws, earlier = time.perf_counter(), laws_of(draw), current_notes()
    is_random = bool(laws) and not isinstance(draw, pd.DataFrame)
    count = draws if is_random else len(draw) if isinstance(draw, pd.DataFrame) else 1
    grid = {getattr(key, "name", key): values_of(key, given) for key, given in (over or {}).items()}
    for key, sizes in (shocks or {}).items():
        listed = values_of(key, sizes)
        grid[SWEPT + key] = [read_number(f"The shock to {key}", each) for each in listed]
    require_few_enough(grid, count)
    with listening() as heard, using_encoding(encoding):  # a script may read its data now
        kind, encoding = study_class(model, data), stated_encoding()
    command = command or _usual_command({*grid, *laws}, "nash" if mixed else kind.usual_command)
    mixing = swept_options(command, mixed, gain_tolerance)
    if command not in ARGUMENTS:
        raise InputError(unknown_choice("command to sweep", command, ARGUMENTS))
    for name in (name for name in (*grid, *laws) if not name.startswith(SWEPT)):
        if name not in (known := [*ARGUMENTS[command], *with_entries(kind.settings, [name])]):
            raise InputError(unknown_choice(f"thing to sweep in {command}:", name, known))
    if not (grid or laws) or not all(grid.values()) or (workers is not None and workers < 1):
        raise InputError("A sweep needs something to vary, values for it, and at least one worker.")
    if "region" in grid and not {*grid, *laws} & set(RATES):
        raise InputError("A sweep over regions needs a rate, a shift or a band to give each one.")
    fixed = read_parameters(kind.settings, parameters or {})
    dataset = None if kind.schema is None else read_dataset(kind.schema, data, encoding=encoding)
    with listening() as doubts:
        for name in sorted({*grid, *laws} & {*(parameters or {})}):
            remark(f"{name} is varied, so the value that it is set to is not used.")
        if not is_random and (draws, seed) != (100, 0):
            why = "the table gives the draws" if laws else "nothing is drawn"
            remark(f"The number of draws and the seed are not used, as {why}.")
        if command == "solve" and "instrument" in grid and not {*grid, *laws} & set(RATES):
            remark("The instrument is not used, as there is no rate or shift to give it.")
    bare = _without_signs(grid)
    for name in sorted(set(grid) & set(RATES)):
        with listening() as typed:
            grid[name] = [read_rate(kind, f"The {name}", value) for value in grid[name]]
        doubts.notes += typed.notes[:3]
    if grid.get("region") == ["all"]:
        with using_encoding(encoding):
            regions = kind(data).regions.labels if dataset is None else dataset["regions"].index
        grid["region"] = list(regions)
        require_few_enough(grid, count)
    settings = solver if isinstance(solver, Solver) else Solver(solver)
    script = Path(model) if isinstance(model, str | os.PathLike) and Path(model).is_file() else None
    saved = None
    measured: Any = baseline  # what identifies it: its name, or the point that it holds
    if baseline is not None and baseline not in NAMED:
        saved, baseline = open_baseline(baseline), path_of(baseline).resolve()
        measured = saved.summary.get("fingerprint", saved.aggregates)
    with listening() as kept:
        inherited = _inherited(kind, {*grid, *laws}, {*(parameters or {})}, saved, out)
    fixed |= inherited
    job = Job(
        uuid.uuid4().hex,
        script.resolve() if script else model,
        data if dataset is None else dataset,
        fixed,
        command,
        settings,
        baseline,
        encoding,
        mixing,
    )
    identity = {
        "format": FORMAT,
        "model": hashlib.sha256(script.read_bytes()).hexdigest() if script else kind.name,
        "data_hash": None if dataset is None else dataset.hash,
        "command": command,
        "parameters": fixed,
        "choice_of_baseline": measured,
        "kind_of_strategy": mixing or None,
    }
    every = expand(grid, drawn_values(draw, draws, seed))
    scenarios = list({name_of(each): each for each in every}.values())
    for name in set(laws) & set(RATES):
        with listening() as drawn:
            read_rate(kind, f"A drawn {name} of", max((each[name] for each in scenarios), key=abs))
        doubts.notes += drawn.notes
    inputs = [*heard.inputs, *(dataset.inputs if dataset else ())]
    inputs += [path_of(data)] if isinstance(data, str | os.PathLike) else []
    inputs += [baseline / SUMMARY] if isinstance(baseline, Path) else []
    shocked = [name for name in (*grid, *laws) if name.startswith(SWEPT)]
    journal = _journal(out, inputs, plain(identity), job, kind, saved, shocked)
    records = _run(job, scenarios, journal, workers, cluster)
    with listening() as late:
        if command != "solve" and "region" not in grid:  # else each scenario has its own doubts
            _doubt_rates(kind, bare, set(laws), scenarios, records)
    result = _result(kind.name, identity, list(grid), scenarios, records)
    has_one_model = all(job.parameters_of(each) == fixed for each in scenarios)
    add_about(result, journal.records.values(), has_one_model)
    if dataset is not None:  # the same values may have come from other files this time
        result.summary["provenance"] = plain(dataset.provenance)
    notes = [*earlier, *kept.notes, *doubts.notes, *late.notes, *(dataset.notes if dataset else ())]
    attach(result, Heard(notes, inputs))
    result.summary["seconds"] = {"sweep": time.perf_counter() - began}
    result.summary |= {"draws": laws, "seed": seed} if laws else {}
    if out is not None:
        result.save(out)
    return result


def _inherited(
    kind: type[Study],
    varied: set[str],
    given: set[str],
    baseline: Result | None,
    out: str | os.PathLike[str] | None,
) -> dict[str, Any]:
    """The settings that a saved baseline, or the sweep being resumed, implies by lacking them."""
    stored = {
        "The baseline": None if baseline is None else baseline.summary["parameters"],
        "The sweep being resumed": None if out is None else stored_parameters(path_of(out)),
    }
    inherited = {}
    for what, parameters in stored.items():
        implied = {} if parameters is None else implied_by(kind.settings, parameters)
        for name in implied.keys() - given:
            inherited[name] = implied[name]
            if name not in varied:
                remark(inherited_note(what, name, implied[name]))
    return inherited


def _without_signs(grid: Mapping[str, list[Any]]) -> dict[str, set[float]]:
    """The rates that were not written as percentages."""
    return {
        name: {read_number(f"The {name}", v) for v in values if not is_percentage(v)}
        for name, values in grid.items()
        if name in RATES
    }


def _doubt_rates(
    kind: type[Study],
    bare: Mapping[str, set[float]],
    drawn: set[str],
    scenarios: list[Scenario],
    records: list[dict[str, Any]],
) -> None:
    """What is usual is known only where the model was built, so this follows the work."""
    for name in RATES:
        odd = [
            each[name]
            for each, record in zip(scenarios, records, strict=True)
            if name in drawn or each.get(name) in bare.get(name, ())
            if abs(each[name]) > (record.get("usual") or math.inf)
        ]
        largest = max(odd, key=abs, default=0.0)
        if odd and (kind.schema is None or abs(largest) <= 1):  # else `read_rate` has said so
            remark(f"The {name} {largest:g} means {largest:,.0%}.{rate_hint(largest)}")


def _usual_command(names: set[str], otherwise: str) -> str:
    if names & {"minimum", "maximum"}:
        return "nash"
    if names & {"shift", "region"}:
        return "solve"
    return "harmonize" if names & {"rate", "neutral"} else otherwise


def _journal(
    out: str | os.PathLike[str] | None,
    inputs: list[Path],
    identity: dict[str, Any],
    job: Job,
    kind: type[Study],
    baseline: Result | None,
    shocks: list[str],
) -> Journal:
    if out is None:
        return Journal(None, identity, "", {})
    with listening() as heard:
        stated = _stated(kind, job)
    inputs += heard.inputs
    require_writable(folder := path_of(out), inputs, report=True)
    calibration = kind._calibration if issubclass(kind, OwnStudy) else None
    digest = fingerprint(job.solver, job.data, stated, baseline, shocks, calibration)
    return Journal(folder, identity, digest, implied_by(kind.settings, ()))


def _stated(kind: type[Study], job: Job) -> Model | Game | None:
    """A script's model as it is built now, which shows a change from any source."""
    if issubclass(kind, OwnStudy):
        return kind._source
    if kind._of_script is None:
        return None
    try:
        with warnings.catch_warnings(), using_encoding(job.encoding):
            warnings.simplefilter("ignore", TieboutWarning)  # the scenarios' notes carry them
            study = kind(job.data, **job.parameters)
            return study.game or study.model
    except Exception:  # it may need a value that is swept. Otherwise each scenario says why
        return None


def _run(
    job: Job, scenarios: list[Scenario], journal: Journal, workers: int | None, cluster: str | None
) -> list[dict[str, Any]]:
    todo = [s for s in scenarios if journal.records.get(name_of(s), {"retry": True}).get("retry")]
    if stale := sum(name_of(each) in journal.stale for each in todo):
        warnings.warn(
            f"{stale:,} saved scenarios are solved again: the data, the script's files, the "
            "solver's settings or the release may have changed since.",
            TieboutWarning,
            stacklevel=3,
        )
    # Scenarios that share their parameters run together, so each model is built once.
    first: dict[str, int] = {}
    todo.sort(key=lambda s: first.setdefault(name_of(plain(job.parameters_of(s))), len(first)))
    portable = isinstance(job.model, str | os.PathLike)
    if not portable and (cluster or (workers or 1) > 1):
        raise InputError("Other processes need a model's name or the path of its script.")
    count = min(workers or usable_cores(), len(todo)) if portable else 1
    if cluster and todo:
        source: Any = on_cluster(job, todo, cluster)
    else:
        source = on_processes(job, todo, count) if count > 1 else here(job, todo)
    done = len(scenarios) - len(todo)
    logger.info(f"scenario {done} of {len(scenarios)} done")
    with closing(source):
        for record in source:
            journal.add(record)
            logger.info(f"scenario {(done := done + 1)} of {len(scenarios)} done")
    return [journal.records[name_of(each)] for each in scenarios]


def _result(
    name: str,
    identity: dict[str, Any],
    swept: list[str],
    scenarios: list[Scenario],
    records: list[dict[str, Any]],
) -> Result:
    solved = {k + 1: record for k, record in enumerate(records) if record["status"] == "solved"}
    if all(record.get("is_bad_input") for record in records):
        raise InputError(f"Every scenario is bad input. In the first: {records[0]['reason']}")
    if not solved:
        raise SolveError(f"No scenario was solved. The first failed thus: {records[0]['reason']}")
    evidence = ("status", "reason", "solver", "residual", "iterations", "seconds")
    rows = [
        {**scenario, **{k: v for k, v in record.get("results", {}).items() if k not in scenario}}
        | {k: record.get(k) for k in evidence}
        for scenario, record in zip(scenarios, records, strict=True)
    ]
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="scenario"))
    table["solver"] = table["solver"].fillna("")
    regions = {
        k: pd.DataFrame(r["columns"], pd.Index(r["regions"], name="region"), dtype=float)
        for k, r in solved.items()
    }
    sample = next(iter(solved.values()))
    numbers = [
        k
        for k, v in sample["results"].items()
        if isinstance(v, int | float) and k not in scenarios[0]
    ]
    tables = {"sweep": table}
    if "draw" in table:
        tables["intervals"] = _intervals(table[table["status"] == "solved"], swept, numbers)
    varied = [k for k in scenarios[0] if k != "draw" and table[k].nunique() > 1]
    summary = {
        **identity,
        "version": __version__,
        "model": name,
        "command": "sweep",
        "swept": {
            "command": identity["command"],
            "over": swept,
            "varied": varied,
            "numbers": numbers,
        },
        "question": f"{identity['command']} over {', '.join(varied or swept)}",
        "results": {
            "scenarios": len(rows),
            "solved": len(solved),
            "failed": len(rows) - len(solved),
        },
        "solver": ", ".join(sorted({record["solver"] for record in solved.values()})),
        "residual": max(record["residual"] for record in solved.values()),
        "notes": _notes(list(solved.values())),
        **{key: sample[key] for key in ("title", "provenance")},
    }
    if len(checks := {record.get("check") for record in solved.values()}) == 1:
        summary["check"] = checks.pop()
    summary["proved"] = all(record.get("proved", False) for record in solved.values())
    if "baseline" in sample:
        summary["baseline"] = sample["baseline"]
    by_region = pd.concat(regions, names=["scenario"])
    people = by_region.get("baseline_population")
    if people is not None and people.groupby(level="region").nunique().max() == 1:
        by_region = by_region.drop(columns=people.name)  # the regions' facts have it once
    return Result(by_region, plain(summary), tables)


def _notes(solved: list[dict[str, Any]]) -> list[str]:
    """All that every scenario says, and the first of what only some do."""
    counts = Counter(note for record in solved for note in dict.fromkeys(record["notes"]))
    common = [note for note, count in counts.items() if count == len(solved)]
    others = [note for note in counts if counts[note] < len(solved)]
    if (more := len(others) - _MOST_NOTES) > 0:
        others[_MOST_NOTES:] = [f"{more:,} more notes on single scenarios are not shown."]
    return [*common, *others]


def _intervals(solved: pd.DataFrame, swept: list[str], numbers: Iterable[str]) -> pd.DataFrame:
    """Over the draws that solved: each number's mean, median and central 95% interval."""
    long = solved.melt(swept, list(numbers), var_name="quantity", value_name="_value")
    groups = long.groupby([*swept, "quantity"], sort=False)["_value"]
    low, high = (groups.quantile(level) for level in _INTERVAL)
    columns = {"mean": groups.mean(), "median": groups.median(), "lower": low, "upper": high}
    return pd.DataFrame({**columns, "draws": groups.count()}).reset_index()
