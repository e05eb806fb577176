"""Any solver that Pyomo can call, as the back end `pyomo:NAME`."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from tiebout.algebra.expressions import Const, Expr, Op, Symbol, as_expr, walk
from tiebout.algebra.tape import Tape
from tiebout.errors import InputError
from tiebout.pyomo.calling import call, is_available, require_accepted
from tiebout.pyomo.exchange import read_values
from tiebout.pyomo.export import Exporter, operation
from tiebout.solvers.methods.active_set import NEAR, finish
from tiebout.solvers.nlp import pair_form
from tiebout.solvers.nlp.program import Program
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.registry import PYOMO
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled

__all__ = ["is_available", "minimize", "require_accepted", "solve", "solve_pairs"]

_TAKE_COMPLEMENTS = ("path", "tiebout", "mpec_nlp", "mpec_minlp")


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
    ending = call(exporter.concrete, run, name, options)
    message, stop = ending.message, ending.stop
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
    ending = call(m, run, name, program.ipopt_options)
    multipliers = np.zeros(len(bodies))
    multipliers[list(rows)] = [-m.dual.get(row, 0.0) for row in rows.values()]
    point = np.array([variable.value for variable in m.x.values()], dtype=float)
    return Attempt(point, ending.message, multipliers, ending.stop or "failed")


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
