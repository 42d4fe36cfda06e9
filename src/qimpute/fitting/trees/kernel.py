"""Boosted trees on the angle, compiled. `splits` explains the packed sums."""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, IntMatrix, Unsigned
from qimpute.fitting.ridge import EDGE
from qimpute.fitting.trees.splits import (
    COUNT_BITS,
    COUNT_MASK,
    NODE,
    START,
    STOP,
    TOTAL,
    Bins,
    Growth,
    Ints,
    best_split,
    random_split,
)
from qimpute.model.angle_sum import CHILD, HIGH, LOW, ROWS_PER_BLOCK, SIGNAL, descend
from qimpute.runtime.jit import helper, kernel

# Residuals are summed as whole multiples of its inverse, which leaves room for the packed count.
_RESIDUAL_SCALE = 2.0**18
# A tree counts as progress if it removes this share of the first held-out loss.
_MIN_PROGRESS = 3e-4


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
def _grow(
    bins: Bins,
    packed: Ints,
    features: Unsigned,
    starts: Unsigned,
    is_label: Unsigned,
    growth: Growth,
    rows: Unsigned,
    spare: Unsigned,
    histograms: Ints,
    leaves: Ints,
    gains: Floats,
    nodes: IntMatrix,
) -> int:
    """Split the most promising leaf until `leaves` is full. Returns the number of leaves."""
    root = leaves[0, NODE]
    n_leaves, newest, sibling = 1, 0, 0
    while n_leaves < len(leaves):
        if leaves[sibling, STOP] - leaves[sibling, START] > growth.few_rows:
            histogram = histograms[newest]
            for k in range(len(histogram)):
                histogram[k] = 0
            for k in range(leaves[newest, START], leaves[newest, STOP]):
                row = rows[np.uint64(k)]
                residual = packed[row]
                for position in range(len(features)):
                    feature = features[position]
                    histogram[starts[feature] + bins[row, feature]] += residual
            if sibling != newest:
                remainder = histograms[sibling]
                for k in range(len(histogram)):
                    remainder[k] -= histogram[k]
        for side in range(1 + (sibling != newest)):
            k = sibling if side else newest
            leaf = leaves[k]
            if leaf[TOTAL] & COUNT_MASK < 2 * growth.min_rows:
                gains[k] = 0.0
            elif leaf[STOP] - leaf[START] > growth.few_rows:
                gains[k] = best_split(histograms[k], leaf, features, starts, is_label, growth)
            else:
                gains[k] = random_split(bins, packed, rows, leaf, len(features), is_label, growth)
        for k in range(n_leaves):
            if gains[k] > gains[sibling]:
                sibling = k
        if gains[sibling] <= 0:
            break

        leaf = leaves[sibling]
        feature, low, high = leaf[SIGNAL], leaf[LOW], leaf[HIGH]
        middle, n_outside, inside_total = leaf[START], 0, 0
        for k in range(leaf[START], leaf[STOP]):
            row = rows[np.uint64(k)]
            value = bins[row, np.uint64(feature)]
            inside = int((low <= value) & (value <= high))
            rows[np.uint64(middle)] = spare[np.uint64(n_outside)] = row
            middle += inside
            n_outside += 1 - inside
            inside_total += inside * packed[row]
        for k in range(n_outside):
            rows[middle + k] = spare[k]
        node, child = nodes[leaf[NODE]], root + 2 * n_leaves - 1
        node[SIGNAL], node[LOW], node[HIGH], node[CHILD] = feature, low, high, child

        # The smaller side is the one whose histogram gets built; the other subtracts it.
        newest = n_leaves
        n_leaves += 1
        start, stop, total = leaf[START], leaf[STOP], leaf[TOTAL]
        inside_is_smaller = middle - start <= n_outside
        first = leaves[newest if inside_is_smaller else sibling]
        second = leaves[sibling if inside_is_smaller else newest]
        first[NODE], first[START], first[STOP] = child, start, middle
        second[NODE], second[START], second[STOP] = child + 1, middle, stop
        first[TOTAL], second[TOTAL] = inside_total, total - inside_total
    return n_leaves


class Workspace(NamedTuple):
    """Allocated by the caller, since allocating in a kernel lengthens its compilation."""

    packed: Ints
    rows: Unsigned
    spare: Unsigned
    leaf_of: Unsigned
    histograms: Ints
    leaves: Ints
    gains: Floats

    @classmethod
    def sized(cls, n_rows: int, n_bins: int, n_leaves: int) -> "Workspace":
        rows, spare, leaf_of = np.empty((3, max(n_rows, 2 * n_leaves)), dtype=np.uint32)
        histograms = np.empty((n_leaves, n_bins), dtype=np.int64)
        leaves = np.empty((n_leaves, TOTAL + 1), dtype=np.int64)
        packed = np.empty(n_rows, dtype=np.int64)
        return cls(packed, rows, spare, leaf_of, histograms, leaves, np.empty(n_leaves))


@kernel
def boost(
    bins: Bins,
    starts: Unsigned,
    is_label: Unsigned,
    y: Floats,
    masses: Unsigned,
    is_binary: bool,
    n_training: int,
    negligible: float,
    features_per_tree: Unsigned,
    growth: Growth,
    work: Workspace,
    theta: Floats,
    nodes: IntMatrix,
    angles: Floats,
    roots: IntMatrix,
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
            loss += masses[row] * (y[row] - fitted) ** 2
        if tree == 0:
            first_loss = best_loss = loss
        if loss < best_loss - max(_MIN_PROGRESS * first_loss, negligible):
            best_loss, n_kept = loss, tree
        if tree == len(features_per_tree) or tree - n_kept >= growth.patience + n_kept // 4:
            break

        total = 0
        for row in range(n_training):
            residual = masses[row] * _residual(y[row], theta[0, row], is_binary)
            packed[row] = (np.int64(residual * _RESIDUAL_SCALE) << COUNT_BITS) + masses[row]
            total += packed[row]
            rows[row] = row
        root = roots[tree]
        leaves[0, NODE], leaves[0, START] = root, 0
        leaves[0, STOP], leaves[0, TOTAL] = n_training, total
        # Trees grow as they go on: what is left after many rounds is finer.
        room = leaves[: min(growth.first_leaves + tree, growth.max_leaves)]
        n_leaves = _grow(
            bins, packed, features_per_tree[tree], starts, is_label, growth,
            rows, spare, histograms, room, gains, nodes,
        )  # fmt: skip
        roots[tree + 1] = root + 2 * n_leaves - 1

        for k in range(n_leaves):
            node, start, stop = leaves[k, NODE], leaves[k, START], leaves[k, STOP]
            residuals = (leaves[k, TOTAL] >> COUNT_BITS) / _RESIDUAL_SCALE
            mass = leaves[k, TOTAL] & COUNT_MASK
            angles[0, node] = growth.rate * residuals / (mass + growth.damping)
            spare[node - root] = mass
            for position in range(start, stop):
                leaf_of[rows[position]] = node
        for start in range(n_training, n_rows, ROWS_PER_BLOCK):
            stop = start + ROWS_PER_BLOCK
            descend(bins[start:stop], nodes, root, rows, leaf_of[start:])
        for row in range(n_training, n_rows):
            spare[leaf_of[row] - root] += masses[row]
        for row in range(n_rows):
            angles[1, leaf_of[row]] += masses[row] * _residual(y[row], theta[1, row], is_binary)
        for k in range(n_leaves):
            node = leaves[k, NODE]
            angles[1, node] *= growth.rate / (spare[node - root] + growth.damping)
        for row in range(n_rows):
            theta[0, row] += angles[0, leaf_of[row]]
            theta[1, row] += angles[1, leaf_of[row]]
    return n_kept, 1 - best_loss / first_loss if n_kept else 0.0
