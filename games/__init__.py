"""Games among governments: Nash points, their checks and networks, planners and leaders."""

from tiebout.games.bands import Band
from tiebout.games.constraints import Constraint, baseline, common_rate, max_change, no_worse_off
from tiebout.games.game import Game, optimize
from tiebout.games.mixed.result import MixedEquilibrium
from tiebout.games.policy.agreement import Agreement
from tiebout.games.policy.harmonisation import harmonize
from tiebout.games.results import BestBand, Equilibrium, Optimum
from tiebout.games.sensitivity.network import Network
from tiebout.games.verify.verdict import Verification

__all__ = [
    "Agreement",
    "Band",
    "BestBand",
    "Constraint",
    "Equilibrium",
    "Game",
    "MixedEquilibrium",
    "Network",
    "Optimum",
    "Verification",
    "baseline",
    "common_rate",
    "harmonize",
    "max_change",
    "no_worse_off",
    "optimize",
]
