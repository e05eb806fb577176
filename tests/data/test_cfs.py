"""The Commodity Flow Survey reader, on a made-up download and on the real one."""

import json

import numpy as np
import pandas as pd
import pytest
from downloads import zipped

from tiebout.data import read_dataset
from tiebout.data.cfs import read_cfs, write_cfs_flows
from tiebout.errors import DataError, InputError

DOWNLOAD = """\
GEO.id2,GEO.display-label,DDESTGEO.id,DDESTGEO.display-label,DMODE.id,YEAR.id,VAL,AVGMILE
Id2,Geographic area name,Code,Meaning of Domestic destination geographic area code,\
Mode category,Year,Value ($million),Average miles per shipment (number)
01,Alabama,001,United States,001,2007,6000,300
01,Alabama,010,Alabama,001,2007,5000,50
01,Alabama,010,Alabama,03,2007,4100,40
01,Alabama,100,Delaware,001,2007,S,800
01,Alabama,480,Texas,001,2007,900,S
10,Delaware,001,United States,001,2007,700,200
10,Delaware,010,Alabama,001,2007,Z,810
10,Delaware,100,Delaware,001,2007,700,20
48,Texas,001,United States,001,2007,13300,250
48,Texas,010,Alabama,001,2007,1200,700
48,Texas,100,Delaware,001,2007,100,1500
48,Texas,480,Texas,001,2007,12000,110
"""
VALUES = [5000, np.nan, 900, 0, 700, np.nan, 1200, 100, 12000]
REGIONS = pd.DataFrame(
    {
        "region": ["TX", "DE", "AL"],
        "total_sales": [30000, 2000, 9000],
        "foreign_goods_exports_estimate": [3000, 100, 500],
    }
)


@pytest.fixture
def download(tmp_path):
    (tmp_path / "cfs.csv").write_text(DOWNLOAD)
    return tmp_path / "cfs.csv"


def test_withheld_is_blank_and_rounded_is_zero(download):
    flows = read_cfs(download)
    assert list(flows["origin"] + flows["destination"])[:4] == ["ALAL", "ALDE", "ALTX", "DEAL"]
    np.testing.assert_array_equal(flows["value"], VALUES)
    np.testing.assert_array_equal(flows["miles"][:3], [50, 800, np.nan])
    assert list(flows["status"][[0, 1, 3, 5]]) == [
        "published",
        "withheld",
        "rounds to zero",
        "no row",
    ]
    notes = " ".join(flows.attrs["notes"])
    assert "1 pairs are withheld and 1 have no row" in notes
    assert "99.5% of the states' published totals" in notes


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (DOWNLOAD.replace(",", "\t"), "utf-16"),
        (DOWNLOAD.replace(",", ";").replace("12000", "12.000"), "cp1252"),
        (DOWNLOAD.replace("12000", '"12,000"').replace("\n", "\r\n"), "utf-8-sig"),
        (
            DOWNLOAD.replace(",001,", ",1,").replace(",001,", ",1,").replace(",010,", ",10,"),
            "ascii",
        ),
        (DOWNLOAD.split("\n", 1)[1], "ascii"),
        ("Shipments by state\n\n" + DOWNLOAD + "\nSource: the survey\n", "ascii"),
    ],
    ids=["tabs", "semicolons", "thousands", "lost zeros", "worded header", "title and footer"],
)
def test_resaved_files_read_alike(download, text, encoding):
    expected = read_cfs(download)
    download.write_bytes(text.encode(encoding))
    pd.testing.assert_frame_equal(read_cfs(download), expected)


def test_a_workbook_reads_alike(download, tmp_path):
    pd.read_csv(download, skiprows=[1]).to_excel(tmp_path / "cfs.xlsx", index=False)
    pd.testing.assert_frame_equal(read_cfs(tmp_path / "cfs.xlsx"), read_cfs(download))


def test_a_flag_in_its_own_column_overrides_the_zero_beside_it():
    table = pd.DataFrame(
        {"NAME": "Ohio", "DDESTGEO_LABEL": ["Ohio", "Iowa"], "VAL": [7, 0], "VAL_F": [None, "S"]}
    )
    flows = read_cfs(table).set_index(["origin", "destination"])
    assert flows.loc[("OH", "OH"), "value"] == 7
    assert np.isnan(flows.loc[("OH", "IA"), "value"])


def test_own_sales_are_what_is_neither_exported_nor_shipped(download):
    flows = read_cfs(download, REGIONS)
    assert list(flows["value"]) == [7600, 0, 900, 0, 1900, 0, 1200, 100, 25700]
    assert list(flows["status"][:2]) == ["imputed", "withheld"]
    assert "counted as zero" in flows.attrs["notes"][-1]


def test_regions_limit_the_states_and_lend_their_codes(download):
    flows = read_cfs(download, pd.DataFrame({"region": ["48", "01"]}))
    assert list(flows["origin"]) == ["01", "01", "48", "48"]
    assert list(flows["value"]) == [5000, 900, 1200, 12000]


@pytest.mark.parametrize(
    ("text", "regions", "message"),
    [
        ("a,b\n1,2\n", None, "not a Commodity Flow Survey table"),
        (DOWNLOAD.replace(",900,", ",lots,"), None, "row 7: the value 'lots' is not a number"),
        (DOWNLOAD.replace(",900,", ",-9,"), None, "row 7: the value '-9' is negative"),
        (DOWNLOAD.replace(",03,", ",001,"), None, "rows 4, 5: AL to AL appears more than once"),
        (DOWNLOAD.replace("2007,900", "2012,900"), None, "years 2007, 2012"),
        (DOWNLOAD.replace("001,2007", "02,2007"), None, "no flows between states for all modes"),
        (DOWNLOAD, pd.DataFrame({"region": ["AL", "OH", "XX"]}), "regions OH, XX"),
        (DOWNLOAD, REGIONS.assign(total_sales=[30, 2000, 9000]), "other states in TX"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_is_named(download, text, regions, message):
    download.write_text(text)
    with pytest.raises(DataError, match=message):
        read_cfs(download, regions)


def test_an_existing_file_is_not_overwritten(download, tmp_path):
    out = tmp_path / "new" / "mine.csv"
    assert write_cfs_flows(download, out)[-1] == f"Wrote 9 flows to {out}."
    np.testing.assert_array_equal(pd.read_csv(out)["value"], VALUES)
    with pytest.raises(InputError, match="exists"):
        write_cfs_flows(download, out)


def test_a_dataset_keeps_its_earlier_flows_and_learns_the_source(download, tmp_path):
    folder = tmp_path / "states"
    folder.mkdir()
    REGIONS.to_csv(folder / "regions.csv", index=False)
    (folder / "flows.csv").write_text("mine")
    record = {"summary": "Made up.", "columns": {"flows.value": {"status": "imputed"}}}
    (folder / "provenance.json").write_text(json.dumps(record))
    assert "Kept the earlier flows.csv as earlier_flows.csv." in write_cfs_flows(download, folder)
    assert (folder / "earlier_flows.csv").read_text() == "mine"
    assert pd.read_csv(folder / "flows.csv")["value"][0] == 7600
    record = json.loads((folder / "provenance.json").read_text())
    assert record["columns"]["flows.value"]["status"] == "observed"
    with pytest.raises(InputError, match=r"earlier_flows\.csv exists"):
        write_cfs_flows(download, folder)


@pytest.mark.parametrize("name", ["us_states", "us_personal"])
def test_the_published_file_gives_the_reference_flows(shared, name):
    survey = shared("as_published") / "CFS_2007_00A21_with_ann.csv"
    expected = pd.read_csv(shared(name) / "flows.csv", index_col=[0, 1]).sort_index()
    flows = read_cfs(survey, shared(name)).set_index(["origin", "destination"])
    pd.testing.assert_frame_equal(flows[expected.columns], expected, rtol=1e-12)


def test_the_written_file_is_a_table_of_a_dataset(shared, tmp_path):
    write_cfs_flows(shared("as_published") / "CFS_2007_00A21_with_ann.csv", tmp_path)
    tables = {"regions": shared("us_personal") / "regions.csv", "flows": tmp_path / "flows.csv"}
    assert read_dataset("personal-taxes", tables).hash == (
        read_dataset("personal-taxes", shared("us_personal")).hash
    )


@pytest.mark.parametrize(("value", "flag"), [("-", ""), ("–", ""), ("", "-"), ("0", "-")])
def test_a_dash_is_zero_and_not_withheld(value, flag):
    table = {"NAME": "Ohio", "DDESTGEO_LABEL": ["Ohio", "Iowa"], "VAL": ["7", value]}
    flows = read_cfs(pd.DataFrame(table | {"VAL_F": ["-", flag]})).set_index("origin").loc["OH"]
    assert flows[["value", "status"]].to_numpy().tolist() == [
        [0, "rounds to zero"],
        [7, "published"],
    ]


ROWS = """\
0400000US16,Idaho,0400000US16,Idaho,All Commodities,All modes,2017,"1,200"
0400000US16,Idaho,0400000US49,Utah,All Commodities,All modes,2017,300
0400000US16,Idaho,0400000US49,Utah,All Commodities,Truck,2017,250
0400000US16,Idaho,0400000US49,Utah,Cereal grains,All modes,2017,40
0400000US16,Idaho,0400000US49,Utah,All Commodities,All modes,2012,200
E330000US1699999,Idaho,0400000US49,Utah,All Commodities,All modes,2017,299
"""
WORDS = {
    "GEO_ID": "Geographic identifier code",
    "NAME": "Geographic Area Name",
    "DDESTGEO": "Destination geographic area code",
    "DDESTGEO_LABEL": "Meaning of Destination geographic area code",
    "COMM_LABEL": "Meaning of Commodity code",
    "DMODE_LABEL": "Meaning of Mode category",
    "YEAR": "Year",
    "VAL": "Value ($ Millions)",
}


@pytest.mark.parametrize(
    "headers",
    [[WORDS, WORDS.values()], [WORDS.values()], [[f"{b} ({a})" for a, b in WORDS.items()]]],
)
def test_the_survey_as_data_census_gov_packs_and_words_it(tmp_path, headers):
    table = "".join(",".join(row) + "\n" for row in headers) + ROWS
    parts = {"Column-Metadata.csv": "Column Name,Label\nVAL,Value\n", "Data.csv": table}
    parts["Table-Notes.txt"] = 'Symbols: "S, withheld\nZ, rounds to zero\n'
    file = tmp_path / "download.zip"
    file.write_bytes(zipped({f"CFSAREA2017.CF1700A20-{n}": text for n, text in parts.items()}))
    assert list(read_cfs(file, year=2017)["value"][:2]) == [1200, 300]
    assert read_cfs(file, year=2012)["value"][1] == 200
    with pytest.raises(DataError, match=r"years 2012, 2017.*--year"):
        read_cfs(file)
