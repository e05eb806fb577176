"""General conduct among many players: the solve through local conduct, and samples of players."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tiebout import Band, Game, InputError, Model, SolveError, Solver, exp, log, maximum, total
from tiebout.algebra.linearization import chunks
from tiebout.games.conduct import general, rules
from tiebout.games.conduct.general_deviations import GeneralDeviations
from tiebout.games.sensitivity.grids import outcomes_on_grid
from tiebout.solvers import batch
from tiebout.solvers.run import Run
from tiebout.solvers.sensitivity import response

N = 120
APPEAL = np.linspace(1, 2, N)
CORRECTED = ("newton: solved, by correcting local conduct",)


def capital_game(bonus=lambda t, m: 0):
    """Capital is appeal less the tax and the return, which clears the world market."""
    m = Model("capital")
    i = m.set("region", range(N))
    t = m.instrument("tax", i, value=0.5, bounds=(0, 3))
    k, r = m.variable("capital", i, start=1), m.variable("return")
    m.condition(k, k == m.parameter("appeal", i, value=APPEAL) - t - r)
    m.condition(r, total(k, i) == N)
    return Game(m, players=i, controls=t, payoff=t * k + bonus(t, m))


def capital_by_hand(minimum):
    t = np.ones(N)
    for _ in range(200):
        capital = 1 + APPEAL - t - (APPEAL - t).mean()
        t = np.maximum((t + capital / (1 - 1 / N)) / 2, minimum)
    return t, capital - t * (1 - 1 / N)


@pytest.mark.parametrize("minimum", [0, 1.1])
def test_the_correction_reaches_general_conduct(minimum):
    found = capital_game().nash(Band(minimum=minimum))
    rates, slopes = capital_by_hand(minimum)
    assert found.path == CORRECTED
    assert_allclose(found.rates, rates, atol=1e-8)
    assert_allclose(found.bounds["shadow_price"], -slopes, atol=1e-8)
    # Local conduct's curvature is -2, so this one is general conduct's own.
    assert_allclose(found.curvature, np.where(rates > minimum, -2 * (1 - 1 / N), np.nan))


@pytest.mark.parametrize("from_equilibrium", [False, True])
def test_the_correction_does_not_depend_on_the_start_being_an_equilibrium(from_equilibrium):
    game = capital_game()
    start = game.nash().rates if from_equilibrium else np.linspace(2.5, 0.1, N)
    found = game.replace(model=game.model.copy({"tax": start})).nash(Band(minimum=1.1))
    assert found.path == CORRECTED
    assert_allclose(found.rates, capital_by_hand(1.1)[0], atol=1e-8)


def test_hundreds_of_players_are_held_by_kinks(monkeypatch):
    """Each pays a fine for any distance from a customary rate, so many stay at just that rate."""
    n, custom, fine = 600, 0.6, 0.1
    monkeypatch.setattr(rules.Rules, "is_searchable", lambda *_: False)
    # Too few for the far kinks.
    monkeypatch.setattr("tiebout.games.kinks.linearised._ENTRIES", n * n)
    m, size = Model(), np.random.default_rng(0).uniform(0.7, 1.3, n)
    i = m.set("region", range(n))
    t, k = m.instrument("tax", i, value=0.2, bounds=(0, 1)), m.variable("base", i)
    m.condition(k, k == m.parameter("size", i, value=size) - t + total(t, i) / (2 * n))
    payoff = t * k - fine * abs(t - custom) - maximum(0, t - 1000)
    found = Game(m, players=i, controls=t, payoff=payoff).nash()

    rates = np.zeros(n)
    for _ in range(100):
        top = size + rates.mean() / 2 + np.array([[-fine], [fine]])
        rates = np.clip(custom, *(top / (2 - 1 / (2 * n))))
    assert "kinks bracketed" in found.path[-1]
    assert_allclose(found.rates, rates, atol=1e-9)
    assert len(found.kinks) == (rates == custom).sum() > 150


def test_a_large_game_may_be_frozen_on_its_kinks(monkeypatch):
    monkeypatch.setattr(rules.Rules, "is_searchable", lambda *_: False)
    found = capital_game(lambda t, m: -abs(t - 0.5)).nash(Band(frozen=True))
    assert_allclose(found.rates, 0.5)
    assert_allclose(found["capital"], 1 + APPEAL - APPEAL.mean())


def test_the_correction_keeps_to_the_iteration_limit():
    with pytest.raises(SolveError, match="iteration limit"):
        capital_game().nash(solver=Solver("newton", iteration_limit=1))


def test_a_game_that_local_conduct_cannot_see_is_solved_directly():
    m = Model("elsewhere")
    i, j = m.set("player", range(N)), m.set("market", range(N))
    t = m.instrument("tax", i, value=0.5, bounds=(0, 3))
    cost, link = m.variable("cost", j), m.parameter("link", i, j, value=np.eye(N))
    m.condition(cost, cost == total(link * t**2, i) / 2)
    payoff = m.parameter("appeal", i, value=APPEAL) * t - total(link * cost, j)
    found = Game(m, players=i, controls=t, payoff=payoff).nash()
    assert "no guide" in found.path[0]
    assert_allclose(found.rates, APPEAL, atol=1e-8)


def test_each_players_hessian_in_several_rates():
    m = Model("two rates")
    i = m.set("player", range(N))
    a, b = (m.instrument(name, i, value=0.2) for name in "ab")
    mean = m.variable("mean")
    m.condition(mean, N * mean == total(a, i))
    payoff = a + b - a**2 - 2 * b**2 + a * b - 12 * mean * b
    found = Game(m, players=i, controls=[a, b], payoff=payoff).nash()
    cross = 1 - 12 / N
    assert found.path == CORRECTED
    assert_allclose(found["a"], np.linalg.solve([[2, -cross], [11, 4]], [1, 1])[0], atol=1e-8)
    assert_allclose(found.curvature, np.linalg.eigvalsh([[-2, cross], [cross, -4]])[-1])


def test_curvature_through_kernels_is_that_of_the_dense_jacobian(monkeypatch):
    m, random = Model("shopping"), np.random.default_rng(0)
    i = m.set("place", range(60))
    j = i.alias("home")
    near = m.kernel("near", i, j, value=random.uniform(0, 0.02, (60, 60)) + np.eye(60))
    a, b = (m.instrument(name, i, value=0.2) for name in "ab")
    index, sales = (m.variable(name, i, positive=True) for name in ("index", "sales"))
    appeal = exp(-2 * a - b**2) * sales**0.1
    m.condition(index[j], index[j] == total(near * appeal, i))
    m.condition(sales, sales == appeal * total(near * (1 + b[j]) / index[j] ** 0.5, j))
    game = Game(m, players=i, controls=[a, b], payoff=a * sales + log(index) / 9 - b**2)

    problem = game._at_rates((), None, (), Run())
    slopes, table = problem.slopes(problem.start), np.arange(120).reshape(2, 60).T
    dense = -problem.jacobian(problem.start).dense()[table[:, :, None], table[:, None, :]]
    assert_allclose(slopes.own_hessians(table), dense, rtol=1e-8)
    monkeypatch.setattr(response, "SMALL", 10)  # so that the kernels' sums are solved for
    monkeypatch.setattr(general, "chunks", lambda n, *_: chunks(n, 1, 25))
    problem = game._at_rates((), None, (), Run())
    assert_allclose(problem.slopes(problem.start).own_hessians(table), dense, rtol=1e-8)


@pytest.fixture
def too_large(monkeypatch):
    monkeypatch.setattr(rules, "SEARCH_LIMIT", 50 * N)


def far_hill(player):
    def bonus(t, m):
        height = m.parameter("height", m["region"], value=9.0 * (np.arange(N) == player))
        return height * exp(-(((t - 2.6) / 0.2) ** 2))

    return bonus


def test_a_sample_is_not_called_a_nash_equilibrium(too_large):
    found = capital_game().nash(verify=True)
    verdict = found.verify()
    assert found.check == "sample"
    assert "Nash" not in found.status
    assert "sample of 30 (seed 0)" in found.status
    assert "other 90 were not searched" in found.status
    assert verdict.gains.dropna().index.tolist() == verdict.sample
    assert found.verify(sample=30, seed=0).sample == verdict.sample
    assert found.verify(sample=30, seed=1).sample != verdict.sample
    assert found.verify(sample=N)
    assert found.check == "search"
    assert found.status.startswith("Nash equilibrium")


def test_a_sample_finds_its_own_deviators_and_no_others(too_large):
    sample = capital_game().nash().verify().sample
    outsider = next(k for k in range(N) if k not in sample)
    assert capital_game(far_hill(sample[0])).nash().verify().deviators == sample[:1]
    found = capital_game(far_hill(outsider)).nash(verify=True)
    assert found.check == "sample"
    assert found.verify(sample=N).deviators == [outsider]
    assert found.verify(sample=30)
    assert found.check == "failed"


def test_a_small_sample_does_not_stand_in_for_the_search():
    found = capital_game().nash()
    assert found.verify(sample=2).unsearched == N - 2
    assert found.verify().unsearched == 0
    for bad in ({"sample": 0}, {"sample": 2.5}, {"sample": 3, "seed": -1}):
        with pytest.raises(InputError, match="whole number"):
            found.verify(**bad)


def test_replies_are_never_sampled(too_large):
    with pytest.raises(InputError, match="Searching 120 players"):
        capital_game().best_responses()


@pytest.mark.parametrize("dense_limit", [2000, 0])
@pytest.mark.parametrize("kernel", [False, True])
def test_outcomes_on_a_grid(monkeypatch, dense_limit, kernel):
    """With no dense inverse, the factors must clear every deviation without the slow solve."""
    monkeypatch.setattr(batch, "_DENSE", dense_limit)
    monkeypatch.setattr(GeneralDeviations, "_follow", None)
    m = Model("shares")
    i = m.set("region", range(5))
    j, t = i.alias("other"), m.instrument("tax", i, value=0)
    near = (m.kernel if kernel else m.parameter)("near", i, j, value=np.full((5, 5), 0.2))
    share, level = (m.variable(name, i, positive=True) for name in ("share", "level"))
    m.condition(level, log(level) == log(total(near * exp(-t[j]), j)))
    m.condition(share, share * level == exp(-t))
    levels = np.array([0.0, 0.1, 0.2, 0.4])
    found = outcomes_on_grid(Game(m, players=i, controls=t, payoff=t * share), [share], levels)
    assert_allclose(found[0], np.tile(5 / (1 + 4 * np.exp(levels)), (5, 1)), atol=1e-10)
