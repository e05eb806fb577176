"""Finds the shapes of a result's regions: its own, the bundled ones, or points."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from tiebout.data.cells import loose
from tiebout.data.dataset import BUNDLED
from tiebout.report.outlines import BOX, disc, flattened, outline_table
from tiebout.report.summary import Reportable

KINDS = {
    "counties": "US Census Bureau",
    "states": "US Census Bureau",
    "brazil": "IBGE",
    "world": "Natural Earth",
}
_POINTS_WIDTH = 4000
_BUNDLED_DOT = 72  # the width of the dots that the bundled world has for its smallest countries
_DOT = 1 / 250  # a dot's radius over the map's width: three pixels on a desktop
_MOST_WITH_DOTS = 300  # regions, beyond which most are small and a reader zooms in


@dataclass(frozen=True)
class Atlas:
    """`outlines` has a row for each region with a shape, indexed by the region's position.

    `backdrop` is the land that has no data, and `borders` are drawn over the regions.
    """

    outlines: pd.DataFrame
    credit: str = ""
    backdrop: list[str] = field(default_factory=list)
    borders: list[str] = field(default_factory=list)
    are_points: bool = False


@cache
def bundled(kind: str) -> pd.DataFrame:
    texts = dict.fromkeys(("region", "name", "within", "aliases"), str)
    path = BUNDLED / "shapes" / f"{kind}.csv.gz"
    return pd.read_csv(path, dtype=texts, keep_default_na=False).set_index("region")


@cache
def _rows(kind: str, codes_only: bool) -> dict[str, int]:
    """The row of each shape by its code, and by former codes, other codes and names."""
    table = bundled(kind)
    rows = {loose(code): k for k, code in enumerate(table.index.tolist())}
    if codes_only:
        return rows
    others = {loose(a): k for k, each in enumerate(table["aliases"].tolist()) for a in each.split()}
    names = {} if "within" in table else {loose(n): k for k, n in enumerate(table["name"])}
    return names | others | rows


def find_atlas(result: Reportable, codes: pd.Index) -> Atlas | None:
    keys, places = [loose(str(code)) for code in codes.tolist()], _places(result, codes)
    if "outlines" in result.tables:
        own = result.tables["outlines"]
        rows = {str(code): k for k, code in enumerate(own.index)}
        return Atlas(_with_dots(_matched(own, rows, list(map(str, codes)))))
    if (stated := result.summary.get("shapes")) in KINDS:
        # A model of US states may be given countries, whose three-letter codes are unmistakable.
        for kind in dict.fromkeys((str(stated), "world")):
            outlines = _matched(bundled(kind), _rows(kind, kind != stated), keys)
            if 2 * len(outlines) > len(codes) and _agrees(outlines, places):
                return _with_surroundings(kind, outlines)
    return _points(places) if len(places) else None


def kinds_that_fit(codes: pd.Index) -> list[str]:
    """The bundled shapes that fit the most of these codes, if they fit nearly all.

    Short numbers fit by chance, and so do not count.
    """
    keys = [loose(str(code)) for code in codes if not re.fullmatch(r"\d{1,4}", str(code))]
    kinds = [kind for kind in KINDS if kind != "counties" or any(map(str.isdigit, keys))]
    fits = {kind: sum(key in _rows(kind, False) for key in keys) for kind in kinds}
    enough = max(*fits.values(), 2, 0.66 * len(codes))
    return [kind for kind, count in fits.items() if count >= enough]


def _matched(shapes: pd.DataFrame, rows: dict[str, int], keys: list[str]) -> pd.DataFrame:
    found = {k: rows[key] for k, key in enumerate(keys) if key in rows}
    chosen = shapes.iloc[list(found.values())]
    return chosen.assign(code=chosen.index).set_axis(pd.Index(list(found), dtype=int))


def _places(result: Reportable, codes: pd.Index) -> pd.DataFrame:
    """Latitudes and longitudes, by position, of the regions that have both."""
    if "places" not in result.tables:
        return pd.DataFrame(columns=["latitude", "longitude"])
    places = result.tables["places"].rename(index=str).reindex(codes.astype(str))
    return places.reset_index(drop=True).astype(float).dropna()


def _agrees(outlines: pd.DataFrame, places: pd.DataFrame) -> bool:
    """Codes may match by chance, so coordinates, where given, must run the same way as shapes."""
    both = outlines[["x"]].join(places, how="inner").rank()
    if len(both) < 8 or both["longitude"].nunique() < 2:
        return True
    return bool(both["x"].corr(both["longitude"]) >= 0.5)


def _with_surroundings(kind: str, outlines: pd.DataFrame) -> Atlas:
    if kind == "counties":
        states = bundled("states").loc[outlines["within"].unique(), "path"].tolist()
        return Atlas(outlines, KINDS[kind], states, states)
    rest = bundled(kind).drop(outlines["code"])
    if kind == "world":  # the dots that stand for small countries would only be clutter
        rest = rest[~_is_a_dot(rest)]
    elif kind == "states":  # these two are set into a corner, and belong only if they have data
        rest = rest.drop(["AK", "HI"], errors="ignore")
    return Atlas(_with_dots(outlines, kind == "world"), KINDS[kind], rest["path"].tolist())


def _is_a_dot(countries: pd.DataFrame) -> pd.Series:
    width, height = countries["right"] - countries["left"], countries["bottom"] - countries["top"]
    return (width == _BUNDLED_DOT) & (height == _BUNDLED_DOT)


def _with_dots(outlines: pd.DataFrame, has_dots: bool = False) -> pd.DataFrame:
    """Regions too small to see on this map become dots, and come last so that none is covered."""
    if not 1 < len(outlines) <= _MOST_WITH_DOTS:
        return outlines
    radius = max(_DOT * max(frame_of(outlines)[2:]), 4)
    span = np.maximum(outlines["right"] - outlines["left"], outlines["bottom"] - outlines["top"])
    is_tiny = (span < 1.5 * radius) | (has_dots & _is_a_dot(outlines))
    if not is_tiny.any():
        return outlines
    tiny = outlines[is_tiny]
    centres = tiny[["x", "y"]].to_numpy()
    dots = outline_table({str(k): [[centre + disc(radius)]] for k, centre in enumerate(centres)})
    return pd.concat([outlines[~is_tiny], tiny.assign(**dots.set_axis(tiny.index))])


def _points(places: pd.DataFrame) -> Atlas:
    points = flattened(places[["longitude", "latitude"]].to_numpy(), places["latitude"].mean())
    points = (points - points.min(axis=0)) * _POINTS_WIDTH / (np.ptp(points, axis=0).max() or 1.0)
    ring = disc(_POINTS_WIDTH * np.clip(0.2 / np.sqrt(len(points)), 0.003, 0.025))
    outlines = outline_table({str(k): [[point + ring]] for k, point in enumerate(points)})
    return Atlas(outlines.set_axis(places.index), are_points=True)


def frame_of(outlines: pd.DataFrame, margin: float = 0.02) -> list[int]:
    """The left, top, width and height of a view that holds these outlines."""
    boxes = np.column_stack([outlines[side].to_numpy() for side in BOX])
    low, high = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    room = margin * (high - low).max()
    return [round(each) for each in (*(low - room), *(high - low + 2 * room))]
