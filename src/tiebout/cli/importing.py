"""`tiebout data import`, `cfs` and `faf`: their flags, and the calls that they stand for."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial

from tiebout.cli.flags import add_encoding, add_quiet
from tiebout.errors import InputError


def add_import(sub: ArgumentParser) -> None:
    models = sub.add_subparsers(dest="model", metavar="MODEL", required=True)
    counties = models.add_parser(
        "sales-tax", help="counties, from Census files and tables of rates"
    )
    world = models.add_parser("tariffs", help="countries, from a world input-output table and WITS")
    for each in (counties, world):
        each.add_argument(
            "folder", metavar="FOLDER", help="the downloads; if empty, see what to get"
        )
        each.add_argument("--out", metavar="DIR", help="where to write the dataset")
        add_encoding(each)
        add_quiet(each)
    counties.add_argument("--rates", metavar="FILE", help="your own county rates")
    counties.add_argument("--states", metavar="CODE,...", help="default: the contiguous states")
    counties.add_argument(
        "--year", type=int, help="of state tax collections (default: the incomes')"
    )
    world.add_argument("--groups", metavar="FILE", help="the groups of regions and sectors")
    world.add_argument("--template", metavar="FILE", help="only write a file of groups, to edit")
    world.add_argument(
        "--year",
        type=int,
        help="of the tariffs (default: the table's), and of the table if there are several",
    )
    world.add_argument("--duty", metavar="TYPE", help="AHS (applied, the default), MFN or BND")
    world.add_argument("--free-trade", action="store_true", help="no tariffs, and no WITS export")


def add_flows(sub: ArgumentParser) -> None:
    sub.add_argument("path", metavar="FILE", help="the download, zipped or not")
    sub.add_argument("--out", metavar="PATH", required=True, help="a file or a dataset's folder")
    sub.add_argument(
        "--regions", metavar="FILE", help="states' total sales, to rebuild own-state flows"
    )
    sub.add_argument("--year", type=int, help="if the file has several")
    add_encoding(sub)


def run_flows(args: Namespace) -> str:
    from tiebout.data import cfs, faf
    from tiebout.data.state_flows import write_flows

    read, source = (
        (cfs.read_cfs, cfs.SOURCE) if args.action == "cfs" else (faf.read_faf, faf.SOURCE)
    )
    lines = write_flows(partial(read, args.path, year=args.year), source, args.out, args.regions)
    return "\n".join(lines)


def run_import(args: Namespace) -> str:
    from tiebout.data import import_sales_tax
    from tiebout.data.importers.ledger import account_of, require_destination

    if getattr(args, "template", None):
        return _template(args)
    if args.out:
        require_destination(args.out, args.folder)
    if args.model == "sales-tax":
        dataset = import_sales_tax(
            args.folder, rates=args.rates, states=args.states, year=args.year
        )
    else:
        from tiebout.calibration.tariffs import import_tariffs

        options = {name: getattr(args, name) for name in ("groups", "year", "duty", "free_trade")}
        dataset = import_tariffs(args.folder, **options)
    lines = [*account_of(dataset), dataset.provenance["summary"]]
    if not args.out:
        return "\n".join([*lines, "Nothing was written. Add --out DIR to keep it."])
    dataset.export(args.out)
    return "\n".join([*lines, f"Wrote {args.out}. Run a command with --data {args.out}."])


def _template(args: Namespace) -> str:
    from tiebout.calibration.tariffs.importing import write_template

    if args.out or args.groups or args.duty or args.free_trade:
        raise InputError("--template only writes a file to edit. Drop the other flags.")
    write_template(args.folder, args.template, args.year)
    return (
        f"Wrote {args.template}. Fill in is_goods, give one group to the codes that belong "
        f"together, and import with --groups {args.template}."
    )
