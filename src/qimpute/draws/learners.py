"""The learners of a chain's circuits, and the fit of a label's qubits with them."""

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.signals import Signals
from qimpute.fitting.columns import fit_column
from qimpute.fitting.learners import AdaptiveLearner, Inputs, Learner
from qimpute.fitting.trees.boosting import Boosting, Growth
from qimpute.model.column_model import ColumnModel, LabelModel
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


def fit_labels(
    column: Column,
    learner: Learner,
    inputs: Inputs,
    values: Floats,
    wanted: Signals,
    rng: np.random.Generator,
    earlier: ColumnModel | None,
) -> LabelModel:
    model = fit_column(column, learner, inputs, values, rng, earlier)
    assert isinstance(model, LabelModel)
    return model
