"""Seeded games whose payoffs have several tops, and a grid in NumPy that finds their equilibria."""

import itertools
from dataclasses import dataclass

import numpy as np

from tiebout import Game, Model, SolveError, exp, total, where

KINDS = ("notch", "hills")
GRID = np.linspace(0, 1, 4001)


@dataclass
class HillyGame:
    """Each player has one rate between 0 and 1, and feels the mean of its rivals' rates."""

    kind: str
    data: dict
    start: np.ndarray

    @classmethod
    def draw(cls, kind, seed):
        random = np.random.default_rng([seed, KINDS.index(kind)])
        players, alike = random.integers(2, 5), random.random() < 0.3
        ranges = {"pull": (0.4, 1.1), "rivalry": (-0.5, 0.5)}
        if kind == "notch":
            ranges |= {"level": (0.1, 0.7), "follows": (-0.6, 0.9), "prize": (-0.1, 0.2)}
        else:
            ranges |= {"low": (0.05, 0.25), "high": (0.05, 0.25), "width": (0.03, 0.08)}
            ranges |= {"first": (0.1, 0.4), "second": (0.6, 0.9)}
        data = {
            name: np.resize(random.uniform(*ends, 1 if alike else players).round(2), players)
            for name, ends in ranges.items()
        }
        return cls(kind, data, np.full(players, 0.5) if seed % 2 else random.random(players))

    def _payoff(self, t, rival, d, exp, where):
        smooth = t * (d["pull"] - t + d["rivalry"] * rival)
        if self.kind == "notch":
            gap = t - d["level"] - d["follows"] * rival
            # A prize is won at the threshold, and a fine is paid only beyond it.
            won = where(gap >= 0, d["prize"] + abs(d["prize"]), 0)
            return smooth + (won + where(gap > 0, d["prize"] - abs(d["prize"]), 0)) / 2
        low = d["low"] * exp(-(((t - d["first"] - d["rivalry"] * rival / 3) / d["width"]) ** 2))
        return (
            smooth + low + d["high"] * (0.5 + rival) * exp(-(((t - d["second"]) / d["width"]) ** 2))
        )

    def write(self, conduct="general"):
        m = Model(self.kind)
        i = m.set("player", range(len(self.start)))
        t = m.instrument("t", i, value=self.start, bounds=(0, 1))
        data = {name: m.parameter(name, i, value=value) for name, value in self.data.items()}
        payoff = self._payoff(t, (total(t, i) - t) / (len(i) - 1), data, exp, where)
        return Game(m, players=i, controls=t, payoff=payoff, conduct=conduct)

    def worth(self, player, own, rival):
        data = {name: value[player] for name, value in self.data.items()}
        return self._payoff(own, rival, data, np.exp, np.where)

    def gains(self, rates):
        rivals = (rates.sum() - rates) / (len(rates) - 1)
        pairs = enumerate(zip(rates, rivals, strict=True))
        return np.array([self.worth(p, GRID, r).max() - self.worth(p, t, r) for p, (t, r) in pairs])

    def equilibria(self):
        """Rates at which every reply is continuous and all agree, by a scan of their sum."""
        n, rivals = len(self.start), np.linspace(0, 1, 401)
        branches = []  # for each player, stretches of its reply as a function of the sum
        for player in range(n):
            reply = GRID[self.worth(player, GRID, rivals[:, None]).argmax(1)]
            cuts = np.flatnonzero(np.abs(np.diff(reply)) > 0.01) + 1
            pieces = zip(np.split(rivals, cuts), np.split(reply, cuts), strict=True)
            stretches = [(t + (n - 1) * r, t) for r, t in pieces if len(r) > 4]
            branches.append([each for each in stretches if (np.diff(each[0]) > 0).all()])
        found, sums = [], np.linspace(0, n, 4001)
        for chosen in itertools.product(*branches):
            rates = np.array([np.interp(sums, s, t, np.nan, np.nan) for s, t in chosen])
            excess = rates.sum(0) - sums
            found += list(rates.T[np.flatnonzero(excess[1:] * excess[:-1] < 0)])
        return found


def faults(drawn, conduct):
    """How `Game.nash` differs from the grid."""
    try:
        found = drawn.write(conduct).nash(verify=True)
    except SolveError as error:
        return [f"no answer: {error}"] if drawn.equilibria() else []
    gain = drawn.gains(found.rates.to_numpy()).max()
    return [] if gain < 1e-7 else [f"a player gains {gain:.3g}: {found.status}"]
