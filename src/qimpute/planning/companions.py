"""Columns that go missing together."""

from collections.abc import Mapping

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.planning.plan import MAX_COMPARED
from qimpute.relations.search.candidates import needed_evidence

# A companion is missing in at least this share of the rows where chance would have left it in.
_MIN_EXCESS = 0.4
_MIN_SHARED_GAPS = 5


def excess_missing(own: Bits, other: Bits) -> float:
    """Of the rows where `other` would be there by chance, the share that a gap in `own` takes."""
    if own.all() or not own.any():
        return 0.0
    usual = other[~own].mean()
    return float(np.clip((other[own].mean() - usual) / max(1 - usual, 1e-9), 0, 1))


def companions(gaps: Mapping[int, Bits]) -> dict[int, list[int]]:
    """For each column that has any, the others that tend to be missing where it is."""
    with_gaps = [at for at, own in gaps.items() if np.count_nonzero(own) >= _MIN_SHARED_GAPS]
    found: dict[int, list[int]] = {}
    for start in range(0, len(with_gaps), MAX_COMPARED):
        part = np.array(with_gaps[start : start + MAX_COMPARED])
        lines = np.array([gaps[at] for at in part.tolist()])
        lines = lines[:, :: lines.size // 20_000_000 + 1].astype(np.float32)
        shared = (lines @ lines.T).astype(float)
        own = np.maximum(shared.diagonal(), 1)
        inside = shared / own[:, None]
        outside = (own - shared) / np.maximum(lines.shape[1] - own, 1)[:, None]
        overall = own / lines.shape[1]
        # The likelihood ratio of its gaps in those rows, against its overall rate.
        evidence = own[:, None] * (_surprise(inside, overall) + _surprise(1 - inside, 1 - overall))
        is_companion = (inside - outside >= _MIN_EXCESS * (1 - outside)) & (inside > outside)
        is_companion &= (shared >= _MIN_SHARED_GAPS) & (evidence > needed_evidence(len(part)) - 4)
        np.fill_diagonal(is_companion, False)
        for k in np.flatnonzero(is_companion.any(axis=1)):
            found[int(part[k])] = part[is_companion[k]].tolist()
    return found


def _surprise(share: Floats, expected: Floats) -> Floats:
    """One outcome's part of the relative entropy."""
    return share * np.log(np.maximum(share, 1e-300) / np.maximum(expected, 1e-300))
