"""The tariff model against a NumPy fixed point, a golden-section search and gegravity."""

from __future__ import annotations

import contextlib
import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import gemm, process, reference, report, seconds

import tiebout
from tiebout.models import tariffs

WAR = "import sys, tiebout; tiebout.load('tariffs', sys.argv[1]).nash()"


class FixedPoint:
    """The usual vectorised solver: each round updates shares, prices, spending and wages once."""

    def __init__(self, world):
        self.world, self.earned = world, world.value_added * world.output
        self.shares = (1 + world.tariffs) * world.flows / world.spending
        self.uses = world.inputs * (1 - world.value_added[:, None])
        self.deficit = world.flows.sum((0, 2)) - world.flows.sum((1, 2))

    def trade(self, gross, rates):
        def clear(supply, spending):
            pull = gross * supply[:, None]
            index = pull.sum(0)
            flows = pull / index * spending / (1 + rates)
            return index, flows.sum(1), (rates * flows).sum(0)

        return clear

    def welfare(self, rates):
        world, theta, nu = self.world, self.world.elasticity, self.world.value_added
        clear = self.trade(self.shares * ((1 + rates) / (1 + world.tariffs)) ** -theta, rates)
        wage, price, spending = np.zeros(nu.shape), np.zeros(nu.shape), world.spending
        for _ in range(5000):
            supply = np.exp(-theta * (nu * wage + (price[:, None] @ self.uses)[:, 0]))
            index, output, revenue = clear(supply, spending)
            earned = np.exp(wage) * self.earned
            income = earned.sum(1) + revenue.sum(1) + self.deficit
            wanted = (self.uses @ output[..., None])[..., 0] + world.final_demand * income[:, None]
            excess, prices = np.log(nu * output / earned), -np.log(index) / theta
            gaps = (excess, prices - price, wanted / spending - 1)
            if max(np.abs(gap).max() for gap in gaps) < 1e-10:
                return income / np.exp((world.final_demand * price).sum(1))
            price, spending, wage = prices, wanted, wage + 0.8 / (1 + theta * nu) * excess
            wage += np.log(self.earned.sum() / (np.exp(wage) * self.earned).sum())
        raise RuntimeError("The fixed point did not converge.")


class TunedFixedPoint(FixedPoint):
    """The same rounds without forming the flows: each sum is one batched matrix product."""

    def trade(self, gross, rates):
        gross, net = (each.transpose(2, 0, 1).copy() for each in (gross, gross / (1 + rates)))

        def clear(supply, spending):
            index, untaxed = ((supply.T[:, None] @ each)[:, 0].T for each in (gross, net))
            output = supply * (net @ (spending / index).T[..., None])[..., 0].T
            return index, output, spending * (1 - untaxed / index)

        return clear


def golden_section(function, low, high, width):
    shrink = (np.sqrt(5) - 1) / 2
    a, b = high - shrink * (high - low), low + shrink * (high - low)
    at_a, at_b = function(a), function(b)
    while high - low > width:
        if at_a > at_b:
            high, b, at_b = b, a, at_a
            at_a = function(a := high - shrink * (high - low))
        else:
            low, a, at_a = a, b, at_b
            at_b = function(b := low + shrink * (high - low))
    return (low + high) / 2


def states():
    folder = reference("us_tariffs")
    study = tiebout.load("tariffs", folder)
    world, home = study.world, study.at_home

    def rates(rate):
        return np.where(world.dutiable & home[:, None], rate, world.tariffs)

    def counterfactual(rate):
        return tiebout.solve(study.model, {"tariff": rates(rate)})["welfare"]

    def typical(solve):
        """The median time over rates near 25%. Each is new, so no solve replays the last."""
        shocks = iter([0.25, 0.2, 0.3, 0.22, 0.28, 0.18, 0.32])
        return seconds(lambda: solve(next(shocks)), 7)

    def search(solver):
        weight = world.weight * home / solver.welfare(rates(0))
        return golden_section(lambda t: weight @ solver.welfare(rates(t)), 0, 10, 1e-6)

    build = seconds(lambda: tiebout.solve(tariffs.economy(world)))
    report("build the model and check its baseline", build / gemm(), "GEMM", at_most=0.5)
    ours, best = typical(counterfactual), seconds(study.best_tariff)
    report("2% to about 25%", ours, "s")
    report("2% to 25%, with every table", seconds(lambda: study.uniform_tariff(0.25)), "s")
    report("best tariff in 0 to 1,000%, with every table", best, "s")
    rate = study.best_tariff().aggregates["best_tariff"]
    for name, solver in (("plain", FixedPoint(world)), ("tuned", TunedFixedPoint(world))):
        assert np.allclose(counterfactual(0.25), solver.welfare(rates(0.25)), rtol=1e-7)
        assert abs(search(solver) - rate) < 1e-3
        slower = ours / typical(lambda rate, solver=solver: solver.welfare(rates(rate)))
        faster = seconds(partial(search, solver), 1) / best
        most, least = (0.7, 5) if name == "plain" else (1, None)
        report(f"2% to 25%: our time over the {name} fixed point's", slower, "times", most)
        report(f"best tariff: speed-up on a {name} golden section", faster, "times", None, least)

    taken, memory = process("-c", WAR, folder)
    report("war among 10 countries, 120 tariffs", taken / gemm(), "GEMM", at_most=100)
    report("war among 10 countries, 120 tariffs", memory, "GB", at_most=2)


def one_sector(size=100, sigma=5, agreement=0.4):
    """A trade agreement among ten countries, in a seeded world of balanced trade."""
    try:
        import gegravity
    except ImportError:
        print("Not compared with gegravity, which is not installed: pip install gegravity.")
        return
    random, names = np.random.default_rng(0), [f"C{k:03}" for k in range(size)]
    places, income = random.uniform(0, 1, (size, 2)), random.lognormal(0, 1, size)
    distance = np.log(0.05 + np.linalg.norm(places[:, None] - places, axis=2))
    abroad, member, reach = 1 - np.eye(size), np.arange(size) < 10, np.ones(size)
    access = np.exp(-distance - 2.5 * abroad)
    for _ in range(200):
        reach = np.sqrt(reach * income / (access @ reach))
    pairs = pd.MultiIndex.from_product([names, names], names=["origin", "destination"])
    arrays = {"value": access * np.outer(reach, reach), "distance": distance, "abroad": abroad}
    arrays |= {"output": np.repeat(income, size), "spending": np.tile(income, size)}
    table = pd.DataFrame({k: v.ravel() for k, v in arrays.items()}, pairs).reset_index()
    table = table.assign(year="2000", agreement=0.0, sector="goods")
    joined = (np.outer(member, member) * abroad).ravel()
    slopes = pd.DataFrame({"var": ["distance", "abroad", "agreement"], "b": [-1, -2.5, agreement]})

    def theirs():
        data = gegravity.BaselineData(
            table,
            imp_var_name="destination",
            exp_var_name="origin",
            year_var_name="year",
            trade_var_name="value",
            expend_var_name="spending",
            output_var_name="output",
        )
        model = gegravity.OneSectorGE(
            data,
            year="2000",
            reference_importer=names[-1],
            sigma=sigma,
            cost_variables=list(slopes["var"]),
            cost_coeff_values=gegravity.CostCoeffs(slopes, "var", "b"),
        )
        model.build_baseline(omr_rescale=1)
        model.define_experiment(model.baseline_data.assign(agreement=joined))
        model.simulate()
        return model.country_results["GDP change (percent)"].astype(float) / 100

    def ours():
        regions = pd.DataFrame({"region": names, "country": names})
        sectors = pd.DataFrame({"sector": ["goods"], "trade_elasticity": sigma - 1, "is_goods": 1})
        study = tiebout.load("tariffs", {"regions": regions, "sectors": sectors, "flows": table})
        cost = np.exp(-agreement * joined / (sigma - 1)).reshape(size, size, 1)
        return study.solve(changes={"trade_cost": cost}).table["welfare_change"]

    answers = []
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        slow = seconds(lambda: answers.append(theirs()), 1)
    # Not zero, as gegravity keeps shares of world output at their baseline in its price indices.
    report("100 countries: largest gap from gegravity", (answers[0] - ours()).abs().max(), "")
    report("100 countries, from tables: gegravity", slow, "s")
    report("100 countries, from tables: speed-up", slow / seconds(ours), "times", at_least=50)


if __name__ == "__main__":
    states()
    one_sector()
