"""Far-off values that other columns bear out, and which are therefore not wild."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.sampling.rows import sample_among
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.odd_values import NO_FENCES, looks_like_code

# The closeness in rank from which one column's extremes should be another's.
_CORRELATED = 0.5
# Rows that share a label vouch for each other if there are so many, and nearly all of that label.
_MIN_ALIKE, _NEARLY_ALL = 3, 0.8
# Limits on the time that each column with far-off values may take.
_MAX_ROWS, _MAX_WITNESSES = 2000, 100


def borne_out(columns: Mapping[int, Column], cells: Sequence[Cells]) -> Iterator[int]:
    """The columns whose far-off values are real: in a giant's row, or in a group apart."""
    numbers = {at: it for at, it in columns.items() if isinstance(it, NumberColumn)}
    fenced = {at: it for at, it in numbers.items() if it.fences != NO_FENCES}
    unfenced = {**columns, **{at: replace(it, fences=NO_FENCES) for at, it in fenced.items()}}
    for at, column in fenced.items():
        own = unfenced[at].values(cells[at])
        is_odd = (own <= column.fences[0]) | (own >= column.fences[1])
        odd = own[is_odd]
        if looks_like_code(odd).any() or 2 * len(np.unique(odd)) <= len(odd):
            continue
        usual = sample_among(np.flatnonzero(~np.isnan(own) & ~is_odd), _MAX_ROWS, seed=0)
        rows = np.concatenate([np.flatnonzero(is_odd), usual])
        nearest = sorted(set(columns) - {at}, key=lambda other: abs(other - at))[:_MAX_WITNESSES]
        for other in nearest:
            witness = unfenced[other].values(cells[other].take(rows))
            known = ~np.isnan(witness)
            vouches = _share_a_label if columns[other].kind in LABEL_KINDS else _are_its_extremes
            is_tested = is_odd[rows][known]
            if is_tested.any() and vouches(own[rows][known], witness[known], is_tested):
                yield at
                break


def _share_a_label(own: Floats, witness: Floats, is_odd: Bits) -> bool:
    is_alike = witness == witness[is_odd][0]
    all_share_it = is_odd.sum() >= _MIN_ALIKE and is_alike[is_odd].all()
    return bool(all_share_it and is_odd[is_alike].mean() >= _NEARLY_ALL)


def _are_its_extremes(own: Floats, witness: Floats, is_odd: Bits) -> bool:
    if is_odd.sum() + _MIN_ALIKE > len(own) or not np.ptp(witness[~is_odd]):
        return False
    ranks, witness_ranks = (it[~is_odd].argsort().argsort() for it in (own, witness))
    correlation = np.corrcoef(ranks, witness_ranks)[0, 1]
    witness = witness * np.sign(correlation)
    is_high = own[is_odd] > np.median(own[~is_odd])
    odd, usual = witness[is_odd], witness[~is_odd]
    is_beyond = np.where(is_high, odd > usual.max(), odd < usual.min())
    return bool(abs(correlation) > _CORRELATED and is_beyond.all())
