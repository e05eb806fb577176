"""The command line's contract."""

import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from shipped import small_data

from tiebout.cli import main

GAME = """
import tiebout as tb

m = tb.Model("duopoly")
i = m.set("firm", ["a", "b"])
cost = m.parameter("cost", value=1)
output = m.instrument("output", i, value=1, bounds=(0, 10))
price = m.variable("price")
m.condition(price, price == 10 - tb.total(output, i))
revenue = m.define("revenue", price * output)
game = tb.Game(m, players=i, controls=output, payoff=revenue - cost * output)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "game.py").write_text(GAME)
    (tmp_path / "counties").mkdir()
    for name, table in small_data("sales-tax").items():
        table.to_csv(tmp_path / "counties" / f"{name}.csv", index=table.index.name is not None)

    def call(line, status=0):
        code, shown = main(shlex.split(line)), capsys.readouterr()
        assert code == status, shown.err
        return shown.err if status else shown.out

    return call


def regions(folder="out"):
    return pd.read_csv(f"{folder}/regions.csv", dtype={"region": str}).set_index("region")


def test_help_does_not_import_the_numerical_libraries():
    code = (
        "import sys, tiebout.cli\ntry: tiebout.cli.main(['--help'])\nfinally: print(*sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "harmonize" in shown.stdout
    assert not {"numpy", "pandas", "scipy", "casadi", "matplotlib"} & set(shown.stdout.split())


def test_nash_writes_the_contracted_files(run, tmp_path):
    shown = run(
        "nash sales-tax --data counties --min 3% --solver ipopt --compare newton --verify --out out"
    )
    assert "Nash equilibrium" in shown
    assert "Data: " in shown
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert {
        "format",
        "model",
        "solver",
        "residual",
        "seconds",
        "parameters",
        "provenance",
        "results",
    } <= set(summary)
    assert summary["solver"] == "ipopt"
    assert {"local_tax", "price_change", "welfare_change", "shadow_price"} <= set(regions())
    assert pd.read_csv("out/solvers.csv")["difference"].max() < 1e-8
    assert (tmp_path / "out" / "report.html").stat().st_size > 10_000
    assert r"\begin{tabular}" in run(
        "report out --latex results --excel tables.xlsx --figures figures"
    )
    assert (tmp_path / "figures" / "map_local_tax.pdf").exists()
    assert "Nash equilibrium" not in run("nash sales-tax --data counties --min 3%")


@pytest.mark.slow
def test_a_users_script_runs_under_every_command(run, tmp_path):
    (tmp_path / "policy.csv").write_text("region,output\na,4\n")
    (tmp_path / "bands.csv").write_text("region,maximum\nb,1\n")
    (tmp_path / "weights.csv").write_text("region,weight\nb,0\na,1\n")
    for line, expected in [
        ("solve game.py --policy policy.csv", [4, 1]),
        ("nash game.py --set cost=4", [2, 2]),
        ("nash game.py --bands bands.csv", [4, 1]),
        ("nash game.py --freeze a --method best-response", [1, 4]),
        ("nash game.py --constraint 'total(output) <= 4'", [2, 2]),
        ("harmonize game.py --rate 2", [2, 2]),
        ("harmonize game.py --neutral revenue", [1, 1]),
        ("optimize game.py --common-within all", [2.25, 2.25]),
        ("optimize game.py --weights weights.csv", [4.5, 0]),
        ("optimize game.py --leader maximum", [2.25, 2.25]),
        ("optimize game.py --max-change 0.5", [2.5, 2.5]),
        ("optimize game.py --max-change 0.5 --baseline given", [1.5, 1.5]),
        ("network game.py", [3, 3]),
    ]:
        run(f"{line} --out out")
        assert regions()["output"].tolist() == pytest.approx(expected, abs=1e-4), line
    assert regions()["responsiveness"].tolist() == pytest.approx([-0.5, -0.5])
    assert (tmp_path / "out" / "network.npz").exists()
    assert "price == 10 - sum(output[firm] for firm)" in run("show game.py")
    run("sweep game.py --over cost=1:4:3 --workers 1 --out swept")
    assert pd.read_csv("swept/sweep.csv")["mean_output"].tolist() == pytest.approx([3, 2])


def test_a_bundled_dataset_is_a_template(run):
    assert "mobile-firms" in run("data list")
    run("data export mobile-firms mine.xlsx")
    assert "No problems" in run("data check mobile-firms mine.xlsx")
    assert (
        run("nash mobile-firms --data mine.xlsx").split("Solved")[0]
        == run("nash mobile-firms").split("Solved")[0]
    )
    assert "newton" in run("solvers")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nash sales-tax --min 3% --max 2%", "above the maximum"),
        ("nash sales-tax --data counties --min 2", "write 2%"),
        ("nash sales-tax --min two", "not a number"),
        ("nash sales-tax --set sigam=3", "Did you mean 'sigma'"),
        ("nash sales-tax --set sigma=1", "must be above 1"),
        ("nash sales-tax --set sigma", "NAME=VALUE"),
        ("nash sales-tax --solver ipot", "Did you mean 'ipopt'"),
        ("nash sale-tax", "Did you mean 'sales-tax'"),
        ("nsah sales-tax", "Did you mean 'nash'"),
        ("nash sales-tax --data nowhere", "no folder or file nowhere"),
        ("nash sales-tax --data short", "no column 'households'"),
        ("solve sales-tax --data counties --policy typo.csv", "Did you mean 'local_tax'"),
        ("solve lopsided.py", "not square"),
        ("solve broken.py", "broken.py, line 2: NameError"),
        ("nash game.py --constraint 'outpt <= 1'", "Did you mean 'output'"),
        ("optimize game.py --constraint 'price >= 9' --constraint 'output >= 2'", "conflict"),
        ("harmonize game.py", "--rate --neutral"),
        ("sweep mobile-firms --over thta=1,2", "Did you mean 'theta'"),
    ],
)
def test_bad_input_gets_one_message_and_no_files(run, tmp_path, line, message):
    (tmp_path / "short").mkdir()
    pd.read_csv("counties/regions.csv").drop(columns="households").to_csv("short/regions.csv")
    (tmp_path / "typo.csv").write_text("region,local_taxs\n")
    (tmp_path / "lopsided.py").write_text(
        GAME.replace("m.condition(", "str(").split("revenue =")[0].replace("price, price", "price")
    )
    (tmp_path / "broken.py").write_text("import tiebout\nmodel = Modle()\n")
    error = run(f"{line} --out out --quiet", status=2)
    assert message in error
    assert error.count("tiebout: ") == 1
    assert not (tmp_path / "out").exists()


def test_no_solution_exits_with_1_and_no_files(run, tmp_path):
    error = run("nash sales-tax --data counties --min 30% --iteration-limit 1 --out out", status=1)
    assert "Worst conditions" in error
    assert not (tmp_path / "out").exists()
