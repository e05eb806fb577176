"""Mixed equilibria, against closed forms and against deviations that are worked out here."""

import numpy as np
import pytest
from mixed_games import all_pay, polynomial, sales, undercutting, won_by_lowest

from tiebout import (
    Band,
    Game,
    InputError,
    Model,
    SolveError,
    Solver,
    maximum,
    solve,
    total,
    where,
)
from tiebout.games.mixed import size
from tiebout.games.mixed.economies import Economies
from tiebout.games.mixed.finite import solve_finite
from tiebout.games.mixed.outlook import state_of
from tiebout.games.mixed.strategies import averaged
from tiebout.solvers.run import Run


def distribution(found, player, at):
    rates, chances = found.strategy(player).to_numpy().T
    return (rates <= at[:, None]) @ chances


def sales_by_hand(found, loyal, floor=0):
    """Each seller's payoff and gain in Varian's game, trying just below every rival's prices."""
    strategies = [found.strategy(each).to_numpy().T for each in found.payoffs.index]
    payoffs, gains = [], []
    for k, (own, chances) in enumerate(strategies):
        rivals = strategies[:k] + strategies[k + 1 :]
        below = np.concatenate([theirs - 1e-12 for theirs, _ in rivals]).clip(floor)
        tried = np.concatenate([own, [1], below])[:, None]
        above = [(theirs > tried) @ weights for theirs, weights in rivals]
        level = [(theirs == tried) @ weights for theirs, weights in rivals]
        # A tie is settled by lot. Simpson's rule is exact for the chance of winning that.
        won = sum(
            weight * np.prod([a + lot * b for a, b in zip(above, level, strict=True)], axis=0)
            for lot, weight in ((0, 1 / 6), (0.5, 4 / 6), (1, 1 / 6))
        )
        worth = tried[:, 0] * (loyal[k] + 0.5 * won)
        payoffs.append(worth[: len(own)] @ chances)
        gains.append(worth.max() - payoffs[-1])
    return payoffs, gains


def hiding(bonus=lambda m, x: 0, **conduct):
    """One player flees the other. The first mixes two rates, and the second stands between."""
    m = Model("hiding")
    i = m.set("player", ["hider", "seeker"])
    t = m.instrument("t", i, value=0.3, bounds=(0, 1))
    x, y = t["hider"], t["seeker"]
    payoff = {"hider": (x - y) ** 2 + bonus(m, x), "seeker": -((x - y) ** 2)}
    return Game(m, players=i, controls=t, payoff=payoff, **conduct)


def echo(m, x, power=3):
    """Half the rate times a variable that equals it: outright, if `power` is zero."""
    level = m.variable("level", start=0.3)
    m.condition(level, level**power + level == x**power + x if power else level == x)
    return 0.5 * x * level


def test_atoms_of_the_polynomial_game_meet_its_conditions_and_are_proved():
    found = polynomial().mixed()
    (low, high), (p, q) = found.strategy("one").to_numpy().T
    ((y, certain),) = found.strategy("two").to_numpy()

    def one(x):
        return 2 * x * y - 2 * x**3 - x - 3 * x**2 * y**2

    square = p * low**2 + q * high**2
    assert (low, certain) == (-1, 1)
    assert [high, p] == pytest.approx([0.114888, 0.553239], abs=1e-6)
    conditions = [
        one(low) - one(high),
        2 * y - 6 * high**2 - 1 - 6 * high * y**2,
        square * (4 * y + 1) - 12 * y**2 + 4,
    ]
    assert conditions == pytest.approx([0, 0, 0], abs=1e-8)
    assert (found.is_exact, found.check) == (True, "proof")
    assert (found.gains <= found.tolerance).all()
    assert found.tolerance.max() < 1e-7


@pytest.mark.parametrize(
    "bonus",
    [
        lambda m, x: -5 * maximum(0, x - 0.9) - 5 * maximum(0, 0.2 - x),
        pytest.param(lambda m, x: where((x > 0.9) | (x < 0.2), -1, 0), marks=pytest.mark.slow),
    ],
    ids=["kinks", "jumps"],
)
def test_atoms_sit_on_kinks_and_jumps(bonus):
    found = hiding(bonus).mixed()
    assert np.allclose(found.strategy("hider"), [[0.2, 0.5], [0.9, 0.5]], rtol=0, atol=1e-8)
    assert np.allclose(found.strategy("seeker"), [[0.55, 1]], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("conduct", "chance"),
    [({}, 3 / 4), ({"conduct": "local"}, 2 / 3), ({"held": "level"}, 2 / 3)],
    ids=["general", "local", "held"],
)
@pytest.mark.parametrize("power", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_what_is_taken_as_given_stays_at_its_mean(conduct, chance, power):
    """The hider is indifferent where 1 - 2 p + L / 2 = 0, with L = 1, or with L = p given."""
    found = hiding(lambda m, x: echo(m, x, power), **conduct).mixed()
    assert np.allclose(found.strategy("hider"), [[0, 1 - chance], [1, chance]], rtol=0, atol=1e-8)
    assert found.mean("level") == pytest.approx(chance)
    assert found.payoffs["hider"] == pytest.approx(chance * (1 - chance) + chance / 2)


@pytest.mark.slow
def test_three_players_of_whom_one_has_two_rates():
    m = Model("three")
    i = m.set("player", ["hider", "near", "far"])
    x, effort, y, z = (m.instrument(name, value=0.3, bounds=(0, 1)) for name in "xeyz")
    payoff = {
        "hider": (x - (y + z) / 2) ** 2 - (effort - 0.1 - 0.7 * x) ** 2,
        "near": -((y - x) ** 2),
        "far": -((z - x / 2) ** 2),
    }
    controls = {x: "hider", effort: "hider", y: "near", z: "far"}
    found = Game(m, players=i, controls=controls, payoff=payoff).mixed()
    assert list(found.strategy("hider")) == ["x", "e", "probability"]
    assert np.allclose(found.strategy("hider"), [[0, 0.1, 1 / 3], [1, 0.8, 2 / 3]], atol=1e-8)
    assert found.mean(y * effort + z) == pytest.approx(2 / 3 * (0.1 + 0.7 * 2 / 3) + 1 / 3)
    assert found.mean(x > 0.5) == pytest.approx(2 / 3)


@pytest.mark.slow
def test_unequal_capacities_give_the_larger_seller_an_atom_at_the_top():
    found = undercutting((0.6, 0.4)).mixed()
    assert found.payoffs.to_numpy() == pytest.approx([0.09, 0.06], rel=0.002)
    assert np.allclose(found.supports[["lowest", "highest"]], [0.15, 0.3], atol=0.01)
    assert found.strategy("a").iloc[-1].to_numpy() == pytest.approx([0.3, 1 / 3], abs=0.005)
    assert (found.is_exact, found.check) == (False, "search")
    assert (found.gains < 0.01 * found.payoffs).all()
    # The best deviation is just below one of the rival's prices, which no grid of ours holds.
    theirs, chances = found.strategy("a").to_numpy().T
    own = theirs[:, None] - 1e-12
    best = ((own * np.where(own < theirs, 0.4, 0.4 - own)) @ chances).max()
    assert found.gains["b"] == pytest.approx(best - found.payoffs["b"], rel=1e-5)


@pytest.mark.slow
def test_all_pay_auction():
    found, bids = all_pay().mixed(), np.linspace(0, 1, 41)
    assert found.payoffs.to_numpy() == pytest.approx([1, 0], abs=0.005)
    assert distribution(found, "keen", bids) == pytest.approx(bids, abs=0.01)
    assert distribution(found, "cool", bids) == pytest.approx((1 + bids) / 2, abs=0.01)
    assert found.gains.max() < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sellers", "options"),
    [(2, {}), (3, {"economy": "explicit"}), (2, {"economy": "implicit", "conduct": "local"})],
    ids=["two", "three", "local economy"],
)
def test_varians_sales(sellers, options):
    found, loyal = sales(sellers, **options).mixed(), 0.5 / sellers
    prices = np.linspace(loyal / (loyal + 0.5), 1, 41)
    exact = 1 - (loyal * (1 - prices) / (0.5 * prices)) ** (1 / (sellers - 1))
    assert found.payoffs.to_numpy() == pytest.approx(loyal, rel=0.009)
    assert found.gains.max() < 0.01 * loyal
    for seller in found.payoffs.index:
        assert distribution(found, seller, prices) == pytest.approx(exact, abs=0.03)


@pytest.mark.slow
def test_the_seller_with_most_loyal_buyers_stays_out_of_the_race():
    """The others' prices start at 3/13, where the larger of them earns what its loyal would pay."""
    loyal = [0.1, 0.2, 0.15]
    found = sales(3, "explicit", loyal).mixed()
    assert np.allclose(found.strategy("b"), [[1, 1]])
    assert found.payoffs.to_numpy() == pytest.approx([0.6 * 3 / 13, 0.2, 0.15], rel=0.005)
    assert np.allclose([found.payoffs, found.gains], sales_by_hand(found, loyal), rtol=0, atol=1e-9)
    assert found.mean("sold").sum() == pytest.approx(0.95)


@pytest.mark.slow
def test_three_sellers_in_an_economy_that_must_be_solved():
    found = sales(3, "implicit").mixed(tolerance=0.005)
    assert len(found.strategy("a")) ** 2 > 1000  # so the draws were cleared roughly
    by_hand = sales_by_hand(found, [1 / 6] * 3)
    assert np.allclose([found.payoffs, found.gains], by_hand, rtol=0, atol=1e-7)
    assert found.gains.max() <= 0.005


@pytest.mark.slow
def test_rounding_does_not_settle_a_tie_between_unknowns():
    """An atom m at the floor f earns f (3 - m) / 4, which must be the 1/4 of the top."""
    m = Model("markups")
    i = m.set("seller", ["a", "b"])
    price = m.instrument("price", i, value=[0.5, 0.45], bounds=(0.42, 1))
    paid = m.variable("paid", i, start=0.6, positive=True)
    m.condition(paid, paid**3 + paid == 1 + price)
    payoff = price * (0.25 + 0.5 * won_by_lowest(paid, i))
    found = Game(m, players=i, controls=price, payoff=payoff).mixed()
    assert found.supports["at_minimum"].to_numpy() == pytest.approx(3 - 1 / 0.42, abs=0.02)
    by_hand = sales_by_hand(found, [0.25] * 2, 0.42)
    assert np.allclose([found.payoffs, found.gains], by_hand, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_bids_spread_far_along_an_open_band():
    m = Model("open auction")
    i = m.set("bidder", ["a", "b"])
    bid = m.instrument("bid", i, value=0, bounds=(0, np.inf))
    payoff = 50 * won_by_lowest(m.define("offer", -bid), i) - bid
    found, bids = Game(m, players=i, controls=bid, payoff=payoff).mixed(tolerance=1), np.arange(51)
    assert distribution(found, "a", bids) == pytest.approx(bids / 50, abs=0.04)


@pytest.mark.slow
def test_a_game_without_a_value_says_how_near_it_came():
    """Sion and Wolfe (1957): one side can secure only 1/3, and the other only 3/7."""
    m = Model("no value")
    i = m.set("player", ["one", "two"])
    t = m.instrument("t", i, value=0.3, bounds=(0, 1))
    x, y = t["one"], t["two"]
    won = where((x < y) & (y < x + 0.5), -1, where((x == y) | (y == x + 0.5), 0, 1))
    with pytest.raises(SolveError, match=r"one could gain 0\.\d+, against a tolerance of 0\.009"):
        Game(m, players=i, controls=t, payoff={"one": won, "two": -won}).mixed()


@pytest.mark.slow
def test_a_limit_says_how_far_it_got():
    needed = sales().mixed().iterations
    with pytest.raises(SolveError, match=r"iteration limit.* At best.* a could gain 0\.0"):
        sales().mixed(solver=Solver(iteration_limit=needed - 1))


def test_explicit_variables_are_computed_as_the_solver_would_find_them():
    m = Model("chain")
    i = m.set("region", ["north", "south"])
    tax = m.instrument("tax", i, value=0.2, bounds=(0, 1))
    base, fixed = m.variable("base", i, start=1), m.variable("fixed", lower=2, upper=2, start=2)
    index, room = m.variable("index", start=1), m.variable("room", i, start=1, lower=0)
    m.condition(room, 2 - (tax + room) / 2 == 1.6)
    m.condition(fixed, fixed == 5)
    m.condition(base, base * (1 + index) == fixed + room)
    m.condition(index, index == total(tax * base, i))
    varying, values = (tax, base, fixed, index, room), solve(m).model.values
    economies = Economies(m.variant(values=values), varying, Run())
    assert set(economies.reduced.formulas) == {room, fixed, base}

    states = np.tile(state_of(varying, values), (2, 1))
    states[:, :2] = [[0.1, 0.7], [0.1, 0.9]]
    inside, beyond = economies.cleared(states)
    assert inside == pytest.approx(state_of(varying, solve(m, {tax: [0.1, 0.7]}).model.values))
    assert np.isnan(beyond).any()  # no room is left
    assert economies.has_gaps


@pytest.mark.slow
def test_ties_at_a_floor_are_the_same_under_local_conduct():
    """An atom m at the floor f earns f (1/2 - m f / 2), which must be the 1/16 of the top."""
    floor = 0.135
    found = undercutting(conduct="local").mixed(Band(minimum=floor))
    chance = (floor / 2 - 1 / 16) / (floor**2 / 2)
    assert found.supports["at_minimum"].to_numpy() == pytest.approx(chance, abs=0.01)


@pytest.mark.slow
def test_a_second_rate_follows_a_price_that_is_drawn_from_an_interval():
    base = sales()
    m, i = base.model.copy(), base.players
    effort = m.instrument("effort", i, value=0.2, bounds=(0, 1))
    payoff = base.payoff - (effort - 0.3 - 0.2 * m["price"]) ** 2
    game = Game(m, players=i, controls=[m["price"], effort], payoff=payoff)
    found = game.mixed()
    assert found.gains.max() <= 0.003
    assert found.payoffs.to_numpy() == pytest.approx(0.25, abs=0.003)
    assert found.mean(effort - 0.2 * m["price"]).to_numpy() == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
def test_prices_in_two_markets_spread_over_an_area():
    m = Model("two markets")
    i, good = m.set("seller", ["a", "b"]), m.set("good", ["x", "y"])
    price = m.instrument("price", i, good, value=0.5, bounds=(0, 1))
    rival = total(price, i) - price
    sold = 0.25 + 0.5 * where(price < rival, 1, where(price > rival, 0, 0.5))
    found = Game(m, players=i, controls=price, payoff=total(price * sold, good)).mixed(
        tolerance=0.1
    )
    assert found.gains.max() <= 0.1
    assert found.payoffs.to_numpy() == pytest.approx(0.5, abs=0.05)


def test_a_pure_equilibrium_comes_back_as_itself():
    m = Model("pure")
    i = m.set("region", ["north", "south"])
    tax = m.instrument("tax", i, value=0.2, bounds=(0, 1))
    game = Game(m, players=i, controls=tax, payoff=tax * (1 - tax + (total(tax, i) - tax) / 4))
    found = game.mixed(Band(tax, frozen=["south"]))
    assert found.is_pure
    assert found.pure.rates.equals(game.nash(Band(tax, frozen=["south"])).rates)
    assert np.allclose(found.strategy("north"), [[0.525, 1]])
    assert np.allclose(found.strategy("south"), [[0.2, 1]])
    assert found.payoffs["north"] == pytest.approx(0.525**2)


@pytest.mark.slow
def test_a_tolerance_out_of_reach_says_how_far_it_got(monkeypatch):
    monkeypatch.setattr(size, "MOST", size.MOST._replace(points=150))
    with pytest.raises(SolveError, match=r"a could gain 0\.0\d+, against a tolerance of 1e-06"):
        sales().mixed(tolerance=1e-6)


def test_a_check_must_hold_in_every_draw():
    def limited(m, x):
        m.check("room", x <= 0.9)
        return echo(m, x)

    with pytest.raises(SolveError, match="The check 'room' fails"):
        hiding(limited).mixed()


@pytest.mark.slow
def test_nash_soon_points_to_mixed_strategies():
    solver = Solver(iteration_limit=400)
    with pytest.raises(SolveError, match=r"call game\.mixed\(\), or add --mixed"):
        undercutting().nash(verify=True, solver=solver)


def test_refusals():
    with pytest.raises(InputError, match=r"too large.* 12 players choose 12 rates.* 9\^12"):
        sales(12).mixed()
    m = Model("many rates")
    i, good = m.set("region", ["north", "south"]), m.set("good", range(3))
    tax = m.instrument("tax", i, good, value=0.2, bounds=(0, 1))
    with pytest.raises(InputError, match="north has 3 of the rates"):
        Game(m, players=i, controls=tax, payoff=total(tax, good)).mixed()
    with pytest.raises(InputError, match=r"take no constraints\. For a limit on one rate, use"):
        (game := sales()).mixed(constraints=game.model["price"] <= 0.9)
    for tolerance in (0, -1, "1%", np.nan):
        with pytest.raises(InputError, match="Give a positive number"):
            sales().mixed(tolerance=tolerance)


@pytest.mark.parametrize("shape", [(7, 9), (30, 30), (4, 5, 6), (3, 3, 3, 3)])
def test_random_finite_games_are_solved(shape):
    random = np.random.default_rng(len(shape))
    for _ in range(5):
        tables = [random.standard_normal(shape) for _ in shape]
        chances = solve_finite(tables, [np.full(n, 1 / n) for n in shape], Run())
        for k, table in enumerate(tables):
            worth = averaged(table, chances, [k])
            assert worth.max() - worth @ chances[k] < 1e-9
