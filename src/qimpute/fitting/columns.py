"""Fitting one column's circuits to the rows where it is observed."""

from dataclasses import replace
from functools import singledispatch
from typing import cast

import numpy as np

from qimpute.arrays import Floats, Indices, IntMatrix
from qimpute.bits.label_tree import answers_per_qubit
from qimpute.bits.readout import ANGLE_SPAN, Hold, Link, LogisticHold, angle_of
from qimpute.bits.signals import Signals, signal_number, signals_at
from qimpute.fitting.learners import AdaptiveLearner, Inputs, Learner
from qimpute.model.angle_sum import AngleSum
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.sampling.rows import sample_among
from qimpute.sampling.weights import weights_at
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import MAX_WIDTH
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR
from qimpute.ties import best_first, first_best, tied_for_best

# Neither side of a split gets less than this share of the levels, which bounds the depth.
_MIN_SHARE = 0.1
_LEAST_VARIANCE = 0.02
# Undoing a log scale gives a cell's median, and most uses want its mean. The whole way from one to
# the other would overshoot for most rows, since a few large ones decide it.
_TOWARDS_THE_MEAN = 0.7
_ROWS_FOR_MEAN = 5000


@singledispatch
def fit_column(
    column: Column,
    learner: Learner,
    inputs: Inputs,
    values: Floats,
    rng: np.random.Generator,
    earlier: ColumnModel | None = None,
) -> ColumnModel:
    """Fits a column's circuits. Labels keep the tree that they have in an `earlier` model."""
    raise NotImplementedError(column.kind)


@fit_column.register
def _fit_number(
    column: NumberColumn,
    learner: Learner,
    inputs: Inputs,
    values: Floats,
    rng: np.random.Generator,
    earlier: NumberModel | None = None,
) -> NumberModel:
    angles = angle_of(column.positions(values))
    sources, neighbours = inputs.sources, inputs.neighbours
    is_free = isinstance(learner, AdaptiveLearner)
    if is_free and neighbours and neighbours[0].measure.sort == "interpolation":
        # Learn what interpolation misses, so that penalties shrink towards it and not the mean.
        signal, step = signal_number(len(sources), completed=True), ANGLE_SPAN / (2**MAX_WIDTH - 1)
        rest = angles - step * inputs.signals[:, signal]
        missed = learner.fit_qubit(inputs, rest, rng, is_binary=False)
        qubit: QubitModel = cast(AngleSum, missed).with_register(signal, MAX_WIDTH, step)
    else:
        qubit = learner.fit_qubit(inputs, angles, rng, is_binary=False)
    return NumberModel(column, sources, [qubit], neighbour_inputs=list(neighbours))


@fit_column.register
def _fit_labels(
    column: LabelColumn,
    learner: Learner,
    inputs: Inputs,
    values: Floats,
    rng: np.random.Generator,
    earlier: LabelModel | None = None,
) -> LabelModel:
    codes = values.astype(np.intp)
    tree = earlier.tree if earlier else grow_label_tree(codes, inputs, ordered=column.ordered)
    is_logistic = isinstance(learner, AdaptiveLearner) and learner.link == Link.LOGISTIC
    qubits, holds, hold_of = [], [], LogisticHold.of if is_logistic else Hold.of
    for rows, answers in answers_per_qubit(tree, codes):
        reaching = inputs.take(rows)
        qubit = learner.fit_qubit(reaching, answers, rng, is_binary=True)
        # A small circuit comes with the excess that its budget has room for.
        excess = qubit.excess if isinstance(qubit, WiredCircuit) else None
        qubits.append(excess.free if excess else qubit)
        holds.append(excess.hold if excess else hold_of(answers, reaching.weights))
    sources, neighbours = inputs.sources, list(inputs.neighbours)
    return LabelModel(column, sources, qubits, tree, tuple(holds), neighbour_inputs=neighbours)


def grow_label_tree(codes: Indices, inputs: Inputs, *, ordered: bool) -> IntMatrix:
    """Put labels whose rows look alike, or that are neighbours in their order, on the same side."""
    counts = np.bincount(codes)
    counts = counts[levels := counts.nonzero()[0]]
    if len(levels) <= 2:
        return ~levels[[[0, -1]]].astype(np.int32)
    if ordered or not len(inputs.design.features.reads):
        centres = np.arange(len(levels), dtype=float)[:, None]
    else:
        centres = _centres(codes, counts, inputs)
    nodes, branches = [np.arange(len(levels))], []
    for node in nodes:
        sides = []
        for side in _split(node, centres[node], counts[node], ordered):
            sides.append(len(nodes) if len(side) > 1 else ~levels[side[0]])
            if len(side) > 1:
                nodes.append(side)
        branches.append(sides)
    return np.array(branches, dtype=np.int32)


def _centres(codes: Indices, counts: Indices, inputs: Inputs) -> Floats:
    """Each label's mean features, on axes along which the rows vary equally and independently.

    Features that tell the same would otherwise count several times. A label that lies between two
    others might then be asked for first, which main effects cannot answer.
    """
    features = inputs.design.features.centred(signals_at(inputs.signals, codes.argsort()))
    means = np.add.reduceat(features.lines, counts.cumsum() - counts, axis=1) / counts
    # Axes with little variance would be mostly noise, the more so with few rows per feature.
    least = (_LEAST_VARIANCE + len(means) / len(codes)) * np.eye(len(means))
    covariance = features.gram(is_precise=False) / len(codes) + least
    return np.linalg.solve(np.linalg.cholesky(covariance), means).T


def _split(node: Indices, centres: Floats, counts: Indices, ordered: bool) -> list[Indices]:
    if len(node) == 2:
        return [node[:1], node[1:]]
    centres = centres - counts @ centres / counts.sum()
    if ordered:
        scores, order = centres[:, 0], np.arange(len(node))
    else:
        _, sizes, axes = np.linalg.svd(centres * np.sqrt(counts)[:, None], full_matrices=False)
        # The SVD leaves the main axis's sign open, and its direction too if several axes tie.
        # So it is made to point at the label that lies furthest out.
        projected = centres @ axes[tied_for_best(sizes)].T
        scores = projected @ projected[first_best((projected**2).sum(axis=1))]
        # Shifted away from zero, where a relative tolerance would see no ties.
        order = best_first(scores + 2 * scores.max())
    n_below, pull = np.cumsum(counts[order])[:-1], np.cumsum((counts * scores)[order])[:-1]
    separation = pull**2 / (n_below * (counts.sum() - n_below))
    margin = int(_MIN_SHARE * len(node))
    cut = 1 + margin + first_best(separation[margin : len(separation) - margin])
    return [node[order[:cut]], node[order[cut:]]]


def towards_the_mean(
    model: ColumnModel, signals: Signals, values: Floats, weights: Floats | None
) -> tuple[ColumnModel, float]:
    """Moves fills on a log scale from a cell's median towards its mean. Also returns the angle."""
    if not isinstance(model, NumberModel) or model.column.scale == LINEAR:
        return model, 0.0
    rows = sample_among(np.arange(len(values)), _ROWS_FOR_MEAN, seed=0)
    positions = model.positions(signals[rows])
    shift = _shift_to_the_mean(model.column, positions, values[rows], weights_at(weights, rows))
    turn = _TOWARDS_THE_MEAN * ANGLE_SPAN * shift
    return replace(model, qubits=[model.qubits[0].turned(turn)]), turn


def _shift_to_the_mean(
    column: NumberColumn, positions: Floats, values: Floats, weights: Floats | None
) -> float:
    """What, added to every row's position, makes the fills' mean that of the values."""
    low, high = column.scaled_ends
    # Normal errors on a log scale need half their variance, so the whole of it is a safe limit.
    errors = column.positions(values) - positions
    variance = np.average((errors - np.average(errors, weights=weights)) ** 2, weights=weights)
    shifts = np.linspace(0, variance * (high - low), 9)
    fills = column.at(np.clip(positions + shifts[:, None], 0, 1))
    means = np.average(fills, axis=1, weights=weights)
    return float(np.interp(np.average(values, weights=weights), means, shifts))
