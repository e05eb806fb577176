"""Games with kinks and tiers, against brute force in NumPy and in GEMM.

python benchmarks/bench_kinks.py [--all-counties]

The flag runs the staged county game on the whole country, which takes about a minute.
"""

import sys
import time

import numpy as np
from harness import ROOT, gemm, process, report, seconds
from scipy.optimize import minimize_scalar

from tiebout import Band, Game, Model, SolveError, maximum, total

COUNTRIES, HAVENS, FLOOR, CAPITAL_SHARE = 30, 10, 0.2, 1 / 3
random = np.random.default_rng(0)
IS_HAVEN = np.arange(COUNTRIES + HAVENS) >= COUNTRIES
SIZE = np.where(IS_HAVEN, 0.005, random.lognormal(size=len(IS_HAVEN)))
SIZE /= SIZE.sum()
EASE = random.uniform(0.04, 0.12, (len(SIZE), len(SIZE))) * np.outer(~IS_HAVEN, IS_HAVEN)
NEED = np.where(IS_HAVEN, 1.5, random.uniform(2, 2.6, len(SIZE)))
START = np.where(IS_HAVEN, 0.08, 0.25)


def top_up_game():
    """Capital is mobile, profit is shifted to havens, and the parent collects the top-up."""
    m, α = Model("top-up tax"), CAPITAL_SHARE
    i = m.set("country", range(len(SIZE)))
    h = i.alias("host")
    size, need = m.parameter("size", i, value=SIZE), m.parameter("need", i, value=NEED)
    tax = m.instrument("tax", i, value=START, bounds=(0, 0.7))
    capital, interest = m.variable("capital", i, positive=True), m.variable("interest", start=0.25)
    shifted = m.variable("shifted", i, h, lower=0, start=0)
    paid = m.define("paid", maximum(tax, FLOOR))
    saving = paid - paid[h]
    m.condition(shifted, shifted >= m.parameter("ease", i, h, value=EASE) * saving, where=EASE > 0)
    kept = 1 - paid + total(shifted * saving, h) / 2
    m.condition(capital, interest == kept * α * capital ** (α - 1))
    m.condition(interest, total(size * capital, i) == 1)
    profit = m.define("profit", α * size * capital**α)
    own = profit * (paid - total(shifted * (saving + tax[h]), h))
    revenue = own + tax * total(profit[h] * shifted[h, i], h)
    welfare = profit * (1 - α) / α + interest * size + need * revenue
    return Game(m, players=i, controls=tax, payoff=welfare)


def welfare_by_hand(tax):
    α, paid = CAPITAL_SHARE, np.maximum(tax, FLOOR)
    saving = paid[:, None] - paid
    shifted = EASE * saving.clip(0)
    appeal = (1 - paid + (shifted * saving).sum(1) / 2) ** (1 / (1 - α))
    profit = α * SIZE * (appeal / (SIZE @ appeal)) ** α
    interest = α * (SIZE @ appeal) ** (1 - α)
    revenue = profit * (paid - (shifted * (saving + tax)).sum(1)) + tax * (profit @ shifted)
    return profit * (1 - α) / α + interest * SIZE + NEED * revenue


def brute_force():
    """Countries reply in turn, each from a grid and a line search, until no rate moves."""
    tax, grid, moved = START.copy(), np.linspace(0, 0.7, 29), 1.0
    while moved > 1e-6:
        before = tax.copy()
        for k in range(len(tax)):

            def loss(rate, k=k):
                tax[k] = rate
                return -welfare_by_hand(tax)[k]

            near = min(grid, key=loss)
            around = max(near - grid[1], 0), near + grid[1]
            tax[k] = minimize_scalar(loss, bounds=around, options={"xatol": 1e-11}).x
        moved = np.abs(tax - before).max()
    return tax


def states_ahead_of_counties(states=48, each=64):
    """Both tiers maximise revenue from mobile capital, and a cap binds on most counties."""
    m, n = Model("two tiers"), states * each
    s, c = m.set("state", range(states)), m.set("county", range(n))
    of = m.map("state_of", c, s, np.arange(n) // each)
    upper = m.instrument("state_tax", s, value=0.1, bounds=(0, 1))
    lower = m.instrument("county_tax", c, value=0.1, bounds=(0, 0.2))
    capital, interest = m.variable("capital", c), m.variable("interest")
    product = m.parameter("product", c, value=random.uniform(0.8, 1.2, n)) - capital
    m.condition(capital, product == interest + lower + upper[of])
    m.condition(interest, n * interest == total(capital, c))
    counties = Game(m, players=c, controls=lower, payoff=lower * capital)
    revenue = upper * total(capital, c, by=of)
    found = Game(m, players=s, controls=upper, payoff=revenue, followers=counties).nash()
    assert 0 < (found.lower_tier.bounds["binding"] == "maximum").sum() < n


def hide_and_seek():
    m = Model()
    i = m.set("player", ["seeker", "hider"])
    x = m.instrument("x", i, value=0.5, bounds=(0, 1))
    apart = abs(x["seeker"] - x["hider"])
    try:
        Game(m, players=i, controls=x, payoff={"seeker": -apart, "hider": apart}).nash()
    except SolveError:
        return
    sys.exit("A game with no equilibrium was given one.")


def staged_counties(states):
    sys.path.insert(0, str(ROOT / "examples"))
    from county_states_first import staged_game

    began = time.perf_counter()
    game = staged_game(states)
    calibrated = time.perf_counter()
    game.nash(Band("local_tax", minimum=0.02))
    name = f"{len(game.players)} states ahead of {len(game.model['region']):,} real counties"
    report(f"{name}, calibration", (calibrated - began) / gemm(), "GEMM")
    report(f"{name}, a 2% minimum", (time.perf_counter() - calibrated) / gemm(), "GEMM", 100)


if sys.argv[1:] == ["--tiers"]:  # in a process of its own, for its peak memory
    states_ahead_of_counties()
else:
    error = np.abs(top_up_game().nash().rates - brute_force()).max()
    if not (found := top_up_game().nash(verify=True)).proved:
        sys.exit(f"Not proved. {found.status}")
    ratio = seconds(lambda: top_up_game().nash(verify=True)) / seconds(brute_force)
    report("40-country top-up tax, solved and proved", ratio, "x brute force", 10)
    report("40-country top-up tax, largest error in a rate", error, "", 1e-5)
    report("A game with no equilibrium fails after", seconds(hide_and_seek, 1), "s", 5)
    taken, memory = process(__file__, "--tiers")
    report("48 states ahead of 3,072 capped counties, cold", taken / gemm(), "GEMM", 60)
    report("48 states ahead of 3,072 capped counties, peak memory", memory, "GB", 2)
    south = ["AL", "FL", "GA", "KY", "MS", "NC", "SC", "TN"]
    staged_counties(["all"] if "--all-counties" in sys.argv else south)
