"""The state-tax model, calibrated so that one year's data are an equilibrium."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tiebout.algebra import Expr, Map, Model, Relation, log
from tiebout.calibration.state_taxes.game import political_costs, revealed_weights
from tiebout.calibration.state_taxes.groups import GROUPINGS, groupings
from tiebout.calibration.state_taxes.inversion import (
    collections,
    improper_shares,
    invert,
    require_revenue,
    require_viable,
    tastes_by_revenue,
    trade_matrix,
)
from tiebout.calibration.state_taxes.progressive import schedules, stand_ins
from tiebout.data import schema_of
from tiebout.errors import InputError, listing, unknown_choice
from tiebout.games import Band, Game
from tiebout.models import state_taxes
from tiebout.models.state_taxes.payoff import with_political_costs
from tiebout.models.state_taxes.uniqueness import uniqueness
from tiebout.solvers import Solution, Solver, solve
from tiebout.solvers.backends import start_run
from tiebout.studies.state_taxes.cuts import OUTCOMES, cut_each
from tiebout.studies.state_taxes.mandates import game_notes, mandated, require_a_top
from tiebout.studies.state_taxes.percentiles import at_percentile, neutral_rates
from tiebout.studies.state_taxes.wording import WORDING
from tiebout.study import Parameter, Result, Study, describe_bands, read_number
from tiebout.types import Labelled, Names, Numbers, Rate, TableSource

_TAXES = ("income_tax", "sales_tax", "corporate_tax")


def _rate(default: float | None, about: str) -> Parameter:
    return Parameter(default, about, minimum=0, below=1)


class StateTaxes(Study):
    """Workers and firms move among states that tax income, sales and profits."""

    name, title, shapes = "state-taxes", "US state taxes", "states"
    wording = WORDING
    schema = schema_of("state-taxes")
    settings: ClassVar = {
        "sigma": Parameter(4.0, "the elasticity of substitution between varieties", above=1),
        "worker_mobility": Parameter(1.49, "the elasticity of workers to appeal", above=0),
        "firm_mobility": Parameter(3.08, "the elasticity of firms to productivity", above=0),
        "services_in_utility": _rate(0.17, "the weight of public services for workers"),
        "services_in_productivity": _rate(0.04, "the weight of public services for firms"),
        "worker_congestion": Parameter(1.0, "rivalry among workers", minimum=0, maximum=1),
        "firm_congestion": Parameter(1.0, "rivalry among firms", minimum=0, maximum=1),
        "federal_income_tax": _rate(0.117, "the average federal rate at the mean wage"),
        "federal_payroll_tax": _rate(0.073, "the federal payroll tax"),
        "federal_corporate_tax": _rate(0.18, "the federal corporate tax"),
        "federal_top_income_tax": _rate(None, "the federal rate on capital income, if different"),
        "federal_progressivity": _rate(0.0, "the rise in the federal rate for one more mean wage"),
        "state_progressivity": _rate(None, "the rise in each state's rate for one more mean wage"),
        "progressive": Parameter(
            "data",
            "whose income taxes follow section 5.5",
            ("data", "none", "federal", "state", "both"),
        ),
        "price_levels": Parameter(
            "data", "the baseline prices that deflate totals", ("data", "equal", "labor-supply")
        ),
        "spending": Parameter("balanced", "real public spending", ("balanced", "fixed")),
        "transfers": Parameter(
            "national", "whose federal purchases pay for fixed spending", ("national", "local")
        ),
        "trade": Parameter("observed", "baseline trade shares", ("observed", "frictionless")),
        "tastes": Parameter(
            "given", "how states' weights on services differ", ("given", "revenue", "raw-revenue")
        ),
        "corporate_adjustment": Parameter(
            "none", "what corporate rates are scaled for", ("none", "subsidies", "c-corporations")
        ),
        "controls": Parameter("income_tax", "the rates that states choose, with commas between"),
        "calibrate_to": Parameter(
            "income_tax", "the rate that reveals a state's weight on services", (*_TAXES, "none")
        ),
        "political_costs": Parameter(False, "charge states so that all controls are as observed"),
    }

    def build(self) -> None:
        given, regions = self.parameters, self.data["regions"]
        for name, value in schedules(given["progressive"], regions).items():
            if given[name] == self.settings[name].default:  # a value of the user's own holds
                given[name] = value
        for message in stand_ins(given["progressive"], regions):
            self.note(message)
        flows = trade_matrix(self.data, given["trade"] == "frictionless")
        self.states = states = invert(self.data, flows, given)
        top = given["federal_top_income_tax"]
        switches = {
            "federal_top_income_tax": given["federal_income_tax"] if top is None else top,
            "fixed_spending": float(given["spending"] == "fixed"),
            "local_transfers": float(given["transfers"] == "local"),
        }
        model = state_taxes.economy(states, flows, given | switches)
        model = state_taxes.with_groups(model, groupings(regions))
        require_revenue(model, "Its services then have no baseline to be measured from.")
        self.check_changes(model)
        if given["tastes"] != "given":
            mean = given["services_in_utility"] if given["tastes"] == "revenue" else None
            states["services_in_utility"] = tastes_by_revenue(model, regions, mean)
            model = model.copy({"services_in_utility": states["services_in_utility"]})
            if collections(regions) is None:
                self.note("The data have no observed revenue, so tastes follow the model's.")
        if given["price_levels"] == "labor-supply":
            states["price_level"] = state_taxes.prices_at_equal_amenities(model)
            model = model.copy({"price_level": states["price_level"]})
        self.model, self.regions = model, model["region"]
        self.weights, self.incidence = states["employment"], log(model["real_wage"])
        named = given["controls"]
        named = [each.strip() for each in named.split(",")] if isinstance(named, str) else named
        self._controls = [each.name for each in self.find_rates(dict.fromkeys(named))]
        for message in improper_shares(states):
            self.note(message, warn=True)
        if given["firm_mobility"] <= given["sigma"] - 1:
            self.note(
                "firm_mobility is not above sigma - 1, so expected profits are infinite. "
                "The changes are solved all the same.",
                warn=True,
            )

    @cached_property
    def game(self) -> Game:  # type: ignore[override]
        """The game among states. Its model has their revealed weights on public services."""
        model, rate = self.model, self.parameters["calibrate_to"]
        if self.parameters["spending"] == "fixed":
            raise InputError(
                "With spending fixed, transfers pay for services and no state has a reason to tax. "
                "Set spending=balanced."
            )
        with self.timed("calibrate game", "calibrating the states' weights"):
            if rate != "none":
                model = model.copy({"services_in_utility": revealed_weights(model, rate)})
            game = state_taxes.game(model, self._controls)
            if self.parameters["political_costs"]:
                costs = political_costs(model, [k for k in self._controls if k != rate])
                game = with_political_costs(game, costs)
        return game

    def harmonize(
        self,
        rate: Rate | None = None,
        *,
        neutral: str | None = None,
        percentile: Rate | None = None,
        instrument: Names = None,
        common_within: str | None = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """The three taxes, or those named, at one `rate`, one `percentile` or the `neutral` one.

        With `common_within`, a grouping, each group goes to that percentile of its own rates.
        """
        if sum(each is not None for each in (rate, neutral, percentile)) != 1:
            raise InputError("Give one of a rate, a percentile and a kind of neutrality.")
        groups = self._groups(common_within)
        if groups is not None and rate is not None:
            raise InputError("One rate is the same in every group. Give a neutrality instead.")
        names = [each.name for each in self.find_rates(instrument or _TAXES)]
        model, began = self.baseline.model, time.perf_counter()
        numbers: dict[str, float] = {}
        if neutral is not None:
            model = model.copy({"fixed_spending": 1} if neutral == "spending" else None)
            target, model = self._neutral(neutral, model), model.copy(self.shocked_values)
            solution, percentile = neutral_rates(model, names, target, solver, groups)
            how = f"with {neutral} unchanged"
            numbers["common_percentile"] = percentile
            if len(names) == 1 and np.ptp(solution[names[0]]) < 1e-9:
                numbers["common_rate"] = solution[names[0]].mean()
        else:
            if rate is not None:
                level = self.read_rate("The common rate", rate)
                changes, how = dict.fromkeys(names, level), f"at {100 * level:g}%"
                numbers["common_rate"] = level
            else:
                level = read_number("The percentile", percentile)
                changes = at_percentile(model, names, level, groups)
                how = f"at percentile {level:g}"
                numbers["common_percentile"] = level
            solution = solve(model, self.read_changes(None, changes), solver=solver)
        solution = replace(solution, seconds=time.perf_counter() - began)
        what = "rates" if instrument is None else listing(names)
        if groups is not None:
            how = f"within each {groups.target.name.replace('census_', 'Census ')}, {how}"
        return self.result(
            solution, f"{what} harmonised {how}", command="harmonize", numbers=numbers
        )

    def _groups(self, name: str | None) -> Map | None:
        if name in (None, "all"):
            return None
        if name not in GROUPINGS:
            raise InputError(unknown_choice("grouping", name, [*GROUPINGS, "all"]))
        if name not in self.model:
            raise InputError(
                f"Not every state has a {name}. Census groups need postal codes such as CA as "
                "regions. For your own, fill a column `group` in regions, and ask for `group`."
            )
        groups: Map = self.model[f"{name}_of"]
        return groups

    def cut(
        self,
        state: str,
        size: Rate = 0.01,
        *,
        instrument: str = "income_tax",
        solver: str | Solver = "auto",
    ) -> Result:
        """One state lowers a rate by `size`, or to zero. The rest keep theirs."""
        (rate,), size = self.find_rates(instrument), self.read_rate("The cut", size)
        cutting = self.find_members(self.regions, [state])
        lowered = (self.model.value(rate)[cutting] - size).clip(lower=0)
        solution = solve(
            self.baseline.model, self.read_changes(None, {rate: lowered}), solver=solver
        )
        return self.result(solution, f"a {100 * size:g}-point cut in {cutting[0]}'s {instrument}")

    def cuts(
        self,
        size: Rate = 0.01,
        *,
        instrument: str = "income_tax",
        states: Iterable[str] | None = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """Each of `states` in turn makes the `cut`. A row holds the effects of that state's cut.

        The headline numbers are means over the states whose rate moved. The table "spillovers"
        has the effect of each cut on each state.
        """
        (rate,), size = self.find_rates(instrument), self.read_rate("The cut", size)
        cutting = (
            list(self.regions.labels) if states is None else self.find_members(self.regions, states)
        )
        today, began = self.baseline, time.perf_counter()
        if not cutting:
            raise InputError("No state is named. Name some, or leave `states` out for all.")
        table, spillovers, residual = cut_each(
            today.model, rate, size, cutting, self.check_changes, solver
        )
        seconds = time.perf_counter() - began
        moved = table[table["rate_cut"] != 0]
        means = moved.filter(regex="^(national|own)_.*change$|_effect$").mean()
        words = f"a {100 * size:g}-point cut in each state's {instrument} in turn"
        result = self.result(today, words, tables={"spillovers": spillovers})
        result.table = result.table.filter(["name"]).loc[cutting].join(table)
        result.solution = None
        result.summary["seconds"]["solve"] = seconds
        result.summary |= {
            "results": {"states_that_cut": len(moved), **means.dropna().to_dict()},
            "outcome": "own_employment_change",
            "rates": [],
            "residual": residual,
            "solver": start_run(solver).solver.name.replace("auto", "newton"),
        }
        return result

    def uniqueness(self) -> pd.DataFrame:
        """Both sides of the paper's sufficient condition, which must exceed one.

        It is for one technology in all states: the mean in the first row, then each state's.
        """
        return uniqueness(self.model)

    def nash(
        self,
        *bands: Band,
        minimum: Rate | Labelled | None = None,
        maximum: Rate | Labelled | None = None,
        frozen: Names | Labelled = None,
        by: Map | str | None = None,
        instrument: Names = None,
        policy: TableSource | None = None,
        **options: Any,
    ) -> Result:
        """As `Study.nash`. A rate that states do not choose is moved into any band on it."""
        limits = [*bands, *self.make_bands(minimum, maximum, frozen, by, instrument)]
        mandates = [band for band in limits if self._is_mandate(band)]
        others = [band for band in limits if not self._is_mandate(band)]
        if not options.get("constraints"):
            require_a_top(self.parameters, self._controls, others)
        if not mandates:
            return super().nash(*limits, policy=policy, **options)
        model = self.model.copy(self.read_changes(policy, None))
        rates = pd.DataFrame({each.name: model.value(each) for each in self.rates})
        rates.update(moved := mandated(model, mandates))
        result = super().nash(Band(), *others, policy=rates.reset_index(), **options)
        result.table["treated"] |= (moved != self.states[moved.columns]).any(axis=1)
        words = describe_bands(mandates).removeprefix(" under")
        result.summary["question"] += f", with{words} on {listing(moved.columns)}"
        return result

    def _is_mandate(self, band: Band) -> bool:
        named = band.instrument if isinstance(band, Band) else None
        return named is not None and self.model.symbol_of(named).name not in self._controls

    def make_bands(
        self,
        minimum: Rate | Labelled | None,
        maximum: Rate | Labelled | None,
        frozen: Names | Labelled,
        by: Map | str | None,
        instrument: Names,
    ) -> list[Band]:
        bands = super().make_bands(minimum, maximum, frozen, by, instrument)
        for band in bands:
            for name in self._controls if band.instrument is None else [band.instrument]:
                moved = mandated(self.model, [replace(band, instrument=name)])
                self.check_changes(self.model.copy(dict(moved.items())))
        return bands

    def region_facts(self) -> pd.DataFrame:
        return self.data["regions"]["employment"].to_frame("population")

    def outcomes(self, solution: Solution) -> pd.DataFrame:
        names = {"welfare": "appeal", **{k: k for k in (*OUTCOMES, "price_index")}}
        return pd.DataFrame(
            {f"{name}_change": solution.change(k, self.model) for name, k in names.items()}
        )

    def outcome_level(self, outcome: str) -> Expr:
        return self.model["appeal"]

    def aggregates(self, solution: Solution, table: pd.DataFrame) -> Numbers:
        m = self.model
        totals = {
            "real_gdp": m["real_gdp"],
            "worker_consumption": m["worker_consumption"] / m["deflator"],  # (A.12)
            "owner_consumption": m["owner_consumption"] / m["deflator"],  # (A.13)
            "revenue": m["revenue"],
            "public_goods": m["spending"],
        }
        return {
            "welfare_change": solution["welfare"] - 1,
            **{f"{k}_change": solution[e].sum() / m.value(e).sum() - 1 for k, e in totals.items()},
        }

    def details(self, solution: Solution, command: str) -> dict[str, pd.DataFrame]:
        names = ("value_added_share", "land_share", "ownership_share", "services_in_utility")
        return {"calibration": pd.DataFrame({name: solution[name] for name in names})}

    def result(self, solution: Solution, question: str, **parts: Any) -> Result:
        result = super().result(solution, question, **parts)
        if parts.get("command") in ("nash", "network", "optimize"):
            result.summary["notes"] += game_notes(self.game, self.parameters)
        return result

    def neutrality(self, kind: str) -> Relation:
        return self._neutral(kind, self.model)

    def _neutral(self, kind: str, model: Model) -> Relation:
        """Where real spending is fixed in every state, neutrality is that revenue pays for it."""
        if kind not in (kinds := ("revenue", "spending")):
            raise InputError(unknown_choice("kind of neutrality", kind, kinds))
        if kind == "spending" and model.value("fixed_spending"):
            return self.total_of("transfer") / self.model.value("revenue").sum() == 0
        return self.total_of(kind) / self.model.value(kind).sum() == 1

    def check_changes(self, model: Model) -> None:
        require_viable(model)
