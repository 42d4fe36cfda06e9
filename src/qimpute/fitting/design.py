"""How the signals of a column's predictors enter its main effects and its trees."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats, IntMatrix
from qimpute.bits.conditions import Condition
from qimpute.bits.signals import Signal, Signals
from qimpute.fitting.predictor import Predictor
from qimpute.fitting.products import promising_pairs, straightened
from qimpute.fitting.ridge import LinearFit, fit_linear, working_angles
from qimpute.fitting.trees.boosting import Binning
from qimpute.model.angle_sum import AngleSum
from qimpute.sampling.weights import total_weight, weighed
from qimpute.tables.kinds.column import TOP

# A feature that moves the target by fewer standard deviations than this is not worth its qubits.
_NEGLIGIBLE = 1e-3
# Per number, for small circuits to choose from.
_MAX_THRESHOLDS = 16


class Design:
    """With `estimates`, gaps have estimates, which main effects read and trees may split."""

    def __init__(
        self, sources: list[int], known: Mapping[int, Predictor], *, estimates: bool
    ) -> None:
        self.sources, self._estimates = sources, estimates
        self.predictors = predictors = [known[position] for position in sources]
        # Without estimates a label's two signals are equal, and one qubit serves both uses.
        self.signals = [
            Signal(index, completed=estimates or predictor.completed is not None).number
            for index, predictor in enumerate(predictors)
        ]
        self._owners = np.array(
            [k for k, item in enumerate(predictors) for _ in item.features], int
        )
        self._scales = np.array([item.weight for item in predictors], float)[self._owners]
        features = [feature for item in predictors for feature in item.features]
        self._widths, self._lows, self._highs = np.array(features, np.int32).reshape(-1, 3).T
        self._reads = np.array(self.signals, dtype=np.int32)[self._owners]
        self._numbers, self._labels = self._widths.nonzero()[0], (self._widths == 0).nonzero()[0]
        self._with_rare = [index for index, item in enumerate(predictors) if item.has_rare_levels]

    @cached_property
    def binning(self) -> Binning:
        predictors = self.predictors
        splitters = [
            item.observed._replace(signal=Signal(index, completed=False).number)
            for index, item in enumerate(predictors)
        ]
        if self._estimates:
            splitters += [
                item.completed._replace(signal=Signal(index, completed=True).number)
                for index, item in enumerate(predictors)
                if item.completed
            ]
        return Binning(splitters)

    def features(self, signals: Signals) -> Floats:
        lines, labels = signals.T[self._reads], self._labels
        codes = lines[labels]
        lines[labels] = (codes >= self._lows[labels, None]) & (codes <= self._highs[labels, None])
        return (lines * self._scales[:, None]).T

    @cached_property
    def _factors(self) -> tuple[IntMatrix, NDArray[np.bool_]]:
        """Each feature as a factor of a product, and the pairs that may be formed."""
        is_number = self._widths > 0
        is_usable = is_number | (self._lows == self._highs)
        allowed = np.less.outer(self._owners, self._owners) | np.diag(is_number)
        factors = np.column_stack([self._reads, np.where(is_number, self._widths, ~self._lows)])
        return factors, allowed & np.outer(is_usable, is_usable)

    def fit_main_effects(
        self,
        signals: Signals,
        features: Floats,
        y: Floats,
        *,
        is_binary: bool,
        with_products: bool,
        posterior: np.random.Generator | None,
        row_weights: Floats | None = None,
    ) -> tuple[AngleSum, LinearFit]:
        """The main effects, and their fit, which has the angle that they give each row."""
        rare_codes = [
            np.where(codes >= len(self.predictors[index].features), codes, -1)
            for index in self._with_rare
            for codes in [signals[:, self.signals[index]]]
        ]
        fit = fit_linear(
            features,
            y,
            is_binary=is_binary,
            labels=rare_codes,
            posterior=posterior,
            row_weights=row_weights,
        )
        products, product_angles = np.empty((0, 4), dtype=np.int32), np.empty(0)
        if with_products and len(self._owners):
            fit, products, product_angles = self._with_products(
                fit, features, y, is_binary, rare_codes, posterior, row_weights
            )
        base, weights = fit.base, fit.weights
        # Draws keep every term, as even a faint association may be what is analysed.
        if posterior is None and (faint := np.abs(weights) < _NEGLIGIBLE * y.std()).any():
            base += weights[faint] @ np.average(features[:, faint], axis=0, weights=row_weights)
            weights = np.where(faint, 0.0, weights)
        angles = weights * self._scales
        numbers = self._numbers[angles[self._numbers] != 0]
        registers = np.column_stack([self._reads[numbers], self._widths[numbers]])
        levels = self._level_terms(angles, fit.level_angles)
        main_effects = AngleSum(
            float(base), registers, angles[numbers], *levels, products, product_angles
        )
        return main_effects, fit

    def _level_terms(self, angles: Floats, rare_angles: list[Floats]) -> tuple[IntMatrix, Floats]:
        """One angle per (signal, code), from those of the features and of the rare levels."""
        terms: dict[tuple[int, int], float] = defaultdict(float)
        labels = self._labels[angles[self._labels] != 0]
        columns = (self._owners, self._lows, self._highs, angles)
        for index, low, high, angle in zip(*(c[labels].tolist() for c in columns), strict=True):
            last = min(high, int(self.predictors[index].observed.tops[-1])) if high > low else low
            for code in range(low, last + 1):
                terms[self.signals[index], code] += angle
        for index, own in zip(self._with_rare, rare_angles, strict=True):
            for code in own.nonzero()[0].tolist():
                terms[self.signals[index], code] += own[code]
        keys = sorted(terms)
        return np.array(keys, dtype=np.int32).reshape(-1, 2), np.array([terms[key] for key in keys])

    def _with_products(
        self,
        fit: LinearFit,
        features: Floats,
        y: Floats,
        is_binary: bool,
        rare_codes: list[Signals],
        posterior: np.random.Generator | None,
        row_weights: Floats | None,
    ) -> tuple[LinearFit, IntMatrix, Floats]:
        """The fit again with the products that promise to help; those products; their angles."""
        factors, allowed = self._factors
        means = weighed(features, row_weights).sum(axis=0) / total_weight(row_weights, len(y))
        centred = features - means
        if not is_binary:
            y = straightened(y, fit.theta, row_weights)
        residuals = (working_angles(y, fit.theta) if is_binary else y) - fit.theta
        first, second = promising_pairs(centred, residuals, allowed, row_weights)
        paired = np.empty(0)
        if len(first):
            extended = np.hstack([features, centred[:, first] * centred[:, second]])
            fit = fit_linear(
                extended,
                y,
                is_binary=is_binary,
                labels=rare_codes,
                posterior=posterior,
                start=fit.theta,
                row_weights=row_weights,
            )
            weights, paired = fit.weights[: len(means)], fit.weights[len(means) :]
            # Products were of centred features; multiplying them out adds to the other terms.
            np.subtract.at(weights, first, paired * means[second])
            np.subtract.at(weights, second, paired * means[first])
            base = fit.base + paired @ (means[first] * means[second])
            fit = fit._replace(base=base, weights=weights)
        products = np.hstack([factors[first], factors[second]])
        return fit, products, paired * self._scales[first] * self._scales[second]

    def thresholds(self) -> list[Condition]:
        """Evenly spread splits for small circuits to choose from; a gap joins the larger side."""
        conditions = []
        for splitter in self.binning.splitters:
            if not Signal.numbered(splitter.signal).completed and not splitter.is_label:
                tops = splitter.tops[1:-1].tolist()
                stride = len(tops) // _MAX_THRESHOLDS + 1
                for rank in range(stride // 2, len(tops), stride):
                    side = (0, tops[rank]) if 2 * rank + 1 < len(tops) else (tops[rank] + 1, TOP)
                    conditions.append(Condition(splitter.signal, *side))
        return conditions
