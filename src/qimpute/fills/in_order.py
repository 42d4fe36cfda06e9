"""Filling a table with groups or times in parts, which needs its rows to be sorted."""

import array
import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError, listed_names
from qimpute.fills.filler import Filler
from qimpute.planning.plan import Plan
from qimpute.tables.rows import WINDOW, group_codes

# A row's inputs rest on rows in its window, whose own gaps are completed from theirs, whose values
# may be copied from theirs. With so many rows on each side, a part is filled as the whole is.
MARGIN = 3 * WINDOW
_ROWS_PER_PART = 200_000


class PartOrder(NamedTuple):
    """Of some consecutive rows: the hash of each run's id, and the first and last time."""

    runs: list[int]
    first_time: float
    last_time: float
    times_ascend: bool


def order_of(filler: Filler, table: Any) -> PartOrder:
    """Returns how one part's rows are ordered. Those without an id or a time may stand anywhere."""
    cells, structure = filler.locate(table).cells, filler.plan.structure
    ids = [cells[at] for at in structure.group]
    codes = group_codes(ids, len(table))
    rows = np.flatnonzero(codes >= 0)
    if not len(rows):
        return PartOrder([], np.nan, np.nan, times_ascend=True)
    is_start = np.diff(codes[rows], prepend=-1) != 0
    keys = []
    for own in ids:
        ticks = own.ticks[rows[is_start]].tolist()
        keys.append([own.levels[tick] for tick in ticks] if own.family == "label" else ticks)
    runs = [_digest(key) for key in zip(*keys, strict=True)] or [0]
    if structure.time is None:
        return PartOrder(runs, np.nan, np.nan, times_ascend=True)
    times = filler.plan.columns[structure.time].values(cells[structure.time])[rows]
    times, run_of = times[~np.isnan(times)], is_start.cumsum()[~np.isnan(times)]
    first, last = times[run_of == 1], times[run_of == len(runs)]
    descends = (np.diff(times) < 0) & (np.diff(run_of) == 0)
    first_time, last_time = np.append(first, np.nan)[0], np.append(np.nan, last)[-1]
    return PartOrder(runs, first_time, last_time, not descends.any())


def _digest(key: tuple[Any, ...]) -> int:
    """Returns a hash that is the same in every process, and for an id stored as 7 or as 7.0."""
    plain = [int(it) if isinstance(it, float) and it.is_integer() else it for it in key]
    digest = hashlib.blake2b(repr(plain).encode(), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


def check_order(
    plan: Plan, parts: Iterable[PartOrder], way_to_sort: Callable[[list[str]], str]
) -> None:
    """Each group's rows must stand together, and in the order of their times."""
    runs, last_time, is_sorted = array.array("q"), np.nan, True
    for part in (part for part in parts if part.runs):
        goes_on = bool(runs) and runs[-1] == part.runs[0]
        is_sorted &= part.times_ascend and not (goes_on and part.first_time < last_time)
        runs.extend(part.runs[goes_on:])
        if not (goes_on and len(part.runs) == 1 and np.isnan(part.last_time)):
            last_time = part.last_time
    if not is_sorted or len(np.unique(runs)) < len(runs):
        structure = plan.structure
        names = [plan.names[at] for at in (*structure.group, structure.time) if at is not None]
        raise QimputeError(
            f"This table is filled in parts, so its rows must be sorted by {listed_names(names)}. "
            f"{way_to_sort(names)}"
        )


def filled_in_order(
    parts: Iterable[pa.Table], transform: Callable[[pa.Table], pa.Table]
) -> Iterator[pa.Table]:
    """The same rows, filled, though not cut in the same places."""
    held: list[pa.Table] = []
    n_done = 0  # of the rows held, which are only there as neighbours
    for part in parts:
        held.append(part)
        if sum(map(len, held)) >= n_done + _ROWS_PER_PART + MARGIN:
            table = pa.concat_tables(held)
            stop = len(table) - MARGIN
            yield transform(table)[n_done:stop]
            held, n_done = [table[max(stop - MARGIN, 0) :]], min(stop, MARGIN)
    if held:
        yield transform(pa.concat_tables(held))[n_done:]
