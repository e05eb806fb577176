"""A model's kinks, and the same model with each of them smoothed.

`maximum`, `minimum`, `abs`, the test of a `where` and a variable's bound are one thing: two pieces
that meet where a *gap* is zero. Smoothing follows Chen and Harker (1993): max(0, g) becomes
(g + sqrt(g² + 4w²)) / 2 for a width w, which turns a complementary pair into x F = w².
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.derived import Contraction, Formula, sources
from tiebout.algebra.expressions import Expr, Op, Ref, Symbol, apply, as_expr, ref, walk
from tiebout.algebra.functions import maximum, minimum, sqrt, where
from tiebout.algebra.model import Condition, Model
from tiebout.algebra.pattern import Data
from tiebout.algebra.printing import text
from tiebout.algebra.sets import Set, entry_name
from tiebout.types import Array

_LONGEST_NAME = 70


@dataclass(frozen=True, eq=False)
class Kink:
    """Two pieces that meet where `gap` is zero. At a step, they may fail to meet."""

    label: str
    gap: Formula
    node: Op  # the operation as the model states it
    counts: Array  # the entries that are kinks at all: a bound may be infinite
    is_bound: bool = False  # whether it is a variable's bound

    @property
    def is_step(self) -> bool:
        return self.node.operation in ("lt", "le")

    def name(self, entry: int) -> str:
        """The kink as the model states it, and the labels of one entry."""
        labels = entry_name("", self.gap.sets, entry)
        return f"{self.label} for {labels}" if labels else self.label


@dataclass(frozen=True, eq=False)
class Pair:
    """A bounded variable and its condition F, as the equation max(min(unit F, x - l), x - u) = 0.

    `unit` puts F in the units of x. Any positive value gives the same solutions.
    """

    condition: Condition
    unit: Data
    bounded: Array


class Smoothing:
    """Restates a model and any expressions on it, with every kink's shape set by parameters.

    With a kink's gap g, max(0, g) becomes `bend` sqrt(g² + 4 `width`²) / 2 + `weight` g +
    `stiffness` g² / 2 where `shaped` is one, and stays exact where it is zero. So one compiled
    model is the smoothed one, the exact one, any choice of pieces, or a penalty on the gap.
    `shift` is added to max(0, g) in any shape. It stays zero, and is there for its derivatives.
    A gap that only data move is no kink, unless those data are `moving`.
    """

    def __init__(
        self, model: Model, expressions: Iterable[Expr] = (), moving: Iterable[Symbol] = ()
    ) -> None:
        self.kinks: list[Kink] = []
        self.pairs: list[Pair] = []
        self.shapes: list[dict[str, Data]] = []  # the parameters of each kink
        self.restated_gaps: list[Formula] = []
        self._moving = {*moving, *(each.variable.symbol for each in model.conditions)}
        self._symbols: dict[Symbol, Symbol] = {}
        self._nodes: dict[Expr, Expr] = {}
        self._steps: dict[Expr, Expr] = {}
        self._bounds: dict[Expr, tuple[str, tuple[Set, ...], Array]] = {}
        self._conditions = [self._condition(model, each) for each in model.conditions]
        self._numeraires = [self._condition(model, each) for each in model.numeraires]
        self._original = model
        for each in expressions:
            self.restate(each)

    def model(self) -> Model:
        """The restated model. Smoothing breaks accounting identities, so it has no checks."""
        bounds: dict[Symbol, tuple[Array, Array]] = {}
        for pair in self.pairs:
            symbol = pair.condition.variable.symbol
            low, high = (side.copy() for side in bounds.get(symbol, self._original.bounds[symbol]))
            entries = pair.condition.entries[pair.bounded]
            low.flat[entries], high.flat[entries] = -np.inf, np.inf
            bounds[symbol] = low, high
        added = [pair.unit for pair in self.pairs]
        added += [each for shape in self.shapes for each in shape.values()]
        return self._original.variant(
            values={each: each.value for each in added},
            bounds=bounds,
            conditions=self._conditions,
            numeraires=self._numeraires,
            checks=(),
        )

    def formula(self, formula: Formula) -> Formula:
        """A definition or a sum, restated. It is the same object if it has no kink."""
        if formula not in self._symbols:
            body = self.restate(formula.body)
            new = Formula(formula.name, formula.sets, body, formula.over)
            self._symbols[formula] = formula if body is formula.body else new
        found = self._symbols[formula]
        assert isinstance(found, Formula)
        return found

    def aside(self, formula: Formula) -> Formula:
        """A further formula, restated. Kinks that only it has stay exact, and are not listed."""
        other = copy.copy(self)
        vars(other).update({name: copy.copy(part) for name, part in vars(self).items()})
        return other.formula(formula)

    def restate(self, expression: Expr) -> Expr:
        root = as_expr(expression)
        for node in walk(root):
            if node not in self._nodes:
                self._nodes[node] = self._node(node)
        return self._nodes[root]

    def _symbol(self, symbol: Symbol) -> Symbol:
        if isinstance(symbol, Formula):
            return self.formula(symbol)
        if isinstance(symbol, Contraction) and symbol not in self._symbols:
            operand = self.formula(symbol.operand)
            new = Contraction(symbol.matrix, symbol.transposed, symbol.sets[0], operand)
            self._symbols[symbol] = symbol if operand is symbol.operand else new
        return self._symbols.get(symbol, symbol)

    def _node(self, node: Expr) -> Expr:
        if isinstance(node, Ref):
            return ref(self._symbol(node.symbol), node.indices)
        if not isinstance(node, Op):
            return node
        name, args = node.operation, [self._nodes[arg] for arg in node.args]
        exact = apply(name, *args)
        if name == "if" and (share := self._share(node.args[0])) is not None:
            return self._branch(share, args[1])
        if name not in ("max", "min", "abs") or not self._moves(node):
            return exact
        if name == "abs":
            k = self._add(node, node.args[0], args[0])
            return self._either(k, 2 * self._plus(k) - args[0], exact) + 2 * self.shapes[k]["shift"]
        k = self._add(node, node.args[0] - node.args[1], args[0] - args[1])
        shaped = args[1] + self._plus(k) if name == "max" else args[0] - self._plus(k)
        shift = self.shapes[k]["shift"]
        return self._either(k, shaped, exact) + (shift if name == "max" else -shift)

    def _share(self, test: Expr) -> Expr | None:
        """How far a test holds, from 0 to 1. None if it has no comparison that can change."""
        if not isinstance(test, Op):
            return None
        if test.operation in ("lt", "le") and self._moves(test):
            if test not in self._steps:
                small, large = test.args
                k = self._add(test, large - small, self._nodes[large] - self._nodes[small])
                self._steps[test] = self._either(k, self._step(k), self._nodes[test])
            return self._steps[test]
        if test.operation not in ("not", "and", "or"):
            return None
        shares = [self._share(arg) for arg in test.args]
        if all(each is None for each in shares):
            return None
        a, *rest = (
            apply("ne", self._nodes[arg], 0) if share is None else share
            for arg, share in zip(test.args, shares, strict=True)
        )
        if test.operation == "not":
            return 1 - a
        return a * rest[0] if test.operation == "and" else a + rest[0] - a * rest[0]

    def _moves(self, node: Expr) -> bool:
        return any(
            each.kind in ("variable", "instrument") or each in self._moving
            for each in sources([node])
        )

    def _add(self, node: Op, gap: Expr, restated: Expr) -> int:
        label, sets, counts = self._bounds.get(node) or (text(node), gap.free, np.ones(1, bool))
        if len(label) > _LONGEST_NAME:
            label = label[: _LONGEST_NAME - 3] + "..."
        formula = Formula(label, sets, gap)
        counts = np.broadcast_to(counts, formula.size)
        self.kinks.append(Kink(label, formula, node, counts, node in self._bounds))
        self.restated_gaps.append(Formula(label, sets, restated))
        defaults = {"shaped": 0.0, "bend": 0.0, "width": 1.0, "weight": 0.5, "stiffness": 0.0}
        defaults["shift"] = 0.0
        self.shapes.append(
            {name: Data(name, sets, np.full(formula.shape, v)) for name, v in defaults.items()}
        )
        return len(self.kinks) - 1

    def _plus(self, k: int) -> Expr:
        """max(0, gap)."""
        g, shape = self.restated_gaps[k].body, self.shapes[k]
        root = sqrt(g * g + 4 * shape["width"] ** 2)
        return shape["bend"] / 2 * root + g * (shape["weight"] + shape["stiffness"] / 2 * g)

    def _step(self, k: int) -> Expr:
        """One where the gap is positive, and else zero."""
        g, shape = self.restated_gaps[k].body, self.shapes[k]
        root = sqrt(g * g + 4 * shape["width"] ** 2)
        return shape["bend"] / 2 * g / root + shape["weight"] + shape["stiffness"] / 2 * g

    def _either(self, k: int, shaped: Expr, exact: Expr) -> Expr:
        return where(self.shapes[k]["shaped"], shaped, exact)

    def _branch(self, share: Expr, value: Expr) -> Expr:
        """A branch may be undefined where it is not taken, and then counts for nothing."""
        counts = apply("or", apply("lt", abs(value), 1e300), apply("le", 1, share))
        return apply("if", apply("and", share, counts), share * value)

    def _condition(self, model: Model, condition: Condition) -> Condition:
        x, formula = condition.variable, condition.formula
        low, high = (side.ravel()[condition.entries] for side in model.bounds_of(x.symbol))
        bounded = condition.active & (low < high) & (np.isfinite(low) | np.isfinite(high))
        if condition.is_equation or not bounded.any():
            new = self.formula(formula)
            if new is formula:
                return condition
            statement = new.body == 0 if condition.is_equation else new.body
            return replace(condition, statement=statement, formula=new)
        sets = formula.sets
        unit = Data("unit", sets, np.ones(formula.shape))
        self.pairs.append(Pair(condition, unit, bounded))
        residual = unit * formula.body
        for side, bound, pick in (("lower", low, minimum), ("upper", high, maximum)):
            if (counts := bounded & np.isfinite(bound)).any():
                far = -1e100 if side == "lower" else 1e100
                residual = pick(residual, x - Data(side, sets, np.where(counts, bound, far)))
                self._bounds[residual] = f"{text(x)} at its {side} bound", sets, counts
        body = self.restate(residual)
        return replace(condition, statement=body == 0, formula=Formula(formula.name, sets, body))
