"""What the outcome's model does with the columns that are not in the formula."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats

# A feature costs the outcome's model precision, so each needs so many rows.
_ROWS_PER_FEATURE, _MAX_FEATURES = 25, 24
# A stand-in takes over this share of what the formula's curved terms explain, and goes with them
# by so many standard errors.
_TAKEN_OVER, _CLEAR = 0.15, 3.0


class Auxiliaries(NamedTuple):
    """Columns go by their position.

    Attributes:
        features: Per column, those of its features that join the outcome's model. Without them, a
            proposal that reads the column would count what it says of the outcome twice.
        stand_ins: Columns that repeat the outcome, such as a second measurement of it. With one
            among its terms, the model would hardly see the formula's curves and interactions.
    """

    features: dict[int, list[int]]
    stand_ins: set[int]


def auxiliaries(
    features: Mapping[int, Floats], outcome: Floats, terms: Floats, is_curved: Bits
) -> Auxiliaries:
    """All have the same rows, and NaN at gaps. `is_curved` marks interactions and transforms."""
    strengths = {
        (at, k): abs(_correlation(own[:, k], outcome))
        for at, own in features.items()
        for k in range(own.shape[1])
    }
    n_kept = min(int(np.isfinite(outcome).sum()) // _ROWS_PER_FEATURE, _MAX_FEATURES)
    best = [it for it in sorted(strengths, key=lambda it: -strengths[it])[:n_kept] if strengths[it]]
    stand_ins = {
        at
        for at, k in best
        if is_curved.any() and _stands_in(features[at][:, k], outcome, terms, is_curved)
    }
    chosen: dict[int, list[int]] = {}
    for at, k in best:
        if at not in stand_ins:
            chosen.setdefault(at, []).append(k)
    return Auxiliaries(chosen, stand_ins)


def _correlation(first: Floats, second: Floats) -> float:
    known = np.isfinite(first + second)
    if np.count_nonzero(known) < 3:
        return 0.0
    first, second = first[known] - first[known].mean(), second[known] - second[known].mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1.0))


def _stands_in(feature: Floats, outcome: Floats, terms: Floats, is_curved: Bits) -> bool:
    known = np.isfinite(feature + outcome + terms.sum(axis=1))
    if np.count_nonzero(known) < terms.shape[1] + _ROWS_PER_FEATURE:
        return False
    straight = np.column_stack([np.ones(len(terms)), terms[:, ~is_curved]])[known]
    rest = np.column_stack([feature, outcome, terms[:, is_curved]])[known]
    rest -= straight @ np.linalg.lstsq(straight, rest)[0]
    feature, outcome, curves = rest[:, 0], rest[:, 1], rest[:, 2:]
    # On its own, this has a coefficient of one.
    curved = curves @ np.linalg.lstsq(curves, outcome)[0]
    left = np.linalg.lstsq(np.column_stack([curved, feature]), outcome)[0][0]
    is_clear = abs(_correlation(curved, feature)) * len(feature) ** 0.5 > _CLEAR
    return bool(is_clear and left < 1 - _TAKEN_OVER)
