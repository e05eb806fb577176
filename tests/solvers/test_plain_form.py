"""IPOPT gets a last attempt at a small model as it is written."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tiebout import Model, exp, solve
from tiebout.solvers import strategy
from tiebout.solvers.backends import backend
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.scaled import Scaled


def test_ipopt_as_it_comes_takes_the_hundreds_of_steps_that_it_needs(monkeypatch):
    monkeypatch.setattr(strategy, "_starts", lambda *_: 0)  # they would take seconds
    m = Model()
    x, y = m.variable("x", start=200), m.variable("y")
    m.condition(x, exp(x) - 1e6 * y)
    m.condition(y, y - x * x - 1)
    found = solve(m, solver="ipopt")
    assert (found.solver, found.path[-1]) == ("ipopt", "ipopt: as written, solved")
    root = brentq(lambda x: x - np.log(1e6 * (x * x + 1)), 10, 30)
    assert found["x"] == pytest.approx(root, rel=1e-9)


def test_pairs_are_finished_on_their_bounds():
    m = Model()
    x, y, z = (
        m.variable("x", lower=0),
        m.variable("y", lower=0, upper=2),
        m.variable("z", positive=True),
    )
    m.condition(x, x + y * z)
    m.condition(y, y - 5 + x)
    m.condition(z, z * z == y + 7)
    problem = ModelProblem(m, m.values)
    scaled = Scaled(problem, problem.start)
    attempt = backend("ipopt", "plain")(scaled, Run(), "ipopt")
    assert attempt.converged
    assert scaled.natural(attempt.point).tolist() == [0, 2, pytest.approx(3, abs=1e-10)]
