"""The personal-tax model, calibrated so that observed populations are an equilibrium."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import pandas as pd

from tiebout.algebra import Model, Symbol, log, same
from tiebout.algebra.model import Changes
from tiebout.calibration.personal_taxes import fit as fitting
from tiebout.calibration.personal_taxes.fit import TradeFit
from tiebout.calibration.personal_taxes.inversion import invert
from tiebout.data import schema_of
from tiebout.data.codes import Codes
from tiebout.errors import InputError, listing, unknown_choice
from tiebout.games import Game, harmonize
from tiebout.games.policy.harmonisation import LEVEL
from tiebout.models import personal_taxes
from tiebout.models.personal_taxes import CLOSURES, TAXES
from tiebout.solvers import Solution, Solver, solve
from tiebout.studies.personal_taxes.wording import WORDING
from tiebout.study import Parameter, Result, Study
from tiebout.types import Names, Numbers, Rate, TableSource

_PER_HEAD = ("goods", "land", "public_goods", "hours")
_OUTCOMES = ("welfare", "population", *_PER_HEAD, "land_price", "revenue")
_CALIFORNIA = ("ca", "06", "6", "california")
_GIVEN = ("eta", "people", "usable_land", "technology", "public_technology")


class PersonalTaxes(Study):
    """States tax wages, dividends, land and sales at given rates, and people move."""

    name, title, shapes = "personal-taxes", "State personal taxes", "states"
    wording = WORDING
    schema = schema_of("personal-taxes")
    settings: ClassVar = {
        "closure": Parameter("free_rents", "what adjusts when people move", CLOSURES),
        "intermediates": Parameter(True, "whether production uses intermediate inputs"),
        "eta": Parameter(3.0, "the elasticity of substitution between goods", above=1),
        "delta": Parameter(0.38, "the elasticity of trade costs to distance", minimum=0),
        "reference": Parameter("", "the state that sets units; by default CA or the largest"),
        "technology": Parameter(1.0, "private technology in the reference state", above=0),
    }

    def build(self) -> None:
        self.reference = self._reference()
        self.model = self._calibrated(self.parameters["eta"]).model
        self.regions = self.model["region"]
        for defect in self._defects():
            self.note(defect)

    def elasticities(
        self, scope: str = "national", policy: TableSource | None = None
    ) -> pd.DataFrame:
        """The percent change of each outcome per 1% rise in a rate, by tax and state.

        The rate rises in all states ("national"), or in the row's state alone ("own"). These are
        exact derivatives, at today's rates or under `policy`.
        """
        if scope not in (scopes := ("national", "own")):
            raise InputError(unknown_choice("scope", scope, scopes))
        return self._elasticities(self.read_changes(policy, None))[scope]

    def fit(self) -> pd.DataFrame:
        """The correlation of the model with each of the dataset's flows and state totals."""
        return fitting.correlations(self.baseline, self.data, self.parameters["delta"])

    def fit_trade(self, criterion: str = "levels", *, eta: float | None = None) -> TradeFit:
        """The η and δ at which trade (3.1) is most correlated with the dataset's flows.

        `criterion` correlates "levels", as the paper does, or "logs". Give `eta` to fit δ alone.
        """
        fixed = None if eta is None else self.settings["eta"].read("eta", eta)
        return fitting.fit_trade(self._calibrated, self.data, criterion, fixed)

    def region_facts(self) -> pd.DataFrame:
        return self.data["regions"][["population"]]

    def outcomes(self, solution: Solution) -> pd.DataFrame:
        retuned = ("public_technology",) if self.parameters["closure"] == "retuned" else ()
        return pd.DataFrame(
            {f"{name}_change": solution.change(name, self.baseline) for name in _OUTCOMES + retuned}
        )

    def aggregates(self, solution: Solution, table: pd.DataFrame) -> Numbers:
        numbers = {f"{k}_change": table[f"{k}_change"].mean() for k in ("welfare", *_PER_HEAD)}
        for name in ("revenue", "spending"):
            numbers[f"{name}_change"] = solution.change(self.total_of(name), self.baseline)
        numbers["price_index_change"] = solution.change("price_index", self.baseline)
        shown = "labor_share" if self.parameters["intermediates"] else "labor_demand_over_supply"
        numbers[shown] = solution[shown]
        if self.parameters["closure"] == "paper":
            numbers["utility_gap"] = np.ptp(solution[log(self.model["welfare"])].to_numpy())
        return numbers

    def details(self, solution: Solution, command: str) -> dict[str, pd.DataFrame]:
        """With nothing changed there is no change to report, so report the elasticities."""
        given = [s for s in self.model.values if s.kind == "instrument" or s.name in _GIVEN]
        if command != "solve" or not all(
            np.allclose(solution[s], self.baseline[s], rtol=1e-9, atol=0) for s in given
        ):
            return {}
        return {f"{scope}_elasticities": table for scope, table in self._elasticities({}).items()}

    def harmonize(
        self,
        rate: Rate | None = None,
        *,
        neutral: str | None = None,
        instrument: Names = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """One rate everywhere: `rate`, or the one that keeps "revenue" or "spending" unchanged.

        Under neutrality, several taxes each go to one multiple of their population-weighted mean.
        """
        result = super().harmonize(rate, neutral=neutral, instrument=instrument, solver=solver)
        rates = self.rates if instrument is None else self.find_rates(instrument)
        if neutral is not None and len(rates) > 1 and result.solution is not None:
            numbers = result.summary["results"]
            numbers.pop("common_rate", None)
            common = {
                f"common_{each.name}": float(result.table[each.name].iloc[0]) for each in rates
            }
            result.summary["results"] = (
                {"multiple_of_mean": result.solution[LEVEL]} | common | numbers
            )
        return result

    def harmonized(
        self, rates: list[Symbol], rate: float | None, neutral: str | None, solver: str | Solver
    ) -> Solution:
        today = self.baseline
        if neutral is None:
            self.check_changes(today.model.copy(dict.fromkeys(rates, rate)))
        elif neutral not in (kinds := ("revenue", "spending")):
            raise InputError(unknown_choice("kind of neutrality", neutral, kinds))
        if neutral is None or len(rates) == 1:
            return super().harmonized(rates, rate, neutral, solver)
        means = {each: np.average(today[each], weights=today["population"]) for each in rates}
        if not any(means.values()):
            raise InputError("These taxes are zero everywhere, so they are already harmonised.")
        rules = {each: lambda level, mean=float(mean): mean * level for each, mean in means.items()}
        model = today.model.copy(self.shocked_values)
        return harmonize(model, rules, neutral=self.neutrality(neutral), guess=1, solver=solver)

    def check_changes(self, model: Model) -> None:
        d, w, p, c = (model.value(name) for name in TAXES)
        faults = {
            "A dividend_tax of 100% or more leaves residents nothing": d >= 1,
            "A wage_tax of 100% or more leaves workers nothing": w >= 1,
            "A property_tax of -100% or less makes land free": p <= -1,
            "A sales_tax of -100% or less makes goods free": c <= -1,
            "Subsidies use up all revenue": 1 + (1 - d) * (c / (1 + c) + w / (1 - w)) <= 0,
        }
        for fault, where in faults.items():
            if where.any():
                raise InputError(f"{fault} in {listing(where.index[where])}. Change the rate.")

    def require_game(self) -> Game:
        raise InputError(
            f"In '{self.name}' no government chooses its rates. Migration gives all states one "
            "utility, so they have nothing to compete for, and higher property taxes raise it "
            "without limit, so there is no optimum. Use solve or harmonize, or state-taxes."
        )

    def _reference(self) -> str:
        states, name = self.data["regions"], str(self.parameters["reference"])
        if name:
            return str(Codes(states.index).find(name, "reference state"))
        california = [code for code in states.index if code.casefold() in _CALIFORNIA]
        return str([*california, states["shipments"].sort_index().idxmax()][0])

    def _calibrated(self, eta: float) -> Solution:
        states = invert(self.data["regions"], eta, self.reference, self.parameters["technology"])
        options = {name: self.parameters[name] for name in ("closure", "intermediates")}
        model = personal_taxes.economy(states, eta=eta, reference=self.reference, **options)
        return solve(model, solver=Solver("newton", tolerance=1e-12))

    def _elasticities(self, changes: Changes) -> dict[str, pd.DataFrame]:
        model = self.baseline.model.copy()
        names = [*_OUTCOMES, "price_index"]
        # One expression for all outcomes, so that each tax needs one factorisation.
        k = model.set("outcome", names)
        stacked = sum(same(k, name) * log(model[name]) for name in names)
        logs = model.define("log_outcome", stacked, self.regions, k)
        point, states = solve(model, changes, solver="newton"), self.regions.labels
        national, own = [], []
        for tax in TAXES:
            slopes = point.derivative(logs, tax).to_numpy().reshape(len(states), len(names), -1)
            slopes = slopes * point[tax].to_numpy()
            national.append(slopes.sum(axis=2))
            own.append(np.einsum("rkr->rk", slopes))
        index = pd.MultiIndex.from_product([TAXES, states], names=["tax", "region"])
        return {
            scope: pd.DataFrame(np.vstack(parts), index, names)
            for scope, parts in (("national", national), ("own", own))
        }

    def _defects(self) -> list[str]:
        units = (
            "Labour's share of costs moves with taxes, since nothing else can clear the labour "
            "market. It is meant to be a constant of technology.",
            f"Sizes and signs depend on units: technology is {self.parameters['technology']:g} in "
            f"{self.reference}, and another level can reverse them. Try technology=0.5.",
        )
        unbalanced = (
            "Without intermediate inputs this is no equilibrium: neither the labour market nor "
            "the goods market clears.",
        )
        closures = {
            "paper": ["Under closure=paper a tax change leaves utilities unequal across states."],
            "retuned": [
                "Under closure=retuned public technology moves with taxes, so that every state "
                f"keeps the utility of {self.reference}."
            ],
        }
        return [
            *(units if self.parameters["intermediates"] else unbalanced),
            "Hours are where utility is lowest, not highest: working more or less would raise "
            "it. Do not read these welfare figures as advice on policy.",
            *closures.get(self.parameters["closure"], []),
        ]
