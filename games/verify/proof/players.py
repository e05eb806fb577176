"""Decides whose proof is affordable, runs it, and says what it has shown of each player."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiebout.algebra.batch import work_of
from tiebout.games.conduct.own_economy import OwnEconomy
from tiebout.games.conduct.rules import NashProblem
from tiebout.games.verify.proof.branching import OTHER_BRANCH, UNBOUNDED, Branching
from tiebout.games.verify.proof.formulas import Formulas, Unknowns
from tiebout.games.verify.proof.pieces import Pieces, cut
from tiebout.games.verify.proof.targets import targets
from tiebout.games.verify.search.best_responses import control_sizes
from tiebout.games.verify.search.trials import Sampler
from tiebout.solvers.run import Run
from tiebout.types import Array

MOST_RATES = 5  # of one player; the work grows about tenfold with each
WORK = 2e9  # numbers computed for all players together: some seconds
_FEWEST_PIECES, _MOST_PIECES = 100, 6000  # that a player with one rate needs, and may have
_PER_RATE = 5  # times as many for each further rate
_MOST_EVER = 300_000  # enough for four smooth rates, and bounds the memory
# In sizes of a rate. A proof must cover an open side as far as the first, and tries for the second.
_LEAST_REACH, _FULL_REACH = 1e3, 1e30

MANY_RATES = f"a proof takes at most {MOST_RATES} rates of a player"
TOO_LARGE = "the economy is too large for the proof's budget"
NO_VALUE = "its payoff has no value, or it breaks a constraint"
TOO_COARSE = "rounding errors are large beside what it has at stake"
CAN_GAIN = "it can gain"


@dataclass(frozen=True, eq=False)
class Proof:
    """By player: whether it is `proved` to gain at most `bound`, or else the `reason` why not.

    `gain` is one that the player is sure of, or zero. `tolerance` is infinite where no proof was
    tried. `may_be_flat` marks a payoff that is level beside the point.
    The rest is by control: `lead` is the most promising deviation, `covered` is
    the range that a proof holds for, and `unsettled` spans what a failed one has left.
    """

    proved: Array
    bound: Array
    gain: Array
    tolerance: Array
    reason: Array
    may_be_flat: Array
    lead: Array
    covered: Array
    unsettled: Array
    evaluations: Array

    @staticmethod
    def untried(problem: NashProblem, x: Array, reason: str) -> Proof:
        controls = problem.rules.controls
        count, rates = len(controls.players), controls.pack(problem.all_values(x))
        return Proof(
            proved=np.zeros(count, dtype=bool),
            bound=np.full(count, np.nan),
            gain=np.zeros(count),
            tolerance=np.full(count, np.inf),
            reason=np.full(count, reason, dtype=object),
            may_be_flat=np.zeros(count, dtype=bool),
            lead=rates,
            covered=np.array(problem.band, dtype=float),
            unsettled=np.full((2, controls.size), np.nan),
            evaluations=np.zeros(count),
        )


def prove(problem: NashProblem, x: Array, economy: OwnEconomy, run: Run, who: Array) -> Proof:
    """For the players in the mask `who`, as far as the budget allows."""
    controls, (lower, upper) = problem.rules.controls, problem.band
    proof = Proof.untried(problem, x, TOO_LARGE)
    counts = np.bincount(controls.owner, lower < upper, len(who))
    proof.reason[counts > MOST_RATES] = MANY_RATES
    who = who & (counts > 0) & (counts <= MOST_RATES)
    if not who.any():
        return proof
    unknowns, is_private = Unknowns(economy), economy.systems.is_private
    fewest = _FEWEST_PIECES * (_PER_RATE ** (counts[who] - 1)).sum()
    # Compiling takes time and memory too, so a rough cost is judged first.
    terms = work_of(economy.anchor.function) / (len(who) if is_private else 1)
    if fewest * (terms + 10 * unknowns.count**2 + unknowns.count**3 / 20) > WORK:
        return proof

    table = controls.table((lower < upper) & who[controls.owner])
    sampler = Sampler(economy, table, run)
    sizes = np.minimum(control_sizes(problem, x), np.maximum(np.abs(proof.lead), 1))
    proof.reason[who & ~np.isfinite(sampler.home.worth)] = NO_VALUE
    who = who & np.isfinite(sampler.home.worth)
    prover = _Prover(economy, unknowns, sampler, table, run, proof)
    # With rivals' rates as constants, a player's jumps are its own, and ties are exact.
    is_alone = problem.rules.may_jump and not is_private
    groups = [np.arange(len(who)) == k for k in np.flatnonzero(who)] if is_alone else [who]
    for group in groups:
        if group.any():
            prover.settle(group, np.array(problem.band), sizes, WORK / who.sum())
    return proof


@dataclass(frozen=True, eq=False)
class _Prover:
    """Writes what it shows into `proof`. `table` has a row of controls for each player."""

    economy: OwnEconomy
    unknowns: Unknowns
    sampler: Sampler
    table: Array
    run: Run
    proof: Proof

    def settle(self, who: Array, band: Array, sizes: Array, work: float) -> None:
        """`band` and `sizes` are by control, and `work` is for each player."""
        table = np.where(who[:, None], self.table, -1)
        real, proof = table >= 0, self.proof
        formulas = Formulas(self.economy, self.unknowns, self.sampler, table)
        growth = _PER_RATE ** (real.sum(1).max() - 1)
        own, shared = min(_MOST_PIECES * growth, _MOST_EVER), work * who.sum() / formulas.cost
        if shared < _FEWEST_PIECES * growth * who.sum():
            return
        home, (low, high) = formulas.rates, np.where(real, band[:, table], 0.0)
        scales = np.where(real, np.minimum(sizes[table], high - low), 1.0)
        target = targets(self.sampler, formulas, np.array([low, high]), scales)
        proof.tolerance[who], proof.may_be_flat[who] = (
            target.tolerance[who],
            target.may_be_flat[who],
        )
        branching = Branching(formulas, target.payoff, proof.tolerance, scales, self.run)

        player = np.flatnonzero(who)
        pieces = Pieces.new(player, low[who], high[who], home[who], formulas.state[who])
        reach = np.maximum(np.abs(home), 1) * np.array([_LEAST_REACH, _FULL_REACH])[:, None, None]
        starts = np.where(np.isinf(low), home - reach, low)
        ends = np.where(np.isinf(high), home + reach, high)
        for at in (home, *starts, *ends):
            for axis in range(table.shape[1]):
                pieces = cut(pieces, np.full(len(pieces), axis), at[pieces.player, axis])
        is_near = (
            (pieces.low >= starts[0][pieces.player]) & (pieces.high <= ends[0][pieces.player])
        ).all(1)
        branching.settle(pieces[is_near], own, shared)
        failed, spent = len(branching.unsettled), branching.spent.copy()
        is_far = ~is_near & ~branching.is_refuted[pieces.player]
        # Each of the many decades far out takes its own pieces, however many the rates.
        branching.settle(pieces[is_far], own / 2 + 2 * _MOST_PIECES, shared / 4, may_stop=True)

        proof.evaluations[who] = (spent + branching.spent)[who]
        proof.proved[who] = True
        unsettled = branching.unsettled[:failed]
        if beyond := [each for _, each in branching.unsettled[failed:]]:
            far = Pieces.join(beyond)
            self._note_reach(far, home, reach[0], np.isinf([low, high]))
            unsettled.append((UNBOUNDED, branching.prizes(far)))
        self._note_unsettled(unsettled)
        is_coarse = who & proof.proved & target.is_coarse
        proof.proved[is_coarse], proof.reason[is_coarse] = False, TOO_COARSE
        is_refuted = who & branching.is_refuted
        # A gain that may lie on another branch refutes nothing, but it leaves no proof either.
        is_unsure = who & proof.proved & (branching.bound > proof.tolerance)
        proof.proved[is_unsure], proof.reason[is_unsure] = False, OTHER_BRANCH
        proof.proved[is_refuted], proof.reason[is_refuted] = False, CAN_GAIN
        gaining = real & (~proof.proved & (branching.reply != home).any(1))[:, None]
        proof.lead[table[gaining]] = branching.reply[gaining]
        proof.gain[is_refuted] = branching.gain[is_refuted]
        done = who & proof.proved
        proof.bound[done], proof.reason[done] = branching.bound[done], ""

    def _note_unsettled(self, unsettled: list[tuple[str, Pieces]]) -> None:
        if not unsettled:
            return
        proof, pieces = self.proof, Pieces.join([each for _, each in unsettled])
        for reason, each in reversed(unsettled):
            proof.proved[each.player], proof.reason[each.player] = False, reason
        entries = self.table[pieces.player]
        real = entries >= 0
        np.fmin.at(proof.unsettled[0], entries[real], pieces.low[real])
        np.fmax.at(proof.unsettled[1], entries[real], pieces.high[real])
        # The search starts from the piece with the highest bound, which is the last to be written.
        order = np.argsort(np.where(np.isfinite(pieces.bound), pieces.bound, -np.inf))
        centres = (pieces.low / 2 + pieces.high / 2)[order]
        proof.lead[entries[order][real[order]]] = centres[real[order]]

    def _note_reach(self, pieces: Pieces, home: Array, reach: Array, is_open: Array) -> None:
        """Unsettled pieces far out on an open side end the range that is covered."""
        player, every = pieces.player, np.arange(len(pieces))
        distances = np.array([home[player] - pieces.high, pieces.low - home[player]])
        distances = np.where(is_open[:, player], distances / reach[player], -np.inf)
        side, axis = np.divmod(np.hstack([*distances]).argmax(1), home.shape[1])
        entries, covered = self.table[player, axis], self.proof.covered
        np.maximum.at(covered[0], entries[side == 0], pieces.high[every, axis][side == 0])
        np.minimum.at(covered[1], entries[side == 1], pieces.low[every, axis][side == 1])
