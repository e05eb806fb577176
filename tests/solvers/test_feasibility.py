"""Linear rows that conflict are found by a linear program, and no others are blamed."""

import casadi as ca
import numpy as np

from tiebout.solvers.nlp.feasibility import linear_conflict
from tiebout.solvers.nlp.formulas import Region

X = ca.SX.sym("x", 2)


def conflict(rows, floors):
    bounds = np.zeros(2), np.full(2, np.inf)
    limits = np.array(floors, float), np.full(len(floors), np.inf)
    return linear_conflict(X, ca.vertcat(*rows), Region(bounds, limits))


def test_the_rows_in_conflict_are_listed():
    rows = [X[0] ** 2, 1e-8 * (1 - X[0] - X[1]), X[1], X[0]]
    assert conflict(rows, [0, 0, -5, 2]) == [1, 3]
    assert conflict(rows, [0, 0, -5, 1]) == []


def test_steps_and_kinks_are_not_taken_for_linear():
    assert conflict([ca.floor(X[0]), ca.fmax(X[1] - 1, 0), X[0] > 1], [2, 2, 1]) == []
