"""A game whose kinks take their shape from parameters, and where a point lies among them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from tiebout.algebra.expressions import Symbol
from tiebout.algebra.model import Model
from tiebout.algebra.pattern import Values, compute
from tiebout.algebra.system import System
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import Conduct
from tiebout.games.conduct.rules import Rules
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.sensitivity.pieces import pair_units
from tiebout.solvers.sensitivity.response import Response
from tiebout.types import Array

_PROBES = 4  # random moves of all rates, by which the gaps are measured
_TOUCHING = 1e-7  # of a gap's scale


@dataclass(frozen=True)
class Survey:
    """Every entry of every kink at one point, as flat arrays."""

    gaps: Array
    scales: Array  # how far each gap moves when the rates move by their own sizes
    moves: Array  # each gap's response to each probe
    counts: Array  # the entries that can change pieces at all
    units: dict[Symbol, Array]  # for each bounded variable, its condition in its own units

    @property
    def touching(self) -> Array:
        """The kinks on which the point sits."""
        return np.asarray(self.counts & (np.abs(self.gaps) <= _TOUCHING * self.scales))


class SmoothedGame:
    """`conduct` is the game's own, on the restated model. It is compiled on first use."""

    def __init__(self, rules: Rules, kind: Callable[[Rules], Conduct]) -> None:
        self._rules, self._kind = rules, kind
        self.smoothing = rules.smoothing
        self.kinks = self.smoothing.kinks
        self.ends = np.cumsum([0, *(each.gap.size for each in self.kinks)])
        self._widened: dict[System, System] = {}

    @cached_property
    def conduct(self) -> Conduct:
        restate = self.smoothing.formula
        return self._kind(self._rules.restated(self.smoothing.model(), restate))

    @property
    def model(self) -> Model:
        return self.conduct.rules.model

    def with_kinks(self, system: System) -> System:
        """A system of the restated model, with shifts as further inputs and gaps as outputs."""
        if system not in self._widened:
            inputs = [*system.inputs, *(each["shift"] for each in self.smoothing.shapes)]
            self._widened[system] = System(inputs, [*system.outputs, *self.smoothing.restated_gaps])
        return self._widened[system]

    def name(self, entry: int) -> str:
        k = int(np.searchsorted(self.ends, entry, "right")) - 1
        return self.kinks[k].name(entry - self.ends[k])

    def watching(self, values: Values) -> tuple[ModelProblem, Array]:
        """The true economy, with the rows of its outputs that are gaps."""
        rules, gaps = self._rules, [each.gap for each in self.kinks]
        problem = ModelProblem(rules.model, rules.complete(values), rules.controls.symbols, gaps)
        return problem, np.concatenate([problem.system.rows_of(each) for each in gaps])

    def survey(self, values: Values) -> Survey:
        """Measure the gaps at an equilibrium of the true economy."""
        units = pair_units(self.smoothing, self.watching(values)[0]) if self.smoothing.pairs else {}
        problem, rows = self.watching({**values, **units})
        point, columns = problem.point(problem.start), self._rules.controls.columns(problem.system)
        directions = np.zeros((problem.system.n_inputs, _PROBES))
        directions[columns] = np.random.default_rng(0).standard_normal((len(columns), _PROBES))
        directions *= problem.input_sizes(point)[:, None]
        with contextlib.suppress(NotSolved):  # then the rates' direct effects must serve
            directions = Response(problem, problem.start).tangents(directions)
        gaps, moves = point.outputs[rows], np.nan_to_num(point.linearization.push(directions)[rows])
        scales = np.sqrt(np.square(moves).mean(1))
        reach = np.nan_to_num(point.linearization.reach(problem.input_sizes(point))[1][rows])
        still = scales <= 1e-10 * reach
        moves[still] = 0
        counts = np.concatenate([each.counts for each in self.kinks]) & (np.abs(gaps) < 1e90)
        # A gap that is zero whatever the rates, as between a region and itself, is no kink.
        counts &= ~(still & (np.abs(gaps) <= 1e-10 * reach))
        scales = np.where(counts, np.where(still, np.abs(gaps), scales), 1.0)
        return Survey(gaps, scales, moves, counts, units)

    def gaps(self, values: Values) -> Array:
        """The gaps of the restated model."""
        known = dict(values)
        return np.concatenate([np.ravel(compute(g, known)) for g in self.smoothing.restated_gaps])

    def smoothed(self, survey: Survey, width: float) -> dict[Symbol, Array]:
        """The parameters that smooth every kink, to `width` times its scale."""
        return self._shaped(survey, survey.counts, bend=1.0, width=width * survey.scales)

    def mixed(
        self, survey: Survey, chosen: Array, weight: Array | float, stiffness: Array | float = 0.0
    ) -> dict[Symbol, Array]:
        """The parameters that mix the two pieces of the `chosen` kinks, and leave the rest exact.

        `weight` goes to the piece on which the gap is positive, and grows by `stiffness` times it.
        """
        return self._shaped(survey, chosen, weight=weight, stiffness=stiffness)

    def _shaped(self, survey: Survey, chosen: Array, **given: Array | float) -> dict[Symbol, Array]:
        values: dict[Symbol, Array] = dict(survey.units)
        flat = {name: np.where(chosen, each, 0.5) for name, each in given.items()}
        flat["shaped"] = chosen.astype(float)
        for k, shape in enumerate(self.smoothing.shapes):
            part = slice(*self.ends[k : k + 2])
            for name, symbol in shape.items():
                value = flat[name][part] if name in flat else symbol.value
                values[symbol] = value.reshape(symbol.shape)
        return values


_made: WeakKeyDictionary[Conduct, SmoothedGame] = WeakKeyDictionary()


def smoothed_game(conduct: Conduct) -> SmoothedGame:
    """Made once for each conduct. Its `kinks` are empty if the game is smooth."""
    if conduct not in _made:
        _made[conduct] = SmoothedGame(conduct.rules, type(conduct))
    return _made[conduct]
