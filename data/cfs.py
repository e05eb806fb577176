"""Flows between states, from a download of the Commodity Flow Survey."""

from __future__ import annotations

import os
import re
from functools import partial

import numpy as np
import pandas as pd

from tiebout.data.cells import Numbers, decimal_marks, header_of, loose, text_of
from tiebout.data.decoding import using_encoding
from tiebout.data.grids import Grid, Opened, only_table, whole
from tiebout.data.state_flows import POSTAL, every_pair, for_regions, write_flows
from tiebout.data.tables import TableSource, open_source
from tiebout.errors import DataError, listing

SOURCE = "Commodity Flow Survey"
_NATION = "united states"

# Each field's headers, as machine names and in words. Places are read by name, because the
# survey codes Alabama as 01 when it ships and 010 when it receives, and spreadsheets drop zeros.
_HEADERS = {
    "origin": r"geo\.display_label|geo_ttl|name|geographic_area_name",
    "destination": r"ddestgeo(\.display_label|_label|_ttl)|meaning_of_.*destination.*",
    "origin_id": r"geo[._]id|geographic_identifier_code",
    "destination_id": r"ddestgeo(\.id)?|(domestic_)?destination_geographic_area_code",
    "value": r"val|value_\(\$_?millions?\)",
    "miles": r"avgmile|average_miles.*",
    "value_flag": r"val_f",
    "year": r"year(\.id)?",
    "mode": r"dmode(\.id)?|mode_(category|of_transportation)(_code)?",
    "commodity": r"comm(\.id)?|commodity_code",
    "industry": r"naics(\d{4})?(\.id)?|(\d{4}_)?naics_code",
    "mode_name": r"dmode(\.display_label|_label|_ttl)|meaning_of_mode.*",
    "commodity_name": r"comm(\.display_label|_label|_ttl)|meaning_of_commodity.*",
    "industry_name": r"naics\d*(\.display_label|_label|_ttl)|meaning_of_.*naics.*",
}
_REQUIRED = {"origin", "destination", "value"}
_WANTED = (
    "a Commodity Flow Survey table of origin state by destination state, which has the columns "
    "NAME, DDESTGEO_LABEL and VAL, or their words. Give the download or its data file"
)
# The codes of "all", without zeros. Where a file has only names, that of a total begins so.
_TOTALS = {"mode": "1", "commodity": "0", "industry": "0"}
_NAME_OF_TOTAL = r"(all|total)\b"
_ZERO = "rounds to zero"
# In BTS's definitions of the survey's fields, a dash is zero or less than one unit.
_FLAGS = {"S": "withheld", "D": "withheld", "Z": _ZERO, "-": _ZERO, "": "withheld"}


def read_cfs(
    path: TableSource,
    regions: TableSource | None = None,
    *,
    year: int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The survey's table of origin state by destination state, as a table `flows`.

    It has `origin`, `destination`, `value` ($ million, all modes), `miles` and `status`. A value
    that the survey withholds or omits is blank. `attrs["notes"]` says what was done.

    `regions`, a dataset's table or folder, limits the states and gives their codes. If it has
    `total_sales`, own-state sales become those less `foreign_goods_exports_estimate` and less
    the flows to other states. Blanks then count as zero, so that every state's sales add up.

    `year` chooses among several, and `encoding` is that of text that is not Unicode.
    """
    with using_encoding(encoding):
        grid, survey = _survey(open_source(path, "survey"))
        flows, notes = _between_states(grid.place, survey, year)
        notes += grid.notes
        flows = for_regions(flows, regions, notes)
    counts = flows["status"].value_counts()
    if unknown := int(counts.get("withheld", 0) + counts.get("no row", 0)):
        how = "left blank, not zero" if flows["value"].isna().any() else "counted as zero"
        notes.append(
            f"{counts.get('withheld', 0):,} pairs are withheld and {counts.get('no row', 0):,} "
            f"have no row. These {unknown:,} of {len(flows):,} are {how}, and marked in 'status'."
        )
    flows.attrs["notes"] = notes
    return flows


def write_cfs_flows(
    path: TableSource, out: str | os.PathLike[str], regions: TableSource | None = None
) -> list[str]:
    """Write `read_cfs(path, regions)` as `write_flows` does."""
    return write_flows(partial(read_cfs, path), SOURCE, out, regions)


def _survey(source: Opened) -> tuple[Grid, pd.DataFrame]:
    """The cells of each field that the file has, indexed by their row in it."""
    sheet, top = only_table(source, _header_row, _WANTED)
    grid, position = whole(sheet, top.delimiter), _header_row(top)
    assert position is not None
    cells = {
        name: [row[k] if k < len(row) else None for row in grid.rows[position + 1 :]]
        for name, k in _fields(grid.rows[position]).items()
    }
    return grid, pd.DataFrame(cells, grid.numbers[position + 1 :], dtype=object)


def _header_row(top: Grid) -> int | None:
    return next((k for k, row in enumerate(top.rows) if _fields(row).keys() >= _REQUIRED), None)


def _fields(row: list[object]) -> dict[str, int]:
    """The position of each field in a header row."""
    fields: dict[str, int] = {}
    for k, header in enumerate(map(header_of, row)):
        # data.census.gov words a header as "Value ($ Millions) (VAL)".
        spellings = [header, *re.findall(r"(?<=\()\w+(?=\)$)", header)]
        for name, pattern in _HEADERS.items():
            if any(re.fullmatch(pattern, each) for each in spellings):
                fields.setdefault(name, k)
    return fields


def _totals(survey: pd.DataFrame) -> pd.DataFrame:
    """The rows of whole states and of all modes and goods. The parts overlap, so none is added."""
    for name, code in _TOTALS.items():
        if name in survey:
            survey = survey.loc[[loose(text_of(cell)) == code for cell in survey[name]]]
        elif f"{name}_name" in survey:
            names = map(text_of, survey[f"{name}_name"])
            survey = survey.loc[[bool(re.match(_NAME_OF_TOTAL, n.casefold())) for n in names]]
    for name in survey.columns.intersection(["origin_id", "destination_id"]):
        # A survey area may have its state's name. The nation's code begins 01, and a state's 04.
        codes = map(text_of, survey[name])
        survey = survey.loc[[not re.match(r"(?!0[14])\w{7}US", code.upper()) for code in codes]]
    return survey


def _of_year(place: str, survey: pd.DataFrame, year: int | None) -> pd.DataFrame:
    given = survey["year"].map(text_of) if "year" in survey else pd.Series("", survey.index)
    years = sorted(each for each in set(given) if each.isdigit())
    if year is None and len(years) > 1:
        raise DataError(f"{place} holds the years {listing(years)}. Choose one with --year.")
    if year is not None and str(year) not in years:
        holds = f"the years {listing(years)}, but not {year}" if years else "no column of years"
        raise DataError(f"{place} holds {holds}. Change --year, or drop it.")
    return survey if year is None else survey[given == str(year)]


def _between_states(
    place: str, survey: pd.DataFrame, year: int | None
) -> tuple[pd.DataFrame, list[str]]:
    """One row for every pair of the states that the survey names."""
    survey = _of_year(place, survey, year)
    rows_given, survey = len(survey), _totals(survey)
    names = survey[["origin", "destination"]].map(lambda cell: text_of(cell).casefold())
    ends = names.map(lambda name: None if name.isdigit() else POSTAL.get(name))
    is_pair = ends.notna().all(axis=1)
    if not is_pair.any():
        raise DataError(
            f"{place} has no flows between states for all modes and commodities together. "
            "Download the table of origin state by destination state, with its totals."
        )
    pairs = ends[is_pair]
    if (again := pairs.duplicated()).any():
        first = pairs[again].iloc[0]
        rows = listing(pairs.index[(pairs == first).all(axis=1)])
        raise DataError(
            f"{place}, rows {rows}: {' to '.join(first)} appears more than once. Keep the column "
            "of modes (DMODE.id), and only one total for each pair."
        )
    flows = _amounts(place, survey[is_pair]).set_index(pd.MultiIndex.from_frame(pairs))
    flows = every_pair(flows)
    states = flows.index.unique("origin")
    notes = [f"Read flows among {len(states)} states from {place}: all modes, in $ million."]
    if parts := rows_given - len(survey):
        notes.append(f"Left out {parts:,} rows that are not totals over areas, modes and goods.")
    is_total = ends["origin"].notna() & (names["destination"] == _NATION)
    totals = _amounts(place, survey[is_total])["value"]
    if len(totals) == len(states) and totals.notna().all() and totals.sum() > 0:
        share = flows["value"].sum() / totals.sum()
        notes.append(f"Published pairs make up {share:.1%} of the states' published totals.")
    # A footer has no place at both ends, and the second header row speaks of areas.
    placed = names[(names != "").all(axis=1) & ~is_pair]
    strays = {n for n in placed.to_numpy().ravel() if n not in POSTAL and n != _NATION}
    if strays := {n for n in strays if not re.search("geographic area", n)}:
        notes.append(f"Left out places that are not states: {listing(sorted(strays), 4)}.")
    return flows, notes


def _amounts(place: str, rows: pd.DataFrame) -> pd.DataFrame:
    """`value` and `miles` as numbers, and the `status` of the value."""
    rows = rows.reindex(columns=["value", "miles", "value_flag"])
    flags = rows.map(lambda cell: re.sub("[–—]", "-", text_of(cell).strip("()").upper()))
    # A flag in its own column has a zero or nothing beside it. Beside a number, a dash is no flag.
    is_dashed = (flags["value_flag"] == "-") & flags["value"].isin(["", "0"])
    is_flagged = flags["value_flag"].isin(["S", "D", "Z"]) | is_dashed
    flags["value"] = flags["value"].mask(is_flagged, flags["value_flag"])
    table = pd.DataFrame(index=rows.index)
    for name in ("value", "miles"):
        cells = rows[name].mask(flags[name].isin(list(_FLAGS)), "").tolist()
        marks = decimal_marks(cells)
        # The survey publishes whole numbers, so a mark that could be either groups thousands.
        usual = "," if any(isinstance(c, str) and "." in c for c in cells) else "."
        numbers = Numbers(cells, next(iter(marks), usual), percentages=False)
        faults = numbers.faults | dict.fromkeys(np.flatnonzero(numbers.values < 0), "is negative")
        if faults:
            raise DataError(
                f"{place}, row {rows.index[k]}: the {name} '{text_of(cells[k])}' {fault}. "
                "Write a number, S or Z."
                for k, fault in list(faults.items())[:3]
            )
        zeros = ["Z", "-"] if name == "value" else ["Z"]  # with no shipment there is no distance
        table[name] = np.where(flags[name].isin(zeros), 0.0, numbers.values)
    status = flags["value"].map(_FLAGS).fillna("published")
    return table.assign(status=status.mask(table["value"].isna(), "withheld"))
