"""Parameters paired with targets, in economies, games and scripts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tiebout import (
    Band,
    Game,
    InputError,
    Model,
    ModelError,
    SolveError,
    calibrate,
    load,
    solve,
    sweep,
    total,
)

SEEN, WAGE = np.array([0.5, 0.3, 0.2]), np.array([1.0, 1.5, 0.8])


def migration():
    """People follow amenity × wage ** ε, so amenity = people / wage ** ε, up to a scale."""
    m = Model("migration")
    i = m.set("place", ["a", "b", "c"])
    ε, amenity = m.parameter("epsilon", value=2.0), m.parameter("amenity", i, value=1.0)
    tax, people = m.instrument("tax", i, value=0.0), m.variable("people", i, positive=True)
    pull = amenity * ((1 - tax) * m.parameter("wage", i, value=WAGE)) ** ε
    m.condition(people, people == pull / total(pull, i))
    targets = {amenity: people == m.parameter("seen", i, value=SEEN)}
    return m, targets, {amenity: m.subset("others", i, value=["b", "c"])}


def revenue_game(a=1.0):
    m = Model("revenue")
    i = m.set("region", ["north", "south"])
    a, b = m.parameter("a", i, value=a), m.parameter("b", value=0.4)
    t, base = m.instrument("tax", i, value=0.1, bounds=(0, 3)), m.variable("base", i)
    m.condition(base, base == a - t + b * (total(t, i) - t))
    m.parameter("seen", i, value=[0.5, 0.9])
    return Game(m, players=i, controls=t, payoff=m.define("revenue", t * base))


def test_an_inversion_is_redone_and_derivatives_pass_through_it():
    m, targets, where = migration()
    fitted = calibrate(m, targets, where=where)
    for ε, each in ((2, fitted), (7, fitted.at({"epsilon": 7}))):
        assert_allclose(each.parameters["amenity"], 2 * SEEN / WAGE**ε, rtol=1e-8)
        assert_allclose(solve(each.model)["people"], SEEN)
    assert_allclose(m.value("amenity"), 1)
    # After a tax, people = seen × (1 - tax) ** ε, rescaled, whatever the wages.
    taxed, kept = solve(fitted.model, {"tax": [0.2, 0, 0]}), np.log([0.8, 1, 1])
    people = taxed["people"].to_numpy()
    slopes = taxed.derivative("people", ["epsilon", "wage"], calibration=fitted)
    assert_allclose(slopes["epsilon"], people * (kept - people @ kept))
    assert_allclose(slopes.iloc[:, 1:], 0, atol=1e-10)


def test_what_a_calibration_determines_cannot_be_set():
    m, targets, where = migration()
    fitted = calibrate(m, targets, where=where)
    assert_allclose(fitted.at({"amenity[a]": 2}).parameters["amenity"], 4 * SEEN / WAGE**2)
    with pytest.raises(InputError, match="calibration determines 'amenity'"):
        fitted.at({"amenity": 2})
    with pytest.raises(InputError, match="calibration determines 'amenity'"):
        fitted.solution.derivative("people", "amenity", calibration=fitted)
    with pytest.raises(InputError, match="not the calibrated one"):
        solve(m).derivative("people", "epsilon", calibration=fitted)


def test_a_free_scale_and_a_target_out_of_reach_are_named():
    m, targets, where = migration()
    with pytest.raises(ModelError, match=r"do not fix 'amenity\[a\]'.*scale"):
        calibrate(m, targets)
    with pytest.raises(ModelError, match="No target moves with 'epsilon'"):
        calibrate(m, {"epsilon": total(m["people"], m["place"]) == 1})
    with pytest.raises(SolveError, match="No value of 'epsilon'"):
        calibrate(m, {"epsilon": m["people"]["a"] == 0.9})
    with pytest.raises(ModelError, match="must be an equation"):
        calibrate(m, {"epsilon": m["people"]["a"] >= 0.3})
    with pytest.raises(InputError, match="which has no target"):
        calibrate(m, {"epsilon": m["people"]["a"] == 0.25}, where=where)


@pytest.mark.parametrize("start", [1.0, [-0.5, 1.0]])
def test_a_game_meets_its_targets_at_its_nash_point_even_from_a_corner(start):
    game = revenue_game(start)
    fitted = calibrate(game, {"a": game.model["tax"] == game.model["seen"]})
    assert_allclose(fitted.parameters["a"], [1 - 0.36, 1.8 - 0.2])
    assert_allclose(fitted.at({"b": 0}).game.nash()["tax"], [0.5, 0.9])
    floored = fitted.game.nash(Band(minimum=0.7))
    slopes = floored.derivative("tax", "b", calibration=fitted)
    assert_allclose(slopes.iloc[:, 0], [0, (0.7 - 0.5) / 2], atol=1e-9)


SCRIPT = """
from tiebout import Game, Model, calibrate

m = Model("monopoly")
i = m.set("region", ["north", "south"])
a, b = m.parameter("a", i, value=1.0), m.parameter("b", value=1.0)
tax, base = m.instrument("tax", i, value=0.5, bounds=(0, 9)), m.variable("base", i)
m.condition(base, base == a - b * tax)
calibration = calibrate(m, {a: base == 2})
game = Game(m, players=i, controls=tax, payoff=tax * base)
"""


def test_a_script_inverts_again_for_a_setting_and_a_sweep_but_not_for_a_shock(tmp_path):
    """Inverted, a = 2 + b / 2. The Nash rate is a / 2b."""
    (script := tmp_path / "monopoly.py").write_text(SCRIPT)
    assert_allclose(load(script).nash().table["tax"], 1.25)
    assert_allclose(load(script, b=2).nash().table["tax"], 0.75)
    assert_allclose(load(script).shocked({"b": 2}).nash().table["tax"], 0.625)
    swept = sweep(script, over={"b": [2, 4]}, workers=1)
    assert_allclose(swept.tables["sweep"]["mean_tax"], [0.75, 0.5])
    with pytest.raises(InputError, match="calibration determines 'a'"):
        load(script, a=3)
    script.write_text(SCRIPT.replace("calibration", "fitted") + "build = lambda: (game, fitted)")
    assert_allclose(load(script, b=2).nash().table["tax"], 0.75)


def test_a_frozen_rate_that_was_changed_stays_changed():
    game = revenue_game()
    north, south = (game.model["tax"][each] for each in ("north", "south"))
    fitted = calibrate(game, {"b": north == 0.6}, bands=Band(frozen=["south"]))
    assert_allclose(fitted.at({south: 0.5}).parameters["b"], 0.4)  # 2 × 0.6 = 1 + b × 0.5


def test_a_calibrated_game_is_a_study():
    game = revenue_game()
    fitted = calibrate(game, {"a": game.model["tax"] == game.model["seen"]})
    assert_allclose(load(fitted, b=0.1).nash().table["tax"], [0.5, 0.9])


def test_a_game_names_the_target_that_its_band_rules_out():
    game = revenue_game()
    with pytest.raises(SolveError, match=r"'a\[south\]'"):
        calibrate(game, {"a": game.model["tax"] == game.model["seen"]}, bands=Band(maximum=0.8))
