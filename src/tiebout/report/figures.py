"""A result's maps and charts as matplotlib figures, for a paper."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tiebout.report import charts
from tiebout.report.atlas import Atlas
from tiebout.report.charts import Bars, Dots, Drawing
from tiebout.report.columns import BARRED
from tiebout.report.glossary import difference_in
from tiebout.report.intervals import error_charts
from tiebout.report.maps import plot_links, plot_map
from tiebout.report.parts import part_charts
from tiebout.report.plotting import plot, plot_matrix
from tiebout.report.quantities import Quantity, small, with_unit, written
from tiebout.report.result_view import ResultView
from tiebout.report.row_charts import Ranges, Stacks
from tiebout.report.scenarios import Scenarios
from tiebout.report.strategies import strategy_charts
from tiebout.report.style import new_figure
from tiebout.report.summary import Reportable

_BARS = 20


def all_figures(result: Reportable) -> dict[str, Figure]:
    view = ResultView(result)
    if view.is_sweep:
        scenarios = Scenarios(view)
        names = dict.fromkeys([*result.summary["swept"]["numbers"][:4], *scenarios.numbers[:4]])
        drawable = (name for name in names if scenarios.table[name].notna().any())
        return {name: _drawn(charts.sweep_chart(view, scenarios, name)) for name in drawable}
    where = view.atlas
    figures = _by_region(view, where)
    if "slopes" in result.arrays:
        figures |= _network_figures(result, where)
    drawings = {
        "distribution": charts.distribution(view),
        **charts.policy_charts(view),
        **charts.table_charts(view),
        **strategy_charts(view),
        **part_charts(view),
        **error_charts(view),
    }
    return figures | {name: _drawn(each) for name, each in drawings.items() if each is not None}


def _by_region(view: ResultView, where: Atlas | None) -> dict[str, Figure]:
    """A map of each main column, or bars where there are no places; and the outcome's ranking."""
    table, outcome = view.table, view.summary.get("outcome")
    sums = [c for c in table if re.match("(responsiveness|impact)(?!_positive|_negative)", c)]
    figures: dict[str, Figure] = {}
    for name in dict.fromkeys(n for n in (outcome, view.gain, *view.rates, *sums[:4]) if n):
        if name not in table:
            continue
        quantity, values = view.glossary[name], table[name].astype(float)
        bars = charts.ranking(quantity, values.to_numpy(), view.names, _BARS)
        if name == outcome and values.max() - values.min() > 1e-9:
            title = f"{bars.title}: {small(quantity.label)}"
            figures["winners_and_losers"] = _drawn(replace(bars, title=title))
        if name in (outcome, view.gain) and not values.abs().max() > 1e-10:
            continue
        if where is not None and name in view.rates:
            figures |= _rate_maps(view, name, where)
        elif where is not None:
            figures[f"map_{name}"] = _mapped(quantity, values, where)
        elif name != outcome:
            figures[f"bars_{name}"] = _drawn(replace(bars, title=quantity.label))
    return figures


def _rate_maps(view: ResultView, name: str, where: Atlas) -> dict[str, Figure]:
    """The rate, unless a reform made it the same everywhere, and its change if it moved."""
    quantity, rates = view.glossary[name], view.table[name].astype(float)
    barred = view.barred(rates)
    uniform, moved = rates.max() - rates.min() < 1e-9, name in view.moved_rates
    grey, figures = BARRED if barred.any() else "", {}
    if not (uniform and moved):
        figures[f"map_{name}"] = _mapped(quantity, rates.mask(barred), where, grey)
    if moved:
        change = difference_in(quantity)
        level = f", to {written(quantity, rates.iloc[0])}" if uniform else ""
        change = replace(change, label=change.label + level)
        figures[f"map_{name}_change"] = _mapped(change, view.moves(name).mask(barred), where, grey)
    return figures


def _network_figures(result: Reportable, where: Atlas | None) -> dict[str, Figure]:
    slopes, figures = result.arrays["slopes"], {}
    main = result.tables["competitors"].query("rank == 1")
    if where is not None and len(main) and len(slopes) == len(result.table):
        codes = result.table.index.astype(str)
        pairs = np.column_stack(
            [codes.get_indexer(each.astype(str)) for each in (main.index, main["competitor"])]
        )
        if (pairs >= 0).all():
            figure, axes = new_figure("Main competitors", 4.6)
            plot_links(axes, pairs, main["slope"].to_numpy(), where)
            key = "Blue: rates move together. Red: they move apart. Width shows the slope."
            figure.supxlabel(key, fontsize=9)
            figures["competitors"] = figure
    if len(slopes) <= 200:
        figures["slopes"], axes = new_figure(
            "Reaction slopes: each row's rate to each column's", 5.6
        )
        names = result.arrays["labels"]
        plot_matrix(axes, pd.DataFrame(slopes, names, names), signed=True)
    return figures


def _mapped(quantity: Quantity, values: pd.Series, where: Atlas, grey: str = "") -> Figure:
    figure, axes = new_figure(with_unit(quantity), 4.6)
    plot_map(axes, quantity, values, where, grey)
    return figure


def _drawn(chart: Drawing) -> Figure:
    if isinstance(chart, Bars | Dots | Ranges | Stacks):
        rows = len(chart.values if isinstance(chart, Bars) else chart.table)
        figure, axes = new_figure(chart.title, max(2.2, 1.4 + 0.18 * rows))
    else:
        figure, axes = new_figure(chart.title)
    plot(axes, chart)
    if isinstance(chart, Stacks):  # its bars leave no room inside
        figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    elif len(axes.get_legend_handles_labels()[0]) > 1:
        axes.legend(frameon=False, fontsize=9)
    return figure
