"""Section 3: the counties as they are."""

from __future__ import annotations

import pandas as pd

from tiebout.exhibits import MissingData, Parts, Plot, Points, Table
from tiebout.studies.sales_tax.exhibits.work import Work

_MOMENTS = {"mean": "Mean", "std": "SD", "min": "Least", "max": "Most", "count": "Counties"}
_TERMS = {
    "base_elasticity": ("ε, the elasticity of the base", "2.136 0.131 1.292 2.336 2,146"),
    "own_expenditure_share": ("θ, the share spent at home", "0.737 0.139 0.076 0.992 2,146"),
    "own_sales_share": ("χ, residents' share of sales", "0.775 0.108 0.057 0.985 2,146"),
    "other_revenue_to_income": ("λ, other revenue over income", "0.349 0.018 0.3 0.44 2,146"),
    "services_to_base": ("η, services over the base", "0.478 0.109 0.176 1.324 2,146"),
    "price_term": ("ϕ, the effect through prices", "0.417 0.058 0.256 0.939 2,146"),
}


def counties(work: Work) -> Parts:
    given = work.counties.loc[work.taxing]
    earnings = given.reindex(columns=["earnings"])["earnings"]
    share = work.study.fundamentals.loc[work.taxing, "other_revenue_share"]
    rows = {
        "Local sales tax, %": (100 * given["local_tax"], "1.767 1.204 0.007 5.622"),
        "Firms": (given["firms"], "564 1,865 2 47,704"),
        "Income, thousands": (given["income"] / 1e3, "60.307 14.267 31.432 152"),
        "Earnings, thousands": (earnings / 1e3, "44.517 12.847 17.209 126"),
        "Other revenue, % of spending": (
            100 * share[share.between(0, 1)],
            "89.253 12.317 5.341 100",
        ),
        "Households, thousands": (given["households"] / 1e3, "38.453 125 0.243 3,219"),
        "State sales tax, %": (100 * given["state_tax"], "5.239 1.095 2.9 7.25"),
        "State income tax, %": (100 * given["income_tax"], "2.696 1.626 0 5.835"),
    }
    ours = _moments(pd.DataFrame({name: values for name, (values, _) in rows.items()}))
    paper = {name: f"{printed} 2,146" for name, (_, printed) in rows.items()}
    yield Table(ours, {"": ",.2f", "Counties": ",.0f"}, paper, unjudged=("Counties",))
    yield "Other revenue is observed in the paper, and inferred from the Ramsey rule here."
    if outside := int((~share.between(0, 1)).sum()):
        yield f"That row leaves out the {outside:,} counties in which it comes out negative."


def other_revenue(work: Work) -> Parts:
    if "other_revenue" not in work.counties:
        raise MissingData("each county's observed other revenue, as other_revenue in regions")
    found = work.study.fundamentals
    both = {
        "Observed, total": work.counties["other_revenue"] * work.households,
        "Model, total": found["other_revenue"] * found["price"] * work.households,
    }
    kinds = {
        "inverted": "Counties that tax",
        "predicted above a floor": "Counties that choose not to",
        "predicted": "Counties that may not",
    }
    groups = pd.DataFrame(both).groupby(found["method"].map(kinds), sort=False)
    yield Plot([Points(kind, rows, diagonal=True, logs=True) for kind, rows in groups], 3, 3.0)
    yield "The axes are in logs, so values that are not positive are left out."


def earnings(work: Work) -> Parts:
    if "earnings" not in work.counties:
        raise MissingData("each county's earnings, as earnings in regions")
    both = pd.DataFrame(
        {
            "Observed earnings, thousands": work.counties["earnings"] / 1e3,
            "The model's wage, thousands": work.study.baseline["wage"] / 1e3,
        }
    )
    yield Plot([Points(f"The correlation is {both.corr().iloc[0, 1]:.2f}", both, fit=True)])


def ramsey_rule(work: Work) -> Parts:
    ours = _moments(work.terms[list(_TERMS)]).rename({k: v[0] for k, v in _TERMS.items()})
    yield Table(
        ours, {"": ".3f", "Counties": ",.0f"}, dict(_TERMS.values()), unjudged=("Counties",)
    )
    yield "Both λ are inferred from the rule, so a gap in η times ϕ becomes a gap in λ."


def _moments(columns: pd.DataFrame) -> pd.DataFrame:
    return columns.dropna(axis=1, how="all").agg(list(_MOMENTS)).T.rename(columns=_MOMENTS)
