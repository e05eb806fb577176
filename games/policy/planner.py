"""One decision maker over an equilibrium: an NLP with equilibrium constraints.

With the economy solved inside, IPOPT climbs the objective, or Newton's method with conjugate
gradients where a dense Hessian would be costly. The point is then judged, and polished if need be,
as the first-order conditions of a game with one player.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tiebout.algebra.derived import total
from tiebout.algebra.expressions import Expr, Symbol, apply, as_expr
from tiebout.algebra.labelled import to_array
from tiebout.algebra.model import Model, require_indices
from tiebout.algebra.pattern import Data, Values
from tiebout.algebra.sets import Set
from tiebout.errors import InputError
from tiebout.games.conduct.banded import BandedGame, cleared
from tiebout.games.conduct.general import GeneralConduct
from tiebout.games.conduct.rules import Rules
from tiebout.games.constraints import CommonRate, Constraint
from tiebout.games.controls import Controls, Limits
from tiebout.games.kinks.smoothed import smoothed_game
from tiebout.games.policy.maximising import Climber
from tiebout.games.policy.objective import Economy
from tiebout.games.policy.program import DesignProgram
from tiebout.games.results import Optimum, result_of
from tiebout.games.solve.locate import by_conditions
from tiebout.games.solve.loop import find_one
from tiebout.games.statement import StatedGame
from tiebout.solvers.driver import Found
from tiebout.solvers.run import Run
from tiebout.types import Array, Labelled


class Decision:
    """A model, an objective and constraints, compiled once for any number of solves."""

    def __init__(
        self,
        model: Model,
        symbols: Sequence[Symbol],
        objective: Expr,
        constraints: Sequence[Constraint],
    ) -> None:
        require_indices("The objective", as_expr(objective), ())
        self._original, self._symbols = model, list(symbols)
        self._ties = [
            c for c in constraints if isinstance(c, CommonRate) and c.instrument in symbols
        ]
        model = model.copy()
        self._commons = []
        self._climber = Climber()
        for k, tie in enumerate(self._ties):
            name = f"common_{tie.instrument.name}" + "_" * k
            common = model.instrument(
                name, tie.by.target, value=np.abs(model.values[tie.instrument]).max()
            )
            tied = tie.tied & model.adjustable[tie.instrument]
            low, high = model.bounds_of(tie.instrument)
            freed = np.where(tied, -np.inf, low), np.where(tied, np.inf, high)
            model = model.variant(bounds={tie.instrument: freed})
            model.condition(
                tie.instrument, tie.instrument == common[tie.by], name=tie.name, where=tied
            )
            self._commons.append((common, tied))
        self.model = model
        chosen = [*symbols, *(common for common, _ in self._commons)]
        self.controls = Controls(model, Set("player", ["planner"]), chosen)
        rest = [each for each in constraints if each not in self._ties]
        self.conduct = GeneralConduct(Rules(model, self.controls, as_expr(objective), (), rest))

    def _tied(self, values: Values, band: Limits, run: Run) -> tuple[Values, Limits]:
        """Move the bands of tied rates onto their common rate."""
        values, (lower, upper) = dict(values), (side.copy() for side in band)
        for tie, (common, tied) in zip(self._ties, self._commons, strict=True):
            place, groups = self.controls.places[tie.instrument], tie.by.positions[tied]
            low, high = np.full(common.size, -np.inf), np.full(common.size, np.inf)
            np.maximum.at(low, groups, lower[place][tied])
            np.minimum.at(high, groups, upper[place][tied])
            if (low > high).any():
                group = tie.by.target.labels[int(np.argmax(low > high))]
                raise InputError(f"'{tie.name}' conflicts with the bands in {group}. Widen them.")
            count = np.bincount(groups, minlength=common.size)
            mean = np.bincount(groups, values[tie.instrument][tied], common.size) / count.clip(1)
            values[common] = mean.clip(low, high)
            lower[place][tied] = upper[place][tied] = np.nan  # the model now sets these
            lower = np.append(lower, np.where(count > 0, low, values[common]))
            upper = np.append(upper, np.where(count > 0, high, values[common]))
        return (cleared(self.model, values, run) if self._ties else values), Limits(lower, upper)

    def program(self, values: Values, band: Limits, run: Run) -> DesignProgram:
        economy = Economy(self.conduct, *self._tied(values, band, run), run)
        return DesignProgram(economy, economy.start)

    def approach(self, values: Values, band: Limits, run: Run) -> Array | None:
        """Rates one Newton step nearer the optimum, if a large problem was solved before."""
        if self._climber.diagonal is None or self.conduct.rules.constraints or self._ties:
            return None
        if smoothed_game(self.conduct).kinks:
            return None
        economy = Economy(self.conduct, values, band, run)
        ascent = economy.ascent(economy.start, run, self._climber.diagonal)
        ascent.advance(1e-2)
        rates = self.controls.pack(values)
        rates[economy.problem.movable] = ascent.x
        return rates

    def solve(
        self, values: Values, band: Limits, run: Run, locate: Callable[..., Found] = by_conditions
    ) -> Optimum:
        values, band = self._tied(values, band, run)
        game = BandedGame(self.model, self.conduct, band, run)
        # A search of one player's whole band leaves nothing for other starts to find.
        found = find_one(game, values, locate=partial(locate, climb=self._climb), elsewhere=False)
        return result_of(Optimum, self._original, found.candidate, found.verifier, run)

    def _climb(self, game: BandedGame, values: Values) -> Found:
        assert isinstance(game.conduct, GeneralConduct)
        return self._climber.climb(game.conduct, values, game.band, game.run)


def require_compatible(
    game: StatedGame, values: Values, band: Limits, constraints: Sequence[Constraint]
) -> None:
    """Raise, naming them, if no rates at all could meet the constraints."""
    if constraints:
        run = Run()
        decision = Decision(game.model, game.controls, as_expr(0), constraints)
        decision.program(values, band, run).feasible_point(run)


def welfare(game: StatedGame, weights: Labelled, members: Array | float = 1.0) -> Expr:
    """The weighted sum of payoffs. A payoff without weight need not have a value."""
    array = to_array("weights", [game.players], weights) * members
    if (array < 0).any() or not array.any():
        raise InputError("Welfare weights must not be negative, and some must be positive.")
    weight = Data("weight", [game.players], array)
    term = weight * game.payoff
    return total(term if array.all() else apply("if", weight, term), game.players)
