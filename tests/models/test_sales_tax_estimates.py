"""The Ramsey rule, and estimators that must recover what the data were simulated with."""

import numpy as np
import pandas as pd
import pytest
from datasets.sales_tax import grid, small
from numpy.testing import assert_allclose

import tiebout
from tiebout.calibration.sales_tax import estimate_gravity
from tiebout.calibration.sales_tax.shopping import Shopping
from tiebout.errors import InputError, SolveError

TABLES = grid(64, per_state=9)
TABLE_2 = [-1.169, 5.605, 6.239, 6.376, 8.973, -12.76, -0.627, -1.611, 3.174]


@pytest.fixture(scope="module")
def study():
    return tiebout.load("sales-tax", TABLES)


@pytest.mark.parametrize("conduct", ["local", "general"])
def test_ramsey_terms_add_up_to_the_solved_rate(conduct):
    study = tiebout.load("sales-tax", small(), conduct=conduct)
    result = study.nash(minimum=0.02)
    terms, binding = study.ramsey_terms(result), result.table["binding"]
    free, held = terms[binding == ""], terms[binding == "minimum"]
    assert (len(free), len(held)) == (3, 2)
    assert_allclose(free["ramsey_rate"], free["local_tax"], atol=1e-9)
    assert (held["ramsey_rate"] < 0.02).all()


def test_own_shares_are_those_of_the_flows(study):
    value, regions, terms = study.baseline, study.data["regions"], study.ramsey_terms()
    q = 1 + regions["local_tax"] + regions["state_tax"]
    supply = (regions["firms"] * (q * value["price"]) ** -3.96).to_numpy()
    shares = supply[:, None] * value["shopping"].to_numpy().reshape(64, 64)
    shares /= shares.sum(0)
    flows = shares * value["income"].to_numpy()
    assert_allclose(terms["own_expenditure_share"], shares.diagonal())
    assert_allclose(terms["own_sales_share"], flows.diagonal() / flows.sum(1))


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [2.5, 7.0])
def test_sigma_is_recovered(study, sigma):
    wages = tiebout.load("sales-tax", TABLES, sigma=sigma).baseline["wage"]
    found = study.estimate_sigma(0.8 * wages)
    assert found["sigma"] == pytest.approx(sigma, abs=1e-4)
    assert found["correlation"] == pytest.approx(1)


def test_sigma_says_when_no_value_matches(study):
    found = study.estimate_sigma(study.data["regions"]["earnings"] ** 20)
    assert found["exact_matches"] == 0
    assert np.isnan(found["sigma_error"])
    assert found["model_variance"] < found["observed_variance"] / 2


@pytest.mark.parametrize("level", ["county", "state"])
def test_nu_and_phi_are_recovered(study, level):
    truth = tiebout.load("sales-tax", TABLES, nu=0.42, phi=0.35)
    regions, value = truth.data["regions"].query("local_tax > 0"), truth.baseline
    other = value["other_revenue"] * value["price"] * value["households"]
    groups = regions.index.to_series() if level == "county" else regions["state"]
    shares = other.groupby(groups).sum() / (other + value["revenue"]).groupby(groups).sum()
    assert_allclose(study.estimate_preferences(shares)[["nu", "phi"]], [0.42, 0.35], rtol=1e-6)


@pytest.mark.slow
def test_errors_are_the_spread_of_the_estimates_over_noisy_samples():
    study, random = tiebout.load("sales-tax", grid(144, per_state=4)), np.random.default_rng(0)
    value, taxing = study.baseline, study.data["regions"].query("local_tax > 0").index
    other = value["other_revenue"] * value["price"] * value["households"]
    shares, wages = (other / (other + value["revenue"]))[taxing], np.log(value["wage"])

    def noisy(exact):
        return exact + random.normal(0, 0.1 * exact.std(), len(exact))

    for count, names, estimator in (
        (12, ["sigma"], lambda: study.estimate_sigma(np.exp(noisy(wages)))),
        (30, ["nu", "phi"], lambda: study.estimate_preferences(noisy(shares))),
    ):
        found = pd.DataFrame([estimator() for _ in range(count)])
        for name in names:
            assert 0.6 < found[name].std() / found[f"{name}_error"].median() < 1.6


def test_moments_out_of_reach_are_refused(study):
    with pytest.raises(SolveError, match="the model gives"):
        study.estimate_preferences(moments=(0.9, 1e-4))
    with pytest.raises(InputError, match="fractions"):
        study.estimate_preferences(moments=(89, 12))


@pytest.fixture(scope="module")
def flows(study):
    pytest.importorskip("pyfixest")
    random = np.random.default_rng(0)
    kernel = study.baseline["shopping"].rename_axis(["destination", "origin"])
    effects = np.outer(*random.lognormal(0, 0.5, (2, 64))).ravel()
    return (1e4 * kernel * effects).rename("value").reset_index()


@pytest.mark.slow
def test_gravity_recovers_the_kernel(study, flows):
    counts = flows.assign(value=np.random.default_rng(1).poisson(flows["value"]))
    found = estimate_gravity(counts, TABLES)
    errors = (found.coefficients["estimate"] - TABLE_2) / found.coefficients["standard_error"]
    assert (errors.abs() < 4).all()
    assert (found.observations, len(found.separated)) == (64 * 64, 0)
    again = tiebout.load("sales-tax", {"regions": TABLES["regions"], "kernel": found.kernel()})
    assert_allclose(again.baseline["spent_at_home"], study.baseline["spent_at_home"], rtol=1e-3)


@pytest.mark.slow
def test_gravity_reports_separated_observations(study, flows):
    ring = Shopping(study.data).covariates(*np.divmod(np.arange(64 * 64), 64))["within_120"]
    empty = ring | (flows["origin"] == "C00007")
    found = estimate_gravity(flows.assign(value=flows["value"].mask(empty, 0)), TABLES)
    keys = ["origin", "destination"]
    assert set(pd.MultiIndex.from_frame(found.separated)) == set(flows[empty].set_index(keys).index)
    estimates = found.coefficients["estimate"]
    assert estimates.filter(like="within_120").isna().all()
    assert_allclose(estimates.dropna(), np.delete(TABLE_2, [5, 8]), atol=1e-3)
    with pytest.raises(InputError, match="do not identify within_120"):
        found.kernel()
