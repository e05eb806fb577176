"""SolverFactory("tiebout") and tiebout.pyomo.nash on users' own Pyomo models."""

import numpy as np
import problems
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, ComplementarityList, complements
from small_games import COURNOT

import tiebout.pyomo
from tiebout import InputError, ModelError, SolveError, TieboutWarning


def run(model, **options):
    results = pyo.SolverFactory("tiebout").solve(model, options=options)
    assert pyo.check_optimal_termination(results)
    return results


def values(variable):
    return np.array([each.value for each in variable.values()])


def kojima(start, constants):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=dict(enumerate(start)))
    conditions = problems.kojima_conditions(*m.x.values(), *constants)
    m.c = Complementarity(range(4), rule=lambda m, k: complements(m.x[k] >= 0, conditions[k] >= 0))
    return m


@pytest.mark.parametrize("start", problems.KOJIMA_STARTS)
def test_kojima_shindo_and_josephy(start):
    run(m := kojima(start, problems.KOJIMA))
    assert any(
        np.allclose(values(m.x), x, atol=1e-7) for x in (problems.DEGENERATE, problems.REGULAR)
    )
    run(m := kojima(start, problems.JOSEPHY))
    np.testing.assert_allclose(values(m.x), problems.DEGENERATE, atol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "newton"])
@pytest.mark.parametrize("start", [0, 3, None])
def test_billups(start, solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.NonNegativeReals, initialize=start)
    m.c = Complementarity(expr=complements((m.x - 1) ** 2 - 1.01 >= 0, m.x >= 0))
    run(m, solver=solver)
    assert m.x.value == pytest.approx(2.0049875621)


def mathiesen():
    m = pyo.ConcreteModel()
    m.y, m.p = pyo.Var(initialize=1), pyo.Var([1, 2, 3], initialize=1)
    m.share = pyo.Param(initialize=0.9, mutable=True)
    m.income = pyo.Expression(expr=5 * m.p[2] + 3 * m.p[3])
    m.markets = pyo.Block()
    m.markets.c = ComplementarityList()
    m.markets.c.add(complements(m.y >= 0, m.p[2] + m.p[3] >= m.p[1]))
    m.markets.c.add(complements(m.p[1] >= 0, m.y >= m.share * m.income / m.p[1]))
    m.markets.c.add(complements(m.p[2] >= 0, 5 - m.y - 0.1 * m.income / m.p[2] >= 0))
    m.markets.c.add(complements(m.p[3] >= 0, m.y <= 3))
    return m


@pytest.mark.slow
def test_a_fixed_numeraire_drops_its_market_and_checks_it():
    m = mathiesen()
    m.p[2].fix(1)
    run(m)
    np.testing.assert_allclose([m.y.value, *values(m.p)], [3, 6, 1, 5])
    m.share = 0.8  # shares no longer sum to one, so Walras' law fails
    with pytest.raises(SolveError, match=r"markets\.c\[3\]"):
        run(m)
    assert m.p[1].value == pytest.approx(6)


def test_a_missing_numeraire_is_pointed_out():
    with pytest.warns(TieboutWarning, match="numeraire"):
        run(m := mathiesen())
    np.testing.assert_allclose(values(m.p) / m.p[2].value, [6, 1, 5])


@pytest.mark.parametrize(
    ("tax", "rental", "revenue"), [(0, 1.373471, 0), (0.5, 1.127644, 2.277141)]
)
def test_shoven_whalley(tax, rental, revenue):
    m = pyo.ConcreteModel()
    m.r, m.t = pyo.Var(initialize=1, bounds=(1e-6, None)), pyo.Var(initialize=0)
    sectors = [(1.5, 0.6, 2, (1 + tax) * m.r), (2, 0.7, 0.5, m.r)]
    p = [(d**s + (1 - d) ** s * r ** (1 - s)) ** (1 / (1 - s)) / f for f, d, s, r in sectors]
    homes = [((0.5, 0.5), 1.5, 25 * m.r + 0.4 * m.t), ((0.3, 0.7), 0.75, 60 + 0.6 * m.t)]
    q = [
        sum(
            a[j] * y / (p[j] ** mu * sum(a[k] * p[k] ** (1 - mu) for k in (0, 1)))
            for a, mu, y in homes
        )
        for j in (0, 1)
    ]
    capital = [q[j] / f * ((1 - d) * f * p[j] / r) ** s for j, (f, d, s, r) in enumerate(sectors)]
    m.capital = pyo.Constraint(expr=sum(capital) == 25)
    m.budget = pyo.Constraint(expr=m.t == tax * m.r * capital[0])
    run(m)
    np.testing.assert_allclose([m.r.value, m.t.value], [rental, revenue], atol=1e-6)


FORMS = {
    "lower": (lambda x, f: complements(x >= 1, f >= 0), 1, np.inf),
    "swapped": (lambda x, f: complements(f >= 0, x >= 1), 1, np.inf),
    "upper": (lambda x, f: complements(x <= 2, f <= 0), -np.inf, 2),
    "opposed": (lambda x, f: complements(x <= 2, -f >= 0), -np.inf, 2),
    "range": (lambda x, f: complements(pyo.inequality(1, x, 2), f), 1, 2),
    "range second": (lambda x, f: complements(f, pyo.inequality(1, x, 2)), 1, 2),
    "tuple": (lambda x, f: complements((1, x, 2), f), 1, 2),
    "open tuple": (lambda x, f: complements((1, x, None), (0, f, None)), 1, np.inf),
    "expressions": (lambda x, f: complements(2 * x - 2 >= 0, f >= 0), 1, np.inf),
    "range of expression": (lambda x, f: complements(pyo.inequality(2, 2 * x, 4), f), 1, 2),
    "equation": (lambda x, f: complements(f == 0, x), -np.inf, np.inf),
    "equation second": (lambda x, f: complements(x, f == 0), -np.inf, np.inf),
}


@pytest.mark.parametrize("objective", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_complements(form, objective):
    rule, low, high = FORMS[form]
    for root in (-1.0, 1.5, 3.0):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=0)
        m.c = Complementarity(expr=rule(m.x, pyo.exp(m.x - root) - 1))
        if objective:
            m.o = pyo.Objective(expr=m.x**2)
        run(m)
        assert m.x.value == pytest.approx(np.clip(root, low, high), abs=1e-7)


@pytest.mark.parametrize(
    "function",
    [
        *(getattr(pyo, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan")),
        *(getattr(pyo, name) for name in ("asin", "acos", "atan")),
        *(getattr(pyo, name) for name in ("sinh", "cosh", "tanh", "asinh", "atanh")),
        lambda x: pyo.acosh(1 + x),
        lambda x: abs(x - 2) + pyo.floor(x) + pyo.ceil(x),
        lambda x: 2**x + x**x,
        lambda x: pyo.Expr_if(x >= 0, x**2, pyo.exp(x)),
        lambda x: pyo.Expr_if(pyo.inequality(0, x, 1), x, 7),
    ],
)
def test_nonlinear_functions(function):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.6)
    target = pyo.value(function(m.x))
    m.x = 0.5
    m.c = pyo.Constraint(expr=function(m.x) == target)
    run(m, solver="newton")
    assert m.x.value == pytest.approx(0.6)


def test_transport_problem_with_ties():
    cost = {
        ("a", 1): 0.225,
        ("a", 2): 0.153,
        ("a", 3): 0.162,
        ("b", 1): 0.225,
        ("b", 2): 0.162,
        ("b", 3): 0.126,
    }
    supply, demand = {"a": 350, "b": 600}, {1: 325, 2: 300, 3: 275}
    m = pyo.ConcreteModel()
    m.x, m.w, m.p = pyo.Var(cost), pyo.Var(supply), pyo.Var(demand)
    m.profit = Complementarity(
        cost, rule=lambda m, i, j: complements(m.x[i, j] >= 0, m.w[i] + cost[i, j] >= m.p[j])
    )
    m.supply = Complementarity(
        supply, rule=lambda m, i: complements(m.w[i] >= 0, sum(m.x[i, :]) <= supply[i])
    )
    m.demand = Complementarity(
        demand, rule=lambda m, j: complements(m.p[j] >= 0, sum(m.x[:, j]) >= demand[j])
    )
    with pytest.warns(TieboutWarning, match="Some activities tie"):
        run(m)
    assert sum(cost[k] * m.x[k].value for k in cost) == pytest.approx(153.675)


def test_an_inequality_selects_the_root():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.root, m.side = pyo.Constraint(expr=m.x**2 == 4), pyo.Constraint(expr=2 * m.x <= -1)
    run(m)
    assert m.x.value == pytest.approx(-2)


@pytest.mark.parametrize("solver", ["auto", "casadi-ipopt"])
def test_hock_schittkowski_71_with_duals(solver):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.size = pyo.Param(initialize=40, mutable=True)
    m.o = pyo.Objective(expr=-(x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=pyo.maximize)
    m.a = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.b = pyo.Constraint(expr=sum(each**2 for each in x.values()) == m.size)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    run(m, solver=solver)
    before, dual = m.o(), m.dual[m.b]
    assert before == pytest.approx(-17.0140173)
    m.size = 40.001
    run(m, solver=solver)
    assert dual == pytest.approx((m.o() - before) / 0.001, rel=1e-3)


def test_stackelberg():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 200)), pyo.Var(within=pyo.NonNegativeReals)
    m.o = pyo.Objective(expr=m.x**2 / 2 + m.x * m.y / 2 - 95 * m.x)
    m.c = Complementarity(expr=complements(m.y >= 0, 2 * m.y + m.x / 2 - 100 >= 0))
    run(m)
    np.testing.assert_allclose([m.x.value, m.y.value], [280 / 3, 80 / 3], rtol=1e-8)


@pytest.mark.parametrize(
    ("target", "best"), [((1, 1), 1.0), ((-1, -1), 2.0), ((0, 0), 0.0), ((2, 1), 1.0)]
)
def test_mpecs_at_and_near_the_corner(target, best):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1e-4), pyo.Var(initialize=1e-4)
    m.o = pyo.Objective(expr=(m.x - target[0]) ** 2 + (m.y - target[1]) ** 2)
    m.c = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    run(m)
    assert m.o() == pytest.approx(best, abs=1e-7)


def test_bard_bilevel():
    m = pyo.ConcreteModel()
    m.x, m.y, m.l = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var(range(3))
    m.o = pyo.Objective(expr=(m.x - 5) ** 2 + (2 * m.y + 1) ** 2)
    m.kkt = pyo.Constraint(expr=2 * (m.y - 1) - 1.5 * m.x + m.l[0] - 0.5 * m.l[1] + m.l[2] == 0)
    sides = [3 * m.x - m.y - 3, -m.x + 0.5 * m.y + 4, -m.x - m.y + 7]
    m.c = Complementarity(range(3), rule=lambda m, k: complements(sides[k] >= 0, m.l[k] >= 0))
    run(m)
    assert m.o() == pytest.approx(17)


@pytest.mark.slow
def test_failure_raises_or_is_reported_and_loads_nothing():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.impossible = pyo.Constraint(expr=m.x**2 == -1)
    with pytest.raises(SolveError, match="impossible"):
        run(m)
    results = pyo.SolverFactory("tiebout").solve(m, load_solutions=False)
    assert not pyo.check_optimal_termination(results)
    m.o = pyo.Objective(expr=m.x)
    with pytest.raises(SolveError, match="impossible"):
        run(m)
    m.impossible.deactivate()
    with pytest.raises(SolveError, match="No optimum"):
        run(m)
    assert m.x.value == 3


def test_solutions_can_be_loaded_later():
    m = kojima((1, 1, 1, 1), problems.JOSEPHY)
    results = pyo.SolverFactory("tiebout").solve(m, load_solutions=False)
    assert m.x[0].value == 1
    m.solutions.load_from(results)
    np.testing.assert_allclose(values(m.x), problems.DEGENERATE, atol=1e-8)


def test_what_is_not_translated_is_refused_by_name():
    from pyomo.gdp import Disjunction

    def refused(match, **components):
        m = pyo.ConcreteModel()
        m.x = pyo.Var([1, 2], bounds=(0, 9))
        m.c = pyo.Constraint(m.x.index_set(), rule=lambda m, k: m.x[k] == k)
        for name, make in components.items():
            m.add_component(name, make(m))
        with pytest.raises(InputError, match=match):
            run(m)

    refused(
        "count",
        count=lambda m: pyo.Var(within=pyo.Integers),
        d=lambda m: pyo.Constraint(expr=m.count == 1),
    )
    refused("pick", pick=lambda m: pyo.SOSConstraint(var=m.x, sos=1))
    refused("either", either=lambda m: Disjunction(expr=[[m.x[1] <= 1], [m.x[1] >= 2]]))
    refused("not square", extra=lambda m: pyo.Constraint(expr=m.x[1] + m.x[2] == 3))
    refused(
        "not square", y=lambda m: pyo.Var([1, 2]), d=lambda m: pyo.Constraint(expr=m.y[1] == m.y[2])
    )
    refused(
        "outside",
        f=lambda m: pyo.ExternalFunction(abs),
        outside=lambda m: pyo.Constraint(expr=m.f(m.x[1]) <= 4),
    )


def test_cournot_with_the_price_as_a_variable():
    m = pyo.ConcreteModel()
    m.q, m.price = pyo.Var(range(5), bounds=(0, None), initialize=10), pyo.Var(initialize=50)
    m.demand = pyo.Constraint(expr=m.price == (5000 / sum(m.q.values())) ** (1 / 1.1))
    players = {
        f"firm {k}": (
            m.q[k] * (m.price - c) - 5 * b / (1 + b) * (m.q[k] / 5) ** (1 + 1 / b),
            [m.q[k]],
        )
        for k, (c, b) in enumerate(zip([10, 8, 6, 4, 2], [1.2, 1.1, 1, 0.9, 0.8], strict=True))
    }
    result = tiebout.pyomo.nash(m, players, verify=True)
    np.testing.assert_allclose(values(m.q), COURNOT, atol=1e-6)
    assert result.check == "search"
    assert result.network().slopes.loc["q[0]", "q[1]"] < 0


@pytest.mark.parametrize(("cap", "expected"), [(15, [5, 9]), (13, None)])
def test_harker(cap, expected):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var([1, 2], bounds=(0, 10), initialize=0)
    m.cap = pyo.Constraint(expr=x[1] + x[2] <= cap)
    players = {
        1: (-(x[1] ** 2 + 8 / 3 * x[1] * x[2] - 34 * x[1]), [x[1]]),
        2: (-(x[2] ** 2 + 5 / 4 * x[1] * x[2] - 24.25 * x[2]), [x[2]]),
    }
    result = tiebout.pyomo.nash(m, players, verify=True)
    a, b = values(x)
    if cap == 15:
        np.testing.assert_allclose([a, b], expected)
    else:  # the cap binds, at a price equal to the marginal payoff of the player left inside
        assert a + b == pytest.approx(cap)
        assert result.multipliers["cap"].iloc[0] == pytest.approx(24.25 - 2 * b - 1.25 * a)


@pytest.mark.parametrize(("floor", "expected"), [(0, [0.5, 0.75]), (0.6, [0.6, 0.8])])
def test_kanbur_keen(floor, expected):
    m = pyo.ConcreteModel()
    m.t = pyo.Var([0, 1], bounds=(floor, 2), initialize=1)

    def revenue(k, own, other):
        gap = m.t[1 - k] - m.t[k]
        z = (abs(gap + 1) - abs(gap - 1)) / 2
        return m.t[k] * (own + z * pyo.Expr_if(gap >= 0, other, own))

    tiebout.pyomo.nash(
        m, {"small": (revenue(0, 0.25, 1), [m.t[0]]), "large": (revenue(1, 1, 0.25), [m.t[1]])}
    )
    np.testing.assert_allclose(values(m.t), expected)


def test_a_variable_has_one_owner():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    with pytest.raises(ModelError, match="x belongs to a and to b"):
        tiebout.pyomo.nash(m, {"a": (-(m.x**2), [m.x]), "b": (m.x, [m.x])})


def test_an_nlp_does_not_stay_on_a_peak():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1), initialize=0)
    m.o = pyo.Objective(expr=-(m.x**2))
    run(m)
    assert abs(m.x.value) == pytest.approx(1)


def test_a_tiny_objective_is_optimised_all_the_same():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.o = pyo.Objective(expr=1e-12 * (m.x - 3) ** 2)
    run(m)
    assert m.x.value == pytest.approx(3)


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_a_model_transformed_for_another_solver_is_refused(transformation):
    m = kojima((1, 1, 1, 1), problems.JOSEPHY)
    m.o = pyo.Objective(expr=m.x[0])
    pyo.TransformationFactory(transformation).apply_to(m)
    with pytest.raises(ModelError, match="transformed"):
        run(m)
