"""Gives a result the notes that were made, and the files that were read, on the way to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from tiebout.data.remarks import Heard, heard_of, listening
from tiebout.study.results.result import Result

_Arguments = ParamSpec("_Arguments")


def attach(result: Result, heard: Heard) -> Result:
    """Add to the result whatever it lacks of what was heard."""
    notes = result.summary["notes"]
    result.summary["notes"] = [*(note for note in heard.notes if note not in notes), *notes]
    result.inputs = list(dict.fromkeys([*result.inputs, *heard.inputs]))
    return result


def noting(command: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Listen while a study's command runs. The study and its bands bring what they heard before."""

    @wraps(command)
    def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result:
        with listening() as heard:
            for each in args:
                getattr(each, "_heard", heard_of(each)).repeat()
            result = command(*args, **kwargs)
        return attach(result, heard) if isinstance(result, Result) else result

    return run
