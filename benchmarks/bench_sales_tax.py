"""The 3,109 counties, in GEMM.

python benchmarks/bench_sales_tax.py

Planners are in `bench_planner.py`, and general conduct in `bench_general.py`.
"""

import tempfile

from harness import gemm, process, reference, report, seconds

import tiebout

DATA = reference("us_counties")


def command(name, *arguments, time_target, memory_target):
    """The median of three cold runs, which read the files and write the results and the report."""
    with tempfile.TemporaryDirectory() as out:
        call = ("-m", "tiebout", arguments[0], "sales-tax", *arguments[1:], "--data", DATA)
        taken, memory = sorted(process(*call, "--out", out) for _ in range(3))[1]
    report(f"{name}, cold, with its report", taken / gemm(), "GEMM", time_target)
    report(f"{name}, peak memory", memory, "GB", memory_target)


def timed(name, work, target=None, repeats=1):
    report(name, seconds(work, repeats) / gemm(), "GEMM", target)


def main():
    # First, since a child's peak memory counts what its parent holds when it starts.
    command("tiebout nash --min 0.02", "nash", "--min", "0.02", time_target=3.5, memory_target=1)
    command("tiebout network", "network", time_target=9, memory_target=2)

    study = tiebout.load("sales-tax", DATA)
    game, band = study.game, tiebout.games.Band(minimum=0.02)
    timed("2% minimum from the baseline, first solve", lambda: game.nash(band, solver="newton"), 1)
    timed("2% minimum from the baseline, again", lambda: game.nash(band, solver="newton"), 1, 3)
    timed("2% minimum with IPOPT", lambda: game.nash(band, solver="ipopt"), 12)
    today = game.nash()
    timed("policy network and price incidence", lambda: today.network([study.incidence]), 12, 3)
    timed("revenue-neutral harmonisation", lambda: study.harmonize(neutral="revenue"))


if __name__ == "__main__":
    main()
