"""The augmented Lagrangian at one point, and its second-order model, which is never multiplied out.

Outputs are an objective to maximise, then slacks that must be zero or not negative.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from tiebout.errors import NotSolved
from tiebout.solvers.nlp.lanczos import Product, solve_definite
from tiebout.solvers.sensitivity.reduced import Reduced
from tiebout.types import Array

ROUGH = 1e-5  # the accuracy of products that only scale the problem
_NEAR_BOUND = 1e-3  # of the box's width
_MOST_FACES = 12  # sets of binding bounds tried for one step, which need not be exact
_MOST_CUTS = 12  # shortenings, after which a move is too small to gain


@dataclass(frozen=True)
class Penalty:
    """Prices on the slacks, which rise by `stiffness` for each unit of breach."""

    prices: Array
    stiffness: Array
    is_equation: Array

    def prices_at(self, slacks: Array) -> Array:
        raised = self.prices - self.stiffness * slacks
        return np.where(self.is_equation, raised, raised.clip(0))

    def worth(self, slacks: Array) -> float:
        """What the slacks add to the objective. Its gradient is `prices_at`."""
        binds = self.is_equation | (self.prices_at(slacks) > 0)
        counted = np.where(binds, slacks, self.prices / self.stiffness)
        return float(counted @ (self.prices - self.stiffness * counted / 2))


class Quadratic:
    """`tick` is called before each product, to check the time and to tell of progress."""

    def __init__(self, at: Reduced, penalty: Penalty, tick: Callable[[], None]) -> None:
        self.at, self.penalty, self._tick = at, penalty, tick
        self.slacks = at.outputs[1:]
        self.prices = penalty.prices_at(self.slacks)
        self.merit = float(at.outputs[0] + penalty.worth(self.slacks))
        self._weights = np.append(1.0, self.prices)
        # The economy is solved to about 1e-12, so a smaller change in the merit is not seen.
        self.noise = 1e-11 * float(np.abs(self._weights) @ at.magnitudes)
        self.stiffness = penalty.stiffness * (penalty.is_equation | (self.prices > 0))

    @cached_property
    def gradient(self) -> Array:
        return self.at.gradient(self._weights)

    @cached_property
    def _curvature(self) -> sp.csr_array:
        return self.at.curvature(self._weights)

    def _bend(
        self, direction: Array, reprice: Callable[[Array], Array], accuracy: float
    ) -> tuple[Array, Array]:
        self._tick()
        change, moved = self.at.bend(
            self._curvature, direction, lambda moved: np.append(0.0, reprice(moved[1:])), accuracy
        )
        if not np.isfinite(change).all():
            raise NotSolved("No optimum was found: the objective has no second derivative here.")
        return change, moved[1:]

    def fall(self, units: Array, stiffness: Array, accuracy: float) -> Product:
        """Minus the Hessian, in the given `units`. An unknown whose unit is zero is left out."""
        free = units > 0

        def product(vector: Array) -> Array:
            direction = np.zeros(len(units))
            direction[free] = units[free] * vector
            change = self._bend(direction, lambda moved: -stiffness * moved, accuracy)[0]
            return np.asarray(-(units * change)[free])

        return product

    def _after(self, step: Array, accuracy: float) -> tuple[float, Array, Array]:
        """The model's gain, gradient and stiffness after `step`, in which slacks may run out."""
        penalty, slacks = self.penalty, self.slacks

        def reprice(moved: Array) -> Array:
            return np.asarray(penalty.prices_at(slacks + moved) - self.prices)

        change, moved = self._bend(step, reprice, accuracy)
        smooth = self.gradient @ step + (change @ step - reprice(moved) @ moved) / 2
        prices = penalty.prices_at(slacks + moved)
        # The penalty beyond its first order, in a form free of cancellation.
        rise = prices - self.prices
        unused = penalty.prices - penalty.stiffness * (slacks + moved) - prices
        kinked = (rise**2 / 2 - self.prices * unused) / penalty.stiffness
        stiffness = penalty.stiffness * (penalty.is_equation | (prices > 0))
        return float(smooth - kinked.sum()), self.gradient + change, stiffness

    def step(self, low: Array, high: Array, diagonal: Array, forcing: float) -> tuple[Array, float]:
        """A step within a box that nearly maximises the model, and the gain that it promises.

        Conjugate gradients run on one face of the box after another, each followed by a projected
        search (Lin and Moré, 1999), until the model's slope has shrunk by the factor `forcing`.
        """
        step, gain, slope, stiffness = np.zeros(len(low)), 0.0, self.gradient, self.stiffness
        accuracy, goal = min(ROUGH, 1e-3 * forcing), None
        for _ in range(_MOST_FACES):
            edge = np.where(slope > 0, high, low) - step
            held = np.abs(edge) <= np.minimum(np.abs(slope) / diagonal, _NEAR_BOUND * (high - low))
            direction = np.where(held, edge, 0.0)
            units = np.where(held, 0.0, diagonal**-0.5)
            pull = (units * slope)[~held]
            left = np.linalg.norm(pull) + np.linalg.norm(direction * np.sqrt(diagonal))
            goal = forcing * left if goal is None else goal
            if left <= goal:
                break
            if pull.any():
                share = min(0.1, float(goal / np.linalg.norm(pull)) / 2)
                solved = solve_definite(self.fall(units, stiffness, accuracy), pull, share)
                direction[~held] = units[~held] * solved
            for _ in range(_MOST_CUTS):
                trial = (step + direction).clip(low, high)
                if (after := self._after(trial, accuracy))[0] > gain:
                    break
                direction /= max(4, np.abs(direction / (high - low)).max())
            else:
                break
            step, (gain, slope, stiffness) = trial, after
        return step, gain
