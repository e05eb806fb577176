"""Reads the tables in which users give policies, bands and weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tiebout.algebra.model import Changes
from tiebout.data import Column, Table, read_table
from tiebout.data.decoding import using_encoding
from tiebout.data.remarks import listening, remark
from tiebout.data.tables import ParsedTable, open_source
from tiebout.errors import DataError, InputError, listing
from tiebout.games import Band
from tiebout.games.bands import limits
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.members import find_group
from tiebout.study.inputs.policy_files import judge_leftovers
from tiebout.study.inputs.warnings import usual_rate
from tiebout.types import Array, Names, TableSource


def read_policy(study: Calibrated, policy: TableSource) -> Changes:
    """Rates by region, as changes to the model."""
    rates = [
        rate for rate in study.rates if len(rate.sets) == 1 and rate.sets[0].base is study.regions
    ]
    if not rates:
        raise InputError(
            f"A policy file sets rates by {study.regions.name} alone, and '{study.name}' has none. "
            "Move the others with --shock, or in Python with `changes`."
        )
    limits = {c.name: c for c in study.schema["regions"].columns} if study.schema else {}
    columns = [
        limits.get(rate.name, Column(rate.name, "rate", usual=usual_rate(study, [rate])))
        for rate in rates
    ]
    keys = (Column("region", "code", refers="regions", alias=study.regions.name),)
    frame = study.read_policy_table(policy, keys, columns)
    labels = dict(zip(study.regions.labels.astype(str), study.regions.labels, strict=True))
    return {name: frame[name].dropna().rename(labels) for name in frame.columns}


def read_instructions(
    study: Calibrated,
    policy: TableSource,
    keys: tuple[Column, ...],
    columns: list[Column],
    known: Mapping[str, pd.Index],
) -> pd.DataFrame:
    """A table of `keys` and any of `columns`. `known` has the codes that keys may refer to.

    Every cell is an instruction, so one that cannot be carried out is refused.
    """
    optional = [replace(each, required=False, blank=True) for each in columns]
    table = Table("policy", keys, tuple(optional), required=False)
    with using_encoding(study.text_encoding):
        source = open_source(policy, "policy")
    reading = ParsedTable(source, table, known, strict=True)
    names, place = [each.name for each in columns], reading.cells.place
    problems = [*reading.problems]
    if reading.has_keys:
        problems += judge_leftovers(study, reading, source, known)
    if not problems and not len(reading.frame.columns):
        problems.append(f"{place} has none of the columns {', '.join(names)}. Add one.")
    if problems:
        raise DataError(problems)
    for doubt in reading.doubts:
        remark(doubt)
    for note in (*reading.cells.notes, *reading.cells.unused()):
        remark(note, warn=False)
    if reading.frame.isna().all(axis=None):
        remark(f"{place} gives no value, so it changes nothing.")
    return reading.frame


def read_bands(
    study: Calibrated, source: TableSource, by: str | None, instrument: Names
) -> list[Band]:
    """Minimum and maximum rates by region or by group."""
    game, group = study.require_game(), None if by is None else find_group(study.model, by)
    over = game.players.base if group is None else group.target
    limit = study.largest_rate if study.schema is not None else None
    usual = usual_rate(study, list(game.controls))
    columns = [Column(side, "rate", maximum=limit, usual=usual) for side in ("minimum", "maximum")]
    keys = (
        Column("region" if group is None else over.name, "code", refers="codes", alias=over.name),
    )
    with listening() as heard:
        frame = study.read_policy_table(source, keys, columns, codes=over.labels.astype(str))
        frame = frame.rename(dict(zip(over.labels.astype(str), over.labels, strict=True)))
        if group is None:
            _name_the_immovable(study, frame.dropna(how="all").index)
    edges = [frame[each.name].dropna() if each.name in frame else None for each in columns]
    bands = study.make_bands(edges[0], edges[1], None, group, instrument)
    return [heard.attach_to(band) for band in bands]


def _name_the_immovable(study: Calibrated, banded: pd.Index) -> None:
    """A band does nothing to a region that does not choose its rates."""
    game = study.require_game()
    controls, players = game.control_vector, game.players.labels
    choosers = players[np.unique(controls.owner[controls.pack(game.model.adjustable)])]
    if idle := [label for label in banded if label not in choosers]:
        remark(f"The bands of {listing(idle)} have no effect, as their rates are not chosen.")


def name_mere_starts(study: Calibrated, changes: Changes, bands: Sequence[Band]) -> None:
    """In a game, a policy does not bind the rates that governments are free to choose."""
    game = study.require_game()
    controls, today = game.control_vector, study.baseline.model
    if not any(symbol in changes for symbol in controls.symbols):
        return
    before = today.copy(study.shocked_values).values
    after = today.copy(study.shocked_values).values_with(changes)
    lower, upper = limits(game.model, controls, after, bands)
    is_moved = ~np.isclose(controls.pack(after), controls.pack(before), rtol=1e-12, atol=0)
    if moved := np.flatnonzero(is_moved & (lower < upper)).tolist():
        remark(
            f"The policy sets {listing(map(controls.name, moved), 3)}, which governments "
            "choose, so it is only where the search starts. To hold a rate, freeze it."
        )


def read_weights(study: Calibrated, source: TableSource) -> Array:
    """The planner's weight on each player, from a table of `region` and `weight`."""
    players = study.require_game().players.labels.astype(str)
    weight = Column("weight", minimum=0)
    who = Column("region", "code", refers="regions", alias=study.require_game().players.name)
    table = Table("weights", (who,), (weight,), complete=True)
    weights = read_table(source, table, {"regions": players}, encoding=study.text_encoding)[
        "weight"
    ]
    if not weights.any():
        raise DataError("Every weight is zero, so the planner has no aim. Make one positive.")
    return np.asarray(weights[players])
