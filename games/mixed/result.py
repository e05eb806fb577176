"""An equilibrium in mixed strategies, as frozen data."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tiebout.algebra.calls import with_usage
from tiebout.algebra.expressions import Expr, Symbol, Test, truth
from tiebout.algebra.labelled import to_pandas
from tiebout.algebra.model import Model
from tiebout.algebra.sets import entry_name
from tiebout.algebra.subsets import Sparse
from tiebout.algebra.teaching import refusal
from tiebout.console import printable
from tiebout.errors import InputError, unknown_choice
from tiebout.games.controls import Controls, Limits
from tiebout.games.mixed.economies import Reader
from tiebout.games.mixed.strategies import Mixture
from tiebout.games.results import Equilibrium
from tiebout.types import Array, Value


@dataclass(frozen=True, eq=False)
class Draws:
    """The economy in every draw: a row of `states` for each, and its probability."""

    model: Model
    varying: tuple[Symbol, ...]
    states: Array
    chances: Array

    def mean(self, expression: Expr) -> Array:
        """With an axis for each index. It is NaN where some draw has no value."""
        drawn = Reader(self.model, self.varying).read(expression, self.states)
        with np.errstate(invalid="ignore"):
            mean = np.where((drawn == drawn[0]).all(0), drawn[0], self.chances @ drawn)
        return mean.reshape([len(each) for each in expression.free])


@with_usage
@dataclass(frozen=True, eq=False, repr=False)
class MixedEquilibrium:
    """Strategies from which the players draw their rates, each independently of the others.

    `payoffs` are expected ones. `gains` are the most that each player could add to its own by any
    deviation, and none passes its `tolerance`. `check` says whether that rests on a "search" of the
    whole band or on a "proof". `is_exact` if the supports are a few points that meet the solver's
    tolerance; otherwise they stand for intervals. If nobody mixes, `pure` may hold the same point
    as `Game.nash` gives it.
    """

    payoffs: pd.Series
    gains: pd.Series
    tolerance: pd.Series
    check: str
    is_exact: bool
    conduct: str
    pure: Equilibrium | None
    path: tuple[str, ...]
    iterations: int
    seconds: float
    _controls: Controls
    _band: Limits
    _mixtures: tuple[Mixture, ...]  # for every player, over all of its rates
    draws: Draws

    def strategy(self, player: Hashable) -> pd.DataFrame:
        """A row for each point of the player's support: its rates, and their `probability`."""
        controls, labels = self._controls, self._controls.players.labels
        if not isinstance(player, Hashable) or player not in labels:
            raise InputError(unknown_choice(controls.players.name, player, labels))
        rates, probability = self._mixtures[k := labels.get_loc(player)]
        table = pd.DataFrame(rates, columns=_names(controls, k))
        table.insert(table.shape[1], "probability", probability, allow_duplicates=True)
        return table.iloc[np.lexsort([probability, *rates.T[::-1]])].reset_index(drop=True)

    def mean(self, expression: Test | str) -> Value:
        """The expected value of a name or an expression. That of a test is its probability."""
        is_plain = isinstance(expression, str | Expr | int | float)
        found = self.draws.model.expression_of(expression) if is_plain else truth(expression)  # type: ignore[arg-type]
        if isinstance(found, Sparse) and len(found.sets) > 1:
            found = found.stored
        name = found.name if isinstance(found, Symbol) else None
        return to_pandas(name, found.free, self.draws.mean(found))

    __getitem__ = mean
    __iter__ = refusal("A mixed equilibrium is read by `strategy(player)`, or by `mean(wage)`.")

    @property
    def is_pure(self) -> bool:
        """Whether every player has one choice."""
        return len(self.draws.chances) == 1

    @property
    def supports(self) -> pd.DataFrame:
        """For each control: its lowest, mean and highest rate, and its chance of each bound."""
        controls, rows = self._controls, {}
        for k, (rates, probability) in enumerate(self._mixtures):
            for entry, drawn in zip(np.flatnonzero(controls.owner == k), rates.T, strict=True):
                edges = [probability[drawn == side[entry]].sum() for side in self._band]
                mean = drawn[0] + probability @ (drawn - drawn[0])
                rows[int(entry)] = [
                    controls.players.labels[k],
                    drawn.min(),
                    mean,
                    drawn.max(),
                    *edges,
                ]
        columns = ["player", "lowest", "mean", "highest", "at_minimum", "at_maximum"]
        table = pd.DataFrame([rows[each] for each in range(controls.size)], columns=columns)
        return table.set_axis(controls.labels)

    @property
    def status(self) -> str:
        """What may be said of the strategies, in one sentence."""
        if self.pure is not None:
            return self.pure.status
        kind = "pure" if self.is_pure else "mixed"
        basis = "by a proof" if self.check == "proof" else "by a search of each whole band"
        if self.is_exact:
            most = self.tolerance.max()
            found = (
                f"Nash equilibrium in {kind} strategies: no player can gain more than {most:.2g}"
            )
        else:
            found = (
                f"Approximate Nash equilibrium in {kind} strategies: no player can gain more than "
                f"{self.gains.max():.3g}"
            )
        return f"{found} in its expected payoff, {basis}, under {self.conduct}."

    def __repr__(self) -> str:
        points = [len(each.probability) for each in self._mixtures]
        players = pd.DataFrame({"points": points, "payoff": self.payoffs, "gain": self.gains})
        return printable(f"{self.status}\n{players!r}\n{self.supports.drop(columns='player')!r}")


def _names(controls: Controls, player: int) -> list[str]:
    """The instruments' names, with labels where the player holds several entries of one."""
    names = []
    for symbol, place in controls.places.items():
        entries = np.flatnonzero(controls.owner[place] == player)
        sets = symbol.sets if len(entries) > 1 else ()
        names += [entry_name(symbol.name, sets, int(each)) for each in entries]
    return names
