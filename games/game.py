"""A game among governments, on top of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tiebout.algebra.calls import usage, with_usage
from tiebout.algebra.expressions import Expr, Symbol, as_expr
from tiebout.algebra.model import Changes, Model, require_indices
from tiebout.algebra.printing import game_latex
from tiebout.algebra.sets import Map, Set
from tiebout.console import printable
from tiebout.errors import (
    InputError,
    ModelError,
    NotSolved,
    unknown_choice,
)
from tiebout.games.bands import Band, limits
from tiebout.games.conduct.banded import cleared
from tiebout.games.constraints import Constraints, as_constraints
from tiebout.games.controls import ControlsGiven
from tiebout.games.kinks.corners import marginal_payoffs
from tiebout.games.mixed.result import MixedEquilibrium
from tiebout.games.mixed.size import refuse_constraints, require_small
from tiebout.games.policy.agreement import Agreement, Terms, judge
from tiebout.games.policy.coalition import Members, collude
from tiebout.games.policy.leader import Leader, LeaderOfLowerTier
from tiebout.games.policy.planner import Decision, require_compatible, welfare
from tiebout.games.results import BestBand, Equilibrium, Optimum, result_of
from tiebout.games.sensitivity.rationalize import rationalize
from tiebout.games.solve.locate import by_replies
from tiebout.games.solve.loop import find_all, find_one
from tiebout.games.tiers import LowerTier, TieredGame, tiered
from tiebout.games.verify.search.best_responses import Search
from tiebout.games.verify.verdict import Verification, Viewpoint, joined, search_deviations
from tiebout.solvers.backends import start_run
from tiebout.solvers.options import Solver
from tiebout.solvers.run import Run
from tiebout.solvers.solution import Solution
from tiebout.types import Labelled

_FEW_CONTROLS = 200  # up to which constraints are checked for conflict before a solve
_METHODS = ("conditions", "best-response")


@with_usage
class Game(TieredGame):
    """Each of `players` chooses its entries of `controls` to maximise its entry of `payoff`.

    `controls` is an instrument, a list of them, or a dictionary from each to its holder: an
    index, a mapped index or a player's label. `payoff` is an expression indexed by the players,
    or a dictionary of scalar expressions by label.

    Under "general" conduct a player expects the whole economy to re-clear when it moves. Under
    "local" conduct it expects only its own variables, and those of groups that it belongs to, to
    do so. Under either, it expects the variables in `held` to stay as they are.

    `followers` is a game on the same model whose players move afterwards, and whose replies these
    players anticipate. `alongside` is one whose players move at the same time. Each tier keeps its
    own conduct, and a band that names an instrument of the lower tier binds that tier.
    """

    @usage("Game(model, players=i, controls=tax, payoff=welfare)")
    def __init__(
        self,
        model: Model,
        *,
        players: Set,
        controls: ControlsGiven,
        payoff: Expr | Mapping[Any, Expr],
        conduct: str = "general",
        held: Expr | str | Sequence[Expr | str] = (),
        followers: Game | None = None,
        alongside: Game | None = None,
    ) -> None:
        super().__init__(model, players, controls, payoff, conduct, held)
        if followers is not None and conduct != "general":
            raise ModelError("Leaders anticipate their followers' economy. Use general conduct.")
        self._stated: dict[str, object] = {"model": self.model, "held": self.held}
        self._stated |= {"followers": followers, "alongside": alongside}
        self._tier = _lower_tier(self.model, self.controls, followers, alongside)
        if self._tier is not None:
            self.model = self._tier.model
            self.held += self._tier.held

    def replace(self, **changes: Any) -> Game:
        """The same game with some of its arguments replaced."""
        kept: dict[str, object] = {
            "players": self.players,
            "controls": self.control_vector.holders,
            "payoff": self.payoff,
        }
        kept |= {"conduct": self.conduct, **self._stated}
        if self._tier is not None and "model" in changes:
            changes["model"] = self._tier.without(changes["model"])
        return Game(**{**kept, **changes})  # type: ignore[arg-type]

    @usage("game.nash(Band(tax, minimum=0.2), changes={...}, verify=True)")
    @tiered
    def nash(
        self,
        *bands: Band,
        changes: Changes | None = None,
        constraints: Constraints = (),
        solver: str | Solver = "auto",
        start: Solution | None = None,
        verify: bool = False,
        method: str = "conditions",
    ) -> Equilibrium:
        """The rates at which every player's first-order conditions hold, within `bands`.

        Curvature is always checked. With `verify`, each player's whole band is searched too, and
        the solve restarts from any profitable deviation. `constraints` are shared, with one
        multiplier for all, unless they name their `players`. `method="best-response"` iterates
        best responses instead.
        """
        if method not in _METHODS:
            raise InputError(unknown_choice("method", method, _METHODS))
        run, shared = start_run(solver), as_constraints(constraints, self.model, changes)
        if shared and method != "conditions":
            raise InputError("Best responses cannot price constraints. Drop `method`.")
        values, band = self._prepare(bands, self._start_for_followers(bands, changes), run, start)
        locate = self._locator if method == "conditions" else by_replies
        cheap = self.control_vector.size <= _FEW_CONTROLS  # cheaper than a search that must fail
        game, every = self._banded(shared, band, run), self._on_planner(shared)
        if cheap:
            require_compatible(self, values, band, every)
        try:
            found = find_one(game, values, verify, locate)
        except NotSolved:
            if not cheap:
                require_compatible(self, values, band, every)
            raise
        return result_of(Equilibrium, self.model, found.candidate, found.verifier, run)

    @tiered
    def equilibria(
        self,
        *bands: Band,
        starts: int = 8,
        seed: int = 0,
        changes: Changes | None = None,
        solver: str | Solver = "auto",
        verify: bool = True,
        constraints: Constraints = (),
    ) -> list[Equilibrium]:
        """The distinct equilibria reached from the current rates, and from others over the band."""
        if starts < 1:
            raise NotSolved("Give at least one start.")
        run, shared = start_run(solver), as_constraints(constraints, self.model, changes)
        values, band = self._prepare(bands, self._start_for_followers(bands, changes), run, None)
        require_compatible(self, values, band, self._on_planner(shared))
        found = find_all(
            self._banded(shared, band, run), values, verify, self._locator, starts, seed
        )
        return [result_of(Equilibrium, self.model, f.candidate, f.verifier, run) for f in found]

    @usage("game.mixed(Band(tax, minimum=0.1), tolerance=1e-4)")
    def mixed(
        self,
        *bands: Band,
        tolerance: float | None = None,
        changes: Changes | None = None,
        constraints: Constraints = (),
        solver: str | Solver = "auto",
    ) -> MixedEquilibrium:
        """An equilibrium in which a few players may draw their rates at random, within `bands`.

        No player can gain more than `tolerance`, in units of its payoff. By default that is under
        1% of what it has at stake. A support of a few points is exact, whatever the tolerance.
        Only bands may limit the rates: any `constraints` are refused, with the way around that.
        """
        refuse_constraints(constraints)
        if self._tier is not None:
            raise InputError(
                "Mixed strategies are for games of one tier. Drop `followers` or `alongside`, and "
                "give the other tier's rates as `changes`."
            )
        from tiebout.games.mixed.solving import read_tolerance, solve_mixed  # slow to import

        run, controls, allowed = start_run(solver), self.control_vector, read_tolerance(tolerance)
        band = limits(self.model, controls, self.model.values_with(changes), bands)
        require_small(self.model, controls, band)
        values, band = self._prepare(bands, changes, run, None)
        return solve_mixed(self._banded((), band, run), values, allowed)

    @tiered
    def verify(
        self,
        *bands: Band,
        changes: Changes | None = None,
        constraints: Constraints = (),
        solver: str | Solver = "auto",
    ) -> Verification:
        """Search for profitable deviations from any rates, whoever produced them.

        Only deviations that meet the player's `constraints` count. `solver` sets the time limit.
        """
        run = start_run(solver)
        problem = self._at_rates(bands, changes, constraints, run)
        verdict = search_deviations(problem, problem.start, run)[0]
        if self._tier is None:
            return verdict
        values = problem.all_values(problem.start)
        leaders = [Viewpoint(problem, problem.start)]
        verdict = self._tier.anticipating(self.model, leaders, values, verdict, run)
        return joined([verdict, self._tier.search(self.model, values, changes, run)])

    @tiered
    def best_responses(
        self,
        *bands: Band,
        changes: Changes | None = None,
        whole_band: bool = True,
        constraints: Constraints = (),
    ) -> pd.Series:
        """Each player's best reply to the others' rates. Without `whole_band`, the nearest top."""
        problem = self._at_rates(bands, changes, constraints, Run())
        replies = Search(problem, problem.start).best_replies(whole_band, precise=True)
        return pd.Series(replies.rates, index=self.control_vector.labels, name="best_reply")

    def marginal_payoffs(self, changes: Changes | None = None) -> pd.Series:
        """The slope of its holder's payoff in each control, as the conduct perceives it.

        On a kink, it is the mean of the slopes on the two sides.
        """
        run = Run()
        values = cleared(self.model, self.model.values_with(changes), run, self.model.values)
        slopes = marginal_payoffs(self._conduct(()), values, run)
        return pd.Series(slopes, index=self.control_vector.labels, name="marginal_payoff")

    def rationalize(
        self, parameter: Symbol | str, control: Expr | str | None = None, *, where: Labelled = True
    ) -> pd.Series:
        """The values of a parameter, one for each player, that zero the slope in one control.

        They make observed rates satisfy their first-order conditions. The search starts from the
        parameter's current values, which players outside `where` keep.
        """
        return rationalize(self, parameter, control, where)

    @tiered
    def planner(
        self,
        *bands: Band,
        weights: Labelled = 1.0,
        objective: Expr | None = None,
        changes: Changes | None = None,
        constraints: Constraints = (),
        solver: str | Solver = "auto",
        start: Solution | None = None,
    ) -> Optimum:
        """The rates that maximise the weighted sum of payoffs, or another `objective`.

        The planner anticipates everything, whatever the players' conduct.
        """
        run = start_run(solver)
        goal = welfare(self, weights) if objective is None else objective
        begin = self._start_for_followers(bands, changes)
        values, band = self._prepare(bands, begin, run, start, goal)
        every = self._on_planner(as_constraints(constraints, self.model, changes))
        self._require_used(every, as_expr(goal))
        return Decision(self.model, self.controls, goal, every).solve(
            values, band, run, self._locator
        )

    @tiered
    def coalition(
        self,
        members: Members,
        *bands: Band,
        weights: Labelled = 1.0,
        changes: Changes | None = None,
        constraints: Constraints = (),
        solver: str | Solver = "auto",
        start: Solution | None = None,
    ) -> Optimum:
        """`members` maximise their weighted payoffs jointly, while the rest play Nash.

        All move at once. Give a dictionary of lists for several coalitions.
        """
        run = start_run(solver)
        values, band = self._prepare(bands, changes, run, start)
        return collude(
            self,
            members,
            weights,
            values,
            band,
            as_constraints(constraints, self.model, changes),
            run,
        )

    @tiered
    def best_band(
        self,
        *bands: Band,
        minimum: tuple[float, float] | None = None,
        maximum: tuple[float, float] | None = None,
        instrument: Expr | str | None = None,
        by: Map | None = None,
        weights: Labelled = 1.0,
        objective: Expr | None = None,
        changes: Changes | None = None,
        constraints: Constraints = (),
        solver: str | Solver = "auto",
    ) -> BestBand:
        """The band that a leader should set, knowing that the players will re-optimise.

        `minimum` and `maximum` are the ranges within which to choose each edge: one for all, or
        one for each group of `by`. The leader's aim is as in `planner`. Shared `constraints` bind
        the leader, and private ones their players.
        """
        goal = welfare(self, weights) if objective is None else objective
        edges = {"minimum": minimum, "maximum": maximum}
        is_lower = self._tier is not None and self._tier.is_theirs(Band(instrument))
        kind = LeaderOfLowerTier if is_lower else Leader
        leader = kind(self, bands, edges, instrument, by, changes, start_run(solver))
        return leader.solve(goal, as_constraints(constraints, self.model, changes))

    def agreement(
        self,
        terms: Terms,
        *bands: Band,
        changes: Changes | None = None,
        nash: Equilibrium | None = None,
        solver: str | Solver = "auto",
    ) -> Agreement:
        """Each player's gain from leaving `terms` alone, and the patience that would deter it.

        `terms` is a Band or a list of them, a common rate, new values by instrument, or a solution
        such as the planner's. `bands` bind even a player that leaves. The punishment is `nash`,
        which is solved for if it is not given.
        """
        return judge(self, terms, bands, changes, nash, start_run(solver))

    @tiered
    def stacked(
        self, *bands: Band, changes: Changes | None = None, constraints: Constraints = ()
    ) -> Model:
        """The economy, the multipliers and the first-order conditions as one model, to export."""
        run = Run()
        values, band = self._prepare(bands, changes, run, None)
        problem = self._conduct(as_constraints(constraints, self.model, changes)).problem(
            values, band, run
        )
        return problem.as_model(problem.start)[0]

    def _repr_latex_(self) -> str:
        return game_latex(self.model, self.players, self.controls, self.payoff, self.conduct)

    def __repr__(self) -> str:
        names = ", ".join(symbol.name for symbol in self.controls)
        tier = ""
        if self._tier is not None:
            timing = "ahead of" if self._tier.moves_later else "alongside"
            tier = f", {timing} each {self._tier.game.players.name}"
        return printable(
            f"Game: each {self.players.name} ({len(self.players):,}) chooses {names} "
            f"to maximise {self.payoff!r}, under {self.conduct} conduct{tier}\n"
            f"{self._stated['model']!r}"
        )


def _lower_tier(
    model: Model, controls: Sequence[Symbol], followers: Game | None, alongside: Game | None
) -> LowerTier | None:
    if followers is not None and alongside is not None:
        raise ModelError("A game has one lower tier. Give `followers` or `alongside`, not both.")
    if (given := alongside if followers is None else followers) is None:
        return None
    if not isinstance(given, Game):
        raise ModelError("The lower tier must be a Game on the same model, with its own controls.")
    for each in given.controls:
        if any(each is own for own in controls):
            raise ModelError(f"Both tiers control '{each.name}'. Give each its own instrument.")
    return LowerTier(given.replace(model=model), followers is not None)


@usage()
def optimize(
    model: Model,
    objective: Expr | None = None,
    controls: ControlsGiven | None = None,
    *bands: Band,
    changes: Changes | None = None,
    constraints: Constraints = (),
    solver: str | Solver = "auto",
    start: Solution | None = None,
) -> Optimum:
    """Choose the instruments in `controls` to maximise `objective`, with the model re-clearing."""
    if not isinstance(model, Model):
        raise InputError(
            "optimize takes a model, an objective and the instruments to choose. For the rates "
            "that are best for all of a game's players, call game.planner()."
        )
    if objective is None or controls is None:
        raise InputError(
            "optimize needs an objective and the instruments to choose, as in "
            "optimize(model, total(welfare, i), tax)."
        )
    require_indices("The objective", as_expr(objective), ())
    game = Game(model, players=Set("player", ["planner"]), controls=controls, payoff=objective)
    return game.planner(
        *bands,
        objective=objective,
        changes=changes,
        constraints=constraints,
        solver=solver,
        start=start,
    )
