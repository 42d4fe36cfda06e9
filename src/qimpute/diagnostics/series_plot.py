"""A stretch of one column in time, with its fills."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.series import running_sums
from qimpute.diagnostics.canvas import BLUE, GREY, LITERAL, ORANGE
from qimpute.diagnostics.column_plots import column_panel, value_axis
from qimpute.diagnostics.study import Study
from qimpute.diagnostics.summary import shortened
from qimpute.errors import QimputeError
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.rows.arrangement import Arrangement

# More cells than this blur into one another in a small panel.
_MAX_CELLS = 100


def series(study: Study, at: int) -> Figure:
    arrangement, time = study.arrangement, study.plan.structure.time
    if arrangement is None or time is None:
        raise QimputeError("A series needs a time. Evaluate again with a column in `time`.")
    column, observed = study.plan.columns[at], study.values[at]
    filled = observed.copy()
    if at in study.fills:
        filled[study.fills[at].rows] = study.fills[at].values
    is_fill = np.isnan(observed) & ~np.isnan(filled)
    rows = _telling_rows(arrangement, is_fill, ~np.isnan(observed))
    figure, axes = column_panel(column, "A stretch with its fills")
    x, y = (
        _placed(axis, study.plan.columns[position], label, values[rows])
        for axis, position, label, values in (
            (axes.xaxis, time, shortened(study.names[time]), study.values[time]),
            (axes.yaxis, at, "value", filled),
        )
    )
    axes.plot(x, y, color=GREY, linewidth=0.6)
    for marked, colour, label in (
        (~is_fill[rows], BLUE, "observed"),
        (is_fill[rows], ORANGE, "filled"),
    ):
        axes.plot(x[marked], y[marked], ".", color=colour, markersize=5, label=label)
    figure.legend(loc="upper right", fontsize=8, frameon=False, handlelength=1)
    return figure


def _telling_rows(arrangement: Arrangement, is_fill: Bits, is_observed: Bits) -> Indices:
    """Neighbouring rows of one group, with many fills among yet more observed cells."""
    starts = np.arange(len(is_fill))
    stops = np.maximum(np.minimum(starts + _MAX_CELLS, arrangement.timed_stops), starts)
    n_fills, n_observed = (
        sums[stops] - sums[starts]
        for it in (is_fill, is_observed)
        for sums in [running_sums(it[arrangement.order])]
    )
    start = (np.minimum(n_fills, n_observed / 2) + (stops - starts) / _MAX_CELLS).argmax()
    return arrangement.order[start : stops[start]]


def _placed(axis: Any, column: Column, label: str, values: Floats) -> Floats:
    if isinstance(column, NumberColumn):
        place = value_axis(axis, column, label)
        axis.label.update(LITERAL)
        return place(values)
    assert isinstance(column, LabelColumn)
    codes = np.unique(values[~np.isnan(values)])
    shown = codes[:: len(codes) // 6 + 1]
    axis.set_ticks(
        codes.searchsorted(shown), [shortened(column.levels[int(it)], 9) for it in shown], **LITERAL
    )
    return np.where(np.isnan(values), np.nan, codes.searchsorted(values))
