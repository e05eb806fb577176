"""Turns what users write (rates, groups, bands, constraints) into the engine's terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tiebout.algebra import Map, Symbol
from tiebout.data.remarks import remark
from tiebout.errors import (
    InputError,
    listing,
)
from tiebout.games import (
    Band,
    Constraint,
    baseline,
    common_rate,
    max_change,
    no_worse_off,
)
from tiebout.games.constraints import Constraints
from tiebout.report.quantities import is_fraction
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.members import find_group
from tiebout.study.inputs.warnings import doubt_typed, is_percentage
from tiebout.study.inputs.written_constraints import read_constraint
from tiebout.study.parameters import read_number
from tiebout.types import Labelled, Names, Rate


def read_rate(kind: type[Calibrated], what: str, value: Rate | Labelled | None) -> Any:
    if value is None or isinstance(value, Mapping | pd.Series | pd.DataFrame | np.ndarray):
        return value
    number = read_number(what, value)
    if abs(number) > 1 and not str(value).strip().endswith("%") and kind.schema is not None:
        message = (
            f"{what} {number:g} means {number:,.0%}. For {number:g} percent write {number:g}%."
        )
        if abs(number) > kind.largest_rate:
            raise InputError(message)
        remark(message)
    return number


def make_bands(
    study: Calibrated,
    minimum: Rate | Labelled | None,
    maximum: Rate | Labelled | None,
    frozen: Names | Labelled,
    by: Map | str | None,
    instrument: Names,
) -> list[Band]:
    """One band for each instrument that is named, or one for all."""
    named = [None] if instrument is None else study.find_rates(instrument)
    if minimum is None and maximum is None and frozen is None:
        return []
    if by is None and isinstance(frozen, list | tuple | set | str):
        frozen = pd.Series(1.0, index=study.find_members(study.require_game().players, frozen))
    low, high = study.read_rate("The minimum", minimum), study.read_rate("The maximum", maximum)
    rates = study.find_rates(instrument) if instrument else study.require_game().controls
    for what, value in (("The minimum", minimum), ("The maximum", maximum)):
        doubt_typed(study, what, value, rates)
    return [
        Band(each, low, high, frozen, None if by is None else find_group(study.model, by))
        for each in named
    ]


def rate_in_words(study: Calibrated, rates: Sequence[Symbol], value: float) -> str:
    """A rate as it was meant: "2%", or "€20 a night" for one that is no fraction."""
    worded = {study.wording.quantities.get(rate.name) for rate in rates}
    units = {(each.currency, each.unit) for each in worded if each and not is_fraction(each)}
    is_large = study.schema is None and worded == {None} and abs(value) > study.largest_rate
    if not units and not is_large:
        return f"{100 * value:g}%"
    currency, unit = units.pop() if len(units) == 1 else ("", "")
    return f"{currency}{value:g} {unit}".strip()


def describe_bands(bands: Sequence[Band], study: Calibrated | None = None) -> str:
    """Words to end a question with, such as " under a 2% minimum", in the `study`'s units."""

    def edge(band: Band, side: str) -> str:
        if not isinstance(value := getattr(band, side), float | int):
            return f"a {side} that varies"
        level = f"{100 * value:g}%"
        if study is not None:
            rates = study.require_game().controls
            named = rates if band.instrument is None else [study.model.symbol_of(band.instrument)]
            level = rate_in_words(study, named, value)
        return f"a {level} {side}" if level.endswith("%") else f"a {side} of {level}"

    sides = ("minimum", "maximum")
    words = [edge(band, s) for band in bands for s in sides if getattr(band, s) is not None]
    words += ["some rates frozen" for band in bands if band.frozen is not None]
    return " under " + " and ".join(dict.fromkeys(words)) if words else ""


def describe_limits(study: Calibrated, bands: Sequence[Band], constraints: Constraints = ()) -> str:
    """`describe_bands`, with the rates that the bands name and the constraints."""
    text = describe_bands(bands, study)
    named = [getattr(band.instrument, "name", band.instrument) for band in bands]
    if text and all(isinstance(name, str) for name in named) and "frozen" not in text:
        text += f" on {' and '.join(dict.fromkeys(map(str, named)))}"
    if quoted := [f"'{name}'" for name in _names_of(constraints)]:
        text += f" with the constraint{'s' * (len(quoted) > 1)} {listing(quoted, 3)}"
    return text


def _names_of(given: Constraints) -> list[str]:
    if isinstance(given, Iterable):
        return [name for each in given for name in _names_of(each)]
    return [given.name if isinstance(given, Constraint) else repr(given)]


def usual_constraints(
    study: Calibrated,
    stated: Sequence[str],
    neutral: str | None,
    revenue_floor: Rate | None,
    no_losers: bool,
    common_within: str | None,
    largest_change: Rate | None,
) -> list[Constraint]:
    """The constraints that the command line's flags stand for."""
    game, today = study.require_game(), study.baseline
    found = (
        [] if neutral is None else [Constraint(f"{neutral} neutrality", study.neutrality(neutral))]
    )
    if revenue_floor is not None:
        revenue, share = (
            study.total_of("revenue"),
            read_number("The revenue floor", revenue_floor),
        )
        if share >= 10 and not is_percentage(revenue_floor):
            raise InputError(
                f"The revenue floor {share:g} means {share:g} times today's revenue. "
                f"For {share:g} percent of it write {share:g}%."
            )
        found.append(Constraint("revenue floor", revenue >= share * baseline(revenue, today)))
    if no_losers:
        found.append(no_worse_off(game.payoff, (study.game or game).model))  # without shocks
    doubt_typed(study, "The largest change", largest_change, game.controls)
    for control in game.controls:
        movable = study.model.adjustable[control]
        if common_within is not None:
            by = None if common_within == "all" else find_group(study.model, common_within)
            found.append(common_rate(control, by, where=movable))
        if largest_change is not None:
            found += max_change(
                control, study.read_rate("The largest change", largest_change), today
            )
    return found + [read_constraint(text, today) for text in stated]
