"""The county importer, on small files in the agencies' layouts and on real ones."""

import gzip
import re
import shutil
import zipfile

import pandas as pd
import pytest
from downloads import county_downloads, edit, write

import tiebout
from tiebout.cli import main
from tiebout.data import import_sales_tax, read_dataset
from tiebout.errors import DataError, InputError

INCOMES, FIRMS = "ACSST5Y2019.S1901-Data.csv", "CBP.CB1900CBP-Data.csv"
ALABAMA, CROSSWALK = "rates/TAXRATES_ZIP5_AL202512.csv", "ZIP_COUNTY_032023.csv"
OWN = ["fips,local_tax,state_tax,remark"]
OWN += ["1001,2%,4%,a", "1003,0,4%,", "1005,1%,4%,", "9001,0,6%,", "9003,0,6%,", "46113,1%,5%,"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return county_downloads(tmp_path_factory.mktemp("counties"))


@pytest.fixture(scope="module")
def imported(original):
    return import_sales_tax(original)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "downloads")


def said(dataset, part):
    return " ".join(dataset.provenance[part])


def test_every_column_is_as_worked_out_by_hand(imported):
    alabama = 192e6 / (20e3 * 60e3 + 60e3 * 80e3 + 10e3 * 40e3)
    expected = pd.DataFrame(
        {
            "households": [20e3, 60e3, 10e3, 40e3, 20e3, 5e3],
            "income_tax": [alabama] * 3 + [0.05, 0.05, 0],
            "income": [58_200, 77_600, 38_800, 95_000, 95_000, 50_000.0],
            "firms": [300, 900, 150, 600, 20e3 * 2025 / 135e3, 75],
            "state_tax": [0.04] * 3 + [0.0635] * 2 + [0.042],
            # 3,000 people at 2% and three quarters of 4,000 at 5%; 01005 only touches that ZIP.
            "local_tax": [0.035, 0.03, 0.05, 0, 0, (0.02 + 0.023) / 4],
            "autonomous": [True, True, True, False, False, True],
        }
    )
    regions = imported["regions"]
    assert regions.index.tolist() == ["01001", "01003", "01005", "09001", "09003", "46102"]
    pd.testing.assert_frame_equal(regions[expected.columns].reset_index(drop=True), expected)
    assert len(imported["adjacency"]) == 7


def test_the_provenance_has_each_year_each_repair_and_what_was_left(imported):
    years = [source["year"] for source in imported.provenance["sources"]]
    assert years == [2018, 2019, 2019, 2019, 2025, 2023, 2022, 2023]
    for repair in (
        "one sector alone",
        "Firms were imputed",
        "06001 is the only",
        "1 ZIP code in SD",
    ):
        assert repair in said(imported, "repairs")
    for left in ("1 county in AK", "1 row not of a county", "the neighbours 09110"):
        assert left in said(imported, "unused")
    described = {name.removeprefix("regions.") for name in imported.provenance["columns"]}
    assert set(imported["regions"]) - described == {"local_tax_imputed"}


def test_files_are_known_by_their_headers_however_named_or_packed(folder, imported):
    with zipfile.ZipFile(folder / "census.zip", "w") as archive:
        archive.write(folder / INCOMES, "a.csv")
        archive.write(folder / "2018_Gaz.txt", "again/gaz.txt")  # it also stays beside the zip
        archive.writestr("Table-Notes.txt", "About this table")
    (folder / "b.gz").write_bytes(gzip.compress((folder / FIRMS).read_bytes()))
    (folder / INCOMES).unlink()
    (folder / FIRMS).unlink()
    (folder / "paper.pdf").write_bytes(b"%PDF\x00\x01 and so on")
    dataset = import_sales_tax(folder)
    assert dataset.hash == imported.hash
    for name in ("Table-Notes.txt", "paper.pdf", "the same as 2018_Gaz.txt"):
        assert name in said(dataset, "unused")


def test_a_compressed_stata_file_is_read(folder, imported):
    table = pd.read_csv(folder / CROSSWALK, dtype={"ZIP": str, "COUNTY": str})
    table.to_stata(folder / "ZIP_COUNTY_032023.dta.gz", write_index=False)
    (folder / CROSSWALK).unlink()
    assert import_sales_tax(folder).hash == imported.hash


def test_the_date_of_a_download_is_not_taken_for_its_year(folder, imported):
    (folder / INCOMES).rename(folder / "ACSST5Y2019.S1901_data_with_overlays_2020-12-01.csv")
    assert import_sales_tax(folder).hash == imported.hash


def test_a_state_that_only_the_gazetteer_lacks_is_named(folder):
    gazetteer = folder / "2018_Gaz.txt"
    write(gazetteer, gazetteer.read_text().splitlines()[:-1])
    unused = said(import_sales_tax(folder), "unused")
    assert "46102, whose states the gazetteer lacks" in unused
    assert "ZIP codes in SD" in unused


def test_missing_files_are_listed_with_where_to_get_them(folder):
    (folder / CROSSWALK).unlink()
    edit(folder / INCOMES, "S1901_C01_013E", "S1901_C01_014E")
    with pytest.raises(DataError, match="lacks 2 of") as refusal:
        import_sales_tax(folder)
    for words in ("huduser.gov", "Under Geos tick", "--rates", "no column for the mean income"):
        assert words in str(refusal.value)


@pytest.mark.parametrize("file", ["2018_Gaz.txt", INCOMES, FIRMS, "county_adjacency2023.txt"])
def test_a_file_that_cannot_be_bridged_is_refused_by_name(folder, file):
    edit(folder / file, "09001", "09190")
    with pytest.raises(
        DataError, match=r"county vintages.*planning regions|planning regions.*county vintages"
    ):
        import_sales_tax(folder)


def test_planning_regions_throughout_are_one_vintage(folder):
    for file in ("2018_Gaz.txt", INCOMES, FIRMS, "county_adjacency2023.txt"):
        edit(folder / file, "09001", "09190")
        edit(folder / file, "09003", "09110")
    connecticut = import_sales_tax(folder)["regions"].query("state == 'CT'")
    assert connecticut["households"].to_dict() == {"09110": 20_000, "09190": 40_000}


def test_two_editions_of_a_file_are_refused_with_their_vintages(folder):
    shutil.copy(folder / "2018_Gaz.txt", folder / "2023_Gaz.txt")
    edit(folder / "2023_Gaz.txt", "09001", "09190")
    with pytest.raises(DataError, match=r"2023_Gaz.txt \(with Connecticut's planning regions\)"):
        import_sales_tax(folder)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (INCOMES, '"60000","40000"', '"many","40000"', "row 5, column 's1901_c01_001e': 'many'"),
        (INCOMES, "0500000US01005", "0400000US02", "no row for 1 county: County 01005"),
        (INCOMES, "0500000US01005", "0500000US01003", "01003 appears more than once"),
        (INCOMES, ',"25000","50000","(X)",', "", "cut short"),
        (FIRMS, '"72"', '"71"', "NAICS 72"),
        (FIRMS, "0500000US46102", "0400000US46", "no county in SD"),
        (ALABAMA, "0.09,", "9,", "row 3.*Rates are fractions"),
        (ALABAMA, "36507", "36006", "36006 has two rates"),
        (ALABAMA, "36507", "36999", "No inhabited ZIP code has a rate in 1 county"),
        (ALABAMA, "AL,", "GA,", "none for AL"),
        (CROSSWALK, ",1.0,", ",0.3,", "COUNTY-ZIP"),
        ("ACSDT5Y2022.B01003-Data.csv", "860Z200", "0500000", "not by ZIP code"),
    ],
)
def test_a_fault_is_refused_with_its_cause(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(DataError, match=message):
        import_sales_tax(folder)


def test_a_withheld_income_and_a_renamed_county_are_repaired(folder):
    edit(folder / INCOMES, '"20000","40000"', '"20000","N"')
    edit(folder / FIRMS, "46102", "46113")
    dataset = import_sales_tax(folder)
    regions = dataset["regions"]
    assert regions["income"]["01005"] / (1 - regions["income_tax"]["01005"]) == pytest.approx(75e3)
    assert regions["firms"]["46102"] == 75
    assert "mean income stands in" in said(dataset, "repairs")
    assert "46113 was read as 46102" in said(dataset, "repairs")


def test_states_and_the_year_of_collections_can_be_chosen(original):
    regions = import_sales_tax(original, states="al", year=2020)["regions"]
    assert regions["income_tax"].tolist() == [0.06] * 3
    with pytest.raises(DataError, match="2019 to 2020, but not 2021"):
        import_sales_tax(original, year=2021)
    with pytest.raises(InputError, match="Unknown state 'ZZ'"):
        import_sales_tax(original, states=["AL", "ZZ"])


def test_own_rates_take_the_place_of_the_zip_tables(folder, tmp_path):
    write(tmp_path / "mine.csv", OWN)
    beside = import_sales_tax(folder, rates=tmp_path / "mine.csv")
    assert CROSSWALK in said(beside, "unused")
    assert "column 'remark' is not used" in said(beside, "unused")
    assert beside["regions"]["local_tax"].tolist() == [0.02, 0, 0.01, 0, 0, 0.01]
    assert beside["regions"]["autonomous"].tolist() == [True] * 3 + [False] * 2 + [True]
    shutil.rmtree(folder / "rates")
    write(folder / "mine.csv", OWN)
    assert import_sales_tax(folder).hash == beside.hash
    write(folder / "mine.csv", OWN[:-1])
    with pytest.raises(DataError, match="give your own rate for 1 county: County 46102"):
        import_sales_tax(folder)


def test_own_rates_for_some_counties_leave_the_rest_to_the_zip_tables(folder):
    write(folder / "mine.csv", ["County,FIPS,local_tax", "Baldwin,01003,0.011"])
    dataset = import_sales_tax(folder)
    assert dataset["regions"]["local_tax"].tolist()[:3] == [0.035, 0.011, 0.05]
    assert "Your own in 1 county" in dataset.provenance["columns"]["regions.local_tax"]["source"]
    write(folder / "mine.csv", ["region,local_tax,state_tax,autonomous", "01003,0.01,0.05,no"])
    dataset = import_sales_tax(folder)
    assert dataset["regions"]["autonomous"].tolist()[:3] == [True, False, True]
    assert "state_tax differs among the counties of AL" in said(dataset, "repairs")
    for line, message in (("01007,0.01", "01007, which"), ("01003,0.5", "above 25%")):
        write(folder / "mine.csv", ["region,local_tax", line])
        with pytest.raises(DataError, match=message):
            import_sales_tax(folder)


@pytest.mark.slow
def test_the_command_writes_a_dataset_that_solves_and_never_overwrites(folder, imported, capsys):
    command = ["data", "import", "sales-tax", str(folder), "--out"]
    assert main([*command, str(folder / "dataset")]) == 0
    assert "06001 is the only ZIP code" in capsys.readouterr().out
    result = tiebout.load("sales-tax", folder / "dataset").nash(minimum="4%")
    assert result.table["local_tax"]["01003"] == pytest.approx(0.04)
    assert "imported: incomes of 2019" in repr(result)
    for place, message in ((folder / "dataset", "exists"), (folder, "Among the downloads")):
        assert main([*command, str(place)]) == 2
        assert message in capsys.readouterr().err
    # The first dataset has a column local_tax, and must not be taken for the user's own rates.
    edit(folder / "dataset" / "regions.csv", "0.035", "0.1")
    assert main([*command, str(folder / "second")]) == 0
    assert read_dataset("sales-tax", folder / "second").hash == imported.hash


@pytest.mark.parametrize("flags", [[], ["--quiet"]])
def test_the_command_says_what_it_is_reading_unless_quiet(folder, caplog, flags):
    assert main(["data", "import", "sales-tax", str(folder), *flags]) == 0
    assert any(line.startswith("reading ") for line in caplog.messages) == (not flags)


@pytest.mark.slow
def test_the_real_downloads_agree_with_a_separate_build(shared):
    pytest.importorskip("xlrd")
    notes = (shared("downloads") / "SOURCES.md").read_text(encoding="utf-8")
    reported = notes[notes.index("It gives") :].split(". The rates")[0].replace("A 2%", "")
    theirs = [float(text.replace(",", "")) for text in re.findall(r"\d[\d,]*(?:\.\d+)?", reported)]
    dataset = import_sales_tax(shared("downloads") / "counties")
    regions = dataset["regions"]
    taxing = regions["local_tax"][regions["local_tax"] > 0]
    result = tiebout.load("sales-tax", dataset, state_budget="shared").nash(minimum="2%")
    ours = [
        len(regions),
        regions["households"].sum(),
        len(dataset["adjacency"]) - 1,  # that build drops a row whose code ends in a tab
        regions["state"][regions["autonomous"]].nunique(),
        len(taxing),
        round(100 * taxing.mean(), 3),
        round(-result.aggregates["equivalent_variation"], 2),
    ]
    assert ours == theirs


@pytest.mark.slow
def test_real_files_of_2019_are_bridged_to_what_was_counted_in_2022(shared, tmp_path):
    earlier, later = (shared("downloads") / name for name in ("counties", "counties_later"))
    for name in (INCOMES, "CBP2019.CB1900CBP-Data.csv.gz", "county_adjacency2023.txt"):
        shutil.copy(earlier / name, tmp_path)
    shutil.copy(later / "2025_Gaz_counties_national.txt", tmp_path)
    counted = pd.read_csv(later / "ACSST5Y2022.S1901-Data.csv", skiprows=[1], usecols=range(3))
    counted = counted.set_index(counted["GEO_ID"].str[-5:]).filter(regex="^09", axis=0)
    lines = [f"{code},0,6.35%,0" for code in counted.index]
    write(tmp_path / "rates.csv", ["region,local_tax,state_tax,income_tax", *lines])
    households = import_sales_tax(tmp_path, states="CT")["regions"]["households"]
    shares = [each / each.sum() for each in (households, counted["S1901_C01_001E"].astype(float))]
    pd.testing.assert_series_equal(*shares, rtol=0.02, check_names=False, check_index_type=False)
