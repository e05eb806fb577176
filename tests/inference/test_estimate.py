"""Minimum distance and GMM, against closed forms, linearmodels and simulations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tiebout import (
    Band,
    Game,
    InputError,
    Model,
    ModelError,
    TieboutWarning,
    calibrate,
    estimate,
    log,
    open_fit,
    propagate,
    solve,
    total,
    under,
)
from tiebout.inference.gmm import Moments, Search, minimum_distance

pytestmark = pytest.mark.filterwarnings("error::tiebout.TieboutWarning")
X = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0], [1.0, 4.0]])
Y, NOISE = np.array([1.1, 1.9, 3.2, 4.8]), np.diag([0.01, 0.02, 0.01, 0.04]) + 0.002


def line():
    m = Model("line")
    i, k = m.set("point", list("pqrs")), m.set("term", ["level", "slope"])
    y, β = m.variable("y", i), m.parameter("beta", k, value=0.5)
    m.condition(y, y == total(m.parameter("x", i, k, value=X) * β, k))
    return m


@pytest.fixture(scope="module")
def fit():
    return estimate(line(), "beta", "y", Y, NOISE)


def test_a_linear_model_gives_generalised_least_squares(fit):
    W = np.linalg.inv(NOISE)
    V = np.linalg.inv(X.T @ W @ X)
    gaps = Y - X @ V @ X.T @ W @ Y
    assert_allclose(fit.parameters, V @ X.T @ W @ Y)
    assert_allclose(fit.covariance, V)
    assert_allclose(fit.sensitivity, V @ X.T @ W)
    assert_allclose([fit.j_statistic, fit.p_value], [j := gaps @ W @ gaps, np.exp(-j / 2)])
    # Other weights need the sandwich, and in a linear model give the same test.
    plain, A = estimate(line(), "beta", "y", Y, NOISE, weights=1.0), np.linalg.pinv(X)
    assert_allclose(plain.covariance, A @ NOISE @ A.T)
    assert_allclose(plain.j_statistic, j)


def test_the_entries_of_a_fit_serve_as_changes(fit):
    m = line()
    spread = propagate(lambda values: solve(m, values)["y"], fit)
    assert_allclose(spread.error**2, np.diag(X @ fit.covariance.to_numpy() @ X.T), rtol=1e-6)
    assert_allclose(solve(m, fit.parameters)["y"], fit.moments["model"])


def test_labelled_data_are_aligned_and_unclear_ones_refused(fit):
    labels, order = list("pqrs"), list("sqpr")
    data, noise = pd.Series(Y, labels)[order], pd.DataFrame(NOISE, labels, labels).loc[order, order]
    assert_allclose(estimate(line(), "beta", "y", data, noise).parameters, fit.parameters)
    assert_allclose(estimate(line(), "beta", "y", data.to_frame("y"), noise).errors, fit.errors)
    for given, covariance, words in (
        (data, NOISE, "order is unclear"),
        (Y[:3], NOISE, "There are 4 moments"),
        (Y, np.ones((4, 4)), "not positive definite"),
        (Y, np.eye(3), "shape"),
        ([1, np.nan, 2, 3], NOISE, "data"),
    ):
        with pytest.raises(InputError, match=words):
            estimate(line(), "beta", "y", given, covariance)


def test_a_fit_prints_saves_and_reopens(fit, tmp_path):
    assert "beta[slope]" in repr(fit)
    assert f"J statistic: {fit.j_statistic:.3f}" in repr(fit)
    text = fit.to_latex(digits=2, caption="Tax & base", label="tab:fit")
    assert f"& {fit.parameters.iloc[1]:.2f} \\\\\n & ({fit.errors.iloc[1]:.2f})" in text
    assert r"\caption{Tax \& base}" in text
    for each in (estimate(line(), "beta", "y", Y), fit):  # without errors, and then over it
        each.save(tmp_path / "fit.json")
        again = open_fit(tmp_path / "fit.json")
        assert repr(again) == repr(each)
        pd.testing.assert_frame_equal(again.covariance, each.covariance, check_exact=True)
    (mine := tmp_path / "mine.json").write_text("[1]")
    with pytest.raises(InputError, match="may hold your edits"):
        fit.save(mine)
    with pytest.raises(InputError, match="is not a fit"):
        open_fit(mine)


def curve(formula):
    m = Model("curve")
    a, b, c = (m.parameter(name, value=1.0) for name in "abc")
    i = m.set("point", range(4))
    y = m.variable("y", i)
    m.condition(y, y == formula(a, b, c, m.parameter("x", i, value=X[:, 1])))
    return m


def test_parameters_that_are_not_identified_are_named():
    m = curve(lambda a, b, c, x: a * b * x + c)
    with pytest.raises(ModelError, match="do not identify 'a', 'b': "):
        estimate(m, ["a", "b", "c"], "y", Y, NOISE)
    with pytest.raises(ModelError, match="do not identify 'b': "):
        estimate(curve(lambda a, b, c, x: a * x + b / b), ["a", "b"], "y", Y, NOISE)


@pytest.mark.slow
def test_bounds_and_several_starts():
    m, data = curve(lambda a, b, c, x: (a**3 - 3 * a) * x), -8.125 * X[:, 1]
    found = estimate(m, "a", "y", data, 0.01, bounds={"a": (-4, 4)}, starts=4)
    assert_allclose(found.parameters, -2.5)
    assert found.starts["a"].round(3).tolist().count(1.0) >= 1  # a local minimum
    with pytest.warns(TieboutWarning, match="a is at a bound"):
        assert_allclose(estimate(m, "a", "y", data, 1, bounds={"a": (2, None)}).parameters, 2)
    with pytest.warns(TieboutWarning, match="Other values of a fit as well"):
        estimate(curve(lambda a, b, c, x: a * a * x), "a", "y", Y, 1, starts=[{"a": 1}, {"a": -1}])


def test_moments_span_two_equilibria_through_a_calibration():
    m = Model("migration")
    i = m.set("place", list("abc"))
    ε, A = m.parameter("epsilon", value=1.0), m.parameter("amenity", i, value=1.0)
    wage, L = m.parameter("wage", i, value=[1, 2, 1.5]), m.variable("people", i, positive=True)
    m.condition(L, A * wage**ε / total(A * wage**ε, i) == L)
    seen = m.parameter("seen", i, value=[0.5, 0.3, 0.2])
    fitted = calibrate(m, {A: seen == L}, where={A: m.subset("rest", i, value=["b", "c"])})
    odds = log(L["a"] / L["b"])
    moments = {
        "wage": under(odds, {wage["a"]: 1.2}) - odds,  # ε log 1.2
        "amenity": under(odds, {A["b"]: 2 * A["b"], wage: wage**2}) - odds,  # -(1 + ε) log 2
        "level": under(odds, {A["b"]: 1.0}),  # -ε log 2
    }
    slopes = np.log([1.2, 0.5, 0.5])
    found = estimate(m, ε, moments, 3 * slopes - [0, np.log(2), 0], 0.01, calibration=fitted)
    assert_allclose(found.parameters, 3)
    assert_allclose(found.errors, 0.1 / np.linalg.norm(slopes))


def test_a_reaction_to_a_floor_identifies_a_game():
    m = Model("revenue")
    i = m.set("region", ["north", "south"])
    a, b = m.parameter("a", value=1.0), m.parameter("b", value=0.2)
    t = m.instrument("tax", i, value=0.1, bounds=(0, 3))
    game = Game(m, players=i, controls=t, payoff=t * (a - t + b * (total(t, i) - t)))
    moments = [t["south"], under(t["south"], Band(minimum={"north": 2.0}))]
    found = estimate(game, [a, b], moments, [1.2 / 1.5, 1.1], [1e-4, 1e-4])
    assert_allclose(found.parameters, [1.2, 0.5])
    assert np.isnan(found.p_value)


def labour_supply(n, groups):
    m = Model("labour supply")
    i, k = m.set("place", range(n)), m.set("instrument", range(3))
    m.map("state_of", i, m.set("state", range(groups)), np.arange(n) % groups)
    ε, level = m.parameter("epsilon", value=1.0), m.parameter("level", value=0.0)
    wage, seen, amenity = (m.parameter(name, i, value=0.0) for name in ("wage", "seen", "amenity"))
    people, shifter = m.variable("people", i), m.parameter("shifter", i, k, value=0.0)
    m.condition(people, people == level + ε * wage + amenity)
    return m, calibrate(m, {amenity: people == seen}), [amenity, shifter * amenity]


def sample(random, n, groups):
    """Instruments and errors are partly common to a state, and the true elasticity is 1.5."""
    own, common = random.normal(size=(n, 4)), random.normal(size=(groups, 4))
    *z, u = (own + common[np.arange(n) % groups]).T
    wage = 0.6 * z[0] + 0.4 * z[1] + 0.3 * z[2] + 0.4 * u + random.normal(size=n)
    seen = 0.2 + 1.5 * wage + u * (1 + 0.3 * np.abs(z[0]))
    return {"wage": wage, "seen": seen, "shifter": np.transpose(z)}


@pytest.mark.parametrize("kind", ["robust", "clustered"])
def test_linear_gmm_matches_linearmodels(kind):
    iv = pytest.importorskip("linearmodels.iv")
    (m, fitted, moments), data = labour_supply(120, 30), sample(np.random.default_rng(0), 120, 30)
    Z, options = np.column_stack([np.ones(120), data["shifter"]]), {}
    if kind == "clustered":
        options["clusters"] = np.arange(120) % 30
    theirs = iv.IVGMM(data["seen"], Z[:, 0], data["wage"], Z[:, 1:], weight_type=kind, **options)
    theirs = theirs.fit(cov_type=kind, **options)
    ours = estimate(
        m.copy(data),
        ["level", "epsilon"],
        moments,
        over="place",
        cluster="state_of" if options else None,
        calibration=fitted,
        weights=np.linalg.inv(Z.T @ Z),  # its first step is two-stage least squares
    )
    assert_allclose(ours.parameters, theirs.params, rtol=1e-7)
    assert_allclose(ours.covariance, theirs.cov, rtol=1e-6)
    assert_allclose([ours.j_statistic, ours.p_value], [theirs.j_stat.stat, theirs.j_stat.pval])


def shares_covered_and_rejected(fits, truth):
    ends = np.array([each.table[["lower", "upper"]].iloc[0] for each in fits])
    covered = (ends[:, 0] < truth) & (truth < ends[:, 1])
    return covered.mean(), np.mean([each.p_value < 0.05 for each in fits])


@pytest.mark.slow
def test_intervals_of_clustered_gmm_cover_the_truth_about_95_times_in_100():
    random, (m, fitted, moments) = np.random.default_rng(1), labour_supply(450, 150)
    options = {"over": "place", "cluster": "state_of", "calibration": fitted}
    samples = (m.copy(sample(random, 450, 150)) for _ in range(200))
    fits = [estimate(each, ["epsilon", "level"], moments, **options) for each in samples]
    # Within 2.5 standard errors of a share in 200 draws.
    assert_allclose(shares_covered_and_rejected(fits, 1.5), [0.95, 0.05], atol=0.04)


@pytest.mark.slow
def test_intervals_of_minimum_distance_do_too():
    """On arrays, which afford more draws. The moments are b exp(a x)."""
    x = X[:, 1] / 4
    moments = Moments(
        list("pqrs"),
        lambda p: p[1] * np.exp(p[0] * x),
        lambda p: np.column_stack([p[1] * x, x**0]) * np.exp(p[0] * x)[:, None],
    )
    search = Search(["a", "b"], np.ones((1, 2)), np.full(2, -np.inf), np.full(2, np.inf))
    samples = np.random.default_rng(1).multivariate_normal(moments.values([1.5, 2]), NOISE, 1000)
    fits = [minimum_distance(moments, search, data, NOISE, None) for data in samples]
    assert_allclose(shares_covered_and_rejected(fits, 1.5), [0.95, 0.05], atol=0.018)
