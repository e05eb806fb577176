"""The county dataset of `sales-tax`, from the Census Bureau's files and tables of rates."""

from __future__ import annotations

import os
from collections.abc import Iterable

import pandas as pd

from tiebout.data.dataset import Dataset, read_dataset
from tiebout.data.decoding import using_encoding
from tiebout.data.importers import connecticut, county_rates
from tiebout.data.importers import county_sources as sources
from tiebout.data.importers.downloads import Folder, Source
from tiebout.data.importers.ledger import Ledger, counted
from tiebout.data.importers.rows import Rows
from tiebout.data.importers.unpacking import Unpacked, unpacked
from tiebout.data.importers.vintages import Counties, connecticut_in, county_rows
from tiebout.data.paths import path_of
from tiebout.errors import DataError, listing

_SECTORS = {"44-45": "retail trade", "72": "accommodation and food"}
_WITHHELD = ("N", "(X)", "**", "-666666666", "-999999999")  # the ACS's marks for no estimate
_HIGHEST_INCOME_TAX = 0.2
_MOST_UNRATED = 0.01  # of a state's households
_BRIDGED = f" and, in Connecticut, imputed from it through {connecticut.CITED}"
_COLUMNS = (
    "name state latitude longitude households income firms local_tax state_tax income_tax "
    "autonomous local_tax_imputed"
)


def import_sales_tax(
    folder: str | os.PathLike[str],
    *,
    rates: str | os.PathLike[str] | None = None,
    states: str | Iterable[str] | None = None,
    year: int | None = None,
    encoding: str | None = None,
) -> Dataset:
    """The dataset of `sales-tax`, from a folder of downloads. Its `provenance` lists each repair.

    `rates` is a file of your own county rates, to use in place of the tables by ZIP code.
    `states` are postal codes; by default, the contiguous states. `year` is the year of state tax
    collections to use; by default, that of the incomes. `encoding` is that of any text that is
    not Unicode.
    """
    if isinstance(states, str):
        states = [each.strip() for each in states.split(",") if each.strip()]
    with using_encoding(encoding), unpacked(path_of(folder)) as files:
        downloads = _downloads(files, rates)
    return _Import(downloads, states).dataset(year)


def _downloads(files: Unpacked, rates: str | os.PathLike[str] | None) -> Folder:
    needed = (*sources.CENSUS_SOURCES, sources.COLLECTIONS, *sources.ZIP_SOURCES)
    downloads = Folder(files, (*needed, sources.OWN_RATES))
    if rates is not None:
        downloads.give(sources.OWN_RATES, rates)
    if downloads.found[sources.OWN_RATES]:
        downloads.require(*sources.CENSUS_SOURCES)  # and whatever else those rates leave open
    else:
        own = sources.OWN_RATES
        hint = f"In place of the three by ZIP code, --rates takes {own.what}. {own.how_to_get}"
        downloads.require(*needed, hint=hint)
    return downloads


class _Import:
    """Each step adds columns to `table`, and says in `columns` where they came from."""

    def __init__(self, downloads: Folder, states: Iterable[str] | None) -> None:
        self.downloads, self.ledger = downloads, Ledger(unused=list(downloads.unused))
        self.columns: dict[str, tuple[str, str]] = {}
        self.years: dict[Source, int | None] = {}
        self._require_one_edition()
        rows, cited = self._read(sources.GAZETTEER)
        self.counties = Counties(rows, states, self.ledger)
        self.table = self.counties.table.copy()
        for name in ("name", "state", "latitude", "longitude"):
            self._describe(name, f"From {cited}")

    def dataset(self, year: int | None) -> Dataset:
        own = self._own_rates()
        gross, total_income = self._add_households()
        self._add_firms()
        self._add_income_tax(own, total_income, year)
        self.table["income"] = (gross * (1 - self.table["income_tax"])).round(2)
        self._add_sales_taxes(own)
        tables = {
            "regions": self.table[_COLUMNS.split()].reset_index(),
            "adjacency": self._adjacency(),
        }
        for source, found in self.downloads.found.items():
            if found and source not in self.years:
                files = listing((each.name for each in found), 2)
                self.ledger.unused.append(f"{files}: your own rates take the place of this")
        dataset = read_dataset("sales-tax", tables)
        dataset.notes += self.counties.bridged
        dataset.inputs = self.downloads.files
        dataset.record = self.ledger.record(self._summary(), self.columns)
        return dataset

    def _summary(self) -> str:
        dated = {
            "incomes": sources.INCOMES,
            "firms": sources.FIRMS,
            "rates by ZIP code": sources.ZIP_RATES,
        }
        parts = [
            f"{name} of {self.years[source] or 'a year not stated'}"
            for name, source in dated.items()
            if source in self.years
        ]
        parts += ["your own rates"] if sources.OWN_RATES in self.years else []
        summary = f"{counted(len(self.table), 'county', 'counties')}, imported: {', '.join(parts)}."
        bridged = " Connecticut's counties and planning regions are bridged by a crosswalk."
        return summary + (bridged if self.counties.bridged else "")

    def _describe(self, column: str, source: str, status: str = "observed") -> None:
        self.columns[f"regions.{column}"] = (status, source)

    def _read(self, source: Source) -> tuple[Rows, str]:
        """A source's rows, and the words that cite it."""
        download = self.downloads.one(source)
        return download.rows(self.ledger), self._cite(source, download.name, download.year)

    def _cite(self, source: Source, file: str, year: int | None) -> str:
        self.years[source] = year
        return self.ledger.read(source.what, file, year)

    def _require_one_edition(self) -> None:
        problems = []
        for source in sources.CENSUS_SOURCES:
            if len(found := self.downloads.found[source]) > 1:
                names = listing(each.name + connecticut_in(each.rows(Ledger())) for each in found)
                problems.append(
                    f"{names} could each be {source.what}. Keep one in the folder, of the same "
                    "county vintage as the other files."
                )
        if problems:
            raise DataError(problems)

    def _own_rates(self) -> pd.DataFrame:
        if not self.downloads.found[sources.OWN_RATES]:
            names = ["local_tax", "state_tax", "income_tax", "autonomous"]
            return pd.DataFrame(index=self.table.index, columns=names, dtype=float)
        rows, cited = self._read(sources.OWN_RATES)
        own = county_rates.own_rates(rows, self.counties, self.ledger)
        for name in own.columns[own.notna().any()]:
            self._describe(name, f"From {cited}")
        return own

    def _add_households(self) -> tuple[pd.Series, pd.Series]:
        """Returns mean income before tax, and the total of every state that the file has."""
        every, cited = self._read(sources.INCOMES)
        rows = county_rows(every)
        if others := len(every.without_labels("county")) - len(rows):
            self.ledger.unused.append(f"{rows.place}: {counted(others, 'row')} not of a county")
        codes = self.counties.codes(rows)
        rows.require_unique(codes)
        remedy = "Get the five-year table for all counties, of the gazetteer's vintage"
        bridge = self.counties.bridge(rows.place, codes, "households and incomes")
        covered = bridge.codes(codes) if bridge else codes
        self.counties.require_same(rows.place, covered, every=True, remedy=remedy)
        if (stateless := ~codes.str[:2].isin(list(self.counties.state_of_prefix))).any():
            self.ledger.unused.append(
                f"{rows.place}: {listing(codes[stateless], 3)}, whose states the gazetteer lacks"
            )
        households = rows.numbers("households")
        is_ours = codes.isin([*self.table.index, *(bridge.theirs if bridge else ())])
        rows.refuse(is_ours & (households == 0), "households", "must be above 0")
        mean = rows.numbers("mean_income", blank=True, withheld=_WITHHELD)
        state = codes.str[:2].map(self.counties.state_of_prefix)
        filled = mean.fillna(_state_mean(mean, households, state))
        rows.refuse(is_ours & ~(filled > 0), "mean_income", "must be above 0")
        if (blank := is_ours & mean.isna()).any():
            self.ledger.repairs.append(
                f"The state's mean income stands in where {rows.place} has none, in "
                f"{self.counties.named(codes[blank])}."
            )
        counts, means = households.set_axis(codes), filled.set_axis(codes)
        if bridge:
            counts, means = bridge.counts(counts), bridge.means(means, counts)
            cited += _BRIDGED
        self.table["households"] = counts
        self._describe("households", f"From {cited}")
        self._describe("income", f"The mean in {cited}, times 1 less income_tax")
        return means[self.table.index], (households * filled).groupby(state).sum()

    def _add_firms(self) -> None:
        download = self.downloads.one(sources.FIRMS)
        rows = county_rows(download.rows(self.ledger))
        for total in ("size", "legal_form"):  # 001 is all of them
            rows = rows.where(rows.codes(total) == "1") if total in rows else rows
        industry = rows.codes("industry")
        for code, name in _SECTORS.items():
            if not (industry == code).any():
                raise DataError(
                    f"{rows.place} has no county's total for NAICS {code}, {name}. "
                    + sources.FIRMS.how_to_get
                )
        rows = rows.where(industry.isin(list(_SECTORS)))
        codes = self.counties.codes(rows)
        rows.require_unique(codes + ", NAICS " + rows.codes("industry"), "Keep one year")
        # A code that ends in 999 is for establishments with no fixed county.
        placed = set(codes[codes.str[2:] != "999"])
        bridge = self.counties.bridge(rows.place, placed, "firms")
        self.counties.require_same(
            rows.place, bridge.codes(placed) if bridge else placed, every=False
        )
        year = int(rows.numbers("year").max()) if "year" in rows else download.year
        cited = self._cite(sources.FIRMS, download.name, year)

        counts = rows.numbers("establishments", blank=True, withheld=_WITHHELD).groupby(codes)
        firms = bridge.counts(counts.sum()) if bridge else counts.sum()
        cited += _BRIDGED if bridge else ""
        firms = firms.reindex(self.table.index).where(lambda count: count > 0)
        households = self.table["households"]
        per_household = firms.sum() / households[firms.notna()].sum()
        self.table["firms"] = firms.fillna(per_household * households).round(4)
        if len(half := firms.index[(counts.count() == 1).reindex(firms.index, fill_value=False)]):
            self.ledger.repairs.append(
                "County Business Patterns leaves out small cells. Firms are those of one sector "
                f"alone in {self.counties.named(half)}."
            )
        if len(none := firms.index[firms.isna()]):
            self.ledger.repairs.append(
                f"Firms were imputed, at the other counties' {per_household:.4f} a household, in "
                f"{self.counties.named(none)}."
            )
        self._describe("firms", f"Establishments in NAICS {' and '.join(_SECTORS)}, in {cited}")

    def _add_income_tax(self, own: pd.DataFrame, income: pd.Series, year: int | None) -> None:
        if own["income_tax"].notna().all():
            self.table["income_tax"] = own["income_tax"]
            return
        self.downloads.require(sources.COLLECTIONS)
        download = self.downloads.one(sources.COLLECTIONS)
        rows = download.rows(self.ledger).without_labels("year")
        rows = rows.where(rows.numbers("year") == (year := self._year_of_collections(rows, year)))
        # The file's own codes for states are not their FIPS codes.
        state = rows.text("government").str[:2].str.upper()
        rows.refuse(state == "", "government", "is empty. Fill it in")
        rows.require_unique(state)
        no_such_tax = rows.text("income_tax").str.upper() == "X"
        thousands = rows.where(~no_such_tax).numbers("income_tax").reindex(state.index).fillna(0)
        rates = 1000 * thousands.set_axis(state) / income
        if "DC" in set(self.table["state"]) - set(state) and {"MD", "VA"} <= set(
            rates.dropna().index
        ):
            rates["DC"] = rates[["MD", "VA"]].mean()
            self.ledger.repairs.append(
                "DC is not in State Tax Collections. Its income tax is the mean of MD's and VA's."
            )
        rate = own["income_tax"].fillna(self.table["state"].map(rates).round(6))
        if absent := sorted(set(self.table["state"][rate.isna()])):
            raise DataError(f"{rows.place} has no row for {listing(absent)} in {year}. Add them.")
        if absurd := sorted(set(self.table["state"][rate > _HIGHEST_INCOME_TAX])):
            raise DataError(
                f"{rows.place} gives an income tax above {_HIGHEST_INCOME_TAX:.0%} in "
                f"{listing(absurd)}. It must be in thousands of dollars, and incomes in dollars."
            )
        self.table["income_tax"] = rate
        cited = self._cite(sources.COLLECTIONS, download.name, year)
        self._describe_rest(own, "income_tax", f"T40 in {cited}, over the state's household income")

    def _year_of_collections(self, rows: Rows, asked: int | None) -> int:
        years = sorted(set(rows.numbers("year").astype(int)))
        span = f"{rows.place} has the years {years[0]} to {years[-1]}"
        wanted = asked or self.years[sources.INCOMES] or self.years[sources.FIRMS]
        if wanted is None and len(years) > 1:
            raise DataError(f"{span}, and no file says the year of the incomes. Give --year.")
        if wanted is not None and wanted not in years:
            raise DataError(
                f"{span}, but not {wanted}. Get a later edition, or choose a year with --year."
            )
        return wanted or years[0]

    def _describe_rest(self, own: pd.DataFrame, column: str, source: str) -> None:
        """Describe a column of which the user may have given a part."""
        given = own[column].notna().sum()
        prefix = f"Your own in {counted(given, 'county', 'counties')}. Elsewhere: " if given else ""
        self._describe(column, prefix + source)

    def _add_sales_taxes(self, own: pd.DataFrame) -> None:
        local, state_tax, state = own["local_tax"], own["state_tax"], self.table["state"]
        if local.isna().any() or state_tax.isna().any():
            zips, cited = self._zip_rates(own)
            state_tax = state_tax.fillna(state.map(zips.groupby("state")["state_tax"].first()))
            self._describe_rest(own, "state_tax", f"The state's most common rate in {cited}")
            if local.isna().any():
                crosswalk, _ = self._read(sources.CROSSWALK)
                people, _ = self._read(sources.ZIP_POPULATIONS)
                found = county_rates.local_rates(
                    zips, crosswalk, people, self.counties, self.ledger
                )
                local = local.fillna(found)
                source = f"Combined less state rate in {cited}, averaged by population"
                self._describe_rest(own, "local_tax", source)
        if (imputed := local.isna()).any():
            self._report_unrated(imputed)
            local = local.fillna(0.0)
        if len(mixed := state[state_tax.groupby(state).transform("nunique") > 1].unique()):
            self.ledger.repairs.append(
                f"With your own rates, state_tax differs among the counties of {listing(mixed)}. "
                "It was kept so. If that is not meant, give one rate for all of a state's counties."
            )
        autonomous = (local > 0).groupby(state).transform("any")
        if own["autonomous"].isna().any():
            self._describe_rest(
                own, "autonomous", "Whether some county of the state has a local rate"
            )
        self.table = self.table.assign(
            local_tax=local.round(8),
            state_tax=state_tax,
            autonomous=own["autonomous"].astype(float).fillna(autonomous.astype(float)) == 1,
            local_tax_imputed=imputed,
        )

    def _report_unrated(self, unrated: pd.Series) -> None:
        """A nearly empty county may have no ZIP code. More than that means a file is not whole."""
        households, state = self.table["households"], self.table["state"]
        share = households.where(unrated).groupby(state).sum() / households.groupby(state).sum()
        if (serious := unrated & (state.map(share) > _MOST_UNRATED)).any():
            raise DataError(
                "No inhabited ZIP code has a rate in "
                f"{self.counties.named(state.index[serious])}. Get the rates, the crosswalk and "
                "the populations for all ZIP codes, or give those counties' rates with --rates."
            )
        self.ledger.repairs.append(
            "The local rate is taken to be zero where no inhabited ZIP code has one, in "
            f"{self.counties.named(state.index[unrated])}."
        )

    def _zip_rates(self, own: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        if (lacking := own["local_tax"].isna()).any():
            hint = f"Or give your own rate for {self.counties.named(own.index[lacking])}."
            self.downloads.require(*sources.ZIP_SOURCES, hint=f"{hint} See also --states.")
        else:
            self.downloads.require(sources.ZIP_RATES, hint="Or add state_tax to your own rates.")
        found = self.downloads.found[sources.ZIP_RATES]
        years = sorted({each.year for each in found if each.year})
        if len(years) > 1:
            self.ledger.repairs.append(f"The rates by ZIP code are a mix of {listing(years)}.")
        files = listing((each.name for each in found), 1)
        cited = self._cite(sources.ZIP_RATES, files, years[-1] if years else None)
        rows = [each.rows(self.ledger) for each in found]
        passed_over = self.downloads.unused
        return county_rates.zip_rates(rows, self.counties, self.ledger, passed_over), cited

    def _adjacency(self) -> pd.DataFrame:
        """Pairs of neighbours. The model takes either order to mean both."""
        rows, cited = self._read(sources.ADJACENCY)
        here = self.counties.codes(rows)
        # The edition of 2023 has Connecticut's counties, but its planning regions as neighbours.
        # So only the first column tells the vintage.
        bridge = connecticut.bridge(set(here), self.table.index)
        self.counties.require_same(rows.place, bridge.codes(here) if bridge else here, every=False)
        # From 2025 an island has a row with no neighbour.
        rows = rows.where((rows.text("neighbor") != "") | (rows.text("neighbor_name") != ""))
        here, there = here[rows.cells.index], self.counties.codes(rows, "neighbor")
        if strangers := self.counties.strangers(set(there) - (bridge.theirs if bridge else set())):
            self.ledger.unused.append(
                f"{rows.place}: the neighbours {listing(strangers)}, which the gazetteer lacks"
            )
        kept = (here != there) & here.isin(self.table.index) & there.isin(self.table.index)
        given = set(zip(here[kept], there[kept], strict=True))
        if bridge:
            given |= {pair for pair in bridge.borders() if set(pair) <= set(self.table.index)}
            self.counties.note_bridge(
                f"{rows.place} {bridge.story}. Connecticut's borders by land are taken from the "
                "Census Bureau's cartographic boundaries."
            )
        if one_way := {(b, a) for a, b in given} - given:
            self.ledger.repairs.append(
                f"{rows.place} has {counted(len(one_way), 'pair')} in one direction only. "
                "They count in both."
            )
        self.columns["adjacency.neighbor"] = ("observed", f"From {cited}")
        return pd.DataFrame(sorted(given), columns=["region", "neighbor"])


def _state_mean(values: pd.Series, weights: pd.Series, state: pd.Series) -> pd.Series:
    """For each county, the weighted mean over those of its state that have a value."""
    known = weights.where(values.notna())
    return (values * known).groupby(state).transform("sum") / known.groupby(state).transform("sum")
