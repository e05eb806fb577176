"""Runs a command, and turns what happens into messages and an exit status."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tiebout.cli.parser import build_parser
from tiebout.console import printable
from tiebout.errors import InputError, TieboutError, TieboutWarning
from tiebout.progress import logger

_INTERRUPTED = 130
_REMINDER = 5.0  # seconds after which a log repeats a stage that is still going on


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Returns 0 on success, 1 for no solution and 2 for bad input."""
    parser = build_parser()
    if arguments is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for help, and what scripts print
    if arguments is None:
        _tune_process()
    try:
        args = parser.parse_args(arguments)
        if args.command is None:
            parser.print_help()
            return 2
        # Native solvers can go seconds without returning to Python, so Ctrl-C ends the process.
        # A sweep is left to stop its workers first.
        with _sudden_interrupts(arguments is None and args.command != "sweep") as calm:
            from tiebout.cli import commands

            with _messages(quiet=getattr(args, "quiet", True)):
                text = commands.run(args, calm)
        _say(text)
    except TieboutError as error:
        print(f"tiebout: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        print(f"tiebout: {error.strerror or error}{place}.", file=sys.stderr)
        return 2
    except MemoryError:
        print("tiebout: The problem does not fit in memory. Use fewer regions.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("tiebout: Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _tune_process() -> None:
    """Settings that only a process of its own may choose. They go before the numerical imports."""
    gc.set_threshold(1_000_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # the collections at exit would take a tenth of a short run
    # NumPy's and SciPy's idle BLAS threads would keep the cores from each other for 2^28 cycles.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "22")


def _say(text: str) -> None:
    try:
        print(printable(text), flush=True)
    except OSError as error:
        # Python would try to flush the rest again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # as when piped into head
            raise InputError(f"Cannot write the output: {error.strerror}.") from None


@contextmanager
def _sudden_interrupts(wanted: bool) -> Iterator[Any]:
    """Yields a function that restores Python's handling, to call before writing files."""
    before = signal.getsignal(signal.SIGINT)
    wanted = wanted and before is signal.default_int_handler

    def restore() -> None:
        if wanted:
            signal.signal(signal.SIGINT, before)

    if wanted:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield restore
    finally:
        restore()


class _Progress(logging.Handler):
    """Shows the current stage, but only once the user has been kept waiting."""

    def __init__(self) -> None:
        super().__init__()
        self.stage, self.detail, self.stop = "", "", threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if getattr(record, "is_detail", False):
            self.detail = f": {message}"
        elif message.startswith("scenario") or not self.stage.startswith("scenario"):
            self.stage, self.detail = message, ""

    def watch(self) -> None:
        began, shown, live = time.monotonic(), "", sys.stderr.isatty()
        pause, shown_at = 1.5, 0.0
        while not self.stop.wait(pause):
            pause, waited = 0.5 if live else 1.0, time.monotonic() - began
            line = f"[{waited:4.0f} s] {self.stage}{self.detail}"
            if self.stage and (live or self.stage != shown or waited - shown_at >= _REMINDER):
                print(
                    f"\r\033[K{line}" if live else line,
                    end="" if live else "\n",
                    file=sys.stderr,
                    flush=True,
                )
                shown, shown_at = self.stage, waited
        if live and shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


@contextmanager
def _messages(quiet: bool) -> Iterator[None]:
    progress, level = _Progress(), logger.level
    watcher = threading.Thread(target=progress.watch, daemon=True)
    if not quiet:
        logger.addHandler(progress)
        logger.setLevel(logging.INFO)
    watcher.start()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("once", TieboutWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"tiebout: warning: {message}", file=sys.stderr
            )
            yield
    finally:
        progress.stop.set()
        watcher.join()
        logger.removeHandler(progress)
        logger.setLevel(level)
