"""Columns whose value tells another's. At least one of the two holds labels."""

from collections.abc import Mapping, Sequence

import numpy as np

from qimpute.arrays import Floats
from qimpute.relations.lookup import Lookup
from qimpute.relations.search.candidates import needed_evidence
from qimpute.sampling.rows import sample_among
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.names import LABEL_KINDS

# Pairs of rows with the same key that rule out most columns.
_FIRST_PAIRS = 64
# A number with more values is a measurement, not a code.
_MAX_NUMBER_KEYS = 256


def find_lookups(
    columns: Mapping[int, Column], values: Mapping[int, Floats], positions: Sequence[int]
) -> list[Lookup]:
    is_label = np.array([columns[at].kind in LABEL_KINDS for at in positions])
    if not is_label.any():
        return []
    lines = np.array([values[at] for at in positions])
    first_rows = sample_among(np.arange(lines.shape[1]), 16 * _MAX_NUMBER_KEYS, seed=0)
    found = []
    for k, source in enumerate(positions):
        if not is_label[k] and columns[source].kind != "integer":
            continue
        rows = first_rows[np.argsort(lines[k, first_rows], kind="stable")]
        repeats = np.flatnonzero(lines[k, rows[1:]] == lines[k, rows[:-1]])
        repeats = repeats[:: len(repeats) // _FIRST_PAIRS + 1]
        one, other = lines[:, rows[repeats]], lines[:, rows[repeats + 1]]
        is_possible = ~((one < other) | (one > other)).any(axis=1) & (is_label | is_label[k])
        is_possible[k] = False
        if not len(repeats) or not is_possible.any():
            continue
        keys = np.unique(lines[k][~np.isnan(lines[k])])
        if not is_label[k] and len(keys) > _MAX_NUMBER_KEYS:
            continue
        told = {
            positions[j]: entries
            for j in np.flatnonzero(is_possible).tolist()
            if (entries := _entries(keys, lines[k], lines[j], len(positions))) is not None
        }
        if told:
            found.append(Lookup((source, *told), keys, np.array(list(told.values()))))
    return found


def _entries(keys: Floats, source: Floats, target: Floats, n_columns: int) -> Floats | None:
    """The target's value for each key, if it has only one and that is beyond chance."""
    both = ~np.isnan(source) & ~np.isnan(target)
    places, target = np.searchsorted(keys, source[both]), target[both]
    entries = np.full(len(keys), np.nan)
    entries[places] = target
    if not len(target) or (entries[places] != target).any():
        return None
    # By chance all n rows of a key agree with probability sum(share ** n) over the values.
    shares = np.unique(target, return_counts=True)[1] / len(target)
    sizes, n_keys = np.unique(np.bincount(places), return_counts=True)
    chances = np.logaddexp.reduce(sizes[:, None] * np.log(shares), axis=1)
    evidence = -(n_keys * chances)[sizes > 1].sum()
    return entries if evidence > needed_evidence(n_columns) else None
