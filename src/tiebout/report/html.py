"""The report as one HTML file, with nothing to fetch. It reads without its script."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tiebout.report import charts
from tiebout.report.answer import answer
from tiebout.report.explorer import Explorer
from tiebout.report.further_tables import further_tables, table_of
from tiebout.report.grids import Field, field_of, grid
from tiebout.report.intervals import error_rows, errors_section
from tiebout.report.markup import Content, Html, aside, document, html, pairs, section, tag
from tiebout.report.parts import parts_section
from tiebout.report.quantities import Quantity, capital, in_full, small, with_unit, written
from tiebout.report.result_view import ResultView
from tiebout.report.side_by_side import comparison_section, side_by_side
from tiebout.report.strategies import strategy_charts
from tiebout.report.summary import Reportable
from tiebout.report.svg import draw
from tiebout.report.sweep_page import sweep_sections
from tiebout.report.tables import flat
from tiebout.report.text import as_text, evidence, further_findings, number_rows, sweep_view
from tiebout.report.tiles import tiles

__all__ = ["document", "fragment", "page"]

_FEW = 12
_CONDUCTS = {
    "general": "The whole economy to adjust to their rates (general conduct).",
    "local": "Only their own markets to adjust to their rates (local conduct).",
}


def page(result: Reportable) -> str:
    view, summary = ResultView(result), result.summary
    header = tag(
        "header",
        tag("p", summary["title"], class_="model"),
        tag("h1", view.heading),
        tag("p", _unbroken(" ".join(answer(view))), id="answer"),
    )
    notes = [tag("li", note) for note in view.notes]
    caveats = tag(
        "ul", tag("li", tag("b", "Data. "), summary["provenance"]["summary"]), notes, class_="notes"
    )
    if view.is_sweep:
        main, names = sweep_sections(view)
        parts: Content = (header, comparison_section(view), caveats, main)
    else:
        main, names = _sections(view)
        headline = tiles(view, {name: summary["results"][name] for name in view.headline})
        parts = (header, headline, caveats, main, _further_numbers(view))
    ending = (
        _definitions(view, names),
        further_tables(view),
        _evidence(view),
        _provenance(result),
    )
    return document(f"{summary['title']}: {view.question}", html((parts, ending)))


def _unbroken(text: str) -> Content:
    """A browser may end a line between a sign and a currency, and so turn a loss into a gain."""
    pieces = re.split(r"([+−][A-Z]*[^\w\s]\d\S*)", text)
    return [tag("span", each, class_="whole") if k % 2 else each for k, each in enumerate(pieces)]


def _sections(view: ResultView) -> tuple[Content, list[str]]:
    """The main part of the page for one solution, and the names that it uses."""
    explorer, words = Explorer(view, [view.table]), view.words
    drawings = {**charts.policy_charts(view), **charts.table_charts(view)}
    if "curve" in drawings:  # a leader's choice comes before its consequences
        drawings = {"curve": drawings.pop("curve"), **drawings}
    policy = section("The policy", _charts(drawings.values()))
    title = f"{capital(words['region'])} by {words['region']}"
    panel = explorer.view()
    # With nothing to map, the search belongs to the table.
    mapped = section(title, panel, _strongest(view, explorer)) if explorer.has_a_chart else None
    parts = [mapped, _spread(view)]
    parts.insert(0 if view.summary["command"] == "optimize" else 2, policy)
    table = explorer.table(None if explorer.has_a_chart else panel)
    parts += [parts_section(view), errors_section(view)]
    mixing = section("How governments mix their rates", _charts(strategy_charts(view).values()))
    return (_agreement(view), mixing, parts, table), [column.name for column in explorer.columns]


def _agreement(view: ResultView) -> Html:
    """Who would leave, beginning with those hardest to keep."""
    if (table := view.result.tables.get("agreement")) is None:
        return Html()
    columns = ["gain_from_leaving", "gain_over_nash", "discount_factor"]
    table = table[columns].sort_values(
        ["discount_factor", "gain_from_leaving"], ascending=False, na_position="first"
    )
    meanings = [view.glossary.in_table("agreement", name) for name in columns]
    return section(
        "Would the agreement hold?",
        table_of(view, "agreement", table, whole_up_to=15),
        aside(" ".join(f"{each.label}: {small(each.definition)}" for each in meanings)),
    )


def _charts(drawings: Iterable[charts.Drawing]) -> Content:
    drawn = list(map(draw, drawings))
    return tag("div", drawn, class_="charts") if drawn else None


def _spread(view: ResultView) -> Html:
    """The distribution of gains, beside the same by group."""
    if view.gain is None or (histogram := charts.distribution(view)) is None:
        return Html()
    if len(view.codes) <= _FEW and view.population is None and len(histogram.stacks) == 1:
        return Html()  # the bars by region have said it all
    words, values = view.words, view.table[view.gain].to_numpy(dtype=float)
    weights = np.ones(len(values)) if view.population is None else view.population
    who = words["regions" if view.population is None else "people"]
    groups, fields = charts.treated_groups(view), []
    for group, members in groups.items():
        inside = weights * (members & np.isfinite(values))
        shares = inside / (inside.sum() or np.nan)
        cells = {
            f"Number of {words['regions']}": f"{members.sum():,}",
            f"Their share of all {who}": f"{inside.sum() / weights.sum():.1%}",
            f"{capital(who)} who gain": f"{shares[view.signs > 0].sum():.1%}",
            f"{capital(who)} who lose": f"{shares[view.signs < 0].sum():.1%}",
            f"{with_unit(histogram.x)}, averaged over {who}": written(
                histogram.x, shares @ np.nan_to_num(values)
            ),
        }
        rows = [row for row in cells if len(groups) > 1 or not row.startswith("Their")]
        fields.append(Field(Quantity(group), [cells[row] for row in rows], [0.0] * len(rows)))
    table = grid([Field(Quantity(""), rows), *fields], sortable=False, id="groups")
    treated = f"A treated {words['region']} is one whose rate the reform itself moves."
    beside = tag("div", table, aside(treated) if len(fields) > 1 else None)
    return section("Who gains and who loses", tag("div", draw(histogram), beside, class_="charts"))


def _strongest(view: ResultView, explorer: Explorer) -> Content:
    every = {each for reactions in explorer.reactions.values() for each in reactions}
    top = sorted(every, key=lambda each: (-abs(each.slope), each.who, each.whom))[:10]
    fields = [
        Field(Quantity("The rate of"), [each.who for each in top]),
        Field(Quantity("Reacts to that of"), [each.whom for each in top]),
        field_of(view.glossary.of_command("slope"), pd.Series([each.slope for each in top])),
    ]
    meaning = aside(view.glossary.of_command("slope").definition)
    return (tag("h3", "The strongest reactions"), meaning, grid(fields)) if top else None


def _further_numbers(view: ResultView) -> Html:
    nil = [n for n in view.summary["results"] if view.is_at_baseline and view.is_nil(n)]
    rows = number_rows(view).drop([*view.headline, *nil], errors="ignore").to_numpy()
    items = (
        tag("div", tag("span", label), tag("b", value), tag("small", meaning))
        for label, value, meaning in rows
    )
    return section("Further numbers", tag("div", items, class_="numbers") if len(rows) else None)


def _definitions(view: ResultView, names: list[str]) -> Html:
    glossary = view.glossary
    worded = [n for n in dict.fromkeys(names) if not n.endswith((" moves", "_before"))]
    entries = [(with_unit(glossary[name]), glossary.definition(name)) for name in worded]
    baseline = ("Baseline", f"Changes are measured from {view.baseline}.")
    return section("Definitions", pairs([baseline, *entries]), id="definitions")


def _evidence(view: ResultView) -> Html:
    summary, plain = view.summary, Quantity("")
    given = {name: v for name, v in summary["parameters"].items() if v not in (None, "")}
    settings = (f"{name} = {in_full(plain, value)}" for name, value in given.items())
    facts = [
        ("Check", summary.get("status")),
        ("Governments expect", _CONDUCTS.get(summary.get("conduct", ""))),
        ("Solver", summary["solver"]),
        ("Largest relative residual", f"{summary['residual']:.1e}"),
        ("Iterations", summary.get("iterations")),
        ("Path", "; ".join(summary.get("path", ()))),
        ("Seconds", ", ".join(f"{name} {taken:.2f}" for name, taken in summary["seconds"].items())),
        ("Parameters", ", ".join(settings)),
        ("Version", f"tiebout {summary['version']}"),
    ]
    solvers = view.result.tables.get("solvers")
    compared = None if solvers is None else table_of(view, "solvers", solvers)
    return section("How it was solved", pairs((n, str(v)) for n, v in facts if v), compared)


def _provenance(result: Reportable) -> Html:
    record, digest = result.summary["provenance"], result.summary.get("data_hash")
    sources = [
        (name, (tag("b", capital(column.get("status", "")), ". "), column.get("source", "")))
        for name, column in record.get("columns", {}).items()
    ]
    hashed = aside(f"SHA-256 of the data: {digest}") if digest else None
    return section("Data", tag("p", record["summary"]), pairs(sources), hashed)


def fragment(result: Reportable) -> str:
    """A short view for a notebook, which takes the notebook's own styles."""
    view, summary = ResultView(result), result.summary
    rows = sweep_view(view).head(60) if view.is_sweep else as_text(view, flat(result.table.head(8)))
    tables = [side_by_side(view)] if view.is_comparison else [number_rows(view), rows]
    if "errors" in summary:
        tables[0] = error_rows(view)
    lines = [
        *further_findings(view),
        evidence(result),
        *view.notes,
        f"Data: {summary['provenance']['summary']}",
    ]
    return tag(
        "div",
        tag("h4", f"{summary['title']}: {view.question}"),
        tag("p", " ".join(answer(view))),
        map(_plain_table, tables),
        (tag("p", line) for line in lines),
        class_="tex2jax_ignore mathjax_ignore",  # or text between two dollar signs is mathematics
    )


def _plain_table(cells: pd.DataFrame) -> Html:
    rows = (tag("tr", (tag("td", cell) for cell in row)) for row in cells.to_numpy())
    head = tag("tr", (tag("th", name) for name in cells.columns))
    return tag("table", tag("thead", head), tag("tbody", rows))
