"""Which parameters a Jacobian leaves undetermined."""

from __future__ import annotations

import numpy as np

from tiebout.types import Array

_NO_EFFECT = 1e-9  # an elasticity that cannot be told from the solver's own error
_DEPENDENT = 1e-7  # the same for a singular value, once the columns are equally long


def undetermined(elasticities: Array) -> Array:
    """The columns that have no effect, or whose effect other columns can undo."""
    lengths = np.linalg.norm(elasticities, axis=0)
    matrix = elasticities / np.where(lengths > _NO_EFFECT, lengths, np.inf)
    rows = np.linalg.norm(matrix, axis=1, keepdims=True)
    matrix = matrix / np.where(rows > _NO_EFFECT, rows, np.inf)
    values, axes = np.linalg.svd(matrix, full_matrices=len(matrix) < len(lengths))[1:]
    free = axes[np.count_nonzero(values > _DEPENDENT) :]
    return np.asarray(np.linalg.norm(free, axis=0) > 1e-4)
