"""Parting a number's values into spikes and bands, among which qubits then choose."""

from itertools import pairwise

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.model.spread import Parts
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# A spike, such as zero hours worked, has this share of the cells, and so many times the count of
# the values beside it. With few distinct values, rounding keeps each one's share anyway.
_SPIKE_SHARE, _STANDS_OUT, _FEW_VALUES = 0.04, 3, 10
# A column with no more values than this may have a band for each, and others have so many bands.
_MAX_SINGLE_VALUES, _N_BANDS = 32, 8
# Fewer rows are too few for a qubit to learn a part from.
_MIN_ROWS = 5


def spikes_of(column: NumberColumn, observed: Floats) -> Parts | None:
    """Each spike, and the values between two spikes."""
    distinct, counts = np.unique(observed, return_counts=True)
    return _parts(column, distinct, _is_spike(counts), [])


def bands_of(column: NumberColumn, observed: Floats) -> Parts | None:
    """The spikes, and bands of about equal counts, which can follow several modes."""
    distinct, counts = np.unique(observed, return_counts=True)
    n_below, is_spike = np.cumsum(counts), _is_spike(counts)
    ends: Indices = np.arange(len(distinct))
    if len(distinct) > _MAX_SINGLE_VALUES:
        ends = np.searchsorted(n_below, np.arange(1, _N_BANDS) * n_below[-1] / _N_BANDS)
    kept, n_before = [], 0
    for end in ends.tolist():
        if min(n_below[end] - n_before, n_below[-1] - n_below[end]) >= _MIN_ROWS:
            kept.append(end)
            n_before = n_below[end]
    return _parts(column, distinct, is_spike, kept) if kept else None


def _is_spike(counts: Indices) -> Bits:
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    least = np.maximum(_STANDS_OUT * beside, max(_SPIKE_SHARE * counts.sum(), _MIN_ROWS))
    return (counts >= least) & (len(counts) > _FEW_VALUES)


def _parts(column: NumberColumn, distinct: Floats, is_spike: Bits, ends: list[int]) -> Parts | None:
    """Cuts the distinct values round each spike, and after each of the places `ends`."""
    spikes = np.flatnonzero(is_spike).tolist()
    cuts = sorted({-1, len(distinct) - 1, *ends, *spikes, *(place - 1 for place in spikes)})
    if len(cuts) <= 2:
        return None
    firsts, lasts = np.array([(before + 1, last) for before, last in pairwise(cuts)]).T
    # A band stops just short of half way to the next, so that its values are rounded into it.
    margins = np.concatenate([[np.inf], 0.998 * np.diff(distinct / 2), [np.inf]])
    # One value between others needs no curve. At an end it may be the start of a tail.
    is_single = is_spike[firsts] | ((firsts == lasts) & (firsts > 0) & (lasts < len(distinct) - 1))
    lows = distinct[firsts] - np.where(is_single, 0, margins[firsts])
    highs = distinct[lasts] + np.where(is_single, 0, margins[lasts + 1])
    pairs = zip(distinct[firsts], distinct[lasts], strict=True)
    names = [" to ".join(dict.fromkeys(map(column.spelled, pair))) for pair in pairs]
    return Parts(lows, highs, LabelColumn(column.name, "ordered", list(names), 0))
