"""Which products of two features are worth a term.

Trees follow an interaction only in steps, which is too coarse for draws to preserve its
coefficient in a later analysis.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from qimpute.arrays import Floats
from qimpute.sampling.weights import total_weight, weighed

# Pairs picked by chance may together explain this share of the residual variance.
_NOISE_SHARE = 0.02
# Each product needs rows to be estimated from, and has a rule per pair of digits.
_ROWS_PER_PRODUCT = 20
_MAX_PRODUCTS = 24
# With many rows per pair the bar falls to zero; this keeps out pairs that explain nothing.
_LOWEST_BAR = 0.5
# A knot of the straightened curve is a mean of enough rows to be steady.
_ROWS_PER_KNOT = 30
_MAX_KNOTS = 40


def promising_pairs(
    centred: Floats,
    residuals: Floats,
    allowed: NDArray[np.bool_],
    row_weights: Floats | None = None,
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Score tests of all `allowed` pairs at once; the more rows per pair, the lower the bar."""
    n_rows = total_weight(row_weights, len(residuals))
    scale = np.sqrt(weighed(residuals, row_weights) @ residuals / n_rows) or 1.0
    # Each factor of a pair carries the root of the row's weight.
    roots = None if row_weights is None else np.sqrt(row_weights)
    features = weighed(centred, roots).astype(np.float32)
    weighted = features * (residuals / scale).astype(np.float32)[:, None]
    squares = features * features
    scores = (weighted.T @ features) ** 2
    # The larger of the robust and the plain variance, so that a few rows cannot carry a pair.
    variances = np.maximum((weighted * weighted).T @ squares, squares.T @ squares)
    statistics = np.where(allowed, scores / np.maximum(variances, 1e-9), -1).ravel()
    # For a chi-square X, E[X; X > bar] is the tail of a chi-square with 3 degrees of freedom.
    bar = chdtri(3, min(_NOISE_SHARE * n_rows / max(allowed.sum(), 1), 1))
    passed = np.flatnonzero(statistics > max(bar, _LOWEST_BAR))
    best = passed[np.argsort(-statistics[passed])][
        : min(int(n_rows) // _ROWS_PER_PRODUCT, _MAX_PRODUCTS)
    ]
    return np.divmod(best, len(allowed))


def straightened(y: Floats, theta: Floats, row_weights: Floats | None = None) -> Floats:
    """`y` without its curve along `theta`.

    Donors follow that curve already. Products that followed it too would be parabolas, which turn
    back where rows are few.
    """
    order, n_knots = np.argsort(theta), min(len(y) // _ROWS_PER_KNOT + 1, _MAX_KNOTS)
    starts = np.arange(n_knots) * len(y) // n_knots
    lines = [weighed(line, row_weights)[order] for line in (theta, y - theta, np.ones(len(y)))]
    sums = np.add.reduceat(lines, starts, axis=1)
    return y - np.interp(theta, sums[0] / sums[2], sums[1] / sums[2])
