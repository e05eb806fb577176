"""The tables of the model of Brazil's fiscal war."""

from __future__ import annotations

from collections.abc import Iterator

from tiebout.data.plausibility import odd_flows
from tiebout.data.schema import PLACE, Column, Schema, Table, Tables, key
from tiebout.errors import listing

_PAIR = (key("origin", "regions"), key("destination", "regions"))
_TAXED = ("manufacturing", "services")
_ROUNDING = 0.02  # by which published shares may miss a sum of one


def _check(data: Tables) -> Iterator[str]:
    regions, sectors = data["regions"], data["sectors"]
    if missing := [name for name in _TAXED if name not in sectors.index]:
        yield f"{data.place('sectors')} has no sector '{missing[0]}', which states tax. Add it."
        return
    if "waived_share" not in regions and not all(f"{name}_tax" in regions for name in _TAXED):
        yield (
            f"{data.place('regions')} needs manufacturing_tax and services_tax, or waived_share "
            "from which to impute them. Add one or the other."
        )
    for name in ("federal_transfer_share", "federal_spending_share"):
        if not regions[name].any():
            yield f"{data.place('regions')}: {name} is zero everywhere. Make it sum to 1."

    if "statutory_rates" not in data and not {"intrastate_rate", "low_rate_seller"} <= set(regions):
        yield (
            f"There is no table 'statutory_rates', and {data.place('regions')} lacks "
            "intrastate_rate or low_rate_seller. Add the table, or both columns."
        )

    flows = data["flows"]["value"]
    bought = flows.groupby(["destination", "sector"]).sum()
    sold = flows.groupby("origin").sum()
    shares = data["input_output"]["share"].groupby(["region", "user"]).sum()
    for region in regions.index:
        if "statutory_rates" in data and not data["statutory_rates"]["rate"].get((region, region)):
            yield (
                f"{data.place('statutory_rates', (region, region))}: the intrastate rate of "
                f"{region} is zero, but its other rates are scaled by it. Give a positive rate."
            )
        if not sold.get(region, 0) > 0:
            yield f"{data.place('flows')}: {region} sells nothing. Add its sales, or drop it."
        for sector in sectors.index:
            if not bought.get((region, sector), 0) > 0:
                yield f"{data.place('flows')}: {region} buys no {sector}. Add its purchases."
            if abs((found := shares.get((region, sector), 0)) - 1) > _ROUNDING:
                yield (
                    f"{data.place('input_output', region)}: the input shares of {sector} in "
                    f"{region} sum to {found:.4g}. Make them sum to 1 over suppliers."
                )


def _doubts(data: Tables) -> Iterator[str]:
    yield from odd_flows(data)
    if "statutory_rates" in data:
        taxed, listed = data["flows"].index.droplevel("sector"), data["statutory_rates"].index
        if len(absent := taxed[data["flows"]["value"] > 0].unique().difference(listed)):
            yield (
                f"{data.place('statutory_rates')} has no rate for {len(absent):,} pairs that trade "
                f"({listing(map(' to '.join, absent), 3)}), so they bear none. Add them, if only 0."
            )
    for name in ("federal_transfer_share", "federal_spending_share"):
        if abs((found := data["regions"][name].sum()) - 1) > _ROUNDING:
            yield f"{data.place('regions')}: {name} sums to {found:.4g}, and is rescaled to 1."


def _overruled(data: Tables) -> Iterator[str]:
    regions, place = data["regions"], data.place("regions")
    if "waived_share" in regions and all(f"{name}_tax" in regions for name in _TAXED):
        yield (
            f"{place}: waived_share does not set the rates, as manufacturing_tax and services_tax "
            "are given. To impute them from it, delete those two."
        )
    for name in ("intrastate_rate", "low_rate_seller"):
        if name in regions and "statutory_rates" in data:
            yield f"{place}: {name} is not used, as {data.place('statutory_rates')} is given."


SCHEMA = Schema(
    "fiscal-war",
    (
        Table(
            "regions",
            (key("region"),),
            (
                *PLACE,
                Column("population", above=0),
                Column("waived_share", "rate", required=False, minimum=0, below=1),
                Column("intrastate_rate", "rate", required=False, above=0, below=1, usual=0.6),
                Column("low_rate_seller", "flag", required=False),
                Column("manufacturing_tax", "rate", required=False, minimum=0, below=1, usual=0.6),
                Column("services_tax", "rate", required=False, minimum=0, below=1, usual=0.6),
                Column("public_goods_weight", required=False, minimum=0, maximum=1),
                Column("price_level", required=False, above=0),
                Column("federal_revenue", minimum=0),
                Column("federal_transfer_share", "rate", minimum=0, maximum=1),
                Column("federal_spending_share", "rate", minimum=0, maximum=1),
            ),
        ),
        Table(
            "sectors",
            (key("sector"),),
            (
                Column("factor_share", above=0, maximum=1),
                Column("labor_share", above=0, below=1),
                Column("trade_elasticity", above=0),
                Column("correlation", minimum=0, below=1),
                Column("substitution_elasticity", above=1),
                Column("federal_vat", "rate", minimum=0, below=1, usual=0.6),
            ),
        ),
        Table(
            "flows", (*_PAIR, key("sector", "sectors")), (Column("value", minimum=0),), matrix=True
        ),
        Table(
            "statutory_rates",
            _PAIR,
            (Column("rate", "rate", minimum=0, below=1, usual=0.6),),
            required=False,
            matrix=True,
        ),
        Table(
            "input_output",
            (key("region", "regions"), key("supplier", "sectors"), key("user", "sectors")),
            (Column("share", "rate", minimum=0, maximum=1),),
        ),
        Table(
            "geography",
            _PAIR,
            (
                Column("five_city_distance_km", required=False, minimum=0),
                Column("capital_distance_km", required=False, minimum=0),
                Column("shares_border", "flag", required=False),
            ),
            required=False,
        ),
    ),
    _check,
    _doubts,
    _overruled,
)
