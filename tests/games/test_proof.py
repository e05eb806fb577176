"""The proof: what it settles, what it leaves to the search, and that it never passes a gain."""

import numpy as np
import pytest

import tiebout
from tiebout import Band, Constraint, Game, Model, exp, log, maximum, minimum, sqrt, total, where

CONDUCTS = ["general", "local"]


def pair(payoff, *starts, bounds=(0, 1), conduct="general"):
    """Two players who do not interact, with one rate for each start."""
    m = Model("pair")
    i = m.set("player", ["a", "b"])
    rates = [m.instrument(f"t{k}", i, value=v, bounds=bounds) for k, v in enumerate(starts)]
    return Game(m, players=i, controls=rates, payoff=payoff(*rates), conduct=conduct), rates


def hill(t):
    return -((t - 0.3) ** 2)


def needle(x, at, width=1e-7):
    return exp(-(((x - at) / width) ** 2))


def shopping(prize=0.0, conduct="general", bounds=(0, 1)):
    """A base that no condition states outright, with a needle where it is 0.5."""
    m = Model("shopping")
    i = m.set("region", ["east", "west"])
    t = m.instrument("tax", i, value=0.2, bounds=bounds)
    base = m.variable("base", i, positive=True)
    m.condition(base, base + log(base) == 1 - 3 * t + 0.5 * (total(t, i) - t))
    payoff = t * base + prize * needle(base, 0.5)
    return Game(m, players=i, controls=t, payoff=payoff, conduct=conduct)


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_a_verdict_says_what_was_proved(conduct):
    found = shopping(conduct=conduct).nash()
    assert not found.proved
    verdict = found.verify()
    assert found.proved
    assert found.check == "search"
    assert verdict.proved.to_dict() == {"east": True, "west": True}
    assert (verdict.gain_bounds <= verdict.proofs["tolerance"]).all()
    assert f"proved, to a tolerance of {verdict.proofs['tolerance'].max():.2g}" in found.status
    assert verdict.proofs["tolerance"].max() < 1e-9


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_a_needle_in_an_unknown_of_the_economy_is_found(conduct):
    plain = shopping(conduct=conduct).nash().rates
    verdict = shopping(0.5, conduct).verify(changes={"tax": plain})
    on_needle = (0.5 - np.log(0.5) + 0.5 * plain["west"]) / 3
    assert not verdict.proved.any()
    assert verdict.replies["best_reply"].tolist() == pytest.approx([on_needle] * 2, abs=1e-8)


@pytest.mark.slow
def test_a_solve_keeps_to_a_needle():
    found = pair(lambda t: hill(t) + needle(t, 0.8123), 0.3)[0].nash(verify=True)
    assert found.rates.tolist() == pytest.approx([0.8123] * 2, abs=1e-11)
    assert found.proved


@pytest.mark.slow
def test_a_solve_moves_to_a_needle_just_beside_a_top():
    found = pair(lambda t: hill(t) + 1e-6 * needle(t, 0.300002), 0.3)[0].nash(verify=True)
    assert found.rates.tolist() == pytest.approx([0.300002] * 2, abs=1e-9)


@pytest.mark.slow
def test_a_solve_follows_a_needle_that_moves_with_the_rivals():
    found = shopping(0.5).nash(verify=True)
    assert found.rates.tolist() == pytest.approx([(0.5 - np.log(0.5)) / 2.5] * 2, abs=1e-9)
    assert found.proved


TOPS = {
    "a kink": (lambda t: minimum(t, 0.6 - t), 0.3),
    "a jump": (lambda t: where(t <= 0.3, 1 + t, 1.2 + t / 100), 0.3),
    "one jump written twice": (lambda t: where(t <= 0.3, t, 0) + where(t > 0.3, 0.29, 0), 0.3),
    "a logarithm of zero": (lambda t: 0.3 * log(t) - t, 0.3),
    "a root with no value beyond": (lambda t: t + sqrt(0.55 - t), 0.3),
    "a ridge": (lambda x, y: hill(x) + hill(y) - abs(x - y), 0.3, 0.3),
    "a cliff": (lambda x, y: where(x + y <= 0.6, x * y, 0), 0.3, 0.3),
    "three rates": (lambda x, y, z: hill(x) + hill(y) + hill(z) - (x - z) ** 2, 0.3, 0.3, 0.3),
}


@pytest.mark.parametrize("name", TOPS)
def test_a_true_top_is_proved(name):
    verdict = pair(*TOPS[name], conduct="local")[0].verify()
    assert verdict.proved.all(), verdict


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("is_equation", [False, True])
@pytest.mark.slow
def test_a_top_on_a_constraint_is_proved_and_a_needle_on_it_is_not(conduct, is_equation):
    for prize in (0, 1):
        game, (x, y) = pair(
            lambda x, y, k=prize: x + y + k * needle(x, 0.1, 1e-5), 0.5, 0.5, conduct=conduct
        )
        circle = x**2 + y**2 == 0.5 if is_equation else x**2 + y**2 <= 0.5
        verdict = game.verify(constraints=Constraint("circle", circle, players=game.players))
        assert verdict.proved.tolist() == [not prize] * 2
        assert verdict.gains["a"] == pytest.approx(0.8 * prize, abs=1e-3)


@pytest.mark.slow
def test_a_solve_settles_on_a_thin_ridge_in_one_of_two_rates():
    game = pair(lambda x, y: hill(x) + hill(y) + needle(x, 0.9), 0.3, 0.3)[0]
    assert game.nash(verify=True).rates.tolist() == pytest.approx([0.9, 0.9, 0.3, 0.3], abs=1e-8)


def test_a_variable_that_meets_its_bound_is_enclosed():
    m = Model("exit")
    i = m.set("region", ["a", "b"])
    t, firms = m.instrument("t", i, value=0.2, bounds=(0, 2)), m.variable("firms", i, lower=0)
    m.condition(firms, exp(firms) >= 2 - t)
    assert Game(m, players=i, controls=t, payoff=t * firms).nash(verify=True).proved


@pytest.mark.parametrize("start", [1e-6, 1e6])
@pytest.mark.slow
def test_an_open_band_is_covered_whatever_the_start(start):
    def payoff(t):
        return hill(t) / (1 + t**2) + 2 * needle(log(t), 25, 0.01)

    verdict = pair(payoff, start, bounds=(1e-9, None))[0].verify(changes={"t0": 0.3})
    assert verdict.replies["best_reply"].tolist() == pytest.approx([np.exp(25)] * 2, rel=1e-3)


def test_the_verdict_says_where_the_proof_of_an_open_band_stops():
    endless = pair(hill, 0.3, bounds=(None, None))[0].verify()
    assert endless.proved.all()
    assert endless.replies["searched_to"].tolist() == [np.inf] * 2
    assert "open band" not in repr(endless)
    stopped = pair(lambda t: 0.6 * t - t**2, 0.3, bounds=(0, None))[0].verify()
    assert stopped.proved.all()
    assert "the proof covers t0[a] from 0 to 1e+30" in repr(stopped)


@pytest.mark.slow
def test_rates_without_an_economy_are_excluded_or_named():
    def game(condition):
        m = Model("flight")
        i = m.set("region", ["a", "b"])
        t, k = m.instrument("t", i, value=0.1, bounds=(0, 1)), m.variable("k", i, positive=True)
        m.condition(k, condition(k) == 0.5 - t)
        return Game(m, players=i, controls=t, payoff=t * k**2)

    assert game(lambda k: k).nash(verify=True).proved
    found = game(lambda k: k**2).nash(verify=True)
    assert not found.proved
    assert found.check == "search"
    assert "Only searched: a, as the economy has no equilibrium" in found.status
    assert "for t[a] from 0.5 to 1" in found.status
    assert "proved" not in found.status


@pytest.mark.slow
def test_a_gain_on_the_branch_of_the_point_is_not_hidden_by_another_branch():
    m = Model("fold")
    i = m.set("region", ["a"])
    t, x = m.instrument("t", i, value=-3, bounds=(-3, 6)), m.variable("x", i, start=-2.1)
    m.condition(x, x**3 - 3 * x == t)  # the lower branch ends at t = 2
    verdict = Game(m, players=i, controls=t, payoff=-t + 9 * needle(x, -1.2, 1e-5)).verify()
    assert verdict.replies["best_reply"].item() == pytest.approx(3.6 - 1.2**3, abs=1e-5)
    assert not Game(m, players=i, controls=t, payoff=-t).verify().proved.any()


@pytest.mark.slow
def test_a_player_with_many_rates_is_searched_and_named():
    verdict = pair(lambda *rates: sum(map(hill, rates)), *[0.3] * 6)[0].verify()
    assert verdict
    assert "Only searched: a" in repr(verdict)
    assert verdict.gain_bounds.isna().all()


def test_a_search_that_ran_unasked_is_not_called_a_proof():
    found = pair(lambda t: minimum(t, 0.6 - t), 0.2)[0].nash()
    assert (found.check, found.proved) == ("search", False)
    assert found.verify().proved.all()
    assert found.proved


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("frozen", [["a"], True])
def test_a_frozen_player_that_breaks_its_constraint_does_not_pass(conduct, frozen):
    game, (t,) = pair(hill, 0.3, conduct=conduct)
    cap = Constraint("cap", t <= 0.2, players="a")
    verdict = game.verify(Band(frozen=frozen), constraints=cap)
    assert verdict.deviators == ["a"]
    assert verdict.proved.to_dict() == {"a": False, "b": True}
    assert "breaks a constraint" in repr(verdict)


def test_a_planner_is_proved_or_told_of_a_better_point():
    best = shopping().planner()
    assert best.verify().proved.all()
    assert best.proved
    assert "proved" in best.status
    local = pair(lambda t: hill(t) + needle(t, 0.8123), 0.3)[0].planner()
    assert local.verify().gains.item() == pytest.approx(2 - 2 * 0.5123**2, rel=1e-3)
    assert "found a better point" in local.status


@pytest.mark.parametrize("asked", ["coalition", "others"])
@pytest.mark.slow
def test_a_gain_of_an_outsider_shows_in_both_results(asked):
    m = Model("prize")
    i = m.set("region", "abc")
    t = m.instrument("t", i, value=0.3, bounds=(0, 1))
    prize = m.parameter("prize", i, value=[0, 0, 1])
    found = Game(m, players=i, controls=t, payoff=hill(t) + prize * needle(t, 0.9)).coalition("a")
    assert not (found if asked == "coalition" else found.others).verify()
    assert found.others.check == "failed"
    assert "can gain: c" in found.status
    assert "can gain: c" in found.others.status


def staged(followers, payoff):
    m = Model("tiers")
    s, c = m.set("state", ["s"]), m.set("county", range(followers))
    upper = m.instrument("upper", s, value=0.2, bounds=(0, 1))
    lower = m.instrument("lower", c, value=0.2, bounds=(0, 1))
    base = 1 - lower - upper["s"]
    counties = Game(m, players=c, controls=lower, payoff=payoff(lower, base, upper["s"]))
    revenue = upper * total(base, c)
    return Game(m, players=s, controls=upper, payoff=revenue, followers=counties)


def test_a_leader_of_many_linear_followers_is_proved():
    found = staged(8, lambda t, base, _: t * base).nash(verify=True)
    assert found.rates.item() == pytest.approx(0.5)
    assert found.proved


@pytest.mark.slow
def test_a_leader_of_a_few_other_followers_is_proved():
    assert staged(1, lambda t, base, _: t * base - t**4).nash(verify=True).proved
    many = staged(6, lambda t, base, _: t * base - t**4).nash(verify=True)
    assert "Only searched: s, as its followers might jump" in many.status


@pytest.mark.slow
def test_a_leader_who_could_make_a_follower_jump_to_a_needle_is_not_proved():
    # Above a state tax of 0.6, the county moves to the needle, which doubles the state's base.
    game = staged(1, lambda t, base, upper: t * base + upper / 15 * needle(t, 0.001234))
    assert not game.verify(changes={"upper": 0.5}).proved["s"]


@pytest.mark.slow
def test_a_leader_is_proved_whose_follower_has_a_kink_or_a_constraint():
    kinked = staged(1, lambda t, base, _: t * (maximum(base, 0) - 0.1))
    assert kinked.nash(verify=True).proved
    game = staged(1, lambda t, base, _: t * base - t**4)
    m = game.model
    cap = Constraint("cap", m["lower"] + m["upper"]["s"] <= 1.05, players=m["county"])
    assert game.nash(verify=True, constraints=cap).proved


@pytest.mark.slow
def test_an_economy_is_followed_far_from_a_bound_of_its_variable():
    m = Model("entry")
    i = m.set("region", ["a"])
    t, x = m.instrument("t", i, value=0.3, bounds=(0, 100)), m.variable("x", i, lower=0)
    m.condition(x, x + x**3 >= t - 0.01)
    assert Game(m, players=i, controls=t, payoff=hill(t)).verify().proved.all()


def random_game(seed):
    """Kinks, a notch and an economy around a top at 0.3, and the same with a better reply."""
    random = np.random.default_rng(seed)
    m = Model("random")
    i = m.set("player", ["a", "b"])
    rates = [m.instrument(name, i, value=0.3, bounds=(0, 1)) for name in "tu"[: 1 + seed % 3 // 2]]
    t, (a, b, c), prize = rates[0], random.uniform(0.2, 2, 3), m.parameter("prize", value=0)
    x = m.variable("x", i, **[{}, {"positive": True}, {"lower": 0}][seed % 4 % 3])
    m.condition(x, x + a * x**3 == 1 + a - b * (t - 0.3) / 2)  # so x is 1 at the top
    losses = [
        (x - 1) ** 2,
        abs(x - 1),
        x - 1 - log(x),
        where(t > random.uniform(0.3, 1), c, 0),
        maximum(t - random.uniform(0.3, 1), 0) * sqrt(x),
    ]
    loss = sum(random.uniform(0.1, 1) * (each - 0.3) ** 2 for each in rates)
    loss += sum(each for each in losses if random.random() < 0.5)
    at, width = random.uniform(0, 1), 10 ** random.uniform(-7, -2)
    roots = np.roots([a, 0, 1, b * (at - 0.3) / 2 - 1 - a])
    y, spot = (x, roots[np.abs(roots.imag).argmin()].real) if random.random() < 0.5 else (t, at)
    bump = [
        needle(y, spot, width),
        maximum(0, 1 - abs(y - spot) / width),
        where(abs(y - spot) < width, 1, 0),
    ]
    gain = 10 ** random.uniform(-6, 0)
    payoff = 10 ** random.uniform(-3, 3) * (1 - loss + prize * bump[seed % 5 % 3] * (loss + gain))
    return Game(m, players=i, controls=rates, payoff=payoff, conduct=CONDUCTS[seed % 2])


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 20))]
)
def test_a_planted_gain_is_never_passed(seed):
    game = random_game(seed)
    assert game.verify().proved.all()
    planted = game.verify(changes={"prize": 1})
    assert sorted(planted.deviators) == ["a", "b"]
    assert not planted.proved.any()


@pytest.mark.slow
def test_the_summary_and_the_page_say_what_was_shown(tmp_path):
    result = tiebout.load("mobile-firms").nash(verify=True)
    assert result.summary["proved"] is True
    result.save(tmp_path / "out")
    assert "it is proved that no government can gain more than" in (
        tmp_path / "out" / "report.html"
    ).read_text("utf-8")


def led(objective, conduct="general", **edge):
    game = shopping(conduct=conduct)
    t = game.controls[0]
    return game.best_band(objective=objective(t["east"]), **edge)


@pytest.mark.slow
@pytest.mark.parametrize(("conduct", "edge"), [("general", "minimum"), ("local", "maximum")])
def test_a_best_band_is_proved_or_told_of_a_better_one(conduct, edge):
    top, other = (0.8, 0.9123) if edge == "minimum" else (0.3, 0.1123)
    best = led(lambda t: -((t - top) ** 2), conduct, **{edge: (0, 1)})
    assert best.verify().proved.to_dict() == {"east": True, "west": True, "the leader": True}
    assert best.proved
    best = led(lambda t: -((t - top) ** 2) + needle(t, other, 1e-5), conduct, **{edge: (0, 1)})
    assert best.verify().deviators == ["the leader"]
    assert not best.proved
    assert f"with the edge of the band at {other}"[:-1] in best.status


@pytest.mark.slow
def test_a_band_with_two_edges_is_only_scanned():
    best = led(hill, minimum=(0, 0.2), maximum=(0.2, 1))
    assert best.verify()
    assert not best.proved
    assert "Only searched: the leader, as a proof takes one edge" in best.status
