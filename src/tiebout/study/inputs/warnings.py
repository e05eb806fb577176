"""Rates given outside a file that are likelier percents, and changes that have no effect."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from tiebout.algebra import Symbol
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import entry_name
from tiebout.data.remarks import remark
from tiebout.data.tables import rate_hint
from tiebout.errors import listing
from tiebout.study.calibrated import Calibrated
from tiebout.study.parameters import read_number
from tiebout.study.results.result import Result

_USUAL = 0.99  # of a shipped model's instrument that has no column, such as a tariff


def usual_rate(study: Calibrated, rates: Iterable[Symbol]) -> float:
    """The largest of these rates that draws no doubt. One that is 1 or more today is an amount."""
    if study.schema is not None:
        return max((_usual_columns(study).get(rate.name, _USUAL) for rate in rates), default=_USUAL)
    today = study.baseline.model.values
    return math.inf if any(np.max(today[rate]) >= 1 for rate in rates) else 1.0


def _usual_columns(study: Calibrated) -> dict[str, float]:
    tables = study.schema.tables if study.schema is not None else ()
    return {c.name: c.usual for table in tables for c in table.columns if c.kind == "rate"}


def is_percentage(value: object) -> bool:
    """Whether it was written with its sign, which leaves no doubt."""
    return isinstance(value, str) and value.strip().endswith("%")


def doubt_typed(study: Calibrated, what: str, value: object, rates: Iterable[Symbol]) -> None:
    """A rate, or a dictionary of them, as in `--min 0.5` for half a percent."""
    given = list(value.values()) if isinstance(value, Mapping) else [value]
    bare = [each for each in given if np.isscalar(each) and not is_percentage(each)]
    numbers = [read_number(what, each) for each in bare if each not in (math.inf, -math.inf)]
    largest = max(numbers, key=abs, default=0.0)
    is_said = study.schema is not None and abs(largest) > 1 and not isinstance(value, Mapping)
    if abs(largest) > usual_rate(study, rates) and not is_said:  # by `read_rate`
        remark(f"{what} {largest:g} means {largest:,.0%}.{rate_hint(largest)}")


def doubts_of_changes(study: Calibrated, before: Values, after: Values) -> Iterator[str]:
    """For each rate that was moved beyond what is usual, its largest entry."""
    for symbol, new in after.items():
        is_rate = symbol.kind == "instrument" or symbol.name in _usual_columns(study)
        if new is before[symbol] or not is_rate or symbol.kind in ("variable", "kernel"):
            continue
        size = np.where(new != before[symbol], np.abs(new), 0.0)
        if size.max() > usual_rate(study, [symbol]):
            value = float(np.ravel(new)[entry := int(size.argmax())])
            name = entry_name(symbol.name, symbol.sets, entry)
            yield f"{name} becomes {value:g}, which is {value:,.0%}.{rate_hint(value)}"


def name_idle_changes(study: Calibrated, changes: Mapping[Any, Any], result: Result) -> None:
    """Say so if rates or parameters moved and nothing else did, as with a tariff on no trade."""
    assert result.solution is not None
    old, new = study.baseline.model.values, result.solution.model.values
    given = [each for each in changes if each.kind in ("instrument", "parameter")]
    moved = [each.name for each in given if not _is_same(new[each], old[each])]
    outcome = result.table.get(study.outcome, 0.0)
    stands = all(_is_same(new[each], old[each]) for each in old if each.kind == "variable")
    if moved and stands and np.all(np.abs(outcome) < 1e-13):
        remark(f"The change in {listing(moved)} leaves the equilibrium as it was.", warn=False)


def _is_same(new: Any, old: Any) -> bool:
    return bool(np.allclose(new, old, rtol=1e-13, atol=0))
