"""WIOD's release of 2016, which pymrio does not parse.

Four header rows give each column's code, name, country and number (c1, c2, ...). Four columns
say the same of each row (r1, r2, ...). The rows and the column of totals have the country TOT.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from tiebout.data.cells import text_of
from tiebout.data.grids import HEADER_WITHIN
from tiebout.data.importers import matrices
from tiebout.data.importers.unpacking import File
from tiebout.errors import DataError, InputError
from tiebout.types import Array

_LABELS = 4  # rows above the numbers, and columns to their left
_CODE, _COUNTRY, _NUMBER = 0, 2, 3
_FINAL_USES = ("CONS_H", "CONS_NP", "CONS_G", "GFCF", "INVEN")


def release_of(top: Sequence[Sequence[object]]) -> int | None:
    """From a sheet's first rows. That of 2013 numbers its rows c1, c2, ..., like its columns."""
    cells = _without_gaps(pd.DataFrame(zip_longest(*top), dtype=object).T)
    last = _last_header_row(cells)
    if last is None or last + 1 == len(cells):
        return None
    return {"c1": 2013, "r1": 2016}.get(text_of(cells[last + 1, _NUMBER]).lower())


def _without_gaps(sheet: pd.DataFrame) -> Array:
    return sheet.dropna(how="all").dropna(axis=1, how="all").to_numpy()


def _last_header_row(cells: Array) -> int | None:
    starts = cells[:HEADER_WITHIN, _LABELS : _LABELS + 2]
    texts = ([text_of(cell).lower() for cell in start] for start in starts)
    return next((k for k, start in enumerate(texts) if start == ["c1", "c2"]), None)


def read_2016(file: File, sheet: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Intermediate and final uses, by region and sector."""
    engine = "calamine" if file.kind == "xlsb" else "openpyxl"
    try:
        with file.path.open("rb") as stream:
            cells = _without_gaps(
                pd.read_excel(stream, sheet, header=None, engine=engine, dtype=object)
            )
    except ImportError:
        raise InputError(
            f"Reading {file.name} needs python-calamine: pip install 'tiebout[mrio]'."
        ) from None
    last = _last_header_row(cells)
    if last is None or last < _LABELS - 1:
        raise DataError(
            f"{file.name} lacks the four header rows of WIOD's world table, of which the last "
            "reads c1, c2 and so on. Give the world table of one year."
        )
    header, body = cells[last + 1 - _LABELS : last + 1, _LABELS:], cells[last + 1 :]
    table = pd.DataFrame(body[:, _LABELS:], _labels(body.T), _labels(header)).infer_objects()
    table = table.loc[_of_countries(table.index), _of_countries(table.columns)]
    table = matrices.tidied(table, file.name)
    uses = table.columns.str.partition("_").get_level_values(2)
    return matrices.split(table, table.columns[uses.isin(_FINAL_USES)], file.name)


def _labels(lines: Array) -> pd.Index:
    pairs = zip(lines[_COUNTRY], lines[_CODE], strict=True)
    return pd.Index([f"{text_of(country)}_{text_of(code)}" for country, code in pairs])


def _of_countries(labels: pd.Index) -> Array:
    return ~np.asarray(labels.str.upper().str.startswith(("_", "TOT_")))
