"""Seeded random games, each written in two ways, against brute force in NumPy."""

import hilly_games
import pytest
from bilevel import TEXTBOOK, Bilevel
from random_games import FORMS, RandomGame, faults_of_the_search, faults_of_the_solve

from tiebout import Game, Model, SolveError


def seeds(quick, every):
    return [pytest.param(k, marks=() if k < quick else pytest.mark.slow) for k in range(every)]


def two_ways(seed):
    """The seeds run through every form under both conducts."""
    return [(FORMS[seed % 5], "general"), (FORMS[(seed + 2) % 5], "local")]


@pytest.mark.parametrize("seed", seeds(10, 40))
def test_the_search_finds_every_gain_and_claims_no_other(seed):
    drawn = RandomGame.draw(seed)
    # Where no single rate is worth moving, only a joint move can gain.
    rest = drawn.settle(singly=True, rounds=12)
    for form, conduct in two_ways(seed):
        assert not faults_of_the_search(drawn, form, conduct, drawn.start if rest is None else rest)


@pytest.mark.parametrize("seed", seeds(5, 25))
def test_the_solver_finds_an_equilibrium_if_brute_force_does(seed):
    drawn = RandomGame.draw(seed)
    rest = drawn.settle(rounds=20)
    exists = rest is not None and drawn.gains(rest).max() < 1e-9
    for form, conduct in two_ways(seed):
        assert not faults_of_the_solve(drawn, form, conduct, exists)


@pytest.mark.slow
def test_equal_players_who_chase_each_other_settle_when_they_take_turns():
    assert not faults_of_the_solve(RandomGame.draw(55), "maximum", "general", True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 5], ids=["a stiffer penalty", "nearly tied kinks"])
def test_thousands_of_players_end_on_their_kinks(seed):
    drawn = RandomGame.crowd(seed, 2100)  # too many for best replies
    rates = drawn.table(drawn.write(FORMS[seed % 5], "local")[0].nash().rates)
    for player in range(0, 2100, 50):
        now = drawn.worth(player, rates[[player]], rates)[0]
        assert drawn.reply(player, rates)[1] - now < 1e-8


@pytest.mark.parametrize("kind", hilly_games.KINDS)
@pytest.mark.parametrize("seed", [*seeds(3, 30), 199])
def test_with_several_tops_an_equilibrium_is_found_if_the_grid_has_one(kind, seed):
    drawn = hilly_games.HillyGame.draw(kind, seed)
    assert not hilly_games.faults(drawn, "local" if seed % 3 == 0 else "general")


@pytest.mark.parametrize("seed", seeds(2, 25))
def test_a_leader_of_a_constrained_follower_does_as_well_as_the_grid(seed):
    assert not Bilevel.draw(seed).faults()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::tiebout.TieboutWarning")
@pytest.mark.parametrize(("name", "best"), [("linear", 4), ("quadratic", 1)])
def test_a_leader_may_take_the_last_rate_that_leaves_its_follower_a_choice(name, best):
    assert TEXTBOOK[name].solve().rates.iloc[0] == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("distance", [abs, lambda gap: gap**2], ids=["kinked", "smooth"])
def test_a_chase_has_no_equilibrium(distance):
    m = Model("chase")
    i = m.set("player", ["hunter", "hare"])
    t = m.instrument("t", i, value=[0.2, 0.7], bounds=(0, 1))
    apart = distance(t["hunter"] - t["hare"])
    with pytest.raises(SolveError, match="no equilibrium in pure strategies"):
        Game(m, players=i, controls=t, payoff={"hunter": -apart, "hare": apart}).nash()
