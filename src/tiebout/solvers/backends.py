"""From a solver's name to the code that runs it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, Protocol

from tiebout.errors import InputError
from tiebout.solvers.methods import homotopy, interior, newton, proximal
from tiebout.solvers.nlp import (
    casadi_adapter,
    cyipopt_adapter,
    equation_form,
    pair_form,
    plain_form,
)
from tiebout.solvers.nlp.cyipopt_adapter import rejected
from tiebout.solvers.nlp.program import Program, trivial
from tiebout.solvers.options import Solver
from tiebout.solvers.registry import PYOMO, pyomo_adapter, works
from tiebout.solvers.run import Attempt, Run
from tiebout.solvers.scaled import Scaled

# Bounds are hidden in equations, or approached from inside. Only newton has the next two, and only
# IPOPT gets the model as it is written.
Form = Literal["equations", "pairs", "proximal", "homotopy", "plain"]


class Adapter(Protocol):
    """A family of solvers named PREFIX:NAME, which a package offers as an entry point."""

    def is_available(self, name: str) -> bool: ...

    def solve(self, scaled: Scaled, run: Run, name: str) -> Attempt: ...

    def solve_pairs(self, scaled: Scaled, run: Run, name: str) -> Attempt: ...

    def minimize(self, program: Program, run: Run, name: str) -> Attempt: ...

    def require_accepted(self, run: Run, name: str) -> None: ...


def _pyomo() -> Adapter:
    adapter: Adapter = pyomo_adapter()
    return adapter


def minimizer(name: str) -> Callable[[Program, Run, str], Attempt]:
    """The adapter that solves nonlinear programs under this name."""
    if name.startswith(PYOMO):
        return _pyomo().minimize
    if name == "newton":
        raise InputError(f"Solver '{name}' cannot optimise here. Use ipopt or auto.")
    if name == "cyipopt" or (name in ("ipopt", "auto") and works("cyipopt")):
        return cyipopt_adapter.minimize
    return lambda program, run, _: casadi_adapter.minimize(
        program, run, "ipopt" if name == "auto" else name
    )


def backend(name: str, form: Form = "equations") -> Callable[[Scaled, Run, str], Attempt]:
    """The adapter that solves complementarity problems under this name, in this form."""
    if name.startswith(PYOMO):
        return _pyomo().solve_pairs if form == "pairs" else _pyomo().solve
    if name == "newton":
        methods = {
            "equations": newton.solve,
            "pairs": interior.solve,
            "proximal": proximal.solve,
            "homotopy": homotopy.solve,
        }
        return methods[form]
    forms = {"equations": equation_form, "pairs": pair_form, "plain": plain_form}
    solve: Callable[[Scaled, Run, str], Attempt] = forms[form].solve_with(minimizer(name))
    return solve


_accepted: set[tuple[str, str]] = set()


def start_run(solver: str | Solver) -> Run:
    """A run for a user's request. Bad options are refused now, as their solver may never run."""
    run = Run(solver)
    if run.solver.options:
        _require_accepted(run)
    return run


def _require_accepted(run: Run) -> None:
    name = run.solver.name
    key = name, repr(run.options_for(name))
    if key in _accepted:
        return
    if name.startswith(PYOMO):
        _pyomo().require_accepted(run.trial(), name)
    elif name == "newton":
        newton.options_of(run, name)
    elif minimizer(name)(trivial(), run.trial(), name).stop == "failed":
        # Uno meets a bad value only when it sets to work, and then just gives up.
        raise InputError(rejected(run.options_for(name), name))
    _accepted.add(key)
