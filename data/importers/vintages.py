"""The counties of a dataset, and whether another file means the same ones."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Set

import pandas as pd

from tiebout.data.codes import Codes
from tiebout.data.importers import connecticut
from tiebout.data.importers.ledger import Ledger, counted
from tiebout.data.importers.rows import Rows
from tiebout.errors import DataError, listing

# A county that only changed its code is the same place, and is repaired.
_RENAMED = {"46113": "46102", "02270": "02158", "12025": "12086"}
# Changes of boundaries: the codes that show each, and what happened. Only Connecticut's is bridged,
# and only where each file keeps to one side of it.
_REDRAWN: tuple[tuple[Set[str], str], ...] = (
    (
        connecticut.PLANNING_REGIONS,
        "Connecticut's nine planning regions (09110 to 09190) replaced its eight counties in the "
        "Census Bureau's files from 2022",
    ),
    ({"51515"}, "Bedford city, Virginia (51515) joined Bedford County in 2013"),
    ({"02261", "02063", "02066"}, "Alaska's Valdez-Cordova (02261) was split in two in 2019"),
)
_NOT_CONTIGUOUS = ("AK", "HI", "PR", "AS", "GU", "MP", "VI")


def county_rows(rows: Rows) -> Rows:
    """The rows of a Census table that are counties', and not a state's or the nation's."""
    rows = rows.without_labels("county")
    identifier = rows.text("county").str.upper()
    return rows.where(~identifier.str.contains("US") | identifier.str.startswith("050"))


def connecticut_in(rows: Rows) -> str:
    """Which division of Connecticut a file has, in words."""
    codes = set(county_rows(rows).digits("county", 5, "a county's code"))
    if codes & connecticut.PLANNING_REGIONS:
        return " (with Connecticut's planning regions)"
    return " (with Connecticut's counties)" if "09001" in codes else ""


class Counties:
    """The gazetteer's counties in the chosen states, or else in the contiguous ones."""

    def __init__(self, rows: Rows, states: Iterable[str] | None, ledger: Ledger) -> None:
        self._file, self._ledger = rows.place, ledger
        self.bridged: list[str] = []  # a note for each file whose Connecticut was converted
        codes = rows.digits("county", 5, "a county's code")
        rows.require_unique(codes)
        state = rows.states("state")
        columns = {
            "name": rows.text("name"),
            "state": state,
            **{name: rows.numbers(name, signed=True) for name in ("latitude", "longitude")},
        }
        table = pd.DataFrame(columns).set_axis(pd.Index(codes, name="region")).sort_index()
        self.state_of_prefix = dict(zip(table.index.str[:2], table["state"], strict=True))
        if states is None:
            kept = ~table["state"].isin(_NOT_CONTIGUOUS)
        else:
            known = Codes(sorted(set(state)))
            kept = table["state"].isin([known.find(each, "state") for each in states])
        if not kept.any():
            raise DataError(f"{rows.place} has no county in the chosen states. See --states.")
        if not kept.all():
            ledger.unused.append(
                f"{counted((~kept).sum(), 'county', 'counties')} in "
                f"{listing(sorted(set(table['state'][~kept])))}, in every file: see --states"
            )
        self.table = table[kept]
        self.index, self.state = self.table.index, self.table["state"]

    def codes(self, rows: Rows, column: str = "county") -> pd.Series:
        """A column of county codes, with the renamed ones as the gazetteer has them."""
        codes = rows.digits(column, 5, "a county's code")
        both_ways = {**_RENAMED, **{new: old for old, new in _RENAMED.items()}}
        for theirs, ours in both_ways.items():
            if ours in self.index and theirs not in self.index and (codes == theirs).any():
                codes = codes.replace(theirs, ours)
                repair = f"{rows.place}: {theirs} was read as {ours}, the same county's other code."
                self._ledger.repairs += [] if repair in self._ledger.repairs else [repair]
        return codes

    def bridge(self, place: str, codes: Collection[str], what: str) -> connecticut.Bridge | None:
        """The way to share out `what` a file gives, if it has Connecticut's other division."""
        found = connecticut.bridge(set(codes), self.index)
        if found is None:
            return None
        if lacking := found.lacking(codes):
            raise DataError(
                f"{place} {found.story}. The two county vintages can be bridged once it also has "
                f"{listing(lacking, 9)}. Add those, or use files of one vintage."
            )
        self.note_bridge(
            f"{place} {found.story}. Connecticut's {what} are imputed through {connecticut.CITED}."
        )
        return found

    def note_bridge(self, note: str) -> None:
        self.bridged.append(note)
        self._ledger.repairs.append(note)

    def strangers(self, codes: Iterable[str]) -> list[str]:
        """The codes in the chosen states that are none of these counties."""
        prefixes = set(self.index.str[:2])
        return sorted(code for code in set(codes) - set(self.index) if code[:2] in prefixes)

    def require_no_others(self, place: str, codes: Collection[str]) -> None:
        """Refuse a file that has counties which the gazetteer lacks."""
        if extra := self.strangers(codes):
            same_states = self.index[self.index.str[:2].isin([code[:2] for code in extra])]
            self._refuse_redrawn(place, {*extra, *same_states.difference(list(codes))})
            raise DataError(
                f"{place} has {listing(extra)}, which {self._file} does not. Correct the codes, "
                "or use files of one county vintage."
            )

    def require_same(
        self,
        place: str,
        codes: Collection[str],
        *,
        every: bool,
        remedy: str = "Get it for all counties",
    ) -> None:
        """Also refuse a file that lacks a whole state or, with `every`, any county."""
        self.require_no_others(place, codes)
        absent = self.index.difference(list(codes))
        if states := sorted(set(self.state) - set(self.state.drop(absent))):
            raise DataError(
                f"{place} has no county in {listing(states)}. {remedy}, or choose the states to "
                "import with --states."
            )
        if every and len(absent):
            if len(absent) == 1:
                self._refuse_redrawn(place, set(absent))
            raise DataError(f"{place} has no row for {self.named(absent)}. {remedy}.")

    def _refuse_redrawn(self, place: str, differing: set[str]) -> None:
        for marks, story in _REDRAWN:
            if shown := sorted(differing & marks):
                owner = self._file if shown[0] in self.index else place
                raise DataError(
                    f"{place} and {self._file} are of different county vintages. {story}, and "
                    f"only {owner} has {listing(shown, 1)}. Use files that are all from before "
                    "the change, or all from after it."
                )

    def named(self, codes: Iterable[str]) -> str:
        """A count of counties: a few by name, and more by their codes alone."""
        rows = (
            self.table[["name", "state"]].reindex(list(codes)).fillna("")
        )  # a bridged file has other codes
        names = [f"{row.name} {row.state} ({row.Index})".strip() for row in rows.itertuples()]
        shown = listing(names) if len(names) <= 3 else listing(rows.index, 60)
        return f"{counted(len(names), 'county', 'counties')}: {shown}"
