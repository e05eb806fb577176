"""Layouts that could be misread, and tables that are possible but unlikely, draw a doubt."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from shipped import small_data, small_study

from tiebout import TieboutWarning
from tiebout.cli import main
from tiebout.cli.figures import write_figures
from tiebout.data import Column, Table, read_dataset, read_table


def at_home(flows):
    return flows["origin"] == flows["destination"]


def own_pairs(tables, **columns):
    codes = tables["regions"]["region"]
    return pd.DataFrame({"origin": codes, "destination": codes, **columns})


def token_own_sales(tables):
    flows = tables["flows"]
    return flows.assign(value=np.where(at_home(flows), 1, flows["value"]))


def by_importer(tables):
    matrix = tables["flows"].pivot(index="destination", columns="origin", values="value")
    return matrix.rename_axis("Importer")


@pytest.mark.parametrize(
    ("model", "table", "edit", "words"),
    [
        ("state-taxes", "flows", by_importer, "read as origins, though they are headed 'Importer'"),
        ("state-taxes", "flows", token_own_sales, "under 0.1% of their purchases"),
        ("personal-taxes", "flows", lambda t: t["flows"][at_home(t["flows"])], "no region sells"),
        ("tariffs", "flows", lambda t: t["flows"].query("origin <= destination"), "other half"),
        ("tariffs", "tariffs", lambda t: t["tariffs"].assign(rate="106%"), "gross factors"),
        ("fiscal-war", "statutory_rates", lambda t: own_pairs(t, rate=0.18), "no rate for 12"),
        ("sales-tax", "driving_times", lambda t: own_pairs(t, minutes=9), "6 of 6 regions have no"),
        ("sales-tax", "kernel", lambda t: own_pairs(t, value=1), "no trip to or from another"),
        ("sales-tax", "regions", lambda t: t["regions"].assign(latitude=0, longitude=0), "its own"),
    ],
)
def test_an_unlikely_table_is_doubted(model, table, edit, words):
    tables = small_data(model)
    with pytest.warns(TieboutWarning, match=words):
        dataset = read_dataset(model, {**tables, table: edit(tables)})
    assert words in " ".join(dataset.notes)


def test_a_merged_rate_holds_for_every_cell_that_it_covers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["region", "low", "high"], ["a", 0.1, 0.5], ["b", None, 0.6], ["c", 0.3]):
        book.active.append(row)
    for area in ("B2:B3", "B4:C4"):
        book.active.merge_cells(area)
    book.save(tmp_path / "bands.xlsx")
    columns = tuple(Column(name, "rate", blank=True) for name in ("low", "high"))
    with pytest.warns(TieboutWarning, match="row 2, 4: a merged number"):
        read = read_table(tmp_path / "bands.xlsx", Table("t", (Column("region", "code"),), columns))
    assert read.to_numpy().tolist() == [[0.1, 0.5], [0.1, 0.6], [0.3, 0.3]]


def test_the_merged_keys_that_pandas_writes_are_read(tmp_path):
    tables = small_data("state-taxes")
    tables["flows"].set_index(["origin", "destination"]).to_excel(tmp_path / "flows.xlsx")
    dataset = read_dataset("state-taxes", {**tables, "flows": tmp_path / "flows.xlsx"})
    assert (dataset.hash, dataset.notes) == (read_dataset("state-taxes", tables).hash, [])


@pytest.mark.parametrize("name", ["raw/flows.csv", "2019.flows.xlsx"])
def test_an_absent_table_in_a_subfolder_or_behind_a_year_is_named(tmp_path, name):
    small_data("personal-taxes")["regions"].to_csv(tmp_path / "regions.csv", index=False)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    with pytest.warns(TieboutWarning, match=f"{name} is not read"):
        read_dataset("personal-taxes", tmp_path)


@pytest.mark.slow
def test_a_warning_from_the_calibration_is_a_problem_for_the_check(tmp_path, capsys):
    tables = small_data("state-taxes")
    tables["regions"].loc[0, "gdp"] *= 3
    read_dataset("state-taxes", tables).export(tmp_path)
    assert main(["data", "check", "state-taxes", str(tmp_path)]) == 0
    said = capsys.readouterr()
    assert "value-added share is outside" in said.err
    assert said.out.endswith("read the notes.\n")


def test_figures_that_do_not_exist_are_named(tmp_path):
    with pytest.warns(TieboutWarning, match="has no figures"):
        write_figures({}, tmp_path)


def test_a_trade_cost_change_of_one_may_be_a_gross_factor():
    study = small_study("tariffs")
    origin, destination = study.regions.labels[:2]
    policy = {"origin": [origin], "destination": [destination], "trade_cost_change": [1]}
    with pytest.warns(TieboutWarning, match="read as 100%"):
        study.read_policy(pd.DataFrame(policy).assign(sector="machines"))


def test_a_region_that_lacks_own_sales_in_one_sector_only_is_named():
    tables = {
        "regions": pd.DataFrame({"region": ["A", "B"], "country": ["A", "B"]}),
        "sectors": pd.DataFrame({"sector": ["x", "y"], "trade_elasticity": 4, "is_goods": True}),
    }
    index = pd.MultiIndex.from_product([["A", "B"], ["A", "B"], ["x", "y"]])
    flows = pd.Series(10.0, index.set_names(["origin", "destination", "sector"]), name="value")
    assert read_dataset("tariffs", tables | {"flows": flows}).notes == []
    for lacking in (
        flows.drop(("B", "B", "y")),
        flows.mask(flows.index.isin([("B", "B", "y")]), 0),
    ):
        with pytest.warns(TieboutWarning, match="no own sales of y in B, so"):
            read_dataset("tariffs", tables | {"flows": lacking})
