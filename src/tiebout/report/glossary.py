"""Finds the words for any name in a result.

The study's own words come first, then the commands'. A name such as NAME_before is worded from
NAME. A name that nobody worded is spelt out, and its form is guessed from it.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from tiebout.report.quantities import Quantity, capital, change_in, is_fraction, small
from tiebout.report.summary import Show, Summary, Words
from tiebout.report.vocabulary import OF_COMMANDS, OF_TABLES, VOCABULARY

_CHANGE = re.compile(r"(^|_)(change|gain|effect)(_|$)")
_FRACTION = re.compile(r"(^|_)(share|rate|tariff|minimum|maximum)(_|$)|(^|_)tax$|apportionment")
_LARGEST_FRACTION = 10  # a "tax" of 200 is a sum of money, and not 20,000%
_UNWORDED = "The model's '"
_NOUNS: Words = {"region": "region", "regions": "regions", "people": "people"}

# The pattern of a name, its label, and what it adds to the definition.
_VARIANTS = (
    ("(.+)_before", "{Label} before", "This is its value at the baseline."),
    ("(.+)_nash", "{Label} under competition", "This is its value at the Nash equilibrium."),
    (
        "(.+)_no_reaction",
        "{Label}, with nobody reacting",
        "Here rates are only moved into the band, and no government reacts.",
    ),
    (
        "(.+)_fixed_weights",
        "{Label} at the baseline's weights",
        "The new rates are weighted as at the baseline, so this moves only if a rate does.",
    ),
    ("mean_(.+)", "Mean {label}", "This is the mean."),
    ("total_(.+)", "Total {label}", "This is the total."),
)


def spelt_out(name: object) -> str:
    """A name as words."""
    text = str(name).replace("_", " ")
    return capital(re.sub(r"\b(gdp|vat|icms|us)\b", lambda word: word[0].upper(), text))


def plural(noun: str) -> str:
    if re.search("[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return noun + ("" if noun.endswith("s") else "es" if re.search("(x|ch|sh)$", noun) else "s")


def difference_in(level: Quantity) -> Quantity:
    """The new value less the old: in points, if the level is a percentage."""
    return replace(
        level,
        label=f"Change in {small(level.label)}",
        definition=f"{level.definition} The new value less the baseline's.".strip(),
        show="points" if is_fraction(level) else "difference",
    )


class Glossary:
    """`glossary[name]` is the `Quantity` of a column or a number of one result."""

    def __init__(
        self, summary: Summary, table: pd.DataFrame, tables: Mapping[str, pd.DataFrame]
    ) -> None:
        self._table, self._tables, self._numbers = table, tables, summary["results"]
        self._gain = summary.get("gain")
        self.words = summary.get("words", _NOUNS)
        self._given = summary.get("quantities", {})
        self._rates, self._outcome = summary.get("rates", []), summary.get("outcome")

    def __getitem__(self, name: object) -> Quantity:
        quantity = self.plain(name)
        return replace(quantity, label=self._told_apart.get(str(name), quantity.label))

    def plain(self, name: object) -> Quantity:
        """A name's words, though another column may have the same label."""
        name = str(name)
        return self._worded(name) or self._derived(name) or self._guessed(name)

    def add(self, name: str, quantity: Quantity) -> None:
        """Word a number that a report works out itself."""
        self._given = {**self._given, name: quantity.spec}

    @cached_property
    def _told_apart(self) -> dict[str, str]:
        """New labels for the names that would share one within a table."""
        own = [t for name, t in self._tables.items() if name == "sweep" or name not in OF_TABLES]
        labels: dict[str, str] = {}
        for names in (self._table, self._numbers, *own):
            for rename in (self._as_percent, self._with_symbol, self._with_name):
                for label, rivals in self._sharing(map(str, names), labels).items():
                    labels |= {name: rename(name, label, rivals) for name in rivals}
        return labels

    def _sharing(self, names: Iterable[str], labels: dict[str, str]) -> dict[str, list[str]]:
        by_label = defaultdict(list)
        for name in names:
            by_label[labels.get(name) or self.plain(name).label].append(name)
        return {label: rivals for label, rivals in by_label.items() if len(rivals) > 1}

    def _as_percent(self, name: str, label: str, rivals: list[str]) -> str:
        """A relative change beside a difference says that it is one."""
        relative = [each for each in rivals if self.plain(each).show == "change"]
        if name not in relative or relative == rivals:
            return label
        return f"Percent {small(label)}" if label.startswith("Change ") else f"{label}, in percent"

    def _with_symbol(self, name: str, label: str, rivals: list[str]) -> str:
        """The model's own symbol follows the label, but for the column that a report leads with."""
        leading = [each for each in (self._gain, self._outcome) if each in rivals]
        if "payoff" in rivals:  # it is a copy of one of the model's symbols
            leading = [each for each in rivals if each != "payoff"]
        symbol = re.sub("^(mean|total)_|_(change|difference|before|nash)$", "", name)
        return label if name in leading[:1] else f"{label} ({symbol})"

    def _with_name(self, name: str, label: str, rivals: list[str]) -> str:
        return f"{self.plain(name).label} ({name})"

    def of_command(self, name: object) -> Quantity:
        """A column of a command's own table, where "rate" is not the model's variable."""
        return self._known(OF_COMMANDS[name]) if name in OF_COMMANDS else self[name]

    def in_table(self, table: str, name: object) -> Quantity:
        """A column of one of a result's tables."""
        if name in (own := OF_TABLES.get(table, {})):
            return self._known(own[str(name)])
        return self.of_command(name) if table in OF_TABLES else self[name]

    def _worded(self, name: str) -> Quantity | None:
        if name in self._given:
            given = Quantity(**self._given[name])
            return replace(given, label=re.sub(r"{(\w+)}", self._filled, given.label))
        return self._known(VOCABULARY[name]) if name in VOCABULARY else None

    def _filled(self, blank: re.Match[str]) -> str:
        """In a label, {home} stands for the result of that name, such as "USA"."""
        return str(self._numbers.get(blank[1]) or blank[1])

    @cached_property
    def _specific_rate(self) -> Quantity | None:
        """The model's rate if it is no fraction, such as euros a tonne."""
        if not self._rates:
            return None
        name = self._rates[0]
        rate = Quantity(**self._given[name]) if name in self._given else self._guessed(name)
        return None if is_fraction(rate) else rate

    @property
    def step(self) -> str:
        """What rates move by."""
        return "point" if self._specific_rate is None else "unit"

    def _known(self, quantity: Quantity) -> Quantity:
        """The commands' words, fitted to the model's nouns and to rates that are no fractions."""
        quantity = replace(
            quantity,
            unit=quantity.unit.format(step=self.step),
            definition=quantity.definition.format(step=self.step, **self.words),
        )
        if quantity.show in ("percent", "points") and (rate := self._specific_rate):
            show: Show = "number" if quantity.show == "percent" else "difference"
            return replace(quantity, show=show, unit=rate.unit, currency=rate.currency)
        return quantity

    def _derived(self, name: str) -> Quantity | None:
        if name == "competition_effect" and self._outcome:
            outcome = self.plain(self._outcome)
            meaning = f"The {small(outcome.label)}, less that with nobody reacting."
            return replace(outcome, label="Effect of governments' reactions", definition=meaning)
        for rate in self._rates:  # a game with several rates has these columns for each
            stem = name.removesuffix(f"_{rate}")
            if stem != name and stem in VOCABULARY:
                base = self.plain(stem)
                return replace(base, label=f"{base.label}: {small(self.plain(rate).label)}")
        # A mean that has words of its own, such as its weights, passes them on to its change.
        is_of_worded = re.sub("_(change|difference)$", "", name) in self._given
        for pattern, label, addition in () if is_of_worded else _VARIANTS:
            if found := re.fullmatch(pattern, name):
                base = self.plain(found[1])
                called = label.format(Label=base.label, label=small(base.label))
                called = re.sub(
                    "^(Mean|Total) change in", lambda m: f"Change in {m[1].lower()}", called
                )
                meaning = f"{self.definition(found[1])} {addition}"
                if meaning.startswith(_UNWORDED) and name.startswith(("mean_", "total_")):
                    meaning = self._sum_of_unworded(name)
                return replace(base, label=called, definition=meaning)
        if (stem := name.removesuffix("_difference")) != name:
            return difference_in(replace(self.plain(stem), definition=self.definition(stem)))
        if (stem := name.removesuffix("_change")) != name:
            base = self.plain(stem)
            meaning = f"{base.definition} The percent change from the baseline."
            if not base.definition:
                meaning = f"The model's '{stem}', as a percent change from the baseline."
            return change_in(small(base.label), meaning)
        return None

    def _sum_of_unworded(self, name: str) -> str:
        """The definition of mean_NAME or total_NAME in one sentence, where NAME has none."""
        kind, _, stem = name.partition("_")
        verb = "averaged" if kind == "mean" else "summed"
        return re.sub(r"^(The model's '.*?')", rf"\1, {verb}", self.definition(stem))

    def has_unit(self, name: object) -> bool:
        quantity = self.plain(name)
        return is_fraction(quantity) or bool(quantity.unit or quantity.currency)

    def definition(self, name: object) -> str:
        """A definition, or for a name without one, what little is known."""
        scale = "" if self.has_unit(name) else ", in its own units"
        return self.plain(name).definition or f"The model's '{name}'{scale}."

    def _guessed(self, name: str) -> Quantity:
        values = pd.to_numeric(self._table.get(name, self._numbers.get(name, 0)), errors="coerce")
        if (np.abs(np.asarray(values, dtype=float)) > _LARGEST_FRACTION).any():
            return Quantity(spelt_out(name))
        if _CHANGE.search(name) and not name.startswith("share_"):
            return Quantity(spelt_out(name), show="change")
        return Quantity(spelt_out(name), show="percent" if _FRACTION.search(name) else "number")
