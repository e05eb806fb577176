"""Every operation's enclosure holds the exact value, which mpmath computes to 200 bits."""

import operator

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp

from tiebout.algebra.intervals.enclosure import EVERYWHERE, NOWHERE, enclosure, middle
from tiebout.algebra.intervals.graph import Entries, Graph
from tiebout.algebra.intervals.program import Program
from tiebout.algebra.intervals.switches import ANY_SIGN
from tiebout.algebra.tape import OPERATIONS

mp = mpmath.mp.clone()
mp.prec = 200
EXACT = {
    **{name: getattr(mp, name) for name in OPERATIONS if hasattr(mp, name)},
    "add": lambda a, b: mp.fadd(a, b, exact=True),
    "sub": lambda a, b: mp.fsub(a, b, exact=True),
    "div": operator.truediv,
    **{name: getattr(operator, name) for name in ("mul", "pow", "neg", "abs")},
    **{name: getattr(operator, name) for name in ("lt", "le", "eq", "ne")},
    "min": min,
    "max": max,
    "if": lambda test, value: value if test else 0,
    "not": operator.not_,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
}
BINARY = {
    "add",
    "sub",
    "mul",
    "div",
    "pow",
    "min",
    "max",
    "if",
    "lt",
    "le",
    "eq",
    "ne",
    "and",
    "or",
}
SPECIAL = [0, 0, 1, 2, 0.5, 1 - 2**-53, 1 + 2**-52, np.pi / 2, 5e-324, 1e-170, 1e170, 709.8, 746]


def boxes(random, count):
    """Ends of intervals: points, narrow and wide ones, at awkward numbers and at infinity."""
    ordinary = random.normal(size=(2, count)) * 10.0 ** random.choice([-8, 0, 0, 0, 2], count)
    special = random.choice([*SPECIAL, np.inf], (2, count)) * random.choice([-1, 1], (2, count))
    ends = np.where(random.random((2, count)) < 0.4, special, ordinary)
    ends[0, np.isinf(ends[0])] = 0
    near = ends[0] * (1 + random.choice([0, 1e-15, 1e-9, 1e-3], count))
    ends[1] = np.where(random.random(count) < 0.4, near, ends[1])
    return np.sort(ends, axis=0)


def exactly(name, *values):
    """None where there is no value. An argument too large for mpmath raises OverflowError."""
    if any(each is None for each in values):
        if name == "if" and values[0] is not None:
            return None if values[0] else mp.zero
        if name in ("lt", "le", "eq", "ne"):
            return mp.mpf(name == "ne")
        if name in ("if", "not", "and", "or", "pow"):
            raise OverflowError  # what NaN does here is a convention, and not tested
        return None
    if name in ("exp", "expm1", "sinh", "cosh", "pow") and abs(values[-1]) > 1e6:
        raise OverflowError
    if any(each and not mp.mpf("1e-2000") < abs(each) < mp.mpf("1e2000") for each in values):
        raise OverflowError
    try:
        found = EXACT[name](*values)
    except ZeroDivisionError:
        raise OverflowError from None
    if isinstance(found, mp.mpc):
        return None
    if not mp.isfinite(found):
        raise OverflowError
    return mp.mpf(found) if isinstance(found, int) else found


def check(build, random, count):
    """`build(apply, constant, x, y)` is enclosed on random boxes of x and y."""
    graph = Graph({}, ())
    inputs = graph.input(np.zeros(2, dtype=int))
    output = build(graph.apply, Entries.fixed, inputs[np.array([0])], inputs[np.array([1])])
    program = Program(graph, [output.shaped((1,))], np.ones(1, dtype=bool))
    low, high = np.stack([boxes(random, count), boxes(random, count)], axis=1)
    with np.errstate(all="ignore"):
        centre, reach = middle(low, high)
        slopes = np.where(np.eye(2)[:, :, None], reach, 0.0)
        given = enclosure(centre, slopes, np.zeros(low.shape), low, high)
    found = program.run([given], np.full((len(program.numbers), count), ANY_SIGN)).outputs[0]
    undefined, compared = np.broadcast_to(found.undefined, (1, count))[0], 0
    for k in range(count):
        ends = np.clip([low[:, k], high[:, k]], -1e300, 1e300)
        tried = np.array([*ends, np.zeros(2), ends[0] + random.random(2) * (ends[1] - ends[0])])
        for point in np.column_stack([tried[:, 0], random.permutation(tried[:, 1])]).clip(*ends):
            try:
                value = build(exactly, mp.mpf, *map(mp.mpf, point))
            except OverflowError:
                continue
            where = low[:, k], high[:, k], point
            if value is None:
                assert undefined[k] != NOWHERE, where
                continue
            assert undefined[k] != EVERYWHERE, where
            assert found.low[0, k] <= value <= found.high[0, k], where
            u = [
                (mp.mpf(p) - c) / r if r else 0
                for p, c, r in zip(point, centre[:, k], reach[:, k], strict=True)
            ]
            line = found.centre[0, k] + mp.fdot(found.slopes[:, 0, k], u)
            own_rounding = 1e-55 * (abs(value) + found.spread[0, k])
            assert abs(value - line) <= found.error[0, k] + own_rounding, where
            compared += 1
    return compared


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_encloses_its_exact_value(name):
    def build(apply, _, x, y):
        return apply(name, x, y) if name in BINARY else apply(name, x)

    assert check(build, np.random.default_rng(0), 50) > 20


@pytest.mark.slow
@pytest.mark.parametrize("number", [-3, -2, -1, -0.3, 1e-200, 0.5, 1.7, 2, 3, 1e200])
def test_an_operation_with_a_constant_encloses_its_exact_value(number):
    random = np.random.default_rng(1)
    for name in ("add", "sub", "mul", "div", *["pow"] * 3 * (abs(number) < 9)):
        assert check(lambda f, c, x, _, n=name: f(n, x, c(number)), random, 20)
        check(lambda f, c, x, _, n=name: f(n, c(number), x), random, 6)


def formula(seed, apply, constant, x, y):
    """A random formula that uses x and y many times."""
    random, terms = np.random.default_rng(seed), [x, y]
    names = [*OPERATIONS, *["add", "sub", "mul", "div", "exp", "log", "pow"] * 4]
    for name in random.choice(names, 5).tolist():
        other = terms[random.integers(len(terms))]
        other = constant(float(random.choice([-2, 0.3, 2, 3]))) if random.random() < 0.3 else other
        terms.append(apply(name, terms[-1], other) if name in BINARY else apply(name, terms[-1]))
    return terms[-1]


@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 300), marks=pytest.mark.slow)])
def test_a_formula_encloses_its_exact_value(seeds):
    random = np.random.default_rng(2)
    compared = [check(lambda *given, k=k: formula(k, *given), random, 25) for k in seeds]
    assert np.mean(compared) > 30


def test_a_sum_that_cancels_encloses_its_exact_value():
    random, graph = np.random.default_rng(3), Graph({}, ())
    matrix = random.normal(size=(4, 300)) * 10 ** random.uniform(-8, 8, (4, 300))
    x = random.normal(size=(300, 5))
    x[-1] = -(matrix[0, :-1] @ x[:-1]) / matrix[0, -1]
    sums = graph.sums(sp.csr_array(matrix), graph.input(np.zeros(300, dtype=int)))
    given = enclosure(x, np.zeros((0, *x.shape)), np.zeros(x.shape), x, x)
    found = Program(graph, [sums], np.ones(1, dtype=bool)).run([given], np.empty((0, 5))).outputs[0]
    for row, box in np.ndindex(4, 5):
        exact = mp.fdot(matrix[row], x[:, box])
        assert found.low[row, box] <= exact <= found.high[row, box]
        assert abs(exact - found.centre[row, box]) <= found.error[row, box]
    assert (found.high - found.low < 1e-12 * (np.abs(matrix) @ np.abs(x))).all()
