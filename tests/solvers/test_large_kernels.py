"""Shortcuts with a large dense kernel must leave the answer exact."""

import logging

import numpy as np
import pytest

import tiebout
from tiebout import Game, Model, exp, progress, total
from tiebout.solvers.nlp import equation_form

SIZE = 1010  # large enough for products in single precision


def spillovers(kernel, own):
    """x = own + kernel @ x, whose answer is a linear solve."""
    m = Model("spillovers")
    i = m.set("place", range(len(own)))
    j = i.alias("other")
    links, x = m.kernel("links", i, j, value=kernel), m.variable("x", i, start=own)
    m.condition(x, x == m.parameter("own", i, value=own) + total(links * x[j], j))
    return m


def exact(kernel, own):
    return np.linalg.solve(np.eye(len(own)) - kernel, own)


def on_a_line(size):
    kernel = 1 / (1 + np.abs(np.subtract.outer(np.arange(size), np.arange(size)))) ** 1.2
    return 0.9 * kernel / kernel.sum(1, keepdims=True), np.random.default_rng(0).uniform(1, 2, size)


@pytest.mark.parametrize("unit", [1.0, 1e60])
def test_newton_is_exact_also_beyond_the_range_of_single_precision(unit):
    kernel, own = on_a_line(SIZE)
    units = np.where(np.arange(SIZE) % 2, unit, 1.0)
    model = spillovers(kernel * units[:, None] / units, own * units)
    found = tiebout.solve(model, solver="newton")["x"]
    assert np.allclose(found / units, exact(kernel, own), rtol=1e-9, atol=0)


def test_a_kernel_that_is_changed_in_place_gives_its_new_answer():
    kernel, own = on_a_line(SIZE)
    model = spillovers(kernel, own)
    tiebout.solve(model, solver="newton")
    kernel *= -0.5
    found = tiebout.solve(model, solver="newton")["x"]
    assert np.allclose(found, exact(kernel, own), rtol=1e-9, atol=0)


def test_ipopt_takes_a_finer_kernel_when_a_coarse_one_is_slow(monkeypatch):
    kernel, own = on_a_line(300)
    monkeypatch.setattr(equation_form, "_EXACT_ENTRIES", 0)
    monkeypatch.setattr(equation_form, "_FILL", 2)
    monkeypatch.setattr(equation_form, "_THRESHOLDS", (0.1, 1e-4))
    monkeypatch.setattr(equation_form, "_NEAR", 1.0)
    solver = tiebout.Solver("ipopt", iteration_limit=25)
    found = tiebout.solve(spillovers(kernel, own), solver=solver)
    assert found.solver == "ipopt"
    assert np.allclose(found["x"], exact(kernel, own), rtol=1e-8, atol=0)


def test_a_long_solve_tells_its_iteration(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_PAUSE", 0.0)
    with caplog.at_level(logging.INFO, logger="tiebout"):
        tiebout.solve(spillovers(*on_a_line(5)), solver="newton")
    assert "iteration 1" in caplog.messages


def test_a_solve_does_not_depend_on_those_before_it():
    kernel, own = on_a_line(600)
    model = spillovers(kernel, own)
    for other in (kernel, -kernel, np.roll(kernel, 200, axis=1)):
        found = tiebout.solve(model, {"links": other}, solver="newton")["x"]
        assert np.allclose(found, exact(other, own), rtol=1e-9, atol=0)


def test_a_large_term_follows_its_rates_and_its_data():
    """Revenue is t * total(exp(-t * cost)), whose slope is written out below."""
    m, random = Model("tolls"), np.random.default_rng(0)
    i, j = m.set("road", range(2)), m.set("driver", range(6000))
    toll = m.instrument("toll", i, value=0.5, bounds=(0, 5))
    trips = m.variable("trips", i, start=1.0)
    dislike = m.define("dislike", m.parameter("cost", i, j, value=1) ** 2)
    m.condition(trips, trips == total(exp(-toll * dislike), j) / len(j))
    game = Game(m, players=i, controls=toll, payoff=toll * trips)
    for low in (1.0, 2.0):
        cost = random.uniform(low, low + 0.5, (2, 6000))
        found = game.nash(changes={"cost": cost})["toll"].to_numpy()[:, None]
        slopes = (np.exp(-found * cost**2) * (1 - found * cost**2)).mean(1)
        assert np.abs(slopes).max() < 1e-9
