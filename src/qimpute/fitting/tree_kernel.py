"""Boosted trees on the angle, compiled.

A Bernoulli's information about its angle is constant, so labels and numbers alike need only the
sum of residuals and the row count per bin. Both are packed into one integer, which makes a
histogram update a single addition and the subtraction of histograms exact. Indices are unsigned in
the hottest loops, which spares Numba's test for negative ones. Bin 0 holds the gaps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.circuit.closed_form import Floats
from qimpute.fitting.angle_sum import CHILD, HIGH, LOW, SIGNAL, Table
from qimpute.fitting.jit import helper, kernel
from qimpute.fitting.ridge import EDGE

Bins = NDArray[np.uint8]
Ints = NDArray[np.int64]
Rows = NDArray[np.uint32]

RARE_LEVELS_BIN = 255
_COUNT_BITS = 20
_COUNT_MASK = 2**_COUNT_BITS - 1
_RESIDUAL_SCALE = 2.0**18
# A split must beat the best so far by more than rounding can.
_TIE = 1 + 1e-12
# A tree counts as progress if it removes this share of the first held-out loss.
_MIN_PROGRESS = 3e-4

# A growing leaf's fields, after the SIGNAL, LOW and HIGH of its best split.
_NODE, _START, _STOP, _TOTAL = range(3, 7)


class Growth(NamedTuple):
    rate: float
    first_leaves: int
    max_leaves: int
    min_rows: int
    damping: float
    patience: int


@helper
def _centred_sine(theta: float) -> float:
    """2 sin^2(theta) - 1 by its series: within 1e-3 on the angles that occur, and much faster."""
    u = min(max(2 * theta - np.pi / 2, -2.4), 2.4)
    u2 = u * u
    return u * (1 - u2 * (1 / 6) * (1 - u2 * (1 / 20) * (1 - u2 * (1 / 42) * (1 - u2 * (1 / 72)))))


@helper
def _residual(y: float, theta: float, is_binary: bool) -> float:
    """As `ridge.working_angles`, minus theta."""
    if not is_binary:
        return y - theta
    inside = min(max(theta, EDGE), np.pi / 2 - EDGE)
    sine = _centred_sine(inside)
    return (y - 0.5 - 0.5 * sine) / np.sqrt(1 - sine * sine) + inside - theta


@helper
def _best_split(
    histogram: Ints, leaf: Ints, features: Rows, starts: Rows, is_label: Rows, growth: Growth
) -> float:
    """Store the leaf's best range of bins in `leaf`, and return its gain."""
    count = leaf[_TOTAL] & _COUNT_MASK
    if count < 2 * growth.min_rows:
        return 0.0
    total = float(leaf[_TOTAL] >> _COUNT_BITS)
    best = unsplit = total * total / (count + growth.damping) * _TIE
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
                n_inside = inside & _COUNT_MASK
                left = float(inside >> _COUNT_BITS)
                n_left, n_right = n_inside + growth.damping, count - n_inside + growth.damping
                score = left * left * n_right + (total - left) ** 2 * n_left
                if score > best * n_left * n_right and (
                    growth.min_rows <= n_inside <= count - growth.min_rows
                ):
                    best = score / (n_left * n_right) * _TIE
                    # Gaps that training did not see here will follow the majority.
                    takes_gaps = side == 2 or (gaps == 0 and 2 * n_inside > count)
                    leaf[SIGNAL], leaf[HIGH] = feature, high
                    leaf[LOW] = 1 - takes_gaps if side else high
    return best - unsplit


@helper
def _grow(
    bins: Bins,
    packed: Ints,
    features: Rows,
    starts: Rows,
    is_label: Rows,
    growth: Growth,
    rows: Rows,
    spare: Rows,
    histograms: Ints,
    leaves: Ints,
    gains: Floats,
    nodes: Table,
) -> int:
    """Split the most promising leaf until `leaves` is full. Returns the number of leaves."""
    root = leaves[0, _NODE]
    n_leaves, newest, sibling = 1, 0, 0
    while n_leaves < len(leaves):
        histogram = histograms[newest]
        for k in range(len(histogram)):
            histogram[k] = 0
        for k in range(leaves[newest, _START], leaves[newest, _STOP]):
            row = rows[np.uint64(k)]
            residual = packed[row]
            for position in range(len(features)):
                feature = features[position]
                histogram[starts[feature] + bins[row, feature]] += residual
        gains[newest] = _best_split(histogram, leaves[newest], features, starts, is_label, growth)
        if sibling != newest:
            remainder = histograms[sibling]
            for k in range(len(histogram)):
                remainder[k] -= histogram[k]
            gains[sibling] = _best_split(
                remainder, leaves[sibling], features, starts, is_label, growth
            )
        for k in range(n_leaves):
            if gains[k] > gains[sibling]:
                sibling = k
        if gains[sibling] <= 0:
            break

        leaf = leaves[sibling]
        feature, low, high = leaf[SIGNAL], leaf[LOW], leaf[HIGH]
        middle, n_outside, inside_total = leaf[_START], 0, 0
        for k in range(leaf[_START], leaf[_STOP]):
            row = rows[np.uint64(k)]
            value = bins[row, np.uint64(feature)]
            inside = int((low <= value) & (value <= high))
            rows[np.uint64(middle)] = spare[np.uint64(n_outside)] = row
            middle += inside
            n_outside += 1 - inside
            inside_total += inside * packed[row]
        for k in range(n_outside):
            rows[middle + k] = spare[k]
        node, child = nodes[leaf[_NODE]], root + 2 * n_leaves - 1
        node[SIGNAL], node[LOW], node[HIGH], node[CHILD] = feature, low, high, child

        # The smaller side is the one whose histogram gets built; the other subtracts it.
        newest = n_leaves
        n_leaves += 1
        start, stop, total = leaf[_START], leaf[_STOP], leaf[_TOTAL]
        inside_is_smaller = middle - start <= n_outside
        first = leaves[newest if inside_is_smaller else sibling]
        second = leaves[sibling if inside_is_smaller else newest]
        first[_NODE], first[_START], first[_STOP] = child, start, middle
        second[_NODE], second[_START], second[_STOP] = child + 1, middle, stop
        first[_TOTAL], second[_TOTAL] = inside_total, total - inside_total
    return n_leaves


class Workspace(NamedTuple):
    """Allocated by the caller, since allocating in a kernel lengthens its compilation."""

    packed: Ints
    rows: Rows
    spare: Rows
    leaf_of: Rows
    histograms: Ints
    leaves: Ints
    gains: Floats

    @classmethod
    def sized(cls, n_rows: int, n_bins: int, n_leaves: int) -> "Workspace":
        rows, spare, leaf_of = np.empty((3, max(n_rows, 2 * n_leaves)), dtype=np.uint32)
        histograms = np.empty((n_leaves, n_bins), dtype=np.int64)
        leaves = np.empty((n_leaves, _TOTAL + 1), dtype=np.int64)
        packed = np.empty(n_rows, dtype=np.int64)
        return cls(packed, rows, spare, leaf_of, histograms, leaves, np.empty(n_leaves))


@kernel
def boost(
    bins: Bins,
    starts: Rows,
    is_label: Rows,
    y: Floats,
    is_binary: bool,
    n_training: int,
    negligible: float,
    features_per_tree: Rows,
    growth: Growth,
    work: Workspace,
    theta: Floats,
    nodes: Table,
    angles: Floats,
    roots: Table,
) -> tuple[int, float]:
    """Add trees while the loss on the rows after `n_training` falls.

    theta[0] and angles[0] come from the training rows and decide when to stop; theta[1] and
    angles[1] are the same trees refitted on all rows. Returns the number of trees to keep, and
    the share of the held-out loss that they remove.
    """
    packed, rows, spare, leaf_of, histograms, leaves, gains = work
    n_rows, n_kept = len(y), 0
    first_loss = best_loss = 0.0
    roots[0] = 0
    for tree in range(len(features_per_tree) + 1):
        loss = 0.0
        for row in range(n_training, n_rows):
            fitted = 0.5 + 0.5 * _centred_sine(theta[0, row]) if is_binary else theta[0, row]
            loss += (y[row] - fitted) ** 2
        if tree == 0:
            first_loss = best_loss = loss
        if loss < best_loss - max(_MIN_PROGRESS * first_loss, negligible):
            best_loss, n_kept = loss, tree
        if tree == len(features_per_tree) or tree - n_kept >= growth.patience + n_kept // 4:
            break

        total = 0
        for row in range(n_training):
            residual = _residual(y[row], theta[0, row], is_binary)
            packed[row] = (np.int64(residual * _RESIDUAL_SCALE) << _COUNT_BITS) + 1
            total += packed[row]
            rows[row] = row
        root = roots[tree]
        leaves[0, _NODE], leaves[0, _START] = root, 0
        leaves[0, _STOP], leaves[0, _TOTAL] = n_training, total
        # Trees grow as they go on: what is left after many rounds is finer.
        room = leaves[: min(growth.first_leaves + tree, growth.max_leaves)]
        n_leaves = _grow(
            bins, packed, features_per_tree[tree], starts, is_label, growth,
            rows, spare, histograms, room, gains, nodes,
        )  # fmt: skip
        roots[tree + 1] = root + 2 * n_leaves - 1

        for k in range(n_leaves):
            node, start, stop = leaves[k, _NODE], leaves[k, _START], leaves[k, _STOP]
            residuals = (leaves[k, _TOTAL] >> _COUNT_BITS) / _RESIDUAL_SCALE
            angles[0, node] = growth.rate * residuals / (stop - start + growth.damping)
            spare[node - root] = stop - start
            for position in range(start, stop):
                leaf_of[rows[position]] = node
        for row in range(n_training, n_rows):
            node = root
            while nodes[node, CHILD]:
                value = bins[row, nodes[node, SIGNAL]]
                outside = (value < nodes[node, LOW]) | (value > nodes[node, HIGH])
                node = nodes[node, CHILD] + outside
            leaf_of[row] = node
            spare[node - root] += 1
        for row in range(n_rows):
            angles[1, leaf_of[row]] += _residual(y[row], theta[1, row], is_binary)
        for k in range(n_leaves):
            node = leaves[k, _NODE]
            angles[1, node] *= growth.rate / (spare[node - root] + growth.damping)
        for row in range(n_rows):
            theta[0, row] += angles[0, leaf_of[row]]
            theta[1, row] += angles[1, leaf_of[row]]
    return n_kept, 1 - best_loss / first_loss if n_kept else 0.0
