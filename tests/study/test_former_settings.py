"""Work that was stored before a setting existed goes on as it was made, and says so."""

import json

import pandas as pd
import pytest
from datasets.sales_tax import small

import tiebout
from tiebout import InputError
from tiebout.studies.sales_tax import SalesTax
from tiebout.study.sweep import scenarios, workers

pytestmark = pytest.mark.filterwarnings("ignore:.*saved before the setting")
GAIN, NOTE = "equivalent_variation", "goes on under state_budget = shared"


def says_so(result):
    return sum(NOTE in note for note in result.summary["notes"]) == 1


def sweep(minima, **options):
    return tiebout.sweep("sales-tax", small(), over={"minimum": minima}, workers=1, **options)


@pytest.fixture(scope="module")
def shared_budget():
    return tiebout.load("sales-tax", small(), state_budget="shared")


@pytest.fixture(scope="module")
def old_result(shared_budget, tmp_path_factory):
    result = shared_budget.nash(minimum=0.02)
    del result.summary["parameters"]["state_budget"]
    return result.save(tmp_path_factory.mktemp("old"), report=False)


@pytest.mark.slow
def test_an_old_baseline_keeps_its_reading(shared_budget, old_result):
    study = tiebout.load("sales-tax", small())
    later = study.measured_from(old_result)
    found, expected = (
        s.nash(minimum=0.03) for s in (later, shared_budget.measured_from(old_result))
    )
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert found.summary["parameters"]["state_budget"] == "shared"
    assert says_so(found)
    assert not says_so(expected)
    assert later.measured_from("given").parameters == study.parameters
    swept = sweep([0.03], baseline=old_result)
    assert swept.tables["sweep"][GAIN].item() == pytest.approx(expected.aggregates[GAIN])
    assert says_so(swept)


def test_an_old_baseline_is_refused_under_the_other_reading(old_result):
    with pytest.raises(InputError, match="state_budget = shared, and here it is own"):
        tiebout.load("sales-tax", small(), state_budget="own").measured_from(old_result)


@pytest.mark.slow
def test_an_old_sweep_is_resumed_under_its_reading(shared_budget, tmp_path, monkeypatch):
    with monkeypatch.context() as old:
        settings = {k: v for k, v in SalesTax.settings.items() if k != "state_budget"}
        old.setattr(SalesTax, "settings", settings)
        old.setattr(scenarios, "load", lambda *_, **__: shared_budget)
        sweep([0.02], out=tmp_path)
    opening = (tmp_path / "scenarios.jsonl").read_text().splitlines()[0]
    assert "state_budget" not in json.loads(opening)["parameters"]

    ran, run = [], workers.run
    monkeypatch.setattr(workers, "run", lambda job, each: ran.append(each) or run(job, each))
    expected = [shared_budget.nash(minimum=each).aggregates[GAIN] for each in (0.02, 0.03)]
    for _ in range(2):
        resumed = sweep([0.02, 0.03], out=tmp_path)
        assert list(resumed.tables["sweep"][GAIN]) == pytest.approx(expected)
        assert says_so(resumed)
    assert ran == [{"minimum": 0.03}]
    with pytest.raises(InputError, match="state_budget is shared there, and own here"):
        sweep([0.02], out=tmp_path, parameters={"state_budget": "own"})
