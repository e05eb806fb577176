"""The sheets of an Excel workbook, with their merged cells and the formulas that lack a value."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

from tiebout.data.cells import Formula
from tiebout.data.grids import Grid, Sheet
from tiebout.errors import DataError


def xls_sheets(name: str, content: bytes) -> dict[str, Sheet]:
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise DataError(f"{name} has a password. Save it without one.")
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)
    return {
        sheet.name: _sheet(
            f"{name}, sheet {sheet.name}",
            [list(map(value, row)) for row in sheet.get_rows()],
            [(range(*area[:2]), range(*area[2:])) for area in sheet.merged_cells],
        )
        for sheet in book.sheets()
    }


def xlsx_sheets(name: str, content: bytes) -> dict[str, Sheet]:
    import openpyxl

    parts: dict[str, str] = {}  # each sheet's member of the archive

    def rows_of(data_only: bool, values_only: bool) -> dict[str, list[Any]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size
            parts[sheet.title] = sheet._worksheet_path
        return {s.title: list(s.iter_rows(values_only=values_only)) for s in book.worksheets}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        has_formulas = _has_formulas(content)
        sheets = rows_of(data_only=True, values_only=not has_formulas)
        if has_formulas:  # only a second reading tells a formula with no value from an empty cell
            for title, typed in rows_of(data_only=False, values_only=False).items():
                pairs = zip(sheets[title], typed, strict=True)
                sheets[title] = [map(_value, *pair) for pair in pairs]
    archive = zipfile.ZipFile(io.BytesIO(content))
    return {
        title: _sheet(
            f"{name}, sheet {title}", list(map(list, rows)), _merged(archive.read(parts[title]))
        )
        for title, rows in sheets.items()
    }


def _merged(sheet: bytes) -> list[tuple[range, range]]:
    """A sheet's merged areas, of which openpyxl says nothing when it only reads."""
    from openpyxl.utils import range_boundaries

    areas = re.findall(rb"""mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""", sheet)
    edges = (range_boundaries(area.decode()) for area in areas)
    return [(range(top - 1, bottom), range(left - 1, right)) for left, top, right, bottom in edges]


def _has_formulas(content: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(content))
    sheets = (name for name in archive.namelist() if "worksheets/" in name)
    return any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets)


def _value(saved: Any, typed: Any) -> Any:
    """A cell's saved value. A formula that gave empty text has one, of the type "str"."""
    if saved.value is None and typed.data_type == "f" and saved.data_type != "str":
        return Formula(getattr(typed.value, "text", typed.value) or "=")
    return saved.value


def _sheet(place: str, rows: list[Any], merged: list[tuple[range, range]]) -> Grid:
    return Grid(place, rows, list(range(1, len(rows) + 1)), merged=merged)
