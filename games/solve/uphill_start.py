"""A start for games with many rates, from which Newton's method is safe.

A payoff flattens as a rate becomes prohibitive, so its slope also vanishes out there. A solver
that only shrinks slopes follows some of a thousand rates outward. These steps always go uphill.
"""

from __future__ import annotations

import numpy as np

from tiebout.games.conduct.general import ReducedProblem
from tiebout.games.conduct.rules import NashProblem
from tiebout.solvers.run import Run
from tiebout.types import Array

_MANY = 100  # rates, from which some are sure to start on a flat stretch
_ROUNDS = 20  # enough to cross a band in the longest steps
_LONGEST = 0.2  # twenty points, or that share of a rate above one
_NEAR = 0.02  # in sizes: a step so short shows that Newton's method is safe


def approach(problem: NashProblem, run: Run) -> Array:
    """Short Newton steps in the rates whose payoff is concave, and uphill steps in the rest."""
    x = problem.start
    if not isinstance(problem, ReducedProblem) or len(x) < _MANY or problem.rules.constraints:
        return x
    lower, upper, last = problem.lower, problem.upper, x
    for _ in range(_ROUNDS):
        run.check_time()
        if not np.isfinite(falls := problem.values(x)).all():
            return last
        matrix, sizes = problem.jacobian(x).dense(), problem.sizes(x)
        held = ((x <= lower) & (falls >= 0)) | ((x >= upper) & (falls <= 0))
        concave = matrix.diagonal() > 0
        free, step = np.flatnonzero(concave & ~held), np.zeros(len(x))
        try:
            step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], falls[free])
        except np.linalg.LinAlgError:
            return x
        step = step.clip(-_LONGEST * sizes.clip(1), _LONGEST * sizes.clip(1))
        step = np.where(
            concave, step, np.sign(falls) * sizes * np.where(falls > 0, -0.5, -_LONGEST)
        )
        target = (x + step).clip(lower, upper)
        if not np.abs((target - x) / sizes).max() > _NEAR:
            break
        last, x = x, target
    return x if np.isfinite(problem.values(x)).all() else last
