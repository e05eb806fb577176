"""Bilevel problems with one rate in each tier and linear limits on the follower, and a grid."""

from dataclasses import dataclass

import numpy as np

from tiebout import Constraint, Game, Model, SolveError


@dataclass
class Bilevel:
    """Both maximise. Each limit (a, b, c) keeps the follower's y to a x + b y <= c."""

    leader: object
    follower: object
    limits: list
    top: float = 1.0  # of both rates, which start at `start`
    start: float = 0.5

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)
        wish, pull, aim, other, weight = random.uniform([-0.5, -1, -0.5, -0.5, 0.2], 1.5).round(2)
        slopes = random.uniform(-2, 2, random.integers(1, 4)).round(1)
        sides = random.choice([-1, 1], len(slopes))
        # Every limit leaves room at (0.5, 0.5), and some leave none further out.
        room = random.uniform(0.05, 0.3, len(slopes)).round(2)
        limits = [(a, b, (a + b) / 2 + r) for a, b, r in zip(slopes, sides, room, strict=True)]
        return cls(
            lambda x, y: -((x - aim) ** 2) - weight * (y - other) ** 2,
            lambda x, y: -((y - wish - pull * x) ** 2),
            limits,
        )

    def solve(self):
        m = Model("bilevel")
        first, second = m.set("state", ["s"]), m.set("county", ["c"])
        x = m.instrument("x", first, value=self.start, bounds=(0, self.top))
        y = m.instrument("y", second, value=self.start, bounds=(0, self.top))
        later = Game(m, players=second, controls=y, payoff=self.follower(x["s"], y))
        game = Game(m, players=first, controls=x, payoff=self.leader(x, y["c"]), followers=later)
        limits = [
            Constraint(f"limit {k}", a * x["s"] + b * y <= c, players=second)
            for k, (a, b, c) in enumerate(self.limits)
        ]
        return game.nash(constraints=limits, verify=True)

    def worth(self, x, leeway=0.0):
        """The leader's payoff at each x, or minus infinity where the follower has no choice."""
        low, high = np.zeros(len(x)), np.full(len(x), self.top)
        for a, b, c in self.limits:
            edge = (c - a * x) / b
            low, high = (low, np.minimum(high, edge)) if b > 0 else (np.maximum(low, edge), high)
        is_open, high = low <= high + leeway, np.maximum(low, high)
        for _ in range(90):  # the follower's payoff has one top
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            rises = self.follower(x, left) < self.follower(x, right)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        return np.where(is_open, self.leader(x, low), -np.inf)

    def faults(self):
        try:
            found = self.solve()
        except SolveError as error:
            return [f"no answer: {error}"]
        best = self.worth(np.linspace(0, self.top, 4001)).max()
        reached, said = self.worth(found.rates.to_numpy(), 1e-7)[0], found.payoffs.iloc[0]
        is_right = reached > best - 1e-6 and abs(said - reached) < 1e-5
        return [] if is_right else [f"{found.rates.iloc[0]} pays {reached}, not {said} or {best}"]


# Each has its best at a corner of the region in which the follower has a choice.
TEXTBOOK = {
    "linear": Bilevel(
        lambda x, y: 4 * y - x,
        lambda x, y: -y,
        [(-1, -1, -3), (-2, 1, 0), (2, 1, 12), (3, -2, 4)],
        top=10,
        start=2,
    ),
    "quadratic": Bilevel(
        lambda x, y: -((x - 5) ** 2) - (2 * y + 1) ** 2,
        lambda x, y: 1.5 * x * y - (y - 1) ** 2,
        [(-3, 1, -3), (1, -0.5, 4), (1, 1, 7)],
        top=10,
        start=2,
    ),
}
