"""Values as cells of the type that a column is stored in."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qimpute.circuit.closed_form import Floats
from qimpute.tables.cells import (
    NANOSECONDS,
    Cells,
    as_temporal,
    is_bytes,
    is_text,
    temporal_family,
)
from qimpute.tables.columns import Column, LabelColumn, NumberColumn

_DEFAULT_TYPES = {
    "datetime": pa.timestamp("us"),
    "duration": pa.duration("us"),
    "time": pa.time64("us"),
}


class Fill(NamedTuple):
    """New cells for some rows of a column, as an Arrow array or as Python objects."""

    rows: NDArray[np.intp]
    cells: pa.Array | list[Any]
    # The column is all gaps and its type was a guess (NaN among labels, say), so it may change.
    retype: bool = False
    # An ordered column's labels, for placing one that the table has not declared.
    order: tuple[Any, ...] = ()

    def objects(self) -> NDArray[np.object_]:
        cells = self.cells if isinstance(self.cells, list) else self.cells.to_pylist()
        return np.fromiter(cells, dtype=object, count=len(cells))

    def arrow(self, kind: pa.DataType | None = None) -> pa.Array:
        cells = self.cells
        if isinstance(cells, list):
            if kind is not None and is_text(kind):
                cells = [cell if isinstance(cell, str | bytes) else str(cell) for cell in cells]
            elif kind is not None and pa.types.is_decimal(kind):
                cells = [Decimal(str(cell)) for cell in cells]
            is_integer = kind is not None and pa.types.is_integer(kind)
            cells = pa.array(cells, kind if is_integer and type(cells[0]) is int else None)
        return cells if kind is None else cells.cast(kind)


def make_fill(column: Column, cells: Cells, rows: NDArray[np.intp], values: Floats) -> Fill:
    if isinstance(column, LabelColumn):
        return _label_fill(column, cells, rows, values)
    fits = cells.family == column.family
    kind = cells.stored_as if fits else None
    numbers = column.valid(values)
    if column.family == "number":
        filled = _stored_numbers(column, numbers, kind)
    else:
        kind = kind or (pa.date32() if _is_in_days(column) else _DEFAULT_TYPES[column.family])
        unit = cells.unit if fits else NANOSECONDS[getattr(kind, "unit", "D")]
        filled = as_temporal(numbers // unit, kind)
    if cells.family == "label" and any(isinstance(level, str) for level in cells.levels):
        filled = filled.cast(pa.string())
    return Fill(rows, filled, retype=not fits and bool(cells.gaps.all()))


def _is_in_days(column: NumberColumn) -> bool:
    day = NANOSECONDS["D"]
    return column.family == "datetime" and column.step == day and not column.low % day


def _stored_numbers(
    column: NumberColumn, numbers: NDArray[Any], kind: pa.DataType | None
) -> pa.Array:
    if kind is None:
        is_small = max(abs(column.floor), abs(column.ceiling)) < 2**63
        kind = pa.int64() if column.step and is_small else pa.float64()
    if pa.types.is_decimal(kind):
        return pa.array([Decimal(f"{number:.{max(kind.scale, 0)}f}") for number in numbers], kind)
    dtype = np.dtype(kind.to_pandas_dtype())
    if dtype.kind == "f":
        return pa.array(numbers.astype(float).clip(*_finite_range(dtype)).astype(dtype))
    if numbers.dtype != object:
        numbers = np.rint(numbers)
        if np.abs(numbers).max(initial=0) >= 2**53:
            numbers = np.array([int(number) for number in numbers], dtype=object)
    return pa.array(numbers.clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype))


def _finite_range(dtype: np.dtype[Any]) -> tuple[float, float]:
    return float(np.finfo(dtype).min), float(np.finfo(dtype).max)


def _label_fill(column: LabelColumn, cells: Cells, rows: NDArray[np.intp], codes: Floats) -> Fill:
    labels: list[Any] = list(column.levels)
    kind = cells.stored_as
    if kind is not None and is_bytes(kind):
        labels = [str(label).encode("latin-1", "replace") for label in labels]
    own = cells.as_labels()
    # The table's own object for a label, where it has one, keeps that label's exact type.
    for code, level in zip(column.codes_of(own), own.levels, strict=True):
        if code >= 0:
            labels[code] = level
    chosen = [labels[code] for code in codes.astype(np.intp).tolist()]
    order = tuple(labels) if column.ordered else ()
    fill = Fill(rows, chosen, bool(cells.gaps.all()) and not _holds(kind, labels[0]), order)
    return fill._replace(cells=fill.arrow(kind)) if kind and temporal_family(kind) else fill


def _holds(kind: pa.DataType | None, label: Any) -> bool:
    if kind is None or pa.types.is_dictionary(kind):
        return True
    if isinstance(label, str | bytes):
        return is_text(kind)
    if isinstance(label, bool):
        return bool(pa.types.is_boolean(kind))
    return bool(
        pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    )
