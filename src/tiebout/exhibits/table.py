"""Our numbers beside the published ones."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from tiebout.console import printable
from tiebout.exhibits.verdicts import Match, match

OURS, PAPER = "Ours", "Paper"
_PRINTED = re.compile(r"([-+]?\$?[\d,]*\.?\d+%?)(?:\(([\d.]+)\))?")


@dataclass(frozen=True, eq=False)
class Table:
    """`paper` gives, by row, the published figures as printed, one for each column of `ours`.

    They are separated by spaces. A dot is a cell that the paper leaves blank, and a standard error
    follows its estimate in brackets: "12% . 0.4(0.1)". A row may be the paper's alone.

    `formats` is a format such as ".2%" or "$,.0f", or one for each row or column by its label,
    with the default under "". `errors` are our standard errors. `unjudged` names the rows
    or columns that do not count towards a verdict: sample sizes, and repeats of another exhibit.
    """

    ours: pd.DataFrame
    formats: str | Mapping[str, str] = ".3f"
    paper: Mapping[str, str] = field(default_factory=dict)
    errors: pd.DataFrame | None = None
    title: str = ""
    unjudged: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for row, text in self.paper.items():
            cells = text.split()
            if len(cells) != self.ours.shape[1] or not all(
                cell == "." or _PRINTED.fullmatch(cell) for cell in cells
            ):
                raise ValueError(f"'{row}' needs a figure or a dot for each column, not {text!r}.")

    @property
    def numbers(self) -> pd.DataFrame:
        """A row for each cell: `ours`, `paper` and their errors. Percentages are fractions."""
        rows = {}
        for row, column in product(self._rows, self.ours.columns):
            figure, error = self._printed(row, column)
            rows[row, column] = {
                "ours": _at(self.ours, row, column),
                "paper": _read(figure),
                "ours_error": _at(self.errors, row, column),
                "paper_error": _read(error),
            }
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["row", "column"])
        return frame.dropna(how="all")

    @property
    def matches(self) -> dict[tuple[str, str], Match]:
        """By row and column, how our figure compares with the paper's, where there are both."""
        return {
            cell: match(ours, _read(printed), _last_digit(printed))
            for cell, printed in self._judged.items()
            if np.isfinite(ours := _at(self.ours, *cell))
        }

    @property
    def unmatched(self) -> int:
        """How many of the paper's figures have none of ours beside them."""
        return len(self._judged) - len(self.matches)

    @property
    def _judged(self) -> dict[tuple[str, str], str]:
        cells = (c for c in product(self.paper, self.ours.columns) if not {*c} & {*self.unjudged})
        return {cell: printed for cell in cells if (printed := self._printed(*cell)[0])}

    @property
    def cells(self) -> pd.DataFrame:
        """The table as text. Under each column is "Ours", and "Paper" if it has figures."""
        columns = {}
        for column in self.ours.columns:
            columns[column, OURS] = [self._shown(row, column) for row in self._rows]
            printed = [_with_error(*self._printed(row, column)) for row in self._rows]
            if any(printed):
                columns[column, PAPER] = printed
        return pd.DataFrame(columns, pd.Index(self._rows, name=self.ours.index.name))

    @property
    def _rows(self) -> list[str]:
        return list(dict.fromkeys([*self.ours.index, *self.paper]))

    def _printed(self, row: str, column: str) -> tuple[str, str]:
        cells = dict(zip(self.ours.columns, self.paper.get(row, "").split(), strict=False))
        found = _PRINTED.fullmatch(cells.get(column, "."))
        return (found[1], found[2] or "") if found else ("", "")

    def _shown(self, row: str, column: str) -> str:
        formats = {"": self.formats} if isinstance(self.formats, str) else self.formats
        spec = formats.get(row) or formats.get(column) or formats.get("", ".3f")
        value, error = (_format(_at(each, row, column), spec) for each in (self.ours, self.errors))
        return _with_error(value, error)

    def __repr__(self) -> str:
        cells = self.cells
        return printable((cells if self.paper else cells.droplevel(1, axis=1)).to_string())


def _at(frame: pd.DataFrame | None, row: str, column: str) -> float:
    known = frame is not None and row in frame.index and column in frame
    return float(frame.at[row, column]) if frame is not None and known else np.nan


def _read(printed: str) -> float:
    digits = re.sub(r"[$,%]", "", printed)
    return float(digits + ("e-2" if printed.endswith("%") else "")) if printed else np.nan


def _last_digit(printed: str) -> float:
    """What one unit of a figure's last digit is worth."""
    decimals = len(printed.removesuffix("%").partition(".")[2])
    return 10.0 ** -(decimals + 2 * printed.endswith("%"))


def _format(value: float, spec: str) -> str:
    if not np.isfinite(value):
        return ""
    text = format(value, "z" + spec.removeprefix("$"))  # z drops the sign of a rounded zero
    return re.sub(r"^-?", r"\g<0>$", text) if spec.startswith("$") else text


def _with_error(value: str, error: str) -> str:
    return (f"{value} ({error})" if error else value).replace("-", "−")
