"""A number's held-out cells where rows have groups or times.

A training cell has two advantages over a real gap, which its error must not keep. Trees on the
time know the level inside the stretch that is hidden round it, and measures of its group include
those of its row's cells that are hidden.
"""

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.neighbours.inputs import NeighbourInput, neighbour_signals, with_neighbours
from qimpute.bits.neighbours.series import Surroundings
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signal, Signals, both_signals
from qimpute.fills.calibration import HeldOut, NeighbourSignals
from qimpute.fitting.neighbours.rehearsal import rehearsed
from qimpute.model.column_model import NumberModel
from qimpute.tables.rows import WINDOW

# So many cells are also seen with their neighbours far away, for tables that come later.
_FAR_CELLS = 500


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
