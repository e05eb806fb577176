"""The 3,109 counties under general conduct, in GEMM. Each job is long, and is timed once.

python benchmarks/bench_general.py [--observed]

The flag adds the game under general conduct at the fundamentals that local conduct infers.
"""

import sys
import tempfile

from harness import gemm, process, reference, report, seconds

import tiebout

DATA = reference("us_counties")


def command(name, *more, time_target=None, memory_target=None):
    call = ("nash", "sales-tax", "--data", DATA, "--set", "conduct=general", "--min", "2%", *more)
    with tempfile.TemporaryDirectory() as out:
        taken, memory = process("-m", "tiebout", *call, "--out", out)
    report(f"{name}, cold, with its report", taken / gemm(), "GEMM", time_target)
    report(f"{name}, peak memory", memory, "GB", memory_target)


if __name__ == "__main__":
    command("2% minimum", time_target=35, memory_target=2)
    command("The same with --verify, of 30 counties", "--verify", memory_target=2)
    if "--observed" in sys.argv:
        taken = seconds(tiebout.load("sales-tax", DATA).compare_conducts, 1)
        report("General conduct, from observed rates", taken / gemm(), "GEMM")
