"""What each player could gain against its rivals' mixtures, and how much it may."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiebout.games.mixed.payoffs import Payoffs
from tiebout.games.mixed.replies import Reply
from tiebout.games.mixed.strategies import Mixture, averaged
from tiebout.games.solve.replies import Runaway
from tiebout.types import Array

_SHARE = 0.009  # of what is at stake: the usual tolerance
_LEAST_AIMED = 0.05  # of the range of a payoff, for an expected payoff that is near zero
_MOST_PROVED = 30  # draws of the rivals. More make too many equal tops for the proof's budget
_RUNAWAY = 1e6  # times its size, from which a rate is taken to rise for ever


@dataclass(frozen=True, eq=False)
class Judged:
    """Mixtures, with each player's best reply to them and its gain from that."""

    mixtures: list[Mixture]
    replies: list[Reply]
    gains: Array

    @property
    def noise(self) -> Array:
        return np.array([each.noise for each in self.replies])

    @property
    def is_proved(self) -> bool:
        return all(each.is_proved for each in self.replies)

    def excess(self, tolerances: Array) -> float:
        """The largest gain, in its player's tolerances. One without a value is infinite."""
        ratios = self.gains / np.maximum(tolerances, self.noise)
        return float(np.nan_to_num(ratios, nan=np.inf).max())


def judge(payoffs: Payoffs, mixtures: Sequence[Mixture]) -> Judged:
    """Search each player's whole band."""
    replies, gains = [], []
    tables = payoffs.tables([each.rates for each in mixtures], mixtures)
    for k, (own, band) in enumerate(zip(mixtures, payoffs.bands, strict=True)):
        worth = averaged(tables[k], [each.probability for each in mixtures], [k])
        if not np.isfinite(worth).all():
            replies.append(Reply(own.likeliest, np.nan, 1e-300))
            gains.append(np.nan)
            continue
        reply = payoffs.choice(k, own.rates[worth.argmax()], mixtures, band).best()
        is_off = np.isinf(band).any(0) & (np.abs(reply.rates) > _RUNAWAY * payoffs.sizes[k])
        if is_off.any():
            name = payoffs.game.controls.name(payoffs.places[k][is_off][0])
            raise Runaway(f"The payoff keeps rising as {name} runs off. Give it a band.")
        replies.append(reply)
        gains.append(reply.payoff - worth @ own.probability)
    return Judged(list(mixtures), replies, np.array(gains).clip(0))


def with_proof(payoffs: Payoffs, judged: Judged) -> Judged:
    """Try to prove that nothing beats each reply. The attempt may find a better one instead."""
    replies, gains = list(judged.replies), judged.gains.copy()
    sizes = [len(each.rates) for each in judged.mixtures]
    if np.prod(sizes) > _MOST_PROVED * min(sizes):
        return judged
    for k, (reply, band) in enumerate(zip(judged.replies, payoffs.bands, strict=True)):
        replies[k] = payoffs.choice(k, reply.rates, judged.mixtures, band).proved()
        gains[k] += max(replies[k].payoff - reply.payoff, 0.0)
    return Judged(judged.mixtures, replies, gains)


def usual_tolerances(means: Array, ranges: Array, leniency: float = 1.0) -> Array:
    """From each player's expected payoff, and the range of its payoff over the draws.

    What is at stake is half that range, which no constant in the payoff changes. An expected payoff
    that is smaller still takes its place, unless `leniency` says that this would cost too much.
    """
    aimed = np.maximum(np.abs(means), _LEAST_AIMED * ranges)
    is_spared = np.isinf(leniency)
    return _SHARE * (ranges / 2 if is_spared else np.minimum(leniency * aimed, ranges / 2))
