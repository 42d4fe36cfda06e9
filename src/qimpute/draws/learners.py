"""The learners of a chain's circuits, and the fit of a label's qubits with them."""

from dataclasses import replace

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.signals import Signals, signals_at
from qimpute.fitting.columns import fit_column
from qimpute.fitting.design import Design
from qimpute.fitting.learners import AdaptiveLearner, Inputs, Learner
from qimpute.fitting.trees.boosting import Boosting, Growth, fit_rules, summed
from qimpute.model.angle_sum import AngleSum, Forest
from qimpute.model.column_model import ColumnModel, LabelModel
from qimpute.model.qubit import QubitModel
from qimpute.tables.kinds.column import Column

# Fewer and larger trees than for point fills, as every sweep grows them again.
_BOOSTING = Boosting(
    Growth(rate=0.3, first_leaves=16, max_leaves=64, min_rows=3, damping=3.0, patience=4),
    max_trees=60,
    feature_share=0.6,
    max_folds=1,
    effort=0,
    # A gain is at most 1, so draws never blend: only main effects carry the posterior's spread.
    blend_above_gain=1.0,
)
DRAW_LEARNER = AdaptiveLearner(boosting=_BOOSTING, draws_angles=True, with_products=True)
# Leaves the random start behind cheaply.
WARM_UP_LEARNER = AdaptiveLearner(boosting=None, draws_angles=True)

# What these trees learn has no noise, so they take whole steps and few.
_HOLDING = _BOOSTING._replace(
    growth=Growth(rate=1.0, first_leaves=24, max_leaves=24, min_rows=1, damping=0.1, patience=1),
    max_trees=3,
    feature_share=1.0,
)
# Few gaps are repeated to make up so many rows, so that the trees' held-out rows are no others.
_HOLDING_ROWS = 200
# Angles are held this far inside (0, pi/2), where an answer has a chance of 1 in 400.
_HELD_AT = 0.05
# Turning back matters if it adds this much to the chance of the unlikely answer, on average.
_TURNED_BACK = 0.001
# An answer that the features all but decide could be made steeper without end.
_STEEPEST, _NEWTON_STEPS = 2.0, 3


def fit_labels(
    column: Column,
    learner: Learner,
    inputs: Inputs,
    values: Floats,
    wanted: Signals,
    rng: np.random.Generator,
    earlier: ColumnModel | None,
) -> LabelModel:
    """Qubits for drawing the rows `wanted`, which do not flatten a strong association.

    Beyond 0 and pi/2, sin^2 turns back. To keep extreme rows from getting there, the likelihood
    flattens the angle for all the others, and an analysis of the draws would be too flat as well.
    So the angle gets the steepness that it needs, and more rules hold it at the ends.
    """
    # Only a learner with trees, and no budget, has such rules.
    steep = None
    if isinstance(learner, AdaptiveLearner) and learner.boosting:
        steep = replace(learner, adjusted=_steepened)
    model = fit_column(column, steep or learner, inputs, values, rng, earlier)
    assert isinstance(model, LabelModel)
    if not steep:
        return model
    return replace(model, qubits=[_held(it, inputs.design, wanted, rng) for it in model.qubits])


def _steepened(
    qubit: AngleSum, theta: Floats, y: Floats, weights: Floats | None
) -> tuple[AngleSum, Floats]:
    """A yes/no's main effects, as they would be fitted if its angle were held at the ends."""
    if not _turns_back(theta):
        return qubit, theta
    shift, steepness = _calibration(y, theta, weights)
    steeper = qubit.with_rules(Forest(), steepness, 0.0).turned(shift)
    return steeper, _within_ends(shift + steepness * theta)


def _within_ends(theta: Floats) -> Floats:
    return np.clip(theta, _HELD_AT, np.pi / 2 - _HELD_AT)


def _turns_back(theta: Floats) -> bool:
    beyond = np.maximum(np.abs(theta - np.pi / 4) - np.pi / 4, 0)
    return bool(beyond @ beyond > _TURNED_BACK * len(theta))


def _calibration(y: Floats, theta: Floats, weights: Floats | None) -> tuple[float, float]:
    """The a and b that make e and e * theta sum to zero, for e = y - sin^2(held(a + b theta))."""
    terms = np.array([np.ones(len(y)), theta - np.pi / 4])
    weighted, found = terms if weights is None else terms * weights, np.array([np.pi / 4, 1.0])
    for _ in range(_NEWTON_STEPS):
        doubled = (2 * _within_ends(found @ terms)).astype(np.float32)
        slopes = (weighted * np.sin(doubled)) @ terms.T + 1e-9 * np.eye(2)
        errors = weighted @ (y - 0.5 + 0.5 * np.cos(doubled))
        steeper = np.clip(found[1] + np.linalg.solve(slopes, errors)[1], 1, _STEEPEST) - found[1]
        found += (errors[0] - slopes[0, 1] * steeper) / slopes[0, 0], steeper
    return float(found[0] - found[1] * np.pi / 4), float(found[1])


def _held(
    qubit: QubitModel, design: Design, wanted: Signals, rng: np.random.Generator
) -> QubitModel:
    """The qubit with more rules, which bring these rows' angles back between 0 and pi/2."""
    assert isinstance(qubit, AngleSum)
    if not _turns_back(theta := qubit.angles(wanted)):
        return qubit
    rows = np.tile(np.arange(len(theta)), _HOLDING_ROWS // len(theta) + 1)
    signals, theta = signals_at(wanted, rows), theta[rows]
    excess = np.clip(theta, 0, np.pi / 2) - theta
    rules = fit_rules(design.binning, signals, excess, 0 * excess, _HOLDING, rng, is_binary=False)
    return replace(qubit, forest=summed([(qubit.forest, 1.0), (rules.forest, 1.0)]))
