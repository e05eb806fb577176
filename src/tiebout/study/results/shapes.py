"""Gives a result the shapes that its maps are drawn on."""

from __future__ import annotations

import os

from tiebout.data.paths import path_of
from tiebout.errors import InputError, listing, unknown_choice
from tiebout.report.atlas import KINDS, find_atlas
from tiebout.report.geojson import read_geojson
from tiebout.report.summary import Reportable


def require_shapes(shapes: str | os.PathLike[str]) -> None:
    """Refuse what is neither the name of bundled shapes nor a file."""
    if shapes not in KINDS and not path_of(shapes).is_file():
        raise InputError(unknown_choice("shapes", str(shapes), [*KINDS, "a GeoJSON file"]))


def add_shapes(result: Reportable, shapes: str | os.PathLike[str]) -> None:
    """A user's outlines become a table, so that a saved result keeps its maps."""
    require_shapes(shapes)
    codes = result.table.index.get_level_values(-1).unique()
    if shapes in KINDS:
        result.summary["shapes"] = str(shapes)
        result.tables.pop("outlines", None)
        if (atlas := find_atlas(result, codes)) is None or atlas.are_points:
            raise InputError(
                f"The shapes '{shapes}' do not fit regions such as {listing(codes, 3)}. "
                "Choose others, or give a GeoJSON file."
            )
        return
    path = path_of(shapes)
    result.tables["outlines"], unused = read_geojson(path, codes)
    result.summary["shapes"] = path.name
    if unused:
        note = f"Features of {path.name} that match no region are not drawn: {listing(unused)}."
        result.summary["notes"] = [*result.summary["notes"], note]
