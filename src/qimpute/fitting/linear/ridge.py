"""Ridge regression for an angle that is linear in its features, with an unpenalised intercept.

The marginal likelihood picks the penalty. That one predicts best but shrinks associations, so
draws take a light one, which is all but least squares, wherever the rows can bear it. A yes/no is
fitted by steps that all have the same matrix. The loops are in ridge.c.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Codes, Floats, Indices, IntMatrix
from qimpute.bits.readout import Link
from qimpute.bits.signals import Signals
from qimpute.runtime.kernels import kernel
from qimpute.sampling.weights import total_weight, weighed
from qimpute.tables.kinds.column import Feature
from qimpute.ties import first_best

_centre_features = kernel("centre_features")
# Below this mean leverage, each row's own is not worth a further product of matrices.
_SLIGHT_LEVERAGE = 0.03
# A feature stands out from the others with a t-value above this.
_STRONG = 2.8
# With so many rows, their own residuals count half in how sure a fit is.
_ROWS_FOR_SANDWICH = 150
_fit_ridge = kernel("fit_ridge")


class Centred:
    """Some rows' features less their means. `row_weights` are positive, and in effective rows.

    Attributes:
        room: The features' `lines`, and then free lines for products of them.
    """

    def __init__(
        self, room: NDArray[np.float32], means: Floats, row_weights: Floats | None
    ) -> None:
        self.room, self.lines = room, room[: len(means)]
        self.means, self.row_weights = means, row_weights
        self.n_effective = total_weight(row_weights, room.shape[1])

    @classmethod
    def of(cls, features: Floats, row_weights: Floats | None = None) -> Self:
        """From a matrix of rows by features."""
        n_effective = total_weight(row_weights, len(features))
        means = weighed(features, row_weights).sum(axis=0) / n_effective
        return cls((features - means).T.astype(np.float32, order="C"), means, row_weights)

    def gram(self, *, is_precise: bool) -> Floats:
        """The weighted sum of each two features' product. Slight penalties need it precise."""
        lines = self.lines.astype(float) if is_precise else self.lines
        if self.row_weights is not None:
            lines = lines * np.sqrt(self.row_weights).astype(lines.dtype)
        return (lines @ lines.T).astype(float, copy=False)


class FeatureReader(NamedTuple):
    """Per feature: the signal that it reads, the fields of its `Feature`, and its scale."""

    reads: Codes
    widths: Codes
    lows: Codes
    highs: Codes
    scales: Floats

    @classmethod
    def of(cls, reads: Codes, features: Sequence[Feature], scales: Floats) -> Self:
        widths, lows, highs = np.fromiter(chain(*features), np.int32).reshape(-1, 3).T.copy()
        return cls(reads, widths, lows, highs, scales)

    def centred(
        self, signals: Signals, row_weights: Floats | None = None, n_free: int = 0
    ) -> Centred:
        n_features, n_rows = len(self.reads), len(signals)
        room = np.empty((n_features + n_free, n_rows), dtype=np.float32)
        features = Centred(room, np.empty(n_features), row_weights)
        _centre_features(
            signals=signals.T,
            n_rows=n_rows,
            n_features=n_features,
            **self._asdict(),
            row_weights=row_weights,
            n_effective=features.n_effective,
            lines=room,
            means=features.means,
        )
        return features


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
    variance: float
    # The degrees of freedom that the features and the rare levels have taken.
    freedom: float
    level_freedom: float


@dataclass(frozen=True)
class LinearFit:
    features: Centred
    gram: Floats
    summary: _Summary
    coefficients: Floats
    level_angles: Floats
    level_deviations: Floats
    # The best-fitting angle of each row, also when the parameters are a draw.
    theta: Floats
    y: Floats
    link: Link
    is_light: bool

    @property
    def base(self) -> float:
        return float(self.summary.mean - self.features.means @ self.coefficients)

    def drawn(self, rng: np.random.Generator) -> "LinearFit":
        """One draw of the parameters: the fit, plus that of noise of the size of its errors.

        That has the sandwich covariance of weighted least squares and, unlike a flat prior's
        spread, is zero along duplicated columns. A penalty that is not light is a prior, whose own
        noise stands for what the rows cannot tell.
        """
        features, summary = self.features, self.summary
        noise = weighed(rng.standard_normal(len(self.theta)), features.row_weights)
        if self.link.is_binary:
            # The slope of a row's chance is its weight in the fit. A surprising answer counts with
            # its own error, which the held ends would deny.
            doubled = 2 * self.link.bent(self.theta).astype(np.float32)
            slopes, errors = np.abs(np.sin(doubled)), self.y - 0.5 + np.cos(doubled) / 2
            noise *= np.sqrt((slopes**2 / 4 + errors**2) / 2)
            slopes = slopes if self.link == Link.HELD else slopes**2
            slopes = weighed(slopes + np.float32(1e-3), features.row_weights)
            total = float(slopes.sum())
            centres = features.lines @ slopes.astype(np.float32) / total
            centred = Centred(features.lines - centres[:, None], features.means, slopes)
            gram = centred.gram(is_precise=False)
            variance = float(noise @ noise) / total
        else:
            freedom = max(features.n_effective - 1 - summary.freedom, 3)
            variance = summary.variance * freedom / rng.chisquare(freedom)
            # Where errors are larger, the fit is less sure. A few rows cannot tell where that is.
            squares = (self.y - self.theta) ** 2 + 1e-300
            trust = freedom / (freedom + _ROWS_FOR_SANDWICH)
            noise *= np.sqrt(variance * (1 - trust + trust * squares / squares.mean()))
            total, centres = features.n_effective, 0 * self.coefficients
            centred, gram = features, self.gram
        pulls = centred.lines @ noise.astype(np.float32)
        if not self.is_light:
            pulls += rng.normal(0, (variance * summary.penalty) ** 0.5, len(pulls))
        moves = self._solved(gram, pulls)
        level_angles = self.level_angles
        if len(level_angles):
            level_angles = rng.normal(level_angles, self.level_deviations)
        summary = summary._replace(mean=summary.mean + noise.sum() / total - centres @ moves)
        coefficients = self.coefficients + moves
        return replace(self, summary=summary, coefficients=coefficients, level_angles=level_angles)

    def leverages(self) -> Floats:
        """How far the fit follows each row's own outcome: the hat matrix's diagonal."""
        features, summary = self.features, self.summary
        shared = (1 + summary.level_freedom) / features.n_effective
        if summary.freedom < _SLIGHT_LEVERAGE * features.n_effective:
            return np.full(len(self.theta), shared + summary.freedom / features.n_effective)
        lines = features.lines.astype(float)
        own = np.einsum("ij,ij->j", lines, self._solved(self.gram, np.eye(len(lines))) @ lines)
        return weighed(shared + own, features.row_weights)

    def _solved(self, gram: Floats, right_side: NDArray[np.floating]) -> Floats:
        penalised = gram.copy()
        penalised.flat[:: len(penalised) + 1] += self.summary.penalty
        return np.asarray(np.linalg.solve(penalised, right_side), dtype=float)


def fit_linear(
    features: Centred,
    y: Floats,
    *,
    link: Link,
    is_light: bool = False,
    most_freedom: float = math.inf,
    rare: RareLevels = NO_RARE_LEVELS,
    start: LinearFit | None = None,
) -> LinearFit:
    """Fit outcomes of 0 and 1, or else angles, from a fit to the first features if there is one."""
    n_features, n_rows = features.lines.shape
    gram, coefficients = features.gram(is_precise=not link.is_binary), np.zeros(n_features)
    theta = np.empty(n_rows)
    level_angles, level_deviations = np.empty(rare.starts[-1]), np.empty(rare.starts[-1])
    summary = np.zeros(len(_Summary._fields))
    if start is not None:
        summary[0], coefficients[: len(start.coefficients)] = start.summary.mean, start.coefficients
    elif link.is_binary:
        summary[0] = link.angle_for(weighed(y, features.row_weights).sum() / features.n_effective)
    _fit_ridge(
        lines=features.lines,
        n_features=n_features,
        n_rows=n_rows,
        gram=gram,
        y=y,
        row_weights=features.row_weights,
        link=link,
        is_light=is_light,
        most_freedom=most_freedom,
        codes=rare.codes,
        n_labels=len(rare.codes),
        level_starts=rare.starts,
        theta=theta,
        weights=coefficients,
        level_angles=level_angles,
        level_deviations=level_deviations,
        summary_fields=summary,
    )
    found = _Summary(*summary.tolist()), coefficients, level_angles, level_deviations
    return LinearFit(features, gram, *found, theta, y, link, is_light)


def bears_least_squares(n_features: int, n_rows: float, rate: float | None = None) -> bool:
    """Whether the rows can estimate every coefficient with no penalty. `rate` is a yes/no's."""
    if rate is None:
        return n_rows >= 2 * n_features + 4
    return n_rows * max(min(rate, 1 - rate) / 2, 0.1) >= n_features + 1


def strong_features(features: Centred, y: Floats, given: Bits) -> Bits:
    """Returns the `given` features, and those that forward selection adds to them."""
    if given.all():
        return given
    lines = np.vstack([features.lines, y - np.average(y, weights=features.row_weights)])
    left = weighed(lines.T, features.row_weights).T @ lines.T
    floors, chosen = 1e-6 * left.diagonal() + 1e-300, np.zeros_like(given)
    while (freedom := features.n_effective - chosen.sum() - 2) > 0.6 * features.n_effective:
        is_open = left.diagonal()[:-1] > floors[:-1]
        gains = is_open * left[-1, :-1] ** 2 / np.maximum(left.diagonal(), floors)[:-1]
        best = first_best(1.0 * (given & is_open) if (given & is_open).any() else gains)
        is_strong = gains[best] * freedom > _STRONG**2 * max(left[-1, -1] - gains[best], floors[-1])
        if not (is_open[best] and (given[best] or is_strong)):
            break
        chosen[best] = True
        left = left - np.outer(left[best], left[best]) / left[best, best]
    return chosen | given
