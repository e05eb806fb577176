"""Whatever a user supplies is used, refused or named, and what is unlikely is doubted."""

import bz2
import gzip
import io
import json
import random
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from shipped import MODELS, shock, small_data, small_study

import tiebout
from tiebout import DataError, InputError, TieboutWarning
from tiebout.cli import main
from tiebout.data import read_dataset, read_table, schema_of
from tiebout.data.codes import Codes
from tiebout.data.schemas.sales_tax import FLOWS

pytestmark = pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
TOWNS = "region,population,productivity,tax\nUpper Vale,1,1,0.25\nb,2,1,0.25\nc,4,1.1,0.25\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="policy.csv"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    (path := tmp_path_factory.mktemp("towns") / "regions.csv").write_text(TOWNS)
    return tiebout.load("mobile-firms", path)


def tables_of(model):
    return {n: f.reset_index() for n, f in read_dataset(model, small_data(model)).items()}


def notes_of(model, source):
    return " ".join(read_dataset(model, source).notes)


def doubted(model, source, words):
    with pytest.warns(TieboutWarning, match=words):
        notes = notes_of(model, source)
    assert words in notes


@pytest.mark.parametrize("model", MODELS)
def test_clean_data_draw_no_warning(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error", TieboutWarning)
        assert read_dataset(model).notes == []
        read_dataset(model, small_data(model))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("region,population,productivity,tax_rate\na,1,1,0.3\n", "'tax_rate' is not used"),
        ("region,population,productivity,taxe\na,1,1,0.3\n", "(is it 'tax'?)"),
        ("region,population,,productivity\na,1,7,1\n", "column 3 (no header)"),
        ("region,population,productivity,latitude\na,1,1,N/A\n", "'N/A' is read as an empty"),
        ("In thousands\n" + TOWNS, "row 1 ('In thousands')"),
        (TOWNS + "Rio de Janeiro\n", "row 5 ('Rio de Janeiro')"),
        (TOWNS + "#4 East,1,1,0.2\n", "row 5 ('#4 East"),
        (TOWNS + "B,9,1,0.25\n", "are taken for two codes"),
        (TOWNS + "World,9,1,0.25\n", "'World' looks like a total"),
        (TOWNS + "nation,7,1,0.25\n", "'nation' looks like a total"),
    ],
)
def test_what_a_table_holds_beside_its_data_is_named(file, text, words):
    assert words in notes_of("mobile-firms", file(text, "regions.csv"))


@pytest.mark.parametrize("name", ["tariff.csv", "tariffs (1).csv", "tarifs.csv", "tariffs.ods"])
def test_a_file_named_almost_like_a_table_is_named(tmp_path, name):
    folder = read_dataset("tariffs", small_data("tariffs")).export(tmp_path)
    (folder / "tariffs.csv").rename(folder / name)
    doubted("tariffs", folder, "is not read, so there is no table 'tariffs'")
    (folder / "flows.csv").rename(folder / "flow.csv")
    with pytest.raises(DataError, match=r"Rename flow\.csv"):
        read_dataset("tariffs", folder)


def test_a_workbooks_other_sheets_and_bare_formulas_are_named(tmp_path, towns):
    path = read_dataset("tariffs", small_data("tariffs")).export(tmp_path / "world.xlsx")
    book = openpyxl.load_workbook(path)
    book["tariffs"].title = "tariff"
    book.save(path)
    doubted("tariffs", path, "sheet tariff is not read")
    book = openpyxl.Workbook()
    book.active.append(["region", "tax"])
    book.active.append(["b", "=0.1+0.2"])
    book.save(path)
    with pytest.raises(DataError, match=r"row 2, column 'tax'.*formula with no saved value"):
        towns.solve(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("region,tax,tax_rate\nb,30%,20%\n", "Did you mean 'tax'"),
        ("region,tax,subsidy\nb,30%,5\n", "'subsidy' cannot be applied"),
        ("region,tax,tax_change\nb,30%,0.01\n", "'tax_change' cannot be applied"),
        ("region,tax,frozen\nb,30%,yes\n", "'frozen' cannot be applied"),
        ("region,tax,population\nb,30%,3\n", "'population' differs from the dataset's"),
        ("region,tax,\nb,,30%\n", "column 3 has numbers and no header"),
        ("region,tax\nb,N/A\n", "'N/A' is not a number"),
        ("region,tax\nb,#N/A\n", "'#N/A' is not a number"),
        ("region,tax\nb,30%\nUpper Vale 20%\n", "row 3"),
        ("region,tax\nb,30%\nall the others: 0.2\n", "row 3"),
        ("region,tax\nb,30%\nRio Grande do Sul\n", "row 3"),
        ("region,tax\nb,30%\nplease do likewise for Upper Vale from 2026\n", "row 3"),
        ("c,30%\nregion,tax\nb,30%\n", "row 1"),
        ("region,tax\nd,30%\n", "Unknown region 'd'"),
    ],
)
def test_a_policy_refuses_what_it_cannot_apply(file, towns, text, words):
    with pytest.raises(DataError, match=words):
        towns.solve(file(text))


def test_a_column_of_old_values_does_not_excuse_a_rate_cut_short(file, towns):
    with pytest.raises(DataError, match="'max' cannot be applied"):
        towns.read_bands(file("region,minimum,minimum_before,max\nb,30%,20%,40%\n"))


def test_a_rate_with_a_plus_sign_is_a_level_and_is_doubted(file, towns):
    result = towns.solve(file("region,tax\nb,+20%\n"))
    assert result.table["tax"]["b"] == 0.2
    assert "not as a rise" in str(result.summary["notes"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("region,name,tax,notes\nB,Bee,30%,from May\n", "'name', 'notes' are not used"),
        (",region,tax\n0,b,0.3\n", "column 1 (no header)"),
        (TOWNS.replace("2,1,0.25", "2,1,0.3"), "'population', 'productivity' are not used"),
        ("region,tax,welfare_change\nb,0.3,0.01\n", "'welfare_change' is not used"),
        ("A 30% rate\nregion,tax\nb,30%\n# c,40%\nSource: the 2% bill\n", "rows 1 ('A 30% rate')"),
    ],
)
def test_what_instructs_nothing_may_stand_in_a_policy(file, towns, text, words):
    result = towns.solve(file(text))
    assert result.table["tax"].tolist() == [0.25, 0.3, 0.25]
    assert words in " ".join(result.summary["notes"])
    assert not towns.solve().summary["notes"]


@pytest.mark.slow
def test_instructions_that_have_no_effect_are_named(file, towns):
    assert "changes nothing" in towns.solve(file("region,tax\nb,\n")).summary["notes"][0]
    policy = file("region,tax\nb,30%\n")
    assert "only where the search starts" in towns.nash(policy=policy).summary["notes"][0]
    assert not towns.nash(policy=policy, frozen=["b"]).summary["notes"]
    policy = file("origin,destination,sector,rate\nCAN,USA,goods,5%\nCAN,USA,all,9%\n")
    assert "nowhere" not in str(small_study("tariffs").solve(policy).summary["notes"])
    policy = file(policy.read_text() + "CAN,USA,services,1%\n")
    assert "applies nowhere" in small_study("tariffs").solve(policy).summary["notes"][0]
    counties = small_study("sales-tax")
    idle = counties.data["regions"].query("not autonomous").index[0]
    bands = counties.read_bands(file(f"region,minimum\n{idle},3%\n"))
    assert f"bands of {idle} have no effect" in counties.nash(*bands).summary["notes"][0]


def test_bands_refuse_a_column_that_they_do_not_know(file, towns):
    with pytest.raises(DataError, match=r"'max' cannot be applied\. Did you mean 'maximum'"):
        towns.read_bands(file("region,minimum,max\nb,1%,20%\n"))
    with pytest.raises(DataError, match="Unknown region 'x'"):
        towns.read_bands(file("region,minimum\nx,1%\n"))


@pytest.mark.parametrize(
    ("rate", "words"), [(6.5, "write 0.065"), (1.2, "factor of 1.2 write 0.2")]
)
def test_a_doubt_reaches_the_terminal_the_summary_the_report_and_the_check(
    tmp_path, capsys, rate, words
):
    tables = tables_of("tariffs")
    tables["tariffs"].loc[0, "rate"] = rate
    doubted("tariffs", tables, words)
    folder = str(read_dataset("tariffs", tables).export(tmp_path / "world"))
    assert main(["data", "check", "tariffs", folder]) == 0
    shown = capsys.readouterr()
    assert words in shown.out
    assert words in shown.err
    assert "No problems" not in shown.out
    policy = tables["tariffs"].head(1)
    result = small_study("tariffs").solve(policy)
    for text in (" ".join(repr(result).split()), result.summary["notes"][0], result.to_html()):
        assert words in text
    with pytest.warns(TieboutWarning, match=words):
        small_study("tariffs").bound_rates(policy)


def test_a_percent_below_one_is_doubted_where_no_such_rate_exists():
    tables = tables_of("sales-tax")
    tables["regions"].loc[0, "local_tax"] = 0.5
    doubted("sales-tax", tables, "write 0.005")
    tables["regions"]["local_tax"] = ["50%", *tables["regions"]["local_tax"][1:]]
    assert not notes_of("sales-tax", tables)


@pytest.mark.parametrize("model", ["tariffs", "state-taxes", "fiscal-war", "personal-taxes"])
def test_flows_without_own_sales_are_doubted(model):
    tables = tables_of(model)
    tables["flows"] = tables["flows"].query("origin != destination")
    doubted(model, tables, "have no own sales")


def test_a_world_partner_is_refused_or_doubted():
    tables = tables_of("tariffs")
    world = tables["flows"].groupby(["destination", "sector"], as_index=False)["value"].sum()
    tables["flows"] = pd.concat([tables["flows"], world.assign(origin="WLD")], ignore_index=True)
    with pytest.raises(DataError, match=r"Unknown origin 'WLD'.*looks like a total"):
        read_dataset("tariffs", tables)
    tables = {name: tables[name].replace("WLD", "0") for name in ("regions", "sectors", "flows")}
    tables["regions"].loc[9] = {"region": "0", "country": "0"}
    doubted("tariffs", tables, "'0' looks like a total")


def test_borders_that_match_few_or_no_counties():
    tables = tables_of("sales-tax")
    borders, first = tables["adjacency"], tables["regions"]["region"][0]
    without = borders[~(borders == first).any(axis=1)]
    doubted("sales-tax", {**tables, "adjacency": without}, "regions have no neighbour")
    with pytest.raises(DataError, match="none of its codes"):
        read_dataset("sales-tax", {**tables, "adjacency": "X" + borders})
    finances = pd.DataFrame({"state": ["Atlantis"], "local_nonsales_share": 0.8})
    doubted("sales-tax", {**tables, "local_finances": finances}, "Atlantis match nothing")


def test_the_rarer_doubts_fire_too(tmp_path):
    tables = tables_of("tariffs")
    flows = tables["flows"].query("origin != destination or sector != 'mining'")
    doubted("tariffs", {**tables, "flows": flows}, "no region has own sales of mining")
    tables = tables_of("fiscal-war")
    tables["regions"]["federal_transfer_share"] /= 2
    doubted("fiscal-war", tables, "federal_transfer_share sums to 0.5")
    for code, words in (("N/A", "is taken for a code"), (pd.Timestamp(2020, 3, 1), "a date")):
        table = pd.DataFrame({"region": ["a", code], "population": 1, "productivity": 1})
        doubted("mobile-firms", {"regions": table}, words)
    for target in (tmp_path, tmp_path / "newer.xlsx"):
        read_dataset("mobile-firms").export(target)
    doubted("mobile-firms", tmp_path, "newer.xlsx is not read")


def test_a_study_that_overrides_a_command_keeps_the_readers_notes(file, towns):
    class Own(type(towns)):
        def solve(self, policy):
            return super().solve(changes=self.read_policy(policy))

    result = Own(towns.data).solve(file("region,tax,note\nb,30%,why\n"))
    assert "'note' is not used" in result.summary["notes"][0]
    assert [path.name for path in result.inputs] == ["regions.csv", "policy.csv"]


def test_a_column_that_another_overrules_is_named():
    assert "waived_share does not set the rates" in notes_of("fiscal-war", tables_of("fiscal-war"))


def test_codes_match_by_one_rule(towns):
    codes = Codes(["01001", "São Paulo", "'s-Gravenhage", 7])
    for spelling in (1001, 1001.0, "0500000US01001", "'01001"):
        assert codes.get(spelling) == "01001"
    assert codes.get("SA\u0303O  PAULO") == "São Paulo"
    assert (codes.get("''s-Gravenhage"), codes.get("007")) == ("'s-Gravenhage", 7)
    assert towns.find_members(towns.regions, ["upper vale"]) == ["Upper Vale"]
    assert "Upper Vale" in repr(towns.constraints("tax['upper vale'] <= 0.2")[0])
    assert tiebout.load("tariffs", small_data("tariffs"), home="can").home == "CAN"
    assert towns.solve(changes={"tax": {"B": 0.3}}).table["tax"].tolist() == [0.25, 0.3, 0.25]
    assert towns.nash(minimum={"upper  vale": 0.45}).table["tax"]["Upper Vale"] == 0.45
    with pytest.raises(InputError, match="both 'b' and 'B'"):
        towns.solve(changes={"tax": {"b": 0.3, "B": 0.4}})


def test_row_numbers_do_not_pass_for_codes():
    model = tiebout.Model()
    places = model.set("place", ["01", "00"])
    assert model.value(model.parameter("size", places, value={1: 7, 0: 5})).tolist() == [7, 5]
    with pytest.raises(InputError, match="Unknown place"):
        model.parameter("area", places, value=pd.Series([5, 7]))


@pytest.mark.parametrize(
    "text",
    [
        "origin,AA,BB,remarks\nAA,1,2,checked\nBB,3,4,\n",
        "AA,BB,origin\n1,2,AA\n3,4,BB\n",
        "name,code,AA,BB\nAy,AA,1,2\nBee,BB,3,4\n",
        ",name,AA,BB\nAA,Ay,1,2\nBB,Bee,3,4\n",
        "name,AA,BB,destination\nAy,1,3,AA\nBee,2,4,BB\n",
    ],
)
def test_a_matrix_may_have_words_beside_it_and_its_key_anywhere(file, text):
    flows = read_table(file(text), schema_of("state-taxes")["flows"], {"regions": ["AA", "BB"]})
    assert flows["value"].sort_index().tolist() == [1, 2, 3, 4]


def test_flows_by_sector_may_be_a_matrix():
    tables = tables_of("tariffs")
    wide = tables["flows"].pivot(index=["origin", "sector"], columns="destination", values="value")
    assert (
        read_dataset("tariffs", {**tables, "flows": wide}).hash
        == read_dataset("tariffs", tables).hash
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("origin,AA,BB\nAA,1,x\nBB,3,4\n", "row 2, column 'BB': 'x' is not a number"),
        ("origin,AA,BB,Total\nAA,1,2,3\n", "Unknown destination 'Total'.*a total"),
        ("origin,Ay,Bee\nAA,1,2\n", r"its headers \(ay, bee\) are not the regions' codes"),
        ("origin,dest,value\nAA,BB,1\n", "no column 'destination'"),
        (
            gzip.compress(b"origin" * 99, mtime=0)[:-12] + b"x" * 12,
            "gzip archive, and may be damaged",
        ),
        (b"PK\x03\x04\x14\0 and no more", "zip archive, and may be damaged"),
        (b"%PDF-1.7\0 and so on", "a .pdf file, which is not read"),
        (b"<!DOCTYPE html>", "a web page"),
    ],
)
def test_a_refusal_names_its_cause(file, text, words):
    with pytest.raises(DataError, match=words):
        read_table(file(text), schema_of("state-taxes")["flows"], {"regions": ["AA", "BB"]})


def test_archives_and_long_cells_are_read(file, tmp_path, towns):
    with zipfile.ZipFile(tmp_path / "one.zip", "w") as archive:
        archive.writestr("download/towns.csv", TOWNS)
        archive.writestr("Readme.txt", "About these data")
    outline = '"POLYGON (' + "1 2, 3 4, 5 6, 7 8, 9 0,\n" * 9000 + ')"'
    long = (
        TOWNS.replace("\n", ",\n").replace("tax,", "tax,shape").replace("25,", f"25,{outline}", 1)
    )
    for source in (tmp_path / "one.zip", file(bz2.compress(TOWNS.encode()), "t.bz2"), file(long)):
        assert read_dataset("mobile-firms", source).hash == towns.data.hash
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, table in tables_of("tariffs").items():
            archive.writestr(f"world/{name}.csv", table.to_csv(index=False, sep=";"))
    assert read_dataset("tariffs", tmp_path / "all.zip").hash == small_study("tariffs").data.hash


def test_a_table_under_any_other_name_or_in_a_folder_is_named(tmp_path):
    folder = read_dataset("tariffs", small_data("tariffs")).export(tmp_path / "world")
    (folder / "tariffs.csv").rename(folder / "duties.csv")
    assert "duties.csv has the columns of the table 'tariffs'" in notes_of("tariffs", folder)
    (folder / "tariffs").mkdir()
    doubted("tariffs", folder, "The folder tariffs is not read")
    with pytest.raises(DataError, match="Give the path of world in it"):
        read_dataset("tariffs", tmp_path)


def test_an_archive_and_a_workbook_keep_all_that_a_folder_does(tmp_path):
    record = {"summary": "Mine.", "regions_are_countries": True, "repairs": ["x " * 20_000]}
    with zipfile.ZipFile(tmp_path / "mine.zip", "w") as archive:
        with archive.open("mine/regions.xlsx", "w") as member:
            pd.read_csv(io.StringIO(TOWNS)).to_excel(member, index=False, engine="openpyxl")
        archive.writestr("mine/regions.ods", "")
        archive.writestr("mine/provenance.json", json.dumps(record))
    dataset = read_dataset("mobile-firms", tmp_path / "mine.zip")
    assert "regions.ods is not read" in dataset.notes[0]
    assert read_dataset("mobile-firms", dataset.export(tmp_path / "a.xlsx")).provenance == record


def test_provenance_written_by_hand_works_or_is_refused(file):
    folder = file(TOWNS, "mine/regions.csv").parent
    file(json.dumps({"summary": "Mine.", "columns": {"tax": "Gazette"}}), "mine/provenance.json")
    assert "Gazette" in tiebout.load("mobile-firms", folder).solve().to_html()
    for text, words in [
        ("[" * 10**5, "nested"),
        ('{"summary": "x", "columns": [1]}', "'columns' by name"),
        ('{"summary": "x",}', "not JSON.*line 1"),
    ]:
        file(text, "mine/provenance.json")
        with pytest.raises(DataError, match=words):
            read_dataset("mobile-firms", folder)


# Change one meaningful cell or header, and the answer changes or something is said.

_ONE_QUICK = [m if m == "mobile-firms" else pytest.param(m, marks=pytest.mark.slow) for m in MODELS]
_FOR_OTHER_QUESTIONS = {"name", "latitude", "longitude", "earnings", "land_area", "waived_share"}


def mutated(table, keys, columns, chance):
    """The table with one header misspelt, or one cell scaled, spoilt or given another code."""
    table, column = table.astype(object), chance.choice([*keys, *columns])
    filled = [row for row in table.index if table.loc[row, column] not in (0, "")]
    row, how = chance.choice(filled or list(table.index)), chance.randrange(4)
    if how == 0:
        return table.rename(columns={column: chance.choice([f"{column}_2020", column[:-1], ""])})
    cell = table.loc[row, column]
    if how == 1:
        table.loc[row, column] = chance.choice(["N/A", "#N/A", "-", "see note"])
    elif isinstance(cell, str):
        table.loc[row, column] = cell + "x"
    else:
        scaled = (cell or 0.01) * chance.choice([0.9, 100])
        table.loc[row, column] = (not cell) if isinstance(cell, bool) else scaled
    return table


def assert_noticed(ask, original, changed):
    try:
        result = ask(changed)
    except tiebout.TieboutError:
        return
    old, new = (each.table.select_dtypes("number") for each in (original, result))
    is_same = old.index.equals(new.index) and old.shape == new.shape
    is_same = is_same and np.allclose(old, new, rtol=1e-10, atol=1e-13, equal_nan=True)
    assert not is_same or result.summary["notes"] != original.summary["notes"], changed


@pytest.mark.slow
@pytest.mark.parametrize("model", _ONE_QUICK)
def test_no_change_to_a_dataset_goes_unnoticed(model):
    def ask(tables):
        study = tiebout.load(model, tables)
        return study.solve(changes=shock(study))

    chance, tables = random.Random(model), tables_of(model)
    original = ask(tables)
    # Personal taxes use their flows, and Brazil its geography, only to estimate.
    unused = {"personal-taxes": "flows", "fiscal-war": "geography"}.get(model)
    schemas = [t for t in schema_of(model).tables if t.name in tables and t.name != unused]
    for table in chance.choices(schemas, k=20):
        columns = [c.name for c in table.columns if c.required or c.kind == "rate"]
        columns = [c for c in columns if c in tables[table.name] and c not in _FOR_OTHER_QUESTIONS]
        # A group's name matters only through who shares it, and a flag only in the game.
        columns = [c for c in columns if c not in ("state", "country", "is_goods", "autonomous")]
        changed = mutated(tables[table.name], [k.name for k in table.keys], columns, chance)
        assert_noticed(ask, original, {**tables, table.name: changed})


@pytest.mark.parametrize("model", _ONE_QUICK)
def test_no_change_to_a_policy_goes_unnoticed(model):
    study, chance = small_study(model), random.Random(model)
    if model == "tariffs":
        policy = study.data["tariffs"].head(4) + 0.01
    else:
        rates = [r.name for r in study.rates if r.name in study.solve().summary["rates"]]
        policy = pd.DataFrame({name: study.baseline[name] * 0.95 for name in rates}).head(3)
        policy = policy.rename_axis("region")
    keys, columns, policy = policy.index.names, list(policy), policy.reset_index()
    original = study.solve(policy)
    for _ in range(15):
        assert_noticed(study.solve, original, mutated(policy, keys, columns, chance))


def test_no_change_to_a_binding_band_goes_unnoticed(towns):
    def ask(table):
        return towns.nash(*towns.read_bands(table))

    bands = pd.DataFrame({"region": ["b", "c"], "minimum": [0.4, ""], "maximum": ["", 0.1]})
    original, chance = ask(bands), random.Random(0)
    for _ in range(25):
        assert_noticed(ask, original, mutated(bands, ["region"], ["minimum", "maximum"], chance))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tax <= 7^7^7^7", "not a real number below"),
        ("tax <= log(0)", "not a real number"),
        ("tax / 0 <= 1", "divides by zero"),
        ("tax <= 'a' * 10^12", "not understood"),
        (" + ".join(["tax"] * 2500) + " <= 1", "2,499 operators, and the limit is 1,000"),
        ("(" * 300 + "tax" + ")" * 300 + " <= 1", "nested 300 deep"),
        ("-" * 900 + "tax <= 1", "nested deeper"),
        ("tax <= 1" + " " * 60_000, "60,008 characters"),
        ("tax <= 1 # and tax >= 0.3", "would be dropped"),
    ],
    ids=range(9),
)
def test_a_constraint_beyond_the_limits_is_refused_with_its_size(towns, text, words):
    with pytest.raises(InputError, match=words) as caught:
        towns.constraints(text)
    assert len(str(caught.value)) < 250


def test_a_long_sum_within_the_limits_binds(towns):
    cap = towns.constraints(" + ".join(["tax"] * 600) + " <= 120")
    assert towns.nash(constraints=cap).table["tax"].tolist() == pytest.approx([0.2] * 3)


def test_blank_codes_are_called_empty_and_not_repeated(tmp_path):
    policy = tmp_path / "policy.csv"
    policy.write_text("region,tax\n,0.25\n,0.3\nNorth,0.1\nNorth,0.2\n")
    with pytest.raises(tiebout.DataError, match="row 2, column 'region': is empty") as refusal:
        tiebout.load("mobile-firms").solve(policy)
    assert str(refusal.value).count("more than once") == 1
    assert "North appears more than once" in str(refusal.value)


@pytest.mark.parametrize("blank", [",b", "a,"])
def test_a_pair_with_a_blank_code_is_called_empty_and_not_repeated(file, blank):
    flows = file(f"origin,destination,value\n{blank},1\n{blank},2\na,b,3\na,b,4\n")
    with pytest.raises(DataError, match=r"row 2, column .*: is empty") as refusal:
        read_table(flows, FLOWS)
    assert str(refusal.value).count("more than once") == 1
    assert "rows 4, 5" in str(refusal.value)
