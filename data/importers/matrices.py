"""World tables that are one matrix with labels such as DEU_C20: OECD's ICIO, and FIGARO.

A copy that a spreadsheet has saved again is brought back to the published form.
"""

from __future__ import annotations

import io
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tiebout.data.cells import Numbers, decimal_marks, is_number, quoted, text_of
from tiebout.data.decoding import decode
from tiebout.data.grids import Text, glances
from tiebout.data.importers.unpacking import File
from tiebout.data.remarks import remark
from tiebout.errors import DataError, listing

_GLANCE = 1 << 19  # bytes, enough for the header and some rows of the largest edition
_INDUSTRY = re.compile(r"[A-Z][A-Z\d]{1,4}_[A-Z\d][\w-]*")
_OECD_HOUSEHOLDS = re.compile(r"[A-Z]{3}_HFCE|HFCE_[A-Z]{3}")
_OECD_NOT_INDUSTRIES = "^(?:TLS|VA|OUT|OUTPUT)$|VALU|TAX"
# Consumption of government, households and non-profits, investment, and inventories.
_FIGARO_FINAL_USES = ("_P3_S13", "_P3_S14", "_P3_S15", "_P51G", "_P5M")
_FIGARO_NOT_INDUSTRIES = "W2_"  # taxes, tourists' purchases and value added


@dataclass(frozen=True)
class Layout:
    """Whose table it is, and where its header is. A workbook has no delimiter."""

    is_figaro: bool
    rows_above: int
    delimiter: str = ""
    sheet: int = 0


def layout_of_rows(rows: Sequence[Sequence[object]], sheet: int = 0) -> Layout | None:
    """The layout, if one of these first rows is the header of such a table."""
    for position, row in enumerate(rows):
        labels = [text_of(cell).upper() for cell in row[1:]]
        if sum(bool(_INDUSTRY.fullmatch(label)) for label in labels) > 2:
            if any(map(_OECD_HOUSEHOLDS.fullmatch, labels)):
                return Layout(False, position, sheet=sheet)
            if any(label.endswith(_FIGARO_FINAL_USES) for label in labels):
                return Layout(True, position, sheet=sheet)
    return None


def layout_of_text(file: Path) -> Layout | None:
    """As `layout_of_rows`, from the start of a text file."""
    with file.open("rb") as stream:
        text = Text(file.name, stream.read(_GLANCE))
    for _, top in glances(text):
        if found := layout_of_rows(top.rows):
            return Layout(found.is_figaro, top.numbers[found.rows_above] - 1, top.delimiter)
    return None


@contextmanager
def as_oecd_published(file: File, layout: Layout) -> Iterator[Path]:
    """What pymrio parses: the file itself if it is as OECD wrote it, and else a copy that is."""
    given, is_plain = _read(file, layout)
    table = tidied(given, file.name)
    # pymrio would read a blank as zero, and would give the columns the rows' labels.
    _require_whole(table[~table.index.str.contains(_OECD_NOT_INDUSTRIES)], file.name)
    if is_plain and table.equals(given) and file.path.suffix.lower() == ".csv":
        yield file.path
        return
    with tempfile.TemporaryDirectory() as scratch:
        table.to_csv(copy := Path(scratch, f"{file.path.stem}.csv"))
        yield copy


def read_figaro(file: File, layout: Layout) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Intermediate and final uses, by region and sector. pymrio has no parser for FIGARO."""
    table = tidied(_read(file, layout)[0], file.name)
    table = table[~table.index.str.startswith(_FIGARO_NOT_INDUSTRIES)]
    if table.index.str.contains("_CPA_").any() != table.columns.str.contains("_CPA_").any():
        raise DataError(
            f"{file.name} has products against industries, so it is FIGARO's use table. Get the "
            "input-output table, industry by industry or product by product."
        )
    return split(table, table.columns[table.columns.str.endswith(_FIGARO_FINAL_USES)], file.name)


def split(table: pd.DataFrame, final: pd.Index, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The square of intermediate uses, and the columns `final`, with their labels in two parts."""
    _require_whole(table, name)
    if len(odd := table.columns.difference(table.index).difference(final)):
        raise DataError(
            f"{name} has the column {odd[0]}, which is neither a row nor a final use. Delete it "
            "if it was added. If the file was cut short, get it again."
        )
    if final.empty:
        raise DataError(f"{name} has no columns of final uses. Give the whole table.")

    def in_parts(labels: pd.Index, second: str) -> pd.Index:
        return labels.str.split("_", n=1, expand=True).set_names(["region", second])

    rows = in_parts(table.index, "sector")
    return (
        pd.DataFrame(table[table.index].to_numpy(float), rows, rows),
        pd.DataFrame(table[final].to_numpy(float), rows, in_parts(final, "category")),
    )


def _read(file: File, layout: Layout) -> tuple[pd.DataFrame, bool]:
    """The cells, and whether the file is plain: ASCII, with commas and nothing above its header."""
    if not layout.delimiter:
        with file.path.open("rb") as stream:
            return pd.read_excel(
                stream, layout.sheet, index_col=0, skiprows=layout.rows_above
            ), False
    content = file.path.read_bytes()
    is_ascii = content.isascii() and b"\0" not in content  # UTF-16 has zeros
    is_plain = is_ascii and (layout.rows_above, layout.delimiter) == (0, ",")
    if not is_plain:
        text, note = decode(content, file.name)
        content = "\n".join(text.splitlines()[layout.rows_above :]).encode()
        if note:
            remark(note)
    # Outside comma-separated text, a mark may be either, so cells are left as text.
    kind = None if layout.delimiter == "," else object
    options = {"sep": layout.delimiter, "dtype": kind, "low_memory": False}
    return pd.read_csv(io.BytesIO(content), index_col=0, **options), is_plain


def tidied(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """With labels in capitals, numbers in its cells, and nothing around it."""
    if len(twice := table.columns[table.columns.duplicated()]):
        raise DataError(f"{name} has the column {twice[0]} twice. Keep one.")
    return _numeric(_without_words(_trimmed(_labelled(table)), name), name)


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


def _require_whole(industries: pd.DataFrame, name: str) -> None:
    """Each industry has one row, a column, and a number in every cell."""
    rows = industries.index
    if (rows == "").any():
        raise DataError(f"{name} has a row with no label. Give it one, or delete it.")
    if len(twice := rows[rows.duplicated()]):
        raise DataError(f"{name} has the row {twice[0]} twice. Keep one.")
    if len(odd := rows.difference(industries.columns)):
        raise DataError(
            f"{name} has the row {odd[0]}, but no such column. Delete it if it was added, or "
            "mend its label."
        )
    if (blank := ~np.isfinite(industries)).any(axis=None):
        row = blank.any(axis=1).idxmax()
        raise DataError(
            f"{name}, row {row}, column {blank.loc[row].idxmax()} has no number. Fill it in or, "
            "if the file was cut short, get it again."
        )
