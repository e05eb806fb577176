"""Opens any supported file as cells. Nothing is interpreted yet."""

from __future__ import annotations

import io
import os
import zipfile
from pathlib import Path

import pandas as pd

from tiebout.data import archives
from tiebout.data.decoding import is_binary
from tiebout.data.folders import ARCHIVES, SUFFIXES, table_name
from tiebout.data.grids import Opened, Sheet, Text, from_frame
from tiebout.data.remarks import record_input
from tiebout.data.workbooks import xls_sheets, xlsx_sheets
from tiebout.errors import DataError, listing


def open_file(path: Path, name: str | None = None) -> Opened:
    """Delimited text, one typed table, or the sheets of a workbook or the tables of an archive.

    The content decides which. Messages call the file by `name`, or else by its own.
    """
    record_input(path)
    if os.path.isdir(path):
        raise DataError(f"{path} is a folder, and one table is needed. Name its file.")
    if path.name.startswith("~$"):
        raise DataError(f"{path.name} is a spreadsheet's lock. Give {path.name[2:]} itself.")
    try:
        archives.require_memory(path.name, path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return _open(name or path.name, content, 0)


def _open(name: str, content: bytes, depth: int) -> Opened:
    if not is_binary(content):
        return Text(name, content)
    if depth > archives.DEEPEST:
        raise DataError(f"{name} is an archive within archives. Unpack it.")
    kind = archives.kind_of(name, io.BytesIO(content))
    with archives.damage_named(name, kind):
        if kind in archives.STREAMS:
            unpacked = archives.STREAMS[kind](io.BytesIO(content)).read()
            inner = name.removesuffix(f".{kind}") if is_binary(unpacked) else name
            return _open(inner, unpacked, depth + 1)
        if kind in ("zip", "xlsx"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            archives.require_memory(name, sum(each.file_size for each in archive.infolist()))
            return (
                xlsx_sheets(name, content) if kind == "xlsx" else _tables_in(name, archive, depth)
            )
        if kind == "xls":
            return xls_sheets(name, content)
        if kind == "parquet":
            return from_frame(name, pd.read_parquet(io.BytesIO(content)))
        if kind == "dta":
            return from_frame(name, pd.read_stata(io.BytesIO(content)))
    is_known = kind and f".{kind}" not in SUFFIXES
    what = f"a .{kind} file, which is not read" if is_known else "not a text table"
    remedy = "Unpack it" if kind in ("tar", "7z", "rar") else "Save the table as CSV or as .xlsx"
    raise DataError(f"{name} is {what}. {remedy}.")


def _tables_in(name: str, archive: zipfile.ZipFile, depth: int) -> Opened:
    members = archives.members_of(name, archive)
    tables = [each for each in members if each.lower().endswith((*SUFFIXES, *ARCHIVES))]
    tables = [each for each in tables if table_name(Path(each).name) != "readme"]
    if not tables:
        raise DataError(f"{name} holds no table, but {listing(members) or 'nothing'}. Unpack it.")
    opened = {each: _open(f"{name}/{each}", archive.read(each), depth + 1) for each in tables}
    if len(tables) == 1:
        return opened[tables[0]]
    sheets: dict[str, Sheet] = {}
    for member, found in opened.items():
        inner = found if isinstance(found, dict) else {member: found}
        filled = {title: sheet for title, sheet in inner.items() if not sheet.is_empty}
        if len(inner) == 1 or len(filled) == 1:
            sheets[member] = next(iter((filled or inner).values()))
        else:
            sheets |= {f"{member}/{title}": sheet for title, sheet in filled.items()}
    return sheets


def other_members(path: Path) -> dict[str, zipfile.Path]:
    """By name, what a zip archive holds that is no table. Any other file has nothing."""
    if not zipfile.is_zipfile(path):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
    members = [] if "[Content_Types].xml" in archive.namelist() else archive.namelist()
    others = [m for m in members if not m.lower().endswith((*SUFFIXES, *ARCHIVES, "/"))]
    return {Path(m).name: zipfile.Path(archive, m) for m in others if Path(m).name[0] != "."}
