"""Whose bands to search, when each deviation is a solve of a large economy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiebout.errors import InputError
from tiebout.games.conduct.rules import NashProblem
from tiebout.types import Array

_DRAWN = 30  # players drawn where not all can be searched


class Sample(NamedTuple):
    """`size` players drawn by `seed`, and those whose labels are in `also`.

    Without a size, all are searched if that is affordable. Without `draws`, only `also` are.
    """

    size: int | None = None
    seed: int = 0
    also: tuple[object, ...] = ()
    draws: bool = True

    def draw(self, problem: NashProblem) -> Array:
        """A mask over the players, which holds only those that can move."""
        _require_whole("sample", 1 if self.size is None else self.size, 1)
        _require_whole("seed", self.seed, 0)
        moving = problem.moving_players
        chosen = moving & problem.rules.controls.players.labels.isin(self.also)
        if not self.draws:
            return np.asarray(chosen)
        if self.size is None and moving.sum() <= problem.rules.most_searched:
            return moving
        order = np.random.default_rng(self.seed).permutation(np.flatnonzero(moving))
        chosen[order[: self.size or _DRAWN]] = True
        return np.asarray(chosen)


USUAL = Sample()


def _require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"The {name} is {value!r}. Give a whole number, at least {least}.")
