"""The nonlinear program that NLP solvers take, and a guard for their callbacks."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiebout.solvers.run import Run
from tiebout.types import Array


@dataclass
class Program:
    """Minimise `objective` within bounds on x and on `constraints`.

    Sparse matrices are the values at fixed (rows, columns), where repeated entries add up.
    `hessian(x, objective weight, multipliers)` is the lower triangle of the Lagrangian's.
    """

    start: Array
    bounds: tuple[Array, Array]
    constraint_bounds: tuple[Array, Array]
    objective: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    constraints: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    jacobian_structure: tuple[Array, Array]
    hessian: Callable[[Array, float, Array], Array] | None
    hessian_structure: tuple[Array, Array]
    ipopt_options: dict[str, Any]
    finished: Callable[[], bool] = lambda: False
    formulas: Callable[[], Any] | None = (
        None  # makes a CasADi function of objective and constraints
    )


class Guard:
    """Carries exceptions, limits and Ctrl-C across a native solver, which would swallow them."""

    def __init__(self, program: Program, run: Run) -> None:
        self._program, self._run = program, run
        self._error: BaseException | None = None
        self._in_python = False

    def wrap(self, function: Callable[..., Any], size: int) -> Callable[..., Array]:
        def guarded(*args: Any) -> Array:
            try:
                if self._error is None:
                    self._in_python = True
                    self._run.check_time()
                    return np.asarray(function(*args), dtype=float).reshape(size)
            except BaseException as error:
                self._error = error
            finally:
                self._in_python = False
            return np.full(size, np.nan)

        return guarded

    def proceed(self) -> bool:
        """Called before each iteration."""

        def counted() -> bool:
            if self._program.finished():
                return False
            self._run.count()
            return True

        return bool(self.wrap(counted, 1)()[0] == 1)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Holds Ctrl-C back while native code runs, and raises what was held at the end."""

        def interrupt(*_: object) -> None:
            self._error = KeyboardInterrupt()
            if self._in_python:
                raise self._error

        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._error is not None:
                raise self._error


def trivial() -> Program:
    """Minimise x² subject to x = 0, from its answer."""
    zero, one = np.zeros(1), np.ones(1)
    return Program(
        start=zero,
        bounds=(-one, one),
        constraint_bounds=(zero, zero),
        objective=lambda x: float(x @ x),
        gradient=lambda x: 2 * x,
        constraints=lambda x: x,
        jacobian=lambda x: one,
        jacobian_structure=dense_structure(1, 1),
        hessian=lambda x, weight, multipliers: 2 * weight * one,
        hessian_structure=dense_structure(1, 1),
        ipopt_options={},
    )


def dense_structure(rows: int, columns: int) -> tuple[Array, Array]:
    return np.repeat(np.arange(rows), columns), np.tile(np.arange(columns), rows)
