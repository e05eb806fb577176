"""Named scenarios in one table, and that table in LaTeX."""

import numpy as np
import pytest

import tiebout
from tiebout import Band, Game, InputError, Model, compare, solve, total


@pytest.fixture(scope="module")
def game():
    m = Model("two taxes")
    i = m.set("region", ["east", "west"])
    tax = m.instrument("tax", i, value=0.2, bounds=(0, 5), label="Tax", unit="%")
    a, base = m.parameter("a", value=1.0), m.variable("base", i)
    m.condition(base, base == a - tax + (total(tax, i) - tax) / 2)
    return Game(m, players=i, controls=tax, payoff=m.define("revenue", tax * base))


def row(text, start):
    lines = text.splitlines()
    k = next(k for k, line in enumerate(lines) if line.startswith(start))
    return [[cell.strip() for cell in line.rstrip("\\").split(" & ")[1:]] for line in lines[k:][:2]]


def test_solutions_stand_side_by_side_and_reopen(game, tmp_path):
    capped = game.nash(Band(maximum=0.5))
    scenarios = {"One_planner": game.planner(), "Cap & trade": capped, "Nash": game.nash()}
    result = tiebout.open_result(compare(scenarios, solve(game.model)).save(tmp_path))
    assert np.allclose(result.tables["scenarios"]["mean_tax"], [1, 0.5, 2 / 3])
    assert np.allclose(result.table.loc["Cap & trade", "payoff_difference"], 0.375 - 0.18)
    text = result.to_latex(digits=1, caption="50% of it", label="tab:main_one")
    assert r" & One\_planner & Cap \& trade & Nash \\" in text
    assert row(text, "Mean tax")[0] == [r"100.0\%", r"50.0\%", r"66.7\%"]
    assert text.startswith(
        "\\begin{table}\n\\centering\n\\caption{50\\% of it}\n\\label{tab:main_one}"
    )
    assert "One_planner" in repr(result)
    assert "Side by side" in result.to_html()
    with pytest.raises(InputError, match="digits"):
        result.to_latex(digits=-1)


def test_errors_stand_under_their_numbers(game):
    study = tiebout.load(game).measured_from("given")
    nash = study.propagate(lambda each: each.nash(), {"a": 0.03})
    text = compare({"Sure": study.optimize(), "Unsure": nash}).to_latex(digits=2)
    assert row(text, "Mean tax") == [[r"100.00\%", r"66.67\%"], ["", r"(2.00\%)"]]
    assert row(nash.to_latex("results", digits=2), "Mean tax")[1][0] == r"(2.00\%)"
    with pytest.raises(InputError, match="measured from"):
        compare({"Nash": nash, "Cap": tiebout.load(game).nash(maximum=0.5)})
    with pytest.raises(InputError, match="own baseline"):
        compare({"Nash": nash}, solve(game.model))
