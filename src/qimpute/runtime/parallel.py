"""Threads, one per core. The kernels and BLAS release the interpreter's lock."""

import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from qimpute.errors import require
from qimpute.runtime.progress import report

Item = TypeVar("Item")
Result = TypeVar("Result")

_n_cores = cache(cpu_count)


def parallel_map(
    work: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, description: str = ""
) -> list[Result]:
    """None and -1 use every core, -2 all but one. With a description, progress is reported."""
    n_threads = n_jobs if n_jobs and n_jobs > 0 else _n_cores() + 1 + (n_jobs or -1)
    _keep_freed_memory()
    results: list[Result] = []
    report(description, 0, len(items))
    executor = ThreadPoolExecutor(max(n_threads, 1))
    try:
        run = executor.map if n_threads > 1 and len(items) > 1 else map
        for result in run(work, items):
            results.append(result)
            report(description, len(results), len(items))
    finally:
        executor.shutdown(cancel_futures=True)
    return results


@cache
def _keep_freed_memory() -> None:
    """Have glibc reuse the fits' temporary arrays, and not return each one to the system.

    Faulting those pages in again makes threads wait for one another. glibc raises its thresholds
    to the largest block freed so far, up to 32 MiB; this one is never touched, so it costs nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def cluster_map(
    work: Callable[[Item], Result], items: Sequence[Item], client: Any, description: str
) -> list[Result]:
    """The same on a Dask cluster. `work` is sent once, as a task that a lost worker can redo."""
    dask = require("dask", "dask")
    shared = dask.delayed(work, traverse=False)
    futures = client.compute([dask.delayed(operator.call)(shared, item) for item in items])
    results = []
    for future in futures:
        results.append(future.result())
        report(description, len(results), len(items))
    return results


class _SingleThreadedBlas:
    """Keeps our threads from being multiplied by BLAS's, and results from depending on either.

    The limit is process-wide, so overlapping fits share it and the last one lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._controller: ThreadpoolController | None = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._controller = self._controller or ThreadpoolController()
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
                self._release(self._controller)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()
                    self._release(self._controller)

    @staticmethod
    def _release(controller: ThreadpoolController) -> None:
        """threadpoolctl ignores other threads until the one that set a limit has left a block."""
        with controller.limit(limits=None):
            pass


single_threaded_blas = _SingleThreadedBlas()
