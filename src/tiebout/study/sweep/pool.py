"""A pool of loky's processes that ends quietly on any system."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection

import loky
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess


class _Worker(LokyProcess):
    """Without psutil or pgrep, loky ends a worker by `kill`, which its own processes lack."""

    def kill(self) -> None:
        self.terminate()


class _Context(LokyContext):
    Process = _Worker


def start_pool(
    workers: int, prepare: Callable[[Connection], None], pipe: Connection, env: Mapping[str, str]
) -> loky.ProcessPoolExecutor:
    """Each worker has the variables `env`, and first calls `prepare(pipe)`."""
    # loky warns of that from a thread of its own, which a `with` block here would not cover.
    warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="loky")
    return loky.ProcessPoolExecutor(
        workers, context=_Context(), initializer=prepare, initargs=(pipe,), env=env
    )
