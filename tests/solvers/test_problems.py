import numpy as np
import problems
import pytest

from tiebout import solve

pytestmark = pytest.mark.parametrize("solver", ["newton", "ipopt", "casadi-ipopt", "auto"])


@pytest.mark.parametrize("start", problems.KOJIMA_STARTS)
def test_kojima_shindo(solver, start):
    x = solve(problems.kojima_shindo(start, problems.KOJIMA), solver=solver)["x"]
    assert any(np.allclose(x, each, atol=1e-7) for each in (problems.DEGENERATE, problems.REGULAR))


@pytest.mark.parametrize("start", problems.KOJIMA_STARTS)
def test_josephy(solver, start):
    x = solve(problems.kojima_shindo(start, problems.JOSEPHY), solver=solver)["x"]
    np.testing.assert_allclose(x, problems.DEGENERATE, atol=1e-8)


@pytest.mark.parametrize("start", [0, 3])
def test_billups(solver, start):
    assert solve(problems.billups(start), solver=solver)["x"] == pytest.approx(1 + 1.01**0.5)


def test_mathiesen(solver):
    solution = solve(problems.mathiesen(), solver=solver)
    np.testing.assert_allclose([solution["y"], *solution["p"]], [3, 6, 1, 5], rtol=1e-8)


@pytest.mark.parametrize("money", [1, 1e9, 1e-6])
@pytest.mark.parametrize(
    ("tax", "expected"),
    [
        (0.0, [1.373471, 1.399111, 1.093076, 24.942473, 54.378170, 34.336779, 60]),
        (0.5, [1.127644, 1.466515, 1.005773, 22.386708, 57.306968, 29.101960, 61.366284]),
    ],
)
def test_shoven_whalley(solver, tax, expected, money):
    s = solve(problems.shoven_whalley(money), {"tax": {"manufacturing": tax}}, solver=solver)
    found = [s["r"], *s["p"], *s["q"] / money, *s["income"] / money]
    np.testing.assert_allclose(found, expected, atol=1e-6)
