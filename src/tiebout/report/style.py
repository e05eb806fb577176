"""The look that all figures share. No global matplotlib setting is touched."""

from __future__ import annotations

import textwrap

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from tiebout.report.quantities import Quantity, is_fraction, rounded, with_unit
from tiebout.types import Array

GAIN, LOSS, INK, GREY, FAINT = "#2166ac", "#b2182b", "#222222", "#bbbbbb", "#d9d9d9"
FEW_LABELS = 60  # points, rows or regions that can each carry a name
_COLOURS = (GAIN, "#e08214", "#1b7837", "#762a83", "#4d4d4d", "#35978f")


def colour(series: int) -> str:
    return _COLOURS[series % len(_COLOURS)]


def literal(text: object) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def new_figure(title: str, height: float = 4.2) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, height), layout="constrained")
    figure.suptitle(literal(textwrap.fill(title, 75)), x=0.01, ha="left", fontsize=12, color=INK)
    figure.set_label(title)
    return figure, new_axes(figure)


def new_axes(figure: Figure, rows: int = 1, columns: int = 1, place: int = 1) -> Axes:
    axes: Axes = figure.add_subplot(rows, columns, place)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.set_axisbelow(True)
    return axes


def mark_published(axes: Axes, x: Array, y: Array) -> None:
    """A paper's own figures, beside ours."""
    axes.scatter(x, y, color=LOSS, marker="D", s=26, zorder=5, label="Paper")


def format_axis(axis: Axis, quantity: Quantity, titled: bool = True) -> None:
    """Write an axis's ticks as the quantity is written, under its label and unit."""
    if is_fraction(quantity) or quantity.currency:
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: literal(rounded(quantity, round(value, 12))))
        )
    if titled:
        axis.set_label_text(literal(with_unit(quantity)), fontsize=9)
