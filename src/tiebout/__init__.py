"""Spatial equilibria and tax games, written as complementarity systems.

Names are imported on first use, so that the command line starts without the numerical libraries.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from tiebout.version import __version__ as __version__

_EXPORTS = {
    "errors": "DataError InputError ModelError SolveError TieboutError TieboutWarning",
    "algebra": "CES Expr Logit Map Model Relation Set Symbol "
    "exp log maximum minimum product same sqrt total where",
    "solvers": "Solution Solver available_solvers compare_solvers diagnose solve",
    "games": "Agreement Band BestBand Constraint Equilibrium Game MixedEquilibrium Network "
    "Optimum Verification baseline common_rate harmonize max_change no_worse_off optimize",
    "inference": "Calibration Fit Spread calibrate decompose estimate open_fit propagate under",
    "study": "Result Study compare load open_result replicate sweep",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from tiebout.algebra import *  # noqa: F403
    from tiebout.errors import *  # noqa: F403
    from tiebout.games import *  # noqa: F403
    from tiebout.inference import *  # noqa: F403
    from tiebout.solvers import *  # noqa: F403
    from tiebout.study import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tiebout' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tiebout.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
