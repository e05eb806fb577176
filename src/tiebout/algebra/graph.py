"""Tapes run on CasADi's symbolic vectors, which broadcast as NumPy's arrays do.

So a part of a term that lacks an index is computed once for all its values, and a part that
several formulas share is computed once for all of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from tiebout.algebra.tape import Tape
from tiebout.types import Array


class Symbolic(NamedTuple):
    """An array, whose entries are in NumPy's order."""

    entries: ca.MX
    shape: tuple[int, ...]


class Graph:
    """Remembers what it has built, by the identity of the parts. So it keeps those alive."""

    def __init__(self) -> None:
        self._built: dict[Hashable, ca.MX] = {}

    def _once(self, key: Hashable, build: Callable[[], ca.MX]) -> ca.MX:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def take(self, vector: ca.MX, places: Array) -> Symbolic:
        self._built[id(vector)] = vector
        key = "take", id(vector), places.tobytes()
        return Symbolic(
            self._once(key, lambda: vector.nz[places.ravel().tolist()].reshape((-1, 1))),
            places.shape,
        )

    def broadcast(self, array: Symbolic, shape: tuple[int, ...]) -> ca.MX:
        size = math.prod(array.shape)
        if size == math.prod(shape):
            return array.entries
        places = np.broadcast_to(np.arange(size).reshape(array.shape), shape)
        return self.take(array.entries, places).entries

    def run(self, tape: Tape, inputs: Sequence[Symbolic]) -> list[Symbolic]:
        work = dict(enumerate(inputs))
        for slot, value in enumerate(tape.slots):
            if value is not None:
                work[slot] = Symbolic(self._once(repr(value), lambda: ca.MX(float(value))), ())  # noqa: B023
        for code, target, reads in tape.steps:
            work[target] = self._apply(code, [work[each] for each in reads])
        return [work[each] for each in tape.outputs]

    def _apply(self, code: int, arrays: Sequence[Symbolic]) -> Symbolic:
        shapes = {each.shape for each in arrays if each.shape}
        shape = np.broadcast_shapes(*shapes) if len(shapes) != 1 else shapes.pop()
        args = [a.entries if math.prod(a.shape) == 1 else self.broadcast(a, shape) for a in arrays]
        return Symbolic(self._once((code, *map(id, args)), lambda: _operation(code, args)), shape)


def _operation(code: int, args: Sequence[ca.MX]) -> ca.MX:
    result = (ca.MX.unary if len(args) == 1 else ca.MX.binary)(code, *args)
    if code in (ca.OP_FMIN, ca.OP_FMAX):  # C would pass over a NaN, and so hide a fault
        result = result * ca.sign(ca.sign(args[0]) + ca.sign(args[1]) + 3)
    return result if result.is_dense() else ca.densify(result)
