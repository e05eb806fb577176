"""Each region's gain from a reform: from its own rates, from others' rates, and from reactions.

Any shock comes first. Then the rates make the moves that the reform forces, along a straight line
on which the own and the others' effects are integrated. Last, governments react.
"""

from __future__ import annotations

import copy
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from tiebout.algebra import Expr, Map, Model, Symbol
from tiebout.algebra.expressions import as_expr
from tiebout.algebra.model import Condition, array_value
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Index, Set, positions
from tiebout.errors import InputError
from tiebout.games import Equilibrium, Optimum
from tiebout.games.results import Choice
from tiebout.inference.path import Path, moved_entries
from tiebout.progress import logger
from tiebout.report.parts import PARTS, part_quantities
from tiebout.report.result_view import ResultView
from tiebout.solvers import Solution, solve
from tiebout.study.calibrated import Calibrated
from tiebout.study.results.expected import Expected
from tiebout.study.results.result import Result
from tiebout.types import Array

_NODES = 3  # of Gauss's rule. Each takes a derivative in every rate that moves
_NOISE = 1e-8


def decomposed(study: Calibrated, result: Result) -> Result:
    """A copy of `result`, with a column for each part of the outcome."""
    if not isinstance(result, Result) or result.solution is None or result.baseline is None:
        raise InputError(
            "Only one live result can be decomposed. Ask the study its question again."
        )
    if result.baseline.model.values.keys().isdisjoint(study.model.values):
        raise InputError("This is a result of another study. Ask the study that made it.")
    if isinstance(result.solution, Expected) or isinstance(result.baseline, Expected):
        raise InputError("Mixed strategies name no rates to move between. Ask without them.")
    if (outcome := ResultView(result).outcome) is None:
        raise InputError(
            "No region gains or loses here, so there is nothing to decompose. Give a reform, or "
            "name the outcome with Model.report(outcome=...)."
        )
    logger.info("decomposing the gains")
    began, before, after = time.perf_counter(), result.baseline, result.solution
    level, gains = as_expr(study.outcome_level(outcome)), result.table[outcome].to_numpy(float)
    old, new = (array_value(level, each.model.values) for each in (before, after))
    unit = np.abs(np.where(old == 0, np.nan, old)) if outcome.endswith("_change") else 1.0
    noise = _NOISE * np.nanmax(np.abs(old / unit), initial=0.0)
    if np.shape(old) != gains.shape or (np.abs((new - old) / unit - gains) > noise).any():
        raise InputError(
            f"{outcome} is not the change in `{level!r}` by region, so it cannot be decomposed. "
            "Say what it is the change in, with the study's `outcome_level`."
        )

    replies = _of_lower_tier(before.model)
    economy = before.model.variant(
        conditions=[c for c in before.model.conditions if c not in replies]
    )
    forced = study.rates_in_force(_forced(economy, after, replies))
    own, others, rest = _along_the_line(study, economy, forced, level).T / unit
    remainder = gains - own - others - rest
    reactions = remainder if replies or isinstance(after, Choice) else gains - gains
    # With no game, what remains came with the question itself, as transfers to losers do.
    parts = [own, others, rest + remainder - reactions, reactions]
    table = pd.DataFrame(dict(zip(PARTS, parts, strict=True)), result.table.index)
    if not (table["other_changes_effect"].abs() > noise).any():
        table = table.drop(columns="other_changes_effect")

    summary = copy.deepcopy(result.summary)
    summary["parts"] = list(table)
    summary["quantities"] = summary.get("quantities", {}) | part_quantities(result, list(table))
    summary["seconds"]["decomposition"] = time.perf_counter() - began
    return replace(result, table=result.table.assign(**table), summary=summary)


def _of_lower_tier(model: Model) -> list[Condition]:
    """The conditions that the engine derived for a lower tier's rates."""
    derived = (each for each in model.conditions if each.stated is None)
    return [each for each in derived if each.variable.symbol.kind == "instrument"]


def _forced(economy: Model, after: Solution, replies: list[Condition]) -> Model:
    """The values that the reform sets itself. Others' rates only move into their bands."""
    values = {symbol: after.model.values.get(symbol, old) for symbol, old in economy.values.items()}
    values |= {each.variable.symbol: economy.values[each.variable.symbol] for each in replies}
    if not isinstance(after, Choice):
        return economy.variant(values=values)
    reacting = after.others if isinstance(after, Optimum) else after
    for tier in (reacting, after.lower_tier):
        if isinstance(tier, Equilibrium):  # the band of a coalition's members holds them still
            controls = tier.problem.rules.controls
            values |= controls.unpack(controls.pack(economy.values).clip(*tier.problem.band))
    return economy.variant(values=values)


def _along_the_line(study: Calibrated, economy: Model, end: Values, level: Expr) -> Array:
    """By region, the change in `level` from its own rates, from others' and from all else."""
    moved = moved_entries(economy, end)
    found = {symbol: _holder(study, symbol) for symbol in moved}
    holders = {symbol: holder for symbol, holder in found.items() if holder is not None}
    rates = {symbol: moved[symbol] for symbol in holders}
    shocked = solve(economy, {symbol: end[symbol] for symbol in moved if symbol not in rates}).model
    of_rest = array_value(level, shocked.values) - array_value(level, economy.values)
    path = Path(shocked, end, [rates], level)
    own_moves = np.hstack(
        [np.empty((path.size, 0))]
        + [
            _is_own(study, rate, holders[rate], mask) * (end[rate] - economy.values[rate])[mask]
            for rate, mask in rates.items()
        ]
    )
    movers = np.flatnonzero(own_moves.any(axis=1))

    def slopes(share: float) -> Array:
        response, own = path.response(share), np.zeros(path.size)
        system = response.point.system
        if len(movers):
            columns = np.concatenate([system.columns_of(r)[m.ravel()] for r, m in rates.items()])
            effects = response.transfer(system.rows_of(path.watched)[movers], columns)
            own[movers] = (effects * own_moves[movers]).sum(axis=1)
        return np.column_stack([own, path.slopes(share, response)[:, 0] - own])

    of_rates = path.integrate(slopes, _NODES) if rates else np.zeros((path.size, 2))
    return np.column_stack([of_rates, of_rest])


def _holder(study: Calibrated, rate: Symbol) -> Index | None:
    """The index that says who sets each entry of a rate, if a region or its group does."""
    if (stated := study.holder_of(rate)) is not None or rate.kind != "instrument":
        return stated
    places = [each for each in rate.sets if _places_in(study, each.base) is not None]
    if len(places) < 2:
        return next(iter(places), None)
    if study.game is None or rate not in study.game.control_vector.holders:
        raise InputError(
            f"It is not clear who sets each entry of '{rate.name}', so no part is a region's own. "
            "Make it a control of a Game, or use tiebout.decompose with `groups`."
        )
    holder = study.game.control_vector.holders[rate]
    return None if _places_in(study, holder.base) is None else holder


def _places_in(study: Calibrated, governments: Set) -> Array | None:
    """Each region's position in a set: the regions themselves, or groups that they belong to."""
    if governments is study.regions:
        return np.arange(len(governments))
    maps = (each for each in study.model.names.values() if isinstance(each, Map))
    fitting = (m for m in maps if m.source.base is study.regions and m.base is governments)
    return next((each.positions for each in fitting), None)


def _is_own(study: Calibrated, rate: Symbol, holder: Index, entries: Array) -> Array:
    """For each region and each of the rate's `entries`: whether its own government sets that."""
    setters = np.broadcast_to(positions(holder, rate.sets), rate.shape)[entries]
    return np.asarray(np.asarray(_places_in(study, holder.base))[:, None] == setters)
