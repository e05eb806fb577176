"""OECD's table as it was published, which is all that pymrio parses, from a copy saved again."""

from __future__ import annotations

import io
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tiebout.data.cells import Numbers, decimal_marks, is_number, quoted, text_of
from tiebout.data.decoding import decode
from tiebout.data.grids import Text
from tiebout.data.remarks import remark
from tiebout.errors import DataError, listing

GLANCE = 1 << 19  # bytes, enough for the header and some rows of the largest edition
_INDUSTRY = re.compile(r"[A-Z]{2}[A-Z\d]_[A-Z\d]\w*")
_DEMAND = re.compile(r"[A-Z]{3}_HFCE|HFCE_[A-Z]{3}")
_NOT_INDUSTRIES = "^(?:TLS|VA|OUT|OUTPUT)$|VALU|TAX"


@dataclass(frozen=True)
class Layout:
    """Where the header is, and how cells are written. A workbook has no delimiter."""

    rows_above: int
    delimiter: str = ""
    is_utf8: bool = True


def layout_of_rows(rows: Sequence[Sequence[object]]) -> Layout | None:
    """The layout, if one of these first rows is the header of OECD's table."""
    for position, row in enumerate(rows):
        labels = [text_of(cell).upper() for cell in row[1:]]
        has_industries = len(labels) > 2 and all(map(_INDUSTRY.fullmatch, labels[:2]))
        if has_industries and any(map(_DEMAND.fullmatch, labels)):
            return Layout(position)
    return None


def layout_of_text(start: bytes) -> Layout | None:
    """As `layout_of_rows`, from the first bytes of any file."""
    try:
        text = Text("", start)
    except DataError:
        return None
    for delimiter in text.delimiters:
        grid = text.grid(delimiter, 30)
        if found := layout_of_rows(grid.rows):
            is_utf8 = decode(start, "").text.encode("utf-8", "replace") == start
            return Layout(grid.numbers[found.rows_above] - 1, delimiter, is_utf8)
    return None


@contextmanager
def as_published(file: Path, name: str, layout: Layout) -> Iterator[Path]:
    """The file itself if it is as OECD wrote it, and else a copy that is."""
    given = _read(file, layout)
    table = _numeric(_without_words(_trimmed(_labelled(given)), name), name)
    _require_whole(table, name)
    if layout == Layout(0, ",") and table.equals(given):
        yield file
        return
    with tempfile.TemporaryDirectory() as scratch:
        table.to_csv(copy := Path(scratch, f"{file.stem}.csv"))
        yield copy


def _read(file: Path, layout: Layout) -> pd.DataFrame:
    """Outside comma-separated text, a mark may be either, so cells are left as text."""
    if not layout.delimiter:
        return pd.read_excel(file, index_col=0, skiprows=layout.rows_above)
    source: Path | io.StringIO = file
    if layout != Layout(0, ","):
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                content = archive.read(archive.namelist()[0])
        else:
            content = file.read_bytes()
        lines = decode(content, file.name).text.splitlines()
        source = io.StringIO("\n".join(lines[layout.rows_above :]))
    kind = None if layout.delimiter == "," else object
    return pd.read_csv(source, sep=layout.delimiter, index_col=0, dtype=kind, low_memory=False)


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    """Indexed by the column that names the rows, wherever it stands."""

    def named(cells: Iterable[object]) -> int:
        return sum(bool(_INDUSTRY.fullmatch(text_of(cell).upper())) for cell in cells)

    words = [column for column, kind in table.dtypes.items() if kind.kind not in "fiu"]
    if named(table.index) or not words:
        return table
    best = max(words, key=lambda column: named(table[column].head(50)))
    return table.reset_index().set_index(best) if named(table[best]) else table


def _without_words(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Without any column of names or remarks, and with the labels in capitals."""
    words = [
        column
        for column, kind in table.dtypes.items()
        if kind.kind not in "fiu" and not _INDUSTRY.fullmatch(column.upper())
        if not any(map(is_number, table[column].dropna()))
    ]
    if words:
        remark(f"{name}: {listing(map(quoted, words))} holds no numbers, and is not used.")
    return table.drop(columns=words).rename(index=str.upper, columns=str.upper)


def _trimmed(table: pd.DataFrame) -> pd.DataFrame:
    """Without the empty rows and columns that a spreadsheet leaves, and without a footer."""
    table = table.rename(index=text_of, columns=text_of)
    is_empty = table.isna()
    rows = ~is_empty.all(axis=1) | table.index.isin(table.columns)
    return table.loc[rows, ~(is_empty.all() & table.columns.str.startswith("Unnamed"))]


def _numeric(table: pd.DataFrame, name: str) -> pd.DataFrame:
    texts = [column for column, kind in table.dtypes.items() if kind.kind not in "fiu"]
    if not texts:
        return table
    mark = next(iter(decimal_marks(table[texts].head(50).to_numpy().ravel())), None)
    columns = dict(table.items())
    for column in texts:
        cells = table[column].tolist()
        read = Numbers(cells, mark, percentages=False)
        for row, fault in read.faults.items():
            raise DataError(
                f"{name}, row {table.index[row]}, column {column}: {quoted(cells[row])} {fault}."
            )
        columns[column] = pd.Series(read.values, table.index)
    return pd.DataFrame(columns)


def _require_whole(table: pd.DataFrame, name: str) -> None:
    """pymrio would read a blank as zero, and would give the columns the rows' labels."""
    industries = table.index[~table.index.str.contains(_NOT_INDUSTRIES)]
    if len(odd := industries.difference(table.columns)):
        raise DataError(f"{name} has the row {odd[0]}, but no such column. Get the file again.")
    if len(twice := industries[industries.duplicated()]):
        raise DataError(f"{name} has the row {twice[0]} twice. Get the file again.")
    blank = table.loc[industries].isna()
    if blank.any(axis=None):
        row = blank.any(axis=1).idxmax()
        raise DataError(
            f"{name}, row {row}, column {blank.loc[row].idxmax()} has no number. Fill it in, or "
            "get the file again."
        )
