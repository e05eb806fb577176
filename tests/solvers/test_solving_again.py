"""What is kept between solves must never show in an answer."""

import copy
import gc
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tiebout import Band, Game, Model, Solver, log, solve, total
from tiebout.solvers.sensitivity.response import Response

ELASTICITIES = [2.0, 0.7, 3.5, 2.01, 1.2, 2.0]


def economy(size=5):
    """Workers choose among places by their wages after tax, and by what the tax buys."""
    m, random = Model(), np.random.default_rng(0)
    i = m.set("place", range(size))
    j = i.alias("j")
    cost = m.parameter("cost", i, j, value=random.uniform(1, 2, (size, size)))
    elasticity, tax = (
        m.parameter("elasticity", value=2.0),
        m.instrument("tax", i, value=0.2, bounds=(0.01, 0.9)),
    )
    wage, work = (m.variable(name, i, positive=True) for name in ("wage", "work"))
    choice = m.variable("choice", i, positive=True, start=size / 3)
    appeal = ((1 - tax[j]) * wage[j] / cost) ** elasticity
    m.condition(wage, wage == work**-0.3)
    m.condition(choice, choice == total(appeal, j))
    m.condition(work[j], work[j] == total(appeal / choice, i))
    welfare = log(choice) / elasticity + 0.5 * log(tax * wage * work)
    return m, Game(m, players=i, controls=tax, payoff=welfare)


def solver_of(size, question):
    m, game = economy(size)
    if question == "nash":
        start = game.nash()
        return lambda value: game.nash(changes={"elasticity": value}, start=start)["tax"].to_numpy()
    start = solve(m)
    return lambda value: solve(m, {"elasticity": value}, start=start)["wage"].to_numpy()


@pytest.fixture
def quick_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(before)


@pytest.mark.parametrize(
    ("size", "question"),
    [(5, "solve"), (5, "nash"), pytest.param(170, "solve", marks=pytest.mark.slow)],
)
def test_other_solves_and_other_threads_change_nothing(size, question, quick_switches):
    fresh = [solver_of(size, question)(value) for value in ELASTICITIES[:3]]
    again = solver_of(size, question)
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(again, ELASTICITIES * 2))
    in_turn = [again(value) for value in ELASTICITIES * 2]
    # A large model starts with its last preconditioner, which moves digits beyond the tolerance.
    slack = 0 if size == 5 else 1e-9
    np.testing.assert_allclose(in_turn[:3], fresh, rtol=slack, atol=0)
    np.testing.assert_allclose(threaded, in_turn, rtol=slack, atol=0)
    assert not np.allclose(fresh[0], fresh[1], rtol=1e-3)


def test_a_copy_with_other_values_gets_its_own_scales_and_answer():
    m, _ = economy()
    values = {"wage": 1e-4, "tax": np.linspace(0.1, 0.5, 5)}
    expected = solve(economy()[0].copy(values))
    solve(m)
    found = solve(m.copy(values))
    assert found["wage"].tolist() == expected["wage"].tolist()
    assert found.residual == expected.residual


def test_a_solved_model_can_be_copied_deeply():
    m, _ = economy()
    change = {"elasticity": 2.5}
    expected = solve(m, change)["wage"].tolist()
    assert solve(copy.deepcopy(m), change)["wage"].tolist() == expected


def test_a_solved_model_can_be_pickled():
    m, change = economy()[0], {"elasticity": 2.5}
    expected = solve(m, change)["wage"].tolist()
    assert solve(pickle.loads(pickle.dumps(m)), change)["wage"].tolist() == expected


def test_bounds_that_are_edited_after_a_solve_count_and_leave_copies_alone():
    m = Model()
    x = m.variable("x", lower=0)
    m.condition(x, x >= 1)
    other = solve(m).model
    m.bounds[x] = np.array(2.0), np.array(np.inf)
    assert (solve(m)[x], solve(other)[x]) == (2, 1)
    m.bounds[x][0][...] = 3
    assert solve(m)[x] == 3


def test_shadow_prices_do_not_solve_for_the_adjoints_again(monkeypatch):
    nash = economy()[1].nash(Band(maximum=0.1))
    monkeypatch.setattr(Response, "multipliers", None)
    assert (nash.bounds["shadow_price"] > 0).all()


def test_a_warm_start_goes_to_newton_unless_ipopt_is_named_or_has_options():
    m, game = economy()
    start, change = solve(m), {"elasticity": 2.5}
    warm = solve(m, change, start=start)
    assert (start.solver, warm.solver) == ("ipopt", "newton")
    assert game.nash(changes=change, start=game.nash()).solver == "newton"
    for solver in ("ipopt", Solver(options={"max_iter": 50})):
        other = solve(m, change, start=start, solver=solver)
        assert other.solver == "ipopt"
        np.testing.assert_allclose(other["wage"], warm["wage"], rtol=1e-9)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_solves():
    again = solver_of(5, "solve")
    again(2.1)
    tracemalloc.start()
    try:
        held = []
        for count in (5, 40):
            for value in np.linspace(1.5, 2.5, count):
                again(value)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 20_000  # one solve's arrays take more than that
