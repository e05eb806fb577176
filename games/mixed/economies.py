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
from tiebout.games.mixed.explicit import Reduced, reduced
from tiebout.games.mixed.outlook import by_symbol, state_of
from tiebout.solvers.batch import Anchor, BatchSolver
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.path_following import Tracker
from tiebout.types import Array

AT_ONCE = 1e6  # numbers in one block of states, which bounds the memory
_EXACT = 1e-13  # as the search's own tolerance, which must tell the two sides of a jump apart
_ROUGH = 1e-7  # takes half the steps, and the last step leaves an error far below that
_EXPLICIT_PER_PAYOFF, _SOLVING = 20, 6  # as timed on the games in bench_mixed.py
_BEYOND = 1e-9  # in sizes of a variable: how far rounding may take it past a bound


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


class _Explicit:
    """The `entries` of a state that formulas give. `typical` has the size of every entry."""

    def __init__(self, economy: Reduced, varying: tuple[Symbol, ...], typical: Array) -> None:
        model, formulas = economy.model, economy.formulas
        places = by_symbol(varying, np.arange(len(typical)))
        self._rows = np.flatnonzero([flag for s in formulas for flag in economy.is_computed[s]])
        self.entries = np.array([k for s in formulas for k in places[s].flat], int)[self._rows]
        self._batch = Batch(System(varying, list(formulas.values())).bind(model.values))
        lower, upper = (
            state_of(varying, {s: model.bounds_of(s)[side] for s in varying}) for side in (0, 1)
        )
        self._lower = (lower - _BEYOND * typical)[self.entries]
        self._upper = (upper + _BEYOND * typical)[self.entries]

    def values(self, states: Array) -> Array:
        """NaN beyond a bound, where the economy has no equilibrium."""
        values = self._batch.outputs(states)[:, self._rows]
        return np.where((self._lower < values) & (values < self._upper), values, np.nan)


class Economies(Reader):
    """`model` holds an equilibrium, from which all others are solved.

    Explicit variables are computed, and the rest are solved for. That takes as long as `cost`
    payoffs of a game without an economy. It `has_gaps` once an explicit variable has had no value
    within its bounds.
    """

    def __init__(self, model: Model, varying: tuple[Symbol, ...], run: Run) -> None:
        super().__init__(model, varying)
        self._run, self.reduced, self.has_gaps = run, reduced(model), False
        self._problem = problem = ModelProblem(self.reduced.model, model.values, varying)
        self._places = np.concatenate([problem.system.columns_of(each) for each in varying])
        self._explicit = _Explicit(self.reduced, varying, problem.input_typical[self._places])
        solved = np.append(problem.columns, self._places[self._explicit.entries])
        self._given = np.setdiff1d(self._places, solved)
        anchor = replace(Anchor.of(problem), follow=self._follow)
        self._exact, self._rough = (
            BatchSolver(anchor, self._given[None], run, each) for each in (_EXACT, _ROUGH)
        )
        unknowns = len(problem.columns)
        self.cost = 1 + len(solved) / _EXPLICIT_PER_PAYOFF + (unknowns and unknowns + _SOLVING)

    def _follow(self, origin: Array, target: Array) -> Array | None:
        tracker = Tracker(self._problem.moved(origin), self._run)
        return tracker.problem.inputs if tracker.move(self._given, target[self._given]) else None

    def cleared(self, states: Array, roughly: bool = False) -> Array:
        """Each row with its variables solved for. They are NaN where there is no equilibrium.

        The values that a row holds for them are tried first.
        """
        self._run.check_time()
        found = states.copy()
        for part in chunks(len(states), states.shape[1], AT_ONCE):
            if self._exact.size:
                found[part] = self._solved(states[part], self._rough if roughly else self._exact)
            if len(self._explicit.entries):
                values = self._explicit.values(found[part])
                found[part, self._explicit.entries] = values
                self.has_gaps |= bool(np.isnan(values).any())
        return found

    def _solved(self, states: Array, solver: BatchSolver) -> Array:
        inputs, case = states[:, np.argsort(self._places)], np.zeros(len(states), dtype=int)
        given = inputs[:, self._given]
        solved = solver.from_anchor(case, given, inputs[:, self._problem.columns])
        inputs, columns = solver.inputs(case, given, solved)[0], self._problem.columns
        if solver is self._exact:
            inputs[:, columns] = _with_ties(inputs[:, columns])
        return np.asarray(inputs[:, self._places])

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


def _with_ties(unknowns: Array) -> Array:
    """In each row, values that differ only by the solver's error are made equal.

    Otherwise that error would decide who wins where equal rates should give a tie.
    """
    order = unknowns.argsort(1)
    rising = np.take_along_axis(unknowns, order, 1)
    is_tied = np.diff(rising, axis=1) <= _EXACT * np.abs(rising[:, 1:])
    for k in np.flatnonzero(is_tied.any(0)):
        rising[is_tied[:, k], k + 1] = rising[is_tied[:, k], k]
    np.put_along_axis(unknowns, order, rising, 1)
    return unknowns
