"""Games that would draw a wrong verdict from a careless proof."""

import numpy as np
import pytest

from tiebout import Constraint, Game, Model, exp, maximum, total, where


def alone(payoff, condition=None, bounds=(0, 1), **variable):
    """One player at a rate of 0.3, with a variable x if there is a condition."""
    m = Model("alone")
    i = m.set("player", ["a"])
    t, x = m.instrument("t", i, value=0.3, bounds=bounds), None
    if condition:
        x = m.variable("x", i, **variable)
        m.condition(x, condition(t, x))
    return Game(m, players=i, controls=t, payoff=payoff(t, x))


def hill(t):
    return -((t - 0.3) ** 2)


def bump(t, at, width):
    return exp(-(((t - at) / width) ** 2))


def cap(t):
    return 10 * maximum(0, 1 - ((t - 0.8123) / 1e-3) ** 2)


# In x**2 - c * x = 1, Newton's method from x = 1 finds the negative root once c is above 2.
@pytest.mark.parametrize(
    ("condition", "lower"),
    [
        (lambda t, x: x**2 - cap(t) * x == 1, {}),
        pytest.param(lambda t, x: x**2 - cap(t) * x >= 1, {"lower": 0}, marks=pytest.mark.slow),
    ],
)
def test_the_branch_is_followed_through_a_kink(condition, lower):
    verdict = alone(lambda t, x: hill(t) + maximum(x - 9, 0), condition, start=1, **lower).verify()
    assert verdict.gains["a"] == pytest.approx(26**0.5 - 4 - 0.5123**2, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("level", [lambda t: 1, lambda t: where(t > 0.95, 3, 1)])
def test_the_sides_of_a_kink_that_an_unknown_moves_must_meet(level):
    def condition(t, x):
        return x**2 - 10 * maximum(0, 1 - ((t - 0.8123) / 0.01) ** 2 + 1e-9 * x) * x == level(t)

    verdict = alone(lambda t, x: hill(t) + maximum(x - 9, 0), condition, start=1).verify()
    assert not verdict.proved["a"]


@pytest.mark.slow
@pytest.mark.parametrize("test", [lambda t: t > 0.5, lambda t: abs(t - 0.8123) < 1e-4])
def test_a_negative_root_beyond_a_jump_excludes_no_rates(test):
    game = alone(
        lambda t, x: hill(t) + x,
        lambda t, x: x**2 - where(test(t), 10, 0) * x == 1,
        lower=0,
        start=1,
    )
    assert not game.verify().proved["a"]


@pytest.mark.slow
def test_an_economy_that_jumps_within_its_bounds_is_proved():
    game = alone(
        lambda t, x: hill(t) + x, lambda t, x: x + x**3 == where(t > 0.5, 1, 2), lower=0, start=1
    )
    assert game.verify().proved["a"]


@pytest.mark.slow
def test_a_fold_far_out_does_not_erase_a_gain():
    game = alone(
        lambda t, x: hill(t) / (1 + t**2) + 3 * bump(t, 3000, 1) + 1e-20 * x,
        lambda t, x: x**3 - 3 * x == t / 5000 - 3,
        bounds=(0, None),
        start=-2.1,
    )
    assert not game.verify().proved["a"]


@pytest.mark.parametrize(
    "wall",
    [lambda t: where(abs(t - 0.3) > 0.1, -1e12, 0), lambda t: 1e8 + where(t > 0.4, -1e12, 0)],
)
def test_a_large_penalty_excuses_no_gain(wall):
    verdict = alone(lambda t, _: hill(t) + wall(t) + 0.05 * bump(t, 0.35, 0.01)).verify()
    assert verdict.gains["a"] == pytest.approx(0.05 - 0.05**2, rel=1e-2)
    assert not verdict


def test_a_strict_test_fails_where_its_gap_stays_at_zero():
    game = alone(lambda t, _: where(maximum(t - 0.5123, 0) > 0, 0.5123 - t, hill(t)))
    assert game.verify().proved["a"]


@pytest.mark.slow
def test_a_leader_who_gains_far_out_in_a_followers_open_band_is_not_proved():
    m = Model("tiers")
    s, c = m.set("state", ["s"]), m.set("county", ["c"])
    upper = m.instrument("upper", s, value=0.5, bounds=(0, 1))
    lower = m.instrument("lower", c, value=0.25, bounds=(0, None))
    base = 1 - lower - upper["s"]
    # A higher state tax sends the county to a rate of 10,000, which the state would like.
    far = (upper["s"] - 0.5) * 5e3 * bump(lower, 1e4, 1e-3)
    county = Game(m, players=c, controls=lower, payoff=lower * base / (1 + 1e-9 * lower**4) + far)
    payoff = upper * total(base, c) + 1e5 * bump(total(lower, c), 1e4, 1)
    verdict = Game(m, players=s, controls=upper, payoff=payoff, followers=county).verify()
    assert not verdict.proved["s"]


def test_the_level_of_an_unknown_excuses_no_gain():
    def payoff(t, x):
        return x - 1e9 - t + hill(t) + 0.3 * bump(t, 0.8, 1e-3)

    verdict = alone(payoff, lambda t, x: x == 1e9 + t, start=1e9).verify()
    assert verdict.gains["a"] == pytest.approx(0.05, rel=1e-2)
    assert not verdict


def test_a_bound_that_rounding_makes_coarse_is_no_proof():
    assert alone(lambda t, _: 1e6 + hill(t)).verify().proved["a"]
    verdict = alone(lambda t, _: 1e15 + hill(t) + bump(t, 0.8, 0.01)).verify()
    assert not verdict.proved["a"]
    assert "rounding errors are large beside what it has at stake" in repr(verdict)
    assert "The search counts gains above 20" in repr(verdict)


@pytest.mark.slow
@pytest.mark.parametrize("steep", [lambda t, u: 1e9 * hill(u), lambda t, u: -1e9 * (t - u) ** 2])
def test_a_steep_rate_excuses_no_gain_in_another(steep):
    m = Model("two rates")
    i = m.set("player", ["a"])
    t, u = (m.instrument(name, i, value=0.3, bounds=(0, 1)) for name in "tu")
    payoff = steep(t, u) + hill(t) + 0.02 * bump(t, 0.4, 0.01)
    assert not Game(m, players=i, controls=[t, u], payoff=payoff).verify()


@pytest.mark.slow
def test_a_wall_excuses_no_gain_in_a_search_alone():
    m = Model("six rates")
    i, k = m.set("player", ["a"]), m.set("good", range(6))
    t = m.instrument("t", i, k, value=0.3, bounds=(0, 1))
    each = hill(t) + where(abs(t - 0.3) > 0.1, -1e12, 0) + 0.05 * bump(t, 0.35, 0.01)
    assert not Game(m, players=i, controls=t, payoff=total(each, k)).verify()


@pytest.mark.slow
@pytest.mark.parametrize("miss", [1e-9, -1e-9])
def test_a_slightly_missed_equation_hides_no_tangent_solution(miss):
    m = Model("tangent")
    i = m.set("player", ["a"])
    t = m.instrument("t", i, value=0.3 + miss, bounds=(0, 1))
    rule = Constraint("rule", (t - 0.3) * (t - 0.8) ** 2 == 0, players=i)
    assert not Game(m, players=i, controls=t, payoff=t).verify(constraints=rule).proved["a"]
    assert Game(m, players=i, controls=t, payoff=-t).verify(constraints=rule).proved["a"]


@pytest.mark.slow
def test_the_proof_of_an_open_band_does_not_stop_just_at_a_prize():
    def game(prize):  # far out, intervals cannot see that the two cubes cancel
        return alone(
            lambda t, _: (
                hill(t)
                + ((t + 1) ** 3 - t**3 - 3 * t * (t + 1)) * (t / 1e6) ** 2
                - (t / 1e6) ** 2
                + prize * bump(t, 5e3, 1e-6)
            ),
            bounds=(0, None),
        )

    assert "the proof covers t[a] from 0 to" in repr(game(0).verify())
    assert not game(3e7).verify()


def test_a_wild_step_on_one_piece_leaves_the_enclosures_of_others_alone():
    """Flight is zero at the point, so a small step in it is large for its size."""
    m, n = Model(), 6
    i = m.set("region", range(n))
    tax = m.instrument("tax", i, value=0.2, bounds=(0, 1))
    base, flight = m.variable("base", i), m.variable("flight", i, lower=0, start=0)
    size = m.parameter("size", i, value=np.linspace(0.8, 1.3, n))
    m.condition(flight, flight + total(flight, i) / (2 * n) >= tax - 0.55)
    m.condition(base, base + base**2 / 10 == size - tax - flight + total(tax + flight, i) / (4 * n))
    found = Game(m, players=i, controls=tax, payoff=tax * base).nash()
    assert found.verify()
    assert found.proved

    rates, moves = found.rates.to_numpy()[:, None], np.linspace(0, 1, 2001)
    fled = (moves - 0.55).clip(0) / (1 + 1 / (2 * n))  # nobody else is above 55%
    spent = (rates.sum() - rates + moves + fled) / (4 * n)
    bases = 5 * (np.sqrt(1 + 0.4 * (np.linspace(0.8, 1.3, n)[:, None] - moves - fled + spent)) - 1)
    np.testing.assert_allclose((moves * bases).max(1), found[tax * base], atol=1e-7)
