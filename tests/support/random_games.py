"""Seeded small games with kinks, ties, notches and constraints, and brute force in NumPy.

A player's payoff is quadratic in its own rates, plus terms in max(0, gap), where each gap is
linear in its rates and its rivals' mean. The same arithmetic runs on arrays and on expressions.
"""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np

from tiebout import (
    Constraint,
    Game,
    Model,
    SolveError,
    Solver,
    TieboutWarning,
    maximum,
    minimum,
    total,
    where,
)

FORMS = ("maximum", "minimum", "abs", "where", "variable")


@dataclass
class RandomGame:
    """Arrays have the players first. Every rate lies between 0 and 1."""

    pull: np.ndarray  # player, rate
    rivalry: np.ndarray  # player
    gaps: np.ndarray  # player, kink, and then the own rates, the rivals' mean and a constant
    weights: np.ndarray  # player, kink, and then a constant and a factor of the first rate
    notch: np.ndarray | None  # player, and then the threshold of its rates' sum and the prize
    limit: np.ndarray | None  # player, and then the curvature, the rivals' weight and the cap
    start: np.ndarray

    @classmethod
    def draw(cls, seed, rates=None):
        random = np.random.default_rng(seed)
        players, kinks = random.integers(2, 4), random.integers(1, 3)
        rates = rates or (1 if random.random() < 0.7 else 2)
        alike = random.random() < 0.4  # equal players meet on their kinks

        def each(low, high, *shape):
            drawn = random.uniform(low, high, (1 if alike else players, *shape)).round(2)
            return np.array(np.broadcast_to(drawn, (players, *shape)))

        gaps = each(-1, 1, kinks, rates + 2)
        gaps[:, :, 0] = random.choice([-1, 1], kinks)
        gaps[:, :, -1] = (-gaps[:, :, :-1].sum(2) * each(0.2, 0.7, kinks)).round(2)
        if random.random() < 0.5:  # a kink wherever the first rate equals the rivals'
            gaps[:, 0] = 0
            gaps[:, 0, 0], gaps[:, 0, -2] = 1, -1
        weights = each(-1, 0.3, kinks, 2) * random.integers(0, 2, (kinks, 1)).clip([1, 0])
        notch = np.stack([rates * each(0.2, 0.8), each(0, 0.06)], 1)
        curved = each(0, 1) * random.integers(2)
        limit = np.stack([curved, each(-0.2, 0.3), rates * each(0.35, 0.7)], 1)
        return cls(
            pull=each(0.5, 1.6, rates),
            rivalry=each(-0.4, 0.6),
            gaps=gaps,
            weights=weights,
            notch=notch if random.random() < 0.15 else None,
            limit=limit if random.random() < 0.3 else None,
            start=each(0, 0.2, rates),
        )

    @classmethod
    def crowd(cls, seed, players):
        """A drawn game's players, repeated with other pulls, and with kinks only."""
        few = cls.draw(seed, rates=1)
        k = np.arange(players) % len(few.start)
        pull = few.pull[k] + np.random.default_rng(seed).uniform(-0.2, 0.2, (players, 1))
        return cls(pull, few.rivalry[k], few.gaps[k], few.weights[k], None, None, few.start[k])

    def _terms(self, own, rival, data, positive_part, choose):
        """The payoff, and the slack of the player's constraint or None."""
        pull, gaps, weights = data("pull"), data("gaps"), data("weights")
        payoff = sum(t * (pull[k] - t + data("rivalry") * rival) for k, t in enumerate(own))
        for gap, (level, factor) in zip(gaps, weights, strict=True):
            z = sum(a * t for a, t in zip(gap, [*own, rival, 1], strict=True))
            payoff = payoff + (level + factor * own[0]) * positive_part(z)
        if self.notch is not None:
            threshold, prize = data("notch")
            payoff = payoff + choose(sum(own) >= threshold, prize, 0)
        if self.limit is None:
            return payoff, None
        curved, weight, cap = data("limit")
        return payoff, cap - weight * rival - sum(t + curved * t * t for t in own)

    def write(self, form, conduct="general"):
        """The game, and its private constraints."""
        m = Model(f"random game, with {form}")
        i, count = m.set("player", range(len(self.start))), itertools.count()
        own = [
            m.instrument(f"t{k}", i, value=start, bounds=(0, 1))
            for k, start in enumerate(self.start.T)
        ]

        def declared(array):
            if array.ndim > 1:
                return [declared(array[:, k]) for k in range(array.shape[1])]
            return m.parameter(f"p{next(count)}", i, value=array)

        def positive_part(z):
            if form == "variable":
                excess = m.variable(f"excess{next(count)}", i, lower=0, start=0)
                m.condition(excess, excess >= z)
                return excess
            ways = maximum(0, z), z - minimum(z, 0), (z + abs(z)) / 2, where(z > 0, z, 0)
            return ways[FORMS.index(form)]

        rival = (total(own[0], i) - own[0]) / (len(i) - 1)
        payoff, slack = self._terms(
            own, rival, lambda name: declared(getattr(self, name)), positive_part, where
        )
        limits = [] if slack is None else [Constraint("limit", slack >= 0, players=i)]
        return Game(m, players=i, controls=own, payoff=payoff, conduct=conduct), limits

    def table(self, series):
        """A result's rates, with a row for each player."""
        return series.to_numpy().reshape(self.start.T.shape).T

    def worth(self, player, own, rates, leeway=0.0):
        """The payoff at each row of `own`, or minus infinity where the constraint fails."""
        rival = np.delete(rates[:, 0], player).mean()
        payoff, slack = self._terms(
            list(own.T),
            rival,
            lambda name: getattr(self, name)[player],
            lambda z: z.clip(0),
            np.where,
        )
        return payoff if slack is None else np.where(slack >= -leeway, payoff, -np.inf)

    def reply(self, player, rates, only=None):
        """The best rates and their payoff, on ever finer grids. `only` moves one rate alone."""
        free = np.arange(rates.shape[1]) if only is None else np.array([only])
        first, later = (2001, 41) if len(free) == 1 else (101, 21) if len(free) == 2 else (31, 11)
        best, reach = rates[player].copy(), 0.5
        best[free] = 0.5
        for count in [first] + [later] * (10 if len(free) == 1 else 20):
            offsets = np.meshgrid(*[np.linspace(-reach, reach, count)] * len(free))
            own = np.tile(best, (offsets[0].size, 1))
            own[:, free] = (own[:, free] + np.reshape(offsets, (len(free), -1)).T).clip(0, 1)
            worth = self.worth(player, own, rates)
            best, reach = own[worth.argmax()], reach * (4 if len(free) == 1 else 7) / (count - 1)
        return best, worth.max()

    def gains(self, rates):
        """For each player, a gain that it can surely make."""
        now = [self.worth(p, rates[[p]], rates, 1e-6)[0] for p in range(len(rates))]
        return np.array([self.reply(p, rates)[1] - now[p] for p in range(len(rates))])

    def settle(self, singly=False, rounds=30):
        """Where best replies come to rest, or None. `singly` moves one rate at a time."""
        rates = self.start.copy()
        for _ in range(rounds):
            before = rates.copy()
            for player in range(len(rates)):
                for only in range(rates.shape[1]) if singly else [None]:
                    rates[player] = self.reply(player, rates, only)[0]
            if np.abs(rates - before).max() < 1e-7:
                return rates
        return None


def faults_of_the_search(drawn, form, conduct, rates):
    """How `Game.verify` at these rates differs from brute force."""
    game, limits = drawn.write(form, conduct)
    changes = dict(zip(game.controls, rates.T, strict=True))
    verdict = game.verify(changes=changes, constraints=limits)
    replies, faults = drawn.table(verdict.replies["best_reply"]), []
    for player, sure in enumerate(drawn.gains(rates)):
        found = verdict.gains[player]
        if found < sure - 1e-7 or (sure > 1e-7 and player not in verdict.deviators):
            faults.append(f"player {player} can gain {sure:.3g}, but {found:.3g} was found")
        if player in verdict.deviators and np.isfinite(found):
            own = np.stack([replies[player], rates[player]])
            there, here = drawn.worth(player, own, rates, 1e-6)
            if not (there > here and abs(there - here - found) < 1e-10):
                faults.append(f"player {player} gains {there - here:.3g}, not {found:.3g}")
    return faults


def faults_of_the_solve(drawn, form, conduct, has_equilibrium):
    """How `Game.nash` differs from brute force."""
    game, limits = drawn.write(form, conduct)
    try:
        found = game.nash(constraints=limits, solver=Solver(time_limit=120))
    except SolveError as error:
        return [f"no answer: {error}"] if has_equilibrium else []
    gains = drawn.gains(drawn.table(found.rates))
    if not gains.max() < 1e-7:
        return [f"a player gains {gains.max():.3g}: {found.status}"]
    return faults_of_the_network(drawn, found) if drawn.start.shape[1] == 1 else []


def faults_of_the_network(drawn, found, step=1e-4):
    """How the first player's slope in the second's rate differs from its true best reply's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TieboutWarning)
        network = found.network()
    rates, move = drawn.table(found.rates), np.eye(len(drawn.start))[:, [1]]
    rise, cut = ((drawn.reply(0, rates + h * move)[0][0] - rates[0, 0]) / h for h in (step, -step))
    slope, one_sided = network.slopes.iloc[0, 1], network.table.get("one_sided", [False])[0]
    right = abs(slope - rise) < 3e-3 and (one_sided or abs(slope - cut) < 3e-3)
    return [] if right else [f"the slope is {rise:.4g} for a rise and {cut:.4g} for a cut: {slope}"]
