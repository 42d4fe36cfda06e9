"""Work on the parts of a table with Dask: on a cluster, or on this machine's threads."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qimpute.errors import QimputeError, require
from qimpute.sampling.stream import Sample

_CONNECT_SECONDS = 10
_FAN_IN = 4


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """A client that Dask uses within the block; None without an address."""
    if scheduler is None:
        yield None
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise QimputeError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Give --scheduler the address "
            "that `dask scheduler` printed, or leave it out to work on this machine."
        ) from error
    with client:
        if not client.nthreads():
            raise QimputeError(f"The scheduler has no workers. Start one: dask worker {scheduler}")
        try:
            yield client
        except distributed.KilledWorker as error:
            raise QimputeError(
                "Several workers died on the same task. Give them more memory, and see their logs."
            ) from error


def merged_sample(samples: Sequence[Any]) -> Any:
    """Lazily merge lazy samples, a few at a time, so that no worker holds them all."""
    merge = require("dask", "dask").delayed(_merge)
    while len(samples) > 1:
        samples = [merge(*samples[k : k + _FAN_IN]) for k in range(0, len(samples), _FAN_IN)]
    return samples[0]


def _merge(first: Sample, *others: Sample) -> Sample:
    # A task may be run again after a worker is lost, so its inputs must stay as they are.
    merged = first.copy()
    for other in others:
        merged.merge(other)
    return merged
