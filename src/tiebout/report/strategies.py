"""Charts of mixed strategies: for each government and rate, how likely each level is."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tiebout.report.charts import Drawing, Line, Lines
from tiebout.report.quantities import Quantity, small
from tiebout.report.result_view import ResultView

_CHANCE = Quantity("Chance of this rate or less", show="percent")
_NOTE = (
    "A vertical rise is a rate that is played with that probability. A level part is never played."
)


def strategy_charts(view: ResultView) -> dict[str, Drawing]:
    """Each government's distribution function, beside the baseline's if that has one."""
    tables = view.result.tables
    shown = {
        label: tables[name]
        for label, name in (("New", "strategies"), ("Baseline", "strategies_before"))
        if name in tables
    }
    if not any(each["probability"].min() < 1 for each in shown.values()):
        return {}
    names = dict(zip(map(str, view.codes), view.names, strict=True))
    charts: dict[str, Drawing] = {}
    for rate in shown["New"].columns.drop("probability"):
        drawn = {label: each[each[rate].notna()] for label, each in shown.items()}
        levels = np.concatenate([each[rate] for each in drawn.values()])
        room = 0.05 * (np.ptp(levels) or abs(levels[0]) or 1.0)
        ends, quantity = (levels.min() - room, levels.max() + room), view.glossary[rate]
        for player in drawn["New"].index.unique("player"):
            lines = [
                _steps(label, each.xs(player, level="player"), rate, ends)
                for label, each in drawn.items()
            ]
            title = (
                f"{names.get(str(player), player)}: the distribution of its {small(quantity.label)}"
            )
            note = "" if charts else _NOTE
            charts[f"strategy_{rate}_{player}"] = Lines(title, quantity, _CHANCE, lines, note=note)
    return charts


def _steps(label: str, strategy: pd.DataFrame, rate: str, ends: tuple[float, float]) -> Line:
    chances = strategy.groupby(rate)["probability"].sum()
    across = np.concatenate([ends[:1], chances.index.to_numpy().repeat(2), ends[1:]])
    return Line(label, across, np.append(0, chances.cumsum().clip(upper=1)).repeat(2))
