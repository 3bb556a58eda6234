"""Running batches on this computer's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from core import InputError

Key = TypeVar("Key")
Job = TypeVar("Job")
Result = TypeVar("Result")

_AHEAD = 8  # jobs waiting for each worker


def run_in_order(
    work: Callable[[Job], Result],
    jobs: Iterable[tuple[Key, Job]],
    *,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
) -> Iterator[tuple[Key, Result]]:
    """Yield each job's key and result, in order, with only a few under way at a time."""
    place = _on_cluster(scheduler) if scheduler else _on_cores(workers, processes)
    with place as (submit, count):
        waiting: deque[tuple[Key, Any]] = deque()
        for key, job in jobs:
            waiting.append((key, submit(work, job)))
            if len(waiting) > _AHEAD * count:
                done, future = waiting.popleft()
                yield done, future.result()
        for done, future in waiting:
            yield done, future.result()


@contextmanager
def _on_cores(workers: int | None, processes: bool) -> Iterator[tuple[Callable[..., Any], int]]:
    workers = min(workers or os.cpu_count() or 1, 61)  # the most that Windows allows
    pool: Executor = ThreadPoolExecutor(workers)
    if processes:
        pool = ProcessPoolExecutor(
            workers,
            multiprocessing.get_context("spawn"),
            initializer=signal.signal,  # Ctrl-C is for the parent to handle
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )
    try:
        yield pool.submit, workers
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _on_cluster(address: str) -> Iterator[tuple[Callable[..., Any], int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in sradc\'s folder, pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield partial(client.submit, pure=False), max(2, sum(client.nthreads().values()))
