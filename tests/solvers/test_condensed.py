"""Substituting a lifted matrix's narrow sums leaves its solutions as they were."""

import numpy as np

from tiebout import Model, exp, total
from tiebout.solvers.linear.lifted import Lifted, condensed
from tiebout.solvers.problem import ModelProblem

PLACES = 30


def test_narrow_sums_go_and_a_sum_that_all_places_share_stays():
    m, random = Model(), np.random.default_rng(0)
    i, k = m.set("place", range(PLACES)), m.set("good", range(2))
    x = m.variable("x", i, k, start=random.uniform(1, 2, (PLACES, 2)))
    own = total(x**2, k)
    nested = total(exp(-own) * x, k)
    world = total(own * nested, i)
    m.condition(x, x * own + nested == world)
    problem = ModelProblem(m, m.values)
    jacobian = problem.jacobian(problem.start)
    lifted = Lifted(jacobian, 0.0).matrix(jacobian)

    small, n = condensed(lifted, jacobian.size), jacobian.size
    assert lifted.shape[0] > n + 2 * PLACES
    assert small.shape == (n + 1, n + 1)
    inverse = np.linalg.inv(small.toarray())[:n, :n]
    np.testing.assert_allclose(inverse @ jacobian.dense(), np.eye(n), atol=1e-10)
