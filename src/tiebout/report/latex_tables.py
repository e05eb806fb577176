"""A result's tables for LaTeX, with standard errors under their numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from tiebout.errors import InputError, unknown_choice
from tiebout.latex import latex_text
from tiebout.report.quantities import heading_unit, in_full, in_parentheses, written
from tiebout.report.result_view import ResultView
from tiebout.report.side_by_side import IN_PARENTHESES, compared_numbers, has_errors, side_by_side
from tiebout.report.summary import Reportable
from tiebout.report.tables import flat
from tiebout.report.text import number_rows

_Row = list[str]


@dataclass(frozen=True)
class _Tabular:
    alignment: str
    header: list[_Row]
    body: list[_Row]
    notes: list[str]


def latex_table(
    result: Reportable,
    name: str | None,
    columns: list[str] | None,
    digits: int | None,
    caption: str,
    label: str,
) -> str:
    """A tabular with units in its headings. With a caption or a label, a whole table."""
    if digits is not None and digits not in range(16):
        raise InputError(f"digits is {digits!r}. Give a whole number of decimals, from 0 to 15.")
    if re.search(r"[\\{}%#~]", label):
        raise InputError(f"LaTeX cannot take the label '{label}'. Write it like tab:regimes.")
    view = ResultView(result)
    name = name or ("scenarios" if view.is_comparison else "regions")
    if view.is_comparison and name in ("scenarios", "results"):
        tabular = _of_scenarios(view, columns, digits)
    elif name == "results":
        tabular = _of_numbers(view, digits)
    else:
        tabular = _of_table(view, name, columns, digits)
    notes = latex_text(" ".join([f"Changes are measured from {view.baseline}.", *tabular.notes]))
    across = rf"\multicolumn{{{len(tabular.header[0])}}}{{p{{0.9\linewidth}}}}"
    lines = [
        rf"\begin{{tabular}}{{{tabular.alignment}}}",
        r"\toprule",
        *map(_line, tabular.header),
        r"\midrule",
        *map(_line, tabular.body),
        r"\bottomrule",
        rf"{across}{{\footnotesize {notes}}} \\",
        r"\end{tabular}",
    ]
    if caption or label:
        title = rf"\caption{{{latex_text(caption or view.heading)}}}"
        named = [rf"\label{{{label}}}"] if label else []
        lines = [r"\begin{table}", r"\centering", title, *named, *lines, r"\end{table}"]
    return "\n".join([*lines, ""])


def _line(row: _Row) -> str:
    return " & ".join(map(latex_text, row)) + r" \\"


def _of_scenarios(view: ResultView, chosen: list[str] | None, digits: int | None) -> _Tabular:
    cells = side_by_side(view, chosen, digits)
    quantities = (view.glossary[name] for name in compared_numbers(view, chosen))
    notes = [IN_PARENTHESES] * has_errors(cells)
    notes += [f"{each.label}: {each.definition}" for each in quantities if each.definition]
    alignment = "l" + "r" * (cells.shape[1] - 1)
    return _Tabular(alignment, [list(cells.columns)], cells.to_numpy().tolist(), notes)


def _of_numbers(view: ResultView, digits: int | None) -> _Tabular:
    rows, errors, body = number_rows(view), view.summary.get("errors", {}), []
    for name, (label, _, definition) in rows.iterrows():
        quantity = view.glossary[name]
        value = in_full(quantity, view.summary["results"][name], digits)
        body.append([label, value, definition])
        if (error := errors.get(name)) is not None:
            body.append(["", in_parentheses(quantity, error, digits), ""])
    alignment = r"p{0.26\linewidth}p{0.24\linewidth}p{0.38\linewidth}"
    return _Tabular(alignment, [list(rows.columns)], body, [IN_PARENTHESES] * bool(errors))


def _of_table(
    view: ResultView, name: str, columns: list[str] | None, digits: int | None
) -> _Tabular:
    tables = {"regions": _with_states(view), **view.result.tables}
    if name not in tables:
        raise InputError(unknown_choice("table", name, ["results", *tables]))
    whole = tables[name]
    for column in columns or ():
        if column not in whole:
            raise InputError(unknown_choice("column", column, whole.columns))
    shown = columns or list(whole)
    has_them = name == "regions" and ("errors" in view.summary or view.is_comparison)
    errors = {n: f"{n}_error" for n in shown if has_them and f"{n}_error" in whole}
    frame = flat(whole[[each for each in shown if each not in errors.values()]])
    quantities = [view.glossary.in_table(name, each) for each in frame]
    # By column, so that whole numbers stay whole.
    values = [
        [written(q, v, digits) for v in frame.iloc[:, k].tolist()] for k, q in enumerate(quantities)
    ]
    under = [
        [in_parentheses(q, v, digits) for v in whole[errors[n]]]
        if n in errors
        else [""] * len(frame)
        for n, q in zip(frame, quantities, strict=True)
    ]
    pairs = zip(zip(*values, strict=True), zip(*under, strict=True), strict=True)
    body = [list(row) for above, below in pairs for row in (above, below)[: 1 + any(below)]]
    units = [f"({heading_unit(each)})" * bool(each.unit) for each in quantities]
    header = [[each.label for each in quantities], *[units] * any(units)]
    notes = [IN_PARENTHESES] * bool(errors)
    notes += [f"{each.label}: {each.definition}" for each in quantities if each.definition]
    alignment = "".join("r" if kind.kind in "fiu" else "l" for kind in frame.dtypes)
    return _Tabular(alignment, header, body, notes)


def _with_states(view: ResultView) -> pd.DataFrame:
    """The table by region, in which names carry their state."""
    has_names = "name" in view.table and not view.is_sweep
    return view.table.assign(name=view.names) if has_names else view.table
