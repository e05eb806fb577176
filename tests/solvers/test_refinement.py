"""Factors that are stale, or in single precision, must not show in a derivative."""

import numpy as np
import pytest

from tiebout import Model, solve, total
from tiebout.solvers.linear import schur
from tiebout.solvers.linear.kernel_sums import KernelSums
from tiebout.solvers.linear.refinement import KeptFactors
from tiebout.solvers.problem import ModelProblem

SIZE = 60


def jacobian_at(tax, unit=1.0):
    """The Jacobian of an economy with a kernel."""
    random, m = np.random.default_rng(0), Model()
    i = m.set("place", range(SIZE))
    j = i.alias("j")
    near = m.kernel("near", i, j, value=random.uniform(0, 1.2 / SIZE, (SIZE, SIZE)))
    t, x = m.instrument("tax", i, value=tax), m.variable("x", i, positive=True)
    m.condition(x, x * (1 + t) == 1 + total(near * (unit * x[j] ** 0.8 * (1 - t[j])), j) / unit)
    m = solve(m, solver="newton").model
    problem = ModelProblem(m, m.values)
    return problem.jacobian(problem.start)


@pytest.fixture
def factorized(monkeypatch):
    """The precision of each dense matrix that is formed."""
    formed, matrix = [], KernelSums.matrix
    monkeypatch.setattr(schur, "_FEW_COLUMNS", 1)
    monkeypatch.setattr(
        KernelSums, "matrix", lambda s, kind: formed.append(kind) or matrix(s, kind)
    )
    return formed


@pytest.mark.parametrize("transposed", [False, True])
def test_kept_factors_give_exact_solutions_nearby_and_far_away(factorized, transposed):
    kept, right = KeptFactors(), np.random.default_rng(1).normal(size=(SIZE, 4))
    right[:, 2], right[:, 3] = 0, right[:, 0]  # neither may break a block method
    for tax in (0.1, 0.1001, 0.11, 0.9):
        jacobian = jacobian_at(tax)
        matrix = jacobian.dense().T if transposed else jacobian.dense()
        solved = schur.Schur(jacobian, kept).solve(right, transposed)
        np.testing.assert_allclose(matrix @ solved, right, rtol=0, atol=1e-10)
        assert tax > 0.2 or factorized == [np.float32]


def test_sums_beyond_the_range_of_single_precision_get_exact_factors(factorized):
    jacobian, right = jacobian_at(0.1, unit=1e60), np.ones((SIZE, 2))
    solved = schur.Schur(jacobian, KeptFactors()).solve(right, False)
    np.testing.assert_allclose(jacobian.dense() @ solved, right, rtol=1e-10)
