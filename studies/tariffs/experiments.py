"""Tariffs across regions and sectors, the paper's experiments, and trade wars."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from tiebout.algebra import Set, total
from tiebout.calibration.tariffs.gravity import (
    Gravity,
    estimate_gravity,
    productivity,
    symmetric_costs,
)
from tiebout.data.codes import Codes
from tiebout.errors import InputError, SolveError, TieboutWarning
from tiebout.games import Band, Equilibrium, Game
from tiebout.models.tariffs import HIGHEST_TARIFF
from tiebout.progress import logger
from tiebout.solvers import Solution, Solver, solve
from tiebout.studies.tariffs.study import TradeStudy
from tiebout.study import Chart, Result, read_number
from tiebout.types import Array, Labelled, Rate

_CURVE = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.5, 2, 3, 5, HIGHEST_TARIFF)


class Tariffs(TradeStudy):
    """Regions trade goods and inputs, and their countries tax imports.

    The experiments set one tariff on all goods that `home` imports. With `retaliation`, the other
    countries charge the same on its goods. Their rates on one another stay.
    """

    charts: ClassVar = {
        "welfare_curves": Chart(
            "Each region's welfare at each common tariff",
            "common_tariff",
            ("welfare_change",),
            "region",
        )
    }

    def rebased(self, base: Result | Solution) -> Self:
        """The same study, with changes measured from another of its equilibria."""
        solution = base.solution if isinstance(base, Result) else base
        if solution is None or solution.model["tariff"] is not self.model["tariff"]:
            raise InputError("That is no live solution of this study. Solve with it first.")
        if isinstance(base, Result):
            return self.with_baseline(solution, called=base.summary["question"])
        return self.with_baseline(solution)

    def uniform_tariff(
        self,
        rate: Rate,
        *,
        since: Rate | None = None,
        retaliation: bool = False,
        solver: str | Solver = "auto",
    ) -> Result:
        """The effects of `rate`, against today's tariffs or the uniform rate `since` (4.1, 4.3)."""
        level, study = self.read_rate("The tariff", rate), self._since(since, retaliation, solver)
        found = study._uniform(self._covered(retaliation), level, solver)
        return study.result(found, self._words(f"a {100 * level:g}% tariff", retaliation))

    def details(self, solution: Solution, command: str) -> dict[str, pd.DataFrame]:
        """A harmonised tariff comes with each region's welfare at other common tariffs."""
        tables = super().details(solution, command)
        if command != "harmonize":
            return tables
        gain, curves, last = self._gain(self.baseline), {}, None
        with contextlib.suppress(SolveError):  # the curves end where the equilibria do
            for rate in np.linspace(0, max(1.5 * solution["uniform_tariff"], 0.3), 7):
                last = self._uniform(self.world.dutiable, rate, "newton", last)
                curves[rate] = last[gain] - 1
        if curves:
            table = pd.concat(curves, names=["common_tariff"]).to_frame("welfare_change")
            tables["welfare_curves"] = table
        return tables

    def welfare_curves(
        self,
        rates: Iterable[Rate] = _CURVE,
        *,
        since: Rate | None = 0,
        retaliation: bool = False,
        solver: str | Solver = "auto",
    ) -> pd.DataFrame:
        """The welfare change at each rate, of `home` and of each of its regions (4.4)."""
        study = self._since(since, retaliation, solver)
        return study._curves(study._path(rates, retaliation, solver))

    def best_tariff(
        self,
        region: str | None = None,
        *,
        retaliation: bool = False,
        maximum: Rate = HIGHEST_TARIFF,
        since: Rate | None = 0,
        verify: bool = False,
        solver: str | Solver = "auto",
    ) -> Result:
        """The uniform tariff that is best for `home`, or for one region (4.4).

        It is a local top. With `verify` the whole range is searched too.
        """
        study, top = self._since(since, retaliation, solver), self._ceiling(maximum)
        chooser = _Chooser(study, retaliation, solver)
        found = chooser.best(self.home if region is None else region, 0, top, None, verify)
        rate = found["uniform_tariff"]
        who = f"the best tariff for {region or self.home}"
        numbers = {"best_tariff": rate, "interior": 0 < rate < top}
        result = study.result(
            found, self._words(who, retaliation), command="optimize", numbers=numbers
        )
        result.summary["status"] = _verdict(rate, top).capitalize() + (
            f". Nothing better was found in the whole range. {found.verify().evidence()}"
            if verify
            else ". First- and second-order conditions hold; distant rates were not searched."
        )
        return result

    def preferred_tariffs(
        self,
        *,
        retaliation: bool = False,
        maximum: Rate = HIGHEST_TARIFF,
        since: Rate | None = 0,
        solver: str | Solver = "auto",
    ) -> pd.DataFrame:
        """The best uniform tariff of `home` and of each of its regions, with the gain from it.

        Each welfare curve is traced over the whole range, and optimised from its highest point.
        """
        study, top = self._since(since, retaliation, solver), self._ceiling(maximum)
        path = study._path([*(rate for rate in _CURVE if rate < top), top], retaliation, solver)
        curves, chooser, rows = study._curves(path), _Chooser(study, retaliation, solver), {}
        for who, curve in curves.items():
            logger.info(f"finding the best tariff for {who}")
            k = int(curve.argmax())
            low, high = curves.index[[max(k - 1, 0), min(k + 1, len(path) - 1)]]
            found = chooser.best(str(who), low, high, path[curves.index[k]])
            rate = found["uniform_tariff"]
            rows[who] = (rate, found.payoffs.iloc[0] - 1, _verdict(rate, top))
        columns = ["best_tariff", "welfare_change", "optimum"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("region")

    def with_internal_costs(self, share: Rate, *, services: bool = False) -> Self:
        """The study from a base with `share` of the trade costs among `home`'s regions (4.2).

        Their levels come from gravity if the data have a geography, else from two-way flows.
        """
        world, kept = self.world, read_number("The share of internal costs", share)
        if kept < 0 or self.at_home.sum() < 2:
            raise InputError("This needs a share of 0 or more, and a home with several regions.")
        inside = np.outer(self.at_home, self.at_home) & ~np.eye(len(self.at_home), dtype=bool)
        cells = inside[:, :, None] & (world.is_goods | services) & (world.flows > 0)
        if "geography" in self.data:
            method, costs = "gravity", self.gravity().cost_array
        else:
            method, costs = "two-way flows, taken to be symmetric", symmetric_costs(world)
        known = cells & np.isfinite(costs)
        level = np.where(known, costs, 1.0).clip(min=1)
        shock = self._base["trade_cost"] * (1 + kept * (level - 1)) / level
        study = self.rebased(solve(self.model, {"trade_cost": shock}, solver="newton"))
        unknown = int((cells & ~known).sum())
        others = f", and {unknown:,} others have no estimate and keep their cost" if unknown else ""
        study.note(
            f"Trade costs within {self.home} are {100 * kept:g}% of their level, which comes from "
            f"{method}. Zero flows stay zero{others}."
        )
        return study

    def gravity(self, coefficients: pd.DataFrame | None = None) -> Gravity:
        """Trade costs and competitiveness by the paper's two stages (3.3).

        `coefficients` are those of a first stage on finer regions. Without them, both stages use
        this dataset.
        """
        return estimate_gravity(self.data, coefficients)

    def productivity(
        self, gravity: Gravity | None = None, factor_prices: Labelled | None = None
    ) -> pd.DataFrame:
        """Productivity by region and sector, relative to the first region (equation 11).

        `factor_prices` is the cost of a unit of value added, by region or by region and sector.
        By default it is value added per person.
        """
        if factor_prices is None:
            people = self.data["regions"].get("population")
            if people is None or people.isna().any():
                raise InputError("Give factor_prices, or a population for every region.")
            factor_prices = (self.world.value_added * self.world.output).sum(1) / people
        return productivity(self.world, gravity or self.gravity(), factor_prices)

    def _covered(self, retaliation: bool) -> Array:
        if self._home_follows_policy:  # an experiment has no policy to follow
            warnings.warn(self._asking_for_home(), TieboutWarning, stacklevel=3)
        home = self.at_home
        covered = self.world.dutiable & (home | (retaliation & home[:, None]))[:, :, None]
        if not self.world.flows[covered].any():
            raise InputError(f"{self.home} imports no goods to tax. Check is_goods, or set home.")
        return np.asarray(covered)

    def _since(self, rate: Any, retaliation: bool, solver: str | Solver) -> Self:
        if rate is None:
            return self
        level = self.read_rate("The base tariff", rate)
        study = self.rebased(self._uniform(self._covered(retaliation), level, solver))
        both = ", in both directions" if retaliation else ""
        called = f"a uniform tariff of {100 * level:g}%{both}"
        study.wording = replace(study.wording, baseline=called)
        study.note(f"Changes are from {called}.")
        return study

    def _ceiling(self, maximum: Any) -> float:
        top = read_number("The maximum", maximum)
        if top <= 0:
            raise InputError(f"The maximum is {top:g}. Give a positive one.")
        return top

    def _words(self, what: str, retaliation: bool) -> str:
        return f"{what} on goods entering {self.home}" + (", with retaliation" * retaliation)

    def _path(
        self, rates: Iterable[Any], retaliation: bool, solver: str | Solver
    ) -> dict[float, Solution]:
        path, last, covered = {}, None, self._covered(retaliation)
        for rate in sorted({read_number("A tariff", each) for each in rates}):
            last = path[rate] = self._uniform(covered, rate, solver, last)
        return path

    def _curves(self, path: dict[float, Solution]) -> pd.DataFrame:
        gain, home = self._gain(self.baseline), self.at_home
        table = pd.DataFrame({rate: each[gain][home] - 1 for rate, each in path.items()}).T
        if self.home not in table:
            table.insert(0, self.home, table @ self.world.weight[home])
        return table.rename_axis("tariff")


class _Chooser:
    """One decision maker who sets the uniform tariff, compiled once for whoever it favours."""

    def __init__(self, study: Tariffs, retaliation: bool, solver: str | Solver) -> None:
        self._study, self._solver = study, solver
        base, covered = study._base, study._covered(retaliation)
        # A small country's best tariff is 1 / θ, and retaliation takes most of its gain away.
        imports = (base["flow"] * covered).sum((0, 1))
        guess = (0.25 if retaliation else 1) / np.average(base["trade_elasticity"], weights=imports)
        model = study.model.copy({"covered": covered, "uniform_tariff": guess})
        favour = model.parameter("favour", study.regions, value=0)
        payoff = total(favour * study._gain(study.baseline), study.regions)
        players = Set("player", ["planner"])
        self._game = Game(model, players=players, controls="uniform_tariff", payoff=payoff)

    def best(
        self, who: str, low: float, high: float, start: Solution | None, verify: bool = False
    ) -> Equilibrium:
        world = self._study.world
        if who == self._study.home:
            favour = world.weight * self._study.at_home
        else:
            favour = world.country.index == Codes(world.country.index).find(who, "region")
        game = self._game
        if start is not None:
            game.model = game.model.copy(start.model.values)
        return game.nash(
            Band(minimum=low, maximum=high),
            changes={"favour": favour},
            verify=verify,
            solver=self._solver,
        )


def _verdict(rate: float, top: float) -> str:
    if 0 < rate < top:
        return "interior optimum"
    return "no interior optimum: " + (f"still rising at {top:,.0%}" if rate else "best at zero")
