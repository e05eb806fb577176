"""A point that sits on kinks: one-sided slopes, and whose rate is held by which."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tiebout.algebra.derived import Formula
from tiebout.algebra.model import Model, array_value
from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved, listing
from tiebout.games.conduct.banded import Conduct
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.controls import Limits
from tiebout.games.kinks.smoothed import Survey, smoothed_game
from tiebout.solvers.driver import Found
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.response import Response
from tiebout.types import Array

_STEP = 1e-5  # of a rate's size
_WORTH_A_MOVE = 30  # times a slope's noise. A gentler rise gains less than the search's tolerance


@dataclass(frozen=True)
class Sides:
    """For each control, its holder's marginal payoff just below and just above the rate."""

    below: Array
    above: Array
    leaps: Array  # by how much the payoff jumps: a row for a cut, and one for a rise
    noise: Array  # a difference in slopes smaller than this is none

    @staticmethod
    def of(below: Array, above: Array, leaps: Array, bend: Array, level: Array) -> Sides:
        """`bend` is how far a slope moves over its rate's size, and `level` the payoff per size."""
        steep = np.nan_to_num(np.abs([below, above])).max(0) + bend
        return Sides(below, above, leaps, 1e-6 * steep + 1e-11 * np.abs(level))

    @property
    def jumps(self) -> Array:
        return np.asarray(self.leaps.any(0))

    @property
    def kinked(self) -> Array:
        return np.asarray(self.jumps | (np.abs(self.below - self.above) > self.noise))

    @property
    def pinned(self) -> Array:
        """The payoff is continuous, and falls at first order on both sides."""
        return np.asarray(~self.jumps & (self.below > self.noise) & (self.above < -self.noise))


@dataclass(frozen=True)
class Settled(Found):
    """A point of the true game, with the smooth problem whose solution it also is."""

    smooth: Found
    weights: Array  # for each kink, the weight on its positive piece; NaN if it was left exact
    survey: Survey | None = None  # these two if its solver has them already
    sides: Sides | None = None


class Corners:
    """The kinks that a point touches. Everything is computed when it is first asked for."""

    def __init__(self, found: Found) -> None:
        assert isinstance(found.problem, NashProblem)
        self.problem, self.x = found.problem, found.x
        self._settled = found if isinstance(found, Settled) else None
        self.conduct: Conduct = found.problem._conduct  # type: ignore[attr-defined]
        self._game, self._controls = smoothed_game(self.conduct), self.conduct.rules.controls

    @property
    def smooth(self) -> tuple[NashProblem, Array]:
        """A smooth problem that the point solves: the true one, or the mix that finished it."""
        if self._settled is None:
            return self.problem, self.x
        found = self._settled.smooth
        assert isinstance(found.problem, NashProblem)
        return found.problem, found.x

    @property
    def has_kinks(self) -> bool:
        return bool(self._game.kinks)

    @cached_property
    def values(self) -> Values:
        return self.problem.all_values(self.x)

    @cached_property
    def survey(self) -> Survey:
        return (self._settled and self._settled.survey) or self._game.survey(self.values)

    @cached_property
    def touches(self) -> bool:
        return self.has_kinks and bool(self.survey.touching.any())

    @property
    def finishing_weights(self) -> Array | float:
        """The weights that the exact finish found, and NaN for a kink that it did not mix."""
        return np.nan if self._settled is None else self._settled.weights

    @property
    def weights(self) -> Array:
        """For each kink, the weight on its positive piece in the first-order conditions."""
        sides = np.where(self.survey.touching, 0.5, self.survey.gaps > 0)
        return np.where(np.isnan(self.finishing_weights), sides, self.finishing_weights)

    @cached_property
    def sizes(self) -> Array:
        """The size of each control."""
        rules = self.conduct.rules
        problem = ModelProblem(rules.model, rules.complete(self.values), rules.controls.symbols)
        sizes = problem.input_sizes(problem.point(problem.start))
        return np.asarray(sizes[self._controls.columns(problem.system)])

    @cached_property
    def sides(self) -> Sides:
        """Exact slopes at two small steps to each side, on the true model, extrapolated back."""
        if self._settled and self._settled.sides:
            return self._settled.sides
        controls, rates = self._controls, self._controls.pack(self.values)
        deviations, steps = self.problem.deviations(self.x), _STEP * self.sizes
        table = controls.table(self.involved)
        level = array_value(self.conduct.rules.lagrangian, self.values)
        level = np.where(self.involved, level[controls.owner], 0.0)
        slopes, payoffs = np.full((2, 4, controls.size), np.nan)
        if not self.involved.all():
            slopes[:, ~self.involved] = self.problem.marginals(self.x)[~self.involved]
            payoffs[:, ~self.involved] = 0
        moved = rates + np.outer([-1, -2, 1, 2], steps)
        for column in table.T:
            entries = column[column >= 0]
            for k, (worth, slope) in enumerate(deviations.alone(column[:, None], moved, Run())):
                payoffs[k, entries], slopes[k, entries] = worth[column >= 0], slope[entries]
        slopes, payoffs = slopes.reshape(2, 2, -1), payoffs.reshape(2, 2, -1)  # by side and step
        slopes[np.isnan(payoffs)] = np.nan
        below, above = 2 * slopes[:, 0] - slopes[:, 1]
        bend = np.nan_to_num(np.abs(slopes[:, 1] - slopes[:, 0])).max(0) / _STEP
        steep = np.nan_to_num(np.abs([below, above])).max(0) + bend
        leaps = np.nan_to_num(2 * payoffs[:, 0] - payoffs[:, 1] - level)
        leaps *= np.abs(leaps) > 1e-7 * steep * self.sizes + 1e-9 * np.abs(level)
        return Sides.of(below, above, leaps, bend, level / self.sizes)

    def gaining(self) -> Array:
        """The players who gain by leaving a kink: one that holds a rival can be their trough."""
        controls, (lower, upper) = self._controls, self.problem.band
        rises = np.zeros(controls.size, dtype=bool)
        if (lower < upper).any() and self.touches:
            sides, rates = self.sides, controls.pack(self.values)
            least = _WORTH_A_MOVE * sides.noise
            rises = ((sides.above > least) | (sides.leaps[1] > 0)) & (rates < upper)
            rises |= ((sides.below < -least) | (sides.leaps[0] > 0)) & (rates > lower)
            rises &= sides.kinked
        return np.bincount(controls.owner, rises, len(controls.players)) > 0

    def marginals(self) -> Array:
        """The mean of the two one-sided slopes, or the only one that exists."""
        below, above = self.sides.below, self.sides.above
        return np.where(
            np.isnan(below), above, np.where(np.isnan(above), below, (below + above) / 2)
        )

    def shadow_slopes(self, at_maximum: Array, free: Array) -> Array:
        """The slope of the payoff on the side to which each rate's bound would give way.

        A player whose free rates sit on a kink would move them along it, at the finish's slopes.
        """
        sides, owner = self.sides, self._controls.owner
        slopes = np.where(at_maximum, sides.above, sides.below)
        slopes = np.where(np.isnan(slopes), self.marginals(), slopes)
        if self._settled is None:
            return slopes
        problem, x = self.smooth
        slides = np.isin(owner, owner[free & sides.kinked])
        return np.where(slides, problem.marginals(x), slopes)

    def table(self) -> pd.DataFrame:
        controls, rates = self._controls, self._controls.pack(self.values)
        on, names, slopes = np.empty(0, int), [], np.empty((2, 0))
        jumps = np.empty(0, bool)
        if self.touches:
            sides, (lower, upper) = self.sides, self.problem.band
            on = np.flatnonzero(sides.kinked & (lower < upper))
            names, jumps = self._names(on) if len(on) else [], sides.jumps[on]
            slopes = np.array([sides.below[on], sides.above[on]])
        columns = {"player": controls.players.labels[controls.owner[on]], "rate": rates[on]}
        columns |= {"kink": pd.array(names, dtype=object), "jump": jumps}
        columns |= {"slope_below": slopes[0], "slope_above": slopes[1]}
        return pd.DataFrame(columns, index=controls.labels[on])

    def _names(self, entries: Array) -> list[str]:
        """For each control, the touching kinks whose gaps it moves most."""
        touching = np.flatnonzero(self.survey.touching)
        strong = (touching[each >= each.max() / 3] for each in np.abs(self.effects(entries)).T)
        return [listing(dict.fromkeys(map(self._game.name, each[:50])), 3) for each in strong]

    @cached_property
    def _response(self) -> tuple[Response, Array, Array]:
        """The true economy's, with the rows of the touching gaps and the controls' columns."""
        problem, rows = self._game.watching({**self.values, **self.survey.units})
        columns = self._controls.columns(problem.system)
        return Response(problem, problem.start), rows[self.survey.touching], columns

    def effects(self, entries: Array) -> Array:
        """How each of these controls moves each touching gap, in shares of the gap's scale."""
        response, rows, columns = self._response
        scales = self.survey.scales[self.survey.touching, None]
        return np.asarray(response.transfer(rows, columns[entries]) * self.sizes[entries] / scales)

    @cached_property
    def involved(self) -> Array:
        """The controls that move some touching gap, by the slope of a random sum of those gaps."""
        response, rows, columns = self._response
        weights = np.zeros((response.point.system.n_outputs, 1))
        scales = self.survey.scales[self.survey.touching]
        weights[rows, 0] = np.random.default_rng(0).standard_normal(len(rows)) / scales
        try:
            slopes = response.point.linearization.pull(response.multipliers(weights))[columns, 0]
        except NotSolved:
            return np.ones(len(columns), dtype=bool)
        return np.asarray(~(np.abs(slopes) * self.sizes < 1e-11))

    @property
    def _halfway(self) -> Values:
        shape = self._game.mixed(self.survey, self.survey.touching, 0.5)
        return {**self._game.model.values, **self.values, **shape}

    def averaged(self, watched: Formula) -> tuple[Model, Values, Formula]:
        """The economy and a formula on it, with each touching kink halfway between its pieces."""
        return self._game.model.variant(), self._halfway, self._game.smoothing.aside(watched)

    def mixed(self, weights: Array, stiffness: Array | float) -> NashProblem:
        """The smooth game in which each touching kink is this mix of its pieces."""
        shape = self._game.mixed(self.survey, self.survey.touching, weights, stiffness)
        return self._game.conduct.problem({**self.values, **shape}, self.problem.band, Run())


def marginal_payoffs(conduct: Conduct, values: Values, run: Run) -> Array:
    """Each control's marginal payoff in a cleared economy. On a kink, the mean of its two sides."""
    game = smoothed_game(conduct)
    if not game.kinks or not game.survey(values).touching.any():
        return conduct.marginals(values, run)
    rates = conduct.rules.controls.pack(values)
    problem = conduct.problem(values, Limits(rates, rates), run)
    return Corners(Found(problem, problem.start, 0.0, "")).marginals()
