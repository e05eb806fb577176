"""Gravity, the repair of flows, the pymrio converter and the bundled data."""

import numpy as np
import pandas as pd
import pytest
from datasets.tariffs import tidy

import tiebout
from tiebout import DataError, TieboutWarning
from tiebout.calibration import tariffs

NAMES, THETA = [f"R{k:02}" for k in range(12)], 4.0
TRADE = {"origin": NAMES, "destination": NAMES, "sector": ["goods"]}
KEYS, CELLS = list(TRADE), {"region": NAMES, "sector": ["goods"]}
SLOPES = [-0.5, -1.0, -1.6, -2.1, -3.0, 0.7]


@pytest.fixture(scope="module")
def known():
    """A world in levels, with known productivity, wages and trade costs."""
    random, own = np.random.default_rng(0), np.eye(12)
    miles = np.triu(random.choice([100, 500, 1000, 2000, 4000, 8000], (12, 12)), 1)
    border = np.triu(random.random((12, 12)) < 0.3, 1)
    miles, border = miles + miles.T, border + border.T
    band = np.digitize(miles, [350, 750, 1500, 3000, 6000])
    symmetric = np.array([0, *SLOPES[:5]])[band] + SLOPES[5] * border
    exporting, rates = random.uniform(0.3, 0.6, 12), random.uniform(0, 0.3, (12, 12)) * (1 - own)
    costs = np.where(own, 1, np.exp(exporting[:, None] - symmetric / THETA))
    skill, wage, nu, price = *random.uniform(0.7, 1.4, (2, 12)), random.uniform(0.5, 0.8, 12), 1.0
    for _ in range(100):
        unit = (wage / skill / nu) ** nu * (price / (1 - nu)) ** (1 - nu)
        pull = (unit[:, None] * costs * (1 + rates)) ** -THETA
        price = pull.sum(0) ** (-1 / THETA)
    spending = np.ones(12)
    for _ in range(200):  # balanced trade
        flows = pull / pull.sum(0) * spending / (1 + rates)
        spending = flows.sum(1) + (rates * flows).sum(0)
    geography = tidy(miles, "miles", origin=NAMES, destination=NAMES).assign(border=border.ravel())
    data = {
        "regions": pd.DataFrame({"region": NAMES, "country": NAMES}),
        "sectors": pd.DataFrame({"sector": ["goods"], "trade_elasticity": THETA, "is_goods": 1}),
        "flows": tidy(flows, "value", **TRADE),
        "tariffs": tidy(rates, "rate", **TRADE),
        "value_added": tidy(nu, "share", **CELLS),
        "input_output": tidy(
            np.ones(12), "share", region=NAMES, supplier=["goods"], user=["goods"]
        ),
        "geography": geography.query("origin < destination"),
    }
    return data, costs, skill, pd.Series(wage, NAMES), symmetric


def test_gravity_recovers_costs_and_productivity(known):
    data, costs, skill, wage, _ = known
    study = tiebout.load("tariffs", data)
    gravity = study.gravity()
    np.testing.assert_allclose(gravity.coefficients.loc["goods"], SLOPES)
    np.testing.assert_allclose(gravity.trade_costs, costs.ravel())
    found = study.productivity(gravity, wage)["goods"]
    np.testing.assert_allclose(found, skill / skill[0])


def test_the_second_stage_takes_the_first_from_finer_regions(known):
    data, costs = known[:2]
    few = {
        name: frame[frame.filter(["region", "origin", "destination"]).isin(NAMES[:3]).all(axis=1)]
        for name, frame in data.items()
    }
    assert tariffs.estimate_gravity(few).coefficients.isna().any(axis=None)
    second = tariffs.estimate_gravity(few, tariffs.estimate_gravity(data).coefficients)
    np.testing.assert_allclose(second.trade_costs, costs[:3, :3].ravel())


def test_standard_errors_are_those_of_ols(known):
    data = dict(known[0])
    noise = np.random.default_rng(1).lognormal(0, 0.2, 144)
    data["flows"] = data["flows"].assign(value=data["flows"]["value"] * noise)
    flows = data["flows"]["value"].to_numpy().reshape(12, 12)
    i, n = np.nonzero(1 - np.eye(12))
    y = np.log(flows[i, n] / flows[n, n]) + 5 * np.log1p(data["tariffs"]["rate"][12 * i + n])
    pairs = data["geography"].set_index(KEYS[:2]).iloc[:, :2]
    pairs = pairs.loc[[(NAMES[min(p)], NAMES[max(p)]) for p in zip(i, n, strict=True)]]
    bands = pd.get_dummies(pairs["miles"], drop_first=True)
    x = np.column_stack([bands, pairs["border"], np.eye(12)[i], np.eye(12)[n][:, 1:]]).astype(float)
    squares = np.linalg.lstsq(x, y, rcond=None)[1] / (len(y) - x.shape[1])
    errors = np.sqrt(squares * np.linalg.inv(x.T @ x).diagonal()[:6])
    np.testing.assert_allclose(tariffs.estimate_gravity(data).standard_errors.iloc[0], errors)


def sums(flows, side):
    return flows.groupby([side, "sector"]).sum().rename_axis(["region", "sector"])


def test_imputation_recovers_gravity_flows_and_meets_totals(known):
    size = np.arange(1.0, 13)
    true = tidy(np.exp(known[4]) * np.outer(size, size**0.5), "value", **TRADE).set_index(KEYS)
    true = true["value"]
    holes = true.mask(true.index.isin([(a, b, "goods") for a in NAMES[:3] for b in NAMES[3:5]]))
    given = (holes, known[0]["geography"], sums(true, "origin"), sums(true, "destination"))
    with pytest.warns(TieboutWarning, match="6 flows"):
        np.testing.assert_allclose(tariffs.impute_flows(*given), true)
    country = dict(zip(NAMES, "AAABBCCCCCCC", strict=True))
    totals = pd.Series({("A", "B", "goods"): 7.0})
    with pytest.warns(TieboutWarning):
        scaled = tariffs.impute_flows(*given, country=country, totals=totals)
    assert scaled[holes.isna()].sum() == pytest.approx(7)
    np.testing.assert_allclose(scaled[holes.notna()], holes.dropna())


def test_the_cap_and_the_scaling_keep_what_they_should():
    names, union = ["AK", "NY", "TX", "CAN", "MEX"], ["AK", "NY", "TX"]
    values = np.ones((5, 5))
    values[:3, 3:], values[0, 1] = [[90, 30], [20, 10], [60, 60]], 0
    flows = tidy(values, "value", origin=names, destination=names, sector=["fish"])
    output = pd.Series({("AK", "fish"): 100.0, ("NY", "fish"): 100.0, ("TX", "fish"): 300.0})
    with pytest.raises(DataError, match="exceeds output in AK fish"):
        tariffs.scale_flows(flows, output, union)
    with pytest.warns(TieboutWarning, match="capped in AK fish"):
        capped = tariffs.cap_exports(flows, output, union)
    exports = capped.unstack("destination").droplevel("sector").loc[union, ["CAN", "MEX"]]
    np.testing.assert_allclose(exports.loc["AK"], [45, 15])  # halfway from 80% to Texas's 40%
    np.testing.assert_allclose(exports.sum(), [170, 100])
    with pytest.raises(DataError, match="do not fit"):
        tariffs.cap_exports(flows, output, union, cap=0.3)
    spending = pd.Series([60.0, 76, 100], output.index)
    with pytest.warns(TieboutWarning, match="scaled"):
        scaled = tariffs.scale_flows(capped, output, union, spending)
    np.testing.assert_allclose(sums(scaled, "origin")[output.index], output)
    np.testing.assert_allclose(sums(scaled, "destination")[output.index], spending)
    assert ("AK", "NY", "fish") not in scaled


def test_a_pymrio_system_becomes_an_exact_equilibrium():
    system = pytest.importorskip("pymrio").load_test()
    rates = pd.DataFrame([["reg3", "reg1", "food", 0.1]], columns=[*KEYS, "rate"])
    options = {"trade_elasticity": 4, "goods": ["food", "mining"], "tariffs": rates}
    data = tariffs.from_pymrio(system, country={"reg1": "U", "reg2": "U"}, **options)
    study = tiebout.load("tariffs", data)
    assert not any("base" in note for note in study.notes)
    output = system.Z.sum(axis=1) + system.Y.sum(axis=1)
    np.testing.assert_allclose(study.baseline["output"], output, rtol=1e-8)
    assert study.uniform_tariff("20%").aggregates["home_mean_tariff"] == pytest.approx(0.2)


@pytest.mark.slow
def test_the_bundled_data_are_an_equilibrium_that_says_it_is_illustrative():
    study = tiebout.load("tariffs", factors="mobile")
    assert study.baseline["factor_price"].shape == (59 * 3,)
    assert (len(study.data["sectors"]), study.notes) == (16, [])
    result = study.solve()
    assert "Illustrative" in repr(result)
    assert result.aggregates["home_import_share"] == pytest.approx(0.114, abs=0.001)
