"""One request to solve: its limits, what it has used of them, and what it has tried."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tiebout.errors import LimitReached, Stop
from tiebout.progress import Pulse
from tiebout.solvers.linear.refinement import KeptFactors
from tiebout.solvers.options import Solver, plain_option
from tiebout.types import Array

_CAP = re.compile("max_?(it|cpu|wall|time|real)|(time|iteration)_limit")
_AUTO = Solver()


def _named(name: str) -> Solver:
    return _AUTO if name == "auto" else Solver(name)


class Run:
    """One request to solve, with what it has used of its limits."""

    def __init__(self, solver: str | Solver = "auto") -> None:
        self.solver = solver if isinstance(solver, Solver) else _named(solver)
        # Aiming below the tolerance leaves room for the market that Walras' law drops.
        self.target = max(self.solver.tolerance / 100, 1e-13)
        self.good_start = 0.0  # a start this near is left as it is, even if it misses the target
        self.iterations = 0
        self.newton_first = False  # under `auto`, even for a small problem
        self.persistent = True  # whether to try other starts
        self.path: list[str] = []
        self.listener: Callable[[str], None] | None = None  # hears each note as it is made
        self.factors = KeptFactors()  # shared by the economies that this request passes through
        self._began, self._pulse = time.monotonic(), Pulse()

    def note(self, step: str) -> None:
        """Record something that was tried."""
        self.path.append(step)
        if self.listener is not None:
            self.listener(step)

    def note_warm_start(self) -> None:
        """From near a solution, IPOPT would take longer to set up than newton takes to finish.

        Options under `auto` are IPOPT's, so with any it keeps its turn.
        """
        self.newton_first |= not self.solver.options

    def inner(self) -> Run:
        """A run for a solve on the way to this one, which shares only its clock."""
        run = Run(Solver(time_limit=self.solver.time_limit))
        run._began, run.target, run.newton_first = self._began, 1e-12, True
        run.good_start = run.solver.tolerance / 100  # what an earlier solve has reached
        return run

    def trial(self) -> Run:
        """A run that only tries the options out: it has no limits, and IPOPT keeps quiet."""
        run = Run()
        options = {key: value for key, value in self.solver.options.items() if key != "output_file"}
        if plain_option(options.get("print_level", 0)) in range(13):
            options.pop("print_level", None)
        run.solver = Solver(self.solver.name, options)
        return run

    def part(self) -> Run:
        """A run with the same solver and clock, for one of several solves."""
        run = Run(self.solver)
        run._began = self._began
        return run

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def check_time(self) -> None:
        limit = self.solver.time_limit
        if limit is not None and self.elapsed > limit:
            message = f"No solution within the time limit of {limit:g} s. Raise it."
            raise LimitReached(message, "time")

    def count(self) -> None:
        """Note that an iteration begins."""
        self.check_time()
        limit = self.solver.iteration_limit
        if limit is not None and self.iterations >= limit:
            message = f"No solution within the iteration limit of {limit}. Raise it."
            raise LimitReached(message, "iterations")
        self.iterations += 1
        self._pulse.beat(f"iteration {self.iterations:,}")

    def options_for(self, name: str) -> dict[str, Any]:
        """Native options. Under `auto` they are IPOPT's, and `newton` shares none with IPOPT."""
        if (self.solver.name == "newton") != (name == "newton"):
            return {}
        return {key: plain_option(value) for key, value in self.solver.options.items()}

    def has_cap_for(self, name: str) -> bool:
        """Whether the user's options limit this solver's iterations or time."""
        return any(_CAP.search(key) for key in self.options_for(name))


@dataclass(frozen=True)
class Attempt:
    """Where a solver stopped, and its own word on why. The driver judges the point."""

    point: Array
    message: str
    multipliers: Array | None = None
    stop: Stop = "failed"
    converged: bool = False  # whether it met the run's target, in the scales that it was given
