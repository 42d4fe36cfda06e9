"""The chosen measures as inputs with registers, and the training rows that read them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.neighbours.inputs import NeighbourInput, input_words
from qimpute.bits.neighbours.measures import Measure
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

# Later rows may measure a little below or above the training rows, by these shares of their range.
# Equal shares would put a wave's zero just between two registers, for rounding errors to decide.
_MARGINS = np.array([0.1, 0.103])
_MAX_ROWS = 20_000
# Folds keep groups whole if there are so many; with fewer, a held-out group is unlike the others.
_MIN_GROUPS = 20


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
