"""What people type by habit gets an error that says what to write, and never a raw TypeError."""

import math

import numpy as np
import pandas as pd
import pytest

import tiebout
from tiebout import Game, InputError, Model
from tiebout.algebra.calls import usage

MISTAKES = {
    "np.log(k)": r"tiebout\.log",
    "np.log(i)": r"tiebout\.log",
    "np.float64(0.9) ** i": r"t\.value",
    "np.exp(-k)": r"tiebout\.exp",
    "np.maximum(k, 0)": r"tiebout\.maximum",
    "np.sum(k)": r"tiebout\.total",
    "np.mean(k)": r"len\(i\)",
    "np.where(k > 0, k, 0)": r"tiebout\.where",
    "np.ones(2) * k": r"Model\.parameter",
    "k * np.ones(2)": r"Model\.parameter",
    "pd.Series([1, 2]) * k": r"Model\.parameter",
    "math.log(k)": "exp, log and sqrt",
    "sum(k)": r"tiebout\.total",
    "len(k)": r"tiebout\.total",
    "k.sum()": r"tiebout\.total",
    "k.shift(1)": "ordered=True",
    "max(k, 0)": "minimum or maximum",
    "maximum(k)": r"maximum\(a, b\)",
    "k ^ 2": r"x\*\*2",
    "k @ k": r"tiebout\.total",
    "k(i)": "square brackets",
    "k[i - 1]": "ordered=True",
    "k[i, i]": "one for each",
    "m.parameter('p', m.set('t', [2020]), value=1)['2020']": "write 2020 and not '2020'",
    "m.variable('x', label='Price', unit=None)": "are text",
    "m.report(source=3)": "a sentence",
    "CES((1, k, i), elasticity=1).cost": "has `price`",
    "CES((1, k, m.subset('h', i, value=i == i.labels[0])), elasticity=1)": r"value \* subset",
    "compare(solve(m), solve(m), 3)": "and then words",
    "k[1:]": "where=",
    "k[tax]": "takes a set",
    "[k[r] for r in i]": "all its labels at once",
    "total(k)": "sets to sum over",
    "total(k[r] for r in 'ab')": "one expression",
    "total(k, over=i)": r"total\(x, i\)",
    "m.set('j', 3)": "needs labels",
    "m.parameter('p', i, [1, 2])": "value=data",
    "m.parameter('p', i, value=2 * k)": r"Model\.define",
    "m.variable('x', 'region')": r"Model\.set",
    "m.variable('x', i, bounds=(0, 1))": "lower=0",
    "m.variable(i)": "begins with its name",
    "m.instrument('t', value=0, bounds=1)": "a pair",
    "m.define(2 * k)": r"m\.define\('revenue'",
    "m.condition(k == 1)": "variable that it determines",
    "m.condition(k == 1, k)": "variable comes first",
    "CES(k, elasticity=1)": "is a tuple",
    "Game(m, i, tax, k)": "players=",
    "game.nash(minimum=0.2)": r"Band\(tax, minimum",
    "solve(m, 0.3)": "dictionary",
    "solve(game)": r"game\.nash\(\)",
    "optimize(game)": r"game\.planner\(\)",
    "Band(min=0.2)": "Is it 'minimum'",
    "Band(tax, 0.2, by=i)": r"Model\.map",
    "Constraint(k >= 0)": r"Constraint\(name, relation",
    "Solver(tol=1e-6)": "Is it 'tolerance'",
    "baseline(k)": r"baseline\(expression, at\)",
    "game.planner(weight=1)": "Is it 'weights'",
    "solve(m, tax=0.3)": r"\{tax: 0\.3\}",
    "solve(m, start={k: 1})": "`start` takes a Solution",
    "list(solve(m))": "read by name",
    "diagnose(game)": "Pass its `model`",
    "load(game).nash(min=0.2)": "Is it 'minimum'",
    "load(game).optimize(objective=k)": "Sum over",
    "load(game).shocked('tax*=2')": "dictionary",
    "load(solve(m))": "is no model",
    "m.report(regions='region')": r"Model\.set",
    "m.report(names=['A', 'B'])": "dictionary",
    "m.solve()": r"tiebout\.solve",
    "m.tax": r"model\['tax'\]",
    "m.variable('x', i, where=['a'])": r"Model\.subset",
    "log(k, 10)": "natural logarithm",
    "f'{k:.2f}'": r"solution\[x\]",
    "1 - (i == 'a')": r"where\(test, 1, 0\)",
    "(k > 0) / 2": r"where\(test, 1, 0\)",
    "(k > 0)['a']": "inside a test",
    "~i": "Join subsets",
    "2 * CES((1, k, i), elasticity=2)": "`price`",
    "CES((1, k, i), elasticity=math.inf)": "perfect substitutes",
    "optimize(m)": "objective",
    "optimize(m, k, tax)": "Sum over",
}


@pytest.fixture
def names():
    m = Model()
    i = m.set("region", ["a", "b"])
    k, tax = m.variable("k", i), m.instrument("tax", i, value=0.1)
    m.condition(k, k == 1 - tax)
    game = Game(m, players=i, controls=tax, payoff=tax * k)
    found = {name: getattr(tiebout, name) for name in tiebout.__all__} | {"math": math}
    return found | {"np": np, "pd": pd, "m": m, "i": i, "k": k, "tax": tax, "game": game}


@pytest.mark.parametrize("typed", MISTAKES)
def test_the_error_names_the_remedy(typed, names):
    with pytest.raises(InputError, match=MISTAKES[typed]):
        eval(typed, names)


def test_numpy_numbers_are_numbers(names):
    m, k = names["m"], names["k"]
    assert m.value(np.float64(3) * k - np.int64(2) ** k + np.float32(4) / k).tolist() == [5, 5]
    assert m.value(np.float64(2) > k).all()


def test_a_fault_inside_a_call_that_fits_is_not_blamed_on_the_caller():
    with pytest.raises(TypeError, match="has no len"):
        usage()(lambda x: len(x))(3)
