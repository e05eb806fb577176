"""Solvers for complementarity systems. All take the same problem and give the same result."""

from tiebout.solvers.options import Solver
from tiebout.solvers.registry import available_solvers
from tiebout.solvers.solution import Solution, compare_solvers, diagnose, solve

__all__ = ["Solution", "Solver", "available_solvers", "compare_solvers", "diagnose", "solve"]
