"""Trust-region Newton with conjugate gradients, for a maximum over an equilibrium.

Bounds are kept by projection, and constraints by the method of multipliers (Nocedal and Wright,
2006, sections 7.1 and 17.4). Only products with the Hessian are used, so memory grows as the
economy's does. It stops only where the curvature shows a top, and leaves a saddle by itself.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiebout.errors import NotSolved
from tiebout.progress import Pulse
from tiebout.solvers.nlp.lanczos import (
    Subspace,
    is_semidefinite,
    least_eigenpair,
    least_eigenvalue,
    row_lengths,
)
from tiebout.solvers.nlp.quadratic import ROUGH, Penalty, Quadratic
from tiebout.solvers.problem import row_scales
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity.reduced import Reduced
from tiebout.types import Array

_PRESSED = 1e-7  # the relative slope from which a bound holds its unknown for sure
_FINE = 1e-11  # the accuracy of products in the test of curvature
_NEIGHBOURS = (1e-2, 1e-3, 1e-4)  # in sizes
_STALE = 0.2  # the move, in sizes, after which the Hessian's diagonal is measured again
_PATIENCE = 6  # steps without progress, after which the climb counts as stuck
_SOFTEST, _STIFFEST = 30.0, 1e9  # penalties, against the objective's own curvature


@dataclass(frozen=True)
class Maximisation:
    """An objective to maximise within bounds, and slacks that must be zero or not negative."""

    at: Callable[[Array], Reduced | None]  # None where there is no equilibrium
    slack_scales: Callable[[Reduced], Array]
    lower: Array
    upper: Array
    typical: Array
    is_equation: Array


class Ascent:
    """A climb from `x`. A `diagonal` from a similar problem saves measuring one from scratch."""

    def __init__(
        self,
        problem: Maximisation,
        x: Array,
        prices: Array,
        run: Run,
        diagonal: Array | None = None,
    ) -> None:
        self.problem, self.x, self.run = problem, x, run
        self._random, self._radius = np.random.default_rng(0), 1.0
        self._doing, self._products, self._steps = "measuring the curvature", 0, 0
        self._budget, self._pulse = np.inf, Pulse()
        self._strength, self._breach = _SOFTEST, np.inf
        if (at := problem.at(x)) is None or not np.isfinite(at.outputs).all():
            raise NotSolved("The objective has no value at the starting rates. Start elsewhere.")
        unpenalised = Penalty(prices, np.full(len(prices), 1e-300), problem.is_equation)
        self.model = Quadratic(at, unpenalised, self._tick)
        self.diagonal = self.sizes**-2 if diagonal is None else diagonal
        self._bend = self.diagonal * self.sizes**2
        self._measure(3 if diagonal is None else 0)
        self._penalise(prices)
        self.is_top = False

    @property
    def sizes(self) -> Array:
        return np.asarray(np.maximum(np.abs(self.x), self.problem.typical))

    @property
    def slack_scales(self) -> Array:
        return self.problem.slack_scales(self.model.at)

    def _tick(self) -> None:
        self.run.check_time()
        self._products += 1
        if self._products > self._budget:
            raise NotSolved("No optimum was found: conjugate gradients made too little headway.")
        self._pulse.beat(f"{self._doing}, after {self._products:,} products with the Hessian")

    def _measure(self, rounds: int) -> None:
        """Estimate the size of the Hessian's diagonal, which preconditions it and scales gaps."""
        model, sizes = self.model, self.sizes
        product = model.fall(np.ones(len(sizes)), np.zeros(len(model.prices)), ROUGH)
        self._measured_at = self.x
        for _ in range(rounds):
            self._bend = bend = row_lengths(product, self.diagonal, self._random) * sizes**2
            # A floor keeps an idle unknown's rounding errors from being blown up.
            usual = np.median(bend[bend > 0]) if bend.any() else 0.0
            steepest = np.abs(model.gradient * sizes).max()
            self.diagonal = np.maximum(bend, 1e-10 * (usual or steepest or 1.0)) / sizes**2

    def _penalise(self, prices: Array) -> None:
        """Set the prices, and a penalty that is `_strength` times the objective's resistance."""
        at = self.model.at
        if not len(prices):
            return
        slope = at.gradient(np.eye(1, 1 + len(prices))[0], ROUGH)
        units = np.maximum(self.diagonal, np.abs(slope) / self.sizes) ** -0.5
        probes = [at.moves(units * self._signs(len(units)), ROUGH)[1:] for _ in range(4)]
        give = np.mean(np.square(probes), axis=0)
        # Where a slack hardly moves, suppose that moves of one size would mend its breach.
        breach = np.where(self.problem.is_equation, np.abs(at.outputs[1:]), -at.outputs[1:])
        least = np.maximum(breach, 1e-3 * self.slack_scales) ** 2 / np.sum(
            (self.sizes / units) ** 2
        )
        stiffness = self._strength / np.maximum(give, least)
        self.model = Quadratic(at, Penalty(prices, stiffness, self.problem.is_equation), self._tick)

    def _signs(self, count: int) -> Array:
        return np.asarray(self._random.choice([-1.0, 1.0], count))

    def _preconditioner(self) -> Array:
        """The diagonal with the penalty's share."""
        roots = np.sqrt(self.model.stiffness)
        if not roots.any():
            return self.diagonal
        weights = [np.append(0.0, roots * self._signs(len(roots))) for _ in range(2)]
        pulls = [self.model.at.gradient(each, ROUGH) for each in weights]
        return np.asarray(self.diagonal + np.mean(np.square(pulls), axis=0))

    @property
    def scales(self) -> Array:
        """For each first-order condition, the size against which it is measured."""
        model, sizes = self.model, self.sizes
        reach = self._bend / sizes
        if model.prices.any():
            reach = reach + np.abs(model.at.gradient(np.append(0.0, model.prices), ROUGH))
        return row_scales(reach, np.minimum(abs(model.at.outputs[0]) / sizes, 100 * reach))

    def _gaps(self) -> tuple[float, float]:
        """The largest relative error in a first-order condition, and in a constraint."""
        problem, model, sizes = self.problem, self.model, self.sizes
        room = (problem.lower - self.x) / sizes, (problem.upper - self.x) / sizes
        slopes = np.clip(model.gradient / self.scales, *room)
        # A slack is in error if it is negative, or positive while it has a price.
        breaches = model.slacks * (model.stiffness > 0) / self.slack_scales
        return float(np.abs(slopes).max()), float(np.abs(breaches).max(initial=0.0))

    def _try(self, x: Array) -> Quadratic | None:
        at = self.problem.at(x)
        if at is None or not np.isfinite(at.outputs).all():
            return None
        return Quadratic(at, self.model.penalty, self._tick)

    def _sound(self, x: Array) -> Quadratic | None:
        """The model at `x`, unless it has no value or no slope there."""
        model = self._try(x)
        with contextlib.suppress(NotSolved), np.errstate(all="ignore"):
            if model is not None and np.isfinite(model.gradient).all():
                return model
        return None

    def _go(self, x: Array, model: Quadratic) -> None:
        if (np.abs(x) > 1e18 * self.problem.typical).any():
            raise NotSolved(
                "No optimum was found: the objective rises without end. Narrow the band."
            )
        self.x, self.model = x, model
        if (np.abs(x - self._measured_at) > _STALE * self.sizes).any():
            self._measure(1)

    def advance(self, forcing: float) -> bool:
        """One step, in a box that shrinks until the model holds in it. False if none is found."""
        problem, model, sizes = self.problem, self.model, self.sizes
        diagonal = self._preconditioner()
        below, above = problem.lower - self.x, problem.upper - self.x
        while self._radius > 1e-12:
            low = np.maximum(below, -self._radius * sizes)
            high = np.minimum(above, self._radius * sizes)
            step, promised = model.step(low, high, diagonal, forcing)
            if not (length := float(np.abs(step / sizes).max())):
                return False
            # An unknown at a bound gets the bound itself, free of rounding.
            x = np.select(
                [step <= below, step >= above], [problem.lower, problem.upper], self.x + step
            )
            if (reached := self._sound(x)) is None:  # as for a root or a logarithm, on its bound
                x, promised = self.x + 0.9 * step, 0.9 * promised
                reached = self._sound(x)
            share = -1.0
            if reached is not None:
                share = (reached.merit - model.merit + model.noise) / (promised + model.noise)
            if share < 0.25:
                self._radius = length / 4
            elif share > 0.75:
                self._radius = max(self._radius, 2 * length)
            if reached is not None and share > 0.01:
                self._go(x, reached)
                return True
        return False

    def _reprice(self, breach: float) -> None:
        if breach > 0.05 * self._breach:
            self._strength *= 10
        if self._strength > _STIFFEST:
            raise NotSolved("No optimum was found: the search ended outside the constraints.")
        self._breach = breach
        self._penalise(self.model.prices)

    def climb(self, most_steps: float, most_products: float = np.inf) -> None:
        """Go to a stationary point from which no way up is seen, and set `is_top`."""
        tolerance, self._budget = self.run.solver.tolerance, most_products
        while True:
            self._converge(tolerance, most_steps)
            if self._measured_at is not self.x:
                self._measure(1)  # the verdict is on the point itself
                if max(self._gaps()) > tolerance:
                    continue
            if not self._leave():
                break
        self._budget = np.inf

    def _converge(self, tolerance: float, most_steps: float) -> None:
        """Aim at a tenth of the tolerance, but settle for all of it if rounding is in the way."""
        target, least, last, waited = tolerance / 10, np.inf, np.inf, 0
        while (worst := max(gaps := self._gaps())) > (tolerance if waited else target):
            (gap, breach), is_stuck = gaps, waited >= _PATIENCE
            if self._steps >= most_steps or (is_stuck and breach <= tolerance):
                how = "stalled" if is_stuck else "reached its iteration limit"
                raise NotSolved(f"No optimum was found: newton {how}, {worst:.1e} from a top.")
            if gap <= breach or is_stuck:
                self._reprice(breach)
                gap, least, waited = self._gaps()[0], np.inf, 0
            elif gap > 0.2 * last and self._measured_at is not self.x:
                self._measure(1)  # steps are slow where the curvature is fading
            self.run.count()
            self._steps += 1
            self._doing = f"step {self._steps}, conditions off by {worst:.0e}"
            before, last = self.model, gap
            # Solve for the step no more accurately than the next point can use.
            if not self.advance(float(np.clip(max(gap, 0.1 * target / worst), 1e-5, 0.1))):
                waited, self._radius = _PATIENCE, 1.0
            elif worst < 0.9 * least or self.model.merit > before.merit + before.noise:
                least, waited = min(least, worst), 0
            else:
                waited += 1

    def _free(self) -> Array:
        """The unknowns on which no bound presses."""
        problem, slope = self.problem, self.model.gradient
        room = np.where(slope > 0, problem.upper - self.x, self.x - problem.lower)
        return np.asarray((room > 1e-9 * self.sizes) | (np.abs(slope) <= _PRESSED * self.scales))

    def _leave(self) -> bool:
        """Test the curvature where no bound presses, and move to a higher neighbour if any.

        Newton's method stops a little short of an inflection, on its concave side. So neighbours
        along the flattest direction are tried even where the curvature is right.
        """
        problem, model, sizes = self.problem, self.model, self.sizes
        self._doing, free = "checking that the point is a top", self._free()
        self.is_top = not free.any()
        if self.is_top:
            return False
        units = free * self._preconditioner() ** -0.5
        space = Subspace(model.fall(units, model.stiffness, _FINE), int(free.sum()))
        is_concave, flattest = is_semidefinite(space, self._random)
        if is_concave:
            flattest = least_eigenpair(space, (units / sizes)[free] ** 2, 1e-2)[1]
        # With no curvature at all, the second order cannot tell a top from an inflection.
        self.is_top = is_concave and bool(space.images.any())
        heading = np.zeros(len(sizes))
        heading[free] = units[free] * flattest
        heading /= np.abs(heading / sizes).max()
        for length in (sign * each for each in _NEIGHBOURS for sign in (1, -1)):
            x = (self.x + length * heading).clip(problem.lower, problem.upper)
            if (near := self._try(x)) is not None and near.merit > model.merit + model.noise:
                self.run.count()
                self._go(x, near)
                self._radius = 1.0
                return True
        return False

    def largest_curvature(self) -> float:
        """The largest eigenvalue of the Lagrangian's Hessian, where no bound presses."""
        free, loose = self._free(), np.zeros(len(self.model.prices))
        if not (count := int(free.sum())):
            return np.nan
        units = free * self.diagonal**-0.5
        space = Subspace(self.model.fall(units, loose, _FINE), count)
        if is_semidefinite(space, self._random)[0]:
            return -least_eigenpair(space, units[free] ** 2, 1e-5)[0]
        # An eigenvalue of the wrong sign lies apart from the rest, and needs no scaling.
        return -least_eigenvalue(Subspace(self.model.fall(1.0 * free, loose, _FINE), count))
