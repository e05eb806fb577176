"""Best tariffs, internal trade costs and trade wars."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from datasets.tariffs import small, tidy

import tiebout

OSSA = Path(__file__).resolve().parents[2] / "examples" / "ossa_trade_war.py"


@pytest.fixture(scope="module")
def study():
    return tiebout.load("tariffs", small())


def two_countries(elasticity=4.0):
    names = ["A", "B"]
    return {
        "regions": pd.DataFrame({"region": names, "country": names}),
        "sectors": pd.DataFrame({"sector": ["x"], "trade_elasticity": elasticity, "is_goods": 1}),
        "flows": tidy(
            [[80, 20], [20, 300]], "value", origin=names, destination=names, sector=["x"]
        ),
    }


def own_share(result, country):
    flows = result.tables["flows"].xs(country, level="destination")
    return flows["value"][country].sum() / (flows["value"] * (1 + flows["rate"])).sum()


@pytest.mark.slow
def test_best_and_nash_tariffs_follow_gros_formula():
    """Gros (1987): the best tariff is 1 / (θ × the partner's share of spending on itself)."""
    study = tiebout.load("tariffs", two_countries(), home="A")
    best = study.best_tariff(verify=True)
    assert best.aggregates["best_tariff"] == pytest.approx(1 / (4 * own_share(best, "B")))
    war = study.nash(verify=True)
    flows = war.tables["flows"]["value"]
    # With its own tariff in place, what counts is the share of the partner's output sold at home.
    kept = [flows[c, c].sum() / flows[c].sum() for c in "BA"]
    np.testing.assert_allclose(war.solution.rates, 1 / (4 * np.array(kept)), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["exact", "paper"])
def test_preferred_tariffs_top_their_curves(measure):
    study = tiebout.load("tariffs", small(), measure=measure)
    preferred = study.preferred_tariffs(solver="newton")
    rates = [rate + step for rate in preferred["best_tariff"] for step in (-0.01, 0, 0.01)]
    curves = study.welfare_curves(rates, solver="newton")
    np.testing.assert_allclose(curves.idxmax(), preferred["best_tariff"])
    np.testing.assert_allclose(curves.max(), preferred["welfare_change"], atol=1e-9)
    best = study.best_tariff().aggregates
    name = "home_welfare_change" if measure == "exact" else "home_paper_welfare_change"
    np.testing.assert_allclose([best["best_tariff"], best[name]], list(preferred.iloc[0, :2]))


def test_no_interior_optimum_is_said(study):
    assert "No interior optimum: still rising" in study.best_tariff(maximum="5%").summary["status"]
    symmetric = tiebout.load("tariffs", two_countries(), home="A")
    answered = symmetric.preferred_tariffs(retaliation=True, solver="newton")
    assert answered.loc["A", "optimum"] == "no interior optimum: best at zero"


def test_retaliation_is_measured_from_its_own_base(study):
    flows = study.uniform_tariff("25%", since="2%", retaliation=True).tables["flows"]
    assert list(flows.loc[("TX", "MEX", "mining"), ["rate_before", "rate"]]) == [0.02, 0.25]
    assert list(flows.loc[("CAN", "MEX", "mining"), ["rate_before", "rate"]]) == [0.06, 0.06]
    assert study.solve().tables["flows"].loc[("TX", "MEX", "mining"), "rate"] == 0.06


def test_without_internal_costs_states_trade_as_they_buy_at_home():
    flows = tiebout.load("tariffs", small()).with_internal_costs(0).solve().tables["flows"]
    mining = flows["value"].xs("mining", level="sector")
    crossed = mining["NY", "TX"] * mining["TX", "NY"]
    assert crossed == pytest.approx(mining["NY", "NY"] * mining["TX", "TX"])


@pytest.mark.parametrize("war", ["uniform", "sector", "bilateral"])
def test_no_country_gains_by_another_policy_file(war):
    study = tiebout.load("tariffs", small(), war=war)
    found = study.nash(solver="newton")
    rates = found.tables["flows"][["rate"]].reset_index()
    imports = rates.eval("rate > 0 and destination in ['NY', 'TX', 'WY']")
    gains = [
        study.solve(rates.assign(rate=rates["rate"] + step * imports), solver="newton").aggregates[
            "home_welfare_change"
        ]
        for step in (-0.01, 0, 0.01)
    ]
    assert gains[1] == pytest.approx(found.aggregates["home_welfare_change"])
    assert gains[1] > max(gains[0], gains[2])


def test_bound_rates_bind_and_bystanders_keep_their_schedules():
    study = tiebout.load("tariffs", small(), players="USA, MEX")
    ceiling = pd.DataFrame([["all", "USA", "mining", "5%"]], columns=[*small()["tariffs"]])
    result = study.nash(study.bound_rates(ceiling), solver="newton")
    rates = result.tables["flows"]["rate"]
    assert rates["CAN", "NY", "mining"] == 0.05 < rates["CAN", "NY", "machines"]
    assert rates["NY", "CAN", "mining"] == 0.06
    assert result.tables["bounds"].loc[("all", "USA", "mining"), "shadow_price"] > 0


def test_cooperation_beats_the_war_and_the_network_is_given(study):
    talks = study.optimize()
    assert talks.aggregates["gain_over_nash"] > 0
    assert talks.tables["countries"]["mean_tariff"].max() < 0.02
    assert study.network().aggregates["rates_that_react"] == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "alone", "answered"),
    [({}, 0.254, 0.032), ({"measure": "paper"}, 0.654, 0.729)],
)
def test_the_states_best_tariffs(shared, options, alone, answered):
    study = tiebout.load("tariffs", shared("us_tariffs"), **options)
    found = [study.best_tariff(retaliation=r).aggregates["best_tariff"] for r in (False, True)]
    np.testing.assert_allclose(found, [alone, answered], atol=6e-4)


@pytest.mark.slow
def test_ossas_game_is_verified_and_near_his_saved_results(shared):
    folder = shared("trade_war")
    nash = runpy.run_path(str(OSSA))["build"](folder).nash(verify=True)
    assert nash.check == "search"
    saved = pd.read_csv(folder / "published_results.csv", index_col="region")
    np.testing.assert_allclose(100 * (nash["welfare"] - 1), saved["nash_welfare_pct"], atol=0.1)
