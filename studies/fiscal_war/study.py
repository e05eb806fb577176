"""Brazil's fiscal war, calibrated so that observed flows are an equilibrium at observed rates."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tiebout.algebra import Model, Relation, Symbol, log, total
from tiebout.algebra.model import Changes
from tiebout.algebra.sets import Index
from tiebout.calibration.fiscal_war import benchmark as benchmarks
from tiebout.calibration.fiscal_war.gravity import iceberg_costs, trade_elasticities
from tiebout.calibration.fiscal_war.weights import fit_weights
from tiebout.data import schema_of
from tiebout.errors import InputError, SolveError, TieboutWarning, listing, unknown_choice
from tiebout.games import harmonize
from tiebout.games.policy.harmonisation import LEVEL
from tiebout.models import fiscal_war
from tiebout.models.fiscal_war import HIGHEST_RATE, RATES, Benchmark
from tiebout.models.fiscal_war.compensation import RECIPIENTS
from tiebout.progress import logger
from tiebout.solvers import Solution, Solver, solve
from tiebout.studies.fiscal_war import uniform_rates
from tiebout.studies.fiscal_war.policy import read_policy
from tiebout.studies.fiscal_war.wording import WORDING
from tiebout.study import Chart, Parameter, Result, Study
from tiebout.types import Numbers, Rate, TableSource

_PLACES = ("origin", "destination")
_STRUCTURE = (
    *("factor_share", "labor_share", "trade_elasticity", "correlation", "substitution_elasticity"),
    *("observed_flows", "input_share", "final_share", "profit_tax"),
)
_TRANSFERS = ("household_transfer", "government_transfer")
_LEVELS = np.arange(2, 100 * HIGHEST_RATE, 2) / 100
_VARIANTS: dict[str, dict[str, Any]] = {  # Table 5
    "baseline": {},
    "public goods spillovers": {"spillover": 0.05},
    "rival public goods": {"rivalry": 1},
    "full federal collection": {"full_collection": True},
    "no migration": {"migration_elasticity": 0},
    "no profit transfers": {"ownership": "local"},
    "no federal transfers": {"transfer_share": 0},
}


class FiscalWar(Study):
    """States set VAT rates on manufacturing and services.

    Changes are always measured from today's economy, in which the origin sets the VAT and keeps it.
    Neutrality in "revenue" keeps total real state revenue, which buys the public goods, and in
    "spending" total real private income, which is consumption.
    """

    name, title, shapes = "fiscal-war", "Brazil's fiscal war", "brazil"
    wording = WORDING
    schema = schema_of("fiscal-war")
    compared = ("public_goods_change", "consumption_change")
    charts: ClassVar = {
        "frontier": Chart(
            "Public goods and consumption at each uniform rate",
            "common_rate",
            ("public_goods_change", "consumption_change", "welfare_change"),
        )
    }
    settings: ClassVar = {
        "payoff": Parameter("worker", "whose consumption a state values", ("worker", "income")),
        "anticipate_migration": Parameter(False, "whether states expect people to move"),
        "accrual": Parameter("origin", "the state that keeps the VAT on a sale", _PLACES),
        "rate_setter": Parameter("origin", "the state whose rate applies to a sale", _PLACES),
        "compensation": Parameter(
            "none", "who is paid so that harmonising hurts no state", ("none", *RECIPIENTS)
        ),
        "spillover": Parameter(0.0, "the effect of public goods on output", minimum=0, below=1),
        "rivalry": Parameter(0.0, "how rival public goods are", minimum=0, maximum=1),
        "migration_elasticity": Parameter(1.73, "how people follow utility", minimum=0),
        "profit_tax": Parameter(0.34, "the federal rate on profits", minimum=0, below=1),
        "labor_tax": Parameter(0.275, "the federal rate on wages", minimum=0, below=1),
        "transfer_share": Parameter(0.215, "federal revenue sent to states", minimum=0, maximum=1),
        "full_collection": Parameter(False, "whether all federal dues are collected"),
        "ownership": Parameter("national", "who owns rents and profits", ("national", "local")),
        "swap_labor_shares": Parameter(False, "whether to read labor_share as land's share"),
        "weight_fit": Parameter(
            "data", "the source of the weights on public goods", ("data", "grid", "continuous")
        ),
    }

    def build(self) -> None:
        p, regions = self.parameters, self.data["regions"]
        self._warn_of_thin_tails()
        benchmark = benchmarks.observed(self.data, p)
        benchmark = benchmarks.balanced(benchmark, self.data)
        if imputed := [name for name in RATES.values() if name not in regions]:
            self.note(f"{listing(imputed)}: imputed from the waived shares.")
        if (owned := benchmark.regions["ownership_share"]).min() < 0:
            self.note(
                f"The accounts balance only if {listing(owned.index[owned < 0])} own a negative "
                "share of national capital. Check their flows and federal shares.",
                warn=True,
            )
        if p["weight_fit"] != "data" or "public_goods_weight" not in regions:
            self.benchmark = _weighted(benchmark, 0.0)
            fitted = self.public_goods_weights(continuous=p["weight_fit"] == "continuous")
            benchmark = _weighted(benchmark, fitted["public_goods_weight"])
            self.note("The weights on public goods were fitted to observed rates.")
        self._given_weights = benchmark.regions["public_goods_weight"]
        pull = self._given_weights * p["migration_elasticity"] * (1 - p["rivalry"])
        if pull.max() >= 1:
            self.note(
                f"In {listing(pull.index[pull >= 1])}, the weight on public goods is so high that "
                "migration feeds on itself, so an equilibrium may be unstable or one of several. "
                "Lower the weight or migration_elasticity, or raise rivalry.",
                warn=True,
            )
        # Observed flows cannot be an equilibrium under other rules, so the baseline moves first.
        rules = {
            "local_ownership": p["ownership"] == "local",
            "collected_share": p["full_collection"],
        }
        if changes := {name: 1 for name, chosen in rules.items() if chosen}:
            benchmark = benchmarks.rebased(benchmark, solve(self._economy(benchmark), changes))
            self.note("The baseline was solved again, under this ownership and federal collection.")
        self._start_from(benchmark)
        if (income := self.model.value("private_income")).min() <= 0:
            self.note(
                f"Public spending exceeds final demand in {listing(income.index[income <= 0])},"
                " so consumption there is meaningless. Check the federal shares, and that "
                "federal_revenue is in the units of the flows.",
                warn=True,
            )

    def _start_from(self, benchmark: Benchmark) -> None:
        p, self.benchmark, self.model = self.parameters, benchmark, self._economy(benchmark)
        rules = {"revenue_to_destination": p["accrual"], "rate_of_destination": p["rate_setter"]}
        self._reform = {
            name: 1.0
            for name, place in rules.items()
            if place == "destination" and not getattr(benchmark, name)
        }
        if self._reform and not any("origin principle" in note for note in self.notes):
            self.note("Changes include the move from today's origin principle to the destination.")
        reformed = solve(self.model, self._reform).model if self._reform else self.model
        self.game = fiscal_war.game(reformed, anticipate_migration=p["anticipate_migration"])
        self.regions, self.weights = self.model["region"], self.model.value("population_share")
        self.incidence = log(self.model["wage"] / self.model["price_index"])
        self._frontiers: dict[tuple[Symbol, ...], pd.DataFrame] = {}

    def _economy(self, benchmark: Benchmark) -> Model:
        names = ("spillover", "rivalry", "migration_elasticity", "payoff")
        return fiscal_war.economy(benchmark, **{name: self.parameters[name] for name in names})

    def _warn_of_thin_tails(self) -> None:
        for sector, row in self.data["sectors"].iterrows():
            theta = row["trade_elasticity"] * (1 - row["correlation"])
            if theta <= (least := row["substitution_elasticity"] - 1) + 1e-12:
                self.note(
                    f"In {sector}, θ = {theta:.3g} is not above σ − 1 = {least:.3g}, so expected "
                    "profit diverges and marketing costs are not positive. The equations still "
                    "solve. To avoid it, lower the sector's correlation.",
                    warn=True,
                )

    def region_facts(self) -> pd.DataFrame:
        return self.data["regions"][["population"]]

    def outcomes(self, solution: Solution) -> pd.DataFrame:
        m, s = self.model, self.model["sector"]
        quantities = {
            "welfare": "welfare",
            "public_goods": "public_goods",
            "consumption": "consumption",
            "population": "population",
            "real_wage": m["wage"] / m["price_index"],
            "price_index": "price_index",
            "manufacturing_sales": m["sales"][self.regions, "manufacturing"],
            "sales": total(m["sales"], s),
        }
        table = pd.DataFrame(
            {f"{k}_change": solution.change(v, self.baseline) for k, v in quantities.items()}
        )
        table["wins"] = table["welfare_change"] > 1e-9
        if "net_transfers" in solution.model:
            for name in _TRANSFERS:
                table[name] = solution[name] * self.baseline["labor_demand"]
        return table

    def aggregates(self, solution: Solution, table: pd.DataFrame) -> Numbers:
        with np.errstate(divide="ignore"):
            welfare = np.expm1(self.weights @ np.log1p(table["welfare_change"]))
        numbers = {"welfare_change": welfare}
        for name, label in uniform_rates.TOTALS.items():
            numbers[label] = solution[name].sum() / self.baseline[name].sum() - 1
        due, sales = (solution[k].groupby("sector").sum() for k in ("vat_on_sales", "sales"))
        numbers |= {f"rate_on_all_{k}_sales": due[k] / sales[k] for k in RATES}
        numbers["states_that_win"] = int((table["welfare_change"] > 1e-9).sum())
        for name in ("welfare", "public_goods", "consumption"):
            numbers[f"states_that_lose_{name}"] = int((table[f"{name}_change"] < -1e-9).sum())
        if "net_transfers" in solution.model:
            paid = table[list(_TRANSFERS)].clip(lower=0).to_numpy().sum()
            revenue = solution["state_revenue"].sum()
            numbers |= {"transfers": paid, "transfers_share_of_revenue": paid / revenue}
        return numbers

    def holder_of(self, rate: Symbol) -> Index | None:
        """Rates on interstate sales, which harmonising moves too, count as the seller's."""
        return rate.sets[0] if rate.name == "schedule" else None

    def details(self, solution: Solution, command: str) -> dict[str, pd.DataFrame]:
        if command != "harmonize":
            return {}
        rates = [rate for rate in self.rates if f"{rate.name}_before" in solution.model]
        try:
            return {"frontier": self._frontier(rates).copy()}
        except SolveError:  # the result stands without its chart
            return {}

    def neutrality(self, kind: str) -> Relation:
        if kind not in uniform_rates.TOTALS:
            raise InputError(unknown_choice("kind of neutrality", kind, uniform_rates.TOTALS))
        return self.total_of(kind) / self.baseline[kind].sum() == 1

    def harmonized(
        self, rates: list[Symbol], rate: float | None, neutral: str | None, solver: str | Solver
    ) -> Solution:
        if (to := self.parameters["compensation"]) == "both" and neutral is not None:
            raise InputError(
                "Transfers between households and governments move both totals, so neutrality "
                "no longer sets a rate. Give the rate, or compensate only one of the two."
            )
        solution = self._uniform(rates, rate, neutral, solver)
        return (
            solution if to == "none" else uniform_rates.compensated(solution, to, "minimal", solver)
        )

    def _uniform(
        self, rates: list[Symbol], rate: float | None, neutral: str | None, solver: str | Solver
    ) -> Solution:
        model = self.require_game().model
        flat = uniform_rates.flattened(model, rates)
        if neutral is None:
            self.check_changes(model.copy(flat | dict.fromkeys(rates, rate)))
            return harmonize(model, rates, rate=rate, changes=flat, solver=solver)
        condition = self.neutrality(neutral)
        guess = uniform_rates.crossing(self._frontier(rates), neutral)
        try:
            found = harmonize(
                model, rates, neutral=condition, guess=guess, changes=flat, solver=solver
            )
            if found[LEVEL] >= 0 or guess is not None:
                return found
        except SolveError:
            if guess is not None:
                raise
        raise SolveError(
            f"No uniform rate was found that leaves {neutral} unchanged. See the frontier, which "
            "comes with harmonising at any given rate."
        )

    def _frontier(self, rates: list[Symbol]) -> pd.DataFrame:
        if tuple(rates) not in self._frontiers:
            self._frontiers[tuple(rates)] = self._traced(rates, _LEVELS)
        return self._frontiers[tuple(rates)]

    def _traced(self, rates: list[Symbol], levels: Any) -> pd.DataFrame:
        start = float(np.mean([self.baseline[rate].mean() for rate in self.rates]))
        return uniform_rates.frontier(
            self.require_game().model, self.baseline, rates, levels, start
        )

    def frontier(self, rates: Iterable[Rate] | None = None) -> pd.DataFrame:
        """Aggregate changes at each uniform rate, by default from 2% to 34% (Figures 4 and 5)."""
        if rates is None:
            return self._frontier(self.rates).copy()
        levels = [self.read_rate("A uniform rate", each) for each in rates]
        table = self._traced(self.rates, levels)
        if unsolved := sorted(set(levels) - set(table["common_rate"])):
            raise SolveError(f"No equilibrium was found at a uniform {unsolved[0]:.2%}. Drop it.")
        return table

    def neutral_rates(self, solver: str | Solver = "auto") -> pd.DataFrame:
        """The two ends of the range of uniform rates at which neither total falls."""
        return pd.DataFrame(
            {kind: self._ends(kind, solver) for kind in uniform_rates.TOTALS}
        ).T.rename_axis("neutral")

    def _ends(self, neutral: str, solver: str | Solver) -> dict[str, float]:
        found = self._uniform(self.rates, None, neutral, solver)
        numbers = self.aggregates(found, self.outcomes(found))
        names = (*uniform_rates.TOTALS.values(), "welfare_change")
        return {"common_rate": found[LEVEL], **{name: numbers[name] for name in names}}

    def variants(self, solver: str | Solver = "auto") -> pd.DataFrame:
        """Table 5: the most public goods at no cost in consumption, under each specification."""
        tables = {name: table.reset_index() for name, table in self.data.items()}
        tables["regions"]["public_goods_weight"] = self._given_weights.to_numpy()
        rows = {}
        for name, changes in _VARIANTS.items():
            with warnings.catch_warnings(action="ignore", category=TieboutWarning):
                study = FiscalWar(tables, **{**self.parameters, "weight_fit": "data", **changes})
            rows[name] = study._ends("spending", solver)
        return pd.DataFrame(rows).T.rename_axis("specification")

    def compensate(
        self,
        rate: Rate | None = None,
        *,
        to: str = "both",
        rule: str = "minimal",
        solver: str | Solver = "auto",
    ) -> Result:
        """A uniform rate, with transfers that sum to zero and leave no state worse off.

        Transfers to "households" or to "governments" protect each state's welfare; to "both", its
        consumption and its public goods. The "minimal" rule brings losers back to where they were,
        and "equal" gives all one gain, which is negative if that is impossible. The default rate
        makes the common gain largest, or for "both" leaves total consumption unchanged.
        """
        level = self.read_rate("The common rate", rate)
        if level is None and to == "both":
            level = self._uniform(self.rates, None, "spending", solver)[LEVEL]
        elif level is None:
            table = self._frontier(self.rates)
            near = self._uniform(
                self.rates, table["common_rate"][table["welfare_change"].idxmax()], None, solver
            )
            level = uniform_rates.best_common_rate(near, LEVEL, to, solver)
        found = uniform_rates.compensated(
            self._uniform(self.rates, level, None, solver), to, rule, solver
        )
        question = f"rates harmonised at {100 * level:.4g}%, with {rule} transfers to "
        question += "households and governments" if to == "both" else to
        numbers = {"common_rate": level}
        numbers |= {"common_gain": found["common_gain"]} if rule == "equal" else {}
        return self.result(found, question, command="harmonize", numbers=numbers)

    def public_goods_weights(self, continuous: bool = False) -> pd.DataFrame:
        """Fit each state's weight on public goods by (42), with the best reply that it implies.

        As in the paper, the fit assumes no spillover and no anticipated migration.
        """
        logger.info("fitting each state's weight on public goods")
        model = fiscal_war.economy(self.benchmark)
        return fit_weights(model, self.parameters["payoff"], continuous)

    def trade_elasticities(self, method: str = "ols", rates: str = "statutory") -> pd.DataFrame:
        """Table 3: gravity (41) by "ols" or "ppml", on "statutory" or "effective" rates."""
        return trade_elasticities(self.data, self.model, method, rates)

    def iceberg_costs(self) -> pd.Series:
        """Symmetric trade costs (76), by origin, destination and sector. Infinite without trade."""
        return iceberg_costs(self.model)

    def rebased(self, result: Result) -> FiscalWar:
        """The study whose baseline is one of this study's results, for reforms in stages."""
        solution = result.solution
        if solution is None or "net_transfers" in solution.model:
            raise InputError("Start from a result that is not reopened and has no compensation.")
        note = f"Changes are measured from {result.summary['question']}."
        return self.with_baseline(solution, notes=[note], called=result.summary["question"])

    def adopt_baseline(self, solution: Solution) -> None:
        """Every variable is new over old, so the model is written again around the solution."""
        self._start_from(benchmarks.rebased(self.benchmark, solution))
        self.baseline = solve(self.model, solver="newton")

    def read_policy(self, policy: TableSource) -> Changes:
        return read_policy(self, policy, super().read_policy)

    def check_changes(self, model: Model) -> None:
        if (vat := model.value("vat")).max() >= 1:
            origin, destination, sector = vat.idxmax()
            raise InputError(
                f"State and federal VAT take {vat.max():.0%} of {sector} sold from {origin} to "
                f"{destination}. Keep them below 100%."
            )
        for name in _STRUCTURE:
            if not np.array_equal(model.value(name), self.model.value(name)):
                raise InputError(
                    f"Equations in relative changes hold {name} fixed. Change it in the data or "
                    "the parameters, and load the model again."
                )
        revenue = model.value("state_revenue")
        valued = model.value("public_goods_weight") * model.value("migration_elasticity") > 0
        emptied = (revenue < 0) | ((revenue == 0) & (valued | (model.value("spillover") > 0)))
        if emptied.any():
            raise InputError(
                f"These rates leave {listing(revenue.index[emptied])} no public goods, and "
                "so no residents. Keep a rate above zero, or set migration_elasticity=0."
            )

    def read_changes(self, policy: TableSource | None, changes: Changes | None) -> Changes:
        return super().read_changes(policy, {**self._reform, **(changes or {})})


def _weighted(benchmark: Benchmark, weights: Any) -> Benchmark:
    return replace(benchmark, regions=benchmark.regions.assign(public_goods_weight=weights))
