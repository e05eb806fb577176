"""A model's settings, and rates as people write them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from tiebout.errors import InputError, unknown_choice

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Parameter:
    """A setting that `--set` may change: one of `choices`, a flag, or a number within limits.

    Limits are inclusive, except `above` and `below`. A default of None is a number left unset.
    `formerly` is how the model behaved before it had this setting, if not as its default.
    `entries` gives the values of a script's indexed parameter, by names such as "size[north]".
    """

    default: float | bool | str | None
    about: str
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf
    above: float = -math.inf
    below: float = math.inf
    formerly: float | bool | str | None = None
    entries: Callable[[], Mapping[str, float]] = field(default=dict, repr=False, compare=False)

    def read(self, name: str, value: object) -> Any:
        if self.choices:
            if value not in self.choices:
                raise InputError(unknown_choice(f"value of {name}", value, self.choices))
            return value
        if isinstance(self.default, bool):
            if str(value).lower() not in _FLAGS:
                raise InputError(f"{name} is {value!r}. Write true or false.")
            return _FLAGS[str(value).lower()]
        if isinstance(self.default, str) or (value is None and self.default is None):
            return value
        number = read_number(name, value)
        rules = (
            (number >= self.minimum, f"at least {self.minimum:g}"),
            (number > self.above, f"above {self.above:g}"),
            (number <= self.maximum, f"at most {self.maximum:g}"),
            (number < self.below, f"below {self.below:g}"),
        )
        for holds, words in rules:
            if not holds:
                raise InputError(f"{name} is {number:g}, but it must be {words} ({self.about}).")
        return number


def read_number(name: str, value: object) -> float:
    """A number, a percentage such as "2%", or a fraction such as "2/3"."""
    try:
        if isinstance(value, Real):
            number = float(value)
        elif (text := str(value).strip()).endswith("%"):
            number = float(f"{text[:-1].strip()}e-2")
        else:
            top, _, bottom = text.partition("/")
            number = float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}, which is not a number. Write it like 0.02 or 2%.")
    return number


def with_entries(declared: Mapping[str, Parameter], names: Collection[str]) -> dict[str, Parameter]:
    """The settings, and then one for each of `names` that is an entry of an indexed parameter."""
    settings = dict(declared)
    for base in sorted({name.partition("[")[0] for name in names if "[" in name} & {*declared}):
        whole = declared[base]
        settings |= {n: Parameter(v, whole.about) for n, v in whole.entries().items() if n in names}
    return settings


def present_values(
    declared: Mapping[str, Parameter], given: Mapping[str, Any], names: Collection[str]
) -> dict[str, Any]:
    """As `read_parameters`, with the entries among `names` too, even if they were not given."""
    values = read_parameters(declared, given)
    for name, entry in with_entries(declared, names).items():
        whole = values[name.partition("[")[0]] if name not in values else None
        values.setdefault(name, entry.default if whole is None else whole)
    return values


def read_parameters(declared: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    declared = with_entries(declared, given)
    for name in given:
        if name not in declared:
            raise InputError(unknown_choice("parameter", name, declared))
    return {n: p.read(n, given[n]) if n in given else p.default for n, p in declared.items()}


def implied_by(declared: Mapping[str, Parameter], stored: Collection[str]) -> dict[str, Any]:
    """The settings under which work was made that was stored before they existed."""
    return {
        name: each.formerly
        for name, each in declared.items()
        if each.formerly is not None and name not in stored
    }


def inherited_note(what: str, name: str, value: object) -> str:
    return (
        f"{what} was saved before the setting {name} existed, so this goes on under "
        f"{name} = {value}, as that was made. For today's default, solve it afresh."
    )
