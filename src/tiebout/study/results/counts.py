"""Errors of numbers that count regions, as the share better off does.

Those move in steps, and so have no slope. They are counted again on the table by region, as its
slopes move it for each draw of the parameters.
"""

from __future__ import annotations

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
import pandas as pd

from tiebout.inference.propagate import delta_errors
from tiebout.inference.uncertainty import Uncertain
from tiebout.study.calibrated import Calibrated
from tiebout.study.results.result import Result
from tiebout.types import Array, Numbers

_DRAWS = 50
_NOISE = 1e-7  # what the solver's tolerance leaves in an error


def noise_in(result: Result, column: str) -> float:
    """The error below which a column has none. A difference is only as exact as its levels."""
    level = column.removesuffix("_difference")
    is_a_difference = level != column and level in result.table
    return _NOISE * (float(result.table[level].abs().max()) if is_a_difference else 1.0)


def even_draws(law: Uncertain) -> pd.DataFrame:
    """A Latin hypercube: each parameter takes evenly spaced quantiles, in a seeded order."""
    quantiles = [NormalDist().inv_cdf((k + 0.5) / _DRAWS) for k in range(_DRAWS)]
    random = np.random.default_rng(0)
    return law.at(np.column_stack([random.permutation(quantiles) for _ in law.parameters]))


def counted_again(
    study: Calibrated, result: Result, slopes: Mapping[str, Array], law: Uncertain
) -> pd.DataFrame:
    """A row for each of `even_draws`, and a column for each number that counts regions."""
    solution, table = result.solution, result.table
    assert solution is not None
    real = {
        name: np.where((delta_errors(each, law) > noise_in(result, name))[:, None], each, 0.0)
        for name, each in slopes.items()
    }

    def numbers(columns: Mapping[str, object]) -> Numbers:
        with np.errstate(all="ignore"):  # only the counts are kept
            return study.aggregates(solution, table.assign(**columns))

    def moved(move: Array) -> Numbers:
        return numbers({name: table[name] + each @ move for name, each in real.items()})

    # A count tells gains from losses, and not a large gain from a small one.
    large, small, loss = (numbers(dict.fromkeys(slopes, size)) for size in (0.5, 0.25, -0.5))
    counts = [n for n in result.aggregates if small.get(n) == large.get(n) != loss.get(n)]
    moves = (even_draws(law) - law.parameters).to_numpy() if counts else []
    return pd.DataFrame(list(map(moved, moves)), columns=counts, dtype=float)
