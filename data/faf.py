"""Flows between states, from the Freight Analysis Framework (FAF5)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from tiebout.data.cells import header_of, is_number, text_of
from tiebout.data.decoding import using_encoding
from tiebout.data.grids import Grid, Sheet, Text, only_table
from tiebout.data.importers.rows import Rows
from tiebout.data.state_flows import POSTAL, every_pair, for_regions
from tiebout.data.tables import TableSource, open_source
from tiebout.errors import DataError, InputError, listing

SOURCE = "Freight Analysis Framework"
_STATES, _ZONES = ("dms_origst", "dms_destst"), ("dms_orig", "dms_dest")
_VALUE = re.compile(r"(?:current_)?value_(\d{4})")
_DOMESTIC, _IMPORT, _EXPORT = "1", "2", "3"
_WANTED = (
    "a database of the Freight Analysis Framework, which has the columns dms_origst, dms_destst, "
    "trade_type and value_YEAR. Give the state database, from https://www.bts.gov/faf"
)


def read_faf(
    path: TableSource,
    regions: TableSource | None = None,
    *,
    year: int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """FAF5's state or regional database, as a table `flows` like that of `read_cfs`.

    `value` is domestic shipments in $ million, summed over commodities and modes, and `miles` is
    their ton-miles over their tons. `year` chooses among the file's. `regions` and `encoding` are
    as for `read_cfs`, and `attrs["notes"]` says what was done.
    """
    with using_encoding(encoding):
        sheet, top = only_table(open_source(path, "FAF"), _header_row, _WANTED)
        position = _header_row(top)
        assert position is not None
        headers = [header_of(cell) for cell in top.rows[position]]
        year = _chosen_year(top.place, headers, year)
        rows = _rows(sheet, top, position, _columns(headers, year))
        flows, notes = _between_states(rows, year)
        notes += sheet.notes
        flows = for_regions(flows, regions, notes)
    flows.attrs["notes"] = notes
    return flows


def _header_row(top: Grid) -> int | None:
    for position, row in enumerate(top.rows):
        headers = {header_of(cell) for cell in row}
        has_places = headers >= set(_STATES) or headers >= set(_ZONES)
        if has_places and "trade_type" in headers and any(map(_VALUE.fullmatch, headers)):
            return position
    return None


def _chosen_year(place: str, headers: list[str], asked: int | None) -> int:
    years = sorted({int(found[1]) for found in map(_VALUE.fullmatch, headers) if found})
    if asked is None and len(years) == 1:
        return years[0]
    if asked is None or asked not in years:
        lacking = "" if asked is None else f", but not {asked}"
        raise InputError(
            f"{place} has the years {listing(years, 20)}{lacking}. Choose one with --year."
        )
    return asked


def _columns(headers: list[str], year: int) -> dict[str, str]:
    """By our names, the headers to read. Current dollars are those of the states' own sales."""
    origin, destination = _STATES if set(_STATES) <= set(headers) else _ZONES
    current = f"current_value_{year}"
    columns = {
        "origin": origin,
        "destination": destination,
        "trade_type": "trade_type",
        "value": current if current in headers else f"value_{year}",
        "tons": f"tons_{year}",
        "ton_miles": f"tmiles_{year}",
    }
    return {name: header for name, header in columns.items() if header in headers}


def _rows(sheet: Sheet, top: Grid, position: int, columns: dict[str, str]) -> Rows:
    """Only the columns that are needed are kept, as the file has over a million rows."""
    header, first = top.rows[position], top.numbers[position]
    headers = [header_of(cell) for cell in header]
    places = [headers.index(each) for each in columns.values()]
    width = max(k for k, each in enumerate(headers) if each) + 1
    records: Iterable[tuple[int, Sequence[Any]]] = (
        sheet.records(top.delimiter)
        if isinstance(sheet, Text)
        else zip(sheet.numbers, sheet.rows, strict=True)
    )
    kept = {}
    for number, row in records:
        if number <= first or row == header or _is_remark(row):
            continue
        if (top.delimiter and len(row) < width) or any(map(text_of, row[len(header) :])):
            raise DataError(
                f"{top.place}, row {number} has {len(row)} cells under {width} headers. Mend the "
                "row or, if the file was cut short, get it again."
            )
        kept[number] = [row[k] if k < len(row) else None for k in places]
    cells = pd.DataFrame(kept.values(), list(kept), list(columns), dtype=object)
    return Rows(top.place, cells, columns, top.delimiter)


def _is_remark(row: Sequence[Any]) -> bool:
    """An empty row, a comment or a footer: nothing but words, and in the first cell only."""
    return not any(map(text_of, row[1:])) and not (row and is_number(row[0]))


def _states(rows: Rows, end: str) -> pd.Series:
    """A zone's code is its state's FIPS code and one more digit."""
    is_zone = rows.headers[end] in _ZONES
    codes = rows.digits(end, 3 if is_zone else 2, "a zone's code" if is_zone else "a FIPS code")
    states = codes.map({code: POSTAL.get(code[:2].lstrip("0")) for code in codes.unique()})
    rows.refuse(states.isna(), end, "is in no state")
    return states


def _between_states(rows: Rows, year: int) -> tuple[pd.DataFrame, list[str]]:
    kind = rows.codes("trade_type")
    rows.refuse(~kind.isin([_DOMESTIC, _IMPORT, _EXPORT]), "trade_type", "is not 1, 2 or 3")
    domestic = rows.where(kind == _DOMESTIC)
    if not len(domestic):
        raise DataError(f"{rows.place} has no domestic flows, whose trade_type is 1. Add them.")
    amounts = pd.DataFrame(
        {name: domestic.numbers(name, blank=True) for name in ("value", "tons", "ton_miles")}
    )
    if amounts["value"].isna().all():
        raise DataError(f"{rows.place} has no values for {year}. Choose another with --year.")
    ends = [_states(domestic, end).rename(end) for end in ("origin", "destination")]
    sums = amounts.groupby(ends).sum(min_count=1)
    # Tons are in thousands, and ton-miles in millions.
    miles = 1000 * sums["ton_miles"] / sums["tons"].where(sums["tons"] > 0)
    flows = every_pair(sums[["value"]].assign(miles=miles.round(1), status="published"))
    flows["value"] = flows["value"].fillna(0.0)  # FAF withholds nothing
    is_current = rows.headers["value"].startswith("current")
    prices = f"of {year}" if is_current else "at the prices of FAF's base year (2017 in FAF5)"
    count = len(flows.index.unique("origin"))
    notes = [f"Read flows among {count} states in {year} from {rows.place}, in $ million {prices}."]
    if foreign := len(rows) - len(domestic):
        notes.append(f"Left out {foreign:,} rows of imports and exports, between ports and states.")
    senders = set(sums.index.unique("origin"))
    if silent := [state for state in flows.index.unique("origin") if state not in senders]:
        notes.append(f"No row has its origin in {listing(silent)}. Was the file cut short?")
    if blank := amounts["value"].isna().sum():
        notes.append(f"{blank:,} rows have no value for {year}, and count as zero.")
    return flows, notes
