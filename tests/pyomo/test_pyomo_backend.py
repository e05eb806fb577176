"""Solvers named pyomo:NAME work, or are refused with the reason."""

import shutil

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.asl import AmplInterface

import tiebout.pyomo  # noqa: F401 (registers the solver)
from tiebout import InputError, Model, SolveError, Solver, solve

needs_ipopt = pytest.mark.skipif(not shutil.which("ipopt"), reason="needs the ipopt executable")


def market():
    m = Model("market")
    x, y = m.variable("x", lower=0, start=1), m.variable("y", lower=0, start=1)
    m.condition(x, x**3 >= 27)
    m.condition(y, x + y >= 2)
    return m


@pytest.mark.parametrize("options", [{}, {"solver": "tiebout"}], ids=str)
def test_mpec_nlp_solves_complementarity(options):
    found = solve(market(), solver=Solver("pyomo:mpec_nlp", options, time_limit=60))
    assert (found["x"], found["y"]) == pytest.approx((3, 0), abs=1e-8)
    assert found.solver == "pyomo:mpec_nlp"


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("mpec_nlp", {"solver": "absent"}, "calls another, 'absent', which Pyomo does not find"),
        ("multistart", {}, "keeps no time limit"),
        ("multistart", {"solver": "tiebout"}, "keeps no time limit"),
        ("trustregion", {}, "even on the problem x = 1, it failed .*degrees_of_freedom"),
    ],
)
def test_a_solver_that_cannot_work_is_refused_with_the_reason(name, options, reason):
    with pytest.raises(InputError, match=reason):
        solve(market(), solver=Solver(f"pyomo:{name}", options))


def test_pyomos_cyipopt_works_or_names_the_library_that_it_lacks():
    pytest.importorskip("cyipopt")
    solver = Solver("pyomo:cyipopt", time_limit=60)
    if AmplInterface.available():
        assert solve(market(), solver=solver)["x"] == pytest.approx(3)
    else:
        with pytest.raises(InputError, match="pynumero_ASL"):
            solve(market(), solver=solver)


@pytest.mark.parametrize("name", ["tiebout", "mpec_nlp"])
def test_a_time_limit_is_reported_as_one(name):
    with pytest.raises(SolveError, match="time limit"):
        solve(market(), solver=Solver(f"pyomo:{name}", time_limit=1e-3))


@pytest.mark.parametrize("limit", ["max_cpu_time", "max_wall_time"])
@pytest.mark.parametrize("name", ["ipopt", pytest.param("pyomo:ipopt", marks=needs_ipopt)])
def test_so_is_a_time_limit_among_ipopts_own_options(name, limit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=-1.2)
    m.valley = pyo.Objective(expr=100 * (m.x[1] - m.x[0] ** 2) ** 2 + (1 - m.x[0]) ** 2)
    options = {"solver": name, limit: 1e-9}
    ending = pyo.SolverFactory("tiebout").solve(m, options=options, load_solutions=False).solver
    assert ending.termination_condition == "maxTimeLimit"
    assert "time" in ending.message.lower()
