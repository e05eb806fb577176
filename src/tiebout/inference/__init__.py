"""Defending a number: calibration, estimation, errors and decomposition.

It stands above games, and knows no economics.
"""

from tiebout.inference.calibrate import Calibration, calibrate
from tiebout.inference.decompose import decompose
from tiebout.inference.estimate import estimate
from tiebout.inference.fit import Fit, open_fit
from tiebout.inference.moments import under
from tiebout.inference.propagate import Spread, propagate

__all__ = [
    "Calibration",
    "Fit",
    "Spread",
    "calibrate",
    "decompose",
    "estimate",
    "open_fit",
    "propagate",
    "under",
]
