"""Saved results, reports and exports."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from shipped import MODELS, shock, small_study

import tiebout
from tiebout import InputError, open_result
from tiebout.data import saving

AWKWARD = [
    "=1+1",
    "<script>alert(1)</script>",
    r"R&D_50% $x^2$ {\bad",
    "NA",
    "007",
    "'s-Gravenhage",
]
STORED = Path(__file__).parents[1] / "support" / "stored"


@pytest.fixture(scope="module")
def awkward():
    regions = pd.DataFrame(
        {"region": AWKWARD, "population": np.arange(1.0, 7), "productivity": 1.0}
    )
    regions = regions.assign(name=AWKWARD[::-1], latitude=np.arange(6), longitude=np.arange(6) ** 2)
    return tiebout.load("mobile-firms", {"regions": regions}).network(minimum=0.31)


def assert_whole(reopened, result):
    assert reopened.summary == result.summary
    assert reopened.tables.keys() == result.tables.keys()
    assert reopened.arrays.keys() == result.arrays.keys()
    for name, table in {"": result.table, **result.tables}.items():
        found = reopened.tables.get(name, reopened.table)
        pd.testing.assert_frame_equal(
            found,
            table,
            check_exact=True,
            check_dtype=False,
            check_index_type=False,
            check_names=False,
        )
    for name, array in result.arrays.items():
        np.testing.assert_array_equal(reopened.arrays[name], array)


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_result_reopens_whole(name, tmp_path):
    study = small_study(name)
    result = study.solve(changes=shock(study))
    reopened = open_result(result.save(tmp_path / "out"))
    assert_whole(reopened, result)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["format"], summary["model"], summary["version"]) == (
        1,
        name,
        tiebout.__version__,
    )
    assert summary["data_hash"] == study.data.hash
    assert repr(reopened) == repr(result)
    assert summary["provenance"]["summary"] in repr(result)
    assert "<table>" in reopened._repr_html_()


def test_a_result_saved_in_format_1_still_opens():
    result = open_result(STORED / "format_1")
    assert result.summary["command"] == "network"
    assert result.arrays["slopes"].shape == (len(result.table),) * 2
    assert result.table["responsiveness"].tolist() == pytest.approx(result.arrays["slopes"].sum(1))
    assert "Who reacts to whom" in result.to_html()


def test_region_names_stay_text_everywhere(awkward, tmp_path):
    assert_whole(open_result(awkward.save(tmp_path)), awkward)
    page = (tmp_path / "report.html").read_text()
    assert "<script>alert" not in page + awkward._repr_html_()
    assert "&lt;script&gt;" in page
    assert "\n'=1+1," in (tmp_path / "regions.csv").read_text()
    assert r"R\&D\_50\% \$x\textasciicircum{}2\$ \{\textbackslash{}bad" in awkward.to_latex()
    awkward.to_excel(tmp_path / "tables.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "tables.xlsx")["regions"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in AWKWARD]
    figures = awkward.figures()
    assert {"map_tax_change", "slopes", "competitors", "first_order"} <= set(figures)
    assert all(isinstance(figure, Figure) for figure in figures.values())


def test_an_interrupted_save_leaves_the_old_results(awkward, tmp_path, monkeypatch):
    out = tmp_path / "out"
    awkward.save(out, report=False)
    (out / "my notes.txt").write_text("keep me")
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    newer, written = small_study("mobile-firms").nash(), saving._put

    def interrupt(path, content):
        written(path, content)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(saving, "_put", interrupt)
        with pytest.raises(KeyboardInterrupt):
            newer.save(out, report=False)
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before
    assert list(tmp_path.iterdir()) == [out]

    assert_whole(open_result(newer.save(out, report=False)), newer)
    assert (out / "my notes.txt").read_text() == "keep me"
    assert not (out / "network.npz").exists()


def test_results_never_overwrite_a_dataset(awkward, tmp_path):
    (tmp_path / "regions.csv").write_text("mine")
    with pytest.raises(InputError, match="may be your data"):
        awkward.save(tmp_path)
    assert (tmp_path / "regions.csv").read_text() == "mine"


def test_a_later_format_or_a_damaged_result_is_refused(awkward, tmp_path):
    summary = awkward.save(tmp_path / "out", report=False) / "summary.json"
    (tmp_path / "out" / "regions.csv").unlink()
    with pytest.raises(InputError, match="damaged"):
        open_result(tmp_path / "out")
    summary.write_text(summary.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(InputError, match="Upgrade"):
        open_result(tmp_path / "out")


def test_a_harmonised_tariff_is_reported_with_welfare_curves():
    result = small_study("tariffs").harmonize("10%")
    curves = result.tables["welfare_curves"]["welfare_change"].unstack(sort=False)
    np.testing.assert_allclose(curves.iloc[2], result.table["welfare_change"], atol=1e-9)
    assert len(result.figures()["welfare_curves"].axes[0].lines) == len(result.table)
