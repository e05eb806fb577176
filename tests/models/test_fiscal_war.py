import numpy as np
import pandas as pd
import pytest
from datasets.fiscal_war import small
from nested_fiscal_war import Nested

import tiebout
from tiebout import Band, InputError, SolveError

pytestmark = pytest.mark.filterwarnings("ignore:In agriculture")
RATES = ["manufacturing_tax", "services_tax"]


def load(seed=0, **parameters):
    return tiebout.load("fiscal-war", small(seed), **parameters)


def random_policy(seed):
    rates = np.random.default_rng(seed).uniform(0.01, 0.3, (4, 2))
    return pd.DataFrame(rates, columns=RATES).assign(region=small()["regions"]["region"])


def changes(result):
    return result.table.filter(like="_change")


@pytest.fixture(scope="module")
def study():
    return load()


@pytest.fixture(scope="module")
def brazil(shared):
    return tiebout.load("fiscal-war", shared("brazil"))


def assert_matches(result, path):
    expected = pd.read_csv(path, index_col="region")
    np.testing.assert_allclose(result.table[expected.columns], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_reference_answers(brazil, shared, solver):
    folder = shared("brazil") / "expected"
    assert_matches(brazil.nash(solver=solver), folder / "nash.csv")
    assert_matches(brazil.harmonize(0.119, solver=solver), folder / "harmonized_11_9.csv")


@pytest.mark.slow
def test_the_reference_nash_point_survives_the_search(brazil):
    assert brazil.nash(verify=True).summary["check"] == "search"


@pytest.mark.slow
def test_reference_variants(brazil):
    table = brazil.variants()
    found = table.loc[["baseline", "public goods spillovers", "no profit transfers"]]
    np.testing.assert_allclose(found["common_rate"], [0.1170, 0.190, 0.1167], atol=1e-4)
    np.testing.assert_allclose(found["public_goods_change"], [0.022, 0.80, 0.016], rtol=0.02)


@pytest.mark.parametrize(
    "parameters", [{}, {"ownership": "local", "full_collection": True}, {"spillover": 0.03}]
)
def test_unchanged_rates_change_nothing(parameters):
    study = load(**parameters)
    result = study.solve(start=study.solve(random_policy(0)).solution)
    assert changes(result).abs().max().max() < 1e-9
    np.testing.assert_allclose(result.solution["flows"], study.benchmark.flows, rtol=1e-8)


@pytest.mark.parametrize("accrual", ["origin", "destination"])
@pytest.mark.parametrize("seed", range(2))
def test_walras_law_clears_the_dropped_labour_market(seed, accrual):
    study = load(seed, accrual=accrual)
    found = study.solve(random_policy(seed)).solution
    supply = found["wage"] * found["population"] * study.baseline["labor_demand"]
    np.testing.assert_allclose(found["labor_demand"], supply, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{}, {"spillover": 0.02, "rivalry": 1, "payoff": "income"}])
def test_two_steps_equal_one(parameters):
    study = load(**parameters)
    first = study.solve(random_policy(1))
    second, direct = study.rebased(first).harmonize(0.15), study.harmonize(0.15)
    both = (1 + changes(first)) * (1 + changes(second)) - 1
    np.testing.assert_allclose(both, changes(direct), atol=1e-9)
    for name in ("public_goods_change", "consumption_change"):
        total = (1 + first.aggregates[name]) * (1 + second.aggregates[name]) - 1
        assert total == pytest.approx(direct.aggregates[name], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("accrual", "parameters"),
    [("origin", {"spillover": 0.02, "rivalry": 0.5}), ("destination", {"migration_elasticity": 1})],
)
def test_the_nested_fixed_point_agrees(accrual, parameters):
    study = load(accrual=accrual, **parameters)
    nested = Nested(study.benchmark, **parameters)
    found = study.harmonize(0.14).solution
    for name, values in nested.solve(nested.uniform(0.14), accrual).items():
        np.testing.assert_allclose(found[name], values, atol=1e-6)


@pytest.mark.slow
def test_order_of_rows_and_units_do_not_matter(study):
    tables = {name: table.sample(frac=1, random_state=0) for name, table in small().items()}
    tables["flows"]["value"] *= 1e6
    tables["regions"]["federal_revenue"] *= 1e6
    other = tiebout.load("fiscal-war", tables)
    for ask in (lambda s: s.nash(), lambda s: s.compensate(0.13)):
        pd.testing.assert_frame_equal(
            changes(ask(other)).sort_index(), changes(ask(study)), atol=1e-7
        )


def test_a_pair_without_trade_stays_without():
    tables = small()
    flows = tables["flows"]
    tables["flows"] = flows[(flows["origin"] != "S3") | (flows["destination"] != "S0")]
    study = tiebout.load("fiscal-war", tables)
    assert (study.nash().solution["flows"]["S3", "S0"] == 0).all()
    assert np.isinf(study.iceberg_costs()["S0", "S3"]).all()


def test_the_destination_keeps_the_tax_on_what_it_buys():
    study = load(accrual="destination", rate_setter="destination")
    found = study.solve().solution
    bought = (found["purchases"] * found["value_added_share"] * found["intrastate_vat"]).unstack()
    np.testing.assert_allclose(found["state_revenue"], bought.sum(axis=1))
    assert changes(study.solve()).abs().max().min() > 1e-4


@pytest.mark.parametrize("payoff", ["worker", "income"])
@pytest.mark.parametrize("anticipate", [False, True])
def test_no_state_gains_from_a_small_deviation(payoff, anticipate):
    study = load(payoff=payoff, anticipate_migration=anticipate)
    there = study.rebased(study.nash()).baseline
    model = there.model.copy({} if anticipate else {"migration_elasticity": 0})
    for name in RATES:
        for step in (-2e-5, 2e-5):
            if (rate := there[name]["S1"] + step) >= 0:
                moved = tiebout.solve(model, {name: {"S1": rate}}, solver="newton")
                assert moved["welfare"]["S1"] < 1


@pytest.mark.slow
def test_best_responses_reach_the_nash_point_under_a_floor(study):
    floor = Band("manufacturing_tax", minimum=0.06)
    direct = study.game.nash(floor, verify=True)
    assert (direct["manufacturing_tax"] == 0.06).any()
    replies = study.game.best_responses(floor, changes={k: direct[k] for k in RATES})
    np.testing.assert_allclose(replies, direct.rates, atol=1e-7)


def test_a_planner_does_better_than_competition(study):
    assert study.optimize().aggregates["gain_over_nash"] > 0


@pytest.mark.parametrize("kind", ["revenue", "spending"])
def test_neutral_rates_lie_on_the_frontier(study, kind):
    kept, other = ["public_goods_change", "consumption_change"][:: 1 if kind == "revenue" else -1]
    result = study.harmonize(neutral=kind)
    assert result.aggregates[kept] == pytest.approx(0, abs=1e-9)
    point = study.frontier([result.aggregates["common_rate"]]).iloc[0]
    assert point[other] == pytest.approx(result.aggregates[other], abs=1e-9)
    assert study.neutral_rates().loc[kind, other] == pytest.approx(point[other], abs=1e-9)
    assert "frontier" in result.summary["charts"]
    assert (result.tables["frontier"]["public_goods_change"].diff().dropna() > 0).all()


def test_harmonising_one_sector_leaves_the_other(study):
    vat = study.harmonize(0.1, instrument="manufacturing_tax").solution["state_vat"].unstack()
    np.testing.assert_allclose(vat["manufacturing"], 0.1)
    np.testing.assert_allclose(vat["services"], study.baseline["state_vat"].unstack()["services"])
    assert (vat["agriculture"] == 0).all()


@pytest.mark.slow
def test_every_variant_keeps_consumption_and_differs(study):
    table = study.variants()
    assert table["consumption_change"].abs().max() < 1e-8
    assert table["public_goods_change"].round(7).nunique() == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("to", "protected"),
    [("both", ["consumption_change", "public_goods_change"]), ("households", ["welfare_change"])],
)
def test_transfers_balance_and_leave_no_state_worse_off(study, to, protected):
    result = study.compensate(to=to)
    rate, table = result.aggregates["common_rate"], result.table
    assert study.harmonize(rate).table[protected].min().min() < -1e-3
    assert table[protected].min().min() == pytest.approx(0, abs=1e-8)
    assert table.filter(like="_transfer").sum().sum() == pytest.approx(0, abs=1e-6)
    equal = study.compensate(rate, to=to, rule="equal").table[protected].to_numpy()
    assert np.ptp(equal) < 1e-8 < equal.min()
    by_setting = load(compensation=to).harmonize(rate).table
    np.testing.assert_allclose(by_setting[protected], table[protected], atol=1e-8)


def test_impossible_compensation_is_reported(study):
    with pytest.raises(SolveError, match="cannot compensate"):
        study.compensate(0.3, to="households")
    assert study.compensate(0.3, to="households", rule="equal").aggregates["common_gain"] < 0


def test_policies_on_statutory_and_federal_rates(study):
    policy = pd.DataFrame({"origin": "S0", "destination": ["S0", "S3"], "rate": [0.25, 0.04]})
    old = study.data["statutory_rates"]["rate"]
    ratio = study.solve(policy).solution["state_vat"] / study.baseline["state_vat"]
    ratio = ratio.xs("services", level="sector")
    assert ratio["S0", "S0"] == pytest.approx(0.25 / old["S0", "S0"])
    assert ratio["S0", "S3"] == pytest.approx(0.04 / old["S0", "S3"])
    assert ratio["S0", "S1"] == pytest.approx(1)
    federal = study.solve(pd.DataFrame({"sector": ["services"], "federal_vat": ["2%"]}))
    assert list(federal.solution["federal_vat"]) == [0, 0.04, 0.02]
    assert federal.aggregates["consumption_change"] < 0


def test_rates_without_an_equilibrium_are_refused(study):
    with pytest.raises(InputError, match="no public goods"):
        study.harmonize(0)
    with pytest.raises(InputError, match="VAT take 102% of manufacturing"):
        study.harmonize(0.98)
    with pytest.raises(InputError, match="hold trade_elasticity fixed"):
        study.solve(changes={"trade_elasticity": 9})
    found = load(migration_elasticity=0).harmonize(0)
    assert found.aggregates["public_goods_change"] == pytest.approx(-1)
