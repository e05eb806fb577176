"""Harmonisation, one-state cuts and the game among states."""

import numpy as np
import pandas as pd
import pytest
from datasets.state_taxes import small
from state_taxes_by_hand import ByHand

import tiebout
from tiebout import InputError, SolveError, TieboutWarning

TAXES = ("income_tax", "sales_tax", "sales_apportioned_tax", "payroll_apportioned_tax")


def load(tables=None, **settings):
    return tiebout.load("state-taxes", tables or small(), **settings)


@pytest.fixture(scope="module")
def study():
    return load()


@pytest.mark.parametrize("neutral", ["revenue", "spending"])
@pytest.mark.parametrize(
    ("instrument", "moved"),
    [(None, TAXES), ("sales_tax", TAXES[1:2]), ("corporate_tax", TAXES[2:])],
)
def test_neutral_rates_share_one_percentile(study, neutral, instrument, moved):
    result = study.harmonize(neutral=neutral, instrument=instrument, solver="newton")
    new, old = result.solution, study.baseline
    for name in TAXES:
        common = np.percentile(old[name], result.aggregates["common_percentile"])
        np.testing.assert_allclose(new[name], common if name in moved else old[name], atol=1e-9)
    bill = old["revenue"] * (new["price_index"] if neutral == "spending" else 1)
    assert new["revenue"].sum() == pytest.approx(bill.sum(), rel=1e-9)
    if neutral == "spending":
        np.testing.assert_allclose(new["public_goods"], 1)


def test_a_given_percentile_repeats_the_neutral_one(study):
    neutral = study.harmonize(neutral="revenue", solver="newton").aggregates
    given = study.harmonize(percentile=neutral["common_percentile"], solver="newton").aggregates
    assert given == pytest.approx(neutral, abs=1e-8)


def test_a_common_rate_leaves_apportionment_alone(study):
    table = study.harmonize("4%", solver="newton").table
    assert (table[["income_tax", "sales_tax", "corporate_tax"]] == 0.04).all(axis=None)
    assert table["sales_apportionment"].equals(study.states["sales_apportionment"])


@pytest.mark.slow
def test_the_percentile_is_found_beyond_a_flat_stretch():
    tables = small()
    rates = {"income_tax": 0.03, "sales_tax": 0.04, "corporate_tax": 0.05}
    tables["regions"] = tables["regions"].assign(**rates, sales_apportionment=0.5)
    with pytest.warns(TieboutWarning, match="not unique"):
        uniform = load(tables).harmonize(neutral="revenue", solver="newton")
    assert uniform.aggregates["welfare_change"] == pytest.approx(0, abs=1e-10)
    tables["regions"].loc[0, "income_tax"] = 0.08
    result = load(tables).harmonize(neutral="revenue", solver="newton")
    assert 75 < result.aggregates["common_percentile"] < 100
    assert result.aggregates["revenue_change"] == pytest.approx(0, abs=1e-9)


def test_a_level_out_of_range_is_reported():
    m = tiebout.Model()
    tax = m.instrument("tax", value=0.1)
    base = m.variable("base")
    m.condition(base, base == 1 - tax)
    rule = {tax: lambda level: tiebout.minimum(level, 0.2)}
    with pytest.raises(SolveError, match="No common level from 0 to 1"):
        tiebout.harmonize(m, rule, neutral=tax * base == 0.24, within=(0, 1), solver="newton")


def test_progressive_schedules_are_harmonised_whole():
    tables = small()
    tables["regions"]["income_tax_progressivity"] = np.linspace(0, 0.02, 5)
    tables["regions"]["top_income_tax"] = np.linspace(0.09, 0.05, 5)
    study = load(tables)
    new = study.harmonize(neutral="revenue", solver="newton").table
    slope = new["income_tax_progressivity"]
    intercept = new["income_tax"] - slope * study.states["relative_wage"]
    assert max(map(np.ptp, (slope, intercept, new["top_income_tax"]))) < 1e-9
    assert np.ptp(new["income_tax"]) > 1e-4


@pytest.mark.parametrize("size", [0.015, -0.6])
def test_cuts_in_turn_match_a_fixed_point_and_decompose(study, size):
    table = study.cuts(size).table
    by_hand = ByHand(study.data["regions"], study.data["flows"])
    for k, state in enumerate(table.index):
        rates = (by_hand.rates["income_tax"] - size * np.eye(5)[k]).clip(0)
        welfare, changes = by_hand.solve(income_tax=rates)
        row, firms = table.loc[state], changes["firms_change"]
        assert row["national_welfare_change"] == pytest.approx(welfare, abs=1e-8)
        assert row["own_firms_change"] == pytest.approx(firms[k], abs=1e-8)
        assert row["rest_firms_change"] == pytest.approx(np.delete(firms, k).mean(), abs=1e-8)
    terms = table.filter(like="_effect").sum(axis=1)
    np.testing.assert_allclose(terms, np.log1p(table["own_employment_change"]), atol=1e-9)


def test_one_cut_is_a_row_of_all_cuts(tmp_path):
    study = load(spending="fixed")
    one = study.cut("S02", "2%", instrument="sales_tax", solver="newton").table
    for solver in ("auto", "ipopt"):
        every = study.cuts("2%", instrument="sales_tax", states=["S02", "S00"], solver=solver)
        row = every.tables["spillovers"].loc["S02"]
        pd.testing.assert_frame_equal(row, one[row.columns], atol=1e-8)
    assert one.loc["S02", "employment_change"] > 0
    reopened = tiebout.open_result(every.save(tmp_path / "out"))
    assert list(reopened.table.index) == ["S02", "S00"]


@pytest.mark.slow
def test_observed_rates_maximise_each_states_appeal(study):
    found = study.nash(solver="newton").solution
    np.testing.assert_allclose(found["income_tax"], study.states["income_tax"], atol=1e-8)
    for state, rate in found["income_tax"].items():
        for step in (-0.002, 0.002):
            moved = tiebout.solve(
                found.model, {"income_tax": {state: rate + step}}, solver="newton"
            )
            assert moved["appeal"][state] < 1 - 1e-6


def test_the_game_leaves_the_papers_weights_alone(study):
    assert study.game.model.value("services_in_utility").max() < 0.15
    assert (study.solve().tables["calibration"]["services_in_utility"] == 0.17).all()


@pytest.mark.slow
def test_a_state_without_an_income_tax_stays_at_zero():
    tables = small()
    tables["regions"].loc[1, "income_tax"] = 0
    table = load(tables).nash(solver="newton").table
    np.testing.assert_allclose(table["income_tax"], tables["regions"]["income_tax"], atol=1e-8)
    assert table.loc["S01", "shadow_price"] > 0


def test_states_answer_a_federal_minimum_corporate_tax_with_their_income_taxes(study):
    today = study.states
    result = study.nash(minimum=0.07, instrument="corporate_tax", solver="newton")
    table, raised = result.table, today["corporate_tax"] < 0.07
    assert raised.any()
    np.testing.assert_allclose(table["corporate_tax"], today["corporate_tax"].clip(0.07))
    assert table["treated"].equals(raised)
    largest = (table["corporate_tax"] - today["corporate_tax"]).idxmax()
    assert table.loc[largest, "income_tax"] < today.loc[largest, "income_tax"]
    passive = tiebout.solve(study.game.model, {"corporate_tax": table["corporate_tax"]})
    np.testing.assert_allclose(
        table["welfare_change_no_reaction"], passive["appeal"] - 1, atol=1e-8
    )


@pytest.mark.slow
def test_political_costs_make_every_observed_control_a_choice():
    study = load(controls="income_tax, corporate_tax", political_costs=True)
    assert study.game.marginal_payoffs().abs().max() < 1e-8
    study = load(controls="corporate_tax", political_costs=True)
    table = study.nash(minimum=0.07, solver="newton").table
    low = study.states["corporate_tax"] < 0.065
    assert (table.loc[low, "binding"] == "minimum").all()
    assert table["corporate_tax"].min() == 0.07


def test_reaction_slopes_match_moved_best_responses(study):
    slopes, today = study.network(solver="newton").network.slopes, study.states["income_tax"]
    up, down = (
        study.game.best_responses(
            changes={"income_tax": {"S00": today["S00"] + step}}, whole_band=False
        )
        for step in (1e-3, -1e-3)
    )
    np.testing.assert_allclose(slopes.iloc[1:, 0], (up - down).iloc[1:] / 2e-3, atol=1e-4)


def test_there_is_no_game_with_spending_fixed():
    with pytest.raises(InputError, match="spending=balanced"):
        load(spending="fixed").nash()


@pytest.mark.slow
def test_payroll_apportionment_needs_a_ceiling():
    study = load(controls="corporate_tax,sales_apportionment")
    with pytest.raises(InputError, match="Give corporate_tax a maximum"):
        study.nash()
    table = study.nash(maximum=0.15, instrument="corporate_tax", solver="newton").table
    assert (table["corporate_tax"] == 0.15).all()
    assert (table["sales_apportionment"] == 0).all()


@pytest.mark.slow
def test_corporate_rates_reveal_no_weight():
    with pytest.raises(InputError, match="appeal is at a minimum"):
        tiebout.load("state-taxes", calibrate_to="corporate_tax").nash()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
def test_no_state_gains_from_a_distant_deviation(shared):
    study = tiebout.load("state-taxes", shared("us_states"))
    table = study.nash(verify=True).table
    np.testing.assert_allclose(table["income_tax"], study.states["income_tax"], atol=1e-8)
