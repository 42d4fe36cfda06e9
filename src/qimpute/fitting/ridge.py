"""Penalised likelihood for an angle that is linear in its features.

The Fisher information of a Bernoulli in the angle is the constant 4, so every scoring step is a
least-squares problem with the same matrix, and one factorisation serves them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats

# Scoring steps are taken this far inside (0, pi/2), where sin^2 still has a slope.
EDGE = 0.1
# Both converge within a few steps, and trees take up whatever is left.
_SCORING_STEPS = 5
_BACKFITS = 3
# Scoring ends once a step moves the angles by less than this, in the root mean square.
_SETTLED = 0.02
# A light penalty may spend this share of the rows' degrees of freedom, and is at least 0.001.
_LIGHT_FREEDOM = 0.1
_LIGHTEST = 10
_MIDDLE = np.pi / 4
# The factors that `_best_stretch` tries; steeper ones would wrap too many rows round.
_STRETCHES = np.linspace(1, 1.25, 6, dtype=np.float32)
# Heaviest first.
_PENALTIES_PER_ROW = 10.0 ** np.arange(2, -7.1, -0.5)


def working_angles(y: Floats, theta: Floats) -> Floats:
    """What each row asks its angle to be. Rows past the edge are pulled back, as sin^2 wraps."""
    inside = np.minimum(np.maximum(theta, EDGE), np.pi / 2 - EDGE)
    doubled = (2 * inside).astype(np.float32)  # Single precision has the fast sine.
    return inside + (y - 0.5 + 0.5 * np.cos(doubled)) / np.sin(doubled)


class Solution(NamedTuple):
    mean: float
    weights: Floats
    filters: Floats
    variance: float


class Ridge:
    """Ridge regressions on one set of features, with an unpenalised intercept.

    The marginal likelihood picks the penalty. That one predicts best but shrinks associations, so
    draws go `light`: down to the smallest penalty that the rows can bear.
    """

    def __init__(self, features: Floats, *, is_binary: bool, light: bool) -> None:
        n_rows, n_features = features.shape
        self.means = features.sum(axis=0) / n_rows
        self.centred = features - self.means
        if n_rows >= n_features:
            spectrum, self.axes = np.linalg.eigh(self.centred.T @ self.centred)
        else:
            _, singular_values, axes = np.linalg.svd(self.centred, full_matrices=False)
            spectrum, self.axes = singular_values**2, axes.T
        self.spectrum = np.maximum(spectrum, 0)
        # A yes/no is too coarse to resolve near-duplicate features, and goes wild if it tries.
        penalties = n_rows * _PENALTIES_PER_ROW[: _LIGHTEST + 1 if is_binary else None, None]
        self.filters = 1 / (self.spectrum + penalties)
        self.complexity = -np.log(self.filters * penalties).sum(axis=1)
        free_rows = n_rows - 1 - self.filters @ self.spectrum
        n_bearable = np.count_nonzero(free_rows >= (1 - _LIGHT_FREEDOM) * n_rows)
        self.heaviest = min(n_bearable - 1, _LIGHTEST) if light else 0

    def solve(self, response: Floats) -> Solution:
        mean = response.sum() / len(response)
        centred = response - mean
        projection = (centred @ self.centred) @ self.axes
        squares = np.abs(centred @ centred - self.filters @ projection**2) + 1e-300
        best = ((len(response) - 1) * np.log(squares) + self.complexity).argmin()
        filters = self.filters[max(best, self.heaviest)]
        variance = squares[best] / max(len(response) - 1, 1)
        return Solution(mean, self.axes @ (filters * projection), filters, variance)


class LinearFit(NamedTuple):
    base: float
    weights: Floats
    # Per many-levelled label: the angle of each code.
    level_angles: list[Floats]
    # The best-fitting angle of each row, also when the parameters above are a draw.
    theta: Floats


def fit_linear(
    features: Floats,
    y: Floats,
    *,
    is_binary: bool,
    labels: Sequence[NDArray[np.integer]] = (),
    posterior: np.random.Generator | None = None,
    start: Floats | None = None,
) -> LinearFit:
    """Fit outcomes of 0 and 1, or else angles, from the angles `start` if there are any.

    `labels` are codes with too many levels for a feature each (negative: none applies); their
    levels get shrunken means. With `posterior`, the result is one draw of the parameters.
    """
    ridge, n_rows = Ridge(features, is_binary=is_binary, light=posterior is not None), len(y)
    rate = y.sum() / n_rows if is_binary else 0.0
    theta = np.full(n_rows, np.arcsin(np.sqrt(rate))) if start is None else start
    by_label = np.zeros((len(labels), n_rows))
    level_fits: list[_LevelFit] = []
    for _ in range(_SCORING_STEPS if is_binary else _BACKFITS if labels else 1):
        response, before = working_angles(y, theta) if is_binary else y, theta
        solution = ridge.solve(response - by_label.sum(axis=0) if labels else response)
        theta = solution.mean + ridge.centred @ solution.weights
        level_fits = []
        for position, codes in enumerate(labels):
            by_label[position] = 0
            level_fits.append(_shrunken_means(codes, response - theta - by_label.sum(axis=0)))
            by_label[position] = level_fits[-1].angles[codes]
        if labels:
            theta += by_label.sum(axis=0)
        change = theta - before
        if is_binary and change @ change < _SETTLED**2 * n_rows:
            break

    mean, weights = solution.mean, solution.weights
    level_angles = [fit.angles for fit in level_fits]
    if posterior is not None:
        if is_binary and not labels and ridge.heaviest == _LIGHTEST:
            stretch = _best_stretch(y, theta)
            mean, weights = _MIDDLE + stretch * (mean - _MIDDLE), stretch * weights
            theta = _MIDDLE + stretch * (theta - _MIDDLE)
        # For a yes/no the variance is 1/4 in theory; the measured one also fits sure outcomes.
        freedom = max(n_rows - 1 - solution.filters @ ridge.spectrum, 3)
        variance = solution.variance * freedom / posterior.chisquare(freedom)
        noise = np.sqrt(variance) * posterior.standard_normal(len(solution.filters) + 1)
        mean += noise[0] / np.sqrt(n_rows)
        # The estimate's sampling spread: unlike a flat prior's, zero along duplicated columns.
        weights = weights + ridge.axes @ (np.sqrt(ridge.spectrum) * solution.filters * noise[1:])
        level_angles = [posterior.normal(*fit) for fit in level_fits]
    return LinearFit(float(mean - ridge.means @ weights), weights, level_angles, theta)


def _best_stretch(y: Floats, theta: Floats) -> float:
    """How much steeper the angle should be, by the Brier score.

    To keep a few extreme rows from wrapping round, the likelihood flattens the angle for all the
    others, and draws would then understate strong associations.
    """
    sines = np.sin((2 * (theta - _MIDDLE)).astype(np.float32) * _STRETCHES[:, None])
    errors = sines - (2 * y - 1).astype(np.float32)
    return float(_STRETCHES[np.einsum("ij,ij->i", errors, errors).argmin()])


class _LevelFit(NamedTuple):
    angles: Floats
    deviations: Floats


def _shrunken_means(codes: NDArray[np.integer], residuals: Floats) -> _LevelFit:
    """One-way random effects, with variances by moments. The last entry, for code -1, is zero."""
    known = codes >= 0
    size = int(codes.max()) + 2
    counts = np.bincount(codes[known], minlength=size)
    sums = np.bincount(codes[known], residuals[known], minlength=size)
    n_rows, n_levels = counts.sum(), np.count_nonzero(counts)
    if n_rows > n_levels:
        between_squares = (sums**2 / np.maximum(counts, 1)).sum()
        within = max(residuals[known] @ residuals[known] - between_squares, 0) / (n_rows - n_levels)
        between = (between_squares - n_levels * within) / n_rows
        if between > 1e-15:
            precision = np.where(counts, counts + within / between, np.inf)
            return _LevelFit(sums / precision, np.sqrt(within / precision))
    return _LevelFit(np.zeros(size), np.zeros(size))
