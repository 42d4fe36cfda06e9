"""Measures of a cell's surroundings, as inputs of its circuits. docs/export.md defines them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats, Indices
from qimpute.bits.neighbours.series import RESOLUTION, Line, Surroundings, in_steps
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signal, Signals
from qimpute.tables.kinds.column import Column
from qimpute.tables.rows import RowStructure
from qimpute.tables.times import NANOSECONDS

# Cycles back and forth that a seasonal measure averages.
CYCLES = (-3, -2, -1, 1, 2, 3)
_WORDS = {
    "interpolation": "{own} between its neighbours",
    "nearer": "{own} at its nearer neighbour",
    "trend": "{own} carried on by its last slope",
    "remoteness": "distance to a known {column}",
    "departure": "{own} against its interpolation",
    "phase": "point in the cycle of {period}",
    "season": "{own} whole cycles of {period} away",
    "seasonal level": "level of {own} whole cycles of {period} away",
    "label before": "previous {column}",
    "label after": "next {column}",
    "alone": "{column} has no known neighbour",
    "company": "number of known {column} in the group",
    "others": "{own} in the group's other rows",
    "group mean": "group mean of {own}",
    "group slope": "the group's own slope on {own}",
}


class Measure(NamedTuple):
    """`sort` names one of the functions below. Where a measure is undefined it is `default`."""

    sort: str
    line: Line
    # By sort: a reach, a period, a usual value, or the rows by which a mean is shrunk.
    numbers: tuple[float, ...] = ()
    default: float = 0.0

    def taken(self, around: Surroundings) -> Floats:
        values = SORTS[self.sort](around, self.line, *self.numbers)
        return np.where(np.isnan(values), self.default, values)


def _interpolation(around: Surroundings, line: Line) -> Floats:
    return around.between(around.neighbourhood.line(line))


def _nearer(around: Surroundings, line: Line) -> Floats:
    """How far the nearer neighbour is from the interpolation."""
    series = around.neighbourhood.line(line)
    return series[around.nearer] - around.between(series)


def _outer_slope(around: Surroundings, line: Line, *, before: bool) -> Floats:
    """The slope between the two nearest known cells on one side."""
    series, times = around.neighbourhood.line(line), around.neighbourhood.arrangement.times
    find, count = (around.earlier, around.n_before) if before else (around.later, around.n_after)
    near, far = find(1), find(2)
    span = times[near] - times[far]
    return (series[near] - series[far]) / np.where((count > 1) & (span != 0), span, np.nan)


def _bend(around: Surroundings, line: Line, side: float) -> Floats:
    """How the slope on one side, -1 or 1, differs from that across the gap, by the cell's depth."""
    series, span = around.neighbourhood.line(line), around.since + around.until
    span = np.where(span > 0, span, np.nan)
    across = (series[around.next] - series[around.previous]) / span
    bend = side * (across - _outer_slope(around, line, before=side < 0))
    return bend * around.since * around.until / span


def _trend(around: Surroundings, line: Line) -> Floats:
    """At an end of the series: the last slope, carried on to the cell."""
    forward = _outer_slope(around, line, before=True) * around.since
    backward = _outer_slope(around, line, before=False) * around.since
    return np.where(around.n_after == 0, forward, np.where(around.n_before == 0, backward, 0))


def _nearby(around: Surroundings, line: Line, reach: float) -> Floats:
    return around.nearby_mean(line, int(reach)) - _interpolation(around, line)


def _remoteness(around: Surroundings, line: Line) -> Floats:
    """From 0 next to a known cell towards 1 far from any."""
    since, until = np.abs(around.since), np.abs(around.until)
    is_inside = (around.n_before > 0) & (around.n_after > 0)
    depth = np.where(is_inside, since * (1 - around.weight), np.maximum(since, until))
    depth /= around.neighbourhood.arrangement.structure.time_step
    return np.where(around.has_neighbour, depth / (depth + 2), np.nan)


def _remote_nearby(around: Surroundings, line: Line, reach: float) -> Floats:
    return _remoteness(around, line) * _nearby(around, line, reach)


def _departure(around: Surroundings, line: Line) -> Floats:
    """How far another column is from its own interpolation between the same two rows."""
    series = around.neighbourhood.completed(line)
    return series[around.places] - around.between(series)


def _at_lag(around: Surroundings, line: Line, places: Indices, offset: float) -> Floats:
    lagged = around.neighbourhood.arrangement.shifted(offset)[places]
    return np.where(around.is_visible(lagged), around.neighbourhood.line(line)[lagged], np.nan)


def _mean_of_known(parts: list[Floats]) -> Floats:
    counts = np.count_nonzero(~np.isnan(parts), axis=0)
    return np.nansum(parts, axis=0) / np.where(counts, counts, np.nan)


def _season(around: Surroundings, line: Line, period: float) -> Floats:
    """The column's own departure from interpolation, whole periods earlier and later."""
    spots = around.places, around.previous, around.next
    lagged = ([_at_lag(around, line, spot, k * period) for spot in spots] for k in CYCLES)
    return _mean_of_known([own - around.blend(*ends) for own, *ends in lagged])


def _seasonal_level(around: Surroundings, line: Line, period: float) -> Floats:
    level = _mean_of_known([_at_lag(around, line, around.places, k * period) for k in CYCLES])
    return _remoteness(around, line) * (level - _interpolation(around, line))


def _phase(around: Surroundings, line: Line, period: float) -> Floats:
    return around.neighbourhood.arrangement.times[around.places] / period % 1


def _wave(around: Surroundings, line: Line, period: float, shift: float) -> Floats:
    """A sine wave's departure from its interpolation; the wave itself without a neighbour."""
    times = around.neighbourhood.arrangement.times
    own, *ends = (
        np.sin(2 * np.pi * (times[spot] / period % 1 + shift))
        for spot in (around.places, around.previous, around.next)
    )
    return own - np.nan_to_num(around.blend(*ends))


def _label_before(around: Surroundings, line: Line) -> Floats:
    labels = around.neighbourhood.by_place(line.column)
    return np.where(around.n_before > 0, labels[around.previous], np.nan)


def _label_after(around: Surroundings, line: Line) -> Floats:
    labels = around.neighbourhood.by_place(line.column)
    return np.where(around.n_after > 0, labels[around.next], np.nan)


def _alone(around: Surroundings, line: Line) -> Floats:
    return 1.0 * ~around.has_neighbour


def _company(around: Surroundings, line: Line, shrinkage: float) -> Floats:
    """From 0 without another known cell in the group towards 1 with many."""
    return around.n_others / (around.n_others + shrinkage)


def _centred(around: Surroundings, line: Line, usual: float, places: Indices) -> NDArray[np.int64]:
    hood = around.neighbourhood
    source = hood.line if line.column == around.at else hood.completed
    return in_steps(source(line)[places] - usual)


def _others(around: Surroundings, line: Line, usual: float, shrinkage: float) -> Floats:
    """The other rows' mean distance from the usual value, shrunk towards zero if they are few."""
    total = around.sum_over_others(_centred(around, line, usual, around.others))
    return RESOLUTION * total / (around.n_others + shrinkage)


def _group_mean(around: Surroundings, line: Line, usual: float, shrinkage: float) -> Floats:
    mean, count = around.neighbourhood.group_mean(line, around.low, around.high)
    return (mean - usual) * count / (count + shrinkage)


def _group_slope(
    around: Surroundings, line: Line, usual: float, own_usual: float, slope: float, shrinkage: float
) -> Floats:
    """What the group's own slope on another column adds to the common `slope`, at this row."""
    x = _centred(around, line, usual, around.others)
    y = _centred(around, Line(around.at), own_usual, around.others)
    n_rows, sum_x, sum_y = np.maximum(around.n_others, 1), *map(around.sum_over_others, (x, y))
    xx = around.sum_over_others(x * x) - sum_x**2 / n_rows
    xy = around.sum_over_others(x * y) - sum_x * sum_y / n_rows
    extra = (xy - slope * xx) / (xx + shrinkage / RESOLUTION**2)
    return RESOLUTION * extra * (_centred(around, line, usual, around.places) - sum_x / n_rows)


SORTS: dict[str, Callable[..., Floats]] = {
    "interpolation": _interpolation,
    "nearer": _nearer,
    "bend": _bend,
    "trend": _trend,
    "nearby": _nearby,
    "remoteness": _remoteness,
    "remote nearby": _remote_nearby,
    "departure": _departure,
    "season": _season,
    "seasonal level": _seasonal_level,
    "phase": _phase,
    "wave": _wave,
    "label before": _label_before,
    "label after": _label_after,
    "alone": _alone,
    "company": _company,
    "others": _others,
    "group mean": _group_mean,
    "group slope": _group_slope,
}
OF_OTHER_COLUMNS = ("departure", "others", "group mean", "group slope")


class NeighbourInput(NamedTuple):
    """`column` maps the measure to signals, as for any number or label."""

    measure: Measure
    column: Column


def input_words(measure: Measure, columns: Mapping[int, Column], structure: RowStructure) -> str:
    column, (sort, _, numbers, _) = columns[measure.line.column], measure
    own, period = (column.feature_names() or [column.name])[measure.line.feature], ""
    if sort in ("phase", "season", "seasonal level", "wave") and structure.time is not None:
        is_date = columns[structure.time].kind == "date"
        period = f"{numbers[0] / NANOSECONDS['D']:.4g} day(s)" if is_date else f"{numbers[0]:.4g}"
    if sort == "wave":
        return f"{'cosine' if numbers[1] else 'sine'} wave of {period}"
    if sort == "bend":
        return f"bend in {own} {'before' if numbers[0] < 0 else 'after'} the gap"
    if sort in ("nearby", "remote nearby"):
        weighted = ", by distance" if sort == "remote nearby" else ""
        return f"mean of the {numbers[0]:.0f} nearest {own} on each side{weighted}"
    return _WORDS[sort].format(own=own, column=column.name, period=period)


def neighbour_signals(inputs: Sequence[NeighbourInput], measured: Sequence[Floats]) -> Signals:
    signals = np.empty((SIGNALS_PER_SOURCE * len(inputs), len(measured[0])), dtype=np.int32)
    for source, (item, values) in enumerate(zip(inputs, measured, strict=True)):
        signals[Signal(source, completed=False).number] = item.column.observed_signal(values)
        signals[Signal(source, completed=True).number] = item.column.completed_signal(values)
    return signals.T


def with_neighbours(
    own: Signals, inputs: Sequence[NeighbourInput], around: Surroundings
) -> Signals:
    """A row's own signals, and after them those of its neighbours."""
    if not inputs:
        return own
    signals = neighbour_signals(inputs, [it.measure.taken(around) for it in inputs])
    return np.vstack([own.T, signals.T]).T
