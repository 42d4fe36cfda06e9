"""Fitting a column's circuits, and holding cells out, where rows have groups or times."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.measures import NeighbourInput, neighbour_signals, with_neighbours
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signal, Signals, both_signals
from qimpute.fills.calibration import HeldOut, NeighbourSignals
from qimpute.fitting.columns import fit_column, towards_the_mean
from qimpute.fitting.design import Predictor
from qimpute.fitting.learners import FitErrors, Learner
from qimpute.fitting.neighbours.alone import with_rules_for_alone
from qimpute.fitting.neighbours.design import gap_reaches, inputs_among, neighbour_design, rehearsed
from qimpute.model.column_model import ColumnModel, NumberModel
from qimpute.sampling.rows import sample_among
from qimpute.sampling.weights import weights_at
from qimpute.tables.rows import WINDOW

# Copies of a short table's cells make up so many, but beyond a few they tell nothing new.
_ENOUGH_CELLS, _MAX_COPIES = 2000, 3
# So many cells are also seen with their neighbours far away, for tables that come later.
_FAR_CELLS = 500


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


def with_neighbour_errors(
    held_out: HeldOut,
    kept: Indices,
    model: NumberModel,
    signals: Signals,
    around: Surroundings,
    rng: np.random.Generator,
) -> HeldOut:
    """Returns the held-out cells, which are `kept` of all, with the errors of real gaps.

    A training cell has two advantages over a real gap. Trees on the time know the level inside the
    stretch that is hidden round it, and measures of its group include its row's hidden cells.
    """
    inputs, n_own = model.neighbour_inputs, Signal(len(model.sources), completed=False).number
    if not inputs:
        return held_out
    # The rules for a cell alone have added an input since the signals were taken.
    added = inputs[(signals.shape[1] - n_own) // SIGNALS_PER_SOURCE :]
    trained = with_neighbours(signals, added, around)[kept]
    seen, blind = trained[:, n_own:], _blind_to_own_row(inputs, around, trained[:, n_own:], kept)
    neighbours = NeighbourSignals(seen, blind, trained[:0], np.empty(0))
    fair = np.hstack([trained[:, :n_own], neighbours.signals(inputs, held_out.hidden)])
    _move_to_nearest_time(fair, model, around, kept)
    changed, errors = np.flatnonzero((fair != trained).any(axis=1)), held_out.errors.copy()
    errors[changed] += model.qubits[0].angles(trained[changed])
    errors[changed] -= model.qubits[0].angles(fair[changed])
    if around.at not in around.neighbourhood.arrangement.structure.constants:
        far, first = _far_from_neighbours(around, kept[:_FAR_CELLS], rng), slice(_FAR_CELLS)
        shown = with_neighbours(trained[first, :n_own], inputs, far)
        hidden = {at: own[first] for at, own in held_out.hidden.items()}
        seen, each = shown[:, n_own:], np.arange(len(far.places))
        blind = _blind_to_own_row(inputs, far, seen, each)
        shown[:, n_own:] = neighbours._replace(seen=seen, blind=blind).signals(inputs, hidden)
        fair = shown.copy()
        _move_to_nearest_time(fair, model, far, each)
        neighbours = neighbours._replace(far_signals=shown, far_readings=model.positions(fair))
    return held_out._replace(errors=errors, neighbours=neighbours)


def _blind_to_own_row(
    inputs: list[NeighbourInput], around: Surroundings, seen: Signals, cells: Indices
) -> Signals:
    """The inputs' signals if the row's own cell of the column that each measures were a gap."""
    blind = seen.copy()
    for source, item in enumerate(inputs):
        if item.measure.sort == "group mean":
            measured: Floats = item.measure._replace(sort="others").taken(around)[cells]
        elif item.measure.sort in ("departure", "group slope"):
            measured = np.zeros(len(cells))
        else:
            continue
        blind[:, both_signals(source)] = neighbour_signals([item], [measured])
    return blind


def _move_to_nearest_time(
    signals: Signals, model: NumberModel, around: Surroundings, cells: Indices
) -> None:
    """Moves the time of each cell inside a run of gaps to the run's nearer end.

    In a real run, trees on the time know no more than that. With groups, the others tell the rest.
    """
    hood = around.neighbourhood
    at, has_groups = hood.arrangement.structure.time, hood.arrangement.structure.group
    if at is None or has_groups or at not in model.sources:
        return
    places, times = around.places, hood.by_place(at)
    nearest = np.where(around.has_neighbour, around.nearer, (places + len(times) // 2) % len(times))
    in_run = np.abs(nearest - places)[cells] > 1
    column, moved = hood.columns[at], times[nearest[cells][in_run]]
    both = np.column_stack([column.observed_signal(moved), column.completed_signal(moved)])
    signals[np.flatnonzero(in_run)[:, None], both_signals(model.sources.index(at))] = both


def _far_from_neighbours(
    around: Surroundings, cells: Indices, rng: np.random.Generator
) -> Surroundings:
    """Returns the cells as if in runs of gaps of every length, up to the whole series or group."""
    hood, places = around.neighbourhood, around.places[cells]
    reaches = np.full((2, 1), WINDOW)
    if hood.arrangement.structure.time is not None:
        longest = min(2 * int(hood.arrangement.sizes.max()), WINDOW)
        lengths = longest ** rng.random(len(places)) * rng.uniform(0.5, 2, (2, len(places)))
        reaches = np.minimum(lengths.astype(np.intp), WINDOW)
    return rehearsed(hood, around.at, places, reaches, rng, for_later=False)
