"""Games that would draw a wrong verdict from a careless proof."""

import pytest

from tiebout import Game, Model, exp, maximum, total, where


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
def test_a_leader_is_told_how_far_its_followers_were_followed():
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
    assert "ruled out only for lower[c] from 0 to 1e+04" in repr(verdict)
