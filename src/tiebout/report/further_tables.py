"""A result's other tables, as the page shows them."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from tiebout.report.glossary import spelt_out
from tiebout.report.grids import field_of, grids
from tiebout.report.markup import Content, Html, aside, section, tag
from tiebout.report.quantities import small
from tiebout.report.result_view import ResultView, plain_to_read
from tiebout.report.tables import FOR_THE_PAGE, flat
from tiebout.report.vocabulary import TABLES

_WHOLE, _EXCERPT = 220, 12  # a table with more rows than the first shows only the second
_SHOWN_ELSEWHERE = (*FOR_THE_PAGE, "places", "competitors", "sweep", "intervals", "solvers")
_IN_SECTIONS = ("errors", "estimates", "scenarios")
_QUALIFYING = ("equilibria", "indifferent", "kinks")  # the answer is incomplete without them


def further_tables(view: ResultView) -> Html:
    has_sections = "errors" in view.summary or view.is_comparison
    hidden = (*_SHOWN_ELSEWHERE, *(_IN_SECTIONS if has_sections else ()))
    tables = {n: t for n, t in view.result.tables.items() if n not in hidden and t.size}
    if not view.is_sweep and len(view.table) <= _WHOLE:
        tables = {"regions": view.table, **tables}
    titles = TABLES | {"regions": f"Every column, by {view.words['region']}"}
    # At the baseline, a study's own tables, such as elasticities, are all that there is to see.
    has_no_point = view.is_at_baseline and view.summary["command"] == "solve"
    folded = [
        tag(
            "details",
            tag("summary", titles.get(name, spelt_out(name))),
            table_of(view, name, table),
            open=name in _QUALIFYING or (has_no_point and name != "regions"),
        )
        for name, table in tables.items()
    ]
    return section("Further tables", folded, class_="folded")


def table_of(
    view: ResultView, name: str, frame: pd.DataFrame, whole_up_to: int = _WHOLE
) -> Content:
    """One of the result's tables, with each old value just before the new."""
    whole, frame = len(frame) <= whole_up_to, frame.rename(columns=str)
    paired = (n for each in plain_to_read(frame) for n in (f"{each}_before", each) if n in frame)
    frame = frame[list(dict.fromkeys(paired))]
    part = flat(frame if whole else frame.head(_EXCERPT))
    keys = max(len(part.columns) - len(frame.columns), 1)
    if "player" in frame and part["player"].equals(part.iloc[:, 0]) and part.columns[0] != "player":
        part = part.drop(columns="player")
    fields = [field_of(view.glossary.in_table(name, column), part[column]) for column in part]
    for k in range(keys):
        if name != "regions" and (words := _in_words(view, part.iloc[:, k])):
            fields[k] = replace(fields[k], cells=words, keys=None)
        elif part.dtypes.iloc[k].kind in "iu":  # codes and years
            fields[k] = replace(fields[k], cells=list(map(str, part.iloc[:, k])))
    rest = f"These are {_EXCERPT} of the {len(frame):,} rows in {name}.csv."
    return grids(fields[:keys], fields[keys:], sortable=whole), None if whole else aside(rest)


def _in_words(view: ResultView, keys: pd.Series) -> list[str]:
    """The names for a column of regions' codes, or the labels for one of rates. Otherwise none."""
    cells = keys.astype(str).tolist()
    if set(cells) <= set(view.rates):
        return [small(view.glossary[cell].label) for cell in cells]
    if keys.name not in ("region", "player", view.words["region"]):
        return []
    names = dict(zip(map(str, view.codes), view.names, strict=True))
    return [names[cell] for cell in cells] if set(cells) <= set(names) else []
