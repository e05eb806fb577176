"""Solving a small economy again, over the time of CasADi's own Newton method on its equations.

Eight states subsidise firms, after Ferrari and Ossa. The data are made up.
"""

import time

import casadi as ca
import numpy as np
from harness import report

from tiebout import Game, Model, solve, total

N, LABOUR, CAPITAL, LAND, VALUE_ADDED, HOUSING, MOBILITY = 8, 0.57, 0.33, 0.1, 0.58, 0.25, 1.2
random = np.random.default_rng(1)
places = random.uniform(0, 1, (N, 2))
COSTS = (1 + 8 * np.linalg.norm(places[:, None] - places, axis=2)) ** 0.25
PEOPLE, SUBSIDIES = random.dirichlet(np.full(N, 4)), random.uniform(0.003, 0.015, N)


def accounts(wage, rent, prices, people, firms, interest, subsidy, land):
    """Unit costs, costs, income, spending and welfare, in either package's expressions."""
    unit = (wage**LABOUR * interest**CAPITAL * rent**LAND) ** VALUE_ADDED
    unit = unit * prices ** (1 - VALUE_ADDED)
    costs = firms * unit
    income = (wage + interest) * people + rent * land - subsidy * costs
    spending = (1 - HOUSING) * income + (1 - VALUE_ADDED) * costs
    return unit, costs, income, spending, income / people / rent**HOUSING / prices ** (1 - HOUSING)


def ours():
    m = Model("subsidies")
    i = m.set("state", range(N))
    j = i.alias("j")
    ε, τ = m.parameter("epsilon", value=5.0), m.parameter("tau", i, j, value=COSTS)
    T = m.parameter("land", i, value=PEOPLE)
    s = m.instrument("subsidy", i, value=SUBSIDIES, bounds=(0, 0.3))
    w, q, P = (m.variable(name, i, positive=True) for name in ("wage", "rent", "prices"))
    L = m.variable("people", i, positive=True, start=PEOPLE)
    M = m.variable("firms", i, positive=True, start=3 * PEOPLE)
    r = m.variable("interest", positive=True)
    c, C, Y, E, U = accounts(w, q, P, L, M, r, s, T)
    E, U = m.define("spending", E), m.define("welfare", U)
    share = m.define("share", M * ((1 - s) * c * τ / P[j]) ** (1 - ε), i, j)
    m.condition(P, total(share[j, i], j) == 1)
    m.condition(M, (1 - s) * C == total(share * E[j], j))
    m.condition(w, w * L == LABOUR * VALUE_ADDED * C)
    m.condition(q, q * T == LAND * VALUE_ADDED * C + HOUSING * Y)
    m.condition(r, r == CAPITAL * VALUE_ADDED * total(C, i))
    m.condition(L, U**MOBILITY / total(U**MOBILITY, i) == L)
    m.numeraire(r == 1)
    return m, Game(m, players=i, controls=s, payoff=U)


def theirs():
    logs, ε = ca.SX.sym("logs", 5 * N), ca.SX.sym("epsilon")
    w, q, P, L, M = ca.vertsplit(ca.exp(logs), N)
    c, C, Y, E, U = accounts(w, q, P, L, M, 1, SUBSIDIES, PEOPLE)
    delivered = ca.repmat((1 - SUBSIDIES) * c, 1, N) * COSTS / ca.repmat(P.T, N, 1)
    share = ca.repmat(M, 1, N) * delivered ** (1 - ε)
    gaps = ca.vertcat(
        ca.sum1(share).T - 1,
        (1 - SUBSIDIES) * C - share @ E,
        w * L - LABOUR * VALUE_ADDED * C,
        q * PEOPLE - LAND * VALUE_ADDED * C - HOUSING * Y,
        L - U**MOBILITY / ca.sum1(U**MOBILITY),
    )
    return ca.rootfinder("f", "newton", ca.Function("F", [logs, ε], [gaps]), {"abstol": 1e-11})


def processor_seconds(work, values):
    began = time.process_time()
    for value in values:
        work(value)
    return time.process_time() - began


def main():
    (m, game), newton = ours(), theirs()
    base, nash = solve(m), game.nash()
    start = np.log(np.concatenate([base[n] for n in ("wage", "rent", "prices", "people", "firms")]))

    def baseline(value):
        return newton(start, value)

    def economy(value):
        return solve(m, {"epsilon": value}, start=base)["wage"]

    def point(value):
        return game.nash(changes={"epsilon": value}, start=nash)["subsidy"]

    def ratio(work, batches):
        """The two take turns, so that a change in the machine's load falls on both."""
        work(5.01)
        taken = [[processor_seconds(f, each) for f in (work, baseline)] for each in batches]
        return np.divide(*np.sum(taken, 0))

    assert np.allclose(np.exp(baseline(5.3).full()[:N, 0]), economy(5.3), rtol=1e-9, atol=0)
    near, draws = 5 + 0.01 * np.arange(1, 41), random.normal(5, 0.3, (25, 40))
    report("A warm solve at a new elasticity", ratio(economy, [near] * 5), "x CasADi", 6)
    report("Its warm Nash point", ratio(point, [near[:10]] * 5), "x CasADi", 40)
    report("1,000 draws of the elasticity", ratio(economy, draws), "x CasADi", 6)


if __name__ == "__main__":
    main()
