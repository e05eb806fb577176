"""Which files in a folder are a dataset's tables. The reader and the writers agree through this."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path

from tiebout.data.cells import header_of

TEXT = (".csv", ".tsv", ".tab", ".txt", ".csv.gz")
WORKBOOKS = (".xlsx", ".xlsm", ".xls")
SUFFIXES = (*TEXT, *WORKBOOKS, ".dta", ".parquet")
ARCHIVES = (".zip", ".gz", ".bz2", ".xz")
SUMMARY = "summary.json"


def table_name(file: str) -> str:
    """The table that a file's name stands for: "Flows.2019.csv" is `flows`."""
    return header_of(file.split(".")[0])


def table_of_title(title: str) -> str:
    """The table that a workbook's sheet, or a file within an archive, stands for."""
    is_file = title.lower().endswith((*SUFFIXES, *ARCHIVES))
    return table_name(title.rpartition("/")[2]) if is_file else header_of(title)


def files_in(folder: Path) -> list[Path]:
    """A folder's files, without the hidden ones and the locks of office programs."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if not f.is_dir() and not f.name.startswith((".", "~$"))]


def files_of_table(folder: Path, name: str) -> list[Path]:
    """The files that could be a table. An archive counts only if it was not unpacked."""
    named = [f for f in files_in(folder) if table_name(f.name) == header_of(name)]
    plain = [f for f in named if f.name.lower().endswith(SUFFIXES) and not is_result_workbook(f)]
    return plain or [f for f in named if f.name.lower().endswith(ARCHIVES)]


def workbooks_in(folder: Path) -> list[Path]:
    """The workbooks that could be a dataset."""
    books = [f for f in files_in(folder) if f.name.lower().endswith(WORKBOOKS)]
    return [book for book in books if not is_result_workbook(book)]


def sheet_names(path: Path) -> list[str]:
    """The sheets of an .xlsx workbook, as table names, without reading their cells."""
    from xml.etree import ElementTree

    try:
        with zipfile.ZipFile(path) as archive:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    except Exception:  # whatever is wrong with it, the reader will say when it is asked
        return []
    return [header_of(sheet.get("name")) for sheet in book.iterfind(".//{*}sheet")]


def is_result_workbook(path: Path) -> bool:
    """Whether `Result.to_excel` wrote it. Its sheet `regions` holds outcomes, and not data."""
    if sheet_names(path)[:2] != ["results", "regions"]:
        return False
    import openpyxl

    try:
        with path.open("rb") as file:
            sheet = openpyxl.load_workbook(file, read_only=True).worksheets[0]
            return next(sheet.values)[:2] == ("item", "value")
    except Exception:
        return False


def result_tables(folder: Path) -> set[str]:
    """The names of the CSV files that belong to a result saved in this folder."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return {f"{name}.csv" for name in summary["tables"]} if "format" in summary else set()
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return set()
