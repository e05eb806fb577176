"""`SolverFactory("tiebout")`."""

from __future__ import annotations

import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NoReturn, TextIO

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults

from tiebout.errors import InputError, SolveError, TieboutWarning, listing, unknown_choice
from tiebout.pyomo import programs, results
from tiebout.pyomo.reading import PyomoProblem
from tiebout.solvers.backends import start_run
from tiebout.solvers.options import Solver
from tiebout.version import __version__

Options = Mapping[str, Any] | str | None
_OWN = ("tolerance", "time_limit", "iteration_limit")
_ARGUMENTS = (
    *("options", "options_string", "solver_options", "tee", "logfile", "load_solutions"),
    *("timelimit", "suffixes", "report_timing"),
)
# These concern files that we never write, or ask for what we always do.
_HARMLESS = (
    *("keepfiles", "symbolic_solver_labels", "warmstart", "file_determinism", "io_options"),
    *("skip_trivial_constraints", "export_nonlinear_variables", "export_defined_variables"),
)
_FROM_FACTORIES = ("solver_io", "type", "validate")
# Options of the ipopt executable that its library lacks: other names, and two about AMPL's files.
_AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}
_AMPL_ONLY = ("wantsol", "halt_on_ampl_error")


class _Unsupported(InputError, AttributeError):
    """A part of Pyomo's protocol that we lack. `hasattr` can still probe for it."""


@pyo.SolverFactory.register(
    "tiebout", doc="MCPs, square systems, NLPs and MPECs, with no executable"
)
class TieboutSolver:
    """Options: `solver`, `tolerance`, `time_limit`, `iteration_limit`; others are native."""

    name = type = "tiebout"

    def __init__(
        self, options: Options = None, solver_options: Options = None, **others: Any
    ) -> None:
        self.options = Bunch(**_read_options(options, solver_options))
        if "solver" in others:  # as SolverFactory("tiebout:newton") passes it
            self.options["solver"] = others.pop("solver")
        # Pyomo's factory would turn an error here into a solver that is merely "unavailable".
        if stray := [name for name in others if name not in _FROM_FACTORIES]:
            warnings.warn(
                f"SolverFactory('tiebout') ignores {listing(stray)}. It needs no executable, and "
                "takes its settings as options={...}.",
                TieboutWarning,
                stacklevel=3,
            )

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")[:3]))

    def warm_start_capable(self) -> bool:
        return True  # every solve starts from the variables' values

    def has_capability(self, capability: str) -> bool:
        return capability in ("linear", "quadratic_objective", "quadratic_constraint")

    def set_options(self, options: Options) -> None:
        for key, value in _read_options(options).items():
            self.options[key] = value

    def reset(self) -> None:
        """Nothing is kept between solves."""

    def __enter__(self) -> TieboutSolver:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def __getattr__(self, name: str) -> NoReturn:
        raise _Unsupported(
            f"The solver tiebout has no '{name}'. It runs in this process, writes no problem file "
            "and keeps no model: set `options`, and call solve(model) after each change."
        )

    def solve(
        self,
        model: Any = None,
        *more: Any,
        options: Options = None,
        options_string: str | None = None,
        solver_options: Options = None,
        tee: bool | TextIO = False,
        logfile: str | os.PathLike[str] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        suffixes: Iterable[str] = (),
        report_timing: bool = False,
        **others: Any,
    ) -> SolverResults:
        """Solve and load the values. Failure raises, unless `load_solutions` is false."""
        if more:
            raise InputError("solve takes one model. Give everything else by name, as in tee=True.")
        if stray := [name for name in others if name not in _HARMLESS]:
            raise InputError(unknown_choice("argument", stray[0], _ARGUMENTS))
        given = _read_options(self.options, options, solver_options, options_string)
        if timelimit:
            given["time_limit"] = _as_number(timelimit)
        own = {name: given.pop(name) for name in _OWN if name in given}
        name = given.pop("solver", "auto")
        if name in ("auto", "ipopt", "cyipopt", "casadi-ipopt"):
            given = {_AMPL_NAMES.get(k, k): v for k, v in given.items() if k not in _AMPL_ONLY}
        run = start_run(Solver(name, given, **own))
        with _log(tee, logfile) as say:
            reading, run.listener = PyomoProblem(model), say
            read_in = run.elapsed
            say(
                f"model {reading.name}: variables {len(reading.variables):,}, constraints "
                f"{len(reading.rows):,}, complementarities {len(reading.pairs):,}"
            )
            try:
                answer = programs.solve(reading, run)
            except SolveError as error:
                say(str(error))
                if load_solutions:
                    raise
                return results.failed(reading, run, error)
            value = "" if reading.objective is None else f"objective {answer.objective:.10g}, "
            effort = f"{run.iterations} iterations, {run.elapsed:.2f} s"
            say(f"{value}residual {answer.residual:.1e}, {effort}")
        if report_timing:
            print(f"tiebout: {read_in:.2f} s to read, {run.elapsed - read_in:.2f} s to solve")
        asked = [suffixes] if isinstance(suffixes, str) else list(suffixes or ())
        results.warn_of_what_is_left(model, reading, asked)
        found = results.solved(reading, run, answer)
        if load_solutions:
            results.load_results(model, reading, answer, found)
        return found


def _read_options(*sources: Options) -> dict[str, Any]:
    """Dictionaries, or text such as "max_iter=100 tol=1e-8". Later sources win."""
    found: dict[str, Any] = {}
    for source in sources:
        if isinstance(source, str):
            found |= _parsed(source)
        elif isinstance(source, Mapping):
            found |= source
        elif source is not None:
            raise InputError(f"The options are {source!r}. Give a dictionary.")
    # Pyomo's ipopt sends an option through a file if its name starts with OF_.
    return {str(k).removeprefix("OF_"): _as_number(v) for k, v in found.items() if v is not None}


def _parsed(text: str) -> dict[str, str]:
    with suppress(ValueError):
        return dict(word.split("=", 1) for word in shlex.split(text))
    raise InputError(f"Cannot read the options {text!r}. Write them as name=value name=value.")


def _as_number(value: object) -> object:
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


@contextmanager
def _log(
    tee: bool | TextIO, logfile: str | os.PathLike[str] | None
) -> Iterator[Callable[[str], None]]:
    with ExitStack() as files:
        streams: list[Any] = [tee if hasattr(tee, "write") else sys.stdout] if tee else []
        if logfile is not None:
            if not isinstance(logfile, str | os.PathLike):
                raise InputError(f"The logfile is {logfile!r}. Give a path, or a stream as tee.")
            try:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
            except OSError as error:
                raise InputError(f"Cannot write the log to {logfile}: {error.strerror}.") from None

        def say(line: str) -> None:
            for stream in streams:
                print(f"tiebout: {line}", file=stream, flush=True)

        yield say
