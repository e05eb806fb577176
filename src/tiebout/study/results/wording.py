"""How a study's numbers are put to people: labels, units, definitions and the headline."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tiebout.report.quantities import Quantity, change_in
from tiebout.report.summary import Summary

__all__ = ["Quantity", "Wording", "change_in"]


@dataclass(frozen=True)
class Wording:
    """The words of a study's reports.

    `quantities` is by name of column or headline number. Names such as NAME_change, NAME_before
    and mean_NAME are worded from NAME unless they are given. `headline` lists numbers by
    importance, and a report leads with the first six that its result has. `baseline` completes
    "Changes are measured from ...". `region` and `regions` name one and several, and `people`
    is what the `population` of `Study.region_facts` counts. `gain` names a column that gives
    the study's `outcome` in a unit that people know better, such as money.
    """

    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    headline: Sequence[str] = ()
    baseline: str = "the model's given rates"
    region: str = "region"
    regions: str = "regions"
    people: str = "people"
    gain: str | None = None

    def write_into(self, summary: Summary) -> None:
        """Add these words to a result's summary."""
        summary["quantities"] = {name: each.spec for name, each in self.quantities.items()}
        summary["headline"], summary["gain"] = list(self.headline), self.gain
        summary["baseline"] = self.baseline
        summary["words"] = {"region": self.region, "regions": self.regions, "people": self.people}
