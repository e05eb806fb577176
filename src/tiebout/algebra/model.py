"""The model: the conditions that determine the variables that were declared."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from tiebout.algebra.calls import usage, with_usage
from tiebout.algebra.conditions import Condition, entries_of, pair, require_indices
from tiebout.algebra.declarations import Changes, Declarations
from tiebout.algebra.derived import Formula
from tiebout.algebra.evaluation import array_value, labelled_value
from tiebout.algebra.expressions import (
    Expr,
    Ref,
    Relation,
    Symbol,
    as_expr,
)
from tiebout.algebra.reporting import Reporting
from tiebout.algebra.sets import Set, entry_name
from tiebout.algebra.subsets import (
    Absent,
    Where,
)
from tiebout.algebra.teaching import NoSuchMethod
from tiebout.algebra.undefined import Needed, require_defined, require_model_defined, suspects_in
from tiebout.console import printable
from tiebout.errors import ModelError
from tiebout.types import Array, Labelled

__all__ = [
    "Changes",
    "Condition",
    "Model",
    "array_value",
    "entries_of",
    "labelled_value",
    "require_indices",
]

Compiled = TypeVar("Compiled")
_ELSEWHERE = {
    "solve": "tiebout.solve(m)",
    "optimize": "tiebout.optimize(m, objective, tax)",
    "nash": "Game(m, players=i, controls=tax, payoff=welfare).nash()",
    "alias": "i.alias('j')",
    **dict.fromkeys(("equation", "constraint", "add_constraint"), "m.condition(x, a == b)"),
}


@with_usage
class Model(Declarations):
    """A square complementarity system: each condition is paired with the variable it sets.

    Data may be a number, an array, a dictionary, a Series (with a MultiIndex for several sets)
    or a DataFrame. Labelled data are aligned by label. A symbol's `label` and `unit` are for
    reports; the unit "%" shows a fraction as a percentage.
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self.conditions: tuple[Condition, ...] = ()
        self.numeraires: tuple[Condition, ...] = ()
        self.checks: tuple[tuple[Relation, Formula], ...] = ()
        # Copies share the original's list, so a game sees a `report` that comes after it.
        self._reports, self._is_copy = [Reporting()], False
        # Whether further conditions are the engine's derivatives. Those hold lags beyond a set's
        # end, times a multiplier of zero, and so are not checked as a user's are.
        self.is_derived = False

    @usage("m.condition(price, supply == demand), with the variable that it determines")
    def condition(
        self, variable: Expr, statement: Relation | Expr, *, name: str = "", where: Where = True
    ) -> None:
        """Pair a condition with the variable that it determines.

        An equation must hold exactly. An inequality may be slack only where the variable is at
        its bound. A bare expression F means F >= 0 at the lower bound, F <= 0 at the upper bound
        and F = 0 between them. Outside `where` the variable stays at its value. Giving an
        instrument or a parameter a condition makes it an unknown.
        """
        if isinstance(variable.symbol if isinstance(variable, Ref) else variable, Absent):
            return
        new = self._pair(variable, statement, name, where)
        symbol = new.variable.symbol
        for old in self.conditions:
            if old.variable.symbol is symbol:
                twice = np.intersect1d(old.entries[old.active], new.entries[new.active])
                if twice.size:
                    raise ModelError(
                        f"The model is not square: {entry_name(symbol.name, symbol.sets, twice[0])}"
                        " has two conditions. Pair the second with another variable, or state it "
                        "with Model.check if the others imply it."
                    )
        self.conditions += (new,)
        self._compiled = {}

    def numeraire(self, relation: Relation, *, drops: Expr | None = None) -> None:
        """Fix the price level, in place of the condition of the single entry `drops`.

        By default that entry is the left side, as in `price["labor"] == 1`. Walras' law implies
        the dropped condition, and every solve checks that it does hold.
        """
        if not isinstance(relation, Relation) or relation.sense != "==":
            raise ModelError("A numeraire is an equation, such as price['labor'] == 1.")
        entry = as_expr(relation.left if drops is None else drops)
        if not isinstance(entry, Ref) or entry.free or entry.symbol.kind != "variable":
            raise ModelError(
                "Say which market the numeraire replaces, by one entry of its variable: "
                "numeraire(relation, drops=wage['SP'])."
            )
        self.numeraires += (self._pair(entry, relation, "numeraire", True),)
        self._compiled = {}

    @usage("m.check('budget', income == spending)")
    def check(self, name: str, relation: Relation) -> None:
        """State an identity or an inequality that every solution must satisfy."""
        if not isinstance(relation, Relation):
            raise ModelError(f"Check '{name}' must be an equation or an inequality.")
        self.checks += ((relation, Formula(name, relation.slack.free, relation.slack)),)
        self._compiled = {}

    def report(
        self,
        *,
        regions: Set | None = None,
        names: Mapping[Hashable, str] | pd.Series | None = None,
        population: Expr | Labelled | None = None,
        weights: Expr | Labelled | None = None,
        outcome: Symbol | None = None,
        headline: Symbol | Sequence[Symbol] = (),
        incidence: Expr | None = None,
        shapes: str | os.PathLike[str] | None = None,
        source: str | None = None,
    ) -> None:
        """Say how results are presented.

        Tables are by `regions`, with their `names`, and `outcome` says who wins. Means are
        weighted by `population`, and a planner weights payoffs by `weights`. A report leads with
        the `headline` symbols, summed over their indices, or averaged if they are rates. `network`
        gives the incidence of each rate on `incidence`. `shapes` are for maps, and `source` says
        where the data come from. A later call keeps whatever it leaves out.
        """
        listed = (headline,) if isinstance(headline, Expr | str | Real) else tuple(headline)
        for each in listed if outcome is None else (*listed, outcome):
            if not isinstance(each, Symbol) or each.name not in self.names:
                raise ModelError(
                    f"A report needs a name for `{each!r}`. Pass what Model.define returns."
                )
        said: dict[str, Any] = {
            "regions": regions,
            "names": names,
            "population": population,
            "weights": weights,
            "outcome": outcome,
            "headline": listed or None,
            "incidence": incidence,
            "shapes": shapes,
            "source": source,
        }
        reporting = replace(self.reporting, **{k: v for k, v in said.items() if v is not None})
        if self._is_copy:
            self._reports, self._is_copy = [], False
        self._reports[:] = [reporting]

    @property
    def reporting(self) -> Reporting:
        """What `report` said."""
        return self._reports[0]

    def copy(self, changes: Changes | None = None) -> Model:
        """A model that can be extended on its own, optionally with new values and starts."""
        other = copy.copy(self)
        other._is_copy = True
        other.names, other.values = dict(self.names), self.values_with(changes)
        other.bounds, other.adjustable = dict(self.bounds), dict(self.adjustable)
        return other

    def variant(
        self,
        *,
        values: Mapping[Symbol, Any] | None = None,
        bounds: Mapping[Symbol, tuple[Array, Array]] | None = None,
        conditions: Iterable[Condition] | None = None,
        numeraires: Iterable[Condition] | None = None,
        checks: Iterable[tuple[Relation, Formula]] | None = None,
    ) -> Model:
        """The engine's copy, with parts replaced as given and nothing checked.

        Unlike `copy`, it shares nothing compiled, so what is compiled for it goes when it does.
        """
        other = self.copy()
        other._compiled = {}
        other.values |= values or {}
        other.bounds |= bounds or {}
        other.conditions = self.conditions if conditions is None else tuple(conditions)
        other.numeraires = self.numeraires if numeraires is None else tuple(numeraires)
        other.checks = self.checks if checks is None else tuple(checks)
        return other

    def compiled(self, key: Hashable, make: Callable[[], Compiled]) -> Compiled:
        """Make something once for this structure. Copies that differ only in values share it."""
        if key not in self._compiled:
            self._compiled[key] = make()
        found: Compiled = self._compiled[key]
        return found

    if not TYPE_CHECKING:  # type checkers should go on refusing these

        def __getattr__(self, name):
            if name in vars(self).get("names", ()):
                raise NoSuchMethod(f"Write model[{name!r}] for a name that the model declares.")
            if name in _ELSEWHERE:
                raise NoSuchMethod(f"A model has no `{name}`. Write {_ELSEWHERE[name]}.")
            raise AttributeError(f"A model has no attribute {name!r}.", name=name, obj=self)

    def __repr__(self) -> str:
        from tiebout.algebra.printing import model_text

        return printable(model_text(self))

    def _repr_latex_(self) -> str:
        from tiebout.algebra.printing import model_latex

        return model_latex(self)

    def require_defined(self, values: Mapping[Symbol, Any], *more: Needed) -> None:
        """Raise if a condition divides by zero data, or uses a lag that falls off its set."""
        require_model_defined(self, values, more)

    def require_within(self, *formulas: Needed) -> None:
        """As `require_defined`, for lags alone, which new data cannot mend."""
        if any(isinstance(each, Set) and each.ordered for each in self.names.values()):
            suspects = suspects_in(formula for _, formula, _ in formulas)
            require_defined(formulas, [s for s in suspects if s.shift], dict(self.values))

    def _pair(
        self, variable: Expr, statement: Relation | Expr, name: str, where: Where
    ) -> Condition:
        new = pair(self, variable, statement, name, where, self._mask)
        if self.is_derived:
            return new
        self.require_within((f"'{new.formula.name}'", new.formula, True))
        return replace(new, stated=new.formula)
