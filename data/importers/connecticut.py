"""Between Connecticut's counties and the planning regions that replaced them in 2022.

Both are made of whole towns, but neither nests in the other. The overlaps and their sources are in
bundled/connecticut.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from tiebout.data.dataset import BUNDLED

COUNTIES = frozenset(f"09{k:03}" for k in range(1, 16, 2))
PLANNING_REGIONS = frozenset(f"091{k}0" for k in range(1, 10))
CITED = "Geocorr's crosswalk (Missouri Census Data Center; populations of the 2020 Census)"
_DIVISIONS = {"county": COUNTIES, "planning_region": PLANNING_REGIONS}
_WORDS = {"county": "counties", "planning_region": "planning regions"}


@dataclass(frozen=True)
class Bridge:
    """From a file's division of Connecticut to the dataset's.

    `overlaps` has `theirs`, `ours`, the `population` of both, and its `share` of theirs.
    """

    overlaps: pd.DataFrame
    theirs: frozenset[str]
    story: str  # which division the file has, and which is needed

    def codes(self, given: Collection[str]) -> set[str]:
        """The codes that a file has once it is bridged."""
        return set(given) - self.theirs | set(self.overlaps["ours"])

    def lacking(self, given: Collection[str]) -> list[str]:
        """The codes that a file needs for that, and does not have."""
        return sorted(set(self.overlaps["theirs"]) - set(given))

    def counts(self, values: pd.Series) -> pd.Series:
        """Households or firms, shared out as people are."""
        return self._replaced(values, self._summed(values, self.overlaps["share"]).round(4))

    def means(self, values: pd.Series, counts: pd.Series | None = None) -> pd.Series:
        """Incomes or rates, averaged by `counts` as they are shared out, or else by people."""
        parts = self.overlaps
        weights = parts["population"]
        if counts is not None:
            weights = parts["share"] * parts["theirs"].map(counts)
        means = self._summed(values, weights) / weights.groupby(parts["ours"]).sum()
        return self._replaced(values, means.round(8))

    def borders(self) -> set[tuple[str, str]]:
        """The true ones. Through overlaps, a region would border all that its counties do."""
        pairs = pd.read_csv(BUNDLED / "connecticut" / "borders.csv", dtype=str)
        own = pairs[pairs["region"].isin(self.overlaps["ours"])].to_numpy()
        return {pair for a, b in own for pair in ((a, b), (b, a))}

    def _summed(self, values: pd.Series, weights: pd.Series) -> pd.Series:
        terms = self.overlaps["theirs"].map(values).astype(float) * weights
        return terms.groupby(self.overlaps["ours"]).agg(lambda part: part.sum(skipna=False))

    def _replaced(self, values: pd.Series, ours: pd.Series) -> pd.Series:
        return pd.concat([values[~values.index.isin(self.theirs)].astype(float), ours])


def bridge(given: Collection[str], needed: Collection[str]) -> Bridge | None:
    """There is one if the codes `given` are of one division, and those `needed` of the other."""
    theirs, ours = _division(given), _division(needed)
    if theirs is None or ours is None or theirs == ours:
        return None
    codes = dict.fromkeys(_DIVISIONS, str)
    table = pd.read_csv(BUNDLED / "connecticut" / "overlaps.csv", dtype=codes)
    table = table.rename(columns={theirs: "theirs", ours: "ours"})
    table["share"] = table["population"] / table.groupby("theirs")["population"].transform("sum")
    story = f"has Connecticut's {_WORDS[theirs]}, and the gazetteer its {_WORDS[ours]}"
    return Bridge(table[table["ours"].isin(list(needed))], _DIVISIONS[theirs], story)


def _division(codes: Collection[str]) -> str | None:
    found = [name for name, division in _DIVISIONS.items() if not division.isdisjoint(codes)]
    return found[0] if len(found) == 1 else None
