"""Any solver that Pyomo can call, as the back end `pyomo:NAME`."""

from __future__ import annotations

import logging
import threading
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from tiebout.algebra.expressions import Const, Expr, Op, Symbol, as_expr, walk
from tiebout.algebra.tape import Tape
from tiebout.errors import InputError, Stop
from tiebout.pyomo.exchange import read_values
from tiebout.pyomo.export import Exporter, operation
from tiebout.solvers.methods.active_set import NEAR, finish
from tiebout.solvers.nlp import pair_form
from tiebout.solvers.nlp.cyipopt_adapter import rejected
from tiebout.solvers.nlp.program import Program
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.registry import PYOMO
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled

_TAKE_COMPLEMENTS = ("path", "tiebout", "mpec_nlp", "mpec_minlp")
_STOPS: dict[str, Stop] = {
    "optimal": "solved",
    "locallyOptimal": "solved",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "maxIterations": "iterations",
    "maxTimeLimit": "time",
}
# Pyomo keeps its temporary files and its capture of output in globals.
_one_at_a_time = threading.RLock()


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


def _call(concrete: Any, run: Run, name: str, for_ipopt: dict[str, Any]) -> tuple[str, Stop | None]:
    """Solve and load. Returns the solver's word, and why it stopped unless it broke down."""
    solver, limit = name.removeprefix(PYOMO), run.solver.time_limit
    defaults = {"bound_relax_factor": 0.0, **for_ipopt} if solver == "ipopt" else {}
    extra = {} if limit is None else {"timelimit": max(limit - run.elapsed, 1e-3)}
    given = {key: _whole(value) for key, value in run.options_for(name).items()}
    run.count()
    try:
        with _one_at_a_time:
            results = _solver(solver).solve(
                concrete, options=defaults | given, load_solutions=False, **extra
            )
            if len(results.solution):
                results.solver.status = pyo.SolverStatus.ok  # we judge the point, not Pyomo
                concrete.solutions.load_from(results)
    except InputError:
        raise
    except Exception as error:  # each of Pyomo's interfaces fails in its own way
        run.check_time()
        return f"failed ({str(error).strip().partition(chr(10))[0][:200]})", None
    condition = str(results.solver.termination_condition)
    if condition not in ("optimal", "locallyOptimal"):
        run.check_time()
    return f"stopped ({condition})", _STOPS.get(condition, "failed")


def _whole(value: object) -> object:
    """Options travel as text, in which "100.0" is no count but "100" is any number."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e9
    return int(value) if isinstance(value, float) and is_whole else value


def require_accepted(run: Run, name: str) -> None:
    """The options are at fault if a trivial problem breaks the solver with them, and only then."""

    def breaks(run: Run) -> bool:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=1)
        m.one = pyo.Constraint(expr=m.x == 1)
        if name.removeprefix(PYOMO) != "path":
            m.nothing = pyo.Objective(expr=m.x)
        return _call(m, run, name, {})[1] in (None, "failed")

    if breaks(run) and not breaks(Run(name)):
        raise InputError(rejected(run.options_for(name), name))


def solve(scaled: Scaled, run: Run, name: str) -> Attempt:
    native = name.removeprefix(PYOMO) in _TAKE_COMPLEMENTS
    return _solve(scaled, run, name, "complements" if native else "equations")


def solve_pairs(scaled: Scaled, run: Run, name: str) -> Attempt:
    native = name.removeprefix(PYOMO) in _TAKE_COMPLEMENTS
    return _solve(scaled, run, name, "complements" if native else "pairs")


def _solve(scaled: Scaled, run: Run, name: str, form: str) -> Attempt:
    problem, start = scaled.problem, scaled.natural(scaled.start)
    model, read = problem.as_model(start)
    whole = ModelProblem(model, model.values)
    scales = whole.output_scales(whole.point(whole.start))
    weights = {formula: 1 / scales[rows] for formula, rows in whole.system.rows.items()}
    exporter = Exporter(model, form, weights)
    if name.removeprefix(PYOMO) not in ("path", "tiebout"):
        unit = float(np.exp(np.mean([np.log(weight) for weight, _ in exporter.gaps] or 0.0)))
        gap = sum(unit / weight * product for weight, product in exporter.gaps)
        exporter.concrete.add_component("gap_of_pairs", pyo.Objective(expr=gap))
    # No callback can stop it when the active set is plain, so it gets a tolerance within reach.
    options = (pair_form.OPTIONS if form == "pairs" else {}) | {"tol": 1e-11, "acceptable_iter": 10}
    message, stop = _call(exporter.concrete, run, name, options)
    x = read(read_values(exporter.concrete, model, exporter.names))
    x = x.clip(problem.lower, problem.upper)
    if stop is None or np.array_equal(x, start):
        return Attempt(scaled.start, message, stop=stop or "failed")
    if (residual := problem.gaps(x).max(initial=0.0)) <= NEAR:
        finished, after = finish(problem, x, run.target)
        if after <= run.solver.tolerance:
            x = finished
            if residual > run.solver.tolerance:
                run.note(f"{name}: reached a residual of {residual:.1e}, which newton refined")
    z = scaled.inverse(x)
    return Attempt(z if np.isfinite(z).all() else scaled.start, message, stop=stop)


def minimize(program: Program, run: Run, name: str) -> Attempt:
    if program.formulas is None:
        raise InputError(f"Solver '{name}' cannot optimise here. Use ipopt or auto.")
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(len(program.start))), pyo.ConstraintList()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    limits = zip(program.start.tolist(), *(each.tolist() for each in program.bounds), strict=True)
    for variable, (start, low, high) in zip(m.x.values(), limits, strict=True):
        variable.bounds = low, high
        variable.set_value(start, skip_validation=True)
    cost, *bodies = _in_pyomo(program.formulas(), list(m.x.values()))
    m.cost = pyo.Objective(expr=cost)
    rows = {
        k: m.rows.add((float(low), body, float(high)))
        for k, (body, low, high) in enumerate(zip(bodies, *program.constraint_bounds, strict=True))
        if not isinstance(body, float)
    }
    message, stop = _call(m, run, name, program.ipopt_options)
    multipliers = np.zeros(len(bodies))
    multipliers[list(rows)] = [-m.dual.get(row, 0.0) for row in rows.values()]
    point = np.array([variable.value for variable in m.x.values()], dtype=float)
    return Attempt(point, message, multipliers, stop or "failed")


def _in_pyomo(function: Any, variables: list[Any]) -> list[Any]:
    """The outputs of a CasADi function of one vector, as Pyomo expressions."""
    x = function.sx_in(0)
    leaves = [as_expr(Symbol("variable", "x", [])) for _ in variables]
    outputs = Tape(ca.vertsplit(x), ca.vertsplit(function(x))).expressions(leaves)
    done: dict[Expr, Any] = dict(zip(leaves, variables, strict=True))
    for node in (node for output in outputs for node in walk(output) if node not in done):
        if isinstance(node, Const):
            done[node] = node.value
        elif isinstance(node, Op):
            done[node] = operation(node.operation, *(done[arg] for arg in node.args))
    return [done[output] for output in outputs]
