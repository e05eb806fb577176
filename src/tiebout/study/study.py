"""The questions that can be put to a calibrated model."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Self

import pandas as pd

from tiebout.algebra import Expr, Map
from tiebout.algebra.calls import with_usage
from tiebout.algebra.model import Changes
from tiebout.console import printable
from tiebout.data import Column
from tiebout.data.remarks import Heard, listening, remark
from tiebout.errors import (
    InputError,
)
from tiebout.games import (
    Band,
    Constraint,
)
from tiebout.games.constraints import Constraints
from tiebout.inference.uncertainty import Errors, Estimates
from tiebout.progress import logger
from tiebout.solvers import Solution, Solver, solve
from tiebout.study.calibrated import Calibrated
from tiebout.study.commands import agreements, decomposing, mixing, optima, propagating, questions
from tiebout.study.inputs import baselines, policies, requests, warnings
from tiebout.study.inputs.shocks import Shocks, shocked_values
from tiebout.study.results import describing, notebook
from tiebout.study.results.notes import noting
from tiebout.study.results.result import Result
from tiebout.types import Labelled, Names, Numbers, Rate, TableSource


@with_usage
class Study(Calibrated):
    """A model calibrated to a dataset. Each command of the command line is one method here.

    `Study(data, **parameters)` is what `load` calls. To add a model, subclass it and write `build`.
    A rate may be a number or text such as "2%". Bands take what `Band` takes.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        """A command that is overridden still brings the readers' notes to its result."""
        super().__init_subclass__(**options)
        for name in vars(cls).keys() & {"solve", "nash", "network", "harmonize", "optimize"}:
            setattr(cls, name, noting(vars(cls)[name]))

    # The commands.

    @noting
    def solve(
        self,
        policy: TableSource | None = None,
        *,
        changes: Changes | None = None,
        solver: str | Solver = "auto",
        start: Solution | None = None,
    ) -> Result:
        """The equilibrium under a policy (a file or a DataFrame) and other `changes`."""
        moved = self.read_changes(policy, changes)
        logger.info("solving for the equilibrium")
        solution = solve(self.baseline.model, moved, solver=solver, start=self._warm_start(start))
        is_policy = moved.keys() - self.shocked_values.keys()
        result = self.result(
            solution, "the equilibrium " + ("under the policy" if is_policy else "at today's rates")
        )
        warnings.name_idle_changes(self, moved, result)
        return result

    @noting
    def nash(
        self,
        *bands: Band,
        minimum: Rate | Labelled | None = None,
        maximum: Rate | Labelled | None = None,
        frozen: Names | Labelled = None,
        by: Map | str | None = None,
        instrument: Names = None,
        policy: TableSource | None = None,
        constraints: Constraints = (),
        verify: bool = False,
        method: str = "conditions",
        starts: int = 1,
        solver: str | Solver = "auto",
        start: Solution | None = None,
        mixed: bool = False,
        gain_tolerance: float | None = None,
    ) -> Result:
        """Governments' equilibrium within a band, beside the same reform with nobody reacting.

        With several `starts`, the distinct equilibria are listed and the first is described.
        If `mixed`, they may draw their rates at random, and outcomes are expected ones.
        `gain_tolerance` is then the tolerance of `Game.mixed`.
        """
        if mixed or gain_tolerance is not None:
            mixing.require_plain(mixed, constraints, method, starts)
            limits = [*bands, *self.make_bands(minimum, maximum, frozen, by, instrument)]
            return mixing.mixed_nash(self, limits, policy, gain_tolerance, solver)
        return questions.nash(
            self,
            bands,
            minimum,
            maximum,
            frozen,
            by,
            instrument,
            policy,
            constraints,
            verify,
            method,
            starts,
            solver,
            self._warm_start(start),
        )

    @noting
    def network(
        self,
        *bands: Band,
        minimum: Rate | Labelled | None = None,
        maximum: Rate | Labelled | None = None,
        instrument: Names = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """Who reacts to whom at the unreformed equilibrium, and the incidence of every rate.

        Given a band, its first-order prediction is reported beside its exact effect.
        """
        return questions.network(self, bands, minimum, maximum, instrument, solver)

    @noting
    def harmonize(
        self,
        rate: Rate | None = None,
        *,
        neutral: str | None = None,
        instrument: Names = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """One rate everywhere: `rate`, or the one that keeps "revenue" or "spending" unchanged."""
        return questions.harmonize_rates(self, rate, neutral, instrument, solver)

    @noting
    def optimize(
        self,
        *bands: Band,
        leader: str | None = None,
        within: tuple[Rate, Rate] | None = None,
        coalition: Iterable[Hashable] | None = None,
        weights: Labelled | None = None,
        objective: Expr | str | None = None,
        minimum: Rate | Labelled | None = None,
        maximum: Rate | Labelled | None = None,
        instrument: Names = None,
        constraints: Constraints = (),
        verify: bool = False,
        solver: str | Solver = "auto",
    ) -> Result:
        """The best policy of a planner, of a `coalition`, or of a `leader` who sets the band.

        `leader` is "minimum", "maximum" or "band", chosen `within` a range. A planner and a
        coalition are compared with the Nash point, which gives the cost of competition. An
        `objective`, which may be algebra in text, replaces the weighted sum of payoffs.
        """
        return optima.optimize(
            self,
            bands,
            leader,
            within,
            coalition,
            weights,
            objective,
            minimum,
            maximum,
            instrument,
            constraints,
            verify,
            solver,
        )

    @noting
    def agreement(
        self,
        result: Result,
        *bands: Band,
        policy: TableSource | None = None,
        solver: str | Solver = "auto",
    ) -> Result:
        """Would the rates of `result` hold, if leaving sent all governments back to Nash?

        Adds each one's gain from leaving alone, and the least discount factor that deters it.
        `bands` and `policy` are what stays in force without the agreement.
        """
        return agreements.as_agreement(self, result, bands, policy, solver)

    @noting
    def propagate(self, ask: Callable[[Self], Result], errors: Estimates | Errors) -> Result:
        """The result of `ask(study)`, with standard errors that pass through the calibration.

        `errors` is a `Fit`, whose estimates are then used; or, for this study's own parameters,
        standard errors by name or a covariance table. Make bands and constraints inside `ask`.
        """
        return propagating.with_errors(self, ask, errors)

    def decompose(self, result: Result) -> Result:
        """A result with each region's gain from its own rates, others' rates and reactions."""
        return decomposing.decomposed(self, result)

    def result(
        self,
        solution: Solution,
        question: str,
        *,
        command: str = "solve",
        columns: pd.DataFrame | None = None,
        numbers: Numbers | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> Result:
        """Describe any solution of the model, with further `columns`, `numbers` and `tables`."""
        return describing.describe(self, solution, question, command, columns, numbers, tables)

    def constraints(
        self,
        *stated: str,
        neutral: str | None = None,
        revenue_floor: Rate | None = None,
        no_losers: bool = False,
        common_within: str | None = None,
        largest_change: Rate | None = None,
    ) -> list[Constraint]:
        """The usual constraints against the baseline, and any `stated` as algebra in text.

        `revenue_floor` is a share of today's revenue. `common_within` names a map, or is "all".
        """
        return requests.usual_constraints(
            self, stated, neutral, revenue_floor, no_losers, common_within, largest_change
        )

    def read_bands(
        self, source: TableSource, *, by: str | None = None, instrument: Names = None
    ) -> list[Band]:
        """Bands from a table of `region`, or of the groups `by`, and `minimum` or `maximum`."""
        return policies.read_bands(self, source, by, instrument)

    def measured_from(self, baseline: baselines.Baseline) -> Self:
        """A copy whose baseline is the "given" rates, "nash", a result or its saved folder.

        The baseline is then today: policies, frozen rates and constraints all start from it.
        """
        origin = copy.copy(self._origin or self)
        origin.shocks, origin._shocked_game = {}, None
        with listening() as heard:
            other = baselines.rebased(origin, baseline)
        other._heard = Heard(inputs=[*origin._heard.inputs, *heard.inputs])
        other._origin, other.shocks, other._shocked_game = origin, self.shocks, None
        return other

    def shocked(self, shocks: Shocks) -> Self:
        """A copy in whose questions some parameters have moved, while its baseline has not.

        Keys are "name" or "name[label]". One that ends in * gives a factor, and in + an addition.
        """
        if not isinstance(shocks, Mapping):
            raise InputError('Shocks are a dictionary, as in {"size[north]*": 1.1}.')
        if again := [key for key in shocks if key in self.shocks]:
            raise InputError(
                f"This study already has the shock '{again[0]}'. Give its whole size in one call."
            )
        other = copy.copy(self)
        other.shocks, other._shocked_game = {**self.shocks, **shocks}, None
        model, other.notes = self.baseline.model, list(self.notes)
        shocked_values(model, other.shocks)  # refuses a bad one now
        bare = {key: size for key, size in shocks.items() if not warnings.is_percentage(size)}
        for doubt in warnings.doubts_of_changes(self, model.values, shocked_values(model, bare)):
            other.note(doubt, warn=True)
        return other

    # How questions are read and put, which a model may override.

    def read_policy(self, policy: TableSource) -> Changes:
        """A policy file or DataFrame, as changes to the model."""
        return policies.read_policy(self, policy)

    def read_changes(self, policy: TableSource | None, changes: Changes | None) -> Changes:
        """A policy and other changes, checked, as the symbols that they move and their values."""
        model = self.baseline.model.copy(self.shocked_values)
        filed = model.copy({} if policy is None else self.read_policy(policy))
        self.check_changes(model := filed.copy(changes))
        for doubt in warnings.doubts_of_changes(self, filed.values, model.values):
            remark(doubt)
        return {
            s: value
            for s, value in model.values.items()
            if value is not self.baseline.model.values[s]
        }

    def make_bands(
        self,
        minimum: Rate | Labelled | None,
        maximum: Rate | Labelled | None,
        frozen: Names | Labelled,
        by: Map | str | None,
        instrument: Names,
    ) -> list[Band]:
        """The bands that a command's arguments stand for."""
        return requests.make_bands(self, minimum, maximum, frozen, by, instrument)

    def read_policy_table(
        self,
        policy: TableSource,
        keys: tuple[Column, ...],
        columns: list[Column],
        **known: pd.Index,
    ) -> pd.DataFrame:
        """Read `keys` and any of `columns`, in which a blank keeps the baseline value."""
        known = {"regions": self.regions.labels.astype(str), **known}
        return policies.read_instructions(self, policy, keys, columns, known)

    def read_rate(self, what: str, value: Rate | Labelled | None) -> Any:
        """A number from a rate such as "2%", called `what` in errors. Labelled rates pass as is."""
        return requests.read_rate(type(self), what, value)

    def __repr__(self) -> str:
        return printable(notebook.study_text(self))

    def _repr_html_(self) -> str:
        return notebook.study_html(self)
