"""The personal-tax system against the paper's closed form, and the questions put to it."""

import numpy as np
import pandas as pd
import pytest
from datasets.personal_taxes import small

import tiebout
from tiebout.errors import DataError, InputError, TieboutWarning
from tiebout.models.personal_taxes import CLOSURES, TAXES

STATES = small()["regions"].set_index("region")
UNTAXED = {"regions": STATES.assign(**dict.fromkeys(TAXES, 0.0))}


def load(data=None, **parameters):
    return tiebout.load("personal-taxes", data or small(), **parameters)


def closed_form(rates, closure="free_rents", intermediates=True, eta=3.0, technology=1.0):
    """Appendix B, with its misprints mended. It shares no code with the model."""
    ref, people = "CA", STATES["population"].sum()

    def terms(table):
        d, w, p, c = (table[name] for name in TAXES)
        rho = 1 + (1 - d) * (c / (1 + c) + w / (1 - w))
        public = (1 + p) * (1 + c) / ((1 - w) * (1 - d) * rho)
        return d, w, p, c, rho, public / public[ref]

    d, _, p, _, _, public = terms(STATES)
    land = STATES["population"] * (1 - d) / (1 + p)
    land *= STATES["land_area"][ref] / land[ref]
    d, w, p, c, rho, retuned = terms(rates)
    public = retuned if closure == "retuned" else public
    pull = public * rho * (1 - w) / (1 + c) if closure == "free_rents" else (1 + p) / (1 - d)
    H = people * land * pull / (land * pull).sum()
    dividend = land.sum() / (H * (1 - d) / (1 + p)).sum()
    share = (H * (1 - d) / (1 - w)).sum() / ((eta - 1) * people + (H * rho).sum())
    share = share if intermediates else 1.0
    A = technology * (STATES["shipments"].sum() / STATES["shipments"][ref]) ** (1 / (eta - 1))
    markup = eta / (eta - 1)
    P = (markup / (A * share**share * (1 - share) ** (1 - share))) ** (1 / share)
    found = {
        "goods": dividend * (1 - d) / ((1 + c) * P),
        "land": land / H,
        "public_goods": dividend * rho * markup * public / (A * P),
        "hours": dividend * (1 - d) / (1 - w),
    }
    welfare = found["goods"] * found["land"] * found["public_goods"] / found["hours"]
    sales = eta * people * dividend * STATES["shipments"] / STATES["shipments"].sum()
    return found | {"welfare": welfare, "population": H, "sales": sales, "price_index": P}


def reform(seed=1):
    return STATES[list(TAXES)] * np.random.default_rng(seed).uniform(0.4, 1.6, (len(STATES), 4))


@pytest.mark.parametrize("intermediates", [True, False])
@pytest.mark.parametrize("closure", CLOSURES)
def test_the_system_has_the_closed_form(closure, intermediates):
    given = {"closure": closure, "intermediates": intermediates, "eta": 4.5, "technology": 0.7}
    study = load(**given)
    np.testing.assert_allclose(study.baseline["population"], STATES["population"], rtol=1e-10)
    for solver in ("newton", "ipopt"):
        found = study.solve(reform(), solver=solver).solution
        for name, value in closed_form(reform(), **given).items():
            np.testing.assert_allclose(found[name], value, rtol=1e-8, err_msg=name)
    gap = np.ptp(np.log(found["welfare"].to_numpy()))
    assert gap > 0.01 if closure == "paper" else gap < 1e-9


def test_walras_law_holds_only_with_intermediate_inputs():
    found = load().solve(reform()).solution
    assert found["demand"].sum() == pytest.approx(found["sales"].sum(), rel=1e-9)
    result = load(intermediates=False).solve(reform())
    assert result.aggregates["labor_demand_over_supply"] > 2
    assert "no equilibrium" in result.summary["notes"][0]


def test_unchanged_rates_change_nothing_and_report_elasticities():
    study = load()
    result = study.solve(STATES[list(TAXES)])
    assert result.table.filter(like="_change").abs().max().max() < 1e-10
    pd.testing.assert_frame_equal(result.tables["own_elasticities"], study.elasticities("own"))
    assert "own_elasticities" not in study.solve(reform()).tables


def test_without_california_the_largest_shipper_sets_the_units():
    study = load({"regions": STATES.drop("CA")})
    assert study.baseline["technology"].max() == 1
    assert load(reference="UT").baseline["technology"]["UT"] == 1


def test_results_carry_the_defects():
    notes = " ".join(load(closure="paper").solve(reform()).summary["notes"])
    for words in ("share of costs moves", "depend on units", "utility is lowest", "unequal"):
        assert words in notes


@pytest.mark.parametrize("closure", CLOSURES)
def test_elasticities_are_the_closed_form_s_slopes(closure):
    study, rates, step = load(closure=closure), reform(), 1e-5

    def slopes(tax, where):
        up, down = (
            closed_form(rates.assign(**{tax: rates[tax] * np.exp(s * where)}), closure)
            for s in (step, -step)
        )
        names = ("welfare", "population", "goods", "land", "public_goods", "hours")
        return pd.DataFrame({k: np.log(up[k] / down[k]) / (2 * step) for k in names})

    national, own = (study.elasticities(scope, rates) for scope in ("national", "own"))
    for tax in TAXES:
        expected = slopes(tax, 1)
        np.testing.assert_allclose(national.loc[tax][expected.columns], expected, atol=1e-7)
        expected = slopes(tax, rates.index == "OR").loc["OR"]
        np.testing.assert_allclose(own.loc[(tax, "OR")][expected.index], expected, atol=1e-7)


@pytest.mark.slow
def test_the_units_of_technology_reverse_a_sign_and_other_units_do_nothing():
    low, high = (load(technology=a).elasticities().loc["wage_tax", "welfare"] for a in (0.1, 10))
    assert (low > 0).all()
    assert (high < 0).all()
    other = STATES.iloc[::-1].copy()
    other[["population", "land_area", "shipments"]] *= [1e-6, 2.59e6, 1e6]
    ours, theirs = (load(data).solve(reform()).table for data in (None, {"regions": other}))
    pd.testing.assert_frame_equal(ours, theirs.loc[ours.index], atol=1e-9)


@pytest.mark.parametrize("kind", ["revenue", "spending"])
@pytest.mark.parametrize("instrument", [None, "wage_tax", "sales_tax"])
def test_neutral_harmonisation(kind, instrument):
    study = load()
    result = study.harmonize(neutral=kind, instrument=instrument)
    rates = result.table[list(TAXES)]
    assert result.solution[kind].sum() == pytest.approx(study.baseline[kind].sum(), rel=1e-8)
    np.testing.assert_allclose(result.solution["welfare"], closed_form(rates)["welfare"], rtol=1e-7)
    for tax in TAXES:
        if instrument is None:
            mean = np.average(STATES[tax], weights=STATES["population"])
            expected = mean * result.aggregates["multiple_of_mean"]
        else:
            expected = result.aggregates["common_rate"] if tax == instrument else STATES[tax]
        np.testing.assert_allclose(rates[tax], expected, rtol=1e-8)


@pytest.mark.parametrize("closure", CLOSURES)
def test_harmonisation_at_a_rate(closure):
    found = load(closure=closure).harmonize("30%", instrument="wage_tax").solution
    expected = closed_form(STATES.assign(wage_tax=0.3), closure)
    np.testing.assert_allclose(found["welfare"], expected["welfare"], rtol=1e-8)


def test_there_is_no_game_since_property_taxes_raise_welfare_without_limit():
    study = load()
    gains = [study.solve(changes={"property_tax": p}).aggregates["welfare_change"] for p in (1, 9)]
    assert (1 + gains[1]) / (1 + gains[0]) == pytest.approx(10 / 2)
    for command in (study.nash, study.network, study.optimize):
        with pytest.raises(InputError, match="nothing to compete for"):
            command()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.harmonize("100%", instrument="wage_tax"), "leaves workers nothing in CA"),
        (lambda s: s.solve(changes={"dividend_tax": {"NV": 1.2}}), "residents nothing in NV"),
        (lambda s: s.solve(changes={"sales_tax": {"UT": -0.9}}), "all revenue in UT"),
        (lambda s: s.harmonize(neutral="welfare"), "kind of neutrality"),
        (lambda s: load(UNTAXED).harmonize(neutral="revenue"), "already harmonised"),
        (lambda s: s.elasticities("local"), "Unknown scope"),
        (lambda s: s.fit_trade("squares"), "Unknown criterion"),
        (lambda s: load(reference="TX"), "Unknown reference state"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(load())


@pytest.mark.slow
def test_the_trade_fit_recovers_what_made_the_flows():
    data = small()
    truth, flows = load(eta=5).baseline, data["flows"]
    flows["value"] = (
        truth["market_share"][flows["origin"]].to_numpy()
        * truth["demand"][flows["destination"]].to_numpy()
        * flows["miles"] ** -0.6
    )
    flows.loc[3, "value"] = np.nan  # withheld, which is not zero
    fit = load(data).fit_trade("logs")
    assert (fit.eta, fit.delta, fit.correlation) == pytest.approx((5, 0.6, 1), rel=1e-3)
    assert fit.pairs == 24
    assert load(data).fit_trade(eta=5).delta == pytest.approx(0.6, rel=1e-4)
    assert load(data, eta=5, delta=0.6).fit().loc["trade", "correlation"] == pytest.approx(1)


def test_the_error_of_delta_is_that_of_a_regression_in_logs():
    iv = pytest.importorskip("linearmodels.iv")
    data = small()
    truth, flows = load(eta=5).baseline, data["flows"]
    free = truth["market_share"][flows["origin"]].to_numpy()
    free = np.log(free * truth["demand"][flows["destination"]].to_numpy())
    miles = np.log(flows["miles"])
    logs = free - 0.6 * miles + np.random.default_rng(0).normal(0, 0.2, len(flows))
    flows["value"] = np.exp(logs)
    fit = load(data).fit_trade("logs", eta=5)
    # δ is minus the ratio of the two slopes.
    terms = pd.DataFrame({"one": 1.0, "free": free, "miles": miles})
    clusters = pd.factorize(flows["origin"])[0]
    ols = iv.IV2SLS(logs, terms, None, None).fit(
        cov_type="clustered", clusters=clusters, debiased=True
    )
    slope = np.array([0, fit.delta, 1]) / ols.params["free"]
    assert fit.errors["delta"] == pytest.approx(np.sqrt(slope @ ols.cov @ slope), rel=1e-4)
    assert np.isnan(fit.errors["eta"])


def test_a_fit_needs_data_and_says_when_they_are_imputed():
    bare = load({"regions": STATES.drop(columns=["gdp", "consumption"])})
    with pytest.raises(DataError, match="nothing to compare"):
        bare.fit()
    with pytest.raises(DataError, match=r"needs flows\.csv"):
        bare.fit_trade()
    with pytest.warns(TieboutWarning, match="imputes regions.shipments, flows.value"):
        tiebout.load("personal-taxes").fit()


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_the_reference_wage_tax(shared, solver):
    folder = shared("us_personal")
    expected = pd.read_csv(folder / "expected" / "wage_tax.csv", index_col="region")
    study = tiebout.load("personal-taxes", folder)
    table = study.solve(folder / "expected" / "wage_tax_policy.csv", solver=solver).table
    np.testing.assert_allclose(table.loc[expected.index, expected.columns], expected, atol=1e-9)


def test_the_reference_data_reach_the_paper_s_correlations(shared):
    study = tiebout.load("personal-taxes", shared("us_personal"))
    assert study.fit_trade(eta=3).correlation == pytest.approx(0.96, abs=0.005)
    assert study.fit().loc["consumption", "correlation"] == pytest.approx(0.99, abs=0.005)
