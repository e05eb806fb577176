"""Defending a number: calibration, estimation, errors and decomposition.

It stands above games, and knows no economics.
"""

from tiebout.inference.decompose import decompose
from tiebout.inference.propagate import Spread, propagate

__all__ = ["Spread", "decompose", "propagate"]
