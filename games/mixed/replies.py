"""One player's best reply to its rivals' mixtures, which the verifier finds.

The verifier is given a game of one player, whose payoff is the expected one.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.derived import sources
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Set
from tiebout.errors import NotSolved
from tiebout.games.conduct.general import GeneralConduct, ReducedProblem
from tiebout.games.conduct.own_economy import JUMP, OwnEconomy
from tiebout.games.conduct.rules import Deviations, Rules
from tiebout.games.controls import Controls, Limits
from tiebout.games.mixed.economies import Economies
from tiebout.games.mixed.outlook import Outlook
from tiebout.games.mixed.repeated import Repeated
from tiebout.games.solve.replies import JUMP_MARGIN
from tiebout.games.verify.replies import best_replies
from tiebout.games.verify.search.best_responses import Search, control_sizes
from tiebout.games.verify.search.trials import Sampler
from tiebout.solvers.run import Run
from tiebout.types import Array

_POINTS = 100  # along each rate: the fewest with which the search takes all its precautions
_MANY_DRAWS = 1000  # more than exact atoms ever need, so their economies may be cleared roughly
_FEW_LEVELS = 200  # ends of pieces, which cost less to follow than to compare
_PROBES = 12  # random rates at which they are compared. Two would tell straight ones apart
_OPEN_PROBES = 3  # sizes of a rate that they cover on a side with no bound


@dataclass(frozen=True)
class Reply:
    """The best `rates` found, their expected `payoff`, and the gain that rounding could explain."""

    rates: Array
    payoff: float
    noise: float
    is_proved: bool = False


class Viewer:
    """One player's view of the game. `sizes` are those of its rates."""

    def __init__(self, outlook: Outlook, economies: Economies, sizes: Array, run: Run) -> None:
        self.outlook, self.economies, self._sizes, self.run = outlook, economies, sizes, run
        self._games: dict[tuple[int, bool], tuple[Repeated, GeneralConduct]] = {}

    def placed(self, given: Array, rates: Array) -> Array:
        """States that are yet to clear, for each row of its `rates` and then each of `given`."""
        states = np.tile(given, (len(rates), 1))
        states[:, self.outlook.own] = rates.repeat(len(given), axis=0)
        return states

    def moved(self, given: Array, rates: Array) -> Array:
        return self.economies.cleared(self.placed(given, rates))

    def choice(self, given: Array, chances: Array, rates: Array, band: Limits) -> Choice:
        """Its problem within `band`, starting at `rates`, when the states `given` are drawn."""
        if (key := (len(given), self.economies.has_gaps)) not in self._games:
            repeated = Repeated(self._searched_outlook(), len(given), self._sizes)
            controls = Controls(repeated.model, Set("player", ["mover"]), repeated.rates)
            rules = Rules(repeated.model, controls, repeated.payoff, (), ())
            self._games = {key: (repeated, GeneralConduct(rules))}
        repeated, conduct = self._games[key]
        states = self.moved(given, rates[None])
        if np.isnan(states).any():
            raise NotSolved("The economy has no equilibrium in a draw.")
        return Choice(conduct, repeated.values(states, chances, rates), band, self, repeated, given)

    def _searched_outlook(self) -> Outlook:
        """Formulas stand for explicit variables, unless their bounds rule out some deviations."""
        if self.economies.has_gaps:
            return self.outlook
        reduced = self.economies.reduced
        return replace(
            self.outlook, model=reduced.model, payoff=reduced.restated(self.outlook.payoff)
        )


class Choice(ReducedProblem):
    """The problem of one player, whose payoff is its expected one."""

    def __init__(
        self,
        conduct: GeneralConduct,
        values: Values,
        band: Limits,
        viewer: Viewer,
        repeated: Repeated,
        given: Array,
    ) -> None:
        super().__init__(conduct, values, band, viewer.run)
        self._viewer, self._repeated, self._given = viewer, repeated, given
        self._every = super().deviations(self.start)
        economy = self._every.own_economy()
        jumps = [each.formula for each in economy.systems.levels if each.kind == JUMP]
        unknowns = {each.variable.symbol for each in repeated.model.conditions}
        # A jump in an unknown takes all its digits to be located.
        self._is_rough = len(given) > _MANY_DRAWS and unknowns.isdisjoint(sources(jumps))
        economy = replace(economy, anchor=replace(economy.anchor, clear=self._clear))
        sampler = Sampler(economy, np.arange(len(self.start))[None], viewer.run)
        # The search's gains count from this figure, however rounding has settled a tie in it.
        self._payoff = float(sampler.home.payoff[0])
        self._economy = self._without_repeats(economy, sampler)

    def best(self) -> Reply:
        found = Search(self, self.start, self._run).best_replies()
        return Reply(found.rates, self._payoff + found.gains[0], found.tolerances[0])

    def nearest(self) -> Reply:
        """The nearest top, good to its last digits and clear of any jump."""
        search, may_jump = Search(self, self.start, self._run), self.rules.may_jump
        found = search.best_replies(whole_band=may_jump, precise=True)
        sides = search.safe_sides() if may_jump else 0.0
        margin = JUMP_MARGIN * control_sizes(self, self.start) * sides
        rates = (found.rates + margin).clip(*self.band)
        return Reply(rates, self._payoff + found.gains[0], found.tolerances[0])

    def proved(self) -> Reply:
        """The start, if it is proved that nothing beats it, and else the best that is found."""
        found, proof = best_replies(self, self.start, self._run, np.ones(1, dtype=bool))
        is_whole = np.array_equal(proof.covered, self.band)
        payoff = self._payoff + found.gains[0]
        return Reply(found.rates, payoff, found.tolerances[0], bool(proof.proved[0]) and is_whole)

    def deviations(self, x: Array) -> Deviations:
        return _OverDraws(self._every, self._economy, _POINTS * len(x))

    def _clear(self, inputs: Array) -> Array:
        """Rows of inputs with the unknowns solved for, draw by draw."""
        entries, columns = self._repeated.places(self.system)
        states = self._viewer.placed(self._given, inputs[:, self.columns])
        states[:, entries] = inputs[:, columns].reshape(len(states), -1)  # the search's nearest
        states = self._viewer.economies.cleared(states, self._is_rough)
        cleared = inputs.copy()
        cleared[:, columns] = states[:, entries].reshape(len(inputs), *columns.shape)
        return cleared

    def _without_repeats(self, economy: OwnEconomy, sampler: Sampler) -> OwnEconomy:
        """Many draws share one rival's rate, and so the jump at it. That is located only once."""
        sizes = [each.formula.size for each in economy.systems.levels]
        if sum(sizes) < _FEW_LEVELS:
            return economy
        probed = self._probed(sampler)[:, : sum(sizes)]
        kinds = np.repeat([each.kind for each in economy.systems.levels], sizes)
        # A gap, and the same gap the other way round, end the same piece.
        lead = np.take_along_axis(probed, np.abs(probed).argmax(0)[None], 0)
        shapes = np.vstack([kinds, (probed / np.where(lead == 0, 1, lead)).round(11) + 0.0])
        is_kept = np.zeros(len(kinds), dtype=bool)
        is_kept[np.unique(shapes, axis=1, return_index=True)[1]] = True
        systems, masks = copy.copy(economy.systems), np.split(is_kept, np.cumsum(sizes)[:-1])
        pairs = zip(systems.levels, masks, strict=True)
        systems.levels = [replace(each, applies=mask[None]) for each, mask in pairs]
        return replace(economy, systems=systems)

    def _probed(self, sampler: Sampler) -> Array:
        """A row of all levels for each of some rates over the band, its ends included."""
        here, reach = self.start, _OPEN_PROBES * control_sizes(self, self.start)
        low = np.where(np.isfinite(self.band.lower), self.band.lower, here - reach)
        high = np.where(np.isfinite(self.band.upper), self.band.upper, here + reach)
        shares = np.random.default_rng(0).random((_PROBES, len(here)))
        shares[:2] = [[0], [1]]
        tried = sampler.at(sampler.home[np.zeros(_PROBES, dtype=int)], low + shares * (high - low))
        return np.vstack([sampler.home.levels, tried.levels[~np.isnan(tried.payoff)]])


class _OverDraws(Deviations):
    """The usual deviations in another `economy`, with a budget of at least `points`."""

    def __init__(self, usual: Deviations, economy: OwnEconomy, points: int) -> None:
        self._usual, self._economy, self.budget = usual, economy, max(usual.budget, points)

    def at(self, inputs: Array, players: Array) -> tuple[Array, Array]:
        return self._usual.at(inputs, players)

    def own_economy(self) -> OwnEconomy:
        return self._economy
