"""Parquet, read and written a batch at a time, keeping stored types such as INT96 and geometry."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qimpute.errors import QimputeError, listed_names
from qimpute.files.arrow import replaced, without_views
from qimpute.files.options import ReadOptions
from qimpute.files.source import Batch, Editor, Source

BATCH_CELLS = 1_000_000
_CODECS = {"UNCOMPRESSED": "none", "GZIP": "gzip", "BROTLI": "brotli", "ZSTD": "zstd", "LZ4": "lz4"}


class ParquetSource(Source):
    typed = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        stored = pq.read_metadata(path).schema
        _keep_geometry(stored)
        self._unit = _int96_unit(path, stored)
        self._settings = _writer_settings(stored)
        with self._open() as file:
            self._schema = file.schema_arrow
            # Arrow's copy of the schema lacks the keys that were added after it was written.
            if metadata := dict(file.metadata.metadata or {}):
                metadata.pop(b"ARROW:schema", None)
                self._schema = self._schema.with_metadata(metadata | (self._schema.metadata or {}))
            self._codec = "snappy"
            if file.num_row_groups and file.metadata.num_columns:
                compression = file.metadata.row_group(0).column(0).compression
                self._codec = _CODECS.get(compression, "snappy")
        self.set_names(self._schema.names)
        self.kinds = {name: "ignore" for name in self.names if name.startswith("__index_level_")}
        if changed := _retyped(stored, self._schema, self._settings):
            self.lost_if_rewritten.append(f"the stored type of {listed_names(changed)}")

    def _open(self) -> pq.ParquetFile:
        # Without the first two settings, a whole row group is held in memory.
        return pq.ParquetFile(
            self._path, buffer_size=2**16, pre_buffer=False, coerce_int96_timestamp_unit=self._unit
        )

    def batches(self) -> Iterator[Batch]:
        done = 0
        size = max(1_000, BATCH_CELLS // max(1, len(self.names)))
        with self._open() as file:
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(size, row_groups=[group], use_threads=False):
                    cells = list(map(without_views, batch.columns))
                    yield Batch(cells, done + 1 + np.arange(batch.num_rows))
                    done += batch.num_rows
        if not done:
            cells = [without_views(pa.nulls(0, field.type)) for field in self._schema]
            yield Batch(cells, np.arange(0))

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        def edited(batch: Batch) -> pa.Table:
            edit, cells, fields = editor(batch), list(batch.cells), list(self._schema)
            for j, fill in edit.fills.items():
                cells[j] = replaced(cells[j], fill.rows, fill.values)
                if cells[j].type != batch.cells[j].type:
                    fields[j] = fields[j].with_type(cells[j].type)
            new = [pa.array(mark, pa.bool_()) for mark in edit.marks]
            for added in edit.details:
                like = None if added.like is None else cells[added.like]
                new.append(added.array(len(batch.row_numbers), like, spelled=False))
            fields += [pa.field(name, it.type) for name, it in zip(new_names, new, strict=True)]
            schema = pa.schema(fields, self._schema.metadata)
            return pa.Table.from_arrays([*cells, *new], schema=schema)

        write_parquet(path, map(edited, self.batches()), self._codec, **self._settings)


def write_parquet(
    path: Path, tables: Iterable[pa.Table], codec: str = "snappy", **settings: bool
) -> None:
    tables = iter(tables)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema, compression=codec, **settings) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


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


def _keep_geometry(schema: pq.ParquetSchema) -> None:
    """Register the type of geometries if the file has any. Call it before reading cells."""
    logical_types = (str(leaf.logical_type) for leaf in _leaves(schema))
    if any(name.startswith(("Geometry", "Geography")) for name in logical_types):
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


def _int96_unit(path: Path, schema: pq.ParquetSchema) -> str:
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


def _writer_settings(schema: pq.ParquetSchema) -> dict[str, bool]:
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


def _retyped(old: pq.ParquetSchema, arrow: pa.Schema, settings: dict[str, bool]) -> list[str]:
    """The columns that would be stored as another type, found by writing a file with no rows."""
    with pq.ParquetWriter(trial := pa.BufferOutputStream(), arrow, **settings):
        pass
    new = pq.read_metadata(pa.BufferReader(trial.getvalue())).schema
    pairs = zip(_leaves(old), _leaves(new), strict=False)
    return [before.path for before, after in pairs if _type_of(before) != _type_of(after)]
