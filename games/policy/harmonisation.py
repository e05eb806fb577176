"""One rate for all: given, or found so that a constraint holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from tiebout.algebra.calls import usage
from tiebout.algebra.expressions import Expr, Operand, Relation, Symbol
from tiebout.algebra.model import Changes, Model
from tiebout.errors import InputError, ModelError, NotSolved
from tiebout.games.constraints import Constraint, as_constraints
from tiebout.solvers.backends import start_run
from tiebout.solvers.options import Solver
from tiebout.solvers.solution import Solution, solve, solve_run

LEVEL = "common_level"


@usage()
def harmonize(
    model: Model,
    instruments: Symbol | str | Sequence[Symbol | str] | Mapping[Any, Callable[[Expr], Operand]],
    *,
    rate: float | None = None,
    neutral: Constraint | Relation | None = None,
    guess: float | None = None,
    within: tuple[float, float] | None = None,
    changes: Changes | None = None,
    solver: str | Solver = "auto",
) -> Solution:
    """Set instruments to one level: `rate`, or the one at which the equation `neutral` holds.

    The level is an unknown of the system, which starts at `guess` or at the mean rate, and is
    `solution["common_level"]`. A dictionary gives each instrument as a function of the level.
    Entries outside an instrument's `where` keep their rates. If the rules have flat parts, give
    the range that the level lies `within`: a solver that stalls on one then restarts at a
    bracketed root.
    """
    if (rate is None) == (neutral is None):
        raise InputError("Give either a rate or a neutrality condition, and not both.")
    if not isinstance(instruments, Mapping):
        listed = [instruments] if isinstance(instruments, Symbol | str) else instruments
        instruments = dict.fromkeys(listed, lambda level: level)
    rules = {model.symbol_of(key): rule for key, rule in instruments.items()}
    if stray := [symbol.name for symbol in rules if symbol.kind != "instrument"]:
        raise ModelError(f"'{stray[0]}' is not an instrument, so it cannot be harmonised.")
    model = model.copy(changes)
    now = np.concatenate([model.values[each][model.adjustable[each]] for each in rules])
    first = rate if rate is not None else guess if guess is not None else now.mean()
    level = model.instrument(LEVEL, value=first)
    # The rates travel from today's to the common ones as `share` goes to one, so that a solver
    # that fails at first can walk there.
    share = model.parameter("share_harmonized", value=0)
    for symbol, rule in rules.items():
        today = model.parameter(f"{symbol.name}_before", *symbol.sets, value=model.values[symbol])
        unbounded = np.full(symbol.shape, -np.inf), np.full(symbol.shape, np.inf)
        model = model.variant(bounds={symbol: unbounded})
        common = symbol == (1 - share) * today + share * rule(level)
        model.condition(
            symbol, common, name=f"common {symbol.name}", where=model.adjustable[symbol]
        )
    solution = solve(model, {share: 1}, solver=solver)
    if neutral is None:
        return solution
    (constraint,) = as_constraints(neutral, model)
    if not constraint._is_equation or constraint._formula.sets:
        raise ModelError(f"'{constraint.name}' must be one equation, since it sets one level.")
    model = solution.model.copy()
    model.condition(level, constraint.relation, name=constraint.name)
    if within is None:
        return solve(model, solver=solver)
    run = start_run(solver)
    run.persistent = False
    try:
        return solve_run(model, None, run, strict=False)  # on a flat part, many levels may serve
    except NotSolved:
        near = _bracketed(solution, constraint, within)
        return solve_run(model, None, run, near, strict=False)


def _bracketed(start: Solution, constraint: Constraint, within: tuple[float, float]) -> Solution:
    """The equilibrium at a root of the constraint, sought from `start` toward each end."""
    from scipy.optimize import brentq  # rarely needed, and slow to import

    found = {float(start[LEVEL]): start}

    def gap(level: float) -> float:
        if level not in found:
            nearest = found[min(found, key=lambda each: abs(each - level))]
            found[level] = solve(nearest.model, {LEVEL: level}, solver="newton")
        return float(found[level][constraint._formula])

    (first,), ends = found, list(within)
    for share in (1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8, 31 / 32, 1):
        for end in list(ends):
            level = first + share * (end - first)
            try:
                crossed = gap(level) * gap(first) <= 0
            except NotSolved:  # the economy ends before the range does
                ends.remove(end)
                continue
            if crossed:
                gap(root := brentq(gap, first, level, xtol=1e-10))
                return found[root]
    raise NotSolved(
        f"No common level from {min(found):g} to {max(found):g} satisfies '{constraint.name}'. "
        "Harmonise other instruments, or give a rate."
    )
