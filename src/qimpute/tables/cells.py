"""One column of any table, read into one form."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Family: TypeAlias = Literal["number", "datetime", "duration", "time", "label", "other"]
Rows: TypeAlias = NDArray[np.intp] | slice

TEMPORAL = ("datetime", "duration", "time")
NANOSECONDS = {"D": 86_400 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
CONVERSION_ERRORS = (pa.ArrowException, ValueError, TypeError, OverflowError)
# Python objects that are at least this share numbers are a number column with stray text in it.
_MOSTLY = 0.9


@dataclass(frozen=True)
class Cells:
    family: Family
    gaps: NDArray[np.bool_]
    # Numbers, multiples of `unit` nanoseconds, or positions in `levels`. Arbitrary at the gaps.
    ticks: NDArray[Any]
    # How the table stores them; None for Python objects of mixed or unusual types.
    stored_as: pa.DataType | None = None
    unit: int = 1
    levels: list[Any] = field(default_factory=list)
    ordered: bool = False

    def take(self, rows: Rows) -> "Cells":
        return replace(self, gaps=self.gaps[rows], ticks=self.ticks[rows])

    def hiding(self, hidden: NDArray[np.bool_]) -> "Cells":
        return replace(self, gaps=self.gaps | hidden)

    def known(self) -> NDArray[Any]:
        """The ticks that a model can learn from: no gaps and no infinities."""
        ticks = self.ticks[~self.gaps]
        return ticks[np.isfinite(ticks)] if ticks.dtype.kind == "f" else ticks

    def as_labels(self) -> "Cells":
        if self.family == "label":
            return self
        distinct = np.unique(self.known())
        codes = np.searchsorted(distinct, self.ticks)
        unknown = self.gaps | ~np.isfinite(self.ticks)
        levels = distinct.tolist()
        if self.family in TEMPORAL:
            levels = as_temporal(distinct, self.stored_as).cast(pa.string()).to_pylist()
        return Cells("label", unknown, codes, self.stored_as, levels=levels)


def read_arrow(array: pa.Array | pa.ChunkedArray) -> Cells:
    kind = array.type
    if pa.types.is_dictionary(kind):
        return _read_dictionary(array)
    gaps = _to_numpy(array.is_null())
    if is_text(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return replace(_read_dictionary(without_views(array).dictionary_encode()), stored_as=kind)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        ticks = _to_numpy(array.cast(pa.float64()))
        return Cells("number", np.isnan(ticks), ticks, kind)
    if pa.types.is_integer(kind):
        return Cells("number", gaps, _to_numpy(array.fill_null(0)), kind)
    family = temporal_family(kind)
    if family:
        ticks = _to_numpy(array.cast(_integer_type(kind)).fill_null(0))
        if pa.types.is_date64(kind):
            return Cells(family, gaps, ticks, kind, NANOSECONDS["ms"])
        return Cells(family, gaps, ticks, kind, NANOSECONDS[getattr(kind, "unit", "D")])
    return Cells("other", gaps, np.zeros(len(gaps), dtype=np.int8), kind)


def read_numpy(values: NDArray[Any]) -> Cells:
    if values.dtype.kind in "fiu":
        if values.dtype.kind == "f":
            stored_as = pa.from_numpy_dtype(values.dtype) if values.itemsize <= 8 else pa.float64()
            return Cells("number", np.isnan(values), values.astype(float, copy=False), stored_as)
        return Cells(
            "number", np.zeros(len(values), bool), values, pa.from_numpy_dtype(values.dtype)
        )
    if values.dtype.kind in "Mm":
        if np.datetime_data(values.dtype)[0] not in ("s", "ms", "us", "ns"):
            values = values.astype(f"{values.dtype.kind}8[s]")
        return read_arrow(pa.array(np.ascontiguousarray(values), from_pandas=True))
    return read_objects(values.astype(object))


def read_objects(values: NDArray[np.object_]) -> Cells:
    gaps = np.fromiter(map(_is_gap, values), dtype=bool, count=len(values))
    observed = values[~gaps]
    types = set(map(type, observed))
    is_numeric = all(map(_is_number_type, types))
    if len(types) <= 1 or is_numeric:
        try:
            cells = read_arrow(pa.array(np.where(gaps, None, values).tolist()))
        except CONVERSION_ERRORS:
            pass
        else:
            return cells
    numbers = np.array([_is_number_type(type(value)) for value in values], dtype=bool) & ~gaps
    ticks = np.zeros(len(values))
    try:
        if numbers.sum() >= _MOSTLY * len(observed):
            # As infinities, the strays are kept and mean nothing to the model.
            ticks[~numbers], ticks[numbers] = np.inf, values[numbers]
            return Cells("number", gaps, ticks, pa.float64())
        code_of: dict[Any, int] = {}
        ticks[~gaps] = [code_of.setdefault(value, len(code_of)) for value in observed]
    except (TypeError, OverflowError):  # Lists and the like, which cannot be labels.
        return Cells("other", gaps, ticks)
    if all(issubclass(kind, complex | np.complexfloating) for kind in types):
        return Cells("other", gaps, ticks)
    return Cells("label", gaps, ticks.astype(np.int32), levels=list(code_of))


def _is_gap(value: Any) -> bool:
    if value is None or type(value).__name__ == "NAType":
        return True
    try:
        return (value != value) in (True,)
    except (ValueError, TypeError, ArithmeticError):
        return False


def _is_number_type(kind: type) -> bool:
    return issubclass(kind, Real) and not issubclass(kind, bool | np.timedelta64)


def _read_dictionary(array: pa.Array | pa.ChunkedArray) -> Cells:
    array = whole(array)
    levels = array.dictionary.to_pylist()
    codes = _to_numpy(array.indices.cast(pa.int32()).fill_null(len(levels)))
    gaps = np.array([*map(_is_gap, levels), True])[codes]
    return Cells("label", gaps, codes, array.type, levels=levels, ordered=array.type.ordered)


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _to_numpy(array: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    return array.to_numpy(zero_copy_only=False)


def without_views(array: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Most of Arrow's compute functions do not take view types."""
    if pa.types.is_string_view(array.type):
        return array.cast(pa.large_string())
    if pa.types.is_binary_view(array.type):
        return array.cast(pa.large_binary())
    return array.cast(pa.string()) if pa.types.is_null(array.type) else array


def is_bytes(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or (
        pa.types.is_fixed_size_binary(kind)
    )


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view()) or is_bytes(kind)


def temporal_family(kind: pa.DataType) -> Family | None:
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "datetime"
    if pa.types.is_duration(kind):
        return "duration"
    return "time" if pa.types.is_time(kind) else None


def _integer_type(kind: pa.DataType) -> pa.DataType:
    return pa.int32() if kind.bit_width == 32 else pa.int64()


def as_temporal(ticks: NDArray[Any], kind: pa.DataType) -> pa.Array:
    return pc.cast(pa.array(ticks.astype(np.int64)), _integer_type(kind)).cast(kind)
