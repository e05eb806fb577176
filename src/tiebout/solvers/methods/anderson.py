"""Anderson's (1965) acceleration of a fixed-point iteration."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tiebout.types import Array


def extrapolate(images: Sequence[Array], misses: Sequence[Array], rcond: float = 1e-10) -> Array:
    """The combination of a map's latest `images` whose `misses` of a fixed point cancel best.

    Directions in which the misses differ by less than `rcond` times the most are left out.
    """
    shares = np.linalg.lstsq(np.diff(misses, axis=0).T, misses[-1], rcond=rcond)[0]
    return np.asarray(images[-1] - shares @ np.diff(images, axis=0))
