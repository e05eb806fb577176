"""Checks that economies found on the sides of kinks and jumps belong to the point's branch.

Each side is a smooth system of its own, of which Newton's method may find any root. A wrong root
that breaks the side's sign, or a variable's bounds, would exclude rates that have an equilibrium.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from tiebout.algebra.intervals.enclosure import middle
from tiebout.games.verify.proof.formulas import Formulas
from tiebout.games.verify.proof.pieces import Pieces
from tiebout.types import Array

MEETING = 1e-8  # in sizes of the unknowns: enclosures this near meet, as the point is inexact


@dataclass(frozen=True, eq=False)
class Sides:
    """With a row for each piece, how its enclosure stands to the signs that the piece assumes.

    `is_jump` and `is_broken` have a column for each sign. `may_leave` says that the enclosure
    is not wholly within the variables' bounds.
    """

    is_jump: Array
    is_broken: Array
    may_leave: Array

    def __getitem__(self, rows: Array) -> Sides:
        return Sides(*(getattr(self, each.name)[rows] for each in fields(self)))

    @staticmethod
    def join(parts: Sequence[Sides]) -> Sides:
        names = [each.name for each in fields(Sides)]
        return Sides(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def strays(formulas: Formulas, pieces: Pieces, sides: Sides) -> Array:
    """A mask of one player's enclosed pieces whose economy may be the wrong one."""
    holds = np.asarray(~sides.is_broken.any(1))
    # No branch leads across a jump. Any equilibrium beyond it starts one, but no other root does.
    starts = holds & sides.is_jump.any(1) & ~sides.may_leave
    is_apart = holds & ~_joined(formulas, pieces, holds, starts)
    # Where one side of a kink has no equilibrium, another side must have one.
    for k in np.flatnonzero(~holds & ~(sides.is_broken & sides.is_jump).any(1)):
        centre, jumps = pieces.low[k] / 2 + pieces.high[k] / 2, sides.is_jump[k]
        others = pieces[holds & ((pieces.low <= centre) & (centre <= pieces.high)).all(1)]
        is_same = others.switch[:, :, None] == pieces.switch[k, jumps]
        is_across = (is_same & (others.sign[:, :, None] != pieces.sign[k, jumps])).any((1, 2))
        is_apart[k] = is_across.all()
    return np.asarray(is_apart)


def _joined(formulas: Formulas, pieces: Pieces, usable: Array, starts: Array) -> Array:
    """Which `usable` pieces a chain of them joins to the point, or to one of the `starts`."""
    centre, reach = middle(pieces.low, pieces.high)
    state, radius = pieces.state_at(centre)
    radius += np.abs(pieces.response * reach[:, None]).sum(2)
    radius += MEETING * formulas.sizes(pieces.player, state)
    low, high = np.hstack([pieces.low, state - radius]), np.hstack([pieces.high, state + radius])
    point = np.append(formulas.rates[pieces.player[0]], formulas.state[pieces.player[0]])
    left = np.flatnonzero(usable & ~starts)
    chain = [(point, point), *zip(low[starts], high[starts], strict=True)]
    for start, end in chain:
        meets = ((low[left] <= end) & (start <= high[left])).all(1)
        chain += [(low[k], high[k]) for k in left[meets]]
        left = left[~meets]
    return usable & ~np.isin(np.arange(len(pieces)), left)
