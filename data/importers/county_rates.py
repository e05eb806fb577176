"""Counties' sales tax rates, from tables by ZIP code or from the user's own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tiebout.data.importers.ledger import Ledger, counted
from tiebout.data.importers.rows import Rows
from tiebout.data.importers.vintages import Counties
from tiebout.errors import DataError, listing

_HIGHEST_RATE = 0.25  # no sales or mean income tax in the United States comes near it
_DIGITS = 8  # enough for any rate, and it clears the dust that subtraction leaves


def _rates(rows: Rows, column: str, blank: bool = False) -> pd.Series:
    rates = rows.numbers(column, blank=blank, rate=True)
    rows.refuse(
        rates > _HIGHEST_RATE,
        column,
        f"is above {_HIGHEST_RATE:.0%}. Rates are fractions: for 2 percent write 0.02 or 2%",
    )
    return rates


def own_rates(rows: Rows, counties: Counties, ledger: Ledger) -> pd.DataFrame:
    """The user's rates and flags for every county, blank where the file gives none."""
    codes = counties.codes(rows)
    rows.require_unique(codes)
    unknown = ~codes.str[:2].isin(list(counties.state_of_prefix))
    rows.refuse(unknown, "county", "is in no state of the gazetteer")
    bridge = counties.bridge(rows.place, codes, "rates")
    counties.require_no_others(rows.place, bridge.codes(codes) if bridge else codes)
    table = pd.DataFrame(
        {
            "local_tax": _rates(rows, "local_tax"),
            **{
                name: _rates(rows, name, blank=name not in rows)
                for name in ("state_tax", "income_tax")
            },
            "autonomous": rows.flags("autonomous"),
        }
    ).set_axis(codes)
    if bridge:
        table = pd.DataFrame({name: bridge.means(column) for name, column in table.items()})
        table["autonomous"] = np.ceil(table["autonomous"])  # if any part of it may tax
    if outside := (~table.index.isin(counties.index)).sum():
        ledger.unused.append(f"{rows.place}: {counted(outside, 'row')} of other states")
    return table.reindex(counties.index)


def zip_rates(
    files: Sequence[Rows], counties: Counties, ledger: Ledger, passed_over: Sequence[str]
) -> pd.DataFrame:
    """Each ZIP code's `state`, `state_tax` and `local_tax`, in the states of the dataset.

    A state's rate is its most common one, and what a ZIP code pays beyond that is local.
    """
    parts = []
    for rows in files:
        columns = {
            "state": rows.states("state"),
            "zip": rows.digits("zip", 5, "a ZIP code"),
            "combined": _rates(rows, "combined_rate"),
            "stated": _rates(rows, "state_rate"),
            "file": rows.place,
        }
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    if absent := sorted(set(counties.state) - set(table["state"])):
        raise DataError(
            f"The tables of rates by ZIP code have none for {listing(absent, 50)}. Add theirs, or "
            "choose the states to import with --states."
            + "".join(f"\n  - Not read: {each}" for each in passed_over)
        )
    if unknown := sorted(set(table["state"]) - set(counties.state_of_prefix.values())):
        ledger.unused.append(f"ZIP codes in {listing(unknown)}, which the gazetteer lacks")
    table = table[table["state"].isin(counties.state)]
    table = table.drop_duplicates(["state", "zip", "combined", "stated"])
    if len(twice := table[table.duplicated(["state", "zip"], keep=False)]):
        first = twice[twice["zip"] == twice["zip"].iloc[0]]
        raise DataError(
            f"ZIP code {first['zip'].iloc[0]} has two rates, in {listing(first['file'].unique())}. "
            "Keep one month's table for each state."
        )
    usual = table.groupby("state")["stated"].transform(lambda rates: rates.mode().iloc[0])
    beyond = (table["combined"] - usual).round(_DIGITS)
    for odd, repair in (
        (table["stated"] != usual, "a state rate unlike the state's usual one, which replaced it"),
        (beyond < 0, "a combined rate below the state's, and got no local rate"),
    ):
        if odd.any():
            states = listing(sorted(set(table["state"][odd])))
            ledger.repairs.append(f"{counted(odd.sum(), 'ZIP code')} in {states} had {repair}.")
    return table[["state", "zip"]].assign(state_tax=usual, local_tax=beyond.clip(lower=0))


def local_rates(
    zips: pd.DataFrame, crosswalk: Rows, populations: Rows, counties: Counties, ledger: Ledger
) -> pd.Series:
    """Each county's mean rate by population, or NaN where it has no ZIP code with a rate.

    A ZIP code's published rate is that of the county where most of its residents are, so it counts
    for that county. A county that is no ZIP code's main one takes all that touch it.
    """
    zips = _without_lone_rates(zips, ledger)
    links = _links(crosswalk, counties, ledger)
    links = links.assign(state=links["county"].map(counties.state)).merge(zips)
    people = _people(populations).reindex(links["zip"]).to_numpy()
    if not (people > 0).any():
        raise DataError(f"{populations.place} has none of the ZIP codes. Get it for all of them.")
    links["weight"] = pd.Series(people).fillna(0) * links["share"]
    empty = counties.state[~counties.state.isin(links["state"][links["weight"] > 0])]
    taxing = set(zips["state"][zips["local_tax"] > 0])
    if states := sorted(set(empty) & taxing):
        raise DataError(
            f"{crosswalk.place} or {populations.place} has no ZIP code in {listing(states)}. Get "
            "them for every state, or choose the states to import with --states."
        )
    if unlinked := len(zips) - len(links.drop_duplicates(["state", "zip"])):
        ledger.unused.append(
            f"{counted(unlinked, 'ZIP code')} with a rate: {crosswalk.place} has no county of "
            "their state for them"
        )
    rates = _mean(links[links["is_main"]]).reindex(counties.index)
    rates[~counties.state.isin(taxing)] = 0.0
    touching = _mean(links).reindex(counties.index)
    if len(minor := rates.index[rates.isna() & touching.notna()]):
        ledger.repairs.append(
            "Where a county is the main one of no inhabited ZIP code, its rate is the mean of all "
            f"that touch it. That is {counties.named(minor)}."
        )
    return rates.fillna(touching)


def _without_lone_rates(zips: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """One taxing ZIP code is a special district, and must not make a state's counties players."""
    taxing = zips["local_tax"] > 0
    lone = taxing & (taxing.groupby(zips["state"]).transform("sum") == 1)
    lone &= zips.duplicated("state", keep=False)
    for row in zips[lone].itertuples():
        ledger.repairs.append(
            f"{row.zip} is the only ZIP code of {row.state} with a local rate ({row.local_tax:.2%})"
            ". It was set to zero, and the state's counties may not tax."
        )
    return zips.assign(local_tax=zips["local_tax"].mask(lone, 0.0))


def _links(rows: Rows, counties: Counties, ledger: Ledger) -> pd.DataFrame:
    """Each ZIP code's counties, with the share of its residents that are in each."""
    links = pd.DataFrame(
        {
            "zip": rows.digits("zip", 5, "a ZIP code"),
            "county": counties.codes(rows),
            "share": rows.numbers("residences"),
            "addresses": rows.numbers("addresses", blank=True),
        }
    )
    rows.require_unique(links["zip"] + " in " + links["county"])
    # In HUD's other file, with the same headers, the shares are of each county.
    sums = links.groupby("zip")["share"].sum()
    if not (sums[sums > 0] - 1).abs().median() < 0.01:
        raise DataError(
            f"In {rows.place} the shares of a ZIP code do not sum to 1. It may be HUD's COUNTY-ZIP "
            "file: get ZIP-COUNTY."
        )
    if strangers := counties.strangers(links["county"]):
        ledger.unused.append(f"{rows.place}: {listing(strangers)}, which the gazetteer lacks")
    links = links.sort_values(["share", "addresses", "county"], ascending=False)
    return links.assign(is_main=~links["zip"].duplicated())


def _people(rows: Rows) -> pd.Series:
    rows = rows.without_labels("zip")
    identifier = rows.text("zip").str.upper()
    rows = rows.where(~identifier.str.contains("US") | identifier.str.startswith("86"))
    if not len(rows):
        raise DataError(f"{rows.place} is not by ZIP code. Get it for ZIP Code Tabulation Areas.")
    codes = rows.digits("zip", 5, "a ZIP code")
    rows.require_unique(codes)
    return rows.numbers("population").set_axis(codes)


def _mean(links: pd.DataFrame) -> pd.Series:
    sums = links.assign(paid=links["weight"] * links["local_tax"]).groupby("county")
    return sums["paid"].sum() / sums["weight"].sum().where(lambda weight: weight > 0)
