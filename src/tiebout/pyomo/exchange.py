"""Sending a model or a game to Pyomo, and reading the answer back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from tiebout.algebra.expressions import Symbol
from tiebout.algebra.model import Changes, Model
from tiebout.errors import InputError, NotSolved, unknown_choice
from tiebout.games import Band, Equilibrium, Game
from tiebout.games.constraints import Constraints
from tiebout.pyomo.export import Exporter, require_small
from tiebout.solvers import Solution, Solver, diagnosis, solve
from tiebout.solvers.methods.active_set import NEAR
from tiebout.solvers.problem import ModelProblem

_FORMS = ("complements", "equations")


@dataclass(frozen=True, eq=False)
class _Origin:
    model: Model
    names: dict[Symbol, str]
    game: Game | None
    bands: tuple[Band, ...]
    constraints: Any

    def __deepcopy__(self, memo: Any) -> _Origin:
        return self  # a clone of the Pyomo model still stands for the same original


def to_pyomo(
    source: Model | Game | Solution,
    *bands: Band,
    changes: Changes | None = None,
    constraints: Constraints = (),
    form: str = "complements",
) -> pyo.ConcreteModel:
    """A `ConcreteModel` of a model, or of a game's stacked first-order conditions within `bands`.

    Variables and instruments are `Var`s (given instruments are fixed), parameters are mutable
    `Param`s and definitions are `Expression`s, all under their own names. With
    `form="equations"`, complementarity is written as equations, for solvers and files without it.
    """
    if form not in _FORMS:
        raise InputError(unknown_choice("form", form, _FORMS))
    game = source if isinstance(source, Game) else None
    if game is not None:
        require_small(game.model, 1 if game.conduct == "local" else len(game.players))
        model = game.stacked(*bands, changes=changes, constraints=constraints)
    elif bands or constraints or not isinstance(source, Model | Solution):
        raise InputError("Export a Model or a Solution on its own, or a Game with its bands.")
    else:
        model = (source if isinstance(source, Model) else source.model).copy(changes)
    exporter = Exporter(model, form)
    exporter.concrete._tiebout = _Origin(model, exporter.names, game, bands, constraints)
    return exporter.concrete


def read_values(concrete: Any, model: Model, names: dict[Symbol, str]) -> dict[Symbol, Any]:
    values = dict(model.values)
    for symbol in (symbol for symbol in names if symbol in values):
        entries = [
            pyo.value(each, exception=False) for each in concrete.component(names[symbol]).values()
        ]
        values[symbol] = np.array(entries, dtype=float).reshape(symbol.shape)
    return values


def from_pyomo(concrete: pyo.ConcreteModel) -> Solution:
    """The values in a model made by `to_pyomo`, as a `Solution` or, for a game, an `Equilibrium`.

    They must satisfy the original conditions. Changed parameters and instruments are read too.
    """
    origin = getattr(concrete, "_tiebout", None)
    if not isinstance(origin, _Origin):
        raise InputError("This Pyomo model was not made by to_pyomo, so there is nothing to read.")
    values = read_values(concrete, origin.model, origin.names)
    problem = ModelProblem(origin.model, values)
    x = problem.system.pack(values)[problem.columns]
    if not (residual := problem.gaps(x).max(initial=0.0)) <= NEAR:
        raise NotSolved(
            f"The Pyomo model's values are not a solution. {diagnosis.worst(problem, x)}"
        )
    # Another solver's tolerance may be looser than ours; the path says if we had to refine.
    exact, game = Solver("newton"), origin.game
    if game is None:
        result: Solution = solve(origin.model, values, solver=exact)
    else:
        changes = {symbol: values[symbol] for symbol in game.model.values}
        found: Equilibrium = game.nash(
            *origin.bands, changes=changes, constraints=origin.constraints, solver=exact
        )
        if not np.allclose(found.rates, game.control_vector.pack(values), rtol=1e-3, atol=1e-3):
            raise NotSolved(
                "The Pyomo model's values meet the first-order conditions, but a player can "
                "gain there. Solve from another start."
            )
        result = found
    refined = ("newton: refined",) if result.iterations else ()
    return replace(result, solver="pyomo", path=(f"pyomo: residual {residual:.1e}", *refined))
