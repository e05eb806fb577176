"""A result's tables for LaTeX and Excel. Region names stay text in both."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from tiebout.data.writing import ColumnStyle, write_workbook
from tiebout.report.answer import answer
from tiebout.report.quantities import Quantity, in_full, is_fraction, with_unit
from tiebout.report.result_view import ResultView
from tiebout.report.summary import Reportable

FOR_THE_PAGE = ("region_facts", "outlines")  # tables that hold no results
_LONGEST_SHEET_NAME = 31


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index(drop=all(name is None for name in frame.index.names))


def _stored_unit(quantity: Quantity) -> str:
    """The unit of a number as it is stored, where a percentage is a fraction."""
    point = "1 point" if quantity.show == "points" else "1%"
    scale = f"fraction (0.01 is {point})" if is_fraction(quantity) else quantity.currency
    return f"{scale} {quantity.unit}".strip()


def write_excel(result: Reportable, path: Path) -> None:
    """Cells hold the numbers in full. The last sheet has every column's unit and definition."""
    view, summary = ResultView(result), result.summary
    glossary = view.glossary

    def meaning(name: str, table: str = "results") -> tuple[str, str, str]:
        quantity = view.glossary.in_table(table, name)
        return (
            quantity.label,
            _stored_unit(quantity),
            quantity.definition or glossary.definition(name),
        )

    rows: list[tuple[object, ...]] = [
        (name, value, in_full(glossary[name], value), *meaning(name))
        for name, value in result.aggregates.items()
    ]
    about = [(n, summary.get(n)) for n in ("model", "question", "status", "solver", "residual")]
    about += [*summary["parameters"].items(), ("data", summary["provenance"]["summary"])]
    about += [("note", note) for note in summary["notes"]]
    about += [("baseline", view.baseline), ("answer", " ".join(answer(view)))]
    rows += [(*each, None, None, None, None) for each in about]
    described = ["label", "unit", "definition"]
    sheets = {"results": pd.DataFrame(rows, columns=["item", "value", "in words", *described])}
    tables = {"regions": result.table, **result.tables}
    tables = {name: frame for name, frame in tables.items() if name not in FOR_THE_PAGE}
    *titles, last = _sheet_names(["results", *tables, "definitions"])[1:]
    styles = {"results": [ColumnStyle(width=width) for width in (34, 16, 32, 36, 24, 90)]}
    columns = []
    for title, (name, frame) in zip(titles, tables.items(), strict=True):
        sheets[title] = flat(frame)
        styles[title] = [_style(view, name, column) for column in sheets[title]]
        numeric = map(str, frame.select_dtypes(["number", "bool"]).columns)
        columns += [(title, column, *meaning(column, name)) for column in numeric]
    sheets[last] = pd.DataFrame(columns, columns=["sheet", "column", *described])
    styles[last] = [ColumnStyle(width=width) for width in (32, 34, 44, 26, 90)]
    write_workbook(path, sheets, styles=styles)


def _sheet_names(names: list[str]) -> list[str]:
    """Names that Excel takes: short, plain, and distinct whatever their case."""
    titles: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[\\/*?:\[\]]|^'|'$", "_", name[:_LONGEST_SHEET_NAME])
        title, copies = plain, 1
        while title.casefold() in titles:
            ending = f"_{(copies := copies + 1)}"
            title = plain[: _LONGEST_SHEET_NAME - len(ending)] + ending
        titles[title.casefold()] = title
    return list(titles.values())


def _style(view: ResultView, table: str, column: object) -> ColumnStyle:
    """A heading keeps the CSV file's name, and its note has the words. Cells show % or money."""
    quantity = view.glossary.in_table(table, column)
    note = f"{with_unit(quantity)}. {quantity.definition}" if quantity.definition else ""
    form = {"percent": "0.00%", "change": "+0.000%;-0.000%;0%"}.get(quantity.show, "")
    if quantity.show == "points":
        note += " 0.01 is one point."
    elif quantity.currency and not form:
        form = '"{}"#,##0.00'.format(quantity.currency.replace('"', ""))
    return ColumnStyle(
        note.strip(), form, 24 if column == "name" else max(len(str(column)) + 2, 12)
    )
