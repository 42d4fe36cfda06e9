"""Ridge regression for an angle that is linear in its features, with an unpenalised intercept.

The marginal likelihood picks the penalty. That one predicts best but shrinks associations, so
draws go light: down to the smallest penalty that the rows can bear. A yes/no is fitted by Fisher
scoring, all of whose steps have the same matrix. The loops are in ridge.c.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats, Indices, IntMatrix
from qimpute.fitting.linear.features import Centred
from qimpute.runtime.kernels import kernel
from qimpute.sampling.weights import weighed

# Below this mean leverage, each row's own is not worth a further product of matrices.
_SLIGHT_LEVERAGE = 0.03

_fit_ridge = kernel("fit_ridge")


class RareLevels(NamedTuple):
    """Labels with too many levels for a feature each. Those levels get shrunken means.

    Attributes:
        codes: A line for each label, which is negative where no such level applies.
        starts: Where each label's levels start among those of all, and then their number.
    """

    codes: IntMatrix
    starts: Indices


NO_RARE_LEVELS = RareLevels(np.empty((0, 0), dtype=np.int32), np.zeros(1, dtype=np.intp))


class _Summary(NamedTuple):
    mean: float
    penalty: float
    # For a yes/no it is 1/4 in theory; the measured one also fits sure outcomes.
    variance: float
    # The degrees of freedom that the features and the rare levels have taken.
    freedom: float
    level_freedom: float


@dataclass(frozen=True)
class LinearFit:
    features: Centred
    gram: Floats
    summary: _Summary
    weights: Floats
    level_angles: Floats
    level_deviations: Floats
    # The best-fitting angle of each row, also when the parameters are a draw.
    theta: Floats

    @property
    def base(self) -> float:
        return float(self.summary.mean - self.features.means @ self.weights)

    def drawn(self, rng: np.random.Generator) -> "LinearFit":
        """One draw of the parameters: the fit, plus that of noise of the size of its errors.

        That has the sandwich covariance of weighted least squares and, unlike a flat prior's
        spread, is zero along duplicated columns.
        """
        features, summary = self.features, self.summary
        freedom = max(features.n_effective - 1 - summary.freedom, 3)
        deviation = (summary.variance * freedom / rng.chisquare(freedom)) ** 0.5
        noise = weighed(rng.standard_normal(len(self.theta)), features.row_weights)
        level_angles = self.level_angles
        if len(level_angles):
            level_angles = rng.normal(level_angles, self.level_deviations)
        mean = summary.mean + deviation * noise.sum() / features.n_effective
        return replace(
            self,
            summary=summary._replace(mean=mean),
            weights=self.weights
            + deviation * self._solved(features.lines @ noise.astype(np.float32)),
            level_angles=level_angles,
        )

    def leverages(self) -> Floats:
        """How far the fit follows each row's own outcome: the hat matrix's diagonal."""
        features, summary = self.features, self.summary
        shared = (1 + summary.level_freedom) / features.n_effective
        if summary.freedom < _SLIGHT_LEVERAGE * features.n_effective:
            return np.full(len(self.theta), shared + summary.freedom / features.n_effective)
        lines = features.lines.astype(float)
        own = np.einsum("ij,ij->j", lines, self._solved(np.eye(len(lines))) @ lines)
        return weighed(shared + own, features.row_weights)

    def _solved(self, right_side: NDArray[np.floating]) -> Floats:
        penalised = self.gram.copy()
        penalised.flat[:: len(penalised) + 1] += self.summary.penalty
        return np.asarray(np.linalg.solve(penalised, right_side), dtype=float)


def fit_linear(
    features: Centred,
    y: Floats,
    *,
    is_binary: bool,
    is_light: bool = False,
    rare: RareLevels = NO_RARE_LEVELS,
    start: Floats | None = None,
) -> LinearFit:
    """Fit outcomes of 0 and 1, or else angles, from the angles `start` if there are any."""
    n_features, n_rows = features.lines.shape
    gram, weights = features.gram(is_precise=not is_binary), np.empty(n_features)
    theta = np.empty(n_rows) if start is None else start.copy()
    level_angles, level_deviations = np.empty(rare.starts[-1]), np.empty(rare.starts[-1])
    summary = np.zeros(len(_Summary._fields))
    _fit_ridge(
        lines=features.lines,
        n_features=n_features,
        n_rows=n_rows,
        gram=gram,
        y=y,
        row_weights=features.row_weights,
        is_binary=is_binary,
        is_light=is_light,
        has_start=start is not None,
        codes=rare.codes,
        n_labels=len(rare.codes),
        level_starts=rare.starts,
        theta=theta,
        weights=weights,
        level_angles=level_angles,
        level_deviations=level_deviations,
        summary_fields=summary,
    )
    return LinearFit(
        features, gram, _Summary(*summary.tolist()), weights, level_angles, level_deviations, theta
    )
