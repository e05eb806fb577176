"""Responses through kernels equal those of the multiplied-out Jacobian, whatever is substituted."""

import numpy as np
import pytest
import scipy.sparse as sp

from tiebout import Model, log, total
from tiebout.algebra.derived import Formula
from tiebout.algebra.linearization import chunks
from tiebout.solvers.linear import kernel_sums, schur
from tiebout.solvers.problem import ModelProblem

PLACES = 9


def problem_with(feedback, goods, is_sparse):
    """Two kernels, whose terms follow the sums named in `feedback`. A hub has no diagonal."""
    random, m = np.random.default_rng(0), Model()
    i, k, s = m.set("place", range(PLACES)), m.set("good", range(goods)), m.set("state", "ab")
    j, state = i.alias("j"), m.map("state_of", i, s, list("abaabbaba"))
    near, far = (
        m.kernel(
            name, i, j, value=(sp.csr_array if is_sparse else np.array)(value * (value > 0.03))
        )
        for name, value in zip(
            ("near", "far"), random.uniform(0, 0.1, (2, PLACES, PLACES)), strict=True
        )
    )
    t = m.instrument("tax", i, value=random.uniform(0, 0.3, PLACES))
    x, y = (m.variable(n, i, k, start=random.uniform(1, 2, (PLACES, goods))) for n in "xy")
    g, hub = m.variable("g", i, start=1), m.variable("hub", s, start=1)
    terms = {"x": x[j, k] ** 2, "y": y[j, k] * g[j]}
    first, second = ((1 + t[j]) * sum(terms[name] for name in each) for each in feedback)
    sums = total(near * first, j), total(far * second, j)
    m.condition(x, x**2 * (1 + t) == sums[0])
    m.condition(y, 3 * y == sums[1] + g * t)
    m.condition(g, g == hub[state])
    m.condition(hub, total(9 * g, i, by=state) == total(total(y, k) * t, i, by=state))
    watched = Formula("", [i], total(log(x) * y + t * sums[0], k) + g)
    return ModelProblem(m, m.values, [t], [watched]), watched, t


@pytest.mark.parametrize(
    ("feedback", "goods", "is_sparse", "factorized"),
    [
        (("y", "xy"), 1, False, 1),
        (("xy", "x"), 2, False, 1),
        (("y", "x"), 2, True, 1),
        (("xy", "xy"), 2, False, 2),
    ],
)
@pytest.mark.parametrize("at_once", [PLACES, 4])
def test_responses_are_exact(monkeypatch, feedback, goods, is_sparse, factorized, at_once):
    monkeypatch.setattr(kernel_sums, "chunks", lambda n, _: chunks(n, 1, at_once))
    sizes, factor = [], kernel_sums.factor_dense
    monkeypatch.setattr(
        kernel_sums, "factor_dense", lambda m, **how: sizes.append(len(m)) or factor(m, **how)
    )
    monkeypatch.setattr(schur, "_BATCH", 10)
    problem, watched, tax = problem_with(feedback, goods, is_sparse)
    rows, columns = problem.system.rows_of(watched), problem.system.columns_of(tax)
    jacobian = problem.jacobian(problem.start)
    linear, plain = jacobian.linear, jacobian.dense()
    jacobian = jacobian.scaled(*np.random.default_rng(1).uniform(0.1, 10, (2, jacobian.size)))

    moves = np.eye(linear.inputs)[:, columns]
    moves[problem.columns] = np.linalg.solve(plain, -linear.dense(problem.rows, columns))
    weights = np.eye(linear.n_outputs)[:, rows]
    weights[problem.rows] = np.linalg.solve(plain.T, -linear.dense(rows, problem.columns).T)
    truth, system = linear.push(moves)[rows], schur.Schur(jacobian)
    for found, expected in [
        (
            system.adjoints(rows)[linear.inputs :],
            np.r_[linear.adjoints(weights)[linear.inputs :], weights],
        ),
        (system.tangents(columns), linear.forward(moves)),
        (system.transfer(rows, columns), truth),
        (
            system.own_transfer(np.array([rows, rows[::-1]]), columns),
            [truth.diagonal(), truth[::-1].diagonal()],
        ),
        (system.solve(jacobian.dense(), False), np.eye(jacobian.size)),
        (system.solve(jacobian.dense().T, True), np.eye(jacobian.size)),
    ]:
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    assert sizes == [factorized * PLACES * goods]


def test_a_kernel_without_any_feedback_needs_no_factors():
    m = Model()
    i = m.set("place", range(3))
    j, matrix = i.alias("j"), np.arange(9.0).reshape(3, 3)
    t, x, y = m.instrument("tax", i, value=1), m.variable("x", i), m.variable("y", i)
    m.condition(x, x == 2 * t)
    m.condition(y, y == total(m.kernel("near", i, j, value=matrix) * x[j], j))
    watched = Formula("", [i], 1 * y)
    problem = ModelProblem(m, m.values, [t], [watched])
    rows, columns = problem.system.rows_of(watched), problem.system.columns_of(t)
    jacobian = problem.jacobian(problem.start)
    system = schur.Schur(jacobian)
    np.testing.assert_allclose(system.transfer(rows, columns), 2 * matrix, atol=1e-9)
    np.testing.assert_allclose(system.own_transfer(rows[None], columns), [[0, 8, 16]], atol=1e-9)
    for transposed, dense in ((False, jacobian.dense()), (True, jacobian.dense().T)):
        np.testing.assert_allclose(system.solve(dense, transposed), np.eye(6), atol=1e-9)
