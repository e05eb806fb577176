"""What the commands' flags share. No value that was typed is dropped in silence."""

from __future__ import annotations

import os
from argparse import Action, ArgumentParser, Namespace

from tiebout.errors import InputError


class Store(Action):
    """A repeated list is joined. Any other value that goes unused is named in `unused_flags`."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: object, flag: str | None = None
    ) -> None:
        given, unused = (vars(args).setdefault(name, []) for name in ("_given", "unused_flags"))
        is_list = str(self.metavar).endswith(",...")
        is_path = any(word in str(self.metavar) for word in ("FILE", "DIR", "FOLDER", "PATH"))
        if isinstance(value, str) and not value.replace(",", " " if is_list else ",").strip():
            if not is_list:  # usually a shell's variable that was never set
                raise InputError(f"{flag or self.metavar} is empty. Give it a value, or drop it.")
            unused.append(f"{flag} names nothing, and is not used.")
            return
        if is_path and isinstance(value, str) and os.path.expanduser(value).startswith("~"):
            value = os.path.abspath(value)  # nobody's home, so a file such as "~old.csv"
        if self.dest in given and (earlier := getattr(args, self.dest)) != value:
            if is_list:
                value = f"{earlier},{value}"
            else:
                unused.append(f"{flag} is given twice, so {earlier} is not used.")
        given.append(self.dest)
        setattr(args, self.dest, value)


def add_quiet(sub: ArgumentParser) -> None:
    """A command shows its progress only if it has this flag to turn it off."""
    sub.add_argument("--quiet", action="store_true", help="show no progress")


def add_encoding(sub: ArgumentParser) -> None:
    """For every command that reads the user's text files."""
    sub.add_argument(
        "--encoding", metavar="NAME", help="of text that is not Unicode (default: cp1252)"
    )
