"""The loop's restarts: moving notches, several equilibria, and leaders of constrained followers."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from tiebout import Constraint, Game, InputError, Model, ModelError, log, solve, total, where


def duopoly(payoff, start=0.5):
    m = Model()
    i = m.set("region", "ab")
    t = m.instrument("t", i, value=start, bounds=(0, 1))
    return Game(m, players=i, controls=t, payoff=payoff(t, total(t, i) - t))


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("follows", [0.5, -0.25])
def test_rates_settle_on_a_threshold_that_moves_with_the_rival(follows, strict):
    def payoff(t, rival):
        threshold = 0.45 + follows * rival
        return t * (0.5 - t) + where(t > threshold if strict else t >= threshold, 0.6, 0)

    found = duopoly(payoff).nash(verify=True)
    rate = 0.45 / (1 - follows)
    assert np.allclose(found.rates, rate, atol=1e-9)
    assert np.allclose(found.payoffs, rate * (0.5 - rate) + 0.6)


@pytest.mark.slow
def test_stable_and_unstable_equilibria_are_all_listed():
    """Each matches a cubic in the other's rate, which crosses the diagonal at 0.1, 0.6 and 0.9."""
    game = duopoly(lambda t, r: -((t - r + (r - 0.1) * (r - 0.6) * (r - 0.9)) ** 2))
    assert np.allclose(sorted(each.rates["a"] for each in game.equilibria()), [0.1, 0.6, 0.9])


def test_equilibria_meet_their_constraints():
    game = duopoly(lambda t, rival: t * (1 - t + rival / 2))
    cap = Constraint("cap", game.model["t"] <= 0.4, players=game.players)
    (found,) = game.equilibria(constraints=cap)
    assert np.allclose(found.rates, 0.4)
    assert np.allclose(found.multipliers["cap"], 0.4)


def test_results_are_frozen():
    with pytest.raises(FrozenInstanceError):
        duopoly(lambda t, _: t * (1 - t)).nash().residual = 0


def ceilings():
    """Counties want 8% and may take 5%, so each state's best ceiling is where both limits meet."""
    m = Model()
    s, c = m.set("state", "ab"), m.set("county", "uvwx")
    of = m.map("of", c, s, list("aabb"))
    ceiling = m.instrument("ceiling", s, value=0.07, bounds=(0, 0.1))
    rate = m.instrument("rate", c, value=0.01, bounds=(0, 0.05))
    counties = Game(m, players=c, controls=rate, payoff=-((rate - 0.08) ** 2), conduct="local")

    def states(payoff):
        return Game(m, players=s, controls=ceiling, payoff=payoff, followers=counties)

    law = Constraint("law", rate <= ceiling[of], players=c)
    return states, total(rate, c, by=of), ceiling, law


@pytest.mark.slow
def test_leaders_stop_where_two_of_their_followers_limits_meet():
    states, rates, ceiling, law = ceilings()
    found = states(rates - ceiling / 10).nash(constraints=law, verify=True)
    assert np.allclose([*found.rates, *found.lower_tier.rates], 0.05, atol=1e-9)


@pytest.mark.slow
def test_a_control_may_act_through_a_constraint_alone():
    states, rates, _, law = ceilings()
    game = states(-((rates - 0.06) ** 2))
    assert np.allclose(game.planner(constraints=law).rates, 0.03, atol=1e-7)
    with pytest.raises(ModelError, match="'ceiling' appears in no"):
        game.nash()


def test_limits_that_leave_a_follower_no_choice_are_named():
    states, rates, ceiling, law = ceilings()
    game = states(rates - ceiling)
    floor = Constraint("floor", game.model["rate"] >= 0.06, players=game.model["county"])
    with pytest.raises(InputError, match="'floor'"):
        game.nash(constraints=[law, floor])


@pytest.mark.slow
def test_five_stages():
    """In Stackelberg's hierarchy, each firm makes half of what the one before it does."""
    m = Model()
    i = m.set("firm", ["only"])
    outputs = [m.instrument(f"q{k}", i, value=0.1, bounds=(None, None)) for k in range(5)]
    game = None
    for own in reversed(outputs):
        game = Game(m, players=i, controls=own, payoff=own * (1 - sum(outputs)), followers=game)
    found = game.nash()
    assert np.allclose([found[each].iloc[0] for each in outputs], 0.5 ** np.arange(1, 6))


def test_a_numeraires_multiplier_of_zero_is_no_continuum():
    m = Model()
    i = m.set("region", "abc")
    t, size = m.instrument("t", i, value=0.1), m.parameter("size", i, value=[1.1, 0.7, 1.3])
    price, level = m.variable("price", i, positive=True), m.variable("level", positive=True)
    m.condition(price, price == level * (1 + t * size) / (1 + total(t, i) / 7))
    m.condition(level, level == 1.7)
    game = Game(m, players=i, controls=t, payoff=log(price / level) - t**2)
    nash = game.nash()
    assert np.allclose(solve(game.stacked(), start=nash)["t"], nash["t"], atol=1e-8)
