"""A number's `Spread`, from held-out cells' errors in windows of similar readings."""

from typing import NamedTuple, cast

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.signals import Signals
from qimpute.fitting.budget import Budget
from qimpute.fitting.columns import fit_column
from qimpute.fitting.learners import AdaptiveLearner, FitErrors, Inputs, Learner
from qimpute.fitting.spread.gaps import LEAST_VARIANCE, fit_gap_cost, gap_shares
from qimpute.fitting.spread.parts import spikes_of
from qimpute.fitting.spread.support import observed_support
from qimpute.fitting.trees.boosting import Boosting, Growth
from qimpute.model.angle_sum import AngleSum
from qimpute.model.column_model import LabelModel, NumberModel
from qimpute.model.spread import (
    ANGLE_PER_LOG,
    DECIMALS,
    SCORES,
    Curve,
    OtherGaps,
    Outlines,
    Spread,
    Widening,
    factors_of,
    spread_column,
)
from qimpute.sampling.rows import sample_among
from qimpute.tables.kinds.number_column import NumberColumn

# The size of one error says little of its row's spread, so trees are few and leaves are large.
SPREAD_BOOSTING = Boosting(
    Growth(rate=0.4, first_leaves=4, max_leaves=8, min_rows=12, damping=12.0, patience=2),
    max_trees=16,
    feature_share=0.6,
    max_folds=5,
    effort=10**9,
    blend_above_gain=1.0,
)
# Whether a cell is at a spike may be as hard to learn as the number itself.
_CHOOSING = SPREAD_BOOSTING._replace(
    growth=SPREAD_BOOSTING.growth._replace(max_leaves=16), max_trees=40
)
# Added to an error's relative size before its log is taken, so that lucky hits do not dominate.
_SMALL_ERROR = 0.015
_MAX_OVERALL_CELLS = 20_000
# No window's errors count as smaller than this share of the usual ones.
_LEAST_FACTOR = 0.01
# Gaps that cost more than those of this share of the cells are too rare to have been learnt from.
_SEEN_SHARE = 0.98
_MARGIN = 0.05
# A window needs this many rows for its 5% and 95% points, and a few windows follow most shapes.
_MIN_WINDOW, _MAX_WINDOWS = 120, 9
# Readings this close, in typical errors, share their windows. Leaving a cell out moves its reading
# away from it, so among nearly equal readings a window would pick cells by their own values.
_SAME_READING = 0.12


class HeldOutCells(NamedTuple):
    """Cells, with what a circuit that had not seen them read.

    The usual ones are like the table's gaps. The rest have their neighbours further away.
    """

    inputs: Inputs
    values: Floats
    readings: Floats
    is_usual: Bits

    def take(self, rows: Indices) -> "HeldOutCells":
        inputs, values, readings, is_usual = self
        return HeldOutCells(inputs.take(rows), values[rows], readings[rows], is_usual[rows])

    @property
    def weights(self) -> Floats:
        return cast(Floats, self.inputs.weights)


def fit_spread(
    model: NumberModel,
    cells: HeldOutCells,
    rehearsed: tuple[Signals, Signals],
    observed: tuple[Floats, Floats],
    budget: Budget,
    rng: np.random.Generator,
) -> Spread:
    """Returns a number's spikes, and a curve for the values between them.

    Args:
        rehearsed: The signals of some cells, before and after more of their rows were hidden.
        observed: All the column's values, and their weights.
    """
    column, (values, weights) = model.column, observed
    support, seen = observed_support(column, values), (usual_readings(cells.readings, cells.inputs))
    rows = sample_among(np.arange(len(values)), _MAX_OVERALL_CELLS, seed=0)
    values, weights = values[rows], weights[rows]

    def curve(own: HeldOutCells, rows: Indices | slice, line: tuple[float, float]) -> Curve:
        overall = overall_outline(column.positions(values[rows]), weights[rows])
        return _fit_curve(model, own, rehearsed, overall, line, budget, rng)

    if not (parts := spikes_of(column, cells.values[cells.is_usual])):
        return Spread(support, {0: curve(cells, slice(None), (0.0, 1.0))}, seen)
    learner = AdaptiveLearner(boosting=_CHOOSING).within(budget)
    chooser = fit_column(parts.column, learner, cells.inputs, parts.of(cells.values), rng)
    curves, of_all = {}, parts.rows_of_bands(values)
    for part, rows in parts.rows_of_bands(cells.values).items():
        own = cells.take(rows)
        line = line_through(own.readings, column.positions(own.values), own.weights)
        curves[part] = curve(own, of_all.get(part, slice(None)), line)
    return Spread(support, curves, seen, parts, cast(LabelModel, chooser))


def _fit_curve(
    model: NumberModel,
    cells: HeldOutCells,
    rehearsed: tuple[Signals, Signals],
    overall: Outlines,
    line: tuple[float, float],
    budget: Budget,
    rng: np.random.Generator,
) -> Curve:
    """Fits a curve. Each factor of its scale is fitted to what those before it leave."""
    signals, readings = cells.inputs.signals, line[0] + line[1] * cells.readings
    errors, usual = model.column.positions(cells.values) - readings, cells.is_usual
    own = Readings(readings[usual], errors[usual], cells.weights[usual])
    moves = line[1] * (model.positions(rehearsed[1]) - model.positions(rehearsed[0]))
    cost = gap_shares(model.qubits[0], signals[usual], len(model.sources), rng)
    cost = fit_gap_cost(cost, (signals[usual], own.errors, own.weights), (*rehearsed, moves))
    variances, windows = cost.variances(signals), windows_of(own)
    sizes = np.abs(own.errors) / np.sqrt(variances[usual])
    means = [np.average(sizes[rows], weights=own.weights[rows]) for rows in windows.values()]
    by_reading = np.array(means).clip(_LEAST_FACTOR)
    scales = np.sqrt(variances) * np.interp(readings, list(windows), by_reading)
    learner = AdaptiveLearner(boosting=SPREAD_BOOSTING).within(budget)
    sizes = np.abs(errors) / scales
    widening, factors = fit_widening(model.column, learner, cells.inputs, sizes, rng)
    mean = float(np.average(variances[usual], weights=own.weights))
    other_gaps = OtherGaps(cost, mean, float(np.quantile(variances[usual], _SEEN_SHARE)), overall)
    outlines = fit_outlines(own, windows, (scales * factors)[usual])
    return Curve(outlines, by_reading, line, widening, other_gaps)


def usual_readings(readings: Floats, inputs: Inputs) -> tuple[float, float]:
    """Returns their range: with room for chance, unless the gaps do lie beyond these rows."""
    margin = 0 if inputs.design.lacking_ends(inputs.signals).any() else _MARGIN * np.ptp(readings)
    return readings.min() - margin, readings.max() + margin


def line_through(readings: Floats, positions: Floats, weights: Floats) -> tuple[float, float]:
    """The intercept and slope of a regression. A slope outside 0 to 1 would be noise."""
    x, y = (float(np.average(it, weights=weights)) for it in (readings, positions))
    pulls = weights * (readings - x)
    variance = pulls @ (readings - x) + LEAST_VARIANCE
    slope = float(np.clip(pulls @ (positions - y) / variance, 0, 1))
    return y - slope * x, slope


def fit_widening(
    column: NumberColumn, learner: Learner, inputs: Inputs, sizes: Floats, rng: np.random.Generator
) -> tuple[Widening, Floats]:
    """The spread qubit for errors of these sizes, and each one's factor from a fit without it."""
    angles, noted = np.pi / 4 + ANGLE_PER_LOG * np.log(sizes + _SMALL_ERROR), list[FitErrors]()
    learner = learner.changed(note_errors=noted.append, with_products=False)
    qubit = learner.fit_qubit(inputs, angles, rng, is_binary=False)
    fitted, errors = qubit.angles(inputs.signals), noted[0].unseen()
    least, most = np.quantile(factors_of(fitted), [0.002, 0.998]).tolist()
    is_full = isinstance(qubit, AngleSum)
    unseen = np.where(is_full & ~np.isnan(errors), angles - errors, fitted)
    named = spread_column(column)
    model = NumberModel(named, inputs.sources, [qubit], neighbour_inputs=list(inputs.neighbours))
    return Widening(model, least, most), factors_of(unseen).clip(least, most)


class Readings(NamedTuple):
    """Held-out cells: what a circuit that had not seen them read, and its error."""

    centres: Floats
    errors: Floats
    weights: Floats


def windows_of(cells: Readings) -> dict[float, Indices]:
    """The rows of each window by its centre, in ascending order. Neighbours overlap by half."""
    order, weights = np.argsort(cells.centres, kind="stable"), cells.weights
    n_effective = weights.sum() ** 2 / (weights @ weights)
    n_windows = int(np.clip(2 * n_effective // _MIN_WINDOW - 1, 1, _MAX_WINDOWS))
    edges = np.linspace(0, len(order), n_windows + 2).astype(int)
    margin = _SAME_READING * np.sqrt(np.average(cells.errors**2, weights=weights))
    merged: dict[float, Indices] = {}
    for start, stop in zip(edges, edges[2:], strict=False):
        low, high = cells.centres[order[[start, stop - 1]]]
        rows = np.flatnonzero((low - margin <= cells.centres) & (cells.centres <= high + margin))
        centre = round(float(np.average(cells.centres[rows], weights=weights[rows])), DECIMALS)
        merged[centre] = rows
    return dict(sorted(merged.items()))


def fit_outlines(cells: Readings, windows: dict[float, Indices], scales: Floats) -> Outlines:
    usual = np.array([np.median(scales[rows]) for rows in windows.values()])
    knots = [
        knots_of(centre + scale * cells.errors[rows] / scales[rows], cells.weights[rows])
        for scale, (centre, rows) in zip(usual, windows.items(), strict=True)
    ]
    return Outlines(np.array(list(windows)), usual, np.array(knots))


def overall_outline(positions: Floats, weights: Floats) -> Outlines:
    mean = np.average(positions, weights=weights, keepdims=True)
    variance = np.average((positions - mean) ** 2, weights=weights, keepdims=True)
    deviation = np.sqrt(variance.clip(LEAST_VARIANCE))
    return Outlines(mean, deviation, knots_of(positions, weights)[None])


def knots_of(positions: Floats, weights: Floats) -> Floats:
    """Returns weighted quantiles at `SCORES`. The k-th of n cells is the quantile k / (n + 1)."""
    from scipy.special import ndtri

    order = np.argsort(positions, kind="stable")
    positions, shares = positions[order], weights[order] / weights.sum()
    one_more = shares @ shares
    scores = ndtri((np.cumsum(shares) - shares / 2 + one_more / 2) / (1 + one_more))
    knots, middle = np.interp(SCORES, scores, positions), np.interp(0, scores, positions)
    # Beyond the last cell, a tail goes on as a normal one through that cell would.
    for end, beyond in (0, scores[0] > SCORES), (-1, scores[-1] < SCORES):
        if abs(scores[end]) > 0.1:
            knots[beyond] = middle + (positions[end] - middle) * SCORES[beyond] / scores[end]
    return np.sort(knots).round(DECIMALS)
