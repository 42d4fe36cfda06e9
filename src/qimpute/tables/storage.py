"""Arrow types, which describe how any library stores a column: their content, unit and name."""

import re
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qimpute.tables.times import NANOSECONDS

Family: TypeAlias = Literal["number", "datetime", "duration", "time", "label", "other"]

TEMPORAL = ("datetime", "duration", "time")
CONVERSION_ERRORS = (pa.ArrowException, ValueError, TypeError, ArithmeticError, LookupError)

_CONTENTS = {
    "number": (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal),
    "text": (pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view),
    "bool": (pa.types.is_boolean,),
    "datetime": (pa.types.is_timestamp, pa.types.is_date),
    "duration": (pa.types.is_duration,),
    "time": (pa.types.is_time,),
    "bytes": (
        pa.types.is_binary,
        pa.types.is_large_binary,
        pa.types.is_binary_view,
        pa.types.is_fixed_size_binary,
    ),
}
_content_by_id: dict[int, str | None] = {}


def content_of(kind: pa.DataType | None) -> str | None:
    """What a type holds, whatever its width or unit; None if it is nothing that we can fill."""
    if kind is None:
        return None
    if kind.id not in _content_by_id:
        matching = (name for name, tests in _CONTENTS.items() if any(test(kind) for test in tests))
        _content_by_id[kind.id] = next(matching, None)
    return _content_by_id[kind.id]


def unit_of(kind: pa.DataType) -> int:
    """A temporal type's tick, in nanoseconds."""
    return NANOSECONDS["ms" if pa.types.is_date64(kind) else getattr(kind, "unit", "D")]


def tick_type(kind: pa.DataType) -> pa.DataType:
    return pa.int32() if kind.bit_width == 32 else pa.int64()


def as_temporal(ticks: NDArray[Any], kind: pa.DataType) -> pa.Array:
    return pa.array(ticks.astype(np.int64)).cast(tick_type(kind)).cast(kind)


def type_name(kind: pa.DataType | None) -> str | None:
    """The name under which a model remembers a type, widened to hold any value of its kind."""
    content = content_of(kind)
    if kind is None or content is None:
        return None
    if pa.types.is_decimal(kind):
        return f"decimal({38 if kind.precision <= 38 else 76}, {kind.scale})"
    return {"text": "string", "bytes": "binary"}.get(content, str(kind))


@lru_cache(maxsize=256)
def named_type(name: str | None) -> pa.DataType | None:
    if name is None:
        return None
    if found := re.fullmatch(r"decimal\((38|76), (-?\d\d?)\)", name):
        return (pa.decimal128 if found[1] == "38" else pa.decimal256)(int(found[1]), int(found[2]))
    if found := re.fullmatch(r"timestamp\[(\w+), tz=(.+)\]", name):
        return pa.timestamp(found[1], found[2])
    return pa.type_for_alias(name)
