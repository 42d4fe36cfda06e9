"""Parquet, read and written a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qimpute.errors import listed_names
from qimpute.files.formats import parquet_types
from qimpute.files.options import ReadOptions
from qimpute.files.source import Batch, Editor, Source, replaced

BATCH_CELLS = 1_000_000
_CODECS = {"UNCOMPRESSED": "none", "GZIP": "gzip", "BROTLI": "brotli", "ZSTD": "zstd", "LZ4": "lz4"}


class ParquetSource(Source):
    typed = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        stored = pq.read_metadata(path).schema
        parquet_types.keep_geometry(stored)
        self._unit = parquet_types.int96_unit(path, stored)
        self._settings = parquet_types.writer_settings(stored)
        with self._open() as file:
            self._schema = file.schema_arrow
            # Arrow's copy of the schema lacks the keys that were added after it was written.
            if metadata := dict(file.metadata.metadata or {}):
                metadata.pop(b"ARROW:schema", None)
                self._schema = self._schema.with_metadata(metadata | (self._schema.metadata or {}))
            self._codec = "snappy"
            if file.num_row_groups and file.metadata.num_columns:
                self._codec = _CODECS.get(
                    file.metadata.row_group(0).column(0).compression, "snappy"
                )
        self.set_names(self._schema.names)
        self.kinds = {name: "ignore" for name in self.names if name.startswith("__index_level_")}
        if changed := parquet_types.retyped(stored, self._schema, self._settings):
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
                    cells = list(map(_workable, batch.columns))
                    yield Batch(cells, done + 1 + np.arange(batch.num_rows))
                    done += batch.num_rows
        if not done:
            yield Batch(
                [_workable(pa.nulls(0, field.type)) for field in self._schema], np.arange(0)
            )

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
            fields += [
                pa.field(*pair) for pair in zip(new_names, (it.type for it in new), strict=True)
            ]
            schema = pa.schema(fields, self._schema.metadata)
            return pa.Table.from_arrays([*cells, *new], schema=schema)

        write_parquet(path, map(edited, self.batches()), self._codec, **self._settings)


def _workable(cells: pa.Array) -> pa.Array:
    """Few of Arrow's kernels take its view types."""
    if pa.types.is_string_view(cells.type):
        return cells.cast(pa.large_string())
    return cells.cast(pa.large_binary()) if pa.types.is_binary_view(cells.type) else cells


def write_parquet(
    path: Path, tables: Iterable[pa.Table], codec: str = "snappy", **settings: bool
) -> None:
    tables = iter(tables)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema, compression=codec, **settings) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
