"""Penalised likelihood for an angle that is linear in its features.

The Fisher information of a Bernoulli in the angle is the constant 4, so every scoring step is a
least-squares problem with the same matrix, and one factorisation serves them all.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats
from qimpute.sampling.weights import total_weight, weighed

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
# Below this mean leverage, each row's own is not worth a further product of matrices.
_SLIGHT_LEVERAGE = 0.03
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

    def __init__(
        self, features: Floats, *, is_binary: bool, light: bool, row_weights: Floats | None = None
    ) -> None:
        self.row_weights = row_weights
        self.n_rows = n_rows = total_weight(row_weights, len(features))
        self.means = weighed(features, row_weights).sum(axis=0) / n_rows
        self.centred = features - self.means
        rooted = weighed(self.centred, None if row_weights is None else np.sqrt(row_weights))
        if len(features) >= features.shape[1]:
            spectrum, self.axes = np.linalg.eigh(rooted.T @ rooted)
        else:
            _, singular_values, axes = np.linalg.svd(rooted, full_matrices=False)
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
        mean = weighed(response, self.row_weights).sum() / self.n_rows
        centred = response - mean
        pulls = weighed(centred, self.row_weights)
        projection = (pulls @ self.centred) @ self.axes
        squares = np.abs(pulls @ centred - self.filters @ projection**2) + 1e-300
        best = ((self.n_rows - 1) * np.log(squares) + self.complexity).argmin()
        filters = self.filters[max(best, self.heaviest)]
        variance = squares[best] / max(self.n_rows - 1, 1)
        return Solution(mean, self.axes @ (filters * projection), filters, variance)

    def leverages(self, filters: Floats, other_freedom: float) -> Floats:
        """The hat matrix's diagonal. `other_freedom` is spent on terms that are not features."""
        shared, on_features = (1 + other_freedom) / self.n_rows, filters @ self.spectrum
        if on_features < _SLIGHT_LEVERAGE * self.n_rows:
            return np.full(len(self.centred), shared + on_features / self.n_rows)
        return weighed(shared + (self.centred @ self.axes) ** 2 @ filters, self.row_weights)

    def sampling_error(
        self, filters: Floats, deviation: float, rng: np.random.Generator
    ) -> tuple[float, Floats]:
        """One draw of what noise of this size does to the mean and to the features' weights.

        Unlike a flat prior's spread, it is zero along duplicated columns.
        """
        if self.row_weights is None:
            noise = deviation * rng.standard_normal(len(filters) + 1)
            along_axes = np.sqrt(self.spectrum) * filters * noise[1:]
            return noise[0] / np.sqrt(self.n_rows), self.axes @ along_axes
        # The fit of noise alone has the sandwich covariance of weighted least squares.
        pulls = self.row_weights * deviation * rng.standard_normal(len(self.row_weights))
        return pulls.sum() / self.n_rows, self.axes @ (filters * (pulls @ self.centred @ self.axes))


class LinearFit(NamedTuple):
    base: float
    weights: Floats
    # Per many-levelled label: the angle of each code.
    level_angles: list[Floats]
    # The best-fitting angle of each row, also when the parameters above are a draw.
    theta: Floats
    # Works out how far the fit follows each row's own outcome.
    leverages: Callable[[], Floats]


def fit_linear(
    features: Floats,
    y: Floats,
    *,
    is_binary: bool,
    labels: Sequence[NDArray[np.integer]] = (),
    posterior: np.random.Generator | None = None,
    start: Floats | None = None,
    row_weights: Floats | None = None,
) -> LinearFit:
    """Fit outcomes of 0 and 1, or else angles, from the angles `start` if there are any.

    `labels` are codes with too many levels for a feature each (negative: none applies); their
    levels get shrunken means. With `posterior`, the result is one draw of the parameters.
    `row_weights` are positive, and in effective rows.
    """
    light, n_rows = posterior is not None, len(y)
    ridge = Ridge(features, is_binary=is_binary, light=light, row_weights=row_weights)
    rate = min(weighed(y, row_weights).sum() / ridge.n_rows, 1.0) if is_binary else 0.0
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
            left = response - theta - by_label.sum(axis=0)
            level_fits.append(_shrunken_means(codes, left, row_weights))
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
            stretch = _best_stretch(y, theta, row_weights)
            mean, weights = _MIDDLE + stretch * (mean - _MIDDLE), stretch * weights
            theta = _MIDDLE + stretch * (theta - _MIDDLE)
        # For a yes/no the variance is 1/4 in theory; the measured one also fits sure outcomes.
        freedom = max(ridge.n_rows - 1 - solution.filters @ ridge.spectrum, 3)
        variance = solution.variance * freedom / posterior.chisquare(freedom)
        in_mean, in_weights = ridge.sampling_error(solution.filters, np.sqrt(variance), posterior)
        mean, weights = mean + in_mean, weights + in_weights
        level_angles = [posterior.normal(fit.angles, fit.deviations) for fit in level_fits]
    leverages = partial(ridge.leverages, solution.filters, sum(fit.freedom for fit in level_fits))
    base = float(mean - ridge.means @ weights)
    return LinearFit(base, weights, level_angles, theta, leverages)


def _best_stretch(y: Floats, theta: Floats, row_weights: Floats | None) -> float:
    """How much steeper the angle should be, by the Brier score.

    To keep a few extreme rows from wrapping round, the likelihood flattens the angle for all the
    others, and draws would then understate strong associations.
    """
    sines = np.sin((2 * (theta - _MIDDLE)).astype(np.float32) * _STRETCHES[:, None])
    errors = sines - (2 * y - 1).astype(np.float32)
    pulls = errors if row_weights is None else errors * row_weights
    return float(_STRETCHES[np.einsum("ij,ij->i", pulls, errors).argmin()])


class _LevelFit(NamedTuple):
    angles: Floats
    deviations: Floats
    freedom: float = 0.0


def _shrunken_means(
    codes: NDArray[np.integer], residuals: Floats, row_weights: Floats | None = None
) -> _LevelFit:
    """One-way random effects, with variances by moments. The last entry, for code -1, is zero."""
    known = codes >= 0
    size = int(codes.max()) + 2
    codes, residuals = codes[known], residuals[known]
    own = None if row_weights is None else row_weights[known]
    pulls = weighed(residuals, own)
    counts = np.bincount(codes, own, minlength=size)
    sums, divisors = np.bincount(codes, pulls, minlength=size), np.where(counts, counts, 1)
    # A level's mean has the variance `within * usual / counts`; without weights `usual` is 1.
    usual = (counts if own is None else np.bincount(codes, own**2, minlength=size)) / divisors
    n_rows, n_levels = counts.sum(), usual.sum()
    if n_rows > n_levels + 1e-6:
        between_squares = (sums**2 / divisors).sum()
        within = max(pulls @ residuals - between_squares, 0) / (n_rows - n_levels)
        between = (between_squares - n_levels * within) / n_rows
        if between > 1e-15:
            precision = np.where(counts, counts + usual * within / between, np.inf)
            deviations = np.sqrt(usual * within / precision)
            return _LevelFit(sums / precision, deviations, float(usual @ (counts / precision)))
    return _LevelFit(np.zeros(size), np.zeros(size))
