"""The part of the page in which a reader finds a region: map, ranking and table.

All text and colour is decided here. The script only chooses what to show.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tiebout.report.atlas import Atlas, bundled, frame_of
from tiebout.report.charts import ranking
from tiebout.report.columns import Cells, Column, columns_of
from tiebout.report.grids import Field, grid
from tiebout.report.markup import Content, Html, aside, data_block, html, section, tag
from tiebout.report.quantities import (
    Quantity,
    capital,
    is_signed,
    small,
    with_scale,
    with_unit,
    written,
)
from tiebout.report.reactions import Reaction, reactions_by_region
from tiebout.report.result_view import ResultView
from tiebout.report.scales import FALLS, RISES
from tiebout.report.svg import draw

_WHOLE = 60  # with scripts off, a table of more regions shows only its two ends
_END = 10  # rows at each of those ends
_MANY = 200  # regions, beyond which a map drops their own borders
_CHIPS = 40
_LONGEST_BAR = 1e5
_FEW = 15  # regions, among which nobody needs to search
_HATCH = Html(
    '<svg width="0" height="0" class="defs"><pattern id="hatch" width="{0}" height="{0}" '
    'patternUnits="userSpaceOnUse" patternTransform="rotate(45)" viewBox="0 0 4 4">'
    '<path d="M0 0h4v4H0z" fill="#fff"/><path d="M0 0h1v4H0z" fill="#a9afb7"/></pattern></svg>'
)


class Explorer:
    """`frames` are tables by region: one, or one for each scenario, of which `first` is shown."""

    def __init__(self, view: ResultView, frames: list[pd.DataFrame], first: int = 0) -> None:
        self._view, self._first = view, first
        self.columns = columns_of(view, frames)
        self._layers = [column for column in self.columns if column.legend]
        self._atlas = view.atlas if self._layers else None
        drawn = [] if self._atlas is None else list(self._atlas.outlines.index)
        if mapped := [each for each in self._layers if each.differs_among(drawn)]:
            self._layers = mapped
        else:  # bars, which need numbers
            self._atlas = None
            self._layers = [each for each in self._layers if each.frames[0].values is not None]
        self._views = {} if self._atlas is None else self._views_of(self._atlas)
        self.reactions = reactions_by_region(view)
        self._listed = self._table_columns()

    def _table_columns(self) -> list[Column]:
        """The old rates beside the new, and then the main outcomes."""
        view, by_name = self._view, {column.name: column for column in self.columns}
        rates = [r for r in view.rates if f"{r}_before" in by_name or by_name[r].legend]
        ends = ("_before", "") if any(f"{r} moves" in by_name for r in rates) else ("",)
        names = [f"{rate}{end}" for rate in rates or view.rates for end in ends]
        if "reactions" in view.result.tables:
            of = ("", *(f"_{rate}" for rate in rates))
            names += [kind + end for kind in ("responsiveness", "impact") for end in of]
        if not view.is_at_baseline:
            names += [view.gain or "", f"{view.gain}_error", *view.summary.get("parts", ())]
        names = [name for name in dict.fromkeys(names) if name in by_name]
        more = [
            c.name for c in self._layers if c.name not in names and not c.name.endswith(" moves")
        ]
        return [by_name[name] for name in (names + more)[: max(len(names), 3)]]

    @property
    def has_a_chart(self) -> bool:
        return bool(self._layers or self.reactions)

    def view(self) -> Content:
        """The controls, the map or the bars, and the chosen region's card."""
        if not self.has_a_chart and len(self._view.codes) <= _FEW:
            return None
        ranked = tag(
            "div",
            self._ranking(self._layers[0]) if self._layers else None,
            id="ranking",
        )
        card = tag("div", id="card", aria_live="polite", tabindex=-1, hidden=True)
        if not self._layers:
            main, side = html(card), html(ranked)
        elif self._atlas is None:
            main, side = ranked, html(card)
        else:
            main, side = self._map(self._atlas), html((card, ranked))
        stage = tag("div", tag("div", main), tag("div", side), class_="stage")
        return self._controls(), stage, tag("div", id="tip", role="tooltip", hidden=True)

    def _controls(self) -> Html:
        options = [
            tag("option", column.quantity.label, value=column.name) for column in self._layers
        ]
        search = tag("input", id="search", type="search", placeholder="Name or code")
        found = tag("div", id="found", hidden=True)
        controls = [
            tag("div", tag("label", f"Find a {self._view.words['region']}", search), found),
            tag("label", "Show", tag("select", options, id="layer")) if options else None,
        ]
        if self._atlas is not None:
            places = (tag("option", name, value=key) for key, (name, _) in self._views.items())
            controls.append(tag("label", "Zoom to", tag("select", places, id="zoom")))
        return tag("div", controls, class_="controls scripted")

    def _views_of(self, atlas: Atlas) -> dict[str, tuple[str, list[int]]]:
        """What can be zoomed to: the states that regions lie in, or else the regions."""
        view, outlines = self._view, atlas.outlines
        whole = frame_of(outlines)
        within = pd.Series(view.within).loc[outlines.index]
        if within.any():
            states = bundled("states")["name"] if "within" in outlines else pd.Series()
            parts = {s: (states.get(s, s), part) for s, part in outlines.groupby(within) if s}
            views = {s: (name, frame_of(part, 0.08)) for s, (name, part) in parts.items()}
        else:
            few = outlines.index if len(outlines) <= 300 else ()
            views = {
                str(view.codes[k]): (view.names[k], frame_of(outlines.loc[[k]], 0.6)) for k in few
            }
        return {"": ("The whole map", whole), **dict(sorted(views.items(), key=lambda v: v[1][0]))}

    def _map(self, atlas: Atlas) -> Html:
        column, frame = self._layers[0], frame_of(atlas.outlines)
        colours, names = column.frames[self._first].colours, self._view.names
        regions = "".join(
            f'<path class="{colours[k]}" data-region="{k}" d="{path}"/>'
            for k, path in atlas.outlines["path"].items()
        )
        drawing = tag(
            "svg",
            tag("path", d="".join(atlas.backdrop), class_="backdrop"),
            tag("g", Html(regions), id="regions", class_="many" if len(names) > _MANY else None),
            tag("path", d="".join(atlas.borders), class_="borders"),
            tag("g", id="marks"),
            id="map",
            viewBox=" ".join(map(str, frame)),
            style=f"aspect-ratio:{max(frame[2] / frame[3], 1):.3f}",
            role="img",
            aria_label="A map of the column that is chosen. The table below has the numbers.",
        )
        return tag(
            "figure",
            Html(_HATCH.format(frame[2] // 150 + 1)),
            tag("div", self._caption(column), id="caption"),
            drawing,
            tag("div", self._legend(column), id="legend"),
            self._without_shape(atlas, colours),
            aside(f"Boundaries: {atlas.credit}.") if atlas.credit else None,
        )

    def _without_shape(self, atlas: Atlas, colours: str) -> Content:
        names = self._view.names
        missing = pd.RangeIndex(len(names)).difference(atlas.outlines.index)
        chips = [tag("li", tag("i", class_=colours[k]), names[k], data_region=k) for k in missing]
        title = f"With no shape on the map ({len(missing):,})"
        listed = tag("summary", title), tag("ul", chips, class_="key chips")
        return tag("details", listed, id="unmapped", open=len(chips) <= _CHIPS) if chips else None

    def _caption(self, column: Column) -> Html:
        return html(
            (tag("figcaption", with_unit(column.quantity)), aside(column.quantity.definition))
        )

    def _legend(self, column: Column) -> Html:
        items = (tag("li", tag("i", class_=c), text) for c, text in column.legend.items())
        return tag("ul", items, class_="key")

    def _ranking(self, column: Column) -> Html:
        """For a reader with scripts off. The script draws its own, of the regions in view."""
        cells = column.frames[self._first]
        if (values := cells.values) is None:
            return Html()
        if len(texts := cells.texts[cells.blanks :]) == 1:
            return tag("p", f"{with_unit(column.quantity)}: {texts[0]} everywhere.")
        bars = ranking(column.quantity, values, self._view.names, self._most_ranked)
        if self._atlas is None:
            bars = replace(bars, title=with_unit(column.quantity), note=column.quantity.definition)
        return draw(replace(bars, colours=_bar_colours(column)))

    @property
    def _most_ranked(self) -> int:
        return 30 if self._atlas is None else 12

    def table(self, above: Content = None) -> Html:
        view, count, rows = self._view, len(self._view.codes), self._first_rows()
        names = Field(Quantity(capital(view.words["region"])), [view.names[k] for k in rows])
        fields = [_field(column, column.frames[self._first], rows) for column in self._listed]
        if len(olds := [c for c in self._listed if c.name.endswith("_before")]) == 1:
            k = self._listed.index(olds[0])  # with one rate, shorter headings fit a phone
            rate = self._listed[k + 1].quantity
            if len(view.rates) > 1:
                rate = replace(rate, unit=small(with_unit(rate)), currency="")
            for place, label in ((k, "Old rate"), (k + 1, "New rate")):
                fields[place] = replace(fields[place], quantity=replace(rate, label=label))
        ends = f"These are the two ends of the {count:,} {view.words['regions']} in regions.csv."
        return section(
            f"Every {view.words['region']}",
            above,
            aside(
                "Choose a heading to sort, and a row to see all that is known of it.",
                id="hint",
                hidden=True,
            ),
            grid([names, *fields], sortable=False, id="table"),
            aside(ends * (count > _WHOLE), id="count"),
            tag("button", "Show more", id="more", type="button", hidden=True),
            data_block("regions-data", self._data()),
        )

    @property
    def _by(self) -> Column | None:
        """The column that orders the table until the reader chooses another."""
        return next((each for each in self._layers if each in self._listed), None)

    def _first_rows(self) -> list[int]:
        """All regions from the highest to the lowest, or of many, the two ends."""
        count = len(self._view.codes)
        order = valued = list(range(count))
        if self._by is not None:
            cells = self._by.frames[self._first]
            exact = cells.places if cells.values is None else cells.values
            order = np.argsort(-exact, kind="stable").tolist()
            valued = [k for k in order if cells.places[k] >= cells.blanks]
        return order if count <= _WHOLE else valued[:_END] + valued[_END:][-_END:]

    def _data(self) -> dict[str, Any]:
        view, atlas = self._view, self._atlas
        data: dict[str, Any] = {
            "codes": list(map(str, view.codes)),
            "names": view.names,
            "within": view.within if any(view.within) else None,
            "whole": _WHOLE,
            "nouns": view.words["regions"],
            "frame": self._first,
            "otherNames": {
                k: name for k, name in enumerate(view.names_on_map) if name not in view.names[k]
            },
            "ranked": self._most_ranked,
            "by": self._by and self._by.name,
            "layers": [column.name for column in self._layers],
            "listed": [column.name for column in self._listed],
            "columns": [self._column_data(column) for column in self.columns],
        }
        if atlas is not None:
            data["views"] = {key: frame for key, (_, frame) in self._views.items()}
            data["centres"] = dict(
                zip(
                    atlas.outlines.index.tolist(),
                    atlas.outlines[["x", "y"]].to_numpy().tolist(),
                    strict=True,
                )
            )
        if self.reactions:
            slope = self._view.glossary.of_command("slope")
            data["reactions"] = {
                k: [self._reaction_data(each, slope) for each in own]
                for k, own in self.reactions.items()
            }
            data["chosen"] = max(self.reactions, key=self._prominence)
        return data

    def _prominence(self, region: int) -> tuple[bool, float]:
        """A network opens on the most populous region that reacts, or the one that reacts most."""
        people, reactions = self._view.population, self.reactions[region]
        size = sum(abs(each.slope) for each in reactions) if people is None else people[region]
        return bool(reactions), size

    def _reaction_data(self, reaction: Reaction, slope: Quantity) -> list[object]:
        """Where a government has several rates, a second line says which two these are."""
        whom, _, theirs = reaction.whom.partition(" · ")
        which = f"their {theirs}, on its {reaction.who.partition(' · ')[2]}" * bool(theirs)
        return [reaction.target, whom, which, written(slope, reaction.slope)]

    def _column_data(self, column: Column) -> dict[str, Any]:
        is_layer = column in self._layers
        # What is the same in every scenario, such as the baseline's rates, is stored once.
        first = column.frames[0]
        same = all(
            c.texts == first.texts and (c.places == first.places).all() for c in column.frames
        )
        quantity = column.quantity
        data = {
            "name": column.name,
            "label": quantity.label,
            "unit": quantity.unit,
            "definition": quantity.definition,
            "heading": with_unit(quantity),
            "inCell": with_scale(quantity),
            "inSentence": small(quantity.label),
            "frames": [
                _cells_data(each, is_layer) for each in ([first] if same else column.frames)
            ],
        }
        if is_layer:
            data |= {"caption": self._caption(column), "legend": self._legend(column)}
            data["bars"] = _bar_colours(column)
        return data


def _bar_colours(column: Column) -> str:
    """Below zero and above it, in the map's own colours."""
    if set(column.legend) & set(FALLS + RISES):
        return FALLS[2] + RISES[2]
    return "dh" if is_signed(column.quantity) else "uu"


def _cells_data(cells: Cells, is_layer: bool) -> dict[str, object]:
    """`sizes` are the lengths of bars, and order regions whose rounded figures are the same."""
    data = {"texts": cells.texts, "places": cells.places.tolist(), "blanks": cells.blanks}
    if is_layer:
        data["colours"] = cells.colours
    if is_layer and cells.values is not None:
        largest = np.abs(cells.values[np.isfinite(cells.values)]).max(initial=0.0) or 1.0
        sizes = (cells.values / largest * _LONGEST_BAR).tolist()
        data["sizes"] = [round(size) if math.isfinite(size) else None for size in sizes]
    return data


def _field(column: Column, cells: Cells, rows: list[int]) -> Field:
    keys = None if cells.values is None else cells.values[rows].tolist()
    return Field(column.quantity, [cells.texts[k] for k in cells.places[rows]], keys)
