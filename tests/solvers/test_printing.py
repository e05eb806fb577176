"""What a solution shows at the prompt and in a notebook."""

from tiebout import Game, Model, solve, total


def economy():
    m = Model("two towns")
    i = m.set("town", ["east", "west"])
    tax, interest = m.instrument("tax", i, value=0.2, bounds=(0, 1)), m.variable("interest")
    m.condition(interest, interest == 0.5 - total(tax, i) / 8)
    return Game(m, players=i, controls=tax, payoff=m.define("revenue", tax * (1 - tax)))


def test_scalars_are_shown_beside_the_table():
    solution = solve(economy().model)
    for text in (repr(solution), solution._repr_html_()):
        assert "interest = 0.45" in text
        assert "east" in text


def test_a_model_of_scalars_shows_each_once():
    m = Model()
    price = m.variable("price")
    m.condition(price, price == 2.5)
    assert repr(solve(m)).splitlines()[1:] == ["price = 2.5"]


def test_an_optimum_shows_its_objective():
    game = economy()
    assert "Objective: 0.5\n" in repr(game.planner())
    assert "objective: 0.42\n" in repr(game.best_band(maximum=(0.1, 0.3)))
