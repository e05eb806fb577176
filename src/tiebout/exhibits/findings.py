"""What a replication found, and the words that its page, document and summary share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from tiebout.console import printable
from tiebout.errors import InputError, unknown_choice
from tiebout.exhibits.panels import Plot
from tiebout.exhibits.paper import Exhibit, Paper, Part, slug
from tiebout.exhibits.table import Table
from tiebout.exhibits.verdicts import Score
from tiebout.report.summary import Summary

CHARTS = (
    "Grey on a map is no value. With over 200 values, a map's scale leaves out the top and bottom "
    "1%, and a histogram puts the top and bottom 0.5% in its outermost bins."
)
_IMPUTED = (
    "Some of these data are imputed, perhaps from the paper's own figures, so agreement with it is "
    "no evidence. They may also cause a gap."
)


@dataclass(frozen=True, eq=False, repr=False)
class Made:
    """An exhibit that was made: its tables, plots and notes, in order."""

    number: str
    title: str
    parts: list[Part]

    @property
    def tables(self) -> list[Table]:
        return [part for part in self.parts if isinstance(part, Table)]

    @property
    def plots(self) -> list[Plot]:
        return [part for part in self.parts if isinstance(part, Plot)]

    @property
    def score(self) -> Score:
        return Score.of(each for table in self.tables for each in table.matches.values())

    @property
    def verdict(self) -> str:
        return self.score.verdict

    def named(self) -> Iterator[tuple[str, Part]]:
        """Each part, with the stem of its files: table-4, table-4-2 and so on."""
        count = 0
        for part in self.parts:
            count += not isinstance(part, str)
            yield slug(self.number) + (f"-{count}" if count > 1 else ""), part

    def __repr__(self) -> str:
        texts = [str(part) for part in self.parts if not isinstance(part, Plot)]
        return printable("\n".join([f"{self.number}. {self.title}: {self.verdict}", *texts]))


@dataclass(frozen=True)
class Outcome:
    """One row of the table of verdicts. `reason` explains a gap, or why nothing was made."""

    title: str
    score: Score
    reason: str

    @property
    def verdict(self) -> str:
        return self.score.verdict


@dataclass(eq=False, repr=False)
class Findings:
    """A paper's exhibits on one dataset. `findings["Table 4"]` is one of those `made`.

    By number, `missing` says what data an exhibit needs, and `failed` why one did not solve.
    `summary` is that of the study at today's rates, with its data, parameters and notes.
    `changed` names the settings that are not at their defaults.
    """

    paper: Paper[Any]
    summary: Summary
    made: list[Made] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    changed: tuple[str, ...] = ()

    def __getitem__(self, number: str) -> Made:
        known = {slug(each.number): each for each in self.made}
        if slug(number) not in known:
            raise InputError(unknown_choice("exhibit", slug(number), known))
        return known[slug(number)]

    @property
    def verdicts(self) -> dict[str, Outcome]:
        """Each exhibit that was asked for, by its number and in the paper's order."""
        asked = {each.number for each in self.made} | {*self.missing, *self.failed}
        return {e.number: self._outcome(e) for e in self.paper.exhibits if e.number in asked}

    @property
    def overview(self) -> dict[str, Outcome]:
        """The verdicts for reading in order, in which a long reason is given only once."""
        rows, first = {}, dict[str, str]()
        for number, each in self.verdicts.items():
            earlier = first.setdefault(each.reason, number)
            brief = each.reason if earlier == number else f"As for {earlier}."
            rows[number] = replace(each, reason=min(each.reason, brief, key=len))
        return rows

    def _outcome(self, exhibit: Exhibit[Any]) -> Outcome:
        number, title = exhibit.number, exhibit.title
        if number in self.missing:
            return Outcome(title, Score(), f"It needs {self.missing[number]}.")
        if number in self.failed:
            return Outcome(title, Score(), f"It failed. {self.failed[number]}")
        made = self[number]
        score, reasons = made.score, []
        if score.close < score.compared:
            reasons.append(exhibit.gap or "The cause is not known.")
        if unmatched := sum(table.unmatched for table in made.tables):
            reasons.append(f"We have nothing beside {unmatched} of the paper's figures.")
        return Outcome(title, score, " ".join(reasons))

    @property
    def departures(self) -> list[str]:
        """Each closure that is not the paper's, and the settings that the user changed."""
        closures = list(self.paper.departures(self.summary["parameters"]))
        changed = f"Changed from the defaults: {self._values(self.changed)}."
        return closures + [changed] * bool(self.changed)

    @property
    def caution(self) -> str:
        """A warning if any of the data are imputed."""
        columns = self.summary["provenance"].get("columns", {}).values()
        return _IMPUTED if any(each.get("status") == "imputed" for each in columns) else ""

    @property
    def settings(self) -> str:
        """The model and its parameters, in a sentence."""
        summary = self.summary
        given = tuple(name for name, v in summary["parameters"].items() if v not in (None, ""))
        source = f"tiebout {summary['version']} from {summary['model']}"
        return f"Made by {source}, with {self._values(given)}."

    def _values(self, names: tuple[str, ...]) -> str:
        values = {name: self.summary["parameters"][name] for name in names}
        return ", ".join(
            f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in values.items()
        )

    def __repr__(self) -> str:
        paper, verdicts = self.paper, self.verdicts
        lines = [f"{paper.authors}, {paper.title} ({paper.version})"]
        lines += [f"Data: {self.summary['provenance']['summary']} {self.caution}".strip(), ""]
        width = max(map(len, verdicts), default=0)
        for number, each in verdicts.items():
            lines.append(f"{number:<{width}}  {each.verdict:<18}  {each.score}".rstrip())
        lines.append("")
        for exhibit in self.made[:1]:
            lines += [repr(exhibit), ""]
        lines += [f"{number} needs {what}." for number, what in self.missing.items()]
        lines += [f"{number} failed. {why}" for number, why in self.failed.items()]
        lines += [f"Not as in the paper: {each}" for each in self.departures]
        lines += [f"Note: {note}" for note in self.summary["notes"]]
        return printable("\n".join(lines))
