"""The equilibria on a straight line between two sets of parameters and rates."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Expr, Symbol
from tiebout.algebra.model import Model, array_value
from tiebout.algebra.pattern import Values
from tiebout.errors import InputError, NotSolved, TieboutWarning
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.sensitivity.response import Response
from tiebout.solvers.solution import blend, solve
from tiebout.types import Array

Cause: TypeAlias = dict[Symbol, Array]  # a mask of the entries that move; a kernel has one flag

_TOLERANCE = 1e-6  # on the parts, relative to the largest
_ROUGH = 1e-3  # what many kinks may leave of it, with a warning
_NOISE = 1e-10  # of a solved level
_MOST_PIECES, _SHORTEST = 60, 1e-7
_KERNEL_STEP = 1e-3
_KEPT = 4  # equilibria to start from, each of which may hold a large kernel


def moved_entries(economy: Model, end: Values) -> Cause:
    """Where `end` differs from the economy's values, among entries that no condition determines."""
    moved = {}
    for symbol, value in economy.values.items():
        if end[symbol] is not value:
            gaps = abs(end[symbol] - value)
            moved[symbol] = np.array((gaps.max() if symbol.kind == "kernel" else gaps) > 0)
    for each in (*economy.conditions, *economy.numeraires):
        if each.variable.symbol in moved:
            moved[each.variable.symbol].flat[each.entries[each.active]] = False
    return {symbol: mask for symbol, mask in moved.items() if mask.any()}


@dataclass(frozen=True)
class _Piece:
    start: float
    end: float
    parts: Array
    error: float


class Path:
    """`of`, as each of the `causes` goes from the economy's own values to those of `end`."""

    def __init__(self, economy: Model, end: Values, causes: Sequence[Cause], of: Expr) -> None:
        self.causes, self.watched = causes, Formula("", of.free, of)
        self.size, self._start, self._end = self.watched.size, economy.values, end
        # A one-off system should not stay in the model's shared cache.
        self._solved = {(0.0,) * len(causes): economy.variant()}
        self._levels: dict[tuple[float, ...], Array] = {}
        moved = dict.fromkeys(symbol for cause in causes for symbol in cause)
        self._moving = [each for each in moved if each.kind != "kernel"]
        self._level(0)

    def _at(self, shares: tuple[float, ...]) -> Model:
        """The equilibrium with these shares of the causes, solved from the nearest of late."""
        if shares in self._solved:
            return self._solved[shares]
        nearest = min(self._solved, key=lambda other: np.abs(np.subtract(other, shares)).sum())
        origin, changes = self._solved[nearest], dict[Symbol, Array]()
        for share, cause in zip(shares, self.causes, strict=True):
            for symbol, mask in cause.items():
                value = blend(self._start[symbol], self._end[symbol], share)
                rest = changes.get(symbol, origin.values[symbol])
                changes[symbol] = value if mask.all() else np.where(mask, value, rest)
        try:
            solved = solve(origin, changes).model
        except NotSolved as error:
            raise NotSolved(
                f"With only a part of the change, no equilibrium was found. {error}"
            ) from None
        first, *later = self._solved.items()
        self._solved = dict([first, *later[1 - _KEPT :], (shares, solved)])
        return solved

    def level_at(self, shares: Sequence[float]) -> Array:
        """Every entry of `of`, with these shares of the causes."""
        if (key := tuple(shares)) not in self._levels:
            self._levels[key] = np.ravel(array_value(self.watched, self._at(key).values))
        return self._levels[key]

    def require_end(self) -> None:
        """The causes must lead to `end`, and not to another equilibrium."""
        reached, given = self._level(1), np.ravel(array_value(self.watched, self._end))
        if _largest(reached - given) > _TOLERANCE * _largest(np.append(given, self._level(0))):
            raise InputError(
                "Moving the parameters and rates does not lead from one solution to the other. "
                "They differ in their conditions or bounds, or the model has several equilibria."
            )

    def response(self, share: float) -> Response:
        """The derivatives at a point of the line."""
        model = self._at((share,) * len(self.causes))
        problem = ModelProblem(model, model.values, self._moving, [self.watched])
        return Response(problem, problem.start)

    def slopes(self, share: float, response: Response | None = None) -> Array:
        """The rate at which each cause, a column, changes each entry at a point of the line."""
        response = response or self.response(share)
        system = response.point.system
        directions = np.zeros((system.n_inputs, len(self.causes)))
        for k, cause in enumerate(self.causes):
            for symbol in (each for each in cause if each.kind != "kernel"):
                move = cause[symbol] * (self._end[symbol] - self._start[symbol])
                directions[system.places[symbol], k] = np.ravel(move)
        moves = response.point.linearization.push(response.tangents(directions))
        slopes = np.asarray(moves[system.rows_of(self.watched)])
        for k, cause in enumerate(self.causes):
            if any(each.kind == "kernel" for each in cause):  # the engine has no derivative in one
                step = min(_KERNEL_STEP, share, 1 - share) * (np.arange(len(self.causes)) == k)
                ahead, behind = self.level_at(share + step), self.level_at(share - step)
                slopes[:, k] = (ahead - behind) / (2 * step[k])
        return slopes

    def integrate(self, slopes: Callable[[float], Array], nodes: int = 5) -> Array:
        """Columns of `slopes`, which add up to the whole slope, integrated along the line.

        Gauss's rule is applied to pieces of the line, and the worst piece is halved.
        """
        pieces = [self._piece(slopes, nodes, 0.0, 1.0)]
        change = self._level(1) - self._level(0)
        while True:
            parts = np.sum([each.parts for each in pieces], axis=0)
            error = sum(each.error for each in pieces) - _NOISE * _largest(self._level(0))
            size = max(_largest(parts), _largest(change))
            shortest = min(each.end - each.start for each in pieces)  # it closes in on a jump
            if error <= _TOLERANCE * size or len(pieces) >= _MOST_PIECES or shortest < _SHORTEST:
                break
            worst = pieces.pop(int(np.argmax([each.error for each in pieces])))
            middle = (worst.start + worst.end) / 2
            pieces += [self._piece(slopes, nodes, worst.start, middle)]
            pieces += [self._piece(slopes, nodes, middle, worst.end)]
        if error > _ROUGH * size or not np.isfinite(parts[np.isfinite(change)]).all():
            raise NotSolved(
                "The outcome jumps, or has no slope, somewhere between the two solutions, so "
                "slopes cannot account for its change. Use decompose with method='shapley'."
            )
        if error > _TOLERANCE * size:
            message = f"The path has many kinks, so the parts are good to {error / size:.0e} only."
            warnings.warn(message, TieboutWarning, stacklevel=5)
        # What the rule misses, now known to be negligible, is shared out in proportion.
        missed, sizes = change - parts.sum(axis=1), np.abs(parts).sum(axis=1)
        return np.asarray(parts + np.abs(parts) * (missed / np.where(sizes, sizes, 1))[:, None])

    def _level(self, share: float) -> Array:
        return self.level_at([share] * len(self.causes))

    def _piece(
        self, slopes: Callable[[float], Array], nodes: int, start: float, end: float
    ) -> _Piece:
        """Its error shows against a rule with one node fewer, and against the change itself."""
        rough, parts = (_gauss(slopes, count, start, end) for count in (nodes - 1, nodes))
        missed = self._level(end) - self._level(start) - parts.sum(axis=1)
        return _Piece(start, end, parts, max(_largest(parts - rough), _largest(missed)))


def _gauss(slopes: Callable[[float], Array], nodes: int, start: float, end: float) -> Array:
    places, weights = np.polynomial.legendre.leggauss(nodes)
    half = (end - start) / 2
    values = [slopes(float(start + half * (1 + place))) for place in places]
    return np.asarray(half * np.tensordot(weights, values, axes=1))


def _largest(values: Array) -> float:
    """The largest size among the entries that have a value."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
