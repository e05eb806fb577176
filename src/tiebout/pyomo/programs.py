"""Solves what was read from Pyomo: as a square system, or as a program in full space."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tiebout.algebra.sets import Set
from tiebout.errors import InputError, NotSolved
from tiebout.pyomo.reading import PyomoProblem, Row
from tiebout.pyomo.square import Square, labels_of
from tiebout.pyomo.terms import Sum, position_of
from tiebout.pyomo.vectorize import as_sx
from tiebout.solvers.nlp import mpec
from tiebout.solvers.nlp.formulas import Bounds, Region
from tiebout.solvers.run import Run
from tiebout.solvers.solution import solve_run
from tiebout.types import Array


@dataclass(frozen=True)
class Answer:
    """`duals` and `reduced_costs` are the objective's slopes in the rows' and variables' bounds."""

    x: Array
    residual: float
    objective: float
    duals: Array
    reduced_costs: Array


def solve(reading: PyomoProblem, run: Run) -> Answer:
    if not reading.variables:
        raise InputError(
            f"Model {reading.name} has no free variable in any condition. Add or unfix one."
        )
    return _solve_square(reading, run) if reading.objective is None else _optimize(reading, run)


def _solve_square(reading: PyomoProblem, run: Run) -> Answer:
    square = Square(reading)
    for rows in (square.implied, square.shared):
        _add_checks(square, rows)
    try:
        solution = solve_run(square.model, None, run, strict=False)
    except NotSolved as failure:
        # Inequalities may pick out another root, which only an NLP can steer towards.
        if square.shared:
            try:
                return _optimize(reading, run)
            except NotSolved:
                pass
        failure.args = (f"{failure}{_remedy(square, str(failure))}",)
        raise failure from None
    x = square.values(solution.model)
    return Answer(x, solution.residual, 0.0, np.zeros(len(reading.rows)), np.zeros(len(x)))


def _remedy(square: Square, message: str) -> str:
    for row in square.implied:
        if f"'{row.name}'" in message:
            return (
                f" The variable of {row.name} is fixed away from its bound, so its condition must "
                "still hold, as a numeraire's market does. To let it go, deactivate it."
            )
    if not square.capped:
        return ""
    return (
        f"\nThe variable of {square.capped[0].name} has a lower or upper bound of its own, tighter "
        "than that in the pair, and the condition may not be slack there. For a capacity, write "
        "complements(inequality(lower, x, upper), F)."
    )


def _add_checks(square: Square, rows: list[Row]) -> None:
    sides = [(row.owner, row.body - row.lower) for row in rows if np.isfinite(row.lower)]
    sides += [(row.owner, row.upper - row.body) for row in rows if np.isfinite(row.upper)]
    if sides:
        over = Set("check", range(len(sides)))
        gap = square.indexed([expr for _, expr in sides], over)
        over.labels = labels_of([owner for owner, _ in sides])
        square.model.check("", gap >= 0)


def _units(bodies: list[Sum]) -> Array:
    """What to divide each linear body by, if it is so small that any point would seem to do."""
    sizes = np.array([0.0 if b.terms else max(map(abs, b.weights), default=0.0) for b in bodies])
    return np.where((sizes > 0) & (sizes < 1e-3), sizes, 1.0)


def _scaled(rows: list[Row], x: ca.SX) -> tuple[ca.SX, Bounds, Array]:
    """The bodies and their limits, each divided by its unit, and the units."""
    bodies = [row.body for row in rows]
    units = _units(bodies)
    low, high = np.array([(row.lower, row.upper) for row in rows], float).reshape(-1, 2).T / units
    return as_sx(bodies, x) / units, (low, high), units


def _optimize(reading: PyomoProblem, run: Run) -> Answer:
    start, lower, upper = reading.limits()
    x = ca.SX.sym("x", len(start))
    # The side that is a bare variable, if either is, can be held by bounds.
    pairs = [
        pair.turned() or pair if position_of(pair.bounded.body) is None else pair
        for pair in reading.pairs
    ]
    sides = [pair.bounded for pair in pairs]
    others = [pair.other for pair in pairs]
    both = [*(side.body for side in sides), *others]
    unknowns = np.array([-1 if (k := position_of(each)) is None else k for each in both], int)
    rows, limits, units = _scaled(reading.rows, x)
    statement = mpec.Statement(
        x=x,
        start=start,
        cost=as_sx([reading.cost], x),
        rows=rows,
        region=Region((lower, upper), limits),
        pairs=mpec.Pairs(*_scaled(sides, x)[:2], as_sx(others, x) / _units(others), unknowns),
        name_of=lambda k: (
            (reading.rows[k] if k < len(reading.rows) else sides[k - len(reading.rows)]).name
        ),
    )
    found, sense = mpec.optimize(statement, run), reading.sense
    # What a pair presses on its variable is no price of the variable's own bounds.
    reduced = found.reduced_costs
    pressed = ((found.x <= lower + 1e-6) & (reduced > 0)) | (
        (found.x >= upper - 1e-6) & (reduced < 0)
    )
    return Answer(
        found.x,
        found.residual,
        sense * found.cost,
        -sense * found.multipliers / units,
        sense * reduced * pressed,
    )
