"""Reaching a top of a smooth objective: by which solver, and with or without a dense Hessian."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.controls import Limits
from tiebout.games.policy.objective import Economy
from tiebout.games.policy.program import FEASIBLE, DesignProgram
from tiebout.solvers.driver import Found, find
from tiebout.solvers.methods.newton import options_of
from tiebout.solvers.registry import PYOMO
from tiebout.solvers.run import Run
from tiebout.types import Array

_MOST_STEPS = 200  # as many as IPOPT gets


class Climber:
    """Climbs one decision maker's problems, and remembers what the last one showed."""

    def __init__(self) -> None:
        self.diagonal: Array | None = None  # of the Hessian, if the last problem was large
        self._is_hard = False

    def climb(self, conduct: GeneralConduct, values: Values, band: Limits, run: Run) -> Found:
        """A stationary point, reached uphill.

        A large problem is climbed with products of its Hessian. If they come to cost about as much
        as the dense matrices would, as under many coupled constraints, those are formed after all.
        """
        name = run.solver.name
        economy = Economy(conduct, values, band, run, dense=self._is_hard or name.startswith(PYOMO))
        if economy.is_large:
            first = "newton" if name == "auto" else name
            if name == "newton" or not economy.hessian_fits:
                return self._by(first, economy, run)
            try:
                return self._by(first, economy, run, budget=500 + len(economy.start) / 5)
            except NotSolved:
                run.note(f"{first}: found no top without a dense Hessian")
            self._is_hard, self.diagonal = True, None
            economy = Economy(conduct, values, band, run, dense=True)
        return self._by("ipopt" if name == "auto" else name, economy, run)

    def _by(self, name: str, economy: Economy, run: Run, budget: float = np.inf) -> Found:
        """With one solver, from the start and then from a point that meets the constraints."""
        start, unpriced = economy.start, np.zeros(len(economy.groups))
        takes_program = name != "newton" and not name.startswith(PYOMO)
        options = {}
        if takes_program and economy.is_large:
            # Without a Hessian, the solver needs rates that curve alike, and cannot go as far.
            units = economy.ascent(start, run).diagonal ** -0.5
            economy.sizes, options = units * (economy.sizes / units).min(), {"tol": 1e-5}
        program = cache(lambda: DesignProgram(economy, economy.start))
        failure = NotSolved("No optimum was found: the search ended outside the constraints.")
        for _ in range(3 if economy.constraints and budget == np.inf else 1):
            x = np.append(start, unpriced)
            if takes_program:
                attempt = program().solve(run, start, None, **options)
                run.note(f"{name}: {attempt.message[0].lower()}{attempt.message[1:]}")
                if not (program().breaches(attempt.point) <= 100 * FEASIBLE).all():
                    start = program().feasible_point(run)
                    continue
                prices = attempt.multipliers
                x = np.append(attempt.point, unpriced if prices is None else prices)
            try:
                if name == "newton" or economy.is_large:
                    return replace(self._ascend(economy, x, run, budget), solver=name)
                return _polish(economy, x, run, name)
            except NotSolved as error:
                failure = error
                start = program().feasible_point(run) if economy.constraints else start
        raise failure

    def _ascend(self, economy: Economy, x: Array, run: Run, budget: float) -> Found:
        is_asked = run.solver.name == "newton"
        steps = options_of(run, "newton")["max_iterations"] if is_asked else _MOST_STEPS
        is_known = self.diagonal is not None and len(self.diagonal) == len(economy.start)
        ascent = economy.ascent(x, run, self.diagonal if is_known else None)
        ascent.climb(steps, budget)
        found = economy.judged(ascent, run)
        self.diagonal = ascent.diagonal if economy.is_large else None
        run.note("newton: solved, by conjugate gradients")
        return found


def _polish(economy: Economy, x: Array, run: Run, name: str) -> Found:
    """Solve the first-order conditions from `x`, with their dense Jacobian."""
    problem = economy.problem
    problem.start = x.clip(problem.lower, problem.upper)
    if name.startswith(PYOMO):
        return find(problem, run)
    polish = run.inner()
    polish.target, polish.persistent = run.target, False
    found = find(problem, polish)
    rates = x[: len(economy.start)]
    reached, climbed = (economy.outputs(each)[0] for each in (found.x[: len(rates)], rates))
    stake = max(abs(climbed), np.abs(economy.derivatives(rates)[0] * economy.sizes).max())
    if reached < climbed - 1e-5 * stake:
        raise NotSolved("No optimum was found: the objective still rises where the search stopped.")
    return replace(found, solver=name)
