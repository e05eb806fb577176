"""Standard errors and decompositions on results, against a game with a closed form.

Bases are size - t + b t', so with equal sizes the Nash rate is size / (2 - b).
"""

import json
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from shipped import small_data

import tiebout
from tiebout import InputError, TieboutWarning
from tiebout.cli import main
from tiebout.inference.uncertainty import uncertain

SCRIPT = """
from tiebout import Game, Model, total
m = Model("two taxes")
i = m.set("region", ["east", "west"])
a, b = m.parameter("a", value=1.0), m.parameter("b", value=0.5)
extra = m.parameter("extra", i, value=0.0)
tax, base = m.instrument("tax", i, value=0.2, bounds=(0, 5)), m.variable("base", i)
m.condition(base, base == a + extra - tax + b * (total(tax, i) - tax))
game = Game(m, players=i, controls=tax, payoff=m.define("revenue", tax * base))
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("errors") / "two.py"
    path.write_text(SCRIPT)
    return str(path)


@pytest.fixture(scope="module")
def study(script):
    return tiebout.load(script)


@pytest.mark.slow
def test_the_flags_give_errors_that_are_saved_and_shown(script, tmp_path, capsys):
    flags = ["--error", "a=0.1", "--error", "b=0.05", "--set", "a=3", "--decompose"]
    assert main(["nash", script, *flags, "--out", str(tmp_path)]) == 0
    error = np.hypot(0.1 / 1.5, 0.05 * 3 / 1.5**2)
    errors = json.loads((tmp_path / "summary.json").read_text())["errors"]
    assert errors["mean_tax"] == pytest.approx(error, rel=1e-6)
    result = tiebout.open_result(tmp_path)
    assert np.allclose(result.table["tax_error"], error, rtol=1e-6)
    assert "Driven most by" in capsys.readouterr().out
    assert all(f'id="{name}"' in result.to_html() for name in ("errors", "parts", "uncertain"))
    assert r"200.0\%" in (lines := result.to_latex(columns=["tax"], digits=1)).split("east")[1]
    assert rf" & ({100 * error:.1f}\%) \\" in lines.splitlines()


def test_without_the_flags_nothing_is_added(study):
    result = study.nash()
    assert not {"errors", "parts"} & {*result.summary, *result.tables}
    assert "95%" not in result.to_html().partition("<main>")[2].partition("<script")[0]


def test_the_baseline_moves_too_and_a_sign_near_zero_is_uncertain(study):
    # Under a minimum of 1.3, revenue goes from (a / 1.5)² to 1.3 (a - 0.65): a small gain.
    result = study.propagate(lambda each: each.nash(minimum="130%"), {"a": 0.1})
    gain, slope = 1.3 * 0.35 - 1 / 2.25, 1.3 - 2 / 2.25
    assert np.allclose(result.table["payoff_difference"], gain)
    assert np.allclose(result.table["payoff_difference_error"], 0.1 * slope)
    assert result.table["sign_uncertain"].all()
    # Both gain, or neither does.
    chance = NormalDist().cdf(gain / (0.1 * slope))
    spread = np.sqrt(chance * (1 - chance))
    assert result.summary["errors"]["share_better_off"] == pytest.approx(spread, rel=0.05)
    assert result.summary["errors"]["rates_at_their_minimum"] is None


@pytest.mark.slow
def test_a_fit_brings_its_values_and_its_covariance(study):
    covariance = pd.DataFrame([[0.01, -0.002], [-0.002, 0.0009]], list("ab"), list("ab"))
    fit = uncertain({"a": 2.0, "b": 0.4}, covariance)
    result = study.shocked({"a*": 2}).propagate(lambda each: each.nash(), fit)
    slopes = np.array([2 / 1.6, 4 / 1.6**2])
    assert result.aggregates["mean_tax"] == pytest.approx(2.5)
    assert result.summary["errors"]["mean_tax"] ** 2 == pytest.approx(slopes @ covariance @ slopes)
    swept = tiebout.sweep(study.game, draw=fit, draws=3, seed=2).tables["sweep"]
    assert np.allclose(swept[["a", "b"]], fit.draws(3, 2))
    assert np.allclose(swept["mean_tax"], swept["a"] / (2 - swept["b"]))


@pytest.mark.slow
def test_a_saved_fit_may_hold_one_entry_of_a_parameter(script, study, tmp_path):
    # East's rate is (2 (a + x) + a / 2) / 3.75, where x is its extra.
    fit = tiebout.estimate(study.game, [study.model["extra"]["east"]], "tax", [1.2, 0.8], 1e-4)
    fit.save(saved := tmp_path / "fit.json")
    flags = ["--estimates", str(saved), "--error", "a=0.03", "--out"]
    assert main(["nash", script, *flags, str(tmp_path / "one")]) == 0
    east = tiebout.open_result(tmp_path / "one").table.loc["east"]
    assert east["tax"] == pytest.approx(1.2)
    assert east["tax_error"] == pytest.approx(np.hypot(fit.errors.iloc[0] * 2 / 3.75, 0.02))
    assert (
        main(["sweep", script, "--draws", "2", "--workers", "1", *flags, str(tmp_path / "many")])
        == 0
    )
    swept = tiebout.open_result(tmp_path / "many").tables["sweep"]
    assert np.allclose(swept["mean_tax"], (swept["a"] + swept["extra[east]"] / 2) / 1.5)
    entry = tiebout.load(script, extra=1).propagate(lambda each: each.nash(), {"extra[west]": 0.3})
    assert entry.tables["estimates"].loc["extra[west]", "value"] == 1
    assert entry.summary["errors"]["mean_tax"] == pytest.approx(0.1)


def test_a_sweep_keeps_the_rows_of_a_table_together(study):
    draws = pd.DataFrame({"a": [1.0, 1.0, 1.8], "shock:b": [0.0, 0.0, 0.8]})
    swept = tiebout.sweep(study.game, draw=draws).tables["sweep"]
    assert np.allclose(swept["mean_tax"], [0.5, 0.5, 1.5])
    with pytest.raises(InputError, match="a in draw 2"):
        tiebout.sweep(study.game, draw=pd.DataFrame({"a": [1, None]}))


def test_a_saved_baseline_keeps_its_rates_and_says_so(study):
    staged = study.measured_from(study.solve(changes={"tax": 0.5}))
    result = staged.propagate(lambda each: each.solve(changes={"tax": 0.8}), {"a": 0.1})
    assert np.allclose(result.table["payoff_difference_error"], 0.1 * (0.8 - 0.5))
    assert any("keeps its rates" in note for note in result.summary["notes"])


@pytest.mark.slow
def test_a_band_that_just_binds_is_named(study):
    with pytest.warns(TieboutWarning, match="kink"):
        result = study.propagate(lambda each: each.nash(minimum=2 / 3), {"a": 0.15})
    assert result.summary["errors"]["mean_tax"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--error", "c=1"], "Unknown parameter"),
        (["--error", "a=-1"], "at least 0"),
        (["--error", "a=x"], "not a number"),
        (["--error", "a"], "has no value"),
    ],
)
def test_bad_errors_are_refused(script, flags, message, capsys):
    assert main(["nash", script, *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_reform_is_split_as_by_hand(study):
    # From 2/3 each, east is forced to 1. West then replies with 0.75.
    result = study.decompose(study.nash(minimum={"east": 1.0}))
    own, others = (1 - 2 * 5 / 6 + 0.5 * 2 / 3) / 3, 0.5 * (2 / 3) / 3
    reactions = [0.5 * (0.75 - 2 / 3), 0.75**2 - 4 / 9 - others]
    parts = result.table[result.summary["parts"]]
    assert np.allclose(parts.T, [[own, 0], [0, others], reactions])


def test_a_shock_is_a_part_of_its_own(study):
    shocked = study.shocked({"extra[east]": 1})
    result = shocked.decompose(shocked.solve(changes={"tax": 0.4}))
    parts = result.table.loc["east", result.summary["parts"]]
    assert np.allclose(parts, [0.2 * (2 - 0.6 + 0.15), 0.2 * 0.15, 0.2, 0])


@pytest.mark.slow
def test_a_lower_tier_s_replies_are_reactions():
    # On a base of 1 - upper - lower, the lower tier replies with (1 - upper) / 2.
    m = tiebout.Model()
    i = m.set("state", ["a", "b"])
    upper, lower = (m.instrument(name, i, value=0.2, bounds=(0, 1)) for name in ("upper", "lower"))
    base = m.variable("base", i)
    m.condition(base, base == 1 - upper - lower)
    towns = tiebout.Game(m, players=i, controls=lower, payoff=lower * base)
    game = tiebout.Game(m, players=i, controls=upper, payoff=upper * base, followers=towns)
    study = tiebout.load(game)
    for result, own, reactions in [
        (study.solve(changes={"upper": 0.4}), 0.4 * 0.2 - 0.2 * 0.4, 0.4 * 0.1),
        (study.nash(minimum="60%", instrument="upper"), 0.6 * 0.15 - 0.5 * 0.25, 0.6 * 0.05),
    ]:
        split = study.decompose(result)
        assert np.allclose(split.table[split.summary["parts"]], [own, 0, reactions])


@pytest.mark.slow
def test_mixed_strategies_are_refused(study):
    mixed = study.nash(mixed=True)
    with pytest.raises(InputError, match="Mixed"):
        study.propagate(lambda each: mixed, {"a": 0.1})
    with pytest.raises(InputError, match="Mixed"):
        study.decompose(mixed)


def test_a_large_model_is_solved_on_one_side(study, monkeypatch):
    monkeypatch.setattr("tiebout.study.commands.propagating._BOTH_SIDES", 0)
    asked = []
    result = study.propagate(lambda each: asked.append(each) or each.nash(), {"b": 0.05})
    assert len(asked) == 2
    assert result.summary["errors"]["mean_tax"] == pytest.approx(0.05 / 1.5**2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
@pytest.mark.parametrize(
    ("model", "name"),
    [
        ("sales-tax", "sigma"),
        ("state-taxes", "sigma"),
        ("fiscal-war", "migration_elasticity"),
        ("personal-taxes", "eta"),
        ("mobile-firms", "theta"),
        ("tariffs", "elasticity_scale"),
    ],
)
def test_shipped_models_are_calibrated_again(model, name):
    study = tiebout.load(model, small_data(model))
    result = study.propagate(lambda each: each.harmonize("12%"), {name: 0.3})
    above, below = (
        tiebout.load(model, small_data(model), **{name: study.parameters[name] + step}).harmonize(
            "12%"
        )
        for step in (0.01, -0.01)
    )
    slopes = (above.table["welfare_change"] - below.table["welfare_change"]) / 0.02
    assert np.allclose(result.table["welfare_change_error"], 0.3 * slopes.abs(), rtol=1e-3)
    assert result.summary["errors"]["welfare_change"] > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
@pytest.mark.parametrize("model", tiebout.data.model_names())
def test_harmonising_is_all_own_and_others_rates(model):
    study = tiebout.load(model, small_data(model))
    result = study.decompose(study.harmonize("12%"))
    own, others = result.table["own_rate_effect"], result.table["others_rates_effect"]
    assert np.allclose(own + others, result.table["welfare_change"], atol=1e-8)
    assert min(own.abs().max(), others.abs().max()) > 1e-5
    assert "decomposition" in result.figures()
