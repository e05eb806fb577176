"""Any result serves as a baseline, and a policy then applies to it."""

import json

import numpy as np
import pandas as pd
import pytest
from shipped import small_study

from tiebout import InputError, TieboutWarning, open_result

DUTY = pd.DataFrame({"origin": ["CAN"], "destination": "USA", "sector": "goods", "rate": 0.4})


def test_a_policy_changes_the_tariffs_of_a_saved_war(tmp_path):
    study = small_study("tariffs")
    war = study.nash()
    flows = study.measured_from(war.save(tmp_path, report=False)).solve(DUTY).tables["flows"]
    np.testing.assert_allclose(flows["rate_before"], war.tables["flows"]["rate"], atol=1e-12)
    moved = flows["rate"][flows["rate"] != flows["rate_before"]]
    assert moved.tolist() == [0.4] * 6  # three states buy two goods from Canada
    (tmp_path / "moved.npz").write_bytes(b"")
    with pytest.raises(InputError, match=r"moved\.npz is cut short"):
        open_result(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["tariffs", "fiscal-war"])
def test_a_baseline_keeps_what_its_table_by_region_cannot_hold(tmp_path, model):
    study = small_study(model)
    reform = study.harmonize("7%")
    later = study.measured_from(reform.save(tmp_path, report=False))
    # Harmonising again changes nothing only if the baseline is harmonised already.
    assert reform.table["welfare_change"].abs().max() > 1e-4
    assert later.harmonize("7%").table["welfare_change"].abs().max() < 1e-8


def test_a_result_of_the_first_release_is_checked_by_its_outcomes(tmp_path):
    study = small_study("tariffs")
    path = study.solve(DUTY).save(tmp_path, report=False) / "summary.json"
    summary = json.loads(path.read_bytes())
    later = ("digest", "files", "fingerprint")
    path.write_text(json.dumps({k: v for k, v in summary.items() if k not in later}))
    with pytest.raises(InputError, match="'welfare_change' comes out otherwise"):
        study.measured_from(tmp_path)


@pytest.mark.slow
def test_a_tariff_that_the_war_replaces_is_named():
    with pytest.warns(TieboutWarning, match="new tariffs of USA have no effect"):
        result = small_study("tariffs").nash(policy=DUTY)
    assert "new tariffs of USA" in result.summary["notes"][0]
