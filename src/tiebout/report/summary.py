"""What a report reads: a result's tables and its summary, however they were made."""

from __future__ import annotations

from typing import Any, Literal, NotRequired, Protocol, TypedDict

import pandas as pd

from tiebout.types import Array, Numbers

Show = Literal["number", "difference", "count", "percent", "change", "points", "spread"]


class QuantitySpec(TypedDict):
    """How a column or a headline number is put to people. See `tiebout.study.Quantity`."""

    label: str
    unit: str
    definition: str
    show: Show
    currency: str


class Words(TypedDict):
    """What a model calls one region, several, and their inhabitants."""

    region: str
    regions: str
    people: str


class ChartSpec(TypedDict):
    """A line chart of one table: each column in `y` against `x`, split by column `by`."""

    title: str
    x: str
    y: list[str]
    by: str | None


class Swept(TypedDict):
    """What a sweep asked."""

    command: str
    over: list[str]  # what was given values
    varied: list[str]  # what differs among scenarios, draws included
    numbers: list[str]  # the headline numbers of each scenario


class Summary(TypedDict):
    """The contents of summary.json."""

    format: int
    version: str
    model: str
    title: str
    command: str
    question: str
    results: Numbers
    solver: str
    residual: float
    seconds: dict[str, float]  # by stage of the work
    parameters: dict[str, Any]
    provenance: dict[str, Any]
    data_hash: str | None
    notes: list[str]

    # Absent from results that the first release saved.
    quantities: NotRequired[dict[str, QuantitySpec]]  # by name of column or headline number
    headline: NotRequired[list[str]]  # by importance; the first six in `results` lead a report
    baseline: NotRequired[str]  # completes "Changes are measured from ..."
    words: NotRequired[Words]
    gain: NotRequired[str | None]  # the column that gives `outcome` in a better-known unit

    # Of one solution, and so not of a sweep.
    shocks: NotRequired[dict[str, Any]]  # as `Study.shocked` took them; None where not one number
    fingerprint: NotRequired[dict[str, list[float]]]  # to check a baseline that is solved again
    conduct: NotRequired[str]  # of a game's players: "general" or "local"
    status: NotRequired[str]  # what may be said of the point, in a sentence
    check: NotRequired[str | None]  # as `Equilibrium.check`
    proved: NotRequired[bool]  # as `Equilibrium.proved`
    iterations: NotRequired[int]
    path: NotRequired[list[str]]  # what the solvers tried
    outcome: NotRequired[str | None]  # the column by which regions win or lose
    rates: NotRequired[list[str]]  # the columns that hold rates
    shapes: NotRequired[str | None]
    charts: NotRequired[dict[str, ChartSpec]]  # by the name of the table that each draws
    arrays: NotRequired[list[str]]
    errors: NotRequired[dict[str, float | None]]  # of `results`; None for a count that has none
    parts: NotRequired[list[str]]  # the columns into which `outcome` is decomposed

    # Of a sweep.
    swept: NotRequired[Swept]
    draws: NotRequired[dict[str, str]]
    seed: NotRequired[int]


class Reportable(Protocol):
    """A result, live or reopened."""

    table: pd.DataFrame
    summary: Summary
    tables: dict[str, pd.DataFrame]
    arrays: dict[str, Array]

    @property
    def aggregates(self) -> Numbers: ...
