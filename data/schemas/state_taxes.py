"""The tables of the state-tax model."""

from __future__ import annotations

from collections.abc import Iterator

from scipy.sparse.csgraph import connected_components

from tiebout.data.plausibility import odd_flows
from tiebout.data.schema import PLACE, Column, Schema, Table, Tables, key
from tiebout.errors import listing

# Observed revenue from the sales, income and corporate taxes, in the units of `gdp`.
COLLECTIONS = ("revenue_general_sales", "revenue_individual_income", "revenue_corporate_income")


def _check(dataset: Tables) -> Iterator[str]:
    states, place = dataset["regions"].index, dataset.place("flows")
    flows = dataset["flows"]["value"].unstack().reindex(index=states, columns=states).fillna(0)
    idle = [
        f"{dataset.place('regions', state)}: {state} {verb} nothing in {place}. "
        "Add its flows, those to itself included, or remove the state."
        for verb, axis in (("sells", 1), ("buys", 0))
        for state in states[flows.sum(axis=axis) == 0]
    ]
    yield from idle
    groups, group = connected_components(flows.to_numpy() > 0, directed=False)
    if groups > 1 and not idle:
        yield (
            f"{place}: no chain of flows links {listing(states[group != group[0]])} to "
            f"{states[0]}, so their relative prices are undetermined. Add the flows between them."
        )


SCHEMA = Schema(
    "state-taxes",
    (
        Table(
            "regions",
            (key("region"),),
            (
                *PLACE,
                Column("employment", above=0),
                Column("payroll", above=0),
                Column("gdp", above=0),
                Column("income_tax", "rate", minimum=0, below=1, usual=0.6),
                Column("sales_tax", "rate", minimum=0, maximum=1, usual=0.4),
                Column("corporate_tax", "rate", minimum=0, maximum=1, usual=0.6),
                Column("sales_apportionment", "rate", minimum=0, maximum=1),
                Column("total_sales", required=False, blank=True, above=0),
                Column("foreign_goods_exports_estimate", required=False, blank=True, minimum=0),
                Column("services_in_utility", "rate", required=False, minimum=0, below=1),
                Column("income_tax_progressivity", "rate", required=False, minimum=0, below=1),
                Column("top_income_tax", "rate", required=False, minimum=0, below=1, usual=0.6),
                Column("corporate_subsidy_share", "rate", required=False, minimum=0, below=1),
                Column("c_corporation_share", "rate", required=False, above=0, maximum=1),
                Column("price_level", required=False, above=0),
                Column("group", "text", required=False, blank=True),
                *(Column(name, required=False, blank=True, minimum=0) for name in COLLECTIONS),
            ),
        ),
        Table(
            "flows",
            (key("origin", "regions"), key("destination", "regions")),
            (Column("value", minimum=0),),
            matrix=True,
        ),
    ),
    _check,
    odd_flows,
)
