"""Tries solvers in turn, then the shock in steps, then other starts, and judges each point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiebout.errors import LimitReached, NotSolved, Stop
from tiebout.progress import logger
from tiebout.solvers import diagnosis
from tiebout.solvers.backends import backend
from tiebout.solvers.methods.continuation import follow
from tiebout.solvers.problem import Problem
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled
from tiebout.solvers.strategy import Method, Strategy, strategy
from tiebout.types import Array

START = "start"  # stands for the solver when none had anything to do
_RESCALINGS = 20  # each lets a solver travel orders of magnitude from its start
_SMALLEST_STEP = 1 / 256  # of the shock; a path that needs less has met a turning point

# Given a share of the shock and the last solution, the problem at that share and its start.
Walk = Callable[[float, "Found | None"], Problem]


@dataclass(frozen=True)
class Found:
    problem: Problem
    x: Array
    residual: float
    solver: str


def find(problem: Problem, run: Run, walk: Walk | None = None, persistent: bool = True) -> Found:
    """A point whose own residual meets the tolerance, or an error that says what is wrong.

    Unless `persistent`, other forms and other starts are not tried.
    """
    search = _Search(problem, run, strategy(problem, run, persistent and run.persistent))
    try:
        found = search.directly() or (walk and search.in_steps(walk))
        found = found or search.in_logs() or search.in_other_forms() or search.from_elsewhere()
        found = found or search.as_written()
    except LimitReached as error:
        error.args = (f"{error} {diagnosis.worst(problem, search.best)}",)
        raise
    if not found:
        raise NotSolved(diagnosis.failure(problem, search.best, run.path), search.stop)
    if broken := found.problem.broken_checks(found.x):
        raise NotSolved(
            f"The conditions were solved, but the point is no answer. {' '.join(broken)}"
        )
    return found


class _Search:
    def __init__(self, problem: Problem, run: Run, plan: Strategy) -> None:
        self.problem, self.run, self.plan = problem, run, plan
        self.best, self._best_residual = problem.start, np.inf
        self.stop: Stop = "failed"

    def attempt(self, problem: Problem, x: Array, method: Method) -> tuple[Found | None, str]:
        residual, start = np.inf, x
        result = Attempt(x, "the conditions are not finite at the start")
        # Scales belong to a point, so a solver that has travelled far gets fresh ones.
        for _ in range(_RESCALINGS):
            if not np.isfinite(problem.values(x)).all():
                break
            scaled = Scaled(problem, x)
            gap = scaled.gap(scaled.start, scaled.values(scaled.start))
            if gap > max(self.run.target, self.run.good_start):
                result = backend(method.name, method.form)(scaled, self.run, method.name)
                x = scaled.natural(result.point)
                self._record(result.stop, method)
            before, residual = residual, float(problem.gaps(x).max(initial=0.0))
            if residual <= self.run.solver.tolerance:
                if not np.array_equal(x, problem.start) and diagnosis.has_run_off(problem, x):
                    return None, "ran off to where the conditions only seem to hold"
                credited = START if np.array_equal(x, start) else method.name
                return Found(problem, *_snapped(problem, x, residual), credited), "solved"
            if not result.converged or not residual < 0.9 * before:
                break
        if problem is self.problem and residual < self._best_residual:
            self.best, self._best_residual = x, residual
        # If it converged, it did so only in the scales of the point that it had left.
        message = "came no closer" if result.converged else result.message
        return None, f"{message[0].lower()}{message[1:]}, with a residual of {residual:.1e}"

    def _record(self, stop: Stop, method: Method) -> None:
        """Keep the first telling reason. A limit tells only if it is the user's own."""
        is_capped = stop in ("iterations", "time") and self.run.has_cap_for(method.name)
        if self.stop == "failed" and (is_capped or stop == "infeasible"):
            self.stop = stop

    def _in_turn(self, methods: Sequence[Method]) -> Found | None:
        for method in methods:
            found, outcome = self.attempt(self.problem, self.problem.start, method)
            if found and found.solver == START:
                self.run.note("the start already solves it, so no solver had anything to do")
            else:
                self.run.note(method.says(outcome))
            if found:
                return found
            logger.info(f"{method.name} did not solve it; trying another way")
        return None

    def directly(self) -> Found | None:
        return self._in_turn(self.plan.first)

    def in_other_forms(self) -> Found | None:
        return self._in_turn(self.plan.later)

    def as_written(self) -> Found | None:
        return self._in_turn(self.plan.last)

    def in_logs(self) -> Found | None:
        easier = self.problem.in_logs()
        near = easier and self.attempt(easier, easier.start, self.plan.repeated)[0]
        found = near and self.attempt(self.problem, near.x, self.plan.repeated)[0]
        if easier:
            self.run.note(
                self.plan.repeated.says(f"{'solved' if found else 'no solution'} in logs")
            )
        return replace(found, solver=self.plan.repeated.name) if found else None

    def in_steps(self, walk: Walk) -> Found | None:
        def solve_at(share: float, last: Found | None) -> Found | None:
            problem = walk(share, last)
            found = self.attempt(problem, problem.start, self.plan.repeated)[0]
            return (
                replace(found, solver=last.solver)
                if found and last and found.solver == START
                else found
            )

        walked = follow(solve_at, None, 0.25, _SMALLEST_STEP)
        if walked.share == 1:
            outcome = f"solved by walking the shock in {walked.steps} steps"
        else:
            outcome = f"walking the shock stopped {walked.share:.0%} of the way"
        self.run.note(self.plan.repeated.says(outcome))
        return walked.last if walked.share == 1 else None

    def from_elsewhere(self) -> Found | None:
        """Seeded starts ever further away, which escape a local minimum of the residual."""
        problem = self.problem
        if not self.plan.starts:
            return None
        random, sizes = np.random.default_rng(0), problem.sizes(problem.start)
        for k in range(self.plan.starts):
            move = 0.1 * 2 ** (k // 2 % 8) * random.standard_normal(len(sizes))
            x = np.where(
                problem.positive, problem.start * np.exp(move), problem.start + sizes * move
            )
            inside = x.clip(problem.lower, problem.upper)
            x = (2 * inside - x).clip(problem.lower, problem.upper)  # reflected off the bounds
            for method in [self.plan.repeated, *(self.plan.second_opinion if k % 6 == 5 else ())]:
                if found := self.attempt(problem, x, method)[0]:
                    self.run.note(method.says(f"solved from perturbed start {k + 1}"))
                    return found
        self.run.note(self.plan.repeated.says("no solution from perturbed starts"))
        return None


def _snapped(problem: Problem, x: Array, residual: float) -> tuple[Array, float]:
    """Put unknowns that a bound holds exactly on it, unless that costs accuracy."""
    if not (held := problem.at_bound(x)).any():
        return x, residual
    nearest = np.where(x - problem.lower < problem.upper - x, problem.lower, problem.upper)
    snapped = np.where(held, nearest, x)
    if np.array_equal(snapped, x):
        return x, residual
    after = float(problem.gaps(snapped).max())
    return (
        (snapped, after) if after <= max(10 * residual, 1e-11) and after <= 1e-9 else (x, residual)
    )
