"""The NLP solvers that CasADi carries or finds, among them its own copy of IPOPT."""

from __future__ import annotations

import io
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr
from typing import Any

import casadi as ca
import numpy as np

from tiebout.errors import InputError, Stop
from tiebout.solvers.nlp import uno_options
from tiebout.solvers.nlp.cyipopt_adapter import ipopt_options, rejected
from tiebout.solvers.nlp.program import Guard, Program
from tiebout.solvers.run import Attempt, Run
from tiebout.types import Array

_QUIET_QP = {
    "print_iter": False,
    "print_header": False,
    "print_info": False,
    "error_on_fail": False,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "uno": {
        "preset": "filtersqp",
        "logger": "SILENT",
        "primal_tolerance": 1e-12,
        "dual_tolerance": 1e-10,
    },
    "sleqp": {"feas_tol": 1e-12, "stat_tol": 1e-10, "slack_tol": 1e-10},
    "sqpmethod": {
        "qpsol": "qrqp",
        "qpsol_options": _QUIET_QP,
        "convexify_strategy": "regularize",
        "max_iter_ls": 20,
        "max_iter": 200,
        "tol_pr": 1e-12,
        "tol_du": 1e-10,
        "min_step_size": 1e-15,
        **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
    },
    "knitro": {"outlev": 0, "feastol": 1e-12, "opttol": 1e-10},
}
_STOPS: dict[Stop, tuple[str, ...]] = {
    "infeasible": ("infeasible",),
    "unbounded": ("diverging", "unbounded"),
    "time": ("time",),
    "iterations": ("iter",),
    "asked": ("user", "abort"),
    "failed": ("not optimal",),
    "solved": ("succe", "optimal", "solved", "converged", "too small", "feasible point"),
}
_one_at_a_time = threading.RLock()


class _OtherThreads(io.StringIO):
    """Standard error, less what the thread that made this writes."""

    def __init__(self) -> None:
        super().__init__()
        self._stream, self._muted = sys.stderr, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._muted else self._stream.write(text)


@contextmanager
def _without_sleqp_warnings() -> Iterator[None]:
    """SLEQP warns at most steps, and has no option against it. The lock keeps the swaps nested."""
    with _one_at_a_time, redirect_stderr(_OtherThreads()):
        yield


class _Callback(ca.Callback):  # type: ignore[misc]
    """A NumPy function that CasADi can call, with an optional Jacobian in its first input."""

    def __init__(
        self, function: Callable[..., Array], sizes: list[int], out: Any, jacobian: Any = None
    ) -> None:
        ca.Callback.__init__(self)
        self._function, self._sizes, self._out, self._jacobian = function, sizes, out, jacobian
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, k: int) -> Any:
        return ca.Sparsity.dense(self._sizes[k], 1)

    def get_sparsity_out(self, k: int) -> Any:
        return self._out

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, args: Any, results: Any) -> int:
        arrays = [
            np.zeros(size) if arg is None else np.frombuffer(arg, dtype=float).copy()
            for arg, size in zip(args, self._sizes, strict=True)
        ]
        if results[0] is not None:
            np.frombuffer(results[0], dtype=float)[:] = self._function(*arrays)
        return 0

    def has_jac_sparsity(self, output: int, argument: int) -> bool:
        return self._jacobian is not None

    def get_jac_sparsity(self, output: int, argument: int, symmetric: bool) -> Any:
        if argument:
            return ca.Sparsity(self._out.numel(), self._sizes[argument])
        return self._jacobian.sparsity_out(0)

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: Any, outputs: Any, options: Any) -> Any:
        args = [ca.MX.sym("v", size) for size in self._sizes]
        blocks = [self._jacobian(*args), *(ca.MX(self._out.numel(), n) for n in self._sizes[1:])]
        unused = ca.MX.sym("out", ca.Sparsity(*self._out.shape))
        return ca.Function(name, [*args, unused], blocks, inputs, outputs)


def _sparse(
    function: Callable[..., Array],
    structure: tuple[Array, Array],
    shape: tuple[int, int],
    sizes: list[int],
) -> _Callback:
    """A callback for a matrix given as triplets, in CasADi's column order."""
    keys, slot = np.unique(
        structure[1].astype(np.int64) * shape[0] + structure[0], return_inverse=True
    )
    columns, rows = np.divmod(keys, max(shape[0], 1))
    pointers = np.searchsorted(columns, np.arange(shape[1] + 1))
    sparsity = ca.Sparsity(*shape, pointers.tolist(), rows.tolist())
    return _Callback(lambda *args: np.bincount(slot, function(*args), len(keys)), sizes, sparsity)


def minimize(program: Program, run: Run, name: str) -> Attempt:
    guard = Guard(program, run)
    with guard.watching():  # CasADi also swallows Ctrl-C while it builds or frees its objects
        return _minimize(program, run, name, guard)


def _minimize(program: Program, run: Run, name: str, guard: Guard) -> Attempt:
    plugin = "ipopt" if "ipopt" in name else name
    n, m = len(program.start), len(program.constraint_bounds[0])
    entries = len(program.jacobian_structure[0])
    row = (np.zeros(n, dtype=int), np.arange(n))
    gradient = _sparse(guard.wrap(program.gradient, n), row, (1, n), [n])
    jacobian = _sparse(
        guard.wrap(program.jacobian, entries), program.jacobian_structure, (m, n), [n]
    )
    objective = _Callback(guard.wrap(program.objective, 1), [n], ca.Sparsity.scalar(), gradient)
    constraints = _Callback(
        guard.wrap(program.constraints, m), [n], ca.Sparsity.dense(m, 1), jacobian
    )
    stop = _Callback(
        lambda *_: np.array([not guard.proceed()], float), [n, 1, m, n, m, 0], ca.Sparsity.scalar()
    )

    x, p, weight, multipliers = (ca.MX.sym("v", size) for size in (n, 0, 1, m))
    nlp = {"x": x, "f": objective(x), "g": constraints(x) if m else ca.MX(0, 1)}
    # CasADi cannot differentiate callbacks twice, so the functions it would derive are supplied.
    cache = {}
    if program.hessian is not None:
        guarded = guard.wrap(program.hessian, len(program.hessian_structure[0]))
        lower = _sparse(
            lambda at, w, y: guarded(at, w[0], y), program.hessian_structure, (n, n), [n, 1, m]
        )
        upper = lower(x, weight, multipliers).T
        matrix = upper if plugin in ("ipopt", "uno", "knitro") else ca.triu2symm(upper)
        cache["nlp_hess_l"] = ca.Function("nlp_hess_l", [x, p, weight, multipliers], [matrix])
        if plugin in ("uno", "sleqp"):  # these differentiate the Lagrangian's gradient themselves
            args = [x, weight, multipliers]
            slope = ca.Function(
                "slope", args, [weight * gradient(x).T + jacobian(x).T @ multipliers]
            )
            whole = ca.Function("whole", args, [ca.triu2symm(upper)])
            pull = _Callback(
                lambda *v: slope(*v).full().ravel(), [n, 1, m], ca.Sparsity.dense(n), whole
            )
            names = ["x", "p", "lam_f", "lam_g"], ["grad_gamma_x"]
            cache["nlp_grad_l"] = ca.Function(
                "nlp_grad_l", [x, p, *args[1:]], [pull(*args)], *names
            )
    if plugin != "ipopt":  # the others ask for this to recover the multipliers
        lagrangian = weight * gradient(x).T + jacobian(x).T @ multipliers
        names = ["x", "p", "lam_f", "lam_g"], ["f", "g", "grad_gamma_x", "grad_gamma_p"]
        outputs = [nlp["f"], nlp["g"], lagrangian, ca.MX(0, 1)]
        cache["nlp_grad"] = ca.Function("nlp_grad", [x, p, weight, multipliers], outputs, *names)
    given = run.options_for(name)
    _require_whole(given, plugin)
    if plugin == "uno":
        given = uno_options.typed(given)
    native = (
        ipopt_options(program, given) if plugin == "ipopt" else _DEFAULTS.get(plugin, {}) | given
    )
    options = {
        **(native if plugin == "sqpmethod" else {plugin: native}),
        "cache": cache,
        "iteration_callback": stop,
        **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p", "error_on_fail"), False),
        "no_nlp_grad": plugin == "ipopt",
    }
    (lbx, ubx), (lbg, ubg) = program.bounds, program.constraint_bounds
    with _without_sleqp_warnings() if plugin == "sleqp" else nullcontext():
        try:
            solver = ca.nlpsol("program", plugin, nlp, options)
        except RuntimeError:
            if given:
                raise InputError(rejected(given, plugin)) from None
            raise
        try:
            found = solver(x0=program.start, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
            stats = solver.stats()  # raises if sqpmethod met a NaN before it had a status
        except RuntimeError as error:
            return Attempt(program.start, f"broke down ({str(error).strip().splitlines()[-1]})")
    message = str(stats.get("return_status", "stopped")).replace("_", " ").lower()
    if plugin == "uno" and stats["unified_return_status"] == "SOLVER_RET_LIMITED":
        if stats["iter_count"] >= given.get("max_iterations", np.inf):  # its own words omit why
            message = "reached its iteration limit"
        elif "time_limit" in given:
            message = "reached its time limit"
    if message == "invalid option":
        raise InputError(rejected(given, plugin))
    return Attempt(
        found["x"].full().ravel(), message, found["lam_g"].full().ravel(), stop_of(message)
    )


def _require_whole(options: dict[str, Any], plugin: str) -> None:
    """CasADi would cut a count such as 2.5 down to 2, where IPOPT itself refuses it."""
    for key, value in options.items():
        if key.endswith(("_iter", "_level")) and isinstance(value, float) and value % 1:
            raise InputError(rejected(f"{key}={value!r}", plugin))


def stop_of(message: str) -> Stop:
    """The reason in a solver's own message."""
    text = message.lower()
    return next((stop for stop, words in _STOPS.items() if any(w in text for w in words)), "failed")
