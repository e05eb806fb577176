"""One table, read and checked against its schema."""

from __future__ import annotations

import datetime
import math
import operator
import os
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tiebout.data.cells import (
    UNCOMPUTED,
    Formula,
    Numbers,
    decimal_marks,
    flag_of,
    is_error,
    loose,
    quoted,
    text_of,
    unprotected,
)
from tiebout.data.codes import Codes
from tiebout.data.decoding import using_encoding
from tiebout.data.files import open_file
from tiebout.data.grids import Opened, from_frame
from tiebout.data.layout import Known, find_cells
from tiebout.data.paths import path_of
from tiebout.data.plausibility import is_aggregate
from tiebout.data.remarks import remark
from tiebout.data.schema import Column, Table
from tiebout.errors import DataError, InputError, listing
from tiebout.types import Array

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series"
_SHOWN = 3  # cells shown for each kind of fault in a column
_NO_CODE = {"n/a", "nan", "null", "none", "-", "?"}  # but NA is Namibia
_LIMITS = (
    ("minimum", operator.lt, "at least"),
    ("above", operator.le, "above"),
    ("maximum", operator.gt, "at most"),
    ("below", operator.ge, "below"),
)


def read_table(
    source: TableSource, table: Table, known: Known | None = None, *, encoding: str | None = None
) -> pd.DataFrame:
    """A file or a DataFrame as a checked table, indexed by its keys.

    `known` gives the codes of each table that a column refers to. What the table holds
    and is not used, and what looks unlikely, draws a warning. `encoding` is that of text that is
    not Unicode, such as "cp1250".
    """
    with using_encoding(encoding):
        reading = ParsedTable(open_source(source, table.name), table, known or {})
    if reading.problems:
        raise DataError(reading.problems)
    for note in (*reading.doubts, *reading.notes, *reading.cells.unused()):
        remark(note)
    return reading.frame


def open_source(source: Any, name: str) -> Opened:
    if isinstance(source, pd.DataFrame | pd.Series):
        return from_frame(f"table {name}", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Table '{name}' must be a file's path or a DataFrame, not {source!r}.")
    return open_file(path_of(source))


class ParsedTable:
    """Collects every problem instead of stopping at the first.

    `problems` refuse the table, `doubts` say what is unlikely, and `notes` what was left out. If
    it is `strict`, a cell that may be blank must be a number or truly empty.
    """

    def __init__(
        self,
        source: Opened,
        table: Table,
        known: Known,
        strict: bool = False,
    ) -> None:
        self.table, self._known, self._strict = table, known, strict
        self.cells = cells = find_cells(source, table, known)
        self.problems = cells.problems[:10]
        self.respelled: dict[str, dict[str, str]] = {}  # known codes that came with more zeros
        self.notes = list(cells.notes)
        self.doubts = list(cells.doubts)
        self._strangers: dict[str, None] = {}  # unknown codes that are tolerated
        self._knows_some = False
        self._unmatched = np.zeros(len(cells.numbers), dtype=bool)
        numeric = [
            c.name
            for c in table.columns
            if c.kind in ("number", "rate") and c.name in cells.columns
        ]
        self._marks = {name: decimal_marks(cells.columns[name]) for name in numeric}
        present = [each for each in (*table.keys, *table.columns) if each.name in cells.columns]
        frame = pd.DataFrame({each.name: self._column(each) for each in present})
        if self._strangers:
            self._name_strangers()
        if self._unmatched.any():
            frame = frame[~self._unmatched]
            cells.numbers = np.array(cells.numbers)[~self._unmatched].tolist()
        keys = [each.name for each in table.keys]
        self.has_keys = set(keys) <= set(frame.columns)
        self.frame = frame.set_index(keys) if self.has_keys else frame
        if self.has_keys:
            self._check_keys()

    def _place(self, column: Column, k: int) -> str:
        header = self.cells.headers[k] if self.cells.headers and column.kind != "code" else ""
        return f"{self.cells.place}, row {self.cells.numbers[k]}, column '{header or column.name}'"

    def _report(self, column: Column, rows: Iterable[Any], fault: Any) -> None:
        listed = list(rows)
        for k in listed[:_SHOWN]:
            place = self._place(column, k)
            more = len(listed) - _SHOWN if k == listed[:_SHOWN][-1] else 0
            self.problems.append(
                f"{place}: {fault(k)}" + (f" ({more:,} more like it.)" if more > 0 else "")
            )

    def _column(self, column: Column) -> Any:
        cells = self.cells.columns[column.name]
        if column.kind in ("number", "rate"):
            return self._numbers(column, cells)
        texts = [text_of(cell) for cell in cells]
        if self.cells.delimiter:
            texts = [unprotected(text) if text[:1] == "'" else text for text in texts]
        self._refuse_accidents(column, cells, texts)
        if not column.blank:
            self._report(
                column, (k for k, t in enumerate(texts) if not t), lambda k: "is empty. Fill it in."
            )
        if column.kind == "flag":
            flags = [flag_of(text) for text in texts]
            unclear = (k for k, flag in enumerate(flags) if flag is None and texts[k])
            self._report(
                column, unclear, lambda k: f"'{texts[k]}' is not clear. Write true or false."
            )
            return np.array([bool(flag) for flag in flags], dtype=bool)
        return pd.array(self._codes(column, texts) if column.kind == "code" else texts, dtype=str)

    def _refuse_accidents(self, column: Column, cells: list[Any], texts: list[str]) -> None:
        """What a spreadsheet made of a code or a name: an error, a bare formula or a date."""
        if column.kind == "flag":
            return
        failed = [k for k, t in enumerate(texts) if t[:1] in ("#", "=") and is_error(cells[k])]
        dates = [k for k, cell in enumerate(cells) if isinstance(cell, datetime.date)]

        def fault(k: int) -> str:
            error = "is a spreadsheet's error. Mend the cell"
            return f"{quoted(cells[k])} {UNCOMPUTED if isinstance(cells[k], Formula) else error}."

        if column.kind == "code":
            self._report(column, failed, fault)
        elif failed:
            self.notes.append(f"{self._place(column, failed[0])}: {fault(failed[0])}")
        if dates:
            self.doubts.append(
                f"{self._place(column, dates[0])}: a date is taken for the text "
                f"{quoted(texts[dates[0]])}. If a spreadsheet made it, format the column as text."
            )

    def _own_codes(self, column: Column, texts: list[str]) -> list[str]:
        """Codes that this table introduces."""
        usual = {loose(text): text for text, _ in Counter(texts).most_common()[::-1]}
        variants = {text for text in set(texts) if usual[loose(text)] != text}
        odd = [k for k, text in enumerate(texts) if text in variants]
        if column not in self.table.keys:  # two spellings would silently make two groups
            self._report(
                column,
                odd,
                lambda k: (
                    f"'{texts[k]}' is '{usual[loose(texts[k])]}' elsewhere. Spell it one way."
                ),
            )
        elif odd:
            text = texts[odd[0]]
            self.doubts.append(
                f"{self._place(column, odd[0])}: '{text}' and '{usual[loose(text)]}' are taken "
                "for two codes. If they are one, spell it one way."
            )
        if gaps := [k for k, text in enumerate(texts) if text.casefold() in _NO_CODE]:
            self.doubts.append(
                f"{self._place(column, gaps[0])}: '{texts[gaps[0]]}' is taken for a code"
                f"{_more(len(gaps) - 1)}. If the code is missing, fill it in."
            )
        lengths = {len(text) if text.isdigit() else 0 for text in texts}
        width = column.digits
        return [t.zfill(width) for t in texts] if width and lengths == {width - 1, width} else texts

    def _codes(self, column: Column, texts: list[str]) -> list[str]:
        """Codes as the table that they refer to spells them."""
        target = column.refers or ""
        if target not in self._known:
            return self._own_codes(column, texts)
        codes = Codes(self._known[target])
        matched = {text: codes.get(text) for text in dict.fromkeys(texts) if text}
        failed = [text for text, code in matched.items() if code is None]
        if column.drop_unknown or "." in target:
            strangers = dict.fromkeys(text for text in failed if not codes.candidates(text))
            failed = [text for text in failed if text not in strangers]
            self._strangers |= strangers
            self._knows_some |= len(strangers) < len(matched)
            if strangers and column.drop_unknown:
                self._unmatched |= np.array([text in strangers for text in texts], dtype=bool)
        first = {text: k for k, text in reversed(list(enumerate(texts)))} if failed else {}

        def fault(k: int) -> str:
            kind = column.name if target in ("regions", "sectors", "codes") else f"code of {target}"
            why = codes.why_not(texts[k], kind).split(" Choose from")[0]
            if is_aggregate(texts[k]):
                return f"{why} It looks like a total of the others. Delete it."
            return why if why.endswith(("?", "full.")) else f"{why} {self._examples(target)}"

        self._report(column, (first[text] for text in failed), fault)
        longer = {c: t for t, c in matched.items() if c and t.isdigit() and len(t) > len(c)}
        self.respelled.setdefault(target, {}).update(longer)
        return [matched.get(text) or text for text in texts]

    def _examples(self, target: str) -> str:
        return f"The known codes are {listing(dict.fromkeys(self._known[target]), 3)}."

    def _name_strangers(self) -> None:
        """Codes that may be unknown, as when `regions` was cut to a subset."""
        place, codes = self.cells.place, listing(self._strangers, 4)
        if not self._unmatched.any():
            said = self.notes if self._knows_some else self.doubts
            said.append(f"{place}: the rows of {codes} match nothing in the dataset.")
        elif self._knows_some:
            count = f"{self._unmatched.sum():,} of {len(self._unmatched):,}"
            said = self.doubts if self._unmatched.all() else self.notes
            said.append(
                f"{place}: left out {count} rows, whose codes are not in the dataset ({codes})."
            )
        else:
            target = next(c.refers for c in self.table.keys if c.drop_unknown and c.refers)
            self.problems.append(
                f"{place}: none of its codes ({codes}) is in {target}. "
                f"{self._examples(target)} Write them alike in both tables."
            )

    def _mark(self, name: str) -> str | None:
        """The column's own decimal mark, else the file's, else the usual one where that is safe."""
        everywhere = {mark for marks in self._marks.values() for mark in marks}
        if marks := self._marks[name]:
            return next(iter(marks))
        if len(everywhere) == 1:
            return everywhere.pop()
        has_commas = any(isinstance(cell, str) and "," in cell for cell in self.cells.columns[name])
        return None if everywhere or has_commas or self.cells.delimiter == ";" else "."

    def _numbers(self, column: Column, cells: list[Any]) -> Array:
        numbers = Numbers(cells, self._mark(column.name), column.kind == "rate")
        values, faults = numbers.values, numbers.faults
        self._report(column, faults, lambda k: f"{quoted(cells[k])} {faults[k]}.")
        empty = [int(k) for k in np.flatnonzero(np.isnan(values)) if k not in faults]
        written = [k for k in empty if text_of(cells[k])]  # such as N/A
        if not column.blank:
            self._report(
                column,
                empty,
                lambda k: f"has no value ({quoted(cells[k])}). Fill it in.".replace(" ('')", ""),
            )
        elif self._strict:
            remedy = "is not a number. Give one, or leave the cell empty for no change."
            self._report(column, written, lambda k: f"{quoted(cells[k])} {remedy}")
        elif written:
            self.notes.append(
                f"{self._place(column, written[0])}: {quoted(cells[written[0]])} is read as an "
                f"empty cell{_more(len(written) - 1)}."
            )

        def hint(k: int) -> str:
            is_fraction = column.kind == "rate" and not numbers.percent[k]
            return rate_hint(values[k]) if is_fraction and abs(values[k]) >= 1 else ""

        within = np.ones(len(values), dtype=bool)
        for name, breaks, words in _LIMITS:
            if (limit := getattr(column, name)) is not None:
                rule, outside = f"must be {words} {limit:g}.", breaks(values, limit)
                within &= ~outside
                self._report(
                    column,
                    np.flatnonzero(outside),
                    lambda k, rule=rule: f"{text_of(cells[k])} {rule}{hint(k)}",
                )
        if column.kind == "rate":
            self._doubt_rates(column, values, within & ~numbers.percent)
            if self._strict and not column.name.endswith("_change"):
                self._doubt_signs(column, cells)
        return values

    def _doubt_rates(self, column: Column, values: Array, bare: Array) -> None:
        """Rates with no percent sign that are likelier percents, or gross factors."""
        large = np.flatnonzero(bare & (np.abs(values) > column.usual))
        if len(large):
            k = int(large[np.argmax(np.abs(values[large]))])
            count = f"{len(large):,} of {np.isfinite(values).sum():,}"
            self.doubts.append(
                f"{self.cells.place}, row {self.cells.numbers[k]}: {column.name} {values[k]:g} is "
                f"read as {values[k]:,.0%} ({count} rates exceed {column.usual:.0%})."
                f"{rate_hint(values[k])}"
            )

    def _doubt_signs(self, column: Column, cells: list[Any]) -> None:
        """People write "+1%" for a rise, but an instruction gives the level."""
        if signed := [k for k, c in enumerate(cells) if text_of(c).lstrip("'").startswith("+")]:
            self.doubts.append(
                f"{self._place(column, signed[0])}: {quoted(cells[signed[0]])} is read as the rate "
                f"itself, and not as a rise{_more(len(signed) - 1)}. Write the new rate, unsigned."
            )

    def _check_keys(self) -> None:
        index, place, numbers = self.frame.index, self.cells.place, np.array(self.cells.numbers)
        if not len(index) and not self.problems and not self._strangers:
            if self.table.required:
                self.problems.append(f"{place} has a header and no rows. Add its data.")
            else:
                self.notes.append(f"{place} has a header and no rows.")
        repeated = index[index.duplicated()].unique()
        for key in self.table.keys:
            if not key.blank:  # its empty cells are already refused
                repeated = repeated[repeated.get_level_values(key.name) != ""]
        for label in repeated[:_SHOWN]:
            rows = listing(numbers[index.isin([label])])
            self.problems.append(f"{place}, rows {rows}: {label} appears more than once. Keep one.")
        if index.nlevels == 1:
            totals = np.flatnonzero(
                index.str.casefold().isin(["total", "totals", "grand total", "sum"])
            )
            self._report(
                self.table.keys[0], totals, lambda k: "this looks like a total. Delete the row."
            )
        levels = [self._known.get(each.refers or "") for each in self.table.keys]
        if self.table.complete and not self.problems and all(level is not None for level in levels):
            codes = [list(level) for level in levels if level is not None]
            if len(index) < math.prod(map(len, codes)):
                every = pd.MultiIndex.from_product(codes) if len(codes) > 1 else pd.Index(codes[0])
                self.problems.append(
                    f"{place} has no row for {listing(every.difference(index), 3)}. Add them."
                )


def _more(count: int) -> str:
    return f" ({count:,} more like it)" if count > 0 else ""


def rate_hint(value: float) -> str:
    """How to write a rate that may have been meant as a percent, or as a gross factor."""
    hint = f" Rates are fractions: for {value:g} percent write {value / 100:g} or {value:g}%"
    gross = f", and for a factor of {value:g} write {value - 1:.6g}" if 1 < value < 2 else ""
    return f"{hint}{gross}."
