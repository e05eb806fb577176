"""What an opened file is: grids of cells, or text that makes one under some delimiter."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tiebout.data.cells import text_of
from tiebout.data.decoding import decode
from tiebout.errors import DataError, listing

HEADER_WITHIN = 60  # the rows in which a header is looked for


@dataclass
class Grid:
    """Rows of cells, each with the number that an editor shows for it."""

    place: str
    rows: list[Any]
    numbers: list[int]
    delimiter: str = ""
    merged: list[tuple[range, range]] = field(default_factory=list)  # of a sheet: rows, columns
    notes: list[str] = field(default_factory=list)  # on how it was read

    @property
    def is_empty(self) -> bool:
        return not any(text_of(cell) for row in self.rows for cell in row)

    def beginning(self) -> str:
        """A sentence for a refusal, by which the user can tell what the file is."""
        rows = ([text_of(cell)[:30] for cell in row] for row in self.rows)
        first = next((row for row in rows if any(row)), None)
        if first is None:
            return "It is empty."
        hint = ", like a web page or XML" if first[0].startswith("<") else ""
        return f"It begins with: {listing(first, 5)}{hint}."


class Text:
    """Delimited text.

    Its delimiter is the one under which the reader finds the header that it wants. `csv.Sniffer`
    knows no header, so a title, a footer or a decimal comma misleads it.
    """

    def __init__(self, place: str, content: bytes) -> None:
        text, note = decode(content, place)
        text = text.rstrip("\x1a\x00")
        if "\x00" in text:
            raise DataError(f"{place} is not a text table. Save it as CSV or as an Excel workbook.")
        declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text)  # as Excel allows
        self.place, self.notes = place, [note] if note else []
        self.delimiters = [declared[1]] if declared else [",", ";", "\t", "|"]
        self._utf8 = text.encode()  # a StringIO would copy it at each glance, four times as large

    @property
    def is_empty(self) -> bool:
        return not self._utf8.strip()

    def records(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        """Each row with its number, for files that are too large to hold as a grid."""
        if len(self._utf8) > csv.field_size_limit():  # one cell may be a county's whole outline
            csv.field_size_limit(min(len(self._utf8), 2**31 - 1))
        lines = io.TextIOWrapper(io.BytesIO(self._utf8), "utf-8", newline="")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line, width = 1, 0
        for row in reader:
            if reader.line_num > line and _swallows(row, delimiter, width):
                raise DataError(
                    f"{self.place}, row {line}: a quote opens here and takes in the rows down to "
                    f"{reader.line_num}. Close it, or remove it."
                )
            yield line, row
            line, width = reader.line_num + 1, len(row)

    def grid(self, delimiter: str, limit: int | None = None) -> Grid:
        """The cells under one delimiter. With `limit`, only the first rows, and no refusal."""
        grid = Grid(self.place, [], [], delimiter, notes=self.notes)
        try:
            for number, row in self.records(delimiter):
                grid.rows.append(row)
                grid.numbers.append(number)
                if len(grid.rows) == limit:
                    break
        except DataError:
            if limit is None:
                raise
        return grid


def _swallows(row: list[str], delimiter: str, width_before: int) -> bool:
    """Whether a cell that spans lines holds what look like further rows."""
    width = max(2, len(row), width_before)
    for cell in row:
        further = [line for line in cell.splitlines()[1:] if line.strip()]
        like_rows = sum(line.count(delimiter) == width - 1 for line in further)
        is_short = len(row) < width and cell.count(delimiter) >= len(row)
        if further and (is_short or 2 * like_rows >= len(further)):
            return True
    return False


Sheet: TypeAlias = Text | Grid
# One table, or by their titles the sheets of a workbook or the files of an archive.
Opened: TypeAlias = Sheet | dict[str, Sheet]


def glances(opened: Opened) -> Iterator[tuple[Sheet, Grid]]:
    """Each sheet with its first rows, and text once for each delimiter that it may have."""
    for sheet in opened.values() if isinstance(opened, dict) else [opened]:
        if isinstance(sheet, Text):
            yield from ((sheet, sheet.grid(each, HEADER_WITHIN)) for each in sheet.delimiters)
        else:
            yield sheet, Grid(sheet.place, sheet.rows[:HEADER_WITHIN], sheet.numbers)


def only_table(
    opened: Opened, header_row: Callable[[Grid], int | None], wanted: str
) -> tuple[Sheet, Grid]:
    """The one sheet in which `header_row` finds a header, and its first rows."""
    tops = list(glances(opened))
    found = {id(sheet): (sheet, top) for sheet, top in tops[::-1] if header_row(top) is not None}
    if len(found) > 1:
        places = listing(top.place for _, top in found.values())
        raise DataError(f"{places} could each be the table. Keep one.")
    if not found:
        places = listing(dict.fromkeys(top.place for _, top in tops))
        begins = "" if isinstance(opened, dict) else f" {tops[0][1].beginning()}"
        raise DataError(f"{places} is not {wanted}.{begins}")
    return found.popitem()[1]


def whole(sheet: Sheet, delimiter: str) -> Grid:
    """All of a sheet, under the delimiter of the glance that was chosen."""
    return sheet.grid(delimiter) if isinstance(sheet, Text) else sheet


def from_frame(place: str, frame: pd.DataFrame | pd.Series) -> Grid:
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    names = [name for name in frame.index.names if name is not None]
    repeats_columns = bool(names) and set(names) <= set(frame.columns)
    if not repeats_columns and (names or not pd.api.types.is_integer_dtype(frame.index)):
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    columns = []
    for k in range(frame.shape[1]):
        column = frame.iloc[:, k]
        if column.dtype == np.float32:  # Stata's default type: 0.05 should not become 0.0500000007
            column = pd.Series(column.to_numpy().astype(str).astype(float))
        columns.append(column.astype(object).where(column.notna(), None).tolist())
    rows = [list(frame.columns), *map(list, zip(*columns, strict=True))]
    return Grid(place, rows, list(range(len(rows))))
