"""Sweeps: tidy tables, intervals, failures, resuming and workers that die."""

import json
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest

import tiebout
from tiebout import InputError, open_result, sweep
from tiebout.study.sweep import scenarios, workers

FLOORS = [0.2, 0.32, 0.35, 0.4]
SCRIPT = """
import os, pathlib, time
import tiebout as tb, tiebout.study

class Slow(tb.Study):
    settings = {"slope": tb.study.Parameter(1.0, "the slope of demand")}

    def build(self):
        marks = pathlib.Path(__file__).parent
        (marks / f"pid {os.getpid()}").touch()
        if self.parameters["slope"] == 13:
            os._exit(1)
        time.sleep(0.3)
        self.model = m = tb.Model()
        self.regions = m.set("region", ["a"])
        tax = m.instrument("tax", self.regions, value=0.1, bounds=(0, 1))
        payoff = tax * (1 - self.parameters["slope"] * tax)
        self.game = tb.Game(m, players=self.regions, controls=tax, payoff=payoff)
"""


def test_a_sweep_builds_once_and_matches_single_solves(monkeypatch):
    built, load = [], scenarios.load
    monkeypatch.setattr(scenarios, "load", lambda *a, **k: built.append(k) or load(*a, **k))
    result = sweep("mobile-firms", over={"minimum": FLOORS, "theta": [4, 5]}, workers=1)
    assert len(built) == 2
    table = result.tables["sweep"]
    (row,) = table.query("minimum == 0.32 and theta == 4").index
    alone = tiebout.load("mobile-firms", theta=4).nash(minimum=0.32)
    np.testing.assert_allclose(result.table.loc[row, "tax"], alone.table["tax"])
    assert table.loc[row, "welfare_change"] == pytest.approx(alone.aggregates["welfare_change"])


def test_each_region_in_turn():
    result = sweep("mobile-firms", over={"region": "all", "shift": ["1%"]}, workers=1)
    rates = result.table["tax"].unstack(sort=False)
    today = tiebout.load("mobile-firms").baseline["tax"].to_numpy()
    np.testing.assert_allclose(rates - today, 0.01 * np.eye(len(rates)), atol=1e-12)


@pytest.mark.slow
def test_seeded_draws_give_intervals_and_failures_are_rows(tmp_path):
    arguments = {
        "over": {"minimum": [0.35, 0.4]},
        "draw": {"gamma": "uniform(0.6, 1.2)"},
        "draws": 6,
    }
    result = sweep("mobile-firms", **arguments, workers=1, out=tmp_path)
    table = open_result(tmp_path).tables["sweep"]
    assert (table["status"] == "failed").tolist() == (table["gamma"] >= 1).tolist()
    assert 0 < result.aggregates["failed"] < 12
    assert table.query("status == 'failed'")["reason"].str.contains("gamma").all()
    solved = table.query("status == 'solved' and minimum == 0.4")["welfare_change"]
    interval = result.tables["intervals"].query("minimum == 0.4 and quantity == 'welfare_change'")
    assert interval[["lower", "upper"]].to_numpy()[0] == pytest.approx(
        solved.quantile([0.025, 0.975])
    )
    other = sweep("mobile-firms", **arguments | {"draws": 2}, workers=1).tables["sweep"]
    pd.testing.assert_series_equal(other["gamma"], table["gamma"][:4], check_index_type=False)
    assert (
        "fill" in type(result.figures()["welfare_change"].axes[0].collections[0]).__name__.lower()
    )


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    ran, run = [], scenarios.run

    def counted(job, scenario):
        ran.append(scenario["minimum"])
        if len(ran) == 3:
            raise KeyboardInterrupt
        return run(job, scenario)

    monkeypatch.setattr(workers, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep("mobile-firms", over={"minimum": FLOORS}, workers=1, out=tmp_path)
    with (tmp_path / "scenarios.jsonl").open("a") as journal:
        journal.write("\n" + json.dumps({"scenario": {"minimum": 0.35}})[:-5])  # cut off mid-line
    result = sweep("mobile-firms", over={"minimum": FLOORS}, workers=1, out=tmp_path)
    assert ran == [0.2, 0.32, 0.35, 0.35, 0.4]
    assert result.aggregates["solved"] == 4
    with pytest.raises(InputError, match=r"another parameter: theta is 5\.0 there"):
        sweep("mobile-firms", over={"minimum": FLOORS}, parameters={"theta": 4}, out=tmp_path)


@pytest.mark.slow
def test_a_scenario_that_kills_its_process_is_a_row_and_the_rest_solve(tmp_path):
    (script := tmp_path / "slow.py").write_text(SCRIPT)
    table = sweep(script, over={"slope": [1, 13, 2, 4]}, workers=2).tables["sweep"]
    assert table["status"].tolist() == ["solved", "failed", "solved", "solved"]
    np.testing.assert_allclose(table["mean_tax"].dropna(), [0.5, 0.25, 0.125])
    assert f"pid {os.getpid()}" not in os.listdir(tmp_path)


@pytest.mark.slow
def test_no_scenario_is_lost_when_a_dask_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    (script := tmp_path / "slow.py").write_text(SCRIPT)
    out, killed, slopes = tmp_path / "out", [], np.arange(1.0, 13)

    def kill_midway():
        journal, deadline = out / "scenarios.jsonl", time.monotonic() + 120
        while time.monotonic() < deadline and not killed:
            if journal.exists() and journal.read_text().count('"solved"') >= 2:
                builders = {int(mark.name[4:]) for mark in tmp_path.glob("pid *")}
                # This process builds the model too, to tell whether the script has changed.
                killed.append(min(builders - {os.getpid()}))
                os.kill(killed[0], signal.SIGKILL)
            time.sleep(0.02)

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": str(tmp_path / "dask"),
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        (killer := threading.Thread(target=kill_midway)).start()
        result = sweep(script, over={"slope": slopes}, cluster=cluster.scheduler_address, out=out)
        killer.join()
    assert killed
    np.testing.assert_allclose(result.tables["sweep"]["mean_tax"], 0.5 / slopes)
