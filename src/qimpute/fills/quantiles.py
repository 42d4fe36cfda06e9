"""How sure fills are: a number's quantiles for a table, and what `fill --intervals` adds."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.arrays import Floats
from qimpute.errors import QimputeError
from qimpute.files.details import HIGH, LOW, PROBABILITY, Detail
from qimpute.fills.filler import Filler
from qimpute.model.table_model import TableModel
from qimpute.tables.cells import Cells
from qimpute.tables.frames import Frame
from qimpute.tables.frames.arrow import spliced_order
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.new_cells import as_new_cells


def quantile_table(filler: Filler, table: Any, column: Any, quantiles: Any) -> Any:
    """One column per quantile: floats, or for dates and times cells of the column's own type."""
    at, levels = filler.plan.target(column), _checked_levels(quantiles)
    own = filler.plan.columns[at]
    if not isinstance(own, NumberColumn):
        raise QimputeError(
            f"Column {own.name!r} is of kind {own.kind}, so it has no quantiles. Use "
            f"predict_proba or, for numbers, fit with kinds={{{own.name!r}: 'float'}}."
        )
    _check_calibrated(filler.model, at)
    frame, _, cells = filler.locate(table)
    values = filler.model.quantiles(cells, at, levels)
    if own.family == "number":
        return frame.beside(levels.tolist(), values, [])
    return _like(frame, levels.tolist(), [_as_array(own, cells[at], line) for line in values.T])


def _checked_levels(quantiles: Any) -> Floats:
    given = np.atleast_1d(np.asarray(quantiles, dtype=object))
    if not (len(given) and all(isinstance(it, Real) and 0 < float(it) < 1 for it in given)):
        raise QimputeError(
            "quantiles must be numbers above 0 and below 1, such as [0.05, 0.95], "
            f"not {quantiles!r}."
        )
    if len(set(given)) < len(given):
        raise QimputeError(f"quantiles repeats a number: {quantiles!r}. Give each once.")
    return given.astype(float)


def _check_calibrated(model: TableModel, at: int) -> None:
    if at not in model.spreads:
        raise QimputeError(
            f"The model was saved by an earlier qimpute, which kept no errors of "
            f"{model.plan.names[at]!r} to give quantiles from. Fit it again."
        )


def _as_array(column: NumberColumn, cells: Cells, values: Floats) -> pa.Array:
    """In the type of the column's cells, and null where a value is NaN."""
    rows = np.flatnonzero(~np.isnan(values))
    # A value to spare gives the type, also if there are no rows.
    spare = float(column.low)
    known = as_new_cells(column, cells, rows, np.append(values[rows], spare)).arrow()
    nulls = pa.nulls(len(values), known.type)
    return pa.concat_arrays([nulls, known]).take(spliced_order(len(values), rows))


def _like(frame: Frame, names: list[float], arrays: list[pa.Array]) -> Any:
    """These columns as a table of the frame's kind."""
    table = pa.table(arrays, list(map(str, names)))
    if isinstance(frame.table, pa.Table | pa.RecordBatch):
        return type(frame.table).from_arrays(arrays, names=table.column_names)
    if not frame.has_names:
        return np.column_stack([array.to_numpy(zero_copy_only=False) for array in arrays])
    if hasattr(frame.table, "iloc"):
        return table.to_pandas().set_axis(frame.table.index).set_axis(names, axis=1)
    return type(frame.table)(table)


def interval_details(model: TableModel, names: Sequence[str]) -> list[Detail]:
    """What `filled_with_intervals` can tell of these columns."""
    details = []
    for name in names:
        at = model.plan.target(name)
        if isinstance(model.plan.columns[at], NumberColumn):
            _check_calibrated(model, at)
            details += [Detail(name, LOW), Detail(name, HIGH)]
        else:
            details.append(Detail(name, PROBABILITY))
    return details


def filled_with_intervals(
    filler: Filler, details: Sequence[Detail], coverage: float, table: pa.Table
) -> pa.Table:
    """The filled table with a column for each detail, which is null where nothing was filled."""
    located, plan = filler.locate(table), filler.plan
    cells, filled = dict(located.cells), filler.fill(located)
    column_at = {name: at for at, name in enumerate(plan.names)}
    wanted = {column_at[detail.column] for detail in details}
    levels = np.array([1 - coverage, 1 + coverage]) / 2
    fills = filler.locate(filled).cells
    chosen = {at: plan.columns[at].values(fills[at]) for at in wanted}
    found = filler.model.certainty_of_fills(cells, chosen, levels)
    for detail in details:
        at = column_at[detail.column]
        column, values = plan.columns[at], found[at][:, int(detail.sort == HIGH)]
        if isinstance(column, NumberColumn):
            array = _as_array(column, cells[at], values)
        else:
            array = pa.array(values, from_pandas=True)
        filled = filled.append_column(detail.key, array)
    return filled
