"""Sections 5 and 6.2: the gains from harmonising, under each of the paper's assumptions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiebout.calibration.state_taxes.inversion import collections
from tiebout.calibration.state_taxes.progressive import stand_ins
from tiebout.exhibits import Parts, Table
from tiebout.studies.state_taxes.exhibits.work import NEUTRAL, Work
from tiebout.study import Result

if TYPE_CHECKING:
    from tiebout.studies.state_taxes.study import StateTaxes

_BENCHMARK = "0.12% 0.69% 0.11% 0.65%"
_C_CORPORATIONS = 0.66  # their national share of receipts, in footnote 19
Gains = Mapping[str, Result]


def benchmark(work: Work) -> Parts:
    rows = {"All taxes": work.harmonised} | {
        f"{tax.capitalize()} tax": _gains(work.study, instrument=f"{tax}_tax")
        for tax in ("income", "sales", "corporate")
    }
    printed = (
        f"{_BENCHMARK} 43",
        "0.13% 0.49% 0.02% 0.29% 28",
        "0.01% -0.08% 0.00% -0.06% 53",
        "0.08% 0.55% 0.09% 0.51% 54",
    )
    percentiles = [each["revenue"].aggregates["common_percentile"] for each in rows.values()]
    ours = _frame(rows).assign(**{"Percentile, R": percentiles})
    yield Table(ours, {"": ".2%", "Percentile, R": ".1f"}, dict(zip(rows, printed, strict=True)))
    yield (
        "Each tax goes to one percentile of its distribution. Under S, every state's real spending "
        "is unchanged. Under R, total revenue is. Real GDP depends on baseline price levels, which "
        "the paper does not give: see Section 5.2 below. The article of 2019 (Review of Economic "
        "Studies 86, 333-376) reports larger gains, of 0.6% and 1.2%."
    )


def other_worlds(work: Work) -> Parts:
    rows = {
        "No trade frictions": _gains(work.variant(trade="frictionless")),
        "Prices that labour supply implies": _gains(work.variant(price_levels="labor-supply")),
    }
    for name in ("census_region", "census_division", "group"):
        if name in work.study.model:
            words = name.replace("census_", "Census ")
            rows[f"Within each {words}"] = _gains(work.study, common_within=name)
    yield _table(work, rows, {"No trade frictions": ". 1.01% . ."})
    yield (
        "The rows after the second are not in this version of the paper. The implied prices are "
        "those at which equal amenities would give today's employment. They only weight the totals."
    )


def tastes(work: Work) -> Parts:
    paper = {
        "By a political index": "0.12% 0.67% 0.11% 0.65%",
        "Revenue over GDP, shifted to the mean taste": "0.11% 0.49% 0.11% 0.65%",
        "Revenue over GDP (footnote 63)": "0.14% 0.23% 0.12% 0.67%",
    }
    political, shifted, raw = paper
    rows = {shifted: work.variant(tastes="revenue"), raw: work.variant(tastes="raw-revenue")}
    if (own := work.regions.get("services_in_utility")) is not None:
        rows[political] = work.variant({"services_in_utility": own})
    yield _table(work, {name: _gains(study) for name, study in rows.items()}, paper)
    weights = rows[shifted].states["services_in_utility"]
    source = "the model's" if collections(work.regions) is None else "observed"
    yield (
        f"Revenue is {source}. The shifted weights run from {weights.min():.3f} to "
        f"{weights.max():.3f}, and the paper's from 0.147 to 0.218. The political row takes each "
        "state's weight from services_in_utility in regions, and is blank without that column."
    )


def lower_weights(work: Work) -> Parts:
    printed = {
        0.25: "0.14% 0.49% 0.11% 0.47%",
        0.5: "0.15% 0.34% 0.11% 0.32%",
        0.75: "0.17% 0.24% 0.11% 0.20%",
        1.0: "0.19% 0.19% 0.11% 0.11%",
    }
    names, rows, paper = ("services_in_utility", "services_in_productivity"), {}, {}
    for cut, figures in printed.items():
        lower = {name: (1 - cut) * work.study.parameters[name] for name in names}
        label = f"Both weights lower by {cut:.0%}"
        rows[label], paper[label] = _gains(work.variant(**lower)), figures
    yield _table(work, rows, paper)


def progressive(work: Work) -> Parts:
    paper = {
        "Federal": "0.14% 1.62% 0.11% 1.24%",
        "State": "0.40% 1.27% 0.11% 0.84%",
        "Both": "0.45% 1.58% 0.11% 1.01%",
    }
    yield _table(work, {k: _gains(work.variant(progressive=k.lower())) for k in paper}, paper)
    yield (
        "Average rates rise with the wage, by the slopes of footnote 64 unless the data have their "
        "own, and capital pays top rates. Why the paper's federal row is so large is not known."
    )
    yield from stand_ins("state", work.regions)


def corporate(work: Work) -> Parts:
    paper = {
        "C-corporations only": "0.06% 0.42% 0.04% 0.32%",
        "Net of subsidies": "0.10% 0.61% 0.09% 0.64%",
    }
    share = {"c_corporation_share": work.regions.get("c_corporation_share", _C_CORPORATIONS)}
    rows = {"C-corporations only": work.variant(share, corporate_adjustment="c-corporations")}
    if has_subsidies := "corporate_subsidy_share" in work.regions:
        rows["Net of subsidies"] = work.variant(corporate_adjustment="subsidies")
    yield _table(work, {name: _gains(study) for name, study in rows.items()}, paper)
    if "c_corporation_share" not in work.regions:
        yield f"Without c_corporation_share in regions, all get the national {_C_CORPORATIONS:.0%}."
    if not has_subsidies:
        yield "The last row needs each state's subsidies, as corporate_subsidy_share in regions."


def parameters(work: Work) -> Parts:
    def congested(level: float, worker_mobility: float) -> dict[str, float]:
        both = {"worker_congestion": level, "firm_congestion": level}
        return {**both, "worker_mobility": worker_mobility, "firm_mobility": 3.01}

    cases: dict[str, tuple[dict[str, Any], str]] = {
        "σ = 5": (
            {"sigma": 5, "firm_mobility": 4.01, "services_in_productivity": 0.03},
            "0.08% 0.59% 0.07% 0.44%",
        ),
        "Half the congestion": (congested(0.5, 1.36), "0.12% 0.78% 0.11% 0.88%"),
        "No congestion": (congested(0, 1.24), "0.13% 0.63% 0.10% 0.64%"),
        "Estimates from all instruments": (
            {"worker_mobility": 1.76, "services_in_utility": 0.26}
            | {"firm_mobility": 3.13, "services_in_productivity": 0.1},
            "0.09% 2.35% 0.13% 2.66%",
        ),
    }
    rows = {name: _gains(work.variant(**settings)) for name, (settings, _) in cases.items()}
    yield _table(work, rows, {name: printed for name, (_, printed) in cases.items()})
    yield (
        "Each case has its estimates from the paper's Tables 2 and 3. Where firms' mobility is not "
        "above σ − 1 the paper estimates it again and prints no value. Ours is then σ − 0.99."
    )


def apportionment(work: Work) -> Parts:
    studies = work.budgets | {"No trade frictions": work.variant(trade="frictionless")}
    paper = {"0%": "0.05% 0.22% 0.08%", "50%": "0.01% 0.05% 0.04%", "100%": "-0.03% -0.11% -0.01%"}

    def gain(study: StateTaxes, weight: str) -> Any:
        return study.harmonize(weight, instrument="sales_apportionment").aggregates[
            "welfare_change"
        ]

    ours = {name: {k: gain(study, k) for k in paper} for name, study in studies.items()}
    yield Table(pd.DataFrame(ours).rename_axis("Weight on sales"), ".2%", paper)
    yield "The change in welfare when every state puts that weight on sales."


def _gains(study: StateTaxes, **options: Any) -> Gains:
    return {kind: study.harmonize(neutral=kind, **options) for kind in NEUTRAL}


def _frame(rows: Mapping[str, Gains]) -> pd.DataFrame:
    columns = {
        f"{words}, {kind[0].upper()}": [each[kind].aggregates[name] for each in rows.values()]
        for words, name in (("Welfare", "welfare_change"), ("Real GDP", "real_gdp_change"))
        for kind in NEUTRAL
    }
    return pd.DataFrame(columns, list(rows))


def _table(work: Work, rows: Mapping[str, Gains], paper: Mapping[str, str]) -> Table:
    ours = _frame({"Benchmark": work.harmonised, **rows})
    return Table(ours, ".2%", {"Benchmark": _BENCHMARK, **paper}, unjudged=("Benchmark",))
