"""The columns, numbers and tables that games add to a result, for any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tiebout.algebra.expressions import as_expr
from tiebout.games import Band, Equilibrium, Network, Optimum
from tiebout.games.controls import Controls
from tiebout.games.results import Choice
from tiebout.solvers import Solution, solve
from tiebout.study.calibrated import Calibrated
from tiebout.study.results.result import Result
from tiebout.types import Array


def _by_region(study: Calibrated, controls: Controls, frame: pd.DataFrame) -> pd.DataFrame:
    """Columns that run over controls as columns by region, suffixed if there are several rates."""
    own = [s for s in controls.symbols if [each.base for each in s.sets] == [study.regions]]
    columns = {
        str(name) + (f"_{symbol.name}" if len(own) > 1 else ""): frame[name].to_numpy()[
            controls.places[symbol]
        ]
        for symbol in own
        for name in frame.columns
    }
    return pd.DataFrame(columns, index=study.regions.labels)


def of_bounds(
    study: Calibrated, found: Choice
) -> tuple[pd.DataFrame, dict[str, int], pd.DataFrame]:
    bounds = found.bounds
    columns = _by_region(study, found.problem.rules.controls, bounds[["binding", "shadow_price"]])
    counts = bounds["binding"].value_counts()
    names = {"minimum": "rates_at_their_minimum", "maximum": "rates_at_their_maximum"}
    return (
        columns,
        {name: int(counts[side]) for side, name in names.items() if side in counts},
        bounds,
    )


def of_kinks(study: Calibrated, found: Choice, kinks: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A column that names the kink on which each rate sits, and the same in a sentence."""
    controls = found.problem.rules.controls
    names = kinks[["kink"]].reindex(controls.labels, fill_value="")
    places = controls.labels.get_indexer(kinks.index).tolist()
    pairs = [f"{controls.name(k)} on {kink}" for k, kink in zip(places, kinks["kink"], strict=True)]
    rest = f"; and {len(pairs) - 2:,} more, in the table of kinks" if len(pairs) > 2 else ""
    return _by_region(study, controls, names), f"Rates on a kink: {'; '.join(pairs[:2])}{rest}."


def without_reactions(
    study: Calibrated, found: Equilibrium, changes: Mapping[Any, Any]
) -> pd.DataFrame:
    """The reform with every rate merely moved into its band, and what reacting adds to that."""
    controls, model = (
        found.problem.rules.controls,
        (study.game or study.baseline).model.copy(changes),
    )
    if found.lower_tier is not None:  # it is part of the economy, and keeps to its own band
        lower = found.lower_tier.problem.rules.controls.symbols
        model = model.variant(bounds={each: found.model.bounds_of(each) for each in lower})
    today = controls.pack(model.values)
    moved = today.clip(*found.problem.band)
    passive = solve(
        model,
        controls.unpack(moved),
        solver="newton" if controls.size > 100 else "auto",
        start=found,
    )
    columns = pd.DataFrame(index=study.regions.labels)
    if controls.players.base is study.regions:
        columns["treated"] = np.bincount(controls.owner, moved != today, len(study.regions)) > 0
    before, after = study.outcomes(passive), study.outcomes(found)
    for name in (name for name in (study.outcome, *study.compared) if name in before):
        columns[f"{name}_no_reaction"] = before[name]
    if study.outcome in before:
        columns["competition_effect"] = after[study.outcome] - before[study.outcome]
    return columns


def of_network(
    study: Calibrated,
    network: Network,
    found: Equilibrium,
    reformed: Equilibrium | None,
    bands: Sequence[Band],
) -> tuple[pd.DataFrame, dict[str, Any], dict[str, pd.DataFrame], dict[str, Array]]:
    controls, frame = found.problem.rules.controls, network.table
    reacting = frame[frame["reacts"]]
    numbers: dict[str, Any] = {"rates_that_react": len(reacting)}
    numbers |= {
        f"mean_{n}": reacting[n].mean() for n in frame.columns if n.startswith("responsiveness")
    }
    arrays = {"slopes": network.slopes.to_numpy(), "labels": _texts(controls.labels)}
    if study.incidence is not None:
        incidence = network.incidence(study.incidence)
        arrays |= {"incidence": incidence.to_numpy(), "incidence_labels": _texts(incidence.index)}
        if [each.base for each in as_expr(study.incidence).free] == [controls.players.base]:
            frame["own_incidence"] = arrays["incidence"][controls.owner, np.arange(controls.size)]
            has_effect = arrays["incidence"].any(axis=0)  # as a rate on nothing has not
            own = frame["own_incidence"][has_effect]
            numbers["mean_own_incidence"] = own.mean() if len(own) else 0.0
    if reformed is not None:
        frame["rate_first_order"] = predicted = network.predict(*bands)
        numbers["largest_first_order_error_in_a_rate"] = (predicted - reformed.rates).abs().max()
    columns = _by_region(study, controls, frame)
    if (
        reformed is not None
        and study.incidence is not None
        and as_expr(study.incidence).free == (study.regions,)
    ):
        columns["incidence_first_order"] = (
            arrays["incidence"] @ (predicted - found.rates).to_numpy()
        )
        columns["incidence_exact"] = reformed[study.incidence] - found[study.incidence]
    if reformed is not None:
        frame["rate_before"], frame["rate_exact"] = found.rates, reformed.rates
    return columns, numbers, {"reactions": frame, "competitors": network.competitors()}, arrays


def _texts(labels: pd.Index) -> Array:
    return np.array(
        [", ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels]
    )


def add_cost_of_competition(
    study: Calibrated, result: Result, best: Optimum, nash: Solution
) -> None:
    """Set the Nash point beside an optimum."""
    rival = study.result(nash, "")
    for name in (*result.summary["rates"], study.outcome):
        if name in rival.table:
            result.table[f"{name}_nash"] = rival.table[name]
    objective = best.problem.rules.payoff
    numbers = {"objective_less_that_at_nash": best.objective - float(nash[objective].iloc[0])}
    before, after = rival.aggregates.get(study.outcome), result.aggregates.get(study.outcome)
    if before is not None and after is not None:
        numbers = {"gain_over_nash": (1 + after) / (1 + before) - 1, **numbers}
    result.summary["results"] = {**numbers, **result.summary["results"]}
