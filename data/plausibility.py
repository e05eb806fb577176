"""What could be so but is probably a mistake. Each function yields notes for a dataset."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tiebout.data.schema import Tables
from tiebout.errors import listing

# What agencies call the sum of the other partners or products. "Rest of the world" is no such sum.
_AGGREGATE = re.compile(
    r"(the |whole )?world( total)?|wld|w00|wrld|mundo|monde"
    r"|_t|tot|(grand |sub)?totals?( .*)?|.* total"
    r"|all( (countries|partners|regions|states|areas|products|sectors|industries|commodities))?"
)
_NEAR = 0.005  # by which a published total may miss the sum of its parts
_FEWEST_PARTS = 3  # with fewer, a sum is too easily a coincidence
_TOKEN = 1e-3  # own sales below this share of a region's purchases only fill the diagonal


def is_aggregate(label: str) -> bool:
    """Whether a code or a name reads like a total, such as "World"."""
    return bool(_AGGREGATE.fullmatch(label.casefold().strip()))


def totals(data: Tables) -> Iterator[str]:
    """Regions and sectors that are the sum of the others, by their name or by their size."""
    for name in ("regions", "sectors"):
        if name not in data or data[name].index.nlevels > 1 or len(data[name]) < 2:
            continue
        frame = data[name]
        titles = frame.get("name", frame.index)
        named = [
            code
            for code, title in zip(frame.index.tolist(), titles.tolist(), strict=True)
            if is_aggregate(code) or is_aggregate(str(title))
        ]
        for code in dict.fromkeys([*named, *_sums_of_the_rest(data, name)]):
            yield (
                f"{data.place(name, code)}: '{code}' looks like a total of the other {name}, and "
                "is taken for one more. If it is a total, delete it from every table."
            )


def _sums_of_the_rest(data: Tables, name: str) -> Iterator[str]:
    frame = data[name]
    amounts = [c.name for c in data.schema[name].columns if c.kind == "number" and c.above == 0]
    sizes = [frame[column] for column in amounts if column in frame and name == "regions"][:1]
    if "flows" in data and "value" in data["flows"]:
        ends = [each.name for each in data.schema["flows"].keys if each.refers == name]
        sizes += [data["flows"]["value"].groupby(level=end).sum() for end in ends]
    for size in sizes:
        rest = size.sum() - size.max()
        if (size > 0).sum() > _FEWEST_PARTS and abs(size.max() - rest) <= _NEAR * rest:
            yield str(size.idxmax())


def no_own_sales(data: Tables, table: str = "flows") -> Iterator[str]:
    """Regions that sell nothing to themselves, as in customs data, which cover borders only."""
    if table not in data:
        return
    flows, regions = data[table]["value"], data["regions"].index
    origin, destination = (np.asarray(flows.index.get_level_values(k)) for k in (0, 1))
    at_home = (origin == destination) & (flows > 0).to_numpy()
    if len(regions) > 1 and len(lacking := regions.difference(pd.unique(origin[at_home]))):
        yield (
            f"{data.place(table)}: {len(lacking):,} of {len(regions):,} regions have no own sales "
            f"({listing(lacking, 4)}), so they are taken to buy everything from the others. "
            "Add each one's sales to itself: its output less its exports."
        )
    if "sector" in flows.index.names and len(regions) > 1 and at_home.any():
        others = regions.intersection(pd.unique(origin[at_home]))
        yield from _no_own_sales_in_a_sector(data.place(table), flows, others)


def _no_own_sales_in_a_sector(place: str, flows: pd.Series, regions: pd.Index) -> Iterator[str]:
    sold = flows[flows > 0].index
    at_home = sold[sold.get_level_values(0) == sold.get_level_values(1)].droplevel(1)
    remedy = "Add each one's sales to itself: its output less its exports."
    if traded_only := sorted(set(sold.unique("sector")) - set(at_home.unique("sector"))):
        yield f"{place}: no region has own sales of {listing(traded_only, 4)}. {remedy}"
    cells = pd.MultiIndex.from_product([regions, at_home.unique("sector")])
    lacking = cells.difference(at_home)
    # Those that export come first: they make the good, so they surely use some of it.
    exporting = lacking.isin(sold.droplevel(1))
    if ordered := [*lacking[exporting], *lacking[~exporting]]:
        named = listing((f"{sector} in {region}" for region, sector in ordered), 4)
        yield (
            f"{place}: there are no own sales of {named}, so all that is used there is taken to "
            "be bought from other regions. Unless none is made there, add the sales at home: "
            "output less exports."
        )


def odd_flows(data: Tables) -> Iterator[str]:
    """Flows that lack own sales, have them only in name, or cross borders in one direction."""
    if "flows" not in data:
        return
    yield from no_own_sales(data)
    regions, place = data["regions"].index, data.place("flows")
    pairs = data["flows"]["value"].groupby(level=[0, 1]).sum()
    flows = pairs.unstack().reindex(index=regions, columns=regions).fillna(0).to_numpy()
    own = flows.diagonal()
    if len(token := regions[(own > 0) & (own < _TOKEN * flows.sum(axis=0))]):
        yield (
            f"{place}: the own sales of {listing(token, 4)} are under {_TOKEN:.1%} of their "
            "purchases. Give each one's output less its exports, in the units of the other flows."
        )
    abroad = (flows > 0) & ~np.eye(len(regions), dtype=bool)
    if len(regions) > 1 and not abroad.any():
        yield f"{place}: no region sells to another. Add the flows between them."
    elif len(regions) > 2 and not (abroad & abroad.T).any():
        yield (
            f"{place}: no two regions trade in both directions, and an absent flow is zero. If "
            "this is half of a symmetric table, add the other half."
        )


def unlinked(data: Tables, table: str, column: str) -> pd.Index:
    """The regions that a bilateral table links with no other, in either direction."""
    values = data[table][column]
    first, second = (values.index.get_level_values(k) for k in (0, 1))
    links = (first != second) & (values > 0).to_numpy()
    regions = data["regions"].index
    if len(regions) < 2:
        return regions[:0]
    return regions.difference(first[links].unique()).difference(second[links].unique())
