"""Work on several cores (in threads, processes or on a Dask cluster), and the memory it frees."""

import ctypes
import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pickle import PicklingError
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from qimpute.errors import require
from qimpute.runtime.progress import report

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _n_cores() -> int:
    from joblib import cpu_count  # It knows a container's quota, but is slow to import.

    return int(cpu_count())


def n_workers(n_jobs: int | None) -> int:
    """The number of workers: None and -1 use every core, -2 all but one."""
    return n_jobs if n_jobs and n_jobs > 0 else max(_n_cores() + 1 + (n_jobs or -1), 1)


def parallel_map(
    work: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, description: str = ""
) -> list[Result]:
    """Map `work` over the items in threads. With a description, progress is reported."""
    keep_freed_memory()
    if len(items) < 2 or (n_threads := n_workers(n_jobs)) == 1:
        return _gathered(map(work, items), len(items), description)
    executor = ThreadPoolExecutor(n_threads)
    try:
        return _gathered(executor.map(work, items), len(items), description)
    finally:
        executor.shutdown(cancel_futures=True)


def process_map(
    work: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, description: str
) -> list[Result]:
    """Map in processes, which joblib reuses, for work that holds the interpreter's lock."""
    from joblib import Parallel, delayed

    n_processes = min(n_workers(n_jobs), len(items))
    if n_jobs is None and n_processes > 1 and len(items) == n_processes + 1:
        n_processes += 1  # Or else the last item would run alone, with the other cores idle.
    # Arrays are sent whole: a file that is mapped in their place could not be written to.
    run = Parallel(n_processes, return_as="generator", max_nbytes=None, batch_size=1)
    try:
        return _gathered(run(map(delayed(work), items)), len(items), description)
    except (PicklingError, BrokenExecutor, OSError):
        # Some labels cannot be pickled, and some systems start no process.
        return parallel_map(work, items, 1, description)


def one_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The items, none of which is None. A thread makes the next while the caller uses the last."""
    with ThreadPoolExecutor(1) as executor:
        upcoming = executor.submit(next, items, None)
        while (item := upcoming.result()) is not None:
            upcoming = executor.submit(next, items, None)
            yield item


def _gathered(results: Iterable[Result], count: int, description: str) -> list[Result]:
    gathered: list[Result] = []
    report(description, 0, count)
    for result in results:
        gathered.append(result)
        report(description, len(gathered), count)
    return gathered


def cluster_map(
    work: Callable[[Item], Result], items: Sequence[Item], client: Any, description: str
) -> list[Result]:
    """Map on a Dask cluster. `work` is sent once, as a task that a lost worker can redo."""
    dask = require("dask", "dask")
    shared = dask.delayed(work, traverse=False)
    futures = client.compute([dask.delayed(operator.call)(shared, item) for item in items])
    return _gathered((future.result() for future in futures), len(items), description)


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


@cache
def keep_freed_memory() -> None:
    """Reuse the fits' temporary arrays, and do not return each one to the system.

    Faulting those pages in again makes threads wait for one another. glibc raises its thresholds
    to the largest block freed so far, up to 32 MiB; this one is never touched, so it costs nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def return_freed_memory() -> None:
    """Hand back what was kept, which a large new array could not reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
