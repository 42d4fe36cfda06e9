"""Point fills on a log scale, moved from the median of a cell towards its mean."""

from dataclasses import replace

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.readout import ANGLE_SPAN
from qimpute.bits.signals import Signals
from qimpute.model.column_model import ColumnModel, NumberModel
from qimpute.sampling.rows import sample_among
from qimpute.sampling.weights import weights_at
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR

# Undoing a log scale gives a cell's median, and most uses want its mean. The whole way from one to
# the other would overshoot for most rows, since a few large ones decide it.
_TOWARDS_THE_MEAN = 0.7
_MAX_ROWS = 5000


def towards_the_mean(
    model: ColumnModel, signals: Signals, values: Floats, weights: Floats | None
) -> tuple[ColumnModel, float]:
    """The model, and the angle that it was turned by."""
    if not isinstance(model, NumberModel) or model.column.scale == LINEAR:
        return model, 0.0
    rows = sample_among(np.arange(len(values)), _MAX_ROWS, seed=0)
    positions = model.positions(signals[rows])
    shift = _shift_to_the_mean(model.column, positions, values[rows], weights_at(weights, rows))
    turn = _TOWARDS_THE_MEAN * ANGLE_SPAN * shift
    return replace(model, qubits=[model.qubits[0].turned(turn)]), turn


def _shift_to_the_mean(
    column: NumberColumn, positions: Floats, values: Floats, weights: Floats | None
) -> float:
    """What, added to every row's position, makes the fills' mean that of the values."""
    low, high = column.scaled_ends
    # Normal errors on a log scale need half their variance, so the whole of it is a safe limit.
    errors = column.positions(values) - positions
    variance = np.average((errors - np.average(errors, weights=weights)) ** 2, weights=weights)
    shifts = np.linspace(0, variance * (high - low), 9)
    fills = column.at(np.clip(positions + shifts[:, None], 0, 1))
    means = np.average(fills, axis=1, weights=weights)
    return float(np.interp(np.average(values, weights=weights), means, shifts))
