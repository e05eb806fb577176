"""A result in a few readable lines."""

from __future__ import annotations

import textwrap
from itertools import product

import pandas as pd

from tiebout.report.answer import answer
from tiebout.report.intervals import error_rows, source_of_errors, uncertain_signs
from tiebout.report.parts import parts_in_words
from tiebout.report.quantities import in_full, with_unit, written
from tiebout.report.result_view import ResultView, plain_to_read
from tiebout.report.scenarios import Scenarios
from tiebout.report.side_by_side import side_by_side
from tiebout.report.summary import Reportable

_WIDTH = 100


def evidence(result: Reportable) -> str:
    summary = result.summary
    seconds = sum(summary["seconds"].values())
    solver, residual = summary["solver"], summary["residual"]
    return f"Solved by {solver}, largest residual {residual:.1e}, {seconds:.1f} s in all."


def number_rows(view: ResultView) -> pd.DataFrame:
    """Every number of the result, the headline first, with its label, value and definition."""
    numbers, glossary = view.summary["results"], view.glossary
    rows = {
        name: (
            glossary[name].label,
            in_full(glossary[name], numbers[name]),
            glossary.definition(name),
        )
        for name in dict.fromkeys([*view.headline, *plain_to_read(numbers)])
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["Result", "Value", "Definition"])


def as_text(view: ResultView, frame: pd.DataFrame, table: str = "regions") -> pd.DataFrame:
    """A table's cells as people read them, under their labels and units."""
    quantities = [view.glossary.in_table(table, name) for name in frame]
    cells = {
        k: [written(quantity, value) for value in frame.iloc[:, k].tolist()]
        for k, quantity in enumerate(quantities)
    }
    return pd.DataFrame(cells, frame.index).set_axis(list(map(with_unit, quantities)), axis=1)


def sweep_view(view: ResultView, most: int = 3) -> pd.DataFrame:
    """A sweep's first few numbers as text: by scenario, or as intervals if there were draws."""
    scenarios, glossary = Scenarios(view), view.glossary
    numbers, over = scenarios.numbers[:most], view.summary["swept"]["over"]
    if scenarios.has_draws:
        table = scenarios.table.loc[scenarios.table.index.repeat(len(numbers))]
        rows = []
        edges = {n: [scenarios.edge(n, side) for side in ("lower", "upper")] for n in numbers}
        for k, name in product(scenarios.table.index, numbers):
            values = (each[k] for each in (scenarios.table[name], *edges[name]))
            texts = (written(glossary[name], value) for value in values)
            rows.append((with_unit(glossary[name]), *texts, str(len(scenarios.members[k]))))
        table = table.reset_index(drop=True)
        shown = pd.DataFrame(rows, columns=["Quantity", "Median", "Lower", "Upper", "Draws"])
    else:
        table = scenarios.every
        shown = as_text(view, table[numbers])
        if (table["status"] == "failed").any():
            shown["Failure"] = [textwrap.shorten(reason, 60) for reason in table["reason"]]
    swept = {scenarios.quantity(n).label: [scenarios.value(n, v) for v in table[n]] for n in over}
    return pd.concat([pd.DataFrame(swept, table.index), shown], axis=1)


def _filled(text: str, indent: str = "", further: str = "  ") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=further)


def _number_lines(view: ResultView) -> list[str]:
    rows, lines = number_rows(view), []
    width = max(map(len, rows["Result"]), default=0)
    for k, (label, value, definition) in enumerate(rows.to_numpy()):
        lines += ["", "Further numbers"] if k == len(view.headline) > 0 else []
        lines += [f"  {label:<{width}}  {value}", _filled(definition, " " * 6, " " * 6)]
    return lines


def _aligned(cells: pd.DataFrame) -> list[str]:
    """A table whose first column is names, and whose others are numbers."""
    rows = [list(cells.columns), *cells.to_numpy().tolist()]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, others, widths)]).rstrip()
        for name, *others in rows
    ]


def further_findings(view: ResultView) -> list[str]:
    """What errors and a decomposition add, in sentences."""
    of_errors = [source_of_errors(view), uncertain_signs(view)] if "errors" in view.summary else []
    return list(filter(None, [*of_errors, parts_in_words(view)]))


def _sweep_lines(view: ResultView) -> list[str]:
    if view.is_comparison:
        return _aligned(side_by_side(view))
    glossary, numbers = view.glossary, view.summary["results"]
    counts = ", ".join(f"{glossary[name].label} {value:,}" for name, value in numbers.items())
    meanings = [
        _filled(f"{glossary[name].label}: {glossary.definition(name)}")
        for name in Scenarios(view).numbers[:3]
    ]
    return [sweep_view(view).to_string(index=False, max_rows=40), "", *meanings, f"{counts}."]


def summary_text(result: Reportable) -> str:
    view, summary = ResultView(result), result.summary
    opening = " ".join(answer(view))
    lines = [f"{summary['title']}: {view.question}", "", _filled(opening, further=""), ""]
    lines += _sweep_lines(view) if view.is_sweep else _number_lines(view)
    lines += ["", *_aligned(error_rows(view))] if "errors" in summary else []
    lines += ["", *map(_filled, findings)] if (findings := further_findings(view)) else []
    status = summary.get("status") or ""
    sentences = [status] if status[1:] not in opening else []
    sentences += [evidence(result), *(f"Note: {note}" for note in view.notes)]
    lines += ["", *map(_filled, sentences), f"Data: {summary['provenance']['summary']}"]
    if "solvers" in result.tables:
        lines += ["", result.tables["solvers"].to_string(float_format="{:.2g}".format)]
    return "\n".join(lines)
