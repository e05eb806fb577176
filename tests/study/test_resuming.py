"""A resumed sweep equals a fresh one. Sweeps have limits, and workers end with their parent."""

import itertools
import os
import subprocess
import sys
import time

import pandas as pd
import pytest

import tiebout
from tiebout import InputError, Solver, TieboutWarning, sweep
from tiebout.cli import main
from tiebout.study.sweep import workers

# Each town maximises tax * (size - tax), so its rate is size / 2.
GAME = """
import pathlib
import tiebout as tb

def game_of(size):
    m = tb.Model("towns")
    i = m.set("region", ["a"])
    tax = m.instrument("tax", i, value=0.1, bounds=(0, 1))
    return tb.Game(m, players=i, controls=tax, payoff=tax * (size - tax))

beside = pathlib.Path(__file__).with_name("size.txt")
"""
READERS = {
    "by --data": "def build(data): return game_of(float(data.read_text()))",
    "by its own path": "game = game_of(float(beside.read_text()))",
    "in a study": """
class Towns(tb.Study):
    def build(self):
        self.game = game_of(float(beside.read_text()))
        self.model, self.regions = self.game.model, self.game.players
""",
}


@pytest.fixture
def solved(monkeypatch):
    """The scenarios that were run."""
    ran, run = [], workers.run
    monkeypatch.setattr(workers, "run", lambda job, each: ran.append(each) or run(job, each))
    return ran


@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
@pytest.mark.parametrize("reader", [*READERS, "in memory"])
def test_a_scripts_data_may_change_between_runs(tmp_path, solved, reader):
    (script := tmp_path / "towns.py").write_text(GAME + READERS.get(reader, ""))
    data = tmp_path / "size.txt" if reader == "by --data" else None
    exec(GAME, names := {"__file__": str(script)})
    for size, runs in ((1.0, 1), (1.0, 1), (1.0000001, 2), (1.6, 3)):
        (tmp_path / "size.txt").write_text(str(size))
        model = names["game_of"](size) if reader == "in memory" else script
        result = sweep(model, data, over={"minimum": 0.1}, workers=1, out=tmp_path / "out")
        assert result.table["tax"].item() == pytest.approx(size / 2, rel=1e-8)
        assert len(solved) == runs


@pytest.mark.slow
def test_other_solver_settings_and_damaged_lines_are_solved_again(tmp_path, solved):
    def run(solver):
        over = {"minimum": [0.3, 0.9]}
        return sweep("mobile-firms", over=over, solver=solver, workers=1, out=tmp_path)

    run(Solver("newton", tolerance=0.01))
    with pytest.warns(TieboutWarning, match="2 saved scenarios are solved again"):
        resumed = run("newton")
    fresh = sweep("mobile-firms", over={"minimum": [0.3, 0.9]}, solver="newton", workers=1)
    pd.testing.assert_frame_equal(resumed.table, fresh.table)
    journal = tmp_path / "scenarios.jsonl"
    journal.write_text(journal.read_text().replace("[0.9, ", "[0.8, ") + '\n5\n["x"]')
    with pytest.warns(TieboutWarning, match="1 saved scenarios"):
        pd.testing.assert_frame_equal(run("newton").table, fresh.table)
    assert len(solved) == 7


def test_a_dataset_counts_to_its_last_digit_and_brings_its_notes(tmp_path, solved):
    def run(population, **more):
        table = pd.DataFrame({"region": ["a", "b"], "population": [1, population], **more})
        data = {"regions": table.assign(productivity=1)}
        return sweep("mobile-firms", data, over={"minimum": 0.3}, workers=1, out=tmp_path)

    assert "'area' is not used" in run(2, area=5).summary["notes"][0]
    assert "area" not in str(run(2).summary["notes"])
    assert len(solved) == 1
    with pytest.warns(TieboutWarning, match="solved again"):
        run(2 + 1e-8)


@pytest.mark.parametrize(
    ("flags", "size"),
    [
        ("--draw theta=uniform(4,6) --draws 5000000000", "5,000,000,000 scenarios"),
        ("--min 0:0.5:0.001 --over theta=4:8:0.001", "2,004,501 scenarios"),
        ("--min 0:1:0.0000001", "10,000,001 values of minimum"),
        ("--region all --shift 0:0.5:0.00001", "250,005 scenarios"),
    ],
)
def test_a_sweep_too_large_is_refused_with_its_size(capsys, flags, size):
    assert main(["sweep", "mobile-firms", *flags.split()]) == 2
    assert size in capsys.readouterr().err


def test_endless_values_are_refused_too():
    for values in (range(10**12), itertools.count()):
        with pytest.raises(InputError, match="the limit is 200,000"):
            sweep("mobile-firms", over={"theta": values})
    with pytest.raises(InputError, match="the limit is 10,000"):
        tiebout.load("mobile-firms").nash(starts=10**9)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity and /proc")
@pytest.mark.parametrize("cores", [1, 2])
def test_workers_fit_the_cores_and_end_with_their_parent(tmp_path, cores):
    (tmp_path / "stuck.py").write_text(
        "import os, pathlib, time, tiebout\n"
        "class Stuck(tiebout.Study):\n"
        "    def build(self):\n"
        "        pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "        time.sleep(90)\n"
    )
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    code = f"import os, tiebout.cli; os.sched_setaffinity(0, {allowed}); tiebout.cli.main()"
    flags = ["sweep", "stuck.py", "--min", "0:0.5:0.1", "--workers", "5", "--quiet"]
    parent = subprocess.Popen([sys.executable, "-c", code, *flags], cwd=tmp_path)

    def alive():
        states = [f"/proc/{file.stem}/cmdline" for file in tmp_path.glob("*.pid")]
        return sum(os.path.exists(each) and bool(open(each).read()) for each in states)

    def wait_until(condition, seconds):
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.1)

    try:
        wait_until(alive, 60)
        wait_until(lambda: alive() > len(allowed), 3)
        assert 1 <= alive() <= len(allowed)
    finally:
        parent.kill()
        parent.wait()
    wait_until(lambda: not alive(), 15)
    assert not alive()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
def test_a_baseline_whose_rates_changed_places_is_another_baseline(tmp_path):
    twins = {"regions": pd.DataFrame({"region": ["a", "b"], "population": 1, "productivity": 1})}
    study, base = tiebout.load("mobile-firms", twins), tmp_path / "base"
    rates = study.solve(changes={"tax": [0.2, 0.4]})
    for order in ([0.2, 0.4], [0.4, 0.2]):
        result = study.solve(changes={"tax": order})
        result.summary["fingerprint"] = rates.summary["fingerprint"]  # equal but for rounding
        result.save(base, report=False)
        how = {"baseline": base, "workers": 1, "out": tmp_path / "out"}
        swept = sweep("mobile-firms", twins, over={"shift": 0.0}, **how)
        assert swept.table["tax"].tolist() == order


def test_a_study_sees_a_file_that_was_added_between_runs(tmp_path, solved):
    reader = READERS["in a study"].replace(
        "float(beside.read_text())",
        "sum(float(f.read_text()) for f in beside.parent.glob('*.txt'))",
    )
    (script := tmp_path / "towns.py").write_text(GAME + reader)
    options = {"over": {"minimum": 0.1}, "workers": 1, "out": tmp_path / "out"}
    (tmp_path / "2019.txt").write_text("1")
    sweep(script, **options)
    (tmp_path / "2020.txt").write_text("0.5")
    with pytest.warns(TieboutWarning, match="solved again"):
        assert sweep(script, **options).table["tax"].item() == pytest.approx(0.75)


@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
def test_shocks_in_another_order_are_another_scenario(tmp_path):
    exec(GAME, names := {"__file__": "towns.py"})
    shocks = [("tax", 0.2), ("tax*", 3)]
    for order, rate in ((shocks, 0.6), (shocks[::-1], 0.2)):
        result = sweep(names["game_of"](1), shocks=dict(order), command="solve", out=tmp_path)
        assert result.table["tax"].item() == pytest.approx(rate)
