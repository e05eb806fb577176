"""Sees which files a user's script reads, whatever it reads them with.

A sweep must notice that one has changed, and a save must never replace one. A script may read from
anywhere, at any time, so only Python's own audit events can tell.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from tiebout.data.remarks import record_input

_watch = threading.local()


@cache
def _install_hook() -> None:
    """An audit hook cannot be removed, so there is one, which is idle unless a thread watches."""

    def hear(event: str, args: tuple[Any, ...]) -> None:
        if event == "open" and (watchers := getattr(_watch, "watchers", ())):
            path, _, flags = args
            if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_RDWR):
                for opened in watchers:
                    opened.add(os.path.abspath(os.fsdecode(path)))

    sys.addaudithook(hear)


@contextmanager
def opened_files() -> Iterator[set[str]]:
    """Collects the path of every file that this thread opens to read."""
    _install_hook()
    opened, before = set[str](), getattr(_watch, "watchers", ())
    _watch.watchers = (*before, opened)
    try:
        yield opened
    finally:
        _watch.watchers = before


def is_the_users(file: str) -> bool:
    """Whether it is a file, and belongs neither to Python, nor to a package, nor to the system."""
    is_library = file.startswith((os.path.dirname(os.__file__), "/proc/", "/sys/", "/dev/"))
    is_library |= not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return not is_library and not file.endswith(".pyc") and os.path.isfile(file)


@contextmanager
def recording_inputs() -> Iterator[None]:
    """Mark as inputs the files that a block reads, but for those that it also writes."""
    began = time.time()
    with opened_files() as opened:
        yield
    ended = time.time()
    for file in sorted(filter(is_the_users, opened)):
        if not began < os.path.getmtime(file) <= ended:
            record_input(file)
