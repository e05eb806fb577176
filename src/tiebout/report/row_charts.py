"""Charts of intervals and of parts, with a row for each region, as plain data."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from tiebout.report.quantities import Quantity


@dataclass(frozen=True)
class Ranges:
    """A row for each name, with a `value` between a `lower` and an `upper` end."""

    title: str
    x: Quantity
    table: pd.DataFrame
    note: str = ""


@dataclass(frozen=True)
class Stacks:
    """A row for each name, with a bar for each column. They stack up on either side of zero."""

    title: str
    x: Quantity
    table: pd.DataFrame
    skipped: int = 0  # rows left out between the two halves
    note: str = ""

    @property
    def lefts(self) -> pd.DataFrame:
        """Where each bar begins."""
        gains, losses = self.table.clip(lower=0), self.table.clip(upper=0)
        return (gains.cumsum(axis=1) - gains).where(self.table >= 0, losses.cumsum(axis=1))
