"""The dataset of `tariffs`, from a world input-output table, a file of groups and WITS."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from tiebout.calibration.tariffs.mrio import Uses, dataset_of, read_uses
from tiebout.data import Dataset
from tiebout.data.decoding import using_encoding
from tiebout.data.importers import groups as grouping
from tiebout.data.importers import wits
from tiebout.data.importers.downloads import Folder
from tiebout.data.importers.groups import GROUPS, Groups
from tiebout.data.importers.ledger import Ledger, counted
from tiebout.data.importers.saved_systems import holds_system
from tiebout.data.importers.unpacking import Unpacked, unpacked
from tiebout.data.importers.world_tables import HOW_TO_GET, choose_table, find_world_tables
from tiebout.data.paths import path_of
from tiebout.data.saving import write_file
from tiebout.data.writing import csv_text
from tiebout.errors import DataError, InputError, listing
from tiebout.models.tariffs.welfare import ratio
from tiebout.types import Array


def import_tariffs(
    folder: str | os.PathLike[str],
    *,
    groups: str | os.PathLike[str] | None = None,
    year: int | None = None,
    duty: str | None = None,
    free_trade: bool = False,
    encoding: str | None = None,
) -> Dataset:
    """The dataset of `tariffs`, from a folder of downloads. Its `provenance` lists each repair.

    `groups` is the file that groups regions and sectors, if it is not in the folder. `year` and
    `duty` choose among WITS's rows; by default, the table's year and the applied rates (AHS).
    Of several years' tables, `year` chooses one too. With `free_trade` there are no tariffs, and
    WITS is not needed. `encoding` is that of any text that is not Unicode.
    """
    if free_trade and duty:
        raise InputError("A duty type chooses among tariffs. Drop it, or free trade.")
    with using_encoding(encoding), unpacked(path_of(folder), holds_system) as files:
        return _import(files, groups, year, duty, free_trade)


def _import(
    files: Unpacked,
    groups: str | os.PathLike[str] | None,
    year: int | None,
    duty: str | None,
    free_trade: bool,
) -> Dataset:
    tables = find_world_tables(files)
    of_tables = [file for each in tables for file in each.files]
    downloads = Folder(files, (GROUPS, wits.WITS), skip=of_tables)
    if groups is not None:
        downloads.give(GROUPS, groups)
    downloads.require(
        GROUPS,
        *([] if free_trade else [wits.WITS]),
        also=[] if tables else [HOW_TO_GET],
        hint="" if free_trade or downloads.found[wits.WITS] else "--free-trade does without WITS.",
    )
    ledger = Ledger(unused=downloads.unused)
    table = choose_table(tables, year, ledger.unused)
    if free_trade and year and year != table.year:
        raise InputError(
            f"With free trade a year can only choose among tables, and {table.name} is "
            f"{f'of {table.year}' if table.year else 'the only one'}. Drop the year."
        )
    cited = ledger.read(table.what, table.name, table.year)
    fine = read_uses(table.parse(), ledger.repairs)
    rows = downloads.one(GROUPS).rows(ledger)
    chosen = grouping.read_groups(rows, fine.regions, fine.sectors, ledger)

    from_table = ("observed", f"From {cited}, grouped by {rows.place}")
    columns = dict.fromkeys(
        ["flows.value", "value_added.share", "input_output.share", "final_demand.share"], from_table
    )
    columns["sectors.trade_elasticity"] = (
        "imputed" if chosen.assumed else "observed",
        f"From {rows.place}" + f", or else {grouping.USUAL_ELASTICITY:g}" * bool(chosen.assumed),
    )
    exports, rates, words = downloads.found[wits.WITS], None, "no tariffs"
    if free_trade:
        ledger.unused += [f"{each.name}: trade is taken to be free" for each in exports]
    else:
        lines = wits.read_wits(
            [each.rows(ledger) for each in exports], year or table.year, duty, ledger
        )
        words = f"{ledger.sources[-1]['what']} of {ledger.sources[-1]['year']}"
        rates, unknown = _grouped_rates(
            wits.rates_by_cell(lines, chosen, ledger), fine, chosen, ledger
        )
        columns["tariffs.rate"] = ("observed", f"{words}, averaged by the table's flows")
        words += f", with none for {unknown:.0%} of dutiable trade" if unknown >= 0.005 else ""

    places, kinds = (
        each.groupby("group", sort=False).first() for each in (chosen.regions, chosen.sectors)
    )
    dataset = dataset_of(
        _grouped(fine, chosen),
        places[["country"]],
        kinds[["trade_elasticity", "is_goods"]],
        rates,
        ledger.repairs,
    )
    summary = (
        f"{counted(len(places), 'region')} and {counted(len(kinds), 'sector')}, imported from "
        f"{cited}, and {words}."
    )
    dataset.inputs = downloads.files
    dataset.record = ledger.record(summary, columns) | {"regions_are_countries": True}
    return dataset


def write_template(
    folder: str | os.PathLike[str], file: str | os.PathLike[str], year: int | None = None
) -> None:
    """Write a file of groups for the user to edit, with the codes of the folder's world table."""
    if not str(file).lower().endswith(".csv"):
        raise InputError(f"The template is a CSV file. Give a name that ends in .csv, not {file}.")
    with unpacked(path_of(folder), holds_system) as files:
        if not (tables := find_world_tables(files)):
            Folder(files, ()).require(also=[HOW_TO_GET])
        uses = read_uses(choose_table(tables, year, []).parse(), [])
    write_file(file, "\ufeff" + csv_text(grouping.template(uses.regions, uses.sectors)))


def _membership(table: pd.DataFrame) -> Array:
    """A matrix of ones and zeros, by code and group."""
    group, names = pd.factorize(table["group"])
    return np.eye(len(names))[group]


def _grouped(fine: Uses, groups: Groups) -> Uses:
    """Sums come before any repair, so that a negative cell is netted against its group's."""
    place, kind = _membership(groups.regions), _membership(groups.sectors)
    return Uses(
        pd.Index(groups.regions["group"].unique()),
        pd.Index(groups.sectors["group"].unique()),
        np.einsum("inkj,iI,nN,kK,jJ->INKJ", fine.inputs, place, place, kind, kind, optimize=True),
        _summed(fine.final, groups),
    )


def _summed(cells: Array, groups: Groups) -> Array:
    place, kind = _membership(groups.regions), _membership(groups.sectors)
    return np.einsum("ink,iI,nN,kK->INK", cells, place, place, kind, optimize=True)


def _grouped_rates(rates: Array, fine: Uses, groups: Groups, ledger: Ledger) -> tuple[Array, float]:
    """Rates between groups, averaged by flows, and the share of dutiable trade that has none.

    A member without a rate pays the mean of the others in its group, and else nothing.
    """
    country = groups.regions["country"].to_numpy()
    dutiable = (country[:, None] != country)[:, :, None] & groups.sectors["is_goods"].to_numpy()
    flows = (fine.inputs.sum(3) + fine.final).clip(0) * dutiable
    weights = flows * ~np.isnan(rates)
    known, every = _summed(weights, groups), _summed(flows, groups)
    if not known.any():
        raise DataError(
            "No rate of the WITS export is on goods that cross a border. Check is_goods, country "
            "and wits in the file of groups."
        )
    names, group = groups.regions["group"].unique(), pd.factorize(groups.regions["group"])[0]
    untaxed = (every * (known == 0)).sum((0, 2))
    if untaxed.any():
        shares = ratio(untaxed, every.sum((0, 2)))
        parts = [f"{name} {_percent(s)}" for name, s in zip(names, shares, strict=True) if s]
        ledger.repairs.append(
            "Tariffs are taken to be zero where WITS has none. As a share of each importer's "
            f"goods, that is: {listing(parts, 200)}."
        )
    filled = known[np.ix_(group, group, pd.factorize(groups.sectors["group"])[0])] > 0
    if (borrowing := (flows * np.isnan(rates) * filled).sum((0, 2))).any():
        ledger.repairs.append(
            f"The mean rate of their group stands in for {_percent(borrowing.sum() / flows.sum())} "
            f"of dutiable trade, into {listing(fine.regions[borrowing > 0], 200)}."
        )
    means = ratio(_summed(weights * np.nan_to_num(rates), groups), known)
    return means.round(10), float(untaxed.sum() / every.sum())


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "under 1%"
