"""Planners, coalitions, leaders, harmonisation, and the constraints that users add."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from small_games import capital_competition, cournot, shopping

from tiebout import (
    Band,
    Constraint,
    Game,
    InputError,
    Model,
    baseline,
    common_rate,
    harmonize,
    max_change,
    no_worse_off,
    optimize,
    solve,
    total,
)


@pytest.fixture(scope="module")
def game():
    return capital_competition()


@pytest.fixture(scope="module")
def nash(game):
    return game.nash()


def revenue(game):
    return total(game.model["revenue"], game.players)


@pytest.mark.parametrize("solver", ["auto", "casadi-ipopt", "newton"])
def test_the_planner_follows_the_samuelson_rule(game, nash, solver):
    best = game.planner(solver=solver)
    np.testing.assert_allclose(best["revenue"], 0.3)  # where taste / revenue = 1
    assert best.objective > nash.payoffs.sum()
    assert best.interior
    assert best.verify()


def test_welfare_weights_tilt_the_planner(game):
    weights = np.array([1.2, 1, 1, 1])
    even, tilted = game.planner(), game.planner(weights=weights)
    assert tilted["welfare"]["r0"] > even["welfare"]["r0"]
    assert tilted.objective == pytest.approx(weights @ tilted["welfare"])
    assert tilted.objective > weights @ even["welfare"]


def test_stackelberg():
    m = Model()
    x, y = m.instrument("x", value=0, bounds=(0, 200)), m.variable("y", start=0, lower=0)
    m.condition(y, 2 * y + x / 2 >= 100)
    best = optimize(m, 95 * x - x**2 / 2 - x * y / 2, x)
    np.testing.assert_allclose([best["x"], best["y"], best.objective], [280 / 3, 80 / 3, 9800 / 3])


@pytest.mark.slow
def test_each_constraint_holds_and_is_priced(game, nash):
    total_revenue = revenue(game)
    today = nash[total_revenue]
    neutral = game.planner(
        constraints=Constraint("neutral", total_revenue == baseline(total_revenue, nash))
    )
    assert neutral[total_revenue] == pytest.approx(today)

    def floor(level):
        return game.planner(constraints=Constraint("floor", total_revenue >= level))

    slope = (floor(1.499).objective - floor(1.501).objective) / 0.002
    assert floor(1.5).multipliers["floor"] == pytest.approx(slope, rel=1e-4)
    assert floor(0.5).multipliers["floor"] == pytest.approx(0, abs=1e-9)

    assert (game.planner()["welfare"] < nash["welfare"]).any()
    assert (
        game.planner(constraints=no_worse_off("welfare", nash))["welfare"] >= nash["welfare"] - 1e-9
    ).all()
    capped = game.planner(constraints=max_change("tax", 0.02, nash))
    assert (capped["tax"] - nash["tax"]).abs().max() == pytest.approx(0.02)


def test_a_common_rate_within_groups_for_planners_and_players():
    game = shopping()
    tie = common_rate(game.controls[0], game.model["state_of"])
    for found in (game.planner(Band(minimum=0.01), constraints=tie), game.nash(constraints=tie)):
        rates = found["tax"].to_numpy().reshape(3, 2)
        np.testing.assert_allclose(rates, np.tile(rates[0], (3, 1)))
        assert abs(rates[0, 0] - rates[0, 1]) > 1e-5


@pytest.mark.parametrize("method", ["planner", "nash"])
def test_constraints_in_conflict_are_named(game, nash, method):
    constraints = [
        Constraint("harmless", game.model["rate"] >= -5),
        Constraint("revenue floor", revenue(game) >= 2),
        max_change("tax", 0.01, nash),
    ]
    with pytest.raises(
        InputError, match="constraints 'revenue floor' and 'largest rise in tax' conflict"
    ):
        getattr(game, method)(constraints=constraints)


@pytest.mark.parametrize("conduct", ["general", "local"])
def test_a_coalition_of_one_plays_nash_and_of_all_is_the_planner(conduct):
    game = shopping(4, conduct)
    np.testing.assert_allclose(game.coalition(["c1"])["tax"], game.nash()["tax"], atol=1e-7)
    np.testing.assert_allclose(
        game.coalition(game.players.labels)["tax"], game.planner()["tax"], atol=1e-7
    )


def test_a_coalition_is_a_player_with_several_instruments():
    game = cournot()
    m = game.model.copy()
    sides = m.set("side", ["cartel", "c", "d", "e"])
    side = m.map("side_of", game.players, sides, ["cartel", "cartel", "c", "d", "e"])
    merged = Game(m, players=sides, controls="q", payoff=total(game.payoff, game.players, by=side))
    cartel = game.coalition([0, 1])
    np.testing.assert_allclose(cartel["q"], merged.nash()["q"], rtol=1e-7)
    assert cartel.others.verify()


@pytest.mark.slow
def test_the_best_minimum_matches_a_search_over_nash_points(game):
    def loss(minimum):
        return -game.nash(Band(minimum=minimum)).payoffs.sum()

    expected = minimize_scalar(loss, bounds=(0.28, 0.6), method="bounded", options={"xatol": 1e-9})
    best = game.best_band(minimum=(0.01, 0.9))
    assert best.band.minimum == pytest.approx(expected.x, abs=1e-5)
    assert best.objective == pytest.approx(-expected.fun)
    assert best.interior
    assert not game.best_band(minimum=(0.01, 0.3)).interior


@pytest.mark.slow
def test_a_leader_under_a_constraint(game, nash):
    best = game.best_band(minimum=(0.01, 0.9), constraints=revenue(game) <= 1.05)
    assert best[revenue(game)] == pytest.approx(1.05, abs=1e-6)
    with pytest.raises(InputError, match="'impossible'"):
        game.best_band(
            minimum=(0.01, 0.9), constraints=Constraint("impossible", revenue(game) <= 0.1)
        )


def test_harmonize_at_a_rate_and_neutrally(game, nash):
    np.testing.assert_allclose(
        harmonize(game.model, "tax", rate=0.2)["capital"],
        solve(game.model, {"tax": 0.2})["capital"],
    )
    neutral = harmonize(nash.model, "tax", neutral=revenue(game) == baseline(revenue(game), nash))
    np.testing.assert_allclose(neutral["tax"], nash[revenue(game)] / nash["capital"].sum())


def test_a_minimum_on_an_equality_constraint_is_not_certified():
    m = Model()
    i = m.set("i", "ab")
    x, y = (m.instrument(name, i, value=0.5, bounds=(0, 1)) for name in "xy")
    found = Game(m, players=i, controls=[x, y], payoff=x**2 + 2 * y**2).nash(
        constraints=x + y == 1, verify=True
    )
    np.testing.assert_allclose(found.payoffs, 2)
    best = optimize(m, total(x**2, i), x, constraints=total(x, i) == 1)
    assert best.objective == pytest.approx(1)


def test_a_player_with_a_budget_spends_it():
    m = Model()
    i = m.set("i", "ab")
    x, y = (m.instrument(name, i, value=1, bounds=(0, 10)) for name in "xy")
    found = Game(m, players=i, controls=[x, y], payoff=x * y).nash(
        constraints=x + y <= 4, verify=True
    )
    np.testing.assert_allclose(found.rates, 2)


@pytest.mark.parametrize("slope", [-1.5, 0.95], ids=["cycling", "creeping"])
def test_a_coalition_settles_where_replies_in_turn_would_not(slope):
    m = Model()
    i = m.set("region", "abc")
    t = m.instrument("t", i, value=0.1, bounds=(-5, 5))
    misses = {"a": t["a"] - 0.1 - slope * t["c"], "b": t["b"] - 1, "c": t["c"] - t["a"]}
    game = Game(m, players=i, controls=t, payoff={k: -(miss**2) for k, miss in misses.items()})
    rate = 0.1 / (1 - slope)
    np.testing.assert_allclose(game.coalition(["a", "b"]).rates, [rate, 1, rate], atol=1e-6)
