"""Fitting one column's circuits to the rows where it is observed."""

from functools import singledispatch

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.label_tree import answers_per_qubit
from qimpute.bits.readout import angle_of
from qimpute.fitting.label_order import grow_label_tree
from qimpute.fitting.learners import Inputs, Learner
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn


@singledispatch
def fit_column(
    column: Column,
    learner: Learner,
    inputs: Inputs,
    values: Floats,
    rng: np.random.Generator,
    earlier: ColumnModel | None = None,
) -> ColumnModel:
    """Labels keep the arrangement that they have in an `earlier` model of the same column."""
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
    qubit = learner.fit_qubit(inputs, angle_of(column.positions(values)), rng, is_binary=False)
    return NumberModel(column, inputs.design.sources, [qubit])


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
    qubits = [
        learner.fit_qubit(inputs.take(rows), answers, rng, is_binary=True)
        for rows, answers in answers_per_qubit(tree, codes)
    ]
    return LabelModel(column, inputs.design.sources, qubits, tree)
