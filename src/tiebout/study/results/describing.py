"""Turns a solution into a result."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tiebout.algebra.model import Changes
from tiebout.errors import InputError, TieboutWarning
from tiebout.games import (
    Equilibrium,
)
from tiebout.games.results import Choice
from tiebout.progress import logger
from tiebout.report.atlas import KINDS
from tiebout.report.summary import Summary
from tiebout.solvers import Solution
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.baselines import fingerprint, moved_values
from tiebout.study.inputs.shocks import describe_shocks
from tiebout.study.results import evidence
from tiebout.study.results.result import Result
from tiebout.study.results.shapes import add_shapes
from tiebout.study.results.storage import FORMAT, plain
from tiebout.types import Numbers
from tiebout.version import __version__


def describe(
    study: Calibrated,
    solution: Solution,
    question: str,
    command: str,
    columns: pd.DataFrame | None,
    numbers: Numbers | None,
    tables: Mapping[str, pd.DataFrame] | None,
) -> Result:
    """The table by region and the summary of a solution."""
    began = time.perf_counter()
    _require_shocks(study, solution)
    given = (
        study.data["regions"]
        if study.schema is not None
        else pd.DataFrame(index=study.regions.labels)
    )
    own = [r for r in study.rates if [each.base for each in r.sets] == [study.regions]]
    parts = [
        given.filter(["name"]),
        *(solution[rate] for rate in own),
        study.outcomes(solution),
        columns,
    ]
    table = pd.concat([part for part in parts if part is not None], axis=1).reindex(
        study.regions.labels
    )
    table = table.assign(**{f"{rate.name}_before": study.baseline[rate] for rate in own})
    table = table.loc[:, ~table.columns.duplicated()].rename_axis("region")
    extra = {**study.details(solution, command), **(tables or {})}
    if {"latitude", "longitude"} <= set(given.columns):
        extra["places"] = given[["latitude", "longitude"]]
    if len((facts := study.region_facts()).columns):
        extra["region_facts"] = facts.reindex(table.index)
    provenance = (
        {"summary": "As stated in the model."} if study.schema is None else study.data.provenance
    )
    summary: Summary = {
        "format": FORMAT,
        "version": __version__,
        "model": study.name,
        "title": study.title,
        "command": command,
        "question": question + describe_shocks(study.shocks),
        "results": {**(numbers or {}), **study.aggregates(solution, table)},
        "status": getattr(solution, "status", ""),
        "check": getattr(solution, "check", None),
        "proved": getattr(solution, "proved", False),
        "solver": solution.solver,
        "residual": solution.residual,
        "iterations": solution.iterations,
        "path": list(solution.path),
        "seconds": {**study._seconds, "solve": solution.seconds},
        "parameters": study.parameters,
        "provenance": provenance,
        "data_hash": None if study.schema is None else study.data.hash,
        "notes": study.notes,
        "shocks": {key: v if np.isscalar(v) else None for key, v in study.shocks.items()},
        "fingerprint": fingerprint(solution),
        "outcome": study.outcome,
        "rates": [rate.name for rate in own],
        "shapes": study.shapes,
        "charts": {name: chart.spec for name, chart in study.charts.items() if name in extra},
    }
    study.wording.write_into(summary)
    if isinstance(solution, Equilibrium):
        summary["conduct"] = solution.problem.rules.conduct
    summary["seconds"]["results"] = time.perf_counter() - began
    result = Result(table, plain(summary), extra, solution=solution, baseline=study.baseline)
    result.moved = moved_values(study, solution, own)
    if study.shapes is not None and study.shapes not in KINDS:
        try:
            add_shapes(result, study.shapes)
        except InputError as error:  # the answer stands without its map
            warnings.warn(str(error), TieboutWarning, stacklevel=2)
            result.summary["notes"].append(f"The shapes were not used. {error}")
    return result


def _require_shocks(study: Calibrated, solution: Solution) -> None:
    """A result must not name a shock that its solution does not have."""
    for symbol, value in study.shocked_values.items():
        if abs(solution.model.values.get(symbol, value) - value).max() > 0:
            raise InputError(
                f"This question sets '{symbol.name}' itself, so the shock to it would be lost. "
                "Drop the shock, or ask with solve and no policy on it."
            )


def describe_choice(
    study: Calibrated,
    found: Choice,
    question: str,
    command: str,
    numbers: Numbers,
    tables: dict[str, pd.DataFrame],
    reform: Changes | None = None,
) -> Result:
    """A result with the bounds that bind. `reform` is the changes that came with a band, if any."""
    began = time.perf_counter()
    columns, counts, bounds = evidence.of_bounds(study, found)
    if reform is not None and study.reports_no_reaction and isinstance(found, Equilibrium):
        logger.info("solving the same reform with nobody reacting")
        columns = columns.join(evidence.without_reactions(study, found, reform))
    tables, notes = {**tables, "bounds": bounds}, []
    if len(kinks := found.kinks):
        names, note = evidence.of_kinks(study, found, kinks)
        columns, tables["kinks"], notes = columns.join(names), kinks, [note]
        counts["rates_on_a_kink"] = len(kinks)
    if getattr(found, "check", None) == "search" and len(found.indifferent):
        tables["indifferent"] = found.indifferent
    if found.lower_tier is not None:
        tables["lower_tier"] = found.lower_tier.bounds
    seconds = time.perf_counter() - began
    result = study.result(
        found, question, command=command, columns=columns, numbers=numbers, tables=tables
    )
    result.summary["results"] |= counts
    result.summary["notes"] = [*result.summary["notes"], *notes]
    result.summary["seconds"]["results"] += seconds
    return result
