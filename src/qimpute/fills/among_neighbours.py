"""Fitting a column's circuits for point fills, where rows have groups or times."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.inputs import neighbour_signals
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.bits.signals import Signals
from qimpute.fills.calibration import HeldOut
from qimpute.fills.held_out_neighbours import with_neighbour_errors
from qimpute.fills.towards_mean import towards_the_mean
from qimpute.fitting.columns import fit_column
from qimpute.fitting.design import Predictor
from qimpute.fitting.learners import FitErrors, Learner
from qimpute.fitting.neighbours.alone import with_rules_for_alone
from qimpute.fitting.neighbours.design import inputs_among, neighbour_design
from qimpute.fitting.neighbours.rehearsal import gap_reaches, rehearsed
from qimpute.model.column_model import ColumnModel, NumberModel
from qimpute.sampling.rows import sample_among
from qimpute.sampling.weights import weights_at
from qimpute.tables.rows import WINDOW

# Copies of a short table's cells make up so many, but beyond a few they tell nothing new.
_ENOUGH_CELLS, _MAX_COPIES = 2000, 3


class TrainingCells(NamedTuple):
    """Known cells of a column, with the signals of their own rows."""

    target: int
    # The table's rows that are trained on, and which of those hold these cells.
    sample: Indices
    rows: Indices
    sources: list[int]
    signals: Signals
    # Per other column, the rows in which its cell is hidden.
    hidden: Mapping[int, Bits]
    weights: Floats | None
    # Whether the gaps among the sources have estimates.
    estimates: bool


def fit_among_neighbours(
    neighbourhood: Neighbourhood,
    cells: TrainingCells,
    predictors: Mapping[int, Predictor],
    learner: Learner,
    errors: list[FitErrors],
    rng: np.random.Generator,
) -> tuple[ColumnModel, HeldOut | None]:
    """Returns the model, and a number's held-out cells. The learner appends to `errors`."""
    at, sample, rows, sources, own, hidden, weights, estimates = cells
    arrangement, places = neighbourhood.arrangement, neighbourhood.arrangement.places[sample]
    if at in arrangement.structure.constants:
        groups = arrangement.groups[places[rows]]
        _, firsts, members = np.unique(groups, return_index=True, return_inverse=True)
        rows = rows[firsts]
        if weights is not None:
            weights = np.bincount(members, weights) / np.bincount(members)
        own, hidden = np.empty((len(rows), 0), dtype=np.int32), {}
    gaps = sample_among(np.flatnonzero(np.isnan(neighbourhood.by_place(at))), len(rows), seed=0)
    real = gap_reaches(Surroundings(neighbourhood, at, gaps))
    has_time = arrangement.structure.time is not None and at not in arrangement.structure.constants
    if has_time:
        real = real[:, real.min(axis=0) < WINDOW]
        # A short table is rehearsed several times over, each with other gaps round its cells.
        again = np.tile(np.arange(len(rows)), min(max(_ENOUGH_CELLS // len(rows), 1), _MAX_COPIES))
        rows, own, hidden = rows[again], own[again], {it: hidden[it][again] for it in hidden}
        weights = weights_at(weights, again)
    around = rehearsed(neighbourhood, at, places[rows], real, rng, for_later=True)
    found = neighbour_design(around, sources, predictors, estimates=estimates)
    for item, values in zip(found.inputs, found.measured, strict=True):
        # A column that is missing along with this one is interpolated, and so does not depart.
        if item.measure.sort == "departure" and item.measure.line.column in hidden:
            values[hidden[item.measure.line.column]] = 0
    signals = own
    if found.inputs:
        signals = np.hstack([own, neighbour_signals(found.inputs, found.measured)])
    values = neighbourhood.values[at][sample[rows]]
    inputs = inputs_among(found, signals, around, weights)
    model = fit_column(neighbourhood.columns[at], learner, inputs, values, rng)
    model, turn = towards_the_mean(model, signals, values, weights)
    if has_time:
        model = with_rules_for_alone(model, found.design, own, around, values, rng, weights)
    if not isinstance(model, NumberModel):
        return model, None
    held_out, kept = HeldOut.of(found.design, rows, errors[0].unseen() - turn, hidden)
    return model, with_neighbour_errors(held_out, kept, model, signals, around, rng)
