"""The plug-in against Pyomo's protocol, and against the ipopt executable where there is one."""

import io
import itertools
import shutil

import casadi as ca
import mpecs
import networks
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pk
import pytest
from pyomo import dae
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog

import tiebout.pyomo  # noqa: F401
from tiebout import InputError, ModelError, SolveError, TieboutWarning
from tiebout.solvers.nlp.formulas import Formulas, Region
from tiebout.solvers.nlp.optimality import judge
from tiebout.solvers.run import Attempt, Run

needs_ipopt = pytest.mark.skipif(not shutil.which("ipopt"), reason="needs the ipopt executable")
BOTH = ["tiebout", pytest.param("ipopt", marks=needs_ipopt)]
SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


def solve(model, name="tiebout", **given):
    return pyo.SolverFactory(name).solve(model, **given)


def priced(sense=pyo.minimize):
    """Each variable is held away from its target by one bound or one constraint."""
    m = pyo.ConcreteModel()
    m.x, m.one = pyo.Var(range(7), initialize=0), pyo.Var(initialize=1)
    m.one.fix()
    m.named = pyo.Expression(expr=1.0)
    m.x[0].setlb(1)
    m.x[1].setub(-2)
    relations = m.x[2] >= m.one, m.one == m.x[3], m.x[4] >= m.named, m.x[5] >= 1, (-5, m.x[6], -1)
    m.c = pyo.Constraint(range(5), rule=lambda m, k: relations[k])
    m.o = pyo.Objective(expr=int(sense) * sum(x**2 for x in m.x.values()), sense=sense)
    for name in SUFFIXES:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_and_bound_multipliers_are_slopes_in_the_stored_bounds(sense, name):
    solve(m := priced(sense), name)
    found = [m.ipopt_zL_out[m.x[0]], m.ipopt_zU_out[m.x[1]], *(m.dual[c] for c in m.c.values())]
    # Pyomo stores the first three constraints with the variable negated.
    np.testing.assert_allclose(found, int(sense) * np.array([2, -4, -2, -2, -2, 2, -2]), atol=1e-5)


def test_suffixes_are_filled_in_blocks_and_later_or_are_warned_of():
    outer = pyo.ConcreteModel()
    outer.inner = m = priced()
    m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    with pytest.warns(TieboutWarning, match="suffix slack empty"):
        solve(outer)
    assert [m.rc[m.x[k]] for k in range(3)] == pytest.approx([2, -4, 0])
    results = solve(m := priced(), load_solutions=False)
    m.solutions.load_from(results)
    assert (m.ipopt_zL_out[m.x[0]], m.dual[m.c[3]]) == pytest.approx((2, 2))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.o] = 10
    with pytest.warns(TieboutWarning, match="does not read the suffix scaling_factor"):
        solve(m)


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("condition", ["infeasible", "unbounded", "maxIterations"])
def test_termination_conditions(condition, name):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=-2), pyo.Var(initialize=3)
    m.o = pyo.Objective(expr=m.b**2 - m.a if condition == "unbounded" else m.a**4 + pyo.exp(m.b))
    m.above = pyo.Constraint(expr=m.b >= 0.5)
    if condition == "infeasible":
        m.below = pyo.Constraint(expr=2 * m.b <= 0)
    options = {"max_iter": 1} if condition == "maxIterations" else {}
    results = solve(m, name, options=options, load_solutions=False)
    assert str(results.solver.termination_condition) == condition


def test_options_come_in_every_usual_form():
    stored, as_text = pyo.SolverFactory("tiebout"), pyo.SolverFactory("tiebout")
    stored.options["max_iter"] = np.int64(1)
    as_text.set_options("OF_max_iter=1 tolerance=1e-8")
    for solver, given in [
        (stored, {}),
        (as_text, {}),
        (pyo.SolverFactory("tiebout", options={"max_iter": "1"}), {}),
        (pyo.SolverFactory("tiebout"), {"options_string": "max_iter=1 mu_strategy='adaptive'"}),
        (pyo.SolverFactory("tiebout"), {"solver_options": {"max_iter": 1.0}}),
    ]:
        results = solver.solve(priced(), load_solutions=False, **given)
        assert str(results.solver.termination_condition) == "maxIterations"
    assert pyo.check_optimal_termination(stored.solve(priced(), options={"max_iter": 99}))


def test_the_log_is_written_even_if_the_solve_fails(tmp_path, capsys):
    solve(priced(), tee=True, logfile=tmp_path / "log")
    assert "objective 10," in (tmp_path / "log").read_text()
    assert capsys.readouterr().out == (tmp_path / "log").read_text()
    results = solve(priced(), tee=(heard := io.StringIO()), timelimit=1e-9, load_solutions=False)
    assert str(results.solver.termination_condition) == "maxTimeLimit"
    assert "time limit" in heard.getvalue()


def test_the_rest_of_the_protocol_is_refused_in_our_words(tmp_path):
    for match, action in [
        ("kernel", lambda: solve(pk.block())),
        ("not str", lambda: solve("model.nl")),
        ("name=value", lambda: solve(priced(), options_string="max_iter")),
        ("tolerance", lambda: solve(priced(), options={"tolerance": "tight"})),
        ("Cannot write", lambda: solve(priced(), logfile=tmp_path / "absent" / "log")),
        ("set_instance", lambda: pyo.SolverFactory("tiebout").set_instance(priced())),
    ]:
        with pytest.raises(InputError, match=match):
            action()


def test_one_block_of_a_model_solves_alone():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for k, block in m.b.items():
        block.x = pyo.Var(initialize=1, bounds=(0, None))
        block.c = pyo.Constraint(expr=block.x**2 == 9 * k)
    solve(m.b[1])
    assert [block.x.value for block in m.b.values()] == pytest.approx([3, 1])


FORMS = [
    lambda x, f: complements(x >= 0, f >= 0),
    lambda x, f: complements(f >= 0, x >= 0),
    lambda x, f: complements(pyo.inequality(0, x, 50), f),
    lambda x, f: complements(f, x),
]


def routes(form):
    m = pyo.ConcreteModel()
    m.flow, m.price = pyo.Var([1, 3], bounds=(0, None)), pyo.Var()
    m.route = Complementarity([1, 3], rule=lambda m, cost: form(m.flow[cost], cost - m.price))
    m.market = pyo.Constraint(expr=m.flow[1] + m.flow[3] == 12 - m.price)
    return m


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("how", ["fix", "setub"])
def test_a_closed_route_loses_its_condition(how, form):
    getattr((m := routes(form)).flow[1], how)(0)
    solve(m)
    assert [m.flow[1].value, m.flow[3].value, m.price.value] == pytest.approx([0, 9, 3])


@pytest.mark.slow
@pytest.mark.parametrize(("how", "remedy"), [("fix", "deactivate"), ("setub", "upper bound")])
def test_a_quota_that_breaks_its_condition_is_refused_with_the_remedy(how, remedy):
    getattr((m := routes(FORMS[0])).flow[1], how)(2)
    with pytest.raises(SolveError, match=remedy):
        solve(m, options={"solver": "newton"})


@pytest.mark.parametrize("solver", ["auto", pytest.param("pyomo:ipopt", marks=needs_ipopt)])
def test_a_transport_problem_with_closed_routes_agrees_with_highs(solver):
    n, m = 12, networks.transport_in_pyomo(12)
    cost, supply, demand = networks.transport_data(n)
    closed = cost < 0.3
    for i, j in np.argwhere(closed).tolist():
        m.flow[i, j].fix(0) if i % 2 else m.flow[i, j].setub(0)
    solve(m, options={"solver": solver})
    rows = np.vstack([np.kron(np.eye(n), np.ones(n)), -np.kron(np.ones(n), np.eye(n))])
    bounds = [(0, 0 if each else None) for each in closed.ravel()]
    best = linprog(cost.ravel(), rows, np.r_[supply, -demand], bounds=bounds)
    assert m.cost() == pytest.approx(best.fun, rel=1e-9)


@pytest.mark.parametrize("objective", [False, True])
def test_deep_and_shared_expressions_are_translated(objective):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1.2), pyo.Var(range(20), initialize=1)
    m.step = pyo.Expression(range(30))
    for k in range(30):  # written out as a tree, this would have a billion leaves
        last = m.step[k - 1] if k else m.x
        m.step[k] = (last + 2 / last) / 2
    deep = m.x
    for _ in range(1200):
        deep = -(-deep * 1.001)
    m.c = pyo.Constraint(expr=deep == 1.001**1200 * m.step[29])
    whole = sum(m.y.values())
    m.d = pyo.Constraint(range(20), rule=lambda m, k: m.y[k] + 2 * whole == m.x * k)
    if objective:
        m.o = pyo.Objective(expr=m.x)
    solve(m)
    assert [m.x.value, m.y[0].value] == pytest.approx([2**0.5, -2 * 190 / 41 * 2**0.5])


@pytest.mark.parametrize("name", mpecs.NAMED)
def test_macmpec_problems_reach_their_best_known_values(name):
    solve(m := mpecs.NAMED[name].in_pyomo())
    assert m.cost() == pytest.approx(mpecs.NAMED[name].best, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "solver", ["casadi-ipopt", "sqpmethod", pytest.param("pyomo:ipopt", marks=needs_ipopt)]
)
def test_mpecs_use_the_back_end_that_is_asked_for(solver):
    results = solve(m := mpecs.NAMED["bard1"].in_pyomo(), options={"solver": solver})
    assert m.cost() == pytest.approx(17)
    assert results.solver.message.startswith(f"{solver}: solved")


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_mpec_reaches_the_best_of_its_branches(seed):
    random, n = np.random.default_rng(seed), 4
    cost, shift = random.standard_normal(n + 2), random.standard_normal(n)
    matrix = random.standard_normal((n, n + 2)) + 3 * np.eye(n, n + 2)

    def parts(*x):
        sides = [sum(a * v for a, v in zip(row, x, strict=True)) for row in [cost, *matrix]]
        return sides[0], [], [], [(x[k], sides[k + 1] + shift[k]) for k in range(n)]

    best = np.inf
    for idle in map(np.array, itertools.product([False, True], repeat=n)):
        bounds = [(0, 0 if each else 9) for each in [*idle, False, False]]
        branch = linprog(cost, -matrix, shift, matrix[~idle], -shift[~idle], bounds)
        best = min(best, branch.fun if branch.success else np.inf)
    solve(m := mpecs.Mpec(parts, [0] * (n + 2), best, 0, 9).in_pyomo())
    assert m.cost() == pytest.approx(best, abs=1e-7)


def test_a_bilevel_program_passes_its_local_optimum():
    """The relaxations lead to 9 at (3, 5), and another branch has 5 at (1, 3)."""

    def parts(x, y, *v):
        slack, price = v[:3], v[3:]
        zero = [y - 2 * x + slack[0] - 1, x - 2 * y + slack[1] + 2, x + 2 * y + slack[2] - 14]
        zero.append(2 * (y - 5) + price[0] - 2 * price[1] + 2 * price[2])
        return (x - 3) ** 2 + (y - 2) ** 2, zero, [8 - x], zip(price, slack, strict=True)

    solve(m := mpecs.Mpec(parts, [0] * 8, 5, 0).in_pyomo())
    assert [m.x[0].value, m.x[1].value] == pytest.approx([1, 3])


def test_a_pair_of_variables_puts_no_false_price_on_a_bound():
    def parts(a, b):
        return (a - 3) ** 2 + (b - 1) ** 2, [], [2.5 - a], [(a, b)]

    m = mpecs.Mpec(parts, [0, 0], 1.25, 0).in_pyomo()
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert [m.cost(), *m.rc.values()] == pytest.approx([1.25, 0, 0])


@pytest.mark.parametrize(("value", "condition"), [(3, "optimal"), (1, "infeasible")])
def test_constraints_on_fixed_variables_alone(value, condition):
    m = mpecs.Mpec(lambda x, y: (x**2, [], [y - 2], []), [1, value], 0).in_pyomo()
    m.x[1].fix()
    assert solve(m, load_solutions=False).solver.termination_condition == condition


def test_a_constraint_in_tiny_units_binds_and_has_its_dual():
    def parts(x, y, z):
        return x**2 + y**2 + z, [], [1e-13 * (x - 3)], [(z, 1e-13 * (y + 0.1 * z - 2))]

    m = mpecs.Mpec(parts, [0, 0, 0], 13, 0).in_pyomo()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert [m.cost(), m.dual[m.rows[1]]] == pytest.approx([13, 6e13])


def test_a_back_end_that_breaks_down_at_the_start_gets_another():
    solve(
        m := mpecs.Mpec(lambda x: (x**1.5 - 3 * x, [], [], []), [0], -4, 0).in_pyomo(),
        options={"solver": "sqpmethod"},
    )
    assert m.cost() == pytest.approx(-4)


def test_other_starts_keep_off_the_bounds_where_the_objective_has_no_value():
    problem = mpecs.Mpec(lambda *x: (sum(v - pyo.log(v) for v in x), [], [], []), [0] * 8, 8, 0)
    solve(m := problem.in_pyomo(), options={"solver": "sqpmethod"})
    assert m.cost() == pytest.approx(problem.best)


HARD_TO_JUDGE = {
    "flat at the start": mpecs.Mpec(
        lambda x, y: (-((x * y) ** 2), [], [100 - x - y, x, y], []), [1e-7] * 2, -(50**4)
    ),
    "huge": mpecs.Mpec(lambda x, y: (-x * y, [], [], []), [0, 0], -1e20, 0, 1e10),
    "flat peak": mpecs.Mpec(lambda x, y: (y**2 - x**4, [], [], []), [0, 0], -1, -1, 1),
    "inflection": mpecs.Mpec(lambda x, y: (y**2 + x**3, [], [], []), [0, 0], -1, -1, 1),
}


@pytest.mark.parametrize("name", HARD_TO_JUDGE)
def test_flat_or_huge_objectives_reach_their_optima(name):
    solve(m := HARD_TO_JUDGE[name].in_pyomo())
    assert m.cost() == pytest.approx(HARD_TO_JUDGE[name].best)


def test_a_positive_objective_is_not_called_unbounded_when_the_solver_runs_off():
    x = ca.SX.sym("x")
    region = Region((np.full(1, -np.inf), np.full(1, np.inf)), (np.empty(0), np.empty(0)))
    ended = Attempt(np.full(1, 1e21), "diverging iterates", stop="unbounded")
    stops = [
        judge(Formulas(x, cost, ca.SX(0, 1)), region, ended, Run(), str).stop for cost in (x**2, -x)
    ]
    assert stops == ["failed", "unbounded"]


def test_options_of_the_ipopt_executable_are_understood():
    results = solve(priced(), options={"maxit": 1, "wantsol": 1}, load_solutions=False)
    assert str(results.solver.termination_condition) == "maxIterations"


def test_what_the_factory_ignores_is_named():
    with pytest.warns(TieboutWarning, match="ignores executable"):
        pyo.SolverFactory("tiebout", executable="ipopt")
    with pytest.raises(InputError, match="one model"):
        pyo.SolverFactory("tiebout").solve(priced(), True)
    with pytest.raises(InputError, match="Give a path"):
        solve(priced(), logfile=io.StringIO())


def test_a_variable_fixed_outside_its_bounds_is_named():
    m = priced()
    m.one.setub(0.5)
    with pytest.warns(TieboutWarning, match="one is fixed outside its bounds"):
        solve(m)


def test_a_differential_equation_solves_once_it_is_discretised():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.k = pyo.Var(m.t, initialize=1)
    m.growth = dae.DerivativeVar(m.k)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.growth[t] == m.k[t])
    m.k[0].fix(1)
    with pytest.raises(ModelError, match="not discretised"):
        solve(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=5, ncp=3)
    solve(m)
    assert m.k[1].value == pytest.approx(np.e, rel=1e-6)


def test_an_optimum_is_found_with_more_equations_than_unknowns():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], initialize=0)
    m.c = pyo.Constraint([1, 2, 3], rule=lambda m, k: k * (m.x[1] + m.x[2]) == 2 * k)
    m.o = pyo.Objective(expr=m.x[1] ** 2 + 3 * m.x[2] ** 2)
    solve(m)
    assert [m.x[1].value, m.x[2].value] == pytest.approx([1.5, 0.5], abs=1e-6)
