"""A small system is evaluated by CasADi, and a large one by NumPy. The two must agree."""

import numpy as np
import pytest
import scipy.sparse as sp

from tiebout import Model, SolveError, exp, log, maximum, minimum, same, solve, sqrt, total, where
from tiebout.algebra import compiled
from tiebout.algebra.derived import Formula
from tiebout.algebra.equations import Equations
from tiebout.algebra.pattern import Pattern


def tangle(sparse=False):
    """Kernels both ways, groups, lags, branches, and leaves that read the same entry."""
    random, m = np.random.default_rng(0), Model()
    i, s = m.set("place", "abcd"), m.set("year", range(3), ordered=True)
    j, group = i.alias("j"), m.set("group", "uv")
    member = m.map("member", i, group, list("uvvu"))
    entries = random.normal(size=(4, 4))
    near = m.kernel("near", i, j, value=sp.csr_array(entries) if sparse else entries)
    cost, power = m.parameter("cost", i, j, value=entries**2), m.parameter("power", value=1.7)
    x = m.variable("x", i, s, start=random.uniform(1, 2, (4, 3)))
    y, z = m.variable("y", i, start=random.uniform(1, 2, 4)), m.variable("z", group, start=[2, 3])
    pull = m.define("pull", total((cost * y / y[j]) ** power + same(i, j) * y[j], j))
    lagged = where(s > s.first, x[i, s - 1] ** 2, 0.5)
    m.condition(x, x * pull == total(near * sqrt(x[j, s]), j) + lagged - z[member[i]])
    crowd = total(near[j, i] * log(y[j]) * pull[j], j)
    m.condition(y, maximum(y, 1.5) ** 2 == crowd**2 + minimum(y * y, total(x, s)) * near[i, i])
    m.condition(z, exp(z / 3) == total(y * pull, i, by=member) ** 2 / total(x, i, s))
    return m


def everything(model):
    system = Equations(model).system
    point, random = (
        system.bind(model.values).at(system.pack(model.values)),
        np.random.default_rng(1),
    )
    moves, weights = (random.normal(size=(n, 2)) for n in (system.n_inputs, system.n_outputs))
    linear, every = point.linearization, np.arange(system.n_inputs)
    return system, [
        point.lifted,
        point.outputs,
        point.magnitudes,
        linear.dense(every[::2], every[1:]),
        linear.push(moves),
        linear.pull(weights[:, 0]),
        linear.forward(moves),
        linear.adjoints(weights),
        *linear.reach(np.abs(moves[:, 0])),
        linear.outputs.toarray(),
        *(sp.csr_array(link.matrix).toarray() for link in linear.links),
        point.hessian_products(weights, moves),
    ]


@pytest.mark.parametrize("sparse", [False, True])
def test_both_ways_give_the_same_values_sizes_and_derivatives(monkeypatch, sparse):
    system, quick = everything(tangle(sparse))
    assert system.compiled is not None
    monkeypatch.setattr(compiled, "_MOST_TERMS", 0)
    system, plain = everything(tangle(sparse))
    assert system.compiled is None
    for one, other in zip(quick, plain, strict=True):
        assert np.isfinite(other).all()
        np.testing.assert_allclose(one, other, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("extreme", [maximum, minimum])
def test_a_maximum_does_not_hide_a_term_without_a_value(extreme):
    m = Model()
    x, debt = m.variable("x"), m.parameter("debt", value=-1.0)
    m.condition(x, x == extreme(log(debt * (1 + x * x)), 2))
    with pytest.raises(SolveError, match="Not a number"):
        solve(m, solver="newton")


def test_an_infinite_slope_stays_in_its_own_row():
    m = Model()
    x, y = m.variable("x", start=0), m.variable("y", start=2)
    m.condition(x, sqrt(x) == 1)
    m.condition(y, y * y == 1)
    system = Equations(m).system
    slopes = system.bind(m.values).at(system.pack(m.values)).linearization.push(np.ones(2))
    assert slopes.tolist() == [np.inf, 4]


def test_a_model_without_variables_still_has_its_checks():
    m = Model()
    tax = m.instrument("tax", value=0.2)
    m.check("below one", 1 - tax >= 0)
    assert solve(m, {tax: 0.5})["tax"] == 0.5
    with pytest.raises(SolveError, match="The check 'below one' fails"):
        solve(m, {tax: 1.5})


def test_terms_share_their_tapes_only_if_they_have_the_same_form():
    m = Model()
    x, y = m.variable("x", start=2), m.variable("y", start=3)
    a = m.parameter("a", value=5)
    terms = [x**2 / y, y**2 / x, x**3 / y, x**2 / x, sqrt(x * y), sqrt(a * y)]
    patterns = [Pattern(Formula("", [], each)) for each in terms]
    assert [m.value(each) for each in terms] == pytest.approx(
        [4 / 3, 4.5, 8 / 3, 2, 6**0.5, 15**0.5]
    )
    assert [each.value is patterns[0].value for each in patterns[1:4]] == [True, False, False]
    # Only a slope in a parameter is zero where the data are.
    slopes = [each.first((0,)).specialize([None, None]) for each in patterns[4:]]
    with np.errstate(all="ignore"):
        in_variable, in_parameter = (each([np.ones(1), np.zeros(1)])[0] for each in slopes)
    assert np.isnan(in_variable)
    assert in_parameter == 0
