import numpy as np
import pandas as pd
import pytest
from datasets.fiscal_war import small

import tiebout
from tiebout import DataError, TieboutWarning
from tiebout.calibration.fiscal_war import effective_rates

pytestmark = pytest.mark.filterwarnings("ignore:In agriculture")
RATES = ["manufacturing_tax", "services_tax"]


def test_imputed_rates_waive_the_given_share():
    tables = small()
    tables["regions"] = tables["regions"].drop(columns=RATES)
    study = tiebout.load("fiscal-war", tables)
    today, statutory = study.baseline, study.data["statutory_rates"]["rate"]
    base = (today["flows"] * today["value_added_share"]).unstack()[["manufacturing", "services"]]
    entitled = (base.sum(axis=1) * statutory.to_numpy()).groupby("region").sum()
    waived = 1 - today["state_revenue"] / entitled
    np.testing.assert_allclose(waived, study.data["regions"]["waived_share"])
    mean = (today["vat_on_sales"] / today["sales"]).unstack()
    gap, size = np.log(mean["manufacturing"] / mean["services"]), np.log(today["population_share"])
    np.testing.assert_allclose(np.polyfit(size - size.mean(), gap, 1), [0.146, -0.652])


def test_reference_rates(shared):
    given = pd.read_csv(shared("brazil") / "regions.csv", index_col="region")[RATES]
    np.testing.assert_allclose(effective_rates(shared("brazil")), given, atol=1e-10)


@pytest.mark.slow
def test_reference_weights(shared):
    study = tiebout.load("fiscal-war", shared("brazil"))
    fitted = study.public_goods_weights()["public_goods_weight"]
    np.testing.assert_allclose(fitted, study.data["regions"]["public_goods_weight"])


def test_collection_and_ownership_balance_the_accounts():
    tables = small()
    tables["regions"].loc[3, "federal_revenue"] *= 10
    today = tiebout.load("fiscal-war", tables).baseline
    paid = today["collected_share"] * (0.275 * today["labor_demand"] + today["federal_dues"])
    np.testing.assert_allclose(paid[:3], tables["regions"]["federal_revenue"][:3])
    assert today["collected_share"]["S3"] == 1
    assert today.iterations == 0


@pytest.mark.slow
def test_missing_weights_are_fitted_on_the_grid():
    tables = small(size=2)
    tables["regions"] = tables["regions"].drop(columns="public_goods_weight")
    study = tiebout.load("fiscal-war", tables)
    steps = study.baseline["public_goods_weight"] / 0.005
    np.testing.assert_allclose(steps, steps.round())
    np.testing.assert_allclose(study.nash().table[RATES[1]], study.baseline[RATES[1]], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("payoff", ["worker", "income"])
def test_fitted_weights_bring_best_responses_closest(payoff):
    tables = small(size=3)
    tables["regions"] = tables["regions"].drop(columns="public_goods_weight")
    study = tiebout.load("fiscal-war", tables, payoff=payoff)
    on_grid, fit = study.baseline["public_goods_weight"], study.public_goods_weights(True)
    assert (on_grid - fit["public_goods_weight"]).abs().max() <= 0.01
    today, found = study.baseline, []
    shares = today["flows"] / today["observed_expenditure"]
    emphasis = (shares * today["schedule"] ** 2).groupby(["region", "sector"]).sum().unstack()
    for nudge in (0, -1e-3, 1e-3):
        changes = {"public_goods_weight": fit["public_goods_weight"] + nudge}
        replies = study.game.best_responses(changes=changes, whole_band=False)
        found.append(sum(emphasis[k[:-4]] * (replies[k] - today[k]) ** 2 for k in RATES))
        if not nudge:
            np.testing.assert_allclose(replies.unstack(0), fit[RATES], atol=2e-5)
    np.testing.assert_allclose(found[0], fit["distance"], rtol=1e-3, atol=1e-8)
    assert (found[0] < np.minimum(found[1], found[2])).all()


@pytest.mark.parametrize("method", ["ols", "ppml"])
def test_gravity_recovers_the_elasticities_that_made_the_bundled_flows(method):
    pytest.importorskip("pyfixest")
    study = tiebout.load("fiscal-war")
    table, given = study.trade_elasticities(method), study.data["sectors"]["trade_elasticity"]
    np.testing.assert_allclose(table["trade_elasticity"][given.index], given, atol=0.02)
    np.testing.assert_allclose(table["distance_coefficient"], -1, atol=1e-3)
    assert "agriculture" not in study.trade_elasticities(method, "effective").index


def test_gravity_names_what_it_lacks():
    tables = small()
    tables["statutory_rates"]["rate"] = 0.12
    with pytest.raises(DataError, match="identify no elasticity"):
        tiebout.load("fiscal-war", tables).trade_elasticities()
    del tables["geography"]
    with pytest.raises(DataError, match="add a table 'geography'"):
        tiebout.load("fiscal-war", tables).trade_elasticities()


def test_iceberg_costs_do_not_move_with_taxes():
    study = tiebout.load("fiscal-war", small())
    costs, later = study.iceberg_costs(), study.rebased(study.harmonize(0.2))
    np.testing.assert_allclose(later.iceberg_costs(), costs, rtol=1e-9)
    x = later.baseline["flows"].xs("services", level="sector")
    odds = x["S0", "S0"] * x["S1", "S1"] / (x["S0", "S1"] * x["S1", "S0"])
    assert costs["S1", "S0", "services"] == pytest.approx(odds ** (1 / (2 * 7)))


def test_a_thin_tail_is_named():
    tables = small()
    tables["sectors"].loc[2, "correlation"] = 0.7
    with pytest.warns(TieboutWarning, match="In services, θ = 2.1 is not above σ − 1 = 2.8"):
        tiebout.load("fiscal-war", tables)


def test_self_reinforcing_migration_is_named():
    tables = small()
    tables["regions"].loc[1, "public_goods_weight"] = 0.7
    with pytest.warns(TieboutWarning, match="S1.*migration feeds on itself"):
        tiebout.load("fiscal-war", tables)


def test_negative_final_demand_is_refused_by_its_cell():
    tables = small()
    flows = tables["flows"]
    flows.loc[(flows["destination"] == "S2") & (flows["sector"] == "agriculture"), "value"] /= 10
    with pytest.raises(DataError, match="final demand for agriculture in S2 is negative"):
        tiebout.load("fiscal-war", tables)


@pytest.mark.parametrize(
    ("table", "row", "columns", "value", "message"),
    [
        ("input_output", 0, "share", 0.9, "input shares of agriculture in S0 sum to 1.7"),
        ("statutory_rates", 0, "rate", 0, "intrastate rate of S0 is zero"),
        ("regions", 1, RATES, 0, "S1 collects no state VAT"),
    ],
)
def test_inconsistent_tables_are_refused(table, row, columns, value, message):
    tables = small()
    tables[table].loc[row, columns] = value
    with pytest.raises(DataError, match=message):
        tiebout.load("fiscal-war", tables)


def test_bundled_rates_follow_from_the_waived_shares():
    study = tiebout.load("fiscal-war")
    np.testing.assert_allclose(effective_rates(), study.data["regions"][RATES], atol=1e-6)
    assert study.data.provenance["columns"]["flows.value"]["status"] == "imputed"
    assert study.baseline["ownership_share"].min() > 0


def test_statutory_rates_may_come_as_a_rule():
    tables = small()
    rates = tables.pop("statutory_rates")
    with pytest.raises(tiebout.DataError, match="no table 'statutory_rates'"):
        tiebout.load("fiscal-war", tables)
    size = len(tables["regions"])
    tables["regions"] = tables["regions"].assign(
        intrastate_rate=rates.query("origin == destination")["rate"].to_numpy(),
        low_rate_seller=np.arange(size) < size // 2,
    )
    by_rule, by_table = (tiebout.load("fiscal-war", each) for each in (tables, small()))
    np.testing.assert_array_equal(by_rule.baseline["vat"], by_table.baseline["vat"])
