"""Flows between states, from a download of the Commodity Flow Survey."""

from __future__ import annotations

import difflib
import json
import os
import re
import shutil
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tiebout.data.cells import Numbers, decimal_marks, header_of, loose, text_of
from tiebout.data.folders import files_of_table
from tiebout.data.grids import Grid, Opened, glances, whole
from tiebout.data.paths import path_of
from tiebout.data.provenance import PROVENANCE, read_provenance
from tiebout.data.remarks import listening
from tiebout.data.saving import Content, write_files
from tiebout.data.schema import Column, Table, key
from tiebout.data.tables import ParsedTable, TableSource, open_source
from tiebout.data.writing import csv_text, require_no_workbook
from tiebout.errors import DataError, InputError, listing

_STATES = (
    "01 AL Alabama, 02 AK Alaska, 04 AZ Arizona, 05 AR Arkansas, 06 CA California, "
    "08 CO Colorado, 09 CT Connecticut, 10 DE Delaware, 11 DC District of Columbia, "
    "12 FL Florida, 13 GA Georgia, 15 HI Hawaii, 16 ID Idaho, 17 IL Illinois, 18 IN Indiana, "
    "19 IA Iowa, 20 KS Kansas, 21 KY Kentucky, 22 LA Louisiana, 23 ME Maine, 24 MD Maryland, "
    "25 MA Massachusetts, 26 MI Michigan, 27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri, "
    "30 MT Montana, 31 NE Nebraska, 32 NV Nevada, 33 NH New Hampshire, 34 NJ New Jersey, "
    "35 NM New Mexico, 36 NY New York, 37 NC North Carolina, 38 ND North Dakota, 39 OH Ohio, "
    "40 OK Oklahoma, 41 OR Oregon, 42 PA Pennsylvania, 44 RI Rhode Island, "
    "45 SC South Carolina, 46 SD South Dakota, 47 TN Tennessee, 48 TX Texas, 49 UT Utah, "
    "50 VT Vermont, 51 VA Virginia, 53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin, "
    "56 WY Wyoming"
)
_POSTAL = {loose(n): s[3:5] for s in _STATES.split(", ") for n in (s[:2], s[3:5], s[6:])}
_NATION = "united states"

# Each field's headers, as machine names and in words. Places are read by name, because the
# survey codes Alabama as 01 when it ships and 010 when it receives, and spreadsheets drop zeros.
_HEADERS = {
    "origin": r"geo\.display_label|geo_ttl|name|geographic_area_name.*",
    "destination": r"ddestgeo(\.display_label|_label|_ttl)|meaning_of_.*destination.*",
    "value": r"val|value_\(\$_?million\).*",
    "miles": r"avgmile|average_miles.*",
    "value_flag": r"val_f",
    "year": r"year(\.id)?",
    "mode": r"dmode(\.id)?|mode_category(_\(dmode\))?",
    "commodity": r"comm(\.id)?|commodity_code.*",
    "industry": r"naics(\d{4})?(\.id)?",
}
_REQUIRED = {"origin": "GEO.display-label", "destination": "DDESTGEO.display-label", "value": "VAL"}
_TOTALS = {"mode": "1", "commodity": "0", "industry": "0"}  # the codes of "all", without zeros
_FLAGS = {"S": "withheld", "D": "withheld", "Z": "rounds to zero", "": "withheld"}
_SALES, _EXPORTS = "total_sales", "foreign_goods_exports_estimate"
_REGIONS = Table(
    "regions",
    (key("region"),),
    (Column(_SALES, required=False, above=0), Column(_EXPORTS, required=False, minimum=0)),
)


def read_cfs(path: TableSource, regions: TableSource | None = None) -> pd.DataFrame:
    """The survey's table of origin state by destination state, as a table `flows`.

    It has `origin`, `destination`, `value` ($ million, all modes), `miles` and `status`. A value
    that the survey withholds or omits is blank. `attrs["notes"]` says what was done.

    `regions`, a dataset's table or folder, limits the states and gives their codes. If it has
    `total_sales`, own-state sales become those less `foreign_goods_exports_estimate` and less
    the flows to other states. Blanks then count as zero, so that every state's sales add up.
    """
    place, survey = _survey(open_source(path, "survey"))
    flows, notes = _between_states(place, survey)
    if regions is not None:
        # The other columns of the regions are the model's, so nothing is said of them here.
        reading = ParsedTable(open_source(_regions_source(regions), "regions"), _REGIONS, {})
        if reading.problems:
            raise DataError(reading.problems)
        states = reading.frame
        notes += [*reading.doubts, *reading.cells.unused(columns=False)]
        for header in reading.cells.others:
            if near := difflib.get_close_matches(header, {_SALES, _EXPORTS} - set(states), 1, 0.8):
                notes.append(f"The regions' column '{header}' is not used. Is it '{near[0]}'?")
        flows = _limited(flows, states.index, notes)
        if _SALES in states:
            flows = _with_own_sales(flows, states, notes)
        else:
            notes.append(
                "Own-state flows are the survey's, which covers goods only. For state-taxes, add "
                f"{_SALES} and {_EXPORTS} to the regions, and they will be rebuilt."
            )
    counts = flows["status"].value_counts()
    if unknown := int(counts.get("withheld", 0) + counts.get("no row", 0)):
        how = "left blank, not zero" if flows["value"].isna().any() else "counted as zero"
        notes.append(
            f"{counts.get('withheld', 0):,} pairs are withheld and {counts.get('no row', 0):,} "
            f"have no row. These {unknown:,} of {len(flows):,} are {how}, and marked in 'status'."
        )
    flows = flows.sort_index().reset_index()
    flows.attrs["notes"] = notes
    return flows


def write_cfs_flows(
    path: TableSource, out: str | os.PathLike[str], regions: TableSource | None = None
) -> list[str]:
    """Write `read_cfs(path, regions)` to a new CSV file, or into a folder as flows.csv.

    A dataset's folder supplies `regions` by default, and its earlier flows are kept under another
    name. Nothing is overwritten. Returns lines that say what was done.
    """
    out, lines = path_of(out), []
    is_folder = out.is_dir() or not out.suffix
    target = out / "flows.csv" if is_folder else out
    if target.suffix.lower() != ".csv":
        raise InputError(f"Cannot write flows to {out}. Give a folder or a name ending in .csv.")
    own = files_of_table(out, "regions") if is_folder else []
    if regions is None and own:
        regions = out
        lines.append(f"Took the states from {own[0]}.")
    earlier = files_of_table(out, "flows") if is_folder else []
    kept = {file: file.with_name(f"earlier_{file.name}") for file in earlier}
    for taken in [*kept.values(), *([] if target in kept else [target])]:
        if taken.exists():
            raise InputError(
                f"{taken} exists and may hold your edits. Move it, or write elsewhere."
            )
    if is_folder:
        require_no_workbook(out, target.name)
    with listening() as heard:
        flows = read_cfs(path, regions)
    files: dict[str, Content] = {a.name: partial(shutil.copy2, file) for file, a in kept.items()}
    lines += [f"Kept the earlier {file.name} as {aside.name}." for file, aside in kept.items()]
    replaced = [file.name for file in kept]
    files[target.name] = csv_text(flows, float_format="%.12g")
    if is_folder and (record := read_provenance(out / PROVENANCE)) is not None:
        files[PROVENANCE] = json.dumps(_credited(record, flows), indent=2) + "\n"
        replaced.append(PROVENANCE)
        lines.append(f"Recorded the new source in {PROVENANCE}.")
    write_files(target.parent, files, replace=replaced, inputs=heard.inputs)
    return [*flows.attrs["notes"], *lines, f"Wrote {len(flows):,} flows to {target}."]


def _survey(source: Opened) -> tuple[str, pd.DataFrame]:
    """The cells of each field that the file has, indexed by their row in it."""
    tops = list(glances(source))
    fitting = {id(sheet): (sheet, top) for sheet, top in reversed(tops) if _header(top)}
    if len(fitting) > 1:
        places = listing(top.place for _, top in fitting.values())
        raise DataError(f"{places} could each be the survey. Keep one.")
    place = tops[0][1].place
    grids = [whole(sheet, top.delimiter) for sheet, top in fitting.values()]
    for grid in grids:
        if found := _header(grid):
            top, fields = found
            cells = {
                name: [row[k] if k < len(row) else None for row in grid.rows[top + 1 :]]
                for name, k in fields.items()
            }
            return grid.place, pd.DataFrame(cells, grid.numbers[top + 1 :], dtype=object)
    raise DataError(
        f"{place} is not a Commodity Flow Survey table of origin state by destination state: it "
        f"has no header with {', '.join(_REQUIRED.values())}. Give the data file of the download, "
        "such as CFS_2007_00A21_with_ann.csv."
    )


def _header(grid: Grid) -> tuple[int, dict[str, int]] | None:
    for top, row in enumerate(grid.rows[:60]):
        fields = {
            name: k
            for k, cell in reversed(list(enumerate(row)))
            for name, pattern in _HEADERS.items()
            if re.fullmatch(pattern, header_of(cell))
        }
        if _REQUIRED.keys() <= fields.keys():
            return top, fields
    return None


def _between_states(place: str, survey: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """One row for every pair of the states that the survey names."""
    rows_given = len(survey)
    for name in survey.columns.intersection(list(_TOTALS)):  # the parts overlap, so never add them
        survey = survey[survey[name].map(lambda cell: loose(text_of(cell))) == _TOTALS[name]]
    names = survey[["origin", "destination"]].map(lambda cell: text_of(cell).casefold())
    ends = names.map(lambda name: None if name.isdigit() else _POSTAL.get(name))
    is_pair = ends.notna().all(axis=1)
    if not is_pair.any():
        raise DataError(
            f"{place} has no flows between states for all modes and commodities together. "
            "Download the table of origin state by destination state, with its totals."
        )
    years = sorted(set(survey["year"][is_pair].map(text_of))) if "year" in survey else []
    if len(years) > 1:
        raise DataError(f"{place} holds the years {listing(years)}. Keep one.")
    pairs = ends[is_pair]
    if (again := pairs.duplicated()).any():
        first = pairs[again].iloc[0]
        rows = listing(pairs.index[(pairs == first).all(axis=1)])
        raise DataError(
            f"{place}, rows {rows}: {' to '.join(first)} appears more than once. Keep the column "
            "of modes (DMODE.id), and only one total for each pair."
        )
    flows = _amounts(place, survey[is_pair]).set_index(pd.MultiIndex.from_frame(pairs))
    states = sorted({*pairs["origin"], *pairs["destination"]})
    flows = flows.reindex(pd.MultiIndex.from_product([states, states], names=list(pairs.columns)))
    flows["status"] = flows["status"].fillna("no row")
    notes = [f"Read flows among {len(states)} states from {place}: all modes, in $ million."]
    if parts := rows_given - len(survey):
        notes.append(f"Left out {parts:,} rows that are not totals over modes and commodities.")
    is_total = ends["origin"].notna() & (names["destination"] == _NATION)
    totals = _amounts(place, survey[is_total])["value"]
    if len(totals) == len(states) and totals.notna().all() and totals.sum() > 0:
        share = flows["value"].sum() / totals.sum()
        notes.append(f"Published pairs make up {share:.1%} of the states' published totals.")
    # A footer has no place at both ends, and the second header row speaks of areas.
    placed = names[(names != "").all(axis=1) & ~is_pair]
    strays = {n for n in placed.to_numpy().ravel() if n not in _POSTAL and n != _NATION}
    if strays := {n for n in strays if not re.search("geographic area", n)}:
        notes.append(f"Left out places that are not states: {listing(sorted(strays), 4)}.")
    return flows, notes


def _amounts(place: str, rows: pd.DataFrame) -> pd.DataFrame:
    """`value` and `miles` as numbers, and the `status` of the value."""
    rows = rows.reindex(columns=["value", "miles", "value_flag"])
    flags = rows.map(lambda cell: text_of(cell).strip("()").upper())
    flags["value"] = flags["value"].mask(
        flags["value_flag"].isin(["S", "D", "Z"]), flags["value_flag"]
    )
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
        table[name] = np.where(flags[name] == "Z", 0.0, numbers.values)
    status = flags["value"].map(_FLAGS).fillna("published")
    return table.assign(status=status.mask(table["value"].isna(), "withheld"))


def _limited(flows: pd.DataFrame, codes: pd.Index, notes: list[str]) -> pd.DataFrame:
    """The flows among a dataset's states, under its own codes."""
    surveyed = set(flows.index.get_level_values("origin"))
    own = {_POSTAL.get(loose(code)): code for code in codes}
    if missing := [c for c in codes if own[p := _POSTAL.get(loose(c))] != c or p not in surveyed]:
        raise DataError(
            f"The survey has no flows for the regions {listing(missing)}. Name each state once, "
            "by its postal code, FIPS code or name, and leave out any that the survey lacks."
        )
    if dropped := sorted(surveyed - own.keys()):
        notes.append(f"Left out {listing(dropped)}, which the regions do not list.")
        flows = flows.drop(dropped, level="origin").drop(dropped, level="destination")
    return flows.rename(index=own)


def _with_own_sales(flows: pd.DataFrame, states: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Appendix F.2 of "State Taxes and Spatial Misallocation": what is not shipped stays home."""
    flows = flows.assign(value=flows["value"].fillna(0.0))
    origin, destination = (flows.index.get_level_values(k) for k in range(2))
    at_home = origin == destination
    shipped = flows["value"].where(~at_home, 0.0).groupby("origin").sum()
    own = states[_SALES] - states.get(_EXPORTS, 0.0) - shipped
    if len(short := own.index[own <= 0]):
        raise DataError(
            f"{_SALES} does not cover exports and flows to other states in {listing(short)}. "
            f"Give {_SALES} and {_EXPORTS} in $ million, as the survey does."
        )
    flows.loc[at_home, "value"] = own[origin[at_home]].to_numpy()
    flows.loc[at_home, "status"] = "imputed"
    exports = f"less {_EXPORTS}" if _EXPORTS in states else f"(with no {_EXPORTS} to deduct)"
    notes.append(
        f"Own-state sales are imputed as {_SALES} {exports} less flows to the other states. They "
        f"are {own.sum() / flows['value'].sum():.0%} of all flows."
    )
    return flows


def _regions_source(regions: Any) -> Any:
    if not isinstance(regions, str | os.PathLike) or not path_of(regions).is_dir():
        return regions
    if len(found := files_of_table(path_of(regions), "regions")) != 1:
        raise DataError(f"{regions} must hold one table of regions. Name the file itself.")
    return found[0]


def _credited(record: dict[str, Any], flows: pd.DataFrame) -> dict[str, Any]:
    """A dataset's provenance, once its flows are the survey's."""
    source = "Commodity Flow Survey"
    columns = {k: v for k, v in record.get("columns", {}).items() if not k.startswith("flows.")}
    columns["flows.miles"] = {"status": "observed", "source": source}
    source += ", with own-state sales imputed" if (flows["status"] == "imputed").any() else ""
    columns["flows.value"] = {"status": "observed", "source": source}
    summary = f"{record['summary']} Its flows have since been replaced by the {source}."
    return {**record, "summary": summary, "columns": columns}
