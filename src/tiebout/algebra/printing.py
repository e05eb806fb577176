"""Expressions and models as readable algebra, in plain text and in LaTeX."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tiebout.algebra.derived import Contraction, Formula, written_out
from tiebout.algebra.expressions import (
    Const,
    Expr,
    Op,
    Ref,
    Relation,
    Same,
    Symbol,
    as_expr,
    substitute,
    walk,
)
from tiebout.algebra.sets import At, Index, Lookup, Map, Set, Shift, free_in
from tiebout.algebra.subsets import Subset
from tiebout.algebra.tuples import Grouping, Part, Tuples
from tiebout.latex import latex_math

if TYPE_CHECKING:
    from tiebout.algebra.model import Condition, Model

_LOGIC, _COMPARE, _SUM, _PRODUCT, _NEGATIVE, _POWER, _ATOM = range(7)
# Binding strength, then the operator in text and in LaTeX.
_INFIX = {
    "add": (_SUM, " + ", " + "),
    "sub": (_SUM, " - ", " - "),
    "mul": (_PRODUCT, " * ", r" \, "),
    "div": (_PRODUCT, " / ", " / "),
    "lt": (_COMPARE, " < ", " < "),
    "le": (_COMPARE, " <= ", r" \le "),
    "eq": (_COMPARE, " == ", " = "),
    "ne": (_COMPARE, " != ", r" \ne "),
}
_JOINS = {"and": (" and ", r" \land "), "or": (" or ", r" \lor ")}
_SENSES = {"==": "=", ">=": r"\ge", "<=": r"\le", "!=": r"\ne"}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi"
    "|chi|psi|omega"
)


class _Printer:
    def __init__(self, tex: bool, model: Model | None = None) -> None:
        self.tex, self.model = tex, model
        self.nests: dict[Symbol, str] = {}  # in a whole model, each is written out only once

    def nest(self, leaf: Ref, letter: str) -> tuple[str, int]:
        assert self.model is not None
        if leaf.symbol not in self.nests:
            names = (f"{letter}{k}" for k in itertools.count(len(self.nests) + 1))
            taken = {*self.model.names, *self.nests.values()}
            self.nests[leaf.symbol] = next(name for name in names if name not in taken)
        name = self.word(self.nests[leaf.symbol])
        return self.indexed(name, ", ".join(map(self.index, leaf.indices)))

    def nests_written_out(self, joint: str) -> list[str]:
        """The index of each nest that was printed, and of those that these lead to."""
        rows: list[str] = []
        while len(rows) < len(self.nests):
            index = list(self.nests)[len(rows)]
            assert isinstance(index, Formula)
            rows.append(self.show(index) + joint + self.show(_plainest(index)))
        return rows

    def word(self, name: object) -> str:
        text = str(name)
        is_a_letter = len(text) == 1 and text.isalnum()
        if not self.tex:
            return text
        if _GREEK.fullmatch(text):
            return f"\\{text}"
        # A single letter is in italics, as Greek ones are.
        return latex_math(text) if is_a_letter else rf"\mathrm{{{latex_math(text)}}}"

    def index(self, index: Index) -> str:
        if isinstance(index, At):
            label = index.base.labels[index.position]
            return self.word(label) if self.tex or not isinstance(label, str) else repr(label)
        if isinstance(index, Tuples):
            return ", ".join(map(self.index, index.table.sets))
        if isinstance(index, Set):
            return self.word(index.name)
        if isinstance(index, Lookup):
            return ", ".join(map(self.index, index.parts))
        if isinstance(index.map, Shift):
            steps = index.map.steps
            return f"{self.index(index.inner)} {'+' if steps > 0 else '-'} {abs(steps)}"
        if isinstance(index.map, Part) and isinstance(index.inner, Tuples):
            return self.index(index.map.target)
        return f"{self.word(index.map.name)}({self.index(index.inner)})"

    def group(self, item: tuple[str, int], needed: int) -> str:
        if item[1] >= needed:
            return item[0]
        return rf"\left({item[0]}\right)" if self.tex else f"({item[0]})"

    def call(self, name: str, args: list[str]) -> tuple[str, int]:
        inside = self.group((", ".join(args), _COMPARE), _ATOM)
        return (rf"\operatorname{{{name}}}" if self.tex else name) + inside, _ATOM

    def show(self, item: Expr | Relation) -> str:
        if isinstance(item, Relation):
            sense = _SENSES.get(item.sense, item.sense) if self.tex else item.sense
            return f"{self.show(item.left)} {sense} {self.show(item.right)}"
        return self.render(as_expr(item))[0]

    def render(self, root: Expr) -> tuple[str, int]:
        done: dict[Expr, tuple[str, int]] = {}
        for node in walk(root):
            if isinstance(node, Const):
                done[node] = f"{node.value:g}", _ATOM if node.value >= 0 else _NEGATIVE
            elif isinstance(node, Same) and node.supports:
                name = self.word(node.indices[0].base.name)
                done[node] = self.indexed(name, self.index(node.indices[0]))
            elif isinstance(node, Same):
                done[node] = self.call("same", [self.index(each) for each in node.indices])
            elif isinstance(node, Ref):
                done[node] = self.entry(node)
            elif isinstance(node, Op) and (branches := _branches(node)):
                done[node] = self.call("where", [done[each][0] for each in branches])
            elif isinstance(node, Op):
                done[node] = self.operation(node.operation, [done[arg] for arg in node.args])
        return done[root]

    def operation(self, name: str, args: list[tuple[str, int]]) -> tuple[str, int]:
        if name == "div" and self.tex:
            return rf"\frac{{{args[0][0]}}}{{{args[1][0]}}}", _POWER
        if name in _INFIX:
            strength, *signs = _INFIX[name]
            right = self.group(args[1], strength + (name in ("sub", "div")))
            return self.group(args[0], strength) + signs[self.tex] + right, strength
        if name in _JOINS:
            return _JOINS[name][self.tex].join(self.group(arg, _COMPARE) for arg in args), _LOGIC
        if name == "neg":
            return "-" + self.group(args[0], _NEGATIVE + 1), _NEGATIVE
        if name == "pow":
            exponent = f"{{{args[1][0]}}}" if self.tex else self.group(args[1], _ATOM)
            return f"{self.group(args[0], _ATOM)}^{exponent}", _POWER
        return self.call(name, [arg[0] for arg in args])

    def entry(self, leaf: Ref) -> tuple[str, int]:
        symbol = leaf.symbol
        if isinstance(symbol, Formula) and symbol.letter and self.model is not None:
            return self.nest(leaf, symbol.letter)
        if _is_sparse_sum(symbol):
            term, over = written_out(leaf)
            taken = {each.name for each in free_in(leaf.indices)}
            for each in over:
                each.name = each.name if each.name[:-1] in taken else each.name[:-1]
            if not (isinstance(term, Op) and term.operation == "if"):
                return self.sum(term, ", ".join(map(self.index, over)))
            test, body = term.args
            return self.sum(body, f"{', '.join(map(self.index, over))}: {self.show(test)}")
        if isinstance(symbol, Contraction):
            inner, body = symbol.operand.sets[0], symbol.operand.body
            if isinstance(symbol.matrix, Map):
                (inner,), body = _placed(leaf, body, (inner,))
                member = f"{self.index(symbol.matrix[inner])} = {self.index(leaf.indices[0])}"
                return self.sum(body, f"{self.index(inner)}: {member}")
            (inner,), body = _placed(leaf, symbol.term(), (inner,))
            return self.sum(body, self.index(inner))
        if isinstance(symbol, Formula) and not symbol.name:
            over, body = _placed(leaf, _plainest(symbol), symbol.over)
            return self.sum(body, ", ".join(map(self.index, over))) if over else self.render(body)
        return self.indexed(self.word(symbol.name), ", ".join(map(self.index, leaf.indices)))

    def indexed(self, name: str, indices: str) -> tuple[str, int]:
        suffix = f"_{{{indices}}}" if self.tex else f"[{indices}]"
        return name + (suffix if indices else ""), _ATOM

    def statement(self, condition: Condition) -> str:
        shown, over = self.show(condition.statement), condition.variable.free
        tests = [] if condition.where is None else [self.show(condition.where)]
        if over and isinstance(over[0], Tuples):
            tests.insert(0, self.indexed(self.word(over[0].name), self.index(over[0]))[0])
        joint = r",\ \text{where}\ " if self.tex else ", where "
        return shown + (joint + _JOINS["and"][self.tex].join(tests) if tests else "")

    def sum(self, body: Expr, over: str) -> tuple[str, int]:
        if self.tex:
            return rf"\sum_{{{over}}} {self.group(self.render(body), _PRODUCT)}", _SUM
        return f"sum({self.render(body)[0]} for {over})", _ATOM

    def variable(self, model: Model, condition: Condition) -> str:
        shown = self.show(condition.variable)
        sign = r" \le " if self.tex else " <= "
        lower, upper = (
            np.unique(bound.ravel()[condition.entries])
            for bound in model.bounds_of(condition.variable.symbol)
        )
        if np.isfinite(lower).any():
            shown = (f"{lower[0]:g}" if len(lower) == 1 else self.word("lower")) + sign + shown
        if np.isfinite(upper).any():
            shown += sign + (f"{upper[0]:g}" if len(upper) == 1 else self.word("upper"))
        return shown


def _plainest(formula: Formula) -> Expr:
    return formula.body if formula.shown is None else formula.shown


def _branches(node: Op) -> tuple[Expr, ...]:
    """The test and the two branches, if the node is what `where` makes."""
    if node.operation != "add" or any(getattr(a, "operation", "") != "if" for a in node.args):
        return ()
    (test, then), (other, otherwise) = (arg.args for arg in node.args)
    is_negation = isinstance(other, Op) and other.operation == "not" and other.args[0] is test
    return (test, then, otherwise) if is_negation else ()


def _is_sparse_sum(symbol: object) -> bool:
    if isinstance(symbol, Contraction):
        return isinstance(symbol.matrix, Grouping)
    return isinstance(symbol, Formula) and any(isinstance(each, Tuples) for each in symbol.over)


def _placed(leaf: Ref, body: Expr, over: tuple[Set, ...]) -> tuple[list[Set], Expr]:
    """The body of a sum at the leaf's indices, priming summed indices that would clash."""
    taken = {each.name for each in leaf.free}
    fresh = [each.alias(f"{each.name}'") if each.name in taken else each for each in over]
    pairs = zip((*leaf.symbol.sets, *over), (*leaf.indices, *fresh), strict=True)
    return fresh, substitute(body, dict(pairs))


def text(item: Expr | Relation) -> str:
    return _Printer(tex=False).show(item)


def latex(item: Expr | Relation) -> str:
    return _Printer(tex=True).show(item)


def _definitions(model: Model) -> list[Formula]:
    return [
        each for each in model.names.values() if isinstance(each, Formula) and each.kind != "subset"
    ]


def model_text(model: Model) -> str:
    printer = _Printer(tex=False, model=model)
    text = printer.show
    sets = [each for each in model.names.values() if isinstance(each, Set)]
    lines = [f"Model: {model.name}"]
    lines += ["Sets: " + ", ".join(f"{each.name} ({len(each):,})" for each in sets)] if sets else []
    subsets = [each for each in model.names.values() if isinstance(each, Subset)]
    if subsets:
        lines.append("Subsets: " + ", ".join(f"{text(s)} ({len(s.tuples):,})" for s in subsets))
    for kind in ("parameter", "kernel", "instrument"):
        if names := [text(each) for each in model.values if each.kind == kind]:
            lines.append(f"{kind.capitalize()}s: {', '.join(names)}")
    sections = {
        "Definitions": [f"{text(each)} = {text(each.body)}" for each in _definitions(model)],
        "Conditions": [
            f"{printer.variable(model, each)}  ⟂  {printer.statement(each)}"
            for each in model.conditions
        ],
        "Numeraire": [
            f"{text(each.statement)}, in place of the condition of {text(each.variable)}"
            for each in model.numeraires
        ],
        "Checks": [f"{formula.name}: {text(relation)}" for relation, formula in model.checks],
    }
    sections["Nests"] = printer.nests_written_out(" = ")
    for title, entries in sections.items():
        lines += [f"{title}:", *(f"  {entry}" for entry in entries)] if entries else []
    return "\n".join(lines)


def game_latex(
    model: Model, players: Set, controls: Sequence[Expr], payoff: Expr, conduct: str
) -> str:
    word = _Printer(tex=True).word
    aim = rf"\max_{{{', '.join(map(latex, controls))}}} {latex(payoff)}"
    return model_latex(
        model, rf"{word(f'each {players.name}')} &: {aim} \quad {word(f'({conduct} conduct)')}"
    )


def model_latex(model: Model, *first: str) -> str:
    printer = _Printer(tex=True, model=model)
    latex = printer.show
    rows = list(first)
    rows += [rf"{latex(each)} &\equiv {latex(each.body)}" for each in _definitions(model)]
    rows += [
        rf"{printer.variable(model, each)} &\perp {printer.statement(each)}"
        for each in model.conditions
    ]
    rows += [rf"\mathrm{{numeraire}} &: {latex(each.statement)}" for each in model.numeraires]
    rows += [f"{printer.word(each.name)} &: {latex(relation)}" for relation, each in model.checks]
    rows += printer.nests_written_out(r" &\equiv ")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
