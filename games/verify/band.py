"""Whether the band that a leader has set is the best in its whole range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tiebout.algebra.expressions import Expr, Symbol
from tiebout.games.constraints import Constraint
from tiebout.games.controls import Limits
from tiebout.games.verify.candidate import Candidate
from tiebout.games.verify.proof.picking import MOST_PICKED, TOO_MANY, Picking
from tiebout.games.verify.proof.players import CAN_GAIN
from tiebout.games.verify.verdict import Verification
from tiebout.solvers.run import Run
from tiebout.types import Array

LEADER = "the leader"
NOT_SIMPLE = "a proof takes one edge of a band, for players of one tier without kinks"


@dataclass(frozen=True, eq=False)
class ChosenBand:
    """The leader chose the `edges` within `ranges`, and the players answered with `point`.

    `limits` gives their band at any edges, and is None if they are one tier of several. `gain` is
    the leader's at their true equilibrium under other edges, or zero if it is too small to count.
    """

    point: Candidate
    edges: Array
    ranges: Limits
    objective: Expr
    constraints: Sequence[Constraint]
    limits: Callable[[Array], Limits] | None
    gain: Callable[[Array, Run], float]

    def checked(self, verdict: Verification, run: Run) -> Verification:
        """The verdict on the players, with a row of `proofs` for the leader."""
        problem = self.point.problem
        if self.limits is None or len(self.edges) > 1 or problem.rules.has_kinks:
            return _with_leader(verdict, NOT_SIMPLE)
        if problem.band.movable.sum() >= MOST_PICKED:  # before a large game is stacked in vain
            return _with_leader(verdict, TOO_MANY)
        proof, provisos = self._picking(*map(self.limits, self.ranges)).proof(run)
        if proof is None:
            return _with_leader(verdict, TOO_MANY)
        if proof.proved[0]:
            verdict = replace(verdict, provisos=(*verdict.provisos, *provisos))
            return _with_leader(verdict, "", proof.bound[0], proof.tolerance[0])
        if not (gain := self.gain(proof.lead[:1], run)):
            return _with_leader(verdict, proof.reason[0])
        return replace(
            _with_leader(verdict, CAN_GAIN),
            passed=False,
            gains=pd.concat([verdict.gains, pd.Series({LEADER: gain}, name="gain")]),
            deviators=[*verdict.deviators, LEADER],
            remedy=f"The leader does better with the edge of the band at {proof.lead[0]:.9g}.",
        )

    def _picking(self, first: Limits, last: Limits) -> Picking:
        """From the players' bands at the two ends of the edge's range."""
        problem, controls = self.point.problem, self.point.problem.rules.controls

        def bounds(low: Array, high: Array) -> dict[Symbol, tuple[Array, Array]]:
            lows, highs = controls.unpack(low), controls.unpack(high)
            return {each: (lows[each], highs[each]) for each in controls.symbols}

        model = problem.as_model(self.point.x)[0].variant(bounds=bounds(first.lower, last.upper))
        edge = model.instrument("edge of the band", value=self.edges[0])
        return Picking(
            model,
            model.values,
            [edge],
            self.ranges,
            [*controls.symbols, *problem.rules.prices],
            self.objective,
            self.constraints,
            tightest=bounds(last.lower, first.upper),
        )


def _with_leader(
    verdict: Verification, reason: str, bound: float = np.nan, tolerance: float = np.nan
) -> Verification:
    row = pd.DataFrame([[not reason, bound, tolerance, reason]], [LEADER], verdict.proofs.columns)
    return replace(verdict, proofs=pd.concat([verdict.proofs, row]))
