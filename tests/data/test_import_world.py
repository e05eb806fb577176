"""The importer of world tables and WITS, on mocks of each layout and on WIOD's real figures."""

import logging
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from downloads import (
    COUNTRIES,
    TARIFFS,
    edit,
    world_accounts,
    world_downloads,
    write,
    write_wits,
)

import tiebout
from tiebout.calibration.tariffs import from_pymrio, import_tariffs
from tiebout.cli import main
from tiebout.errors import DataError, InputError, TieboutWarning

pymrio = pytest.importorskip("pymrio")
pytest.importorskip("iso3166")
TABLE, WITS = "ICIO2021_2015.csv", "DataJobID-1.csv"
PLAIN_GROUPS = ["kind,code,group,is_goods", "sector,*,,true"]


@pytest.fixture
def folder(tmp_path):
    return world_downloads(tmp_path / "downloads")


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    return import_tariffs(world_downloads(tmp_path_factory.mktemp("world")))


def sales(used, final):
    """By origin and sector in the rows, and destination in the columns."""
    return used.T.groupby("region").sum().T + final.T.groupby("region").sum().T


def us_tariff(rate):
    return pd.DataFrame({"origin": ["all"], "destination": "USA", "sector": "goods", "rate": rate})


def test_groups_sum_the_table_and_balance(imported):
    sold, flows = sales(*world_accounts()), imported["flows"]["value"]
    expected = sold.loc[(["DEU", "FRA"], ["01T03", "10T12"]), "USA"].sum()
    assert flows["EU", "USA", "food"] == pytest.approx(expected)
    assert flows.sum() == pytest.approx(sold.sum().sum())
    assert imported["sectors"]["trade_elasticity"].to_dict() == {
        "food": 5,
        "metals": 7,
        "services": 4,
    }
    assert not any("base" in note for note in tiebout.load("tariffs", imported).notes)


def test_the_narrowest_row_of_wits_holds_and_percents_become_fractions(imported):
    rates, sold = imported["tariffs"]["rate"], sales(*world_accounts())
    assert rates["EU", "USA", "food"] == pytest.approx(0.02)  # the total
    assert rates["EU", "USA", "metals"] == pytest.approx(0.05)  # two products, by imports
    assert rates["CHN", "USA", "metals"] == pytest.approx(0.25)  # the partner's own
    assert rates["USA", "CHN", "food"] == pytest.approx(0.06)  # of two years before
    farm, factory = (sold.loc[("USA", j), ["DEU", "FRA"]].sum() for j in ("01T03", "10T12"))
    assert rates["USA", "EU", "food"] == pytest.approx(
        np.average([0.3, 0.1], weights=[farm, factory])
    )
    assert len(rates) == 3 * 2 * 2  # none on services, nor at home
    assert "China 2013" in " ".join(imported.provenance["repairs"])
    assert "Argentina" in " ".join(imported.provenance["unused"])


def test_an_import_leaves_the_users_logging_alone(folder, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    import_tariffs(folder)
    assert not logging.root.handlers


def test_the_year_and_the_duty_type_can_be_chosen(folder):
    for options, rate in (({"year": 2014}, 0.09), ({"duty": "mfn"}, 0.03)):
        rates = import_tariffs(folder, **options)["tariffs"]["rate"]
        assert rates["EU", "USA", "food"] == pytest.approx(rate)
    (folder / TABLE).rename(folder / "table.csv")
    with pytest.raises(InputError, match="Give --year"):
        import_tariffs(folder)


def test_zeros_that_a_spreadsheet_dropped_change_nothing(folder, imported):
    pd.read_csv(folder / WITS).replace({"0201": "201"}).to_excel(folder / "wits.xlsx", index=False)
    (folder / WITS).unlink()
    edit(folder / "groups.csv", "01-05", "1 - 5")
    assert import_tariffs(folder).hash == imported.hash


def test_an_importer_without_rates_is_named_in_every_result(folder):
    write_wits(folder / WITS, [row for row in TARIFFS if row[0] != "156"])
    record = import_tariffs(folder).provenance
    assert "CHN 100%" in " ".join(record["repairs"])
    assert "of dutiable trade" in record["summary"]


def test_members_of_a_customs_union_do_not_tax_one_another(folder):
    edit(folder / "groups.csv", ",EU,,,,918", ",,,,,918")
    assert "DEU, FRA tax one another" in " ".join(import_tariffs(folder).provenance["repairs"])
    edit(folder / "groups.csv", ",,,,,918", ",,,,EU,918")
    import_tariffs(folder).export(folder / "world")
    study = tiebout.load("tariffs", folder / "world")
    assert study.solve(us_tariff(0.25)).aggregates["home"] == "USA"  # and not the larger union
    rates = study.data["tariffs"]["rate"]
    assert ("USA", "FRA", "metals") in rates
    assert ("DEU", "FRA", "metals") not in rates


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("groups.csv", "region,DEU", "region,DUE", "row 2: Unknown region 'DUE'"),
        ("groups.csv", "region,FRA", "region,deu", "DEU appears more than once"),
        ("groups.csv", "FRA,EU", "FRA,eu", "Spell it one way"),
        ("groups.csv", "food,,,", "food,,6,", "food has 5.0, 6.0 as its trade_elasticity"),
        ("groups.csv", "sector,*,services,false,4,,\n", "", "whether these are goods.*45T47"),
        ("groups.csv", "metals,true,7", "metals,true,N/A", "must be a number above 0"),
        ("groups.csv", "metals,true", "goods,true", "cannot have that name"),
        ("groups.csv", "DEU,EU,", "DEU,EU,true", "only for a sector"),
        (WITS, ",25,50,", ",25%,50,", "row 7.*Leave it as exported"),
        (WITS, "7210", "7208", "two rates for the reporter United States"),
        (WITS, '"HS","918"', '"I3","918"', "mixes the nomenclatures"),
        (TABLE, "\nUSA_24,", "\nUSA_25,", "the row USA_25, but no such column"),
    ],
)
def test_a_fault_is_refused_with_its_cause(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(DataError, match=message):
        import_tariffs(folder)


@pytest.mark.parametrize("kept", [0.5, 0.9])
def test_a_table_that_was_cut_short_is_refused(folder, kept):
    text = (folder / TABLE).read_text()
    (folder / TABLE).write_text(text[: int(kept * len(text))])
    with pytest.raises(DataError, match="again"):
        import_tariffs(folder)


def test_a_zip_of_one_year_is_read_and_one_of_several_needs_a_year(folder, imported):
    with zipfile.ZipFile(folder / "ICIO2021_2015.zip", "w") as archive:
        archive.write(folder / TABLE, TABLE)
    (folder / TABLE).unlink()
    assert import_tariffs(folder).hash == imported.hash
    with zipfile.ZipFile(folder / "ICIO2021_2015.zip", "a") as archive:
        archive.writestr("ICIO2021_2016.csv", archive.read(TABLE) + b"\n")
    with pytest.raises(DataError, match="Choose among the years 2015, 2016 with --year"):
        import_tariffs(folder)
    assert import_tariffs(folder, year=2015).hash == imported.hash


def test_pymrios_own_mock_of_icio_keeps_mexicos_split_rows(shared, tmp_path):
    file = shutil.copy(shared("downloads") / "world" / "ICIO2018_2010.CSV", tmp_path)
    write(tmp_path / "groups.csv", PLAIN_GROUPS)
    flows = import_tariffs(tmp_path, free_trade=True)["flows"]["value"]
    table = pd.read_csv(file, index_col=0).filter(regex=r"^(MEX|MX\d)_\d", axis=0)
    assert flows["MEX"].sum() == pytest.approx(table.filter(like="_").sum().sum(), rel=0.01)


def save_as_pymrio(folder, used, final):
    pymrio.IOSystem(Z=used, Y=final).save(folder / "system")


def save_as_exiobase(folder, used, final):
    """A zip of coefficients and final demand, with a satellite account before them."""
    output = used.sum(axis=1) + final.sum(axis=1)
    saved = folder.parent / "saved"
    pymrio.IOSystem(A=used / output, Y=final).save(saved)
    with zipfile.ZipFile(folder / "IOT_2015_ixi.zip", "w") as archive:
        archive.writestr("IOT/satellite/file_parameters.json", '{"systemtype": "Extension"}')
        for file in saved.iterdir():
            archive.write(file, f"IOT/{file.name}")


def save_as_wiod(folder, used, final):
    count = len(used) // len(COUNTRIES)
    labels = [[j, f"Industry {j}", n, f"c{k % count + 1}"] for k, (n, j) in enumerate(used.index)]
    heads = labels + [[use, use, n, f"c{37 + k % 2}"] for k, (n, use) in enumerate(final.columns)]
    corner = ["Intercountry Input-Output Table for 2015", None, "(industry-by-industry)", "(US$)"]
    rows = [[text, None, None, None] for text in [*corner, None, None]]
    for row, line in zip(rows[2:], zip(*heads, strict=True), strict=True):
        row += [*line, "TOT"]
    values = np.hstack([used, final])
    rows += [[*label, *line, line.sum()] for label, line in zip(labels, values, strict=True)]
    rows.append(["VA", "Value added", "TOT", "r64", *np.ones(len(heads) + 1)])
    rows = [row + [None] * (len(heads) + 5 - len(row)) for row in rows]
    pd.DataFrame(rows).to_excel(folder / "download.xlsx", header=False, index=False)


def save_as_eora(folder, used, final):
    parts = {"T": used, "FD": final, "Q": used[:1], "QY": final[:1], "VA": used[:1]}
    with zipfile.ZipFile(folder / "Eora26_2015_bp.zip", "w") as archive:
        for name, frame in parts.items():
            text = frame.to_csv(sep="\t", header=False, index=False)
            archive.writestr(f"Eora26_2015_bp_{name}.txt", text)
        for name, labels in (("T", used.index), ("FD", final.columns)):
            lines = [f"Name of {n}\t{n}\tIndustries\t{j}\n" for n, j in labels]
            archive.writestr(f"labels_{name}.txt", "".join(lines))
        archive.writestr("labels_Q.txt", "Energy (TJ)\tCoal\n")
        archive.writestr("labels_VA.txt", "Primary input\tWages\n")


@pytest.mark.parametrize(
    ("save", "industries"),
    [
        (save_as_pymrio, ["01", "02"]),  # as text these come back as numbers, in the rows only
        (save_as_exiobase, ["Wheat", "Iron"]),
        (save_as_wiod, [f"i{k}" for k in range(35)]),
        (save_as_eora, ["Farms", "Mines"]),
    ],
)
def test_each_layout_gives_the_flows_that_were_saved(tmp_path, save, industries):
    folder, (used, final) = tmp_path / "downloads", world_accounts(industries)
    write(folder / "groups.csv", PLAIN_GROUPS)
    save(folder, used, final)
    dataset = import_tariffs(folder, free_trade=True)
    flows = dataset["flows"]["value"].unstack("destination")
    np.testing.assert_allclose(flows, sales(used, final).sort_index(), rtol=1e-9)
    assert dataset.provenance["unused"] == []


def test_from_pymrio_matches_codes_loosely_and_names_what_it_leaves():
    used, final = world_accounts()
    final["ALL", "DISC"] = 1.0
    system, datasets = pymrio.IOSystem(Z=used, Y=final), []
    for spell in (str.upper, str.lower):
        rates = us_tariff(0.5).assign(origin=spell("chn"), sector=spell("01t03"))
        with pytest.warns(TieboutWarning, match="final demand of ALL"):
            data = from_pymrio(
                system,
                trade_elasticity={spell(j): 4 for j in used.index.unique(1)},
                goods=[spell("01t03")],
                tariffs=rates,
                country={spell("deu"): "EU", spell("fra"): "EU"},
                population={spell(n): 1 for n in COUNTRIES},
            )
        datasets.append(data)
    assert datasets[0].hash == datasets[1].hash
    assert any("final demand of ALL" in note for note in datasets[1].notes)
    assert not any("base" in note for note in tiebout.load("tariffs", datasets[1]).notes)


def test_from_an_empty_folder_to_a_solved_tariff_by_the_command(folder, tmp_path, capsys):
    def run(*flags):
        status = main(["data", "import", "tariffs", *map(str, flags)])
        return status, "".join(capsys.readouterr())

    (tmp_path / "empty").mkdir()
    status, text = run(tmp_path / "empty", "--out", tmp_path / "world")
    assert status == 2
    assert all(words in text for words in ("lacks 3", "wits.worldbank.org", "ICIO", "--template"))
    assert run(folder, "--template", folder / "groups.csv")[0] == 2  # it would be overwritten
    groups = tmp_path / "mine.csv"
    assert run(folder, "--template", groups)[0] == 0
    pd.read_csv(groups, dtype=str).eval("is_goods = kind == 'sector'").replace(False, None).to_csv(
        groups, index=False
    )
    status, text = run(folder, "--groups", groups, "--out", tmp_path / "world")
    assert (status, "mine.csv was given in its place" in text) == (0, True)
    result = tiebout.load("tariffs", tmp_path / "world").solve(us_tariff("25%"))
    assert result.aggregates["home_mean_tariff"] == pytest.approx(0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Missing constructor for R class")
def test_the_real_wiod_table_balances_and_solves_a_us_tariff(shared, tmp_path):
    downloads = shared("downloads") / "world"
    read = pytest.importorskip("rdata").read_rda(downloads / "wiot_2011.RData")["wiot_2011"]
    countries, industries = (list(map(str, read[name])) for name in ("countries", "industries"))
    cells = pd.MultiIndex.from_product([countries, industries], names=["region", "sector"])
    uses = pd.MultiIndex.from_product([countries, list("abcde")], names=["region", "category"])
    used = pd.DataFrame(np.asarray(read["inter"]), cells, cells)
    save_as_pymrio(tmp_path, used, pd.DataFrame(np.asarray(read["final"]), cells, uses))
    shutil.copy(next(downloads.glob("DataJobID*")), tmp_path)
    goods = [f"sector,{code},,true" for code in industries[:16]]
    write(tmp_path / "groups.csv", [PLAIN_GROUPS[0], *goods, "sector,*,,false"])
    dataset = import_tariffs(tmp_path, year=2011)
    study = tiebout.load("tariffs", dataset)
    output = study.baseline["output"].groupby(level=0).sum()
    published = pd.Series(read["output"], cells).groupby(level=0).sum()
    # The table's cells are whole millions, which costs the smallest countries some output.
    assert output.sum() == pytest.approx(published.sum(), rel=0.005)
    np.testing.assert_allclose(output, dataset["flows"]["value"].groupby(level=0).sum(), rtol=1e-3)
    result = study.solve(us_tariff(0.25))
    assert result.aggregates["home"] == "USA"
    assert result.aggregates["home_mean_tariff"] == pytest.approx(0.25)
    assert set(result.table["welfare_change"].nsmallest(3).index) >= {"MEX", "CAN"}


@pytest.mark.parametrize(
    "how",
    [
        {"sep": ";", "decimal": ","},
        pytest.param({"sep": "\t", "encoding": "utf-16"}, marks=pytest.mark.slow),
        pytest.param(None, marks=pytest.mark.slow),
    ],
)
def test_oecds_table_may_have_been_saved_again(folder, imported, how):
    table = pd.read_csv(folder / TABLE, index_col=0)
    (folder / TABLE).unlink()
    if how is None:
        table.to_excel((folder / TABLE).with_suffix(".xlsx"), startrow=2)
    else:
        table.to_csv(folder / TABLE, **how)
    assert import_tariffs(folder).hash == imported.hash


@pytest.mark.slow
def test_oecds_table_may_have_remarks_and_its_labels_anywhere(folder, imported):
    table = pd.read_csv(folder / TABLE).rename(columns=str.lower).assign(Remarks="checked")
    table[[*table.columns[1:], table.columns[0]]].to_csv(folder / TABLE, index=False)
    with pytest.warns(TieboutWarning, match="'Remarks' holds no numbers"):
        assert import_tariffs(folder).hash == imported.hash
