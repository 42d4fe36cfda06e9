"""Training cells among neighbours: which of those are hidden, and the inputs that measure them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.neighbours.measures import Measure, NeighbourInput, input_words
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.bits.signals import Signals
from qimpute.files.source import unique_names
from qimpute.fitting.design import Design, Predictor, informative_predictors
from qimpute.fitting.learners import Inputs
from qimpute.fitting.neighbours.choice import chosen_measures
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import MAX_WIDTH, bin_edges, on_scale
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR
from qimpute.tables.rows import WINDOW

# Later rows may measure a little below or above the training rows, by these shares of their range.
# Equal shares would put a wave's zero just between two registers, for rounding errors to decide.
_MARGINS = np.array([0.1, 0.103])
_MAX_ROWS = 20_000
# Folds keep groups whole if there are so many; with fewer, a held-out group is unlike the others.
_MIN_GROUPS = 20
# Some cells rehearse a run of gaps, or a group without a known cell, for tables that come later.
_RUNS, _USUAL_RUN, _ALONE = 0.05, 4, 0.02
# With so many real gaps or fewer, five times as many runs are simulated.
_FEW_GAPS = 20
# A large group's mean leaves out a fifth of its rows. With only the cell left out, a circuit that
# can tell the group could work the cell out from the mean, and would learn nothing else.
_LARGE_GROUP, _PARTS = 12, 5


class NeighbourDesign(NamedTuple):
    inputs: list[NeighbourInput]
    # For the row's own sources, and after them these inputs.
    design: Design
    # The measures of the training cells.
    measured: list[Floats]


def neighbour_design(
    around: Surroundings,
    sources: list[int],
    predictors: Mapping[int, Predictor],
    *,
    estimates: bool,
) -> NeighbourDesign:
    hood = around.neighbourhood
    structure = hood.arrangement.structure
    inputs: list[NeighbourInput] = []
    measured = []
    partners = [at for at in sources if at != structure.time or structure.group]
    for measure in chosen_measures(around, partners):
        values = measure.taken(around)
        if np.fmax.reduce(values) > np.fmin.reduce(values) + 1e-9:
            name = input_words(measure, hood.columns, structure)
            # Exports tell inputs apart by name, and two periods may round to the same words.
            name = unique_names([*(item.column.name for item in inputs), name])[-1]
            inputs.append(NeighbourInput(measure, _column_for(name, measure, values, hood)))
            measured.append(values)
    # The inputs are no columns of the table, so they get positions that no column has.
    columns = {-1 - k: item.column for k, item in enumerate(inputs)}
    sample = {-1 - k: own[:: len(own) // _MAX_ROWS + 1] for k, own in enumerate(measured)}
    extra = informative_predictors(list(columns), EncodedRows(columns, sample))
    for k, item in enumerate(inputs):
        if item.measure.sort == "company" and not estimates and -1 - k in extra:
            # A chain counts drawn cells as known, so a trend in their number would be extrapolated.
            extra[-1 - k] = replace(extra[-1 - k], features=[])
    own = [] if around.at in structure.constants else sources
    design = Design([*own, *extra], {**predictors, **extra}, estimates=estimates)
    kept = [-1 - at for at in extra]
    return NeighbourDesign([inputs[k] for k in kept], design, [measured[k] for k in kept])


def _column_for(name: str, measure: Measure, values: Floats, hood: Neighbourhood) -> Column:
    if measure.sort.startswith("label"):
        return replace(cast(LabelColumn, hood.columns[measure.line.column]), name=name)
    below, above = _MARGINS * np.ptp(values)
    low, high = float(values.min() - below), float(values.max() + above)
    if measure.sort == "interpolation":
        low, high = 0.0, 1.0
    # Rounded, so that no rule tells apart values that differ only by the arithmetic's error.
    sample = np.sort(values[:: len(values) // _MAX_ROWS + 1]).round(9)
    edges = bin_edges(sample)
    column = NumberColumn(name, "float", "number", low, high, low, high, 0, edges, MAX_WIDTH)
    # A fill may be within a thousandth of the interpolation, so that needs every digit.
    return column if measure.sort == "interpolation" else on_scale(column, LINEAR, sample)


def inputs_among(
    found: NeighbourDesign, signals: Signals, around: Surroundings, weights: Floats | None
) -> Inputs:
    """The training cells `around` as a learner takes them."""
    arrangement = around.neighbourhood.arrangement
    has_many = len(arrangement.firsts) >= _MIN_GROUPS
    groups = arrangement.groups[around.places] if has_many else around.places
    return Inputs(found.design, np.asfortranarray(signals), groups, weights, found.inputs)


def gap_reaches(around: Surroundings) -> Indices:
    """Per cell, how many places lie between it and its known neighbour on each side."""
    if around.neighbourhood.arrangement.structure.time is None:
        # Without an order, all that matters is whether the group has any known cell.
        return np.tile(WINDOW * (around.n_others == 0), (2, 1))
    before = np.where(around.n_before > 0, around.places - around.earlier(1) - 1, WINDOW)
    after = np.where(around.n_after > 0, around.later(1) - around.places - 1, WINDOW)
    return np.array([before, after])


def rehearsed(
    neighbourhood: Neighbourhood,
    at: int,
    places: Indices,
    real: Indices,
    rng: np.random.Generator,
    *,
    for_later: bool,
) -> Surroundings:
    """Hides training cells' neighbours as far out as `real`, the reaches of the real gaps.

    `for_later` also simulates patterns that later tables may have.
    """
    arrangement, n_cells = neighbourhood.arrangement, len(places)
    reaches = np.zeros((2, n_cells), dtype=np.intp)
    if real.size:
        reaches = real[:, rng.integers(real.shape[1], size=n_cells)]
    if for_later and arrangement.structure.time is not None:
        is_run = rng.random(n_cells) < (_RUNS if real.shape[1] > _FEW_GAPS else 5 * _RUNS)
        reaches[:, is_run] = rng.geometric(1 / _USUAL_RUN, (2, is_run.sum())) - 1
    elif for_later:
        reaches[:, rng.random(n_cells) < _ALONE] = WINDOW
    start, stop = places - reaches[0], places + 1 + reaches[1]
    first, size = arrangement.starts[places], arrangement.sizes[arrangement.groups[places]]
    part = np.where(size > _LARGE_GROUP, -(-np.minimum(size, WINDOW) // _PARTS), 1)
    part_start = first + (places - first) // part * part
    left_out = np.minimum(start, part_start), np.maximum(stop, part_start + part)
    return Surroundings(neighbourhood, at, places, (start, stop), left_out)
