"""Nash points: derived conditions, bands, checks and the policy network."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve, minimize_scalar
from small_games import COURNOT, capital_competition, cournot, harker, kanbur_keen, shopping

from tiebout import Band, Game, InputError, Model, ModelError, SolveError, exp, log, solve, total

CONDUCTS = pytest.mark.parametrize("conduct", ["general", "local"])
SOLVERS = pytest.mark.parametrize("solver", ["newton", "ipopt"])


@CONDUCTS
@SOLVERS
def test_problems_with_known_answers(conduct, solver):
    np.testing.assert_allclose(cournot(conduct).nash(solver=solver).rates, COURNOT, atol=1e-6)
    border = kanbur_keen(conduct)
    free, floored = border.nash(solver=solver), border.nash(Band(minimum=0.6), solver=solver)
    np.testing.assert_allclose([*free.rates, *free.payoffs], [0.5, 0.75, 0.25, 0.5625])
    np.testing.assert_allclose([*floored.rates, *floored.payoffs], [0.6, 0.8, 0.27, 0.64])
    shared = harker(conduct)
    (x,) = shared.controls
    np.testing.assert_allclose(
        shared.nash(constraints=x[1] + x[2] <= 15, solver=solver).rates, [5, 9]
    )


@CONDUCTS
def test_a_binding_shared_constraint_has_one_price(conduct):
    game = cournot(conduct)
    found = game.nash(constraints=total(game.controls[0], game.players) <= 150, verify=True)
    (price,) = found.multipliers.values()
    assert found.rates.sum() == pytest.approx(150)
    np.testing.assert_allclose(game.marginal_payoffs({"q": found.rates}), price)


@pytest.fixture(scope="module")
def games():
    model = solve(shopping().model).model
    payoff, players = model["welfare"], model["county"]
    return {
        c: Game(model, players=players, controls="tax", payoff=payoff, conduct=c)
        for c in ("general", "local")
    }


def perceived_welfare(at, conduct, county, rate):
    """One county's welfare if it alone moves, written out in NumPy for local conduct."""
    model, k = at.model, list(at["tax"].index).index(county)
    if conduct == "general":
        return solve(model, {"tax": {county: rate}}, solver="newton")["welfare"][county]
    n, links = at["size"].to_numpy(), at["k"].to_numpy().reshape(6, 6)
    t, p, index, base = (at[name].to_numpy().copy() for name in ("tax", "p", "index", "base"))
    t[k], state = rate, np.arange(6) % 2 == k % 2

    def gaps(own):
        p[k], index[k], base[k], services = own
        cost, income = (1.05 + t) * p, n * (0.6 * p**1.5 + 0.4)
        return [
            n[k] * p[k] ** 1.5 - (1 + rate) * base[k] - n[k] * p[k] * services,
            index[k] ** -3 - links[:, k] @ (n * cost**-3),
            base[k] - n[k] * cost[k] ** -3 / (1.05 + rate) * (links[k] @ (index**3 * income)),
            services * (n * p)[state].sum() - 0.05 * base[state].sum(),
        ]

    own = fsolve(gaps, [p[k], index[k], base[k], 0.05], xtol=1e-12, full_output=True)[0]
    public = rate * own[2] / (n[k] * own[0]) + 0.02 + own[3]
    return np.log(n[k] * (0.6 * own[0] ** 1.5 + 0.4) / own[1]) + 0.25 * np.log(public)


@CONDUCTS
def test_conditions_match_finite_differences_and_brute_force(games, conduct):
    game = games[conduct]
    start, found = solve(game.model), game.nash()
    for county in ("c0", "c3"):
        up, down = (perceived_welfare(start, conduct, county, 0.05 + h) for h in (1e-5, -1e-5))
        assert game.marginal_payoffs()[county] == pytest.approx((up - down) / 2e-5, rel=1e-6)

        def loss(rate, county=county):
            return -perceived_welfare(found, conduct, county, rate)

        best = minimize_scalar(loss, bounds=(0.1, 0.3), method="bounded", options={"xatol": 1e-8})
        assert found.rates[county] == pytest.approx(best.x, abs=1e-6)
        bend = -(loss(best.x + 1e-3) - 2 * loss(best.x) + loss(best.x - 1e-3)) / 1e-6
        assert found.curvature[county] == pytest.approx(bend, rel=1e-4)


@CONDUCTS
def test_independent_methods_agree(games, conduct):
    game, band = games[conduct], Band(minimum=0.2)
    found = game.nash(band, solver="newton")
    np.testing.assert_allclose(game.nash(band, solver="ipopt").rates, found.rates, atol=1e-9)
    np.testing.assert_allclose(
        game.nash(band, method="best-response").rates, found.rates, atol=1e-8
    )
    np.testing.assert_allclose(solve(game.stacked(band))["tax"], found.rates, atol=1e-9)


@CONDUCTS
def test_results_depend_on_neither_order_nor_money(games, conduct):
    other = shopping(conduct=conduct, money=1e9, order=[3, 1, 5, 0, 2, 4]).nash().rates
    pd.testing.assert_series_equal(other.sort_index(), games[conduct].nash().rates, atol=1e-9)


@CONDUCTS
def test_bands_by_region_and_group_with_their_shadow_prices(games, conduct):
    game = games[conduct]
    found = game.nash(
        Band(minimum={"s0": 0.25}, by="state_of"), Band(maximum={"c1": 0.1}), Band(frozen=["c3"])
    )
    bounds = found.bounds
    assert bounds["binding"].tolist() == ["minimum", "maximum", "minimum", "frozen", "minimum", ""]
    assert found.rates[["c0", "c1", "c3"]].tolist() == [0.25, 0.1, 0.05]
    for county, direction in (("c0", -1), ("c1", 1), ("c3", 1)):
        rate = found.rates[county]
        up, down = (perceived_welfare(found, conduct, county, rate + h) for h in (1e-5, -1e-5))
        assert bounds.loc[county, "shadow_price"] == pytest.approx(
            direction * (up - down) / 2e-5, rel=1e-5
        )
    with pytest.raises(InputError, match=r"minimum \(0.3\) is above the maximum \(0.2\)"):
        game.nash(Band(minimum=0.3, maximum=0.2))


@CONDUCTS
def test_slopes_match_resolved_best_responses(games, conduct):
    game = games[conduct]
    found = game.nash(Band(minimum={"c5": 0.3}))
    network, rates = found.network(), found.rates

    def reply(who, to, h):
        moved = rates + h * (rates.index == to)
        return game.nash(Band(frozen=list(rates.index.drop(who))), changes={"tax": moved}).rates[
            who
        ]

    for who, to in (("c0", "c1"), ("c2", "c5")):
        slope = (reply(who, to, 1e-4) - reply(who, to, -1e-4)) / 2e-4
        assert network.slopes.loc[who, to] == pytest.approx(slope, abs=1e-6)
    assert not network.slopes.loc["c5"].any()
    table = network.table
    assert table["responsiveness"].sum() == pytest.approx(table["impact"].sum())
    assert (table["responsiveness_negative"] <= 0).all()
    np.testing.assert_allclose(
        network.weights("positive").sum(axis=1)[table["responsiveness_positive"] > 0], 1
    )
    assert (
        network.competitors("c0", top=1)["competitor"].item()
        == network.slopes.loc["c0"].abs().idxmax()
    )
    pd.testing.assert_frame_equal(
        found.network(["p"]).incidence("p"), found.derivative("p", "tax"), atol=1e-9
    )


@CONDUCTS
def test_the_first_order_prediction_errs_only_at_second_order(games, conduct):
    game = games[conduct]
    found = game.nash()
    network, band = found.network(), Band(minimum=found.rates.min() + 1e-4)
    exact, predicted = game.nash(band), network.predict(band)
    np.testing.assert_allclose(predicted, exact.rates, atol=2e-9)
    np.testing.assert_allclose(network.effect("p", predicted), exact["p"] - found["p"], atol=2e-8)


def two_rates(conduct, held=()):
    m = Model()
    i, k = m.set("region", "abc"), m.set("good", "uv")
    size = m.parameter("size", i, k, value=[[1, 2], [2, 1], [1.5, 1.5]])
    tax = m.instrument("tax", i, k, value=0.3, bounds=(0, 5))
    base, people = m.variable("base", i, k, positive=True), m.variable("people", i, positive=True)
    appeal = size * exp(-2 * tax - 0.3 * total(tax, k))
    m.condition(base, base == people * appeal / total(appeal, i) ** 0.5)
    m.condition(people, people == (1 + total(tax, k)) ** -0.5)
    return Game(m, players=i, controls=tax, payoff=total(tax * base, k), conduct=conduct, held=held)


@pytest.mark.parametrize("held", [(), "people"])
def test_players_with_several_instruments_and_held_variables(held):
    # Here nobody's variables reach anybody else, so the two conducts must coincide.
    general, local = (
        two_rates(conduct, held).nash(verify=True) for conduct in ("general", "local")
    )
    np.testing.assert_allclose(general.rates, local.rates, atol=1e-9)
    np.testing.assert_allclose(general.network().slopes, local.network().slopes, atol=1e-8)
    np.testing.assert_allclose(general.curvature, local.curvature)
    assert (general.rates > two_rates("general").nash().rates + 0.01).all() == bool(held)

    moved = general.rates + 1e-5 * (np.arange(6) == 2)
    reply = two_rates("general", held).nash(Band(frozen=["b", "c"]), changes={"tax": moved}).rates
    np.testing.assert_allclose(
        general.network().slopes.iloc[:2, 2], (reply - moved)[:2] / 1e-5, atol=1e-5
    )


def lone(payoff, start, conduct="general", bounds=(-3, 3)):
    m = Model()
    i = m.set("player", "ab")
    x = m.instrument("x", i, value=start, bounds=bounds)
    rival = x[m.map("rival", i, i, "ba")]
    return Game(m, players=i, controls=x, payoff=payoff(x, rival), conduct=conduct)


@CONDUCTS
def test_a_local_best_reply_is_not_called_nash(conduct):
    game = lone(
        lambda x, rival: exp(-8 * (x + 1) ** 2) + 1.2 * exp(-30 * (x - 2) ** 2), -1, conduct
    )
    local = game.nash()
    assert local.check == "curvature"
    assert "Nash equilibrium" not in repr(local)
    verdict = local.verify()
    assert not verdict
    assert local.check == "failed"
    np.testing.assert_allclose(verdict.gains, 0.2, atol=1e-6)
    best = game.nash(verify=True)
    np.testing.assert_allclose(best.rates, 2, atol=1e-8)
    assert best.status.startswith("Nash equilibrium")
    assert any("restarted" in step for step in best.path)


@CONDUCTS
@pytest.mark.parametrize("payoff", [lambda x, rival: x**2 - x**4, lambda x, rival: x**3 - x**4])
def test_a_minimum_or_an_inflection_is_not_returned(conduct, payoff):
    game = lone(payoff, 0, conduct)
    assert not game.verify()
    assert (game.nash().payoffs > 0.1).all()


def test_a_game_without_a_pure_equilibrium_says_so():
    m = Model()
    i = m.set("player", ["seeker", "hider"])
    x = m.instrument("x", i, value=0.5, bounds=(0, 1))
    distance = (x["seeker"] - x["hider"]) ** 2
    game = Game(m, players=i, controls=x, payoff={"seeker": -distance, "hider": distance})
    with pytest.raises(SolveError, match=r"No Nash equilibrium was found.*hider"):
        game.nash(verify=True)


@pytest.mark.slow
def test_several_starts_list_distinct_equilibria():
    game = lone(lambda x, rival: -((x - 2 * rival / (1 + rival**2)) ** 2), 0.9)
    found = sorted(each.rates["a"] for each in game.equilibria(starts=20))
    np.testing.assert_allclose(found, [-1, 0, 1], atol=1e-8)


def test_a_variable_at_its_bound_does_not_respond():
    for conduct in ("general", "local"):
        m = Model()
        i = m.set("region", ["roomy", "cramped"])
        tax = m.instrument("tax", i, value=0.1, bounds=(0, 0.3))
        base = m.variable("base", i, start=0.1, lower=0, upper=[9, 0.2])
        m.condition(base, base - (1 - 2 * tax))
        found = Game(m, players=i, controls=tax, payoff=tax * base, conduct=conduct).nash(
            verify=True
        )
        np.testing.assert_allclose(found.rates, [0.25, 0.3])


def test_rationalize_makes_observed_rates_an_equilibrium():
    game = capital_competition()
    taste = game.rationalize("taste")
    np.testing.assert_allclose(game.nash(changes={"taste": taste, "tax": 0.3}).rates, 0.1)


def test_a_game_that_is_stated_wrongly_is_refused():
    game = capital_competition()
    m = game.model
    for changes, message in [
        ({"controls": m["capital"]}, "Model.instrument"),
        ({"conduct": "locl"}, "Did you mean 'local'"),
        ({"held": "tax"}, "cannot be held"),
        ({"payoff": log(m["tax"][game.players.alias("j")] + m["tax"])}, "varies with j"),
    ]:
        with pytest.raises(InputError, match=message):
            game.replace(**changes)
    with pytest.raises(ModelError, match="no payoff for r1"):
        game.replace(payoff={"r0": m["rate"]})


def test_a_prediction_lets_a_player_answer_its_own_treated_rate():
    game = two_rates("general")
    found = game.nash()
    band = Band(minimum={("a", "u"): found.rates["a", "u"] + 1e-4})
    exact = game.nash(band).rates
    assert abs(exact["a", "v"] - found.rates["a", "v"]) > 1e-6
    np.testing.assert_allclose(found.network().predict(band), exact, atol=1e-7)


def test_changes_reach_the_given_entries_of_a_partly_determined_symbol():
    m = Model()
    i = m.set("i", "ab")
    t, s = m.instrument("t", i, value=0, bounds=(0, 9)), m.parameter("s", i, value=1)
    m.condition(s["a"], s["a"] == 2)
    game = Game(m, players=i, controls=t, payoff=-((t - s) ** 2))
    np.testing.assert_allclose(game.nash(changes={s["b"]: 3}).rates, [2, 3])


def test_an_equilibrium_on_a_kink_is_found_and_searched():
    m = Model()
    i = m.set("firm", "ab")
    x, fringe = m.instrument("x", i, value=1, bounds=(0, 10)), m.variable("fringe", lower=0)
    price = 10 - total(x, i) - fringe
    m.condition(fringe, 3 + fringe >= price)
    found = Game(m, players=i, controls=x, payoff=price * x).nash(solver="newton")
    assert found.rates.sum() == pytest.approx(7, abs=1e-6)  # the fringe is just kept out
    assert found.check == "search"


@pytest.mark.parametrize("method", ["conditions", "best-response"])
def test_a_payoff_that_rises_for_ever_has_no_equilibrium(method):
    with pytest.raises(SolveError):
        lone(lambda x, rival: 1 - 1 / x, 1, bounds=(0.1, None)).nash(method=method, solver="newton")
