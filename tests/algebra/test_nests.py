"""CES and logit nests against decimal arithmetic, and divisions by zero."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from tiebout import (
    CES,
    Band,
    Game,
    Logit,
    Model,
    ModelError,
    log,
    solve,
    total,
    where,
)
from tiebout.algebra.gradient import gradient

VALUES, PRICES = [3.0, 0.0, 1.0], [0.5, 0.0, 40.0]


def exact_index(sigma):
    with localcontext(prec=60):
        power = 1 - Decimal(sigma) or Decimal("1e-30")
        terms = (
            Decimal(v) / 4 * Decimal(p) ** power for v, p in zip(VALUES, PRICES, strict=True) if v
        )
        return float(sum(terms) ** (1 / power))


def goods():
    m = Model()
    i = m.set("good", list("abc"))
    return m, i, m.parameter("value", i, value=VALUES), m.parameter("p", i, value=PRICES)


@pytest.mark.parametrize("is_parameter", [False, True])
def test_the_index_is_accurate_at_every_elasticity(is_parameter):
    m, i, value, p = goods()
    symbol = m.parameter("sigma", value=2)
    near_one = [1 + side * 10.0**-k for side in (1, -1) for k in (1, 2, 3, 7, 8, 9, 15)]
    for sigma in [0, 1e-12, 0.5, 1, 4, 30, -2, *near_one]:
        nest = CES((value, p, i), elasticity=symbol if is_parameter else sigma)
        at, index = m.copy({symbol: sigma}), exact_index(sigma)
        assert at.value(nest.price) == pytest.approx(index, rel=1e-13), sigma
        expected = [3 * (index / 0.5) ** sigma, 0, (index / 40) ** sigma]
        assert at.value(nest.demand(p)).tolist() == pytest.approx(expected, rel=1e-11), sigma


def test_the_slope_in_the_elasticity_is_right_at_one():
    m, i, value, p = goods()
    sigma, index = m.parameter("sigma", value=1), m.variable("index")
    m.condition(index, index == CES((value, p, i), elasticity=sigma).price)
    slope = (exact_index(1 + 1e-5) - exact_index(1 - 1e-5)) / 2e-5
    assert solve(m).derivative(index, sigma).iloc[0, 0] == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("elasticities", [(0, 1), (1, 0), (0.5, 3)])
def test_nested_demands_are_the_slopes_of_cost(elasticities):
    m = Model()
    f, s = m.set("factor", list("kl")), m.set("sector", list("xyz"))
    used = m.parameter("used", f, s, value=[[1, 0, 0], [2, 5, 0]])  # z has an empty nest
    fuel = m.parameter("fuel", s, value=[0, 1, 2])
    w, e = m.variable("w", f, start=[0.7, 1.6]), m.variable("e", start=1.3)
    top, inner = (m.parameter(f"sigma{k}", value=v) for k, v in enumerate(elasticities))
    added = CES((used, w, f), elasticity=inner)
    cost = CES(added, (fuel, e), elasticity=top)
    slopes = gradient([cost.benchmark * cost.price], [w, e])
    np.testing.assert_allclose(m.value(total(cost.demand(w), s)), m.value(slopes[w]))
    assert m.value(total(cost.demand(e), s)) == pytest.approx(m.value(slopes[e]))
    spent = cost.demand(added) * added.price + cost.demand(e) * e
    np.testing.assert_allclose(m.value(spent), m.value(cost.benchmark * cost.price))
    assert m.copy({w: 1, e: 1}).value(cost.demand(w)).tolist() == pytest.approx([1, 0, 0, 2, 5, 0])


def test_a_leontief_input_may_be_free():
    m = Model()
    f = m.set("factor", ["land", "labour"])
    sigma, supply = m.parameter("sigma", value=0), m.parameter("supply", f, value=[2, 1])
    w, y = m.variable("w", f, lower=0), m.variable("y", lower=0)
    cost = CES((1, w, f), elasticity=sigma)
    m.condition(w, supply >= y * cost.demand(w))
    m.condition(y, cost.price >= 1)
    assert solve(m)["w"].tolist() == pytest.approx([0, 2], abs=1e-8)


def test_a_kernel_of_values_stays_one_matrix_product():
    m = Model()
    i = m.set("i", range(3))
    j, flows = i.alias("j"), np.arange(9.0).reshape(3, 3)
    K, p = m.kernel("K", i, j, value=flows), m.parameter("p", i, value=[1, 2, 3])
    nest = CES((K, p[j], j), elasticity=3)
    index = (flows @ np.array([1.0, 2, 3]) ** -2 / flows.sum(1)) ** -0.5
    np.testing.assert_allclose(m.value(nest.price), index)
    sales = index**3 @ flows / np.array([1.0, 2, 3]) ** 3
    np.testing.assert_allclose(m.value(total(nest.demand(p[j]), i)), sales)


@pytest.mark.parametrize("epsilon", [0, 1e-9, 1e-4, 2])
def test_nested_logit(epsilon):
    m = Model()
    i = m.set("town", list("abc"))
    people, gain = m.parameter("n", i, value=[3, 0, 1]), m.parameter("v", i, value=[0.2, 5, -1])
    abroad = m.parameter("abroad", value=0.1)
    home = Logit((people, gain, i), elasticity=3)
    world = Logit(home, (4, abroad), elasticity=m.parameter("epsilon", value=epsilon))
    pull = np.array([3, 0, 1]) / 4 * np.exp(3 * np.array([0.2, 5, -1]))
    inclusive = np.log(pull.sum()) / 3
    staying = 1 / (1 + np.exp(epsilon * (0.1 - inclusive)))
    assert m.value(world.share(home)) == pytest.approx(staying, rel=1e-12)
    np.testing.assert_allclose(m.value(world.share(gain)), staying * pull / pull.sum())
    half = (inclusive - 0.1) / 2
    spread = np.log(np.cosh(epsilon * half)) / epsilon if epsilon > 1 else epsilon * half**2 / 2
    assert m.value(world.utility) == pytest.approx(0.1 + half + spread, rel=1e-11)


def test_a_nest_prints_as_a_paper_would():
    m, i, value, p = goods()
    nest = CES((value, p, i), elasticity=m.parameter("s", value=1))
    assert repr(nest.price) == (
        "(sum(value[good] * p[good]^(1 - s) for good) / sum(value[good] for good))^(1 / (1 - s))"
    )
    with pytest.raises(ModelError, match="No input of this nest has the price"):
        nest.demand(2 * p)


def test_division_by_a_zero_parameter_is_named():
    m, i, value, p = goods()
    sigma, x = m.parameter("sigma", value=0.5), m.variable("x")
    index = m.define("index", total(value / 4 * p ** (1 - sigma), i) ** (1 / (1 - sigma)))
    m.condition(x, x == index, name="prices")
    assert solve(m)["x"] == pytest.approx(exact_index(0.5))
    with pytest.raises(ModelError, match=r"'prices' divides by `1 - sigma`.*Change sigma"):
        solve(m, {sigma: 1})
    with pytest.raises(ModelError, match=r"blanks in 'index'\. Change sigma"):
        m.copy({sigma: 1}).value(index)


def test_a_guarded_division_is_no_error():
    m, i, value, _ = goods()
    x, y, z = (m.variable(name, i) for name in "xyz")
    m.condition(x, x == where(value > 0, 3 / value, 0))
    m.condition(y, y == 3 / value, where=value != 0)
    m.condition(z, z == where(x > 0.5, log(1 / value), 0))
    assert solve(m)["y"].tolist() == pytest.approx([1, 1, 3])
    tax = m.instrument("tax", i, value=0.1)
    game = Game(m, players=i, controls=tax, payoff=tax - tax**2 / value)
    with pytest.raises(ModelError, match=r"At \[b\], the payoff divides by `value\[good\]`"):
        game.nash()
    with pytest.raises(ModelError, match="The objective divides by"):
        game.planner()
    best = game.planner(Band(frozen=["b"]), weights=VALUES)
    assert best[tax].tolist() == pytest.approx([1.5, 0.1, 0.5])


def test_a_printed_model_writes_each_nest_out_once():
    m = Model()
    p, q = m.variable("p"), m.variable("P1")
    m.define("use", CES(CES((1, p), (3, q), elasticity=2), (4, 1), elasticity=0.5).demand(p))
    assert repr(m).splitlines()[-4:-2] == ["  use = (P2 / P3)^0.5 * (P3 / p)^2", "Nests:"]


def test_a_negative_power_of_zero_data_is_a_division_by_zero():
    m = Model()
    i = m.set("good", ["a", "b"])
    sigma, p = m.parameter("sigma", value=1), m.parameter("p", i, value=[1, 4])
    index = m.variable("index")
    m.condition(index, index == total(p ** (1 - sigma) / 2, i) ** ((1 - sigma) ** -1))
    with pytest.raises(ModelError, match="divides by `1 - sigma`"):
        solve(m)
    with pytest.raises(ModelError, match=r"divides by `p\[good\]`"):
        solve(m, {sigma: 2, p: [0, 4]})
    assert solve(m, {sigma: 0.5, p: [0, 4]})[index] == pytest.approx(1)
