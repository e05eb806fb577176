"""Runs scenarios in this process, on local processes or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from typing import Any

from tiebout.errors import InputError
from tiebout.study.sweep.scenarios import Job, Scenario, forget, name_of, run

Records = Iterator[dict[str, Any]]
_DEATHS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _lost(scenario: Scenario, error: BaseException) -> dict[str, Any]:
    """A failure that is not the scenario's own, so a resumed sweep tries it again."""
    reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    return {"scenario": scenario, "status": "failed", "reason": reason, "retry": True}


def here(job: Job, scenarios: list[Scenario]) -> Records:
    try:
        for scenario in scenarios:
            try:
                yield run(job, scenario)
            except Exception as error:  # one scenario must not end the sweep
                yield _lost(scenario, error)
    finally:
        forget()


def usable_cores() -> int:
    """The cores that this process may use, under its affinity and any container's quota."""
    import loky

    return int(loky.cpu_count())


def _end_with_parent(lifeline: Any) -> None:
    """Nothing is ever sent on the pipe. It closes when the parent ends, however it ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_processes(job: Job, scenarios: list[Scenario], workers: int) -> Records:
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    import loky

    from tiebout.study.sweep.pool import start_pool

    waiting, deaths = list(reversed(scenarios)), Counter[str]()
    workers = min(workers, usable_cores())
    while waiting:
        lifeline, held = multiprocessing.Pipe(duplex=False)
        pool = start_pool(workers, _end_with_parent, lifeline, _ONE_THREAD)
        running: dict[Any, Scenario] = {}
        try:
            while waiting or running:
                while waiting and len(running) < workers:
                    # A scenario that was running when a worker died runs alone, to fix the blame.
                    if running and any(
                        deaths[name_of(s)] for s in (waiting[-1], *running.values())
                    ):
                        break
                    running[pool.submit(run, job, waiting[-1])] = waiting[-1]
                    waiting.pop()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    if isinstance(error := future.exception(), loky.BrokenProcessPool):
                        raise error
                    scenario = running.pop(future)
                    yield future.result() if error is None else _lost(scenario, error)
        except loky.BrokenProcessPool as error:
            if not running:
                running = {None: waiting.pop()}
            for scenario in running.values():
                deaths[name_of(scenario)] += 1
                if deaths[name_of(scenario)] < _DEATHS:
                    waiting.append(scenario)
                else:
                    yield _lost(scenario, error)
        finally:
            pool.shutdown(wait=True, kill_workers=True)
            held.close()
            lifeline.close()


def _share(job: Job) -> Job:
    return job


def on_cluster(job: Job, scenarios: list[Scenario], address: str) -> Records:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A cluster needs the extra `dask`. Install it, or drop the address."
        ) from None
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        # As a task and not as scattered data, the job survives the worker that held it.
        shared = client.submit(_share, job, pure=False)
        futures = {
            client.submit(run, shared, dict(scenario), pure=False, priority=-k): scenario
            for k, scenario in enumerate(scenarios)
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            scenario = futures.pop(future)
            try:
                yield future.result()
            except Exception as error:
                yield _lost(scenario, error)
