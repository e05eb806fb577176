"""Mixed equilibria of games with closed forms, each from its statement to its verified result."""

import sys

from harness import ROOT, gemm, report, seconds

sys.path.insert(0, str(ROOT / "tests" / "support"))
import mixed_games

CASES = {
    "Polynomial game, three atoms": (mixed_games.polynomial, 10),
    "Undercutting, capacities 0.5 and 0.5": (mixed_games.undercutting, 10),
    "Undercutting, capacities 0.6 and 0.4": (lambda: mixed_games.undercutting((0.6, 0.4)), 10),
    "All-pay auction, values 2 and 1": (mixed_games.all_pay, 10),
    "Sales, two players": (mixed_games.sales, 10),
    "Sales, three players": (lambda: mixed_games.sales(3), 60),
    "Sales, three players, explicit quantities": (lambda: mixed_games.sales(3, "explicit"), 60),
    "Sales, three players, implicit quantities": (lambda: mixed_games.sales(3, "implicit"), 60),
}

if __name__ == "__main__":
    unit = gemm()
    for name, (game, limit) in CASES.items():
        report(name, seconds(lambda game=game: game().mixed(), 1) / unit, "GEMM", at_most=limit)
