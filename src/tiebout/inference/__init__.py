"""Defending a number: calibration, estimation, errors and decomposition.

It stands above games, and knows no economics.
"""

__all__: list[str] = []
