"""Whom each region reacts to, from a network's matrix of slopes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tiebout.report.movements import control_names
from tiebout.report.quantities import small
from tiebout.report.result_view import ResultView

_STRONGEST = 6


@dataclass(frozen=True)
class Reaction:
    """How the rate called `who` answers that called `whom`. `target` is the region of `whom`."""

    who: str
    whom: str
    target: int | None
    slope: float


def reactions_by_region(view: ResultView) -> dict[int, list[Reaction]]:
    """By a region's position, the strongest reactions of its government."""
    slopes, rates = view.result.arrays.get("slopes"), view.result.tables.get("reactions")
    if slopes is None or rates is None or not len(slopes):
        return {}
    governments, members, names = _governments(view, rates.index)
    found: dict[int, list[Reaction]] = {}
    setters = governments.tolist()
    for government, rows in governments.groupby(governments).indices.items():
        sizes = np.abs(slopes[rows]).ravel()
        felt = np.flatnonzero(sizes > 1e-12)
        if len(felt) > _STRONGEST:
            felt = felt[np.argpartition(sizes[felt], -_STRONGEST)[-_STRONGEST:]]
        reactions = []
        for entry in felt[np.argsort(-sizes[felt], kind="stable")].tolist():
            row, column = rows[entry // len(slopes)], entry % len(slopes)
            theirs = members.get(setters[column], [])
            target = theirs[0] if len(theirs) == 1 else None
            reactions.append(Reaction(names[row], names[column], target, slopes[row, column]))
        found |= dict.fromkeys(members.get(government, []), reactions)
    return found


def _governments(
    view: ResultView, index: pd.Index
) -> tuple[pd.Series, dict[str, list[int]], list[str]]:
    """The government that sets each rate, each government's regions, and each rate's name."""
    parts = index.to_frame(index=False).astype(str)
    members = {str(code): [k] for k, code in enumerate(view.codes.tolist())}
    if "country" in view.table:  # regions whose country sets their rates
        countries = view.table["country"].astype(str)
        members |= {
            str(c): list(map(int, ks)) for c, ks in countries.groupby(countries).indices.items()
        }
    fits = {name: parts[name][parts[name].isin(list(members))].nunique() for name in parts}
    level = next((n for n in ("region", "country") if fits.get(n)), max(fits, key=fits.__getitem__))
    governments = parts.pop(level)
    if not fits[level]:
        return governments, {}, control_names(index)
    names = [view.names[ks[0]] if len(ks := members.get(g, [])) == 1 else g for g in governments]
    for name in (name for name in parts if parts[name].nunique() > 1):
        words = {
            v: small(view.glossary[v].label) if v in view.rates else v for v in set(parts[name])
        }
        names = [f"{each} · {words[value]}" for each, value in zip(names, parts[name], strict=True)]
    return governments, members, names
