"""A sweep as the points of its grid. Where there are draws, a point has their medians."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tiebout.report.glossary import difference_in
from tiebout.report.quantities import Quantity, rounded, scaled, small
from tiebout.report.result_view import ResultView, plain_to_read

_POLICIES = ("minimum", "maximum", "rate", "shift")
_COUNTS = ("rates_at_their_minimum", "rates_at_their_maximum", "rates_on_a_kink")
NAMED = "scenario_name"  # what a comparison is swept over
# What a policy is applied to, or is called.
_TARGETS = {"instrument": "for the {}", "region": "for {}", NAMED: "under {}"}


def _mean_outcomes(view: ResultView) -> pd.Series:
    """By scenario, the mean gain over people, for a model that gives no overall gain itself."""
    outcomes = view.table[view.gain].unstack().reindex(columns=view.codes)
    weights = np.ones(len(view.codes)) if view.population is None else view.population
    if "baseline_population" in view.table:
        weights = view.table["baseline_population"].unstack().reindex(columns=view.codes)
    return (outcomes * weights).sum(axis=1) / (outcomes.notna() * weights).sum(axis=1)


def _mean_in_words(view: ResultView, gain: str) -> Quantity:
    how = "Weighted by population"
    if view.population is None:
        how = f"Averaged with every {view.words['region']} counting alike"
    meaning = f"{view.glossary.definition(gain)} {how}."
    return replace(view.glossary.plain(f"mean_{gain}"), definition=meaning)


class Scenarios:
    """`table` has a row for each point that solved, with what was swept and the numbers.

    `x` is the first numeric thing that was swept, and `others` are the rest. Rows run along `x`.
    `lead` is the number to judge points by.
    """

    def __init__(self, view: ResultView) -> None:
        self._view, swept = view, view.summary["swept"]
        self.every = view.result.tables["sweep"]
        solved = self.every[self.every["status"] == "solved"]
        # A result leaves these counts out where they are zero.
        self.solved = solved = solved.fillna({name: 0 for name in _COUNTS if name in solved})
        self.has_draws = "intervals" in view.result.tables
        self._over = swept["over"]
        self.varied = swept["varied"] or self._over
        self.axes = [name for name in swept["varied"] if name in self._over]
        self.x = next((name for name in self.axes if solved[name].dtype.kind in "fi"), None)
        self.others = [name for name in self.axes if name != self.x]

        numbers = [name for name in swept["numbers"] if solved[name].notna().any()]
        if not self.has_draws:  # a number that the first scenario lacks comes after the evidence
            later = solved.columns[solved.columns.get_loc("seconds") + 1 :]
            numbers += list(solved[later].select_dtypes("number").dropna(axis=1, how="all"))
        numbers = plain_to_read(numbers)
        self.weighted = None  # the name of a mean that is worked out here, over people
        if view.overall(numbers) is None and view.gain is not None:
            numbers.append(f"mean_{view.gain}")
            view.glossary.add(numbers[-1], _mean_in_words(view, view.gain))
            self.weighted = None if view.population is None else numbers[-1]
            self.solved = solved = solved.assign(**{numbers[-1]: _mean_outcomes(view)})
            self.every = self.every.join(solved[numbers[-1]])
        echoes = [
            n for n in numbers if self.x and solved[n].round(12).equals(solved[self.x].round(12))
        ]
        self.numbers = view.by_importance([name for name in numbers if name not in echoes])
        if view.is_comparison:  # what only some scenarios have, such as a common rate, goes last
            self.numbers.sort(key=lambda name: bool(solved[name].isna().any()))
        self.lead = view.overall(self.numbers) or next(iter(self.numbers), None)
        if self.lead is not None:
            self.numbers = list(dict.fromkeys([self.lead, *self.numbers]))

        groups = (
            [part for _, part in solved.groupby(self.axes, sort=False)] if self.axes else [solved]
        )
        if self.x is not None:  # by line, in the order given, and then along it
            lines = list(dict.fromkeys(self._line(part) for part in groups))
            groups.sort(key=lambda part: (lines.index(self._line(part)), part[self.x].iloc[0]))
        self.members = [part.index for part in groups]
        firsts = [index[0] for index in self.members]
        self.table = solved.loc[firsts, [*self._over, *self.numbers]].reset_index(drop=True)
        if self.has_draws:
            self.table[self.numbers] = [
                part[self.numbers].astype(float).median() for part in groups
            ]

    def _line(self, part: pd.DataFrame) -> tuple[object, ...]:
        return tuple(part[name].iloc[0] for name in self.others)

    @property
    def has_an_optimum(self) -> bool:
        """Whether the highest point is a best policy, and not merely the highest."""
        return self.x in _POLICIES and self.lead == self._view.overall(self.numbers)

    def edge(self, name: str, side: str) -> pd.Series:
        """By point, the "lower" or "upper" end of the central 95% of draws."""
        level = {"lower": 0.025, "upper": 0.975}[side]
        return pd.Series([self.solved[name][rows].quantile(level) for rows in self.members])

    def regions(self, point: int) -> pd.DataFrame:
        """The table by region at one point, with the baseline's rates where they are known."""
        view, rows = self._view, self.members[point]
        table = view.table[view.table.index.get_level_values(0).isin(rows)].droplevel(0)
        table = table.groupby(level=0, sort=False).median() if len(rows) > 1 else table
        return table.reindex(view.codes).join(view.facts.filter(regex="_before$"))

    def quantity(self, name: str) -> Quantity:
        """Something swept or drawn. A model's parameter is a plain number, whatever its name."""
        if shock := re.fullmatch(r"shock:(\w+)(\[.*\])?([*+]?)", name):
            base = self.quantity(shock[1])
            label = base.label + (f" ({shock[2][1:-1]})" if shock[2] else "")
            if shock[3] == "*":
                return Quantity(f"Multiple of {small(label)}")
            return (
                difference_in(replace(base, label=label))
                if shock[3]
                else replace(base, label=label)
            )
        quantity = self._view.glossary.of_command(name)
        if name == "rate" and self._view.summary["swept"]["command"] == "harmonize":
            return self._view.glossary["common_rate"]
        worded = name in _POLICIES or name in self._view.summary.get("quantities", {})
        return quantity if worded else replace(quantity, show="number")

    def value(self, name: str, value: object) -> str:
        if name == NAMED:
            return str(value)
        if name == "region":
            names = dict(zip(map(str, self._view.codes), self._view.names, strict=True))
            return names.get(str(value), str(value))
        if name == "instrument" and value in self._view.summary.get("quantities", {}):
            return small(self._view.glossary[value].label)
        if pd.api.types.is_number(value) and not pd.api.types.is_bool(value):
            quantity = self.quantity(name)
            return scaled(quantity, rounded(quantity, float(value)))  # type: ignore[arg-type]
        return str(value).replace("_", " ")

    def words(self, point: int, names: list[str] | None = None) -> str:
        """A point, as in "minimum rate 2%, sigma 4"."""
        return ", ".join(
            f"{small(self.quantity(name).label)} " * (name not in _TARGETS)
            + self.value(name, self.table[name].iloc[point])
            for name in ((self.axes or self._over) if names is None else names)
        )

    def _phrase(self, point: int, names: list[str]) -> str:
        """A point within a sentence, as in "a minimum rate of 2% and sigma at 4"."""
        parts = []
        for name in sorted(names, key=lambda name: name in _TARGETS):
            label = small(self.quantity(name).label)
            value = self.value(name, self.table[name].iloc[point])
            if name in _TARGETS:
                parts.append(_TARGETS[name].format(value))
            else:
                form = "and a {} of {}" if name in _POLICIES else "and {} at {}"
                parts.append(
                    (form if name != "neutral" else "and {1} unchanged").format(label, value)
                )
        return " ".join(parts).removeprefix("and ")

    def where(self, point: int, names: list[str] | None = None) -> str:
        """A point with its preposition, as in "with a minimum rate of 2%" or "for Ohio"."""
        names = names or self.axes or self._over
        return "with " * any(name not in _TARGETS for name in names) + self._phrase(point, names)

    def span(self, name: str) -> str:
        """What one thing was varied over, as in "the minimum rate from 0% to 4%"."""
        label, values = small(self.quantity(name).label), self.every[name]
        if name in (laws := self._view.summary.get("draws", {})):
            return f"{label} by draws from {laws[name]}"
        if values.nunique() == 1:
            return f"the {label} at {self.value(name, values.iloc[0])}"
        if values.dtype.kind not in "fi":
            return f"the {self._view.words['region'] if name == 'region' else label}"
        low, high = (self.value(name, each) for each in (values.min(), values.max()))
        is_a_noun = name in _POLICIES or name.endswith(("*", "+"))
        return f"{'the ' * is_a_noun}{label} from {low} to {high}"

    def is_at_an_end(self, point: int) -> bool:
        if self.x is None:
            return False
        values = self.every[self.x]
        return bool(self.table[self.x].iloc[point] in (values.min(), values.max()))
