"""What a dataset must hold: its tables, their keys and their columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tiebout.errors import InputError, unknown_choice


@dataclass(frozen=True)
class Column:
    """One column of a table.

    A "code" is an identifier; with `refers` it must be a key of that table. A "rate" is a fraction
    and may be written as a percentage. Limits are inclusive, except `above` and `below`. A rate
    above `usual` draws a warning unless it has a percent sign. `digits` is the width of numeric
    codes whose leading zero a spreadsheet may have dropped. With `drop_unknown`, a row whose code
    is not in that table is left out, with a note. If `refers` is "table.column", the code is
    spelt as in that column, and one that is not there draws a note. A header matches the
    name in any case, or else the `alias`.
    """

    name: str
    kind: Literal["code", "text", "number", "rate", "flag"] = "number"
    required: bool = True
    blank: bool = False
    refers: str | None = None
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    below: float | None = None
    digits: int | None = None
    drop_unknown: bool = False
    usual: float = 1.0
    alias: str | None = None


@dataclass(frozen=True)
class Table:
    """A tidy table with one row for each combination of `keys`.

    With `matrix`, its first two keys may also come as the rows and the columns of a matrix.
    With `complete`, every combination of the keys must have a row.
    """

    name: str
    keys: tuple[Column, ...]
    columns: tuple[Column, ...] = ()
    required: bool = True
    matrix: bool = False
    complete: bool = False


@dataclass(frozen=True)
class Schema:
    """A model's tables, those that others refer to first.

    `check` yields further problems, which refuse the data. `doubts` yields what is possible but
    unlikely, which becomes warnings and notes. `overruled` yields notes on columns and tables
    that others take the place of.
    """

    model: str
    tables: tuple[Table, ...]
    check: Callable[[Tables], Iterable[str]] | None = None
    doubts: Callable[[Tables], Iterable[str]] | None = None
    overruled: Callable[[Tables], Iterable[str]] | None = None

    def __getitem__(self, name: str) -> Table:
        for table in self.tables:
            if table.name == name:
                return table
        raise InputError(unknown_choice("table", name, [table.name for table in self.tables]))


class Tables(Mapping[str, pd.DataFrame]):
    """What a schema's checks see of a dataset. `rows` has each table's file and rows in it."""

    def __init__(
        self,
        schema: Schema,
        tables: dict[str, pd.DataFrame],
        rows: dict[str, tuple[str, list[int]]],
    ) -> None:
        self.schema, self._tables = schema, tables
        self._rows = {name: (file, np.array(numbers)) for name, (file, numbers) in rows.items()}

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def place(self, table: str, key: Hashable | None = None) -> str:
        """The file, and the first row with this key or leading part of a key, for a message."""
        file, numbers = self._rows[table]
        index = self._tables[table].index
        parts = key if isinstance(key, tuple) else (key,)
        found = np.all([index.get_level_values(k) == part for k, part in enumerate(parts)], axis=0)
        return f"{file}, row {numbers[found][0]}" if key is not None and found.any() else file


def key(name: str, refers: str | None = None, digits: int | None = None) -> Column:
    return Column(name, "code", refers=refers, digits=digits)


# What any table of regions may carry for labels and maps.
PLACE = (
    Column("name", "text", required=False, blank=True),
    Column("latitude", required=False, blank=True, minimum=-90, maximum=90),
    Column("longitude", required=False, blank=True, minimum=-180, maximum=180),
)
