"""Judges what a policy or a table of bands holds beside its instructions."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tiebout.data import Table
from tiebout.data.cells import header_of, is_number, quoted, text_of
from tiebout.data.codes import Codes
from tiebout.data.grids import Opened
from tiebout.data.tables import ParsedTable
from tiebout.errors import listing
from tiebout.study.calibrated import Calibrated

# Headers under which people describe a row, and give no instruction.
_DESCRIPTIVE = re.compile(
    r"(.*_)?(name|label|title|description|note|comment|remark|source|reason|reference)s?(_\d+)?"
)
_COUNTERS = re.compile(r"index|id|row|#|unnamed:_\d+")
_OUTCOMES = ("_before", "_change", "_no_reaction")
_CITATION = re.compile(r"(sources?|notes?|end of|generated|exported|prepared)\b", re.IGNORECASE)
_RATE = re.compile(r"\d\s*(%|percent|per cent)|(?<![\d.,])0[.,]\d")


def judge_leftovers(
    study: Calibrated,
    reading: ParsedTable,
    source: Opened,
    known: Mapping[str, pd.Index],
) -> list[str]:
    """Problems with the columns and rows that were not read, but might have been meant to be.

    What plainly instructs nothing passes: names and remarks, a dataset's columns at their own
    values, a saved result's outcomes, titles and comments.
    """
    return [*_columns(study, reading, source, known), *_rows(reading, known)][:10]


def _columns(
    study: Calibrated,
    reading: ParsedTable,
    source: Opened,
    known: Mapping[str, pd.Index],
) -> Iterator[str]:
    cells, names = reading.cells, [each.name for each in reading.table.columns]
    is_result = any(header_of(f"{name}_before") in cells.others for name in cells.columns)
    absent = [name for name in names if name not in cells.columns]
    changed = _changed_data(study, reading, source, known)
    for header, column in cells.others.items():
        near = _meant(header, absent or names)
        if header in changed:
            if changed[header] and not is_result:
                yield (
                    f"{cells.place}: column '{header}' differs from the dataset's, and only "
                    f"{listing(names)} can be set here. Change it in the dataset, or delete it."
                )
        elif (
            _DESCRIPTIVE.fullmatch(header)
            or (_COUNTERS.fullmatch(header) and _counts(column))
            or (is_result and (header.endswith(_OUTCOMES) or not _is_close(header, names, absent)))
        ):
            continue
        elif (near or any(map(text_of, column))) and not _is_outcome(study, header):
            hint = f"Did you mean '{near}'?" if near else f"The columns are {listing(names)}."
            yield (
                f"{cells.place}: column '{header}' cannot be applied. {hint} Rename it, delete "
                "it, or head it 'note' if it is a remark."
            )
    for position, column in cells.unheaded.items():
        if any(map(is_number, column)) and not (position == 0 and _counts(column)):
            yield f"{cells.place}: column {position + 1} has numbers and no header. Give it one."


def _meant(header: str, names: list[str]) -> str | None:
    within = [name for name in names if name in header or name.startswith(header)]
    near = difflib.get_close_matches(header, names, n=1, cutoff=0.7) or within
    return near[0] if near else None


def _is_close(header: str, names: list[str], absent: list[str]) -> bool:
    """Whether a column beside a result's own is a rate misspelt, or one of the others cut short."""
    words = header.split("_")
    for name in absent:
        full = name.split("_")
        if len(words) <= len(full) and all(map(str.startswith, full, words)):
            return True
    bare = re.sub(r"^new_|_(rates?|new|pct|percent)$", "", header)
    return bool(difflib.get_close_matches(bare, names, n=1, cutoff=0.9))


def _counts(column: list[Any]) -> bool:
    """Whether it holds the row numbers that pandas and R write."""
    return all(text_of(cell).isdigit() for cell in column)


def _is_outcome(study: Calibrated, header: str) -> bool:
    """Whether it is what remains of a saved result, whose other columns were deleted."""
    rates = [header_of(rate.name) for rate in study.rates]
    if not header.endswith("_change") or header.removesuffix("_change") in rates:
        return False
    return header in map(header_of, study.outcomes(study.baseline).columns)


def _changed_data(
    study: Calibrated,
    reading: ParsedTable,
    source: Opened,
    known: Mapping[str, pd.Index],
) -> dict[str, bool]:
    """Of the columns that the dataset has too, whether each has other values than it."""
    keys, others = reading.table.keys, reading.cells.others
    tables = study.schema.tables if study.schema is not None and others else ()
    for table in tables:
        if table.name not in study.data or [k.name for k in table.keys] != [k.name for k in keys]:
            continue
        given = study.data[table.name]
        shared = [c for c in table.columns if c.name in others and c.name in given]
        shared = [replace(c, blank=True) for c in shared if c.kind != "text"]
        if shared:
            copy = ParsedTable(source, Table("policy", keys, tuple(shared)), known).frame
            return {name: _differs(copy[name], given[name].reindex(copy.index)) for name in copy}
    return {}


def _differs(copy: pd.Series, given: pd.Series) -> bool:
    if copy.dtype.kind == "f":  # a spreadsheet may have rounded it
        return bool((copy.notna() & ~np.isclose(copy, given, rtol=1e-6, atol=0)).any())
    return bool(((copy != "") & (copy != given)).any())


def _rows(reading: ParsedTable, known: Mapping[str, pd.Index]) -> Iterator[str]:
    """A title or a footer must not be a row of the table that went astray."""
    cells = reading.cells
    if not cells.skipped:
        return
    codes = Codes(known.get(reading.table.keys[0].refers or "", ()))
    for number, texts in cells.skipped.items():
        if texts[0].startswith("#") and not codes.candidates(texts[0]):
            continue
        if number > max(cells.numbers, default=0):
            is_astray = _instructs(" ".join(texts), codes)
        else:
            is_astray = len(texts) > 1 and bool(codes.candidates(texts[0]))
        if is_astray:
            yield (
                f"{cells.place}, row {number}: {quoted(' '.join(texts))} is not a row of the "
                "table, and cannot be applied. Put each value in its column under the header, "
                "or begin the line with '# '."
            )


def _instructs(footer: str, codes: Codes[Any]) -> bool:
    """Whether a last line gives a rate, speaks of a region, or is a name that lost its values."""
    if _CITATION.match(footer):
        return False
    words = re.split(r"[\s:;,=|]+", footer.rstrip("."))
    phrases = {" ".join(words[k : k + n]) for k in range(len(words)) for n in range(1, 6)}
    begins_with_code = any(codes.candidates(" ".join(words[:n])) for n in range(1, 6))
    # Further in, only the exact spelling counts: "in" is no state.
    has_code = any(len(p) > 1 and not p.isdigit() and codes.get(p) == p for p in phrases)
    is_name = len(words) <= 5 and not re.search(r"[:\d]|\.$", footer)
    return begins_with_code or has_code or is_name or bool(_RATE.search(footer))
