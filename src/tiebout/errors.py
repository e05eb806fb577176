"""The errors and the warning that tiebout raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Literal

__all__ = [
    "DataError",
    "InputError",
    "ModelError",
    "SolveError",
    "TieboutError",
    "TieboutWarning",
]


class TieboutError(Exception):
    """The base of every error that tiebout raises on purpose."""


class InputError(TieboutError, ValueError):
    """The request cannot be carried out as given. The command line exits with 2."""


class ModelError(InputError):
    """A model or a game is stated wrongly."""


class DataError(InputError):
    """A dataset has problems, all of which are in `problems`."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = [problems] if isinstance(problems, str) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = "".join(f"\n  - {problem}" for problem in self.problems)
        return f"The data have {len(self.problems)} problems:{lines}"


class SolveError(TieboutError):
    """No solution was found. The command line exits with 1."""


# Why a solver stopped, in words common to all of them. "asked" is at our own request.
Stop = Literal["solved", "asked", "infeasible", "unbounded", "iterations", "time", "failed"]


class NotSolved(SolveError):
    """One attempt failed, and another start or method may succeed."""

    def __init__(self, message: str = "", stop: Stop = "failed") -> None:
        super().__init__(message)
        self.stop = stop


class LimitReached(SolveError):
    """The user's time or iteration limit ran out, so nothing else is tried."""

    def __init__(self, message: str = "", stop: Stop = "time") -> None:
        super().__init__(message)
        self.stop = stop


class TieboutWarning(UserWarning):
    """The answer stands, but the user should know something about it."""


def listing(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown_choice(kind: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is not a known `kind`, and suggest the nearest one."""
    names = [str(item) for item in known]
    text = str(name)
    padded = [item for item in names if item.lstrip("0").lower() == text.lstrip("0").lower()]
    near = padded or difflib.get_close_matches(text, names, n=1)
    hint = f" Did you mean '{near[0]}'?" if near else ""
    choices = f" Choose from: {listing(names, 12)}." if names else " There are none."
    return f"Unknown {kind} {name!r}.{hint}{choices}"
