"""How the signals of a column's predictors enter its main effects and its trees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qimpute.circuit.closed_form import Floats
from qimpute.fitting.angle_sum import AngleSum, Table
from qimpute.fitting.conditions import MISSING, TOP, Condition, Signals
from qimpute.fitting.products import promising_pairs, straightened
from qimpute.fitting.ridge import LinearFit, fit_linear, working_angles
from qimpute.fitting.trees import Binning, Splitter
from qimpute.imputation.encoding import COMPLETED, OBSERVED, EncodedRows
from qimpute.tables.columns import Column, LabelColumn, NumberColumn

# A feature that moves the target by less than this, in standard deviations, is not worth its qubits.
_NEGLIGIBLE = 1e-3
_MAX_ORDERED_BINS = 64
_MAX_THRESHOLDS = 16


@dataclass(frozen=True)
class Predictor:
    """What fitting needs of one column, worked out once for all targets."""

    column: Column
    # Brings its features to a total variance of 1.
    scale: float
    observed: Splitter
    completed: Splitter | None = None
    # The completed signal of a gap that has no estimate.
    typical: int = MISSING

    @classmethod
    def informative(cls, positions: Sequence[int], rows: EncodedRows) -> dict[int, "Predictor"]:
        """Those of the columns that are not constant."""
        predictors = {position: cls.of(position, rows) for position in positions}
        return {at: item for at, item in predictors.items() if item.scale or item.has_rare_levels}

    @classmethod
    def of(cls, position: int, rows: EncodedRows) -> "Predictor":
        column, known = rows.columns[position], rows.observed[position] >= 0
        registers = rows.registers[position][known]
        deviation = float(np.sqrt(registers.var(axis=0).sum())) if len(registers) else 0.0
        if isinstance(column, LabelColumn):
            n_levels = len(column.levels)
            tops = np.arange(n_levels)
            if column.ordered:
                tops = np.unique(
                    np.linspace(0, n_levels - 1, _MAX_ORDERED_BINS).round().astype(int)
                )
            scale = (2 ** max(column.widths, default=0) - 1) / (deviation or np.inf)
            return cls(column, scale, Splitter.at(0, tops, not column.ordered))
        steps = (column.positions(column.edges) * column.top).astype(int)
        return cls(
            column,
            1 / (deviation or np.inf),
            Splitter.at(0, np.arange(len(column.edges) + 1)),
            Splitter.at(0, np.unique(np.append(steps, column.top))),
            round(registers.mean()) if len(registers) else 0,
        )

    @cached_property
    def level_features(self) -> Floats:
        """Feature by code, for a label."""
        assert isinstance(self.column, LabelColumn)
        return np.where(self.column.indicators.T, self.scale, 0.0)

    @property
    def has_rare_levels(self) -> bool:
        column = self.column
        is_unordered = isinstance(column, LabelColumn) and not column.ordered
        return is_unordered and len(column.levels) > max(column.n_features, 2) + 1  # type: ignore[union-attr]


class Design:
    """With `estimates`, gaps have estimates, which main effects read and trees may split."""

    def __init__(self, sources: list[int], known: Mapping[int, Predictor], estimates: bool) -> None:
        self.sources = sources
        self.predictors = predictors = [known[position] for position in sources]
        # Without estimates a label's two signals are equal, and one qubit serves both uses.
        self.signals = [
            2 * index + (COMPLETED if estimates or predictor.completed else OBSERVED)
            for index, predictor in enumerate(predictors)
        ]
        self.starts = np.cumsum([0, *(len(item.column.widths) for item in predictors)]).tolist()
        splitters = [
            item.observed._replace(signal=2 * index + OBSERVED)
            for index, item in enumerate(predictors)
        ]
        if estimates:
            splitters += [
                item.completed._replace(signal=2 * index + COMPLETED)
                for index, item in enumerate(predictors)
                if item.completed
            ]
        self.binning = Binning(splitters)

    def features(self, signals: Signals) -> Floats:
        features = np.empty((self.starts[-1], len(signals)))
        for index, predictor in enumerate(self.predictors):
            block = features[self.starts[index] : self.starts[index + 1]]
            signal = signals[:, self.signals[index]]
            if isinstance(predictor.column, NumberColumn):
                np.multiply(signal, predictor.scale, out=block[0])
            else:
                predictor.level_features.take(signal, axis=1, out=block, mode="wrap")
        return features.T

    @cached_property
    def _factors(self) -> tuple[Table, Floats, NDArray[np.bool_]]:
        """Each feature as a factor of a product, its scale, and the pairs that may be formed."""
        factors, scales, owners, is_number, is_usable = [], [], [], [], []
        for index, predictor in enumerate(self.predictors):
            column = predictor.column
            codes = ~column.feature_codes if isinstance(column, LabelColumn) else [column.width]
            factors += [(self.signals[index], code) for code in codes]
            scales += [predictor.scale] * len(codes)
            owners += [index] * len(codes)
            is_number += [isinstance(column, NumberColumn)] * len(codes)
            is_usable += [column.kind != "ordered"] * len(codes)
        allowed = np.less.outer(owners, owners) | np.diag(np.array(is_number, dtype=bool))
        allowed &= np.outer(is_usable, is_usable).astype(bool)
        return np.array(factors, dtype=np.int32).reshape(-1, 2), np.array(scales), allowed

    def fit_main_effects(
        self,
        signals: Signals,
        features: Floats,
        y: Floats,
        is_binary: bool,
        with_products: bool,
        posterior: np.random.Generator | None,
    ) -> tuple[AngleSum, Floats]:
        """The main effects, and the angle that they give each row."""
        with_rare = [index for index, item in enumerate(self.predictors) if item.has_rare_levels]
        rare_codes = [
            np.where(codes >= self.starts[index + 1] - self.starts[index], codes, -1)
            for index in with_rare
            for codes in [signals[:, self.signals[index]]]
        ]
        fit = fit_linear(features, y, is_binary, rare_codes, posterior)
        products, product_angles = np.empty((0, 4), dtype=np.int32), np.empty(0)
        if with_products and self.starts[-1]:
            fit, products, product_angles = self._with_products(
                fit, features, y, is_binary, rare_codes, posterior
            )
        rare_angles = dict(zip(with_rare, fit.level_angles, strict=True))
        base, weights = fit.base, fit.weights
        # Draws keep every term, as even a faint association may be what is analysed.
        if posterior is None and (faint := np.abs(weights) < _NEGLIGIBLE * y.std()).any():
            base += weights[faint] @ features[:, faint].mean(axis=0)
            weights = np.where(faint, 0.0, weights)
        registers, register_angles, levels, level_angles = [], [], [], []
        for index, predictor in enumerate(self.predictors):
            own, signal = weights[self.starts[index] : self.starts[index + 1]], self.signals[index]
            if isinstance(predictor.column, NumberColumn):
                if own[0]:
                    registers.append((signal, predictor.column.width))
                    register_angles.append(own[0] * predictor.scale)
                continue
            angles = own @ predictor.level_features
            if index in rare_angles:
                angles[: len(rare_angles[index])] += rare_angles[index]
            codes = angles.nonzero()[0]
            levels += [(signal, code) for code in codes.tolist()]
            level_angles += angles[codes].tolist()
        main_effects = AngleSum(
            float(base),
            np.array(registers, dtype=np.int32).reshape(-1, 2),
            np.array(register_angles, dtype=float),
            np.array(levels, dtype=np.int32).reshape(-1, 2),
            np.array(level_angles, dtype=float),
            products,
            product_angles,
        )
        return main_effects, fit.theta

    def _with_products(
        self,
        fit: LinearFit,
        features: Floats,
        y: Floats,
        is_binary: bool,
        rare_codes: list[Signals],
        posterior: np.random.Generator | None,
    ) -> tuple[LinearFit, Table, Floats]:
        """The fit again with the products that promise to help; those products; their angles."""
        factors, scales, allowed = self._factors
        means = features.sum(axis=0) / len(y)
        centred = features - means
        if not is_binary:
            y = straightened(y, fit.theta)
        residuals = (working_angles(y, fit.theta) if is_binary else y) - fit.theta
        first, second = promising_pairs(centred, residuals, allowed)
        paired = np.empty(0)
        if len(first):
            extended = np.hstack([features, centred[:, first] * centred[:, second]])
            fit = fit_linear(extended, y, is_binary, rare_codes, posterior, fit.theta)
            weights, paired = fit.weights[: len(means)], fit.weights[len(means) :]
            # Products were of centred features; multiplying them out adds to the other terms.
            np.subtract.at(weights, first, paired * means[second])
            np.subtract.at(weights, second, paired * means[first])
            base = fit.base + paired @ (means[first] * means[second])
            fit = fit._replace(base=base, weights=weights)
        products = np.hstack([factors[first], factors[second]])
        return fit, products, paired * scales[first] * scales[second]

    def thresholds(self) -> list[Condition]:
        """Evenly spread splits for small circuits to choose from; a gap joins the larger side."""
        conditions = []
        for splitter in self.binning.splitters:
            if splitter.signal % 2 == OBSERVED and not splitter.is_label:
                tops = splitter.tops[1:-1].tolist()
                stride = len(tops) // _MAX_THRESHOLDS + 1
                for rank in range(stride // 2, len(tops), stride):
                    side = (0, tops[rank]) if 2 * rank + 1 < len(tops) else (tops[rank] + 1, TOP)
                    conditions.append(Condition(splitter.signal, *side))
        return conditions
