"""Which methods the driver tries on a problem, and in what order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.solvers.backends import Form
from tiebout.solvers.linear.direct import SMALL
from tiebout.solvers.problem import Problem
from tiebout.solvers.registry import PYOMO
from tiebout.solvers.run import Run
from tiebout.solvers.structure import is_cheap, is_network

_IPOPT_FIRST = 150  # unknowns up to which IPOPT is about as fast as newton
_IPOPT_AT_ALL = 50_000  # and beyond which one of its steps takes minutes
_FEW = 50  # unknowns up to which many starts are cheap, and are likely to meet a root
_HOW: dict[Form, str] = {
    "equations": "",
    "pairs": "on the pairs, ",
    "proximal": "by proximal steps, ",
    "homotopy": "by homotopy, ",
    "plain": "as written, ",
}


@dataclass(frozen=True)
class Method:
    name: str
    form: Form = "equations"

    def says(self, outcome: str) -> str:
        return f"{self.name}: {_HOW[self.form]}{outcome}"


@dataclass(frozen=True)
class Strategy:
    """The driver tries `first`, the shock in steps, logs, `later`, other `starts`, and `last`.

    `repeated` takes the steps, the logs and the starts. Every sixth start also gets the
    `second_opinion`, which is a method of another form if there is one.
    """

    first: tuple[Method, ...]
    repeated: Method
    later: tuple[Method, ...] = ()
    starts: int = 0
    second_opinion: tuple[Method, ...] = ()
    last: tuple[Method, ...] = ()


def strategy(problem: Problem, run: Run, persistent: bool) -> Strategy:
    names = _solvers(problem, run)
    has_newton = "newton" in names
    equations = tuple(Method(name) for name in names)
    pairs = tuple(Method(name, "pairs") for name in names) if problem.is_paired.any() else ()
    repeated = Method("newton" if has_newton else names[0])
    if pairs and is_network(problem):
        first, later, repeated = pairs, equations, Method(repeated.name, "pairs")
    elif run.solver.name == "auto" and problem.work > SMALL and pairs and is_cheap(problem):
        # At this size, all of newton's steps from inside cost less than a few of IPOPT's.
        first, later = (equations[0], pairs[0], *equations[1:]), pairs[1:]
    else:
        first, later = equations, pairs
    if not persistent:
        return Strategy(first, repeated)
    homotopy = (Method("newton", "homotopy"),) if has_newton else ()
    other_form = [each for each in first + later if each.form != repeated.form]
    if has_newton and problem.work > _FEW and _has_cheap_steps(problem):
        later += (Method("newton", "proximal"),)
    has_value = np.isfinite(problem.values(problem.start)).all()
    later = later + homotopy if has_value else ()
    is_plain = has_value and problem.is_explicit and problem.work <= _IPOPT_FIRST
    last = tuple(
        Method(name, "plain")
        for name in names
        if is_plain and name.endswith("ipopt") and not name.startswith(PYOMO)
    )
    return Strategy(
        first, repeated, later, _starts(problem, repeated), (*other_form, *homotopy)[:1], last
    )


def _solvers(problem: Problem, run: Run) -> tuple[str, ...]:
    if run.solver.name != "auto":
        return (run.solver.name,)
    if problem.work > _IPOPT_AT_ALL:
        return ("newton",)
    if problem.work > _IPOPT_FIRST or run.newton_first:
        return "newton", "ipopt"
    return "ipopt", "newton"


def _has_cheap_steps(problem: Problem) -> bool:
    return problem.is_explicit and (problem.work <= SMALL or is_cheap(problem))


def _starts(problem: Problem, repeated: Method) -> int:
    if problem.work > 300:
        return 2
    # An interior method soon forgets its start.
    return 24 if problem.work <= _FEW and repeated.form != "pairs" else 6
