"""States and counties in one game, at once and in stages."""

import numpy as np
import pytest

import tiebout
from tiebout import (
    Band,
    Constraint,
    Game,
    InputError,
    Model,
    ModelError,
    SolveError,
    exp,
    log,
    maximum,
    solve,
    total,
)
from tiebout.games.conduct.aggregative import stack_aggregative
from tiebout.games.conduct.rules import Rules
from tiebout.games.kinks.corners import Corners
from tiebout.games.verify.sampling import Sample

STATES, COUNTIES = 2, 6


def federation(counties=COUNTIES, payoff=lambda t, base: t * base, conduct="general"):
    """Both tiers tax one base, which a county loses to the others as its rates exceed theirs."""
    m = Model("federation")
    s, c = m.set("state", range(STATES)), m.set("county", range(100, 100 + counties))
    of = m.map("state_of", c, s, np.arange(counties) % STATES)
    size = m.parameter("size", c, value=np.linspace(0.8, 1.3, counties))
    upper = m.instrument("state_tax", s, value=0.1, bounds=(0, 2))
    lower = m.instrument("county_tax", c, value=0.1, bounds=(0, 2))
    base, mean = m.variable("base", c), m.variable("mean_rate")
    m.condition(mean, counties * mean == total(lower + upper[of], c))
    m.condition(base, base == size - lower - upper[of] + mean / 2)
    m.define("state_revenue", upper * total(base, c, by=of))
    return m, Game(m, players=c, controls=lower, payoff=payoff(lower, base), conduct=conduct)


def states(m, **tier):
    return Game(m, players=m["state"], controls="state_tax", payoff=m["state_revenue"], **tier)


def by_hand(later, conduct="general", n=COUNTIES, held=None):
    """The linear first-order conditions. `held` fixes some counties' rates, NaN the rest."""
    member, size = np.eye(STATES)[np.arange(n) % STATES], np.linspace(0.8, 1.3, n)
    loss = np.eye(n) - 0.5 / n  # base = size - loss (t + member T)
    held = np.full(n, np.nan) if held is None else held
    free, own = np.isnan(held), 1 if conduct == "local" else loss[0, 0]
    system = np.where(free[:, None], loss + own * np.eye(n), np.eye(n))
    level = np.linalg.solve(system, np.where(free, size, held))
    reply = -np.linalg.solve(system, free[:, None] * loss @ member)
    whole = member.T @ loss @ (member + reply)
    seen = whole if later else member.T @ loss @ member
    upper = np.linalg.solve(whole + np.diag(seen.diagonal()), member.T @ (size - loss @ level))
    return upper, level + reply @ upper


def check(found, expected):
    np.testing.assert_allclose(found.rates, expected[0], atol=1e-7)
    np.testing.assert_allclose(found.lower_tier.rates, expected[1], atol=1e-7)


@pytest.mark.parametrize("conduct", ["general", "local"])
@pytest.mark.parametrize("timing", ["followers", "alongside"])
def test_each_tier_keeps_its_conduct(timing, conduct):
    m, counties = federation(conduct=conduct)
    found = states(m, **{timing: counties}).nash(verify=True)
    check(found, by_hand(timing == "followers", conduct))
    assert len(found.verify().gains) == STATES + COUNTIES
    assert f"{conduct} conduct" in found.status


def test_bands_bind_the_tier_whose_instrument_they_name():
    m, counties = federation()
    game, held = states(m, followers=counties), np.array([0.6, *[np.nan] * 4, 0.05])
    found = game.nash(
        Band("county_tax", minimum={100: 0.6}),
        Band("county_tax", frozen=[105]),
        changes={"county_tax": {105: 0.05}},
    )
    check(found, by_hand(True, held=held))
    assert list(found.lower_tier.bounds["binding"]) == ["minimum", "", "", "", "", "frozen"]
    check(game.nash(), by_hand(True))
    capped = game.nash(Band(maximum=0.2))
    assert list(capped.rates) == [0.2, 0.2]
    assert capped.lower_tier.rates.max() > 0.2


def test_the_leaders_network_includes_the_followers_replies():
    m, counties = federation()
    game = states(m, followers=counties)
    found = game.nash()
    moved = game.nash(Band(frozen=[1]), changes={"state_tax": found.rates + np.array([0, 0.01])})
    network = found.network()
    assert network.slopes.loc[0, 1] == pytest.approx((moved.rates - found.rates)[0] / 0.01)
    passed_on = network.effect("county_tax", moved.rates)
    np.testing.assert_allclose(passed_on, moved["county_tax"] - found["county_tax"], atol=1e-9)


def test_followers_may_sit_on_a_kink():
    m, counties = federation(payoff=lambda t, base: t * base - 5 * maximum(t - 0.15, 0))
    found = states(m, followers=counties).nash()
    check(found, by_hand(True, held=np.full(COUNTIES, 0.15)))
    assert len(found.lower_tier.kinks) == COUNTIES


@pytest.mark.slow
@pytest.mark.parametrize("form", ["maximum", "variable"])
def test_followers_may_meet_both_a_kink_and_a_band(form):
    m, counties = federation()
    t = m["county_tax"]
    excess = maximum(t - 0.15, 0)
    if form == "variable":
        excess = m.variable("excess", m["county"], lower=0, start=0)
        m.condition(excess, excess >= t - 0.15)
    counties = counties.replace(model=m, payoff=t * m["base"] - 5 * excess)
    found = states(m, followers=counties).nash(Band(t, maximum={100: 0.05}, minimum={105: 0.4}))
    check(found, by_hand(True, held=np.array([0.05, *[0.15] * 4, 0.4])))
    assert found.verify().points < 20_000


@pytest.mark.parametrize("timing", ["alongside", pytest.param("followers", marks=pytest.mark.slow)])
def test_a_private_constraint_binds_the_tier_whose_players_it_names(timing):
    m, counties = federation()
    cap = Constraint("cap", m["county_tax"] <= 0.1, players=m["county"])
    found = states(m, **{timing: counties}).nash(constraints=cap)
    check(found, by_hand(timing == "followers", held=np.full(COUNTIES, 0.1)))
    slopes = found["base"] - 0.1 * (1 - 0.5 / COUNTIES)
    np.testing.assert_allclose(found.lower_tier.multipliers["cap"], slopes, atol=1e-7)


def test_the_lower_tier_is_judged_at_the_rates_given():
    m, counties = federation()
    game, (upper, lower) = states(m, alongside=counties), by_hand(False)
    assert game.verify(changes={"state_tax": upper, "county_tax": lower})
    assert not game.verify(changes={"state_tax": upper, "county_tax": lower / 2})


def test_agreements_in_either_tier():
    m, counties = federation()
    game, held = states(m, alongside=counties), np.full(COUNTIES, 0.1)
    capped = game.agreement(0.5, Band("county_tax", maximum=0.1))
    check(capped.nash, by_hand(False, held=held))

    truce = game.agreement(Band("county_tax", minimum=0.1, maximum=0.1))
    # Revenue is quadratic in a county's own rate, so leaving gains its slope squared over 4 own.
    own, base = 1 - 0.5 / COUNTIES, capped.nash["base"]
    gains = (base - 0.1 * own) ** 2 / (4 * own)
    np.testing.assert_allclose(truce.table["gain_from_leaving"], gains, atol=1e-7)
    np.testing.assert_allclose(truce.rates["nash"], by_hand(False)[1], atol=1e-7)
    with pytest.raises(InputError, match="as a Band"):
        game.agreement({"county_tax": 0.1})


@pytest.mark.slow
def test_a_leader_may_set_the_lower_tiers_band():
    m, counties = federation()
    wanted = by_hand(False, held=np.full(COUNTIES, 0.11))[0][0]
    aim = -((m["state_tax"][0] - wanted) ** 2)
    game = states(m, alongside=counties)
    led = game.best_band(maximum=(0.05, 0.15), instrument="county_tax", objective=aim)
    np.testing.assert_allclose(led.lower_tier.rates, 0.11, atol=1e-5)


def test_many_followers_need_no_multiplier_for_each_pair():
    m, counties = federation(400)
    game = states(m, followers=counties)
    assert sum(each.size for each in game.model.values) < 15 * 400
    found = game.nash()
    check(found, by_hand(True, n=400))
    np.testing.assert_allclose(found.lower_tier.curvature, -2 * (1 - 0.5 / 400))


def test_the_sparse_stack_matches_general_conduct_on_a_nonlinear_economy():
    m = Model()
    s, c, k = m.set("state", "xy"), m.set("county", range(12)), m.set("good", "uv")
    of = m.map("state_of", c, s, list("xyy" * 4))
    size = m.parameter("size", c, k, value=np.random.default_rng(0).uniform(1, 2, (12, 2)))
    t = m.instrument("t", c, k, value=0.3, bounds=(0, 3))
    base, price = m.variable("base", c, k, positive=True), m.variable("price", k, positive=True)
    grant = m.variable("grant", s)
    m.condition(base, base == size * exp(-2 * t + grant[of] / 9) / price * total(base, k) ** 0.2)
    m.condition(price, 12 * price**2 == total(base, c))
    m.condition(grant, grant == total(t * base, c, k, by=of) / 10)
    payoff = total(t * base, k) + log(grant[of] + total(base**2, c, k) / 50)
    game = Game(m, players=c, controls=t, payoff=payoff)
    rules, found = Rules(game.model, game.control_vector, game.payoff, (), ()), game.nash()
    stacked = stack_aggregative(rules).model
    np.testing.assert_allclose(solve(stacked, solver="newton")["t"], found["t"], atol=1e-8)


def test_a_staged_game_can_be_calibrated_and_studied():
    m, counties = federation()
    taste = m.parameter("taste", m["state"], value=0)
    game = states(m, followers=counties)
    game = game.replace(payoff=m["state_revenue"] + taste * m["state_tax"])
    fitted = game.replace(model=game.model.copy({taste: game.rationalize(taste)}))
    np.testing.assert_allclose(fitted.nash(changes={"state_tax": 0.5}).rates, 0.1, atol=1e-8)
    assert len(tiebout.load(fitted).nash().tables["lower_tier"]) == COUNTIES


def test_tiers_that_are_stated_wrongly_are_refused():
    m, counties = federation()
    for arguments, message in [
        ({"followers": counties, "alongside": counties}, "not both"),
        ({"followers": m}, "must be a Game"),
        ({"followers": states(m)}, "Both tiers control 'state_tax'"),
        ({"followers": counties, "conduct": "local"}, "general conduct"),
    ]:
        with pytest.raises(ModelError, match=message):
            states(m, **arguments)


@pytest.mark.slow
def test_a_leader_stops_where_a_follower_only_just_leaves_its_kink():
    """The leader's slope is a hundred times steeper on one side than on the other."""
    m = Model()
    s, c = m.set("state", range(2)), m.set("county", "abcd")
    of = m.map("of", c, s, [0, 0, 1, 1])
    x = m.instrument("x", s, value=[0.22, 0.83], bounds=(0, 1))
    y = m.instrument("y", c, value=[0.52, 0.62, 0.64, 0.19], bounds=(0, 1))
    size = m.parameter("size", c, value=[0.92, 1.16, 1.12, 1.27])
    fine = m.parameter("fine", c, value=[0.5, 0.3, 0.26, 0.29])
    limit = m.parameter("limit", c, value=[0.12, 0.32, 0.3, 0.22]) + 0.01 * x[of]
    rate = x[of] + y
    base = m.define("base", size - rate + 0.02 * (total(rate, c) - rate) / 3)
    own = y * base - fine * maximum(0, y - limit)
    counties = Game(m, players=c, controls=y, payoff=own, conduct="local")
    states = Game(m, players=s, controls=x, payoff=x * total(base, c, by=of), followers=counties)
    found = states.nash(Band(y, minimum=0, maximum=0.35))
    assert np.allclose(found.rates, [0.414745, 0.543243], atol=1e-6)  # by brute force in NumPy


@pytest.fixture
def too_large_to_search(monkeypatch):
    monkeypatch.setattr("tiebout.games.conduct.rules.Rules.is_searchable", lambda *_: False)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["band", "fine"])
def test_a_large_game_brackets_the_kinks_that_hold_its_leaders(form, too_large_to_search):
    """Each state stops where its smallest county would only just choose the floor freely."""
    floor, fine = 0.33, 0.3 if form == "fine" else None
    if fine:
        m, counties = federation(payoff=lambda t, base: t * base - fine * maximum(0, floor - t))
    else:
        m, counties = federation()
    bands = [] if fine else [Band("county_tax", minimum=floor)]
    found = states(m, followers=counties).nash(*bands)
    assert "kinks bracketed" in found.path[-1]

    loss, size = np.eye(COUNTIES) - 0.5 / COUNTIES, np.linspace(0.8, 1.3, COUNTIES)
    member = np.eye(STATES)[np.arange(COUNTIES) % STATES]
    free_choice = np.hstack([loss @ member, loss + loss[0, 0] * np.eye(COUNTIES)])
    at_floor = np.eye(STATES, STATES + COUNTIES, STATES)
    rates = np.linalg.solve(np.vstack([free_choice, at_floor]), [*size, floor, floor])
    check(found, (rates[:STATES], rates[STATES:]))
    assert list(found.kinks["player"]) == [0, 1]
    assert found.verify()


def test_a_large_games_one_sided_slopes_are_those_of_small_moves(too_large_to_search, monkeypatch):
    def slopes():
        m, counties = federation()
        found = states(m, followers=counties).nash(Band("county_tax", minimum=0.33))
        return found.kinks[["slope_below", "slope_above"]].to_numpy()

    by_derivatives = slopes()
    monkeypatch.setattr("tiebout.games.kinks.linearised._ROUNDS", 0)  # so they do not settle
    np.testing.assert_allclose(by_derivatives, slopes(), atol=1e-8)
    assert (by_derivatives * [1, -1] > 1e-3).all()


@pytest.mark.parametrize("steepness", [1e-3, 1, 1e3])
def test_a_large_game_finds_the_kinks_however_lopsided_a_bound_is(steepness, too_large_to_search):
    """Each region taxes up to where flight begins, whose true slope lies in another condition."""
    m = Model()
    i = m.set("region", range(5))
    tax, edge = m.instrument("tax", i, value=0.1, bounds=(0, 1)), np.linspace(0.3, 0.4, 5)
    flight, cost = m.variable("flight", i, lower=0, start=0), m.variable("cost", i)
    m.condition(cost, cost == (steepness - 1) * flight)
    m.condition(flight, flight + cost >= tax - m.parameter("edge", i, value=edge))
    payoff = tax * (1 - tax + total(tax, i) / 50) - steepness * flight
    found = Game(m, players=i, controls=tax, payoff=payoff).nash()
    assert "kinks bracketed" in found.path[-1]
    np.testing.assert_allclose(found.rates, edge, atol=1e-9)
    above = 1 - 2 * edge + (edge.sum() + edge) / 50 - 1
    np.testing.assert_allclose(found.kinks["slope_above"], above, atol=1e-7)


@pytest.mark.slow
def test_a_large_game_does_not_stop_in_a_trough_that_a_rivals_kink_makes(too_large_to_search):
    """By brute force in NumPy, best replies cycle here."""
    m, counties = federation()
    with pytest.raises(SolveError, match="No Nash equilibrium"):
        states(m, followers=counties).nash(Band("county_tax", minimum=0.3))


def test_a_large_game_searches_only_the_players_that_a_kink_puts_in_doubt(
    too_large_to_search, monkeypatch
):
    searched, draw = [], Sample.draw
    monkeypatch.setattr(Sample, "draw", lambda *a: searched.append(draw(*a)) or searched[-1])
    m, counties = federation()
    game, band = states(m, followers=counties), Band("county_tax", minimum=0.33)
    game.nash(band)
    usual = len(searched)
    searched.clear()

    gaining = Corners.gaining

    def doubt_one_state(corners):
        found = gaining(corners)
        return np.array([False, True]) if len(found) == STATES else found

    monkeypatch.setattr(Corners, "gaining", doubt_one_state)
    found = game.nash(band)
    assert len(searched) == usual + 1
    assert searched[0].tolist() == [False, True]
    assert found.check == "curvature"
