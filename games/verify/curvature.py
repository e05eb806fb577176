"""Second-order conditions, and a look at nearby rates where curvature is too weak to decide."""

from __future__ import annotations

import numpy as np

from tiebout.algebra.model import array_value
from tiebout.errors import InputError
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.verify.search.best_responses import Search, control_sizes
from tiebout.solvers.run import Run
from tiebout.types import Array

_PRESSED = 1e-7  # the relative slope from which a bound holds its rate for sure
_SLOW = 15  # iterations; Newton's method needs fewer at a true top


def largest_curvatures(
    problem: NashProblem, x: Array, run: Run | None = None
) -> tuple[Array, Array]:
    """Each player's largest eigenvalue where no bound presses, and whether its top is in doubt.

    Newton's method stops a little short of an inflection, on its concave side. So where curvature
    is negative but faint, the player's neighbours along its flattest direction are tried.
    """
    if (is_top := problem.known_top()) is not None:
        return np.full(1, np.nan), np.array([not is_top])
    controls, (lower, upper) = problem.rules.controls, problem.band
    places, sizes, scales = problem.control_unknowns, control_sizes(problem, x), problem.scales(x)
    pressed = problem.at_bound(x) & (np.abs(problem.values(x)) > _PRESSED * scales)
    table = controls.table((lower < upper) & ~np.append(pressed, True)[places])
    real, slots = table >= 0, np.eye(table.shape[1])
    hessians = np.where(real[:, :, None] & real[:, None, :], problem.curvature(x, table), 0.0)
    defined = np.isfinite(hessians).all((1, 2))
    hessians[~defined] = 0

    def padded(matrices: Array) -> Array:
        """Unused slots get a very negative diagonal, so they never give the largest eigenvalue."""
        padding = 2 * np.abs(matrices).sum((1, 2))[:, None] * ~real
        return np.asarray(matrices - padding[:, :, None] * slots)

    largest = np.linalg.eigvalsh(padded(hessians))[:, -1]
    scaled = hessians * sizes[table][:, :, None] * sizes[table][:, None, :]
    weakest = np.linalg.eigvalsh(padded(scaled))[:, -1]
    strongest = np.abs(scaled).max((1, 2))
    level = np.abs(array_value(problem.rules.payoff, problem.all_values(x)))
    # Curvature below the payoff's rounding error cannot tell a top from an inflection.
    is_level = strongest <= 1e-16 * np.nan_to_num(level)
    doubtful = ~defined | (real.any(1) & ((weakest > 1e-7 * strongest) | is_level))

    # Curvature is faint if it is small next to its condition's terms, or to the payoff.
    terms = (np.append(scales, 0.0)[places] * sizes)[table] * real
    faint = (strongest < 1e-3 * terms.max(1)) | (strongest < 1e-6 * level)
    faint |= level < 1e-9 * strongest
    if problem.is_searchable:  # Newton's method is slow at an inflection, so that is a sign too
        faint |= (-weakest < 1e-4 * strongest) | (run is not None and run.iterations >= _SLOW)
    faint &= real.any(1) & ~doubtful
    if faint.any() and not doubtful.any():
        flattest = np.zeros(controls.size)
        flattest[table[faint][real[faint]]] = np.linalg.eigh(padded(scaled)[faint])[1][:, :, -1][
            real[faint]
        ]
        try:
            doubtful |= Search(problem, x, run).better_neighbours(flattest)
        except InputError:  # too large to search: the search's own error will say so
            doubtful |= faint
    return np.where(real.any(1) & defined, largest, np.nan), doubtful
