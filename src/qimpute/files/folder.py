"""A folder of Parquet files as one table, sampled and filled a file at a time by Dask."""

import secrets
import shutil
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.dataset as ds

from qimpute.errors import QimputeError, require
from qimpute.files.atomic import STANDARD_STREAM
from qimpute.files.cluster import merged_sample
from qimpute.files.details import Detail
from qimpute.files.formats.parquet import ParquetSource
from qimpute.files.options import ReadOptions
from qimpute.files.spelling.column import FileColumn, Reading
from qimpute.files.table_file import TableFile, explained
from qimpute.files.writing import Transform, write_filled
from qimpute.sampling.stream import Sample


class _Part(NamedTuple):
    path: Path
    n_rows: int
    # What the folder names on its path say, such as year=2024.
    keys: dict[str, pa.Scalar]
    options: ReadOptions


class _PartFile(TableFile):
    """One file, whose tables also have the columns that its path stands for."""

    def __init__(self, part: _Part) -> None:
        self._keys, options = part.keys, part.options
        with explained(str(part.path)):
            source = ParquetSource(part.path, options)
        # Options that name a key belong to the folder, not to the file.
        own = tuple(m for m in options.missing if m.partition("=")[0] not in part.keys)
        options = replace(options, kinds={}, bounds={}, missing=own)
        super().__init__(str(part.path), "parquet", source, options)

    def as_table(self, readings: Sequence[Reading]) -> pa.Table:
        table = super().as_table(readings)
        for name, value in self._keys.items():
            table = table.append_column(name, pa.repeat(value, table.num_rows))
        return table

    def with_gaps(self, among: Collection[str]) -> list[FileColumn]:
        """All the columns that the folder has chosen, so that every file gets the same marks."""
        return [column for column in self.columns if column.name in among]


class TableFolder(TableFile):
    """Offers what `fit` and `fill` need of a file: names, a sample, counts of gaps."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self._dask, self._root = require("dask", "dask"), Path(path).resolve()
        with explained(path):
            self._parts = list(_parts(self._root, options))
            source = ParquetSource(self._parts[0].path, options)
        source.set_names([*source.names, *self._parts[0].keys])
        super().__init__(path, "parquet", source, options)
        self._total = sum(part.n_rows for part in self._parts)

    def sample(self, seed: int = 0, size: int | None = None, stretch: int = 1) -> pa.Table:
        assert stretch == 1  # A folder is filled file by file, so rows have no neighbours.
        # Rows are numbered through the whole folder, so the sample ignores how it is cut.
        starts = accumulate((part.n_rows for part in self._parts), initial=0)
        survey = self._dask.delayed(_survey, nout=2)
        surveys = [
            survey(self._whole(part), start, size, seed, self.labels)
            for part, start in zip(self._parts, starts, strict=False)
        ]
        samples, tallies = zip(*surveys, strict=True)
        with explained(self.name):
            sample, tallies = self._dask.compute(merged_sample(samples), tallies)
        for column in self.columns:
            counted = [tally[column.name] for tally in tallies if column.name in tally]
            column.n_gaps = sum(other.n_gaps for other in counted)
            column.markers_seen = sum((other.markers_seen for other in counted), Counter())
        self._tallied = True
        return sample.table()

    def tally(self) -> None:
        if not self._tallied:
            self.sample(size=1)

    def write_filled(
        self,
        output: str,
        transform: Transform,
        columns: Collection[str],
        mark: bool,
        *,
        details: Sequence[Detail] = (),
    ) -> Counter[str]:
        """Write a folder of the same layout. It appears only once every file is complete."""
        target = Path(output).resolve()
        scratch = target.with_name(f".{secrets.token_hex(4)}-{target.name[-50:]}")
        paths = [scratch / part.path.relative_to(self._root) for part in self._parts]
        names = [column.name for column in self.with_gaps(columns)]
        write = partial(write_filled, transform=transform, columns=names, mark=mark)
        fill, shared = self._dask.delayed(_fill), self._whole(partial(write, details=details))
        try:
            for path in paths:
                path.parent.mkdir(parents=True, exist_ok=True)
            pairs = zip(self._parts, paths, strict=True)
            counts = self._dask.compute(*(fill(shared, self._whole(it), to) for it, to in pairs))
            for stray in set(scratch.rglob(".*")).difference(paths):  # left by a lost worker
                stray.unlink()
            scratch.replace(target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return sum(counts, Counter())

    def _whole(self, value: object) -> object:
        """Keep Dask from taking a value apart."""
        return self._dask.delayed(value, traverse=False)


def check_folder_output(output: str, source: str) -> None:
    target = Path(output).resolve()
    if output == STANDARD_STREAM or target.is_file() or (target.exists() and any(target.iterdir())):
        raise QimputeError("A folder is filled into a folder. Give -o a new or empty one.")
    if target.is_relative_to(Path(source).resolve()) or not target.parent.is_dir():
        raise QimputeError(
            f"Cannot write {output}: it must be in an existing folder, outside the input."
        )


def _parts(root: Path, options: ReadOptions) -> Iterator[_Part]:
    dataset = ds.dataset(root, format="parquet", partitioning="hive")
    fragments = list(dataset.get_fragments())
    if not fragments:
        raise QimputeError("The folder holds no Parquet file.")
    names = fragments[0].physical_schema.names
    keyed = [field for field in dataset.schema if field.name not in names]
    for fragment in fragments:
        if fragment.physical_schema.names != names:
            raise QimputeError(
                f"{fragment.path} has other columns than {fragments[0].path}. Fill them apart."
            )
        values = ds.get_partition_keys(fragment.partition_expression)
        keys = {field.name: pa.scalar(values.get(field.name), field.type) for field in keyed}
        yield _Part(Path(fragment.path), fragment.count_rows(), keys, options)


def _survey(
    part: _Part, start: int, size: int | None, seed: int, labels: list[str]
) -> tuple[Sample, dict[str, FileColumn]]:
    file, sample = _PartFile(part), None
    for table in file.tables():
        sample = sample or Sample(table.schema, size, seed, labels)
        sample.add(table, start + sample.n_rows)
    assert sample is not None
    return sample, {column.name: column for column in file.columns}


def _fill(write: Callable[[TableFile, Path], Counter[str]], part: _Part, to: Path) -> Counter[str]:
    return write(_PartFile(part), to)
