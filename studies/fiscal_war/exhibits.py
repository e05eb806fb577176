"""The tables and figures of Bicalho's quantitative model."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tiebout.calibration.least_squares import least_squares
from tiebout.errors import DataError
from tiebout.exhibits import (
    Exhibit,
    Lines,
    Map,
    MissingData,
    Paper,
    Parts,
    Plot,
    Points,
    Settings,
    Table,
)
from tiebout.models.fiscal_war import RATES
from tiebout.solvers import Solution
from tiebout.study import Result

if TYPE_CHECKING:
    from tiebout.studies.fiscal_war.study import FiscalWar

_BENCHMARK = 0.119  # the uniform rate of Figure 6
_TOTALS = {"consumption_change": "Consumption", "public_goods_change": "Public goods"}
_RATE, _CHANGE = "Uniform rate, %", "Change, %"


class Work:
    """`study` has all baseline prices at one, as the paper's main text does."""

    def __init__(self, study: FiscalWar) -> None:
        self.given, self.regions = study, study.data["regions"]
        self.study = study
        if "price_level" in self.regions:
            tables = {name: table.reset_index() for name, table in study.data.items()}
            tables["regions"] = tables["regions"].drop(columns="price_level")
            self.study = type(study)(tables, **study.parameters)

    @cached_property
    def ends(self) -> pd.DataFrame:
        return self.study.neutral_rates()

    @cached_property
    def uniform(self) -> Result:
        return self.study.harmonize(_BENCHMARK)

    def average_rates(self, at: Solution) -> pd.DataFrame:
        """Each state's VAT on all its sales, at home and elsewhere, weighted by observed flows."""
        flows, by = at["observed_flows"], ["region", "sector"]
        rates = (at["state_vat"] * flows).groupby(by).sum() / flows.groupby(by).sum()
        return rates.unstack().loc[self.regions.index, list(RATES)]


def _ends(work: Work) -> Table:
    rows = {"spending": "At no cost in consumption", "revenue": "At no cost in public goods"}
    columns = {"common_rate": "Uniform rate", **_TOTALS}
    ours = work.ends.loc[list(rows), list(columns)].rename(index=rows, columns=columns)
    paper = dict(zip(ours.index, ("11.9% . 11%", "10.6% 1.6% ."), strict=True))
    return Table(ours.rename_axis(None), ".2%", paper)


def _neutral_rates(work: Work) -> Parts:
    yield _ends(work)
    yield (
        "The paper's waivers by sector are unpublished, so effective rates are imputed unless the "
        "data give them. No split of those waivers that we know of gives its 11%."
    )


def _waivers(work: Work) -> Parts:
    if "waived_share" not in work.regions:
        raise MissingData("each state's waived_share, in regions")
    shares = 100 * work.regions[["waived_share"]]
    yield Plot([Map("Percent of VAT waived", shares, work.uniform)], height=4.5)


def _rates_and_size(work: Work) -> Parts:
    rates = work.average_rates(work.study.baseline).rename_axis(columns="sector")
    cells = rates.reset_index().melt("region", value_name="rate").query("rate > 0")
    made = (cells["sector"] == "manufacturing").astype(float)
    size = np.log(cells["region"].map(work.regions["population"]))
    names = ["Manufacturing", "Log population", "Their product"]
    terms = pd.DataFrame(dict(zip(names, (made, size, made * size), strict=True)))
    fits = {
        f"({number})": least_squares(np.log(cells["rate"]), terms[chosen])
        for number, chosen in enumerate((names[:1], names[1:2], names), 1)
    }
    ours = pd.DataFrame({number: fit.slopes for number, fit in fits.items()}, names)
    ours.loc["R²"] = [fit.explained for fit in fits.values()]
    printed = (
        "-0.652(0.049) . -2.789(0.525)",
        ". 0.067(0.046) -0.006(0.027)",
        ". . 0.146(0.036)",
        "0.767 0.036 0.845",
    )
    errors = pd.DataFrame({number: fit.errors for number, fit in fits.items()})
    yield Table(ours, ".3f", dict(zip(ours.index, printed, strict=True)), errors)
    yield (
        "The outcome is the log of a state's average rate in a sector. Our errors are robust, and "
        "the paper's are bootstrapped. Rates that are imputed from waived shares take their gap "
        "between sectors from this very table, so they agree with it by construction."
    )


def _effective_rates(work: Work) -> Parts:
    rates = 100 * work.average_rates(work.study.baseline)[["services", "manufacturing"]]
    rates = rates.rename(columns=lambda sector: f"{sector.capitalize()}, %")
    yield Plot([Points("Average rates on each state's sales", rates, diagonal=True)])


def _gravity(work: Work) -> Parts:
    if importlib.util.find_spec("pyfixest") is None:
        raise MissingData("pyfixest, from pip install 'tiebout[estimation]'")
    try:
        fits = {each.upper(): work.study.trade_elasticities(each) for each in ("ols", "ppml")}
    except DataError as error:
        raise MissingData(f"other data. {str(error).removesuffix('.')}") from None
    ours, errors = (
        pd.DataFrame({method: fit[column] for method, fit in fits.items()}).rename(str.capitalize)
        for column in ("coefficient", "standard_error")
    )
    paper = {
        "Agriculture": "2.539(1.920) 2.833(3.754)",
        "Manufacturing": "3.317(3.728) 8.994(6.200)",
        "Pooled": "3.886(3.411) 7.977(4.336)",
    }
    yield Table(ours.rename_axis(None), ".3f", paper, errors)
    yield (
        "The coefficient on ln(1 − t), with errors clustered by origin and destination. Flows that "
        "were imputed by gravity, as the bundled ones were, return only what was put in."
    )


def _nash_rates(work: Work) -> Parts:
    war = work.study.nash().solution
    assert war is not None
    today, chosen = work.average_rates(work.study.baseline), work.average_rates(war)
    panels = []
    columns: dict[str, pd.Series] = {}
    for sector in RATES:
        both = pd.DataFrame({"Observed": today[sector], "Nash": chosen[sector]})
        panels.append(Points(f"{sector.capitalize()}, %", 100 * both, diagonal=True))
        columns |= {f"{sector.capitalize()}: {name}": rates for name, rates in both.items()}
    yield Plot(panels, height=3.8)
    yield Table(pd.DataFrame(columns).rename_axis("State"), ".2%")
    yield (
        "Averages over each state's sales, weighted by observed trade. The paper finds Nash rates "
        "near zero in manufacturing, and near the observed ones in services. The weights on public "
        "goods are fitted to observed rates, there as here."
    )


def _curves(frontier: pd.DataFrame) -> pd.DataFrame:
    return (100 * frontier).set_index("common_rate").rename_axis(_RATE).rename(columns=_TOTALS)


def _frontier(work: Work) -> Parts:
    curves = _curves(work.study.frontier())
    points = {
        "Consumption": [(10.6, 1.6), (11.9, 0.0)],
        "Public goods": [(10.6, 0.0), (11.9, 11.0)],
    }
    yield Plot(
        [
            Lines(k, curves[[k]].set_axis(["Ours"], axis=1), _CHANGE, paper=v)
            for k, v in points.items()
        ]
    )
    paper = {"At 10.6%": "1.6% 0.0%", "At 11.9%": "0.0% 11%"}
    ours = work.study.frontier([0.106, _BENCHMARK])[list(_TOTALS)].rename(columns=_TOTALS)
    yield Table(ours.set_axis(list(paper)), ".2%", paper)


def _improvements(work: Work) -> Parts:
    low, high = sorted(work.ends["common_rate"])
    curves = _curves(work.study.frontier(np.linspace(low - 0.01, high + 0.01, 9).clip(0.001)))
    line = curves.set_index("Consumption").rename_axis("Change in consumption, %")["Public goods"]
    words, title = "Change in public goods, %", "Uniform rates near the neutral ones"
    yield Plot([Lines(title, line.to_frame("Ours"), words, paper=[(1.6, 0), (0, 11)])])
    yield _ends(work)
    yield "Both totals rise where the line is above zero and to the right of it."


def _winners(work: Work) -> Parts:
    table = work.uniform.table
    maps = [Map(f"{v}, %", 100 * table[[k]], work.uniform) for k, v in _TOTALS.items()]
    yield Plot(maps, height=4.2)
    gaining = (table[list(_TOTALS)] > 0).sum()
    yield (
        f"At {_BENCHMARK:.1%}, {gaining['public_goods_change']} of {len(table)} states gain public "
        f"goods and {gaining['consumption_change']} gain consumption. The paper has most gaining "
        "public goods."
    )


def _variants(work: Work) -> Parts:
    columns = {"public_goods_change": "Public goods", "common_rate": "Uniform rate"}
    ours = work.study.variants()[list(columns)].rename(index=str.capitalize, columns=columns)
    paper = {
        "Baseline": "11% 11.9%",
        "Public goods spillovers": "87% 20.0%",
        "Rival public goods": "12% 11.9%",
        "Full federal collection": "13% 11.9%",
        "No migration": "12% 12.0%",
        "No profit transfers": "25% 13.0%",
        "No federal transfers": "12% 12.0%",
    }
    yield Table(ours.rename_axis(None), {"": ".2%", "Public goods": ".1%"}, paper)
    yield "The most public goods at no cost in consumption."


def _price_levels(work: Work) -> Parts:
    if work.given is work.study:
        raise MissingData("each state's baseline prices, as price_level in regions")
    studies = {"The data's prices": work.given, "All prices at one": work.study}
    curves = {name: _curves(study.frontier()) for name, study in studies.items()}
    both = pd.concat(curves, axis=1).swaplevel(axis=1)
    yield Plot([Lines(total, both[total], _CHANGE) for total in _TOTALS.values()])


def _real_wages(work: Work) -> Parts:
    change = 100 * work.uniform.table[["real_wage_change"]]
    yield Plot([Map(f"Change at a uniform {_BENCHMARK:.1%}, %", change, work.uniform)], height=4.5)


def _departures(settings: Settings) -> Iterator[str]:
    yield (
        "The printed equations do not close. We restore factors that (20), (21), (27), (28), (40), "
        "(70), (79) and (92) omit, and finance public goods by the state's own VAT, as in (33)."
    )
    if not settings["swap_labor_shares"]:
        yield "Table 4's labour shares are read as land's. As printed, they reverse its Nash rates."
    yield f"The paper does not state the game's payoff. Here payoff = {settings['payoff']}."


_GAIN_GAP = (
    "Bounded, and not explained. The paper's waivers by sector are unpublished, but on observed "
    "flows any split of them gives a gain in public goods of 1.1% to 3.9%."
)

PAPER: Paper[Work] = Paper(
    "Bicalho",
    "The Brazilian Fiscal War",
    "working paper of 5 February 2026",
    "27 states, with the interstate matrix of Haddad and others (2017) and waivers by sector.",
    (
        Exhibit("Section 7.1", "What one rate for all would buy", _neutral_rates, gap=_GAIN_GAP),
        Exhibit("Figure 1", "Waived revenue", _waivers),
        Exhibit(
            "Table 2",
            "Rates and population",
            _rates_and_size,
            gap="Effective rates are imputed, since the paper's waivers by sector are unpublished.",
        ),
        Exhibit("Figure 2", "Effective rates by sector", _effective_rates),
        Exhibit(
            "Table 3",
            "Gravity",
            _gravity,
            gap="The flows and rates are not the author's, and none of its coefficients differs "
            "from zero at the 5% level.",
        ),
        Exhibit("Figure 3", "Observed and Nash rates", _nash_rates),
        Exhibit("Figure 4", "The totals at each uniform rate", _frontier, gap=_GAIN_GAP),
        Exhibit("Figure 5", "Public goods against consumption", _improvements, gap=_GAIN_GAP),
        Exhibit("Figure 6", "Winners and losers", _winners),
        Exhibit("Table 5", "Other specifications", _variants, gap=_GAIN_GAP),
        Exhibit("Figure 8", "The totals with baseline price levels", _price_levels),
        Exhibit("Figure 9", "Real wages", _real_wages),
    ),
    _departures,
)
