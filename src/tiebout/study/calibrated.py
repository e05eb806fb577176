"""A model with its data and its baseline, and what it says of any solution."""

from __future__ import annotations

import copy
import os
import warnings
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from tiebout.algebra import Expr, Model, Relation, Set, Symbol, total
from tiebout.algebra.labelled import relative_change
from tiebout.algebra.model import Changes
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Index
from tiebout.data import Column, Dataset, Schema, read_dataset
from tiebout.data.dataset import DataSource
from tiebout.data.decoding import stated_encoding
from tiebout.data.remarks import Heard, listening, record_input
from tiebout.errors import (
    InputError,
    ModelError,
    TieboutWarning,
    unknown_choice,
)
from tiebout.games import (
    Band,
    Game,
    baseline,
    harmonize,
)
from tiebout.progress import stage
from tiebout.solvers import Solution, Solver, diagnosis, solve
from tiebout.solvers.problem import ModelProblem
from tiebout.study.inputs.members import find_members
from tiebout.study.inputs.shocks import Shocks, shocked_values
from tiebout.study.parameters import Parameter, read_parameters
from tiebout.study.results.result import Chart, Result
from tiebout.study.results.wording import Wording
from tiebout.study.scripts.opened_files import recording_inputs
from tiebout.types import Array, Labelled, Numbers, Rate, TableSource


class Calibrated:
    """The part of a `Study` that asks no question."""

    name: ClassVar[str] = "model"
    title: ClassVar[str] = "Model"
    schema: ClassVar[Schema | None] = None
    settings: ClassVar[Mapping[str, Parameter]] = {}
    outcome: str = "welfare_change"  # the column by which regions win or lose
    wording: Wording = Wording()  # labels, units, the headline, and what the baseline is called
    shapes: str | None = None  # for maps: the name of bundled shapes, or the path of GeoJSON
    charts: ClassVar[Mapping[str, Chart]] = {}  # by the name of the table that each draws
    compared: tuple[str, ...] = ()  # further outcomes to report with nobody reacting
    reports_no_reaction: ClassVar[bool] = True  # whether a band is also solved with nobody reacting
    reports_means: ClassVar[bool] = False  # whether `outcomes` can be those of mixed strategies
    largest_rate: ClassVar[float] = 1.0  # a rate above this is probably a percentage

    # Set by `build`. The model's own values must be an equilibrium.
    model: Model
    regions: Set
    game: Game | None = None
    weights: Labelled = 1.0  # the planner's, by player
    incidence: Expr | None = None  # what `network` reports the own incidence on
    objective: Expr | None = None  # what `optimize` maximises, in place of the weighted payoffs
    usual_command: ClassVar[str] = "nash"  # of a sweep that varies only parameters

    # Set on copies, by `measured_from` and `shocked`.
    shocks: Shocks = {}  # noqa: RUF012 (replaced, and never changed in place)
    _origin: Self | None = None
    _shocked_game: Game | None = None
    _nearby: Solution | None = None  # for errors: the answer at nearly the same parameters

    _of_script: ClassVar[Heard | None] = None  # what its script read and remarked, if it has one

    def __init__(self, data: DataSource = None, **parameters: object) -> None:
        self.parameters = read_parameters(self.settings, parameters)
        self._settings_given = frozenset(parameters)
        self.notes: list[str] = []
        self.text_encoding = stated_encoding()  # for the files that it reads later
        self._seconds: dict[str, float] = {}
        with self.timed("read"), listening() as read:
            if isinstance(data, str | os.PathLike):
                record_input(data)
            self._dataset = None if self.schema is None else read_dataset(self.schema, data)
            self.notes += [] if self._dataset is None else self._dataset.notes
        with self.timed("calibrate", f"calibrating {self.name}"), listening() as heard:
            if self._of_script is None:
                self.build()
            else:
                self._of_script.repeat()
                with recording_inputs():
                    self.build()
        self.notes += [note for note in heard.notes if note not in self.notes]
        self._heard = Heard(inputs=[*read.inputs, *heard.inputs])
        self._given = dict(self.model.values) if hasattr(self, "model") else {}

    @property
    def data(self) -> Dataset:
        """The checked tables."""
        if self._dataset is None:
            raise ModelError(f"'{self.name}' has no schema, and so no dataset.")
        return self._dataset

    @property
    def rates(self) -> list[Symbol]:
        """The instruments to report."""
        return [symbol for symbol in self.model.values if symbol.kind == "instrument"]

    @cached_property
    def baseline(self) -> Solution:
        """The equilibrium that changes are measured from."""
        problem = ModelProblem(self.model, self.model.values)
        if problem.gaps(problem.start).max(initial=0.0) > 1e-7:
            worst = diagnosis.worst(problem, problem.start)
            raise ModelError(f"The baseline of '{self.name}' is not an equilibrium. {worst}")
        return solve(self.model, solver="newton")

    # What a model may override.

    def build(self) -> None:
        """Set `model`, `regions` and optionally `game`, from `data` and `parameters`."""
        raise NotImplementedError

    def outcomes(self, solution: Solution) -> pd.DataFrame:
        """Outcomes by region. Changes from the baseline are named NAME_change."""
        new, old = solution.table_over(self.regions), self.baseline.table_over(self.regions)
        names = [name for name in new if name in old and name not in [r.name for r in self.rates]]
        before = old[names].where(old[names] != 0)
        return pd.DataFrame(relative_change(new[names], before)).add_suffix("_change")

    def aggregates(self, solution: Solution, table: pd.DataFrame) -> Numbers:
        """The headline numbers, given the table by region."""
        return {f"mean_{r.name}": float(np.mean(solution[r])) for r in self.rates}

    def details(self, solution: Solution, command: str) -> dict[str, pd.DataFrame]:
        """Further tables to save, by name."""
        return {}

    def region_facts(self) -> pd.DataFrame:
        """For reports, by region, any of: `population`, `within` (its state) and `may_tax`."""
        return pd.DataFrame(index=self.regions.labels)

    def neutrality(self, kind: str) -> Relation:
        """The equation that keeps total "revenue" or "spending" at its baseline."""
        amount = self.total_of(kind)
        return amount == baseline(amount, self.baseline)

    def check_changes(self, model: Model) -> None:
        """Refuse rates that make no economic sense, given the model with them in place."""

    def adopt_baseline(self, solution: Solution) -> None:
        """Measure changes from `solution` from now on. `with_baseline` calls it on its copy."""
        if self.game is not None:
            self.game = game_at(self.game, solution.model.values)
        self.baseline, self.model = solution, solution.model

    def harmonized(
        self, rates: list[Symbol], rate: float | None, neutral: str | None, solver: str | Solver
    ) -> Solution:
        """The equilibrium with `rates` at one level: `rate`, or the `neutral` one."""
        condition = None if neutral is None else self.neutrality(neutral)
        model = self.baseline.model.copy(self.shocked_values)
        return harmonize(model, rates, rate=rate, neutral=condition, solver=solver)

    def outcome_level(self, outcome: str) -> Expr:
        """For `decompose`: the expression by region in which the column `outcome` is the change."""
        return self.model.expression_of(outcome.rpartition("_")[0])

    def rates_in_force(self, model: Model) -> Values:
        """For `decompose`: the model's values, with any rates that overrule others put in place."""
        return model.values

    def holder_of(self, rate: Symbol) -> Index | None:
        """For `decompose`: the index that says who sets a rate, if its one region does not."""
        return None

    # Help for those overrides.

    @property
    def shocked_values(self) -> dict[Symbol, Array]:
        """The symbols that the shocks move, and their new values."""
        return shocked_values(self.baseline.model, self.shocks)

    def with_baseline(
        self,
        solution: Solution,
        notes: Iterable[str] | None = None,
        *,
        called: str = "another equilibrium",
    ) -> Self:
        """A copy whose changes are measured from `solution`, with these `notes` if given.

        `called` completes "Changes are measured from ..." in its reports.
        """
        other = copy.copy(self)
        other.wording = replace(self.wording, baseline=called)
        other.notes = list(self.notes if notes is None else notes)
        other._origin = other._shocked_game = None
        other.adopt_baseline(solution)
        return other

    def require_game(self) -> Game:
        """The game, or an error that says why there is none."""
        if self.game is None:
            raise InputError(
                f"In '{self.name}' no government chooses its rates. Use solve or harmonize."
            )
        self.baseline  # noqa: B018 (refuses a baseline that is not an equilibrium)
        if self.shocks and self._shocked_game is None:
            moved = solve(self.game.model, self.shocked_values)
            self._shocked_game = game_at(self.game, moved.model.values)
        return self._shocked_game or self.game

    def _warm_start(self, given: Solution | None) -> Solution | None:
        """Where a question's solver begins. A nearby answer keeps it on the same equilibrium."""
        if given is not None or self._nearby is None:
            return given
        known = {each.name: value for each, value in self._nearby.model.values.items()}
        model = self.baseline.model.copy()
        model.values |= {
            each: known[each.name]
            for each in model.values
            if each.kind in ("variable", "instrument")
            if each.name in known and known[each.name].shape == each.shape
        }
        return replace(self.baseline, model=model)

    def note(self, message: str, warn: bool = False) -> None:
        """Say something with every result, and with `warn` also at once."""
        self.notes.append(message)
        if warn:
            warnings.warn(message, TieboutWarning, stacklevel=3)

    def total_of(self, name: str) -> Expr:
        """The sum of a named quantity of the model, such as "revenue"."""
        if name not in self.model:
            raise InputError(
                f"'{self.name}' has no '{name}'. Name it in the model with Model.define."
            )
        amount: Symbol = self.model[name]
        return total(amount, *amount.sets) if amount.sets else amount

    def find_members(self, over: Set, names: Iterable[Hashable]) -> list[Hashable]:
        """Members of a set by label, or by the label of a group that they belong to."""
        return find_members(self.model, over, names)

    def find_rates(self, names: str | Iterable[str]) -> list[Symbol]:
        """Instruments by name."""
        known = {rate.name: rate for rate in self.rates}
        listed = [names] if isinstance(names, str) else list(names)
        for name in listed:
            if name not in known:
                raise InputError(unknown_choice("instrument", name, known))
        return [known[name] for name in listed]

    def timed(self, name: str, doing: str = "") -> AbstractContextManager[None]:
        """Count a block's time under `name` in results, and log what it is `doing`."""
        return stage(self._seconds, name, doing)

    # How questions are read and answers described. `Study` implements these.

    @abstractmethod
    def read_rate(self, what: str, value: Rate | Labelled | None) -> Any: ...

    @abstractmethod
    def read_changes(self, policy: TableSource | None, changes: Changes | None) -> Changes: ...

    @abstractmethod
    def read_policy_table(
        self,
        policy: TableSource,
        keys: tuple[Column, ...],
        columns: list[Column],
        **known: pd.Index,
    ) -> pd.DataFrame: ...

    @abstractmethod
    def make_bands(self, *limits: Any, **named: Any) -> list[Band]: ...

    @abstractmethod
    def result(self, *solved: Any, **parts: Any) -> Result: ...


def game_at(game: Game, values: Values) -> Game:
    """The same game, with what is compiled for it, at other values of its model."""
    other = copy.copy(game)
    other.model = game.model.copy()
    other.model.values |= {each: values[each] for each in game.model.values if each in values}
    return other
