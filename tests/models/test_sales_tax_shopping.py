"""The shopping kernel, from distances, driving times or a table, and with a cutoff."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from datasets.sales_tax import grid, small
from numpy.testing import assert_allclose

import tiebout
from tiebout.calibration.sales_tax.shopping import Shopping
from tiebout.data import read_dataset
from tiebout.errors import DataError, InputError


def kernel(tables, cutoff=None):
    return Shopping(read_dataset("sales-tax", tables)).kernel(cutoff)


def on_the_equator(miles):
    regions = grid(len(miles))["regions"]
    regions = regions.assign(latitude=0.0, longitude=np.degrees(np.array(miles) / 3958.8))
    adjacency = pd.DataFrame({"region": ["C00001"], "neighbor": ["C00000"]})
    return {"regions": regions, "adjacency": adjacency}


def test_kernel_is_column_six_of_the_gravity_table():
    miles = np.array([0, 200, 50, 80, 110, 500, 0.2])
    logs = np.log(miles.clip(1))
    bonus = [5.605, 6.239, 6.376, 8.973, -12.76, 0, 6.376]
    slope = np.array([0, 0, -0.627, -1.611, 3.174, 0, -0.627])
    found = kernel(on_the_equator(miles))
    assert_allclose(np.log(found[0]), bonus + (slope - 1.169) * logs, rtol=1e-9)
    assert_allclose(found, found.T, rtol=1e-9)


def test_driving_times_set_the_rings():
    tables = on_the_equator([0, 10, 50, 130, 40])
    trips = [("C00000", "C00002", 80), ("C00000", "C00003", 110), ("C00003", "C00000", 150)]
    tables["driving_times"] = pd.DataFrame(trips, columns=["origin", "destination", "minutes"])
    logs = np.log(kernel(tables))
    assert logs[2, 0] == logs[0, 2] == pytest.approx(8.973 - 2.78 * np.log(50))
    assert logs[3, 0] == pytest.approx(-12.76 + 2.005 * np.log(130))
    assert logs[0, 3] == pytest.approx(-1.169 * np.log(130))
    assert logs[4, 0] == pytest.approx(-1.169 * np.log(40))


def test_a_kernel_table_replaces_geography():
    tables = small()
    codes = tables["regions"]["region"].to_numpy()
    matrix = kernel(tables) * np.random.default_rng(0).uniform(0.5, 2, (6, 6))
    trips = {"origin": np.tile(codes, 6), "destination": codes.repeat(6), "value": matrix.ravel()}
    regions = tables["regions"].drop(columns=["latitude", "longitude"])
    study = tiebout.load("sales-tax", {"regions": regions, "kernel": pd.DataFrame(trips)})
    assert_allclose(study.baseline["shopping"], matrix.ravel())
    assert_allclose(study.nash().table["local_tax"], regions["local_tax"], atol=1e-9)
    with pytest.raises(DataError, match="C00005 would shop nowhere"):
        kernel({"regions": regions, "kernel": pd.DataFrame(trips).query("origin != 'C00005'")})


def test_geography_is_required_without_a_kernel():
    with pytest.raises(DataError, match=r"(?s)no column 'latitude'.*no table 'adjacency'"):
        kernel({"regions": small()["regions"].drop(columns="latitude")})


def test_neighbours_outside_a_subset_are_dropped_with_a_note():
    tables = grid(12)
    tables["regions"] = tables["regions"][:6]
    study = tiebout.load("sales-tax", tables)
    assert any("left out" in note for note in study.notes)
    assert_allclose(study.baseline["shopping"], kernel(grid(12))[:6, :6].ravel())


def test_cutoff_keeps_near_and_adjacent_pairs():
    tables = on_the_equator([0, 200, 50, 80, 110, 500])
    sparse, dense = kernel(tables, 100), kernel(tables)
    assert sp.issparse(sparse)
    assert_allclose(sparse.toarray()[0], dense[0] * [1, 1, 1, 1, 0, 0])


@pytest.mark.slow
def test_cutoff_reports_its_error_and_converges_on_the_dense_answer():
    tables = grid(60)
    dense = tiebout.load("sales-tax", tables).nash(minimum=0.02).table
    cut = tiebout.load("sales-tax", tables, cutoff=70)
    result = cut.nash(minimum=0.02)
    value, regions = cut.baseline, cut.data["regions"]
    gross = (1 + regions["local_tax"] + regions["state_tax"]) * value["price"]
    spent = (regions["firms"] * gross**-3.96).to_numpy()[:, None] * kernel(tables)
    lost = (spent * (kernel(tables, 70).toarray() == 0)).sum(0) / spent.sum(0)
    assert result.aggregates["share_of_spending_beyond_cutoff"] == pytest.approx(lost.mean())
    assert f"{lost.max():.2%} at most" in result.summary["notes"][-1]
    assert 1e-8 < (result.table["local_tax"] - dense["local_tax"]).abs().max() < 1e-4
    whole = tiebout.load("sales-tax", tables, cutoff=1e5).nash(minimum=0.02).table
    assert_allclose(whole["welfare_change"], dense["welfare_change"], atol=1e-9)


def test_a_dense_kernel_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setenv("TIEBOUT_MEMORY_GB", "0.05")
    tables = grid(3000)
    with pytest.raises(InputError, match=r"0.1 GB .* Set a `cutoff`"):
        kernel(tables)
    assert kernel(tables, 60).nnz < 20 * 3000
