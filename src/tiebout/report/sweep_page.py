"""A sweep on the page: a slider through the scenarios, beside the curve and the map."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tiebout.report.charts import Lines, sweep_chart
from tiebout.report.explorer import Explorer
from tiebout.report.grids import Field, field_of, grids
from tiebout.report.markup import Content, Html, aside, data_block, html, section, tag
from tiebout.report.quantities import Quantity, capital, written
from tiebout.report.result_view import MOST_HEADLINES, STILL, ResultView
from tiebout.report.scenarios import Scenarios
from tiebout.report.svg import axes_of, draw
from tiebout.report.tiles import tiles

_BUDGET = 3e6  # bytes for the scenarios on the slider
_BYTES_A_CELL = 15
_ROWS, _TRIED = 500, 20


def sweep_sections(view: ResultView) -> tuple[Content, list[str]]:
    """The page's main part, and the names that it uses."""
    scenarios = Scenarios(view)
    numbers = scenarios.numbers[:MOST_HEADLINES]
    opening = _opening_point(view, scenarios)
    stops = _stops(view, len(scenarios.table), opening)
    first = stops.index(opening)
    explorer = Explorer(view, [scenarios.regions(k) for k in stops], first)
    data = [_stop(view, scenarios, numbers, k) for k in stops]
    charts = [sweep_chart(view, scenarios, name) for name in numbers[:5]]
    curve = draw(charts[0], id="curve") if charts else None
    if charts and isinstance(charts[0], Lines):
        for stop, at in zip(data, _places(scenarios, charts[0], stops), strict=True):
            stop["at"] = at
        cursor = tag("circle", id="cursor", cx=data[first]["at"][0], cy=data[first]["at"][1], r=10)
        curve = draw(charts[0], cursor, id="curve")
    values = {name: scenarios.table[name].iloc[opening] for name in numbers}
    others = tag("div", map(draw, charts[1:]), class_="charts") if charts[1:] else None
    every = None if view.is_comparison else _table(view, scenarios)  # that has its own table
    parts = (
        tag(
            "section",
            _slider(data, first, len(scenarios.table)),
            tag("div", curve, tiles(view, values, will_change=True), class_="beside"),
            explorer.view(),
            explorer.table(),
        ),
        section("Across the scenarios", others),
        section("Every scenario", every, _failures(scenarios)),
    )
    return parts, [*scenarios.numbers, *(column.name for column in explorer.columns)]


def _opening_point(view: ResultView, scenarios: Scenarios) -> int:
    """The best point at which regions differ, so that the page does not open on a blank map."""
    if scenarios.lead is None:
        return 0
    order = np.argsort(-scenarios.table[scenarios.lead].to_numpy(dtype=float)).tolist()
    if view.outcome is not None:
        for point in order[:_TRIED]:
            outcomes = scenarios.regions(point)[view.outcome]
            if outcomes.max() - outcomes.min() > STILL:
                return int(point)
    return int(order[0])


def _stop(view: ResultView, scenarios: Scenarios, numbers: list[str], k: int) -> dict[str, Any]:
    words = capital(scenarios.words(k))
    if scenarios.has_draws:
        words = f"{words}: the median of the draws" if words else "The median of the draws"
    values = [written(view.glossary[name], scenarios.table[name].iloc[k]) for name in numbers]
    return {"words": words, "values": values}


def _places(scenarios: Scenarios, curve: Lines, stops: list[int]) -> list[tuple[str, str]]:
    """Where each stop lies on the curve."""
    x, y = axes_of(curve)
    points = scenarios.table.iloc[stops][[scenarios.x, scenarios.lead]].to_numpy(dtype=float)
    return [(f"{x(a):g}%", f"{100 - y(np.nan_to_num(b, nan=y.low)):g}%") for a, b in points]


def _slider(data: list[dict[str, Any]], first: int, count: int) -> Html:
    limits = {"min": 0, "max": len(data) - 1, "value": first, "hidden": len(data) < 2}
    fewer = f"To keep the page small, the slider stops at {len(data)} of the {count:,} scenarios."
    return tag(
        "div",
        tag("output", data[first]["words"], id="scenario"),
        tag("input", id="slider", type="range", aria_label="Scenario", class_="scripted", **limits),
        aside(fewer) if len(data) < count else None,
        data_block("scenarios-data", data),
        class_="slide",
    )


def _stops(view: ResultView, count: int, opening: int) -> list[int]:
    """As many evenly spaced points as the page has room for, and the one that it opens on."""
    columns = len(view.table.columns) + len(view.rates)
    most = max(int(_BUDGET / (columns * (_BYTES_A_CELL * len(view.codes) + 500) + 1)), 3)
    spaced = np.linspace(0, count - 1, count if count <= most else most - 1)
    return sorted({opening, *np.rint(spaced).astype(int).tolist()})


def _keys(scenarios: Scenarios, names: list[str], rows: pd.DataFrame) -> list[Field]:
    return [
        replace(
            field_of(scenarios.quantity(n), rows[n]), cells=[scenarios.value(n, v) for v in rows[n]]
        )
        for n in names
    ]


def _table(view: ResultView, scenarios: Scenarios) -> Content:
    table, fields = scenarios.table.head(_ROWS), []
    for name in scenarios.numbers:
        quantity = view.glossary[name]
        fields.append(field_of(quantity, table[name]))
        if scenarios.has_draws:
            low, high = (scenarios.edge(name, side).head(_ROWS) for side in ("lower", "upper"))
            spans = [
                f"{written(quantity, a)} to {written(quantity, b)}"
                for a, b in zip(low, high, strict=True)
            ]
            fields.append(Field(Quantity("95% of its draws"), spans, low.tolist()))
    keys = _keys(scenarios, scenarios.axes or view.summary["swept"]["over"], table)
    whole = len(table) == len(scenarios.table)
    rest = None if whole else aside(f"These are the first {_ROWS}. The rest are in sweep.csv.")
    return grids(keys, fields, sortable=whole), rest


def _failures(scenarios: Scenarios) -> Html:
    failed = scenarios.every[scenarios.every["status"] == "failed"].head(_ROWS)
    names = scenarios.varied
    items = [
        tag(
            "li",
            tag("b", capital(", ".join(f"{n} {scenarios.value(n, row[n])}" for n in names)), ": "),
            row["reason"],
        )
        for _, row in failed.iterrows()
    ]
    return html(
        (tag("h3", "Scenarios that failed"), tag("ul", items, class_="notes")) if items else None
    )
