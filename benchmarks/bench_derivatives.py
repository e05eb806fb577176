"""Derivatives of the counties' Nash point under a 2% minimum, in solves of that point.

python benchmarks/bench_derivatives.py
"""

import numpy as np
from harness import reference, report, seconds

import tiebout
from tiebout import Band, log, total


def main():
    game = tiebout.load("sales-tax", reference("us_counties")).game
    m, band = game.model, Band(minimum=0.02)
    people = m["households"]
    headline = total(people * log(m["welfare"]), game.players) / m.value(people).sum()
    nash = game.nash(band)
    solve = seconds(lambda: game.nash(band), 3)
    for name in ("other_revenue", "entry"):  # one enters only payoffs, and one the markets too
        first = seconds(lambda name=name: nash.derivative(headline, name), 1)
        report(
            f"mean welfare in all 3,109 values of {name}, first call", first / solve, "solves", 2
        )
        again = seconds(lambda name=name: nash.derivative(headline, name), 3)
        report("the same again", again / solve, "solves", 2)

        move = 1e-4 * m.value(name) * np.random.default_rng(0).uniform(size=people.size)
        up, down = (game.nash(band, changes={name: m.value(name) + h}) for h in (move, -move))
        exact = nash.derivative(headline, name).iloc[0] @ move
        gap = abs((up[headline] - down[headline]) / 2 / exact - 1)
        report("its gap to solving again, along a random direction", gap, "relative", 1e-3)
    every = seconds(lambda: nash.derivative("local_tax", ["sigma", "nu", "phi"]), 1)
    report("every county's rate in three elasticities, first call", every / solve, "solves")


if __name__ == "__main__":
    main()
