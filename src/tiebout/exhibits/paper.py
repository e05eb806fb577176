"""A paper as a list of exhibits, each with the function that makes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from tiebout.errors import InputError, unknown_choice
from tiebout.exhibits.panels import Plot
from tiebout.exhibits.table import Table

Work = TypeVar("Work")  # what a paper's exhibits share: its study, and the results solved so far
Part: TypeAlias = Table | Plot | str  # text is a note
Parts: TypeAlias = Iterator[Part]
Settings: TypeAlias = Mapping[str, object]


class MissingData(InputError):
    """The dataset lacks what an exhibit needs. The message names it, as a noun phrase."""


@dataclass(frozen=True)
class Exhibit(Generic[Work]):
    """A table or figure, by its `number` in the paper. `make` yields its parts.

    One that no dataset of the model can give has no `make`, and says what it `needs`. `gap` is
    what is known of why our figures differ from the paper's, and is shown only when they do.
    """

    number: str
    title: str
    make: Callable[[Work], Parts] | None = None
    needs: str = ""
    gap: str = ""


@dataclass(frozen=True)
class Paper(Generic[Work]):
    """`version` names the text that the published figures come from, and `data` its inputs.

    `departures` names, given the study's settings, each closure that is not the paper's.
    """

    authors: str
    title: str
    version: str
    data: str
    exhibits: tuple[Exhibit[Work], ...]
    departures: Callable[[Settings], Iterable[str]] = lambda settings: ()

    def chosen(self, numbers: str | Iterable[str] | None) -> list[Exhibit[Work]]:
        """The exhibits with these numbers, in the paper's order, or all of them."""
        listed = [numbers] if isinstance(numbers, str) else list(numbers or ())
        known = [slug(each.number) for each in self.exhibits]
        for number in listed:
            if slug(number) not in known:
                raise InputError(unknown_choice("exhibit", slug(number), known))
        wanted = set(map(slug, listed) if listed else known)
        return [each for each in self.exhibits if slug(each.number) in wanted]


def slug(number: str) -> str:
    """An exhibit's name in files and flags: "Table A.7" is table-a7."""
    return "-".join(re.findall(r"[a-z0-9]+", number.lower().replace(".", "")))
