"""The random part of a sweep: independent laws, a fit's joint normal law, or a table of draws."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from tiebout.errors import InputError
from tiebout.inference.uncertainty import Estimates, uncertain
from tiebout.study.parameters import read_number

Draw: TypeAlias = Mapping[str, str] | pd.DataFrame | Estimates

_LAW = re.compile(r"\s*(uniform|normal|lognormal)\s*\(([^,]+),([^,]+)\)\s*")


def laws_of(draw: Draw | None) -> dict[str, str]:
    """For each name that is drawn, words that complete "by draws from ..."."""
    if isinstance(draw, pd.DataFrame):
        if draw.empty or draw.columns.has_duplicates:
            raise InputError("A table of draws needs a row for each, and one column for each name.")
        return dict.fromkeys(map(str, draw.columns), "a table")
    if isinstance(draw, Estimates):
        return dict.fromkeys(draw.parameters.index, "the estimates' normal law")
    if draw is not None and not isinstance(draw, Mapping):
        raise InputError("`draw` takes laws by name, a table of joint draws, or a fit.")
    return dict(draw or {})


def drawn_values(draw: Draw | None, count: int, seed: int) -> dict[str, list[float]]:
    """By name, a value for each draw. Adding draws or laws leaves earlier values alone."""
    if isinstance(draw, Estimates):
        return drawn_values(uncertain(draw.parameters, draw.covariance).draws(count, seed), 0, 0)
    if isinstance(draw, pd.DataFrame):
        return {
            str(name): [read_number(f"{name} in draw {k}", v) for k, v in enumerate(values, 1)]
            for name, values in draw.items()
        }
    if draw and (count < 1 or seed < 0):
        raise InputError("The number of draws must be positive, and the seed not negative.")
    return {name: _from_law(name, law, count, seed) for name, law in (draw or {}).items()}


def _from_law(name: str, law: str, count: int, seed: int) -> list[float]:
    found = _LAW.fullmatch(str(law))
    first, second = (read_number(name, each) for each in found.groups()[1:]) if found else (0, 0)
    least = first if found and found[1] == "uniform" else 0
    if not found or not 0 < second - least < math.inf:
        raise InputError(
            f"Cannot draw {name} from '{law}'. Write uniform(low, high), normal(mean, sd) or "
            "lognormal(mean, sd), the last of the logarithm."
        )
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    return list(getattr(random, found[1])(first, second, count))
