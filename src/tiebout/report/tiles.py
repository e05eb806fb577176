"""Headline numbers, each with its unit and definition."""

from __future__ import annotations

from collections.abc import Mapping

from tiebout.report.intervals import interval_of
from tiebout.report.markup import Html, tag
from tiebout.report.quantities import unit_of, written
from tiebout.report.result_view import ResultView


def tiles(view: ResultView, numbers: Mapping[str, object], will_change: bool = False) -> Html:
    glossary = view.glossary
    made = [
        tag(
            "div",
            tag("h3", glossary[name].label),
            tag(
                "p",
                tag("strong", written(glossary[name], value)),
                " ",
                unit_of(glossary[name], None if will_change else value),
            ),
            tag("p", f"95% interval: {ends}") if (ends := interval_of(view, name)) else None,
            tag("small", glossary.definition(name)),
            data_name=name,
        )
        for name, value in numbers.items()
    ]
    return tag("div", made, class_=f"tiles of{len(made)}") if made else Html()
