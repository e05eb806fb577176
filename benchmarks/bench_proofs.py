"""The proof of equilibria, in GEMM, and which shipped games it settles.

python benchmarks/bench_proofs.py [--shipped]

The flag verifies each shipped game on its bundled data instead. The top-up game is in
`bench_kinks.py`.
"""

import sys
import time
import warnings

import numpy as np
from harness import gemm, process, reference, report, seconds

import tiebout
from tiebout import Band, Game, Model, log, total

SHIPPED = {
    "sales-tax": {},
    "mobile-firms": {},
    "state-taxes": {},
    "fiscal-war": {},
    "tariffs": {"players": "USA,CHN"},  # a war between two, as all ten take long to search
}


def subsidy_game(states=8):
    """States subsidise mobile firms, which trade at a cost. The data are made up."""
    random = np.random.default_rng(1)
    places, people = random.uniform(0, 1, (states, 2)), random.uniform(8, 39, states)
    distance, people = np.linalg.norm(places[:, None] - places, axis=2), people / people.sum()
    m = Model("subsidies")
    i = m.set("state", range(states))
    j = i.alias("buyer")
    cost = m.parameter("trade_cost", i, j, value=(1 + 8 * distance) ** 0.25)
    land = m.parameter("land", i, value=people)
    subsidy = m.instrument("subsidy", i, value=0.01, bounds=(0, 0.3))
    wage, rent, index = (m.variable(name, i, positive=True) for name in ("wage", "rent", "index"))
    workers = m.variable("workers", i, positive=True, start=people)
    firms = m.variable("firms", i, positive=True, start=3 * people)
    interest = m.variable("interest", positive=True)
    labour, capital, space, value_added, housing = 0.57, 0.33, 0.10, 0.58, 0.25
    factors = wage**labour * interest**capital * rent**space
    unit_cost = factors**value_added * index ** (1 - value_added)
    costs = firms * unit_cost
    income = (wage + interest) * workers + rent * land - subsidy * costs
    spending = m.define("spending", (1 - housing) * income + (1 - value_added) * costs)
    share = m.define("share", firms * ((1 - subsidy) * unit_cost * cost / index[j]) ** -4, i, j)
    welfare = m.define("welfare", income / workers / (rent**housing * index ** (1 - housing)))
    m.condition(index, total(share[j, i], j) == 1)
    m.condition(firms, (1 - subsidy) * costs == total(share * spending[j], j))
    m.condition(wage, wage * workers == labour * value_added * costs)
    m.condition(rent, rent * land == space * value_added * costs + housing * income)
    m.condition(interest, interest == capital * value_added * total(costs, i))
    m.condition(workers, workers == welfare**1.2 / total(welfare**1.2, i))
    m.numeraire(interest == 1)
    return Game(m, players=i, controls=subsidy, payoff=welfare)


def small_game():
    m = Model("shopping")
    i = m.set("region", range(3))
    tax, base = (
        m.instrument("tax", i, value=0.2, bounds=(0, 1)),
        m.variable("base", i, positive=True),
    )
    m.condition(base, base + log(base) == 1 - 3 * tax + 0.5 * (total(tax, i) - tax))
    return Game(m, players=i, controls=tax, payoff=tax * base)


def counties():
    return tiebout.load("sales-tax", reference("us_counties")).game.nash(Band(minimum=0.02))


def proving(found):
    """The seconds that it takes."""
    taken = seconds(found.verify, 1)
    if not found.proved:
        sys.exit(f"Not proved. {found.status}")
    return taken


def shipped():
    warnings.simplefilter("ignore", tiebout.TieboutWarning)
    for name in sys.argv[2:] or SHIPPED:
        found, began = tiebout.load(name, **SHIPPED[name]).game.nash(), time.process_time()
        verdict = found.verify()
        players, taken = found.problem.moving_players.sum(), time.process_time() - began
        print(f"{name}, {players:,} players, {taken:.1f} s of CPU")
        print(f"    {verdict.evidence() if verdict else verdict}", flush=True)


if sys.argv[1:2] == ["--shipped"]:
    shipped()
elif sys.argv[1:] == ["--counties"]:  # in a process of its own, for its peak memory
    proving(counties())
else:
    report("All counties proved, peak memory", process(__file__, "--counties")[1], "GB", 1)
    report("All counties under a 2% minimum, proved", proving(counties()) / gemm(), "GEMM", 6)
    report("Eight states' subsidies, proved", proving(subsidy_game().nash()) / gemm(), "GEMM", 20)
    report("Three regions with a smooth economy, proved", proving(small_game().nash()), "s", 1)
