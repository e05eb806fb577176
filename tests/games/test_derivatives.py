"""Derivatives with governments reacting, against closed forms and against solving again."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_games import FORMS, RandomGame
from small_games import capital_competition, kanbur_keen, shopping

from tiebout import (
    Band,
    Constraint,
    Game,
    InputError,
    Model,
    SolveError,
    TieboutWarning,
    common_rate,
    log,
    maximum,
    solve,
    sqrt,
    total,
    where,
)

pytestmark = pytest.mark.filterwarnings("error::tiebout.TieboutWarning")
CONDUCTS = pytest.mark.parametrize("conduct", ["general", "local"])


def linear(conduct="general", extra=lambda m: 0):
    """The Nash rate is a / (2 - b), and the planner's a / (2 - 2b)."""
    m = Model("linear bases")
    i = m.set("region", ["north", "south"])
    a, b = m.parameter("a", i, value=1.2), m.parameter("b", value=0.4)
    t, base = m.instrument("tax", i, value=0.1, bounds=(0, 3)), m.variable("base", i)
    m.condition(base, base == a - t + b * (total(t, i) - t))
    payoff = m.define("revenue", t * base) + extra(m)
    return Game(m, players=i, controls=t, payoff=payoff, conduct=conduct)


def solving_again(ask, model, of, name, step=1e-4):
    """The central difference of `of(ask(changes))`, as all of a parameter's entries rise."""
    up, down = (of(ask({name: model.value(name) + h})) for h in (step, -step))
    return np.ravel((up - down) / (2 * step))


def agrees(ask, model, of, name, step=1e-4, atol=2e-6):
    exact = ask(None).derivative(of, name).sum(axis=1)
    assert np.abs(exact).max() > 100 * atol
    assert_allclose(exact, solving_again(ask, model, lambda s: s[of], name, step), atol=atol)


@CONDUCTS
def test_a_nash_point_reacts_to_parameters_and_not_to_its_own_rates(conduct):
    nash = linear(conduct).nash()
    assert_allclose(nash.derivative("tax", "b"), 1.2 / 1.6**2)
    assert_allclose(nash.derivative("revenue", "b", reacting=False), 0.75**2)
    mixed = nash.derivative("base", ["b", "tax[south]", "a"])
    assert list(mixed.columns) == ["b", "tax[south]", "a[north]", "a[south]"]
    assert_allclose(mixed.loc["north"], [1.2 / 1.6**2, 0.4, 2 / 3.84, 0.4 / 3.84])


def test_others_react_to_a_frozen_rate_if_asked_to():
    game = linear()
    nash, south = game.nash(Band(frozen=["south"])), game.model["tax"]["south"]
    assert_allclose(nash.derivative("tax", south).to_numpy().ravel(), [0, 1])
    assert_allclose(nash.derivative("tax", south, reacting=True).to_numpy().ravel(), [0.2, 1])


def test_a_planner_has_the_envelope_theorem():
    best = linear().planner()
    assert_allclose(best.derivative("tax", "b"), 1.2 * 2 / 1.2**2)
    assert_allclose(best.derivative("objective", "b"), 2 * 1.0**2)


@CONDUCTS
def test_a_floor_that_only_just_binds_is_one_sided(conduct):
    nash = linear(conduct).nash(Band(minimum=0.75))
    with pytest.warns(TieboutWarning, match=r"in b is one-sided, because of tax\[north\]"):
        assert_allclose(nash.derivative("tax", "b"), 1.2 / 1.6**2)
    assert_allclose(nash.derivative("tax", "b", side="cut"), 0, atol=1e-10)
    with pytest.raises(InputError, match="Unknown side"):
        nash.derivative("tax", "b", side="up")


@CONDUCTS
@pytest.mark.parametrize("kind", ["kink", "jump", "constraint"])
def test_a_rate_follows_the_threshold_that_holds_it(kind, conduct):
    def extra(m):
        over = m["tax"] - m.parameter("threshold", m["region"], value=[0.65, 2.0])
        m.define("over", over)
        return {"kink": -maximum(0, over), "jump": where(over > 0, -0.1, 0), "constraint": 0}[kind]

    game = linear(conduct, extra)
    cap = Constraint("cap", game.model["over"] <= 0, players=game.players)
    nash = game.nash(constraints=[cap] * (kind == "constraint"))
    assert_allclose(nash.derivative("tax", "threshold"), [[1, 0], [0.2, 0]], atol=1e-8)
    assert_allclose(nash.derivative("tax", "a"), [[0, 0], [0, 0.5]], atol=1e-8)


def test_of_a_bound_and_a_kink_at_one_rate_the_tighter_goes_on_holding_it():
    game = linear(extra=lambda m: -maximum(0, m["tax"] - m.parameter("threshold", value=0.6)))
    nash = game.nash(Band(maximum=0.6))
    assert_allclose(nash.derivative("tax", "threshold", side="rise"), 0, atol=1e-8)
    assert_allclose(nash.derivative("tax", "threshold", side="cut"), 1)


def test_equal_countries_sit_where_shoppers_change_direction():
    game = kanbur_keen()
    small = game.model["people"]["small"]
    nash = game.nash(changes={small: 1.0})
    for side, step in (("rise", 1e-5), ("cut", -1e-5)):
        again = (game.nash(changes={small: 1 + step})["tax"] - nash["tax"]) / step
        assert_allclose(nash.derivative("tax", small, side=side).iloc[:, 0], again, atol=1e-4)


def test_a_continuum_of_equilibria_has_no_derivative():
    game = linear(extra=lambda m: -0.2 * abs(2 * m["tax"] - total(m["tax"], m["region"])))
    with pytest.raises(SolveError, match="are solutions too"):
        game.nash().derivative("tax", "b")


def test_an_economy_on_its_own_kink_or_jump_says_so():
    m = Model("corner")
    a, x = m.parameter("a", value=1.0), m.variable("x", lower=0, start=0)
    m.condition(x, x >= 2 * (a - 1))
    found = solve(m)
    with pytest.warns(TieboutWarning, match="x at its lower bound"):
        assert_allclose(found.derivative(x, a), 2)
    assert_allclose(found.derivative(x + maximum(a, 1), a, side="cut"), 0, atol=1e-12)
    with pytest.raises(SolveError, match="jumps"):
        found.derivative(where(a > 1, 5, a), a, side="rise")
    with pytest.warns(TieboutWarning, match="for a cut in a"):
        assert_allclose(found.derivative(where(a > 1, 5, a), a), 1)


@CONDUCTS
def test_zeros_in_the_data_do_no_harm(conduct):
    def extra(m):
        flow, power = m.parameter("flow", m["region"], value=[0, 3]), m.parameter("power", value=2)
        return m["tax"] * (flow**power + sqrt(flow * power)) / 10

    game = linear(conduct, extra)
    agrees(lambda changes: game.nash(changes=changes), game.model, "tax", "power")
    assert np.isfinite(game.nash().derivative("tax", ["power", "a"])).all(axis=None)


def test_a_root_at_zero_has_an_infinite_slope_that_spoils_no_other():
    m = Model("roots")
    i = m.set("route", ["closed", "open"])
    z, y = m.parameter("z", i, value=[0, 4]), m.variable("y")
    m.condition(y, y == total(sqrt(z), i))
    assert_allclose(solve(m).derivative(y, z), [[np.inf, 0.25]])


@pytest.mark.slow
def test_coalitions_and_constrained_planners_agree_with_solving_again():
    game = capital_competition()
    m = game.model
    pooled = common_rate(m["tax"], where={"r0": True, "r1": True, "r2": False, "r3": False})
    cap = Constraint("cap", total(m["revenue"], m["region"]) <= 3 * m["taste"]["r0"])
    for ask in (
        lambda changes: game.coalition(["r0", "r1"], changes=changes),
        lambda changes: game.planner(constraints=[pooled, cap], changes=changes),
    ):
        agrees(ask, m, "tax", "taste", step=1e-3, atol=2e-5)


@pytest.mark.slow
@CONDUCTS
@pytest.mark.parametrize("size", [6, 130])
def test_shopping_games_agree_with_solving_again(conduct, size):
    game = shopping(size, conduct)
    floor = Band(minimum=game.nash().rates.median())
    agrees(lambda c: game.nash(floor, changes=c), game.model, "welfare", "grant", 1e-6, 2e-5)
    nash, mean = game.nash(floor), total(game.model["welfare"], game.players)
    assert_allclose(
        nash.derivative(mean, "size").iloc[0], nash.derivative("welfare", "size").sum(), atol=1e-9
    )
    if size < 10:
        blocs = {"one": ["c0", "c1"], "two": ["c2", "c4"]}
        agrees(lambda c: game.coalition(blocs, changes=c), game.model, "tax", "grant", atol=1e-4)


def federation(timing, conduct):
    m = Model("federation")
    s, c = m.set("state", ["a", "b"]), m.set("county", range(4))
    of = m.map("of", c, s, list("aabb"))
    size, pull = m.parameter("size", c, value=[1, 1.2, 0.9, 1.4]), m.parameter("pull", value=0.1)
    upper = m.instrument("state_tax", s, value=0.1, bounds=(0, 2))
    lower, base = m.instrument("county_tax", c, value=0.1, bounds=(0, 2)), m.variable("base", c)
    rate = lower + upper[of]
    m.condition(base, base == size - rate - 0.2 * rate**2 + pull * total(rate, c))
    counties = Game(m, players=c, controls=lower, payoff=lower * base, conduct=conduct)
    revenue = upper * total(base, c, by=of)
    return Game(m, players=s, controls=upper, payoff=revenue, **{timing: counties})


@pytest.mark.slow
@pytest.mark.parametrize(("timing", "conduct"), [("followers", "general"), ("alongside", "local")])
def test_both_tiers_react(timing, conduct):
    game = federation(timing, conduct)
    cap = Band("county_tax", maximum=0.35)
    for of in ("state_tax", "county_tax"):
        agrees(lambda changes: game.nash(cap, changes=changes), game.model, of, "pull")


@pytest.mark.slow
def test_a_lower_tier_on_a_kink_is_one_sided():
    """Between equal countries, the one that grows becomes the large one of Kanbur and Keen."""
    countries = kanbur_keen()
    m = countries.model.copy({"people": 1.0})
    top, toll = m.set("union", ["union"]), m.instrument("toll", value=0.1, bounds=(0, 3))
    revenue = toll * (3 - toll - m["tax"]["small"])
    with warnings.catch_warnings(action="ignore"):  # the kinks' weights tie
        nash = Game(m, players=top, controls=toll, payoff=revenue, followers=countries).nash()
    with pytest.warns(TieboutWarning, match="one-sided"):
        assert_allclose(nash.derivative("tax", "people[small]").iloc[:, 0], [-1 / 3, -2 / 3])
    assert_allclose(nash.derivative("toll", "people[small]", side="cut"), -1 / 3)


@CONDUCTS
def test_a_leader_moves_its_band(conduct):
    """Both regions are held at the floor, which the leader sets where a planner would."""
    best = linear(conduct).best_band(minimum=(0.5, 1.5))
    assert_allclose(best.derivative("minimum", "b"), 2 / 1.2, rtol=1e-4)
    assert_allclose(best.derivative("tax", "b"), 2 / 1.2, rtol=1e-4)
    assert_allclose(best.derivative("objective", "b"), 2, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["some are free", "constrained", "at a kink", "lower tier"])
def test_leaders_agree_with_solving_again(case):
    game, name = linear(), "b"
    m, t = game.model, game.model["tax"]
    given = {"a": [1.0, 2.0]}
    options = {"minimum": (0.3, 1.6), "objective": m["revenue"]["north"]}
    if case == "constrained":
        options["constraints"] = t["south"] <= 1.155 + (m["b"] - 0.4)
    if case == "at a kink":  # the leader gains until south is held too
        options["objective"] = t["north"] - 2 * t["south"]
    if case == "lower tier":
        game, name, given = federation("followers", "local"), "pull", {}
        m, t = game.model, game.model["county_tax"]
        aim = total(log(t) + 2 * log(m["base"]), m["county"])
        options = {"maximum": (0.1, 0.3), "instrument": t, "objective": aim}
    ask = lambda changes: game.best_band(changes=given | (changes or {}), **options)  # noqa: E731
    agrees(ask, m, t, name, step=3e-3, atol=2e-3)


def faults_of_the_derivative(seed, step=1e-5):
    """How both sides of a random game's derivative in one entry differ from solving again."""
    random, drawn = np.random.default_rng(seed), RandomGame.draw(seed)
    game, limits = drawn.write(FORMS[seed % len(FORMS)], ["general", "local"][seed % 2])
    try:
        nash = game.nash(constraints=limits)
    except SolveError:
        return None
    data = [each for each in game.model.values if each.kind == "parameter"]
    entry, faults = data[random.integers(len(data))][0], []
    for side, h in (("rise", step), ("cut", -step)):
        moved = game.nash(constraints=limits, changes={entry: nash[entry] + h}, start=nash)
        again = ((moved.rates - nash.rates) / h).to_numpy()
        try:
            exact = [nash.derivative(t, entry, side=side).iloc[:, 0] for t in game.controls]
        except SolveError as error:  # rightly, on a continuum or where the rates leap
            is_right = "are solutions too" in str(error) or np.abs(again).max() > 100
            return None if is_right else [str(error)]
        if not np.allclose(np.concatenate(exact), again, atol=2e-3):
            faults.append(f"a {side} in {entry!r} gives {again}, not {np.concatenate(exact)}")
    return faults


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 30), marks=pytest.mark.slow)])
def test_random_games_agree_with_solving_again(seeds):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TieboutWarning)
        found = {seed: faults_of_the_derivative(seed) for seed in seeds}
    assert not {seed: faults for seed, faults in found.items() if faults}
    # The others have no equilibrium, or a continuum of them.
    assert sum(faults is not None for faults in found.values()) >= 0.6 * len(seeds)
