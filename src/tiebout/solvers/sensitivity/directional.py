"""One-sided derivatives of a complementarity problem, from its linearisation.

Along a direction they solve a linear complementarity problem (Facchinei and Pang, 2003, section
5.4), in which only the pairs that are degenerate can switch. Where several prices or kinks hold
the same rate, the direction also decides which of them goes on holding it, as in a simplex step.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiebout.errors import NotSolved, listing
from tiebout.solvers.linear.factors import Singular, Solve, factor_dense
from tiebout.types import Array

_RIDGE = 1e-13  # on the diagonal, so that conditions which conflict show as a very long step
_LONG = 1e7  # times its cause, a step is taken to be of that kind
_NOISE = 1e-9  # in a scaled derivative
_STATIONARY = 1e-4  # of their sizes: how far a Newton step may move the rates of a solution
_MOST_STATES = 40  # for one direction


@dataclass(frozen=True, eq=False)
class Tangent:
    """The problem to first order, in units in which every entry is at most about one.

    Its unknowns are rates, and then multipliers: prices of constraints and weights on the pieces
    of kinks. `matrix` has a column for each unknown and then each direction. It has a row for each
    unknown's condition, then for the gap of each kink that only follows, then for each output.
    """

    matrix: Array
    conditions: Array
    below: Array  # the room down to each unknown's lower bound, which is zero or less
    above: Array
    sizes: Array  # of the unknowns, in their own units
    is_rate: Array
    followers: int

    @property
    def size(self) -> int:
        return len(self.conditions)

    @property
    def jacobian(self) -> Array:
        return self.matrix[: self.size, : self.size]

    @cached_property
    def cone(self) -> tuple[Array, Array]:
        """The bounds on the unknowns' derivatives. One that is pressed to its bound stays there."""
        at_lower, at_upper = self.below == 0, self.above == 0
        pressed = (at_lower & (self.conditions > 0)) | (at_upper & (self.conditions < 0))
        return np.where(at_lower | pressed, 0, -np.inf), np.where(at_upper | pressed, 0, np.inf)


class Directional:
    """Derivatives at `state`, which holds the unknowns and then the weights of following kinks.

    `linearise` gives the problem at any state. Only multipliers and weights ever change, and they
    leave the point where it is. `limits` bound the weights: a jump's cannot change at all.
    """

    def __init__(
        self,
        linearise: Callable[[Array], Tangent],
        state: Array,
        limits: tuple[Array, Array],
        name: Callable[[int], str],
    ) -> None:
        self._linearise, self._limits, self._name = linearise, limits, name
        self._known: dict[bytes, Tangent] = {}
        self.state = self._settled(state)
        self.tangent = self._at(self.state)
        self.corners: set[int] = set()  # the places in the state that some direction switched

    def _at(self, state: Array) -> Tangent:
        key = state.round(12).tobytes()
        if key not in self._known:
            self._known[key] = self._linearise(state)
        return self._known[key]

    def _moved(self, state: Array, step: Array) -> Array:
        tangent, state = self._at(state), state.copy()
        state[: tangent.size] += np.where(tangent.is_rate, 0, step * tangent.sizes)
        return state

    def _settled(self, state: Array) -> Array:
        """The state whose multipliers make the rates stationary, by Newton's method."""
        for _ in range(_MOST_STATES):
            at = self._at(state)
            if not _unmet(at).any():
                return state
            step = _pivot(at.jacobian, at.conditions, at.below, at.above)
            if step is None:
                break
            if np.abs(step[~at.is_rate]).max(initial=0) > _NOISE:
                state = self._moved(state, step)
            elif np.abs(step).max() <= _STATIONARY:
                return state
            else:
                break
        unmet = np.flatnonzero(_unmet(self._at(state))).tolist()
        raise NotSolved(
            f"There is no derivative here, as no smooth condition holds for "
            f"{listing(map(self._name, unmet))}. Solve again at the other value instead."
        )

    def sides(self) -> tuple[Array, Array]:
        """The outputs' derivatives for a rise and for a cut. NaN where that side has none."""
        at, n = self.tangent, self.tangent.size
        lower, upper = at.cone
        free = np.flatnonzero((lower < 0) & (upper > 0))
        solve = _factors(at.jacobian, free)
        self._require_unique(solve, free)
        shocks = at.matrix[:n, n:]
        steps = solve(-shocks[free], False)
        moves = at.matrix[:, free] @ steps + at.matrix[:, n:]
        # With every degenerate pair held, most directions leave those pairs degenerate.
        degenerate = np.flatnonzero((lower == 0) != (upper == 0))
        watched = np.append(degenerate, n + np.arange(at.followers))
        switches = (np.abs(moves[watched]) > _NOISE).any(0) | _is_long(steps, shocks).any(0)
        rise = moves[n + at.followers :]
        cut = rise.copy() if switches.any() else rise
        for column in np.flatnonzero(switches).tolist():
            rise[:, column], cut[:, column] = self._along(column, 1), -self._along(column, -1)
        return rise, cut

    def _require_unique(self, solve: Solve, free: Array) -> None:
        at = self.tangent
        probe = solve(np.random.default_rng(0).uniform(1, 2, (len(free), 1)), False)[:, 0]
        if (np.abs(at.matrix[at.size + at.followers :, free] @ probe) > _LONG).any():
            loose = free[at.is_rate[free] & (np.abs(probe) > _LONG)]
            raise NotSolved(
                f"There is no derivative here, as nearby values of "
                f"{listing(map(self._name, loose))} are solutions too. Fix one of them with a "
                "band, or ask for an outcome that they do not affect."
            )

    def _along(self, column: int, sign: int) -> Array:
        """How the outputs move along one direction, or against it."""
        state, n, followers = self.state, self.tangent.size, self.tangent.followers
        with contextlib.suppress(NotSolved):
            for _ in range(_MOST_STATES):
                at = self._at(state)
                shock = sign * at.matrix[:, n + column]
                lower, upper = at.cone
                if (step := _pivot(at.jacobian, shock[:n], lower, upper)) is None:
                    break
                self.corners |= set(np.flatnonzero(((lower == 0) | (upper == 0)) & (step != 0)))
                if (long := _is_long(step, shock[:n])).any():
                    self.corners |= set(np.flatnonzero(long))
                    if (shift := _to_first_bound(at, np.where(long, step, 0))) is None:
                        break
                    state = self._settled(self._moved(state, shift))
                    continue
                gaps, outputs = np.split(at.matrix[n:, :n] @ step + shock[n:], [followers])
                weights = np.where(np.abs(gaps) > _NOISE, gaps > 0, state[n:])
                if not (flips := np.abs(weights - state[n:]) > _NOISE).any():
                    return outputs
                self.corners |= set(n + np.flatnonzero(flips))
                if (weights != weights.clip(*self._limits))[flips].any():
                    break
                state = np.append(state[:n], weights)
        return np.full(len(self.tangent.matrix) - n - followers, np.nan)


def _unmet(at: Tangent) -> Array:
    return np.asarray(
        ((at.conditions > 0) & (at.below < 0)) | ((at.conditions < 0) & (at.above > 0))
    )


def _is_long(steps: Array, shocks: Array) -> Array:
    return np.asarray(np.abs(steps) > _LONG * np.abs(shocks).max(0, initial=1e-3))


def _factors(jacobian: Array, free: Array) -> Solve:
    matrix = jacobian[np.ix_(free, free)]
    matrix.flat[:: len(free) + 1] += _RIDGE
    try:
        return factor_dense(matrix)
    except Singular:
        raise NotSolved("There is no derivative here: a second derivative is not finite.") from None


def _pivot(jacobian: Array, offset: Array, lower: Array, upper: Array) -> Array | None:
    """The y within bounds that is complementary to `jacobian @ y + offset`, or None.

    Block pivoting, and single pivots once a block has not helped (Júdice and Pires, 1994).
    """
    place = np.select([lower == 0, upper == 0], [-1, 1], 0)  # at the lower bound, upper or free
    fewest = len(offset) + 1
    for _ in range(10 * len(offset) + 10):
        y, free = np.select([place < 0, place > 0], [lower, upper], 0.0), np.flatnonzero(place == 0)
        y[free] = _factors(jacobian, free)(-(jacobian @ y + offset)[free], False)
        f = np.where(lower < upper, jacobian @ y + offset, 0)
        wanted = np.select(
            [y < lower - _NOISE, y > upper + _NOISE, place * f > _NOISE], [-1, 1, 0], place
        )
        if not len(wrong := np.flatnonzero(wanted != place)):
            return y
        chosen = wrong if len(wrong) < fewest else wrong[-1:]
        fewest, place[chosen] = min(fewest, len(wrong)), wanted[chosen]
    return None


def _to_first_bound(at: Tangent, ray: Array) -> Array | None:
    """The step of the multipliers along a `ray` on which no condition of a free rate changes.

    It ends where one meets its bound, or where a bound stops holding a rate. A weight that no
    condition feels goes all the way. None if the rates would move, or nothing ends the ray.
    """
    if ray[at.is_rate].any():
        return None
    room, is_felt = np.where(ray > 0, at.above, at.below), at.jacobian.any(0)
    step = np.where((ray != 0) & ~is_felt, room, 0.0)
    if (ray := ray * is_felt).any():
        ray /= np.abs(ray).max()
        change = at.jacobian @ ray
        releases = (at.conditions * change < 0) & (np.abs(change) > _NOISE)
        lengths = [room[ray != 0] / ray[ray != 0], -at.conditions[releases] / change[releases]]
        if np.isinf(length := np.concatenate(lengths).min()):
            return None
        step += length * ray
    return step if np.isfinite(step).all() else None
