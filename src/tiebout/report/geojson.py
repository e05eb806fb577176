"""Reads a user's GeoJSON (RFC 7946) into outlines."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiebout.data.codes import Codes
from tiebout.data.decoding import decode
from tiebout.data.remarks import record_input, remark
from tiebout.errors import InputError, listing
from tiebout.report.outlines import flattened, outline_table
from tiebout.types import Array

_WIDTH = 20_000  # the units across a map
_MOST_POINTS = 200_000  # about 1 MB of the page


def read_geojson(path: Path, codes: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    """The outlines of the regions in `codes`, and the features that are none of them.

    Features are matched by their id, or by whichever property fits the most regions.
    """
    features, known = _features(path), Codes(map(str, codes))
    keys = pd.DataFrame([dict(_keys(feature)) for feature in features], dtype=object)
    best = _best_key(path, keys, known)
    if best is None:
        raise InputError(
            f"No feature of {path} has a region's code, such as {listing(codes, 3)}, as its id or "
            f"as a property ({listing(keys.columns) or 'it has none'}). Add one that does."
        )
    shapes: dict[str, list[list[Array]]] = {}
    for k, code in best.dropna().items():
        try:
            if polygons := list(_polygons(features[k].get("geometry"))):
                shapes.setdefault(code, []).extend(polygons)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"{path}: the geometry of {code} is not valid GeoJSON. Export the file again."
            ) from None
    if not shapes:
        raise InputError(f"{path} has no Polygon or MultiPolygon for any region. Give boundaries.")
    unused = keys[best.name][best.isna()].fillna("one with no code")
    return outline_table(_projected(shapes)), unused.tolist()


def _best_key(path: Path, keys: pd.DataFrame, known: Codes[str]) -> pd.Series | None:
    """Each feature's region, by the key that fits the most."""
    matches = {key: keys[key].map(known.get, na_action="ignore") for key in keys}
    counters = [list(map(str, range(first, first + len(keys)))) for first in (0, 1)]
    # A key that only counts the features fits numeric codes by chance, so it weighs less.
    fits = {
        key: found.nunique() * (0.4 if keys[key].tolist() in counters else 1)
        for key, found in matches.items()
    }
    if not any(fits.values()):
        return None
    best, *rivals = (matches[key] for key, fit in fits.items() if fit == max(fits.values()))
    for rival in rivals:
        if not rival.equals(best):
            raise InputError(
                f"In {path}, '{best.name}' and '{rival.name}' both fit the regions' codes, and "
                "they disagree. Remove the one that is not the code."
            )
    return best


def _features(path: Path) -> list[dict[str, Any]]:
    record_input(path)
    try:
        text, note = decode(path.read_bytes(), path.name)
        content = json.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read the shapes {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}). Export the shapes as GeoJSON.") from None
    if note:
        remark(note)
    features = content.get("features") if isinstance(content, dict) else None
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise InputError(f"{path} is not a FeatureCollection. Export the shapes as GeoJSON.")
    return features


def _keys(feature: dict[str, Any]) -> Iterator[tuple[str, str]]:
    properties = feature.get("properties")
    given = {"id": feature.get("id"), **(properties if isinstance(properties, dict) else {})}
    return ((key, str(v)) for key, v in given.items() if v is not None)


def _polygons(geometry: dict[str, Any] | None) -> Iterator[list[Array]]:
    if geometry is None:
        return
    for part in geometry.get("geometries", ()):
        yield from _polygons(part)
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        given = geometry["coordinates"]
        for polygon in filter(None, [given] if geometry["type"] == "Polygon" else given):
            rings = [np.array(ring, dtype=float)[:, [0, 1]] for ring in polygon]
            if not all(np.isfinite(ring).all() for ring in rings):
                raise ValueError
            yield rings


def _projected(shapes: dict[str, list[list[Array]]]) -> dict[str, list[list[Array]]]:
    """Shapes in the map's units. Coordinates beyond degrees are taken to be projected already."""
    points = np.vstack([ring for polygons in shapes.values() for p in polygons for ring in p])
    in_degrees = bool((np.abs(points) <= [360, 90]).all())
    middle = (points[:, 1].min() + points[:, 1].max()) / 2 if in_degrees else 0.0
    # A country that straddles the date line is narrower when longitudes run from 0 to 360.
    wraps = in_degrees and np.ptp(points[:, 0] % 360) < min(180, np.ptp(points[:, 0]) - 1)

    def plane(ring: Array) -> Array:
        return flattened(np.column_stack([ring[:, 0] % 360, ring[:, 1]]) if wraps else ring, middle)

    points = plane(points)
    corner, scale = points.min(axis=0), _WIDTH / (np.ptp(points, axis=0).max() or 1.0)
    # Detailed boundaries snap to a coarser grid, on which neighbours still share their borders.
    grid = 1
    while np.diff(np.rint(points * scale / grid), axis=0).any(axis=1).sum() > _MOST_POINTS:
        if (grid := 2 * grid) >= _WIDTH / 500:
            break
    return {
        code: [[np.rint((plane(r) - corner) * scale / grid) * grid for r in p] for p in polygons]
        for code, polygons in shapes.items()
    }
