"""An answer or a failure in Pyomo's terms: results, values and suffixes."""

from __future__ import annotations

import warnings
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from tiebout.errors import LimitReached, NotSolved, SolveError, TieboutWarning, listing
from tiebout.pyomo.programs import Answer
from tiebout.pyomo.reading import PyomoProblem
from tiebout.solvers.run import Run
from tiebout.types import Array

_FILLED = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
_CONDITIONS = {
    "infeasible": TerminationCondition.infeasible,
    "unbounded": TerminationCondition.unbounded,
    "iterations": TerminationCondition.maxIterations,
    "time": TerminationCondition.maxTimeLimit,
}


def described(reading: PyomoProblem, run: Run) -> SolverResults:
    results = SolverResults()
    solver, problem = results.solver, results.problem
    solver.name, solver.time, solver.iterations = "tiebout", run.elapsed, run.iterations
    solver.error_rc = 0
    problem.name, problem.sense = reading.name, pyo.maximize if reading.sense < 0 else pyo.minimize
    problem.number_of_objectives = int(reading.objective is not None)
    problem.number_of_variables = len(reading.variables)
    problem.number_of_constraints = len(reading.rows) + len(reading.pairs)
    return results


def failed(reading: PyomoProblem, run: Run, error: SolveError) -> SolverResults:
    results, stop = (
        described(reading, run),
        error.stop if isinstance(error, NotSolved | LimitReached) else "",
    )
    results.solver.status, results.solver.message = SolverStatus.warning, str(error)
    results.solver.termination_condition = _CONDITIONS.get(stop, TerminationCondition.noSolution)
    return results


def solved(reading: PyomoProblem, run: Run, answer: Answer) -> SolverResults:
    """Results that `model.solutions.load_from` can load."""
    results, symbols = described(reading, run), SymbolMap()
    results.solver.status = SolverStatus.ok
    results.solver.termination_condition = TerminationCondition.optimal
    results.solver.message = f"{'; '.join(run.path)}; residual {answer.residual:.1e}"
    solution = results.solution.add()
    solution.status, solution._cuid = SolutionStatus.optimal, False
    variables, constraints = solution.variable, solution.constraint
    columns = zip(reading.variables, answer.x.tolist(), answer.reduced_costs.tolist(), strict=True)
    for k, (variable, value, slope) in enumerate(columns):
        symbols.addSymbol(variable, f"v{k}")
        variables[f"v{k}"] = {"Value": value, **_bound_prices(variable, slope, reading.sense)}
    for k, (row, dual) in enumerate(zip(reading.rows, answer.duals.tolist(), strict=True)):
        if row.source is not None:
            symbols.addSymbol(row.source, f"c{k}")
            constraints[f"c{k}"] = {"Dual": dual}
    if reading.objective is not None:
        symbols.addSymbol(reading.objective, "o0")
        solution.objective["o0"] = {"Value": answer.objective}
    results._smap = symbols
    return results


def _bound_prices(variable: Any, slope: float, sense: int) -> dict[str, float]:
    """The objective's slope in the bound that holds. IPOPT's own suffixes have that sign too."""
    prices = {"rc": slope}
    if variable.has_lb():
        prices["ipopt_zL_out"] = slope if sense * slope > 0 else 0.0
    if variable.has_ub():
        prices["ipopt_zU_out"] = slope if sense * slope < 0 else 0.0
    return prices


def load(reading: PyomoProblem, x: Array) -> None:
    for variable, value in zip(reading.variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def load_results(block: Any, reading: PyomoProblem, answer: Answer, results: SolverResults) -> None:
    """Values and suffixes. A plain block has no `solutions`, and Pyomo fills no inner suffix."""
    solution = results.solution(0)
    components = [
        (variable, solution.variable[f"v{k}"]) for k, variable in enumerate(reading.variables)
    ]
    components += [
        (row.source, {"dual": dual})
        for row, dual in zip(reading.rows, answer.duals.tolist(), strict=True)
        if row.source is not None
    ]
    if hasattr(block, "solutions"):
        block.solutions.load_from(results)
    else:
        load(reading, answer.x)
        StaleFlagManager.mark_all_as_stale(delayed=True)
    results.solution.clear()
    for suffix in _suffixes(block):
        if suffix.import_enabled() and (name := suffix.local_name) in _FILLED:
            owner = suffix.parent_block()
            kinds = pyo.Constraint if name == "dual" else pyo.Var
            own = (
                None if _holds(owner, block) else ComponentSet(owner.component_data_objects(kinds))
            )
            if _holds(block, owner):
                suffix.clear_all_values()
            for component, entries in components:
                if name in entries and (own is None or component in own):
                    suffix[component] = entries[name]


def _holds(outer: Any, block: Any) -> bool:
    while block is not None and block is not outer:
        block = block.parent_block()
    return block is outer


def _suffixes(block: Any) -> list[Any]:
    """Those of the block, of the blocks inside it, and of the blocks around it."""
    found = list(block.component_objects(pyo.Suffix, active=True))
    while (block := block.parent_block()) is not None:
        found += block.component_objects(pyo.Suffix, active=True, descend_into=False)
    return found


def _is_outside(variable: Any) -> bool:
    low, high = variable.bounds
    below = low is not None and variable.value < low - 1e-8
    return bool(below or (high is not None and variable.value > high + 1e-8))


def warn_of_what_is_left(block: Any, reading: PyomoProblem, asked: list[str]) -> None:
    """Variables that no condition sets, and suffixes that are neither filled nor read."""
    used, messages = set(map(id, reading.variables)), []
    for component in block.component_objects(pyo.Var, active=True):
        if len(component) and not any(v.fixed or id(v) in used for v in component.values()):
            messages.append(
                f"Variable {component.name} appears in no condition, and keeps its value."
            )
    if outside := [v.name for v in reading.translator.fixed.values() if _is_outside(v)]:
        messages.append(f"{listing(outside)} is fixed outside its bounds, which are ignored.")
    suffixes = list(block.component_objects(pyo.Suffix, active=True))
    wanted = [*asked, *(each.local_name for each in suffixes if each.import_enabled())]
    if empty := [name for name in dict.fromkeys(wanted) if name not in (*_FILLED, ".*")]:
        messages.append(
            f"tiebout leaves the suffix {listing(empty)} empty. It fills {listing(_FILLED)}."
        )
    unread = [s.name for s in suffixes if s.export_enabled() and not s.import_enabled() and len(s)]
    if unread:
        messages.append(
            f"tiebout does not read the suffix {listing(unread)}. It scales the model itself, and "
            "starts from the variables' values."
        )
    for message in messages:
        warnings.warn(message, TieboutWarning, stacklevel=3)
