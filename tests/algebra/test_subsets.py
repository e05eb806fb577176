"""Tests on data, subsets, and variables that exist only on a subset."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from tiebout import (
    Constraint,
    Game,
    InputError,
    Model,
    ModelError,
    TieboutWarning,
    load,
    log,
    solve,
    total,
    where,
)
from tiebout.algebra.equations import equations_of
from tiebout.algebra.gradient import gradient


@pytest.fixture
def m():
    m = Model()
    i = m.set("i", list("abcd"))
    m.parameter("p", i, value=[0, 1, 2, 3])
    m.parameter("q", i, value=[1, 0, 1, 0])
    return m


def test_tests_join_by_and_or_and_not(m):
    i, p, q = m["i"], m["p"], m["q"]
    for test, expected in [
        ((p > 0) & (q == 0), 1 + 3),
        ((p > 2) | (q != 0), 0 + 2 + 3),
        (~(p >= 2), 0 + 1),
        (q & (i != "a"), 2),
        (i == "d", 3),
    ]:
        assert m.value(total(p, i, where=test)) == expected
    j = i.alias("j")
    assert m.value(total(p[j], j, where=i != j)).tolist() == [6, 5, 4, 3]


def test_pythons_own_and_is_not_silent(m):
    i, p = m["i"], m["p"]
    j = i.alias("j")
    for test in (p == 0, p != 0, p == m["q"], p != m["q"], i == j, i != j, i == "a"):
        with pytest.raises(ModelError, match="Join tests with &"):
            total(p, i, where=test and (p > 0))
        with pytest.raises(ModelError, match="Join tests with &"):
            total(p, i, where=test or (p > 0))
        with pytest.warns(TieboutWarning, match="in place of if"):
            _ = p if test else 0
    assert [m["q"], p].index(p) == 1  # lists still find symbols and indices, with no warning
    assert j not in [i]


def test_a_subset_is_listed_masked_or_tested(m):
    i, p = m["i"], m["p"]
    stated = [["d", "b"], np.array([False, True, False, True]), m["q"] == 0, m.value(m["q"]) == 0]
    for k, value in enumerate(stated):
        odd = m.subset(f"odd{k}", i, value=value)
        assert m.value(total(p, odd)) == 4
        assert m.value(total(log(p), i, where=odd)) == pytest.approx(np.log(3))
        assert m.value(total(p, i, where=~odd)) == 2


def test_a_kernel_is_summed_over_a_subset_as_one_product():
    n = 20_000
    m = Model()
    i = m.set("place", range(n))
    j, p = i.alias("j"), m.parameter("p", i, value=np.arange(n) % 3)
    near = m.kernel("near", i, j, value=sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)))
    summed = m.value(total(near / p[j], j, where=p[j] > 0))
    assert summed.iloc[:4].tolist() == [1, 0.5, 1, 1.5]


def test_conditions_run_over_subsets(m):
    i, p = m["i"], m["p"]
    large, x = m.subset("large", i, value=p > 1), m.variable("x", i, start=7)
    m.condition(x, x == 6 / p, where=large)
    m.condition(x, x == -p, where=~large & (p > 0))
    assert solve(m)["x"].tolist() == pytest.approx([7, -1, 3, 2])
    assert "where large[i]" in repr(m)
    assert solve(m, {p: {"d": 6}})["x"]["d"] == pytest.approx(1)
    with pytest.raises(InputError, match="Build the model again"):
        solve(m, {p: {"b": 2}})


def test_instruments_and_constraints_take_subsets(m):
    i, p = m["i"], m["p"]
    tax = m.instrument("tax", i, value=0.1, where=p > 0)
    capped = m.subset("capped", i, value=["d"])
    game = Game(m, players=i, controls=tax, payoff=tax * (p - tax))
    found = game.nash(constraints=Constraint("cap", tax <= 0.25, where=capped))
    assert found["tax"].tolist() == pytest.approx([0.1, 0.5, 1, 0.25])


def test_zero_times_an_expression_keeps_its_indices(m):
    i, p = m["i"], m["p"]
    j = i.alias("j")
    assert m.value(m.define("none", 0 * log(p))).tolist() == [0, 0, 0, 0]
    assert m.value(m.define("ones", 1 + p * 0.0))["c"] == 1
    assert (0 * p)[j].free == (p - p)[j].free == (j,)
    assert total(0 * p * p[j], j).free == (i,)
    assert m.value(total(1 + 0 * p, i)) == 4


def shifting(sparse, conduct="general", n=5):
    """Profit moves along a few links toward lower taxes. Both forms are one economy."""
    random = np.random.default_rng(1)
    ease = random.uniform(0.5, 1, (n, n)) * (random.random((n, n)) < 0.5) * (1 - np.eye(n))
    ease[1] = 0
    m = Model("shifting")
    i = m.set("region", [f"r{k}" for k in range(n)])
    j = i.alias("j")
    d, size = m.parameter("ease", i, j, value=ease), m.parameter("size", i, value=range(1, n + 1))
    t = m.instrument("tax", i, value=0.2, bounds=(0.01, 0.9))
    k = m.variable("capital", i, positive=True)
    s = m.variable("shifted", i, j, start=0, where=d > 0 if sparse else None)
    m.condition(s, s == d * (t - t[j]) * k[j] / 4, where=True if sparse else d > 0)
    keep = m.define("keep", 1 - t + total(s * (t - t[j]), j) / 2)
    m.condition(k, k == keep**2)
    base = m.define("base", size * k * (1 - total(s, j)) + total(s[j, i] * size[j] * keep[j], j))
    payoff = t * base + 0.1 * k - 0.1 * total(s**2, i, j)
    return Game(m, players=i, controls=t, payoff=payoff, conduct=conduct)


@pytest.mark.parametrize("conduct", ["general", "local"])
def test_a_sparse_variable_gives_the_dense_game(conduct):
    sparse, dense = (shifting(form, conduct).nash(verify=True) for form in (True, False))
    assert sparse["tax"].tolist() == pytest.approx(dense["tax"].tolist(), abs=1e-8)
    np.testing.assert_allclose(sparse.network().slopes, dense.network().slopes, atol=1e-7)
    flows = dense["shifted"][dense["ease"] > 0]
    pd.testing.assert_series_equal(sparse["shifted"], flows, atol=1e-8)


@pytest.mark.parametrize("conduct", ["general", "local"])
def test_the_stacked_conditions_of_a_sparse_game_have_its_equilibrium(conduct):
    game = shifting(True, conduct, n=4)
    assert solve(game.stacked())["tax"].tolist() == pytest.approx(game.nash()["tax"].tolist())


def test_a_sparse_model_prints_exports_and_reports():
    pyo = pytest.importorskip("pyomo.environ")
    from tiebout.pyomo import to_pyomo

    game = shifting(True)
    assert "sum(shifted[region, j] for j: has shifted[region, j])" in repr(game.model)
    solved = solve(game.model, {"tax": np.linspace(0.1, 0.5, 5)})
    concrete = to_pyomo(solved.model)
    rows = list(concrete.component_data_objects(pyo.Constraint))
    assert len(rows) == 5 + len(solved["shifted"])
    assert max(abs(pyo.value(row.body) - pyo.value(row.upper)) for row in rows) < 1e-9
    assert len(load(game).nash().tables["by_region_j"]) == len(solved["shifted"])


def test_sums_over_a_subset_of_triples_match_numpy():
    random = np.random.default_rng(2)
    mask, data = random.random((3, 4, 2)) < 0.5, random.uniform(1, 2, (3, 4, 2))
    m = Model()
    sets = [m.set(name, range(n)) for name, n in zip("ijs", mask.shape, strict=True)]
    x = m.variable("x", *sets, start=data, where=mask)
    for axes in [(0,), (1,), (0, 2), (0, 1, 2)]:
        summed = total(x * log(x), *(sets[a] for a in axes))
        kept = [each for a, each in enumerate(sets) if a not in axes]
        found = m.value(m.define(f"sum{axes}", summed, *kept))
        np.testing.assert_allclose(found, (mask * data * np.log(data)).sum(axes).ravel())
    stored = m.symbol_of(x)
    slope = gradient([total(x, sets[1]) ** 2], [stored])[stored]
    expected = np.broadcast_to(2 * (mask * data).sum(1, keepdims=True), mask.shape)[mask]
    np.testing.assert_allclose(m.value(slope), expected)


def test_a_sparse_variable_costs_only_its_entries():
    n = 20_000  # all pairs would not fit in memory
    m = Model()
    i = m.set("place", range(n))
    j = i.alias("j")
    road = m.kernel("road", i, j, value=sp.diags_array([1.0, 2.0], offsets=[-1, 1], shape=(n, n)))
    flow = m.variable("flow", i, j, where=road > 0)
    arrivals = m.variable("arrivals", i)
    m.condition(flow, flow == road / total(road, j))
    m.condition(arrivals, arrivals == total(flow[j, i], j))
    assert equations_of(m).system.size < 10 * n
    solution = solve(m, solver="newton")
    assert solution["arrivals"].iloc[:3].tolist() == pytest.approx([1 / 3, 4 / 3, 1])
    assert len(solution["flow"]) == 2 * (n - 1)
    assert m.copy({flow: {(1, 0): 5}}).value(flow).iloc[:3].tolist() == [1, 5, 1]


def test_a_game_on_a_sparse_variable_costs_only_its_entries(monkeypatch):
    monkeypatch.setenv("TIEBOUT_MEMORY_GB", "2")  # all pairs would not fit
    n, ease = 12_000, 0.5
    m = Model()
    i = m.set("place", range(n))
    j = i.alias("j")
    ring = sp.csr_array((np.ones(n), (np.arange(n), np.roll(np.arange(n), 1))))
    road = m.kernel("road", i, j, value=ring + ring.T)
    tax = m.instrument("tax", i, value=0.1, bounds=(0, 1))
    shifted = m.variable("shifted", i, j, start=0, where=road > 0)
    m.condition(shifted, shifted == ease * (tax - tax[j]))
    payoff = tax * (1 - tax - total(shifted, j))
    nash = Game(m, players=i, controls=tax, payoff=payoff, conduct="local").nash()
    assert np.allclose(nash.rates, 1 / (2 + 2 * ease))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x: m.condition(x, x == 1, where=x > 0), "depends on x, which is not data"),
        (lambda m, x: m.condition(x, x == 1, where=m["p"][m["i"].alias("j")] > 0), "varies with j"),
        (lambda m, x: (m["p"] > 0) and (m["q"] > 0), "Join tests with &"),
        (lambda m, x: m["p"] > 0 & m["q"] > 0, "Put each in brackets"),
        (lambda m, x: x[m.subset("s", m["i"], value=["a"])], "where="),
        (lambda m, x: m.condition(x, x != 1), "can only be a test"),
        (lambda m, x: x * (m["p"] > 0), r"where\(test, 1, 0\)"),
        (lambda m, x: where(m["p"] > 0, x), r"Write where\(test, then, otherwise\)"),
    ],
)
def test_mistakes_with_tests_are_named(m, mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake(m, m.variable("x", m["i"]))


@pytest.mark.parametrize("conduct", ["general", "local"])
def test_an_empty_subset_adds_nothing(conduct):
    m = Model()
    i = m.set("town", ["a", "b"])
    j, size = i.alias("j"), m.parameter("size", i, value=[1.0, 2.0])
    haven, road = m.subset("haven", i, value=[]), m.subset("road", i, j, value=size > 9 * size[j])
    tax, base = m.instrument("tax", i, value=0.1, bounds=(0, 5)), m.variable("base", i)
    shifted = m.variable("shifted", i, j, positive=True, where=road)
    m.condition(shifted, shifted == tax - tax[j])
    lost = total(shifted, j) + total(1 / (size - 1), i, where=haven) + where(haven, 7, 0)
    m.condition(base, base == size - tax - lost, where=~haven)
    m.condition(base, base == 0, where=haven)
    nash = Game(m, players=i, controls=tax, payoff=tax * base, conduct=conduct).nash()
    assert np.allclose(nash.rates, [0.5, 1])
    assert not nash[shifted].any()
    assert "haven[town] (0)" in repr(m)


def test_a_sparse_kernel_is_read_whole():
    m = Model()
    i = m.set("town", ["a", "b"])
    road = m.kernel("road", i, i.alias("j"), value=sp.csr_array([[0, 2.0], [3, 0]]))
    assert m.value(road).tolist() == [0, 2, 3, 0]
