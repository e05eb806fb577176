"""What every form of report needs to know of a result, worked out once."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from tiebout.report.atlas import Atlas, find_atlas, kinds_that_fit
from tiebout.report.glossary import Glossary
from tiebout.report.quantities import capital, small
from tiebout.report.summary import Reportable
from tiebout.report.vocabulary import LEADING
from tiebout.types import Array

MOST_HEADLINES = 6
STILL = 1e-8  # a rate that moves less than this has not moved
_NOISE = 1e-9


def plain_to_read(names: Iterable[str]) -> list[str]:
    """Without the relative change of what also has a difference, as that of a log would mislead."""
    every = dict.fromkeys(map(str, names))
    return [n for n in every if not n.endswith("_change") or f"{n[:-7]}_difference" not in every]


class ResultView:
    """A result as a reader meets it. In a sweep, `table` is by scenario and region."""

    def __init__(self, result: Reportable) -> None:
        self.result, self.summary, self.table = result, result.summary, result.table
        self.is_sweep = "swept" in self.summary
        self.is_comparison = self.summary["command"] == "compare"  # a sweep over named scenarios
        self.glossary = Glossary(self.summary, self.table, result.tables)
        self.words = self.glossary.words
        index = self.table.index
        self.codes = index.get_level_values(-1).unique() if self.is_sweep else index
        self.baseline = self.summary.get("baseline", "the study's baseline")
        if self.baseline == "the model's given rates" and "lower_tier" in result.tables:
            self.baseline = "the upper tier's given rates"  # to which the lower tier has replied

    @cached_property
    def atlas(self) -> Atlas | None:
        return find_atlas(self.result, self.codes)

    @cached_property
    def facts(self) -> pd.DataFrame:
        """What the study said of each region, in the order of `codes`."""
        given = self.result.tables.get("region_facts", pd.DataFrame())
        return given.rename(index=str).reindex(self.codes.astype(str)).set_axis(self.codes)

    def _on_map(self, column: str) -> list[str]:
        if self.atlas is None or column not in self.atlas.outlines:
            return [""] * len(self.codes)
        return list(self.atlas.outlines[column].reindex(range(len(self.codes))).fillna("").tolist())

    def _text_by_region(self, column: str) -> list[str]:
        """A column of text from the result, and where that has none, from the shapes."""
        for source in (self.facts, pd.DataFrame() if self.is_sweep else self.table):
            if column in source:
                given = source[column].fillna("").astype(str).tolist()
                if all(given):
                    return list(given)
                return [
                    own or other for own, other in zip(given, self._on_map(column), strict=True)
                ]
        return self._on_map(column)

    @cached_property
    def names_on_map(self) -> list[str]:
        """What the bundled shapes call each region, or "" if they do not."""
        return self._on_map("name")

    @cached_property
    def notes(self) -> list[str]:
        """The result's notes, and how to get a map if its codes would fit one."""
        notes = list(self.summary["notes"])
        if self.atlas is None and not self.summary.get("shapes"):
            notes += [
                f"The codes fit the map '{kind}'. To draw it, add --shapes {kind}, or in a script "
                f'Model.report(shapes="{kind}").'
                for kind in kinds_that_fit(self.codes)
            ]
        return notes

    @cached_property
    def within(self) -> list[str]:
        """The state that each region lies in, or "" if unknown."""
        return self._text_by_region("within")

    @cached_property
    def names(self) -> list[str]:
        """Each region's name with its state, and with its code if that is needed to tell it."""
        codes = self.codes.tolist()
        given = zip(codes, self._text_by_region("name"), self.within, strict=True)
        names = [(n or str(code)) + f", {s}" * bool(s) for code, n, s in given]
        counts = Counter(names)
        return [
            f"{n} ({code})" if counts[n] > 1 else n for n, code in zip(names, codes, strict=True)
        ]

    @cached_property
    def population(self) -> Array | None:
        if "population" not in self.facts:
            return None
        people = self.facts["population"].to_numpy(dtype=float)
        return people if np.isfinite(people).all() and people.sum() > 0 else None

    @cached_property
    def rates(self) -> list[str]:
        return [name for name in self.summary.get("rates", ()) if name in self.table]

    def moves(self, rate: str) -> pd.Series:
        """How far each region's rate is from its baseline."""
        now = self.table[rate].astype(float)
        moved = now - self.table.get(f"{rate}_before", now)
        return moved.mask(moved.abs() < STILL, 0.0)

    @cached_property
    def moved_rates(self) -> list[str]:
        return [rate for rate in self.rates if self.moves(rate).any()]

    @cached_property
    def chosen_rates(self) -> list[str]:
        """The rates that a policy or a government set here, as against those merely given."""
        in_a_game = self.summary["command"] in ("nash", "network", "optimize")
        return [
            rate
            for rate in self.rates
            if rate in self.moved_rates
            or (in_a_game and len(self.rates) == 1)
            or any(f"{kind}_{rate}" in self.table for kind in ("binding", "reacts"))
        ]

    def barred(self, rates: pd.Series) -> Array:
        """Where a rate is zero because the region may not tax."""
        if "may_tax" in self.facts:
            forbidden = ~self.facts["may_tax"].fillna(True).to_numpy(dtype=bool)
        elif len(self.rates) == 1 and "binding" in self.table:
            forbidden = (self.table["binding"] == "frozen").to_numpy()
        else:
            forbidden = np.zeros(len(self.codes), dtype=bool)
        return np.asarray(forbidden & (rates.to_numpy() == 0))

    @cached_property
    def outcome(self) -> str | None:
        """The column by which regions win or lose."""
        name = self.summary.get("outcome")
        return name if name in self.table and not str(name).startswith("impact") else None

    @cached_property
    def gain(self) -> str | None:
        """The column that says by how much, in the unit that people know best."""
        name = self.summary.get("gain")
        if self.outcome is None or name not in self.table:
            return self.outcome
        # A sweep that was resumed may have scenarios from a release that did not keep it.
        has_gaps = self.is_sweep and self.table[name].count() < self.table[self.outcome].count()
        return self.outcome if has_gaps else name

    @cached_property
    def signs(self) -> Array:
        """By region, 1 for a gain, −1 for a loss and 0 for neither."""
        if self.outcome is None:
            return np.zeros(len(self.codes))
        values = self.table[self.outcome].to_numpy(dtype=float)
        # A difference is only as exact as the levels that it came from.
        level = self.table.get(self.outcome.removesuffix("_difference"))
        scale = (
            level.abs().max() if self.outcome.endswith("_difference") and level is not None else 1
        )
        return np.where(np.abs(values) > _NOISE * scale, np.sign(values), 0)

    def overall(self, numbers: list[str]) -> str | None:
        """Which of these headline numbers is the gain of all regions together."""
        columns = (self.summary.get("gain"), self.summary.get("outcome"))
        names = (f"{kind}{name}" for name in columns for kind in ("", "total_", "mean_"))
        return next((name for name in names if name in numbers), None)

    def by_importance(self, numbers: list[str]) -> list[str]:
        ranked = dict.fromkeys([*LEADING, *self.summary.get("headline", ()), *numbers])
        return [name for name in ranked if name in numbers]

    @cached_property
    def headline(self) -> list[str]:
        """The numbers that lead. Words, blanks and changes where nothing changed do not."""
        numbers = self.summary["results"]
        real = [n for n in plain_to_read(numbers) if type(numbers[n]) in (int, float)]
        if self.is_at_baseline:
            real = [name for name in real if not self.is_nil(name)]
        # One figure leads once: a mean rate may be the common rate, or an objective the welfare.
        ranked, distinct = self.by_importance(real), dict[str, str]()
        for name in filter(None, (self.overall(real), *ranked)):
            is_telling = self.glossary[name].show != "count" and numbers[name] not in (0, 1)
            distinct.setdefault(f"{numbers[name]:.6g}" if is_telling else name, name)
        return [name for name in ranked if name in distinct.values()][:MOST_HEADLINES]

    def is_nil(self, name: str) -> bool:
        """Whether a number is zero at the baseline, but for the solver's noise."""
        value = self.summary["results"][name]
        return name == self.gain or (isinstance(value, float | int) and abs(value) <= STILL)

    @cached_property
    def is_at_baseline(self) -> bool:
        """Whether no rate moved and no outcome changed."""
        if self.is_sweep or self.moved_rates or self.signs.any() or self.summary.get("shocks"):
            return False
        numbers = self.summary["results"].items()
        if any(abs(v or 0) > STILL for n, v in numbers if n.endswith(("_change", "_difference"))):
            return False
        changes = self.table.filter(regex="_(change|difference)$").select_dtypes("number")
        return not (changes.abs() > STILL).any(axis=None)

    @cached_property
    def question(self) -> str:
        """The question, with names of columns put into words."""
        text = self.summary["question"]
        if self.is_sweep and not self.is_comparison:
            swept = self.summary["swept"]
            over = [re.sub(r"^shock:|[*+]$", "", name) for name in swept["varied"] or swept["over"]]
            over = [small(self.glossary.of_command(name).label) for name in over]
            plainer = {"region": self.words["region"], "rate": "the rate set"}
            over = [plainer.get(name, name) for name in over]
            return f"{_SWEPT.get(swept['command'], swept['command'])}, by {' and '.join(over)}"
        return re.sub(r"\b[a-z]+(_[a-z]+)+\b", self._in_words, text)

    def _in_words(self, name: re.Match[str]) -> str:
        is_worded = name[0] in self.summary.get("quantities", {})
        return small(self.glossary[name[0]].label) if is_worded else name[0].replace("_", " ")

    @property
    def heading(self) -> str:
        return capital(self.question)


_SWEPT = {
    "solve": "the effects of a change",
    "nash": "governments' equilibrium",
    "harmonize": "harmonised rates",
    "optimize": "the planner's policy",
}
