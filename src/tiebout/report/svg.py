"""Draws charts for the page.

Positions are percentages of the plot, so a chart fills any width while its type keeps its size.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from tiebout.report.charts import Bars, Dots, Drawing, Histogram, Line, Lines, Scatter, named_lines
from tiebout.report.markup import Content, Html, aside, tag
from tiebout.report.quantities import Quantity, rounded, with_unit, without_points, written
from tiebout.report.row_charts import Ranges, Stacks
from tiebout.report.scales import ticks
from tiebout.types import Array

_MARKED_POINTS = 40  # a line with more has no dots


class Axis:
    """A range of values, laid out from 0 to 100."""

    def __init__(self, quantity: Quantity, values: Iterable[Array], tight: bool = False) -> None:
        every = np.concatenate([np.ravel(each) for each in values])
        every = every[np.isfinite(every)] if np.isfinite(every).any() else np.zeros(1)
        self.quantity, self.ticks = quantity, ticks(every.min(), every.max())
        self.low, self.high = self.ticks[0], self.ticks[-1]
        if tight and every.max() - every.min() > (self.high - self.low) / 2:
            room = 1e-6 * (self.high - self.low)
            self.low, self.high = every.min(), every.max()
            self.ticks = self.ticks[
                (self.ticks > self.low - room) & (self.ticks < self.high + room)
            ]

    def __call__(self, value: float) -> float:
        return round(float(100 * (value - self.low) / (self.high - self.low)), 2) + 0.0

    @property
    def labels(self) -> list[tuple[float, str]]:
        """Each tick's place and text. The axis's title says that they are points."""
        return [(self(t), without_points(rounded(self.quantity, t))) for t in self.ticks]

    @property
    def title(self) -> str:
        return with_unit(self.quantity) + ", in points" * (self.quantity.show == "points")


def draw(chart: Drawing, *extra: Content, **attributes: object) -> Html:
    """A chart as a figure. `extra` is drawn inside a line chart's plot."""
    if isinstance(chart, Lines):
        body = _lines(chart, extra)
    elif isinstance(chart, Scatter):
        body = _scatter(chart)
    elif isinstance(chart, Histogram):
        body = _histogram(chart)
    elif isinstance(chart, Bars):
        body = _bars(chart)
    elif isinstance(chart, Ranges):
        body = _ranges(chart)
    elif isinstance(chart, Stacks):
        body = _stacks(chart)
    else:
        body = _dots(chart)
    note = aside(chart.note) if chart.note else None
    return tag("figure", tag("figcaption", chart.title), body, note, **attributes)


def _plot(x: Axis, y: Axis, *marks: Content) -> Content:
    grid: list[Content] = []
    for (at, text), value in zip(y.labels, y.ticks, strict=True):
        level, kind = f"{100 - at:g}%", "grid" if value else "zero"
        grid += [tag("line", x1=0, x2="100%", y1=level, y2=level, class_=kind)]
        grid += [tag("text", text, x=-10, y=level, dy="0.35em", text_anchor="end")]
    for at, text in x.labels:
        grid += [tag("line", x1=f"{at:g}%", x2=f"{at:g}%", y1="100%", y2="102%", class_="zero")]
        grid += [tag("text", text, x=f"{at:g}%", y="100%", dy="1.6em", text_anchor="middle")]
    left, right = max(len(text) for _, text in y.labels) + 2, len(x.labels[-1][1]) / 2 + 1
    plot = tag("svg", grid, marks, role="img", aria_label=f"{y.title} against {x.title}")
    return (
        tag("div", y.title, class_="axis"),
        tag("div", plot, class_="plot", style=f"padding-left:{left:g}ch;padding-right:{right:g}ch"),
        tag("div", x.title, class_="axis below"),
    )


def _stretched(*shapes: Content) -> Html:
    """Shapes whose coordinates run from 0 to 100 across the plot."""
    return tag("svg", shapes, viewBox="0 0 100 100", preserveAspectRatio="none")


def _points(x: Axis, y: Axis, xs: Array, ys: Array) -> list[tuple[float, float]]:
    return [(x(a), round(100 - y(b), 2)) for a, b in zip(xs, ys, strict=True) if np.isfinite(a + b)]


def _listed(points: list[tuple[float, float]]) -> str:
    return " ".join(f"{a:g},{b:g}" for a, b in points)


def _key(labels: Iterable[tuple[str, str]]) -> Html:
    items = [tag("li", tag("i", class_=colour), label) for colour, label in labels if label]
    return tag("ul", items, class_="key") if len(items) > 1 else Html()


def axes_of(chart: Lines) -> tuple[Axis, Axis]:
    heights = [each for line in chart.lines for each in (line.y, *(line.band or ()))]
    across = [line.x for line in chart.lines] + ([np.array(chart.rule[:1])] if chart.rule else [])
    return Axis(chart.x, across, tight=True), Axis(chart.y, heights)


def _lines(chart: Lines, extra: Content) -> Content:
    x, y = axes_of(chart)
    named = named_lines(chart)
    colours = {id(line): f"s{k}" for k, line in enumerate(named)}
    crowd = [line for line in chart.lines if id(line) not in colours]
    drawn = [_line(x, y, line, colours.get(id(line), "crowd")) for line in [*crowd, *named]]
    labels = [(colours[id(line)], line.label) for line in named]
    labels += [("crowd", f"{len(crowd)} others")] if crowd else []
    return _key(labels), _plot(x, y, drawn, extra, _marks(chart, x, y))


def _line(x: Axis, y: Axis, line: Line, colour: str) -> Html:
    points = _points(x, y, line.x, line.y)
    shapes = [tag("polyline", tag("title", line.label), points=_listed(points))]
    if line.band is not None:
        low, high = (_points(x, y, line.x, edge) for edge in line.band)
        shapes.insert(0, tag("polygon", points=_listed(low + high[::-1])))
    dots = [
        tag(
            "circle",
            tag("title", f"{written(x.quantity, a)}: {written(y.quantity, b)}"),
            cx=f"{x(a):g}%",
            cy=f"{100 - y(b):g}%",
            r=3,
        )
        for a, b in zip(line.x, line.y, strict=True)
        if colour != "crowd" and len(points) <= _MARKED_POINTS and np.isfinite(a + b)
    ]
    return tag("g", _stretched(shapes), dots, class_=colour)


def _marks(chart: Lines, x: Axis, y: Axis) -> Iterator[Html]:
    def label(text: str, at: float, level: float) -> Html:
        anchor = "start" if at < 15 else "end" if at > 85 else "middle"
        return tag(
            "text", text, x=f"{at:g}%", y=f"{level:g}%", dy=-11, text_anchor=anchor, class_="mark"
        )

    for a, b, text in chart.marks:
        yield tag("circle", cx=f"{x(a):g}%", cy=f"{100 - y(b):g}%", r=6.5, class_="best")
        yield label(text, x(a), 100 - y(b))
    if chart.rule is not None:
        at = x(chart.rule[0])
        yield tag("line", x1=f"{at:g}%", x2=f"{at:g}%", y1=0, y2="100%", class_="rule")
        yield label(chart.rule[1], at, 2)


def _scatter(chart: Scatter) -> Content:
    x = Axis(chart.x, [across for across, _ in chart.series.values()])
    y = Axis(chart.y, [*(up for _, up in chart.series.values()), np.array([x.low, x.high])])
    ends = np.array([x.low, x.high])
    shapes = [tag("polyline", points=_listed(_points(x, y, ends, ends)), class_="rule")]
    colours = [f"s{k}" for k in range(len(chart.series))][::-1]
    for colour, (across, up) in zip(colours, chart.series.values(), strict=True):
        # A stroke of no length with round ends is a dot, whatever the plot's proportions.
        dots = "".join(f"M{a:g} {b:g}h0" for a, b in dict.fromkeys(_points(x, y, across, up)))
        shapes.append(tag("path", d=dots, class_=f"cloud {colour}" + " dense" * (len(up) > 200)))
    return _key(zip(colours, chart.series, strict=True)), _plot(x, y, _stretched(shapes))


def _histogram(chart: Histogram) -> Content:
    tops = np.cumsum(list(chart.stacks.values()), axis=0)
    x, y = Axis(chart.x, [chart.edges], tight=True), Axis(chart.y, [tops, np.zeros(1)])
    colours = ["s1", "s0"][-len(chart.stacks) :]
    bars = []
    for colour, top, (group, shares) in zip(colours, tops, chart.stacks.items(), strict=True):
        for k in np.flatnonzero(shares):
            low, high = chart.edges[k : k + 2]
            span = f"{rounded(chart.x, low)} to {rounded(chart.x, high)}"
            box = {
                "x": x(low),
                "y": 100 - y(top[k]),
                "width": x(high) - x(low),
                "height": y(shares[k]),
            }
            title = tag("title", f"{group} {span}: {written(chart.y, shares[k])}".strip())
            bars.append(tag("rect", title, class_=colour, **{n: f"{v:g}%" for n, v in box.items()}))
    if x.low < 0 < x.high:
        bars.append(tag("line", x1=f"{x(0):g}%", x2=f"{x(0):g}%", y1=0, y2="100%", class_="rule"))
    return _key(zip(colours, chart.stacks, strict=True)), _plot(x, y, bars)


def _bars(chart: Bars) -> Content:
    values = chart.values.to_numpy()
    low, high = values.min(initial=0), values.max(initial=0)
    per_unit = 100 / (high - low) if high - low > 1e-9 else 0.0
    rows = []
    for k, (name, value) in enumerate(chart.values.items()):
        if chart.skipped and k == len(values) // 2:
            rows.append(tag("div", f"{chart.skipped:,} more", class_="skipped"))
        style = f"left:{(min(value, 0) - low) * per_unit:.1f}%;width:{abs(value) * per_unit:.1f}%"
        side = chart.colours[int(value >= 0)]
        bar = tag("span", tag("i", class_=side, style=style), class_="track")
        cells = tag("span", str(name)), bar, tag("b", written(chart.x, value))
        rows.append(tag("div", cells, data_region=chart.regions and chart.regions[k]))
    title = with_unit(chart.x) if with_unit(chart.x) != chart.title else ""
    return tag("div", title, class_="axis"), tag("div", rows, class_="rows")


def _dots(chart: Dots) -> Content:
    x, labels = Axis(chart.x, [chart.table.to_numpy()], tight=True), list(chart.table.columns)
    colours = [{"Baseline": "old", "New": "s0"}.get(label, "s1") for label in labels]
    rows = []
    for name, values in zip(chart.table.index, chart.table.to_numpy(), strict=True):
        texts = [written(chart.x, value) for value in values]
        left, right = sorted((x(values[0]), x(values[-1])))
        dots = [
            tag("u", class_=colour, style=f"left:{x(value):g}%", title=f"{label}: {text}")
            for label, colour, value, text in zip(labels, colours, values, texts, strict=True)
        ]
        link = tag("s", style=f"left:{left:g}%;width:{right - left:g}%")
        change = tag("b", tag("span", f"{texts[0]} → "), texts[-1])
        rows.append(tag("div", tag("span", name), tag("span", link, dots, class_="track"), change))
    return _key(zip(colours, labels, strict=True)), tag("div", rows, class_="rows dots")


def _span(x: Axis, left: float, right: float) -> str:
    return f"left:{x(left):g}%;width:{x(right) - x(left):.2f}%"


def _row(x: Axis, name: object, marks: Content, text: Content) -> Html:
    zero = tag("i", class_="origin", style=f"left:{x(0):g}%")
    track = tag("span", zero, marks, class_="track")
    return tag("div", tag("span", str(name)), track, tag("b", text))


def _ranges(chart: Ranges) -> Content:
    x, rows = Axis(chart.x, [chart.table.to_numpy(), np.zeros(1)], tight=True), []
    for name, value, low, high in chart.table.itertuples():
        colour = "s1" if low < 0 < high else "s0"
        dot = tag("u", class_=colour, style=f"left:{x(value):g}%")
        ends = f"{written(chart.x, low)} to {written(chart.x, high)}"
        rows.append(_row(x, name, (tag("s", style=_span(x, low, high)), dot), ends))
    key = _key([("s0", "The sign holds"), ("s1", "The sign is uncertain")])
    return tag("div", x.title, class_="axis"), key, tag("div", rows, class_="rows dots ranges")


def _stacks(chart: Stacks) -> Content:
    sizes, lefts = chart.table.to_numpy(), chart.lefts.to_numpy()
    x, rows = Axis(chart.x, [lefts, lefts + np.abs(sizes), np.zeros(1)], tight=True), []
    colours = {label: f"s{k}" for k, label in enumerate(chart.table)}
    for k, name in enumerate(chart.table.index):
        if chart.skipped and k == len(sizes) // 2:
            rows.append(tag("div", f"{chart.skipped:,} more", class_="skipped"))
        bars = [
            tag("i", class_=colour, style=_span(x, left, left + abs(size)), title=title)
            for (label, colour), left, size in zip(colours.items(), lefts[k], sizes[k], strict=True)
            if size and (title := f"{label}: {written(chart.x, size)}")
        ]
        whole = tag("u", style=f"left:{x(sizes[k].sum()):g}%")
        rows.append(_row(x, name, (bars, whole), written(chart.x, sizes[k].sum())))
    key = _key((colour, label) for label, colour in colours.items())
    return tag("div", x.title, class_="axis"), key, tag("div", rows, class_="rows stacks")
