"""The results of games: equilibria, optima and best bands, as frozen data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from tiebout.algebra.expressions import Expr, Ref, Symbol
from tiebout.algebra.labelled import to_pandas
from tiebout.algebra.model import Model, entries_of
from tiebout.games.bands import Band
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.sensitivity.choosers import players_of, tie_broken
from tiebout.games.sensitivity.leadership import Leadership
from tiebout.games.sensitivity.network import Network
from tiebout.games.sensitivity.shadow_prices import least_prices
from tiebout.games.verify.candidate import Candidate, Verifier
from tiebout.games.verify.verdict import Verification, Viewpoint
from tiebout.solvers.backends import start_run
from tiebout.solvers.options import Solver
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.perturbation import Behaviour
from tiebout.solvers.sensitivity.pieces import Pairs
from tiebout.solvers.solution import Solution, with_values
from tiebout.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Choice(Solution):
    """A solution in which some instruments were chosen within bounds.

    In a game with a lower tier, `lower_tier` is that tier's equilibrium at these rates.
    """

    _point: Candidate
    _verifier: Verifier
    lower_tier: Equilibrium | None = None

    @property
    def problem(self) -> NashProblem:
        """The first-order conditions that the point solves."""
        return self._point.problem

    @property
    def rates(self) -> pd.Series:
        """Every control."""
        controls = self.problem.rules.controls
        return pd.Series(controls.pack(self._point.values), index=controls.labels, name="rate")

    @cached_property
    def _pressed(self) -> Array:
        """1 for a movable rate at its maximum, -1 for one at its minimum, and otherwise 0."""
        problem, rates, (lower, upper) = self.problem, self.rates.to_numpy(), self.problem.band
        held = np.append(problem.at_bound(self._point.x), False)[problem.control_unknowns]
        return np.where(held & (lower < upper), np.where(rates - lower <= upper - rates, -1, 1), 0)

    @cached_property
    def _least_prices(self) -> tuple[Array, Array]:
        return least_prices(self._point.corners, self._pressed)

    @property
    def bounds(self) -> pd.DataFrame:
        """For each control: its player, rate and band, which bound binds, and the shadow price.

        The shadow price is the payoff that the player would gain per unit by which the bound gave
        way. For a frozen rate it is signed: the gain from raising the rate.
        """
        problem, rates = self.problem, self.rates
        controls, (lower, upper) = problem.rules.controls, problem.band
        low, high = self._pressed < 0, self._pressed > 0
        binding = np.select([lower == upper, low, high], ["frozen", "minimum", "maximum"], "")
        slope = problem.marginals(self._point.x)
        if (binding != "").any() and self._point.corners.touches:
            slope = self._point.corners.shadow_slopes(~low, binding == "")
            least = self._least_prices[1]
            slope = np.where(np.isnan(least), slope, self._pressed * least)
            leap = self._point.corners.sides.leaps[(~low).astype(int), np.arange(len(slope))]
            alone = np.bincount(controls.owner, lower < upper)[controls.owner] == 1
            # A lone rate would lose by crossing the jump. Several rates could move along it.
            slope = np.where((leap < 0) & alone, 0.0, slope)
        price = np.where(lower == upper, slope, 0.0)
        price[low | high] = (self._pressed * slope)[low | high].clip(0)
        columns = {"player": controls.players.labels[controls.owner], "rate": rates.to_numpy()}
        columns |= {"minimum": lower, "maximum": upper, "binding": binding, "shadow_price": price}
        return pd.DataFrame(columns, index=controls.labels)

    @property
    def kinks(self) -> pd.DataFrame:
        """The rates that sit on a kink of their holder's payoff, and which kink that is.

        `slope_below` and `slope_above` are the marginal payoffs on its two sides, and `jump` says
        whether the payoff itself jumps there.
        """
        return self._point.corners.table()

    @property
    def multipliers(self) -> dict[str, float | pd.Series]:
        """By constraint, the payoff gained per unit by which it is relaxed."""
        rules = self.problem.rules
        prices = np.concatenate(
            [[], *(np.ravel(self._point.values[each]) for each in rules.prices)]
        )
        if len(prices):
            least = self._least_prices[0]
            prices = np.where(np.isnan(least), prices, least)
        parts = np.split(prices, np.cumsum([each.size for each in rules.prices], dtype=int))
        return {
            each.name: to_pandas(each.name, price.sets, part.reshape(price.shape))
            for each, price, part in zip(rules.constraints, rules.prices, parts, strict=False)
        }

    @property
    def curvature(self) -> pd.Series:
        """Each player's largest second derivative. NaN on a kink, or if bounds hold its rates."""
        players = self.problem.rules.controls.players.base.labels
        curvature = pd.Series(self._point.curvature, index=players, name="curvature")
        curvature = curvature.fillna(self.problem.known_curvature())
        return curvature.mask(players.isin(self.kinks["player"]))

    def verify(
        self, solver: str | Solver = "auto", *, sample: int | None = None, seed: int = 0
    ) -> Verification:
        """Prove that no player gains anywhere in its band, or find a deviation, in `solver`'s time.

        A player whom the proof cannot settle is searched instead, and the verdict says so.
        `sample` players, drawn by `seed`, are searched in place of all. Under general conduct a
        very large game gets a sample unasked. Any player whose top is in doubt is added to it.
        """
        if sample is None and seed == 0:
            return self._verifier.verify(start_run(solver))
        return self._verifier.verify_sample(start_run(solver), sample, seed)

    @property
    def _choosing(self) -> tuple[Viewpoint, ...]:
        """The players of the top tier. A lower tier's conditions are part of the model."""
        every, lower = self._verifier.viewpoints, self.lower_tier
        return every if lower is None else every[: -len(lower._verifier.viewpoints)]

    def _chooses(self, entry: Ref) -> bool:
        for problem in (each.problem for each in self._choosing):
            place, (lower, upper) = problem.rules.controls.places.get(entry.symbol), problem.band
            if place is not None and (lower != upper)[place][entries_of(entry)].any():
                return True
        return False

    def _behaviour(self, moved: Sequence[Symbol]) -> Behaviour:
        players = players_of(self.model, self._choosing, moved)
        return Behaviour(self.model, players, followers=self._tied)

    @property
    def _tied(self) -> list[Pairs]:
        lower = self.lower_tier
        return [] if lower is None else tie_broken(self.model, lower.problem.rules.prices)

    @property
    def proved(self) -> bool:
        """Whether `verify` has proved that nobody can gain more than the tolerance."""
        verdict = self._verifier.known
        return verdict is not None and verdict.is_proof

    @property
    def indifferent(self) -> pd.DataFrame:
        """The controls whose player is indifferent over a range. This runs the search."""
        return self.verify().indifferent


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Choice):
    """A point at which every player's first-order conditions hold.

    `check` is "curvature" if only second-order conditions were checked, "search" once every band
    has been checked, "sample" if that is so for only a sample of the players, and "failed" if a
    later `verify` found a deviation. `proved` says whether the check was a proof.
    """

    @property
    def check(self) -> str:
        if (verdict := self._verifier.known) is None:
            return "curvature"
        if not verdict:
            return "failed"
        return "sample" if verdict.unsearched else "search"

    @property
    def status(self) -> str:
        """What may be said of the point, in one sentence."""
        if (verdict := self._verifier.known) is None:
            return (
                "Local equilibrium: first- and second-order conditions hold for every player, "
                f"under {self._verifier.conduct}; distant deviations were not searched."
            )
        return verdict.status("equilibrium")

    @property
    def payoffs(self) -> pd.Series:
        """Each player's payoff."""
        return self[self.problem.rules.payoff]

    def network(self, incidence: Iterable[Expr | str] = ()) -> Network:
        """The policy network here. Naming expressions in `incidence` now saves a factorization."""
        return Network(self, self._point.corners, incidence)

    def _headline(self) -> str:
        return f"{super()._headline()}. {self.status}"


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Choice):
    """A local maximum of `objective`. `verify` proves it global, or finds a higher one.

    For a coalition, `others` is the equilibrium of the players outside it.
    """

    others: Equilibrium | None = None

    @property
    def objective(self) -> float:
        return float(self[self.problem.rules.payoff].iloc[0])

    def _quantity(self, name: Expr | str) -> Expr:
        if isinstance(name, str) and name == "objective" and name not in self.model:
            return self.problem.rules.payoff.body
        return super()._quantity(name)

    @property
    def interior(self) -> bool:
        """Whether no bound binds on any rate that could move."""
        return not self.bounds["binding"].isin(["minimum", "maximum"]).any()

    @property
    def status(self) -> str:
        """What may be said of the point, in one sentence."""
        verdict, conditions = self._verifier.known, "first- and second-order conditions hold"
        if self.others is not None:
            kind = "equilibrium among coalitions and the rest"
            if verdict is None:
                return f"Local {kind}: {conditions}, under {self._verifier.conduct}."
            return verdict.status(kind)
        conduct = "with the whole economy re-clearing"
        if verdict is None:
            return f"Local optimum: {conditions}, {conduct}."
        if verdict.is_proof:
            return f"Optimum: the whole band holds nothing better, {conduct}. {verdict.evidence()}"
        if verdict:
            found = f"Optimum: a search of the whole band found nothing better, {conduct}."
            return f"{found} {verdict.evidence()}"
        return f"Local optimum only: a search of the whole band found a better point, {conduct}."

    def _headline(self) -> str:
        return f"{super()._headline()}. {self.status}\nObjective: {self.objective:.6g}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BestBand(Equilibrium):
    """The players' equilibrium under the leader's best `band`.

    `objective` is the leader's. `interior` is false if an edge lies at the end of its range.
    `curve` holds every band that was tried, with its objective.
    """

    band: Band
    objective: float
    interior: bool
    curve: pd.DataFrame
    _leadership: Leadership

    def _quantity(self, name: Expr | str) -> Expr:
        own = {"objective": self._leadership.objective, **self._leadership.edges}
        if isinstance(name, str) and name in own and name not in self.model:
            return own[name]
        return super()._quantity(name)

    def _behaviour(self, moved: Sequence[Symbol]) -> Behaviour:
        found = self._leadership.behaviour(self.model, self._choosing, moved)
        return replace(found, followers=[*found.followers, *self._tied])

    def _headline(self) -> str:
        return f"{super()._headline()}\nThe leader's objective: {self.objective:.6g}"


Kind = TypeVar("Kind", bound=Choice)


def result_of(
    kind: type[Kind], model: Model, point: Candidate, verifier: Verifier, run: Run
) -> Kind:
    """A checked point as a result on `model`, with what `run` has tried so far."""
    solved, path = with_values(model, point.values), tuple(run.path)
    return kind(
        solved, point.residual, point.solver, path, run.iterations, run.elapsed, point, verifier
    )
