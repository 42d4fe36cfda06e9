"""A number's `Spread`, from its held-out cells."""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.signals import Signals
from qimpute.fitting.design import Design
from qimpute.fitting.learners import AdaptiveLearner, Inputs
from qimpute.fitting.spread.gaps import LEAST_VARIANCE
from qimpute.fitting.spread.outlines import Readings, fit_outlines, knots_of, windows_of
from qimpute.fitting.trees.boosting import Boosting, Growth
from qimpute.model.spread import ANGLE_PER_LOG, GapCost, Outline, Spread, Widening, factors_of
from qimpute.tables.kinds.number_column import NumberColumn

# The size of one error says little of its row's spread, so trees are few and leaves are large.
_BOOSTING = Boosting(
    Growth(rate=0.4, first_leaves=4, max_leaves=8, min_rows=12, damping=12.0, patience=2),
    max_trees=16,
    feature_share=0.6,
    max_folds=5,
    effort=10**9,
    blend_above_gain=1.0,
)
# Added to an error's relative size before its log is taken, so that lucky hits do not dominate.
_SMALL_ERROR = 0.05
# No window's errors count as smaller than this share of the usual ones.
_LEAST_FACTOR = 0.01
# Gaps that cost more than those of this share of the cells are too rare to have been learnt from.
_SEEN_SHARE = 0.98


class Examples(NamedTuple):
    """The first `n_usual` are like the table's gaps. The rest have neighbours further away."""

    cells: Readings
    signals: Signals
    # Examples that are one cell of the table have the same number.
    origins: Indices
    n_usual: int


def fit_spread(
    column: NumberColumn,
    design: Design,
    examples: Examples,
    gap_cost: GapCost,
    overall: Outline,
    rng: np.random.Generator,
) -> Spread:
    """Each of the three factors is fitted to what those before it leave."""
    every, usual = examples.cells, slice(examples.n_usual)
    cells, variances = (
        Readings(*(line[usual] for line in every)),
        gap_cost.variances(examples.signals),
    )
    windows, sizes = windows_of(cells), np.abs(every.errors) / np.sqrt(variances)
    by_reading = np.array(
        [np.average(sizes[rows], weights=cells.weights[rows]) for rows in windows.values()]
    ).clip(_LEAST_FACTOR)
    scales = np.sqrt(variances) * np.interp(every.centres, list(windows), by_reading)
    widening, factors = _fit_widening(design, examples, np.abs(every.errors) / scales, rng)
    outlines, spikes = fit_outlines(column, cells, windows, (scales * factors)[usual])
    usual_variance = float(np.average(variances[usual], weights=cells.weights))
    seen = float(np.quantile(variances[usual], _SEEN_SHARE))
    return Spread(gap_cost, usual_variance, seen, by_reading, widening, outlines, overall, spikes)


def overall_outline(positions: Floats, weights: Floats) -> Outline:
    mean = float(np.average(positions, weights=weights))
    variance = max(np.average((positions - mean) ** 2, weights=weights), LEAST_VARIANCE)
    return Outline(mean, float(np.sqrt(variance)), knots_of(positions, weights))


def _fit_widening(
    design: Design, examples: Examples, sizes: Floats, rng: np.random.Generator
) -> tuple[Widening, Floats]:
    """The spread qubit, and each example's factor from a fit that had not seen it."""
    angles, noted = np.pi / 4 + ANGLE_PER_LOG * np.log(sizes + _SMALL_ERROR), list[Floats]()
    learner = AdaptiveLearner(boosting=_BOOSTING, note_errors=noted.append)
    inputs = Inputs(design, examples.signals, examples.origins, examples.cells.weights)
    qubit = learner.fit_qubit(inputs, angles, rng, is_binary=False)
    fitted = qubit.angles(examples.signals)
    least, most = np.quantile(factors_of(fitted), [0.002, 0.998]).tolist()
    unseen = np.where(np.isnan(noted[0]), fitted, angles - noted[0])
    return Widening(qubit, least, most), factors_of(unseen).clip(least, most)
