"""Files of both of Connecticut's divisions in one import, and the adjacency file of 2025."""

import pandas as pd
import pytest
from downloads import write

import tiebout
from tiebout.data import import_sales_tax, read_dataset
from tiebout.data.dataset import BUNDLED
from tiebout.data.importers.connecticut import COUNTIES, PLANNING_REGIONS
from tiebout.errors import DataError
from tiebout.report.atlas import find_atlas

OLD, NEW = sorted(COUNTIES), sorted(PLANNING_REGIONS)
WESTCHESTER, SUFFOLK = "36119", "36103"


def downloads(folder, gazetteer, incomes=None, firms=None, adjacency=None, rates=None):
    """The k-th place of a file has 1,000 k households at $10,000 k, and 10 k firms a sector."""

    def places(codes):
        return enumerate([*(codes or gazetteer), WESTCHESTER, SUFFOLK], 1)

    files = {
        "gazetteer.txt": ["USPS|GEOID|NAME|INTPTLAT|INTPTLONG"]
        + [f"{'CT' if c < '1' else 'NY'}|{c}|P{k}|41.{k:02}|-72" for k, c in places(None)],
        "incomes.csv": ["GEO_ID,S1901_C01_001E,S1901_C01_013E"]
        + [f"0500000US{c},{1000 * k},{10_000 * k}" for k, c in places(incomes)],
        "firms.csv": ["GEO_ID,NAICS2017,ESTAB"]
        + [f"0500000US{c},{n},{10 * k}" for k, c in places(firms) for n in ("44-45", "72")],
        "rates.csv": ["region,local_tax,state_tax,income_tax"]
        + [f"{c},{'2%' if k == 1 else 0},6.35%,0" for k, c in places(rates)],
        "adjacency.txt": ["County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length"]
        + [f"A, CT|{c}|B, NY|{WESTCHESTER}|9" for c in adjacency or gazetteer]
        + [f"An island, NY|{SUFFOLK}|||"],
    }
    for name, lines in files.items():
        write(folder / name, lines)
    return folder


pytestmark = pytest.mark.filterwarnings("ignore:.*no neighbour")


def test_counties_are_shared_out_among_planning_regions_as_their_people_are(tmp_path):
    data = import_sales_tax(downloads(tmp_path, NEW, OLD, OLD, rates=OLD))
    regions = data["regions"].query("state == 'CT'")
    assert list(regions.index) == NEW
    # Western Connecticut has 61.70% of Fairfield's people and 16.08% of Litchfield's.
    western, households = regions.loc["09190"], [1000 * 0.6170, 3000 * 0.1608]
    assert western["households"] == pytest.approx(sum(households), rel=2e-4)
    income = (households[0] * 10_000 + households[1] * 30_000) / sum(households)
    assert western["income"] == pytest.approx(income, rel=2e-4)
    assert western["firms"] == pytest.approx(sum(households) / 50, rel=2e-4)
    assert western["local_tax"] == pytest.approx(0.02 * 0.952, rel=2e-4)
    assert set(regions["state_tax"]) == {0.0635}
    assert regions["households"].sum() == pytest.approx(36_000)
    assert (regions["households"] @ regions["income"]) == pytest.approx(204e7)
    assert data["regions"].loc[WESTCHESTER, "households"] == 9000
    assert sum("imputed through Geocorr's crosswalk" in note for note in data.notes) == 3
    assert "bridged by a crosswalk" in data.provenance["summary"]


def test_planning_regions_are_shared_out_among_counties(tmp_path):
    regions = import_sales_tax(downloads(tmp_path, OLD, incomes=NEW))["regions"]
    # Middlesex is 94.27% of the Lower Connecticut River Valley, the third region.
    assert regions.loc["09007", "households"] == pytest.approx(3000 * 0.9427, rel=1e-4)
    assert regions.loc["09007", ["income", "firms"]].tolist() == [30_000, 80]


@pytest.mark.parametrize(("ours", "theirs", "border"), [(NEW, OLD, "09190"), (OLD, NEW, "09001")])
def test_bridged_borders_are_the_true_ones(tmp_path, ours, theirs, border):
    pairs = import_sales_tax(downloads(tmp_path, ours, adjacency=theirs))["adjacency"].index
    assert [a for a, b in pairs if b == WESTCHESTER] == [border]
    assert {a for a, _ in pairs} == {*ours, WESTCHESTER}


def test_one_vintage_needs_no_bridge_and_an_island_no_neighbour(tmp_path):
    data = import_sales_tax(downloads(tmp_path, NEW))
    assert "crosswalk" not in str(data.provenance)
    assert list(data["adjacency"].index) == [(code, WESTCHESTER) for code in NEW]


def test_a_bridge_needs_the_whole_state(tmp_path):
    with pytest.raises(DataError, match="can be bridged once it also has 09015"):
        import_sales_tax(downloads(tmp_path, NEW, incomes=OLD[:-1]))


def test_the_crosswalk_covers_both_divisions():
    overlaps = pd.read_csv(BUNDLED / "connecticut" / "overlaps.csv", dtype=str)
    assert (set(overlaps["county"]), set(overlaps["planning_region"])) == (
        COUNTIES,
        PLANNING_REGIONS,
    )


@pytest.mark.slow
def test_planning_regions_have_shapes_on_the_map(tmp_path):
    result = tiebout.load("sales-tax", import_sales_tax(downloads(tmp_path, NEW))).solve()
    atlas = find_atlas(result, result.table.index)
    assert not atlas.are_points
    assert set(atlas.outlines["code"]) >= PLANNING_REGIONS


def test_a_dataset_of_your_own_that_mixes_the_divisions_is_told_so(tmp_path):
    old = import_sales_tax(downloads(tmp_path / "old", OLD))["adjacency"].reset_index()
    new = import_sales_tax(downloads(tmp_path / "new", NEW))["regions"]
    with pytest.warns(tiebout.TieboutWarning, match="Connecticut has had two sets of codes"):
        read_dataset("sales-tax", {"regions": new, "adjacency": old})
