"""Columns of 0 and 1 that together stand for one label."""

from collections.abc import Mapping, Sequence

import numpy as np

from qimpute.arrays import Floats
from qimpute.tables.kinds.column import Column
from qimpute.tables.relations.linear import Linear
from qimpute.tables.relations.search.evidence import needed_evidence


def find_one_hot(
    columns: Mapping[int, Column], values: Mapping[int, Floats], positions: Sequence[int]
) -> list[Linear]:
    """Groups of 0/1 columns of which exactly one is 1, or at most one if the first was dropped."""
    if len(positions) < 2:
        return []
    lines = np.array([columns[at].quantities(values[at]) for at in positions], dtype=np.float32)
    ones, present = (lines == 1).astype(np.float32), (~np.isnan(lines)).astype(np.float32)
    exclusive, alone = ones @ ones.T == 0, ones @ present.T
    # How often two would both be 1 if they were independent.
    expected = alone * alone.T / np.maximum(present @ present.T, 1)
    exclusive &= expected > 0
    found, free = [], np.ones(len(positions), dtype=bool)
    for first in range(len(positions)):
        group, fitting = [first], exclusive[first] & free & free[first]
        fitting[:first] = False
        while fitting.any():
            group.append(int(fitting.argmax()))
            fitting &= exclusive[group[-1]]
        sums = lines[group].sum(axis=0)
        sums, shares = sums[~np.isnan(sums)], ones[group].sum(axis=1) / present[group].sum(axis=1)
        evidence = np.triu(expected[np.ix_(group, group)], 1).sum()
        is_whole = len(group) > 1 and sums.all() and len(sums) >= 5 and shares.sum() > 0.9
        if evidence * (1 + is_whole) > needed_evidence(len(positions), min(len(group), 4)):
            free[group] = False
            members = tuple(positions[k] for k in group)
            found.append(
                Linear(
                    members=members,
                    weights=(1.0,) * len(group),
                    total=1.0,
                    is_equality=bool(is_whole),
                )
            )
    return found
