"""A user's model or game as a study, with no subclass of their own."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from tiebout.algebra import Expr, Model, Set, Symbol
from tiebout.algebra.expressions import Ref, as_expr
from tiebout.algebra.labelled import to_array
from tiebout.algebra.sets import entry_name
from tiebout.data.codes import Codes
from tiebout.errors import InputError, ModelError, NotSolved, listing
from tiebout.games import Band, Constraint, Equilibrium, Game, no_worse_off
from tiebout.inference import Calibration
from tiebout.progress import logger
from tiebout.report.glossary import Glossary
from tiebout.solvers import Solution, Solver, solve
from tiebout.study.inputs.baselines import NASH, Baseline
from tiebout.study.parameters import Parameter
from tiebout.study.results.expected import Expected, expected
from tiebout.study.results.result import Result
from tiebout.study.results.storage import plain
from tiebout.study.results.wording import Quantity
from tiebout.study.scripts import script_tables
from tiebout.study.study import Study
from tiebout.types import Array, Numbers

_NOISE = 1e-9
_OF_PAYOFF = "^payoff(_change|_difference)?$"


def own_study(
    source: Model | Game,
    folder: Path | None = None,
    objective: Expr | None = None,
    calibration: Calibration | None = None,
) -> type[OwnStudy]:
    """The study of a model or a game. `folder` is its script's, where shapes are looked for.

    A `calibration` is redone whenever a parameter is set. A shock leaves it as it is.
    """
    model = source if isinstance(source, Model) else source.model
    parameters = {
        symbol.name: Parameter(
            float(value.flat[0]) if np.ptp(value) == 0 else None,
            (symbol.label or "a parameter of the model")
            + (f", for every {listing(each.name for each in symbol.sets)}" if symbol.sets else ""),
            entries=partial(_entries_of, symbol, value),
        )
        for symbol, value in model.values.items()
        if symbol.kind == "parameter"
    }

    class Own(OwnStudy):
        name, title, settings = model.name, model.name, parameters
        _source, _folder, _objective = source, folder, objective
        _calibration = calibration
        usual_command = "nash" if isinstance(source, Game) else "solve"

    return Own


def _entries_of(symbol: Symbol, values: Array) -> dict[str, float]:
    return {entry_name(symbol.name, symbol.sets, k): float(v) for k, v in enumerate(values.flat)}


class OwnStudy(Study):
    """A user's model. Its starts need not be an equilibrium, so the baseline is solved for.

    Its rates may be mere placeholders, so a reform of its game is measured from the game's own
    equilibrium, unless another baseline was chosen.
    """

    reports_means = True
    _source: ClassVar[Model | Game]
    _folder: ClassVar[Path | None] = None
    _objective: ClassVar[Expr | None] = None
    _calibration: ClassVar[Calibration | None] = None

    def build(self) -> None:
        source = self._source
        defaults = {name: each.default for name, each in self.settings.items()}
        given = {n: v for n, v in self.parameters.items() if v != defaults.get(n)}
        model, calibration = (
            source if isinstance(source, Model) else source.model,
            self._calibration,
        )
        model = model.copy(given) if calibration is None else calibration.applied(model, given)
        if isinstance(source, Game):
            self._begin_game(source, model)
        else:
            self._begin(solve(model), None)
            names = [n for n in ("objective", "welfare") if n in model and not model[n].free]
            named = model[names[0]] if names else None
            self.objective = named if self._objective is None else self._objective
            if any(map(model.lacks_value, self.rates)):
                self.wording = replace(self.wording, baseline="rates midway between their bounds")
        self._word()

    def _begin_game(self, source: Game, model: Model) -> None:
        """Begin at the given rates, or if there are none that serve, at the Nash equilibrium."""
        given = (
            None if any(map(model.lacks_value, source.controls)) else self._at_given(source, model)
        )
        first = given or self._first_equilibrium(source, model)
        self._begin(first, source.payoff)
        self.game = source.replace(model=self.model)
        self.regions = source.players.base if model.reporting.regions is None else self.regions
        if isinstance(first, Equilibrium):
            self._unreformed.append(first)
            self._has_given = False
            self.wording = replace(self.wording, baseline=NASH)

    def _first_equilibrium(self, source: Game, model: Model) -> Solution:
        """The Nash equilibrium. A game that has none may yet be asked for a mixed one."""
        try:
            return source.replace(model=model).nash()
        except NotSolved:
            if not any(map(model.lacks_value, source.controls)):
                raise
        self.wording = replace(self.wording, baseline="rates midway between their bounds")
        return solve(model)

    def _at_given(self, source: Game, model: Model) -> Solution | None:
        """The equilibrium at the given rates, if there is one in which players have payoffs."""
        controls = source.control_vector
        try:
            given = solve(model)
        except NotSolved:
            why = "no equilibrium was found"
        else:
            payoffs = np.broadcast_to(given[source.payoff], len(source.players))
            if np.isfinite(payoffs[controls.owner[controls.pack(model.adjustable)]]).all():
                return given
            why = "a payoff has no finite value"
        self.note(f"At the given rates {why}, so the Nash equilibrium takes their place.", True)
        return None

    def _begin(self, baseline: Solution, payoff: Expr | None) -> None:
        self.baseline, self.model, self._payoff = baseline, baseline.model, payoff
        self._has_given = True  # whether there are given rates to measure from
        self._is_chosen = False  # whether the baseline stands, whatever the question
        self._unreformed: list[Equilibrium] = []  # shared with copies, so that it is solved once
        self._mixed: dict[float | None, Expected] = {}  # likewise, by tolerance
        first = next((each for each in self.model.names.values() if isinstance(each, Set)), None)
        stated = self.model.reporting.regions
        self.regions = (stated or first or Set("region", ["all"])).base

    def _word(self) -> None:
        """Take labels, weights and maps from what the model says of itself."""
        said = self.model.reporting
        for name, given in (("population", said.population), ("outcome", said.outcome)):
            if isinstance(given, Expr) and not self._is_by_region(given):
                raise ModelError(
                    f"The report's {name}, `{given!r}`, must be indexed by '{self.regions.name}' "
                    "alone. Sum over its other indices, or choose other `regions`."
                )
        if self._payoff is not None and not self._is_by_region(self._payoff, or_scalar=True):
            self._payoff = None
        if said.outcome is not None and said.outcome.name not in self.model:
            raise ModelError(
                f"Define '{said.outcome.name}' before the Game, which copies the model."
            )
        self._follow_baseline()
        self.incidence = said.incidence
        if said.shapes is not None:
            beside = (self._folder or Path()) / said.shapes
            self.shapes = str(beside if beside.is_file() else said.shapes)
        symbols = [each for each in self.model.names.values() if isinstance(each, Symbol)]
        quantities = {
            script_tables.name_of(each, self.model): script_tables.quantity_of(each)
            for each in (*symbols, *said.headline)
            if each.label or each.unit
        }
        if isinstance(self._payoff, Ref) and self._payoff.symbol.name:
            quantities["payoff"] = script_tables.quantity_of(self._payoff.symbol)
        people = self._people()
        headline = script_tables.headline_of(self.regions, people, self.model)
        self._unlabelled_means: dict[str, str] = {}
        for each in (*self.rates, *said.headline):
            name = script_tables.name_of(each, self.model)
            is_averaged = f"mean_{name}" in headline or each.kind == "instrument"
            if is_averaged and each.sets and f"mean_{name}" not in self.model:
                mean = script_tables.describe_mean(each, self.regions, people, self.model)
                if name in quantities:
                    quantities[f"mean_{name}"] = mean
                else:
                    self._unlabelled_means[f"mean_{name}"] = mean.definition
        one, several = script_tables.nouns(self.regions)
        quantities["share_better_off"] = Quantity(
            "Better off",
            f"of {several}" if said.population is None else "of the population",
            "The share whose outcome is above its baseline.",
            "percent",
        )
        leading = [f"{name}_{kind}" for name in headline for kind in ("change", "difference")]
        leading += ["share_better_off", *(f"mean_{rate.name}" for rate in self.rates)]
        self.wording = replace(
            self.wording, quantities=quantities, headline=leading, region=one, regions=several
        )

    def _follow_baseline(self) -> None:
        """Settle what depends on the baseline: the outcome's column, and the planner's weights."""
        if (judge := self._judge()) is not None:
            self.outcome = self._column_of(judge)
        elif self._payoff is not None:
            self.outcome = "payoff_difference"
            for each in self.model.reporting.headline:  # its total is then what sweeps go by
                if isinstance(self._payoff, Ref) and self._payoff.symbol is each:
                    self.wording = replace(self.wording, gain=self._column_of(each))
        if (weights := self.model.reporting.weights) is not None:
            self.weights = self.baseline[weights] if isinstance(weights, Expr) else weights

    def _column_of(self, symbol: Symbol) -> str:
        """The column that shows how a symbol has changed."""
        is_signed = script_tables.is_signed(symbol, self.baseline[symbol])
        return (
            f"{script_tables.name_of(symbol, self.model)}_{'difference' if is_signed else 'change'}"
        )

    def _judge(self) -> Symbol | None:
        """The symbol by which regions win or lose, unless that is the payoff."""
        if (stated := self.model.reporting.outcome) is not None or self._payoff is not None:
            return stated
        named = self.model.names.get("welfare")
        return named if isinstance(named, Symbol) and self._is_by_region(named) else None

    def _people(self) -> Array | None:
        """Each region's population at the baseline, if the model says."""
        if (given := self.model.reporting.population) is None:
            return None
        value = self.baseline[given] if isinstance(given, Expr) else given
        people = to_array("population", [self.regions], value)
        if (people < 0).any() or not people.any():
            raise ModelError("The report's population must not be negative, nor zero everywhere.")
        return people

    def _is_by_region(self, expression: Any, or_scalar: bool = False) -> bool:
        bases = [each.base for each in expression.free] if isinstance(expression, Expr) else None
        return bases == [self.regions] or (or_scalar and bases == [])

    # Which baseline a question has.

    def measured_from(self, baseline: Baseline) -> Self:
        if isinstance(baseline, str) and baseline == "given" and not self._has_given:
            raise InputError(
                f"'{self.name}' has no given rates to measure from. Give each instrument a "
                "`value` at which the model has an equilibrium."
            )
        if isinstance(baseline, str) and baseline == "nash":
            self._require_players("Nash equilibrium to measure from")
        other = super().measured_from(baseline)
        other._is_chosen = True
        return other

    def adopt_baseline(self, solution: Solution) -> None:
        super().adopt_baseline(solution)
        self._is_chosen = True
        self._follow_baseline()

    def _from_nash(
        self, solver: str | Solver = "auto", verify: bool = False, method: str = "conditions"
    ) -> Self:
        """The study that a reform of the game is put to. Its baseline is found as the reform is."""
        if self._is_chosen or self.game is None:
            return self
        try:
            if not self._unreformed or (verify and not self._unreformed[0].verify()):
                logger.info("solving the unreformed game, for the baseline")
                self._unreformed[:] = [self.game.nash(solver=solver, verify=verify, method=method)]
        except NotSolved:
            if not self._has_given:
                raise
            other = self.measured_from("given")
            other.notes = [
                *self.notes,
                "No equilibrium of the unreformed game was found, so changes are measured from "
                "the model's given rates.",
            ]
            return other
        other = self.measured_from(self._unreformed[0])
        other.wording = replace(other.wording, baseline=NASH)
        return other

    def _from_mixed(self, solver: str | Solver, tolerance: float | None) -> Self:
        """As `_from_nash`, for a reform of the game in mixed strategies."""
        if self._is_chosen or self.game is None:
            return self
        if tolerance not in self._mixed:
            logger.info("solving the unreformed game, for the baseline")
            self._mixed[tolerance] = expected(self.game.mixed(tolerance=tolerance, solver=solver))
        other = self.measured_from(self._mixed[tolerance])
        other.wording = replace(other.wording, baseline="the unreformed equilibrium")
        return other

    def nash(self, *bands: Band, **options: Any) -> Result:
        Study.require_game(self)
        limits = [getattr(band, side, None) for band in bands for side in ("minimum", "maximum")]
        limits += [options.get(name) for name in ("minimum", "maximum", "policy")]
        is_reform = any(each is not None for each in limits) or bool(self.shocks)
        if options.get("mixed"):
            self._require_players("mixed equilibrium")
            asked = options.get("solver", "auto"), options.get("gain_tolerance")
            return Study.nash(self._from_mixed(*asked) if is_reform else self, *bands, **options)
        if is_reform or options.get("constraints", ()) not in ((), []):
            how = {k: options[k] for k in ("solver", "verify", "method") if k in options}
            return Study.nash(self._from_nash(**how), *bands, **options)
        return super().nash(*bands, **options)

    def network(self, *bands: Band, **options: Any) -> Result:
        Study.require_game(self)
        return Study.network(self._from_nash(options.get("solver", "auto")), *bands, **options)

    def optimize(self, *bands: Band, **options: Any) -> Result:
        return Study.optimize(self._from_nash(), *bands, **options)

    def agreement(self, result: Result, *bands: Band, **options: Any) -> Result:
        self._require_players("agreement to keep")
        return super().agreement(result, *bands, **options)

    def _require_players(self, lacking: str) -> None:
        """For questions that the stand-in of `require_game` would answer with nonsense."""
        if self.game is None:
            raise InputError(
                f"'{self.name}' has no game, and so no {lacking}. Say who chooses the rates with "
                "Game(model, players=i, controls=tax, payoff=welfare)."
            )

    def constraints(self, *stated: str, no_losers: bool = False, **usual: Any) -> list[Constraint]:
        if not (stated or no_losers or any(each is not None for each in usual.values())):
            return []
        if self.game is not None or not no_losers:
            return Study.constraints(self._from_nash(), *stated, no_losers=no_losers, **usual)
        if (outcome := self._judge()) is None:
            raise InputError("Say who could lose, with Model.report(outcome=...).")
        return [*super().constraints(*stated, **usual), no_worse_off(outcome, self.baseline)]

    def require_game(self) -> Game:
        """Without a game, one that only holds the rates, for `optimize` and its bands."""
        if self.game is not None:
            return super().require_game()
        model = self.model.copy(self.shocked_values)
        determined = {each.variable.symbol for each in model.conditions}
        rates = [each for each in self.rates if each not in determined]
        if not rates:
            raise InputError(f"'{self.name}' has no rate to choose. Use Model.instrument.")
        by_region = all(map(self._is_by_region, rates))
        players = self.regions if by_region else Set("player", ["planner"])
        # The payoff is never maximised. It only names every rate, as a game requires.
        mention = as_expr(sum(rate[tuple(s.labels[0] for s in rate.sets)] for rate in rates))
        return Game(model, players=players, controls=rates, payoff=mention)

    # What results hold.

    def outcomes(self, solution: Solution) -> pd.DataFrame:
        table = script_tables.table_over((self.regions,), solution, self.baseline)
        if self._payoff is not None:
            new, old = (np.asarray(each[self._payoff]) for each in (solution, self.baseline))
            is_named = isinstance(self._payoff, Ref) and self._payoff.symbol.name == "payoff"
            if not is_named:  # another symbol of that name makes way
                table = table.rename(columns=lambda name: re.sub(_OF_PAYOFF, r"model_\g<0>", name))
            table["payoff"], table["payoff_difference"] = new, script_tables.difference(new, old)
        return table

    def outcome_level(self, outcome: str) -> Expr:
        level = self._payoff if (judge := self._judge()) is None else judge
        return super().outcome_level(outcome) if level is None else level

    def aggregates(self, solution: Solution, table: pd.DataFrame) -> Numbers:
        people, models = self._people(), (self.baseline.model, solution.model)
        headline = script_tables.headline_of(self.regions, people, *models)
        numbers = script_tables.numbers_of(headline, solution, self.baseline)
        if self.outcome in table and len(table) > 1 and table[self.outcome].notna().any():
            gains = table[self.outcome] > _NOISE * self._scale(table)
            numbers["share_better_off"] = float(np.average(gains, weights=people))
        for rate in self.rates:
            mean = script_tables.mean_of(rate, self.regions, people, *models)
            numbers[f"mean_{rate.name}"] = solution[mean]
        scalars = [each for each in script_tables.reported(solution.model) if not each.sets]
        return numbers | {
            script_tables.name_of(each, self.model): script_tables.number_of(each, solution)
            for each in scalars
            if each.name in self.model
        }

    def _scale(self, table: pd.DataFrame) -> float:
        """A difference is only as exact as the levels that it came from, whatever their unit."""
        level = self.outcome.removesuffix("_difference")
        return 1.0 if level == self.outcome else float(table[level].abs().max())

    def details(self, solution: Solution, command: str) -> dict[str, pd.DataFrame]:
        tables = script_tables.other_tables(self.regions, solution, self.baseline)
        place = ("latitude", "longitude")
        if all(name in self.model and self._is_by_region(self.model[name]) for name in place):
            tables["places"] = pd.DataFrame({name: self.model.value(name) for name in place})
        return tables

    def region_facts(self) -> pd.DataFrame:
        facts = super().region_facts()
        if (people := self._people()) is not None:
            facts["population"] = people
        own = [script_tables.levied(r, self.model) for r in self.rates if self._is_by_region(r)]
        if own and not (may_tax := np.any(own, axis=0)).all():
            facts["may_tax"] = may_tax
        return facts

    def result(self, solution: Solution, question: str, **parts: Any) -> Result:
        result = super().result(solution, question, **parts)
        result.summary["results"] |= plain(parts.get("numbers") or {})  # over symbols of one name
        said = self.model.reporting
        result.summary["notes"] += script_tables.blanks(solution.model)
        result.summary["provenance"] = {"summary": said.source}
        # Whether an unlabelled rate is a percentage shows only in the result's values.
        guessed = Glossary(result.summary, result.table, result.tables)
        result.summary["quantities"] |= {
            name: replace(guessed.plain(name), definition=meaning).spec
            for name, meaning in self._unlabelled_means.items()
        }
        if said.names is not None and "name" not in result.table:
            names, codes = pd.Series(said.names), Codes(result.table.index)
            if strays := [each for each in names.index if codes.get(each) is None]:
                result.summary["notes"].append(f"The names of {listing(strays)} match no region.")
            names = pd.Series({codes.get(each): name for each, name in names.items()})
            names = names.reindex(result.table.index)
            result.table.insert(0, "name", names.fillna(""))
        return result
