"""Which solvers exist, which work here, and how to get the rest."""

from __future__ import annotations

import importlib
from functools import cache
from typing import TYPE_CHECKING, Any

from tiebout.errors import InputError, unknown_choice

if TYPE_CHECKING:
    import pandas as pd

PYOMO = "pyomo:"
_BUILT_IN = "comes with tiebout"
# What each solver is, and how to get it.
_SOLVERS = {
    "auto": (
        "IPOPT, or newton first on large problems; then the shock in steps",
        _BUILT_IN,
    ),
    "ipopt": ("IPOPT through cyipopt where it imports, else CasADi's copy", _BUILT_IN),
    "newton": ("semismooth Newton, direct when small and Krylov when large", _BUILT_IN),
    "cyipopt": ("IPOPT through cyipopt", "install the extra cyipopt-wheels, or cyipopt from conda"),
    "casadi-ipopt": ("the IPOPT inside CasADi", _BUILT_IN),
    "uno": ("Uno's filter SQP, through CasADi", "upgrade casadi to 3.8 or later"),
    "sleqp": ("SLEQP's trust-region method, through CasADi", "upgrade casadi"),
    "sqpmethod": ("CasADi's own SQP method", _BUILT_IN),
    "knitro": ("Artelys Knitro, through CasADi", "put a licensed Knitro on the library path"),
}
_PYOMO_SOLVERS = ("ipopt", "path", "knitroampl", "conopt", "gams")


@cache
def _imports(module: str) -> bool:
    try:
        importlib.import_module(module)
    except ImportError:
        return False
    return True


@cache
def works(name: str) -> bool:
    if name.startswith(PYOMO):
        return pyomo_adapter().is_available(name.removeprefix(PYOMO))
    if name == "cyipopt":
        return _imports("cyipopt")
    if _SOLVERS[name][1] == _BUILT_IN:
        return True
    import casadi

    try:
        casadi.load_nlpsol(name)
    except RuntimeError:
        return False
    return True


@cache
def pyomo_adapter() -> Any:
    """The module behind the solvers named pyomo:NAME. `backends.Adapter` says what it has."""
    from importlib.metadata import entry_points

    return entry_points(group="tiebout.solvers")["pyomo"].load()


def _remedy(name: str) -> str:
    if name.startswith(PYOMO):
        solver = name.removeprefix(PYOMO)
        return f"put {solver} where Pyomo's SolverFactory finds it"
    return _SOLVERS[name][1]


def require_known(name: str) -> None:
    if not isinstance(name, str) or not (name in _SOLVERS or name.startswith(PYOMO)):
        raise InputError(unknown_choice("solver", name, [*_SOLVERS, "pyomo:NAME"]))
    if not works(name):
        raise InputError(f"Solver '{name}' does not work here. To get it, {_remedy(name)}.")


def available_solvers() -> pd.DataFrame:
    """Every solver: whether it works here, what it is, and how to get it if it does not."""
    import pandas as pd

    about = {name: text for name, (text, _) in _SOLVERS.items()}
    about |= {PYOMO + name: f"{name}, through Pyomo" for name in _PYOMO_SOLVERS}
    rows = [(n, works(n), text, "" if works(n) else _remedy(n)) for n, text in about.items()]
    return pd.DataFrame(rows, columns=["solver", "works", "what", "to_get_it"]).set_index("solver")
