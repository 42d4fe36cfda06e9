"""Fitting one column's circuits to the rows where it is observed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats, IntMatrix
from qimpute.bits.conditions import Signals, WiredCircuit
from qimpute.bits.label_tree import grow_label_tree, questions
from qimpute.bits.readout import angle_of
from qimpute.fitting.budget import Budget, within_budget
from qimpute.fitting.design import Design
from qimpute.fitting.trees.boosting import Boosting, fit_rules
from qimpute.model.angle_sum import AngleSum
from qimpute.model.column_model import ColumnModel
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column, LabelColumn
from qimpute.tables.plan import Plan

MAX_TRAINING_ROWS = 100_000
_MAX_TRAINING_CELLS = 4_000_000
_MIN_TRAINING_ROWS = 5000
# A column that the sample leaves with fewer observed cells than this brings rows of its own.
_MIN_OBSERVED = 1000


class Recipe(NamedTuple):
    # None: main effects only.
    boosting: Boosting | None
    budget: Budget = Budget()
    # Draw the angles from their posterior, in place of taking the best ones.
    is_draw: bool = False
    with_products: bool = False


def training_rows(plan: Plan, cells: Sequence[Cells], rng: np.random.Generator) -> NDArray[np.intp]:
    """Every row, or a uniform sample that bounds time, memory and the size of the model."""
    n_rows = len(cells[0].gaps) if cells else 0
    n_features = sum(len(column.widths) for column in plan.columns.values())
    size = np.clip(_MAX_TRAINING_CELLS // max(n_features, 1), _MIN_TRAINING_ROWS, MAX_TRAINING_ROWS)
    if n_rows <= size:
        return np.arange(n_rows)
    chosen = np.zeros(n_rows, dtype=bool)
    chosen[rng.choice(n_rows, size, replace=False)] = True
    for position in plan.columns:
        known = ~cells[position].gaps & np.isfinite(cells[position].ticks)
        if np.count_nonzero(known & chosen) < _MIN_OBSERVED:
            chosen[rng.permutation(np.flatnonzero(known))[:_MIN_OBSERVED]] = True
    return np.flatnonzero(chosen)


def fit_column(
    column: Column,
    design: Design,
    signals: Signals,
    values: Floats,
    recipe: Recipe,
    rng: np.random.Generator,
    tree: IntMatrix | None = None,
) -> ColumnModel:
    """`tree` reuses an earlier arrangement of the same labels."""
    features, is_label = design.features(signals), isinstance(column, LabelColumn)
    bins = design.binning.bins(signals) if recipe.boosting else None
    posterior = rng if recipe.is_draw else None

    def fit_qubit(reached: NDArray[np.intp] | slice, y: Floats) -> AngleSum | WiredCircuit:
        if len(y) == len(values):
            reached = slice(None)
        own = signals[reached]
        qubit = AngleSum(float(np.arcsin(np.sqrt(y[0])) if is_label else y[0]))
        if (y != y[0]).any():
            qubit, theta = design.fit_main_effects(
                own, features[reached], y, is_label, recipe.with_products, posterior
            )
            if recipe.boosting and bins is not None:
                rules = fit_rules(
                    design.binning, bins[reached], y, theta, is_label, recipe.boosting, rng
                )
                qubit = qubit.with_rules(*rules)
        if recipe.budget == Budget():
            return qubit
        return within_budget(qubit, design.thresholds(), own, y, is_label, recipe.budget, posterior)

    if not isinstance(column, LabelColumn):
        qubit = fit_qubit(slice(None), angle_of(column.positions(values)))
        return ColumnModel(column, design.sources, [qubit], np.empty((0, 2), dtype=np.int32))
    codes = values.astype(np.intp)
    if tree is None:
        tree = grow_label_tree(codes, features, column.ordered)
    qubits = [fit_qubit(*question) for question in questions(tree, codes)]
    return ColumnModel(column, design.sources, qubits, tree)
