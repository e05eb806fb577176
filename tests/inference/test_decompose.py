"""Decompositions, against integrals and averages worked out by hand."""

import numpy as np
import pytest

from tiebout import (
    Game,
    InputError,
    Model,
    SolveError,
    decompose,
    harmonize,
    maximum,
    solve,
    total,
    where,
)


def economy(formula):
    m = Model()
    i = m.set("town", ["east", "west"])
    a, b = m.parameter("a", value=1.0), m.parameter("b", value=1.0)
    tax, y = m.instrument("tax", i, value=0.0, bounds=(0, 5)), m.variable("y", i)
    m.condition(y, y == formula(a, b, tax))
    return m


def parts(formula, changes, **options):
    m = economy(formula)
    return decompose("y", solve(m), solve(m, changes), **options)


def test_parts_are_right_where_they_cancel():
    def ratio(a, b, tax):
        return a / b + tax

    by_path = parts(ratio, {"a": 20, "b": 20})
    assert np.allclose(by_path, [np.log(20), -np.log(20)], atol=1e-7)
    by_shapley = parts(ratio, {"a": 20, "b": 20}, method="shapley")
    assert np.allclose(by_shapley[["a", "b"]], np.array([1, -1]) * (19 + 0.95) / 2)


def test_shapley_shares_a_triple_interaction_equally():
    changes = {"a": 2, "b": 3, "tax": 4}
    found = parts(lambda a, b, tax: a + (a - 1) * (b - 1) * tax, changes, method="shapley")
    assert np.allclose(found[["a", "b", "tax"]], [1 + 8 / 3, 8 / 3, 8 / 3])


@pytest.mark.slow
def test_a_cause_counts_only_past_a_kink():
    found = parts(lambda a, b, tax: maximum(a + tax - 1.9, 0), {"a": 2, "tax": [2, 0]})
    assert np.allclose(found, [[0.7, 1.4], [0.1, 0]], atol=1e-5)
    assert np.allclose(found.sum(axis=1), [2.1, 0.1], atol=1e-12)


@pytest.mark.slow
def test_a_jump_is_refused_by_the_path():
    with pytest.raises(SolveError, match="shapley"):
        parts(lambda a, b, tax: a + where(tax > 0.3, 1, 0), {"tax": 1})


def test_groups_take_entries_and_leave_the_rest():
    m = economy(lambda a, b, tax: a * b + tax + total(tax, tax.sets[0]))
    before, after = solve(m), solve(m, {"a": 2, "b": 2, "tax": [1, 3]})
    groups = {"east": m["tax"]["east"], "size": ["a", "b"]}
    for method in ("path", "shapley"):
        found = decompose("y", before, after, method, groups=groups)
        assert list(found) == ["east", "size", "tax"]
        assert np.allclose(found, [[2, 3, 3], [1, 3, 6]])
    with pytest.raises(InputError, match="two groups"):
        decompose("y", before, after, groups={"all": "tax", **groups})


def test_a_kernel_is_a_cause():
    m = Model()
    i = m.set("town", ["east", "west"])
    j, y, a = i.alias("j"), m.variable("y", i), m.parameter("a", i, value=1.0)
    road = m.kernel("road", i, j, value=np.eye(2))
    m.condition(y, y == total(road * a[j], j))
    after = solve(m, {road: [[1, 1], [0, 1]], a: 3})
    assert np.allclose(decompose(y, solve(m), after)[["a", "road"]], [[3, 2], [2, 0]])


def test_chosen_rates_are_causes():
    m = economy(lambda a, b, tax: a - tax)
    game = Game(m, players=m["town"], controls="tax", payoff=m["tax"] * m["y"])
    found = decompose(total(m["y"], m["town"]), game.nash(), game.nash(changes={"a": 3}))
    assert np.allclose(found[["a", "tax"]], [[4, -2]])
    common = harmonize(m, "tax", rate=0.25)
    assert np.allclose(decompose("y", solve(m), common)["tax"], -0.25)
    assert np.allclose(decompose("y", common, solve(m))["tax"], 0.25)


def test_solutions_that_no_cause_connects_are_refused():
    m = Model()
    x, a = m.variable("x"), m.parameter("a", value=1.0)
    m.condition(x, x**2 == a)
    with pytest.raises(InputError, match="several equilibria"):
        decompose(x, solve(m), solve(m, {a: 4, x: -3}))
    with pytest.raises(InputError, match="different models"):
        decompose(x, solve(m), solve(economy(lambda a, b, tax: a + tax)))
