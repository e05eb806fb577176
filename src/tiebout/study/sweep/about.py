"""What a sweep's report needs that is the same in all scenarios: words, names and shapes.

Each worker sends it once, with its first scenario, and the journal keeps it for a rerun.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from tiebout.study.results.result import Result

_KEYS = ("quantities", "headline", "words", "gain", "shapes", "outcome", "rates")


def about(result: Result, is_at_given_parameters: bool) -> dict[str, Any]:
    """The baseline's rates are among the facts only if the scenario left the model as given."""
    columns = ["name"]
    if is_at_given_parameters:
        columns += [f"{rate}_before" for rate in result.summary["rates"]]
    tables = {n: table for n, table in result.tables.items() if n in ("places", "outlines")}
    facts = [result.table.filter(columns), result.tables.get("region_facts")]
    tables["region_facts"] = pd.concat(facts, axis=1)
    return {
        "summary": {key: value for key, value in result.summary.items() if key in _KEYS},
        "tables": {name: each.to_dict("split") for name, each in tables.items() if each.size},
    }


def add_about(result: Result, records: Iterable[Mapping[str, Any]], has_one_model: bool) -> None:
    """Complete a sweep's result. A journal from the first release has nothing to add."""
    found: Mapping[str, Any] = next((each["about"] for each in records if "about" in each), {})
    result.summary |= found.get("summary", {})
    for name, parts in found.get("tables", {}).items():
        table = pd.DataFrame(**parts).rename_axis("region")
        if not has_one_model:  # each set of parameters may have a baseline of its own
            table = table.drop(columns=table.filter(regex="_before$").columns)
        result.tables |= {name: table} if table.size else {}
