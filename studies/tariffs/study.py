"""The tariff model's calibration, policies, results and game."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from tiebout.algebra import Expr, Model, Symbol, log
from tiebout.algebra.model import Changes
from tiebout.algebra.sets import Index, entry_name
from tiebout.calibration.tariffs.accounts import read_world
from tiebout.data import Column, Table, schema_of
from tiebout.data.codes import Codes
from tiebout.data.remarks import listening, remark
from tiebout.data.schema import key
from tiebout.data.schemas.tariffs import TARIFF
from tiebout.data.tables import ParsedTable, open_source
from tiebout.errors import DataError, InputError, SolveError, listing
from tiebout.games import Band, Game, harmonize
from tiebout.models import tariffs
from tiebout.models.tariffs.system import mean_by_line
from tiebout.models.tariffs.welfare import Values, gain, ratio
from tiebout.solvers import Solution, Solver, solve
from tiebout.studies.tariffs import policy as policies
from tiebout.studies.tariffs.results import Comparison
from tiebout.studies.tariffs.wording import WORDING
from tiebout.study import Parameter, Result, Study
from tiebout.types import Array, Numbers, TableSource

_KEYS = (key("origin", "regions"), key("destination", "regions"), key("sector", "sectors"))


class TradeStudy(Study):
    """What the commands need. `Tariffs` adds the paper's experiments."""

    name, title, shapes = "tariffs", "Tariffs", "states"
    wording = WORDING
    schema = schema_of("tariffs")
    largest_rate = 20.0
    reports_no_reaction = False  # today's tariffs are no equilibrium of the war
    settings: ClassVar = {
        "factors": Parameter("specific", "whether factors change sector", ("specific", "mobile")),
        "deficits": Parameter("fixed", "the trade deficits of the base", ("fixed", "zero")),
        "revenue": Parameter(
            "importer", "who in a country gets tariff revenue", ("importer", "population")
        ),
        "consistency": Parameter(
            "solve", "what gives way in inconsistent data", ("solve", "residual", "inputs")
        ),
        "measure": Parameter("exact", "the welfare that governments maximise", ("exact", "paper")),
        "deflator": Parameter(
            "consumption", "the weights of the paper's measure", ("consumption", "final-demand")
        ),
        "home": Parameter("", "the country reported on; by default, by its regions or the policy"),
        "war": Parameter(
            "sector", "the tariffs that a country sets", ("uniform", "sector", "bilateral")
        ),
        "players": Parameter("all", "the countries that set tariffs, with commas between them"),
        "elasticity_scale": Parameter(1.0, "a factor on every trade elasticity", above=0),
    }

    def build(self) -> None:
        given = self.parameters
        world = read_world(self.data, given["consistency"], self.note)
        elasticity = given["elasticity_scale"] * world.elasticity
        self.world = world = replace(world, elasticity=elasticity)
        pooled = given["revenue"] == "population"
        model = tariffs.economy(
            world, mobile=given["factors"] == "mobile", pooled=pooled, war=given["war"]
        )
        if given["deflator"] == "final-demand":
            model = model.copy({"consumption_share": world.final_demand})
        self.regions, self.incidence = model["region"], log(model["welfare"])
        self.adopt_baseline(self._settle(model))
        sizes = pd.Series(world.income).groupby(world.country.to_numpy()).agg(["size", "sum"])
        self.home = self._country(given["home"] or sizes.sort_values(["size", "sum"]).index[-1])
        # A country cut into regions is the subject of its dataset. A union of countries is not.
        of_countries = sizes["size"].max() == 1 or self.data.provenance.get("regions_are_countries")
        self._home_follows_policy = not given["home"] and bool(of_countries)
        names = given["players"]
        names = [each.strip() for each in names.split(",")] if isinstance(names, str) else names
        self._players = list(sizes.index) if names == ["all"] else list(map(self._country, names))

    def _settle(self, model: Model) -> Solution:
        """The equilibrium at unchanged tariffs, with a word on how far it is from the data."""
        world, zero = self.world, self.parameters["deficits"] == "zero"
        uses = world.input_use + world.final_demand * world.income[:, None]
        miss = np.abs(uses - world.spending).sum() / world.spending.sum()
        try:
            base = solve(model, {"deficit": 0} if zero else None, solver="newton")
        except SolveError as error:
            raise SolveError(
                "These data have no equilibrium at their own tariffs. A surplus may exceed what "
                f"its region can earn: try deficits=zero or consistency=inputs. {error}"
            ) from None
        reasons = [f"spending misses its uses by {miss:.2%}"] if miss > 1e-9 else []
        if reasons := reasons + (["deficits were removed"] if zero else []):
            values = Values(base)
            flows = np.abs(values["flow"] - world.flows).sum() / world.flows.sum()
            earned = values["factor_income"] / (world.value_added * world.output).sum(1) - 1
            most = np.abs(earned).argmax()
            self.note(
                f"The base is the solution at unchanged tariffs, as {' and '.join(reasons)}. "
                f"Flows moved {flows:.2%} from the data, and value added by up to "
                f"{earned[most]:+.2%} ({world.country.index[most]})."
            )
        return base

    def with_baseline(self, solution: Solution, *notes: Any, **words: Any) -> Self:
        """Rates that overruled the schedule become the schedule, so that policies apply to them."""
        applied = Values(solution)["applied_tariff"]
        means = mean_by_line(self.model, self.world, applied)[0]
        changes = {"tariff": applied, "war_tariff": means, "contested": 0, "covered": 0}
        values = solution.model.copy(changes).values
        scheduled = self.model.copy({each: values[each] for each in self.model.values})
        return super().with_baseline(replace(solution, model=scheduled), *notes, **words)

    def adopt_baseline(self, solution: Solution) -> None:
        self.model, self._base = solution.model, Values(solution)
        vars(self).pop("game", None)
        self.baseline, self._compared = solution, None
        income = pd.Series(self._base["income"]).groupby(self.world.country.to_numpy()).sum()
        self.weights = income / income.sum()

    def _country(self, name: Any) -> str:
        return str(Codes(self.world.country.unique().tolist()).find(name, "country"))

    @property
    def at_home(self) -> Array:
        return np.asarray(self.world.country == self.home)

    @property
    def rates(self) -> list[Symbol]:
        return [self.model["tariff"], self.model["war_tariff"]]

    def _gain(self, base: Solution) -> Expr:
        """Each region's welfare over that at `base`, by the chosen measure."""
        return gain(base, self.parameters["measure"])

    @cached_property
    def game(self) -> Game | None:  # type: ignore[override]
        """The tariff war. Countries that are not among `players` keep their schedules."""
        world, model = self.world, self.model.copy()
        chosen, playing = model["war_tariff"], world.country.isin(self._players).to_numpy()
        movable = model.adjustable[chosen] & model["country"].labels.isin(self._players)[:, None]
        if not movable.any():
            return None
        model.adjustable[chosen] = movable
        contested = world.dutiable & playing[:, None]
        start = solve(model, {"contested": contested}, solver="newton")
        return tariffs.game(start.model, model["population_share"] * self._gain(self.baseline))

    def bound_rates(self, source: TableSource) -> Band:
        """Ceilings for the war, from a file or DataFrame with the keys and `rate` of a policy.

        Where one of a country's rates covers several ceilings, the lowest holds.
        """
        with listening() as heard:
            model, ceilings = self.model, self._read(source, "bound rates", [TARIFF])["rate"]
            given = ~np.isnan(ceilings).all(axis=(0, 1))
            if given.any() and not (given & self.world.is_goods).any():
                remark("The bound rates have no effect: they are on no sector that can be taxed.")
        maps = ("partner_of", "country_of", "line_of")
        lowest = np.full(model["war_tariff"].shape, tariffs.HIGHEST_TARIFF)
        cells = np.ix_(*(model[name].positions for name in maps))
        np.fmin.at(lowest, cells, np.where(self.world.dutiable, ceilings, np.nan))
        return heard.attach_to(Band("war_tariff", maximum=lowest))

    def read_policy(self, policy: TableSource) -> Changes:
        """Rows by origin, destination and sector, with a `rate` or a `trade_cost_change`."""
        cost = Column("trade_cost_change", "rate", above=-1, usual=0.99)  # 1 may mean "no change"
        read = self._read(policy, "policy", [TARIFF, cost])
        now, changes = self._base, {}
        if "rate" in read:
            changes["tariff"] = np.where(np.isnan(read["rate"]), now["tariff"], read["rate"])
        if "trade_cost_change" in read:
            changes["trade_cost"] = now["trade_cost"] * (
                1 + np.nan_to_num(read["trade_cost_change"])
            )
        return changes

    def _read(self, source: Any, what: str, columns: list[Column]) -> dict[str, Array]:
        world = self.world
        known = {
            "regions": pd.Index(list(policies.places(world))),
            "sectors": pd.Index(list(policies.products(world))),
        }
        frame = self.read_policy_table(source, _KEYS, columns, **known)

        def refusal(name: str, row: Any) -> str | None:
            if frame.loc[row, name] == 0:
                return None
            cells = ParsedTable(open_source(source, what), Table(what, _KEYS), known).cells
            why = "in one customs union" if name == "rate" else "one region"
            return (
                f"{cells.place}, row {cells.numbers[frame.index.get_loc(row)]}: {row[0]} and "
                f"{row[1]} are {why}, so there is no {name} between them. Remove the row."
            )

        country = world.country.to_numpy()
        allowed = {"rate": country[:, None] != country}
        return {
            name: policies.spread(
                world,
                frame[name].dropna(),
                allowed.get(name, ~np.eye(len(country), dtype=bool)),
                lambda row, name=name: refusal(name, row),  # type: ignore[misc]
            )
            for name in frame.columns
        }

    def check_changes(self, model: Model) -> None:
        floors = {"tariff": -1, "trade_cost": 0, "productivity": 0, "trade_elasticity": 0}
        for name, floor in floors.items():
            symbol = model[name]
            if (low := ~(model.values[symbol] > floor)).any():
                entry = entry_name(name, symbol.sets, int(low.argmax()))
                raise InputError(f"{entry} must be above {floor}. Raise it.")
        country = self.world.country.to_numpy()
        if model.values[model["tariff"]][country[:, None] == country].any():
            remark(
                "The tariff is also charged on sales within a country, own sales included. To tax "
                "imports alone, use a policy file or harmonize."
            )
        if abs(model.values[model["deficit"]].sum()) > 1e-10 * self.world.income.sum():
            raise DataError("Deficits must sum to zero over the world. Offset the change.")

    def harmonized(
        self, rates: list[Symbol], rate: float | None, neutral: str | None, solver: str | Solver
    ) -> Solution:
        """One tariff on all goods that cross a border. A neutral one keeps world revenue."""
        dutiable = self.world.dutiable
        if neutral == "spending":
            raise InputError("Tariff revenue is rebated, so there is no spending. Use revenue.")
        if rate is None:
            rate = float(ratio(self._base["revenue"].sum(), self._base["flow"][dutiable].sum()))
        start = self._uniform(dutiable, rate, solver)
        if neutral is None:
            return start
        same = self.neutrality(neutral)
        return harmonize(start.model, "uniform_tariff", neutral=same, solver=solver)

    def _uniform(
        self, covered: Array, rate: float, solver: str | Solver, start: Solution | None = None
    ) -> Solution:
        if rate <= -1:
            raise InputError(f"A tariff of {rate:.0%} makes imports free. Give one above -100%.")
        changes = {"tariff": self._base["applied_tariff"], "contested": 0, "covered": covered}
        return solve(self.model, {**changes, "uniform_tariff": rate}, solver=solver, start=start)

    def _compare(self, solution: Solution) -> Comparison:
        last: Comparison | None = self._compared
        if last is None or last.new.solution is not solution:
            last = Comparison(self.world, self._base, Values(solution))
            self._compared = last  # type: ignore[assignment]
        return last

    def region_facts(self) -> pd.DataFrame:
        return self.data["regions"].filter(["population"]).dropna(axis=1)

    def outcomes(self, solution: Solution) -> pd.DataFrame:
        return self._compare(solution).regions

    def rates_in_force(self, model: Model) -> dict[Symbol, Array]:
        """Wars and common rates overrule the schedule. Here they are written into it."""
        switches = ("contested", "covered", "war_tariff", "uniform_tariff")
        kept = {model[name]: self.model.values[model[name]] for name in switches}
        applied = model.value("applied_tariff").to_numpy().reshape(model["tariff"].shape)
        return {**model.values, **kept, model["tariff"]: applied}

    def holder_of(self, rate: Symbol) -> Index | None:
        """A tariff is the importing country's."""
        return self.model["country_of"][rate.sets[1]] if rate.name == "tariff" else None

    def _home_of(self, solution: Solution) -> str | None:
        """The country that a result reports on, or None if nothing says which."""
        return self._compare(solution).mover if self._home_follows_policy else self.home

    def result(self, solution: Solution, question: str, **parts: Any) -> Result:
        self._name_overruled(solution)
        result = super().result(solution, question, **parts)
        home, mover = self._home_of(solution), self._compare(solution).mover
        if home is None:
            result.summary["notes"].append(self._asking_for_home())
        elif mover not in (None, home) and not self.parameters["home"]:
            result.summary["notes"].append(
                f"The policy is {mover}'s, but home is {home}, the country with most regions. To "
                f"report on {mover}, set home={mover}."
            )
        return result

    def _name_overruled(self, solution: Solution) -> None:
        """A policy or a shock does nothing to a tariff that its country goes on to choose."""
        new = Values(solution)
        is_lost = (new["tariff"] != self._base["tariff"]) & (new["contested"] > 0)
        if len(setters := self.world.country[is_lost.any(axis=(0, 2))].unique()):
            remark(
                f"The new tariffs of {listing(setters)} have no effect, as the war replaces them, "
                "frozen or not. To hold a country's tariffs, leave it out of the setting `players`."
            )

    def _asking_for_home(self) -> str:
        return (
            f"No one country is singled out, so home is {self.home}, the largest by regions and "
            "income. To choose it, set home=CODE. The table `countries` has every country."
        )

    def aggregates(self, solution: Solution, table: pd.DataFrame) -> Numbers:
        countries, home = self._compare(solution).countries, self._home_of(solution) or self.home
        at_home = self.world.country == home
        names = ("welfare_change", "paper_welfare_change", "real_factor_income_change")
        names += ("mean_tariff", "import_share", "export_share")  # type: ignore[assignment]
        return {
            "welfare_change": (self.weights * countries["welfare_change"]).sum(),
            "home": home,
            **{f"home_{name}": countries.loc[home, name] for name in names},
            "home_regions_better_off": int((table["welfare_change"][at_home] > 1e-9).sum()),
        }

    def details(self, solution: Solution, command: str) -> dict[str, pd.DataFrame]:
        found = self._compare(solution)
        tables = {"countries": found.countries, "sectors": found.sectors, "flows": found.flows}
        return tables | ({"variance": found.variance(self.home)} if self.at_home.sum() > 1 else {})
