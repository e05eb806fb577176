"""How long the slowest of many small random games takes to be solved, or given up.

The games have two or three players, with one or two rates each, and kinks, notches and
constraints. Some have no pure equilibrium.
"""

import sys
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
from harness import ROOT, gemm, report, seconds

from tiebout import SolveError

sys.path.insert(0, str(ROOT / "tests" / "support"))
from random_games import FORMS, RandomGame


def ask(question, seed):
    conduct = "local" if seed % 3 == 0 else "general"
    game, limits = RandomGame.draw(seed).write(FORMS[seed % 5], conduct)
    with suppress(SolveError):
        getattr(game, question)(constraints=limits)


warnings.simplefilter("ignore")
for question, games, most in [("nash", 200, 5), ("equilibria", 30, 15)]:
    times = [seconds(partial(ask, question, seed), 1) for seed in range(games)]
    report(f"{question}, the median of {games} games", np.median(times) / gemm(), "GEMM")
    report(f"{question}, the slowest (seed {np.argmax(times)})", max(times) / gemm(), "GEMM")
    report(f"{question}, the slowest", max(times), "s", most)
