"""One term of a formula as a scalar function of its leaves, with tapes for its derivatives.

Terms of the same form share their tapes, whichever symbols or model they read. A game restates
each condition several times, and a user may build one model for each of many datasets.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import casadi as ca

from tiebout.algebra.expressions import Const, Expr, Op, Ref, leaves, walk
from tiebout.algebra.tape import Tape, derivatives, has_branches, operate, to_casadi
from tiebout.algebra.zeros import with_absorbing_zeros

Moving = tuple[int, ...]  # places among the leaves
_LONGEST_SHARED = 500  # operations, which with the number of forms bounds the memory that is kept


@dataclass
class _Tapes:
    """Derivatives are by their moving leaves, and by whether a user's parameter is among those."""

    value: Tape | None = None
    magnitude: Tape | None = None
    first: dict[tuple[Moving, bool], Tape] = field(default_factory=dict)
    second: dict[tuple[Moving, bool], tuple[list[tuple[int, int]], Tape]] = field(
        default_factory=dict
    )


@lru_cache(maxsize=256)
def _shared(form: Hashable) -> _Tapes:
    return _Tapes()


def _form(body: Expr) -> tuple[Hashable, ...]:
    """Each node's operation and arguments, its number, or None for a leaf."""
    places: dict[Expr, int] = {}
    form: list[Hashable] = []
    for node in walk(body):
        places[node] = len(form)
        if isinstance(node, Op):
            form.append((node.operation, *(places[arg] for arg in node.args)))
        else:
            form.append(float(node.value).hex() if isinstance(node, Const) else None)
    return tuple(form)


class Term:
    def __init__(self, body: Expr) -> None:
        self.body, self.leaves = body, leaves(body)
        self.symbols = [leaf.symbol if isinstance(leaf, Ref) else None for leaf in self.leaves]
        form = _form(body)
        self._tapes = _shared(form) if len(form) <= _LONGEST_SHARED else _Tapes()

    def __getstate__(self) -> dict[str, object]:
        """CasADi's symbols cannot be pickled, and are made again on request."""
        return {name: value for name, value in vars(self).items() if name != "_symbolic"}

    @cached_property
    def _symbolic(self) -> tuple[list[ca.SX], dict[Expr, ca.SX]]:
        """The leaves, and every node."""
        inputs = [ca.SX.sym(f"x{k}") for k in range(len(self.leaves))]
        return inputs, to_casadi(self.body, dict(zip(self.leaves, inputs, strict=True)))

    @property
    def value(self) -> Tape:
        if self._tapes.value is None:
            inputs, nodes = self._symbolic
            self._tapes.value = Tape(inputs, [nodes[self.body]])
        return self._tapes.value

    @property
    def magnitude(self) -> Tape:
        """The sum of the sizes of all terms. Takes the leaves, then the leaves' magnitudes."""
        if self._tapes.magnitude is None:
            self._tapes.magnitude = self._magnitude()
        return self._tapes.magnitude

    def _magnitude(self) -> Tape:
        inputs, nodes = self._symbolic
        given = [ca.SX.sym(f"m{k}") for k in range(len(inputs))]
        sizes: dict[Expr, ca.SX] = dict(zip(self.leaves, given, strict=True))
        for node in walk(self.body):
            name = node.operation if isinstance(node, Op) else ""
            args = [sizes[arg] for arg in node.args]
            if name in ("add", "sub"):
                sizes[node] = operate("add", *args)
            elif name == "neg":
                sizes[node] = args[0]
            elif name == "mul":
                sizes[node] = operate("mul", *args)
            elif name == "div":
                sizes[node] = operate("div", args[0], operate("abs", nodes[node.args[1]]))
            elif name == "if":
                sizes[node] = operate("if", nodes[node.args[0]], args[1])
            elif node not in sizes:
                sizes[node] = operate("abs", nodes[node])
        return Tape(inputs + given, [sizes[self.body]])

    def first(self, moving: Moving) -> Tape:
        """The partial derivative for each moving leaf."""
        if (key := self._key(moving)) not in self._tapes.first:
            partials = self._partials(self._symbolic[1][self.body], moving)
            self._tapes.first[key] = self._tape(partials, key[1])
        return self._tapes.first[key]

    def second(self, moving: Moving) -> tuple[list[tuple[int, int]], Tape]:
        """The second derivatives that are not zero, for pairs of places in `moving`."""
        if (key := self._key(moving)) not in self._tapes.second:
            entries = {
                (a, a + b): second
                for a, first in enumerate(self._partials(self._symbolic[1][self.body], moving))
                for b, second in enumerate(self._partials(first, moving[a:]))
                if not second.is_zero()
            }
            self._tapes.second[key] = list(entries), self._tape(list(entries.values()), key[1])
        return self._tapes.second[key]

    def _key(self, moving: Moving) -> tuple[Moving, bool]:
        symbols = [each for k in moving if (each := self.symbols[k]) is not None]
        return moving, any(each.kind == "parameter" and each.is_declared for each in symbols)

    def _tape(self, partials: list[ca.SX], in_parameters: bool) -> Tape:
        tape = Tape(inputs := self._symbolic[0], partials)
        return with_absorbing_zeros(inputs, tape) if in_parameters else tape

    def _partials(self, output: ca.SX, moving: Moving) -> list[ca.SX]:
        return derivatives(output, [self._symbolic[0][k] for k in moving], has_branches(self.body))
