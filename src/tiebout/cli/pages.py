"""The flags that concern a report's page: --shapes and --html."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from tiebout.data.folders import ARCHIVES, SUFFIXES
from tiebout.data.paths import path_of
from tiebout.data.remarks import remark
from tiebout.data.saving import write_file
from tiebout.errors import InputError
from tiebout.report.atlas import KINDS
from tiebout.report.geojson import read_geojson
from tiebout.study import Result
from tiebout.study.results.shapes import require_shapes


def check_shapes(shapes: str | None, regions: pd.Index | None = None) -> None:
    """Refuse shapes that will not do before the work, and not after it."""
    if shapes is not None:
        require_shapes(shapes)
        if regions is not None and shapes not in KINDS:
            read_geojson(path_of(shapes), regions)


def mapped(result: Result, shapes: str | None) -> Result:
    """The result on these shapes. It took work, so it stands even if they do not fit."""
    try:
        return result if shapes is None else result.with_shapes(shapes)
    except InputError as error:
        remark(f"The shapes were not used. {error}")
        return result


def write_page(result: Result, path: Path) -> None:
    """It replaces an earlier report, and no other file."""
    if path.name.lower().endswith((*SUFFIXES, *ARCHIVES, ".json")):  # as a dataset's files do
        raise InputError(f"Cannot write a page to {path}. Give a name that ends in .html.")
    is_a_report = path.is_file() and b"<dt>Version</dt><dd>tiebout " in path.read_bytes()
    write_file(path, result.to_html(), replace=is_a_report)
