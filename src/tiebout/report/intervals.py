"""A result's standard errors: intervals, the parameter that drives them, and uncertain signs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from tiebout.errors import listing
from tiebout.report.charts import Bars
from tiebout.report.glossary import difference_in
from tiebout.report.grids import Field, grid
from tiebout.report.markup import Html, aside, section, tag
from tiebout.report.quantities import Quantity, error_of, small, to_scale, with_scale, written
from tiebout.report.result_view import ResultView, plain_to_read
from tiebout.report.row_charts import Ranges
from tiebout.report.summary import QuantitySpec, Reportable
from tiebout.report.svg import draw

REACH = 1.959964  # standard errors to each side of a 95% interval
_ROWS = 16  # the most regions to give an interval each


def error_quantities(result: Reportable, columns: pd.DataFrame) -> dict[str, QuantitySpec]:
    """The words for the columns that errors add to the table by region."""
    view = ResultView(result)
    meaning = f"Whether the 95% interval of the {view.words['region']}'s gain includes zero."
    return {
        name: Quantity("Sign uncertain", "", meaning).spec
        if name == "sign_uncertain"
        else error_of(view.glossary[name.removesuffix("_error")]).spec
        for name in columns
    }


def interval_of(view: ResultView, name: str) -> str:
    """A number's 95% interval in words, or nothing if it has none."""
    if view.summary.get("errors", {}).get(name) is None:
        return ""
    low, high = view.result.tables["errors"].loc[name, ["lower", "upper"]]
    return f"{written(view.glossary[name], low)} to {to_scale(view.glossary[name], high)}"


def _with_errors(view: ResultView) -> list[str]:
    """The numbers that have an error, the headline first."""
    errors = view.summary.get("errors", {})
    names = dict.fromkeys([*view.headline, *plain_to_read(errors)])
    shown = (n for n in names if not (view.is_at_baseline and view.is_nil(n)))
    return [name for name in shown if errors.get(name) is not None]


def _effects(view: ResultView, name: str) -> pd.Series:
    """By parameter, how far one standard error of it moves the number. The largest comes first."""
    row = view.result.tables["errors"].loc[name].filter(regex="^from_").astype(float)
    return row.rename(lambda each: each.removeprefix("from_")).sort_values(key=abs, ascending=False)


def error_rows(view: ResultView) -> pd.DataFrame:
    """Each number with its error, its interval and the parameter that moves it most."""
    rows = []
    for name in _with_errors(view):
        quantity, error = view.glossary[name], view.summary["errors"][name]
        value, spread = view.summary["results"][name], written(error_of(quantity), error)
        driver = (
            _effects(view, name).index[0] if (error or 0) > 1e-7 * max(abs(value), 1e-2) else ""
        )
        cells = written(quantity, value), spread, interval_of(view, name), driver
        rows.append((with_scale(quantity), *cells))
    headings = ["Result", "Value", "Standard error", "95% interval", "Driven most by"]
    return pd.DataFrame(rows, columns=headings)


def source_of_errors(view: ResultView) -> str:
    given = view.result.tables["estimates"]
    each = [f"{name} = {row.value:.4g} ({row.error:.3g})" for name, row in given.iterrows()]
    return (
        f"Standard errors follow from those of {listing(each, 8)}, by the delta method, with the "
        "model calibrated again as they move."
    )


def uncertain_signs(view: ResultView) -> str:
    """Whose gain may be a loss, or whose loss a gain."""
    if "sign_uncertain" not in view.table or not view.signs.any():
        return ""
    unsure, words = view.table["sign_uncertain"].to_numpy(bool), view.words
    if not unsure.any():
        return f"Every {words['region']}'s gain or loss keeps its sign over its 95% interval."
    people = ""
    if view.population is not None:
        people = (
            f" ({view.population[unsure].sum() / view.population.sum():.0%} of {words['people']})"
        )
    names = [view.names[k] for k in _largest_first(view, unsure)]
    rest = f"; and {len(names) - 5:,} more" if len(names) > 5 else ""
    return (
        f"The sign of the gain is uncertain in {len(names):,} of {len(unsure):,} {words['regions']}"
        f"{people}, whose 95% intervals include zero: {'; '.join(names[:5])}{rest}."
    )


def _largest_first(view: ResultView, chosen: np.typing.NDArray[np.bool_]) -> list[int]:
    people = np.ones(len(chosen)) if view.population is None else view.population
    return [int(k) for k in np.argsort(-people, kind="stable") if chosen[k]]


def error_charts(view: ResultView) -> dict[str, Bars | Ranges]:
    """What moves the leading number, and the regions' intervals."""
    charts: dict[str, Bars | Ranges] = {}
    names = [name for name in _with_errors(view) if view.summary["errors"][name]]
    if names and len(view.result.tables["estimates"]) > 1:
        lead = view.overall(names) or names[0]
        quantity = view.glossary[lead]
        moved = replace(difference_in(quantity), label="")
        title = f"What drives the error: {small(quantity.label)}"
        note = "Each parameter rises alone, by one standard error."
        charts["error_drivers"] = Bars(title, moved, _effects(view, lead), colours="uu", note=note)
    if f"{view.gain}_error" in view.table and view.signs.any():
        charts["intervals"] = _regions(view)
    return charts


def _regions(view: ResultView) -> Ranges:
    gains, errors = (view.table[f"{view.gain}{end}"].to_numpy(float) for end in ("", "_error"))
    unsure, nouns = view.table["sign_uncertain"].to_numpy(bool), view.words["regions"]
    known = np.isfinite(gains + errors)
    shown = [*_largest_first(view, known & unsure), *_largest_first(view, known & ~unsure)]
    note = f"These are {_ROWS} of {len(shown):,}, with the largest of the uncertain first."
    kept = sorted(shown[:_ROWS], key=lambda k: -gains[k])
    columns = {"value": gains, "lower": gains - REACH * errors, "upper": gains + REACH * errors}
    table = pd.DataFrame(columns, view.names).iloc[kept]
    title = f"95% intervals of the {nouns}' gains"
    return Ranges(title, view.glossary[view.gain], table, note * (len(shown) > _ROWS))


def errors_section(view: ResultView) -> Html:
    if "errors" not in view.summary:
        return Html()
    rows = error_rows(view)
    fields = [
        Field(Quantity(name), list(cells), None if k in (0, 4) else [0.0] * len(cells))
        for k, (name, cells) in enumerate(rows.items())
    ]
    limits = (
        "The delta method is local: it does not see a limit that begins to bind within an "
        "interval, as a sweep over draws does. A count or share of those who gain is counted "
        "again on each region's own slopes."
    )
    return section(
        "How sure these numbers are",
        tag("p", source_of_errors(view)),
        grid(fields, sortable=False) if len(rows) else None,
        aside(limits),
        tag("p", signs, id="uncertain") if (signs := uncertain_signs(view)) else None,
        tag("div", map(draw, error_charts(view).values()), class_="charts"),
        id="errors",
    )
