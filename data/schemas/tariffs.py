"""The tables of the tariff model."""

from __future__ import annotations

from collections.abc import Iterator

from tiebout.data.plausibility import odd_flows
from tiebout.data.schema import PLACE, Column, Schema, Table, Tables, key

_ROUNDING = 1e-4  # shares that miss one by less are rescaled
_SHOWN = 5
_PAIR = (key("origin", "regions"), key("destination", "regions"))
_TRADE = (*_PAIR, key("sector", "sectors"))
_CELL = (key("region", "regions"), key("sector", "sectors"))
_SHARE = (Column("share", "rate", minimum=0, maximum=1 + _ROUNDING, usual=1 + _ROUNDING),)
# A tariff may exceed 100%, but 1 and above are more often percents or gross factors.
TARIFF = Column("rate", "rate", above=-1, maximum=100, usual=0.99)
_FACTORS = tuple(
    Column(name, "rate", required=False, minimum=0, maximum=1)
    for name in ("capital_share", "skill_share")
)


def _check(data: Tables) -> Iterator[str]:
    for problems in (_names(data), _borders(data), _sums(data), _factors(data)):
        found = list(problems)
        yield from found[:_SHOWN]
        if len(found) > _SHOWN:
            yield f"... and {len(found) - _SHOWN:,} more of that kind."


def _names(data: Tables) -> Iterator[str]:
    country = data["regions"]["country"]
    for name, members in country.groupby(country):
        if name in country.index and list(members.index) != [name]:
            yield (
                f"{data.place('regions', name)}: '{name}' is both this region and a country of "
                "other regions, so a policy could mean either. Rename one."
            )


def _borders(data: Tables) -> Iterator[str]:
    if "tariffs" in data:
        rates, country = data["tariffs"]["rate"], data["regions"]["country"]
        sides = [country[rates.index.get_level_values(k)].to_numpy() for k in (0, 1)]
        for row in rates.index[(sides[0] == sides[1]) & (rates != 0)][:50]:
            yield (
                f"{data.place('tariffs', row)}: {row[0]} and {row[1]} are both in "
                f"{country[row[0]]}, a customs union. Set the rate to 0."
            )


def _sums(data: Tables) -> Iterator[str]:
    regions = data["regions"].index
    for name in ("final_demand", "consumption_weights"):
        if name in data:
            sums = data[name]["share"].groupby(level=0).sum()
            sums = sums.reindex(regions, fill_value=0) if name == "final_demand" else sums
            for region, value in sums[(sums - 1).abs() > _ROUNDING].items():
                yield (
                    f"{data.place(name, region)}: the shares of {region} sum to {value:.6g} over "
                    "sectors. Make them sum to 1."
                )
    if "value_added" not in data:
        if "input_output" in data:
            yield f"{data.place('input_output')} needs value-added shares. Add value_added.csv."
        return
    output = data["flows"]["value"].groupby(level=[0, 2]).sum()
    share = data["value_added"]["share"].reindex(output.index, fill_value=0)
    buyers = output.index[(output > 0) & (share < 1)]
    if "input_output" not in data:
        for cell in buyers[:1]:
            yield (
                f"{data.place('value_added', cell)}: {cell[1]} in {cell[0]} buys inputs. "
                "Add input_output.csv to say which."
            )
        return
    table = data["input_output"]["share"]
    sums = table.groupby(level=[0, 2]).sum()
    sums = sums.reindex(sums.index[sums > 0].union(buyers), fill_value=0)
    for (region, user), value in sums[(sums - 1).abs() > _ROUNDING].head(50).items():
        rows = [row for row in table.index if row[0] == region and row[2] == user]
        yield (
            f"{data.place('input_output', rows[0] if rows else None)}: the input shares of {user} "
            f"in {region} sum to {value:.6g} over suppliers. Make them sum to 1."
        )


def _factors(data: Tables) -> Iterator[str]:
    for name in ("sectors", "value_added"):
        if name in data and len(given := [c.name for c in _FACTORS if c.name in data[name]]) == 1:
            yield (
                f"{data.place(name)} has {given[0]} alone. Give both capital_share and "
                "skill_share, or neither."
            )


def _doubts(data: Tables) -> Iterator[str]:
    yield from odd_flows(data)
    if "tariffs" in data and len(rates := data["tariffs"]["rate"]) > 2 and rates.min() >= 1:
        yield (
            f"{data.place('tariffs')}: every rate is 100% or more, as if they were gross factors. "
            "For a tariff of a fifth write 20%, and not 120%."
        )


SCHEMA = Schema(
    "tariffs",
    (
        Table(
            "regions",
            (key("region"),),
            (
                Column("country", "code"),
                Column("population", required=False, blank=True, above=0),
                *PLACE,
            ),
        ),
        Table(
            "sectors",
            (key("sector"),),
            (Column("trade_elasticity", above=0), Column("is_goods", "flag"), *_FACTORS),
        ),
        Table("flows", _TRADE, (Column("value", minimum=0),), matrix=True),
        Table("tariffs", _TRADE, (TARIFF,), required=False, matrix=True),
        Table(
            "value_added",
            _CELL,
            (Column("share", "rate", minimum=0, maximum=1), *_FACTORS),
            required=False,
        ),
        Table(
            "input_output",
            (key("region", "regions"), key("supplier", "sectors"), key("user", "sectors")),
            _SHARE,
            required=False,
        ),
        Table("final_demand", _CELL, _SHARE, required=False),
        Table("consumption_weights", _CELL, _SHARE, required=False),
        Table(
            "geography",
            _PAIR,
            (
                Column("miles", minimum=0),
                *(
                    Column(name, "flag", required=False)
                    for name in ("border", "currency", "language", "agreement")
                ),
            ),
            required=False,
        ),
    ),
    _check,
    _doubts,
)
