"""Would an agreement hold, if breaking it sent every player back to Nash for ever?

This is Friedman's (1971) trigger strategy. A player that leaves gets its best reply's payoff L for
one period, and its Nash payoff N from then on, in place of the agreed A. It stays if its discount
factor is at least (L - A) / (L - N).
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tiebout.algebra.model import Changes, array_value
from tiebout.console import printable
from tiebout.errors import InputError, NotSolved, listing
from tiebout.games.bands import Band
from tiebout.games.conduct.banded import cleared
from tiebout.games.controls import Limits
from tiebout.games.results import Equilibrium
from tiebout.games.tiers import LowerTier, TieredGame, restricted
from tiebout.games.verify.search.best_responses import Search
from tiebout.games.verify.verdict import conduct_of
from tiebout.progress import logger
from tiebout.solvers.options import Solver
from tiebout.solvers.run import Run
from tiebout.solvers.solution import Solution

# A band or several, a common rate, new values of instruments, or any solution.
Terms: TypeAlias = "Band | Sequence[Band] | float | Changes | Solution"


@dataclass(frozen=True, eq=False)
class Agreement:
    """What each player gets by keeping an agreement, by leaving it alone, and after it collapses.

    `table` is by player. Its `discount_factor` is the least at which the player stays, and is
    infinite if none would do. `rates` has each control's agreed, leaving and Nash rate.
    """

    table: pd.DataFrame
    rates: pd.DataFrame
    nash: Equilibrium
    conduct: str

    @property
    def discount_factor(self) -> float:
        """The least discount factor at which every player stays, or infinity."""
        return float(self.table["discount_factor"].max())

    @property
    def undeterred(self) -> list[Hashable]:
        """The players that would leave however patient: Nash is no punishment to them."""
        return list(self.table.index[np.isinf(self.table["discount_factor"])])

    def holds(self, discount_factor: float) -> bool:
        """Whether every player stays, if all discount the next period by this factor."""
        if not 0 <= discount_factor < 1:
            raise InputError(
                f"The discount factor is {discount_factor}. Give one from 0 to below 1."
            )
        return discount_factor >= self.discount_factor

    @property
    def status(self) -> str:
        """The verdict, in one sentence."""
        if undeterred := self.undeterred:
            verdict = "would not hold at any discount factor: a return to Nash does not deter "
            verdict += listing(undeterred, 4)
        elif self.discount_factor == 0:
            verdict = "holds by itself: no player gains by leaving"
        else:
            verdict = (
                f"holds at a discount factor of {self.discount_factor:.3g} or more, and "
                f"{self.table['discount_factor'].idxmax()} is the first to leave"
            )
        return f"Under {self.conduct}, the agreement {verdict}."

    def __repr__(self) -> str:
        return printable(f"{self.status}\n{self.table!r}")


def judge(
    game: TieredGame,
    terms: Terms,
    bands: Sequence[Band],
    changes: Changes | None,
    nash: Equilibrium | None,
    run: Run,
) -> Agreement:
    """Search each player's whole band from the agreed rates, and solve the game without them."""
    # What constrains the players at the punishment does so throughout.
    own = [] if nash is None else list(nash.problem.rules.constraints)
    if game._tier is not None:
        theirs = [each for each in bands if game._tier.is_theirs(each)]
        game, tier = restricted(game, theirs, changes)
        bands = [each for each in bands if each not in theirs]
        parts: Sequence[Any] = terms if isinstance(terms, list | tuple) else [terms]
        if any(map(tier.is_theirs, parts)):
            return _among_lower_tier(game, tier, parts, bands, changes, nash, run)
        if isinstance(terms, Mapping) and (named := tier.rates_in(terms)):
            raise InputError(
                f"'{named[0].name}' is the lower tier's. State its agreement as a Band, with the "
                "agreed rates as both minimum and maximum."
            )
    controls, setting = game.control_vector, game.model.values_with(changes)
    if isinstance(terms, Solution):
        if any(symbol not in terms.model.values for symbol in game.controls):
            raise InputError("The agreed solution is of another model. Solve this game's model.")
        given = {s: value for s, value in terms.model.values.items() if s in setting}
        # Its parameters describe the economy, which stays the same if the agreement collapses.
        setting |= {s: value for s, value in given.items() if s.kind in ("parameter", "kernel")}
    changes = {s: value for s, value in setting.items() if value is not game.model.values[s]}
    lower, upper = game._prepare(bands, changes, run, None)[1]

    if isinstance(terms, Solution):
        agreed = {**setting, **given}
    elif isinstance(terms, Real):
        agreed = setting | controls.unpack(np.where(lower < upper, float(terms), lower))
    elif isinstance(terms, Mapping):
        agreed = game.model.copy(changes).values_with(terms)
    else:
        limits = [terms] if isinstance(terms, Band) else terms
        if not isinstance(limits, list | tuple):
            raise InputError(
                f"An agreement is a Band, a common rate, new rates by instrument or a solution, "
                f"not {terms!r}."
            )
        within = game.nash(
            *bands,
            *limits,
            changes=changes,
            constraints=own,
            verify=True,
            solver=_with_time_left(run),
        )
        agreed = dict(within.model.values)
    agreed = cleared(game.model, agreed, run, agreed if isinstance(terms, Solution) else setting)

    logger.info("searching for each player's best way to leave")
    rates, moves = controls.pack(agreed), lower < upper
    band = Limits(
        np.where(moves, np.minimum(lower, rates), rates),
        np.where(moves, np.maximum(upper, rates), rates),
    )
    problem = game._conduct(own).problem(agreed, band, run)
    replies = Search(problem, problem.start, run).best_replies()
    if nash is None:
        logger.info("solving the game without the agreement")
        verify = problem.is_searchable
        nash = game.nash(*bands, changes=changes, verify=verify, solver=_with_time_left(run))

    players = game.players.base.labels
    kept = np.broadcast_to(array_value(problem.rules.payoff, agreed), len(players))
    reverted, gains = nash.payoffs.to_numpy(), replies.gains
    if not (defined := np.isfinite(kept) & np.isfinite(gains)).all():
        if own and np.isfinite(kept).all():
            raise InputError(
                f"The agreed rates break a constraint on {listing(players[~defined])}, which "
                "`nash` was solved under. Choose terms that meet it."
            )
        raise NotSolved(f"The agreed rates leave {listing(players[~defined])} without a payoff.")
    if isinstance(terms, Solution) and not np.allclose(terms[game.payoff], kept, rtol=1e-5):
        raise InputError(
            "The agreed solution has other payoffs than this game's model gives at its rates, so "
            "it is of another model. Put the game on that model."
        )
    tempted, stake = gains > replies.tolerances, kept - reverted
    gains = np.where(tempted, gains, 0.0)
    stake = np.where(np.abs(stake) > 10 * replies.tolerances, stake, 0.0)
    with np.errstate(all="ignore"):
        factor = np.where(stake > 0, gains / (gains + stake), np.inf)
    factor[~tempted & (stake == 0)] = 0
    table = {
        "agreed": kept,
        "leaving": kept + gains,
        "nash": reverted,
        "gain_from_leaving": gains,
        "gain_over_nash": stake,
        "discount_factor": factor,
    }
    leaving = np.where(tempted[controls.owner], replies.rates, rates)
    by_control = {"agreed": rates, "leaving": leaving, "nash": nash.rates.to_numpy()}
    return Agreement(
        pd.DataFrame(table, index=players),
        pd.DataFrame({"player": players[controls.owner], **by_control}, index=controls.labels),
        nash,
        conduct_of(problem),
    )


def _among_lower_tier(
    game: TieredGame,
    tier: LowerTier,
    terms: Sequence[Band],
    bands: Sequence[Band],
    changes: Changes | None,
    nash: Equilibrium | None,
    run: Run,
) -> Agreement:
    """The upper tier is no party, but answers both the agreement and its collapse."""
    if not all(map(tier.is_theirs, terms)):
        raise InputError("An agreement binds one tier. Give the other tier's bands after it.")
    within = game.nash(*bands, *terms, changes=changes, solver=_with_time_left(run))
    if nash is None:
        nash = game.nash(*bands, changes=changes, solver=_with_time_left(run))
    assert within.lower_tier is not None
    punishment = nash.lower_tier or nash
    return judge(tier.game, within.lower_tier, tier.bands, changes, punishment, run)


def _with_time_left(run: Run) -> Solver:
    run.check_time()
    limit = run.solver.time_limit
    return replace(run.solver, time_limit=limit and max(limit - run.elapsed, 1e-3))
