"""Expression trees over indexed symbols.

Nodes are interned, so two expressions with the same structure are the same object.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard, TypeVar
from weakref import WeakValueDictionary

from tiebout.algebra.sets import (
    Comparison,
    Index,
    Logic,
    Lookup,
    Set,
    Statement,
    as_index,
    free_in,
    lookup,
    rename,
    require_declaration,
    shape_of,
)
from tiebout.algebra.teaching import IN_PLACE_OF_IF, NotANumber, Teaching, python_verdict
from tiebout.console import printable
from tiebout.errors import ModelError

if TYPE_CHECKING:
    from tiebout.algebra.tuples import Table

T = TypeVar("T")
_serials = itertools.count()


class Expr(Teaching, Logic):
    """An algebraic expression, with one value for each combination of its `free` indices."""

    free: tuple[Set, ...] = ()
    args: tuple[Expr, ...] = ()
    supports: tuple[Same, ...] = ()  # tests of membership in subsets, outside which it is zero

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        if self is other and isinstance(self, Symbol):
            return zeros(self.free)
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return zeros(self.free) if _is_zero(other) else apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return zeros(self.free) if _is_zero(other) else apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("pow", self, other)

    def __rpow__(self, other: Operand) -> Expr:
        return apply("pow", other, self)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __eq__(self, other: Any) -> Relation:  # type: ignore[override]
        return Relation(self, "==", other) if isinstance(other, Expr | Real) else NotImplemented

    def __ne__(self, other: Any) -> Relation:  # type: ignore[override]
        return Relation(self, "!=", other) if isinstance(other, Expr | Real) else NotImplemented

    def __ge__(self, other: Operand) -> Relation:
        return Relation(self, ">=", other)

    def __le__(self, other: Operand) -> Relation:
        return Relation(self, "<=", other)

    def __gt__(self, other: Operand) -> Relation:
        return Relation(self, ">", other)

    def __lt__(self, other: Operand) -> Relation:
        return Relation(self, "<", other)

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise ModelError("An expression has no truth value. " + IN_PLACE_OF_IF)

    def __float__(self) -> float:
        raise ModelError(
            "An expression is not a number. Use tiebout's exp, log and sqrt in a model, "
            "and solution[expression] for its value."
        )

    def __getitem__(self, index: object) -> Expr:
        if len(self.free) != 1:
            raise ModelError(
                f"`{self!r}` has {len(self.free)} indices, so its order of indices is not known. "
                "Name it with Model.define and index that."
            )
        return substitute(self, {self.free[0]: as_index(index, self.free[0], "the expression")})

    def __repr__(self) -> str:
        from tiebout.algebra.printing import text

        return printable(text(self))

    def _repr_latex_(self) -> str:
        from tiebout.algebra.printing import latex

        return f"${latex(self)}$"


Operand: TypeAlias = Expr | float


class Symbol(Expr):
    """A named array. Written bare, it is indexed by the sets that it was declared on."""

    label = unit = ""
    is_declared = True  # by the user, and not by the engine
    findings: Any = None  # what may have no value in it, found on first use

    def __init__(self, kind: str, name: str, sets: Sequence[Set]) -> None:
        require_declaration(name, sets)
        self.kind, self.name, self._serial = kind, name, next(_serials)
        self.sets = self.free = tuple(sets)
        self.shape = shape_of(sets)
        self.size = math.prod(self.shape)
        if len(set(sets)) < len(sets):
            raise ModelError(f"'{name}' uses one index twice. Use set.alias(name) for the second.")

    def worded(self, label: str, unit: str) -> Symbol:
        """Give the symbol the words that reports use for it."""
        if not isinstance(label, str) or not isinstance(unit, str):
            raise ModelError(f"The label and unit of '{self.name}' are text, as in unit='%'.")
        self.label, self.unit = label, unit
        return self

    def __getitem__(self, index: object) -> Ref:
        items = index if isinstance(index, tuple) else (index,)
        if len(items) != len(self.sets):
            names = ", ".join(each.name for each in self.sets) or "nothing"
            got = "1 index" if len(items) == 1 else f"{len(items)} indices"
            remedy = "Give one for each, in that order" if self.sets else "Write it bare"
            raise ModelError(f"'{self.name}' is indexed by {names}, but got {got}. {remedy}.")
        pairs = zip(items, self.sets, strict=True)
        return ref(self, tuple(as_index(item, over, self.name) for item, over in pairs))


class Const(Expr):
    def __init__(self, value: float) -> None:
        self.value = value


class Zeros(Const):
    """What is left of an expression that was multiplied by zero: its indices."""

    def __init__(self, free: tuple[Set, ...]) -> None:
        self.value, self.free = 0.0, free


class Ref(Expr):
    """An entry of a symbol."""

    def __init__(self, symbol: Symbol, indices: tuple[Index, ...]) -> None:
        self.symbol, self.indices = symbol, indices
        self.free = free_in(indices)
        if symbol.supports:
            renaming = dict(zip(symbol.sets, indices, strict=True))
            moved = (substitute(each, renaming) for each in symbol.supports)
            self.supports = tuple(each for each in moved if isinstance(each, Same))


class Same(Expr):
    """One where two indices point at the same label, else zero."""

    def __init__(self, left: Index, right: Index) -> None:
        self.indices = (left, right)
        self.free = free_in(self.indices)
        if isinstance(right, Lookup) and right.absent < 0:
            self.supports = (self,)


class Op(Expr):
    def __init__(self, name: str, args: tuple[Expr, ...]) -> None:
        self.operation, self.args = name, args
        self.free = ordered(index for arg in args for index in arg.free)
        if args[0].supports or args[-1].supports:
            self.supports = _supports(name, args[0], args[-1])


def _supports(name: str, first: Expr, last: Expr) -> tuple[Same, ...]:
    if name in ("mul", "if", "and") or (name in ("lt", "ne") and (first is ZERO or last is ZERO)):
        return tuple(dict.fromkeys(first.supports + last.supports))
    if name in ("add", "sub", "or"):
        return tuple(each for each in first.supports if any(each is s for s in last.supports))
    keeps_zero = name == "pow" and isinstance(last, Const) and last.value > 0
    return first.supports if keeps_zero or name in ("div", "neg", "abs", "sqrt") else ()


class Relation(Statement):
    """An equation or an inequality between two expressions."""

    def __init__(self, left: object, sense: str, right: object) -> None:
        self.left, self.sense, self.right = as_expr(left), sense, as_expr(right)
        self._has_number = not isinstance(right, Expr)

    @property
    def slack(self) -> Expr:
        """Zero for an equation that holds, and not negative for an inequality that holds."""
        if self.sense == "!=":
            raise ModelError(f"`{self!r}` can only be a test. State ==, <= or >= here.")
        return self.right - self.left if "<" in self.sense else self.left - self.right

    def __bool__(self) -> bool:
        if self.sense not in ("==", "!="):
            raise ModelError(f"`{self!r}` has no single truth value. {IN_PLACE_OF_IF}")
        if self.left is self.right:
            return self.sense == "=="
        return python_verdict(self.sense == "!=", self._has_number)

    def __repr__(self) -> str:
        return f"{self.left!r} {self.sense} {self.right!r}"


# What holds or fails, entry by entry. An expression holds where it is not zero.
Test: TypeAlias = Relation | Comparison | Expr

_interned: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()


def intern(key: Hashable, make: Callable[[], T]) -> T:
    found: T | None = _interned.get(key)
    if found is None:
        found = _interned[key] = make()
    return found


def ordered(sets: Iterable[Set | None]) -> tuple[Set, ...]:
    return tuple(each for each in dict.fromkeys(sets) if each is not None)


def const(value: float) -> Const:
    return intern(("const", value), lambda: Const(value))


def ref(symbol: Symbol, indices: tuple[Index, ...]) -> Ref:
    return intern(("ref", id(symbol), indices), lambda: Ref(symbol, indices))


def same(left: Index, right: Index) -> Expr:
    return ONE if left == right else intern(("same", left, right), lambda: Same(left, right))


def member(table: Table, parts: Sequence[Index]) -> Expr:
    """One where the tuple of these parts exists: its position is then the same, come what may."""
    return same(lookup(table, parts, absent=0), lookup(table, parts, absent=-1))


def zeros(free: tuple[Set, ...]) -> Const:
    return intern(("zeros", free), lambda: Zeros(free)) if free else ZERO


def _is_zero(number: object) -> bool:
    return isinstance(number, Real) and number == 0


ZERO, ONE = const(0.0), const(1.0)


def is_test(value: object) -> TypeGuard[Test]:
    return isinstance(value, Relation | Comparison | Expr)


def truth(test: Test) -> Expr:
    """An expression that is not zero just where the test holds."""
    if isinstance(test, Comparison):
        from tiebout.algebra.ordering import flag_of

        return flag_of(test)
    if not isinstance(test, Relation):
        return as_expr(test)
    if test.sense in ("==", "!="):
        return apply("eq" if test.sense == "==" else "ne", test.left, test.right)
    small, large = (test.left, test.right) if "<" in test.sense else (test.right, test.left)
    return apply("le" if "=" in test.sense else "lt", small, large)


def as_expr(value: object) -> Expr:
    if isinstance(value, Symbol):
        return ref(value, value.sets)
    if isinstance(value, Expr):
        return value
    if isinstance(value, Real):
        return const(float(value))
    if isinstance(value, NotANumber):
        raise ModelError(value.why_not_a_number())
    if callable(value):
        raise ModelError("Write the algebra itself, as in tax * base, in place of a function.")
    raise ModelError(
        f"A {type(value).__name__} cannot be used in an expression. "
        "Declare data with Model.parameter and use the symbol that it returns."
    )


def apply(name: str, *operands: object) -> Expr:
    args = tuple(map(as_expr, operands))
    first, last = args[0], args[-1]
    if (last is ZERO and name in ("add", "sub")) or (last is ONE and name in ("mul", "div", "pow")):
        return first
    if (name == "add" and first is ZERO) or (name in ("mul", "if") and first is ONE):
        return last
    if name == "sub" and first is ZERO:
        return apply("neg", last)
    if (name == "sub" and first is last) or (
        name in ("mul", "if", "neg") and (first is ZERO or last is ZERO)
    ):
        return ZERO
    if isinstance(first, Zeros) or isinstance(last, Zeros):
        free = ordered(first.free + last.free)
        if name in ("mul", "neg", "if"):
            return zeros(free)
        if name in ("add", "sub") and isinstance(last, Zeros) and len(first.free) == len(free):
            return first
        if name in ("add", "sub") and isinstance(first, Zeros) and len(last.free) == len(free):
            return apply(name, ZERO, last)
    return intern((name, *map(id, args)), lambda: Op(name, args))


def walk(root: Expr) -> Iterator[Expr]:
    """Each distinct node once, arguments first. A loop, since long sums nest deeply."""
    seen: set[Expr] = set()
    stack = [(root, False)]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))


def leaves(root: Expr) -> list[Ref | Same]:
    return [node for node in walk(root) if isinstance(node, Ref | Same)]


def rewrite(
    root: Expr, replace: Callable[[Ref | Same], Expr], renaming: Mapping[Set, Index] | None = None
) -> Expr:
    """Rebuild an expression with each leaf replaced, and with `renaming` applied to zeros."""
    root = as_expr(root)
    done: dict[Expr, Expr] = {}
    for node in walk(root):
        if isinstance(node, Op):
            done[node] = apply(node.operation, *(done[arg] for arg in node.args))
        elif renaming and isinstance(node, Zeros):
            done[node] = zeros(free_in(rename(each, renaming) for each in node.free))
        else:
            done[node] = replace(node) if isinstance(node, Ref | Same) else node
    return done[root]


def substitute(root: Expr, renaming: Mapping[Set, Index]) -> Expr:
    """Replace free indices, all at once. Sums are symbols, so none can be captured."""

    def move(leaf: Ref | Same) -> Expr:
        indices = tuple(rename(index, renaming) for index in leaf.indices)
        return ref(leaf.symbol, indices) if isinstance(leaf, Ref) else same(*indices)

    return rewrite(root, move, renaming)
