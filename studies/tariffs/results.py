"""What a change in tariffs does, by region, sector and country. Numbers are the paper's."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tiebout.models.tariffs import World
from tiebout.models.tariffs.welfare import Values, Welfare, ratio
from tiebout.types import Array


class Comparison:
    """One equilibrium of a world against another."""

    def __init__(self, world: World, old: Values, new: Values) -> None:
        self.world, self.old, self.new = world, old, new
        country = pd.factorize(world.country)[0]
        self._abroad = (country[:, None] != country)[:, :, None]
        self._welfare = Welfare(old, new)

    def _trade(self, values: Values) -> Array:
        """Each region's foreign imports and exports, value added, and goods imports and duty."""
        crossing = values["flow"] * self._abroad
        sums = [crossing.sum((0, 2)), crossing.sum((1, 2))]
        goods = self.world.is_goods
        taxed = [each[:, goods].sum(1) for each in (crossing.sum(0), values["sector_revenue"])]
        return np.array([*sums, values["factor_income"], *taxed])

    @cached_property
    def mover(self) -> str | None:
        """The only country whose tariffs or costs of importing changed, if there is one.

        With retaliation, it is the only one that is a party to every change.
        """
        names, country = ("applied_tariff", "trade_cost"), self.world.country.to_numpy()
        changed = np.any([~np.isclose(self.old[name], self.new[name]) for name in names], axis=0)
        sellers, buyers = (country[at] for at in np.nonzero(changed.any(2)))
        parties = [c for c in set(buyers) if ((sellers == c) | (buyers == c)).all()]
        return str(parties[0]) if len(parties) == 1 else None

    @cached_property
    def regions(self) -> pd.DataFrame:
        old, new = self.old, self.new
        before, after = self._trade(old), self._trade(new)
        columns = {
            "country": self.world.country,
            **self._welfare.measures(),
            "imports_change": ratio(after[0], before[0], np.nan) - 1,
            "exports_change": ratio(after[1], before[1], np.nan) - 1,
            "mean_tariff": ratio(after[4], after[3], np.nan),
        }
        return pd.DataFrame(columns, index=self.world.country.index)

    @cached_property
    def countries(self) -> pd.DataFrame:
        """Welfare is a mean over regions by population. Trade is a share of value added."""
        country = self.world.country
        means = self.regions.filter(regex="welfare|effect|income").mul(self.world.weight, axis=0)
        table = means.groupby(country, sort=False).sum()
        for suffix, values in (("_before", self.old), ("", self.new)):
            sums = pd.DataFrame(self._trade(values).T, country.index).groupby(country).sum()
            table[f"import_share{suffix}"] = sums[0] / sums[2]
            table[f"export_share{suffix}"] = sums[1] / sums[2]
            table[f"mean_tariff{suffix}"] = sums[4] / sums[3]
        table["mean_tariff_fixed_weights"] = table["mean_tariff_before"] + self._rise_in_tariffs()
        return table

    def _rise_in_tariffs(self) -> pd.Series:
        """By country, the mean rise in the tariffs on goods, weighted by the baseline's imports."""
        imports = (self.old["flow"] * self._abroad)[:, :, self.world.is_goods]
        rise = (self.new["applied_tariff"] - self.old["applied_tariff"])[:, :, self.world.is_goods]
        sums = {"duty": (rise * imports).sum((0, 2)), "imports": imports.sum((0, 2))}
        totals = pd.DataFrame(sums, self.world.country.index).groupby(self.world.country).sum()
        return totals["duty"] / totals["imports"]

    @cached_property
    def sectors(self) -> pd.DataFrame:
        """Equations 13 and 15: a region's change is its `exposure` times each sector's change."""
        columns = {}
        for name in ("factor_income", "revenue"):
            old = self.old[f"sector_{name}"]
            columns[f"{name}_exposure_share"] = ratio(old, old.sum(1, keepdims=True), np.nan)
            real = self._welfare.hat(f"sector_{name}") / self._welfare.deflator[:, None]
            columns[f"real_{name}_change"] = real - 1
            columns[f"{name}_effect"] = self._welfare.real_gain(f"sector_{name}")
        columns["output_change"] = self._welfare.hat("output") - 1
        columns["price_change"] = np.where(
            self.old["purchases"] > 0, self._welfare.hat("price") - 1, np.nan
        )
        index = pd.MultiIndex.from_product([self.world.country.index, self.world.sectors])
        return pd.DataFrame({name: each.ravel() for name, each in columns.items()}, index=index)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """Flows net of tariffs, and the tariffs on them. Those that are zero are left out."""
        at = np.nonzero(self.old["flow"])
        regions = self.world.country.index
        index = pd.MultiIndex(
            [regions, regions, self.world.sectors], at, names=["origin", "destination", "sector"]
        )
        columns = {
            name + suffix: values[source][at]
            for name, source in (("value", "flow"), ("rate", "applied_tariff"))
            for suffix, values in (("_before", self.old), ("", self.new))
        }
        return pd.DataFrame(columns, index=index)

    def variance(self, country: str) -> pd.DataFrame:
        """Equation 14: how much of the variance across a country's cells is sectors or regions."""
        members, rows = (self.world.country == country).to_numpy(), {}
        for name in ("factor_income", "revenue"):
            change, exposure = (
                self.sectors[column].to_numpy().reshape(len(members), -1)[members]
                for column in (f"real_{name}_change", f"{name}_exposure_share")
            )
            rows[f"real_{name}"] = _variance_shares(change, exposure)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("of")


def _variance_shares(change: Array, exposure: Array) -> dict[str, Any]:
    names = [f"{each}_share" for each in ("explained", "sector", "region", "exposure")]
    names.append("exposure_variance_ratio")
    seen = np.isfinite(change)
    values = change[seen]
    if len(values) < 2 or values.std() < 1e-9:
        return dict.fromkeys(names, np.nan)
    region, sector = (np.eye(n)[at] for n, at in zip(seen.shape, np.nonzero(seen), strict=True))

    def explained(dummies: Array) -> float:
        effects = np.linalg.lstsq(dummies.T @ dummies, dummies.T @ values, rcond=1e-10)[0]
        return float((dummies @ effects).var() / values.var())

    # Each region's change if its sectors all moved as the median region's do.
    exposure, typical = np.nan_to_num(exposure), pd.DataFrame(change).median().fillna(0).to_numpy()
    whole, alike = (exposure * np.nan_to_num(change)).sum(1), exposure @ typical
    shares = [explained(np.hstack([region, sector])), explained(sector), explained(region)]
    # Like the others, exposure's share is an R². The ratio of the variances may exceed one.
    covariance = np.cov(alike, whole, ddof=0)[0, 1]
    shares.append(float(ratio(covariance**2, alike.var() * whole.var(), np.nan)))
    shares.append(float(ratio(alike.var(), whole.var(), np.nan)))
    return dict(zip(names, shares, strict=True))
