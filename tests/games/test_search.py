"""The search for deviations, on points that are built to slip through one."""

import numpy as np
import pytest
import small_games

from tiebout import (
    Band,
    Constraint,
    Game,
    Model,
    SolveError,
    Solver,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    total,
    where,
)

CONDUCTS = ["general", "local"]


def pair(payoff, *starts, bounds=(0, 1), conduct="general"):
    """Two players who do not interact, with one rate for each start."""
    m = Model("pair")
    i = m.set("player", ["a", "b"])
    rates = [m.instrument(f"t{k}", i, value=v, bounds=bounds) for k, v in enumerate(starts)]
    return Game(m, players=i, controls=rates, payoff=payoff(*rates), conduct=conduct), rates


def hill(t):
    return -((t - 0.3) ** 2)


ONE_RATE = {
    "a narrow window": (lambda t: hill(t) + where(abs(t - 0.6123) < 1e-7, 1, 0), 1 - 0.3123**2),
    "a window without a kink": (
        lambda t: hill(t) + where((t - 0.6123) ** 2 < 1e-14, 1, 0),
        1 - 0.3123**2,
    ),
    "a narrow tent": (lambda t: hill(t) + maximum(0, 1 - 1e6 * abs(t - 0.6123)), 1 - 0.3123**2),
    "a single point": (lambda t: hill(t) + where(t == 0.6123, 1, 0), 1 - 0.3123**2),
    "the open side of a notch": (lambda t: hill(t) + where(t > 0.4, 0.010001, 0), 1e-6),
    "a small hill close by": (lambda t: hill(t) + 1e-6 * exp(-(((t - 0.3001) / 2e-5) ** 2)), 99e-8),
    "a large constant": (lambda t: 1e9 - (t - 0.4) ** 2, 0.01),
    "a tiny unit": (lambda t: -1e-15 * (t - 0.4) ** 2, 1e-17),
    "a penalty on one side": (lambda t: where(t < 0.3, -1e12, -((t - 0.31) ** 2)), 1e-4),
    "the edge of a domain": (
        lambda t: hill(t) + 1e3 * maximum(t - 0.6, 0) + 1e-30 * sqrt(0.6003 - t),
        0.3 - 0.3003**2,
    ),
}


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("name", ONE_RATE)
def test_a_gain_in_one_rate_is_found(name, conduct):
    payoff, gain = ONE_RATE[name]
    verdict = pair(payoff, 0.3, conduct=conduct)[0].verify()
    assert sorted(verdict.deviators) == ["a", "b"]
    assert verdict.gains["a"] == pytest.approx(gain, rel=1e-3, abs=0)
    assert f"under {conduct} conduct" in repr(verdict)


SEVERAL_RATES = {
    "a ridge": (lambda x, y: x - 50 * abs(y - 0.37 * x - 0.189), 0.7),
    "a curved ridge": (lambda x, y: x - 50 * abs(y - x**2 - 0.21), 0.79**0.5 - 0.3),
    "a cliff": (lambda x, y: where(y + 1.7 * x <= 0.81, y + 1.69 * x, 0), 0.003),
    "a saddle": (lambda x, y: -((x - y) ** 2) * 1e4 + (x - 0.3) ** 3, 0.343),
    "two ridges": (
        lambda x, y, z: z - 90 * (abs(x - 0.4 * z - 0.18) + abs(y + 0.3 * z - 0.39)),
        0.7,
    ),
    "a triple product": (lambda x, y, z: (x - 0.3) * (y - 0.3) * (z - 0.3), 0.343),
    "the least of five": (
        lambda a, b, c, d, e: (
            minimum(minimum(a, 2 * b - 0.3), minimum(c, minimum(d, 3 * e - 0.6)))
            - 0.2 * (a + b + c + d + e)
        ),
        0.7 * (1 - 0.2 * (3 + 1 / 2 + 1 / 3)),
    ),
}


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("two ridges", "the least of five")))
        for name in SEVERAL_RATES
    ],
)
def test_a_gain_that_takes_a_joint_move_is_found(name, conduct):
    payoff, gain = SEVERAL_RATES[name]
    starts = [0.3] * payoff.__code__.co_argcount
    verdict = pair(payoff, *starts, conduct=conduct)[0].verify()
    assert not verdict
    assert verdict.gains["a"] == pytest.approx(gain, rel=1e-3)


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_deviations_reach_right_up_to_a_constraint(conduct):
    game, (t,) = pair(lambda t: hill(t) + 1e4 * maximum(t - 0.61, 0) ** 2, 0.3, conduct=conduct)
    verdict = game.verify(constraints=Constraint("cap", t**2 <= 0.6132**2, players=game.players))
    assert verdict.replies["best_reply"].tolist() == pytest.approx([0.6132] * 2, abs=1e-10)
    assert game.verify(constraints=t <= 0.613)
    only_a = game.verify(constraints=Constraint("cap", t <= 0.613, players="a"))
    assert only_a.deviators == ["b"]


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_deviations_follow_an_equation_to_its_other_hill(conduct):
    game, (x, y) = pair(lambda x, y: 0.2 * x - y**2, -1, 0, bounds=(-2, 2), conduct=conduct)
    circle = Constraint("circle", x**2 + y**2 == 1, players=game.players)
    assert game.verify(constraints=circle).gains.tolist() == pytest.approx([0.4, 0.4])
    assert game.verify(constraints=circle, changes={x: 1})
    assert "breaks a constraint" in repr(game.verify(constraints=circle, changes={x: 1.5}))


@pytest.mark.slow
@pytest.mark.parametrize("conduct", CONDUCTS)
def test_many_rates_are_moved_together_along_a_budget(conduct):
    m = Model("budget")
    i, g = m.set("consumer", ["a", "b"]), m.set("good", range(30))
    taste = m.parameter("taste", g, value=np.linspace(1, 1.1, 30))
    x = m.instrument("x", i, g, value=1, bounds=(0.1, 5))
    game = Game(m, players=i, controls=x, payoff=total(taste * log(x), g), conduct=conduct)
    budget = Constraint("budget", total(x, g) <= 30, players=i)
    tastes = np.linspace(1, 1.1, 30)
    gain = tastes @ np.log(tastes / tastes.mean())
    assert game.verify(constraints=budget).gains["a"] == pytest.approx(gain, rel=1e-3)
    assert game.nash(constraints=budget).verify()


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_a_tie_between_bounded_flows_does_not_pass_for_a_top(conduct):
    m = Model("shopping")
    i = m.set("country", ["a", "b"])
    t = m.instrument("t", i, value=1.001, bounds=(0, 2))
    inflow, outflow = (m.variable(name, i, lower=0) for name in ("inflow", "outflow"))
    m.condition(inflow, inflow >= total(t, i) - 2 * t)
    m.condition(outflow, outflow >= 2 * t - total(t, i))
    game = Game(m, players=i, controls=t, payoff=t * (1 + inflow - outflow), conduct=conduct)
    assert game.verify().gains.tolist() == pytest.approx([0.0005**2] * 2, rel=1e-3)
    assert game.verify(changes={t: 1})


INFLECTIONS = {
    "cubic": lambda t: (t - 0.5) ** 3,
    "cubic above a level": lambda t: 1 + (t - 0.5) ** 3,
    "small cubic": lambda t: 1e-3 * (t - 0.5) ** 3 + 1e-8,
    "quintic": lambda t: (t - 0.5) ** 5,
    "quintic above a level": lambda t: 7 + (t - 0.5) ** 5,
    "beside a true top": lambda t, u: (t - 0.5) ** 3 + hill(u),
}


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("name", INFLECTIONS)
def test_an_inflection_is_never_a_local_equilibrium(name, conduct):
    payoff = INFLECTIONS[name]
    game, rates = pair(payoff, *[0.4] * payoff.__code__.co_argcount, conduct=conduct)
    assert game.nash()[rates[0]].tolist() == pytest.approx([1, 1])


def test_a_flat_top_is_a_top_and_nobody_is_indifferent_there():
    found = pair(lambda t: 1 - (t - 0.5) ** 4, 0.4)[0].nash(verify=True)
    assert found.rates.tolist() == pytest.approx([0.5, 0.5], abs=2e-3)
    assert found.indifferent.empty


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_the_search_says_who_is_indifferent_over_what_range(conduct):
    game = pair(lambda t: minimum(t, 0.2) - maximum(t - 0.45, 0) ** 2, 0.3, conduct=conduct)[0]
    verdict = game.verify(Band(minimum={"b": 0.25}))
    ranges = verdict.indifferent[["minimum", "maximum"]].to_numpy()
    assert ranges == pytest.approx(np.array([[0.2, 0.45], [0.25, 0.45]]))
    assert "Indifferent: a from 0.2 to 0.45" in repr(verdict)
    endless = pair(lambda t: minimum(t, 0.2), 0.3, bounds=(0, None), conduct=conduct)[0].verify()
    assert endless.indifferent["maximum"].tolist() == [np.inf, np.inf]


def test_best_responses_land_on_kinks_and_on_the_closed_side_of_jumps():
    on_kink = pair(lambda t: minimum(t, 0.9 - t**2), 0.1)[0].best_responses()
    assert on_kink.tolist() == pytest.approx([(4.6**0.5 - 1) / 2] * 2, abs=1e-11)
    assert (
        pair(lambda t: where(t >= 0.55, 1, 0) - t, 0.1)[0].best_responses().tolist() == [0.55] * 2
    )


def test_every_verdict_names_the_conduct():
    game = small_games.shopping(conduct="local")
    found = game.nash()
    assert found.status.startswith("Local equilibrium")
    assert "local conduct" in found.status
    assert found.verify()
    assert "under local conduct" in found.status
    held = game.replace(conduct="general", held="services").nash()
    assert "under general conduct with services held" in held.status


def test_a_time_limit_ends_the_search():
    found = small_games.shopping(conduct="general").nash()
    with pytest.raises(SolveError, match="time limit"):
        found.verify(Solver(time_limit=1e-4))
    assert found.check == "curvature"


@pytest.mark.parametrize("tempted", "abcde")
def test_a_search_covers_every_coalition_and_outsider(tempted):
    m = Model("prizes")
    i = m.set("region", "abcde")
    t = m.instrument("t", i, value=0.3, bounds=(0, 1))
    prize = m.parameter("prize", i, value=[name == tempted for name in "abcde"])
    game = Game(m, players=i, controls=t, payoff=hill(t) + prize * exp(-400 * (t - 0.9) ** 2))
    verdict = game.coalition({"north": ["a", "b"], "south": ["c", "d"]}).verify()
    assert verdict.deviators == [["north", "south", "e"]["abcde".index(tempted) // 2]]
    assert verdict.gains.index.tolist() == ["north", "south", "e"]
    assert verdict.replies["best_reply"][tempted] == pytest.approx(0.9, abs=0.01)


def test_an_economy_too_large_for_batches_gives_the_same_replies(monkeypatch):
    game = small_games.capital_competition()
    batched = game.best_responses()
    for limit in ("_DENSE", "_FEW"):
        monkeypatch.setattr(f"tiebout.solvers.batch.{limit}", 0)
    monkeypatch.setattr("tiebout.games.verify.search.best_responses._MOST_POINTS", 40)
    assert game.best_responses().tolist() == pytest.approx(batched.tolist(), abs=1e-9)
    assert (abs(batched - 0.1) > 1e-3).all()


def unbounded(payoff):
    m = Model("open band")
    i = m.set("region", "ab")
    t = m.instrument("t", i, value=0.1)
    return Game(m, players=i, controls=t, payoff=payoff(t, m.parameter("nothing", value=0)))


@pytest.mark.parametrize("constant", [0, 1])
def test_a_payoff_that_rises_for_ever_has_no_top_where_it_underflows(constant):
    with pytest.raises(SolveError, match=r"keeps rising as t\[a\] runs off"):
        unbounded(lambda t, _: constant - exp(-t)).nash()


def test_a_rate_that_changes_nothing_is_no_runaway():
    found = unbounded(lambda t, nothing: 1 + nothing * log(1 + t)).nash()
    assert found.rates.tolist() == [0.1, 0.1]
    assert np.isinf(found.indifferent["maximum"]).all()
