"""Rules for a cell with no known neighbour in time, as in a table of one row.

Its errors are far larger than the others', so among the training cells it would drown them out.
It gets trees of its own, which apply only to it.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.neighbours.measures import Measure, NeighbourInput, input_words, with_neighbours
from qimpute.bits.neighbours.series import Line, Surroundings
from qimpute.bits.readout import Link
from qimpute.bits.signals import Signal, Signals, signals_at
from qimpute.fitting.design import Design
from qimpute.fitting.trees.boosting import Boosting, Growth, Rules, fit_rules
from qimpute.model.angle_sum import CHILD, AngleSum, Forest
from qimpute.model.column_model import ColumnModel, LabelModel
from qimpute.model.qubit import QubitModel
from qimpute.sampling.rows import sample_among
from qimpute.sampling.weights import in_effective_rows
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.rows import WINDOW

_IS_ALONE = NumberColumn("", "integer", "number", 0, 1, 0, 1, 1, np.array([0.5]), 1)
# These trees have all the work to do, but few cells will need them.
_BOOSTING = Boosting(
    Growth(rate=0.35, first_leaves=8, max_leaves=24, min_rows=4, damping=3.0, patience=3),
    max_trees=40,
    feature_share=0.7,
    max_folds=1,
    effort=0,
    blend_above_gain=1.0,
)
_MAX_ROWS = 5000


def with_rules_for_alone(
    model: ColumnModel,
    design: Design,
    own: Signals,
    around: Surroundings,
    values: Floats,
    rng: np.random.Generator,
    weights: Floats | None = None,
) -> ColumnModel:
    """Returns the model with trees for a cell alone. `own` are the signals of the cells' rows."""
    sums = [qubit for qubit in model.qubits if isinstance(qubit, AngleSum)]
    if len(sums) < len(model.qubits) or not model.neighbour_inputs:
        return model
    rows = sample_among(np.arange(len(values)), _MAX_ROWS, seed=0)
    hood, places, values = around.neighbourhood, around.places[rows], values[rows]
    alone = Surroundings(hood, around.at, places, (places - WINDOW, places + WINDOW + 1))
    signals = with_neighbours(own[rows], model.neighbour_inputs, alone)
    gate = Signal(len(design.sources), completed=False).number
    qubits: list[QubitModel] = []
    link = Link.HELD if isinstance(model, LabelModel) else Link.NUMBER
    for qubit, (reached, y) in zip(sums, model.targets_per_qubit(values), strict=True):
        reaching, rules = signals_at(signals, reached), Rules()
        if len(np.unique(y)) > 1:
            theta = qubit.angles(reaching)
            counts = None if weights is None else in_effective_rows(weights[rows][reached])
            rules = fit_rules(design.binning, reaching, y, theta, _BOOSTING, rng, link, counts)
        qubits.append(replace(qubit, forest=_joined_if(qubit.forest, rules.forest, gate)))
    measure = Measure("alone", Line(around.at))
    column = replace(_IS_ALONE, name=input_words(measure, hood.columns, hood.arrangement.structure))
    inputs = [*model.neighbour_inputs, NeighbourInput(measure, column)]
    return replace(model, qubits=qubits, neighbour_inputs=inputs)


def _joined_if(forest: Forest, extra: Forest, signal: int) -> Forest:
    """Both forests, the second only where the signal is 1."""
    roots, nodes, angles = [forest.roots], [forest.nodes], [forest.angles]
    start = len(forest.nodes)
    for first, stop in pairwise([*extra.roots.tolist(), len(extra.nodes)]):
        tree = extra.nodes[first:stop].copy()
        tree[tree[:, CHILD] > 0, CHILD] += start - first + 2
        # The test, then its two children: the old root and an empty leaf.
        nodes += [np.array([[signal, 1, 1, start + 1]]), tree[:1], np.zeros((1, 4)), tree[1:]]
        angles.append(np.insert(extra.angles[first:stop], [0, 1], 0.0))
        roots.append(np.array([start]))
        start += len(tree) + 2
    all_roots, all_nodes = np.concatenate(roots), np.vstack(nodes)
    return Forest(all_roots.astype(np.int32), all_nodes.astype(np.int32), np.concatenate(angles))
