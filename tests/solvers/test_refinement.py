"""Factors that are stale, or in single precision, must not show in a derivative."""

import numpy as np
import pytest

from tiebout import Model, log, solve, total
from tiebout.algebra.derived import Formula
from tiebout.solvers.linear import schur
from tiebout.solvers.linear.refinement import Carried, KeptFactors
from tiebout.solvers.problem import ModelProblem

SIZE = 60


def jacobian_at(tax, unit=1.0):
    """The Jacobian of an economy with a kernel, and its true responses to every tax."""
    random, m = np.random.default_rng(0), Model()
    i = m.set("place", range(SIZE))
    j = i.alias("j")
    near = m.kernel("near", i, j, value=random.uniform(0, 1.2 / SIZE, (SIZE, SIZE)))
    t, x = m.instrument("tax", i, value=tax), m.variable("x", i, positive=True)
    m.condition(x, x * (1 + t) == 1 + total(near * (unit * x[j] ** 0.8 * (1 - t[j])), j) / unit)
    m, watched = (
        solve(m, solver="newton").model,
        Formula("", [i], log(x) + t * total(near * x[j], j)),
    )
    problem = ModelProblem(m, m.values, [t], [watched])
    rows, columns = problem.system.rows_of(watched), problem.system.columns_of(t)
    jacobian = problem.jacobian(problem.start)
    block = jacobian.linear.dense
    moves = np.linalg.solve(jacobian.dense(), -block(problem.rows, columns))
    return jacobian, rows, columns, block(rows, columns) + block(rows, problem.columns) @ moves


@pytest.fixture
def factorized(monkeypatch):
    """The precision of each dense matrix that is formed."""
    formed, matrix = [], schur.Schur.matrix
    monkeypatch.setattr(schur, "_FEW_COLUMNS", 1)
    monkeypatch.setattr(
        schur.Schur, "matrix", lambda s, kind: formed.append(kind) or matrix(s, kind)
    )
    return formed


@pytest.mark.parametrize("transposed", [False, True])
def test_kept_factors_give_exact_solutions_nearby_and_far_away(factorized, transposed):
    kept, right = KeptFactors(), np.random.default_rng(1).normal(size=(SIZE, 4))
    right[:, 2], right[:, 3] = 0, right[:, 0]  # neither may break a block method
    for tax in (0.1, 0.1001, 0.11, 0.9):
        jacobian = jacobian_at(tax)[0]
        matrix = jacobian.dense().T if transposed else jacobian.dense()
        solved = schur.Schur(jacobian, kept).solve(right, transposed)
        np.testing.assert_allclose(matrix @ solved, right, rtol=0, atol=1e-10)
        assert tax > 0.2 or factorized == [np.float32]


def test_sums_beyond_the_range_of_single_precision_get_exact_factors(factorized):
    jacobian, right = jacobian_at(0.1, unit=1e60)[0], np.ones((SIZE, 2))
    solved = schur.Schur(jacobian, KeptFactors()).solve(right, False)
    np.testing.assert_allclose(jacobian.dense() @ solved, right, rtol=1e-10)


def test_own_responses_are_exact_and_their_estimates_become_so_at_rest(factorized):
    carried, errors = Carried(), []
    for tax, some in [(0.1, slice(None)), *[(0.11, slice(5, 40, 2))] * 5]:
        jacobian, rows, columns, truth = jacobian_at(tax)
        asked, own = (rows[None, some], columns[some]), truth.diagonal()[some]
        errors.append(np.abs(schur.Schur(jacobian).own_transfer(*asked, carried) - own).max())
    assert factorized == [np.float32]
    assert errors[0] < 1e-7 < errors[1]
    assert errors[-1] < 1e-10
    np.testing.assert_allclose(schur.Schur(jacobian).own_transfer(*asked)[0], own, rtol=1e-10)
    np.testing.assert_allclose(schur.Schur(jacobian).transfer(rows, columns), truth, atol=1e-11)
