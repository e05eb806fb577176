"""The reader of the Freight Analysis Framework, on a made-up file in its layout."""

import json

import numpy as np
import pandas as pd
import pytest
from downloads import zipped

from tiebout.cli import main
from tiebout.data import read_faf
from tiebout.errors import InputError

DOWNLOAD = """\
fr_orig,dms_origst,dms_destst,fr_dest,dms_mode,sctg2,trade_type,tons_2017,tons_2022,\
value_2017,value_2022,current_value_2022,tmiles_2017,tmiles_2022
,01,01,,1,01,1,10,20,100.5,110,130,0.5,1
,01,48,,1,01,1,1,2,30,33,40,0.7,1.4
,01,48,,2,34,1,3,2,12,11,15,2.7,1.8
801,48,01,,1,34,2,9,9,999,999,999,9,9
,01,48,802,1,34,3,9,9,999,999,999,9,9
,48,48,,1,34,1,40,50,500,550,600,4,5
"""


@pytest.fixture
def download(tmp_path):
    (tmp_path / "faf.csv").write_text(DOWNLOAD)
    return tmp_path / "faf.csv"


def test_domestic_flows_are_summed_over_goods_and_modes(download):
    flows = read_faf(download, year=2017)
    assert list(flows["origin"] + flows["destination"]) == ["ALAL", "ALTX", "TXAL", "TXTX"]
    assert list(flows["value"]) == [100.5, 42, 0, 500]
    np.testing.assert_array_equal(flows["miles"], [50, 850, np.nan, 100])
    assert list(flows["status"]) == ["published", "published", "no row", "published"]
    assert "Left out 2 rows of imports and exports" in flows.attrs["notes"][1]


def test_current_dollars_are_preferred_and_constant_ones_are_named(download):
    assert list(read_faf(download, year=2022)["value"]) == [130, 55, 0, 600]
    download.write_text(DOWNLOAD.replace("current_value_2022", "other"))
    flows = read_faf(download, year=2022)
    assert list(flows["value"]) == [110, 44, 0, 550]
    assert "at the prices of FAF's base year" in flows.attrs["notes"][0]


def test_zones_are_summed_into_their_states(download):
    table = pd.read_csv(download).drop(columns=["dms_origst", "dms_destst"])
    table["dms_orig"] = [11, 11, 19, 481, 12, 489]
    table["dms_dest"] = [12, 481, 486, 11, 481, 481]
    pd.testing.assert_frame_equal(read_faf(table, year=2017), read_faf(download, year=2017))


@pytest.mark.parametrize(
    ("text", "year", "message"),
    [
        (DOWNLOAD, None, "has the years 2017, 2022. Choose one with --year"),
        (DOWNLOAD, 2019, "but not 2019"),
        (DOWNLOAD.replace(",48,48,", ",48,99,"), 2017, "row 7.*'99' is in no state"),
        (DOWNLOAD.replace(",500,", ",lots,"), 2017, "row 7.*'lots' is not a number"),
        (DOWNLOAD.replace(",34,3,", ",34,4,"), 2017, "row 6.*is not 1, 2 or 3"),
        (DOWNLOAD[:-12], 2017, "row 7 has 11 cells under 14 headers"),
        (DOWNLOAD.replace("trade_type", "kind"), 2017, "not a database of the Freight"),
    ],
    ids=range(7),
)
def test_a_fault_is_refused_with_its_cause(download, text, year, message):
    download.write_text(text)
    with pytest.raises(InputError, match=message):
        read_faf(download, year=year)


def test_the_command_takes_the_zip_and_rebuilds_own_sales(tmp_path):
    packed = zipped({"FAF5.7.1_State.csv": DOWNLOAD, "FAF5.7.1_metadata.csv": "code,name\n1,a\n"})
    (tmp_path / "faf.zip").write_bytes(packed)
    (out := tmp_path / "states").mkdir()
    (out / "regions.csv").write_text("region,total_sales\nAL,300\nTX,900\n")
    (out / "provenance.json").write_text('{"summary": "Made up."}')
    assert (
        main(["data", "faf", str(tmp_path / "faf.zip"), "--year", "2022", "--out", str(out)]) == 0
    )
    assert list(pd.read_csv(out / "flows.csv")["value"]) == [245, 55, 0, 900]
    assert "Freight Analysis" in json.loads((out / "provenance.json").read_text())["summary"]
