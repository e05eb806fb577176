"""The tables and figures of Yilmazkuday. Its tables were unreadable, so few figures are its."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tiebout.calibration.personal_taxes.fit import observed_and_modelled
from tiebout.errors import InputError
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
from tiebout.solvers import solve
from tiebout.study import Result

if TYPE_CHECKING:
    from tiebout.studies.personal_taxes.study import PersonalTaxes

_TAXES = {f"{tax}_tax": tax.capitalize() for tax in ("wage", "dividend", "property", "sales")}
_OUTCOMES = {
    "welfare": "Welfare",
    "goods": "Goods",
    "land": "Land",
    "public_goods": "Public goods",
    "hours": "Hours",
}
_SCOPES = {"national": "all states", "own": "that state alone"}
_STEPS = (-0.2, -0.1, -0.01, 0.01, 0.1, 0.2)  # relative changes in a rate


class Work:
    """The study, and its elasticities by scope."""

    def __init__(self, study: PersonalTaxes) -> None:
        self.study = study

    def variant(self, wages_rate_on_dividends: bool = False, **settings: object) -> PersonalTaxes:
        tables = {name: table.reset_index() for name, table in self.study.data.items()}
        if wages_rate_on_dividends:
            tables["regions"]["dividend_tax"] = tables["regions"]["wage_tax"]
        return type(self.study)(tables, **{**self.study.parameters, **settings})

    @cached_property
    def today(self) -> Result:
        return self.study.solve()

    def slopes(self, scope: str, tax: str) -> pd.DataFrame:
        return self.today.tables[f"{scope}_elasticities"].loc[tax]


def _welfare(work: Work) -> Parts:
    printed = {"closure": "paper", "intermediates": True}
    studies = {
        "The paper's closure": work.variant(False, **printed),
        "with dividends taxed as wages": work.variant(True, **printed),
        "with no intermediate inputs": work.variant(closure="paper", intermediates=False),
        "Retuned public technology": work.variant(closure="retuned", intermediates=True),
        "Free rents": work.variant(closure="free_rents", intermediates=True),
    }
    rows = {k: each.elasticities()["welfare"].groupby("tax").mean() for k, each in studies.items()}
    paper = {
        "The paper's closure": "-3.77 5.25 0.43 -0.26",
        "with no intermediate inputs": "-0.58 -2.55 . -2.42",
    }
    yield Table(pd.DataFrame(rows).T[list(_TAXES)].rename(columns=_TAXES), ".2f", paper)
    yield (
        "The percent change of exp(U), as a mean over states, for a 1% rise in a tax everywhere. "
        "The paper prints no rates, and does not say whether it uses U or exp(U). Sizes and signs "
        "depend on an arbitrary unit of technology, so none of this is advice on policy."
    )


def _own_wage_tax(work: Work) -> Parts:
    people = work.study.data["regions"]["population"]
    named = {"CA", "WY"} <= set(people.index)
    states = ["CA", "WY"] if named else list(dict.fromkeys([people.idxmax(), people.idxmin()]))
    closures = {
        "paper": "The paper's closure",
        "retuned": "Retuned public technology",
        "free_rents": "Free rents",
    }
    rows = {
        words: work.variant(closure=closure).elasticities("own").loc["wage_tax", "welfare"][states]
        for closure, words in closures.items()
    }
    yield Table(pd.DataFrame(rows).T, ".3f", {closures["paper"]: "-0.43 -0.01"} if named else {})


def _inputs(work: Work) -> Parts:
    today, maps = work.study.baseline, {}
    for tax, words in _TAXES.items():
        maps[f"{words} tax, %"] = 100 * today[tax]
    maps["Private technology"] = today["technology"]
    maps["Public technology"] = today["public_technology"]
    yield Plot([Map(k, v.to_frame("value"), work.today) for k, v in maps.items()], 3, 2.3)


def _fit(work: Work) -> Parts:
    study = work.study
    try:
        fit = study.fit()
    except InputError:
        raise MissingData("flows with miles, or gdp, consumption or government_spending") from None
    names = {"trade": "Trade", "gdp": "GDP", "consumption": "Consumption"}
    names["government_spending"] = "Government spending"
    columns = {"correlation": "The model", "population_alone": "Population alone"}
    ours = fit[list(columns)].rename(index=names, columns=columns)
    paper = dict(zip(names.values(), ("0.96 .", "0.98 .", "0.99 .", "0.98 ."), strict=True))
    yield Table(ours.rename_axis("Correlation with"), ".2f", paper)
    panels = []
    for name, sides in observed_and_modelled(
        study.baseline, study.data, study.parameters["delta"]
    ).items():
        shares = {
            f"{side}, share of the total": np.asarray(values) / np.sum(values)
            for side, values in zip(("Observed", "Model"), sides, strict=False)
        }
        both = pd.DataFrame(shares, None if name == "trade" else sides[0].index)
        panels.append(Points(names[name], both, diagonal=True, logs=True))
    yield Plot(panels, 3 if len(panels) == 3 else 2, 3.0)
    yield "Correlations are of levels. A blank row needs that series in the dataset."


def _curves(work: Work, intermediates: bool) -> Parts:
    today = work.variant(intermediates=intermediates).baseline
    outcomes, rows = {**_OUTCOMES, "price_index": "Price index"}, {}
    for tax, words in _TAXES.items():
        for step in _STEPS:
            if (rates := today[tax] * (1 + step)).max() < 1:
                found = solve(today.model, {tax: rates}, solver="newton")
                changes = {k: np.mean(found.change(k, today)) / step for k in outcomes}
                rows[words, 100 * step] = changes
    table = pd.DataFrame(rows).T.rename_axis(["tax", "Change in the rate, %"]).round(9)
    panels = [
        Lines(words, table[name].unstack("tax")[list(_TAXES.values())], "Elasticity")
        for name, words in outcomes.items()
    ]
    yield Plot(panels, 3, 2.8)
    yield (
        "The mean percent change over states, divided by the percent change in every state's rate. "
        + _closure(work)
        + ("" if intermediates else " Without intermediate inputs, markets do not clear.")
    )


def _by_state(work: Work, tax: str) -> Parts:
    for scope, where in _SCOPES.items():
        ours = work.slopes(scope, tax)[list(_OUTCOMES)].rename(columns=_OUTCOMES)
        yield Table(ours.rename_axis("State"), title=f"For a 1% rise in {where}")
    yield _closure(work)


def _maps(work: Work, scope: str, tax: str) -> Parts:
    slopes, outcomes = work.slopes(scope, tax), {**_OUTCOMES, "population": "Population"}
    yield Plot([Map(words, slopes[[k]], work.today) for k, words in outcomes.items()], 3, 2.3)
    yield _closure(work)


def _closure(work: Work) -> str:
    closure = work.study.parameters["closure"]
    other = "" if closure == "paper" else " For the paper's own, set closure=paper."
    return f"Under closure={closure}.{other}"


def _departures(settings: Settings) -> Iterator[str]:
    if settings["closure"] != "paper":
        yield (
            f"The figures and Tables 1 to 4 use closure = {settings['closure']}. Sections 3.2 and "
            "3.3 are compared under the paper's own, which closure = paper selects throughout."
        )


_SIZES = (
    "The paper prints no tax rates, and sizes and signs depend on an arbitrary unit of technology. "
    "Taxing dividends as wages closes part of the gap. No reading that we tried fits all columns."
)

PAPER: Paper[Work] = Paper(
    "Yilmazkuday",
    "Intranational Trade and Regional Tax Rates",
    "working paper of November 2011",
    "50 states and DC in 2007, with tax rates that it does not print.",
    (
        Exhibit("Section 3.2", "The elasticity of welfare to each tax", _welfare, gap=_SIZES),
        Exhibit(
            "Section 3.3",
            "A state's welfare and its own wage tax",
            _own_wage_tax,
            gap=_SIZES,
        ),
        Exhibit("Figure 1", "Rates and technology", _inputs),
        Exhibit("Figure 2", "The model and the data", _fit, gap="The data are not the author's."),
        Exhibit("Figure 3", "National elasticities", partial(_curves, intermediates=True)),
        Exhibit("Figure 4", "The same with no inputs", partial(_curves, intermediates=False)),
        *(
            Exhibit(f"Table {k}", f"Elasticities to the {v.lower()} tax", partial(_by_state, tax=t))
            for k, (t, v) in enumerate(_TAXES.items(), 1)
        ),
        *(
            Exhibit(
                f"Figure {k}",
                f"Elasticities to the {words.lower()} tax of {_SCOPES[scope]}",
                partial(_maps, scope=scope, tax=tax),
            )
            for scope, first in (("national", 5), ("own", 9))
            for k, (tax, words) in enumerate(_TAXES.items(), first)
        ),
    ),
    _departures,
)
