"""A multi-regional input-output system, such as WIOD, OECD's or EXIOBASE, as a dataset."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tiebout.calibration.tariffs.accounts import dense
from tiebout.data import Dataset, read_dataset, read_table, schema_of
from tiebout.data.codes import Codes
from tiebout.data.remarks import listening, remark
from tiebout.errors import InputError, listing
from tiebout.models.tariffs.welfare import ratio
from tiebout.types import Array, Labelled, TableSource

if TYPE_CHECKING:
    from pymrio import IOSystem


@dataclass(frozen=True)
class Uses:
    """Who uses what, net of tariffs."""

    regions: pd.Index
    sectors: pd.Index
    inputs: Array  # by origin, destination, supplier and user
    final: Array  # by origin, destination and sector


def from_pymrio(
    system: IOSystem,
    *,
    trade_elasticity: Labelled,
    goods: Iterable[str],
    tariffs: TableSource | None = None,
    country: Mapping[str, str] | None = None,
    population: Labelled | None = None,
) -> Dataset:
    """A dataset of `tariffs` from a `pymrio.IOSystem`, which is left unchanged.

    `trade_elasticity` is one number or one for each sector, and `goods` lists the sectors that can
    be taxed. `tariffs` is a file or DataFrame like tariffs.csv. `country` joins regions in customs
    unions. The system's values are taken to be net of tariffs.
    """
    repairs: list[str] = []
    uses = read_uses(system, repairs)
    with listening() as heard:
        places, kinds = _labels(uses, trade_elasticity, goods, country, population)
        rates = None
        if tariffs is not None:
            known = {"regions": uses.regions, "sectors": uses.sectors}
            given = read_table(tariffs, schema_of("tariffs")["tariffs"], known)["rate"]
            rates = dense(given, uses.regions, uses.regions, uses.sectors)
        dataset = dataset_of(uses, places, kinds, rates, repairs)
        for repair in repairs:
            remark(repair)
    dataset.notes = list(dict.fromkeys([*dataset.notes, *heard.notes]))
    dataset.inputs = heard.inputs
    name = getattr(system, "name", None) or "unnamed"
    dataset.record = {"summary": " ".join([f"Converted from the pymrio system {name}.", *repairs])}
    return dataset


def _labels(
    uses: Uses,
    trade_elasticity: Labelled,
    goods: Iterable[str],
    country: Mapping[str, str] | None,
    population: Labelled | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of regions and of sectors."""
    regions, sectors = uses.regions, uses.sectors
    unions = _by_code(dict(() if country is None else country), regions, "region", strict=True)
    places = pd.DataFrame({"country": unions.astype(object).fillna(regions.to_series())})
    if population is not None:
        places["population"] = _by_code(population, regions, "region")
    theta = _by_code(trade_elasticity, sectors, "sector").astype(float)
    if theta.isna().any():
        raise InputError(f"No trade elasticity for {listing(sectors[theta.isna()])}. Give one.")
    names = [goods] if isinstance(goods, str) else goods
    taxed = sectors.isin([Codes(sectors).find(name, "sector") for name in names])
    return places, pd.DataFrame({"trade_elasticity": theta, "is_goods": taxed})


def read_uses(system: IOSystem, repairs: list[str]) -> Uses:
    """A system's Z and Y as arrays. Final demand that is no region's is left out, and reported."""
    used, final = _accounts(system)
    regions, sectors = (used.index.unique(level).astype(str) for level in (0, 1))
    cells, size, count = pd.MultiIndex.from_product([regions, sectors]), len(regions), len(sectors)

    def cells_of(labels: pd.Index, part: str) -> pd.MultiIndex:
        # Read from text, a code such as 01 is a number in the rows and text in the columns.
        found = [
            labels.get_level_values(level).map(Codes(known).get)
            for level, known in enumerate((regions, sectors))
        ]
        index = pd.MultiIndex.from_arrays(found)
        if len(odd := labels[found[0].isna() | found[1].isna() | index.duplicated()]):
            raise InputError(f"{part} has {odd[0]}, which is not one row of Z. Correct the label.")
        return index

    used = used.set_axis(cells_of(used.index, "Z")).set_axis(cells_of(used.columns, "Z"), axis=1)
    final = final.set_axis(cells_of(final.index, "Y"))
    labels = final.columns.get_level_values(0)
    buyers = labels.map(Codes(regions).get)
    if (stray := final.loc[:, buyers.isna()].to_numpy(dtype=float)).any():
        repairs.append(
            f"The final demand of {listing(labels[buyers.isna()].unique())}, which is no region, "
            f"was left out ({np.abs(stray).sum() / final.to_numpy().sum():.2%} of all)."
        )
    by_buyer = final.T.groupby(buyers).sum().T.reindex(index=cells, columns=regions, fill_value=0)
    inputs = used.reindex(index=cells, columns=cells, fill_value=0).to_numpy(dtype=float)
    return Uses(
        regions,
        sectors,
        inputs.reshape(size, count, size, count).transpose(0, 2, 1, 3),
        by_buyer.to_numpy(dtype=float).reshape(size, count, size).transpose(0, 2, 1),
    )


def dataset_of(
    uses: Uses, places: pd.DataFrame, kinds: pd.DataFrame, rates: Array | None, repairs: list[str]
) -> Dataset:
    """The model's tables, with `places` and `kinds` as those of regions and sectors.

    Buyers pay `rates` on top of the uses, and value added is what then remains of output.
    """
    for name, array in (("intermediate", uses.inputs), ("final", uses.final)):
        if (array < 0).any():
            share = -array[array < 0].sum() / array.sum()
            repairs.append(f"{(array < 0).sum():,} negative {name} uses ({share:.2%}) became zero.")
    inputs, demand = uses.inputs.clip(0), uses.final.clip(0)
    regions, sectors = uses.regions, uses.sectors
    flows, paid = inputs.sum(3) + demand, np.ones(demand.shape) if rates is None else 1 + rates
    bought, output = np.einsum("inkj,ink->nkj", inputs, paid), flows.sum(1)
    costs = bought.sum(1)
    if (losing := costs > output).any():
        cells = [f"{regions[n]} {sectors[j]}" for n, j in np.argwhere(losing)]
        repairs.append(
            f"Inputs cost more than output in {listing(cells)}, whose value added became zero."
        )
    spent = (demand * paid).sum(0)
    trade = {"origin": regions, "destination": regions, "sector": sectors}
    tables = {
        "regions": places.rename_axis("region").reset_index(),
        "sectors": kinds.rename_axis("sector").reset_index(),
        "flows": _tidy(flows, "value", **trade),
        "value_added": _tidy(
            1 - ratio(costs, output).clip(max=1), "share", region=regions, sector=sectors
        ),
        "input_output": _tidy(
            ratio(bought, costs[:, None]), "share", region=regions, supplier=sectors, user=sectors
        ),
        "final_demand": _tidy(
            ratio(spent, spent.sum(1, keepdims=True)), "share", region=regions, sector=sectors
        ),
    }
    if rates is not None:
        tables["tariffs"] = _tidy(rates, "rate", **trade)
    return read_dataset("tariffs", tables)


def _accounts(system: IOSystem) -> tuple[pd.DataFrame, pd.DataFrame]:
    used, final = getattr(system, "Z", None), getattr(system, "Y", None)
    if used is None and final is not None and getattr(system, "A", None) is not None:
        if len(odd := system.A.columns.symmetric_difference(final.index)):
            raise InputError(f"Only one of the system's A and Y has {odd[0]}. Label them alike.")
        used = system.copy().calc_system().Z
    if used is None or final is None or min(used.index.nlevels, used.columns.nlevels) < 2:
        raise InputError(
            "Give a pymrio.IOSystem with final demand Y, and Z or A, by region and sector. Its "
            "parsers come with the extra: pip install 'tiebout[mrio]'."
        )
    try:
        used, final = used.astype(float), final.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The system has text in Z or Y ({error}). Give numbers.") from None
    if not (np.isfinite(used.to_numpy()).all() and np.isfinite(final.to_numpy()).all()):
        raise InputError("The system has blanks in Z or Y. Fill them, if only with 0.")
    return used, final


def _by_code(values: Labelled, known: pd.Index, kind: str, strict: bool = False) -> pd.Series:
    """One value for all, a value for each in order, or values by code."""
    if not isinstance(values, Mapping | pd.Series):
        if np.ndim(values) and len(np.ravel(values)) != len(known):
            raise InputError(f"Give one value, or one for each of the {len(known)} {kind}s.")
        return pd.Series(values, index=known)
    codes, given = Codes(known), dict(values.items())
    if stray := [label for label in given if codes.get(label) is None]:
        if strict:
            raise InputError(codes.why_not(stray[0], kind))
        remark(f"The values for {listing(stray)} are not used: the system has no such {kind}.")
    matched = {codes.get(label): value for label, value in given.items()}
    return pd.Series([matched.get(code, np.nan) for code in known], index=known)


def _tidy(array: Array, column: str, **axes: pd.Index) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({column: array.ravel()}, index=index)[array.ravel() != 0].reset_index()
