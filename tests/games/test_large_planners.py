"""The climb that takes only products with the Hessian, and its test of curvature."""

import logging

import numpy as np
import pytest
from datasets.sales_tax import grid
from numpy.testing import assert_allclose

import tiebout
from tiebout import Band, Model, SolveError, baseline, exp, optimize, progress, sqrt, total
from tiebout.games.policy import objective
from tiebout.solvers.nlp.lanczos import Subspace, is_semidefinite, solve_definite
from tiebout.solvers.sensitivity.reduced import Reduced


def with_eigenvalues(values, seed=0):
    """A symmetric matrix, and its eigenvectors in columns."""
    vectors = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values),) * 2))[0]
    return vectors * values @ vectors.T, vectors


def rates(size, start, bounds=(-1, 1)):
    m = Model()
    i = m.set("i", range(size))
    return m, i, m.instrument("x", i, value=start, bounds=bounds)


@pytest.mark.parametrize("weakest", [-1e-2, -1e-7, 0, 1e-7])
def test_one_weak_eigenvalue_of_the_wrong_sign_is_found_among_many(weakest):
    matrix, vectors = with_eigenvalues(np.append(weakest, np.linspace(0.1, 2, 299)))
    for seed in range(5):
        space = Subspace(lambda v: matrix @ v, 300)
        verdict, direction = is_semidefinite(space, np.random.default_rng(seed))
        assert verdict == (weakest >= 0)
        assert abs(direction @ vectors[:, 0]) > 0.9
        assert len(space.basis) < 100


def test_a_step_uses_the_sizes_of_the_eigenvalues():
    values = np.append(-1, np.linspace(0.5, 2, 19))
    matrix, vectors = with_eigenvalues(values)
    found = solve_definite(lambda v: matrix @ v, np.ones(20), 1e-12)
    assert_allclose(found, vectors @ (vectors.sum(0) / np.abs(values)), atol=1e-9)


@pytest.mark.parametrize("weakest", [-1e-6, 1e-6])
def test_a_start_on_a_saddle_with_one_weak_way_up_is_left(weakest):
    """Every rate alone is at a top. The way up moves all 400, and gains a millionth as fast."""
    fall, vectors = with_eigenvalues(np.append(weakest, np.linspace(0.5, 2, 399)))
    m, i, x = rates(400, 0.0)
    j, y = i.alias("j"), m.variable("y", i, start=0)
    m.condition(y, y == total(m.kernel("fall", i, j, value=fall) * x[j], j))
    best = optimize(m, -total(x * y, i) / 2, x)
    assert best.solver == "newton"
    if weakest > 0:
        assert not best.rates.any()
        assert best.curvature.iloc[0] == pytest.approx(-weakest, rel=1e-4)
    else:
        edge = vectors[:, 0] / np.abs(vectors[:, 0]).max()
        assert best.objective == pytest.approx(-weakest * edge @ edge / 2, rel=1e-2)


def test_an_inflection_in_a_rate_of_little_weight_is_passed():
    m, i, x = rates(3, -0.5)
    cubic = m.parameter("cubic", i, value=[1e-3, 0, 0])
    square = m.parameter("square", i, value=[0, 1, 2])
    best = optimize(m, total(cubic * x**3 - square * (x - 0.2) ** 2, i), x, solver="newton")
    assert_allclose(best.rates, [1, 0.2, 0.2], atol=1e-9)


def test_a_root_whose_slope_is_infinite_on_its_bound():
    m, i, x = rates(3, 1.0, (0, 10))
    cost = m.parameter("cost", i, value=[1, 5, 20])
    best = optimize(m, total(sqrt(x) - cost * x, i), x, solver="newton")
    assert_allclose(best.rates, 1 / (2 * np.array([1, 5, 20])) ** 2, rtol=1e-6)


def test_a_linear_objective_on_a_sphere_from_its_centre():
    m, i, x = rates(3, 0.0, (-9, 9))
    gain, sphere = m.parameter("gain", i, value=[1, 2, 2]), total(x**2, i) == 1
    best = optimize(m, total(gain * x, i), x, constraints=sphere, solver="newton")
    assert_allclose(best.rates, np.array([1, 2, 2]) / 3, atol=1e-8)
    assert np.abs(list(best.multipliers.values())) == pytest.approx(1.5)


@pytest.mark.parametrize("rising", [lambda x: x, lambda x: -exp(-x)], ids=["line", "asymptote"])
def test_an_objective_that_rises_for_ever_has_no_optimum(rising):
    m, i, x = rates(2, 1.0, (0, np.inf))
    with pytest.raises(SolveError, match="No optimum was found"):
        optimize(m, total(rising(x), i), x, solver="newton")


@pytest.fixture(scope="module")
def counties():
    return tiebout.load("sales-tax", grid(30), sigma=6, nu=0.4)


def neutral(study):
    revenue = total(study.model["revenue"], study.regions)
    return revenue == baseline(revenue, study.baseline)


def assert_same(found, dense):
    assert_allclose(found.rates, dense.rates, atol=1e-9)
    assert_allclose(found.bounds["shadow_price"], dense.bounds["shadow_price"], atol=1e-9)
    assert_allclose(found.curvature, dense.curvature, rtol=1e-6)
    assert found.multipliers == pytest.approx(dense.multipliers, rel=1e-6)


def test_products_and_the_dense_hessian_agree(counties, monkeypatch, caplog):
    def plan(solver="auto"):
        band, weights = Band(minimum=0.005, maximum=0.03), counties.weights
        return counties.game.planner(
            band, weights=weights, constraints=neutral(counties), solver=solver
        )

    monkeypatch.setattr(progress, "_PAUSE", 0)
    with caplog.at_level(logging.INFO, "tiebout"):
        dense = plan()
        monkeypatch.setattr(objective, "_COSTLY", 0)
        monkeypatch.delattr(Reduced, "hessian")
        found = plan()
    assert (dense.solver, found.solver) == ("ipopt", "newton")
    assert not dense.interior
    assert_same(found, dense)
    assert_same(plan("ipopt"), dense)
    for sign_of_life in ("tried 2 choices", "step 2, conditions off", "the point is a top"):
        assert sign_of_life in caplog.text


@pytest.mark.slow
def test_many_coupled_constraints_get_the_dense_hessian_after_all(monkeypatch):
    study = tiebout.load("sales-tax", grid(60))
    limit = tiebout.no_worse_off("welfare", study.baseline)
    dense = study.game.planner(weights=study.weights, constraints=limit)
    monkeypatch.setattr(objective, "_COSTLY", 0)
    found = study.game.planner(weights=study.weights, constraints=limit)
    assert found.path[0] == "newton: found no top without a dense Hessian"
    assert_allclose(found.rates, dense.rates, atol=1e-8)
