"""Standard errors and a decomposition for the 2% minimum, against the plain command.

python benchmarks/bench_errors.py
"""

import tempfile

import numpy as np
from harness import process, reference, report

import tiebout

DATA = reference("us_counties")
ERRORS = {"sigma": 0.3, "nu": 0.05, "phi": 0.03}


def command(*flags, repeats=3):
    """The median seconds of cold runs that write their report, and the result."""
    call = ("-m", "tiebout", "nash", "sales-tax", "--min", "2%", "--data", DATA, *flags)
    with tempfile.TemporaryDirectory() as out:
        taken = np.median([process(*call, "--out", out)[0] for _ in range(repeats)])
        return taken, tiebout.open_result(out)


def by_differences(result):
    """Errors from separate solves, a tenth of a standard error to each side of each parameter."""
    numbers, regions = [], []
    for name, error in ERRORS.items():
        values = result.summary["parameters"][name] + np.array([0.1, -0.1]) * error
        above, below = (
            tiebout.load("sales-tax", DATA, **{name: value}).nash(minimum="2%") for value in values
        )
        # A share of households moves in steps, and has no slope to compare with.
        smooth = [n for n in result.summary["headline"] if not n.startswith("share_")]
        numbers.append([5 * (above.aggregates[n] - below.aggregates[n]) for n in smooth])
        regions.append(5 * (above.table["welfare_change"] - below.table["welfare_change"]))
    return dict(zip(smooth, np.linalg.norm(numbers, axis=0), strict=True)), np.linalg.norm(
        regions, axis=0
    )


def main():
    plain = command()[0]
    taken, result = command(*(f"--error={name}={size}" for name, size in ERRORS.items()))
    report("nash --min 2% with errors on sigma, nu and phi", taken / plain, "x plain", 3)
    report("nash --min 2% --decompose", command("--decompose", repeats=1)[0] / plain, "x plain")

    numbers, regions = by_differences(result)
    gaps = [abs(result.summary["errors"][name] / error - 1) for name, error in numbers.items()]
    report("headline errors against differences, largest gap", 100 * max(gaps), "%", 2)
    gaps = np.abs(result.table["welfare_change_error"] / regions - 1)
    report(
        "counties' errors against differences, 99th percentile", 100 * gaps.quantile(0.99), "%", 2
    )


if __name__ == "__main__":
    main()
