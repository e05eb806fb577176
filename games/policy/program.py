"""Maximising over an equilibrium with an NLP solver, and naming constraints that conflict."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tiebout.errors import InputError
from tiebout.games.constraints import Constraint
from tiebout.solvers.backends import minimizer
from tiebout.solvers.nlp.program import Program, dense_structure
from tiebout.solvers.run import Attempt, Run
from tiebout.types import Array

FEASIBLE = 1e-7  # the breach, in a constraint's own scale, that counts as none
_FEW_RATES = 20  # up to which further starts are cheap


class DesignProblem(ABC):
    """An objective and constraints as functions of the decisions, with equilibrium solved inside.

    Outputs are the objective, then each constraint's active entries.
    """

    lower: Array
    upper: Array
    sizes: Array
    constraints: Sequence[Constraint]
    has_hessian = False

    @abstractmethod
    def outputs(self, x: Array) -> Array:
        """NaN where there is no equilibrium."""

    @abstractmethod
    def derivatives(self, x: Array) -> Array: ...

    def hessian(self, x: Array, weights: Array) -> Array:
        """The Hessian of the weighted outputs."""
        raise NotImplementedError

    @property
    def groups(self) -> Array:
        """For each constraint entry, the number of its constraint."""
        return np.repeat(
            np.arange(len(self.constraints)), [int(c._active.sum()) for c in self.constraints]
        )


class DesignProgram:
    """A problem scaled at a start, as a program."""

    def __init__(self, problem: DesignProblem, start: Array) -> None:
        self.problem, self.start = problem, start
        reach = np.abs(problem.derivatives(start)) * problem.sizes
        scales = reach.max(1, initial=0.0)
        if problem.has_hessian:
            bend = problem.hessian(start, np.eye(1, len(scales))[0]).diagonal()
            scales[0] = max(scales[0], np.abs(bend * problem.sizes**2).max())
        level = np.abs(problem.outputs(start))
        self.scales = np.where(scales > 1e-9 * level, scales, np.where(level > 0, level, 1.0))
        self._equation = np.array([c._is_equation for c in problem.constraints], bool)[
            problem.groups
        ]

    def breaches(self, x: Array) -> Array:
        slack = self.problem.outputs(x)[1:] / self.scales[1:]
        return np.nan_to_num(np.where(self._equation, np.abs(slack), (-slack).clip(0)), nan=np.inf)

    def solve(
        self, run: Run, start: Array, kept: Array | None = None, **options: object
    ) -> Attempt:
        """Maximise; or, given a mask of constraint entries, only try to satisfy those."""
        problem, sizes, n = self.problem, self.problem.sizes, len(start)
        aim = -1 / self.scales[0] if kept is None else 0.0
        rows = 1 + np.flatnonzero(np.ones(len(self._equation), bool) if kept is None else kept)
        offset, scales = problem.outputs(start)[0], self.scales[rows]
        below = np.tril_indices(n if problem.has_hessian else 0)

        def place(z: Array) -> Array:
            return (z * sizes).clip(problem.lower, problem.upper)

        def hessian(z: Array, weight: float, multipliers: Array) -> Array:
            weights = np.zeros(len(self.scales))
            weights[0], weights[rows] = weight * aim, multipliers / scales
            return np.asarray((problem.hessian(place(z), weights) * sizes * sizes[:, None])[below])

        program = Program(
            start=start / sizes,
            bounds=(problem.lower / sizes, problem.upper / sizes),
            constraint_bounds=(np.zeros(len(rows)), np.where(self._equation[rows - 1], 0, np.inf)),
            objective=lambda z: aim * (problem.outputs(place(z))[0] - offset),
            gradient=lambda z: aim * problem.derivatives(place(z))[0] * sizes,
            constraints=lambda z: problem.outputs(place(z))[rows] / scales,
            jacobian=lambda z: (
                problem.derivatives(place(z))[rows] * sizes / scales[:, None]
            ).ravel(),
            jacobian_structure=dense_structure(len(rows), n),
            hessian=hessian if problem.has_hessian else None,
            hessian_structure=below,
            ipopt_options={
                "tol": 1e-9,
                "constr_viol_tol": 1e-10,
                "max_iter": 200,
                # A strong barrier would push rates to mid-band, where payoffs may be flat.
                "mu_init": 1e-5,
                "bound_mult_init_method": "mu-based",
                "nlp_scaling_method": "none",
                "bound_push": 1e-3,
                "bound_frac": 1e-3,
                "acceptable_iter": 4,
                **options,
            },
        )
        name = run.solver.name
        found = minimizer(name)(program, run, name)
        prices = None if found.multipliers is None else -found.multipliers * self.scales[0] / scales
        return Attempt(place(found.point), found.message, prices)

    def _starts(self) -> Iterator[Array]:
        """The start, and for few rates one on each side: a constraint may be level at the first."""
        problem, start = self.problem, self.start
        yield start
        if problem.has_hessian and len(start) <= _FEW_RATES:
            low = np.where(np.isinf(problem.lower), start - problem.sizes, problem.lower)
            high = np.where(np.isinf(problem.upper), start + problem.sizes, problem.upper)
            for shares in np.linspace([0.1, 0.9], [0.2, 0.8], len(start)).T:
                if np.isfinite(problem.outputs(x := low + shares * (high - low))).all():
                    yield x

    def feasible_point(self, run: Run) -> Array:
        """A point that meets every constraint, or an error naming a least set that conflict."""
        groups, constraints = self.problem.groups, self.problem.constraints

        def meet(numbers: list[int], starts: Iterable[Array]) -> Array | None:
            kept = np.isin(groups, numbers)
            for x in starts:
                if not (self.breaches(x)[kept] <= FEASIBLE).all():
                    x = self.solve(run.inner(), x, kept, max_iter=80).point
                if (self.breaches(x)[kept] <= FEASIBLE).all():
                    return x
            return None

        conflict = list(range(len(constraints)))
        if (point := meet(conflict, self._starts())) is not None:
            return point
        for number in range(len(constraints)):
            if (rest := [k for k in conflict if k != number]) and meet(rest, [self.start]) is None:
                conflict = rest
        names = " and ".join(f"'{constraints[k].name}'" for k in conflict)
        if len(conflict) == 1:
            raise InputError(f"No rates within the bands were found to meet {names}. Relax it.")
        raise InputError(
            f"The constraints {names} conflict: no rates within the bands were found to meet "
            "them together. Relax one of them."
        )
