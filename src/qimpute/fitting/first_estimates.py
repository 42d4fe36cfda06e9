"""Fitting the first pass: every column's ridge regression on all the others at once."""

import numpy as np

from qimpute.arrays import Bits, Codes, Floats, Indices, IntMatrix
from qimpute.model.first_pass import FirstPass
from qimpute.sampling.weights import in_effective_rows, total_weight, weighed

# A covariance matrix needs no more rows than the larger of these two.
_MIN_ROWS = 4000
_ROWS_PER_FEATURE = 100
# Lighter penalties gain nothing here, and sweeps over collinear gaps would take long to settle.
_PENALTIES = 10.0 ** np.arange(-2, 2.1, 0.5)


def fit_first_pass(
    registers: Codes,
    gaps: Bits,
    owners: IntMatrix,
    widths: IntMatrix,
    row_weights: Floats | None = None,
) -> FirstPass:
    """Ridge regressions from one covariance matrix, which EM estimates.

    The E-step adds each gap's own residual variance and ignores that between gaps of a row, which
    keeps it to a matrix product.
    """
    stride = -(-len(registers) // max(_MIN_ROWS, _ROWS_PER_FEATURE * len(owners)))
    means, variances = _observed_moments(registers, gaps[:, owners], row_weights)
    registers, gaps = registers[::stride].copy(), gaps[::stride]
    own = None if row_weights is None else in_effective_rows(row_weights[::stride])
    n_rows = total_weight(own, len(registers))
    n_gaps = gaps.sum(axis=0) if own is None else own @ gaps
    starts = np.rint(means).astype(np.int32)
    np.copyto(registers, starts, where=gaps[:, owners])
    # The levels of one label share a scale, so that rare ones are shrunk more.
    scales = np.sqrt(np.maximum(np.bincount(owners, variances)[owners], 1.0))
    uncertainty = np.diag(n_gaps[owners] * variances / scales**2)
    sizes = np.bincount(owners)
    # Columns with equally many features are solved together.
    batches = [np.flatnonzero(sizes[owners] == n).reshape(-1, n) for n in set(sizes[owners])]
    # The more gaps, the slower EM converges: one more step for each 5% of them, up to ten.
    n_steps = 1 + int(np.ceil(min(20 * gaps.mean(), 10)))
    for step in range(n_steps):
        centred = registers.astype(np.float64)
        means = weighed(centred, own).sum(axis=0) / n_rows
        centred -= means
        centred = weighed(centred, None if own is None else np.sqrt(own))
        covariance = (centred.T @ centred / np.outer(scales, scales) + uncertainty) / n_rows
        weights, residual = _regressions(covariance, batches, n_rows - n_gaps[owners])
        uncertainty = n_gaps[owners, None] * residual
        weights *= scales[:, None] / scales
        first_pass = FirstPass(owners, widths, starts, means - weights @ means, weights)
        if step < n_steps - 1:
            first_pass.settle(registers, gaps)
    return first_pass


def _observed_moments(
    registers: Codes, gaps: Bits, weights: Floats | None
) -> tuple[Floats, Floats]:
    counts = len(gaps) - gaps.sum(axis=0) if weights is None else weights @ ~gaps
    counts = np.where(counts, counts, 1)
    known = np.where(gaps, 0.0, registers)
    pulls = weighed(known, weights)
    means = pulls.sum(axis=0) / counts
    return means, np.maximum(np.einsum("ij,ij->j", pulls, known) / counts - means**2, 0)


def _regressions(
    covariance: Floats, batches: list[Indices], n_observed: Floats
) -> tuple[Floats, Floats]:
    """Each column's weights on all the others, and its residual covariance.

    Every regression and every penalty is read off one eigendecomposition; generalised
    cross-validation picks a penalty per column. With the covariance C = V diag(s) V', a penalty
    p and the features B of one column:

        P        = inverse(C + p I) = V diag(1 / (s + p)) V'
        E        = inverse(P[B, B]) P[B, :]     (the identity on B, minus the weights elsewhere)
        residual = E C E'
        freedom  = 1 + sum(s / (s + p)) * (1 - |B| / features)
        score    = trace(residual) / (1 - freedom / observed rows)^2

    Below, `precision_rows` is P[B, :] V and `errors` is E V, per column and penalty.
    """
    spectrum, axes = np.linalg.eigh(covariance)
    spectrum = np.maximum(spectrum, 0)
    filters = 1 / (spectrum + _PENALTIES[:, None])
    weights, residual = np.zeros_like(covariance), np.zeros_like(covariance)
    for batch in batches:
        own = axes[batch][:, None]
        precision_rows = own * filters[:, None, :]
        errors = np.linalg.inv(precision_rows @ own.swapaxes(2, 3)) @ precision_rows
        freedom = 1 + filters @ spectrum * (1 - batch.shape[1] / len(spectrum))
        free_share = 1 - freedom / np.maximum(n_observed[batch[:, :1]], 1)
        scores = (errors**2 @ spectrum).sum(axis=2) / np.maximum(free_share, 1e-3) ** 2
        # With too few rows for any penalty, take the heaviest.
        scores[free_share[:, -1] <= 0, -1] = -1
        best = errors[np.arange(len(batch)), scores.argmin(axis=1)]
        own_square = batch[:, :, None], batch[:, None, :]
        weights[batch] = -best @ axes.T
        weights[own_square] = 0
        residual[own_square] = (best * spectrum) @ best.swapaxes(1, 2)
    return weights, residual
