"""Models and games to Pyomo and back."""

import casadi as ca
import numpy as np
import problems
import pyomo.environ as pyo
import pytest
from shipped import MODELS, shock, small_study
from small_games import capital_competition, shopping

import tiebout
from tiebout import Band, InputError, Model, SolveError, solve, total
from tiebout.pyomo import from_pyomo, to_pyomo


def solve_in_pyomo(concrete):
    pyo.SolverFactory("tiebout").solve(concrete, options={"solver": "newton"})
    return from_pyomo(concrete)


def assert_same(found, expected):
    for symbol, value in expected.model.values.items():
        if symbol.kind in ("variable", "instrument"):
            np.testing.assert_allclose(found.model.values[symbol], value, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_each_model_goes_to_pyomo_and_back(name):
    study = small_study(name)
    changes = shock(study)
    found = solve_in_pyomo(to_pyomo(study.baseline, changes=changes))
    assert found.path[-1].startswith("pyomo")  # so nothing had to be refined on the way back
    assert_same(found, solve(study.baseline.model, changes))


@pytest.mark.parametrize("name", MODELS)
def test_an_independent_reader_of_the_nl_file_gets_the_same_residuals(name, tmp_path):
    from tiebout.solvers.problem import ModelProblem

    study = small_study(name)
    model = study.baseline.model.copy(shock(study))  # off equilibrium, so residuals are not zero
    concrete = to_pyomo(model, form="equations")
    concrete.nothing = pyo.Objective(expr=0)
    concrete.write(str(tmp_path / "model.nl"))
    reader = ca.NlpBuilder()
    reader.import_nl(str(tmp_path / "model.nl"))
    rows = ca.Function("rows", [ca.vertcat(*reader.x)], [ca.vertcat(*reader.g)])
    theirs = rows(reader.x_init).full().ravel() - reader.g_lb
    problem = ModelProblem(model, model.values)
    ours = problem.values(problem.start)
    assert np.abs(ours).max() > 1e-5
    np.testing.assert_allclose(np.sort(np.abs(theirs)), np.sort(np.abs(ours)), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("form", ["complements", "equations"])
@pytest.mark.parametrize("conduct", ["local", "general"])
def test_a_game_exports_its_stacked_conditions(conduct, form):
    game, band = shopping(2, conduct), Band(minimum={"c0": 0.3})
    concrete = to_pyomo(game, band, form=form)
    assert concrete.first_order_condition_of_tax.index_set() is concrete.county
    found = solve_in_pyomo(concrete)
    assert_same(found, game.nash(band))
    assert found.bounds.loc["c0", "binding"] == "minimum"
    assert found.verify()


@pytest.mark.parametrize("name", ["sales-tax", "mobile-firms"])
def test_shipped_games_export(name):
    game = small_study(name).game
    band = Band(minimum=float(game.nash().rates.median()))
    assert_same(solve_in_pyomo(to_pyomo(game, band)), game.nash(band))


@pytest.mark.slow
def test_users_can_add_to_the_export_and_read_the_answer_back(tmp_path):
    game = capital_competition()
    concrete = to_pyomo(solve(game.model)).clone()
    concrete.taste["r0"] = 0.4
    concrete.tax.unfix()
    concrete.cap = pyo.Constraint(expr=sum(concrete.revenue.values()) <= 1)
    concrete.welfare_sum = pyo.Objective(expr=sum(concrete.welfare.values()), sense=pyo.maximize)
    pyo.SolverFactory("tiebout").solve(concrete)
    cap = total(game.model["revenue"], game.players) <= 1
    expected = game.planner(changes={"taste": {"r0": 0.4}}, constraints=cap)
    np.testing.assert_allclose(from_pyomo(concrete)["tax"], expected["tax"], atol=1e-6)


def test_gams_and_complementarity_files_are_written(tmp_path):
    concrete = to_pyomo(problems.mathiesen(), form="equations")
    concrete.nothing = pyo.Objective(expr=0)
    concrete.write(str(tmp_path / "model.gms"), io_options={"symbolic_solver_labels": True})
    assert "zero_profit.." in (tmp_path / "model.gms").read_text()
    concrete = to_pyomo(problems.mathiesen())
    pyo.TransformationFactory("mpec.nl").apply_to(concrete)
    concrete.write(str(tmp_path / "model.nl"))
    ranges = (tmp_path / "model.nl").read_text().split("\nr")[1].split("\nb")[0]
    assert ranges.count("\n5 ") == 3


def test_an_unsolved_export_is_not_read_as_an_answer():
    with pytest.raises(SolveError, match="not a solution"):
        from_pyomo(to_pyomo(problems.shoven_whalley()))


def test_a_size_that_pyomo_could_not_hold_is_refused_with_the_size():
    m = Model()
    i = m.set("i", range(2500))
    k, x = m.kernel("k", i, j := i.alias("j"), value=np.ones((2500, 2500))), m.variable("x", i)
    m.condition(x, x == total(k * x[j], j))
    with pytest.raises(InputError, match=r"12,5\d\d,\d\d\d expression nodes"):
        to_pyomo(m)


@pytest.mark.parametrize("conduct", ["local", "general"])
def test_a_game_solves_through_a_pyomo_solver(conduct):
    game = shopping(2, conduct)
    found = game.nash(solver="pyomo:tiebout")
    assert found.solver == "pyomo:tiebout"
    assert_same(found, game.nash())


def test_an_unusable_solver_is_a_row_of_a_comparison():
    model = tiebout.Model()
    x = model.variable("x", start=1)
    model.condition(x, x**2 == 4)
    solvers = ["newton", "pyomo:multistart"]
    table = tiebout.compare_solvers(lambda solver: tiebout.solve(model, solver=solver), solvers)
    assert "cannot be used" in table.loc["pyomo:multistart", "failure"]
