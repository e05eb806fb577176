"""The state-tax model: its equilibrium, its calibration and its refusals."""

import numpy as np
import pandas as pd
import pytest
from datasets.state_taxes import small
from state_taxes_by_hand import RATES, ByHand

import tiebout
from tiebout import DataError, InputError, TieboutWarning


def load(tables=None, **settings):
    return tiebout.load("state-taxes", tables or small(), **settings)


@pytest.fixture(scope="module")
def study():
    return load()


def reform(seed=1):
    return small(seed)["regions"][["region", *RATES]]


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_revenue_neutral_harmonisation_matches_the_reference(shared, solver):
    with pytest.warns(TieboutWarning) as caught:
        study = tiebout.load("state-taxes", shared("us_states"))
    assert "Delaware" in str(caught[0].message)
    assert "Tennessee" in str(caught[1].message)
    result = study.harmonize(neutral="revenue", solver=solver)
    expected = pd.read_csv(shared("us_states") / "expected/revenue_neutral.csv", index_col=0)
    assert (result.table[expected.columns] - expected).abs().to_numpy().max() < 1e-8
    assert result.aggregates["welfare_change"] == pytest.approx(0.00642034, abs=1e-8)
    assert result.aggregates["common_percentile"] == pytest.approx(43.5941, abs=1e-4)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_a_reform_of_every_rate_matches_a_fixed_point(study, solver):
    result = study.solve(reform(), solver=solver)
    by_hand = ByHand(study.data["regions"], study.data["flows"])
    welfare, changes = by_hand.solve(**{name: reform()[name].to_numpy() for name in RATES})
    assert result.aggregates["welfare_change"] == pytest.approx(welfare, abs=1e-9)
    for name, change in changes.items():
        np.testing.assert_allclose(result.table[name], change, atol=1e-9)


def test_the_calibration_reproduces_the_data(study):
    today, regions = study.baseline, study.data["regions"]
    for name in ("gdp", "payroll"):
        np.testing.assert_allclose(today[name], regions[name], rtol=1e-12)
    share = today.model["trade_share"]
    flows = today[share * today.model["expenditure"][share.sets[0]]]
    observed = study.data["flows"]["value"].swaplevel()
    np.testing.assert_allclose(flows.loc[observed.index], observed, rtol=1e-12)
    assert study.states["ownership_share"].sum() == pytest.approx(1)


SETTINGS = [
    {},
    {"spending": "fixed"},
    {"spending": "fixed", "transfers": "local"},
    {"trade": "frictionless", "tastes": "revenue"},
    {"federal_progressivity": 0.04, "state_progressivity": 0.02, "federal_top_income_tax": 0.2},
    {"sigma": 5, "firm_mobility": 4.5, "worker_congestion": 0.5, "firm_congestion": 0},
]


@pytest.mark.parametrize("settings", SETTINGS)
def test_walras_law_holds_and_unchanged_rates_change_nothing(settings):
    study = load(**settings)
    same = study.solve(small()["regions"][["region", *RATES]], solver="newton")
    assert same.table.filter(like="_change").abs().to_numpy().max() < 1e-12
    new = study.solve(reform(), solver="newton").solution
    assert new["expenditure"].sum() == pytest.approx(new["sales"].sum(), rel=1e-10)
    assert new["gdp"].sum() == pytest.approx(study.baseline["gdp"].sum(), rel=1e-10)
    assert new["employment"].sum() == pytest.approx(1, rel=1e-10)
    if settings.get("spending") == "fixed":
        np.testing.assert_allclose(new["public_goods"], 1)


def test_firms_locate_by_equation_15(study):
    shocks = {"productivity": np.linspace(0.95, 1.1, 5), "corporate_tax": np.linspace(0, 0.2, 5)}
    new, m = study.solve(changes=shocks, solver="newton").solution, study.model
    hat = {name: 1 + new.change(name, m) for name in ("firms", "unit_cost", "public_goods")}

    def markup(at):  # (11) and (12), by destination and origin
        gap = np.subtract.outer(
            *(at[k].to_numpy() for k in ("sales_apportioned_tax", "apportioned_rate"))
        )
        return 4 / (4 - gap / (1 - at["profit_tax"].to_numpy()))

    flows = study.data["flows"]["value"].unstack("origin").to_numpy()
    demand = (1 + new.change("expenditure", m)) * new["price_index"] ** 3
    reach = flows / flows.sum(0) * (markup(new) / markup(study.baseline)) ** -3
    common = (hat["public_goods"] / hat["firms"]) ** 0.04 * shocks["productivity"] ** 0.96  # (13)
    kept = 1 + new.change(1 - m["profit_tax"], m)
    pull = (kept * (demand.to_numpy() @ reach) * (hat["unit_cost"] / common) ** -3) ** (3.08 / 3)
    np.testing.assert_allclose(hat["firms"], pull / (m.value("firms") @ pull), rtol=1e-8)


def test_one_sales_apportioned_rate_does_not_distort_prices(study):
    changes = {"corporate_tax": 0.06, "sales_apportionment": 0.5}
    new = study.solve(changes=changes, solver="newton").solution
    np.testing.assert_allclose(new["apportioned_rate"], 0.82 * 0.03)


@pytest.mark.slow
def test_units_and_row_order_do_not_matter(study):
    tables = {name: table.sample(frac=1, random_state=0) for name, table in small().items()}
    tables["regions"][["gdp", "payroll"]] *= 1e6
    tables["regions"]["employment"] /= 1e3
    tables["flows"]["value"] *= 1e6
    ours, theirs = (s.harmonize(neutral="revenue", solver="newton") for s in (study, load(tables)))
    pd.testing.assert_frame_equal(ours.table, theirs.table.sort_index(), atol=1e-8)


def test_progressive_rates_follow_the_wage():
    tables = small()
    tables["regions"]["top_income_tax"] = 0.09
    study = load(tables, federal_progressivity=0.04, state_progressivity=0.02)
    new = study.solve(changes={"productivity": [1.2, 1, 1, 1, 1]}, solver="newton").solution
    states = study.states
    wage = states["relative_wage"] * new["wage"]
    state = states["income_tax"] + 0.02 * (wage - states["relative_wage"])
    kept = (1 - 0.117 - 0.04 * (wage - 1)) * (1 - state) - 0.073
    np.testing.assert_allclose(new["keep_rate"], kept / (1 + states["sales_tax"]))
    owners = (1 - 0.117) * (1 - 0.09) * new["capital_income"] / (1 + states["sales_tax"])
    np.testing.assert_allclose(new["owner_consumption"], owners)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("adjustment", "column", "share"),
    [
        ("subsidies", "corporate_subsidy_share", 0.25),
        ("c-corporations", "c_corporation_share", 0.75),
    ],
)
def test_adjusted_corporate_rates_act_as_lower_ones(adjustment, column, share):
    adjusted, lower = small(), small()
    with pytest.raises(DataError, match=column):
        load(adjusted, corporate_adjustment=adjustment)
    adjusted["regions"][column] = share
    lower["regions"]["corporate_tax"] *= 0.75
    studies = load(adjusted, corporate_adjustment=adjustment), load(lower)
    one, other = (s.harmonize(neutral="revenue", solver="newton").aggregates for s in studies)
    assert one == pytest.approx(other, abs=1e-8)


def test_tastes_follow_revenue():
    study = load(tastes="revenue")
    weights, size = study.model.value("services_in_utility"), study.baseline.table
    assert weights.mean() == pytest.approx(0.17)
    assert np.ptp(weights - size["revenue"] / size["gdp"]) < 1e-12
    assert any("no observed revenue" in note for note in study.notes)


def test_without_frictions_all_states_buy_alike():
    study = load(trade="frictionless")
    shares = study.baseline["trade_share"].unstack()
    np.testing.assert_allclose(shares, [study.states["sales"] / study.states["sales"].sum()] * 5)


def test_the_uniqueness_condition_fails_with_strong_agglomeration(study):
    assert study.uniqueness().loc["mean", "holds"]
    strong = load(services_in_productivity=0.5, firm_congestion=0, worker_mobility=20)
    assert not strong.uniqueness().loc["mean", "holds"]


def test_distant_starts_reach_the_same_equilibrium(study):
    random, m = np.random.default_rng(0), study.model
    for _ in range(3):
        names = ("sales", "expenditure", "employment", "price_index")
        start = {name: m.value(name) * random.lognormal(0, 0.3, 5) for name in names}
        found = tiebout.solve(m, start, solver="newton")
        np.testing.assert_allclose(found["appeal"], 1, atol=1e-8)


def test_improper_shares_name_the_state():
    tables = small()
    tables["regions"].loc[2, "payroll"] *= 2
    with pytest.warns(TieboutWarning, match=r"land in value added .* State 2 \(S02\)"):
        load(tables)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"income_tax": 0.95}, "leave workers nothing in S01"),
        ({"corporate_tax": 1, "sales_apportionment": 0}, "leave firms nothing in S01"),
        ({"income_tax": 0, "sales_tax": 0, "corporate_tax": 0}, "S01 would raise no revenue"),
    ],
)
def test_ruinous_rates_are_refused(study, rates, message):
    with pytest.raises(InputError, match=message):
        study.solve(pd.DataFrame({"region": ["S01"], **rates}))


@pytest.mark.slow
def test_ruinous_rates_are_refused_wherever_they_are_given(study):
    for attempt in (
        lambda: study.harmonize("95%"),
        lambda: study.nash(minimum=0.95),
        lambda: study.cuts(-0.9),
        lambda: load(federal_payroll_tax=0.9),
    ):
        with pytest.raises(InputError, match="leave workers nothing"):
            attempt()


def test_taxes_can_be_abolished_where_services_have_no_weight():
    study = load(services_in_utility=0, services_in_productivity=0)
    result = study.harmonize(0, solver="newton")
    assert result.aggregates["revenue_change"] == -1
    assert result.aggregates["welfare_change"] > 0.05


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ("origin != 'S03'", "S03 sells nothing"),
        ("(origin == 'S03') == (destination == 'S03')", "no chain of flows links S03"),
    ],
)
def test_states_cut_off_from_trade_are_refused(keep, message):
    tables = small()
    tables["flows"] = tables["flows"].query(keep)
    with pytest.raises(DataError, match=message):
        load(tables)


def test_flows_in_other_units_are_refused():
    tables = small()
    tables["flows"]["value"] *= 1000
    with pytest.raises(DataError, match="same units"):
        load(tables)


def test_the_bundled_data_say_what_is_imputed():
    study = tiebout.load("state-taxes")
    assert study.data.provenance["columns"]["flows.value"]["status"] == "imputed"
    assert len(study.regions) == 49
    np.testing.assert_allclose(study.states["sales"], study.states["total_sales"], rtol=1e-4)
    assert not study.notes
