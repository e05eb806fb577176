"""Draws maps with matplotlib, for a result's figures and a paper's exhibits."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.path import Path

from tiebout.report.atlas import Atlas
from tiebout.report.outlines import BOX, rings_of
from tiebout.report.quantities import Quantity, is_signed, written
from tiebout.report.style import FAINT, FEW_LABELS, GAIN, LOSS, format_axis, literal
from tiebout.types import Array

_MANY = 200  # regions, beyond which borders go, and outliers may leave the colour scale
_ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max"}


def plot_map(
    axes: Axes, quantity: Quantity, values: pd.Series, atlas: Atlas, grey: str = ""
) -> None:
    """`values` has a row for each region. Blanks are grey, and `grey` says what they mean."""
    values = values.iloc[atlas.outlines.index].astype(float).round(10)
    values = values.where(np.isfinite(values))
    regions = _regions(axes, atlas)
    known = values.dropna() if values.notna().any() else pd.Series([0.0])
    if known.max() - known.min() <= 1e-7 * max(known.abs().max(), 1e-2):
        regions.set_facecolor(np.where(values.isna(), FAINT, "#f7f3e3").tolist())
        words = f"{written(quantity, round(known.iloc[0], 7))} in all" * values.notna().any().item()
        words += f". Grey: {grey}" * bool(grey)
        axes.text(0.5, -0.1, literal(words), ha="center", fontsize=8, transform=axes.transAxes)
        return
    low, high = known.quantile([0.01, 0.99] if len(values) > _MANY else [0, 1])
    if low == high:  # all but a few are alike, and those few are the point
        low, high = known.min(), known.max()
    if diverges := is_signed(quantity) or low < 0 < high:
        low, high = -max(-low, high), max(-low, high)
    shades = colormaps["RdBu" if diverges else "Reds_r" if high <= 0 else "Blues"]
    regions.set_array(np.ma.masked_invalid(values.to_numpy()))
    regions.set(cmap=shades.with_extremes(bad=FAINT), norm=Normalize(low, high))
    scale = axes.inset_axes((0.2, -0.06, 0.6, 0.035))
    arrows = _ARROWS.get((known.min() < low, known.max() > high), "both")
    axes.figure.colorbar(
        regions, cax=scale, orientation="horizontal", extend=arrows, format="{x:z.4g}"
    )
    scale.tick_params(labelsize=7)
    scale.locator_params(nbins=4)
    format_axis(scale.xaxis, quantity, titled=False)
    scale.set_xlabel(f"Grey: {grey}" * bool(grey), fontsize=8)
    if atlas.are_points and len(values) <= FEW_LABELS:
        _label_points(axes, values.index, atlas, regions.to_rgba(values.to_numpy()))


def plot_links(axes: Axes, pairs: Array, slopes: Array, atlas: Atlas) -> None:
    """A line between each pair of regions, by position: blue for a positive slope, else red."""
    _regions(axes, atlas).set_facecolor("#f3f3f3")
    centres = atlas.outlines[["x", "y"]].reindex(range(pairs.max() + 1)).to_numpy(dtype=float)
    widths = (2.5 if len(centres) <= _MANY else 1.6) * np.sqrt(abs(slopes) / abs(slopes).max())
    colours = [GAIN if slope > 0 else LOSS for slope in slopes]
    links = LineCollection(list(centres[pairs]), colors=colours, linewidths=widths, alpha=0.75)
    axes.add_collection(links, autolim=False)


def _regions(axes: Axes, atlas: Atlas) -> PathCollection:
    """Lay out the map, and return the regions for colouring."""
    many = len(atlas.outlines) > _MANY
    land = PathCollection(_shapes(atlas.backdrop), facecolors=FAINT, linewidths=0)
    regions = PathCollection(
        _shapes(atlas.outlines["path"]),
        edgecolors="face" if many else "#777777",
        linewidths=0.1 if many else 0.3,
    )
    borders = PathCollection(
        _shapes(atlas.borders), facecolors="none", edgecolors="#666666", linewidths=0.3
    )
    for layer in (land, regions, borders):
        axes.add_collection(layer, autolim=False)
    axes.update_datalim(atlas.outlines[BOX].to_numpy(float).reshape(-1, 2))
    axes.margins(0.01)
    axes.invert_yaxis()
    axes.set_aspect("equal", "datalim")  # a box that shrank would defeat the layout
    axes.set_axis_off()
    return regions


def _shapes(paths: Iterable[str]) -> list[Path]:
    def shape(path: str) -> Path:
        rings = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings_of(path)]
        return Path.make_compound_path(*rings)

    return list(map(shape, paths))


def _label_points(axes: Axes, codes: pd.Index, atlas: Atlas, fills: Array) -> None:
    for code, (x, y), fill in zip(codes, atlas.outlines[["x", "y"]].to_numpy(), fills, strict=True):
        if len(str(code)) <= 3:
            ink = "black" if fill[:3].mean() > 0.55 else "white"
            axes.text(x, y, literal(code), ha="center", va="center", fontsize=6, color=ink)
