"""One column of any table, read into one form."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, TypeAlias, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qimpute.arrays import Bits, Indices
from qimpute.files.arrow import AnyArray, whole, without_views
from qimpute.tables import storage
from qimpute.tables.storage import CONVERSION_ERRORS, TEMPORAL, Family, content_of
from qimpute.tables.times import time_text

RowSelection: TypeAlias = Indices | slice
EVERY_ROW = slice(None)
# Python reads so few cells before Arrow has set up its calls.
_FEW_CELLS = 16

# Python objects that all belong to one of these groups are read as a column of that type.
_ALIKE = (
    (str, np.str_),
    (bytes, np.bytes_),
    (bool, np.bool_),
    (Decimal,),
    (datetime.date,),
    (datetime.time,),
    (np.datetime64,),
    (np.timedelta64,),
)


@dataclass(frozen=True)
class Cells:
    family: Family
    gaps: Bits
    # Numbers, multiples of `unit` nanoseconds, or positions in `levels`. Arbitrary at the gaps.
    ticks: NDArray[Any]
    # The type of the values; None for Python objects of mixed or unusual types.
    stored_as: pa.DataType | None = None
    unit: int = 1
    levels: list[Any] = field(default_factory=list)
    ordered: bool = False
    # The cells are Python objects, so `stored_as` only describes those that happen to be here.
    boxed: bool = False

    def take(self, rows: RowSelection) -> "Cells":
        return replace(self, gaps=self.gaps[rows], ticks=self.ticks[rows])

    def hiding(self, hidden: Bits) -> "Cells":
        return replace(self, gaps=self.gaps | hidden)

    def known(self) -> NDArray[Any]:
        """The ticks that a model can learn from: no gaps and no infinities."""
        if self.ticks.dtype.kind != "f":
            return self.ticks[~self.gaps]
        return self.ticks[np.isfinite(self.ticks) & ~self.gaps].astype(float, copy=False)

    def as_labels(self) -> "Cells":
        if self.family == "label":
            return self
        distinct = np.unique(self.known())
        codes = np.searchsorted(distinct, self.ticks)
        unknown = self.gaps | ~np.isfinite(self.ticks)
        levels = distinct.tolist()
        if self.family in TEMPORAL:
            levels = [time_text(tick * self.unit, self.family) for tick in levels]
        return Cells("label", unknown, codes, self.stored_as, levels=levels, boxed=self.boxed)


def unusable(gaps: Bits, stored_as: pa.DataType | None = None) -> Cells:
    """Lists, records and the like, of which only the gaps are known."""
    return Cells("other", gaps, np.zeros(len(gaps), dtype=np.int8), stored_as)


def read_arrow(array: AnyArray) -> Cells:
    kind = array.type
    if pa.types.is_run_end_encoded(kind):
        return read_arrow(pc.run_end_decode(array))
    if pa.types.is_dictionary(kind):
        return _read_dictionary(whole(array), kind.value_type)
    content = content_of(kind)
    if content in ("text", "bytes", "bool"):
        if len(array) <= _FEW_CELLS:
            return _read_few_labels(array.to_pylist(), kind)
        return _read_dictionary(whole(without_views(array).dictionary_encode()), kind)
    if pa.types.is_decimal(kind):
        # By way of text, because the direct cast does not give the nearest float.
        return replace(read_arrow(array.cast(pa.string()).cast(pa.float64())), stored_as=kind)
    if pa.types.is_floating(kind):
        return read_numpy(_to_numpy(array))
    gaps = _to_numpy(array.is_null())
    if content == "number":
        return Cells("number", gaps, _to_numpy(array.fill_null(0)), kind)
    if content in TEMPORAL:
        ticks = _to_numpy(array.cast(storage.tick_type(kind)).fill_null(0))
        return Cells(cast(Family, content), gaps, ticks, kind, storage.unit_of(kind))
    return unusable(gaps, kind)


def _read_few_labels(labels: list[Any], kind: pa.DataType) -> Cells:
    levels = [label for label in dict.fromkeys(labels) if label is not None]
    codes = np.array(list(map([*levels, None].index, labels)), dtype=np.int32)
    return Cells("label", codes == len(levels), codes, kind, levels=levels)


def _read_dictionary(array: pa.DictionaryArray, kind: pa.DataType) -> Cells:
    dictionary = without_views(array.dictionary)
    codes = _to_numpy(array.indices.cast(pa.int32()).fill_null(len(dictionary)))
    gaps = np.append(_to_numpy(dictionary.is_null(nan_is_null=True)), True)[codes]
    if content_of(kind) is None:
        return unusable(gaps, kind)
    levels = dictionary.to_pylist()
    return Cells("label", gaps, codes, kind, levels=levels, ordered=array.type.ordered)


def _to_numpy(array: AnyArray) -> NDArray[Any]:
    return array.to_numpy(zero_copy_only=False)


def read_numpy(values: NDArray[Any]) -> Cells:
    """Read a NumPy column. Numbers are not copied."""
    dtype = values.dtype
    if dtype.kind == "f":
        if dtype.itemsize > 8:
            return read_numpy(values.astype(float))
        return Cells("number", np.isnan(values), values, pa.from_numpy_dtype(dtype))
    if dtype.kind in "iu":
        return Cells("number", np.zeros(len(values), bool), values, pa.from_numpy_dtype(dtype))
    if dtype.kind == "b":
        return read_arrow(pa.array(values))
    if dtype.kind in "Mm":
        if np.datetime_data(dtype)[0] not in ("s", "ms", "us", "ns"):
            values = values.astype(f"{dtype.kind}8[s]")
        return read_arrow(pa.array(np.ascontiguousarray(values), from_pandas=True))
    if dtype.kind in "cV":
        return unusable(values != values)
    return replace(_read_objects(values.astype(object, copy=False)), boxed=dtype.kind == "O")


def _read_objects(values: NDArray[np.object_]) -> Cells:
    types = set(map(type, values))
    if str in types and types <= {str, float, type(None)}:
        with suppress(*CONVERSION_ERRORS):  # Text with None or NaN, the usual case, is quick.
            return read_arrow(pa.array(values, pa.large_string(), from_pandas=True))
    gaps = np.fromiter(map(_is_gap, values), dtype=bool, count=len(values))
    observed = values[~gaps]
    types = set(map(type, observed))
    is_numeric = all(map(is_number_type, types))
    if is_numeric or _are_alike(types):
        nulled = values.copy()
        nulled[gaps] = None
        with suppress(*CONVERSION_ERRORS):
            return read_arrow(pa.array(nulled.tolist()))
    code_of: dict[Any, int] = {}
    ticks = np.zeros(len(values), dtype=float if is_numeric else np.int32)
    try:
        if is_numeric:  # Integers beyond 64 bits.
            ticks[~gaps] = observed
            return Cells("number", gaps, ticks)
        ticks[~gaps] = [code_of.setdefault(value, len(code_of)) for value in observed]
    except (TypeError, OverflowError):  # Lists and the like, which cannot be labels.
        return unusable(gaps)
    return Cells("label", gaps, ticks, levels=list(code_of))


def _are_alike(types: set[type]) -> bool:
    bases = datetime.datetime, datetime.timedelta
    share_a_base = any(all(issubclass(kind, base) for kind in types) for base in bases)
    return share_a_base or any(types <= set(group) for group in _ALIKE)


def _is_gap(value: Any) -> bool:
    if value is None or type(value).__name__ == "NAType":
        return True
    try:
        return (value != value) in (True,)
    except (ValueError, TypeError, ArithmeticError):
        return False


def is_number_type(kind: type) -> bool:
    is_numpy = issubclass(kind, np.integer | np.floating) and kind is not np.timedelta64
    return is_numpy or kind in (int, float)
