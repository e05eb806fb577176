"""Leaders' deviations, judged at the followers' true equilibrium.

Leaders anticipate a solution of their followers' first-order conditions. That is the followers'
equilibrium only while each follower's payoff has one top. Where it has several, a leader
may gain by making a follower jump, as an incumbent does that deters entry.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiebout.algebra.model import array_value
from tiebout.algebra.pattern import Values
from tiebout.errors import NotSolved
from tiebout.games.conduct.banded import BandedGame, cleared
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.solve.loop import find_one
from tiebout.games.verify.search.best_responses import Search, control_sizes
from tiebout.games.verify.verdict import Verification, Viewpoint
from tiebout.types import Array

MOST_FOLLOWERS = 50  # rates, beyond which a solve of their game for each deviation takes minutes
MOST_LEADERS = 12  # rates, so that each still gets a few of the points
_PROBES = (0.0, 1 / 3, 2 / 3, 1.0)  # shares of the leaders' range
_POINTS = 48  # for all the leaders' rates together
_HALVINGS = 10  # which place a jump to a thousandth of the grid's step
_GAIN = 1e-6  # of the payoff's range; two nested solves leave fewer digits than one


@dataclass(frozen=True, eq=False)
class Anticipation:
    """`followers` is their game, and `values` is the point of the `leaders`."""

    followers: BandedGame
    leaders: Sequence[Viewpoint]
    values: Values

    def checked(self, verdict: Verification) -> Verification:
        """A verdict that rests on the followers' conditions, with any gain that those hid."""
        rates = sum(len(_movable(each.problem)) for each in self.leaders)
        if not verdict or not 0 < rates <= MOST_LEADERS or not self._has_several_tops():
            return verdict
        gains, replies, deviators = verdict.gains.copy(), verdict.replies.copy(), []
        points = verdict.points
        for view in self.leaders:
            controls = view.problem.rules.controls
            for entry in _movable(view.problem):
                rate, gain, tried = self._best(view, entry, min(_POINTS // rates, 16))
                who = view.name or controls.players.labels[controls.owner[entry]]
                points += tried
                if gain > 0 and who not in deviators:
                    deviators.append(who)
                    gains[gains.index.isin([who])] = gain
                    replies.loc[replies.index.isin([controls.labels[entry]]), "best_reply"] = rate
        found = replace(verdict, gains=gains, replies=replies, deviators=deviators, points=points)
        return replace(found.only_searched(deviators, "it can gain"), passed=not deviators)

    def _has_several_tops(self) -> bool:
        followers = self.followers
        for values in self._probes():
            try:
                values = cleared(followers.model, values, followers.run, self.values)
                problem = followers.problem(values)
                if Search(problem, problem.start, followers.run).has_valleys():
                    return True
            except NotSolved:
                continue
        return False

    def _probes(self) -> Iterator[Values]:
        """The point, and others at which the leaders' rates are spread over their range."""
        yield self.values
        for turn in range(len(_PROBES)):
            values = dict(self.values)
            for view in self.leaders:
                controls, entries = view.problem.rules.controls, _movable(view.problem)
                (low, high), rates = _range(view), controls.pack(values)
                shares = np.take(_PROBES, turn + entries, mode="wrap")
                rates[entries] = low[entries] + shares * (high - low)[entries]
                values |= controls.unpack(rates)
            yield values

    def _best(self, view: Viewpoint, entry: int, points: int) -> tuple[float, float, int]:
        """The best value of one rate, its gain if that counts, and how many were tried."""
        low, high = (side[entry] for side in _range(view))
        here = float(view.problem.rules.controls.pack(self.values)[entry])
        worth = {here: self._worth(view, entry, self.values)}
        fresh = list(np.linspace(low, high, points + 1))
        for _ in range(_HALVINGS):
            worth |= {rate: self._tried(view, entry, rate) for rate in fresh if rate not in worth}
            # The point itself is a top already, so close in on the best other one.
            rates = sorted(worth)
            line = np.array([-np.inf, *(worth[rate] for rate in rates), -np.inf])
            tops = np.flatnonzero((line[1:-1] > line[:-2]) & (line[1:-1] >= line[2:])).tolist()
            if not (others := [k for k in tops if abs(rates[k] - here) > 1e-6 * (high - low)]):
                break
            k = max(others, key=lambda k: worth[rates[k]])
            fresh = [(rates[k] + each) / 2 for each in rates[max(k - 1, 0) : k + 2]]
        best = max(worth, key=worth.__getitem__)
        gain, spread = worth[best] - worth[here], np.ptp([w for w in worth.values() if w > -np.inf])
        counts = gain > _GAIN * spread + 1e-9 * abs(worth[here])
        return best, gain if counts else 0.0, len(worth) - 1

    def _tried(self, view: Viewpoint, entry: int, rate: float) -> float:
        followers, controls = self.followers, view.problem.rules.controls
        rates = controls.pack(self.values)
        rates[entry], run = rate, followers.run.inner()
        try:
            values = {**self.values, **controls.unpack(rates)}
            values = cleared(followers.model, values, run, self.values)
            found = find_one(replace(followers, run=run), values, verify=True, elsewhere=False)
        except NotSolved:
            return -np.inf
        return self._worth(view, entry, {**values, **found.candidate.values})

    def _worth(self, view: Viewpoint, entry: int, values: Values) -> float:
        """The holder's payoff, or minus infinity if it breaks a constraint or has no value."""
        rules = view.problem.rules
        values, player = rules.complete(values), rules.controls.owner[entry]
        payoff, breach = (array_value(f, values)[player] for f in (rules.payoff, rules.breach))
        allowed = array_value(rules.breach, rules.complete(self.values))[player]
        return float(payoff) if np.isfinite(payoff) and breach <= allowed else -np.inf


def _movable(problem: NashProblem) -> Array:
    return np.flatnonzero(problem.band[0] < problem.band[1])


def _range(view: Viewpoint) -> tuple[Array, Array]:
    """The band, with an open side cut at a few times the rate's size."""
    problem, (lower, upper) = view.problem, view.problem.band
    rates = problem.rules.controls.pack(problem.all_values(view.x))
    reach = 3 * control_sizes(problem, view.x)
    return (
        np.where(np.isinf(lower), rates - reach, lower),
        np.where(np.isinf(upper), rates + reach, upper),
    )
