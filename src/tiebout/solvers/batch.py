"""Solves an economy again at many values of some inputs, all at once.

Bounds enter through the normal map (Robinson, 1992): a state z stands for the unknown clipped to
its bounds, and what lies beyond a bound is the slack of its condition. All cases start with
Broyden's method, from the one Jacobian of the equilibrium. Those that it leaves get Newton's
method with differences if the economy is small, and then a slow solve, one by one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiebout.algebra.batch import Batch
from tiebout.algebra.linearization import chunks
from tiebout.algebra.system import Function
from tiebout.solvers.linear.direct import factor_whole
from tiebout.solvers.linear.factors import Singular
from tiebout.solvers.linear.jacobian import ChainJacobian
from tiebout.solvers.linear.schur import Schur
from tiebout.solvers.methods.broyden import Broyden
from tiebout.solvers.problem import ModelProblem, row_scales
from tiebout.solvers.run import Run
from tiebout.types import Array

_DENSE = 2000  # unknowns up to which that Jacobian is inverted, and beyond which it is factorized
_FEW = 100  # and up to which each case can afford a Jacobian of its own
_BROYDEN_STEPS = 25  # beyond which a Jacobian of its own serves a case better
_NEWTON_STEPS = 30  # damped steps may cross one bound at a time
_DIFFERENCE = 1e-7  # about the square root of the floating-point error
_FAILURES = 2  # slow solves that may fail, and in a large economy one more for each success
# Entries in the Jacobians of failed cases, less those of solved ones, after which Newton's method
# is no longer tried. Rates at which the economy has no equilibrium would take most of the time.
_WASTE = 5e5


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Arrays with one row for all players, or a row for each, and a column for each unknown."""

    columns: Array
    rows: Array
    lower: Array
    upper: Array
    typical: Array
    positive: Array
    is_equation: Array
    active: Array


@dataclass(frozen=True, eq=False)
class Anchor:
    """The equilibrium from which others are solved: a `function` of conditions, at its `inputs`.

    If it `is_private`, each player has its own copy of the unknowns, and one evaluation serves a
    case of each. `follow(origin, target)` is a slow and sure solve, from one vector of inputs to
    the moved entries of another. It returns the inputs reached, or None. An economy that is made of
    independent ones may have `clear`, which solves those apart for each row of inputs.
    """

    function: Function
    inputs: Array
    typical: Array
    unknowns: Unknowns
    is_private: bool = False
    follow: Callable[[Array, Array], Array | None] | None = None
    clear: Callable[[Array], Array] | None = None

    @staticmethod
    def of(problem: ModelProblem) -> Anchor:
        """That of a problem which starts at its solution."""
        unknowns = Unknowns(
            columns=problem.columns[None],
            rows=problem.rows[None],
            lower=problem.lower[None],
            upper=problem.upper[None],
            typical=problem.typical[None],
            positive=problem.positive[None],
            is_equation=problem.is_equation[None],
            active=np.ones((1, len(problem.columns)), dtype=bool),
        )
        return Anchor(problem.function, problem.inputs, problem.input_typical, unknowns)


class BatchSolver:
    """Each case is a `player`, that player's `rates`, and a state of the unknowns.

    `controls` has each player's places among the inputs, with -1 for none. Shocks to a model
    without a game are the cases of one player.
    """

    def __init__(self, economy: Anchor, controls: Array, run: Run, tolerance: float) -> None:
        self._economy, self._controls, self._run = economy, controls, run
        self._unknowns = unknowns = economy.unknowns
        self._tolerance, self._failures, self._successes, self._wasted = tolerance, 0, 0, 0
        self.size = unknowns.columns.shape[1]
        self.function = economy.function
        self._batches: dict[Function, Batch] = {}
        self._point = point = self.function.at(economy.inputs)
        x, self._positive = economy.inputs[unknowns.columns], unknowns.positive & unknowns.active
        self.sizes = np.where(self._positive, x, np.maximum(np.abs(x), unknowns.typical))
        self.lower = self._scaled(np.where(unknowns.active, unknowns.lower, x))
        self.upper = self._scaled(np.where(unknowns.active, unknowns.upper, x))
        self._scales = np.ones(x.shape)
        if self.size:
            sizes = np.maximum(np.abs(economy.inputs), economy.typical)
            sizes[unknowns.columns] = self.sizes
            reach = point.linearization.reach(sizes)[1]
            self._scales = row_scales(reach, point.magnitudes)[unknowns.rows]
        self._weights = unknowns.active / self._scales
        self._slopes = self._jacobian()
        self.home = self._state(economy.inputs, point.outputs)

    def _scaled(self, x: Array) -> Array:
        """Unknowns in their sizes, and in logs if they are positive."""
        with np.errstate(all="ignore"):
            return np.where(self._positive, np.log(x.clip(0) / self.sizes), x / self.sizes)

    def _state(self, inputs: Array, outputs: Array) -> Array:
        """The state of inputs at which the economy clears."""
        with np.errstate(all="ignore"):
            z = self._scaled(inputs[self._unknowns.columns])
            shifted = z - np.nan_to_num(outputs[self._unknowns.rows] * self._weights)
        held = ((shifted < self.lower) | (shifted > self.upper)) & ~self._unknowns.is_equation
        return np.where(held, shifted, z)

    def _jacobian(self) -> Array | None:
        """The weighted conditions' slopes at the equilibrium, which also settle the weights."""
        unknowns, n, linear = self._unknowns, self.size, self._point.linearization
        if not 0 < n <= _DENSE:
            return None
        slopes = np.empty((len(unknowns.rows), n, n))
        for part in chunks(n, linear.lifted):
            directions = np.zeros((linear.inputs, part.stop - part.start))
            directions[unknowns.columns[:, part], np.arange(directions.shape[1])] = self.sizes[
                :, part
            ]
            slopes[:, :, part] = linear.push(directions)[unknowns.rows]
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        # With a unit slope in its own unknown, a condition passes its bound without a kink.
        own = np.einsum("bii->bi", slopes)
        unit = unknowns.active & ~unknowns.is_equation & (own > 1e-3 * self._scales)
        self._weights = unknowns.active / np.where(unit, own, self._scales)
        return np.asarray(slopes * self._weights[:, :, None])

    @cached_property
    def _chord(self) -> Callable[[Array, Array], Array] | None:
        """From players and their residuals, the steps that the equilibrium's Jacobian gives."""
        free = (self.lower <= self.home) & (self.home <= self.upper) & self._unknowns.active
        if self._slopes is None:
            return self._large_chord(free[0]) if len(free) == 1 else None
        identity = np.broadcast_to(np.eye(self.size), self._slopes.shape)
        inverse = -_solve(np.where(free[:, None, :], self._slopes, identity), identity)
        if len(inverse) == 1:
            return lambda _, residual: residual @ inverse[0].T
        return lambda player, residual: np.einsum("kab,kb->ka", inverse[player], residual)

    def _large_chord(self, free: Array) -> Callable[[Array, Array], Array] | None:
        unknowns, linear = self._unknowns, self._point.linearization
        sizes = np.maximum(np.abs(self._economy.inputs), self._economy.typical)
        jacobian = ChainJacobian(linear, unknowns.rows[0], unknowns.columns[0], sizes)
        jacobian = jacobian.scaled(self._weights[0], self.sizes[0] * free, ~free)
        is_dense = any(isinstance(link.matrix, np.ndarray) for link in linear.links)
        try:
            solve = Schur(jacobian).solve if is_dense else factor_whole(jacobian)
            solve(np.zeros((self.size, 1)), False)
        except Singular:
            return None
        return lambda _, residual: -solve(residual.T, False).T

    def _batch(self, function: Function) -> Batch:
        if function not in self._batches:
            is_solved = function is self.function and not self._economy.is_private
            varying = self._unknowns.columns[0] if is_solved else None
            self._batches[function] = Batch(function, varying)
        return self._batches[function]

    def own(self, array: Array, player: Array) -> Array:
        """The rows for these players, or the single row that serves all."""
        return array if len(array) == 1 else array[player]

    def _natural(self, player: Array, state: Array) -> Array:
        """The unknowns that states stand for."""
        low, high = self.own(self.lower, player), self.own(self.upper, player)
        z = np.minimum(np.maximum(state, low), high)
        with np.errstate(all="ignore"):
            z = np.where(self.own(self._positive, player), np.exp(z), z)
        return np.asarray(z * self.own(self.sizes, player))

    def inputs(self, player: Array, rates: Array, state: Array) -> tuple[Array, Array]:
        """Vectors of inputs that hold the cases, and which vector holds each."""
        layer = np.arange(len(player))
        if self._economy.is_private:  # players share a vector, one case each
            order = np.argsort(player, kind="stable")
            counts = np.bincount(player)
            layer[order] = np.arange(len(player)) - np.repeat(np.cumsum(counts) - counts, counts)
        inputs = np.empty((layer.max(initial=-1) + 1, len(self._economy.inputs) + 1))
        inputs[:, :-1] = self._economy.inputs  # the last place takes the padding of `controls`
        if len(self._controls) == 1 and len(inputs) == len(player):
            inputs[:, self._controls[0]] = rates
        else:
            inputs[layer[:, None], self._controls[player]] = rates
        if self.size:
            z = self._natural(player, state)
            if len(self.sizes) == 1 and len(inputs) == len(player):
                inputs[:, self._unknowns.columns[0]] = z
            else:
                inputs[layer[:, None], self.own(self._unknowns.columns, player)] = z
        return inputs[:, :-1], layer

    def read(
        self, function: Function, rows: Array, player: Array, rates: Array, state: Array
    ) -> Array:
        """Each case's own `rows` of a function's outputs."""
        found = np.empty((len(player), rows.shape[1]))
        width = function.system.size + function.system.n_outputs
        is_private = self._economy.is_private
        for part in [slice(None)] if is_private else chunks(len(player), width, 1e6):
            self._run.check_time()
            inputs, layer = self.inputs(player[part], rates[part], state[part])
            outputs = self._batch(function).outputs(inputs)
            if len(rows) == 1 and len(inputs) == len(layer):
                found[part] = outputs[:, rows[0]]
            else:
                found[part] = outputs[layer[:, None], self.own(rows, player[part])]
        return found

    def _beyond(self, player: Array, state: Array) -> Array:
        low, high = self.own(self.lower, player), self.own(self.upper, player)
        return np.asarray(state - np.minimum(np.maximum(state, low), high))

    def _residual(self, player: Array, rates: Array, state: Array) -> Array:
        gaps = self.read(self.function, self._unknowns.rows, player, rates, state)
        return self._weighted(player, state, gaps)

    def _weighted(self, player: Array, state: Array, gaps: Array) -> Array:
        if not self._unknowns.active.all():  # a condition that is left out may have no value
            gaps = np.where(self.own(self._unknowns.active, player), gaps, 0.0)
        return np.asarray(gaps * self.own(self._weights, player) + self._beyond(player, state))

    def solve(
        self,
        player: Array,
        rates: Array,
        near_rates: Array,
        near: Array,
        guess: Array | None = None,
    ) -> Array:
        """States that clear the economy, from those at `near_rates`. NaN where none is found.

        A `guess` is tried first, where it has a value.
        """
        if not self.size:
            return near
        if (clear := self._economy.clear) is not None:
            state = np.empty(near.shape)
            for part in chunks(len(near), len(self._economy.inputs), 1e6):
                cleared = clear(self.inputs(player[part], rates[part], near[part])[0])
                state[part] = self._scaled(cleared[:, self._unknowns.columns[0]])
                if not self._unknowns.is_equation.all():  # the state also holds their slack
                    outputs = self._batch(self.function).outputs(cleared)
                    state[part] = np.vstack(list(map(self._state, cleared, outputs)))
            return np.where(np.isnan(state).any(1, keepdims=True), np.nan, state)
        with np.errstate(all="ignore"):
            state, is_private = np.empty(near.shape), self._economy.is_private
            blocks = [slice(None)] if is_private else self._batch(self.function).blocks(len(near))
            start = near if guess is None else np.where(np.isnan(guess), near, guess)
            for part in blocks:
                state[part] = self._broyden(player[part], rates[part], start[part])
            is_small = self.size <= _FEW or self._economy.follow is None
            left = self._unsolved(state, rates, near_rates)
            for part in chunks(len(left) * is_small, self.size**2, _WASTE / 2):
                if self._wasted < _WASTE:
                    k = left[part]
                    state[k] = self._newton(player[k], rates[k], near[k])
                    self._wasted += self.size**2 * (2 * np.isnan(state[k, 0]).sum() - len(k))
            # An equation must hold at its bounds too.
            stray = (np.abs(self._beyond(player, state)) > 1e-9) & self.own(
                self._unknowns.is_equation, player
            )
            state[stray.any(1)] = np.nan
        for k in self._unsolved(state, rates, near_rates):
            allowed = _FAILURES + (0 if is_small else self._successes)
            if self._economy.follow is None or self._failures >= allowed:
                break
            ends = np.stack([near_rates[k], rates[k]])
            reached = self._economy.follow(*self.inputs(player[[k, k]], ends, near[[k, k]])[0])
            if reached is None:
                self._failures += 1
            else:
                self._successes += 1
                outputs = self._batch(self.function).outputs(reached[None])[0]
                state[k] = self._state(reached, outputs)[0]
        return state

    @staticmethod
    def _unsolved(state: Array, rates: Array, near_rates: Array) -> Array:
        """The cases without a state, those with the shortest move first."""
        left = np.flatnonzero(np.isnan(state[:, 0]))
        return left[np.argsort(np.abs(rates - near_rates)[left].max(1))]

    def from_anchor(self, player: Array, rates: Array, guess: Array | None = None) -> Array:
        """As `solve`, from the equilibrium. A `guess` at the unknowns is in their own units."""
        today = np.append(self._economy.inputs, 0.0)[self._controls[player]]
        home = np.broadcast_to(self.own(self.home, player), (len(player), self.size))
        return self.solve(
            player, rates, today, home, None if guess is None else self._scaled(guess)
        )

    def _is_settled(
        self, player: Array, state: Array, residual: Array, step: Array, leeway: float = 1.0
    ) -> Array:
        """A small residual alone would accept a condition whose two sides both vanish.

        A large state has large rounding errors. But prices run off where inequalities conflict,
        and must not excuse those.
        """
        size = 1 + np.abs(state).max(1, keepdims=True)
        is_equation = self.own(self._unknowns.is_equation, player)
        allowed = self._tolerance * np.where(is_equation, leeway * size, size.clip(max=10))
        is_still = np.abs(step) <= 30 * leeway * self._tolerance * size
        is_finite = np.isfinite(size)  # an infinite state would allow any residual
        return np.asarray(((np.abs(residual) <= allowed) & is_still & is_finite).all(1))

    def _broyden(self, player: Array, rates: Array, state: Array) -> Array:
        solved, chord = np.full(state.shape, np.nan), self._chord
        if chord is None:
            return solved
        # What follows from the rates alone is computed once, if each case has its own inputs.
        batch, is_private = self._batch(self.function), self._economy.is_private
        prepared = {} if is_private else batch.prepare(self.inputs(player, rates, state)[0])
        left, least = np.arange(len(player)), np.full(len(player), np.inf)
        broyden = Broyden()
        for _ in range(_BROYDEN_STEPS):
            if is_private:
                residual = self._residual(player, rates, state)
            else:
                self._run.check_time()
                outputs = batch.evaluate(prepared, self._natural(player, state))
                residual = self._weighted(player, state, outputs[:, self._unknowns.rows[0]])
            step = broyden.step(chord(player, residual))
            state, gap = state + step, _dot(residual, residual)
            done = self._is_settled(player, state, residual, step)
            solved[left[done]] = state[done]
            going = ~done & (gap < 100 * least) & np.isfinite(_dot(step, step))
            least = np.minimum(least, gap)
            if not going.all():
                if not going.any():
                    break
                left, player, rates, state, least = (
                    a[going] for a in (left, player, rates, state, least)
                )
                broyden.keep(going)
                prepared = {slot: a[going] for slot, a in prepared.items()}
        return solved

    def _newton(self, player: Array, rates: Array, state: Array) -> Array:
        """Damped Newton steps, each case with its own Jacobian by forward differences."""
        solved, n = np.full(state.shape, np.nan), self.size
        if len(player) * n * n > 4e6 and len(player) > 1:
            for part in chunks(len(player), n * n):
                solved[part] = self._newton(player[part], rates[part], state[part])
            return solved
        left, residual = np.arange(len(player)), self._residual(player, rates, state)
        boxed = np.isfinite(self.upper - self.lower) & ~self._unknowns.is_equation
        for _ in range(_NEWTON_STEPS):
            width = _DIFFERENCE * (1 + np.abs(state))
            moved = (state[:, None, :] + width[:, :, None] * np.eye(n)).reshape(-1, n)
            shifted = self._residual(player.repeat(n), rates.repeat(n, 0), moved).reshape(-1, n, n)
            slopes = ((shifted - residual[:, None, :]) / width[:, :, None]).transpose(0, 2, 1)
            # Between its bounds, an unknown may move nothing. The step must still lead out.
            slopes += self.own(boxed, player)[:, None, :] * 1e-6 * np.eye(n)
            step = -_solve(slopes, residual[:, :, None])[:, :, 0]
            done = self._is_settled(player, state, residual, step)
            solved[left[done]] = (state + step)[done]
            longest = np.abs(step * self.own(self._positive, player)).max(1)
            step *= np.minimum(1, 2 / longest)[:, None]
            state, going = state.copy(), np.zeros(len(left), dtype=bool)
            waiting = np.flatnonzero(~done & np.isfinite(step).all(1))
            crossing = self._crossing(player, state, step)
            for share in 0.25 ** np.arange(7):
                if not len(waiting):
                    break
                crosses = (crossing[waiting] < 1) & (share < 0.1)
                shares = np.where(crosses, np.minimum(crossing[waiting], 16 * share), share)
                trial = state[waiting] + shares[:, None] * step[waiting]
                reached = self._residual(player[waiting], rates[waiting], trial)
                limit = _dot(residual[waiting], residual[waiting]) * (1 + 1e-3 * crosses)
                better = _dot(reached, reached) < limit
                taken, waiting = waiting[better], waiting[~better]
                state[taken], residual[taken], going[taken] = trial[better], reached[better], True
            # Rounding may stop the descent a little short of the tolerance.
            stalled = ~done & ~going & self._is_settled(player, state, residual, step, 100)
            solved[left[stalled]] = state[stalled]
            if not going.any():
                break
            left, player, rates, state, residual = (
                a[going] for a in (left, player, rates, state, residual)
            )
        return solved

    def _crossing(self, player: Array, state: Array, step: Array) -> Array:
        """The share of each step that just passes the first bound, where the slopes change.

        Stepping from piece to piece in this way is Katzenelson's (1965) method.
        """
        bounds = np.stack([self.own(self.lower, player), self.own(self.upper, player)])
        shares = (bounds - state + 3 * _DIFFERENCE * (1 + np.abs(state)) * np.sign(step)) / step
        ahead = ((bounds - state) * step >= 0) & (shares > 0)
        return np.asarray(np.where(ahead, shares, np.inf).min((0, 2)))


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("kn,kn->k", a, b))


def _solve(matrices: Array, right: Array) -> Array:
    """Batched solves: least squares for a singular matrix, and NaN for one without a value."""
    usable = np.asarray(np.isfinite(matrices).all((1, 2)))[:, None, None]
    matrices = np.where(usable, matrices, np.eye(matrices.shape[1]))
    try:
        solved = np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
        solved = np.empty(right.shape)
        solved[singular] = np.linalg.pinv(matrices[singular]) @ right[singular]
        solved[~singular] = np.linalg.solve(matrices[~singular], right[~singular])
    return np.where(usable, solved, np.nan)
