"""Tables for the page. None scrolls sideways: a wide one is split, or stacks on a narrow screen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tiebout.report.markup import Html, html, tag
from tiebout.report.quantities import Quantity, heading_unit, with_scale, written

# Pixels: a letter of a wide font, a cell's padding, and the room on three sizes of screen.
_LETTER, _PADDING, _PHONE, _TABLET, _DESKTOP = 8, 13, 356, 700, 1070
_NAME = 103  # the least that the style sheet gives a column of text


@dataclass(frozen=True)
class Field:
    """A column of a table. `keys` are what it sorts by, if not its text."""

    quantity: Quantity
    cells: Sequence[str]
    keys: Sequence[float] | None = None

    @property
    def width(self) -> float:
        """About the least room that it needs. Text wraps, and numbers do not."""
        pieces = [*self.quantity.label.split(), *heading_unit(self.quantity).split()]
        cells = [c for c in self.cells if self.keys is None or not _is_words(c)]
        longest = max(map(len, cells), default=0)
        letters = max(*map(len, pieces), 2, min(longest, 12) if self.keys is None else longest)
        return max(_LETTER * letters + _PADDING, _NAME if self.keys is None else 0)


def _is_words(cell: str) -> bool:
    """Whether a cell among numbers says why it has none, as "may not tax" does."""
    return cell[:1].isalpha() and cell[-1:].isalpha()


def field_of(quantity: Quantity, values: pd.Series) -> Field:
    cells = [written(quantity, value) for value in values.tolist()]
    return Field(quantity, cells, values.tolist() if values.dtype.kind in "fiu" else None)


def grid(fields: Sequence[Field], sortable: bool = True, **attributes: object) -> Html:
    """One table, in which the first field names the row."""
    heads = [
        tag(
            "th",
            tag(
                "span", f.quantity.label, f.quantity.unit and tag("small", heading_unit(f.quantity))
            ),
            scope="col",
            title=f.quantity.definition or None,
            class_="text" if f.keys is None else None,
        )
        for f in fields
    ]
    width = sum(each.width for each in fields)
    size = None if width <= _PHONE else "wide" if width <= _TABLET else "wider"
    rows = (
        tag("tr", (_cell(each, k, size is not None) for each in fields))
        for k in range(len(fields[0].cells))
    )
    parts = tag("thead", tag("tr", heads)), tag("tbody", rows)
    return tag("table", parts, class_=size, data_sortable=sortable, **attributes)


def _cell(field: Field, row: int, stacks: bool) -> Html:
    key = None if field.keys is None or np.isnan(field.keys[row]) else f"{field.keys[row]:.10g}"
    return tag(
        "td",
        field.cells[row],
        class_="text" if field.keys is None else "blank" if _is_words(field.cells[row]) else None,
        data_key=key and key.replace("inf", "Infinity"),
        data_label=with_scale(field.quantity) if stacks else None,
    )


def grids(keys: Sequence[Field], fields: Sequence[Field], sortable: bool = True) -> Html:
    """As many tables as `fields` need to fit a desktop, each starting with `keys`."""
    parts = [list(keys)]
    for field in fields:
        if len(parts[-1]) > len(keys) and sum(f.width for f in [*parts[-1], field]) > _DESKTOP:
            parts.append(list(keys))
        parts[-1].append(field)
    return html(grid(part, sortable) for part in parts if part)
