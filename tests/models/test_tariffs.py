"""The tariff model's equilibrium, results, policies and data checks."""

import numpy as np
import pandas as pd
import pytest
from datasets.tariffs import REGIONS, SECTORS, small

import tiebout
from tiebout import DataError, InputError

COUNTRY = np.array(list(REGIONS.values()))
SHARES = {"capital_share": [0.7, 0.3, 0.4], "skill_share": [0.2, 0.5, 0.4]}


def policy(*rows, column="rate"):
    return pd.DataFrame(rows, columns=["origin", "destination", "sector", column])


RISE = policy(("all", "USA", "goods", 0.25))


@pytest.fixture(scope="module")
def study():
    return tiebout.load("tariffs", small())


def array(table, *shape):
    return table.iloc[:, -1].to_numpy().reshape(shape)


def by_iteration(data, rates, split=None, cost=1.0, productivity=1.0, pooled=False):
    """The model solved apart from the engine. `split` is factor shares by sector, if mobile."""
    flows, nu = array(data["flows"], 5, 5, 3), array(data["value_added"], 5, 3)
    mu, a = array(data["input_output"], 5, 3, 3), array(data["final_demand"], 5, 3)
    theta = data["sectors"]["trade_elasticity"].to_numpy()
    old = (COUNTRY[:, None] != COUNTRY)[:, :, None] * np.array([1, 1, 0])
    old = old * np.where(COUNTRY == "USA", 0.02, 0.06)[:, None]
    split = np.eye(3) if split is None else split
    people = data["regions"]["population"].to_numpy()
    same = COUNTRY[:, None] == COUNTRY
    rebate = same * (people / (same @ people))[:, None] if pooled else np.eye(5)
    spending, endowed = ((1 + old) * flows).sum(0), (nu * flows.sum(1)) @ split
    shares, start = (1 + old) * flows / spending, (spending - (1 - nu) * flows.sum(1)).sum(1)
    deficit = start - endowed.sum(1) - rebate @ (old * flows).sum((0, 2))
    new, w, p = rates(old), np.ones(endowed.shape), np.ones((5, 3))
    for _ in range(1500):
        unit = nu * (np.log(w) @ split.T - np.log(productivity))
        unit = np.exp(unit + (1 - nu) * np.einsum("nkj,nk->nj", mu, np.log(p)))
        pull = shares * (cost * unit[:, None] * (1 + new) / (1 + old)) ** -theta
        p, sold = pull.sum(0) ** (-1 / theta), pull / pull.sum(0) * spending / (1 + new)
        income = (w * endowed).sum(1) + rebate @ (new * sold).sum((0, 2)) + deficit
        spending = np.einsum("nkj,nj->nk", mu, (1 - nu) * sold.sum(1)) + a * income[:, None]
        w *= ((nu * sold.sum(1)) @ split / (w * endowed)) ** 0.15
        w *= endowed.sum() / (w * endowed).sum()
    return income / start / np.prod(p**a, axis=1) - 1


def raised(old):
    return np.where(old == 0.02, 0.25, old)


@pytest.mark.parametrize("case", ["specific", "mobile", "three factors", "pooled"])
def test_each_closure_matches_a_separate_fixed_point(case):
    data, split = small(1), {"mobile": np.ones((3, 1))}.get(case)
    if case == "three factors":
        data["sectors"] = data["sectors"].assign(**SHARES)
        capital, skill = map(np.array, SHARES.values())
        split = np.column_stack([capital, (1 - capital) * skill, (1 - capital) * (1 - skill)])
    options = {"factors": "specific" if split is None else "mobile"}
    options["revenue"] = "population" if case == "pooled" else "importer"
    study = tiebout.load("tariffs", data, **options)
    assert not study.notes
    expected = by_iteration(data, raised, split, pooled=case == "pooled")
    np.testing.assert_allclose(study.solve(RISE).table["welfare_change"], expected, atol=1e-9)


def test_trade_costs_and_productivity_are_shocks(study):
    cost, productivity = np.ones((5, 5, 3)), np.ones((5, 3))
    cost[3, :3, 1], productivity[2, 0] = 0.8, 1.3
    cheaper = policy(("CAN", "USA", "machines", "-20%"), column="trade_cost_change")
    found = study.solve(cheaper, changes={"productivity": {("WY", "mining"): 1.3}})
    expected = by_iteration(small(), lambda old: old, cost=cost, productivity=productivity)
    np.testing.assert_allclose(found.table["welfare_change"], expected, atol=1e-9)


@pytest.mark.parametrize("rate", [0.25, 1.5, 10])
def test_solvers_agree_and_trade_balances_hold(study, rate):
    rise = policy(("all", "USA", "goods", f"{100 * rate}%"))
    newton, ipopt = (study.solve(rise, solver=name) for name in ("newton", "ipopt"))
    np.testing.assert_allclose(*(r.table["welfare_change"] for r in (newton, ipopt)), atol=1e-9)
    flows = newton.tables["flows"]
    deficits = flows.groupby("destination").sum() - flows.groupby("origin").sum()
    np.testing.assert_allclose(deficits["value"], deficits["value_before"], atol=1e-5)


def test_the_parts_add_up(study):
    result = study.solve(RISE)
    table, sectors = result.table, result.tables["sectors"]
    parts = table[["factor_income_effect", "revenue_effect", "deficit_effect"]]
    np.testing.assert_allclose(parts.sum(axis=1), table["consumption_change"], atol=1e-10)
    np.testing.assert_allclose(parts.iloc[:, :2].sum(axis=1), table["paper_welfare_change"])
    weighted = sectors["factor_income_exposure_share"] * sectors["real_factor_income_change"]
    by_region = sectors.assign(weighted=weighted).groupby("region", sort=False).sum()
    np.testing.assert_allclose(by_region["weighted"], table["real_factor_income_change"], atol=1e-9)
    np.testing.assert_allclose(by_region["revenue_effect"], table["revenue_effect"])
    shares = result.tables["variance"]
    np.testing.assert_allclose(
        shares["sector_share"] + shares["region_share"], shares["explained_share"]
    )
    cells = sectors.loc[table.index[table["country"] == result.aggregates["home"]]]
    typical = cells["real_factor_income_change"].groupby("sector").transform("median")
    alike = (cells["factor_income_exposure_share"] * typical).groupby("region").sum()
    explained = alike.corr(by_region["weighted"]) ** 2
    assert shares.loc["real_factor_income", "exposure_share"] == pytest.approx(explained)


def test_caliendo_and_parros_measure_is_exact_to_first_order():
    study = tiebout.load("tariffs", small(), deficits="zero", factors="mobile")
    table = study.solve(policy(("all", "USA", "goods", 0.02001))).table
    np.testing.assert_allclose(
        table["caliendo_parro_welfare_change"], table["welfare_change"], rtol=2e-3
    )


def test_the_narrowest_row_of_a_policy_holds(study):
    rows = policy(("MEX", "TX", "mining", 0.5), ("MEX", "USA", "goods", 0.3), ("all",) * 3 + (0.1,))
    rates = study.solve(rows).tables["flows"]["rate"]
    assert rates["MEX", "TX", "mining"] == 0.5
    assert rates["MEX", "NY", "mining"] == 0.3
    assert rates["MEX", "NY", "services"] == rates["TX", "CAN", "mining"] == 0.1
    assert rates["TX", "NY", "mining"] == 0


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("TX", "NY", "mining", 0.1), r"row 3: TX and NY are in one customs union"),
        (("USA", "USA", "goods", 0.1), "customs union"),
        (("MXE", "NY", "mining", 0.1), r"row 3.*MXE"),
        (("MEX", "NY", "minning", 0.1), r"row 3.*minning"),
        (("MEX", "NY", "mining", -1), "row 3"),
    ],
)
def test_bad_policies_are_refused(study, tmp_path, row, message):
    policy(("CAN", "NY", "mining", 0.1), row).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(DataError, match=f"p.csv.*{message}"):
        study.solve(tmp_path / "p.csv")


def test_impossible_shocks_are_refused(study):
    with pytest.raises(InputError, match=r"productivity\[WY, mining\]"):
        study.solve(changes={"productivity": {("WY", "mining"): 0}})


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("flows", "value", -1.0, "row 3"),
        ("flows", "origin", "ZZ", "row 3.*ZZ"),
        ("value_added", "sector", "fish", "row 3.*fish"),
        ("final_demand", "share", 0.9, "row 2: the shares of NY sum"),
        ("input_output", "share", 0.9, "row 3: the input shares of machines in NY"),
        ("tariffs", "destination", "TX", "row 3.*customs union"),
        ("regions", "country", "NY", "both this region and a country"),
    ],
)
def test_bad_data_are_refused_with_file_and_row(tmp_path, table, column, value, message):
    data = small()
    data[table].loc[1, column] = value
    for name, frame in data.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(DataError, match=f"{table}.csv.*{message}"):
        tiebout.load("tariffs", tmp_path)


@pytest.mark.parametrize("factors", ["specific", "mobile"])
@pytest.mark.parametrize(
    "zeros",
    [
        "origin == 'CAN' and destination == 'TX'",
        "origin == 'WY' and sector == 'mining'",
        "origin == 'MEX' and destination == 'MEX' and sector == 'mining'",
        "destination == 'WY' and sector == 'mining'",
        "sector == 'mining'",
    ],
)
def test_zeros_are_the_limit_of_tiny_flows(zeros, factors):
    tables = []
    for scale in (0, 1e-9):
        data = small()
        data["flows"].loc[data["flows"].eval(zeros), "value"] *= scale
        study = tiebout.load("tariffs", data, factors=factors, consistency="inputs")
        tables.append(study.solve(RISE, solver="newton").table["welfare_change"])
    np.testing.assert_allclose(*tables, atol=1e-7)


def test_demand_for_what_nobody_supplies_is_refused():
    data = small()
    data["flows"] = data["flows"].query("destination != 'WY' or sector != 'mining'")
    with pytest.raises(DataError, match="WY demands mining"):
        tiebout.load("tariffs", data)


@pytest.mark.parametrize(
    ("consistency", "said"),
    [
        ("solve", "misses its uses"),
        ("residual", "was negative in 1"),
        ("inputs", "cut to spending"),
    ],
)
def test_repairs_are_reported_and_are_no_policy_effect(consistency, said):
    data = small()
    data["flows"].loc[
        data["flows"].eval("destination == 'WY' and sector == 'mining'"), "value"
    ] /= 8
    study = tiebout.load("tariffs", data, consistency=consistency)
    result = study.solve()
    assert said in " ".join(result.summary["notes"])
    np.testing.assert_allclose(result.table["welfare_change"], 0, atol=1e-10)
    exact = np.allclose(result.tables["flows"]["value"], data["flows"]["value"])
    assert exact == (consistency == "inputs")


def test_units_and_row_order_do_not_matter(study):
    data = {name: frame.sample(frac=1, random_state=0) for name, frame in small().items()}
    data["flows"]["value"] *= 1e9
    moved = tiebout.load("tariffs", data).solve(RISE).table["welfare_change"]
    np.testing.assert_allclose(moved[list(REGIONS)], study.solve(RISE).table["welfare_change"])


def test_harmonising(study):
    flows = study.harmonize("1000%").tables["flows"]
    assert set(flows["rate"]) == {0, 10}
    assert not flows.xs(SECTORS[-1], level="sector")["rate"].any()
    flows = study.harmonize(neutral="revenue").tables["flows"]
    assert flows["rate"].nunique() == 2
    revenue = flows["rate_before"] @ flows["value_before"]
    assert flows["rate"] @ flows["value"] == pytest.approx(revenue)


def assert_expected(study, folder, name, **options):
    result = study.solve(folder / f"expected/{name}_policy.csv", **options)
    expected = pd.read_csv(folder / f"expected/{name}.csv", index_col="region")
    np.testing.assert_allclose(result.table[expected.columns], expected, atol=1e-8)
    return result


@pytest.mark.slow
def test_the_states_reference(shared):
    study = tiebout.load("tariffs", shared("us_tariffs"))
    assert_expected(study, shared("us_tariffs"), "tariff_25")
    for rate in ("150%", "1000%"):
        result = study.uniform_tariff(rate)
        assert result.summary["path"] == ["newton: solved"]
    assert result.aggregates["home_import_share"] == pytest.approx(0.06, abs=0.005)


def test_nafta_gives_caliendo_and_parros_table_2(shared):
    study = tiebout.load("tariffs", shared("nafta"), factors="mobile", deficits="zero")
    table = assert_expected(study, shared("nafta"), "nafta").table.loc[["MEX", "CAN", "USA"]]
    assert (100 * table["caliendo_parro_welfare_change"]).round(2).tolist() == [1.31, -0.06, 0.08]
    assert (100 * table["real_factor_income_change"]).round(2).tolist() == [1.72, 0.32, 0.11]


@pytest.mark.slow
def test_ipopt_gives_the_states_reference(shared):
    study = tiebout.load("tariffs", shared("us_tariffs"))
    assert_expected(study, shared("us_tariffs"), "tariff_25", solver="ipopt")
