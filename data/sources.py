"""Finds each table of a dataset, and names the files and sheets that are passed over."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tiebout.data import folders
from tiebout.data.cells import header_of
from tiebout.data.files import open_file, other_members
from tiebout.data.grids import Grid, Opened, Text
from tiebout.data.layout import has_header
from tiebout.data.paths import path_of
from tiebout.data.provenance import PROVENANCE, provenance_of_sheet, read_provenance
from tiebout.data.remarks import current_inputs, record_input
from tiebout.data.schema import Schema, Table
from tiebout.data.tables import open_source
from tiebout.errors import DataError, InputError, listing, unknown_choice

_NOT_DATA = (".py", ".r", ".do", ".m", ".jl", ".ipynb", ".md", ".pdf", ".png", ".html", ".geojson")
_GLANCE = 1 << 16  # the bytes of a text file in which a header is looked for


@dataclass
class Sources:
    """Where a dataset's tables are, and what there is to say about the rest."""

    origin: str
    tables: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] | None = None
    near_misses: dict[str, str] = field(default_factory=dict)  # by the absent table's name
    problems: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_result: bool = (
        False  # whether a saved result is there, which may have been mistaken for data
    )
    is_open: bool = False  # whether `tables` holds cells already

    def open(self, name: str) -> Opened:
        """The cells of one table."""
        return self.tables[name] if self.is_open else open_source(self.tables[name], name)


def locate(source: str | os.PathLike[str] | Mapping[str, Any], schema: Schema) -> Sources:
    """The tables in a dictionary, a folder, a workbook, an archive or a single file."""
    names = [table.name for table in schema.tables]
    if isinstance(source, Mapping):
        if stray := [name for name in source if name not in names]:
            raise InputError(unknown_choice("table", stray[0], names))
        return Sources("tables in memory", dict(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data are a {type(source).__name__}. Give a path, or tables by name, "
            f"as in {{'{names[0]}': table}}."
        )
    path = path_of(source)
    record_input(path)
    try:
        if not path.exists():
            raise DataError(f"There is no folder or file {path}. Check the path.")
        found = Sources(path.resolve().name)
        (_in_folder if path.is_dir() else _in_file)(path, schema, found)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return found


def _in_folder(folder: Path, schema: Schema, found: Sources) -> None:
    names = [table.name for table in schema.tables]
    files = {name: listed for name in names if (listed := folders.files_of_table(folder, name))}
    books, outputs = folders.workbooks_in(folder), folders.result_tables(folder)
    # A result that was saved beside a workbook does not take its place.
    if len(books) == 1 and all(f.name in outputs for listed in files.values() for f in listed):
        _in_file(books[0], schema, found)
        used = {books[0].name, *outputs}
    elif not files and len(books) > 1:
        raise DataError(f"{folder} holds {listing(b.name for b in books)}. Give one's path.")
    elif not files and (inner := _datasets_within(folder, names[0])):
        raise DataError(f"{folder} holds no table. Give the path of {listing(inner, 3)} in it.")
    else:
        for name, listed in files.items():
            found.tables[name] = listed[0]
            if len(listed) > 1:
                rivals = listing(f.name for f in listed)
                found.problems.append(f"{rivals} could each be '{name}'. Keep one.")
        found.is_result = bool(outputs)
        used = {f.name for listed in files.values() for f in listed} | {PROVENANCE}
        found.record = read_provenance(folder / PROVENANCE)
        for book in books:
            if book.name not in used and set(folders.sheet_names(book)) & set(names):
                used.add(book.name)
                found.doubts.append(
                    f"{book.name} is not read, as the folder has tables in files of their own. "
                    "To use the workbook, give its path."
                )
    others = [f for f in folders.files_in(folder) if f.name not in used]
    others = [f for f in others if not folders.is_result_workbook(f)]
    absent = [table for table in schema.tables if table.name not in found.tables]
    for file in others:
        if not _name_near_miss(file.name, names, found) and file.name not in outputs:
            _name_by_columns(file, absent, found)
    for inner_folder in (each for each in sorted(folder.iterdir()) if each.is_dir()):
        if inner_folder.name.startswith(".") or not os.access(inner_folder, os.R_OK | os.X_OK):
            continue
        is_output = (inner_folder / folders.SUMMARY).exists()
        if header_of(inner_folder.name) in [table.name for table in absent] and not is_output:
            name = header_of(inner_folder.name)
            _pass_over(f"The folder {inner_folder.name}", name, f"one file, {name}.csv", found)
        elif not is_output and not folders.files_of_table(inner_folder, names[0]):
            _name_the_nested(inner_folder, absent, found)


def _name_the_nested(inner: Path, absent: list[Table], found: Sources) -> None:
    """A table that the dataset lacks may lie one level down, where its archive was unpacked."""
    for table in absent:
        for file in folders.files_of_table(inner, table.name)[:1]:
            place = f"{inner.name}/{file.name}"
            _pass_over(place, table.name, f"{file.name}, beside the other tables", found)


def _datasets_within(folder: Path, first: str) -> list[str]:
    """Folders and zip archives one level down, where unpacking or downloading leaves a dataset."""
    inner = [each for each in sorted(folder.iterdir()) if not each.name.startswith(".")]
    if any(_resembled(each.name.split(".")[0], [first]) for each in inner if each.is_file()):
        return []
    readable = [each for each in inner if os.access(each, os.R_OK)]
    return [
        each.name
        for each in readable
        if each.suffix.lower() == ".zip"
        or (folders.files_of_table(each, first) and not folders.result_tables(each))
    ]


def _name_near_miss(file: str, names: list[str], found: Sources) -> bool:
    """Name a file that is called almost like a table, and return whether it is."""
    stem = file.split(".")[0]
    stem = next((part for part in file.split(".") if header_of(part) in names), stem)
    if file.lower().endswith(_NOT_DATA):
        return False
    if table := _resembled(stem, names):
        _pass_over(file, table, f"{table}.csv", found)
    elif table := _resembled(stem, ["provenance"]):
        found.notes.append(f"{file} is not read. A folder of tables may have a {PROVENANCE}.")
    return table is not None


def _name_by_columns(file: Path, absent: list[Table], found: Sources) -> None:
    """Name a file of any name that has the columns of a table that the dataset lacks."""
    is_used = file.absolute() in current_inputs()  # as a policy is
    if not absent or is_used or not file.name.lower().endswith(folders.SUFFIXES):
        return
    try:
        if file.name.lower().endswith((".csv", ".tsv", ".tab", ".txt")):
            with file.open("rb") as stream:
                content: Opened = Text(file.name, stream.read(_GLANCE))
        elif file.stat().st_size < 8 * _GLANCE:
            content = open_file(file)
        else:
            return
    except (OSError, InputError):
        return
    if fitting := [table.name for table in absent if has_header(content, table)]:
        found.near_misses.setdefault(fitting[0], file.name)
        found.notes.append(
            f"{file.name} has the columns of the table '{fitting[0]}', and is not read. If it is "
            f"that table, name it {fitting[0]}{file.suffix}."
        )


def _in_file(file: Path, schema: Schema, found: Sources) -> None:
    names, content = [table.name for table in schema.tables], open_file(file)
    sheets, members = content if isinstance(content, dict) else {}, other_members(file)
    if PROVENANCE in members:
        found.record = read_provenance(members.pop(PROVENANCE))
    found.is_open, found.is_result = True, folders.is_result_workbook(file)
    for title, grid in sheets.items():
        if (name := folders.table_of_title(title)) in found.tables:
            first = found.tables[name].place
            found.problems.append(f"{first} and {grid.place} could each be '{name}'. Keep one.")
        elif name in names:
            found.tables[name] = grid
    if not found.tables:
        if len(needed := [table.name for table in schema.tables if table.required]) > 1:
            holds = f"holds {listing(sheets)}" if len(sheets) > 1 else "is one table"
            raise DataError(
                f"{file.name} {holds}, and {schema.model} needs {', '.join(needed)}. "
                "Give their folder, or a workbook with a sheet named for each."
            )
        found.tables[names[0]], sheets = content, {}
    for member in members:
        _name_near_miss(member, names, found)
    for title, grid in sheets.items():
        name = folders.table_of_title(title)
        if (
            name == "provenance"
            and isinstance(grid, Grid)
            and (record := provenance_of_sheet(grid))
        ):
            found.record = record
        elif name not in names and not grid.is_empty:
            if resembled := _resembled(name, names):
                _pass_over(grid.place, resembled, resembled, found)
            else:
                found.notes.append(f"{grid.place} is not read.")


def _resembled(title: str, names: Iterable[str]) -> str | None:
    """The table that a file or a sheet is named almost like."""
    stem = header_of(title)
    within = [n for n in names if n.removesuffix("s").replace("_", "") in stem.replace("_", "")]
    near = difflib.get_close_matches(stem, list(names), n=1, cutoff=0.75) or within
    return near[0] if near else None


def _pass_over(place: str, table: str, proper: str, found: Sources) -> None:
    if table in found.tables:
        found.notes.append(f"{place} is not read, as '{table}' is there under its own name.")
    else:
        found.near_misses.setdefault(table, place)
        found.doubts.append(
            f"{place} is not read, so there is no table '{table}'. To use it, save it as {proper}."
        )
