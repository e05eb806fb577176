"""Named scenarios in one table: a column for each, and errors under their numbers."""

from __future__ import annotations

import pandas as pd

from tiebout.errors import InputError, unknown_choice
from tiebout.report.grids import Field, grids
from tiebout.report.markup import Html, aside, section
from tiebout.report.quantities import Quantity, in_parentheses, with_unit, written
from tiebout.report.result_view import ResultView
from tiebout.report.scenarios import NAMED, Scenarios

IN_PARENTHESES = "Standard errors are in parentheses."


def compared_numbers(view: ResultView, chosen: list[str] | None = None) -> pd.DataFrame:
    """By scenario, the `chosen` numbers. By default, all but counts of rates at a limit."""
    scenarios = Scenarios(view)
    every = view.result.tables["scenarios"].reset_index(drop=True)
    every = every.assign(**scenarios.table[scenarios.numbers])
    for name in chosen or ():
        if name not in every:
            raise InputError(unknown_choice("number", name, every.columns))
    usual = [name for name in scenarios.numbers if not name.startswith("rates_")]
    return every[chosen or usual].set_axis(scenarios.table[NAMED])


def side_by_side(
    view: ResultView, chosen: list[str] | None = None, digits: int | None = None
) -> pd.DataFrame:
    """The cells. A row of errors has no name of its own."""
    stored, rows = view.result.tables["scenarios"], []
    numbers = compared_numbers(view, chosen)
    for name, values in numbers.items():
        quantity = view.glossary[name]
        cells = ["" if pd.isna(each) else written(quantity, each, digits) for each in values]
        rows.append([with_unit(quantity), *cells])
        if (errors := stored.get(f"{name}_error")) is not None and errors.notna().any():
            rows.append(["", *(in_parentheses(quantity, each, digits) for each in errors)])
    return pd.DataFrame(rows, columns=["", *numbers.index])


def has_errors(cells: pd.DataFrame) -> bool:
    return bool((cells.iloc[:, 0] == "").any())


def comparison_section(view: ResultView) -> Html:
    if not view.is_comparison:
        return Html()
    cells = side_by_side(view)
    key, *fields = (
        Field(Quantity(name), list(column), [0.0] * len(column) if k else None)
        for k, (name, column) in enumerate(cells.items())
    )
    table = grids([key], fields, sortable=False)
    return section("Side by side", table, aside(IN_PARENTHESES) if has_errors(cells) else None)
