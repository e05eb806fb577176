"""Payoffs that jump or have no value, and followers who jump from one top to another."""

import numpy as np
import pytest

from tiebout import Band, Constraint, Game, Model, SolveError, log, maximum, total, where


def duopoly(payoff, start, conduct="general"):
    m = Model()
    i = m.set("player", "ab")
    t = m.instrument("t", i, value=start, bounds=(0, 1))
    return Game(m, players=i, controls=t, payoff=payoff(t, total(t, i) - t), conduct=conduct)


def staged(leader, follower, start):
    m = Model()
    first, second = m.set("leader", ["incumbent"]), m.set("follower", ["entrant"])
    x = m.instrument("x", first, value=start, bounds=(0, 1))
    y = m.instrument("y", second, value=start, bounds=(0, 1))
    later = Game(m, players=second, controls=y, payoff=follower(x["incumbent"], y))
    return Game(m, players=first, controls=x, payoff=leader(x, y["entrant"]), followers=later)


def test_undercutting_ends_at_cost():
    def profit(t, rival):
        return (t - 0.3) * (1 - t) * where(t == rival, 0.5, where(t < rival, 1, 0))

    assert np.allclose(duopoly(profit, 0.8).nash().rates, 0.3, atol=1e-8)


@pytest.mark.slow
def test_a_prize_for_one_exact_rate_is_searched_for():
    game = duopoly(lambda t, rival: t * (1 - t + rival / 2) - where(t != 0.5, 0.05, 0), 0.5)
    assert np.allclose(game.nash().rates, 0.5)


def test_a_point_without_a_payoff_is_no_equilibrium():
    game = duopoly(lambda t, rival: log(t) + log(0.5 - t + rival / 4), 0.9)
    assert np.allclose(game.nash().rates, 2 / 7)


def test_a_cap_at_the_edge_of_a_cliff_costs_nothing():
    game = duopoly(lambda t, rival: t * (1 - t + rival / 2) + where(t <= 0.3, 0.3, 0), 0.3)
    bounds = game.nash(Band(maximum=0.3)).bounds
    assert list(bounds["binding"]) == ["maximum"] * 2
    assert list(bounds["shadow_price"]) == [0, 0]


def test_every_rate_may_be_frozen_on_a_bracket():
    game = duopoly(lambda t, _: t - where(t < 0.5, 0, 3 * (t - 0.5)), 0.5)
    assert np.allclose(game.nash(Band(frozen=True)).bounds["shadow_price"], -2)


def test_a_constraint_that_is_level_at_the_start_can_still_be_met():
    game = duopoly(lambda t, _: -((t - 0.45) ** 2), 0.5)
    away = Constraint("away", (game.model["t"] - 0.5) ** 2 >= 0.04, players=game.players)
    assert np.allclose(game.nash(constraints=away, verify=True).rates, 0.3)


@pytest.mark.slow
def test_a_leader_that_could_deter_entry_does_not_accommodate():
    """Dixit's game: entry stops at 0.8, which earns 0.16 against Stackelberg's 0.125."""
    game = staged(
        lambda x, y: x * (1 - x - y), lambda x, y: y * (1 - x - y) - where(y > 0, 0.01, 0), 0.3
    )
    verdict = game.verify(changes={"x": 0.5})
    assert verdict.deviators == ["incumbent"]
    assert verdict.gains["incumbent"] == pytest.approx(0.035, abs=1e-3)


@pytest.mark.slow
def test_a_solve_names_the_rate_at_which_a_follower_jumps():
    game = staged(lambda x, y: y - (x - 0.3) ** 2, lambda x, y: y * (y + x - 1.5), 0.1)
    with pytest.raises(SolveError, match=r"Better rates: 0\.500\d for incumbent"):
        game.nash()


def test_a_small_hill_at_the_end_of_a_plateau_is_found():
    """So many players get few samples each, and the hill lies between two of them."""
    m = Model()
    i = m.set("country", range(400))
    t = m.instrument("t", i, value=0.1, bounds=(0, 1))
    past = maximum(t - 0.27, 0)
    game = Game(m, players=i, controls=t, payoff=past * (0.004 - past), conduct="local")
    assert np.allclose(game.verify().gains, 0.002**2, rtol=1e-3, atol=0)
