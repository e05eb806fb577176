"""The command `replicate`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable

from tiebout.errors import SolveError, listing
from tiebout.study.commands.replicating import replicate, require_paper
from tiebout.study.loading import study_class
from tiebout.study.parameters import read_parameters


def run_replicate(
    args: Namespace, parameters: dict[str, str], before_writing: Callable[[], None]
) -> str:
    """Make the exhibits and save them. Those that solved are saved even if others did not."""
    from tiebout.exhibits.replication import PAGE, require_writable  # it imports matplotlib

    require_paper(args.model)
    read_parameters(study_class(args.model).settings, parameters)
    if args.out:
        require_writable(args.out)
    only = [number for number in (args.only or "").split(",") if number.strip()]
    found = replicate(args.model, args.data, only=only, **parameters)
    saved = "Add --out DIR to write every table and figure."
    if args.out:
        before_writing()
        found.save(args.out)
        saved = f"Saved in {args.out}: open {PAGE}."
    if found.failed:
        raise SolveError(f"{listing(found.failed, 30)} failed, for the reasons above. {saved}")
    return f"{found!r}\n{saved}"
