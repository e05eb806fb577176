"""The tables of the county sales-tax model."""

from __future__ import annotations

import re
from collections.abc import Iterator

from tiebout.data.cells import loose
from tiebout.data.plausibility import no_own_sales, unlinked
from tiebout.data.schema import Column, Schema, Table, Tables, key
from tiebout.errors import listing

# Nantucket, San Juan, Hawaii, Honolulu and Kauai: counties that border no other by land.
_ISLANDS = {"25019", "53055", "15001", "15003", "15007"}


def _pair(first: str, second: str) -> tuple[Column, ...]:
    """Rows about other counties are dropped, so that only `regions` need be cut to a subset."""
    return tuple(Column(n, "code", refers="regions", drop_unknown=True) for n in (first, second))


def _problems(data: Tables) -> Iterator[str]:
    regions = data["regions"]
    if "kernel" in data:
        if "driving_times" in data:
            yield f"{data.place('kernel')} replaces {data.place('driving_times')}. Keep one."
        value = data["kernel"]["value"]
        pairs = value.index[value > 0]
        for level, verb in enumerate(("shop nowhere", "sell to nobody")):
            if len(lonely := regions.index.difference(pairs.get_level_values(level))):
                yield (
                    f"{data.place('kernel')}: {listing(lonely)} would {verb}. "
                    "Give each a positive value, at least with itself."
                )
        return
    for name in ("latitude", "longitude"):
        if name not in regions:
            yield f"{data.place('regions')} has no column '{name}'. Add it, or give a kernel table."
    if "adjacency" not in data and len(regions) > 1:
        yield (
            "There is no table 'adjacency', and shopping costs depend on who borders whom. "
            "Add adjacency.csv (with a header only, if no regions touch), or give a kernel table."
        )


def _doubts(data: Tables) -> Iterator[str]:
    regions = data["regions"].index
    if "kernel" in data:
        yield from no_own_sales(data, "kernel")
        yield from _cut_off(data, "kernel", "value")
    elif "adjacency" in data and len(regions) > 1:
        yield from _cut_off(data, "driving_times", "minutes")
        places = data["regions"][["latitude", "longitude"]]
        if len(stacked := regions[places.duplicated(keep=False)]):
            yield (
                f"{data.place('regions')}: {listing(stacked, 4)} have the latitude and longitude "
                "of another region. Give each its own."
            )
        first, second = (data["adjacency"].index.get_level_values(k) for k in (0, 1))
        apart = first != second
        lonely = regions.difference(first[apart].unique()).difference(second[apart].unique())
        if lonely := [code for code in lonely if loose(code) not in _ISLANDS]:
            yield (
                f"{data.place('adjacency')}: {len(lonely):,} of {len(regions):,} regions have no "
                f"neighbour ({listing(lonely, 4)}). Unless they are islands, add their borders."
            )
        if any(re.fullmatch(r"9[01]\d\d", loose(code)) for code in lonely):
            yield (
                "Connecticut has had two sets of codes: counties (09001 to 09015) and, from 2022, "
                "planning regions (09110 to 09190). If the tables differ in that, use one set, or "
                "`tiebout data import`, which bridges them."
            )


def _cut_off(data: Tables, table: str, column: str) -> Iterator[str]:
    lonely = unlinked(data, table, column) if table in data else ()
    if codes := [code for code in lonely if loose(code) not in _ISLANDS]:
        yield (
            f"{data.place(table)}: {len(codes):,} of {len(data['regions']):,} regions have no trip "
            f"to or from another ({listing(codes, 4)}). Unless they are remote, add their rows."
        )


def _overruled(data: Tables) -> Iterator[str]:
    if "kernel" in data and "adjacency" in data:
        yield f"{data.place('adjacency')} does not shape shopping, as {data.place('kernel')} does."


# In every bilateral table the origin is the shopper's home, and the destination the shop.
_TRIP = _pair("origin", "destination")
FLOWS = Table("flows", _TRIP, (Column("value", minimum=0),), matrix=True)

SCHEMA = Schema(
    "sales-tax",
    (
        Table(
            "regions",
            (key("region", digits=5),),
            (
                Column("name", "text", required=False, blank=True),
                Column("state", "code"),
                Column("latitude", required=False, minimum=-90, maximum=90),
                Column("longitude", required=False, minimum=-180, maximum=180),
                Column("households", above=0),
                Column("income", above=0),
                Column("earnings", required=False, blank=True, above=0),
                Column("firms", above=0),
                Column("local_tax", "rate", minimum=0, below=1, usual=0.3),
                Column("state_tax", "rate", minimum=0, below=1, usual=0.3),
                Column("income_tax", "rate", minimum=0, below=1, usual=0.6),
                Column("autonomous", "flag"),
                Column("other_revenue", required=False, blank=True, minimum=0),
                Column("local_tax_imputed", "flag", required=False, blank=True),
            ),
        ),
        Table("adjacency", _pair("region", "neighbor"), required=False),
        Table("driving_times", _TRIP, (Column("minutes", minimum=0),), required=False, matrix=True),
        Table("kernel", _TRIP, (Column("value", minimum=0),), required=False, matrix=True),
        Table(
            "local_finances",
            (key("state", "regions.state"),),
            (Column("local_nonsales_share", "rate", blank=True, minimum=0, maximum=1),),
            required=False,
        ),
    ),
    _problems,
    _doubts,
    _overruled,
)
