"""Write a file's table with its gaps filled: in place of the gaps, or in another format."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.errors import QimputeError
from qimpute.files.atomic import check_output
from qimpute.files.formats.registry import (
    extension,
    output_format,
    output_path,
    output_separator,
    write_tables,
)
from qimpute.files.source import Batch, Edit, Patch, flags, replaced, unique_names
from qimpute.files.spelling.column import FileColumn, Reading
from qimpute.files.spelling.labels import LabelStyle
from qimpute.files.spelling.numbers import NumberStyle
from qimpute.files.table_file import TableFile

Transform = Callable[[pa.Table], pa.Table]


def check_table_output(output: str | Path, *inputs: str | Path | None) -> None:
    """Refuse, before any long work, an output to which a table cannot be written."""
    check_output(output, *inputs)
    output_format(output)


def write_filled(
    file: TableFile,
    output: str | Path,
    transform: Transform,
    columns: Collection[str],
    mark: bool = False,
) -> Counter[str]:
    """Write the file with the fills that `transform` gives to `columns`, and count them.

    With `mark`, each of those that has gaps gains a column that says which cells were filled.
    """
    targets = file.with_gaps(columns)
    positions = {column.position for column in targets}
    to_mark = targets if mark else []
    names = unique_names([*file.source.names, *(f"{column.name}_filled" for column in to_mark)])
    mark_names = names[len(file.source.names) :]
    counts: Counter[str] = Counter()
    done = 0

    def edit(batch: Batch, readings: list[Reading] | None = None) -> Edit:
        nonlocal done
        readings = readings or file.readings(batch)
        fills = {}
        if targets and any(reading.gaps.any() for reading in readings):
            fills = _fills(file, readings, transform(file.as_table(readings)))
            fills = {j: fill for j, fill in fills.items() if j in positions}
        counts.update({file.source.names[j]: len(fill.rows) for j, fill in fills.items()})
        marks = [np.zeros(len(batch.row_numbers), bool) for _ in to_mark]
        for column, filled in zip(to_mark, marks, strict=True):
            if column.position in fills:
                filled[fills[column.position].rows] = True
        done += len(batch.row_numbers)
        file.report_progress("Filling", done)
        return Edit(fills, marks)

    def converted() -> Iterator[pa.Table]:
        to_text = output_format(output) == "text"
        for batch in file.source.batches():
            readings = file.readings(batch)
            changes = edit(batch, readings)
            arrays = []
            for column, reading in zip(file.columns, readings, strict=True):
                labels = column.style if isinstance(column.style, LabelStyle) else None
                fill = changes.fills.get(column.position)
                array = _completed(column, reading, fill, to_text or labels is not None)
                stored = column.position in file.source.native and not to_text
                arrays.append(
                    array.cast(pa.bool_()) if stored and labels and labels.is_boolean else array
                )
            yield pa.table(
                [*arrays, *(m.astype(np.int8) if to_text else m for m in changes.marks)],
                names=[*(column.name for column in file.columns), *mark_names],
            )

    if _keeps_format(file, output):
        check_output(output, binary=file.format not in ("text", "json"))
        with output_path(output) as path:
            file.source.rewrite(path, edit, mark_names)
    else:
        write_tables(output, converted())
    return counts


def write_long(file: TableFile, output: str | Path, draws: Iterable[pa.Table]) -> Counter[str]:
    """Write the original as block `.imp` = 0 and each draw below it, as R's mice reads them."""
    if taken := {".imp", ".id"} & set(file.source.names):
        raise QimputeError(f"The long format needs the column name {min(taken)!r}. Rename it.")
    to_text = output_format(output) in ("text", None)
    parts = [file.readings(batch) for batch in file.batches("Reading")]
    counts: Counter[str] = Counter()

    def block(number: int, draw: pa.Table | None) -> Iterator[pa.Table]:
        start = 0
        for readings in parts:
            n_rows = len(readings[0].gaps)
            fills = {} if draw is None else _fills(file, readings, draw.slice(start, n_rows))
            if number == 1:
                counts.update({file.source.names[j]: len(f.rows) for j, f in fills.items()})
            arrays = {".imp": np.full(n_rows, number), ".id": start + 1 + np.arange(n_rows)}
            for column, reading in zip(file.columns, readings, strict=True):
                # This file is for analysis, so $1,200 becomes 1200 and MALE becomes male.
                spelled = to_text and isinstance(column.style, NumberStyle) and column.style.plain
                fill = fills.get(column.position)
                arrays[column.name] = _completed(column, reading, fill, spelled)
            yield pa.table(arrays)
            start += n_rows

    def tables() -> Iterator[pa.Table]:
        yield from block(0, None)
        for number, draw in enumerate(draws, 1):
            yield from block(number, draw)

    write_tables(output, tables(), gap="NA")
    return counts


def _keeps_format(file: TableFile, output: str | Path) -> bool:
    wanted = output_format(output)
    if wanted is None or (wanted == file.format and extension(output) == extension(file.name)):
        return True
    if wanted == file.format == "text" and extension(output) in (".csv", ".tsv", ".tab"):
        named_tabs = extension(file.name) in (".tsv", ".tab")
        if output_separator(output) == "\t":
            return file.source.separator == "\t"
        return not named_tabs
    if wanted == file.format == "json" and output_format(file.name) == "json":
        return ".json" not in (extension(output), extension(file.name))
    if wanted == file.format == "xlsx" and ".xlsm" in (extension(output), extension(file.name)):
        raise QimputeError("Give the output the workbook's own extension, or Excel won't open it.")
    return wanted == file.format


def _fills(file: TableFile, readings: list[Reading], filled: pa.Table) -> dict[int, Patch]:
    """Only gaps are taken from `filled`, so no other cell can change."""
    fills = {}
    for column, reading in zip(file.columns, readings, strict=True):
        if not reading.gaps.any():
            continue
        values = filled[column.name].combine_chunks()
        rows = np.flatnonzero(reading.gaps & ~flags(values.is_null(nan_is_null=True)))
        if len(rows):
            fills[column.position] = Patch(rows, *column.spell(values.take(rows)))
    return fills


def _completed(column: FileColumn, reading: Reading, fill: Patch | None, spelled: bool) -> pa.Array:
    """A column for a new file: its cells as `spelled`, or else its values.

    A column with a cell that has no value, such as a stray word, stays as cells to keep it.
    """
    spelled = spelled or column.n_unusable > 0
    array = reading.values
    if spelled:
        array = reading.cells.take(pc.if_else(reading.gaps, None, np.arange(len(reading.gaps))))
    if fill is None:
        return array
    return replaced(array, fill.rows, fill.cells if spelled else fill.values)
