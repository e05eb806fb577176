"""The modelling layer: labels in and out, exact derivatives, and errors that teach."""

import numpy as np
import pandas as pd
import problems
import pytest
import scipy.sparse as sp
from small_games import shopping

from tiebout import (
    InputError,
    Model,
    exp,
    log,
    maximum,
    product,
    same,
    solve,
    total,
    where,
)
from tiebout.algebra.derived import Formula
from tiebout.algebra.gradient import gradient
from tiebout.algebra.system import System


def tangled(kernel=np.asarray):
    """Every kind of sum and index, in outputs that depend on x and y."""
    random = np.random.default_rng(1)
    m = Model()
    i, s, g = m.set("i", "abcd"), m.set("s", "uvw"), m.set("g", ["one", "two"])
    j = i.alias("j")
    group = m.map("group", i, g, ["one", "two", "one", "one"])
    k = m.kernel("k", i, j, value=kernel(random.random((4, 4)) * (random.random((4, 4)) > 0.2)))
    flow = m.parameter("flow", i, j, s, value=random.random((4, 4, 3)).round(0))
    x = m.variable("x", i, s, start=random.uniform(1, 2, (4, 3)))
    y = m.variable("y", g, start=[1.3, 0.7])
    cost = m.define("cost", x * y[group] ** 2, i, s)
    outputs = [
        total(k * x[j, s] ** 2, j) / y[group],
        total(k * exp(x) * x[j, "v"], i, s),
        total(log(cost) * y, i, s, by=group),
        total(where(flow > 0, log(flow * cost[j, s] + flow * x), 0), j),
        product(x, s) + total(k * x * x[j, s], i, j, s) * k[i, i],
        total(same(i, j) * maximum(x, 1.5) / total(x[j, s] ** 0.5, s), j),
    ]
    return m, [x, y], [Formula("f", each.free, each) for each in outputs]


def test_sums_match_numpy():
    m, _, outputs = tangled()
    k, x = (m.value(name).to_numpy().reshape(4, -1) for name in "kx")
    y = m.value("y").to_numpy()[[0, 1, 0, 0]]
    np.testing.assert_allclose(m.value(outputs[0]), (k @ x**2 / y[:, None]).ravel())
    np.testing.assert_allclose(m.value(outputs[1]), np.exp(x).sum(1) @ k * x[:, 1])
    terms = np.log(x * y[:, None] ** 2).sum(1) * y
    np.testing.assert_allclose(m.value(outputs[2]), [terms.sum() - terms[1], terms[1]])


@pytest.mark.parametrize("kernel", [np.asarray, sp.csr_array])
def test_first_and_second_derivatives_match_finite_differences(kernel):
    m, inputs, outputs = tangled(kernel)
    system = System(inputs, outputs)
    function, at = system.bind(m.values), system.pack(m.values)
    point, steps = function.at(at), 1e-6 * np.eye(len(at))
    numeric = np.column_stack(
        [function.at(at + h).outputs - function.at(at - h).outputs for h in steps]
    )
    jacobian = point.linearization.push(np.eye(len(at)))
    np.testing.assert_allclose(jacobian, numeric / 2e-6, rtol=1e-6, atol=1e-7)

    weights = np.random.default_rng(2).standard_normal(system.n_outputs)
    np.testing.assert_allclose(point.linearization.pull(weights), weights @ jacobian)
    slopes = [[function.at(at + d * h).linearization.pull(weights) for h in steps] for d in (1, -1)]
    hessian = point.hessian_products(np.tile(weights[:, None], len(at)), np.eye(len(at)))
    np.testing.assert_allclose(hessian, np.subtract(*slopes) / 2e-6, rtol=1e-5, atol=1e-6)


def test_symbolic_gradients_match_the_numeric_ones():
    m, inputs, outputs = tangled()
    system = System(inputs, outputs)
    point = system.bind(m.values).at(system.pack(m.values))
    found = gradient([each.body for each in outputs], inputs)
    symbolic = np.concatenate([m.value(Formula("", each.sets, found[each])) for each in inputs])
    np.testing.assert_allclose(symbolic, point.linearization.pull(np.ones(system.n_outputs)))


def test_the_symbolic_work_does_not_grow_with_the_kernel():
    def instructions(n):
        formulas = [each.formula for each in shopping(n).model.conditions]
        system = System([], formulas)
        return [len(stage.pattern.value.steps) for stage in system.last.stages]

    assert instructions(6) == instructions(300)


def test_data_are_aligned_by_label():
    m = Model()
    i, s = m.set("region", ["NA", "01"]), m.set("sector", ["food", "cars"])
    wide = pd.DataFrame({"cars": {"01": 4, "NA": 2}, "food": {"01": 3, "NA": 1}})
    long = wide.stack().rename_axis(["region", "sector"])
    for k, value in enumerate([wide, long, long.swaplevel(), long.to_dict(), [[1, 2], [3, 4]]]):
        assert m.value(m.parameter(f"a{k}", i, s, value=value)).tolist() == [1, 2, 3, 4]
    sparse = m.parameter("b", i, s, value=long.iloc[:1], default=0)
    assert m.value(sparse).to_dict() == {
        ("NA", "food"): 0,
        ("NA", "cars"): 0,
        ("01", "food"): 0,
        ("01", "cars"): 4,
    }
    with pytest.raises(InputError, match=r"No value for c\[NA\]"):
        m.parameter("c", i, value={"01": 1})
    assert m.value(m.parameter("d", i, value={"1": 1, "NA": 2}))["01"] == 1
    with pytest.raises(InputError, match="Did you mean '01'"):
        m.parameter("e", i, value={"01x": 1, "NA": 2})


def test_a_solve_changes_nothing():
    m = problems.shoven_whalley()
    before = m.value("q")
    taxed = solve(m, {m["tax"]["manufacturing"]: 0.5})
    scratch = taxed["q"]
    scratch.iloc[:] = 0
    assert m.value("q").equals(before)
    assert m.value("tax").eq(0).all()
    assert taxed["q"].gt(20).all()
    assert taxed.change("r", solve(m)) == pytest.approx(1.127644 / 1.373471 - 1, abs=1e-6)


def small():
    m = Model()
    i = m.set("i", ["a", "b"])
    return m, i, m.variable("x", i), m.variable("y")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda m, i, x, y: (m.condition(x, x == y), solve(m)),
            "not square: nothing determines 'y'",
        ),
        (
            lambda m, i, x, y: (m.condition(x["a"], x["a"] == y), m.condition(y, y == 1), solve(m)),
            r"x\[b\]",
        ),
        (
            lambda m, i, x, y: (m.condition(x, x == 1), m.condition(x["b"], y == 2)),
            "two conditions",
        ),
        (lambda m, i, x, y: m.condition(y, x == y), "not square.*varies with i"),
        (
            lambda m, i, x, y: (m.condition(x, x == 1), m.condition(y, x["a"] == 1), solve(m)),
            "'y' appears in no",
        ),
        (lambda m, i, x, y: m.condition(y, y >= 0), "no bound"),
        (lambda m, i, x, y: m.variable("x"), "declared twice"),
        (lambda m, i, x, y: x[m.set("k", [1])], "indexed by 'i'"),
        (lambda m, i, x, y: x["c"], "Unknown i in 'x'"),
        (lambda m, i, x, y: x * pd.Series([1, 2]), "Model.parameter"),
        (lambda m, i, x, y: 0 <= y <= 1, "two relations"),
        (lambda m, i, x, y: m["z"], "Unknown name"),
        (lambda m, i, x, y: m.variable("z", lower=2, upper=1), "above its upper bound"),
        (lambda m, i, x, y: m.set("k", "aa"), "repeats a"),
        (lambda m, i, x, y: m.numeraire(total(x, i) == 1), "drops="),
        (lambda m, i, x, y: m.value(Model().variable("z")), "another model"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(*small())


def test_a_term_too_large_for_memory_is_refused_with_its_size():
    m = Model()
    i = m.set("i", range(30_000))
    x, j, k = m.variable("x", i), i.alias("j"), i.alias("k")
    with pytest.raises(InputError, match=r"i x j x k would need about [\d,.]+ GB"):
        m.value(total(exp(x * x[j] * x[k]), j, k))


def test_a_model_prints_as_algebra_and_as_latex():
    m = problems.mathiesen()
    assert "0 <= y  ⟂  p[2] + p[3] >= p[1]" in repr(m)
    assert "p[2] == 1, in place of the condition of p[2]" in repr(m)
    x, y = m["p"][1], m["y"]
    assert repr(x - (y - 1) / (x * y) ** -y) == "p[1] - (y - 1) / (p[1] * y)^(-y)"
    assert "sum(size[county] * p[county] for county: state_of(county) = state)" in repr(
        shopping().model
    )

    from matplotlib.mathtext import MathTextParser

    page = shopping().model._repr_latex_()
    assert r"\sum_{j}" in page
    assert r"\mathrm{state\_of}" in page
    for row in page.splitlines()[1:-1]:  # each must be mathematics that parses
        MathTextParser("path").parse("$" + row.removesuffix(r"\\").replace("&", "") + "$")


def test_a_kernel_s_keys_are_matched_by_name():
    m = Model()
    i = m.set("origin", "ab")
    keys = pd.MultiIndex.from_tuples([("b", "a")], names=["destination", "origin"])
    assert (
        m.value(m.kernel("k", i, i.alias("destination"), value=pd.Series([5], keys))["a", "b"]) == 5
    )
