"""Draws charts with matplotlib: a result's figures, and the panels of a paper's exhibits."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, SymLogNorm

from tiebout.report.charts import Bars, Dots, Drawing, Histogram, Lines, Scatter, named_lines
from tiebout.report.row_charts import Ranges, Stacks
from tiebout.report.style import (
    FAINT,
    FEW_LABELS,
    GAIN,
    GREY,
    INK,
    LOSS,
    colour,
    format_axis,
    literal,
    mark_published,
)
from tiebout.types import Array

_DASHES = ("-", "--", "-.", ":")
_MARKED_POINTS = 12  # a line with more has no dots


def plot(axes: Axes, chart: Drawing) -> None:
    """Draw a chart on these axes. Its title and legend are left to the figure."""
    if isinstance(chart, Lines):
        _lines(axes, chart)
    elif isinstance(chart, Scatter):
        _scatter(axes, chart)
    elif isinstance(chart, Histogram):
        _histogram(axes, chart)
    elif isinstance(chart, Bars):
        _bars(axes, chart)
    elif isinstance(chart, Ranges):
        _ranges(axes, chart)
    elif isinstance(chart, Stacks):
        _stacks(axes, chart)
    else:
        _dots(axes, chart)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=5)
    format_axis(axes.xaxis, chart.x)
    if isinstance(chart, Lines | Scatter | Histogram):
        format_axis(axes.yaxis, chart.y)
    axes.grid(axis="x" if isinstance(chart, Bars | Stacks) else "both", color=FAINT, linewidth=0.5)


def _lines(axes: Axes, chart: Lines) -> None:
    named = named_lines(chart)
    for line in chart.lines:
        if not any(line is each for each in named):
            axes.plot(line.x, line.y, color=GREY, linewidth=0.6)
    for k, line in enumerate(named):
        axes.plot(
            line.x,
            line.y,
            color=colour(k),
            linestyle=_DASHES[k % len(_DASHES)],
            marker="." if len(line.x) <= _MARKED_POINTS else "",
            label=literal(line.label),
        )
        if line.band is not None:
            axes.fill_between(line.x, *line.band, alpha=0.2, color=colour(k))
    for x, y, text in chart.marks:
        axes.scatter(x, y, color="#f2b705", edgecolors=INK, zorder=3)
        axes.annotate(
            literal(text), (x, y), (0, 7), textcoords="offset points", ha="center", fontsize=9
        )
    if chart.published:
        mark_published(axes, *np.transpose(chart.published))
    if axes.dataLim.y0 < 0 < axes.dataLim.y1:  # a spine, so that the axes' lines are all data
        axes.spines["top"].set(position="zero", visible=True, linewidth=0.6)


def _scatter(axes: Axes, chart: Scatter) -> None:
    for k, (label, (x, y)) in enumerate(chart.series.items()):
        few = len(x) <= FEW_LABELS
        axes.scatter(
            x,
            y,
            s=14 if few else 8,
            alpha=0.9 if few else 0.5,
            color=colour(k),
            linewidths=0,
            rasterized=not few,
            label=literal(label),
        )
    if chart.logs:
        axes.set(xscale="log", yscale="log")
    x, y = np.hstack(list(chart.series.values()))
    if not len(x):
        return
    if chart.diagonal:
        ends = np.nanmin([x, y]), np.nanmax([x, y])
        axes.plot(ends, ends, color="#888888", linewidth=0.8, zorder=0)
    if chart.fit and len(set(x)) > 1:
        ends = x.min(), x.max()
        axes.plot(ends, np.polyval(np.polyfit(x, y, 1), ends), color=colour(1), linewidth=1.2)
    if 0 < len(chart.names) <= FEW_LABELS:
        _name_points(axes, chart.names, np.column_stack([x, y]))


def _name_points(axes: Axes, names: list[str], points: Array) -> None:
    """Label the points from the outside in, leaving out labels that would overlap."""
    axes.autoscale_view()
    places = axes.transLimits.transform(axes.transScale.transform(points))  # from 0 to 1
    room = np.array([0.025 * max(map(len, names)), 0.04])
    named: list[Array] = []
    for k in np.argsort(-np.abs(places - np.median(places, axis=0)).sum(axis=1)):
        if not any((np.abs(places[k] - other) < room).all() for other in named):
            named.append(places[k])
            axes.annotate(
                literal(names[k]), points[k], (2, 2), textcoords="offset points", fontsize=6
            )


def _histogram(axes: Axes, chart: Histogram) -> None:
    below, count = np.zeros(len(chart.edges) - 1), len(chart.stacks)
    for k, (label, shares) in enumerate(chart.stacks.items()):
        axes.stairs(
            below + shares,
            chart.edges,
            baseline=below,
            fill=True,
            color=colour(k if chart.overlaid else count - 1 - k),  # stacked as on the page
            alpha=0.6 if chart.overlaid and count > 1 else 1,
            label=literal(label),
        )
        below = below if chart.overlaid else below + shares
    axes.ticklabel_format(axis="x", useOffset=False)


def _bars(axes: Axes, chart: Bars) -> None:
    places = np.arange(len(chart.values))
    rows = -places - 0.7 * (places >= len(places) // 2) * bool(chart.skipped)
    colours = [GAIN if value >= 0 else LOSS for value in chart.values]
    axes.barh(rows, chart.values.to_numpy(), color=colours)
    axes.axvline(0, color=INK, linewidth=0.6)
    name_ticks(axes.yaxis, chart.values.index, rows)


def _ranges(axes: Axes, chart: Ranges) -> None:
    rows, (values, low, high) = -np.arange(len(chart.table)), chart.table.to_numpy().T
    axes.hlines(rows, low, high, color=INK, linewidth=1)
    axes.scatter(values, rows, s=22, color=[colour(int(k)) for k in low * high < 0], zorder=3)
    axes.axvline(0, color=INK, linewidth=0.6)
    name_ticks(axes.yaxis, chart.table.index, rows)


def _stacks(axes: Axes, chart: Stacks) -> None:
    places = np.arange(len(chart.table))
    rows = -places - 0.7 * (places >= len(places) // 2) * bool(chart.skipped)
    for k, (label, sizes) in enumerate(chart.table.items()):
        axes.barh(rows, sizes.abs(), left=chart.lefts[label], color=colour(k), label=label)
    wholes = chart.table.sum(axis=1)
    axes.scatter(wholes, rows, s=24, color=INK, edgecolors="white", zorder=3, label="The whole")
    axes.use_sticky_edges = False
    axes.axvline(0, color=INK, linewidth=0.6)
    name_ticks(axes.yaxis, chart.table.index, rows)


def _dots(axes: Axes, chart: Dots) -> None:
    rows = -np.arange(len(chart.table))
    for label, values in chart.table.items():
        shade = {"Baseline": "#999999", "New": GAIN}.get(str(label), colour(1))
        size = 48 if label == "Competition" else 22  # or an equal new rate would hide it
        axes.scatter(values, rows, s=size, color=shade, label=label)
    name_ticks(axes.yaxis, chart.table.index, rows)


def plot_matrix(axes: Axes, cells: pd.DataFrame, signed: bool, digits: int | None = None) -> None:
    """A matrix in colours, first row on top. With `signed`, on a log scale either side of zero.

    With `digits`, a small one also shows its values.
    """
    values, norm, ticks = cells.to_numpy(float), Normalize(0), None
    if signed:
        reach = 10 ** np.ceil(np.log10(np.nanpercentile(np.abs(values), 99) or 1.0))
        norm = SymLogNorm(reach / 1e3, vmin=-reach, vmax=reach)
        ticks = reach * np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
    shades = colormaps["RdBu" if signed else "Blues"].with_extremes(bad=FAINT)
    image = axes.imshow(values, shades, norm, aspect="auto")
    ends = "both" if signed else "neither"
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.7, ticks=ticks, extend=ends)
    bar.ax.tick_params(labelsize=7)
    if digits is not None and max(values.shape) <= 20:
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if norm(value) > 0.6 else INK
            words = f"{value:.{digits}f}" if np.isfinite(value) else ""
            axes.text(column, row, words, ha="center", va="center", fontsize=6, color=ink)
    name_ticks(axes.xaxis, cells.columns, upright=True)
    name_ticks(axes.yaxis, cells.index)
    axes.set_xlabel(literal(cells.columns.name or ""), fontsize=9)
    axes.set_ylabel(literal(cells.index.name or ""), fontsize=9)


def name_ticks(
    axis: Axis, names: pd.Index, places: Array | None = None, upright: bool = False
) -> None:
    """A name at each place, unless there are too many to read."""
    if len(names) > FEW_LABELS:
        axis.set_ticks([])
        return
    short = [name if len(name) <= 40 else name[:39] + "…" for name in map(str, names)]
    axis.set_ticks(
        np.arange(len(names)) if places is None else places,
        list(map(literal, short)),
        fontsize=8 if len(names) <= 30 else 6,
        rotation=90 * upright,
    )
