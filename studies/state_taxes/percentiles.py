"""Every state's rates as functions of one common percentile (section 5)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tiebout.algebra import Expr, Map, Model, Relation, maximum, minimum, total, where
from tiebout.errors import InputError
from tiebout.games import Constraint, baseline, harmonize
from tiebout.games.policy.harmonisation import LEVEL
from tiebout.solvers import Solution, Solver

Rule = Callable[[Expr], Any]


def at_percentile(
    model: Model, names: Sequence[str], percentile: float, groups: Map | None = None
) -> dict[str, Any]:
    """The named instruments at a given percentile, as changes to the model."""
    if not 0 <= percentile <= 100:
        raise InputError(f"The percentile is {percentile:g}. Give one from 0 to 100.")
    model = model.copy()
    level = model.parameter("percentile", value=percentile)
    rules = _rules(model, names, groups)
    return {name: model.value(rule(level)) for name, rule in rules.items()}


def neutral_rates(
    model: Model,
    names: Sequence[str],
    neutral: Relation,
    solver: str | Solver,
    groups: Map | None = None,
) -> tuple[Solution, float]:
    """The equilibrium at the percentile that satisfies `neutral`, and that percentile."""
    model = model.copy()
    condition, rules = Constraint("neutrality", neutral), _rules(model, names, groups)
    if (
        len(rules) == 1 and groups is None
    ):  # the rate itself is the better unknown, as it has no flat parts
        (name,) = rules
        today = np.sort(model.value(name))
        solution = harmonize(model, name, neutral=condition, solver=solver)
        return solution, float(np.interp(solution[LEVEL], today, np.linspace(0, 100, len(today))))
    solution = harmonize(model, rules, neutral=condition, guess=45, within=(0, 100), solver=solver)
    return solution, solution[LEVEL]


def _rules(model: Model, names: Sequence[str], groups: Map | None) -> dict[str, Rule]:
    """The named instruments by percentile, from 0 to 100. Adds the distributions to `model`.

    The corporate tax is ranked by its two apportioned parts, and so sets the apportionment too.
    A progressive income tax is ranked by its intercept and its slope. With `groups`, each state's
    percentile is of its own group's distribution.
    """
    rank = model.set("rank", range(len(model["region"])))
    place = model.parameter("place", rank, value=np.arange(len(rank)))

    def ranked(name: str, rates: pd.Series) -> Rule:
        if groups is not None:
            return ranked_in_groups(name, rates, groups)
        ordered = np.sort(rates.to_numpy())
        step = model.parameter(f"{name}_step", rank, value=np.diff(ordered, append=ordered[-1]))

        def quantile(percentile: Expr) -> Any:
            passed = minimum(maximum(percentile / 100 * (len(rank) - 1) - place, 0), 1)
            return ordered[0] + total(step * passed, rank)

        return quantile

    def ranked_in_groups(name: str, rates: pd.Series, groups: Map) -> Rule:
        g, steps = groups.target, np.zeros((len(groups.target), len(rank)))
        by_group = rates.groupby(groups.positions)
        for k, members in by_group:
            steps[k, : len(members) - 1] = np.diff(np.sort(members))
        step = model.parameter(f"{name}_step", g, rank, value=steps)
        lowest = model.parameter(f"{name}_lowest", g, value=by_group.min().to_numpy())
        last = model.parameter(f"{name}_last_rank", g, value=by_group.size().to_numpy() - 1)

        def quantile(percentile: Expr) -> Any:
            passed = minimum(maximum(percentile / 100 * last - place, 0), 1)
            return (lowest + total(step * passed, rank))[groups]

        return quantile

    if "income_tax" in names:
        names = [*names, *(k for k in ("income_tax_progressivity", "top_income_tax") if k in model)]
    rules = {name: ranked(name, model.value(name)) for name in dict.fromkeys(names)}
    if "income_tax" in rules and (slope := rules.get("income_tax_progressivity")):
        wage = model["relative_wage"]
        at_zero = model["income_tax"] - model["income_tax_progressivity"] * wage
        intercept = ranked("intercept", model.value(at_zero))
        rules["income_tax"] = lambda p: intercept(p) + slope(p) * wage
    if "corporate_tax" in rules:
        tx, tl = (
            ranked(k, model.value(k)) for k in ("sales_apportioned_tax", "payroll_apportioned_tax")
        )
        base = baseline((1 - model["federal_corporate_tax"]) * model["corporate_coverage"], model)
        rules["corporate_tax"] = lambda p: (tx(p) + tl(p)) / base
        rules["sales_apportionment"] = lambda p: where(
            tx(p) + tl(p) > 0, tx(p) / (tx(p) + tl(p)), 1
        )
    return rules
