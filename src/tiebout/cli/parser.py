"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from tiebout.cli.flags import Store, add_encoding, add_quiet
from tiebout.cli.importing import add_flows, add_import
from tiebout.errors import InputError, unknown_choice
from tiebout.version import __version__

_MODELS = (
    "sales-tax, state-taxes, personal-taxes, fiscal-war, mobile-firms, tariffs, or a script's path"
)
_EXAMPLES = """examples:
  tiebout nash sales-tax --min 2% --out results
  tiebout harmonize state-taxes --neutral revenue
  tiebout data export sales-tax my-counties

A rate is 0.02 or 2%. Exit status: 0 on success, 1 for no solution, 2 for bad input."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # Abbreviations would break as soon as a release added a similar flag.
        super().__init__(*args, **{**kwargs, "allow_abbrev": False})
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1% is a value
        self.register("action", None, Store)

    def error(self, message: str) -> NoReturn:
        if found := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            raise InputError(
                unknown_choice("choice", found[1], found[2].replace("'", "").split(", "))
            )
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tiebout",
        description="Spatial equilibria and tax games.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tiebout {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, about: str, solves: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=about, description=about[0].upper() + about[1:] + ".")
        if solves:
            _add_model(sub)
            _add_solving(sub, compare=name != "sweep")
            _add_errors(sub, is_sweep=name == "sweep")
        if name in ("solve", "nash", "harmonize", "optimize"):
            sub.add_argument(
                "--as-agreement",
                action="store_true",
                help="also find who gains by leaving these rates, and the patience that deters it",
            )
        return sub

    _add_policy(command("solve", "the equilibrium at given rates"))
    _add_nash(command("nash", "governments' equilibrium, within a band"))
    _add_band(command("network", "reaction slopes and incidence"))
    _add_harmonize(command("harmonize", "one rate everywhere"))
    _add_optimize(command("optimize", "the policy of a planner, a coalition or a leader"))
    _add_sweep(command("sweep", "many scenarios"))
    _add_replicate(command("replicate", "a paper's tables and figures, beside ours", solves=False))
    _add_data(command("data", "list, check, export and import datasets", solves=False))
    _add_model(command("show", "a model's parameters and equations", solves=False))
    _add_report(command("report", "show a saved result, or export it", solves=False))
    command("solvers", "the solvers that work here, and how to get the rest", solves=False)
    return parser


def _add_model(sub: argparse.ArgumentParser, models: str = _MODELS) -> None:
    sub.add_argument("model", metavar="MODEL", help=models)
    sub.add_argument("--data", metavar="DIR", help="a folder or a workbook (default: bundled data)")
    add_encoding(sub)
    sub.add_argument(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="set a parameter; repeatable",
    )


def _add_shapes(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--shapes", metavar="FILE", help="for maps: GeoJSON, or counties, states, brazil or world"
    )


def _add_solving(sub: argparse.ArgumentParser, compare: bool) -> None:
    sub.add_argument("--out", metavar="DIR", help="write tables, a summary and a report there")
    _add_shapes(sub)
    sub.add_argument(
        "--baseline",
        metavar="given|nash|DIR",
        help="measure changes from the given rates, from Nash, or from a saved result",
    )
    sub.add_argument(
        "--shock",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="move a parameter but not the baseline; also 'NAME[label]*=1.1' or +=; repeatable",
    )
    add_quiet(sub)
    group = sub.add_argument_group("solver")
    group.add_argument("--solver", metavar="NAME", default="auto", help="see `tiebout solvers`")
    group.add_argument(
        "--option",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="a native option; repeatable",
    )
    group.add_argument("--tolerance", type=float, default=1e-9, metavar="GAP", help="default 1e-9")
    group.add_argument("--time-limit", type=float, metavar="SECONDS")
    group.add_argument("--iteration-limit", type=int, metavar="N")
    if compare:
        group.add_argument(
            "--compare", metavar="NAME,...", help="also solve with these, and report the agreement"
        )


def _add_errors(sub: argparse.ArgumentParser, is_sweep: bool) -> None:
    group = sub.add_argument_group("joint draws" if is_sweep else "errors and causes")
    group.add_argument(
        "--error",
        metavar="NAME=SIZE",
        action="append",
        default=[],
        help="a parameter's standard error; repeatable",
    )
    group.add_argument(
        "--estimates", metavar="PATH", help="a saved fit: use its estimates and their covariance"
    )
    if not is_sweep:
        group.add_argument(
            "--decompose",
            action="store_true",
            help="split each region's gain among its own rate, others' rates and reactions",
        )


def _add_policy(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--policy", metavar="FILE", help="new rates; what it leaves out stays as it is"
    )


def _add_instrument(sub: Any) -> None:
    sub.add_argument(
        "--instrument",
        metavar="NAME",
        action="append",
        help="apply to this instrument only; repeatable",
    )


def _add_band(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("band")
    group.add_argument("--min", metavar="RATE", dest="minimum", help="a minimum rate")
    group.add_argument("--max", metavar="RATE", dest="maximum", help="a maximum rate")
    group.add_argument("--bands", metavar="FILE", help="a table of region, minimum and maximum")
    group.add_argument("--by", metavar="GROUP", help="the table is by this group, such as state")
    group.add_argument(
        "--freeze", metavar="CODE,...", help="regions or groups that keep their rates"
    )
    _add_instrument(group)


def _add_constraints(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("constraints")
    group.add_argument("--neutral", choices=["revenue", "spending"], help="keep its total as today")
    group.add_argument(
        "--revenue-floor", metavar="SHARE", help="keep this share of today's revenue"
    )
    group.add_argument("--no-losers", action="store_true", help="leave no region worse off")
    group.add_argument("--common-within", metavar="GROUP", help="one rate in each group, or in all")
    group.add_argument("--max-change", metavar="RATE", help="cap every change from today")
    group.add_argument(
        "--constraint",
        metavar="ALGEBRA",
        action="append",
        default=[],
        help="in the model's own names; repeatable",
    )


def _add_nash(sub: argparse.ArgumentParser) -> None:
    _add_policy(sub)
    sub.add_argument("--verify", action="store_true", help="prove that nobody gains in its band")
    sub.add_argument(
        "--starts", type=int, default=1, metavar="N", help="list the equilibria from N starts"
    )
    sub.add_argument("--method", choices=["conditions", "best-response"], default="conditions")
    _add_mixed(sub)
    _add_band(sub)
    _add_constraints(sub)


def _add_mixed(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--mixed", action="store_true", help="let governments draw rates at random")
    sub.add_argument(
        "--gain-tolerance",
        type=float,
        metavar="PAYOFF",
        help="with --mixed, the most that a deviation may gain",
    )


def _add_harmonize(sub: argparse.ArgumentParser) -> None:
    level = sub.add_mutually_exclusive_group(required=True)
    level.add_argument("--rate", metavar="RATE", help="the common rate")
    level.add_argument(
        "--neutral", choices=["revenue", "spending"], help="find the rate that keeps this"
    )
    _add_instrument(sub)
    sub.add_argument(
        "--common-within", metavar="GROUP", help="state-taxes: in groups, such as census_region"
    )


def _add_replicate(sub: argparse.ArgumentParser) -> None:
    _add_model(sub, _MODELS.partition(", or")[0])
    sub.add_argument("--out", metavar="DIR", help="write a page, and LaTeX, PDF and CSV files")
    sub.add_argument("--only", metavar="EXHIBIT,...", help="such as table-4,figure-a2")
    add_quiet(sub)


def _add_optimize(sub: argparse.ArgumentParser) -> None:
    who = sub.add_mutually_exclusive_group()
    who.add_argument("--leader", choices=["minimum", "maximum", "band"], help="what a leader sets")
    who.add_argument("--coalition", metavar="CODE,...", help="regions or groups that act jointly")
    sub.add_argument("--within", nargs=2, metavar=("LOW", "HIGH"), help="the leader's range")
    sub.add_argument("--weights", metavar="FILE", help="a table of region and weight, or 'equal'")
    sub.add_argument("--objective", metavar="ALGEBRA", help="maximise this, not weighted payoffs")
    sub.add_argument(
        "--verify", action="store_true", help="prove that the band has no better point"
    )
    _add_band(sub)
    _add_constraints(sub)


def _add_sweep(sub: argparse.ArgumentParser) -> None:
    sub.epilog = (
        "VALUES are a list such as 1%,2%, or START:STOP:STEP. Rerun with one --out to resume."
    )
    _add_mixed(sub)
    group = sub.add_argument_group("scenarios")
    group.add_argument(
        "--command",
        dest="swept",
        choices=["solve", "nash", "harmonize", "optimize"],
        help="default: what the flags imply",
    )
    for flag, name, about in (
        ("--min", "minimum", "minimum rates"),
        ("--max", "maximum", "maximum rates"),
        ("--rate", "rate", "common rates, or one region's"),
        ("--shift", "shift", "changes in a rate"),
        ("--neutral", "neutral", "revenue, spending or both"),
        ("--region", "region", "regions or groups to treat in turn, or all"),
        ("--instrument", "instrument", "instruments to treat in turn"),
    ):
        group.add_argument(flag, dest=name, metavar="VALUES", help=about)
    group.add_argument(
        "--over", metavar="NAME=VALUES", action="append", default=[], help="a parameter's values"
    )
    group.add_argument(
        "--draw",
        metavar="NAME=LAW",
        action="append",
        default=[],
        help="such as 'sigma=normal(5,0.5)'",
    )
    group.add_argument("--draws", type=int, default=100, metavar="N", help="default 100")
    group.add_argument("--seed", type=int, default=0)
    where = sub.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: all cores)"
    )
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler")


def _add_data(sub: argparse.ArgumentParser) -> None:
    actions = sub.add_subparsers(dest="action", metavar="ACTION")
    actions.add_parser("list", help="the bundled datasets")
    check = actions.add_parser("check", help="report all of a dataset's problems")
    export = actions.add_parser("export", help="write a dataset out, as a template for your own")
    for each, metavar in ((check, "DIR"), (export, "DIR|FILE.xlsx")):
        each.add_argument("model", metavar="MODEL")
        each.add_argument("path", metavar=metavar, nargs="?")
        each.add_argument("--data", metavar="DIR", help="the dataset (default: bundled data)")
        add_encoding(each)
    export.add_argument("--out", metavar="DIR", help="where to write it")
    add_import(actions.add_parser("import", help="build a dataset from agencies' downloads"))
    add_flows(actions.add_parser("cfs", help="build flows.csv from the Commodity Flow Survey"))
    add_flows(actions.add_parser("faf", help="build flows.csv from the Freight Analysis Framework"))


def _add_report(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("path", metavar="DIR", help="a folder that --out wrote")
    sub.add_argument("--html", metavar="FILE", help="write the page again")
    _add_shapes(sub)
    sub.add_argument("--excel", metavar="FILE", help="write every table to a workbook")
    sub.add_argument("--latex", metavar="TABLE", help="print a table, such as results or regions")
    sub.add_argument("--figures", metavar="DIR", help="write every figure as a PDF")
    add_quiet(sub)
