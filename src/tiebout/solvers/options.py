"""How to solve: the choice of solver, its options and its limits."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from tiebout.algebra.calls import with_usage
from tiebout.errors import InputError
from tiebout.solvers.registry import require_known


@with_usage
@dataclass(frozen=True)
class Solver:
    """A solver with its settings. Wherever one is expected, its name alone will do.

    `options` go to the solver under their native names. `tolerance` bounds the largest relative
    residual of a solution. `time_limit` is in seconds and covers every attempt;
    `iteration_limit` covers them all too.
    """

    name: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    tolerance: float = 1e-9
    time_limit: float | None = None
    iteration_limit: int | None = None

    def __post_init__(self) -> None:
        require_known(self.name)
        if not isinstance(self.options, Mapping):
            raise InputError(f"The options are {self.options!r}. Give a dictionary.")
        for key, value in self.options.items():
            if not isinstance(key, str) or value is None or _is_nan(value):
                raise InputError(f"An option is {key}={value!r}. Give each a name and a value.")
        if not (_is_number(self.tolerance) and 0 < self.tolerance < 1):
            raise InputError(
                f"The tolerance is {_shown(self.tolerance)}. Give a number between 0 and 1."
            )
        for name in ("time_limit", "iteration_limit"):
            limit = getattr(self, name)
            if limit is not None and not (_is_number(limit) and limit > 0):
                words = name.replace("_", " ")
                raise InputError(f"The {words} is {_shown(limit)}. Give a positive number.")


def _is_number(value: object) -> bool:
    return isinstance(plain_option(value), Real)


def _is_nan(value: object) -> bool:
    return _is_number(value) and value != value


def plain_option(value: Any) -> Any:
    """NumPy's scalars as Python's, and paths as text, which are all that native solvers take."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def _shown(value: object) -> str:
    return repr(plain_option(value))
