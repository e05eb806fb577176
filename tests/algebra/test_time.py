"""Ordered sets: lags, leads, ends, and labels as numbers."""

import numpy as np
import pytest

from tiebout import Game, Model, ModelError, log, maximum, optimize, solve, total, where


@pytest.fixture
def m():
    m = Model()
    t = m.set("year", range(2030, 2035), ordered=True)
    m.parameter("a", t, value=[1, 2, 4, 8, 16])
    m.variable("k", t)
    return m


def test_no_entry_beyond_the_end_is_changed_or_differentiated():
    m = Model()
    t = m.set("year", range(3), ordered=True)
    tax, k = m.instrument("tax", t, value=0.1), m.variable("k", t)
    m.condition(k, k == 1 - tax)
    with pytest.raises(ModelError, match="falls off"):
        solve(m, {tax[t + 1]: [0.2, 0.3, 0.4]})
    slopes = solve(m).derivative(k[t - 1.0], tax)
    np.testing.assert_allclose(slopes, [[np.nan] * 3, [-1, 0, 0], [0, -1, 0]])


def test_lags_leads_ends_and_numbers(m):
    t, a = m["year"], m["a"]
    assert m.value(where(t == t.first, 0, a[t - 1])).tolist() == [0, 1, 2, 4, 8]
    assert m.value(total(a[t + 2], t, where=t < t.last - 1)) == 4 + 8 + 16
    assert m.value(a[t.last] - a[t.first + 1]) == 14
    assert m.value(2 ** (t.value - t.first.value)).tolist() == m.value(a).tolist()
    assert m.value(total(a, t, where=t >= 2033)) == 24
    s = t.alias("s")
    assert m.value(total(a[s], s, where=s <= t)).tolist() == [1, 3, 7, 15, 31]
    assert repr(a[t - 1] + a[t + 2 - 1]) == "a[year - 1] + a[year + 1]"


def test_a_law_of_motion_may_be_written_forward_or_backward(m):
    t, a, k = m["year"], m["a"], m["k"]
    forward, backward = m.copy(), m.copy()
    forward.condition(k[t.first], k[t.first] == 10)
    forward.condition(k[t + 1], k[t + 1] == k / 2 + a)
    backward.condition(k, k == where(t == t.first, 10, k[t - 1] / 2 + a[t - 1]))
    for model in (forward, backward):
        assert solve(model)["k"].tolist() == pytest.approx([10, 6, 5, 6.5, 11.25])


def test_a_definition_has_no_value_beyond_the_end(m):
    t, a, k = m["year"], m["a"], m["k"]
    growth = m.define("growth", a[t + 1] / a)
    np.testing.assert_array_equal(m.value(growth), [2, 2, 2, 2, np.nan])
    m.condition(k, k == growth, where=t < t.last)
    assert solve(m)["k"].tolist() == pytest.approx([2, 2, 2, 2, 1])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, t, k: m.condition(k, k == k[t - 1]), r"At \[2030\].*where=t > t.first"),
        (lambda m, t, k: m.condition(k, k == k[t + 2], where=t < t.last), r"2033.*t.last - 1"),
        (lambda m, t, k: m.condition(k, k == total(m.define("d", k[t + 1]), t)), "falls off"),
        (lambda m, t, k: m.condition(k, k == where(k > 0, k[t - 1], 1)), "falls off"),
        (lambda m, t, k: m.condition(k, k == (2 * k[t - 1])[t.first]), "falls off"),
        (lambda m, t, k: m.condition(k[t + 1], k[t + 1] == k[t - 1]), "falls off"),
        (lambda m, t, k: k[t.last + 1], "falls off"),
        (lambda m, t, k: m.set("place", "ab") - 1, "ordered=True"),
        (lambda m, t, k: m.set("place", "ab").last, "ordered=True"),
        (lambda m, t, k: m.set("place", "ab").value, "not numbers"),
        (lambda m, t, k: 0.9**t, r"t\.value"),
        (lambda m, t, k: k * (t - 1), r"t\.value"),
        (lambda m, t, k: k[t - 0.5], "whole number"),
    ],
)
def test_mistakes_with_time_are_named(m, mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake(m, m["year"], m["k"])


def test_a_payoff_or_an_objective_may_not_fall_off_the_end(m):
    t, k = m["year"], m["k"]
    tax = m.instrument("tax", t, value=0.1, bounds=(0, 1))
    m.condition(k, k == 1 - tax)
    with pytest.raises(ModelError, match="falls off the last year"):
        optimize(m, total(tax * k[t + 1], t), tax)
    with pytest.raises(ModelError, match="falls off the last year"):
        Game(m, players=t, controls=tax, payoff=tax * k[t + 1]).nash()
    with pytest.raises(ModelError, match="falls off the first year"):
        Game(m, players=t, controls=tax, payoff=tax * k).nash(constraints=tax >= tax[t - 1])


@pytest.mark.parametrize("conduct", ["general", "local"])
def test_a_dynamic_game_has_its_closed_form(conduct):
    """The base is 1 - tax - half of last year's tax, so the conditions are tridiagonal."""
    m = Model()
    i, t = m.set("region", ["a", "b"]), m.set("year", range(4), ordered=True)
    size = m.parameter("size", i, value=[1, 2])
    tax, base = m.instrument("tax", i, t, value=0.1), m.variable("base", i, t)
    m.condition(base, base == size - tax - where(t > t.first, tax[i, t - 1], 0) / 2)
    game = Game(m, players=i, controls=tax, payoff=total(tax * base, t), conduct=conduct)
    rates = np.linalg.solve(2 * np.eye(4) + (np.eye(4, k=1) + np.eye(4, k=-1)) / 2, np.ones(4))
    expected = [*rates, *2 * rates]
    assert game.nash()["tax"].tolist() == pytest.approx(expected)
    assert solve(game.stacked())["tax"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("conduct", ["general", "local"])
def test_the_players_may_be_ordered(conduct):
    m = Model()
    i = m.set("town", range(3), ordered=True)
    tax, base = m.instrument("tax", i, value=0.1), m.variable("base", i)
    m.condition(base, base == 1 - tax + where(i < i.last, tax[i + 1], 0))
    game = Game(m, players=i, controls=tax, payoff=tax * base, conduct=conduct)
    assert game.nash()["tax"].tolist() == pytest.approx([7 / 8, 3 / 4, 1 / 2])


def paths(sparse, conduct):
    """Stocks on links build up over time, and a sum in a condition has a lead."""
    m = Model()
    i, t = m.set("i", list("abc")), m.set("t", range(3), ordered=True)
    j = i.alias("j")
    d = m.parameter("d", i, j, value=[[0, 1, 0.5], [0, 0, 0], [0.3, 0, 0]])
    tax = m.instrument("tax", i, t, value=0.2, bounds=(0, 0.9))
    s = m.variable("s", i, j, t, start=0, where=d > 0 if sparse else None)
    fear = m.variable("fear", i, t, start=0)
    m.condition(s[i, j, t.first], s[i, j, t.first] == 0)
    m.condition(s[i, j, t + 1], s[i, j, t + 1] == s / 2 + d * (tax - tax[j, t]) / 4)
    m.condition(fear, fear == total(tax[j, t + 1] ** 2, j) / 10, where=t < t.last)
    base = 1 - tax - fear - total(s, j) + total(s[j, i, t], j)
    return Game(m, players=i, controls=tax, payoff=total(tax * base, t), conduct=conduct)


def test_lags_go_with_sums_and_sparse_variables():
    expected = paths(False, "general").nash()["tax"].tolist()
    assert solve(paths(True, "general").stacked())["tax"].tolist() == pytest.approx(expected)
    sparse, dense = (paths(form, "local").nash()["tax"].tolist() for form in (True, False))
    assert sparse == pytest.approx(dense)


def test_a_lead_may_sit_in_a_kink():
    """Raising a rate costs more than it brings, so the rates rise no further than the first."""
    m = Model()
    i, t = m.set("i", ["a"]), m.set("t", range(2), ordered=True)
    size, tax = m.parameter("size", t, value=[1, 1.2]), m.instrument("tax", i, t, value=0.1)
    cost = m.variable("cost", i, t, start=0)
    m.condition(cost, cost == maximum(0, tax[i, t + 1] - tax), where=t < t.last)
    game = Game(m, players=i, controls=tax, payoff=total(tax * (size - tax) - cost, t))
    assert game.nash()["tax"].tolist() == pytest.approx([0.55, 0.55])


def test_lags_export_to_pyomo(m):
    pyo = pytest.importorskip("pyomo.environ")
    from tiebout.pyomo import to_pyomo

    t, a, k = m["year"], m["a"], m["k"]
    m.condition(k, k == where((t > t.first) & (a < 10), log(k[t - 1]) + a, 3))
    rows = list(to_pyomo(solve(m).model).component_data_objects(pyo.Constraint))
    assert len(rows) == 5
    assert max(abs(pyo.value(row.body) - pyo.value(row.upper)) for row in rows) < 1e-9
