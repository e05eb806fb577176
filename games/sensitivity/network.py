"""The policy network: who reacts to whom (Agrawal, Ly and Parchet, section 5)."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from tiebout.algebra.calls import with_usage
from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Expr, as_expr
from tiebout.algebra.labelled import index_of, to_pandas
from tiebout.algebra.linearization import chunks
from tiebout.algebra.model import Changes
from tiebout.algebra.pattern import Values
from tiebout.console import printable
from tiebout.data.codes import Codes
from tiebout.errors import (
    InputError,
    NotSolved,
    TieboutWarning,
    listing,
    unknown_choice,
)
from tiebout.games.bands import Band, limits
from tiebout.games.kinks.corners import Corners
from tiebout.games.sensitivity.reactions import Reactions
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.sensitivity.response import Response
from tiebout.solvers.solution import Solution
from tiebout.types import Array, Value

_CACHE_SIZED = 1e5  # slopes that are ranked at a time


@with_usage
class Network:
    """`slopes` is the reaction of each row's rate to each column's.

    All other players' rates are held and the whole economy re-clears. A player with several
    instruments adjusts them together. Rows of rates that a bound holds are zero. A rate that a kink
    or a private constraint holds follows it. Where a rise and a cut are answered differently, the
    slope is that for a rise, and `table` marks the row `one_sided`.
    """

    def __init__(self, at: Solution, corners: Corners, incidence: Iterable[Expr | str]) -> None:
        problem, x = corners.problem, corners.x
        self._at, self._controls = at, problem.rules.controls
        controls = self._controls
        self._free = ~np.append(problem.at_bound(x), True)[problem.control_unknowns]
        entries = np.flatnonzero(self._free)
        targets = [as_expr(at.model.expression_of(each)) for each in incidence]
        self._corners = corners if corners.touches else None
        self._one_sided = np.zeros(controls.size, dtype=bool)
        targets = targets if self._corners is None else []
        watched = [Formula("", each.free, each) for each in targets]
        reactions = Reactions(corners, entries)
        matrix = reactions.rows(watched)
        self._one_sided[entries] = reactions.one_sided
        loose, slopes = reactions.off_bounds(~self._free)
        self._one_sided[loose] = True
        self._warn_of_sides()
        problem.release()
        ends = len(entries) + np.cumsum([0, *(each.size for each in watched)])
        self._incidence = {each: matrix[ends[k] : ends[k + 1]] for k, each in enumerate(targets)}
        self._slopes = np.zeros((controls.size, controls.size))
        self._slopes[loose] = slopes
        self._several: list[tuple[Array, Array]] = []  # players' rows of M, for predictions
        for own in controls.table(self._free):
            if len(own := own[own >= 0]):
                self._react(own, matrix[np.searchsorted(entries, own)])

    def _warn_of_sides(self) -> None:
        if entries := np.flatnonzero(self._one_sided).tolist():
            warnings.warn(
                f"The reaction slopes of {listing(map(self._controls.name, entries))} are "
                "one-sided: at this corner, a rise and a cut in another rate are answered "
                "differently. Solve the game again for the effect of a reform.",
                TieboutWarning,
                stacklevel=4,
            )

    def _react(self, own: Array, rows: Array) -> None:
        matters = rows.any(1)  # a rate on which nothing depends does not react
        own, rows = own[matters], rows[matters]
        try:
            self._slopes[own] = np.dot(-np.linalg.inv(rows[:, own]), rows)
        except np.linalg.LinAlgError:
            name = self._controls.name(int(own[0]))
            raise NotSolved(
                f"{name} has no reaction slope: its best reply is not unique."
            ) from None
        mine = (
            np.flatnonzero(self._controls.owner == self._controls.owner[own[:1]])
            if len(own)
            else own
        )
        if len(mine) > 1:
            self._several.append((own, rows))
        self._slopes[np.ix_(own, mine)] = 0

    def _frame(self, matrix: Array) -> pd.DataFrame:
        labels = self._controls.labels
        return pd.DataFrame(matrix, index=labels, columns=labels, copy=False)

    @property
    def slopes(self) -> pd.DataFrame:
        view = self._slopes.view()
        view.flags.writeable = False
        return self._frame(view)

    @property
    def table(self) -> pd.DataFrame:
        """Row sums (`responsiveness`) and column sums (`impact`), whole and by sign."""
        is_positive, columns = self._slopes > 0, {}
        for name, axis in (("responsiveness", 1), ("impact", 0)):
            columns[name] = self._slopes.sum(axis)
            columns[f"{name}_positive"] = self._slopes.sum(axis, where=is_positive)
            columns[f"{name}_negative"] = columns[name] - columns[f"{name}_positive"]
        columns["reacts"] = self._free
        if self._corners is not None or self._one_sided.any():
            columns["one_sided"] = self._one_sided
        return pd.DataFrame(columns, index=self._controls.labels)

    def weights(self, part: str = "all", by: str = "row") -> pd.DataFrame:
        """The slopes, or their "positive" or "negative" part, scaled to sum to one."""
        ranges = {"all": (-np.inf, np.inf), "positive": (0.0, np.inf), "negative": (-np.inf, 0.0)}
        for name, choice, known in (("part", part, ranges), ("direction", by, ("row", "column"))):
            if choice not in known:
                raise InputError(unknown_choice(name, choice, known))
        matrix = self._slopes.clip(*ranges[part])
        sums = matrix.sum(int(by == "row"), keepdims=True)
        return self._frame(np.divide(matrix, sums, out=np.zeros_like(matrix), where=sums != 0))

    def competitors(self, of: Hashable | None = None, top: int = 5) -> pd.DataFrame:
        """The rates to which each rate, or the one labelled `of`, reacts most strongly."""
        labels = self._controls.labels
        if of is not None and of not in labels:
            of = Codes(labels).find(of, "rate")
        rows = (
            np.flatnonzero(self._free) if of is None else np.arange(len(labels))[labels.get_loc(of)]
        )
        rows, top = np.atleast_1d(rows), max(1, min(top, len(labels)))
        best = np.empty((len(rows), top), dtype=int)
        for part in chunks(len(rows), len(labels), _CACHE_SIZED):
            strength = -np.abs(self._slopes[rows[part]])
            some = np.argpartition(strength, top - 1, axis=1)[:, :top]
            order = np.take_along_axis(strength, some, 1).argsort(1)
            best[part] = np.take_along_axis(some, order, 1)
        frame = pd.DataFrame(
            {
                "rank": np.tile(np.arange(1, top + 1), len(rows)),
                "competitor": list(labels[best.ravel()]),
                "slope": self._slopes[rows[:, None], best].ravel(),
            },
            index=labels[np.repeat(rows, top)],
        )
        return frame[frame["slope"] != 0]

    def _response(self, of: Expr | str) -> tuple[Formula, Response, Array, Array]:
        model = self._at.model.variant()
        target = as_expr(model.expression_of(of))
        watched = Formula("", target.free, target)
        values: Values = model.values
        if self._corners is not None:
            model, values, watched = self._corners.averaged(watched)
        problem = ModelProblem(model, values, self._controls.symbols, [watched])
        rows, columns = problem.system.rows_of(watched), self._controls.columns(problem.system)
        return watched, Response(problem, problem.start), rows, columns

    def incidence(self, of: Expr | str) -> pd.DataFrame:
        """The derivative of each entry of `of` in every rate, with no government reacting.

        On a kink, it lies between the derivatives on the two pieces, which each count by half.
        """
        target = as_expr(self._at.model.expression_of(of))
        if target not in self._incidence:
            _, response, rows, columns = self._response(of)
            self._incidence[target] = response.transfer(rows, columns)
        index = index_of(target.free) if target.free else [repr(target)]
        return pd.DataFrame(self._incidence[target], index=index, columns=self._controls.labels)

    def predict(self, *bands: Band, changes: Changes | None = None) -> pd.Series:
        """All rates after a reform, to first order (equation 32).

        Rates that `changes` sets or that a band moves are treated; the others react to them.
        """
        model, controls = self._at.model, self._controls
        values = model.values_with(changes)
        if stray := [
            s.name for s in values if values[s] is not model.values[s] and s not in controls.places
        ]:
            raise InputError(
                f"The network predicts changes in rates only, and not in '{stray[0]}'."
            )
        now, imposed = controls.pack(model.values), controls.pack(values)
        lower, upper = limits(model, controls, values, bands) if bands else (-np.inf, np.inf)
        move = imposed.clip(lower, upper) - now
        reacts = np.flatnonzero(self._free & (move == 0) & (lower < upper))
        system = -self._slopes[reacts]
        system[np.arange(len(reacts)), reacts] = 1
        # A player's remaining rates also answer those of its own that are treated.
        for own, rows in self._several:
            kept = np.isin(own, reacts)
            system[np.searchsorted(reacts, own[kept])] = rows[kept]
        move[reacts] = np.linalg.solve(system[:, reacts], -(system @ move))
        return pd.Series(now + move, index=controls.labels, name="rate")

    def effect(self, of: Expr | str, rates: pd.Series) -> Value:
        """The change in `of` when the controls move to `rates`, to first order (equation 33)."""
        controls = self._controls
        move = rates.reindex(controls.labels).to_numpy() - controls.pack(self._at.model.values)
        watched, response, rows, columns = self._response(of)
        direction = np.zeros((response.point.system.n_inputs, 1))
        direction[columns, 0] = np.nan_to_num(move)
        change = response.point.linearization.push(response.tangents(direction))[rows]
        return to_pandas(None, watched.sets, change.reshape(watched.shape))

    def __repr__(self) -> str:
        return printable(f"Policy network of {self._controls.size:,} rates\n{self.table!r}")

    def _repr_html_(self) -> str:
        return str(self.table.to_html(max_rows=20))
