"""The estimators recover the parameters of a panel that the state-tax model simulated."""

import sys

import numpy as np
import pandas as pd
import pytest
from datasets.state_taxes import small

import tiebout
from tiebout.calibration.state_taxes import (
    estimate_firm_mobility,
    estimate_worker_mobility,
    external_taxes,
    market_potential,
    simulate_panel,
)
from tiebout.errors import DataError, InputError, TieboutWarning

iv = pytest.importorskip("linearmodels.iv")
pytestmark = pytest.mark.filterwarnings("ignore::tiebout.errors.TieboutWarning")

WORKERS = {"worker_mobility": 2.0, "services_in_utility": 0.25}
FIRMS = {"firm_mobility": 4.5, "services_in_productivity": 0.07}
GIVEN = {"sigma": 5, "worker_congestion": 0.5, "firm_congestion": 0.8}
DATA = small(n=30)


@pytest.fixture(scope="module")
def truth():
    return tiebout.load("state-taxes", DATA, **WORKERS, **FIRMS, **GIVEN)


@pytest.fixture(scope="module")
def study():
    """What the estimators are given. It does not know the four parameters."""
    return tiebout.load("state-taxes", DATA, **GIVEN)


@pytest.fixture(scope="module")
def exact(truth):
    return simulate_panel(truth, 8, shocks=0)


@pytest.fixture(scope="module")
def noisy(truth):
    return simulate_panel(truth, 40, shocks=0.005)


def miles():
    north, east = (np.radians(DATA["regions"][k].to_numpy()) for k in ("latitude", "longitude"))
    chord = np.sin((north[:, None] - north) / 2) ** 2
    chord += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    return 2 * 3959 * np.arcsin(np.sqrt(chord))


@pytest.mark.parametrize("instruments", ["external", "all", "none"])
def test_without_shocks_the_parameters_come_back(study, exact, instruments):
    workers = estimate_worker_mobility(exact, study, instruments=instruments)
    assert workers.parameters == pytest.approx(WORKERS, rel=1e-7)
    # Not exact, since sales shares are held at one year's values.
    firms = estimate_firm_mobility(exact, study, instruments=instruments)
    assert firms.parameters == pytest.approx(FIRMS, rel=5e-3)


@pytest.mark.parametrize("method", ["2sls", "gmm"])
@pytest.mark.parametrize(
    ("estimator", "known"), [(estimate_worker_mobility, WORKERS), (estimate_firm_mobility, FIRMS)]
)
def test_instruments_remove_the_bias_of_least_squares(study, noisy, estimator, known, method):
    def misses(**options):
        table = estimator(noisy, study, **options).table
        return (table["estimate"] - pd.Series(known)) / table["standard_error"]

    assert misses(method=method).abs().max() < 3
    assert misses(method=method, instruments="all").abs().max() < 3
    assert misses(instruments="none").iloc[0] < -5


@pytest.mark.parametrize("errors", ["clustered", "robust"])
def test_an_unbalanced_panel_agrees_with_pyfixest(study, noisy, errors):
    pyfixest = pytest.importorskip("pyfixest")
    panel = noisy.assign(price_index=noisy["price_index"].mask(noisy.index % 7 == 0))
    keep = (0.883 * (1 - panel["income_tax"]) - 0.073) / (1 + panel["sales_tax"])
    rows = panel.assign(
        L=np.log(panel["employment"]),
        w=np.log(keep * panel["wage"] / panel["price_index"]),
        G=np.log(panel["revenue"] / panel["price_index"]),
    ).dropna()
    vcov = {"CRV1": "region"} if errors == "clustered" else "hetero"
    theirs = pyfixest.feols("L ~ w + G | region + year", rows, vcov=vcov)
    ours = estimate_worker_mobility(panel, study, instruments="none", errors=errors)
    assert ours.observations == len(rows)
    np.testing.assert_allclose(ours.coefficients["estimate"], theirs.coef(), rtol=1e-5)
    np.testing.assert_allclose(ours.coefficients["standard_error"], theirs.se(), rtol=1e-4)

    rows = rows.join(external_taxes(panel, study), on=["region", "year"])
    dummies = pd.get_dummies(rows[["region", "year"]].astype(str), dtype=float).iloc[:, 1:]
    theirs = iv.IV2SLS(rows["L"], dummies, rows[["w", "G"]], rows.filter(like="external")).fit()
    ours = estimate_worker_mobility(panel, study, errors=errors)
    np.testing.assert_allclose(ours.coefficients["estimate"], theirs.params[["w", "G"]], rtol=1e-6)
    shea = theirs.first_stage.diagnostics["shea.rsquared"]
    np.testing.assert_allclose(ours.first_stage["partial_r_squared"], shea, rtol=1e-4)


def test_structural_errors_are_the_spread_of_the_coefficients(study, noisy):
    found = estimate_worker_mobility(noisy, study, instruments="all")
    fit = found.regression
    scale = (found.coefficients["standard_error"] / fit.std_errors).iloc[0] ** 2
    a, b = np.random.default_rng(0).multivariate_normal(fit.params, scale * fit.cov, 20_000).T
    spread = [np.std((a + b) / (1 - 0.5 * b)), np.std(b / (a + b))]
    np.testing.assert_allclose(found.table["standard_error"], spread, rtol=0.03)
    passed_on = tiebout.propagate(lambda values: values, found)
    np.testing.assert_allclose(passed_on.error, found.table["standard_error"])


def test_weights_that_vary_with_a_trait(study):
    trait = pd.Series(np.linspace(-1.5, 1.5, 30), DATA["regions"]["region"])
    regions = DATA["regions"].assign(services_in_utility=0.25 + 0.04 * trait.to_numpy())
    truth = tiebout.load("state-taxes", DATA | {"regions": regions}, worker_mobility=2, **GIVEN)
    panel = simulate_panel(truth, 6, shocks=0)
    panel["taste_shifter"] = panel["region"].map(trait)
    found = estimate_worker_mobility(panel, study, varying_tastes=True)
    np.testing.assert_allclose(found.table["estimate"], [2, 0.25, 0.04], rtol=1e-6)
    assert found.parameters == pytest.approx(WORKERS)


def test_the_instruments_follow_their_formulas(study, exact):
    d, states, n = miles(), study.states, 4
    now, before = (exact[exact["year"] == t].set_index("region") for t in (3, 2))
    others = np.arange(30) != n
    nearness = 1 / np.log(d[n, others])
    found = external_taxes(exact, study).loc[("S04", 3), "external_sales_tax"]
    assert found == pytest.approx(np.average(now["sales_tax"][others], weights=nearness))

    def apportioned(table):
        rate = 0.82 * table["corporate_tax"]
        return rate * table["sales_apportionment"], rate * (1 - table["sales_apportionment"])

    (x0, l0), (x, l1) = apportioned(states), apportioned(now)
    γ, β = states["value_added_share"], states["land_share"]
    owned = (5 - x0) * states["expenditure"] / states["sales"] - 4 * (1 - β * γ) - l0
    spent = (4 * (1 - β * γ) + owned + l1) / (5 - x) * 5 / (4 * γ + 1) * before["gdp"]
    mean = (x[others] @ nearness + x.iloc[n]) / (nearness.sum() + 1)
    markup = 5 / (5 - (x - mean) / (1 - 0.18 - l1.iloc[n] - mean)) * 5 / 4
    terms = (spent * (markup / (1 + now["sales_tax"])) ** -4)[others] * d[n, others] ** -0.8
    found = market_potential(exact, study).loc[("S04", 3), "external_market_potential"]
    assert found == pytest.approx(terms.sum())


def test_distance_works_where_flows_follow_it():
    d = miles()
    np.fill_diagonal(d, np.where(d > 0, d, np.inf).min(axis=1) / 4)
    size = DATA["flows"].groupby("origin")["value"].sum().to_numpy()
    pull = np.ones(30)
    for _ in range(200):  # a symmetric gravity matrix with each state's sales
        pull = np.sqrt(pull * size / (d**-0.8 @ pull))
    flows = DATA["flows"].assign(value=(np.outer(pull, pull) * d**-0.8).ravel())
    study = tiebout.load("state-taxes", DATA | {"flows": flows}, **FIRMS, **GIVEN)
    panel = simulate_panel(study, 8, shocks=0)
    level = np.repeat((pull / size) ** (1 / 4), 8)
    panel["price_index"] *= level
    found = estimate_firm_mobility(panel, study, trade_costs="distance")
    assert found.parameters == pytest.approx(FIRMS, rel=0.01)


def test_a_shuffled_file_with_the_paper_s_columns_and_some_blanks(study, noisy, tmp_path):
    panel = noisy.drop(columns=["rent", "expenditure"]).filter(regex="^(?!federal)")
    panel.loc[panel["region"] == "S03", "price_index"] = np.nan
    panel.sample(frac=1, random_state=0).to_csv(tmp_path / "panel.csv", index=False, sep=";")
    ours, read = (estimate_firm_mobility(p, study) for p in (panel, tmp_path / "panel.csv"))
    pd.testing.assert_frame_equal(ours.table, read.table, rtol=1e-6)
    assert read.observations == 29 * 39
    assert "40 blanks in price_index" in repr(read)


def test_weak_and_mirrored_instruments_are_reported(study, truth):
    panel = simulate_panel(truth, 6, shocks=0.05, reforms=0.002)
    with pytest.warns(TieboutWarning, match="instruments are weak"):
        found = estimate_worker_mobility(panel, study)
    assert "no safeguard" in found.notes[0]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda p: p.drop(columns="wage"), "no column 'wage'"),
        (lambda p: p.drop(index=2), "no row for S00 in 3"),
        (lambda p: p.replace({"S07": "ZZ"}), "ZZ"),
        (lambda p: p.assign(year="FY" + p["year"].astype(str)), "whole numbers"),
        (lambda p: p[p["year"] == 1], "too few"),
        (lambda p: p[p["region"] < "S04"], "too few clusters"),
        (lambda p: p.assign(income_tax=0.03, sales_tax=0.05), "Only 1 instruments vary"),
        (lambda p: p.assign(income_tax=0.99), "leave workers nothing"),
        (lambda p: p.assign(employment=1.0), "log_employment has no variation"),
    ],
)
def test_a_bad_panel_is_named(study, exact, edit, message):
    with pytest.raises(DataError, match=message):
        estimate_worker_mobility(edit(exact), study)


def test_a_missing_library_names_the_extra(study, exact, monkeypatch):
    monkeypatch.setitem(sys.modules, "linearmodels.iv", None)
    with pytest.raises(InputError, match="extra `estimation`"):
        estimate_worker_mobility(exact, study)
