"""Monotone problems on both sides of each size at which the solvers change method."""

import warnings

import networks
import numpy as np
import pytest
from networks import programme, traffic, transport

from tiebout import Model, SolveError, TieboutWarning, diagnose, exp, solve, total
from tiebout.solvers.diagnosis import has_run_off
from tiebout.solvers.linear.direct import least_squares
from tiebout.solvers.methods import homotopy
from tiebout.solvers.methods.active_set import Finisher
from tiebout.solvers.nlp.pair_form import _Pairs, program_of
from tiebout.solvers.problem import ModelProblem
from tiebout.solvers.run import Run
from tiebout.solvers.scaled import Scaled

pytestmark = pytest.mark.filterwarnings("ignore:The solution is not unique")
slow = pytest.mark.slow


def seeded(kind, size, seed):
    """A problem of about `size` unknowns. Odd seeds are degenerate."""
    if kind == "programme":
        return programme(size // 3, size - size // 3, seed, seed % 2, spread=seed % 3)
    side = int(np.sqrt(size + 1)) - 1
    return transport(side, seed, ties=seed % 2, balanced=seed % 4 > 1)


def check(case, solver):
    solution = solve(case.model, solver=solver)
    assert case.error(solution) < 1e-6
    assert solver in ("auto", solution.solver)


# The methods change at 20, 50, 100, 150, 250, 300, 500, 1,000, 1,500, 2,500, 6,000 and 50,000.
SIZES = [16, 36, 81, 121, 196, 289, 441, 576]
LARGE = [pytest.param(size, marks=slow) for size in (1225, 1681, 2704)]


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize("kind", ["programme", "transport"])
@pytest.mark.parametrize("size", SIZES + LARGE)
def test_linear_programmes_in_disguise_agree_with_highs(size, kind, solver):
    seed = size // 7 + (solver == "auto")
    check(seeded(kind, size, seed), solver)


@slow
@pytest.mark.parametrize("side", [80, 225])
def test_very_large_transport_problems(side):
    check(transport(side), "auto")


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("grid", "solver"),
    [
        ((2, 2), "auto"),
        ((2, 3), "casadi-ipopt"),
        ((3, 3), "ipopt"),
        ((3, 4), "auto"),
        pytest.param((4, 5), "ipopt", marks=slow),
        pytest.param((5, 5), "auto", marks=slow),
    ],
)
def test_traffic_meets_wardrops_conditions(grid, solver, ties):
    check(traffic(*grid, seed=sum(grid), ties=ties, with_loads=grid[1] % 2), solver)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
@pytest.mark.parametrize(("tons", "money"), [(1e5, 1e-3), (1e-6, 1e4)])
def test_units_do_not_matter_and_idle_routes_carry_exactly_nothing(tons, money, solver):
    case = transport(12, tons=tons, money=money)
    solution = solve(case.model, solver=solver)
    assert case.error(solution) < 1e-8
    assert np.count_nonzero(solution["flow"]) <= 2 * 12 - 1  # a tree, since no costs tie


@pytest.mark.parametrize("solver", ["newton", pytest.param("ipopt", marks=slow)])
def test_a_shortage_has_no_solution_and_is_not_blamed_on_redundancy(solver):
    with pytest.raises(SolveError) as caught:
        solve(transport(2).model, {"supply": 100}, solver=solver)
    assert "redundant" not in str(caught.value)


def test_prices_so_high_that_costs_round_away_are_no_solution():
    model = transport(3, seed=3, balanced=True).model
    problem = ModelProblem(model, model.values)
    supply, demand = (model.values[model[name]] for name in ("supply", "demand"))
    x = np.append(np.outer(supply, demand) / supply.sum(), np.full(6, 1e18))
    assert problem.gaps(x).max() < 1e-9
    assert has_run_off(problem, x)


def test_equal_prices_that_shift_together_are_not_taken_for_a_missing_numeraire():
    check(transport(3, seed=113, ties=True, balanced=True), "ipopt")


def test_ties_are_a_note_and_no_fault():
    model = transport(4).model.copy({"cost": 1})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TieboutWarning)
        solution = solve(model)
    (note,) = (str(each.message) for each in caught)
    assert "not unique" in note
    assert "redundant" not in note
    assert diagnose(solution.model) == []


@pytest.mark.parametrize("case", [networks.valleys(600), networks.bimatrix(8)])
def test_problems_that_are_not_monotone(case):
    check(case, "newton")


def by_homotopy(model):
    problem = ModelProblem(model, model.values)
    scaled = Scaled(problem, problem.start)
    return scaled.natural(homotopy.solve(scaled, Run("newton")).point)


def test_the_homotopy_passes_lows_of_the_residual_and_turning_points():
    case = networks.valleys(2000)
    assert case.error({"x": by_homotopy(case.model)}) < 1e-9
    m = Model()
    m.condition(x := m.variable("x", start=-2), x**3 - 3 * x == 3)
    assert by_homotopy(m) == pytest.approx([np.roots([1, 0, -3, -3]).real.max()])


def test_the_homotopy_does_not_turn_back_along_its_path():
    matrix, shift = (np.random.default_rng(0).normal(size=size) for size in ((30, 30), 30))
    case = networks.linear(matrix, shift, lower=-1, upper=1)
    assert case.error({"x": by_homotopy(case.model)}) < 1e-9


@pytest.mark.parametrize("side", [4, 20])
def test_damped_steps_exist_for_a_singular_matrix_dense_or_sparse(side):
    model = transport(side).model
    jacobian = (problem := ModelProblem(model, model.values)).jacobian(problem.start)
    right, matrix = np.random.default_rng(0).standard_normal(jacobian.size), jacobian.dense()
    expected = np.linalg.solve(matrix.T @ matrix + 0.1 * np.eye(len(right)), matrix.T @ right)
    np.testing.assert_allclose(least_squares(jacobian, right, 0.1), expected, atol=1e-6)


def test_a_solver_on_the_pairs_is_stopped_once_its_multipliers_explode():
    model = networks.transport(3).model
    problem = ModelProblem(model, model.values)
    scaled = Scaled(problem, problem.start)
    program = program_of(scaled, Finisher(scaled, 1e-11))
    for size, is_stopped in ((1e3, False), (1e12, True)):
        program.hessian(program.start, 1.0, np.full(len(program.constraint_bounds[0]), size))
        assert program.finished() == is_stopped


def test_the_sparse_hessian_is_exact():
    """Through sums, logs, and two leaves that read one entry, against finite differences."""
    m, random = Model(), np.random.default_rng(0)
    j = (i := m.set("i", range(3))).alias("j")
    x, p = m.variable("x", i, lower=0, start=[1, 2, 3]), m.variable("p", i, positive=True)
    m.condition(x, total(exp(0.1 * x * x[j]) * p[j], j) ** 2 >= p * x)
    m.condition(p, p**3 == total(x[j] ** 2 / p[j], j) * x)
    scaled = Scaled(ModelProblem(m, m.values), np.array([1, 2, 3, 0.5, 1, 2]))
    pairs = _Pairs(scaled)
    at, prices = pairs.start(), random.standard_normal(pairs.size)

    def assembled(entries, places, rows):
        matrix = np.zeros((rows, len(at)))
        np.add.at(matrix, places, entries)
        return matrix

    lower = assembled(pairs.hessian(at, 0.0, prices), pairs.hessian_structure, len(at))
    sums = assembled(pairs.jacobian(at), pairs.jacobian_structure, pairs.size)[6:, : pairs.size]
    moves = np.vstack([np.eye(6), -np.linalg.solve(sums[:, 6:], sums[:, :6])])
    found = moves.T @ (lower + np.tril(lower, -1).T)[: pairs.size, : pairs.size] @ moves

    def slope(z):
        return prices[:6] @ scaled.jacobian(z).dense()

    expected = [(slope(step) - slope(-step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_proximal_steps_let_hundreds_of_unknowns_choose_among_their_roots():
    m = Model()
    i = m.set("i", range(400))
    level = np.random.default_rng(0).uniform(2.1, 4, 400)
    x, target = m.variable("x", i, start=-2), m.parameter("target", i, value=level)
    m.condition(x, x**3 - 3 * x == target)
    solution = solve(m, solver="newton")
    assert solution.path[-1] == "newton: by proximal steps, solved"
    np.testing.assert_allclose(solution["x"], [np.roots([1, 0, -3, -a]).real.max() for a in level])
