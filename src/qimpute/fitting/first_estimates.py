"""First estimates for a row's gaps, from main-effect circuits that are run in turn.

Each feature (a number, or the share of one level of a label) is a register, and its circuit has
one rule per binary digit of the other registers. Running the circuits of a row's gaps until the
registers settle gives the best linear estimate from whatever that row has observed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats, IntMatrix
from qimpute.bits.conditions import Signals
from qimpute.bits.readout import ANGLE_SPAN, LOW_ANGLE
from qimpute.model.angle_sum import AngleSum
from qimpute.runtime.jit import kernel

MAX_SWEEPS = 20
# A row has settled once a sweep moves no register by more than this share of its range.
TOLERANCE = 1 / 512
_MIN_ROWS = 4000
_ROWS_PER_FEATURE = 100
# Lighter penalties gain nothing here, and sweeps over collinear gaps would take long to settle.
_PENALTIES = 10.0 ** np.arange(-2, 2.1, 0.5)


@dataclass(frozen=True)
class FirstPass:
    """Register k becomes `offsets[k] + weights[k] @ registers`, rounded and kept in its range."""

    # Per feature: the cell it belongs to, as a column of the gap matrix, and its digits.
    owners: IntMatrix
    widths: IntMatrix
    starts: Signals
    offsets: Floats
    weights: Floats

    @property
    def tops(self) -> Floats:
        return 2.0**self.widths - 1

    def settle(self, registers: Signals, gaps: Bits) -> None:
        """Overwrite the registers of the gaps with their estimates."""
        size = len(self.owners)
        _settle(
            registers, np.ascontiguousarray(gaps), self.owners, self.starts, self.tops,
            self.offsets, np.ascontiguousarray(self.weights.T),
            np.empty(size, dtype=np.uint32), np.empty(size), np.empty(size),
        )  # fmt: skip

    def angle_sum(self, feature: int) -> AngleSum:
        per_step = ANGLE_SPAN / self.tops[feature]
        used = np.flatnonzero(self.weights[feature])
        return AngleSum(
            LOW_ANGLE + per_step * self.offsets[feature],
            np.column_stack([used, self.widths[used]]).astype(np.int32),
            per_step * self.weights[feature, used],
        )


def fit_first_pass(
    registers: Signals, gaps: Bits, owners: IntMatrix, widths: IntMatrix
) -> FirstPass:
    """Ridge regressions from one covariance matrix, which EM estimates.

    The E-step adds each gap's own residual variance and ignores that between gaps of a row, which
    keeps it to a matrix product.
    """
    stride = -(-len(registers) // max(_MIN_ROWS, _ROWS_PER_FEATURE * len(owners)))
    means, variances = _observed_moments(registers, gaps[:, owners])
    registers, gaps = registers[::stride].copy(), gaps[::stride]
    n_rows, n_gaps = len(registers), gaps.sum(axis=0)
    starts = np.rint(means).astype(np.int32)
    np.copyto(registers, starts, where=gaps[:, owners])
    # The levels of one label share a scale, so that rare ones are shrunk more.
    scales = np.sqrt(np.maximum(np.bincount(owners, variances)[owners], 1.0))
    uncertainty = np.diag(n_gaps[owners] * variances / scales**2)
    sizes = np.bincount(owners)
    # Columns with equally many features are solved together.
    batches = [
        np.flatnonzero(sizes[owners] == size).reshape(-1, size) for size in set(sizes[owners])
    ]
    n_steps = 1 + int(np.ceil(min(20 * gaps.mean(), 10)))
    for step in range(n_steps):
        centred = registers.astype(np.float64)
        means = centred.sum(axis=0) / n_rows
        centred -= means
        covariance = (centred.T @ centred / np.outer(scales, scales) + uncertainty) / n_rows
        weights, residual = _regressions(covariance, batches, n_rows - n_gaps[owners])
        uncertainty = n_gaps[owners, None] * residual
        weights *= scales[:, None] / scales
        first_pass = FirstPass(owners, widths, starts, means - weights @ means, weights)
        if step < n_steps - 1:
            first_pass.settle(registers, gaps)
    return first_pass


def _observed_moments(registers: Signals, gaps: Bits) -> tuple[Floats, Floats]:
    counts = np.maximum(len(gaps) - gaps.sum(axis=0), 1)
    known = np.where(gaps, 0.0, registers)
    means = known.sum(axis=0) / counts
    return means, np.maximum(np.einsum("ij,ij->j", known, known) / counts - means**2, 0)


def _regressions(
    covariance: Floats, batches: list[NDArray[np.intp]], n_observed: NDArray[np.intp]
) -> tuple[Floats, Floats]:
    """Each column's weights on all the others, and its residual covariance.

    Every regression and every penalty is read off one eigendecomposition; generalised
    cross-validation picks a penalty per column.
    """
    spectrum, axes = np.linalg.eigh(covariance)
    spectrum = np.maximum(spectrum, 0)
    filters = 1 / (spectrum + _PENALTIES[:, None])
    weights, residual = np.zeros_like(covariance), np.zeros_like(covariance)
    for blocks in batches:
        own = axes[blocks][:, None]
        precision_rows = own * filters[:, None, :]
        errors = np.linalg.inv(precision_rows @ own.swapaxes(2, 3)) @ precision_rows
        freedom = 1 + filters @ spectrum * (1 - blocks.shape[1] / len(spectrum))
        free_share = 1 - freedom / np.maximum(n_observed[blocks[:, :1]], 1)
        scores = (errors**2 @ spectrum).sum(axis=2) / np.maximum(free_share, 1e-3) ** 2
        scores[free_share[:, -1] <= 0, -1] = -1
        best = errors[np.arange(len(blocks)), scores.argmin(axis=1)]
        diagonal_blocks = blocks[:, :, None], blocks[:, None, :]
        weights[blocks] = -best @ axes.T
        weights[diagonal_blocks] = 0
        residual[diagonal_blocks] = (best * spectrum) @ best.swapaxes(1, 2)
    return weights, residual


@kernel
def _settle(
    registers: Signals,
    gaps: Bits,
    owners: IntMatrix,
    starts: Signals,
    tops: Floats,
    offsets: Floats,
    influence: Floats,
    unknown: NDArray[np.uint32],
    sums: Floats,
    current: Floats,
) -> None:
    size = len(owners)
    for row in range(len(registers)):
        n_unknown = 0
        for k in range(size):
            unknown[n_unknown] = k
            is_gap = gaps[row, owners[k]]
            n_unknown += is_gap
            current[k] = starts[k] if is_gap else registers[row, k]
            sums[k] = offsets[k]
        if n_unknown == 0:
            continue
        for k in range(size):
            value = current[k]
            if value:
                for other in range(size):
                    sums[other] += influence[k, other] * value
        for _ in range(MAX_SWEEPS):
            moving = False
            for position in range(n_unknown):
                k = unknown[position]
                top, value = tops[k], sums[k]
                if not -0.5 * top <= value <= 1.5 * top:
                    # The angle has left (0, pi/2), and sin^2 reflects it back.
                    value = 1.5 * top - abs((value + 0.5 * top) % (4 * top) - 2 * top)
                change = np.rint(min(max(value, 0.0), top)) - current[k]
                if change:
                    current[k] += change
                    moving |= abs(change) > TOLERANCE * top
                    for other in range(size):
                        sums[other] += influence[k, other] * change
            if not moving:
                break
        for position in range(n_unknown):
            registers[row, unknown[position]] = current[unknown[position]]
