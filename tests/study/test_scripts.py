"""A user's own model: its baseline, its shocks and what its results hold."""

import numpy as np
import pandas as pd
import pytest

import tiebout
from tiebout import Game, InputError, Model, compare, load, log, solve, total
from tiebout.cli import main

# Each base is size - tax + mean(tax) / 2, so the Nash rates solve a linear system.
SCRIPT = """
from tiebout import Game, Model, log, total

m = Model("towns")
i = m.set("town", ["a", "b", "c"])
size = m.parameter("size", i, value=[0.4, 0.5, 0.9])
people = m.parameter("people", i, value=[1, 1, 8])
tax = m.instrument("tax", i, value=0.05, bounds=(0.01, 0.95), label="Levy", unit="%")
fee = m.instrument("fee", value=0.0)
base = m.variable("base", i)
m.condition(base, base == size - fee - tax + total(tax, i) / 6)
revenue = m.define("revenue", tax * base, label="Receipts", unit="$ million")
welfare = m.define("welfare", log(revenue))
m.report(population=people, headline=revenue, names={"a": "Ayr"}, source="Made up.")
game = Game(m, players=i, controls=tax, payoff=welfare)
"""
SIZE = np.array([0.4, 0.5, 0.9])


def nash_rates(size=SIZE):
    return np.linalg.solve(np.eye(3) * (1 + 5 / 6) - 1 / 6, size)


def revenue(tax, size=SIZE):
    return tax * (size - tax + tax.sum() / 6)


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "towns.py").write_text(SCRIPT)
    return "towns.py"


def command(line):
    assert main([*line.split(), "--quiet", "--out", "out"]) == 0
    return tiebout.open_result("out")


def test_a_minimum_that_binds_on_nobody_changes_nothing(script):
    result = load(script).nash(minimum="2%", verify=True)
    table = result.table
    assert table["tax_before"].tolist() == pytest.approx(nash_rates())
    assert table[["payoff_difference", "competition_effect"]].abs().max().max() < 1e-9
    assert not table["treated"].any()
    assert "Nash" in result.summary["baseline"]
    assert result.summary["conduct"] == "general"
    assert result.aggregates["share_better_off"] == 0


def test_the_treated_are_those_whose_nash_rate_is_below_the_minimum(script):
    table = load(script).nash(minimum=0.35).table
    assert table["treated"].tolist() == (nash_rates() < 0.35).tolist() == [True, False, False]
    passive = np.log(revenue(nash_rates().clip(0.35)) / revenue(nash_rates()))
    assert table["payoff_difference_no_reaction"].tolist() == pytest.approx(passive)


def test_every_reform_is_measured_from_nash_and_the_rest_from_the_given_rates(script):
    study = load(script)
    for result in (study.network(), study.optimize(), study.nash(maximum=0.5)):
        assert result.table["tax_before"].tolist() == pytest.approx(nash_rates())
    given = study.measured_from("nash").measured_from("given")
    for result in (study.nash(), study.solve(), study.harmonize(0.1), given.nash(minimum=0.4)):
        assert result.table["tax_before"].tolist() == [0.05] * 3
        assert "given" in result.summary["baseline"]


def test_constraints_and_frozen_rates_start_from_the_same_baseline(script):
    study = load(script)
    fair = study.optimize(weights=[1, 0.01, 0.01], constraints=study.constraints(no_losers=True))
    assert fair.table["payoff_difference"].min() == pytest.approx(0, abs=1e-7)
    assert study.nash(minimum=0.35, frozen="c").table["tax"]["c"] == pytest.approx(nash_rates()[2])


def test_a_game_without_an_equilibrium_falls_back_on_the_given_rates():
    m = Model()
    i = m.set("region", ["a"])
    tax = m.instrument("tax", i, value=0.1)
    game = Game(m, players=i, controls=tax, payoff=tax)
    result = load(game).nash(maximum=0.5, solver="newton")
    assert result.table["payoff_difference"]["a"] == pytest.approx(0.4)
    assert "No equilibrium of the unreformed game" in result.summary["notes"][0]


def test_changes_have_the_sign_of_the_difference_and_a_log_has_a_difference(script):
    table = load(script).nash().table
    gain = np.log(revenue(nash_rates()) / revenue(np.full(3, 0.05)))
    assert (table["welfare"] < 0).all()
    assert table["welfare_difference"].tolist() == pytest.approx(gain)
    assert (np.sign(table["welfare_change"]) == np.sign(gain)).all()
    assert "revenue_difference" not in table


def test_a_shock_leaves_the_baseline_where_it_was(script):
    result = command("nash towns.py --shock size[a]*=1.5 --shock fee+=0.01")
    size = SIZE * [1.5, 1, 1] - 0.01
    assert result.table["tax"].tolist() == pytest.approx(nash_rates(size))
    assert result.table["tax_before"].tolist() == pytest.approx(nash_rates())
    passive = np.log(revenue(nash_rates(), size) / revenue(nash_rates()))
    assert result.table["payoff_difference_no_reaction"].tolist() == pytest.approx(passive)
    assert "size[a] times 1.5" in result.summary["question"]
    moved = command("nash towns.py --set size=0.6 --min 1%").table
    assert moved["tax_before"].tolist() == pytest.approx(nash_rates(np.full(3, 0.6)))


def test_shocks_reach_every_question_in_either_order(script):
    study, size = load(script), np.full(3, 0.6)
    for shocked in (
        study.shocked({"size": 0.6}).measured_from("nash"),
        study.measured_from("nash").shocked({"size": 0.6}),
    ):
        for result in (
            shocked.solve(),
            shocked.harmonize(0.2, instrument="tax"),
            shocked.optimize(),
        ):
            table = result.table
            assert table["tax_before"].tolist() == pytest.approx(nash_rates())
            assert table["revenue"].tolist() == pytest.approx(revenue(table["tax"].values, size))


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ({"sise": 1}, "Did you mean 'size'"),
        ({"base": 1}, "Unknown parameter to shock"),
        ({"size[d]": 1}, "Choose from: a, b, c"),
        ({"fee[a]": 1}, "indexed by nothing"),
        ({"size": "much"}, "not a number"),
        ({"tax": 0.3}, "would be lost"),
    ],
)
def test_bad_shocks_are_refused(script, shock, message):
    with pytest.raises(InputError, match=message):
        load(script).shocked(shock).nash()


def test_a_saved_result_serves_as_the_baseline(script, tmp_path):
    study = load(script)
    first = study.shocked({"size*": 1.1, "fee": 0.02}).nash(minimum=0.4)
    first.save("first", report=False)
    second = command("nash towns.py --min 45% --baseline first")
    assert second.table["tax_before"].tolist() == pytest.approx(first.table["tax"])
    gain = second.table["payoff"] - first.table["payoff"]
    assert second.table["payoff_difference"].tolist() == pytest.approx(gain)
    assert "40% minimum" in second.summary["baseline"]

    with pytest.raises(InputError, match="same --set"):
        load(script, size=0.7).measured_from("first")
    with pytest.raises(InputError, match="not of 'mobile-firms'"):
        load("mobile-firms").measured_from("first")
    with pytest.raises(InputError, match="Did you mean 'nash'"):
        study.measured_from("nahs")
    (tmp_path / script).write_text(SCRIPT.replace("/ 6", "/ 7"))
    with pytest.raises(InputError, match="cannot be rebuilt"):
        load(script).measured_from("first")


def test_a_shipped_model_takes_a_baseline_and_a_shock():
    study = load("mobile-firms")
    floor = study.nash(minimum=0.31)
    again = study.measured_from(floor).nash(minimum=0.31)
    assert again.table["welfare_change"].abs().max() < 1e-8 < floor.table["welfare_change"].max()
    assert not again.table["treated"].any()
    region = study.regions.labels[0]
    shocked = study.shocked({f"population[{region}]*": 1.2}).solve()
    assert shocked.table["wage_change"][region] < 0 < shocked.table["output_change"][region]


def test_a_sweep_of_shocks_keeps_one_baseline(script):
    swept = command("sweep towns.py --shock size*=1,1.2 --workers 1")
    table = swept.tables["sweep"]
    assert table["shock:size*"].tolist() == [1, 1.2]
    assert table["total_revenue_change"].tolist() == pytest.approx([0, 1.2**2 - 1], abs=1e-8)
    with pytest.raises(InputError, match="baseline"):
        tiebout.sweep(script, shocks={"size*": [1, 1.2]}, baseline="given", out="out", workers=1)


def test_labels_totals_and_weights_reach_the_result(script):
    result = load(script).nash()
    numbers, rates = result.aggregates, nash_rates()
    assert numbers["total_revenue"] == pytest.approx(revenue(rates).sum())
    assert numbers["mean_tax"] == pytest.approx(rates @ [0.1, 0.1, 0.8])
    receipts = result.summary["quantities"]["revenue"]
    assert (receipts["label"], receipts["currency"], receipts["unit"]) == (
        "Receipts",
        "$",
        "million",
    )
    assert result.summary["words"]["regions"] == "towns"
    assert result.table["name"]["a"] == "Ayr"
    assert result.summary["provenance"]["summary"] == "Made up."


def test_a_report_may_follow_the_game_and_a_copys_stays_its_own():
    m = Model()
    i = m.set("region", ["a"])
    tax = m.instrument("tax", i, value=0.1)
    game = Game(m, players=i, controls=tax, payoff=tax - tax**2)
    m.report(source="Late.")
    m.copy().report(source="Elsewhere.")
    assert load(game).solve().summary["provenance"]["summary"] == "Late."


def laffer():
    m = Model("laffer")
    i, g = m.set("region", ["a", "b"]), m.set("good", ["x", "y"])
    slope = m.parameter("slope", i, g, value=[[1, 2], [4, 5]])
    tax = m.instrument("tax", i, g, value=0.05, bounds=(0, 1))
    m.define("revenue", tax * (1 - slope * tax), i, g)
    return m


def test_optimize_needs_only_an_objective():
    m = laffer()
    with pytest.raises(InputError, match="say what to maximise"):
        load(m).optimize()
    with pytest.raises(InputError, match="no government"):
        load(m).nash()
    with pytest.raises(InputError, match=r"In the objective .*: Unknown name"):
        load(m).optimize(objective="total(revenu)")
    result = load(m).optimize(objective="total(revenue)", maximum=0.4)
    assert result.tables["by_region_good"]["tax"].tolist() == pytest.approx(
        [0.4, 1 / 4, 1 / 8, 0.1]
    )
    m.define("welfare", total(log(m["revenue"]), m["region"], m["good"]))
    best = load(m).optimize()
    assert best.solution["tax"].tolist() == pytest.approx([1 / 2, 1 / 4, 1 / 8, 0.1])
    assert best.aggregates["welfare_difference"] == pytest.approx(
        best.aggregates["objective"] - m.value("welfare")
    )


def test_compare_makes_a_result_of_any_two_solutions(script, tmp_path):
    game = load(script).game
    nash = game.nash()
    result = compare(game.planner(), nash, "cooperation", called="competition")
    gain = np.log(revenue(result.table["tax"].values) / revenue(nash_rates()))
    assert result.table["payoff_difference"].tolist() == pytest.approx(gain)
    assert tiebout.open_result(result.save("saved")).summary["baseline"] == "competition"
    plain = compare(solve(game.model, {"tax": 0.1}), solve(game.model))
    assert plain.summary["outcome"] == "welfare_difference"
    pd.testing.assert_series_equal(
        plain.table["tax_before"], plain.table["tax"] / 2, check_names=False
    )
    with pytest.raises(InputError, match="another model"):
        compare(nash, solve(laffer()))


def test_a_study_shows_itself(script):
    study = load(script)
    assert "town (3)" in repr(study)
    assert "general conduct" in study._repr_html_()
