"""Values as cells of the type that a column is stored in."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qimpute.arrays import Floats, Indices
from qimpute.errors import QimputeError
from qimpute.tables import storage
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.labels import Label, loose_key
from qimpute.tables.storage import CONVERSION_ERRORS, TEMPORAL, content_of, unit_of
from qimpute.tables.times import nanoseconds, time_text

_WIDE = Context(prec=100)


class NewCells(NamedTuple):
    """New cells for some rows of a column, as an Arrow array or as Python objects."""

    rows: Indices
    cells: pa.Array | list[Any]
    # The column is all gaps and its type was a guess (NaN among labels, say), so it changes.
    retype: bool = False
    # An ordered column's labels, for placing one that the table has not declared.
    order: tuple[Any, ...] = ()

    def objects(self) -> NDArray[np.object_]:
        cells = self.cells if isinstance(self.cells, list) else self.cells.to_pylist()
        return np.fromiter(cells, dtype=object, count=len(cells))

    def arrow(self) -> pa.Array:
        if not isinstance(self.cells, list):
            return self.cells
        try:
            return pa.array(self.cells)
        except CONVERSION_ERRORS:
            return pa.array(map(str, self.cells))


def cannot_hold(name: Any, cause: Exception) -> QimputeError:
    return QimputeError(
        f"Column {name!r} has a type that cannot hold its fills ({cause}). Convert it to the type "
        "it had when the model was fitted."
    )


def as_new_cells(column: Column, cells: Cells, rows: Indices, values: Floats) -> NewCells:
    """Convert valid `values` to cells for these rows, in the type that the column is stored in."""
    try:
        kind, at_fit = cells.stored_as, storage.named_type(column.stored_as)
        retype = bool(cells.gaps.all()) and not _suits(kind, at_fit, column)
        # The type of objects depends on the batch, and a row's fill must not.
        is_alike = at_fit is None or content_of(kind) == content_of(at_fit)
        if retype or (cells.boxed and is_alike):
            kind = at_fit
        if isinstance(column, NumberColumn):
            column = column.reaching(values)
            return NewCells(rows, _numbers(column, column.exact(values), kind), retype)
        assert isinstance(column, LabelColumn)
        return _labels(column, cells, rows, values.astype(np.intp), kind)._replace(retype=retype)
    except CONVERSION_ERRORS as error:
        raise cannot_hold(column.name, error) from error


def _suits(kind: pa.DataType | None, at_fit: pa.DataType | None, column: Column) -> bool:
    """Whether a type holds the same sort of values as the one that the column had at fit."""
    if kind is None or at_fit is None:
        return kind is at_fit
    return (
        content_of(kind) == content_of(at_fit)
        and bool(getattr(kind, "tz", None)) == bool(getattr(at_fit, "tz", None))
        and not (pa.types.is_integer(kind) and column.kind == "float")
    )


def _numbers(
    column: NumberColumn, numbers: NDArray[Any], kind: pa.DataType | None
) -> pa.Array | list[Any]:
    content = content_of(kind)
    if column.family in TEMPORAL:
        if content == column.family:
            return storage.as_temporal(numbers // unit_of(kind), kind)
        if content not in (None, "text"):
            raise TypeError(f"it holds {kind}, not values of kind date")
        plain: list[Any] = [time_text(int(number), column.family) for number in numbers.tolist()]
    elif content != "number":
        plain = [int(number) if column.step else number for number in numbers.tolist()]
    elif pa.types.is_floating(kind):
        return _floats(column, numbers, np.dtype(f"f{kind.byte_width}"))  # type: ignore[union-attr]
    else:
        return (_integers if pa.types.is_integer(kind) else _decimals)(column, numbers, kind)
    return plain if kind is None else _converted(plain, kind)


def _floats(column: NumberColumn, numbers: NDArray[Any], dtype: np.dtype[Any]) -> pa.Array:
    if dtype.itemsize == 8:
        return pa.array(numbers.astype(float, copy=False))
    largest = float(np.finfo(dtype).max)
    if max(-column.low, column.high) > largest:
        raise OverflowError(f"the values at fit do not fit in {dtype}")
    narrow = numbers.astype(float).clip(-largest, largest).astype(dtype)
    # Rounding to fewer digits must not carry a fill past a bound.
    below, above = narrow.astype(float) < column.floor, narrow.astype(float) > column.ceiling
    if column.floor < column.ceiling:
        narrow[below] = np.nextafter(narrow[below], dtype.type(np.inf))
        narrow[above] = np.nextafter(narrow[above], dtype.type(-np.inf))
    return pa.array(narrow)


def _integers(column: NumberColumn, numbers: NDArray[Any], kind: pa.DataType) -> pa.Array:
    limits = np.iinfo(f"{'i' if pa.types.is_signed_integer(kind) else 'u'}{kind.byte_width}")
    if numbers.dtype.kind == "f":
        floor, ceiling = math.ceil(column.floor), math.floor(column.ceiling)
        numbers = np.rint(numbers).clip(float(floor), float(ceiling))
    # The user's bounds may be wider than the type. Observed values that are would be misstated.
    if limits.min <= column.low and column.high <= limits.max:
        if numbers.dtype.kind == "f" and np.abs(numbers).max(initial=0) >= 2**53:
            numbers = np.array([int(number) for number in numbers], dtype=object)
        numbers = numbers.clip(limits.min, limits.max)
    return pa.array(numbers, kind)


def _decimals(column: NumberColumn, numbers: NDArray[Any], kind: pa.DataType) -> pa.Array:
    def rounded(number: float, direction: str | None = None) -> Decimal:
        return Decimal(str(number)).quantize(Decimal(1).scaleb(-kind.scale), direction, _WIDE)

    floor, ceiling = rounded(column.floor, ROUND_CEILING), rounded(column.ceiling, ROUND_FLOOR)
    return pa.array([min(max(rounded(one), floor), ceiling) for one in numbers.tolist()], kind)


def _labels(
    column: LabelColumn, cells: Cells, rows: Indices, codes: Indices, kind: pa.DataType | None
) -> NewCells:
    labels: list[Any] = list(column.levels if kind is not None else column.objects or column.levels)
    if cells.family == "label" and (kind is None or content_of(kind) == "text"):
        # The table's own spelling or object for a label, where it has one.
        for code, level in zip(column.codes_of(cells), cells.levels, strict=True):
            if code >= 0 and (kind is None or isinstance(level, str)):
                labels[code] = level
    if kind is None:
        order = tuple(labels) if column.ordered else ()
        return NewCells(rows, [labels[code] for code in codes.tolist()], order=order)
    # Only the labels that are used have to fit the type.
    used = np.flatnonzero(np.bincount(codes))
    filled = _converted([labels[code] for code in used], kind).take(np.searchsorted(used, codes))
    try:
        order = tuple(_converted(labels, kind).to_pylist()) if column.ordered else ()
    except CONVERSION_ERRORS:
        order = ()
    return NewCells(rows, filled, order=order)


def _converted(labels: list[Label], kind: pa.DataType) -> pa.Array:
    """Labels as values of a type, or of its plain form if it is a view."""
    content = content_of(kind)
    if content == "text":
        return pa.array([_text(label) for label in labels], pa.large_string())
    if content == "bytes":
        return pa.array([_text(label).encode("latin-1") for label in labels], pa.large_binary())
    if content in TEMPORAL:
        ticks = [nanoseconds(label, str(content)) // unit_of(kind) for label in labels]
        return storage.as_temporal(np.array(ticks), kind)
    if content is None:
        raise TypeError(f"its type is {kind}")
    numbers = [loose_key(label) for label in labels]
    for number in numbers:
        if isinstance(number, str) or (content == "bool" and number not in (0, 1)):
            raise ValueError(f"{number!r} is no {kind}")
    if content == "bool":
        return pa.array(map(bool, numbers), kind)
    if pa.types.is_floating(kind):
        return pa.array(np.array(numbers, dtype=f"f{kind.byte_width}"))
    texts = [_text(int(label) if isinstance(label, bool) else label) for label in labels]
    return pa.array(texts, pa.string()).cast(kind)


def _text(label: Label) -> str:
    is_whole = isinstance(label, float) and label.is_integer() and abs(label) < 2**63
    return str(int(label) if is_whole else label)
