"""Small operations on Arrow arrays that pyarrow lacks, or offers for some types only."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from qimpute.arrays import Indices
from qimpute.errors import QimputeError

AnyArray: TypeAlias = pa.Array | pa.ChunkedArray


def whole(array: AnyArray) -> pa.Array:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def without_views(array: AnyArray) -> AnyArray:
    """Cast a view type to a plain one, as most of Arrow's compute functions take no views."""
    if pa.types.is_string_view(array.type):
        return array.cast(pa.large_string())
    return array.cast(pa.large_binary()) if pa.types.is_binary_view(array.type) else array


def spliced_order(n_rows: int, rows: Indices) -> Indices:
    """The indices that move fills, appended to a column, to their `rows`."""
    order = np.arange(n_rows)
    order[rows] = n_rows + np.arange(len(rows))
    return order


def replaced(cells: pa.Array, rows: np.ndarray, new: pa.Array) -> pa.Array:
    """`cells` with `new` at the ascending `rows`. Unlike Arrow's own kernels, for any type."""
    if not len(rows):
        return cells
    if len(rows) == len(cells):  # an empty column's type may be a guess, which a fill overrules
        return new
    return pa.concat_arrays([cells, new.cast(cells.type)]).take(spliced_order(len(cells), rows))


def flags(condition: pa.Array) -> np.ndarray:
    """An Arrow condition as NumPy booleans, with null as false."""
    known = condition.fill_null(False) if condition.null_count else condition
    return known.to_numpy(zero_copy_only=False)


def bytes_of(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """A text array's bytes, and where each cell starts in them, followed by the last one's end."""
    _, offset_buffer, text_buffer = cells.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32)[cells.offset :][: len(cells) + 1]
    return np.frombuffer(text_buffer or b"", np.uint8)[: offsets[-1]], offsets


def may_have_space(cells: pa.Array) -> bool:
    """False if a text array has no space, no control character and nothing beyond ASCII."""
    text, offsets = bytes_of(cells)
    return bool(text[offsets[0] :].view(np.int8).min(initial=127) <= ord(" "))


def python_values(column: pa.Array) -> list[Any]:
    """A column as Python objects, or as text where those would not hold its values."""
    if pa.types.is_timestamp(column.type) and column.type.unit == "ns":
        try:
            column = column.cast(pa.timestamp("us", column.type.tz))
        except pa.ArrowInvalid:
            return column.cast(pa.string()).to_pylist()
    try:
        return column.to_pylist()
    except OverflowError:  # outside the years 1 to 9999
        if not (pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)):
            raise QimputeError("A date or a duration is out of range. Write Parquet.") from None
        zone = "Z" if getattr(column.type, "tz", None) else ""
        times = map(str, column.to_numpy(zero_copy_only=False))
        return [None if text == "NaT" else text.replace("T", " ") + zone for text in times]


def python_rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    return zip(*map(python_values, table.columns), strict=True)


def map_distinct(cells: pa.Array, convert: Callable[[Any], Any], type_: pa.DataType) -> pa.Array:
    """Apply a Python function once per distinct cell."""
    coded = cells.dictionary_encode()
    converted = [convert(cell) for cell in coded.dictionary.to_pylist()]
    return pa.array(converted, type_).take(coded.indices)
