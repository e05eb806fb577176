"""An economy cleared in many states at once, and any formula's value in each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiebout.algebra.batch import Batch
from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Expr, Symbol
from tiebout.algebra.linearization import chunks
from tiebout.algebra.model import Model
from tiebout.algebra.system import System
from tiebout.errors import NotSolved
from tiebout.solvers.batch import Anchor, BatchSolver
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.path_following import Tracker
from tiebout.types import Array

_AT_ONCE = 1e6  # numbers in one block of states


class Reader:
    """A state is the entries of `varying`, side by side. `model` has the values of all else."""

    def __init__(self, model: Model, varying: tuple[Symbol, ...]) -> None:
        self._model, self._varying = model, varying
        self._batches: dict[Expr, Batch] = {}

    def read(self, expression: Expr, states: Array) -> Array:
        """A row of the expression's entries for each state, which is NaN if that did not clear."""
        if expression not in self._batches:
            system = System(self._varying, [Formula("", expression.free, expression)])
            self._batches[expression] = Batch(system.bind(self._model.values))
        found = self._batches[expression].outputs(states)
        found[np.isnan(states).any(1)] = np.nan
        return found


class Economies(Reader):
    """`model` holds an equilibrium, from which all others are solved."""

    def __init__(self, model: Model, varying: tuple[Symbol, ...], run: Run) -> None:
        super().__init__(model, varying)
        self._run = run
        self._problem = problem = ModelProblem(model, model.values, varying)
        self._places = np.concatenate([problem.system.columns_of(each) for each in varying])
        self._given = np.setdiff1d(self._places, problem.columns)
        anchor = replace(Anchor.of(problem), follow=self._follow)
        self._solver = BatchSolver(anchor, self._given[None], run, 1e-13)

    def _follow(self, origin: Array, target: Array) -> Array | None:
        tracker = Tracker(self._problem.moved(origin), self._run)
        return tracker.problem.inputs if tracker.move(self._given, target[self._given]) else None

    def cleared(self, states: Array) -> Array:
        """Each row with its unknowns solved for. They are NaN where there is no equilibrium."""
        self._run.check_time()
        if not self._solver.size:
            return states
        found, order = np.empty(states.shape), np.argsort(self._places)
        for part in chunks(len(states), states.shape[1], _AT_ONCE):
            given = states[part][:, order[self._given]]
            case = np.zeros(len(given), dtype=int)
            solved = self._solver.from_anchor(case, given)
            found[part] = self._solver.inputs(case, given, solved)[0][:, self._places]
        return found

    def require_checks(self, states: Array) -> None:
        """Raise if a check of the model, or Walras' law, fails in a cleared state.

        Each is judged in the states in which it comes out highest and lowest.
        """
        model, problem = self._model, self._problem
        formulas = [formula for _, formula in model.checks]
        formulas += [each.formula for each in model.conditions if model.numeraires]
        extremes: set[int] = set()
        for formula in formulas:
            found = self.read(formula, states)
            extremes.update(found.argmin(0), found.argmax(0))
        for k in sorted(extremes):
            inputs = problem.inputs.copy()
            inputs[self._places] = states[k]
            moved = problem.moved(inputs)
            if broken := moved.broken_checks(moved.start):
                raise NotSolved(
                    "The players would draw rates at which the economy is no answer. "
                    + " ".join(broken)
                )
