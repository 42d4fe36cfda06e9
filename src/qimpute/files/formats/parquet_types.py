"""Parquet types that Arrow would change on the way through: INT96 and geometry, among others."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qimpute.errors import QimputeError


class _Geometry(pa.ExtensionType):
    """Arrow keeps a geometry's type and reference system only if this name is registered."""

    def __init__(self, storage: pa.DataType, details: bytes) -> None:
        self._details = details
        super().__init__(storage, "geoarrow.wkb")

    def __arrow_ext_serialize__(self) -> bytes:
        return self._details

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: pa.DataType, details: bytes) -> "_Geometry":
        return cls(storage, details)


def _leaves(schema: pq.ParquetSchema) -> list[Any]:
    return [schema.column(j) for j in range(len(schema))]


def keep_geometry(schema: pq.ParquetSchema) -> None:
    """To be called before the file is opened for its cells."""
    if any(
        str(leaf.logical_type).startswith(("Geometry", "Geography")) for leaf in _leaves(schema)
    ):
        with suppress(pa.ArrowKeyError):  # registered already
            pa.register_extension_type(_Geometry(pa.binary(), b""))


def _timestamps(cells: pa.Array, unit: str) -> Iterator[np.ndarray]:
    """The ticks of the timestamps in a column, however deeply they are nested."""
    if pa.types.is_timestamp(cells.type):
        assert cells.type.unit == unit
        yield cells.drop_null().cast(pa.int64()).to_numpy()
    elif pa.types.is_struct(cells.type):
        for field in cells.flatten():
            yield from _timestamps(field, unit)
    elif pa.types.is_nested(cells.type):
        yield from _timestamps(cells.values, unit)


def int96_unit(path: Path, schema: pq.ParquetSchema) -> str:
    """The unit in which a file's INT96 times are read exactly.

    64 bits of nanoseconds, Arrow's default, wrap round outside the years 1677 to 2262.
    """
    names = [leaf.path for leaf in _leaves(schema) if leaf.physical_type == "INT96"]

    def ticks(unit: str) -> Iterator[np.ndarray]:
        with pq.ParquetFile(path, coerce_int96_timestamp_unit=unit, buffer_size=2**16) as file:
            for batch in file.iter_batches(columns=names, use_threads=False):
                for cells in batch.columns:
                    yield from _timestamps(cells, unit)

    exact = {"us": True, "ns": True}
    for ms, us, ns in zip(*map(ticks, ("ms", "us", "ns")), strict=True) if names else ():
        exact["us"] &= bool((us // 1000 == ms).all() and (us * 1000 == ns).all())
        exact["ns"] &= bool((ns // 10**6 == ms).all())
    if not any(exact.values()):
        raise QimputeError(
            f"Its INT96 times ({', '.join(names[:5])}) span more than 64 bits can hold at their "
            "precision, so some would change. Save them as TIMESTAMP_MICROS."
        )
    return "us" if exact["us"] else "ns"


def writer_settings(schema: pq.ParquetSchema) -> dict[str, bool]:
    """How Arrow must write to store the columns as this file does. Each holds for all columns."""
    leaves = _leaves(schema)
    stamps = [x for x in leaves if x.physical_type == "INT96" or x.logical_type.type == "TIMESTAMP"]
    decimals = [x for x in leaves if x.logical_type.type == "DECIMAL"]
    times = [x for x in leaves if x.logical_type.type == "TIME"]
    settings = {
        "use_deprecated_int96_timestamps": {x.physical_type for x in stamps} == {"INT96"},
        "store_decimal_as_integer": any(x.physical_type.startswith("INT") for x in decimals),
        "write_time_adjusted_to_utc": int(pa.__version__.partition(".")[0]) >= 22
        and {_type_of(x)[1].get("isAdjustedToUTC") for x in times} == {True},
    }
    return {name: True for name, wanted in settings.items() if wanted}


def _type_of(leaf: Any) -> tuple[str, dict[str, Any]]:
    logical = json.loads(leaf.logical_type.to_json())
    if logical["Type"] == "Int" and logical["isSigned"] and logical["bitWidth"] >= 32:
        logical = {"Type": "None"}  # it says no more than the physical type
    hints = ("is_from_converted_type", "force_set_converted_type")
    return leaf.physical_type, {key: value for key, value in logical.items() if key not in hints}


def retyped(old: pq.ParquetSchema, arrow: pa.Schema, settings: dict[str, bool]) -> list[str]:
    """The columns that would be stored as another type, found by writing a file with no rows."""
    with pq.ParquetWriter(trial := pa.BufferOutputStream(), arrow, **settings):
        pass
    new = pq.read_metadata(pa.BufferReader(trial.getvalue())).schema
    pairs = zip(_leaves(old), _leaves(new), strict=False)
    return [before.path for before, after in pairs if _type_of(before) != _type_of(after)]
