"""A first pass whose circuits each read only a few leading digits of a few registers.

A register cut to its leading digits is the register plus noise. So each circuit is a regression
on noisy features, and its inputs go, a few at a time, to the digits that lower its error most.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Codes, Floats, IntMatrix
from qimpute.fitting.small.examples import thinned
from qimpute.model.first_pass import FirstPass
from qimpute.ties import first_best

# Further noise in a register, as shares of its variance: times its share of gaps, since a circuit
# cannot lean on what may be an estimate itself; and a light ridge penalty, plus this over the rows.
_GAP_NOISE, _PENALTY, _PENALTY_ROWS = 0.3, 0.005, 3
# A digit must remove this share of the error that is left.
_MIN_GAIN = 5e-4


class _Cuts(NamedTuple):
    """Registers by digits kept: a cut is `means + slopes * (centred register + noise)`."""

    means: Floats
    slopes: Floats
    precisions: Floats


def narrowed(full: FirstPass, registers: Codes, gaps: Bits, n_inputs: int) -> FirstPass:
    """The first pass that comes nearest to `full` with so many inputs in each circuit."""
    registers, gaps = thinned(registers).copy(), thinned(gaps)
    full.settle(registers, gaps)
    known, means = ~gaps[:, full.owners], registers.mean(axis=0)
    centred, gap_shares = registers - means, 1 - known.mean(axis=0)
    errors = (registers - full.offsets - registers @ full.weights.T) * known
    # Estimates vary less than the values that they stand for, by their own error.
    unseen = gap_shares * (errors**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    covariance = centred.T @ centred / len(registers) + np.diag(unseen)
    penalties = _GAP_NOISE * gap_shares + _PENALTY + _PENALTY_ROWS / len(registers)
    cuts = _cuts(registers, full.widths, penalties * covariance.diagonal())

    weights, offsets = np.zeros_like(covariance), means.copy()
    unread = np.zeros(weights.shape, dtype=np.int32)
    for feature, owner in enumerate(full.owners):
        precisions = cuts.precisions * (full.owners != owner)[:, None]
        digits = _digits_read(feature, covariance, precisions, n_inputs)
        used = np.flatnonzero(digits)
        kept = used, digits[used]
        noisy = covariance[np.ix_(used, used)] + np.diag(1 / precisions[kept])
        slopes = np.linalg.solve(noisy, covariance[used, feature])
        weights[feature, used] = slopes / cuts.slopes[kept]
        offsets[feature] -= weights[feature, used] @ cuts.means[kept]
        unread[feature, used] = full.widths[used] - digits[used]
    return replace(full, offsets=offsets, weights=weights, unread=unread)


def _cuts(registers: Codes, widths: IntMatrix, other_noise: Floats) -> _Cuts:
    cuts = _Cuts(*np.zeros((3, len(widths), widths.max() + 1)))
    centred = registers - registers.mean(axis=0)
    variances = np.maximum(centred.var(axis=0), 1e-9)
    for digits in range(1, widths.max() + 1):
        unread = np.maximum(widths - digits, 0)
        cut = registers >> unread << unread
        cuts.means[:, digits] = cut.mean(axis=0)
        cuts.slopes[:, digits] = slopes = (cut * centred).mean(axis=0) / variances
        noise = (cut - slopes * centred).var(axis=0) + slopes**2 * other_noise
        cuts.precisions[:, digits] = (digits <= widths) * slopes**2 / np.maximum(noise, 1e-9)
    return cuts


def _digits_read(feature: int, covariance: Floats, precisions: Floats, n_inputs: int) -> IntMatrix:
    """Returns the digits to read of each register. A finer cut counts as a second measurement."""
    digits, left = np.zeros(len(covariance), dtype=np.int32), covariance.copy()
    registers = np.arange(len(digits))
    while True:
        costs = np.arange(precisions.shape[1]) - digits[:, None]
        is_open = (costs > 0) & (costs <= n_inputs - digits.sum())
        finer = np.maximum(precisions - precisions[registers, digits][:, None], 0) * is_open
        shrinks = finer / (1 + finer * left.diagonal()[:, None])
        gains = left[feature, :, None] ** 2 * shrinks / np.maximum(costs, 1)
        register, count = np.unravel_index(first_best(gains), gains.shape)
        if gains[register, count] <= max(_MIN_GAIN * left[feature, feature], 1e-9):
            return digits
        left -= np.outer(left[register], left[register] * shrinks[register, count])
        digits[register] = count
