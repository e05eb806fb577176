"""General conduct: each player expects every condition to re-clear, but those that are held.

The economy is solved inside each evaluation, so the problem is as small as the list of controls.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tiebout import memory
from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Symbol
from tiebout.algebra.linearization import chunks
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Values
from tiebout.algebra.system import System
from tiebout.errors import NotSolved
from tiebout.games.conduct.general_deviations import GeneralDeviations
from tiebout.games.conduct.reused import Reused
from tiebout.games.conduct.rules import Deviations, NashProblem, Rules
from tiebout.games.conduct.stacking import Stack, stack_general
from tiebout.games.controls import Limits
from tiebout.progress import Pulse, logger
from tiebout.solvers.linear.jacobian import Jacobian
from tiebout.solvers.problem import ModelProblem, row_scales
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.path_following import Tracker
from tiebout.solvers.sensitivity.response import CLOSE, EXACT, Response, units
from tiebout.types import Array

_FEW_PLAYERS = 50  # up to which their own Hessians are cut from the whole Jacobian
_SLOW = 5e6  # controls times unknowns, beyond which a Jacobian is worth announcing
_LARGE = 5000  # unknowns, beyond which a Jacobian is kept for rates nearby
_NEAR = 3e-3  # in sizes of the rates


class GeneralConduct:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.moving = [*rules.controls.symbols, *rules.prices]
        self.watched = list(dict.fromkeys([rules.lagrangian, rules.payoff]))
        self.watched += [rules.breach] if rules.constraints else []
        self.watched += [each._formula for each in rules.constraints]

    @cached_property
    def stack(self) -> Stack:
        return stack_general(self.rules)

    def economy(self, values: Values, also: Sequence[Formula] = ()) -> ModelProblem:
        values = self.rules.complete(values)
        return ModelProblem(self.rules.model, values, self.moving, [*self.watched, *also])

    def marginals(self, values: Values, run: Run) -> Array:
        return _Slopes(self.rules, Tracker(self.economy(values), run)).marginals

    def own_slopes(self, values: Values, quantities: Sequence[Formula], run: Run) -> Array:
        """For each quantity, the perceived slope of its holder's entry in every control."""
        more = [each for each in quantities if each is not self.rules.payoff]
        slopes = _Slopes(self.rules, Tracker(self.economy(values, more), run))
        rows = np.array([slopes.system.rows_of(each) for each in quantities])
        return slopes.perceived.own_transfer(rows[:, self.rules.controls.owner], slopes.columns)

    def problem(self, values: Values, band: Limits, run: Run) -> ReducedProblem:
        return ReducedProblem(self, values, band, run)

    def deviations(self, economy: ModelProblem, players: int, run: Run) -> Deviations:
        """Those of a number of players, from an `economy` that starts at its solution."""
        tracker = Tracker(economy.holding(held_inputs(self.rules, economy.system)), run)
        budget = np.clip(2e4 / players / max(economy.work + players, 30), 40, 200)
        return GeneralDeviations(self.rules, tracker, int(budget))


class _Slopes:
    """Derivatives of all payoffs at one equilibrium of the economy."""

    def __init__(self, rules: Rules, tracker: Tracker) -> None:
        self.rules, self.tracker = rules, tracker
        self.system = system = tracker.problem.system
        self.point = tracker.problem.point(tracker.problem.start)
        self.columns = rules.controls.columns(system)
        self.actual = tracker.response()
        self.perceived = self.actual
        if rules.held:
            problem = tracker.problem.holding(held_inputs(rules, system))
            self.perceived = Response(problem, problem.start)
        # In a large game, `weights` would cost several times more than the marginals alone.
        self._is_large = len(rules.controls.players) * len(self.perceived.rows) > _SLOW
        self._known = np.full(len(self.columns), np.nan)  # the marginals found so far

    @cached_property
    def weights(self) -> Array:
        """For each player, its payoff plus the conditions at that player's own prices."""
        rows = self.system.rows_of(self.rules.lagrangian)
        return self.perceived.multipliers(units(self.system.n_outputs, rows))

    @cached_property
    def marginals(self) -> Array:
        owner, marginals = self.rules.controls.owner, np.empty(len(self.columns))
        if self._is_large:
            return self.some_marginals(np.arange(len(owner)))
        for part in chunks(self.weights.shape[1], self.system.size):
            mine = (owner >= part.start) & (owner < part.stop)
            slopes = self.point.linearization.pull(self.weights[:, part])
            marginals[mine] = slopes[self.columns[mine], owner[mine] - part.start]
        return marginals

    def some_marginals(self, entries: Array) -> Array:
        """Those of some controls, which in a large game take less time than all."""
        if not self._is_large:
            return np.asarray(self.marginals[entries])
        rows = self.system.rows_of(self.rules.lagrangian)[self.rules.controls.owner[entries]]
        missing = np.isnan(self._known[entries])
        if missing.any():
            asked = rows[None, missing], self.columns[entries[missing]]
            self._known[entries[missing]] = self.perceived.own_transfer(*asked)[0]
        return np.asarray(self._known[entries])

    def moves(self, response: Response, columns: Array, accuracy: float = EXACT) -> Array:
        return response.tangents(units(self.system.n_inputs, columns), accuracy)

    def bends(self, entries: Array, moves: Array) -> Array:
        """Each control's perceived move, times the Hessian of its holder's Lagrangian."""
        owner, products = self.rules.controls.owner[entries], np.empty(moves.shape)
        for part in chunks(len(entries), self.system.size):
            weights = self.weights[:, owner[part]]
            products[:, part] = self.point.hessian_products(weights, moves[:, part])
        return products

    def own_hessians(self, table: Array) -> Array:
        """Each player's perceived Hessian in its row of `table`, and zero where that is padded."""
        system, slots = self.system, table.shape[1]
        hessians, asked = np.zeros((len(table), slots, slots)), np.flatnonzero((table >= 0).any(1))
        pulse = Pulse()
        for part in chunks(len(asked), system.size * slots, self.perceived.entries_at_once):
            pulse.beat(f"second-order conditions checked for {part.start:,} of {len(asked):,}")
            players = asked[part]
            player, slot = np.nonzero(table[players] >= 0)
            rows = system.rows_of(self.rules.lagrangian)[players]
            adjoints = self.perceived.lifted_adjoints(rows)
            moves = self.perceived.lifted_tangents(self.columns[table[players[player], slot]])
            for some in chunks(len(player), system.size):
                bends = self.point.lifted_hessian_products(
                    adjoints.take(player[some], 1), np.ascontiguousarray(moves[:, some])
                )
                a, b = np.nonzero(player[some, None] == player)
                for k in chunks(len(a), system.size):
                    pairs = np.einsum("nk,nk->k", bends.take(a[k], 1), moves.take(b[k], 1))
                    one, other = some.start + a[k], b[k]
                    hessians[players[player[one]], slot[one], slot[other]] = pairs
        return hessians


def held_inputs(rules: Rules, system: System) -> Array:
    held = np.zeros(system.n_inputs, dtype=bool)
    for symbol in rules.held:
        held[system.places[symbol]] = True
    return held


class ReducedProblem(NashProblem):
    """The unknowns are the controls that can move, then the prices of shared constraints."""

    def __init__(self, conduct: GeneralConduct, values: Values, band: Limits, run: Run):
        self._conduct, self._run = conduct, run
        self.rules = rules = conduct.rules
        self.band, (lower, upper) = band, band
        economy = conduct.economy(values)
        self.tracker, self.system = Tracker(economy, run), economy.system
        system, controls = economy.system, rules.controls
        self.movable = np.flatnonzero(lower < upper)
        self.control_unknowns = np.full(controls.size, -1)
        self.control_unknowns[self.movable] = np.arange(len(self.movable))
        self._fixed = controls.pack(values).clip(lower, upper)

        priced = list(zip(rules.prices, rules.constraints, strict=True))
        empty = [np.empty(0, dtype=int)]
        prices = np.concatenate(
            empty + [system.columns_of(p)[c._active.ravel()] for p, c in priced]
        )
        self.constraint_rows = np.concatenate(
            empty + [system.rows_of(c._formula)[c._active.ravel()] for _, c in priced]
        )
        self.columns = np.append(controls.columns(system)[self.movable], prices)
        self.lower = np.append(lower[self.movable], economy.equations.lower[prices])
        self.upper = np.append(upper[self.movable], economy.equations.upper[prices])
        self.start = economy.inputs[self.columns].clip(self.lower, self.upper)
        self.typical = economy.input_typical[self.columns]
        self.positive = self.is_equation = np.zeros(len(self.columns), dtype=bool)
        self.work = economy.work + len(self.columns)
        self.is_searchable = rules.is_searchable(self.work)
        # How far a player's own rates can move each of its conditions, if a solver knows that. The
        # scales then need no Jacobian, and are stricter for leaving out the other players' rates.
        self.own_reach: Array | None = None
        self._at: Array | None = None
        self._slopes: _Slopes | None = None
        self._matrices: tuple[Array, Array] | None = None
        self._reused: Reused | None = None
        self._tangents: Array | None = None  # how the economy moves with each unknown, at `_at`

    def slopes(self, x: Array) -> _Slopes | None:
        """Clear the economy at `x`. None if it has no equilibrium there."""
        if self._at is None or not np.array_equal(x, self._at):
            inputs = self.tracker.problem.inputs.copy()
            controls = self.rules.controls.columns(self.system)
            inputs[controls], inputs[self.columns] = self._fixed, x  # NaN where the model sets it
            moving = np.union1d(controls[~np.isnan(self._fixed)], self.columns)
            tangent = None
            if self._tangents is not None and np.isfinite(x).all():
                tangent = self._tangents @ (x - (self.start if self._at is None else self._at))
            self._at, self._slopes, self._matrices, self._tangents = x.copy(), None, None, None
            if np.isfinite(x).all() and self.tracker.move(moving, inputs[moving], tangent):
                self._slopes = _Slopes(self.rules, self.tracker.fork())
        return self._slopes

    def expect(self, values: Values) -> None:
        """Start the next solve of the economy from `values`, which clear it."""
        self.tracker.problem = self.tracker.problem.moved(self.system.pack(values))
        self._tangents = None

    def changed(self, values: Values) -> ReducedProblem:
        """The problem at slightly other parameters. It starts where this one stands."""
        standing = self.tracker.problem.all_values(self.tracker.problem.start)
        other = ReducedProblem(self._conduct, {**standing, **values}, self.band, self._run)
        other._tangents = self._tangents
        return other

    def release(self) -> None:
        self._run = Run()
        self.tracker = Tracker(self.tracker.problem, self._run)
        if self._slopes is not None:
            known = vars(self._slopes).get("marginals")  # few numbers, and slow to find again
            self._slopes = _Slopes(self.rules, self.tracker.fork())
            if known is not None:
                self._slopes.marginals = known

    def cleared(self, x: Array) -> _Slopes:
        if (slopes := self.slopes(x)) is None:
            raise NotSolved("The economy has no equilibrium at these rates. Narrow the band.")
        return slopes

    def values(self, x: Array) -> Array:
        if (slopes := self.slopes(x)) is None:
            return np.full(len(x), np.nan)
        return np.append(
            -slopes.marginals[self.movable], slopes.point.outputs[self.constraint_rows]
        )

    def conditions(self, x: Array, which: Array) -> Array:
        """The first-order conditions in the mask `which`."""
        return -self.cleared(x).some_marginals(self.movable[which])

    def tangents(self, x: Array) -> tuple[Array, Array]:
        """How all inputs move with each unknown, and with each rate as its holder expects."""
        slopes, n = self.cleared(x), len(self.movable)
        actual = self._tangents
        if actual is None or self._matrices is None:
            actual = slopes.moves(slopes.actual, self.columns, CLOSE)
        if slopes.perceived is slopes.actual:
            return actual, actual[:, :n]
        return actual, slopes.moves(slopes.perceived, self.columns[:n], CLOSE)

    def _second_order(self, x: Array) -> tuple[Array, Array]:
        """The Jacobian, and the Hessian as the players perceive it."""
        slopes, n = self.cleared(x), len(self.movable)
        if self._matrices is None and (reused := self._reused) and reused.serves_at(x):
            self._tangents = reused.tangents
            return reused.matrices
        if self._matrices is None:
            memory.require(
                3 * self.system.n_inputs * (len(x) + len(self.rules.controls.players)),
                f"General conduct for {len(x):,} rates and {self.work - len(x):,} unknowns",
                "Use local conduct, or fewer regions.",
            )
            if n * self.work > _SLOW:
                logger.info(f"differentiating {n:,} first-order conditions")
            actual, perceived = self.tangents(x)
            bends = slopes.bends(self.movable, perceived).T
            jacobian = -(bends @ actual)
            hessian = bends @ perceived if self.rules.held else -jacobian[:, :n]
            if len(self.constraint_rows):
                slack = slopes.point.linearization.push(actual)[self.constraint_rows]
                jacobian = np.vstack([jacobian, slack])
            # A rate on which nothing depends, such as a tariff on a zero flow, stays where it is.
            idle = np.flatnonzero(~jacobian[:n].any(1) & (slopes.marginals[self.movable] == 0))
            jacobian[idle, idle] = 1
            self._matrices = jacobian, hessian
            self._tangents, sizes = actual, np.maximum(np.abs(x), self.typical)
            if n * self.work > _SLOW:
                self._tangents, self._reused = None, Reused(self._matrices, None, x.copy(), np.inf)
            elif self.work > _LARGE and len(x) == n and not self.rules.is_smoothed:
                self._reused = Reused(self._matrices, actual, x.copy(), _NEAR * sizes)
        return self._matrices

    def jacobian(self, x: Array) -> Jacobian:
        if self._reused and not self._reused.steps_shrink(x):
            self._reused = None
        return Jacobian(self._second_order(x)[0])

    def scales(self, x: Array) -> Array:
        slopes, sizes, n = self.cleared(x), self.sizes(x), len(self.movable)
        if (reach := self.own_reach) is None:
            # Prices are left out: they have no natural size before they are known.
            matrix = np.abs(self._second_order(x)[0][:n])
            reach, priced = matrix[:, :n] @ sizes[:n], matrix[:, n:] @ np.abs(x[n:])
        else:
            priced = np.zeros(n)
        rows = self.system.rows_of(self.rules.lagrangian)[self.rules.controls.owner[self.movable]]
        level = np.abs(slopes.point.outputs[rows]) / sizes[:n]
        own = row_scales(reach + priced, np.minimum(level + priced, 100 * (reach + priced)))
        return np.append(
            own, slopes.tracker.problem.output_scales(slopes.point)[self.constraint_rows]
        )

    def sizes(self, x: Array) -> Array:
        sizes, n = np.maximum(np.abs(x), self.typical), len(self.movable)
        if len(x) > n and self.slopes(x) is not None:
            # A price is large when it matters as much as the rates' own curvature.
            matrix = np.abs(self._second_order(x)[0])
            own, priced = (matrix[:n, :n] @ sizes[:n]).sum(), matrix[:n, n:].sum(0)
            natural = np.divide(
                own, priced, out=np.ones(len(priced)), where=(priced > 0) & (own > 0)
            )
            sizes[n:] = np.maximum(np.abs(x[n:]), natural)
        return sizes

    def unknown_name(self, k: int) -> str:
        return self.system.input_name(int(self.columns[k]))

    def condition_name(self, k: int) -> str:
        if k < len(self.movable):
            return f"first-order condition of {self.unknown_name(k)}"
        return self.system.output_name(int(self.constraint_rows[k - len(self.movable)]))

    def economy_residual(self, x: Array) -> float:
        problem = self.cleared(x).tracker.problem
        return float(problem.gaps(problem.start).max(initial=0.0))

    def broken_checks(self, x: Array) -> list[str]:
        problem = self.cleared(x).tracker.problem
        return [] if self.rules.is_smoothed else problem.broken_checks(problem.start)

    def all_values(self, x: Array) -> dict[Symbol, Array]:
        problem = self.cleared(x).tracker.problem
        return problem.all_values(problem.start)

    def as_model(self, x: Array) -> tuple[Model, Any]:
        stack, slopes, controls = self._conduct.stack, self.cleared(x), self.rules.controls
        problem = slopes.tracker.problem
        prices = np.zeros((len(controls.players), self.system.n_inputs))
        weights = slopes.weights[problem.rows].T
        # A price that is zero but for rounding, as the numeraire's is, must not set a scale.
        worth = np.abs(weights) * problem.scales(problem.start)
        weights = np.where(worth > 1e-11 * worth.max(1, keepdims=True, initial=0.0), weights, 0.0)
        prices[:, problem.columns] = weights
        values = self.all_values(x)
        for symbol, price in stack.multipliers.items():
            values[price] = prices[:, self.system.places[symbol]].reshape(price.shape)
        low, high = (controls.unpack(side) for side in self.band)
        bounds = {each: (low[each], high[each]) for each in controls.symbols}
        model = stack.model.variant(values=values, bounds=bounds)
        return model, lambda values: self.system.pack(values)[self.columns]

    def marginals(self, x: Array) -> Array:
        return self.cleared(x).marginals

    def curvature(self, x: Array, table: Array) -> Array:
        places, self._reused = self.control_unknowns[table], None  # judge the point itself
        if not len(self.movable):
            return np.zeros((*table.shape, table.shape[1]))
        slopes = self.cleared(x)
        if self._matrices is None and len(self.rules.controls.players) > _FEW_PLAYERS:
            return slopes.own_hessians(table)
        return np.asarray(self._second_order(x)[1][places[:, :, None], places[:, None, :]])

    def reactions(self, x: Array, entries: Array, watched: Sequence[Formula]) -> Array:
        economy = self._conduct.economy(self.all_values(x), watched)
        slopes = _Slopes(self.rules, Tracker(economy, self._run))
        actual = slopes.moves(slopes.actual, slopes.columns)
        own = (
            slopes.moves(slopes.perceived, slopes.columns[entries])
            if self.rules.held
            else actual[:, entries]
        )
        blocks = [slopes.bends(entries, own).T @ actual]
        for formula in watched:
            rows = economy.system.rows[formula]
            parts = chunks(actual.shape[1], economy.system.size)
            blocks.append(
                np.hstack([slopes.point.linearization.push(actual[:, p])[rows] for p in parts])
            )
        return np.vstack(blocks)

    def deviations(self, x: Array) -> Deviations:
        players = max(len(np.unique(self.rules.controls.owner[self.movable])), 1)
        return self._conduct.deviations(self.cleared(x).tracker.problem, players, self._run)
