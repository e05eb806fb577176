"""From shipments between US states to a dataset's table of flows, whichever survey gave them."""

from __future__ import annotations

import difflib
import json
import os
import shutil
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from tiebout.data.cells import loose
from tiebout.data.folders import files_of_table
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
POSTAL = {loose(n): s[3:5] for s in _STATES.split(", ") for n in (s[:2], s[3:5], s[6:])}
_SALES, _EXPORTS = "total_sales", "foreign_goods_exports_estimate"
_REGIONS = Table(
    "regions",
    (key("region"),),
    (Column(_SALES, required=False, above=0), Column(_EXPORTS, required=False, minimum=0)),
)


def every_pair(flows: pd.DataFrame) -> pd.DataFrame:
    """With a row for each pair of the states that are named, marked "no row" if it had none."""
    states = sorted({*flows.index.unique(0), *flows.index.unique(1)})
    pairs = pd.MultiIndex.from_product([states, states], names=["origin", "destination"])
    return flows.reindex(pairs).fillna({"status": "no row"})


def for_regions(flows: pd.DataFrame, regions: TableSource | None, notes: list[str]) -> pd.DataFrame:
    """The tidy table: among `regions` if they are given, with own sales if they have totals."""
    if regions is not None:
        # The other columns of the regions are the model's, so nothing is said of them here.
        reading = ParsedTable(open_source(_regions_source(regions), "regions"), _REGIONS, {})
        if reading.problems:
            raise DataError(reading.problems)
        states = reading.frame
        notes += [*reading.doubts, *reading.cells.notes, *reading.cells.unused(columns=False)]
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
    return flows.sort_index().reset_index()


def write_flows(
    read: Callable[[TableSource | None], pd.DataFrame],
    source: str,
    out: str | os.PathLike[str],
    regions: TableSource | None = None,
) -> list[str]:
    """Write `read(regions)`, credited to `source`, to a new CSV file or a folder's flows.csv.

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
        flows = read(regions)
    files: dict[str, Content] = {a.name: partial(shutil.copy2, file) for file, a in kept.items()}
    lines += [f"Kept the earlier {file.name} as {aside.name}." for file, aside in kept.items()]
    replaced = [file.name for file in kept]
    files[target.name] = csv_text(flows, float_format="%.12g")
    if is_folder and (record := read_provenance(out / PROVENANCE)) is not None:
        files[PROVENANCE] = json.dumps(_credited(record, flows, source), indent=2) + "\n"
        replaced.append(PROVENANCE)
        lines.append(f"Recorded the new source in {PROVENANCE}.")
    write_files(target.parent, files, replace=replaced, inputs=heard.inputs)
    return [*flows.attrs["notes"], *lines, f"Wrote {len(flows):,} flows to {target}."]


def _limited(flows: pd.DataFrame, codes: pd.Index, notes: list[str]) -> pd.DataFrame:
    """The flows among a dataset's states, under its own codes."""
    surveyed = set(flows.index.get_level_values("origin"))
    own = {POSTAL.get(loose(code)): code for code in codes}
    if missing := [c for c in codes if own[p := POSTAL.get(loose(c))] != c or p not in surveyed]:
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


def _credited(record: dict[str, Any], flows: pd.DataFrame, source: str) -> dict[str, Any]:
    """A dataset's provenance, once its flows are the survey's."""
    columns = {k: v for k, v in record.get("columns", {}).items() if not k.startswith("flows.")}
    columns["flows.miles"] = {"status": "observed", "source": source}
    source += ", with own-state sales imputed" if (flows["status"] == "imputed").any() else ""
    columns["flows.value"] = {"status": "observed", "source": source}
    summary = f"{record['summary']} Its flows have since been replaced by the {source}."
    return {**record, "summary": summary, "columns": columns}
