import math

import numpy as np
import pandas as pd
import pytest
from datasets.mobile_firms import small
from hypothesis import given, settings
from hypothesis import strategies as st

import tiebout
from tiebout import InputError

few = settings(max_examples=6)


@st.composite
def parameters(draw):
    alpha = draw(st.floats(0.3, 0.7))
    return {
        "alpha": alpha,
        "theta": 1 / ((1 - alpha) * draw(st.floats(0.2, 0.8))),
        "beta": draw(st.floats(0, 0.2)),
        "gamma": draw(st.floats(0.3, 0.9)),
        "chi": draw(st.floats(0, 1)),
    }


seeds = st.integers(0, 1000)


def load(population, productivity=1.0, **given):
    regions = pd.DataFrame({"population": population, "productivity": productivity})
    regions["region"] = [f"R{k}" for k in range(len(regions))]
    return tiebout.load("mobile-firms", {"regions": regions}, **given)


def condition_8(share, alpha, beta, theta, gamma, chi):
    a = alpha + 1 / theta
    return beta + (1 - gamma) * (1 - beta) / (1 + (1 - a) / (a - beta) * (1 - share))


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_the_larger_of_two_regions_sets_the_reference_rate(solver):
    study = load([0.8, 0.2])
    found = study.game.nash(changes={"tax": 0.1}, solver=solver, verify=True)
    assert found["tax"]["R0"] == pytest.approx(0.3167379, abs=1e-7)
    assert found.check == "search"


@few
@given(parameters(), seeds)
def test_the_equilibrium_has_its_closed_form(p, seed):
    tables = small(seed)
    t = tables["regions"]["tax"] = np.random.default_rng(seed).uniform(0.05, 0.8, 4)
    found = tiebout.load("mobile-firms", tables, **p).baseline
    α, β, θ = p["alpha"], p["beta"], p["theta"]
    L, ζ, a = found["population"], found["productivity"], α + 1 / θ
    M = ((1 - t) ** (1 - β) * t**β * ζ * L**α) ** (1 / (a - β))
    M /= M.sum()
    Γ = math.gamma(1 - 1 / (1 - α) / θ)
    Y = (Γ ** (1 - α) * ζ * L**α * t**β * M ** (1 - a)) ** (1 / (1 - β))
    np.testing.assert_allclose(found["firms"], M, rtol=1e-7)
    np.testing.assert_allclose(found["output"], Y, rtol=1e-7)
    np.testing.assert_allclose(found["wage"], α * (1 - t) * Y / L, rtol=1e-7)


@few
@given(parameters(), seeds)
def test_the_engine_derives_condition_8(p, seed):
    table = tiebout.load("mobile-firms", small(seed), **p).nash().table
    np.testing.assert_allclose(table["tax"], condition_8(table["firm_share"], **p), atol=1e-7)


@pytest.mark.slow
@few
@given(parameters(), st.integers(2, 9))
def test_symmetric_regions_set_the_rate_of_49(p, n):
    a, β = p["alpha"] + 1 / p["theta"], p["beta"]
    rate = β + (1 - p["gamma"]) * (a - β) / (1 - (1 - a) / (1 - β) / n)
    np.testing.assert_allclose(load([1] * n, **p).nash().table["tax"], rate, atol=1e-7)


@pytest.mark.slow
@few
@given(parameters())
def test_one_region_sets_the_rate_of_50_which_is_efficient(p):
    study, rate = load([1], **p), p["beta"] + (1 - p["gamma"]) * (1 - p["beta"])
    assert study.game.nash()["tax"].item() == pytest.approx(rate, abs=1e-7)
    assert study.game.planner(changes={"tax": 0.5})["tax"].item() == pytest.approx(rate, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=3)
@given(parameters())
def test_rates_fall_to_the_limit_51(p):
    limit = p["beta"] + (1 - p["gamma"]) * (p["alpha"] + 1 / p["theta"] - p["beta"])
    gaps = [load([1] * n, **p).baseline["tax"].mean() - limit for n in (10, 100)]
    assert 0 < gaps[1] < gaps[0] / 10


@pytest.mark.slow
@settings(max_examples=3)
@given(parameters(), seeds)
def test_proposition_1_every_start_leads_to_one_equilibrium(p, seed):
    game = tiebout.load("mobile-firms", small(seed, size=3), **p).game
    starts = np.random.default_rng(seed).uniform(0.02, 0.9, (4, 3))
    found = [game.nash(changes={"tax": start}) for start in starts]
    assert np.ptp([each.rates for each in found], axis=0).max() < 1e-7
    assert found[0].verify()


@few
@given(parameters(), seeds)
def test_proposition_2_attractive_regions_tax_more(p, seed):
    found = tiebout.load("mobile-firms", small(seed, size=6), **p).baseline
    appeal = found["productivity"] * found["population"] ** p["alpha"]
    assert (np.diff(found["tax"][appeal.sort_values().index]) > 0).all()


@few
@given(parameters(), seeds, st.integers(2, 5))
def test_proposition_3_some_rise_in_every_rate_helps_every_region(p, seed, size):
    nash = tiebout.load("mobile-firms", small(seed, size), **p).baseline
    effects = nash.derivative(tiebout.log(nash.model["welfare"]), "tax").to_numpy()
    assert np.abs(effects.diagonal()).max() < 1e-6
    assert (effects[~np.eye(size, dtype=bool)] > 0).all()
    raised = tiebout.solve(nash.model, {"tax": nash["tax"] + 1e-5})
    assert (raised["welfare"] > nash["welfare"]).all()


@pytest.mark.slow
@few
@given(parameters(), seeds)
def test_the_planner_has_condition_8_with_firms_over_weights(p, seed):
    study = tiebout.load("mobile-firms", small(seed), **p)
    best = study.optimize()
    rates = condition_8(best.table["firm_share"] / study.weights, **p)
    np.testing.assert_allclose(best.table["tax"], rates, atol=1e-6)
    assert best.aggregates["welfare_change"] > 0


def test_units_do_not_matter():
    plain, scaled = load([3, 1], [1, 2]), load([3e7, 1e7], [1e5, 2e5])
    np.testing.assert_allclose(plain.baseline["tax"], scaled.baseline["tax"], atol=1e-8)


def test_bundled_regions_harmonise_at_unchanged_revenue():
    study = tiebout.load("mobile-firms")
    result, today = study.harmonize(neutral="revenue"), study.baseline["tax"]
    assert result.aggregates["public_goods_change"] == pytest.approx(0, abs=1e-8)
    assert today.min() < result.aggregates["common_rate"] < today.max()


def test_impossible_inputs_are_refused():
    with pytest.raises(InputError, match=r"alpha \+ 1/theta is 1.1"):
        load([1, 2], theta=2)
    with pytest.raises(InputError, match="common rate is 0"):
        load([1, 2]).harmonize(0)
    with pytest.raises(InputError, match="tax of R1"):
        load([1, 2]).solve(changes={"tax": {"R1": 1}})


def test_regions_that_maximise_profit_tax_at_beta():
    """(46) holds only where t = β, whatever a region's size."""
    found = tiebout.load("mobile-firms", payoff="profit", beta=0.08).nash(verify=True)
    np.testing.assert_allclose(found.table["tax"], 0.08, atol=1e-7)
