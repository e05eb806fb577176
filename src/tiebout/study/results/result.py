"""The answer to one question: tables and a summary that can be saved, reopened and shown."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tiebout.algebra.calls import usage, with_usage
from tiebout.console import printable
from tiebout.data.paths import path_of
from tiebout.data.remarks import listening, record_input
from tiebout.games import Network
from tiebout.report.html import fragment, page
from tiebout.report.latex_tables import latex_table
from tiebout.report.summary import ChartSpec, Summary
from tiebout.report.tables import write_excel
from tiebout.report.text import summary_text
from tiebout.solvers import Solution
from tiebout.study.results import storage
from tiebout.study.results.legacy import with_labels
from tiebout.study.results.shapes import add_shapes
from tiebout.types import Array, Numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """A line chart of a result's table: each column in `y` against `x`, split by column `by`."""

    title: str
    x: str
    y: tuple[str, ...]
    by: str | None = None

    @property
    def spec(self) -> ChartSpec:
        """The chart as a summary holds it."""
        return {"title": self.title, "x": self.x, "y": list(self.y), "by": self.by}


@with_usage
@dataclass(eq=False, repr=False)
class Result:
    """`table` is by region, `summary` holds the aggregates and the evidence, `tables` the rest.

    `solution` is the live `Solution` or `Equilibrium`, `baseline` the one that changes are measured
    from, and `network` the live `Network`. A reopened result has none of them, and keeps the
    network's matrices in `arrays`. `inputs` are the files that it was made from, which saving it
    never replaces. `moved` has the rates and parameters that differ from the study's and are not
    in `table`, so that it can be a baseline.
    """

    table: pd.DataFrame
    summary: Summary
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    solution: Solution | None = None
    network: Network | None = None
    inputs: list[Path] = field(default_factory=list)
    moved: dict[str, Array] = field(default_factory=dict)
    baseline: Solution | None = None

    @property
    def aggregates(self) -> Numbers:
        """The headline numbers."""
        return dict(self.summary["results"])

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> Path:
        """Write the result to a folder. An interruption leaves earlier results as they were."""
        storage.require_writable(path_of(folder), self.inputs)
        pages = {"report.html": self.to_html()} if report else {}
        return storage.save(path_of(folder), self, pages)

    def with_shapes(self, shapes: str | os.PathLike[str]) -> Result:
        """A copy mapped on a GeoJSON file, or on "counties", "states", "brazil" or "world"."""
        other = replace(self, summary=worded(self).summary.copy(), tables=dict(self.tables))
        add_shapes(other, shapes)
        return other

    def to_html(self) -> str:
        """The report, as one page that works offline."""
        return page(worded(self))

    def figures(self) -> dict[str, Figure]:
        """The report's maps and charts by name, as matplotlib figures."""
        from tiebout.report.figures import all_figures  # matplotlib is slow to import

        return all_figures(worded(self))

    def to_latex(
        self,
        table: str | None = None,
        columns: list[str] | None = None,
        *,
        digits: int | None = None,
        caption: str = "",
        label: str = "",
    ) -> str:
        """One table as LaTeX: "regions", "results" for the headline numbers, or one of `tables`.

        The default is "regions", or a comparison's "scenarios". `digits` are the decimals shown.
        A `caption` or a `label` makes the tabular a whole table. Errors go under their numbers.
        """
        return latex_table(worded(self), table, columns, digits, caption, label)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write every table to a workbook. It replaces only an unedited workbook of results."""
        with listening():
            for file in self.inputs:
                record_input(file)
            write_excel(worded(self), path_of(path))

    def __repr__(self) -> str:
        return printable(summary_text(worded(self)))

    def _repr_html_(self) -> str:
        return fragment(worded(self))


def worded(result: Result) -> Result:
    """The result as reports need it, with labels even if it was saved without."""
    summary = with_labels(result.summary)
    return result if summary is result.summary else replace(result, summary=summary)


@usage()
def open_result(folder: str | os.PathLike[str]) -> Result:
    """Reopen a result that `Result.save` or `--out` wrote."""
    table, summary, tables, arrays, moved = storage.load(path_of(folder))
    return Result(table, summary, tables, arrays, moved=moved)
