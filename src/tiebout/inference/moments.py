"""Expressions of a model's equilibria as functions of its parameters, with exact derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.calls import usage
from tiebout.algebra.derived import Formula, sources
from tiebout.algebra.expressions import Expr, Ref, Symbol, as_expr
from tiebout.algebra.model import Changes, Model, array_value, entries_of
from tiebout.algebra.pattern import Values
from tiebout.errors import InputError
from tiebout.games import Band, Game
from tiebout.inference.calibrate import Calibration
from tiebout.solvers import Solution
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.derivative import unit_directions
from tiebout.solvers.sensitivity.perturbation import Directions
from tiebout.solvers.solution import slopes_along, solve_run
from tiebout.types import Array


class Elsewhere(Symbol):
    """The value of an expression in another equilibrium."""

    def __init__(self, expression: Expr, changes: Changes, bands: Sequence[Band]) -> None:
        super().__init__("parameter", f"under({expression!r})", expression.free)
        self.expression, self.changes, self.bands = expression, changes, bands


@usage("under(people, {tax: 0.3}), or under(tax, Band(minimum=0.1))")
def under(expression: Expr, *reform: Changes | Band) -> Symbol:
    """For the moments of `estimate`: an expression's value in the equilibrium after a reform.

    A reform is changes and, in a game, bands. A change may be an expression of the equilibrium
    before it, such as `{productivity: 1.1 * productivity}`.
    """
    if not isinstance(expression, Expr) or not all(isinstance(r, Mapping | Band) for r in reform):
        raise InputError(
            "`under` takes an expression and then a reform: under(people, {tax: 0.3})."
        )
    changes = {k: v for each in reform if isinstance(each, Mapping) for k, v in each.items()}
    return Elsewhere(expression, changes, [each for each in reform if isinstance(each, Band)])


@dataclass(frozen=True, eq=False)
class _Solved:
    parameters: Array
    calibration: Calibration | None
    base: Solution  # whose model also has the values from the other equilibria
    others: dict[Elsewhere, Solution]


class Equilibria:
    """Solves for the equilibria that some `expressions` read, each time from the last ones."""

    def __init__(
        self,
        source: Model | Game,
        entries: Sequence[Ref],
        expressions: Sequence[Expr],
        calibration: Calibration | None,
    ) -> None:
        self._source, self._entries, self._calibration = source, entries, calibration
        self._model = source.model if isinstance(source, Game) else source
        self._elsewhere = [each for each in sources(expressions) if isinstance(each, Elsewhere)]
        if not isinstance(source, Game) and any(each.bands for each in self._elsewhere):
            raise InputError("A band binds players. Estimate a Game, or give `under` changes.")
        self._last: _Solved | None = None

    def values(self, parameters: Array, expression: Expr) -> Array:
        return np.asarray(array_value(expression, self._at(parameters).base.model.values))

    def jacobian(self, parameters: Array, expressions: Sequence[Expr]) -> Array:
        """At a corner, it is that for a rise."""
        at = self._at(parameters)
        moves: Directions = unit_directions(self._entries)
        if at.calibration is not None:
            moves = at.calibration.followed(at.base.model, moves, "rise")
        every = dict(moves)
        for each, other in at.others.items():
            reformed = self._reformed(at.base, each, moves)
            every[each] = sp.csr_array(slopes_along(other, each.expression, reformed, "rise"))
        return np.vstack([slopes_along(at.base, each, every, "rise") for each in expressions])

    def _at(self, parameters: Array) -> _Solved:
        last = self._last
        if last is not None and np.array_equal(parameters, last.parameters):
            return last
        changes: dict[Symbol, Array] = {}
        start = 0
        for entry in self._entries:
            places = entries_of(entry)
            value = changes.setdefault(entry.symbol, self._model.values[entry.symbol].copy())
            value.flat[places], start = parameters[start : start + len(places)], start + len(places)
        calibration, warm = (last.calibration, last.base) if last else (self._calibration, None)
        model = self._model.copy(changes)
        if calibration is not None:
            calibration, model = calibration._applied(self._model, changes)
            if calibration._inversion.controls or not isinstance(self._source, Game):
                warm = None  # the calibration has left a better start
        base = self._solve(model, {}, (), warm)
        others: dict[Elsewhere, Solution] = {}
        for each in self._elsewhere:
            given = {k: self._number(base, k, v) for k, v in each.changes.items()}
            others[each] = self._solve(
                model, given, each.bands, last.others[each] if last else base
            )
        read: Values = {
            each: array_value(each.expression, others[each].model.values) for each in others
        }
        if read:
            base = replace(base, model=base.model.variant(values=read))
        self._last = _Solved(parameters.copy(), calibration, base, others)
        return self._last

    def _solve(
        self, model: Model, changes: Changes, bands: Sequence[Band], start: Solution | None
    ) -> Solution:
        values = model.values_with(changes)
        moved = {s: value for s, value in values.items() if value is not self._model.values[s]}
        if isinstance(self._source, Game):
            return self._source.nash(*bands, changes=moved, start=start)
        run = Run()
        run.newton_first, run.persistent = True, self._last is None
        return solve_run(self._model, moved, run, start)

    def _number(self, base: Solution, key: Expr | str, value: object) -> object:
        if not isinstance(value, Expr):
            return value
        return array_value(self._formula(key, value), base.model.values)

    def _formula(self, key: Expr | str, value: Expr) -> Formula:
        return Formula("", self._model.expression_of(key).free, value)

    def _reformed(self, base: Solution, reform: Elsewhere, moves: Directions) -> Directions:
        """The moves after a reform: what it sets to a number no longer moves."""
        found = dict(moves)
        for key, value in reform.changes.items():
            symbol, entry = self._model.symbol_of(key), as_expr(self._model.expression_of(key))
            assert isinstance(entry, Ref)
            if isinstance(value, Expr):
                slopes = slopes_along(base, self._formula(key, value), moves, "rise")
                into = unit_directions([entry])[symbol]
                is_set, added = into.sum(1) > 0, into @ sp.csr_array(slopes)
            elif symbol in found:
                blank = self._model.variant(values={symbol: np.full(symbol.shape, np.inf)})
                is_set, added = np.isfinite(blank.values_with({key: value})[symbol]).ravel(), 0
            else:
                continue
            kept = sp.diags_array(1.0 - is_set) @ found[symbol] if symbol in found else 0
            found[symbol] = sp.csr_array(kept + added)
        return found
