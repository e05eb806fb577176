"""An equilibrium followed through many values of its instruments, far faster than solving each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Expr, Symbol, as_expr
from tiebout.algebra.model import Model, entries_of
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.path_following import Tracker
from tiebout.types import Array


class Trace:
    """Watches expressions as entries of `moving` leave the model's values, which solve it."""

    def __init__(self, model: Model, moving: Sequence[Symbol], watch: Sequence[Expr]) -> None:
        model = model.variant()  # a one-off system should not stay in the shared cache
        formulas = [Formula("", each.free, each) for each in map(as_expr, watch)]
        problem = ModelProblem(model, model.values, list(moving), formulas)
        self._system = system = problem.system
        self._home = Tracker(problem, Run())
        self._rows = [system.rows_of(each) for each in formulas]

    def along(self, entries: Sequence[Expr], points: Array) -> list[Array]:
        """Each watched expression, with a row for each row of `points`. NaN where none solves.

        `points` has a column for each of `entries`, which sets all that it covers. Each point
        starts from the one before, so neighbours should follow each other.
        """
        places = []
        for entry in map(as_expr, entries):
            places.append(self._system.columns_of(entry.symbol)[entries_of(entry)])  # type: ignore[attr-defined, arg-type]
        columns, counts = np.concatenate(places), [len(each) for each in places]
        tracker = self._home.fork()
        found = [np.full((len(points), len(rows)), np.nan) for rows in self._rows]
        for k, point in enumerate(points):
            if tracker.move(columns, np.repeat(point, counts)):
                for table, rows in zip(found, self._rows, strict=True):
                    table[k] = tracker.outputs[rows]
        return found
