"""Calls one of Pyomo's solvers. They differ in how they take a time limit and return a point."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from tiebout.errors import InputError, LimitReached, NotSolved, SolveError, Stop
from tiebout.solvers.nlp.cyipopt_adapter import rejected
from tiebout.solvers.registry import PYOMO
from tiebout.solvers.run import Run

_STOPS: dict[str, Stop] = {
    "optimal": "solved",
    "locallyOptimal": "solved",
    "globallyOptimal": "solved",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "maxIterations": "iterations",
    "maxTimeLimit": "time",
}
# Pyomo keeps its temporary files and its capture of output in globals.
_one_at_a_time = threading.RLock()


@dataclass(frozen=True)
class Ending:
    """The solver's own word, and why it stopped: None if it broke down."""

    message: str
    stop: Stop | None


def _solver(name: str) -> Any:
    logger = logging.getLogger("pyomo")
    with _one_at_a_time:
        level = logger.level
        logger.setLevel(logging.CRITICAL)  # Pyomo logs a traceback for each solver that it lacks
        try:
            solver = pyo.SolverFactory(name)
            return solver if solver.available(False) else None
        except Exception:
            return None
        finally:
            logger.setLevel(level)


def is_available(name: str) -> bool:
    return _solver(name) is not None


def call(concrete: Any, run: Run, name: str, for_ipopt: dict[str, Any]) -> Ending:
    """Solve and load. A solver that cannot work at all is refused, with the reason."""
    ending = _attempt(concrete, run, name, for_ipopt)
    if ending.stop is None:
        require_accepted(run.trial(), name)
    return ending


class UnusableSolver(InputError, SolveError):
    """A bad choice of solver. It is also a failure to solve, and so a row of `compare_solvers`."""


def require_accepted(run: Run, name: str) -> None:
    """Tell a fault of the solver from one of its options, on a problem that any can solve."""
    if (ending := _on_trivial(run, name)).stop not in (None, "failed"):
        return
    if _on_trivial(Run(name), name).stop not in (None, "failed"):
        raise InputError(rejected(run.options_for(name), name))
    if ending.stop is None:
        raise UnusableSolver(
            f"Solver '{name}' cannot be used: even on the problem x = 1, it {ending.message}. "
            "Use auto, or another solver."
        )


def _on_trivial(run: Run, name: str) -> Ending:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.one = pyo.Constraint(expr=m.x == 1)
    if name.removeprefix(PYOMO) != "path":
        m.nothing = pyo.Objective(expr=m.x)
    return _attempt(m, run, name, {})


def _attempt(concrete: Any, run: Run, name: str, for_ipopt: dict[str, Any]) -> Ending:
    solver, limit = name.removeprefix(PYOMO), run.solver.time_limit
    options = {key: _whole(value) for key, value in run.options_for(name).items()}
    if solver in ("ipopt", "cyipopt"):
        options = {"bound_relax_factor": 0.0, **for_ipopt, **options}
    run.count()
    seconds = None if limit is None else max(limit - run.elapsed, 1e-3)
    try:
        with _one_at_a_time:
            results = _OWN_WAYS.get(solver, _solve_as_usual)(solver, concrete, options, seconds)
    except InputError:
        raise
    except Exception as error:  # each of Pyomo's interfaces fails in its own way
        run.check_time()
        reason = str(error).strip().partition("\n")[0][:200]
        if isinstance(error, NotSolved | LimitReached):  # our own solver, called by another
            return Ending(f"stopped ({reason})", error.stop)
        return Ending(f"failed ({type(error).__name__}: {reason})", None)
    condition = str(results.solver.termination_condition)
    if "time exceeded" in str(results.solver.message).lower():  # IPOPT's, filed under other names
        condition = "maxTimeLimit"
    if _STOPS.get(condition) != "solved":
        run.check_time()
    return Ending(f"stopped ({condition})", _STOPS.get(condition, "failed"))


def _whole(value: object) -> object:
    """Options travel as text, in which "100.0" is no count but "100" is any number."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e9
    return int(value) if isinstance(value, float) and is_whole else value


def _solve_as_usual(
    name: str, concrete: Any, options: dict[str, Any], seconds: float | None
) -> Any:
    limit = {} if seconds is None else {"timelimit": seconds}
    results = _solver(name).solve(concrete, options=options, load_solutions=False, **limit)
    if len(results.solution):
        results.solver.status = pyo.SolverStatus.ok  # we judge the point, not Pyomo
        concrete.solutions.load_from(results)
    return results


def _solve_relaxed(name: str, concrete: Any, options: dict[str, Any], seconds: float | None) -> Any:
    """Pyomo's MPEC solvers reformulate, and call another solver, which loads the point itself."""
    usual = "glpk" if name == "mpec_minlp" else "ipopt" if is_available("ipopt") else "tiebout"
    options = {"solver": usual, **options}
    if not is_available(options["solver"]):
        raise UnusableSolver(
            f"Solver '{PYOMO}{name}' calls another, '{options['solver']}', which Pyomo does not "
            "find. Install it, or name one with the option solver."
        )
    outer = _solver(name)
    outer.solve(concrete, options=options, timelimit=seconds)
    return outer.results[-1] if isinstance(outer.results, list) else outer.results


def _solve_cyipopt(name: str, concrete: Any, options: dict[str, Any], seconds: float | None) -> Any:
    from pyomo.contrib.pynumero.asl import AmplInterface

    if not AmplInterface.available():
        raise UnusableSolver(
            f"Solver '{PYOMO}{name}' needs Pyomo's compiled library pynumero_ASL, which is not "
            "installed. Use the solver cyipopt, which is the same IPOPT and does not need it."
        )
    limit = {} if seconds is None else {"max_cpu_time": seconds}
    return _solver(name).solve(concrete, options=limit | options)


def _refuse_multistart(name: str, *_: object) -> Any:
    raise UnusableSolver(
        f"Solver '{PYOMO}{name}' cannot be used: it needs an objective, which an equilibrium "
        "lacks, and keeps no time limit. Use auto, which tries other starts itself."
    )


_OWN_WAYS: dict[str, Callable[[str, Any, dict[str, Any], float | None], Any]] = {
    "mpec_nlp": _solve_relaxed,
    "mpec_minlp": _solve_relaxed,
    "cyipopt": _solve_cyipopt,
    "multistart": _refuse_multistart,
}
