"""Many cases of one economy, solved together."""

import numpy as np
import pytest

from tiebout import Model, log
from tiebout.solvers.batch import Anchor, BatchSolver
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize(
    "condition",
    [
        lambda price, tax: price == 1 / (1 - tax),
        lambda price, tax: price * (1 - tax) == 1,
        lambda price, tax: log(price) == -log(1 - tax),
    ],
)
def test_a_case_at_a_pole_has_no_solution(condition, positive):
    m = Model()
    tax, price = m.instrument("tax", value=0), m.variable("price", start=1, positive=positive)
    m.condition(price, condition(price, tax))
    problem = ModelProblem(m, m.values, [tax])
    solver = BatchSolver(Anchor.of(problem), problem.system.columns_of(tax)[None], Run(), 1e-10)

    half, whole = solver.from_anchor(np.zeros(2, int), np.array([[0.5], [1.0]]))[:, 0]
    assert half == pytest.approx(np.log(2) if positive else 2)
    assert np.isnan(whole)
