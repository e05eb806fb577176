"""A leader who sets a band, knowing that the players will re-optimise within it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from tiebout.algebra.derived import Formula
from tiebout.algebra.expressions import Expr, Symbol, as_expr
from tiebout.algebra.model import Changes, require_indices
from tiebout.algebra.pattern import Values
from tiebout.algebra.sets import Map
from tiebout.errors import InputError, NotSolved
from tiebout.games.bands import Band, limits
from tiebout.games.conduct.banded import cleared
from tiebout.games.constraints import Constraint
from tiebout.games.controls import Limits
from tiebout.games.policy.program import FEASIBLE, DesignProblem, DesignProgram
from tiebout.games.results import BestBand, Equilibrium, result_of
from tiebout.games.sensitivity.leadership import Leadership
from tiebout.games.solve.loop import find_one
from tiebout.games.tiers import TieredGame, restricted
from tiebout.games.verify.band import ChosenBand
from tiebout.progress import logger
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.solution import slopes_along
from tiebout.types import Array

_SCAN = {1: 9, 2: 5}  # points on each edge's range, by the number of edges
_SIDES = {"minimum": "lower", "maximum": "upper"}
_BISECTIONS = 7  # which find where a band begins to bind, to 1% of the scan's step
_RESOLUTION = 1e-6  # of the range


class Leader(DesignProblem):
    def __init__(
        self,
        game: TieredGame,
        bands: Sequence[Band],
        edges: dict[str, tuple[float, float] | None],
        instrument: Expr | str | None,
        by: Map | None,
        changes: Changes | None,
        run: Run,
    ) -> None:
        self._edges = {name: span for name, span in edges.items() if span is not None}
        if not self._edges:
            raise InputError("Give the range of an edge to choose, such as minimum=(0, 0.1).")
        for name, span in self._edges.items():
            if np.shape(span) != (2,) or not (np.isfinite(span).all() and span[0] < span[1]):
                raise InputError(
                    f"The range for the {name} is {span}. Give (low, high), both finite."
                )
        self._game, self._bands, self._instrument, self._by, self._run = (
            game,
            bands,
            instrument,
            by,
            run,
        )
        self._width = 1 if by is None else len(by.target)
        groups = [""] if by is None else [f" {label}" for label in by.target.labels]
        self._names = [edge + group for edge in self._edges for group in groups]
        self.lower, self.upper = np.repeat(
            list(self._edges.values()), self._width, axis=0
        ).T.astype(float)
        self.sizes = self.upper - self.lower
        self._changes = changes
        self._given = game.model.values_with(changes)
        self._values = game._prepare(bands, changes, run, None)[0]
        self._tried: dict[bytes, tuple[Array, Array, Values | None]] = {}
        self._last: tuple[Array, Equilibrium | None] | None = None
        self._slopes: tuple[Array, Array] | None = None

    def _band(self, x: Array) -> Band:
        rows = dict(zip(self._edges, x.reshape(-1, self._width), strict=True))
        if len(rows) == 2:
            rows["maximum"] = np.maximum(*rows.values())
        by = self._by
        edges = {
            n: float(r[0]) if by is None else pd.Series(r, by.target.labels)
            for n, r in rows.items()
        }
        return Band(self._instrument, edges.get("minimum"), edges.get("maximum"), by=by)

    @property
    def _led(self) -> TieredGame:
        """The players whom the band binds."""
        return self._game

    def _limits(self, x: Array) -> Limits:
        game = self._game
        return limits(game.model, game.control_vector, self._given, [*self._bands, self._band(x)])

    def _follow(self, x: Array) -> Equilibrium | None:
        if self._last is None or not np.array_equal(x, self._last[0]):
            solved = [(at, values) for at, _, values in self._tried.values() if values is not None]
            nearest = min(
                solved, key=lambda item: np.abs(item[0] - x).max(), default=(x, self._values)
            )
            try:
                self._last = x.copy(), self._equilibrium(x, nearest[1])
            except NotSolved:
                self._last = x.copy(), None
        return self._last[1]

    def _equilibrium(self, x: Array, start: Values) -> Equilibrium:
        return self._solved(self._game, self._limits(x), start)

    def _solved(self, game: TieredGame, band: Limits, start: Values) -> Equilibrium:
        banded = game._banded(self._private, band, self._run.inner())
        found = find_one(banded, start, elsewhere=False)
        return result_of(Equilibrium, game.model, found.candidate, found.verifier, banded.run)

    def _economy(self, result: Equilibrium) -> ModelProblem:
        return ModelProblem(self._model, result.model.values, self._game.controls, self._watched)

    def _rows(self, problem: ModelProblem) -> Array:
        masks = [np.ones(1, bool), *(each._active.ravel() for each in self.constraints)]
        return np.concatenate(
            [problem.system.rows_of(f)[m] for f, m in zip(self._watched, masks, strict=True)]
        )

    def outputs(self, x: Array) -> Array:
        if x.tobytes() not in self._tried:
            found, values = np.full(1 + len(self.groups), np.nan), None
            if (result := self._follow(x)) is not None:
                problem = self._economy(result)
                found, values = (
                    problem.point(problem.start).outputs[self._rows(problem)],
                    result.model.values,
                )
            self._tried[x.tobytes()] = x.copy(), found, values
            logger.info(f"tried {len(self._tried)} bands")
        return self._tried[x.tobytes()][1]

    def derivatives(self, x: Array) -> Array:
        if self._slopes is not None and np.array_equal(x, self._slopes[0]):
            return self._slopes[1]
        if (result := self._follow(x)) is None:
            return np.full((1 + len(self.groups), len(x)), np.nan)
        # Rates that an edge holds follow it one for one, and the free rates react.
        controls, band = self._led.control_vector, self._limits(x)
        rates, groups = controls.pack(result.model.values), self._groups(x)
        follows = [
            (rates == getattr(band, _SIDES[name]))[:, None]
            & (groups[name][:, None] == np.arange(self._width))
            for name in self._edges
        ]
        moves = sp.csr_array(np.hstack(follows).astype(float))
        directions = {symbol: moves[place] for symbol, place in controls.places.items()}
        masks = [np.ones(1, bool), *(each._active.ravel() for each in self.constraints)]
        try:
            slopes = np.vstack(
                [
                    slopes_along(result, as_expr(formula), directions, "rise", self._names)[mask]
                    for formula, mask in zip(self._watched, masks, strict=True)
                ]
            )
        except NotSolved:
            slopes = np.full((1 + len(self.groups), len(x)), np.nan)
        self._slopes = x.copy(), slopes
        return slopes

    def _groups(self, x: Array) -> dict[str, Array]:
        """For each edge, which of its entries bounds each rate, or -1 where none does."""
        band = self._limits(x)
        groups = {name: np.full(len(band.lower), -1) for name in self._edges}
        for k, nudge in enumerate(np.diag(1e-9 * self.sizes)):
            name = list(self._edges)[k // self._width]
            # Outward, a rate's other bound is never in the way.
            moved = self._limits(x + nudge if name == "maximum" else x - nudge)
            has_moved = getattr(moved, _SIDES[name]) != getattr(band, _SIDES[name])
            groups[name][has_moved] = k % self._width
        return groups

    def _leadership(self, x: Array) -> Leadership:
        sets = [] if self._by is None else [self._by.target]
        edges = {name: Symbol("instrument", name, sets) for name in self._edges}
        rows = zip(edges.values(), x.reshape(-1, self._width), strict=True)
        return Leadership(
            objective=self._watched[0].body,
            constraints=self.constraints,
            edges=edges,
            values={edge: row.reshape(edge.shape) for edge, row in rows},
            ranges=Limits(self.lower, self.upper),
            controls=self._led.control_vector,
            groups=self._groups(x),
        )

    def solve(self, objective: Expr, constraints: Sequence[Constraint]) -> BestBand:
        require_indices("The objective", as_expr(objective), ())
        self._private = [each for each in constraints if each.players is not None]
        self.constraints = constraints = [each for each in constraints if each.players is None]
        self._watched = [Formula("objective", (), objective), *(c._formula for c in constraints)]
        self._model = self._game.model.variant()
        spans = [np.linspace(*span, _SCAN[len(self._edges)]) for span in self._edges.values()]
        grid = [np.repeat(p, self._width) for p in itertools.product(*spans) if p[0] <= p[-1]]
        scanned = [x for x in grid if np.isfinite(self.outputs(x)).all()]
        if not scanned:
            raise NotSolved(
                "The players have no equilibrium under any band tried. Narrow the range."
            )
        program = DesignProgram(self, scanned[len(scanned) // 2])
        spread = np.ptp([self.outputs(x) for x in scanned], axis=0)
        program.scales = np.where(spread > 0, spread, program.scales)

        def best() -> Array:
            points = [x for x, found, _ in self._tried.values() if np.isfinite(found).all()]
            breach = [max(program.breaches(x).max(initial=0.0), FEASIBLE / 100) for x in points]
            return points[
                min(range(len(points)), key=lambda k: (breach[k], -self.outputs(points[k])[0]))
            ]

        options: dict[str, Any] = {
            "tol": 1e-7,
            "max_iter": 15 + 3 * len(self.sizes),
            "mu_strategy": "monotone",
            "mu_init": 1e-6,
        }
        self._leave_plateau(best(), scanned, program.scales[0])
        message = program.solve(self._run, best(), **options, accept_after_max_steps=4).message
        # A better band that breaks a constraint may have feasible ones beside it.
        top = best()
        if better := [x for x in scanned if self.outputs(x)[0] > self.outputs(top)[0]]:
            nearest = min(better, key=lambda x: np.abs((x - top) / self.sizes).sum())
            program.solve(self._run, nearest, **options, accept_after_max_steps=4)
        if not (program.breaches(best()) <= FEASIBLE).all():
            program.start = best()
            program.solve(self._run, program.feasible_point(self._run), **options)
        # The objective has a kink wherever a player meets an edge, so the verdict comes from
        # probing on both sides and not from a gradient.
        step = 10 * _RESOLUTION
        while step >= _RESOLUTION and len(self._tried) < 100 * len(self.sizes) + 100:
            x = best()
            for move in np.vstack([np.diag(self.sizes), -np.diag(self.sizes)]):
                self.outputs((x + step * move).clip(self.lower, self.upper))
            gained = self.outputs(best())[0] - self.outputs(x)[0] > 1e-11 * program.scales[0]
            step *= 4 if gained else 1 / 4
        if step >= _RESOLUTION:
            raise NotSolved("No best band was found: the objective kept rising. Narrow the range.")
        return self._result(best(), message)

    def _leave_plateau(self, top: Array, scanned: list[Array], scale: float) -> None:
        """A band that binds nobody has no slope to climb, so try those that only just bind."""
        if self.derivatives(top)[0].any():
            return
        level, spacing = self.outputs(top)[0], self.sizes / (_SCAN[len(self._edges)] - 1)

        def is_flat(x: Array) -> bool:
            return bool(abs(self.outputs(x)[0] - level) <= 1e-8 * scale)

        for inside, outside in itertools.product(scanned, repeat=2):
            beside = np.abs((inside - outside) / spacing).sum() < 1.5 * self._width
            for _ in range(_BISECTIONS if beside and is_flat(inside) > is_flat(outside) else 0):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if is_flat(middle) else (inside, middle)

    def _chosen(self, x: Array, followers: Equilibrium) -> ChosenBand:
        def gain(other: Array, run: Run) -> float:
            self._run = run  # that of `verify`, with its own time limit
            ours, theirs = self.outputs(x)[0], self.outputs(other)[0]
            spread = np.nanmax([abs(found[0] - ours) for _, found, _ in self._tried.values()])
            is_open = (DesignProgram(self, x).breaches(other) <= FEASIBLE).all()
            counts = theirs - ours > 100 * _RESOLUTION * spread + 1e-9 * abs(ours)
            return float(theirs - ours) if is_open and counts else 0.0

        ranges, objective = Limits(self.lower, self.upper), self._watched[0].body
        band = self._limits if self._game._tier is None else None
        return ChosenBand(followers._point, x, ranges, objective, self.constraints, band, gain)

    def _result(self, x: Array, message: str) -> BestBand:
        followers = self._follow(x)
        assert followers is not None
        margin, run = _RESOLUTION * self.sizes, self._run
        rows = [[*at, found[0]] for at, found, _ in self._tried.values()]
        curve = pd.DataFrame(rows, columns=[*self._names, "objective"])
        solver = "ipopt" if run.solver.name == "auto" else run.solver.name
        return BestBand(
            model=followers.model,
            residual=followers.residual,
            solver=solver,
            path=(
                f"{solver}: {message.lower()}",
                f"best of {len(rows)} bands; no nearby one is better",
            ),
            iterations=run.iterations,
            seconds=run.elapsed,
            _point=followers._point,
            _verifier=replace(followers._verifier, leading=self._chosen(x, followers).checked),
            lower_tier=followers.lower_tier,
            band=self._band(x),
            objective=float(self.outputs(x)[0]),
            interior=bool(((x > self.lower + margin) & (x < self.upper - margin)).all()),
            curve=curve.sort_values(self._names, ignore_index=True),
            _leadership=self._leadership(x),
        )


class LeaderOfLowerTier(Leader):
    """The lower tier's band is part of the upper tier's economy."""

    @property
    def _led(self) -> TieredGame:
        assert self._game._tier is not None
        return self._game._tier.game

    def _limits(self, x: Array) -> Limits:
        model = restricted(self._game, [self._band(x)], self._changes)[0].model
        assert self._game._tier is not None
        return self._game._tier._band(model)

    def _equilibrium(self, x: Array, start: Values) -> Equilibrium:
        game, tier = restricted(self._game, [self._band(x)], self._changes)
        band = limits(game.model, game.control_vector, self._given, self._bands)
        result = self._solved(game, band, cleared(game.model, start, self._run))
        return tier.attached(result, self._run, verify=False)
