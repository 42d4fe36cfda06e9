"""Arranging a column's labels as a tree of yes/no questions."""

import numpy as np
from scipy.sparse import csr_array

from qimpute.arrays import Floats, Indices, IntMatrix

# Neither side of a split gets less than this share of the levels, which bounds the depth.
_MIN_SHARE = 0.1


def grow_label_tree(codes: Indices, features: Floats, *, ordered: bool) -> IntMatrix:
    """Put labels whose rows look alike, or that are neighbours in their order, on the same side."""
    levels, members, counts = np.unique(codes, return_inverse=True, return_counts=True)
    if len(levels) <= 2:
        return ~levels[[[0, -1]]].astype(np.int32)
    if ordered or not features.size:
        centres = np.arange(len(levels), dtype=float)[:, None]
    else:
        membership = csr_array((np.ones(len(codes)), (members, np.arange(len(codes)))))
        centres = (membership @ features) / counts[:, None]
    groups, branches = [np.arange(len(levels))], []
    for group in groups:
        sides = []
        for side in _split(group, centres[group], counts[group], ordered):
            sides.append(len(groups) if len(side) > 1 else ~levels[side[0]])
            if len(side) > 1:
                groups.append(side)
        branches.append(sides)
    return np.array(branches, dtype=np.int32)


def _split(group: Indices, centres: Floats, counts: Indices, ordered: bool) -> list[Indices]:
    if len(group) == 2:
        return [group[:1], group[1:]]
    centres = centres - counts @ centres / counts.sum()
    if ordered:
        scores = centres[:, 0]
    else:
        spread = centres * np.sqrt(counts)[:, None]
        scores = centres @ np.linalg.svd(spread, full_matrices=False)[2][0]
    order = np.argsort(scores, kind="stable")
    n_below, pull = np.cumsum(counts[order])[:-1], np.cumsum((counts * scores)[order])[:-1]
    separation = pull**2 / (n_below * (counts.sum() - n_below))
    margin = int(_MIN_SHARE * len(group))
    cut = 1 + margin + int(separation[margin : len(separation) - margin].argmax())
    return [group[order[:cut]], group[order[cut:]]]
