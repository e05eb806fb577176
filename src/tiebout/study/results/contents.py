"""What a result holds on disk."""

from __future__ import annotations

from pathlib import Path
from typing import Protocol

import pandas as pd

from tiebout.report.summary import Summary
from tiebout.types import Array


class Contents(Protocol):
    """The parts of a `Result` that are saved, and the files that it was made from."""

    table: pd.DataFrame
    summary: Summary
    tables: dict[str, pd.DataFrame]
    arrays: dict[str, Array]
    inputs: list[Path]
    moved: dict[str, Array]
