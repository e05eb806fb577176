"""Every player's own small economy under local conduct, and its derivatives."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tiebout.algebra.derived import Formula, expand, sources
from tiebout.algebra.expressions import rewrite, substitute
from tiebout.algebra.pattern import Values
from tiebout.algebra.system import Point, System
from tiebout.games.conduct.own_economy import (
    EQUATION,
    INEQUALITY,
    Level,
    OwnEconomy,
    Systems,
)
from tiebout.games.conduct.perceived import Perceived
from tiebout.games.conduct.rules import Deviations, Rules
from tiebout.games.constraints import Constraint, holders_of
from tiebout.solvers.batch import Anchor, Unknowns
from tiebout.solvers.problem import row_scales
from tiebout.types import Array


class Blocks:
    """Where each player's unknowns, controls and conditions lie in the perceived system."""

    def __init__(self, rules: Rules, perceived: Perceived) -> None:
        self.perceived, self.privates = perceived, perceived.variables + perceived.controls
        self.system = system = System(
            [each.copy for each in self.privates], [*perceived.conditions, *perceived.payoffs]
        )
        self.players, self._constraints = len(perceived.me), rules.constraints
        self.unknowns = self.by_player(
            [system.columns_of(each.copy) for each in perceived.variables]
        )
        self.controls = self.by_player(
            [system.columns_of(each.copy) for each in perceived.controls]
        )
        self.rows = self.by_player([system.rows_of(each) for each in perceived.conditions])
        self.payoffs = [system.rows_of(each) for each in perceived.payoffs]
        numbered = rules.controls.unpack(np.arange(rules.controls.size))
        self.entries = self.by_player(
            [each.mirror(numbered[each.original.symbol]) for each in perceived.controls]
        )
        model, pairs = rules.model, list(zip(perceived.variables, perceived.wholes, strict=True))
        self.lower, self.upper = (
            self.by_player(
                [v.mirror(model.bounds_of(v.original.symbol)[side]) for v, _ in pairs], float
            )
            for side in (0, 1)
        )
        self.active = self.by_player([v.mirror(w.active) for v, w in pairs], bool)
        self.active &= self.lower < self.upper
        self.is_equation = self.by_player([v.mirror(w.is_equation) for v, w in pairs], bool)
        self.positive = self.by_player(
            [np.full(v.copy.shape, v.original.symbol in model.positive) for v, _ in pairs], bool
        )

    @cached_property
    def systems(self) -> Systems:
        seen = self.perceived
        slacks = [level for each in self._constraints for level in self._slacks(each)]
        return Systems(self.system.inputs, seen.conditions, seen.payoffs[1], slacks, seen.me)

    def _slacks(self, constraint: Constraint) -> list[Level]:
        """A constraint as each player expects it to move, in the same way as any sum."""
        seen, formula, everyone = self.perceived, constraint._formula, np.arange(self.players)
        kind = EQUATION if constraint._is_equation else INEQUALITY
        fresh = [each.alias(f"{each.name}'") for each in formula.sets]
        body = expand(substitute(formula.body, dict(zip(formula.sets, fresh, strict=True))))
        holders, active = holders_of(constraint), constraint._active

        def binding(active: Array, holders: Array) -> Array:
            active, holders = (each.reshape(len(each), -1) for each in (active, holders))
            return np.asarray(active & ((holders < 0) | (holders == everyone[:, None])))

        axes = [k for k, each in enumerate(formula.sets) if each.base is seen.me.base]
        if not axes:
            whole = Formula(formula.name, [seen.me, *fresh], seen.own(body))
            return [Level(whole, kind, binding(active[None], holders[None]))]
        axis = next((k for k in axes if formula.sets[k] is constraint._holder), axes[0])
        index, rest = fresh[axis], [each for each in fresh if each is not fresh[axis]]
        own = Formula(formula.name, [seen.me, *rest], seen.own(substitute(body, {index: seen.me})))
        levels = [Level(own, kind, binding(*(np.moveaxis(a, axis, 0) for a in (active, holders))))]
        # Other players' entries move only through what they share with this player.
        theirs = rewrite(body, lambda leaf: seen._leaf(leaf) if seen._shared(leaf, index) else leaf)
        if formula.sets[axis] is not constraint._holder and sources([theirs]) & set(
            self.system.inputs
        ):
            others = np.indices(formula.shape)[axis].ravel() != everyone[:, None]
            applies = others & binding(active[None], holders[None])
            levels.append(Level(Formula(formula.name, [seen.me, *fresh], theirs), kind, applies))
        return levels

    def by_player(self, arrays: list[Array], kind: type = int) -> Array:
        blocks = [array.reshape(self.players, -1) for array in arrays]
        return np.hstack([np.empty((self.players, 0)), *blocks]).astype(kind)

    def mirror(self, values: Values) -> Array:
        return self.system.pack(
            {e.copy: e.mirror(values[e.original.symbol]) for e in self.privates}
        )


class LocalDeviations(Deviations):
    budget = 120

    def __init__(self, blocks: Blocks, values: Values, typical: Values) -> None:
        self._blocks, self._values = blocks, values
        self._function = blocks.system.bind(values)
        self._home = self._function.at(blocks.mirror(values))
        self._typical = blocks.mirror(typical)

    def own_economy(self) -> OwnEconomy:
        blocks, controls = self._blocks, np.empty(self._blocks.entries.size, dtype=int)
        controls[blocks.entries] = blocks.controls
        unknowns = Unknowns(
            columns=blocks.unknowns,
            rows=blocks.rows,
            lower=blocks.lower,
            upper=blocks.upper,
            typical=self._typical[blocks.unknowns],
            positive=blocks.positive,
            is_equation=blocks.is_equation,
            active=blocks.active,
        )
        conditions = blocks.systems.conditions.bind(self._values)
        anchor = Anchor(conditions, self._home.inputs, self._typical, unknowns, is_private=True)
        return OwnEconomy(blocks.systems, self._values, anchor, controls)

    @cached_property
    def _weights(self) -> Array:
        point = self._home
        reach = point.linearization.reach(np.maximum(np.abs(point.inputs), self._typical))[1]
        return np.asarray(1 / row_scales(reach, point.magnitudes)[self._blocks.rows])

    def _sizes(self, point: Point) -> Array:
        x, blocks = point.inputs[self._blocks.unknowns], self._blocks
        return np.where(blocks.positive, x, np.maximum(np.abs(x), self._typical[blocks.unknowns]))

    def _free(self, point: Point) -> Array:
        """Which unknowns no bound holds."""
        blocks, sizes = self._blocks, self._sizes(point)
        x, f = point.inputs[blocks.unknowns], point.outputs[blocks.rows] * self._weights
        low, high = (x - blocks.upper) / sizes, (x - blocks.lower) / sizes
        return np.asarray(blocks.active & (blocks.is_equation | ((f > low) & (f < high))))

    def _derivatives(self, point: Point, columns: Array) -> Array:
        """Every output's slope in its own player's inputs. Players do not interact here."""
        directions = np.zeros((len(point.inputs), columns.shape[1]))
        directions[columns, np.arange(columns.shape[1])] = 1
        return point.linearization.push(directions)

    def _matrix(self, point: Point, slopes: Array, free: Array) -> Array:
        matrix = slopes[self._blocks.rows] * self._weights[:, :, None] * self._sizes(point)[:, None]
        return np.where(free[:, :, None], matrix, np.eye(free.shape[1]))

    def at(self, inputs: Array, players: Array) -> tuple[Array, Array]:
        point = self._function.at(inputs[0] if len(inputs) else self._home.inputs)
        is_cleared = np.isfinite(point.inputs[self._blocks.unknowns]).all(1)
        worth = np.where(is_cleared, point.outputs[self._blocks.payoffs[0]], np.nan)
        return worth, self.slopes(point)

    def _implicit(self, point: Point) -> tuple[Array, Array, Array]:
        """Each player's multipliers, its unknowns' responses, and its marginal payoffs."""
        blocks = self._blocks
        n = blocks.unknowns.shape[1]
        with np.errstate(all="ignore"):
            free, sizes = self._free(point), self._sizes(point)
            slopes = self._derivatives(point, np.hstack([blocks.unknowns, blocks.controls]))
            matrix, gains = self._matrix(point, slopes[:, :n], free), slopes[blocks.payoffs[0]]
            shocks = np.where(
                free[:, :, None], slopes[blocks.rows, n:] * self._weights[:, :, None], 0
            )
            moves = -_solve(matrix, shocks) * sizes[:, :, None]
            prices = -_solve(matrix.transpose(0, 2, 1), (gains[:, :n] * sizes)[:, :, None])[:, :, 0]
            marginal = gains[:, n:] + np.einsum("pn,pnk->pk", gains[:, :n], moves)
        return prices * free * self._weights, moves, marginal

    def slopes(self, point: Point | None = None) -> Array:
        """Each control's marginal Lagrangian, at the equilibrium or at another `point`."""
        flat = np.empty(self._blocks.entries.size)
        flat[self._blocks.entries] = self._implicit(point or self._home)[2]
        return flat

    def multipliers(self) -> list[Array]:
        """For each perceived condition, the prices that make its player's payoff stationary."""
        blocks = self._blocks
        flat = np.zeros(blocks.system.n_outputs)
        flat[blocks.rows] = np.nan_to_num(self._implicit(self._home)[0], posinf=0, neginf=0)
        return [flat[blocks.system.rows[f]].reshape(f.shape) for f in blocks.perceived.conditions]

    def curvature(self, table: Array) -> Array:
        blocks = self._blocks
        prices, moves, _ = self._implicit(self._home)
        k = blocks.controls.shape[1]
        directions = np.zeros((blocks.system.n_inputs, k))
        directions[blocks.unknowns] = moves
        directions[blocks.controls, np.arange(k)] = 1
        weights = np.zeros((blocks.system.n_outputs, k))
        weights[blocks.payoffs[0]], weights[blocks.rows] = 1, prices[:, :, None]
        products = self._home.hessian_products(weights, directions)
        own = np.hstack([blocks.unknowns, blocks.controls])
        hessians = np.einsum("pna,pnb->pab", directions[own], products[own])
        slot = np.empty(blocks.entries.size, dtype=int)
        slot[blocks.entries] = np.arange(k)
        players = np.arange(blocks.players)[:, None, None]
        return np.asarray(hessians[players, slot[table][:, :, None], slot[table][:, None, :]])


def _solve(matrices: Array, right: Array) -> Array:
    """Batched solves. A singular or undefined block gives NaN for its player only."""
    usable = np.asarray(np.isfinite(matrices).all((1, 2)))
    matrices = np.where(usable[:, None, None], matrices, np.eye(matrices.shape[1]))
    try:
        solved = np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        usable &= np.linalg.slogdet(matrices)[0] != 0
        matrices[~usable] = np.eye(matrices.shape[1])
        solved = np.linalg.solve(matrices, right)
    return np.where(usable[:, None, None], solved, np.nan)
