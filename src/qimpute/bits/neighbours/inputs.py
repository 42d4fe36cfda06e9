"""A measure of other rows as an input of a column's circuits, with its name and its register."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.neighbours.measures import Measure
from qimpute.bits.neighbours.series import Surroundings
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signal, Signals
from qimpute.tables.kinds.column import Column
from qimpute.tables.rows import RowStructure
from qimpute.tables.times import NANOSECONDS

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
