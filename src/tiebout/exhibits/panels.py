"""An exhibit's plot is a grid of panels. Each is a table, which is saved beside its picture.

A panel only says which of the report's charts its table makes, and `report.plotting` draws that.
Stacked bars and ranges are drawn here, as no report has them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiebout.report import charts
from tiebout.report.atlas import find_atlas
from tiebout.report.maps import plot_map
from tiebout.report.plotting import name_ticks, plot, plot_matrix
from tiebout.report.quantities import Quantity
from tiebout.report.style import (
    FAINT,
    GAIN,
    INK,
    colour,
    format_axis,
    literal,
    mark_published,
    new_axes,
)
from tiebout.report.summary import Reportable

_WIDTH = 9.0  # inches


@dataclass(frozen=True, eq=False)
class Panel:
    """One chart of `data`, whose labels name its axes."""

    title: str
    data: pd.DataFrame

    def draw(self, axes: Axes) -> None:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Plot:
    """Panels in rows of `columns`, each row `height` inches high."""

    panels: Sequence[Panel]
    columns: int = 2
    height: float = 3.4

    @property
    def numbers(self) -> pd.DataFrame:
        """What is drawn, with a row for each panel and point."""
        frames = [each.data.rename(columns=str) for each in self.panels]
        titles = [each.title for each in self.panels]
        return pd.concat(frames, keys=titles, names=["panel", "point"])

    def figure(self) -> Figure:
        """The plot as a matplotlib figure."""
        columns = min(self.columns, len(self.panels))
        rows = -(-len(self.panels) // columns)
        width = _WIDTH if columns > 1 else 0.75 * _WIDTH
        figure = Figure(figsize=(width, rows * self.height), layout="constrained")
        keys: dict[str, Artist] = {}
        for k, panel in enumerate(self.panels, 1):
            axes = new_axes(figure, rows, columns, k)
            axes.set_title(literal(panel.title), loc="left", fontsize=10, color=INK)
            panel.draw(axes)
            handles, labels = axes.get_legend_handles_labels()
            is_among_grey = isinstance(panel, Lines) and len(panel.faint) > 0
            if len(labels) > 1 or is_among_grey:
                keys |= dict(zip(labels, handles, strict=True))
        if keys:
            figure.legend(
                keys.values(),
                keys,
                ncols=len(keys),
                loc="outside lower center",
                frameon=False,
                fontsize=8,
            )
        return figure


@dataclass(frozen=True, eq=False)
class Lines(Panel):
    """Each column against the index. Those in `faint` are grey; `paper` has published points."""

    y: str = ""
    faint: Sequence[str] = ()
    paper: Sequence[tuple[float, float]] = ()

    def draw(self, axes: Axes) -> None:
        columns = ((name, column.dropna()) for name, column in self.data.items())
        lines = [
            charts.Line(str(name), y.index.to_numpy(), y.to_numpy(float), faint=name in self.faint)
            for name, y in columns
        ]
        x, y = _axis(self.data.index.name), _axis(self.y)
        plot(axes, charts.Lines(self.title, x, y, lines, published=list(self.paper)))


@dataclass(frozen=True, eq=False)
class Points(Panel):
    """The second column against the first, with the 45° line or the least-squares `fit`."""

    diagonal: bool = False
    fit: bool = False
    logs: bool = False

    def draw(self, axes: Axes) -> None:
        data = (self.data.where(self.data > 0) if self.logs else self.data).dropna()
        x, y = (data.iloc[:, k].to_numpy(float) for k in (0, 1))
        chart = charts.Scatter(
            self.title,
            _axis(data.columns[0]),
            _axis(data.columns[1]),
            {"": (x, y)},
            diagonal=self.diagonal,
            fit=self.fit,
            logs=self.logs,
            names=list(data.index) if data.index.inferred_type == "string" else [],
        )
        plot(axes, chart)


@dataclass(frozen=True, eq=False)
class Bars(Panel):
    """A bar for each row, with the columns stacked, and a mark for each figure in `paper`."""

    y: str = ""
    paper: Mapping[str, float] = field(default_factory=dict)

    def draw(self, axes: Axes) -> None:
        places, (above, below) = np.arange(len(self.data)), np.zeros((2, len(self.data)))
        for k, (name, column) in enumerate(self.data.fillna(0).items()):
            values = column.to_numpy(float)
            start = np.where(values >= 0, above, below)
            axes.bar(places, values, bottom=start, color=colour(k), label=literal(name))
            above, below = above + values.clip(min=0), below + values.clip(max=0)
        if self.data.shape[1] > 1:
            axes.scatter(places, above + below, color=INK, s=8, zorder=4, label="Sum")
        if len((marks := pd.Series(self.paper, dtype=float).reindex(self.data.index)).dropna()):
            mark_published(axes, places, marks.to_numpy())
        axes.use_sticky_edges = False
        axes.axhline(0, color=INK, linewidth=0.6)
        name_ticks(axes.xaxis, self.data.index, upright=len(self.data) > 10)
        format_axis(axes.xaxis, _axis(self.data.index.name))
        format_axis(axes.yaxis, _axis(self.y))
        axes.grid(axis="y", color=FAINT, linewidth=0.5)


@dataclass(frozen=True, eq=False)
class Histogram(Panel):
    """Each column's distribution, in percent of the rows or of their `weights`.

    With many values, the top and bottom half percent join the outermost bins.
    """

    x: str = ""
    y: str = "Percent"
    weights: pd.Series | None = None

    def draw(self, axes: Axes) -> None:
        pooled = self.data.to_numpy(float)
        pooled = pooled[np.isfinite(pooled)]
        if not len(pooled):
            axes.text(0.5, 0.5, "None", ha="center", transform=axes.transAxes)
            return
        edges, percents = charts.bin_edges(pooled, np.ones(len(pooled))), {}
        for name, column in self.data.items():
            values = column[np.isfinite(column)].clip(edges[0], edges[-1])
            mass = None if self.weights is None else self.weights[values.index]
            counts = np.histogram(values, edges, weights=mass)[0]
            percents[str(name)] = 100 * counts / (counts.sum() or 1)
        x, y = _axis(self.x), _axis(self.y)
        plot(axes, charts.Histogram(self.title, x, y, edges, percents, overlaid=True))


@dataclass(frozen=True, eq=False)
class Ranges(Panel):
    """For each row, a line from the first column to the third, marked at the second."""

    x: str = ""

    def draw(self, axes: Axes) -> None:
        places, (low, middle, high) = np.arange(len(self.data)), self.data.to_numpy(float).T
        axes.hlines(places, low, high, color=GAIN, linewidth=1.5)
        axes.scatter(middle, places, color=INK, marker="x", s=20, zorder=3)
        if self.data.min(axis=None) < 0 < self.data.max(axis=None):
            axes.axvline(0, color=INK, linewidth=0.6)
        name_ticks(axes.yaxis, self.data.index)
        format_axis(axes.xaxis, _axis(self.x))
        axes.grid(axis="x", color=FAINT, linewidth=0.5)


@dataclass(frozen=True, eq=False)
class Grid(Panel):
    """A matrix in colours, first row on top. With `signed`, on a log scale either side of zero.

    With `digits`, a small one also shows its values.
    """

    signed: bool = False
    digits: int | None = None

    def draw(self, axes: Axes) -> None:
        plot_matrix(axes, self.data, self.signed, self.digits)


@dataclass(frozen=True, eq=False)
class Map(Panel):
    """The first column on the shapes of the result `of`, or as bars where it has none."""

    of: Reportable

    def draw(self, axes: Axes) -> None:
        values = self.data.iloc[:, 0].astype(float)
        if (atlas := find_atlas(self.of, values.index)) is None:
            Bars(self.title, values.dropna().sort_values().to_frame()).draw(axes)
        else:
            plot_map(axes, Quantity(self.title), values, atlas)


def _axis(label: object) -> Quantity:
    """Values are drawn in the units that they have, which the label names."""
    return Quantity(str(label or ""))
