"""A table's columns as series in the order of group and time, and what surrounds a cell."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats, Indices
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.rows import Arrangement

# Means are taken of whole multiples of this, so that they do not depend on where a table is cut.
RESOLUTION = 2.0**-16


class Line(NamedTuple):
    """A column's position from 0 to 1 or, for a label, whether it has one of its features."""

    column: int
    feature: int = 0


def line_values(column: Column, feature: int, values: Floats) -> Floats:
    if isinstance(column, NumberColumn):
        return column.positions(values)
    assert isinstance(column, LabelColumn)
    indicators = column.indicators[column.observed_signal(values), feature]
    return np.where(np.isnan(values), np.nan, indicators)


def running_sums(whole_numbers: NDArray[Any]) -> NDArray[np.int64]:
    """Return the sum of the first k, for each k. Differences are right even after an overflow."""
    sums = np.zeros(len(whole_numbers) + 1, dtype=np.int64)
    np.cumsum(whole_numbers, out=sums[1:])
    return sums


def in_steps(values: Floats) -> NDArray[np.int64]:
    return np.rint(np.where(np.isnan(values), 0, values) / RESOLUTION).astype(np.int64)


class Neighbourhood:
    """A table's `values` by row, and the series by place that are derived from them on demand."""

    def __init__(
        self, arrangement: Arrangement, columns: Mapping[int, Column], values: Mapping[int, Floats]
    ) -> None:
        self.arrangement, self.columns, self.values = arrangement, columns, dict(values)
        self._derived: dict[int, dict[Any, Any]] = defaultdict(dict)

    def replace(self, at: int, values: Floats) -> None:
        self.values[at] = values
        self._derived.pop(at, None)

    def derived(self, at: int, key: Any, make: Callable[[], Any]) -> Any:
        """Return a cached result. Two threads may both make it, which costs less than a lock."""
        if key not in (known := self._derived[at]):
            known[key] = make()
        return known[key]

    def by_place(self, at: int) -> Floats:
        return self.derived(at, "by place", lambda: self.values[at][self.arrangement.order])

    def known(self, at: int) -> tuple[Indices, NDArray[np.int64]]:
        """The places of the column's known cells, and how many of those precede each place."""

        def make() -> tuple[Indices, NDArray[np.int64]]:
            is_known = ~np.isnan(self.by_place(at))
            # The spare entry lets a cell without any neighbour be looked up like the others.
            return np.append(np.flatnonzero(is_known), 0), running_sums(is_known)

        return self.derived(at, "known", make)

    def line(self, line: Line) -> Floats:
        at, feature = line
        column = self.columns[at]
        return self.derived(at, line, lambda: line_values(column, feature, self.by_place(at)))

    def sums(self, line: Line) -> NDArray[np.int64]:
        key = "sums", line
        return self.derived(line.column, key, lambda: running_sums(in_steps(self.line(line))))

    def group_mean(self, line: Line, low: Indices, high: Indices) -> tuple[Floats, Floats]:
        """Return the mean and the number of the known cells in each window, its own included."""
        counts, sums = self.known(line.column)[1], self.sums(line)
        n_known = (counts[high] - counts[low]).astype(float)
        return RESOLUTION * (sums[high] - sums[low]) / np.where(n_known, n_known, np.nan), n_known

    def completed(self, line: Line) -> Floats:
        """Fill a line's gaps by interpolation or, without a time, group means. NaN may remain."""

        def make() -> Floats:
            values = self.line(line).copy()
            if len(gaps := np.flatnonzero(np.isnan(values))):
                if self.arrangement.structure.time is None:
                    values[gaps] = self.group_mean(line, *self.arrangement.window(gaps))[0]
                else:
                    values[gaps] = Surroundings(self, line.column, gaps).between(values)
            return values

        return self.derived(line.column, ("completed", line), make)


class Surroundings:
    """The known cells of one column round some places.

    A training cell is made to look like a real gap by hiding the places from `hidden[0]` up to
    `hidden[1]`, and for means those of `left_out`. By default that is only the cell itself.
    """

    def __init__(
        self,
        neighbourhood: Neighbourhood,
        at: int,
        places: Indices,
        hidden: tuple[Indices, Indices] | None = None,
        left_out: tuple[Indices, Indices] | None = None,
    ) -> None:
        self.neighbourhood, self.at, self.places = neighbourhood, at, places
        arrangement = neighbourhood.arrangement
        self.low, self.high = arrangement.window(places)
        start, stop = hidden or (places, places + 1)
        self.hidden = np.maximum(start, self.low), np.minimum(stop, self.high)
        start, stop = left_out or self.hidden
        self._left_out = left_out = np.maximum(start, self.low), np.minimum(stop, self.high)
        self._known, counts = neighbourhood.known(at)
        # Among the known cells: where the window starts, what is left out, and where it stops.
        self._ranks = first, start, stop, last = counts[np.array([self.low, *left_out, self.high])]
        self.n_others = (last - stop + start - first).astype(float)
        timed_stop = np.minimum(self.high, arrangement.timed_stops[places])
        is_timed = places < timed_stop
        # These count among the known cells: the first that is not before, and the first after.
        self._before, self._after = counts[self.hidden[0]], counts[self.hidden[1]]
        self.n_before = (self._before - counts[self.low]) * is_timed
        self.n_after = np.maximum(counts[timed_stop] - self._after, 0) * is_timed
        self.has_neighbour = self.n_before + self.n_after > 0
        previous, following = self.earlier(1), self.later(1)
        # With a neighbour on one side only, that one stands for both.
        self.previous = np.where(self.n_before > 0, previous, following)
        self.next = np.where(self.n_after > 0, following, previous)
        times = arrangement.times
        self.since = times[places] - times[self.previous]
        self.until = times[self.next] - times[places]
        span = self.since + self.until
        self.weight = np.where(span > 0, self.since / np.where(span > 0, span, 1), 0.5)
        self.weight[~self.has_neighbour] = np.nan

    def take(self, cells: Indices) -> "Surroundings":
        hidden, left_out = ((it[0][cells], it[1][cells]) for it in (self.hidden, self._left_out))
        return Surroundings(self.neighbourhood, self.at, self.places[cells], hidden, left_out)

    def earlier(self, rank: int) -> Indices:
        """The place of the nearest known cell before, or the second nearest; if there is one."""
        return self._known[np.maximum(self._before - rank, 0)]

    def later(self, rank: int) -> Indices:
        return self._known[np.minimum(self._after + rank - 1, len(self._known) - 1)]

    @property
    def nearer(self) -> Indices:
        """The place of the nearer neighbour."""
        return np.where(self.weight > 0.5, self.next, self.previous)

    def between(self, series: Floats) -> Floats:
        """Any series, interpolated in time between the places of this column's neighbours."""
        return self.blend(series[self.previous], series[self.next])

    def blend(self, previous: Floats, following: Floats) -> Floats:
        return previous + self.weight * (following - previous)

    @cached_property
    def _in_windows(self) -> tuple[Indices, Indices]:
        """The known cells that lie in any window, and `_ranks` counted among only those."""
        ranks = self._ranks - (first := self._ranks[0].min(initial=len(self._known)))
        size = ranks[-1].max(initial=0) + 1
        opening, closing = (np.bincount(ends, minlength=size) for ends in ranks[[0, -1]])
        is_inside = np.cumsum(opening - closing) > 0
        return self._known[first + np.flatnonzero(is_inside)], running_sums(is_inside)[ranks]

    @property
    def others(self) -> Indices:
        """The places of the known cells that `sum_over_others` needs a number for."""
        return self._in_windows[0]

    def sum_over_others(self, whole_numbers: NDArray[np.int64]) -> Floats:
        """Per place, over the known cells in its window that are not left out."""
        first, start, stop, last = running_sums(whole_numbers)[self._in_windows[1]]
        return np.asarray(last - stop + start - first, dtype=float)

    def nearby_mean(self, line: Line, reach: int) -> Floats:
        """Return the mean of up to `reach` known cells on each side."""
        before, after = np.minimum(self.n_before, reach), np.minimum(self.n_after, reach)
        hood, known, key = self.neighbourhood, self._known[:-1], ("dense", line)
        sums = hood.derived(self.at, key, lambda: running_sums(in_steps(hood.line(line)[known])))
        total = sums[self._before] - sums[self._before - before]
        total += sums[self._after + after] - sums[self._after]
        return RESOLUTION * total / np.where(self.has_neighbour, before + after, np.nan)

    def is_visible(self, places: Indices) -> Bits:
        is_hidden = (places >= self.hidden[0]) & (places < self.hidden[1])
        return (places >= self.low) & (places < self.high) & ~is_hidden
