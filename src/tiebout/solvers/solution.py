"""A solved model, and the function that solves one."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tiebout.algebra.calls import usage, with_usage
from tiebout.algebra.expressions import Expr, Ref, Symbol, as_expr
from tiebout.algebra.labelled import relative_change
from tiebout.algebra.model import Changes, Model, array_value, entries_of
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Set
from tiebout.algebra.teaching import refusal
from tiebout.console import printable
from tiebout.errors import InputError, ModelError, SolveError, TieboutWarning
from tiebout.solvers import diagnosis
from tiebout.solvers.backends import start_run
from tiebout.solvers.driver import START, Found, Walk, find
from tiebout.solvers.options import Solver
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.derivative import (
    Causes,
    Inversion,
    Side,
    at_given_rates,
    entries_named,
    labelled,
    names_of,
    unit_directions,
    with_reactions,
)
from tiebout.solvers.sensitivity.perturbation import Behaviour, Directions
from tiebout.solvers.structure import is_network
from tiebout.types import Array, Value


@with_usage
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An equilibrium. Index it by a name or by any expression to get a labelled value.

    `model` is the model with the solution as its values, so it can be solved on from there.
    `residual` is the largest relative gap in any condition. `solver` is the one that produced
    the point, or "start" if that already solved it, and `path` lists everything that was tried.
    """

    model: Model
    residual: float
    solver: str
    path: tuple[str, ...]
    iterations: int
    seconds: float

    def __getitem__(self, expression: Expr | str) -> Value:
        return self.model.value(expression)

    if not TYPE_CHECKING:  # or Python would count up through solution[0], solution[1], ...
        __iter__ = __sub__ = refusal(
            "A solution is read by name or expression, as in solution[wage]. It also has `table`, "
            "and tiebout.compare sets it beside another."
        )

    def change(self, expression: Expr | str, since: Solution | Model) -> Value:
        """(new - old) / |old|, against an earlier solution or a model's own values."""
        before = since if isinstance(since, Model) else since.model
        new, old = self[expression], before.value(expression)
        return relative_change(new, old) if np.ndim(new) or old else np.nan

    @property
    def table(self) -> pd.DataFrame:
        """Instruments, variables and definitions that are indexed by the model's first set."""
        names = self.model.names.values()
        first = next((each for each in names if isinstance(each, Set)), None)
        return self.table_over(first)

    def table_over(self, over: Set | None) -> pd.DataFrame:
        """As `table`, for those that are indexed by `over` alone, or by nothing."""
        columns = {
            name: np.atleast_1d(array_value(each, self.model.values))
            for name, each in self.model.names.items()
            if isinstance(each, Symbol)
            and each.kind not in ("parameter", "kernel")
            and [index.base for index in each.sets] == ([] if over is None else [over.base])
        }
        return pd.DataFrame(columns, index=None if over is None else over.base.labels)

    def derivative(
        self,
        of: Expr | str,
        to: Causes,
        reacting: bool | None = None,
        calibration: Inversion | None = None,
        *,
        side: Side = None,
    ) -> pd.DataFrame:
        """How `of` responds to one or several parameters or instruments, with a column for each.

        The economy re-clears. Governments react to a parameter, unless `reacting` is False, and to
        a rate that they do not choose if it is True. With a `calibration`, its targets go on
        holding. At a corner a "rise" and a "cut" may have different effects: choose the `side`.
        Pass `log(x)` for a semi-elasticity.
        """
        entries, target = entries_named(self.model, to), as_expr(self._quantity(of))
        reacts = [e.symbol.kind == "parameter" if reacting is None else reacting for e in entries]
        reacts = [
            wanted and not self._chooses(e) for wanted, e in zip(reacts, entries, strict=True)
        ]
        by_column = np.repeat(reacts, [len(entries_of(each)) for each in entries])
        directions: Directions = unit_directions(entries)
        if not isinstance(calibration, Inversion | None):
            raise InputError("`calibration` takes what tiebout.calibrate returns.")
        if calibration is not None:
            directions = calibration.followed(self.model, directions, side)
        names, parts = np.array(names_of(entries)), {}
        for choice in set(reacts):
            some = {symbol: each[:, by_column == choice] for symbol, each in directions.items()}
            parts[choice] = (
                slopes_along(self, target, some, side, list(names[by_column == choice]))
                if choice
                else at_given_rates(self.model, target, some)
            )
        if len(parts) == 1:
            return labelled(parts[reacts[0]], target, entries)
        matrix = np.empty((len(parts[True]), len(names)))
        matrix[:, by_column], matrix[:, ~by_column] = parts[True], parts[False]
        return labelled(matrix, target, entries)

    def _quantity(self, name: Expr | str) -> Expr:
        return self.model.expression_of(name)

    def _chooses(self, entry: Ref) -> bool:
        """Whether someone chose any of these rates."""
        return False

    def _behaviour(self, moved: Sequence[Symbol]) -> Behaviour:
        """Who reacts when these symbols move."""
        return Behaviour(self.model)

    def _headline(self) -> str:
        return f"Solution of '{self.model.name}' by {self.solver}, residual {self.residual:.1e}"

    def _scalars(self) -> list[tuple[str, float]]:
        """The numbers that `table` has no place for."""
        return [(name, column.iloc[0]) for name, column in self.table_over(None).items()]

    def _shown(self) -> tuple[list[str], pd.DataFrame | None]:
        """The lines above the table, and the table unless the model has only scalars."""
        scalars = ", ".join(f"{name} = {value:.6g}" for name, value in self._scalars())
        has_sets = any(isinstance(each, Set) for each in self.model.names.values())
        table = self.table if has_sets else pd.DataFrame()
        return [self._headline(), *filter(None, [scalars])], None if table.empty else table

    def __repr__(self) -> str:
        lines, table = self._shown()
        return printable("\n".join(lines if table is None else [*lines, repr(table)]))

    def _repr_html_(self) -> str:
        import html

        lines, table = self._shown()
        above = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        return above if table is None else above + table.to_html(max_rows=20)


@usage("solve(model, {tax: 0.3}), with start= an earlier solution")
def solve(
    model: Model,
    changes: Changes | None = None,
    *,
    solver: str | Solver = "auto",
    start: Solution | None = None,
) -> Solution:
    """The equilibrium of `model`, with `changes` to its instruments and parameters.

    `changes` maps symbols or names to new values; labels left out keep theirs. A variable's
    value is its start. `start` begins the search at an earlier solution. Raises `SolveError`
    unless the conditions hold to the tolerance.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"solve takes a Model, not a {type(model).__name__}. For a game, call game.nash(), or "
            "solve(game.model) for its economy at given rates."
        )
    return solve_run(model, changes, start_run(solver), start)


def solve_run(
    model: Model,
    changes: Changes | None,
    run: Run,
    start: Solution | None = None,
    strict: bool = True,
) -> Solution:
    target = model.values_with(changes)
    model.require_defined(target)
    origin = {**model.values, **({} if start is None else start.model.values)}
    problem = ModelProblem(model, target)
    if start is not None:
        run.note_warm_start()
        system, inputs = problem.system, problem.inputs.copy()
        inputs[problem.columns] = system.pack(origin)[problem.columns].clip(
            problem.lower, problem.upper
        )
        problem = problem.moved(inputs)
    found = find(problem, run, _walk(problem, origin))
    assert isinstance(found.problem, ModelProblem)
    if loose := diagnosis.continuum(found.problem, found.x):
        # Ties among activities are common and harmless, and so is the level of a network's prices.
        bounded = np.isfinite(problem.lower[loose.loose]).any() or is_network(problem)
        harmless = loose.is_tie or (bounded and not loose.is_price_level)
        if strict and not harmless:
            raise ModelError(f"The model has a continuum of solutions. {loose.message}")
        warnings.warn(f"The solution is not unique. {loose.message}", TieboutWarning, stacklevel=4)
    solved = with_values(model, found.problem.all_values(found.x))
    return Solution(
        solved, found.residual, found.solver, tuple(run.path), run.iterations, run.elapsed
    )


def slopes_along(
    solution: Solution, target: Expr, directions: Directions, side: Side, names: Sequence[str] = ()
) -> Array:
    """The derivatives of `target` along each direction, with everyone reacting."""
    return with_reactions(solution._behaviour(list(directions)), target, directions, side, names)


def with_values(model: Model, values: Values) -> Model:
    """A copy of the model that holds these values, and none for symbols that it lacks."""
    solved = model.copy()
    solved.values = {symbol: values[symbol] for symbol in model.values}
    return solved


def _walk(problem: ModelProblem, origin: Values) -> Walk | None:
    """The path from `origin` to the problem's values, if they differ."""
    target, unknowns = problem.given, set(problem.equations.unknowns)
    used = problem.equations.used
    moved = [
        each
        for each in target
        if each in used and each not in unknowns and target[each] is not origin[each]
    ]
    if not moved:
        return None

    def at(share: float, last: Found | None) -> ModelProblem:
        between = {each: blend(origin[each], target[each], share) for each in moved}
        step = ModelProblem(problem.model, {**target, **between})
        inputs = step.inputs.copy()
        inputs[step.columns] = problem.start if last is None else last.x
        return step.moved(inputs)

    return at


def blend(before: Any, after: Any, share: float) -> Any:
    return after if share == 1 else before + share * (after - before)


@usage()
def diagnose(model: Model) -> list[str]:
    """What is wrong with a model at its own values, in words. Empty if it is an equilibrium."""
    try:
        problem = ModelProblem(model, model.values)
    except ModelError as error:
        return [str(error)]
    x, findings = problem.start, []
    if problem.gaps(x).max(initial=0.0) > 1e-8:
        findings.append(f"The baseline is not an equilibrium. {diagnosis.worst(problem, x)}")
    else:
        findings += problem.broken_checks(x)
    if (dependent := diagnosis.dependence(problem, x)) and not dependent.is_tie:
        findings.append(dependent.message)
    return findings


@usage()
def compare_solvers(
    run: Callable[[Solver], object], solvers: Iterable[str | Solver]
) -> pd.DataFrame:
    """Call `run(solver)` with each solver, and report how far the answers agree.

    `difference` is the largest relative distance from the first answer, over all variables and
    instruments. A solver that fails, or that did not itself produce the point, is a row with
    the reason.
    """
    rows, first = {}, None
    for solver in [each if isinstance(each, Solver) else Solver(each) for each in solvers]:
        began = time.perf_counter()
        try:
            answer = run(solver)
        except SolveError as error:
            rows[solver.name] = (time.perf_counter() - began, np.nan, np.nan, str(error))
            continue
        seconds, solution = time.perf_counter() - began, getattr(answer, "solution", answer)
        assert isinstance(solution, Solution)
        if reason := _not_its_work(solver, solution):
            rows[solver.name] = (seconds, np.nan, np.nan, reason)
            continue
        values = solution.model.values
        first = first or values
        distances = [
            np.abs(values[each] - value).max() / max(np.abs(value).max(), 1.0)
            for each, value in first.items()
            if each.kind in ("variable", "instrument") and each in values
        ]
        rows[solver.name] = (seconds, solution.residual, max(distances, default=0.0), "")
    columns = ["seconds", "residual", "difference", "failure"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("solver")


def _not_its_work(solver: Solver, solution: Solution) -> str:
    """Why the solver cannot be credited with a solution. Empty if it can."""
    if solution.solver == START:
        return "The start already solves it, so this solver had nothing to do."
    if solver.name in ("auto", solution.solver):
        return ""
    return f"The point came from {solution.solver}. Tried: {'; '.join(solution.path)}."
