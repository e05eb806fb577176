"""Finds a table in a grid: below any title, above any footer, long or as a matrix."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tiebout.data.cells import header_of, is_number, loose, quoted, text_of
from tiebout.data.folders import table_of_title
from tiebout.data.grids import HEADER_WITHIN, Grid, Opened, Sheet, glances, whole
from tiebout.data.schema import Table
from tiebout.errors import DataError, listing

_MATRIX = 50  # the score of a matrix's header: below one with every key, above one with some
_LIKE_DESTINATION = re.compile(r"dest|to(?![a-z])|import|buy|purchas|receiv|report|market")
Known = Mapping[str, Collection[str]]


@dataclass
class Cells:
    """A table's cells by column, the row that each came from, and all that was passed over."""

    place: str
    columns: dict[str, list[Any]]
    numbers: list[int]
    delimiter: str
    headers: list[str] = field(default_factory=list)  # of a matrix: the header above each value
    others: dict[str, list[Any]] = field(default_factory=dict)  # columns that are not the table's
    unheaded: dict[int, list[Any]] = field(default_factory=dict)  # by position, if not empty
    skipped: dict[int, list[str]] = field(default_factory=dict)  # titles, comments and footers
    sheets: list[str] = field(default_factory=list)  # those that were not chosen
    absent: list[str] = field(default_factory=list)  # the table's optional columns that it lacks
    problems: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on how the file was read

    def unused(self, columns: bool = True) -> list[str]:
        """Notes that name what the file holds beside the table."""
        notes = []
        names = [self._guess(name) for name, cells in self.others.items() if _holds(cells)]
        names += [f"{position + 1} (no header)" for position in self.unheaded]
        if names and columns:
            verb = "columns {} are" if len(names) > 1 else "column {} is"
            notes.append(f"{self.place}: the {verb.format(listing(names, 30))} not used.")
        if self.skipped:
            rows = [f"{n} ({quoted(' '.join(texts))})" for n, texts in sorted(self.skipped.items())]
            verb = "rows {} are" if len(rows) > 1 else "row {} is"
            notes.append(f"{self.place}: {verb.format(listing(rows, 12))} not read as data.")
        if self.sheets:
            notes.append(f"{self.place} is read, and not {listing(self.sheets)}.")
        return notes

    def _guess(self, header: str) -> str:
        near = difflib.get_close_matches(header, self.absent, n=1, cutoff=0.75)
        return quoted(header) + (f" (is it '{near[0]}'?)" if near else "")


def _holds(cells: list[Any]) -> bool:
    return any(map(text_of, cells))


def _headers(row: list[Any], table: Table) -> list[str]:
    """A row's cells as headers. One that means a column of the table is spelt as that is."""
    columns, texts = (*table.keys, *table.columns), [text_of(cell) for cell in row]
    plain, exact = [header_of(text) for text in texts], {each.name for each in columns}
    meant = {
        header_of(c.alias): c.name for c in columns if c.alias and header_of(c.name) not in plain
    }
    meant |= {header_of(each.name): each.name for each in columns}
    return [t if t in exact else meant.get(p, p) for t, p in zip(texts, plain, strict=True)]


def _score(row: list[Any], table: Table, codes: set[str]) -> float:
    """How much a row looks like the table's header."""
    headers = set(_headers(row, table))
    named = sum(each.name in headers for each in (*table.keys, *table.columns))
    if all(key.name in headers for key in table.keys):
        return 100 + named
    if not table.matrix or not row:
        return named
    labels = [loose(text_of(cell)) for cell in row if text_of(cell)]
    matches = sum(label in codes for label in labels)
    has_key = any(key.name in headers for key in table.keys[:2])
    is_mostly_codes = 2 * matches > len(labels) - 1 - len(table.keys)
    has_corner = not text_of(row[0]) or (is_mostly_codes and labels[0] not in codes)
    return _MATRIX if matches >= min(2, len(codes)) > 0 and (has_key or has_corner) else named


def _best(grid: Grid, table: Table, codes: set[str]) -> tuple[float, int]:
    """The score and the position of the header."""
    rows = grid.rows[:HEADER_WITHIN]
    scores = [_score(row, table, codes) for row in rows]
    # A row of a long table, below its misspelt header, is not the header of a matrix.
    for k, score in enumerate(scores):
        if (
            1 < score < _MATRIX
            and table.matrix
            and table.columns[0].name in _headers(rows[k], table)
        ):
            scores[k + 1 :] = [0 if s == _MATRIX else s for s in scores[k + 1 :]]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def _best_glance(sheet: Sheet, table: Table, codes: set[str]) -> tuple[float, Grid]:
    """The first rows under the delimiter that shows the header best, and that header's score."""
    scored = ((_best(top, table, codes)[0], top) for _, top in glances(sheet))
    return max(scored, key=lambda pair: pair[0])


def find_cells(source: Opened, table: Table, known: Known) -> Cells:
    """The cells of `table`. `known` has the codes by which a matrix is recognised."""
    across = known.get(table.keys[1].refers or "", ()) if table.matrix else ()
    codes = {loose(code) for code in across}
    sheet = _choose_sheet(source, table, codes) if isinstance(source, dict) else source
    grid = whole(sheet, _best_glance(sheet, table, codes)[1].delimiter)
    score, top = _best(grid, table, codes)
    if not score:
        raise DataError(_no_header(grid, table))
    headers = _headers(grid.rows[top], table)
    cells = Cells(grid.place, {}, [], grid.delimiter, notes=grid.notes)
    if isinstance(source, dict):
        cells.sheets = [quoted(n) for n, g in source.items() if g is not sheet and not g.is_empty]
    body = _body(_unmerged(grid, top, table, cells), top, headers, cells)
    for k in range(max(map(len, body), default=0)):
        if k >= len(headers) or not headers[k]:
            column = [row[k] if k < len(row) else None for row in body]
            cells.unheaded |= {k: column} if _holds(column) else {}
    if score == _MATRIX:
        _unfold(grid.rows[top], body, table, cells, codes)
    else:
        _split(headers, body, table, cells)
    return cells


def has_header(source: Opened, table: Table) -> bool:
    """Whether some row near the top has every column that `table` needs."""
    needed = {each.name for each in (*table.keys, *table.columns) if each.required}
    rows = (row for _, top in glances(source) for row in top.rows)
    return any(needed <= set(_headers(row, table)) for row in rows)


def _no_header(grid: Grid, table: Table) -> str:
    wanted = ", ".join(each.name for each in (*table.keys, *table.columns) if each.required)
    within = f" in its first {HEADER_WITHIN} rows" if len(grid.rows) > HEADER_WITHIN else ""
    matrix = ", nor a matrix's header of the regions' codes" if table.matrix else ""
    return (
        f"{grid.place} has no header row with the columns {wanted}{matrix}{within}. "
        f"{grid.beginning()}"
    )


def _split(headers: list[str], body: list[list[Any]], table: Table, cells: Cells) -> None:
    """A long table's columns, by their headers."""
    own = {each.name: each for each in (*table.keys, *table.columns)}
    for k, header in enumerate(headers):
        if header in cells.columns:
            cells.problems.append(f"{cells.place} has the column '{header}' twice. Keep one.")
        elif header in own:
            cells.columns[header] = [row[k] for row in body]
        elif header:
            cells.others.setdefault(header, []).extend(row[k] for row in body)
    cells.absent = [name for name in own if name not in headers]
    for name in (name for name in cells.absent if own[name].required):
        near = difflib.get_close_matches(name, cells.others, n=1, cutoff=0.7)
        remedy = f"Rename '{near[0]}' if it is that one, or add it." if near else "Add it."
        if not near and own[name] in table.keys and cells.others:
            remedy = f"Add it, or give that name to one of {listing(cells.others, 4)}."
        if not near and table.matrix and len(cells.columns) == 1 and len(cells.others) > 1:
            cells.problems.append(
                f"{cells.place} has no column '{name}'. If it is a matrix, its headers "
                f"({listing(cells.others, 3)}) are not the regions' codes. Write those."
            )
            return
        cells.problems.append(f"{cells.place} has no column '{name}'. {remedy}")


def _choose_sheet(sheets: dict[str, Sheet], table: Table, codes: set[str]) -> Sheet:
    scores = {title: _best_glance(sheet, table, codes)[0] for title, sheet in sheets.items()}
    named = [title for title in sheets if table_of_title(title) == header_of(table.name)]
    fitting = named or [title for title in sheets if scores[title] >= _MATRIX]
    with_values = [title for title in fitting if scores[title] != 100 + len(table.keys)]
    fitting = with_values or fitting  # a sheet with the keys alone is about something else
    if len(fitting) > 1:
        places = listing(sheets[title].place for title in fitting)
        raise DataError(f"Several sheets could be the table: {places}. Name one '{table.name}'.")
    return sheets[fitting[0] if fitting else max(scores, key=scores.__getitem__)]


def _unmerged(grid: Grid, top: int, table: Table, cells: Cells) -> Grid:
    """A merged cell below the header holds for all rows that it spans, though one stores it.

    A number also holds for all its columns. Words across columns are a remark.
    """
    if not grid.merged:
        return grid
    rows, shared = [list(row) for row in grid.rows], []
    codes = {each.name for each in (*table.keys, *table.columns) if each.kind == "code"}
    of_codes = {k for k, header in enumerate(_headers(rows[top], table)) if header in codes}
    for down, across in grid.merged:
        if not (top < down[0] < len(rows) and across[0] < len(rows[down[0]])):
            continue
        value = rows[down[0]][across[0]]
        is_amount = is_number(value) and across[0] not in of_codes
        columns = across if is_amount else across[:1]
        spanned = [k for k in range(down[0], min(down.stop, len(rows))) if _holds(grid.rows[k])]
        for k in spanned:
            rows[k] += [None] * (columns.stop - len(rows[k]))
            rows[k][columns.start : columns.stop] = [value] * len(columns)
        if is_amount and len(spanned) * len(columns) > 1:
            shared.append(grid.numbers[down[0]])
    if shared:
        cells.doubts.append(
            f"{grid.place}, row {listing(sorted(set(shared)), 4)}: a merged number is read in "
            "every cell that it covers. If it is their total, unmerge it and share it out."
        )
    return replace(grid, rows=rows)


def _body(grid: Grid, top: int, headers: list[str], cells: Cells) -> list[list[Any]]:
    """The data rows, padded to the header's width."""
    width = max(k for k, header in enumerate(headers) if header) + 1

    def skip(number: int, row: list[Any]) -> None:
        cells.skipped[number] = [text for text in map(text_of, row) if text]

    for number, row in zip(grid.numbers[:top], grid.rows[:top], strict=True):
        if _holds(row) and not text_of(row[0]).startswith("sep="):
            skip(number, row)
    rows: list[list[Any]] = []
    for number, row in zip(grid.numbers[top + 1 :], grid.rows[top + 1 :], strict=True):
        first = text_of(row[0]) if row else ""
        if row == grid.rows[top] or not (first or _holds(row)):
            continue
        # A workbook has no comments that fill a row, and may have a region named "#1 East".
        is_full = not grid.delimiter and first[:1] == "#" and first[1:2] != " " and _holds(row[1:])
        if first.startswith("#") and (" " in first or len(row) < width) and not is_full:
            skip(number, row)
        elif grid.delimiter and len(row) > len(headers) and _holds(row[len(headers) :]):
            cells.problems.append(
                f"{grid.place}, row {number} has {len(row)} cells under {len(headers)} headers. "
                f"Quote any cell that holds '{grid.delimiter}'."
            )
        elif grid.delimiter and 1 < len(row) < width and " " not in first:
            cells.problems.append(
                f"{grid.place}, row {number} has {len(row)} cells under {width} headers. "
                f"Write '{grid.delimiter}' for each empty cell."
            )
        else:
            rows.append(row if len(row) >= width else [*row, *[None] * (width - len(row))])
            cells.numbers.append(number)
    # A footer is a line of words on its own. A bare code there is a row that lost its values.
    while rows and width > 1 and len(words := [t for t in map(text_of, rows[-1]) if t]) == 1:
        if words[0].count(" ") < 2 and ":" not in words[0]:
            break
        skip(cells.numbers.pop(), rows.pop())
    return rows


def _unfold(
    header: list[Any], body: list[list[Any]], table: Table, cells: Cells, codes: set[str]
) -> None:
    """A matrix as a long table. Its rows are the first key, unless its corner names the second."""
    down, across, *rest = (each.name for each in table.keys)
    headers = _headers(header, table)
    if across in headers or headers[0].startswith(across):
        down, across = across, down
    if missing := [name for name in rest if name not in headers]:
        raise DataError(f"{cells.place} is a matrix without the column '{missing[0]}'. Add it.")
    columns = [[row[k] if k < len(row) else None for row in body] for k in range(len(header))]
    keys = {name: headers.index(name) for name in (down, *rest) if name in headers}
    foreign = [k for k, cell in enumerate(header) if loose(text_of(cell)) not in codes]
    foreign = [k for k in foreign if k not in keys.values()]
    if down not in keys:  # the column that holds the most codes, and so not that of the names
        keys[down] = max(
            foreign or [0], key=lambda k: sum(loose(text_of(c)) in codes for c in columns[k])
        )
    cells.unheaded.pop(keys[down], None)
    if across == "destination" and _LIKE_DESTINATION.match(headers[keys[down]]):
        cells.doubts.append(
            f"{cells.place}: the rows are read as origins, though they are headed "
            f"{quoted(header[keys[down]])}. Head them 'destination' or 'origin', as they are."
        )
    # Under an unknown header, numbers are a misspelt code's, and words are names or remarks.
    for k in foreign:
        filled = [cell for cell in columns[k] if text_of(cell)]
        if headers[k] and k != keys[down] and 2 * sum(map(is_number, filled)) <= len(filled):
            cells.others[headers[k]] = columns[k]
    aside = {k for k in foreign if headers[k] in cells.others} | set(keys.values())
    kept = [k for k in range(len(header)) if headers[k] and k not in aside]
    value, numbers = table.columns[0], cells.numbers
    cells.columns, cells.numbers = {name: [] for name in (*keys, across, value.name)}, []
    for number, row in zip(numbers, body, strict=True):
        for k in (k for k in kept if value.blank or text_of(row[k])):
            for name, j in keys.items():
                cells.columns[name].append(row[j])
            cells.columns[across].append(header[k])
            cells.columns[value.name].append(row[k])
            cells.numbers.append(number)
            cells.headers.append(text_of(header[k]))
