"""The rules for files hold for flags, for shocks and for a user's own script too."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
from shipped import small_data, small_study

import tiebout
from tiebout import InputError, TieboutWarning, open_result
from tiebout.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")

# Each country maximises T * (Size - T), so its rate is Size / 2.
SCRIPT = """
import pandas as pd
from tiebout import Game, Model
from tiebout.data import Column, Table, read_table

def build(data):
    if data.is_dir():
        sizes = 2 * pd.read_csv(data / "regions.csv", index_col=0)["T"]
    else:
        table = Table("sizes", (Column("ISO", "code"),), (Column("Size"),))
        sizes = read_table(data, table)["Size"]
    m = Model("own")
    i = m.set("Country", sizes.index)
    size = m.parameter("Size", i, value=sizes)
    rate = m.instrument("T", i, value=0.1, bounds=(0, 0.9))
    m.instrument("t", i, value=0.2)
    m.parameter("spare", value=1)
    return Game(m, players=i, controls=rate, payoff=rate * (size - rate))
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(SCRIPT)
    Path("sizes.csv").write_text("iso,size,extra\nDEU,1,5\nFRA,1.2,6\nITA,0.8,7\n")


def run(line):
    assert main([*shlex.split(line), "--data", "sizes.csv", "--out", "out"]) == 0
    return open_result("out")


def test_a_scripts_own_names_serve_as_headers_in_any_case():
    study = tiebout.load("own.py", "sizes.csv")
    table = study.solve(pd.DataFrame({"country": ["deu"], "T": 0.3, "t": 0.4})).table
    assert table.loc["DEU", ["T", "t"]].tolist() == [0.3, 0.4]
    bands = study.read_bands(pd.DataFrame({"Country": ["fra"], "Maximum": "20%"}))
    assert study.nash(*bands).table["T"].tolist() == pytest.approx([0.5, 0.2, 0.4])
    again = study.solve(study.nash().save("out", report=False) / "regions.csv")
    assert again.table["T"].tolist() == pytest.approx([0.5, 0.6, 0.4])


def test_what_a_script_leaves_unread_reaches_results_sweeps_and_the_check(capsys):
    swept = tiebout.sweep("own.py", "sizes.csv", over={"minimum": 0.2}, workers=1)
    for result in (tiebout.load("own.py", "sizes.csv").solve(), swept):
        assert "'extra' is not used" in result.summary["notes"][0]
    assert main(["data", "check", "own.py", "sizes.csv"]) == 0
    assert "'extra' is not used" in capsys.readouterr().out
    with pytest.raises(InputError, match="needs data"):
        tiebout.load("own.py")


def test_what_a_script_reads_for_itself_is_never_replaced():
    table = tiebout.load("own.py", "sizes.csv").solve().save("out", report=False) / "regions.csv"
    before = table.read_bytes()
    assert main(["nash", "own.py", "--data", "out", "--out", "out"]) == 2
    with pytest.raises(InputError, match="is an input"):
        tiebout.load("own.py", "out").nash().save("out")
    assert table.read_bytes() == before


def test_no_flag_is_dropped_in_silence(capsys):
    result = run("nash own.py --freeze DEU --freeze FRA --max 0.2 --max 0.3")
    assert result.table["T"].tolist() == pytest.approx([0.5, 0.6, 0.3])
    assert "--max is given twice, so 0.2 is not used." in result.summary["notes"]
    assert main(["nash", "own.py", "--bands", ""]) == 2
    assert "--bands is empty" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("optimize own.py --coalition ''", "--coalition names nothing"),
        ("solve own.py --shock T=30", "T[DEU] becomes 30"),
        ("solve own.py --shock spare=3", "spare leaves the equilibrium as it was"),
        ("sweep own.py --over spare=1,2 --set spare=3 --workers 1", "spare is varied"),
    ],
)
def test_a_flag_that_is_idle_or_unlikely_is_named(line, words):
    assert words in " ".join(run(line).summary["notes"])


@pytest.mark.slow
def test_a_percent_is_doubted_however_it_is_given():
    study = small_study("sales-tax")
    first = study.regions.labels[0]
    for ask in (
        lambda rate: study.nash(maximum=rate),
        lambda rate: study.harmonize(rate),
        lambda rate: study.shocked({"local_tax": rate}).solve(),
    ):
        assert "write 0.005" in str(ask(0.5).summary["notes"])
        assert "write 0.005" not in str(ask("50%").summary["notes"])
    with pytest.warns(TieboutWarning, match="write 0.005"):
        study.nash(maximum={first: 0.5})
    with pytest.warns(TieboutWarning, match="write 0.005"):
        study.solve(changes={"state_tax": {first: 0.5}})
    with pytest.raises(InputError, match="write 90%"):
        study.constraints(revenue_floor=90)
    with pytest.warns(TieboutWarning, match="own sales included"):
        small_study("tariffs").shocked({"tariff+": 0.1}).solve()


def test_a_sweep_keeps_every_note_on_its_flags_and_its_script():
    remarks = "\n    for k in range(20): remark(f'Remark {k}.')\n    m = Model"
    script = "from tiebout.data.remarks import remark" + SCRIPT.replace("\n    m = Model", remarks)
    Path("own.py").write_text(script)
    line = "sweep own.py --over spare=100%:200%:2 --command solve --instrument T --workers 1"
    notes = " ".join(run(line).summary["notes"])
    for words in ("2 has no % sign", "instrument is not used", "Remark 19."):
        assert words in notes


@pytest.mark.slow
@pytest.mark.parametrize("name", ["maximum", "rate"])
def test_a_sweep_doubts_a_percent_as_one_command_does(name):
    for rate, is_doubted in ((0.5, True), ("50%", False)):
        swept = tiebout.sweep("sales-tax", small_data("sales-tax"), over={name: rate}, workers=1)
        assert ("write 0.005" in str(swept.summary["notes"])) == is_doubted


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("def build(self): {}['size']", "own.py, line 3: KeyError: 'size'"),
        ("def build(self): pass", "must set self.model"),
        ("pass", "has no method `build`"),
    ],
)
def test_a_mistake_in_a_study_is_one_line(capsys, body, words):
    Path("own.py").write_text(f"import tiebout\nclass Mine(tiebout.Study):\n    {body}\n")
    assert main(["solve", "own.py"]) == 2
    assert words in capsys.readouterr().err


def test_data_in_place_of_the_model_are_called_data(capsys):
    assert main(["solve", "sizes.csv"]) == 2
    assert "give --data sizes.csv" in capsys.readouterr().err


def test_a_name_that_begins_with_a_tilde_is_a_file(capsys):
    Path("sizes.csv").rename("~sizes.csv")
    assert len(tiebout.load("own.py", "~sizes.csv").regions.labels) == 3
    assert main(["solve", "own.py", "--data", "~sizes.csv", "--out", "~out"]) == 0
    assert main(["report", "~out"]) == 0
    tiebout.open_result("~out").save("~again")
    assert Path("~again/summary.json").is_file()
    Path("~$book.xlsx").write_bytes(b"\x05owner\x00\x00 ")
    assert main(["data", "check", "tariffs", "~$book.xlsx"]) == 2
    assert "Give book.xlsx itself" in capsys.readouterr().err


def test_fewer_than_one_start_is_bad_input():
    with pytest.raises(tiebout.InputError, match="Give at least one"):
        tiebout.load("mobile-firms").nash(starts=0)
