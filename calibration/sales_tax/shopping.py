"""The shopping kernel μ^(1−σ). Rows are shops and columns are homes."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from tiebout import memory
from tiebout.data import Dataset
from tiebout.errors import InputError
from tiebout.types import Array

EARTH_MILES = 3958.8
RINGS = (60, 90, 120)
# Column 6 of Table 2 in Agrawal, Ly and Parchet.
COEFFICIENTS = {
    "log_distance": -1.169,
    "home": 5.605,
    "adjacent": 6.239,
    "within_60": 6.376,
    "within_90": 8.973,
    "within_120": -12.76,
    "within_60_log_distance": -0.627,
    "within_90_log_distance": -1.611,
    "within_120_log_distance": 3.174,
}
_BLOCK = 32  # rows of a dense kernel at a time, which stay in the cache
_SAMPLE = 200  # homes on which the error of a cutoff is measured


class Shopping:
    """The geography of a dataset. Counties are known by their positions in `regions`."""

    def __init__(self, data: Dataset) -> None:
        regions = data["regions"]
        self.labels, self.size = regions.index, len(regions)
        self._given = self._matrix(data["kernel"]["value"]) if "kernel" in data else None
        self._adjacent = sp.csr_array((self.size, self.size))
        if "adjacency" in data:
            listed = self._matrix(pd.Series(1.0, data["adjacency"].index))
            self._adjacent = listed + listed.T
        self._minutes = None
        if "driving_times" in data:
            there = self._matrix(data["driving_times"]["minutes"])
            self._minutes = there + there.T - there.T.multiply(there > 0)  # else the way back
        self._places = regions.filter(["latitude", "longitude"])
        self._points = None
        if self._places.shape[1] == 2:
            north, east = np.radians(self._places.to_numpy().T)
            radius = np.cos(north)
            self._points = np.array([radius * np.cos(east), radius * np.sin(east), np.sin(north)]).T

    @property
    def points(self) -> Array:
        """Each county on the unit sphere."""
        if self._points is None:
            raise InputError("Distances need a latitude and a longitude in regions. Add both.")
        return self._points

    def _matrix(self, values: pd.Series) -> Any:
        homes, shops = (self.labels.get_indexer(values.index.get_level_values(k)) for k in (0, 1))
        matrix = sp.csr_array((values.to_numpy(float), (shops, homes)), shape=(self.size,) * 2)
        matrix.eliminate_zeros()
        return matrix

    def miles(self, shops: Array, homes: Array) -> Array:
        """Great-circle distances, of at least one mile."""
        chord = np.sqrt(sum(np.square(axis[shops] - axis[homes]) for axis in self.points.T))
        return (2 * EARTH_MILES * np.arcsin((chord / 2).clip(max=1))).clip(1)

    def covariates(self, shops: Array, homes: Array) -> dict[str, Array]:
        """The z of (24) for some pairs. Each pair is in the first class that fits it."""
        reach = miles = self.miles(shops, homes)
        if self._minutes is not None:
            minutes = self._minutes[shops, homes]
            reach = np.where(minutes > 0, minutes, np.inf)
        logs, home = np.log(miles), shops == homes
        adjacent = (self._adjacent[shops, homes] > 0) & ~home
        rings = np.where(home | adjacent, -1, np.searchsorted(RINGS, reach))
        within = {f"within_{limit}": rings == k for k, limit in enumerate(RINGS)}
        slopes = {f"{name}_log_distance": inside * logs for name, inside in within.items()}
        return {"log_distance": logs, "home": home, "adjacent": adjacent, **within, **slopes}

    def _values(self, shops: Array, homes: Array) -> Array:
        if self._given is not None:
            return self._given[shops, homes]
        terms = self.covariates(shops, homes)
        return np.exp(sum(COEFFICIENTS[name] * z for name, z in terms.items()))

    def _linked(self) -> Any:
        """Pairs that are close whatever their distance: at home, adjacent, or a short drive."""
        linked = self._adjacent + sp.eye_array(self.size, format="csr")
        if self._minutes is not None:
            linked = linked + self._minutes - self._minutes.multiply(self._minutes > RINGS[-1])
        return linked

    def _columns(self, homes: Array) -> Array:
        """The whole kernel for some homes, one to a row."""
        if self._given is not None:
            return self._given[:, homes].T.toarray()
        columns = np.empty((len(homes), self.size))
        everyone = np.array_equal(homes, np.arange(self.size))

        def fill(start: int) -> None:
            rows = slice(start, start + _BLOCK)
            if everyone:  # distances are symmetric, so half of them will do
                block = _distant(self.points[rows] @ self.points[: rows.stop].T)
                columns[rows, : rows.stop], columns[: rows.stop, rows] = block, block.T
            else:
                columns[rows] = _distant(self.points[homes[rows]] @ self.points.T)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(fill, range(0, len(homes), _BLOCK)))
        for places, shops in (
            np.divmod(np.flatnonzero(columns == 0), self.size),
            self._linked().T.tocsr()[homes].nonzero(),
        ):
            columns[places, shops] = self._values(shops, homes[places])
        return columns

    def kernel(self, cutoff: float | None = None) -> Any:
        """Dense, or sparse with only the pairs within `cutoff` miles and those that are linked."""
        n = self.size
        if cutoff is None and self._given is not None:
            return self._given if self._given.nnz < n * n / 4 else self._given.toarray()
        if cutoff is None:
            memory.require(1.5 * n * n, f"A dense kernel for {n:,} regions", "Set a `cutoff`.")
            columns = self._columns(np.arange(n))
            return columns if self._minutes is None else columns.T.copy()  # else it is symmetric
        from scipy.spatial import KDTree

        tree, chord = KDTree(self.points), 2 * np.sin(min(cutoff / EARTH_MILES, np.pi) / 2)
        sample = self.points[self._sample()]
        pairs = n * tree.query_ball_point(sample, chord, return_length=True).mean()
        memory.require(20 * pairs, f"A kernel with {pairs:,.0f} pairs", "Shorten the `cutoff`.")
        one, other = tree.query_pairs(chord, output_type="ndarray").T
        close = sp.csr_array((np.ones(len(one)), (one, other)), shape=(n, n))
        shops, homes = (close + close.T + self._linked()).nonzero()
        kernel = sp.csr_array((self._values(shops, homes), (shops, homes)), shape=(n, n))
        kernel.eliminate_zeros()
        if len(lonely := self.labels[(kernel.sum(0) == 0) | (kernel.sum(1) == 0)]):
            raise InputError(f"{lonely[0]} trades with nobody within the cutoff. Lengthen it.")
        return kernel

    def _sample(self) -> Array:
        """Evenly spaced by code, so that the order of the rows does not matter."""
        places = np.linspace(0, self.size - 1, min(self.size, _SAMPLE)).round().astype(int)
        return self.labels.argsort()[places]

    def omitted(self, kernel: Any, supply: Array) -> pd.Series:
        """For a sample of homes, the share of spending that would go to shops not in `kernel`."""
        homes = self._sample()
        whole = self._columns(homes) @ supply
        return pd.Series((1 - (supply @ kernel)[homes] / whole).clip(0), self.labels[homes])


def _distant(cosines: Array) -> Array:
    """The kernel from the cosines of angles, which are quick but too inexact within the rings.

    Pairs as near as that are left at zero.
    """
    edge = np.cos((RINGS[-1] + 1) / EARTH_MILES)
    near, block = cosines > edge, cosines  # in place, since fresh memory costs as much as the work
    np.arccos(block.clip(-1, edge, out=block), out=block)
    block *= EARTH_MILES
    np.log(block, out=block)
    block *= COEFFICIENTS["log_distance"]
    np.exp(block, out=block)
    block[near] = 0
    return block
