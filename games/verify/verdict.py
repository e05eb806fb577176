"""Checks of an equilibrium: curvature, and the search for a profitable deviation."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tiebout.console import printable
from tiebout.errors import listing
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.verify.sampling import USUAL, Sample
from tiebout.games.verify.search.best_responses import Replies, Search
from tiebout.solvers.run import Run
from tiebout.types import Array

_FLAT = ["player", "rate", "minimum", "maximum"]


@dataclass(frozen=True, eq=False)
class Verification:
    """What a search of every player's band found. It is true if nobody can gain.

    `gains` is by player, in units of its payoff. `replies` has, for each control, the current
    rate, the best rate found and the range searched. `points` counts the deviations tried, and
    `unsolved` those at which the economy had no equilibrium or the payoff no value. `conduct` is
    what the players expected. `indifferent` lists the controls that could move, each alone, over a
    range with no change in their player's payoff.

    If only a sample was searched, `sample` lists its players, `seed` drew them, and `unsearched`
    counts the others, whose gains are NaN. It then vouches for the sample alone.
    """

    passed: bool
    gains: pd.Series
    deviators: list[object]
    replies: pd.DataFrame
    points: int
    unsolved: int
    conduct: str = "general conduct"
    indifferent: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_FLAT))
    sample: list[object] = field(default_factory=list)
    unsearched: int = 0
    seed: int = 0

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return printable(self._sentence())

    def status(self, kind: str) -> str:
        """What may be said of a point that is meant to be this `kind` of equilibrium."""
        if not self.passed:
            return repr(self)
        if not self.unsearched:
            return f"Nash {kind}: n{repr(self)[1:]}"
        return (
            f"Local {kind}, searched for a sample only: first- and second-order conditions hold "
            f"for every player, and n{repr(self)[1:]}"
        )

    def _sentence(self) -> str:
        tried = f"{self.points:,} deviations tried"
        tried += f", {self.unsolved:,} of them without an equilibrium" if self.unsolved else ""
        if self.passed and self.unsearched:
            return (
                f"No player in a sample of {len(self.sample):,} (seed {self.seed}) can gain "
                f"anywhere in its band, under {self.conduct} ({tried}); the other "
                f"{self.unsearched:,} were not searched.{self._indifference()}"
            )
        if self.passed:
            found = f"No player can gain anywhere in its band, under {self.conduct} ({tried})."
            return found + self._indifference()
        gains = listing([self._gain(who) for who in self.deviators[:50]], 4)
        return (
            f"Not a Nash equilibrium: these players can gain: {gains}, "
            f"under {self.conduct} ({tried})."
        )

    def _gain(self, who: object) -> str:
        gain = self.gains[self.gains.index.isin([who])].max()
        if np.isfinite(gain):
            return f"{who} (by {gain:.3g})"
        return f"{who} (its payoff has no value here, or it breaks a constraint)"

    def _indifference(self) -> str:
        ranges = [
            f"{row.player} from {row.minimum:.4g} to {row.maximum:.4g}"
            + ("" if row.Index == row.player else f" in {row.Index}")
            for row in self.indifferent.itertuples()
        ]
        return f" Indifferent: {listing(ranges, 3)}." if ranges else ""


class Viewpoint(NamedTuple):
    """A problem whose players must be content at `x`. A coalition gives its name and conduct."""

    problem: NashProblem
    x: Array
    name: Hashable = None
    conduct: str = ""

    def search(self, run: Run, sample: Sample = USUAL) -> Verification:
        """The verdict on the players that can move here."""
        found = search_deviations(self.problem, self.x, run, sample)[0]
        if self.name is None:
            (lower, upper), owner = self.problem.band, self.problem.rules.controls.owner
            return replace(found, gains=found.gains.iloc[np.unique(owner[lower < upper])])
        return replace(
            found,
            gains=found.gains.set_axis(pd.Index([self.name], name="player", tupleize_cols=False)),
            deviators=[self.name for _ in found.deviators],
            conduct=self.conduct,
            indifferent=found.indifferent.assign(player=[self.name] * len(found.indifferent)),
        )


def conduct_of(problem: NashProblem) -> str:
    """What the players expect, in words."""
    rules = problem.rules
    held = [each.name for each in rules.held if each.name in rules.model.names]
    return f"{rules.conduct} conduct" + (f" with {listing(held)} held" if held else "")


def search_all(viewpoints: Sequence[Viewpoint], run: Run, sample: Sample = USUAL) -> Verification:
    """One verdict on the players of all these problems."""
    if len(viewpoints) == 1:
        return search_deviations(viewpoints[0].problem, viewpoints[0].x, run, sample)[0]
    return joined([each.search(run, sample) for each in viewpoints])


def joined(parts: Sequence[Verification]) -> Verification:
    """Several verdicts as one."""
    gains, replies = (pd.concat([getattr(each, k) for each in parts]) for k in ("gains", "replies"))
    # A player or a control that several searches list is taken from the one that could move it.
    gains = gains.iloc[_once(gains.index, np.nan_to_num(gains.to_numpy(), nan=np.inf))]
    width = (replies["searched_to"] - replies["searched_from"]).to_numpy()
    flat = [each.indifferent for each in parts if len(each.indifferent)]
    return Verification(
        passed=all(parts),
        gains=gains,
        deviators=[who for each in parts for who in each.deviators],
        replies=replies.iloc[_once(replies.index, width)],
        points=sum(each.points for each in parts),
        unsolved=sum(each.unsolved for each in parts),
        conduct=" and ".join(dict.fromkeys(each.conduct for each in parts)),
        indifferent=pd.concat(flat) if flat else parts[0].indifferent,
        sample=[who for each in parts for who in each.sample],
        unsearched=sum(each.unsearched for each in parts),
        seed=max(each.seed for each in parts),
    )


def _once(labels: pd.Index, merit: Array) -> Array:
    """For each distinct label, in order of appearance, its position of highest merit."""
    codes = pd.factorize(labels)[0]
    order = np.lexsort((-merit, codes))
    return np.asarray(order[np.unique(codes[order], return_index=True)[1]])


def search_deviations(
    problem: NashProblem, x: Array, run: Run | None = None, sample: Sample = USUAL
) -> tuple[Verification, Replies]:
    controls = problem.rules.controls
    searched = sample.draw(problem)
    skipped = problem.moving_players & ~searched
    replies = Search(problem, x, run, searched).best_replies()
    # A payoff that has no value at the point itself fails too.
    can_gain = ~(replies.gains <= replies.tolerances)
    players = controls.players.base.labels
    gains = pd.Series(np.where(skipped, np.nan, replies.gains), index=players, name="gain")
    rates = controls.pack(problem.all_values(x))
    table = {
        "rate": rates,
        "best_reply": np.where(can_gain[controls.owner], replies.rates, rates),
        "searched_from": np.where(skipped[controls.owner], rates, replies.window[0]),
        "searched_to": np.where(skipped[controls.owner], rates, replies.window[1]),
    }
    # A range that is level as far as an open side was searched is taken to go on.
    low, high = (
        np.where(np.isinf(side) & (end == edge), side, end)
        for side, end, edge in zip(problem.band, replies.flat, replies.window, strict=True)
    )
    flat = dict(zip(_FLAT, (players[controls.owner], rates, low, high), strict=True))
    found = Verification(
        passed=not can_gain.any(),
        gains=gains,
        deviators=gains[can_gain].sort_values(ascending=False).index.tolist(),
        replies=pd.DataFrame(table, index=controls.labels),
        points=replies.points,
        unsolved=replies.unsolved,
        conduct=conduct_of(problem),
        indifferent=pd.DataFrame(flat, index=controls.labels)[low < high],
        sample=players[searched].tolist() if skipped.any() else [],
        unsearched=int(skipped.sum()),
        seed=sample.seed,
    )
    return found, replies
