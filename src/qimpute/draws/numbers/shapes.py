"""Shapes that a number's draws can take, beyond an angle and the errors of rows near it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.draws.numbers.donors import SPIKE_SHARE
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# A column with no more values than this may have a part for each, and others have so many parts.
_MAX_SINGLE_VALUES, _N_BANDS = 32, 8
# Fewer rows are too few for a qubit to learn a part from.
_MIN_PART_ROWS = 5


@dataclass(frozen=True)
class Parts:
    """A column's range in bands, each of which belongs to a part. Qubits choose among the parts.

    Attributes:
        tops: The largest value of each band but the last.
        column: The parts as labels, which name the qubits.
    """

    tops: Floats
    part_of_band: Indices
    column: LabelColumn

    def of(self, values: Floats) -> Indices:
        return self.part_of_band[np.searchsorted(self.tops, values)]


@dataclass(frozen=True)
class Shape:
    """With `has_spread`, a second qubit tells how large a row's error is likely to be."""

    has_spread: bool = False
    parts: Parts | None = None


def shapes_to_try(column: NumberColumn, observed: Floats) -> list[Shape]:
    """The plain shape first."""
    distinct, counts = np.unique(observed, return_counts=True)
    shapes = [Shape(), Shape(has_spread=True), Shape(parts=_bands(column, distinct, counts))]
    is_spike = counts > SPIKE_SHARE * len(observed)
    if is_spike.any() and len(distinct) > _MAX_SINGLE_VALUES:
        shapes.append(Shape(parts=_spikes(column, distinct, is_spike)))
    return [it for it in shapes if it.parts is None or len(it.parts.column.levels) > 1]


def _bands(column: NumberColumn, distinct: Floats, counts: Indices) -> Parts:
    """Bands of about equal counts, which can follow several modes."""
    n_below = np.cumsum(counts)
    if len(distinct) <= _MAX_SINGLE_VALUES:
        ends = np.arange(len(distinct) - 1)
    else:
        spikes = np.flatnonzero(counts > n_below[-1] / _N_BANDS)
        quantiles = np.searchsorted(n_below, np.arange(1, _N_BANDS) * n_below[-1] / _N_BANDS)
        ends = np.unique(np.concatenate([quantiles, spikes, spikes[spikes > 0] - 1]))
    kept = [-1]
    for end in ends.tolist():
        n_inside = n_below[end] - (n_below[kept[-1]] if kept[-1] >= 0 else 0)
        if min(n_inside, n_below[-1] - n_below[end]) >= _MIN_PART_ROWS:
            kept.append(end)
    names = [
        " to ".join(dict.fromkeys(column.spelled(it) for it in distinct[[before + 1, last]]))
        for before, last in pairwise([*kept, len(distinct) - 1])
    ]
    labels = LabelColumn(column.name, "ordered", list(names), 0)
    return Parts(distinct[kept[1:]], np.arange(len(names)), labels)


def _spikes(column: NumberColumn, distinct: Floats, is_spike: Bits) -> Parts:
    """Each common value, such as zero hours worked, and then all other values together."""
    spikes = distinct[is_spike]
    part_of_band = np.full(2 * len(spikes) + 1, len(spikes))
    part_of_band[1::2] = np.arange(len(spikes))
    tops = np.column_stack([np.nextafter(spikes, -np.inf), spikes]).ravel()
    names = [*map(column.spelled, spikes), "another value"]
    return Parts(tops, part_of_band, LabelColumn(column.name, "label", list(names), 0))
