"""An equilibrium of a finite game, as a complementarity problem.

Newton's method alone is not sure to reach one. So each player's payoff gains a multiple of the
logarithms of its probabilities, and the equilibrium is followed as that barrier vanishes (Harsanyi,
1975). The path starts at a prior, and players who are alike get the same strategy.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from tiebout.games.mixed.strategies import averaged
from tiebout.solvers.linear.factors import Singular, factor_dense
from tiebout.solvers.linear.jacobian import Jacobian
from tiebout.solvers.methods.active_set import finish
from tiebout.solvers.problem import Problem
from tiebout.solvers.run import Run
from tiebout.types import Array

_LAST_BARRIER = 1e-11  # of the payoffs' spread: by then it is plain which strategies are played
_LONGEST, _SHORTEST = 3.0, 1e-5  # steps along the path, in logarithms: a factor of 20, and a stall
_STEPS = 1000  # a path usually takes under a hundred
_CORRECTIONS = 5  # beyond which a shorter step costs less
_FADED = 0.2  # of its prior: a probability that only the barrier keeps above zero
_ACCEPTED = 1e-6  # the loss from a played strategy, as a share of the payoffs' spread


class FiniteGame(Problem):
    """The unknowns are all probabilities, and then each player's value.

    `tables` has each player's payoff, with an axis for each player. It is measured in `units`.
    """

    def __init__(self, tables: Sequence[Array], priors: Sequence[Array], units: Array) -> None:
        pairs = zip(tables, units, strict=True)
        self.tables = [(each - each.mean()) / unit for each, unit in pairs]
        ends = np.cumsum([0, *map(len, priors)])
        self.places = [slice(*ends[k : k + 2]) for k in range(len(priors))]
        self.count = int(ends[-1])
        self.owner = np.repeat(np.arange(len(priors)), np.diff(ends))
        twins = _twins(self.tables)
        alike = [np.arange(ends[k], ends[k + 1]) for k in twins]
        self._alike = np.concatenate([*alike, self.count + twins])
        self.start = self.symmetric(np.concatenate([*priors, np.zeros(len(priors))]))
        self.work = len(self.start)
        self.is_equation = np.arange(self.work) >= self.count
        self.lower = np.where(self.is_equation, -np.inf, 0.0)
        self.upper = np.full(self.work, np.inf)
        self.positive, self.typical = np.zeros(self.work, dtype=bool), np.ones(self.work)

    def symmetric(self, x: Array) -> Array:
        """With the mean for players who are alike. Rounding would part them where paths fork."""
        return np.bincount(self._alike, x)[self._alike] / np.bincount(self._alike)[self._alike]

    def split(self, x: Array) -> list[Array]:
        return [x[place] for place in self.places]

    def values(self, x: Array) -> Array:
        """What each strategy loses against its player's value, and the excess of probability."""
        chances = self.split(x)
        worth = np.concatenate([averaged(t, chances, [k]) for k, t in enumerate(self.tables)])
        return np.append(x[self.count :][self.owner] - worth, [each.sum() - 1 for each in chances])

    def slopes(self, x: Array) -> Array:
        chances, matrix = self.split(x), np.zeros((self.work, self.work))
        for k, rival in itertools.permutations(range(len(chances)), 2):
            block = averaged(self.tables[k], chances, [k, rival])
            matrix[self.places[k], self.places[rival]] = -(block if k < rival else block.T)
        every = np.arange(self.count)
        matrix[every, self.count + self.owner] = matrix[self.count + self.owner, every] = 1
        return matrix

    def jacobian(self, x: Array) -> Jacobian:
        return Jacobian(self.slopes(x))

    def scales(self, x: Array) -> Array:
        return np.ones(self.work)

    def unknown_name(self, k: int) -> str:
        return "a probability" if k < self.count else "a player's value"

    def condition_name(self, k: int) -> str:
        return f"the condition of {self.unknown_name(k)}"

    def as_model(self, x: Array) -> NoReturn:
        raise NotImplementedError("A finite game is a table, and has no formulas.")


def solve_finite(tables: Sequence[Array], priors: Sequence[Array], run: Run) -> list[Array]:
    """Each player's probabilities. Those of the strategies that it does not play are zero."""
    game = FiniteGame(tables, priors, np.array([spread_of(each) for each in tables]))
    near = _follow(game, _LAST_BARRIER, run)
    x, residual = finish(game, near, 1e-13)
    # A path that stalls still gives mixtures, which the verifier judges and the next round mends.
    return _played(game, game.symmetric(x), 1e-9) if residual <= _ACCEPTED else _played(game, near)


def solve_roughly(
    tables: Sequence[Array], priors: Sequence[Array], allowed: Array, run: Run
) -> list[Array]:
    """As `solve_finite`, but stopping while the barrier costs each player about what is `allowed`.

    On a fine grid, exact probabilities alternate from point to point, and a rival gains most by
    passing the likelier points. What is left of the barrier keeps them as even as the prior.
    """
    spreads = np.array([spread_of(each) for each in tables])
    allowed = np.maximum(allowed, _LAST_BARRIER * spreads)
    barrier = np.max(allowed / spreads)
    game = FiniteGame(tables, priors, allowed / barrier)
    return _played(game, _follow(game, barrier, run))


def _played(game: FiniteGame, x: Array, least: float = _FADED) -> list[Array]:
    """Each player's probabilities, without those below `least` times their prior."""
    played = game.split(np.where(x > least * game.start, x, 0.0))
    return [each / each.sum() for each in played]


def _twins(tables: Sequence[Array]) -> Array:
    """For each player, the first with whom it could change places without changing the game."""

    def are_alike(k: int, j: int) -> bool:
        order = [{k: j, j: k}.get(each, each) for each in range(len(tables))]
        return tables[0].shape[k] == tables[0].shape[j] and all(
            np.abs(tables[each].swapaxes(k, j) - table).max() < 1e-9
            for each, table in zip(order, tables, strict=True)
        )

    every = range(len(tables))
    return np.array([next((j for j in range(k) if are_alike(k, j)), k) for k in every])


def spread_of(table: Array) -> float:
    """A range of the payoffs that a pole at the edge of a band does not inflate."""
    low, high = np.quantile(table, [0.1, 0.9])
    return float(max(high - low, 1e-6 * np.ptp(table)) or 1.0)


def _follow(game: FiniteGame, last: float, run: Run) -> Array:
    """Follows probability times loss = barrier times prior, by arc length, to the `last` barrier.

    A point is the game's unknowns and then the barrier. Moves in the probabilities and the barrier
    are relative, since along the path each tends to a power of the barrier.
    """
    barrier = 10 * max(1.0, *(np.ptp(each) for each in game.tables))
    point = np.append(game.start, barrier)
    point[game.count : -1] = barrier
    is_relative = np.append(~game.is_equation, True)
    tangent, length = np.append(np.zeros(game.work), -1.0), 1.0
    ahead = point
    for _ in range(_STEPS):
        run.check_time()
        if (reached := _corrected(game, ahead, tangent * is_relative)) is None:
            length /= 2
        else:
            point, tangent, corrections = reached
            length = min(length * (2.0, 1.4, 1.0)[min(corrections, 2)], _LONGEST)
        if point[-1] < 1.2 * last or length < _SHORTEST:
            break
        if tangent[-1] < 0:
            length = min(length, np.log(last / point[-1]) / tangent[-1])
        with np.errstate(over="ignore"):
            ahead = np.where(is_relative, point * np.exp(length * tangent), point)
    return np.asarray(point[:-1])


def _corrected(game: FiniteGame, point: Array, heading: Array) -> tuple[Array, Array, int] | None:
    """The path's point across from `point`, its tangent, and the corrections that it took."""
    n, point, longest = game.count, point.copy(), 0.9
    is_relative = np.append(~game.is_equation, True)
    for done in range(_CORRECTIONS):
        push = point[-1] * game.start[:n] / point[:n]
        residual = np.append(game.values(point[:-1]), 0.0)
        residual[:n] -= push
        try:
            solve = _bordered(game, point, push, heading)
        except Singular:
            return None
        step, tangent = solve(np.column_stack([-residual, np.eye(1, len(point), game.work)[0]])).T
        size = np.abs(step[is_relative]).max()
        if not size < longest:
            return None
        point, longest = point + step * np.where(is_relative, point, 1.0), size
        point[:-1] = game.symmetric(point[:-1])
        if size < 0.05:
            tangent[:-1] = game.symmetric(tangent[:-1])
            tangent = tangent / np.abs(tangent[is_relative]).max()
            lengths = np.linalg.norm(tangent[is_relative]) * np.linalg.norm(heading)
            # A sharp turn may be a jump to another part of the path.
            return (point, tangent, done) if tangent @ heading > 0.6 * lengths else None
    return None


def _bordered(
    game: FiniteGame, point: Array, push: Array, heading: Array
) -> Callable[[Array], Array]:
    """Solves with the path's Jacobian, whose last row keeps a step at right angles to `heading`."""
    n, matrix = game.count, np.zeros((len(point), len(point)))
    matrix[:-1, :-1] = game.slopes(point[:-1])
    matrix[:, :n] *= point[:n]
    matrix[np.arange(n), np.arange(n)], matrix[:n, -1], matrix[-1] = push, -push, heading
    solve = factor_dense(matrix)
    return lambda right: solve(right, False)
