"""The columns by region that the page offers, with their text and their colours on a map."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tiebout.report import scales
from tiebout.report.glossary import difference_in
from tiebout.report.quantities import Quantity, capital, written
from tiebout.report.result_view import STILL, ResultView, plain_to_read
from tiebout.types import Array

BARRED = "may not tax"
_KINDS = {"": scales.NEUTRAL, "no": scales.NEUTRAL, "yes": "u", "minimum": "u", "maximum": "o"}


@dataclass(frozen=True)
class Cells:
    """A column in one scenario. Region k reads `texts[places[k]]`.

    `texts` rise with the value, so `places` sort the regions. The first `blanks` are no numbers.
    """

    values: Array | None  # None for a column of words
    texts: list[str]
    places: Array
    blanks: int = 0
    colours: str = ""


@dataclass(frozen=True, eq=False)
class Column:
    """`legend` is empty if the column would give a map of one colour."""

    name: str
    quantity: Quantity
    frames: list[Cells]
    legend: dict[str, str]

    def differs_among(self, regions: list[int]) -> bool:
        """Whether these regions, by position, have more than one colour in any scenario."""
        return any(len({each.colours[k] for k in regions}) > 1 for each in self.frames)


def columns_of(view: ResultView, frames: list[pd.DataFrame]) -> list[Column]:
    """The columns of a table by region, or of one for each scenario, the most telling first."""
    frames = [_with_moves(view, frame) for frame in frames]
    moved = [r for r in view.rates if any(frame[f"{r} moves"].any() for frame in frames)]
    set_here = moved or view.chosen_rates
    if view.is_sweep and not moved:  # without the baseline's rates: those that scenarios move
        spread = pd.concat(frames)[view.rates].groupby(level=0).std()
        set_here = [rate for rate in view.rates if (spread[rate] > STILL).any()]
    of_rates = [f"{rate}{end}" for rate in set_here for end in ("", " moves", "_before", "_nash")]
    given = {f"{rate}{end}" for rate in view.rates for end in (" moves", "_before", "_nash")}
    impacts = [name for name in frames[0] if name.startswith("impact")][:1]
    has_a_reform = "rate_first_order" in view.result.tables.get("reactions", ())
    first = [view.gain, *impacts] if has_a_reform else [*impacts, view.gain]
    rest = [name for name in plain_to_read(frames[0]) if name not in given and name != "name"]
    columns: list[Column] = []
    for name in dict.fromkeys(n for n in (*first, *of_rates, *rest) if n and n in frames[0]):
        rate = name.removesuffix(" moves")
        if rate not in moved and name != rate:
            continue
        quantity = difference_in(view.glossary[rate]) if name != rate else view.glossary[name]
        quantity = replace(
            quantity, definition=quantity.definition or view.glossary.definition(name)
        )
        column = _column(view, name, quantity, frames)
        if name.endswith("_before") or (name in view.rates and name not in set_here):
            column = replace(column, legend={})  # nobody chose these rates here
        if not any(_is_a_copy(view, column, each) for each in columns):
            columns.append(column)
    return columns


def _is_a_copy(view: ResultView, column: Column, other: Column) -> bool:
    """A script's payoff is usually one of its own symbols too."""
    same_texts = column.frames[0].texts == other.frames[0].texts
    first, second = (view.glossary.plain(each.name).label for each in (column, other))
    return (
        first == second and same_texts and (column.frames[0].places == other.frames[0].places).all()
    )


def _with_moves(view: ResultView, frame: pd.DataFrame) -> pd.DataFrame:
    moves = {f"{r} moves": frame[r] - frame.get(f"{r}_before", frame[r]) for r in view.rates}
    return frame.assign(
        **{name: each.mask(each.abs() < STILL, 0.0) for name, each in moves.items()}
    )


def _column(view: ResultView, name: str, quantity: Quantity, frames: list[pd.DataFrame]) -> Column:
    if frames[0][name].dtype.kind not in "fiu":
        return _of_words(name, quantity, [frame[name] for frame in frames])
    rate = next(
        (r for r in view.rates if name in (r, f"{r} moves", f"{r}_before", f"{r}_nash")), None
    )
    nobody = np.zeros(len(view.codes), dtype=bool)
    barred = [view.barred(frame[rate]) if rate else nobody for frame in frames]
    values = [
        np.where(b, np.nan, f[name].to_numpy(float)) for f, b in zip(frames, barred, strict=True)
    ]
    is_a_gain = name.startswith((view.gain or "\0", view.outcome or "\0", "competition_effect"))
    scale = scales.scale_for(quantity, np.concatenate(values), is_a_gain)
    cells = [
        _of_numbers(quantity, each, np.where(b, scales.BARRED, scale.colours(each)))
        for each, b in zip(values, barred, strict=True)
    ]
    used = set("".join(each.colours for each in cells))
    legend = scale.legend(quantity) | {scales.BARRED: BARRED, scales.MISSING: "no value"}
    varies = any(
        len(set(each.colours) - {scales.BARRED, scales.MISSING}) > 1
        and len(each.texts) > each.blanks + 1
        for each in cells
    )
    return Column(
        name, quantity, cells, {c: text for c, text in legend.items() if c in used and varies}
    )


def _of_numbers(quantity: Quantity, values: Array, colours: Array) -> Cells:
    blank = np.isnan(values)
    distinct, inverse = np.unique(values[~blank], return_inverse=True)
    codes, texts = pd.factorize(np.array([written(quantity, v) for v in distinct.tolist()], object))
    places = (colours == scales.BARRED).astype(int)
    places[~blank] = 2 + codes[inverse]
    return Cells(values, ["n/a", BARRED, *texts], places, 2, "".join(colours.tolist()))


def _of_words(name: str, quantity: Quantity, frames: list[pd.Series]) -> Column:
    cells = []
    legend: dict[str, str] = {}
    for values in frames:
        words = [written(quantity, value) for value in values.tolist()]
        texts, places = np.unique(np.array(words, object), return_inverse=True)
        colours = {t: scales.MISSING if t == "frozen" else _KINDS.get(t, "") for t in texts}
        if len(texts) > 1 and all(colours.values()):
            legend |= {colour: capital(text or "none") for text, colour in colours.items()}
        shades = "".join(colours[word] for word in words)
        cells.append(Cells(None, [text or "none" for text in texts], places, 0, shades))
    return Column(name, quantity, cells, legend)
