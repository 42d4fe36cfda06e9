"""Where to split a tree's leaf, compiled.

A Bernoulli's information about its angle is constant, so labels and numbers alike need only the
sum of residuals and the row count per bin. Both are packed into one integer, which makes a
histogram update a single addition and the subtraction of histograms exact. Indices are unsigned in
the hottest loops, which spares Numba's test for negative ones. Bin 0 holds the gaps.

With survey weights a row counts as its mass, a whole number in proportion to its weight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Unsigned
from qimpute.model.angle_sum import HIGH, LOW, SIGNAL
from qimpute.runtime.jit import helper

Bins = NDArray[np.uint8]
Ints = NDArray[np.int64]

RARE_LEVELS_BIN = 255
COUNT_BITS = 20
COUNT_MASK = 2**COUNT_BITS - 1
# A split must beat the best so far by more than rounding can.
_TIE = 1 + 1e-12
# Knuth's linear congruential generator.
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407

# A growing leaf's fields, after the SIGNAL, LOW and HIGH of its best split.
NODE, START, STOP, TOTAL = range(3, 7)


class Growth(NamedTuple):
    # The share of a leaf's mean residual that its rule adds.
    rate: float
    # Each tree may have one more leaf than the one before.
    first_leaves: int
    max_leaves: int
    min_rows: int
    # A leaf's angle is shrunk as if it had so many more rows without a residual.
    damping: float
    # Trees without progress on the held-out rows after which growing stops.
    patience: int
    # Up to this many rows, a leaf tries a few random thresholds, which overfits less.
    few_rows: int = 0

    def in_masses(self, per_row: int) -> "Growth":
        return self._replace(min_rows=self.min_rows * per_row, damping=self.damping * per_row)


@helper
def _unsplit_score(whole: int, growth: Growth) -> float:
    total = float(whole >> COUNT_BITS)
    return total * total / ((whole & COUNT_MASK) + growth.damping) * _TIE


@helper
def _score(inside: int, whole: int, best: float, growth: Growth) -> float:
    """The score of parting the rows `inside` from the `whole` leaf if it beats `best`, else 0."""
    n_inside, count = inside & COUNT_MASK, whole & COUNT_MASK
    left, total = float(inside >> COUNT_BITS), float(whole >> COUNT_BITS)
    n_left, n_right = n_inside + growth.damping, count - n_inside + growth.damping
    score = left * left * n_right + (total - left) ** 2 * n_left
    if score > best * n_left * n_right and growth.min_rows <= n_inside <= count - growth.min_rows:
        return score / (n_left * n_right) * _TIE
    return 0.0


@helper
def _first_bin(inside: int, whole: int, gaps: int, with_gaps: bool) -> int:
    """0 if a range takes the gaps, else 1. Those unseen in training follow the majority."""
    is_majority = 2 * (inside & COUNT_MASK) > whole & COUNT_MASK
    return 1 - (with_gaps | (gaps == 0) & is_majority)


@helper
def best_split(
    histogram: Ints,
    leaf: Ints,
    features: Unsigned,
    starts: Unsigned,
    is_label: Unsigned,
    growth: Growth,
) -> float:
    """Store the leaf's best range of bins in `leaf`, and return its gain."""
    whole = leaf[TOTAL]
    best = unsplit = _unsplit_score(whole, growth)
    for k in range(len(features)):
        feature = features[k]
        start = np.uint64(starts[feature])
        n_bins = min(starts[feature + 1] - starts[feature], RARE_LEVELS_BIN)
        gaps = histogram[start]
        # Side 0 tries bins alone: every level of a label, or else the gaps. Side 1 tries the bins
        # up to each one, and side 2 the same with the gaps.
        for side in range(1 if is_label[feature] else 3 if gaps else 2):
            inside = gaps if side == 2 else 0
            for high in range(min(side, 1), n_bins if side or is_label[feature] else 1):
                inside = histogram[start + np.uint64(high)] + (inside if side else 0)
                score = _score(inside, whole, best, growth)
                if score > 0:
                    best, leaf[SIGNAL], leaf[HIGH] = score, feature, high
                    leaf[LOW] = high
                    if side:
                        leaf[LOW] = _first_bin(inside, whole, gaps, side == 2)
    return best - unsplit


@helper
def random_split(
    bins: Bins,
    packed: Ints,
    rows: Unsigned,
    leaf: Ints,
    n_features: int,
    is_label: Unsigned,
    growth: Growth,
) -> float:
    """The same among cuts at random cells. For few rows that is as good, and needs no histogram."""
    whole = leaf[TOTAL]
    best = unsplit = _unsplit_score(whole, growth)
    state, count = whole, leaf[STOP] - leaf[START]
    for _ in range(n_features):
        state = state * _MULTIPLIER + _INCREMENT
        feature = np.uint64((state >> 48 & 0xFFFF) * len(is_label) >> 16)
        one = bins[rows[leaf[START] + ((state >> 36 & 0xFFF) * count >> 12)], feature]
        other = bins[rows[leaf[START] + ((state >> 24 & 0xFFF) * count >> 12)], feature]
        # Two cuts share a pass. A label's are single levels, and a number's take in the gaps.
        low_one, low_other = one * is_label[feature], other * is_label[feature]
        in_one = in_other = gaps = 0
        for k in range(leaf[START], leaf[STOP]):
            row = rows[np.uint64(k)]
            value, residual = bins[row, feature], packed[row]
            in_one += residual * (np.uint8(value - low_one) <= np.uint8(one - low_one))
            in_other += residual * (np.uint8(value - low_other) <= np.uint8(other - low_other))
            gaps += residual * (value == 0)
        # Cuts 2 and 3 are the same without the gaps.
        for cut in range(4 if gaps and not is_label[feature] else 2):
            high, inside = (other, in_other) if cut & 1 else (one, in_one)
            score = _score(inside - gaps * (cut >> 1), whole, best, growth)
            if score > 0 and high < RARE_LEVELS_BIN:
                best, leaf[SIGNAL], leaf[LOW], leaf[HIGH] = score, feature, high, high
                if not is_label[feature]:
                    leaf[LOW] = _first_bin(inside, whole, gaps, (gaps != 0) & (cut < 2))
    return best - unsplit
