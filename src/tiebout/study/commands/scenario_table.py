"""Several named results as one. It is stored as a sweep over their names, and so has its page."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from tiebout.errors import InputError
from tiebout.report.scenarios import NAMED
from tiebout.study.results.result import Result
from tiebout.study.results.storage import plain
from tiebout.study.sweep.about import about, add_about

_SHARED = ("format", "version", "model", "title", "provenance", "data_hash", "baseline")


def side_by_side(results: Mapping[str, Result], question: str) -> Result:
    """`table` is by scenario and region, and the table "scenarios" has each one's numbers."""
    _require_comparable(results)
    first, summaries = next(iter(results.values())), [each.summary for each in results.values()]
    names = pd.Index(list(results), name="scenario")
    numbers = pd.DataFrame([each["results"] for each in summaries], names).select_dtypes("number")
    errors = pd.DataFrame([each.get("errors", {}) for each in summaries], names, dtype=float)
    evidence = {key: [each.get(key) for each in summaries] for key in ("solver", "residual")}
    seconds = [sum(each["seconds"].values()) for each in summaries]
    rows = numbers.assign(status="solved", reason="", **evidence, seconds=seconds)
    rows.insert(0, NAMED, names)
    summary = {key: value for key, value in first.summary.items() if key in _SHARED}
    summary |= {
        "command": "compare",
        "question": question or "scenarios side by side",
        "swept": {"command": "compare", "over": [NAMED], "varied": [NAMED], "numbers": [*numbers]},
        "results": {"scenarios": len(names), "solved": len(names), "failed": 0},
        "solver": ", ".join(sorted({each["solver"] for each in summaries})),
        "residual": max(each["residual"] for each in summaries),
        "seconds": {"scenarios": sum(seconds)},
        "parameters": {
            name: value
            for name, value in first.summary["parameters"].items()
            if all(each["parameters"].get(name) == value for each in summaries)
        },
        "notes": _notes(results),
    }
    regions = {name: _by_region(each) for name, each in results.items()}
    tables = {"sweep": rows, "scenarios": numbers.join(errors.add_suffix("_error"))}
    result = Result(pd.concat(regions, names=["scenario"]), plain(summary), tables)
    before = [each.table.filter(regex="_before$") for each in results.values()]
    add_about(result, [{"about": about(first, True)}], all(map(before[0].equals, before)))
    for each in summaries:
        result.summary["quantities"] = each.get("quantities", {}) | result.summary.get(
            "quantities", {}
        )
    result.inputs = list(dict.fromkeys(path for each in results.values() for path in each.inputs))
    return result


def _require_comparable(results: Mapping[str, Result]) -> None:
    (name, first), *others = results.items()
    for each, result in results.items():
        if "swept" in result.summary:
            raise InputError(f"'{each}' holds many scenarios. Give each as a result of its own.")
    for other, result in others:
        ours, theirs = first.summary, result.summary
        if ours["model"] != theirs["model"] or set(first.table.index) != set(result.table.index):
            raise InputError(f"'{name}' and '{other}' are results of different models or regions.")
        if ours.get("baseline") != theirs.get("baseline"):
            raise InputError(
                f"'{name}' is measured from {ours.get('baseline')}, and '{other}' from "
                f"{theirs.get('baseline')}. Ask both of one study.measured_from(...)."
            )


def _by_region(result: Result) -> pd.DataFrame:
    summary = result.summary
    wanted = [*summary.get("rates", ()), summary.get("outcome"), summary.get("gain")]
    paired = (f"{name}{end}" for name in dict.fromkeys(wanted) for end in ("", "_error"))
    return result.table[[name for name in paired if name in result.table]]


def _notes(results: Mapping[str, Result]) -> list[str]:
    """What all scenarios say, and then what each says alone, which includes how it was checked."""
    said = {n: [r.summary.get("status"), *r.summary["notes"]] for n, r in results.items()}
    notes = {name: list(filter(None, each)) for name, each in said.items()}
    common = [n for n in next(iter(notes.values())) if all(n in each for each in notes.values())]
    own = (f"{name}: {note}" for name, each in notes.items() for note in each if note not in common)
    return [*common, *own]
