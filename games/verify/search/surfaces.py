"""Climbs along constraints, ridges and cliffs, for players with several rates.

On a ridge or a constraint, no single rate may be worth moving although a joint move is. So each
climber finds the surfaces that it stands on, by differences, and searches the curves that stay on
all of them or leave one. This is Rosen's (1960) gradient projection, with searches for slopes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.linearization import chunks
from tiebout.games.conduct.own_economy import EQUATION, INEQUALITY, JUMP
from tiebout.games.verify.search.ascent import differences
from tiebout.games.verify.search.lines import BESIDE, REFINED, Box, Scan, ranks
from tiebout.games.verify.search.trials import Sampler, Trials
from tiebout.types import Array

_DIFFERENCE = 1e-6  # short, so that a slope seldom spans a second surface
_ON = 1e-7  # in sizes of the rates: a surface this near is one that the climber stands on
_CORRECTIONS = 12  # steps back to a surface; from nearby, they reach it in half as many


@dataclass(frozen=True, eq=False)
class Footing:
    """For each climber, the payoff's slope and the surfaces that it is on or has overstepped.

    Surface k is where level `level[k]` equals `target[k]`. Its `normal` is that level's slope over
    `steepness`, or zero where `is_real` marks padding. Slopes are per size of a rate.
    """

    slope: Array
    level: Array
    is_real: Array
    normal: Array
    steepness: Array
    target: Array
    touching: Array  # the unit normal of every level that is zero here, repeated or not


class Climbers:
    def __init__(self, sampler: Sampler, box: Box, budget: int, precision: Array) -> None:
        self._sampler, self._box, self._budget, self._precision = sampler, box, budget, precision

    def _footing(self, at: Trials) -> Footing:
        sampler, count = self._sampler, len(at)
        slope, normals = differences(sampler, self._box, at, _DIFFERENCE)
        steepness = np.linalg.norm(normals, axis=2)
        is_on = np.abs(at.levels) <= _ON * steepness
        is_on[:, : sampler.constraints] |= sampler.broken(at.player, at.levels)
        is_on &= steepness > np.where(
            sampler.kinds <= INEQUALITY, 1e-8, 0
        )  # a smaller slope is rounding error
        order = np.where(is_on, sampler.kinds, 9).argsort(1, kind="stable")[
            :, : max(is_on.sum(1).max(), 1)
        ]
        rows, steepness = np.arange(count)[:, None], np.where(is_on, steepness, 1.0)
        touching = normals / steepness[:, :, None] * is_on[:, :, None]
        is_real, steepness, normal = (a[rows, order] for a in (is_on, steepness, touching))
        # One surface is often written twice, as by t > u and t < u. The first is kept.
        is_real &= ~np.tril(np.abs(normal @ normal.transpose(0, 2, 1)) > 1 - 1e-10, -1).any(2)
        normal *= is_real[:, :, None]
        # On a cliff, keep to the higher side, toward which the difference across it points.
        side = np.where(np.einsum("kad,kd->ka", normal, slope) < 0, -1, 1)
        target = np.where(sampler.kinds[order] == JUMP, side * BESIDE * steepness, 0.0)
        return Footing(slope, order, is_real, normal, steepness, target, touching)

    def on_surface(self, at: Trials) -> Array:
        """Which points lie on a constraint, a kink or a jump."""
        return np.asarray(self._footing(at).is_real.any(1)) if len(at) else np.zeros(0, dtype=bool)

    def restore(self, at: Trials) -> Trials:
        """Points that meet the constraints, by Newton's method from ones that may not."""
        box = self._box
        for _ in range(_CORRECTIONS):
            if not len(k := np.flatnonzero(~np.isnan(at.payoff) & (at.worth == -np.inf))):
                break
            out, footing = at[k], self._footing(at[k])
            kept = footing.is_real & (self._sampler.kinds[footing.level] <= INEQUALITY)
            miss = np.take_along_axis(out.levels, footing.level, 1) / footing.steepness
            normal, free = footing.normal * kept[:, :, None], np.ones(out.rates.shape, dtype=bool)
            for _ in range(2):  # a second time without the rates that an edge stops
                inverse = np.linalg.pinv(normal * free[:, None, :], 1e-8)
                step = -np.einsum("kda,ka->kd", inverse, np.where(kept, miss, 0))
                free &= np.where(
                    step > 0, out.rates < box.high[out.player], out.rates > box.low[out.player]
                )
            rates = box.clip(out.player, out.rates + step * box.sizes[out.player])
            at[k] = self._sampler.at(out, rates)
        return at

    def climb(self, at: Trials, hints: Array, rounds: int) -> Trials:
        """Move each climber to the best point of its curves, until none of them rises.

        `hints` has a further direction for each player.
        """
        going, before = np.flatnonzero(at.worth > -np.inf), [at.rates.copy()] * 2
        for _ in range(rounds):
            if not len(going):
                break
            here = at[going]
            trend = (here.rates - before[0][going]) / self._box.sizes[here.player]
            before = [before[1], at.rates.copy()]
            climber, found = self._search(here, [trend, hints[here.player]])
            gain = found.worth - here.worth[climber]
            at[going[climber[gain > 0]]] = found[gain > 0]
            going = going[climber[gain > self._precision[found.player]]]
        return at

    def _search(self, at: Trials, hints: list[Array]) -> tuple[Array, Trials]:
        """The best point on the curves of each climber that has any."""
        footing, sampler, box = self._footing(at), self._sampler, self._box
        climber, directions, kept, inverse = self._curves(at, footing, hints)
        if not len(climber):
            return climber, at[climber]
        level, steepness, target = (
            a[climber] for a in (footing.level, footing.steepness, footing.target)
        )
        sizes = box.sizes[at.player[climber]]

        def miss(line: Array, trials: Trials) -> Array:
            gaps = np.take_along_axis(trials.levels, level[line], 1) - target[line]
            return np.where(kept[line], gaps / steepness[line], 0.0)

        def visit(line: Array, near: Trials, rates: Array) -> Trials:
            """Try the rates, and bring them back to their line's surfaces by Broyden's method."""
            found = sampler.at(near, rates)
            k, gaps, back = np.arange(len(line)), miss(line, found), inverse[line]
            going = np.abs(gaps).max(1) > 1e-15
            for _ in range(_CORRECTIONS):
                if not going.any():
                    break
                k, gaps, back = k[going], gaps[going], back[going]
                last, step = found[k], -np.einsum("kda,ka->kd", back, gaps)
                tried = sampler.at(last, box.clip(last.player, last.rates + step * sizes[line[k]]))
                reached = miss(line[k], tried)
                change, step = reached - gaps, (tried.rates - last.rates) / sizes[line[k]]
                closer = np.abs(reached).max(1) < np.abs(gaps).max(1)
                found[k[closer]] = tried[closer]
                with np.errstate(all="ignore"):
                    error = step - np.einsum("kda,ka->kd", back, change)
                    back = (
                        back
                        + error[:, :, None] * (change / np.square(change).sum(1)[:, None])[:, None]
                    )
                gaps, going = reached, closer & (np.abs(reached).max(1) > 1e-15)
            return found

        # On a surface that a curve follows, rounding errors must not count as crossings.
        followed = np.einsum("kld,kd->kl", footing.touching[climber], directions)
        followed = footing.touching[climber].any(2) & (np.abs(followed) < 1e-6)
        scan = Scan(sampler, box, at[climber], directions, REFINED, visit)
        scan.refine(self._precision, followed)
        owner = climber[scan.line]
        best = np.flatnonzero(ranks(owner, -scan.trials.worth) == 0)
        return owner[best], scan.trials[best]

    def _curves(
        self, at: Trials, footing: Footing, hints: list[Array]
    ) -> tuple[Array, Array, Array, Array]:
        """Each curve's climber and tangent, the surfaces that it keeps, and the way back."""
        (count, slots), surfaces = at.rates.shape, footing.level.shape[1]
        at_low, at_high = (
            at.rates <= self._box.low[at.player],
            at.rates >= self._box.high[at.player],
        )
        inside, inward = ~at_low & ~at_high, at_low.astype(float) - at_high
        must = footing.is_real & (self._sampler.kinds[footing.level] == EQUATION)
        axes, every = np.eye(slots, dtype=bool), footing.is_real
        # For each kind of curve: where it heads, the surfaces that it keeps, the rates that move.
        plans = [(each, every, inside) for each in (footing.slope, *hints)]
        plans.append((footing.slope, must, inside | (footing.slope * inward > 0)))
        plans += [(axis, every, inside | (axis & (inward != 0))) for axis in axes]
        for k, leaving in enumerate(np.eye(surfaces, dtype=bool)):
            plans.append((footing.normal[:, k], must | (every & ~leaving), inside))
        heading, kept, moving = (
            np.stack([np.broadcast_to(each, like.shape) for each in part], 1).reshape(
                -1, like.shape[1]
            )
            for part, like in zip(zip(*plans, strict=True), (inside, every, inside), strict=True)
        )
        climber, heading = np.arange(count).repeat(len(plans)), heading * moving * 1.0
        directions, inverse = np.empty(heading.shape), np.empty((*heading.shape, surfaces))
        for part in chunks(len(climber), slots * surfaces):
            normal = footing.normal[climber[part]] * kept[part, :, None]
            inverse[part] = np.linalg.pinv(normal * moving[part, None, :], 1e-8)
            off = np.einsum("kad,kd->ka", normal, heading[part])
            directions[part] = heading[part] - np.einsum("kda,ka->kd", inverse[part], off)
        length = np.abs(directions).max(1)
        with np.errstate(all="ignore"):
            directions = np.where(
                np.abs(directions) > 1e-9 * length[:, None], directions / length[:, None], 0
            )
        left = np.einsum("kad,kd->ka", footing.normal[climber], directions) * kept
        usable = (length > 1e-6 * np.abs(heading).max(1)) & (np.abs(left).max(1) < 1e-5)
        # Parallel curves are searched once. If there are too many, the steepest are.
        signed = directions * np.sign(directions @ np.log(2 + np.arange(slots)))[:, None]
        first = np.unique(
            np.column_stack([climber, usable, signed.round(7) + 0.0]), axis=0, return_index=True
        )[1]
        usable &= np.isin(np.arange(len(climber)), first)
        rise = np.abs((footing.slope[climber] * directions).sum(1))
        rise[np.arange(len(climber)) % len(plans) < 2 + len(hints)] = np.inf
        usable &= ranks(climber, np.where(usable, -rise, np.inf)) < max(self._budget // 6, 6)
        return climber[usable], directions[usable], kept[usable], inverse[usable]
