"""Whether an exhibit reproduces the paper's, by one rule for every paper."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Match: TypeAlias = Literal["close", "same sign", "opposite sign"]

TOLERANCE = 0.1
RULE = (
    f"Our figure is close if it is within {TOLERANCE:.0%} of the paper's, or rounds to it as "
    'printed. An exhibit is "reproduced" if every figure is close, "sign only" if all have the '
    'paper\'s sign, and otherwise "not reproduced". Where the paper prints no figure that we '
    'compute, there is "nothing to compare".'
)


def match(ours: float, paper: float, last_digit: float) -> Match:
    """How one figure compares. A printed zero has no sign to contradict."""
    if abs(ours - paper) <= max(TOLERANCE * abs(paper), last_digit / 2):
        return "close"
    return "same sign" if ours * paper > 0 or paper == 0 else "opposite sign"


@dataclass(frozen=True)
class Score:
    """How many of an exhibit's figures compare in each way."""

    close: int = 0
    same_sign: int = 0
    opposite_sign: int = 0

    @classmethod
    def of(cls, matches: Iterable[Match]) -> Score:
        counts = Counter(matches)
        return cls(counts["close"], counts["same sign"], counts["opposite sign"])

    @property
    def compared(self) -> int:
        return self.close + self.same_sign + self.opposite_sign

    @property
    def verdict(self) -> str:
        if not self.compared:
            return "nothing to compare"
        if self.opposite_sign:
            return "not reproduced"
        return "sign only" if self.same_sign else "reproduced"

    def __str__(self) -> str:
        opposite = f", {self.opposite_sign} of opposite sign" if self.opposite_sign else ""
        return f"{self.close} of {self.compared} close{opposite}" if self.compared else ""
