"""Every back end on the same problems; fallbacks, limits and diagnosis."""

import logging
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import networks
import numpy as np
import problems
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from small_games import shopping

from tiebout import (
    InputError,
    Model,
    ModelError,
    SolveError,
    Solver,
    available_solvers,
    compare_solvers,
    diagnose,
    exp,
    log,
    solve,
    sqrt,
    total,
)
from tiebout.solvers.nlp.casadi_adapter import _Callback
from tiebout.solvers.nlp.program import Guard
from tiebout.solvers.run import Run

BACK_ENDS = list(available_solvers().query("works").index)
BACK_ENDS += ["pyomo:tiebout"]
BOUNDS = {
    "lower": (1, np.inf),
    "upper": (-np.inf, -0.5),
    "both": (0.2, 0.9),
    "equal": (2, 2),
    "none": (-np.inf, np.inf),
}


@pytest.mark.parametrize("solver", BACK_ENDS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), extra=st.lists(st.sampled_from(list(BOUNDS)), max_size=4))
def test_every_back_end_honours_every_kind_of_bound(solver, seed, extra):
    """A strongly monotone problem, built around a solution that is known and so unique."""
    random = np.random.default_rng(seed)
    lower, upper = np.array([BOUNDS[kind] for kind in [*BOUNDS, *extra]]).T
    n = len(lower)
    raw = random.uniform(-2, 3, n)
    answer, skew = raw.clip(lower, upper), random.standard_normal((n, n))
    matrix = np.eye(n) + 0.3 * (skew - skew.T)
    shift = (answer - raw) - matrix @ answer - 0.1 * np.exp(answer / 2)

    m = Model()
    i = m.set("i", range(n))
    a, b = m.kernel("a", i, j := i.alias("j"), value=matrix), m.parameter("b", i, value=shift)
    x = m.variable("x", i, start=0, lower=lower, upper=upper)
    m.condition(x, total(a * x[j], j) + 0.1 * exp(x / 2) + b)
    solution = solve(m, solver=solver)
    np.testing.assert_allclose(solution["x"], answer, atol=1e-7)
    assert solution.residual <= 1e-9
    assert solution.solver == solver or solver == "auto"


def scalar(condition, start=1.0, **bounds):
    m = Model()
    x = m.variable("x", start=start, **bounds)
    m.condition(x, condition(x), name="the market")
    return m


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
@pytest.mark.parametrize(
    "model",
    [
        scalar(lambda x: x**2 + 1 == 0),
        scalar(lambda x: 1 / (x - 1) == 0, start=1 + 1e-14, lower=0, upper=2),
        scalar(lambda x: sqrt(x) + 1 == 0, lower=0),
        scalar(lambda x: 1e-12 * (x**2 + 1) == 0),
        scalar(lambda x: exp(x) == 0),
        scalar(lambda x: x == -1, lower=0),
    ],
    ids=["no root", "pole", "steep", "tiny units", "asymptote", "equation at a bound"],
)
def test_what_has_no_solution_is_never_returned(model, solver):
    with pytest.raises(SolveError, match="the market"):
        solve(model, solver=Solver(solver, iteration_limit=300))


def test_a_failure_names_the_worst_condition_and_its_region():
    m = Model()
    i = m.set("region", ["BRA", "DEU"])
    wage, gap = m.variable("wage", i), m.parameter("gap", i, value=[-1, 2])
    m.condition(wage, wage**2 + gap == 0, name="labour market")
    with pytest.raises(SolveError, match=r"Worst conditions: labour market\[DEU\] is off by"):
        solve(m, solver="newton")


def test_a_nan_is_named():
    m = Model()
    i = m.set("region", ["BRA", "DEU"])
    x, flow = m.variable("x", i), m.parameter("flow", i, value=[1, -1])
    m.condition(x, x == log(flow), name="gravity")
    with pytest.raises(SolveError, match=r"Not a number.*gravity\[DEU\]"):
        solve(m)


def test_a_missing_numeraire_and_a_redundant_condition_are_named():
    with pytest.raises(ModelError, match=r"market 1.*numeraire is missing"):
        solve(problems.mathiesen(numeraire=False))
    m = Model()
    x, y, z = (m.variable(name) for name in "xyz")
    m.condition(x, x + y == 3, name="budget")
    m.condition(y, 2 * x + 2 * y == 6, name="budget again")
    m.condition(z, z == 1, name="innocent")
    with pytest.raises(ModelError, match=r"depend on one another: budget, budget again\."):
        solve(m)


def test_a_double_root_is_not_taken_for_a_continuum():
    assert solve(scalar(lambda x: (x - 2) ** 2 == 0), solver="newton")["x"] == pytest.approx(
        2, abs=1e-4
    )


def test_the_dropped_market_and_stated_identities_are_checked():
    m = Model()
    p = m.variable("p", m.set("good", "ab"), positive=True)
    m.condition(p["a"], p["a"] == 2 * p["b"], name="market a")
    m.condition(p["b"], p["a"] == 3 * p["b"], name="market b")
    m.numeraire(p["b"] == 1)
    with pytest.raises(SolveError, match=r"market b, which the numeraire replaces.*Walras"):
        solve(m)
    m = scalar(lambda x: x == 2)
    m.check("accounts", m["x"] <= 1.9)
    with pytest.raises(SolveError, match="'accounts' fails"):
        solve(m)


def test_a_distant_start_is_rescued_in_logs():
    model = shopping().model
    far = solve(model, {"index": 1}, solver="newton")
    np.testing.assert_allclose(far["p"], solve(model)["p"])
    assert far.path[-1] == "newton: solved in logs"


def test_diagnose_tells_a_baseline_that_is_no_equilibrium():
    m = problems.shoven_whalley()
    assert "baseline is not an equilibrium" in diagnose(m)[0]
    assert diagnose(solve(m).model) == []


def test_auto_falls_back_and_then_walks_the_shock():
    m = Model()
    x, a = m.variable("x", start=1), m.parameter("a", value=0)
    m.condition(x, log(x - a) == 0)  # undefined at the start, once a has moved
    solution = solve(m, {a: 3})
    assert solution["x"] == pytest.approx(4)
    assert [step.split(":")[0] for step in solution.path] == ["ipopt", "newton", "newton"]
    assert "walking the shock" in solution.path[-1]


@pytest.mark.parametrize("solver", ["newton", "ipopt", "casadi-ipopt"])
def test_limits_and_native_options(solver):
    m = problems.shoven_whalley()
    with pytest.raises(SolveError, match="iteration limit of 2"):
        solve(m, solver=Solver(solver, iteration_limit=2))
    with pytest.raises(SolveError, match="time limit"):
        solve(m, solver=Solver(solver, time_limit=1e-9))
    with pytest.raises(InputError, match="max_iteratons"):
        solve(m, solver=Solver(solver, {"max_iteratons": 5}))
    cap = {"max_iterations" if solver == "newton" else "max_iter": 1}
    with pytest.raises(SolveError, match="iteration"):
        solve(problems.billups(300), solver=Solver(solver, cap))


def test_an_unknown_or_absent_solver_says_what_to_do():
    with pytest.raises(InputError, match="Did you mean 'ipopt'"):
        Solver("ipotp")
    with pytest.raises(InputError, match="To get it"):
        Solver("pyomo:no_such_solver")


def test_solvers_can_be_compared():
    m = problems.shoven_whalley()
    table = compare_solvers(
        lambda s: solve(m, solver=s), ["newton", "ipopt", Solver("auto", iteration_limit=1)]
    )
    assert table.loc["ipopt", "difference"] < 1e-9
    assert "iteration limit" in table.loc["auto", "failure"]


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [np.asarray, sp.csr_array])
def test_large_problems_agree_across_methods(kernel):
    """Krylov against IPOPT with a cut kernel, and three routes to one derivative."""
    base = solve(shopping(600, kernel=kernel).model, solver="newton")
    shock = {"tax": np.linspace(0, 0.2, 600)}
    krylov, ipopt = (solve(base.model, shock, solver=name) for name in ("newton", "ipopt"))
    np.testing.assert_allclose(krylov["p"], ipopt["p"], rtol=1e-8)

    tax = base.model["tax"]
    whole, one = base.derivative("p", tax), base.derivative("p", tax["c7"])
    up, down = (solve(base.model, {tax["c7"]: 0.05 + h})["p"] for h in (1e-4, -1e-4))
    np.testing.assert_allclose(whole["c7"], one.iloc[:, 0], atol=1e-9)
    np.testing.assert_allclose(whole["c7"], (up - down) / 2e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("solver", "owner", "method"),
    [
        ("ipopt", Guard, "proceed"),
        ("casadi-ipopt", Guard, "proceed"),
        ("casadi-ipopt", _Callback, "get_n_in"),  # called by CasADi while the problem is built
    ],
)
def test_ctrl_c_stops_ipopt(solver, owner, method, monkeypatch):
    m = Model()
    x = m.variable("x", start=30)
    m.condition(x, exp(x) == 1)  # about thirty steps away
    solver, original, iterations = Solver(solver), getattr(owner, method), []

    def interrupted(self):
        signal.raise_signal(signal.SIGINT)
        return original(self)

    monkeypatch.setattr(owner, method, interrupted)
    monkeypatch.setattr(Run, "count", lambda run: iterations.append(run))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(m, solver=solver)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not iterations


@pytest.mark.slow
def test_huge_values_do_not_hide_an_inconsistency():
    for lower in (None, 0):
        m = Model()
        x, y = (m.variable(name, lower=lower) for name in "xy")
        m.condition(x, x - y - 1)
        m.condition(y, y - x - 1)
        with pytest.raises(SolveError):
            solve(m, solver="newton")
    with pytest.raises(SolveError):
        solve(scalar(lambda x: x / (1 + x) == 1), solver="newton")


@pytest.mark.parametrize("solver", [s for s in BACK_ENDS if "ipopt" in s or s == "uno"])
def test_nlp_solvers_get_a_network_as_pairs(solver):
    case = networks.transport(6)
    solution = solve(case.model, solver=solver)
    assert case.error(solution) < 1e-9
    assert solution.path[-1] == f"{solver}: on the pairs, solved"


@pytest.mark.parametrize("order", [4, 10])
def test_a_flat_root_is_reached(order):
    model = scalar(lambda x: -((1 - x) ** order) >= 0, start=0.1, lower=0)
    assert solve(model, solver="newton")["x"] == pytest.approx(1, abs=1e-6)


def test_no_solver_is_credited_with_a_start_that_solves():
    model = scalar(lambda x: x == 1)
    solution = solve(model, solver="ipopt")
    assert solution.solver == "start"
    assert "start already solves" in solution.path[0]
    table = compare_solvers(lambda s: solve(model, solver=s), ["newton", "ipopt"])
    assert table["failure"].str.contains("start already solves").all()


def test_a_comparison_does_not_credit_one_solver_with_anothers_point():
    model = scalar(lambda x: x == 2)
    table = compare_solvers(lambda s: solve(model, solver="newton"), ["newton", "auto", "ipopt"])
    assert list(table["failure"].str.contains("came from newton")) == [False, False, True]
    assert np.isnan(table.loc["ipopt", "difference"])


@pytest.mark.parametrize("solver", [s for s in BACK_ENDS if "ipopt" in s or s == "auto"])
def test_ipopts_options_behave_alike_everywhere(solver):
    options = {"max_iter": np.int64(100), "tol": np.float32(1e-12), "mu_init": 1}
    given = Solver(solver, options, tolerance=np.float64(1e-9), iteration_limit=np.int32(900))
    assert solve(scalar(lambda x: x**3 == 8), solver=given)["x"] == pytest.approx(2)
    for bad in ({"linear_solver": "none such"}, {"max_iter": -1}, {"no_such_option": 1}):
        with pytest.raises(InputError, match=next(iter(bad))):
            solve(scalar(lambda x: x == 1), solver=Solver(solver, bad))  # even with nothing to do


@pytest.mark.parametrize("solver", [s for s in BACK_ENDS if "ipopt" in s and "pyomo" not in s])
def test_options_may_be_whole_infinite_or_paths_and_print_nothing(solver, tmp_path, capfd):
    options = {"max_cpu_time": 60, "max_wall_time": np.inf, "max_iter": 1e3}
    given = Solver(solver, options | {"output_file": tmp_path / "log"})
    assert solve(scalar(lambda x: x**3 == 8), solver=given)["x"] == pytest.approx(2)
    assert "EXIT" in (tmp_path / "log").read_text()
    assert not capfd.readouterr().out
    with pytest.raises(InputError, match="tol=nan"):
        Solver(solver, {"tol": np.nan})


@pytest.mark.slow
@pytest.mark.skipif("uno" not in BACK_ENDS, reason="needs CasADi's Uno")
def test_uno_drops_no_option():
    for bad in ({"max_iteratons": 5}, {"max_iterations": "x"}, {"hessian_model": "none such"}):
        with pytest.raises(InputError, match=next(iter(bad))):
            solve(scalar(lambda x: x == 1), solver=Solver("uno", bad))
    with pytest.raises(SolveError, match="uno: reached its iteration limit"):
        solve(scalar(lambda x: x**3 == 1e6), solver=Solver("uno", {"max_iterations": 1.0}))


@pytest.mark.slow
def test_equations_that_contradict_are_not_called_redundant():
    m = Model()
    x, y = m.variable("x"), m.variable("y")
    m.condition(x, x + y == 3)
    m.condition(y, x + y == 4)
    with pytest.raises(SolveError, match="contradict one another") as caught:
        solve(m, solver="newton")
    assert "redundant" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "casadi-ipopt"])
def test_solves_in_threads_agree_with_serial_ones_and_leave_the_streams_alone(solver):
    streams = sys.stdout, sys.stderr

    def one(seed):
        flows = solve(networks.transport(4, seed).model, solver=solver)["flow"].tolist()
        return flows, (sys.stdout, sys.stderr) == streams

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(one, range(6)))
    assert together == [(one(seed)[0], True) for seed in range(6)]


def test_cyipopt_does_not_flood_the_log(caplog):
    with caplog.at_level(logging.INFO):
        solve(problems.mathiesen(), solver="ipopt")
        logging.getLogger("cyipopt").info("a user's own problem")
    assert [each.message for each in caplog.records] == ["a user's own problem"]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["newton", "ipopt", "auto"])
def test_a_condition_that_underflows_to_zero_is_not_solved(solver):
    with pytest.raises(SolveError):
        solve(scalar(lambda x: exp(-(x**2)) == 0, start=3), solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["newton", "ipopt", "auto"])
def test_a_small_contradiction_is_not_outgrown(solver):
    m = Model()
    x, y = (m.variable(name, lower=0) for name in "xy")
    m.condition(x, x - y >= 1e-5)
    m.condition(y, y - x >= 1e-5)
    with pytest.raises(SolveError):
        solve(m, solver=solver)


@pytest.mark.parametrize("solver", ["ipopt", "casadi-ipopt"])
def test_ipopts_log_reaches_its_file_and_counts_are_whole(solver, tmp_path):
    model = scalar(lambda x: x**3 == 8)
    solve(model, solver=Solver(solver, {"output_file": str(tmp_path / "log")}))
    assert "Number of Iterations" in (tmp_path / "log").read_text()
    for bad in ({"max_iter": 2.5}, {"print_level": 99}, {"max_iter": None}):
        with pytest.raises(InputError, match=next(iter(bad))):
            solve(model, solver=Solver(solver, bad))
