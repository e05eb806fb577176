"""The county game: its inversion, its equilibrium and its results."""

import numpy as np
import pandas as pd
import pytest
from datasets.sales_tax import grid, small
from numpy.testing import assert_allclose
from scipy.optimize import fsolve, minimize_scalar

import tiebout
from tiebout.errors import InputError
from tiebout.games.policy import objective
from tiebout.solvers.linear.gmres import Preconditioner


def load(tables, **parameters):
    return tiebout.load("sales-tax", tables, **parameters)


@pytest.fixture(scope="module")
def study():
    return load(small())


@pytest.fixture(scope="module")
def reform(study):
    return study.nash(minimum=0.02)


def brute_force_welfare(study, solution, members, rates):
    """Log welfare as `members` expect it at these rates, from the paper's equations in NumPy."""
    σ, α, ν, φ = (study.parameters[name] for name in ("sigma", "alpha", "nu", "phi"))
    regions, found = study.data["regions"], study.fundamentals
    n, T, τ = regions[["households", "state_tax", "income_tax"]].to_numpy().T
    κ, entry, Δ = found[["capital", "entry", "other_revenue"]].to_numpy().T
    K, size = solution["shopping"].to_numpy().reshape(len(n), -1), len(n)
    state = solution["state_services"].index.get_indexer(regions["state"])
    names = ("price", "price_index", "tax_base", "state_services")
    start = np.concatenate([solution[name] for name in names])
    t, everyone = solution["local_tax"].to_numpy().copy(), np.arange(size)
    t[members] = rates
    moving = np.isin(everyone, members) | (study.parameters["conduct"] == "general")
    own = np.concatenate([moving, moving, moving, np.bincount(state, moving) > 0])
    bears = moving | (study.parameters["state_budget"] == "shared")

    def economy(factors):
        x = start.copy()
        x[own] *= factors
        p, P, X, common = np.split(x, [size, 2 * size, 3 * size])
        G = np.where(bears, common[state], start[3 * size :][state])
        Y = n / α * ((σ - 1) / σ) ** ((1 - α) / α) * p ** (1 / α)
        E, q = (1 - τ) * (Y * (α * (σ - 1) + 1) / σ + n * κ), 1 + t + T
        supply = entry * p ** ((1 - α) / α) * (q * p) ** (1 - σ)
        ratios = [
            Y / ((1 + t) * X + n * p * G),
            P ** (1 - σ) / (supply @ K),
            X / (supply / q * (K @ (P ** (σ - 1) * E))),
            np.bincount(state, n * p * G) / np.bincount(state, T * X + τ * E / (1 - τ)),
        ]
        welfare = E / P * (φ * (t * X / (n * p) + Δ) + (1 - φ) * G) ** ν
        return np.log(np.concatenate(ratios))[own], np.log(welfare)

    cleared = fsolve(lambda x: economy(x)[0], np.ones(own.sum()), xtol=1e-13, full_output=True)[0]
    return economy(cleared)[1]


def best_rate(welfare, least):
    found = minimize_scalar(lambda t: -welfare(t), bounds=(least, 0.5), options={"xatol": 1e-10})
    return found.x


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"state_budget": "shared"}, {"conduct": "general"}])
def test_rates_are_brute_force_best_replies(settings):
    study = load(small(), **settings)
    found = study.nash(minimum=0.02).solution
    replies = [
        best_rate(lambda t, k=k: brute_force_welfare(study, found, [k], t)[k], 0.02)
        for k in range(5)
    ]
    assert_allclose(found["local_tax"][:5], replies, atol=3e-7)


def test_a_coalition_bears_its_states_lost_receipts_once_among_its_members(study):
    members, weights = [0, 3], study.weights.to_numpy()
    assert study.data["regions"]["state"].iloc[members].nunique() == 1
    found = study.optimize(coalition=list(study.weights.index[members])).solution
    rates = found["local_tax"].to_numpy()[members]

    def joint(t, k):
        tried = np.where(np.arange(2) == k, t, rates)
        return (weights * brute_force_welfare(study, found, members, tried))[members].sum()

    assert_allclose(rates, [best_rate(lambda t, k=k: joint(t, k), 0) for k in (0, 1)], atol=1e-6)


def test_general_conduct_does_not_depend_on_the_reading_of_the_budget(study):
    revenue = {"other_revenue": study.fundamentals["other_revenue"]}
    own, shared = (
        each.game.replace(conduct="general").nash(changes=revenue)["local_tax"]
        for each in (study, load(small(), state_budget="shared"))
    )
    assert_allclose(own, shared, atol=1e-8)


@pytest.mark.slow
def test_counties_under_a_state_that_moves_first_keep_their_own_budgets(study):
    m = study.model.copy()
    county, state, of = m["region"], m["state"], m["state_of"]
    rate = m.instrument("state_rate", state, value=0.04, bounds=(0.039, 0.041))
    m.condition(m["state_tax"], m["state_tax"] == rate[of])
    payoff = tiebout.total(tiebout.log(m["welfare"]), county, by=of)
    found = tiebout.Game(
        m, players=state, controls=rate, payoff=payoff, followers=study.game
    ).nash()
    alone = study.game.nash(changes={"state_tax": found["state_tax"]})
    assert_allclose(found["local_tax"], alone["local_tax"], atol=1e-8)


def test_leaving_an_agreement_is_valued_with_a_countys_own_budget(study):
    agreed = study.harmonize(0.06)
    gains = study.agreement(agreed).table["gain_from_leaving"]

    def welfare(t):
        return brute_force_welfare(study, agreed.solution, [0], t)[0]

    assert gains.iloc[0] == pytest.approx(welfare(best_rate(welfare, 0)) - welfare(0.06), rel=1e-5)


@pytest.mark.parametrize("conduct", ["local", "general"])
def test_slopes_agree_with_best_replies_solved_again(conduct):
    study = load(small(), conduct=conduct)
    slopes, step = study.network().network.slopes, 1e-4
    rates = study.data["regions"]["local_tax"]

    def reply(county, move):
        moved = {"local_tax": {"C00002": rates["C00002"] + move}}
        others = tiebout.Band(frozen=list(rates.index.drop(county)))
        return study.game.nash(others, changes=moved)["local_tax"][county]

    for county in ("C00000", "C00004"):
        slope = (reply(county, step) - reply(county, -step)) / (2 * step)
        assert slopes["C00002"][county] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    ("size", "parameters"),
    [
        (40, {}),
        (40, {"sigma": 1.5, "alpha": 0.3}),
        (12, {"sigma": 12, "nu": 3, "phi": 1}),
        (12, {"nu": 0.1, "phi": 0.15}),
        (12, {"conduct": "general"}),
        (2, {}),
        (1, {}),
    ],
)
def test_observed_rates_are_an_equilibrium(size, parameters):
    study = load(grid(size, 1, per_state=4), **parameters)
    result = study.nash(verify=True, solver="newton")
    assert result.summary["check"] == "search"
    assert_allclose(result.table["local_tax"], study.data["regions"]["local_tax"], atol=1e-9)
    regions = study.data["regions"]
    assert_allclose(study.baseline["income"], regions["income"] * regions["households"], rtol=1e-9)
    assert_allclose(study.baseline["firms"], regions["firms"], rtol=1e-9)


def test_counties_that_all_choose_zero_strictly_prefer_it():
    tables = small()
    tables["regions"]["local_tax"] = 0.0
    assert (load(tables).game.marginal_payoffs()[:5] < -1e-6).all()


def test_other_revenue_is_inverted_or_predicted(study):
    found = study.fundamentals
    assert list(found["method"][["C00000", "C00001", "C00005"]]) == [
        "inverted",
        "predicted above a floor",
        "predicted",
    ]
    assert found["other_revenue"]["C00001"] > found["stationary_at"]["C00001"]
    by_search = study.game.replace(model=study.model.copy({"other_revenue": 12.0}))
    assert_allclose(by_search.rationalize("other_revenue"), found["stationary_at"], rtol=1e-7)


def test_a_rate_that_nothing_could_explain_is_refused():
    tables = small()
    tables["regions"]["state_tax"] = 0.3
    with pytest.raises(InputError, match=r"No level of other revenue .* Raise phi"):
        load(tables, phi=0.01)


@pytest.mark.slow
def test_order_of_rows_and_unit_of_money_do_not_matter():
    tables = grid(40, 2, per_state=4)
    expected = load(tables).nash(minimum=0.02).table
    other = {name: table.sample(frac=1, random_state=0) for name, table in tables.items()}
    other["regions"]["income"] /= 1000
    found = load(other).nash(minimum=0.02).table.loc[expected.index]
    for name in ("local_tax", "price_change", "welfare_change", "competition_effect"):
        assert_allclose(found[name], expected[name], atol=1e-9)
    assert_allclose(1000 * found["equivalent_variation"], expected["equivalent_variation"], 1e-5)


def test_totals_add_up(study, reform):
    table, groups, numbers = reform.table, reform.tables["groups"], reform.aggregates
    regions = study.data["regions"]
    n = regions["households"]
    assert list(table.index[table["treated"]]) == ["C00001", "C00003"]
    assert table["local_tax"]["C00005"] == 0
    gains = n * regions["income"] * table["welfare_change"]
    totals = [gains.sum(), gains[table["treated"]].sum(), gains[~table["treated"]].sum()]
    assert_allclose(groups["equivalent_variation_total"], totals)
    assert numbers["equivalent_variation"] == pytest.approx(gains.sum() / n.sum())
    assert numbers["share_of_households_gaining"] == pytest.approx(n[gains > 0].sum() / n.sum())
    passive = study.solve(pd.DataFrame({"region": ["C00001", "C00003"], "local_tax": 0.02}))
    assert numbers["equivalent_variation_from_competition"] == pytest.approx(
        numbers["equivalent_variation"] - passive.aggregates["equivalent_variation"]
    )


def test_a_policy_may_move_state_rates(study):
    policy = study.data["regions"][["state_tax"]].reset_index()
    policy["state_tax"] += 0.01
    result = study.solve(policy)
    assert_allclose(result.table["state_tax"], policy["state_tax"])
    assert (result.table["public_services_change"] > 0).all()
    assert (result.table["consumption_change"] < 0).all()


@pytest.mark.slow
def test_conducts_are_compared(study):
    result = study.compare_conducts()
    general = study.game.replace(conduct="general").nash()["local_tax"]
    assert_allclose(result.table["local_tax"], general, atol=1e-8)
    gaps = general - study.data["regions"]["local_tax"]
    assert result.aggregates["largest_rate_difference"] == pytest.approx(gaps.abs().max())
    farsighted = load(small(), conduct="general")
    myopic = study.game.nash(changes={"other_revenue": farsighted.fundamentals["other_revenue"]})
    assert_allclose(
        farsighted.compare_conducts().table["local_tax"], myopic["local_tax"], atol=1e-8
    )
    recalibrated = farsighted.nash(minimum=0.02).table["local_tax"]
    assert_allclose(study.compare_conducts(minimum=0.02).table["local_tax"], recalibrated)


@pytest.mark.slow
@pytest.mark.parametrize("question", ["planner", "coalition", "neutral"])
def test_doing_without_a_dense_hessian_does_not_move_an_optimum(study, question, monkeypatch):
    asked = {
        "planner": {},
        "coalition": {"coalition": ["S000"]},
        "neutral": {"constraints": study.constraints(neutral="revenue")},
    }[question]
    exact = study.optimize(**asked).table["local_tax"]
    monkeypatch.setattr(objective, "_COSTLY", 0)
    assert_allclose(study.optimize(**asked).table["local_tax"], exact, atol=1e-7)


@pytest.mark.slow
def test_best_minimum_beats_a_grid():
    study = load(grid(12, 3, per_state=4), phi=0.8)
    best = study.optimize(leader="minimum").aggregates

    def objective(minimum):
        return study.weights @ study.nash(minimum=minimum).solution.payoffs

    assert best["best_minimum"] > 0
    assert objective(best["best_minimum"]) >= max(map(objective, np.linspace(0, 0.04, 7))) - 1e-12


@pytest.fixture(scope="module")
def counties(shared):
    return load(shared("us_counties"))


def assert_matches(table, path):
    expected = pd.read_csv(path, dtype={"region": str}).set_index("region")
    assert len(expected) == len(table)
    assert (table[expected.columns] - expected).abs().max().max() < 1e-6
    assert table[expected.columns].notna().all().all()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_minimum_tax_matches_the_reference(counties, shared, solver):
    result = counties.nash(minimum=0.02, solver=solver, verify=solver == "newton")
    assert result.summary["solver"] == solver
    expected = shared("us_counties") / "expected"
    assert_matches(result.table, expected / "minimum_2_percent_own_budget.csv")


@pytest.mark.slow
def test_the_planner_sets_the_smallest_countys_rate_exactly_from_ipopts_point(counties):
    """Its weight is 1e-7 of the objective, so its adjoint hardly shows in a linear residual."""
    by_ipopt = counties.optimize(solver=tiebout.Solver("ipopt", time_limit=120))
    by_newton = counties.optimize(solver="newton")
    assert "by conjugate gradients" in by_ipopt.summary["path"][-1]
    assert (by_ipopt.table["local_tax"] - by_newton.table["local_tax"]).abs().max() < 1e-8


@pytest.mark.slow
def test_network_matches_the_reference(counties, shared):
    expected = shared("us_counties") / "expected"
    assert_matches(counties.network().table, expected / "network_own_budget.csv")


@pytest.mark.slow
def test_a_shared_budget_matches_its_reference(shared):
    study = load(shared("us_counties"), state_budget="shared")
    expected = shared("us_counties") / "expected"
    assert_matches(study.nash(minimum=0.02).table, expected / "minimum_2_percent.csv")
    assert_matches(study.network().table, expected / "network.csv")


@pytest.mark.slow
def test_the_planner_of_all_counties_is_at_a_top_of_the_re_solved_economy(counties):
    """Differences of plain solves, which share no derivative with the planner."""
    best = counties.game.planner(weights=counties.weights)
    binding, weights = best.bounds["binding"], counties.weights

    def gain(move):
        moved = tiebout.solve(best.model, {"local_tax": best["local_tax"] + move}, solver="newton")
        return weights @ np.log(moved["welfare"] / best["welfare"])

    # Small counties move further, or they would not count.
    random = np.random.default_rng(0).uniform(-1, 1, len(binding))
    move = (binding == "") * random * np.minimum(2e-6 / np.sqrt(weights), best["local_tax"])
    up, down = gain(move), gain(-move)
    assert up < 0
    assert up == pytest.approx(down, rel=1e-3)
    lifted = 1e-6 * (binding == "minimum")
    assert gain(lifted) == pytest.approx(-best.bounds["shadow_price"] @ lifted, rel=1e-3)


@pytest.mark.slow
def test_bundled_rates_are_an_equilibrium():
    table = load(None).nash(verify=True).table
    assert_allclose(table["local_tax"], table["local_tax_before"], atol=1e-8)


def test_negative_local_services_are_noted_by_state():
    tables = grid(16, per_state=4)
    regions = tables["regions"]
    assert not load(tables).notes
    regions.loc[regions["state"] == "S001", "income_tax"] = 0.2
    study = load(tables)
    assert "in S001" in study.notes[0]
    found = study.fundamentals
    assert (found["other_revenue"][found["method"] != "inverted"] >= 0).all()


@pytest.mark.slow
def test_a_second_solve_is_not_slowed_by_the_first_ones_preconditioner(monkeypatch):
    game = tiebout.load("sales-tax", grid(900)).game
    apply, uses = Preconditioner.__call__, []

    def counted(*arguments):
        uses[-1] += 1
        return apply(*arguments)

    monkeypatch.setattr(Preconditioner, "__call__", counted)
    for _ in range(3):
        uses.append(0)
        game.nash(tiebout.Band(minimum=0.02), solver="newton")
    assert 0 < max(uses[1:]) <= 1.2 * uses[0]
