"""IPOPT through cyipopt."""

from __future__ import annotations

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from tiebout.errors import InputError, Stop
from tiebout.solvers.nlp.program import Guard, Program, dense_structure
from tiebout.solvers.run import Attempt, Run
from tiebout.types import Array

_INVALID_OPTION = -12  # IPOPT's own status code
_STOPS: dict[int, Stop] = {
    **dict.fromkeys((0, 1, 3, 6), "solved"),
    **dict.fromkeys((-4, -5), "time"),
    2: "infeasible",
    4: "unbounded",
    5: "asked",
    -1: "iterations",
}
_COUNT = re.compile(
    "iter|_level|_steps|_trigger|_history|_skipping|_resets|_order|_index|_percent"
    "|^max_soc|^num_|^mumps_.*scaling"
)
_ours = threading.local()


def _is_wanted(record: logging.LogRecord) -> bool:
    """cyipopt logs every callback. That stays for a user's own problems, and goes for ours."""
    return record.levelno >= logging.WARNING or not getattr(_ours, "depth", 0)


@contextmanager
def _unlogged() -> Iterator[None]:
    logging.getLogger("cyipopt").addFilter(_is_wanted)
    _ours.depth = getattr(_ours, "depth", 0) + 1
    try:
        yield
    finally:
        _ours.depth -= 1


@_unlogged()
def minimize(program: Program, run: Run, name: str) -> Attempt:
    import cyipopt

    guard = Guard(program, run)
    n, m = len(program.start), len(program.constraint_bounds[0])

    def checked(function: Callable[..., Any], size: int) -> Callable[..., Array]:
        guarded = guard.wrap(function, size)

        def call(*args: Any) -> Array:
            if not np.isfinite(values := guarded(*args)).all():
                raise cyipopt.CyIpoptEvaluationError  # IPOPT then shortens its step
            return values

        return call

    if m and not len(program.jacobian_structure[0]):  # IPOPT refuses rows that are all constant
        program = replace(
            program, jacobian=lambda x: np.zeros(1), jacobian_structure=dense_structure(1, 1)
        )
    objective = checked(program.objective, 1)
    callbacks = SimpleNamespace(
        objective=lambda x: objective(x)[0],
        gradient=checked(program.gradient, n),
        constraints=checked(program.constraints, m),
        jacobian=checked(program.jacobian, len(program.jacobian_structure[0])),
        jacobianstructure=lambda: program.jacobian_structure,
        intermediate=lambda *_: guard.proceed(),
    )
    if program.hessian is not None:
        hessian = checked(program.hessian, len(program.hessian_structure[0]))
        callbacks.hessian = lambda x, multipliers, weight: hessian(x, weight, multipliers)
        callbacks.hessianstructure = lambda: program.hessian_structure
    problem = cyipopt.Problem(n, m, callbacks, *program.bounds, *program.constraint_bounds)
    for key, value in ipopt_options(program, run.options_for(name)).items():
        _add_option(problem, key, value)
    with guard.watching():
        point, info = problem.solve(program.start)
    if info["status"] == _INVALID_OPTION:
        raise InputError(rejected(run.options_for(name), "IPOPT"))
    message = info["status_msg"].decode().split(".")[0].split(" (")[0]
    stop = _STOPS.get(info["status"], "failed")
    if stop == "time":  # cyipopt has no words for a limit on wall time
        message = "Maximum time exceeded"
    return Attempt(point, message, info["mult_g"], stop)


def _add_option(problem: Any, key: str, value: object) -> None:
    forms: list[object] = [value]
    if isinstance(value, int | float):  # 1 where IPOPT wants 1.0, and 1e3 where it wants 1000
        forms = [float(value), int(value)] if float(value).is_integer() else [value]
        # IPOPT prints a complaint about each wrong form, so the likely one goes first.
        forms = forms[::-1] if _COUNT.search(key) else forms
    for form in forms:
        try:
            problem.add_option(key, form)
            return
        except (TypeError, OverflowError):
            continue
    raise InputError(rejected(f"{key}={value!r}", "IPOPT"))


def ipopt_options(program: Program, given: dict[str, Any]) -> dict[str, Any]:
    quiet = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}
    curvature = {} if program.hessian else {"hessian_approximation": "limited-memory"}
    if "output_file" in given:  # its level would follow `print_level`, and the file stay empty
        quiet["file_print_level"] = given.get("print_level") or 5
    return {**quiet, **curvature, **program.ipopt_options, **given}


def rejected(options: object, solver: str) -> str:
    return f"{solver} rejected the options {options}. Check their names and values in its manual."
