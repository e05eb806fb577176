"""The county sales-tax model, inverted so that observed rates are an equilibrium."""

from __future__ import annotations

import copy
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from tiebout.algebra import log
from tiebout.algebra.labelled import locate
from tiebout.algebra.model import Changes
from tiebout.calibration.sales_tax import estimates, inversion
from tiebout.calibration.sales_tax.shopping import Shopping
from tiebout.data import schema_of
from tiebout.data.schema import key
from tiebout.errors import InputError, listing
from tiebout.models import sales_tax
from tiebout.models.sales_tax.ramsey import ramsey_terms
from tiebout.models.sales_tax.system import STATE_BUDGETS
from tiebout.models.sales_tax.valuation import welfare_change
from tiebout.solvers import Solution, Solver, solve
from tiebout.studies.sales_tax.wording import WORDING
from tiebout.study import Parameter, Result, Study
from tiebout.types import Labelled, Names, Numbers, Rate, TableSource

_OUTCOMES = ("price", "firms", "tax_base", "public_services", "consumption", "welfare")
_STATE_RATES = ("state_tax", "income_tax")
_PAPER_SHARES = (0.89253, 0.12317)  # other revenue in local spending: Table 1's mean and deviation
_UNIT = "Equivalent variations are per household and year, in the money of the data's incomes."
_INFERRED = (
    "Counties choose rates at the inferred other revenue, which makes today's their best. The "
    "dataset's other_revenue enters only the figures that say so."
)
_SIGN = (
    "The sign turns on what counties expect: on US data a 2% minimum is a gain if they expect to "
    "bear their state's lost receipts (state_budget = own), and a loss if they expect to share "
    "them (state_budget = shared) or foresee everything (conduct = general). Here they {}."
)
_NOISE = 1e-9  # a change in welfare this small is no gain


class SalesTax(Study):
    """Counties choose local sales taxes.

    `fundamentals` holds, by county, what the inversion found.
    """

    name, title, shapes = "sales-tax", "County sales taxes", "counties"
    wording = WORDING
    schema = schema_of("sales-tax")
    compared = ("equivalent_variation", "equivalent_variation_given_revenue")
    settings: ClassVar = {
        "sigma": Parameter(4.96, "the elasticity of substitution between varieties", above=1),
        "alpha": Parameter(2 / 3, "labour's share of costs", above=0, below=1),
        "nu": Parameter(0.495, "the taste for public services", above=0),
        "phi": Parameter(0.276, "the weight of local in all public services", above=0, maximum=1),
        "conduct": Parameter("local", "what counties expect to re-clear", ("local", "general")),
        "state_budget": Parameter(
            "own",
            "whether a county expects to bear its state's lost receipts, or to share them",
            STATE_BUDGETS,
            formerly="shared",
        ),
        "cutoff": Parameter(None, "the miles beyond which nobody shops", above=0),
    }

    def build(self) -> None:
        given = {name: self.parameters[name] for name in ("sigma", "alpha", "nu", "phi")}
        given["state_budget"] = self._state_budget(self.parameters["conduct"])
        sigma, cutoff, shopping = given["sigma"], self.parameters["cutoff"], Shopping(self.data)
        self._kernel = kernel = shopping.kernel(cutoff)
        counties = inversion.fundamentals(self.data["regions"], kernel, sigma, given["alpha"])
        model = sales_tax.economy(counties.assign(other_revenue=0.0), kernel, **given)
        game = sales_tax.game(model, self.parameters["conduct"])
        other = inversion.other_revenue(game, counties, given["nu"], given["phi"])
        self.model = model.copy({"other_revenue": other["other_revenue"]})
        self.regions, self.game = model["region"], game.replace(model=self.model)
        self.weights = counties["households"] / counties["households"].sum()
        self.incidence = log(model["price"])

        spending = self.model.value(model["households"] * model["price"] * model["local_services"])
        self.fundamentals = counties[["price", "capital", "entry"]].join(other)
        self.fundamentals["other_revenue_share"] = 1 - self.model.value("revenue") / spending
        if len(states := counties["state"][spending < 0].value_counts()):
            self.note(
                f"Local services are negative in {states.sum():,} of {len(spending):,} counties "
                f"({listing([f'{count:,} in {state}' for state, count in states.items()], 3)}): "
                "their states provide more than they want at this nu and phi. Raise either."
            )
        self._given_revenue: pd.Series | None = None
        if "other_revenue" in (regions := self.data["regions"]):
            in_goods = regions["other_revenue"] / counties["price"]
            self._given_revenue = in_goods.fillna(other["other_revenue"])
            if len(blank := in_goods.index[in_goods.isna()]):
                self.note(f"other_revenue is blank, and so inferred, in {listing(blank, 3)}.")
        self._omitted: dict[str, float] = {}
        if cutoff is not None:
            lost = shopping.omitted(kernel, inversion.supply(counties, sigma).to_numpy())
            self._omitted = {"share_of_spending_beyond_cutoff": lost.mean()}
            self.note(
                f"The {cutoff:g}-mile cutoff leaves out {lost.mean():.2%} of a county's spending "
                f"on average and {lost.max():.2%} at most, measured on {len(lost):,} counties."
            )

    def _state_budget(self, conduct: str) -> str:
        """The readings agree under general conduct, which is solved far faster with "shared"."""
        return str(self.parameters["state_budget"]) if conduct == "local" else "shared"

    def solve(
        self,
        policy: TableSource | None = None,
        *,
        changes: Changes | None = None,
        solver: str | Solver = "auto",
        start: Solution | None = None,
    ) -> Result:
        """As `Study.solve`. Nobody reacts, so the dataset's `other_revenue` holds if it has any."""
        study = self._at_given_revenue()
        return Study.solve(study, policy, changes=changes, solver=solver, start=start)

    def harmonize(
        self,
        rate: Rate | None = None,
        *,
        neutral: str | None = None,
        instrument: Names = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """As `Study.harmonize`, at the dataset's `other_revenue` if it has any."""
        study = self._at_given_revenue()
        return Study.harmonize(study, rate, neutral=neutral, instrument=instrument, solver=solver)

    def _at_given_revenue(self) -> Self:
        if self._given_revenue is None:
            return self
        study, given = copy.copy(self), {"other_revenue": self._given_revenue}
        study.baseline = solve(self.baseline.model, given, solver="newton")
        study._given_revenue = None
        study.notes = [*self.notes, "Welfare is valued at the dataset's other_revenue."]
        return study

    def read_policy(self, policy: TableSource) -> Changes:
        """A policy may set the state's rates too."""
        rates = [each for each in self.data.schema["regions"].columns if each.kind == "rate"]
        frame = self.read_policy_table(policy, (key("region", "regions"),), rates)
        return {name: frame[name].dropna() for name in frame.columns}

    def region_facts(self) -> pd.DataFrame:
        names = {"households": "population", "state": "within", "autonomous": "may_tax"}
        return self.data["regions"].filter(list(names)).rename(columns=names)

    def outcomes(self, solution: Solution) -> pd.DataFrame:
        counties = self.data["regions"]
        moved = [name for name in _STATE_RATES if (solution[name] != counties[name]).any()]
        table = pd.DataFrame(
            {name: solution[name] for name in moved}
            | {"local_tax_before": self.baseline["local_tax"]}
            | {f"{name}_change": solution.change(name, self.baseline) for name in _OUTCOMES}
        )
        table["equivalent_variation"] = table["welfare_change"] * counties["income"]
        # A change in other revenue itself has no value at one level of it.
        is_fixed = solution["other_revenue"].equals(self.baseline["other_revenue"])
        if self._given_revenue is not None and is_fixed:
            gain = welfare_change(self.baseline.model, solution.model, self._given_revenue)
            table["equivalent_variation_given_revenue"] = gain * counties["income"]
        return table

    def aggregates(self, solution: Solution, table: pd.DataFrame) -> Numbers:
        groups = self._groups(table)
        whole, taxing = groups.loc["all"], self.data["regions"]["autonomous"]
        numbers = {
            "welfare_change": whole["welfare_change"],
            "equivalent_variation": whole["equivalent_variation"],
            "share_of_households_gaining": whole["share_of_households_gaining"],
        }
        if "treated" in table:
            numbers["treated_counties"] = int(table["treated"].sum())
            for group, gain in groups["equivalent_variation"].drop("all").items():
                numbers[f"equivalent_variation_{group}"] = gain
            for name in ("no_reaction", "from_competition"):
                numbers[f"equivalent_variation_{name}"] = whole[f"equivalent_variation_{name}"]
        numbers |= whole.filter(like="given_revenue").to_dict()
        if taxing.any():
            numbers["mean_local_tax"] = table["local_tax"][taxing].mean()
        if (revenue := self.baseline["revenue"].sum()) > 0:
            numbers["local_revenue_change"] = solution["revenue"].sum() / revenue - 1
        return numbers | self._omitted

    def result(self, solution: Solution, question: str, **more: Any) -> Result:
        """A result, with a table of `groups`: all counties, the treated and the untreated."""
        found = super().result(solution, question, **more)
        found.tables["groups"] = self._groups(found.table)
        if more.get("command") != "network":
            found.summary["notes"] = [_UNIT, _SIGN.format(self._belief), *found.summary["notes"]]
        if self._given_revenue is not None:
            found.summary["notes"] = [*found.summary["notes"], _INFERRED]
        return found

    @property
    def _belief(self) -> str:
        if self.parameters["conduct"] == "general":
            return "foresee everything"
        return "bear them" if self.parameters["state_budget"] == "own" else "share them"

    def _groups(self, table: pd.DataFrame) -> pd.DataFrame:
        """Totals, and means over households."""
        means = table.filter(regex="^(local_tax|local_tax_before|welfare_change|equivalent_.*)$")
        means = means.assign(share_of_households_gaining=table["welfare_change"] > _NOISE)
        members = {"all": pd.Series(True, table.index)}
        if "treated" in table:
            members |= {"treated": table["treated"], "untreated": ~table["treated"]}
            means["equivalent_variation_from_competition"] = (
                table["equivalent_variation"] - table["equivalent_variation_no_reaction"]
            )
            means["share_gaining_from_competition"] = table["competition_effect"] > _NOISE
        rows = {}
        for group, inside in members.items():
            if len(n := self.data["regions"]["households"][inside]):
                totals = n @ means[inside].astype(float)
                rows[group] = {
                    "counties": len(n),
                    "households": n.sum(),
                    "equivalent_variation_total": totals["equivalent_variation"],
                    **(totals / n.sum()),
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")

    def ramsey_terms(self, at: Result | Solution | None = None) -> pd.DataFrame:
        """The terms of the Ramsey rule (23), at the baseline or `at` an equilibrium.

        `ramsey_rate` is the rate that they add up to. It is the county's own unless a bound binds.
        """
        solution = self.baseline if at is None else getattr(at, "solution", at)
        if not isinstance(solution, Solution):
            raise InputError("A saved result has no solution to differentiate. Solve it again.")
        return ramsey_terms(self.require_game(), solution.model)

    def estimate_sigma(self, earnings: pd.Series | None = None) -> pd.Series:
        """The σ, from 1.25 to 10, that matches the variance of log earnings per household.

        `exact_matches` counts the values that match. With none, this is only the nearest. With
        several, it is the one whose wages correlate best with earnings.
        """
        counties = self.data["regions"]
        earnings = counties.get("earnings") if earnings is None else earnings
        if earnings is None:
            raise InputError("Estimating sigma needs `earnings`. Add that column to regions.")
        locate("earnings", self.regions, earnings.index)
        if (earnings <= 0).any():
            raise InputError(f"The earnings of {earnings.idxmin()} are not positive. Drop them.")
        alpha = self.parameters["alpha"]
        return estimates.sigma_from_wages(counties, self._kernel, alpha, earnings.dropna())

    def estimate_preferences(
        self, shares: pd.Series | None = None, *, moments: tuple[float, float] | None = None
    ) -> pd.Series:
        """The ν and φ that match the mean and deviation of other revenue's share of spending.

        Give `shares` by county or by state, or the two `moments` over taxing counties. The default
        is the dataset's `local_finances` table, or without one the paper's moments.
        """
        counties = self.data["regions"].query("autonomous and local_tax > 0")
        groups = counties.index.to_series()
        if shares is not None and moments is not None:
            raise InputError("Give shares or their moments, and not both.")
        if shares is None and moments is None and "local_finances" in self.data:
            shares = self.data["local_finances"]["local_nonsales_share"]
        if shares is not None:
            groups = groups if groups.isin(shares.index).any() else counties["state"]
            groups = groups[groups.isin(shares.dropna().index)]
            if groups.empty:
                raise InputError(
                    "No share belongs to a taxing county or its state. Check the codes."
                )
            moments = shares[groups.unique()].mean(), shares[groups.unique()].std()
        mean, deviation = moments or _PAPER_SHARES
        if not mean < 1:
            raise InputError(f"The mean share is {mean:g}. Shares are fractions below 1.")
        return estimates.preferences(self.require_game(), groups, mean, deviation, shares)

    def compare_conducts(
        self,
        *,
        minimum: Rate | Labelled | None = None,
        maximum: Rate | Labelled | None = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """How much Assumption 1 matters: the game under the other conduct, beside this one.

        Without a band, fundamentals stay as they are, and the result shows how far rates would
        move. With one, each conduct is calibrated to observed rates, and the reform is compared.
        """
        own = self.parameters["conduct"]
        other = "general" if own == "local" else "local"
        if minimum is None and maximum is None:
            rival = self._at_same_fundamentals(other)
        else:
            rival = type(self)(self.data, **{**self.parameters, "conduct": other})
        ours, result = (
            each.nash(minimum=minimum, maximum=maximum, solver=solver) for each in (self, rival)
        )
        for name in ("local_tax", "welfare_change", "equivalent_variation"):
            result.table[f"{name}_{own}_conduct"] = ours.table[name]
        chooses = self.data["regions"]["autonomous"].to_numpy()
        gaps = (result.table["local_tax"] - ours.table["local_tax"]).to_numpy()[chooses]
        result.summary["question"] += f", under {other} conduct instead of {own}"
        result.summary["results"] |= {
            f"equivalent_variation_{own}_conduct": ours.aggregates["equivalent_variation"],
            "mean_rate_difference": float(gaps.sum() / max(len(gaps), 1)),
            "mean_absolute_rate_difference": float(np.abs(gaps).sum() / max(len(gaps), 1)),
            "largest_rate_difference": float(np.abs(gaps).max(initial=0.0)),
        }
        return result

    def _at_same_fundamentals(self, conduct: str) -> Self:
        """This study under another conduct, with other revenue as it is here."""
        quick = {"conduct": "local", "state_budget": self._state_budget(conduct)}
        rival = type(self)(self.data, **{**self.parameters, **quick})
        rival.game = rival.require_game().replace(conduct=conduct)
        rival.parameters, rival.shocks = {**self.parameters, "conduct": conduct}, self.shocks
        values = self.baseline.model.values.items()
        ours = {s.name: v for s, v in values if s.kind in ("parameter", "instrument")}
        today = solve(rival.model, ours)
        return rival.with_baseline(today, self.notes, called=self.wording.baseline)
