"""Constraints written as text, in algebra on a model's own names."""

from __future__ import annotations

import ast
import itertools
import math
import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tiebout import algebra
from tiebout.algebra import Expr, Relation, Set, Symbol
from tiebout.algebra.expressions import Const
from tiebout.data.codes import Codes
from tiebout.errors import InputError, unknown_choice
from tiebout.games import Constraint, baseline
from tiebout.solvers import Solution

LONGEST, MOST_OPERATORS, DEEPEST = 50_000, 1_000, 100
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.GtE: operator.ge,
    ast.LtE: operator.le,
    ast.Gt: operator.ge,
    ast.Lt: operator.le,
}


def _total(body: Expr, *over: Set, **by: Any) -> Expr:
    return algebra.total(body, *(over or body.free), **by)


def read_constraint(text: str, today: Solution) -> Constraint:
    """Nothing is executed: only arithmetic, indexing and a few functions are understood."""
    shown = text if len(text) <= 200 else f"{text[:30]}...{text[-20:]}"
    try:
        relation = _Reader(today).read(_parse(text))
    except InputError as error:
        raise InputError(f"In the constraint '{shown}': {error}") from None
    except (SyntaxError, TypeError, AttributeError, ValueError, LookupError):
        relation = None
    if not isinstance(relation, Relation):
        percent = " Write rates as fractions, such as 0.3." if "%" in text else ""
        raise InputError(
            f"'{shown}' is not a constraint. Compare two expressions with ==, <= or >=, "
            f"as in total(revenue) >= baseline(total(revenue)).{percent}"
        )
    return Constraint(text, relation)


def _parse(text: str) -> ast.AST:
    """Sizes are checked first, since Python's parser fails on a long or a deep expression."""
    if len(text) > LONGEST:
        raise InputError(f"It has {len(text):,} characters, and the limit is {LONGEST:,}.")
    algebra_only = re.sub(r"""'[^']*'|"[^"]*"|(?<=[\d.])[eE][+-]""", "", text)
    if "#" in algebra_only:
        raise InputError("What follows # would be dropped. Delete it, or give it on its own.")
    if (count := len(re.findall(r"\*\*|[-+*/^]", algebra_only))) > MOST_OPERATORS:
        raise InputError(
            f"It has {count:,} operators, and the limit is {MOST_OPERATORS:,}. "
            "Write a long sum with total(...)."
        )
    steps = [1 if each in "([{" else -1 for each in re.findall(r"[][(){}]", algebra_only)]
    if (depth := max(itertools.accumulate(steps), default=0)) > DEEPEST:
        raise InputError(f"Its brackets are nested {depth:,} deep, and the limit is {DEEPEST}.")
    # A label may hold a ^ too.
    python = re.sub(r"""('[^']*'|"[^"]*")|\^""", lambda found: found[1] or "**", text.strip())
    try:
        return ast.parse(python, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None


def _too_deep() -> InputError:
    return InputError(f"It is nested deeper than the limit of {DEEPEST}. Simplify it.")


class _Reader:
    """Turns Python's tree of an expression into the model's algebra."""

    def __init__(self, today: Solution) -> None:
        self._model = today.model
        self._functions: dict[str, Callable[..., Any]] = {
            name: getattr(algebra, name) for name in ("exp", "log", "sqrt", "minimum", "maximum")
        }
        self._functions |= {"abs": abs, "total": _total, "baseline": lambda e: baseline(e, today)}

    def read(self, node: ast.AST, depth: int = 0) -> Any:
        if depth > 2 * DEEPEST:  # a pair of brackets holds a call and the sum inside it
            raise _too_deep()
        read = partial(self.read, depth=depth + 1)
        match node:
            case ast.Constant(value=int() | float() as value):
                return _calculate(float, node, value)
            case ast.Name(id=name):
                return self._model[name]
            case ast.Subscript(value=owner, slice=index):
                return self._entry(read(owner), index, read)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](read(operand))
            case ast.BinOp(op=sign) if type(sign) in _OPERATORS:
                return self._chain(node, read)
            case ast.Compare(left=left, ops=[test], comparators=[right]) if (
                type(test) in _OPERATORS
            ):
                return _OPERATORS[type(test)](read(left), read(right))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords):
                if name not in self._functions:
                    raise InputError(unknown_choice("function", name, self._functions))
                function, values = self._functions[name], [read(each) for each in args]
                if name in ("exp", "log", "sqrt") and [type(each) for each in values] == [float]:
                    function = getattr(np, name)  # so that log(0) is refused here
                named = {str(each.arg): read(each.value) for each in keywords}
                return _calculate(partial(function, **named), node, *values)
        raise InputError(f"{_quote(node)} is not understood. Write one comparison of algebra.")

    def _chain(self, node: ast.AST, read: Callable[[ast.AST], Any]) -> Any:
        """a + b + c leans to the left, and is read in a loop so that its length is no depth."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            links.append(node)
            node = node.left
        value = read(node)
        for link in reversed(links):
            value = _calculate(_OPERATORS[type(link.op)], link, value, read(link.right))
        return value

    def _entry(self, owner: Any, index: ast.AST, read: Callable[[ast.AST], Any]) -> Any:
        """Labels are matched as codes are everywhere."""
        nodes = index.elts if isinstance(index, ast.Tuple) else [index]
        sets = owner.sets if isinstance(owner, Symbol) else getattr(owner, "free", ())
        items = []
        for k, node in enumerate(nodes):
            is_label = isinstance(node, ast.Constant) or (
                isinstance(node, ast.UnaryOp) and isinstance(node.operand, ast.Constant)
            )
            item = ast.literal_eval(node) if is_label else read(node)  # type: ignore[arg-type]
            if is_label and len(nodes) == len(sets):
                item = Codes(sets[k].labels).find(item, sets[k].name)
            items.append(item)
        return owner[tuple(items) if isinstance(index, ast.Tuple) else items[0]]


def _calculate(function: Callable[..., Any], node: ast.AST, *arguments: Any) -> Any:
    """Numbers are floats, so no power takes long. One that is not finite is refused."""
    is_division = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)
    if is_division and isinstance(arguments[1], float) and not arguments[1]:
        raise InputError(f"{_quote(node)} divides by zero.")
    try:
        with np.errstate(all="ignore"):
            value = function(*arguments)
    except ArithmeticError:
        value = math.inf
    number = value.value if isinstance(value, Const) else value
    if isinstance(number, complex) or (isinstance(number, float) and not math.isfinite(number)):
        raise InputError(f"{_quote(node)} is not a real number below the limit of 1.8e308.")
    return float(value) if isinstance(value, float) else value


def _quote(node: ast.AST) -> str:
    try:
        text = ast.unparse(node).replace(" ** ", "^")
    except (RecursionError, ValueError):
        return "A long part of it"
    return f"`{text}`" if len(text) <= 60 else f"`{text[:57]}...`"
