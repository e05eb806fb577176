"""What to chart, as plain data. `svg` draws it for the page, and `plotting` for a paper."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tiebout.report.glossary import difference_in
from tiebout.report.movements import control_names, other_movements
from tiebout.report.paths import path_charts
from tiebout.report.quantities import Quantity, capital, is_signed, small, with_unit, written
from tiebout.report.result_view import ResultView
from tiebout.report.row_charts import Ranges, Stacks
from tiebout.report.scales import ticks
from tiebout.report.scenarios import Scenarios
from tiebout.report.summary import ChartSpec
from tiebout.types import Array

NAMED_LINES = 6
_ROWS = 30  # the most regions to give a row each
_MANY = 200  # values, among which a histogram does not follow outliers
_SHARE = Quantity("Share", show="percent")


@dataclass(frozen=True)
class Line:
    label: str
    x: Array
    y: Array
    band: tuple[Array, Array] | None = None
    faint: bool | None = None  # grey and unnamed; if None, as `named_lines` decides


@dataclass(frozen=True)
class Lines:
    """`marks` are labelled points, and `rule` is a labelled place on the x axis."""

    title: str
    x: Quantity
    y: Quantity
    lines: list[Line]
    marks: list[tuple[float, float, str]] = field(default_factory=list)
    rule: tuple[float, str] | None = None
    note: str = ""
    published: list[tuple[float, float]] = field(default_factory=list)  # in figures only


@dataclass(frozen=True)
class Scatter:
    """Points beside the line on which x equals y."""

    title: str
    x: Quantity
    y: Quantity
    series: dict[str, tuple[Array, Array]]
    note: str = ""
    # In figures only:
    diagonal: bool = True
    fit: bool = False  # whether to add the least-squares line
    logs: bool = False
    names: list[str] = field(default_factory=list)  # of the points


@dataclass(frozen=True)
class Histogram:
    title: str
    x: Quantity
    y: Quantity
    edges: Array
    stacks: dict[str, Array]
    note: str = ""
    overlaid: bool = False  # in figures only: each series stands on the axis


@dataclass(frozen=True)
class Bars:
    """`values` by name, highest first. `regions` are their positions, if they are regions."""

    title: str
    x: Quantity
    values: pd.Series
    regions: list[int] | None = None
    skipped: int = 0  # rows left out between the two halves
    colours: str = "dh"  # below zero and above it, as `scales` names them
    note: str = ""


@dataclass(frozen=True)
class Dots:
    """A row for each name, with a dot for each column. The last column is the answer."""

    title: str
    x: Quantity
    table: pd.DataFrame
    note: str = ""


Drawing = Lines | Scatter | Histogram | Bars | Dots | Ranges | Stacks


def named_lines(chart: Lines) -> list[Line]:
    """Those that say so; or all of a few lines, and of many, the two that end furthest apart."""
    if any(line.faint is not None for line in chart.lines):
        return [line for line in chart.lines if not line.faint]
    if len(chart.lines) <= NAMED_LINES:
        return chart.lines
    ordered = sorted(chart.lines, key=lambda line: float(np.nan_to_num(line.y[-1])))
    return [ordered[-1], ordered[0]]


def central_range(values: Array, weights: Array) -> tuple[float, float]:
    """What a histogram spans: all of a few values; of many, all but half a percent at each end."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    tail = 0.005 * (len(values) > _MANY)
    low, high = values[order][np.searchsorted(reached, [tail, 1 - tail]).clip(max=len(order) - 1)]
    return float(low), float(high)


def bin_edges(values: Array, weights: Array) -> Array:
    return ticks(*central_range(values, weights), 40 if len(values) > _MANY else 20)


def ranking(quantity: Quantity, values: Array, names: list[str], most: int) -> Bars:
    """The highest and the lowest, or all if there are at most `most`."""
    order = [int(k) for k in np.argsort(-values, kind="stable") if np.isfinite(values[k])]
    kept = order if len(order) <= most else order[: most // 2] + order[-(most // 2) :]
    title = "Highest and lowest" if len(kept) < len(order) else "From highest to lowest"
    shown = pd.Series(values[kept], [names[k] for k in kept])
    colours = "dh" if is_signed(quantity) else "uu"
    return Bars(title, quantity, shown, kept, len(order) - len(kept), colours)


def policy_charts(view: ResultView) -> dict[str, Drawing]:
    """The rates that were set, beside the baseline's and those of competition."""
    charts: dict[str, Drawing] = {}
    is_planned, table = view.summary["command"] == "optimize", view.table
    for rate in view.chosen_rates if is_planned else view.moved_rates:
        names = {"Baseline": f"{rate}_before", "Competition": f"{rate}_nash", "New": rate}
        rates = pd.DataFrame({k: table[n].to_numpy(float) for k, n in names.items() if n in table})
        if "Competition" in rates and np.allclose(rates["Competition"], rates["Baseline"]):
            rates = rates.drop(columns="Competition")
        rates = rates.set_axis(view.names)[~view.barred(table[rate])]
        if len(rates) <= _ROWS or is_planned or np.count_nonzero(view.moves(rate)) > 1:
            charts[f"policy_{rate}"] = _old_and_new(view, rate, rates, view.words["regions"])
    paths = path_charts(view)
    for each in other_movements(view):
        if f"path_{each.name}" not in paths:
            rates = pd.DataFrame({"Baseline": each.old, "New": each.new}, each.names).dropna()
            charts[f"policy_{each.name}"] = _old_and_new(view, each.name, rates, each.nouns)
    return charts if view.rates or paths else charts | _policy_by_control(view)


def _old_and_new(view: ResultView, rate: str, rates: pd.DataFrame, nouns: str) -> Drawing:
    quantity = view.glossary[rate]
    title = f"{quantity.label}: the new rates beside the old"
    if len(rates) <= _ROWS:
        ordered = rates.sort_values(
            ["New", *rates.columns[:-1]], ascending=False, key=lambda each: each.round(8)
        )
        return Dots(title, quantity, ordered)
    old = rates["Baseline"].to_numpy()
    series = {label: (old, rates[label].to_numpy()) for label in rates.columns[1:]}
    note = f"The dots are {nouns}. On the dashes, the rate stays as it was."
    return Scatter(title, view.glossary[f"{rate}_before"], quantity, series, note)


def _policy_by_control(view: ResultView) -> dict[str, Drawing]:
    """Rates that are not by region, such as tariffs by sector, come from the table of bounds."""
    bounds = view.result.tables.get("bounds")
    if bounds is None or not len(bounds := bounds[bounds["binding"] != "frozen"]):
        return {}
    rates = bounds["rate"].to_numpy(dtype=float)
    bars = ranking(view.glossary.of_command("rate"), rates, control_names(bounds.index), 20)
    title = "The highest and lowest rates chosen" if bars.skipped else "The rates chosen"
    return {"policy": replace(bars, title=title, regions=None)}


def treated_groups(view: ResultView) -> dict[str, Array]:
    """Who is in each group: the treated and the untreated, or else all."""
    nouns = view.words["regions"]
    if "treated" in view.table:
        treated = view.table["treated"].to_numpy(dtype=bool)
    elif view.summary["command"] in ("solve", "harmonize") and view.moved_rates:
        treated = np.any([view.moves(rate) != 0 for rate in view.moved_rates], axis=0)
    else:
        treated = np.ones(len(view.codes), dtype=bool)
    if treated.all() or not treated.any():
        return {f"All {nouns}": np.ones_like(treated)}
    return {f"Treated {nouns}": treated, f"Untreated {nouns}": ~treated}


def distribution(view: ResultView) -> Histogram | None:
    """The share of people at each size of gain, by group."""
    if view.gain is None or not view.signs.any():
        return None
    values, words = view.table[view.gain].to_numpy(dtype=float), view.words
    values = np.where((view.signs == 0) & np.isfinite(values), 0.0, values)
    weights = np.ones(len(values)) if view.population is None else view.population
    who = words["regions" if view.population is None else "people"]
    known = np.isfinite(values)
    low, high = central_range(values[known], weights[known])
    quantity = view.glossary[view.gain]
    if written(quantity, low) == written(quantity, high):
        return None
    edges = bin_edges(values[known], weights[known])
    inside = values.clip(edges[0], edges[-1])
    stacks = {
        group: np.histogram(inside[members & known], edges, weights=weights[members & known])[0]
        / weights[known].sum()
        for group, members in treated_groups(view).items()
    }
    note = f"All {who} count at their {words['region']}'s figure. " * (who != words["regions"])
    note += "The end bars include all that lie beyond them." * bool((inside != values)[known].any())
    share = replace(_SHARE, label=f"Share of {who}")
    return Histogram(
        f"How gains and losses are spread over {who}", quantity, share, edges, stacks, note
    )


def table_charts(view: ResultView) -> dict[str, Drawing]:
    """The study's own charts, paths over time, and a network's prediction against the truth."""
    tables = view.result.tables
    charts: dict[str, Drawing] = {
        name: _lines(view, tables[name].reset_index(), spec)
        for name, spec in view.summary.get("charts", {}).items()
        if len(tables[name])
    }
    for name, (table, spec) in path_charts(view).items():
        charts[name] = _lines(view, tables[table].reset_index(), spec)
    if "rate_exact" in tables.get("reactions", ()):
        rates = tables["reactions"]
        predicted, exact = (
            (rates[n] - rates["rate_before"]).to_numpy() for n in ("rate_first_order", "rate_exact")
        )
        change = difference_in(view.glossary.of_command("rate"))
        charts["first_order"] = Scatter(
            "Change in each rate: predicted against exact",
            replace(change, label="Predicted from the slopes"),
            replace(change, label="Exact"),
            {"Rates": (predicted, exact)},
            "On the dashes, the prediction is exact.",
        )
    return charts


def _lines(view: ResultView, frame: pd.DataFrame, spec: ChartSpec) -> Lines:
    glossary, x, columns, by = view.glossary, spec["x"], spec["y"], spec["by"]
    names = dict(zip(map(str, view.codes), view.names, strict=True))
    lines = []
    for group, rows in frame.groupby(by, sort=False) if by else [("", frame)]:
        part = rows.sort_values(x)
        for name in columns:
            words = [names.get(str(group), str(group)), glossary[name].label * (len(columns) > 1)]
            label = ", ".join(filter(None, words))
            lines.append(Line(label, part[x].to_numpy(float), part[name].to_numpy(float)))
    y = glossary[columns[0]]
    chart = Lines(
        spec["title"],
        glossary.of_command(x),
        y if len(columns) == 1 else replace(y, label=""),
        lines,
    )
    numbers = view.summary["results"]
    if (best := numbers.get(f"best_{x}")) is not None and len(lines) == 1:
        height = lines[0].y[np.abs(lines[0].x - best).argmin()]
        return replace(chart, marks=[(best, height, f"Best: {written(chart.x, best)}")])
    if isinstance(here := numbers.get(x), float):
        return replace(chart, rule=(here, f"This result: {written(chart.x, here)}"))
    return chart


def sweep_chart(view: ResultView, scenarios: Scenarios, name: str) -> Drawing:
    """One number across a sweep: a curve, bars by scenario, or a histogram of the draws."""
    quantity, table = view.glossary[name], scenarios.table
    values = table[name].to_numpy(dtype=float)
    if scenarios.x is None and (scenarios.axes or not scenarios.has_draws):
        names = [capital(scenarios.words(k)) for k in range(len(table))]
        return replace(ranking(quantity, values, names, 16), title=quantity.label, regions=None)
    if scenarios.x is None:
        drawn = scenarios.solved[name].dropna().to_numpy(dtype=float)
        edges = ticks(drawn.min(), drawn.max(), 20)
        shares = np.histogram(drawn.clip(edges[0], edges[-1]), edges)[0] / len(drawn)
        share = replace(_SHARE, label="Share of draws")
        return Histogram(f"{quantity.label} over the draws", quantity, share, edges, {"": shares})
    xs, along = table[scenarios.x].to_numpy(dtype=float), scenarios.quantity(scenarios.x)
    labels = np.array([scenarios.words(k, scenarios.others) for k in range(len(table))])
    ends = [
        scenarios.edge(name, e).to_numpy(float) for e in ("lower", "upper") if scenarios.has_draws
    ]
    lines = []
    for label in dict.fromkeys(labels.tolist()):
        on = labels == label
        lines.append(Line(label, xs[on], values[on], (ends[0][on], ends[1][on]) if ends else None))
    marks = []
    if name == scenarios.lead and np.nanmax(values) > np.nanmin(values):
        top, word = int(np.nanargmax(values)), "Best" if scenarios.has_an_optimum else "Highest"
        marks = [(xs[top], values[top], f"{word}: {scenarios.value(scenarios.x, xs[top])}")]
    note = "The line is the median, and the band holds 95% of draws." * scenarios.has_draws
    counted = with_unit(quantity) if quantity.show == "count" else quantity.label
    title = f"{counted}, by {small(along.label)}"
    return Lines(title, along, quantity, lines, marks, note=note)
