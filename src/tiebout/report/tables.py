"""A result's tables for LaTeX and Excel. Region names stay text in both."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from tiebout.data.writing import ColumnStyle, write_workbook
from tiebout.errors import InputError, unknown_choice
from tiebout.latex import latex_text
from tiebout.report.answer import answer
from tiebout.report.quantities import Quantity, heading_unit, in_full, is_fraction, with_unit
from tiebout.report.result_view import ResultView
from tiebout.report.summary import Reportable
from tiebout.report.text import as_text, number_rows

FOR_THE_PAGE = ("region_facts", "outlines")  # tables that hold no results
_LONGEST_SHEET_NAME = 31


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index(drop=all(name is None for name in frame.index.names))


def _with_states(view: ResultView) -> pd.DataFrame:
    """The table by region, in which names carry their state."""
    has_names = "name" in view.table and not view.is_sweep
    return view.table.assign(name=view.names) if has_names else view.table


def latex_table(result: Reportable, name: str, columns: list[str] | None) -> str:
    """A tabular with units in its headings, and definitions in a last column or in notes."""
    view = ResultView(result)
    tables = {"regions": _with_states(view), **result.tables}
    notes = [f"Changes are measured from {view.baseline}."]
    units: list[str] = []
    if name == "results":
        cells, alignment = (
            number_rows(view),
            r"p{0.26\linewidth}p{0.24\linewidth}p{0.38\linewidth}",
        )
    elif name in tables:
        for column in columns or ():
            if column not in tables[name]:
                raise InputError(unknown_choice("column", column, tables[name].columns))
        frame = flat(tables[name][columns] if columns else tables[name])
        cells = as_text(view, frame, name)
        alignment = "".join("r" if kind.kind in "fiu" else "l" for kind in frame.dtypes)
        quantities = [view.glossary.in_table(name, each) for each in frame]
        cells.columns = [each.label for each in quantities]
        units = [f"({heading_unit(each)})" * bool(each.unit) for each in quantities]
        notes += [f"{each.label}: {each.definition}" for each in quantities if each.definition]
    else:
        raise InputError(unknown_choice("table", name, ["results", *tables]))
    header, *body = (
        " & ".join(map(latex_text, row)) + r" \\" for row in [cells.columns, *cells.to_numpy()]
    )
    if any(units):
        header += "\n" + " & ".join(map(latex_text, units)) + r" \\"
    across = rf"\multicolumn{{{cells.shape[1]}}}{{p{{0.9\linewidth}}}}"
    footer = rf"{across}{{\footnotesize {latex_text(' '.join(notes))}}} \\"
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", footer, r"\end{tabular}", ""])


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
