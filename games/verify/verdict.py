"""The verdict on a point: who can gain, who is proved not to, and who was only searched."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tiebout.console import printable
from tiebout.errors import listing
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.verify.proof.players import Proof
from tiebout.games.verify.replies import NOT_ASKED, best_replies
from tiebout.games.verify.sampling import USUAL, Sample
from tiebout.games.verify.search.best_responses import Replies
from tiebout.solvers.run import Run
from tiebout.types import Array

_FLAT = ["player", "rate", "minimum", "maximum"]
_PROOFS = ["proved", "bound", "tolerance", "reason"]


@dataclass(frozen=True, eq=False)
class Verification:
    """What a check of every player's band found. It is true if nobody was found to gain.

    `proofs` has a row for each player: whether it is `proved` that it gains at most `bound`, which
    is within the `tolerance`, and if not the `reason`. Such a player was only searched.

    `gains` are the largest found, in units of each payoff. `replies` has, for each control, the
    current rate, the best rate found and the range covered. `points` counts the deviations tried
    and the pieces bounded, and `unsolved` the deviations at which the economy had no equilibrium or
    the payoff no value. `conduct` is what the players expected. `indifferent` lists the controls
    that could move, each alone, over a range with no change in their player's payoff.

    If only a sample was searched, `sample` lists its players, `seed` drew them, and `unsearched`
    counts the others, whose gains are NaN. It then vouches for the sample alone.
    """

    passed: bool
    gains: pd.Series
    deviators: list[object]
    replies: pd.DataFrame
    points: int
    unsolved: int
    conduct: str = "general conduct"
    indifferent: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_FLAT))
    sample: list[object] = field(default_factory=list)
    unsearched: int = 0
    seed: int = 0
    proofs: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_PROOFS))
    provisos: tuple[str, ...] = ()  # sentences that limit what is proved
    remedy: str = ""  # a sentence on a deviation that `replies` cannot show

    @property
    def proved(self) -> pd.Series:
        """For each player, whether it is proved that it cannot gain more than the tolerance."""
        return self.proofs["proved"].astype(bool)

    @property
    def gain_bounds(self) -> pd.Series:
        """The most that each player can gain, by the proof. NaN for a player without one."""
        return self.proofs["bound"].astype(float)

    @property
    def is_proof(self) -> bool:
        """Whether the proof covers every player."""
        return bool(self.passed and len(self.proofs) and self.proved.all())

    @property
    def awaits_proof(self) -> bool:
        """Whether it has passed a search that ran unasked, and no proof was tried."""
        return bool(self.passed and (self.proofs["reason"] == NOT_ASKED).any())

    def only_searched(self, players: Sequence[object], reason: str) -> Verification:
        """The same verdict, without a proof for these players."""
        proofs = self.proofs.copy()
        was_tried = proofs.index.isin(players) & (proofs["reason"] != NOT_ASKED)
        proofs.loc[was_tried, ["proved", "bound", "reason"]] = False, np.nan, reason
        return replace(self, proofs=proofs)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return printable(self._sentence())

    def status(self, kind: str) -> str:
        """What may be said of a point that is meant to be this `kind` of equilibrium."""
        if not self.passed:
            return repr(self)
        if not self.unsearched:
            return f"Nash {kind}: n{repr(self)[1:]}"
        return (
            f"Local {kind}, searched for a sample only: first- and second-order conditions hold "
            f"for every player, and n{repr(self)[1:]}"
        )

    def evidence(self) -> str:
        """What a pass rests on: the proof and its tolerance, or who was only searched, and why."""
        proofs = self.proofs[~self.proofs.index.isin(self.gains.index[self.gains.isna()])]
        proved, searched = (proofs[proofs["proved"] == each] for each in (True, False))
        tolerance = f"to a tolerance of {np.max([0, *proved['tolerance']]):.2g} in payoffs"
        if searched.empty:
            whom = "The sample has a proof" if self.unsearched else "This is proved"
            return " ".join([f"{whom}, {tolerance}.", *self.provisos])
        reasons = searched.groupby("reason", sort=False).groups.items()
        groups = [f"{listing(who, 3)}, as {reason}" for reason, who in reasons]
        more = "; and others" if len(groups) > 3 else ""
        found = f"Only searched: {'; '.join(groups[:3])}{more}."
        if (least := searched["tolerance"].max()) > 0:
            found += f" The search counts gains above {least:.2g}."
        if not (proved["tolerance"] > 0).any():
            return found
        return " ".join([found, f"The others have a proof, {tolerance}.", *self.provisos])

    def _sentence(self) -> str:
        tried = f"{self.points:,} deviations tried"
        tried += f", {self.unsolved:,} of them without an equilibrium" if self.unsolved else ""
        if not self.passed:
            gains = listing([self._gain(who) for who in self.deviators[:50]], 4)
            found = f"these players can gain: {gains}, under {self.conduct} ({tried})."
            return f"Not a Nash equilibrium: {found} {self.remedy}".strip()
        if self.is_proof:
            found = f"No player can gain anywhere in its band, under {self.conduct}."
        elif self.unsearched:
            return (
                f"No player in a sample of {len(self.sample):,} (seed {self.seed}) can gain "
                f"anywhere in its band, under {self.conduct} ({tried}); the other "
                f"{self.unsearched:,} were not searched. {self.evidence()}{self._indifference()}"
            )
        else:
            found = (
                f"No player can gain at any rate tried in its band, under {self.conduct} ({tried})."
            )
        return f"{found} {self.evidence()}{self._indifference()}"

    def _gain(self, who: object) -> str:
        gain = self.gains[self.gains.index.isin([who])].max()
        if np.isfinite(gain):
            return f"{who} (by {gain:.3g})"
        return f"{who} (its payoff has no value here, or it breaks a constraint)"

    def _indifference(self) -> str:
        ranges = [
            f"{row.player} from {row.minimum:.4g} to {row.maximum:.4g}"
            + ("" if row.Index == row.player else f" in {row.Index}")
            for row in self.indifferent.itertuples()
        ]
        return f" Indifferent: {listing(ranges, 3)}." if ranges else ""


@dataclass(eq=False)
class Viewpoint:
    """A problem whose players must have no gain at `x`. A coalition gives its name and conduct.

    Results that share it, as a coalition's and its outsiders' do, share its latest `verdict`.
    """

    problem: NashProblem
    x: Array
    name: Hashable = None
    conduct: str = ""
    verdict: Verification | None = None

    @property
    def moving_players(self) -> pd.Index:
        return self.problem.rules.controls.players.labels[self.problem.moving_players]

    def search(self, run: Run, sample: Sample = USUAL, prove: bool = True) -> Verification:
        self.verdict = search_deviations(self.problem, self.x, run, sample, prove)[0]
        return self.verdict

    def on_own_players(self, found: Verification) -> Verification:
        """Its verdict, on only the players that can move here or that break a constraint."""
        if self.name is None:
            kept = self.problem.moving_players | found.gains.index.isin(found.deviators)
            return replace(found, gains=found.gains[kept], proofs=found.proofs[kept])
        name = pd.Index([self.name], name="player", tupleize_cols=False)
        return replace(
            found,
            gains=found.gains.set_axis(name),
            proofs=found.proofs.set_axis(name),
            deviators=[self.name for _ in found.deviators],
            conduct=self.conduct,
            indifferent=found.indifferent.assign(player=[self.name] * len(found.indifferent)),
        )


def conduct_of(problem: NashProblem) -> str:
    """What the players expect, in words."""
    rules = problem.rules
    held = [each.name for each in rules.held if each.name in rules.model.names]
    return f"{rules.conduct} conduct" + (f" with {listing(held)} held" if held else "")


def search_all(
    viewpoints: Sequence[Viewpoint], run: Run, sample: Sample = USUAL, prove: bool = True
) -> Verification:
    """One verdict on the players of all these problems."""
    if len(viewpoints) == 1:
        return viewpoints[0].search(run, sample, prove)
    return joined([each.on_own_players(each.search(run, sample, prove)) for each in viewpoints])


def joined(parts: Sequence[Verification]) -> Verification:
    """Several verdicts as one."""
    gains, replies = (pd.concat([getattr(each, k) for each in parts]) for k in ("gains", "replies"))
    # A player or a control that several searches list is taken from the one that could move it.
    gains = gains.iloc[_once(gains.index, np.nan_to_num(gains.to_numpy(), nan=np.inf))]
    proofs = pd.concat([each.proofs for each in parts])
    weakness = np.where(proofs["proved"], proofs["tolerance"].astype(float), np.inf)
    width = (replies["searched_to"] - replies["searched_from"]).to_numpy()
    flat = [each.indifferent for each in parts if len(each.indifferent)]
    return Verification(
        passed=all(parts),
        gains=gains,
        deviators=[who for each in parts for who in each.deviators],
        replies=replies.iloc[_once(replies.index, width)],
        points=sum(each.points for each in parts),
        unsolved=sum(each.unsolved for each in parts),
        conduct=" and ".join(dict.fromkeys(each.conduct for each in parts)),
        indifferent=pd.concat(flat) if flat else parts[0].indifferent,
        sample=[who for each in parts for who in each.sample],
        unsearched=sum(each.unsearched for each in parts),
        seed=max(each.seed for each in parts),
        proofs=proofs.iloc[_once(proofs.index, weakness)],
        provisos=tuple(dict.fromkeys(text for each in parts for text in each.provisos)),
    )


def _once(labels: pd.Index, merit: Array) -> Array:
    """For each distinct label, in order of appearance, its position of highest merit."""
    codes = pd.factorize(labels)[0]
    order = np.lexsort((-merit, codes))
    return np.asarray(order[np.unique(codes[order], return_index=True)[1]])


def search_deviations(
    problem: NashProblem,
    x: Array,
    run: Run | None = None,
    sample: Sample = USUAL,
    prove: bool = True,
) -> tuple[Verification, Replies]:
    """The verdict on the players of one problem. Unless asked to `prove`, it only searches."""
    controls = problem.rules.controls
    searched = sample.draw(problem)
    replies, proof = best_replies(problem, x, run or Run(), searched, prove)
    # A payoff that has no value at the point itself fails too.
    can_gain = ~(replies.gains <= replies.tolerances)
    skipped = problem.moving_players & ~searched & ~can_gain
    players = controls.players.base.labels
    gains = pd.Series(np.where(skipped, np.nan, replies.gains), index=players, name="gain")
    rates = controls.pack(problem.all_values(x))
    table = {
        "rate": rates,
        "best_reply": np.where(can_gain[controls.owner], replies.rates, rates),
        "searched_from": np.where(skipped[controls.owner], rates, replies.window[0]),
        "searched_to": np.where(skipped[controls.owner], rates, replies.window[1]),
    }
    # A range that is level as far as an open side was searched is taken to go on.
    low, high = (
        np.where(np.isinf(side) & (end == edge), side, end)
        for side, end, edge in zip(problem.band, replies.flat, replies.window, strict=True)
    )
    flat = dict(zip(_FLAT, (players[controls.owner], rates, low, high), strict=True))
    found = Verification(
        passed=not can_gain.any(),
        gains=gains,
        deviators=gains[can_gain].sort_values(ascending=False).index.tolist(),
        replies=pd.DataFrame(table, index=controls.labels),
        points=replies.points,
        unsolved=replies.unsolved,
        conduct=conduct_of(problem),
        indifferent=pd.DataFrame(flat, index=controls.labels)[low < high],
        sample=players[searched].tolist() if skipped.any() else [],
        unsearched=int(skipped.sum()),
        seed=sample.seed,
        proofs=_proofs(problem, proof, replies, can_gain, skipped),
        provisos=_reach(problem, proof),
    )
    return found, replies


def _proofs(
    problem: NashProblem, proof: Proof, replies: Replies, can_gain: Array, skipped: Array
) -> pd.DataFrame:
    controls, is_frozen = problem.rules.controls, ~problem.moving_players
    proved, reason = (proof.proved | is_frozen) & ~can_gain, proof.reason.copy()
    for k in np.flatnonzero(~np.isnan(proof.unsettled[0])).tolist():
        low, high = proof.unsettled[:, k]
        digits = 4 if high - low > 1e-3 * abs(high) else 9
        joint = " for" if reason[controls.owner[k]] == proof.reason[controls.owner[k]] else " and"
        reason[controls.owner[k]] += (
            f"{joint} {controls.name(k)} from {low:.{digits}g} to {high:.{digits}g}"
        )
    reason[skipped], reason[can_gain], reason[proved] = (
        "it was not in the sample",
        "it can gain",
        "",
    )
    bound = np.where(proved, np.where(is_frozen, 0.0, proof.bound), np.nan)
    tolerance = np.where(proof.proved, proof.tolerance, replies.tolerances)
    columns = proved, bound, np.where(is_frozen | skipped, 0.0, tolerance), reason
    return pd.DataFrame(
        dict(zip(_PROOFS, columns, strict=True)), index=controls.players.base.labels
    )


def _reach(problem: NashProblem, proof: Proof) -> tuple[str, ...]:
    spans = covered_spans(problem, proof)
    return (f"In an open band, the proof covers {listing(spans, 3)}.",) if spans else ()


def covered_spans(problem: NashProblem, proof: Proof) -> list[str]:
    """In words, the range of each rate whose proof stops short of infinity."""
    controls, (low, high) = problem.rules.controls, proof.covered
    stops = (proof.covered != problem.band).any(0) & np.less(*problem.band)
    stops &= proof.proved[controls.owner]
    return [
        f"{controls.name(k)} from {low[k]:.3g} to {high[k]:.3g}"
        for k in np.flatnonzero(stops).tolist()
    ]
