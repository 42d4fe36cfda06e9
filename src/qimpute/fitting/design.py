"""How the signals of a column's predictors enter its main effects and its trees."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, singledispatch
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Codes, Floats, Indices, IntMatrix
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.readout import Link
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Condition, Signal, Signals, signal_number
from qimpute.fitting.linear import ridge
from qimpute.fitting.linear.products import MAX_PRODUCTS, promising_products, straightened
from qimpute.fitting.linear.ridge import Centred, LinearFit, bears_least_squares, strong_features
from qimpute.fitting.trees.binning import Binning, Splitter
from qimpute.model.angle_sum import AngleSum
from qimpute.tables.kinds.column import MISSING, TOP, Column, Feature
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# As many as a number has, at most.
_MAX_ORDERED_BINS = 64
# A feature that moves the target by fewer standard deviations than this is not worth its qubits.
_NEGLIGIBLE = 1e-3
# Per number, for small circuits to choose from.
_MAX_THRESHOLDS = 16
# A feature escapes the penalty by being so many times as large. A yes/no keeps enough of a penalty
# to stay finite where the feature decides it.
_UNPENALISED, _UNPENALISED_YES_NO = 300.0, 10.0
# Training rows miss an end of a number if they have none in that tenth of the table. With fewer
# rows than this, random gaps could do the same.
_END_SHARE, _MIN_ROWS_FOR_ENDS = 0.1, 50


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """What fitting needs of one column, worked out once for all targets."""

    features: list[Feature]
    # Brings the features to a total variance of 1.
    weight: float
    observed: Splitter
    completed: Splitter | None = None
    # The completed signal of a gap that has no estimate.
    typical: int = MISSING
    n_levels: int = 0
    # Whether several levels are left without a feature.
    has_rare_levels: bool = False
    # The completed signals at which a number's two ends begin.
    ends: tuple[float, float] = (TOP, MISSING)
    # A number's highest register in each of its bins.
    bin_tops: Indices | None = None


def informative_predictors(columns: Sequence[int], rows: EncodedRows) -> dict[int, Predictor]:
    """Returns a predictor for each of the columns that is not constant."""
    predictors = {
        at: _predictor(rows.columns[at], rows.registers[at][rows.observed(at) >= 0])
        for at in columns
    }
    return {at: item for at, item in predictors.items() if item.weight or item.has_rare_levels}


@singledispatch
def _predictor(column: Column, registers: Codes) -> Predictor:
    raise NotImplementedError(column.kind)


@_predictor.register
def _from_labels(column: LabelColumn, registers: Codes) -> Predictor:
    n_levels = len(column.levels)
    tops = np.arange(n_levels)
    if column.ordered:
        tops = np.unique(np.linspace(0, n_levels - 1, _MAX_ORDERED_BINS).round().astype(int))
    return Predictor(
        features=column.features,
        weight=(2 ** max(column.widths, default=0) - 1) / _deviation(registers),
        observed=Splitter.at(tops, is_label=not column.ordered),
        n_levels=n_levels,
        has_rare_levels=not column.ordered and n_levels > max(column.n_features, 2) + 1,
    )


@_predictor.register
def _from_numbers(column: NumberColumn, registers: Codes) -> Predictor:
    bin_tops = np.append((column.positions(column.edges) * column.top).astype(int), column.top)
    return Predictor(
        features=column.features,
        weight=1 / _deviation(registers),
        observed=Splitter.at(np.arange(len(column.edges) + 1)),
        completed=Splitter.at(np.unique(bin_tops)),
        typical=round(registers.mean()) if len(registers) else 0,
        ends=tuple(np.quantile(registers if len(registers) else 0, [_END_SHARE, 1 - _END_SHARE])),
        bin_tops=bin_tops,
    )


def _deviation(registers: Codes) -> float:
    """Returns the total standard deviation; infinity for a constant, whose weight is then zero."""
    return (float(np.sqrt(registers.var(axis=0).sum())) if len(registers) else 0.0) or np.inf


class _LevelTerms(NamedTuple):
    """The (signal, code) that may get an angle, in ascending order, and what adds to each.

    Attributes:
        parts: Places among the features' angles followed by the rare levels'.
        term_of: The term that each of the parts adds to.
    """

    levels: IntMatrix
    parts: Indices
    term_of: Indices


class Design:
    """The features of one column's sources, and the signals that its trees may split.

    With `estimates`, those include the gaps' estimates. No draw shrinks the sources `analysed`.
    """

    def __init__(
        self,
        sources: list[int],
        known: Mapping[int, Predictor],
        *,
        estimates: bool,
        analysed: Collection[int] = (),
    ) -> None:
        self.sources, self._estimates = sources, estimates
        self.predictors = predictors = [known[at] for at in sources]
        # Without estimates a label's two signals are equal, and one qubit serves both uses.
        self.signals = [
            signal_number(index, completed=estimates or predictor.completed is not None)
            for index, predictor in enumerate(predictors)
        ]
        self._owners = np.array([k for k, it in enumerate(predictors) for _ in it.features], int)
        self.features = ridge.FeatureReader.of(
            np.array(self.signals, dtype=np.int32)[self._owners],
            [feature for item in predictors for feature in item.features],
            np.array([item.weight for item in predictors], float)[self._owners],
        )
        self._is_analysed = np.isin(sources, list(analysed))[self._owners]
        self._ends = np.reshape([predictor.ends for predictor in predictors], (-1, 2)).T
        self._numbers = self.features.widths.nonzero()[0]
        self._registers = np.column_stack(self.features[:2])[self._numbers]
        self._with_rare = [index for index, item in enumerate(predictors) if item.has_rare_levels]
        self._rare_starts = np.cumsum([0, *(predictors[at].n_levels for at in self._with_rare)])

    @cached_property
    def binning(self) -> Binning:
        numbered = list(enumerate(self.predictors))
        splitters = {signal_number(k, completed=False): it.observed for k, it in numbered}
        if self._estimates:
            splitters |= {self.signals[k]: it.completed for k, it in numbered if it.completed}
        return Binning(splitters)

    def lacking_ends(self, signals: Signals) -> Bits:
        """Returns whether these rows lack each predictor's low end, and then its high end."""
        if len(signals) < _MIN_ROWS_FOR_ENDS:
            return np.zeros(self._ends.shape, dtype=bool)
        completed = signals.T[signal_number(0, completed=True) :: SIGNALS_PER_SOURCE]
        least, most = (it(axis=1)[: len(self.predictors)] for it in (completed.min, completed.max))
        return np.array([least > self._ends[0], most < self._ends[1]])

    def without_caches(self) -> "Design":
        """Returns a light copy to keep. In a wide table, every column's bins would add up."""
        design = copy.copy(self)
        for cached in "binning", "_factors", "_level_terms":
            vars(design).pop(cached, None)
        return design

    @cached_property
    def _factors(self) -> tuple[IntMatrix, Indices]:
        """Each feature as a factor of a product, and the pairs that may be formed."""
        reads, widths, lows, highs, _ = self.features
        is_usable = (widths > 0) | (lows == highs)
        allowed = np.less.outer(self._owners, self._owners) | np.diag(widths > 0)
        factors = np.column_stack([reads, np.where(widths > 0, widths, ~lows)])
        return factors, np.flatnonzero(allowed & np.outer(is_usable, is_usable))

    @cached_property
    def _level_terms(self) -> _LevelTerms:
        _, widths, lows, highs, _ = self.features
        parts, keys, columns = list[int](), list[int](), (self._owners, widths, lows, highs)
        for feature, (index, width, low, high) in enumerate(np.column_stack(columns).tolist()):
            if not width:
                codes = range(low, min(high + 1, self.predictors[index].n_levels))
                parts += [feature] * len(codes)
                keys += (self.signals[index] * TOP + code for code in codes)
        parts += range(len(widths), len(widths) + self._rare_starts[-1])
        for index in self._with_rare:
            first = self.signals[index] * TOP
            keys += range(first, first + self.predictors[index].n_levels)
        distinct, term_of = np.unique(np.array(keys, dtype=np.int64), return_inverse=True)
        levels = np.column_stack(np.divmod(distinct, TOP)).astype(np.int32)
        return _LevelTerms(levels, np.array(parts, dtype=np.intp), term_of)

    def _rare_levels(self, signals: Signals) -> ridge.RareLevels:
        if not self._with_rare:
            return ridge.NO_RARE_LEVELS
        codes = signals.T[[self.signals[index] for index in self._with_rare]]
        n_common = np.array([[len(self.predictors[index].features)] for index in self._with_rare])
        return ridge.RareLevels(np.where(codes >= n_common, codes, -1), self._rare_starts)

    def fit_main_effects(
        self,
        signals: Signals,
        y: Floats,
        link: Link,
        row_weights: Floats | None,
        *,
        with_products: bool,
        posterior: np.random.Generator | None,
    ) -> tuple[AngleSum, LinearFit]:
        """The main effects, and their fit. With `posterior`, they are one draw of the angles."""
        reader, n_features = self.features, len(self._owners)
        features = reader.centred(signals, row_weights, MAX_PRODUCTS * with_products)
        fitted = partial(ridge.fit_linear, link=link, rare=self._rare_levels(signals))
        if posterior:
            beyond = np.logical_or(*self.lacking_ends(signals))[self._owners]
            rate = float(np.average(y, weights=row_weights)) if link.is_binary else None
            is_light = bears_least_squares(n_features, features.n_effective, rate)
            most_freedom = np.inf if is_light else features.n_effective / 2
            fitted = partial(fitted, is_light=is_light, most_freedom=most_freedom)
            with_products &= is_light
            if beyond.sum() > 1 or not is_light:
                emphasis = self._emphasis(features, y, link, beyond, is_light=is_light)
                reader = reader._replace(scales=reader.scales * emphasis)
                features = reader.centred(signals, row_weights, MAX_PRODUCTS * with_products)
        means, scales = features.means, reader.scales
        fit = fitted(features, y)
        if with_products and n_features:
            y = y if link.is_binary else straightened(y, fit.theta, row_weights)
            factors, allowed = self._factors
            # A parabola would turn back out there. One such factor leaves a straight line.
            if posterior and beyond.any():
                allowed = allowed[~np.outer(beyond, beyond).ravel()[allowed]]
            first, second, extended = promising_products(fit, y, allowed, link=link)
            if len(first):
                fit = fitted(extended, y, start=fit)
        fit = fit if posterior is None else fit.drawn(posterior)

        slopes, paired = fit.coefficients[:n_features], fit.coefficients[n_features:]
        base, products = fit.base, np.empty((0, 4), dtype=np.int32)
        if len(paired):
            # Products were of centred features; multiplying them out adds to the other terms.
            slopes = slopes - np.bincount(first, paired * means[second], n_features)
            slopes -= np.bincount(second, paired * means[first], n_features)
            base += float(paired @ (means[first] * means[second]))
            products = np.concatenate([factors[first], factors[second]], axis=1)
            paired = paired * scales[first] * scales[second]
        # Draws keep every term, as even a faint association may be what is analysed.
        if posterior is None and (faint := np.abs(slopes) < _NEGLIGIBLE * y.std()).any():
            base += slopes[faint] @ means[faint]
            slopes = np.where(faint, 0.0, slopes)
        terms = self._terms(slopes * scales, fit.level_angles)
        return AngleSum(float(base), *terms, products, paired), fit

    def _emphasis(
        self, features: Centred, y: Floats, link: Link, beyond: Bits, *, is_light: bool
    ) -> Floats:
        """Returns a factor per feature of a posterior draw: large for no penalty, 0 for no term."""
        factors = np.ones(len(beyond))
        if not is_light:
            # One penalty for all would shrink a strong effect for the sake of the columns round it.
            is_strong = strong_features(features, y, self._is_analysed)
            factors[is_strong] = _UNPENALISED_YES_NO if link.is_binary else _UNPENALISED
        if beyond.sum() > 1:
            # Far beyond the rows, the noise in weak coefficients would drown the trend.
            own = Centred(features.lines[beyond], features.means[beyond], features.row_weights)
            factors[beyond] *= strong_features(own, y, self._is_analysed[beyond])
        return factors

    def angle_sum(self, base: float, coefficients: Floats) -> AngleSum:
        """A linear function of the features."""
        rare = np.zeros(self._rare_starts[-1])
        return AngleSum(float(base), *self._terms(coefficients * self.features.scales, rare))

    def _terms(
        self, angles: Floats, rare_angles: Floats
    ) -> tuple[IntMatrix, Floats, IntMatrix, Floats]:
        """The registers and the levels that have an angle, each with those angles."""
        levels, parts, term_of = self._level_terms
        of_levels = np.bincount(term_of, np.concatenate([angles, rare_angles])[parts])
        of_registers = angles[self._numbers]
        in_registers, in_levels = of_registers.nonzero()[0], of_levels.nonzero()[0]
        registers = self._registers[in_registers], of_registers[in_registers]
        return *registers, levels[in_levels], of_levels[in_levels].astype(float, copy=False)

    def thresholds(self) -> list[Condition]:
        """Evenly spread splits for small circuits to choose from; a gap joins the larger side."""
        conditions = []
        for signal, splitter in self.binning.splitters.items():
            if not Signal.numbered(signal).completed and not splitter.is_label:
                tops = splitter.tops[1:-1].tolist()
                stride = len(tops) // _MAX_THRESHOLDS + 1
                for rank in range(stride // 2, len(tops), stride):
                    side = (0, tops[rank]) if 2 * rank + 1 < len(tops) else (tops[rank] + 1, TOP)
                    conditions.append(Condition(signal, *side))
        return conditions
