"""Whether a program's linear rows can hold together, which a linear program decides for sure."""

from __future__ import annotations

import casadi as ca
import numpy as np
import scipy.sparse as sp

from tiebout.solvers.nlp.formulas import Region

_BREACH = 1e-6  # in all, with each row scaled by its largest coefficient


def linear_conflict(x: ca.SX, rows: ca.SX, region: Region) -> list[int]:
    """Rows that cannot all hold within the bounds. Empty if the linear ones can."""
    if not rows.numel():
        return []
    is_linear = ~np.array(ca.which_depends(rows, x, 2, True))
    if not rows.is_smooth():  # a step has no second derivative either
        is_linear &= [rows[k].is_smooth() for k in range(rows.numel())]
    if not len(linear := np.flatnonzero(is_linear)):
        return []
    from scipy.optimize import linprog

    kept = rows[linear.tolist()]
    level, slopes = ca.Function("linear", [x], [kept, ca.jacobian(kept, x)])(np.zeros(x.numel()))
    matrix, level = sp.csr_array(slopes.sparse()), level.full().ravel()
    low, high = (side[linear] - level for side in region.limits)
    below, above = np.flatnonzero(low > -np.inf), np.flatnonzero(high < np.inf)
    sides, limits = sp.vstack([-matrix[below], matrix[above]]), np.append(-low[below], high[above])
    if not len(limits) or not np.isfinite(limits).all():
        return []
    # Each side may be breached at a cost, and those whose prices are not zero conflict.
    scales = np.ravel(abs(sides).max(axis=1).toarray())
    breaches = -sp.diags_array(np.where(scales > 0, scales, 1))
    bounds = [*zip(*region.bounds, strict=True), *[(0, None)] * len(limits)]
    cost = np.append(np.zeros(x.numel()), np.ones(len(limits)))
    least = linprog(cost, sp.hstack([sides, breaches]), limits, bounds=bounds)
    if not least.success or least.fun <= _BREACH:
        return []
    return sorted(linear[np.append(below, above)[least.ineqlin.marginals < 0]].tolist())
