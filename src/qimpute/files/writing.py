"""Write a file's table with its gaps filled: in place of the gaps, or in another format."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.errors import QimputeError, listed_names
from qimpute.files.arrow import flags, replaced
from qimpute.files.atomic import check_output
from qimpute.files.details import Detail, spelled_detail
from qimpute.files.formats import registry
from qimpute.files.formats.registry import extension, is_written_back, output_format
from qimpute.files.source import Batch, Edit, Patch, unique_names
from qimpute.files.spelling.column import FileColumn, Reading
from qimpute.files.spelling.labels import LabelStyle
from qimpute.files.spelling.numbers import NumberStyle
from qimpute.files.table_file import TableFile

Transform = Callable[[pa.Table], pa.Table]
_TEXT = (pa.string(), pa.large_string())


def check_table_output(output: str | Path, *inputs: str | Path | None) -> None:
    """Refuse, before any long work, an output to which a table cannot be written."""
    check_output(output, *inputs)
    output_format(output)


def losses(file: TableFile, output: str | Path, *, long: bool = False) -> str | None:
    """What the input has and the output will lack, to be said before any work.

    `long` is for `write_long`, which always makes a new file.
    """
    source = file.source
    if not long and _keeps_format(file, output):
        lost = [*source.never_kept, *source.lost_if_rewritten]
    else:
        registry.check_new_file(output)
        lost = [*source.never_kept, *source.lost_if_converted]
        styles = [(column.name, column.style) for column in file.columns]
        with_units = [n for n, style in styles if isinstance(style, NumberStyle) and style.unit]
        if with_units and (long or output_format(output) not in ("text", None)):
            lost.append(f"the units in the cells of {listed_names(with_units)}")
        if output_format(output) in ("spss", "stata") and _has_text_ending_in_space(file):
            lost.append("spaces at the end of a text")
    subject = "The output"
    if output_format(output) is None and not is_written_back(file.format):
        subject = "This format is only read, so the output is CSV, which"
        lost = lost or ["the types of the columns"]
    return f"{subject} does not keep {', '.join(dict.fromkeys(lost))}." if lost else None


def _has_text_ending_in_space(file: TableFile) -> bool:
    file.tally()
    return any(
        pc.any(pc.ends_with(cells, " ")).as_py()
        for batch in file.batches("Checking")
        for column, reading in zip(file.columns, file.readings(batch), strict=True)
        if (cells := column.verbatim(reading).filter(~reading.gaps)).type in _TEXT
    )


def write_filled(
    file: TableFile,
    output: str | Path,
    transform: Transform,
    columns: Collection[str],
    mark: bool = False,
    *,
    details: Sequence[Detail] = (),
    every_batch: bool = False,
) -> Counter[str]:
    """Write the file with the fills that `transform` gives to `columns`, and count them.

    With `mark`, each of those that has gaps gains a column that says which cells were filled.
    Each of the `details` is a further column, which `transform` gives under its key.
    With `every_batch`, `transform` is given all rows in order, also those without a gap.
    """
    targets = file.with_gaps(columns)
    positions = {column.position for column in targets}
    to_mark = targets if mark else []
    detailed = [(column, it) for column in targets for it in details if it.column == column.name]
    new_names = [f"{column.name}_filled" for column in to_mark]
    new_names += [f"{detail.column}_{detail.sort}" for _, detail in detailed]
    new_names = unique_names([*file.source.names, *new_names])[len(file.source.names) :]
    counts: Counter[str] = Counter()
    done = 0

    def edit(batch: Batch, readings: list[Reading] | None = None) -> Edit:
        nonlocal done
        fills, table = {}, None
        # The other columns are read only if there is something to fill.
        if every_batch or any(c.gaps(batch.cells[c.position]).any() for c in targets):
            readings = readings or file.readings(batch)
            table = transform(file.as_table(readings))
            fills = _fills(file, readings, table)
            fills = {j: fill for j, fill in fills.items() if j in positions}
        counts.update({file.source.names[j]: len(fill.rows) for j, fill in fills.items()})
        marks = [np.zeros(len(batch.row_numbers), bool) for _ in to_mark]
        for column, filled in zip(to_mark, marks, strict=True):
            if column.position in fills:
                filled[fills[column.position].rows] = True
        done += len(batch.row_numbers)
        file.report_progress("Filling", done)
        added = [spelled_detail(file, c, it, table, fills.get(c.position)) for c, it in detailed]
        return Edit(fills, marks, added)

    def converted() -> Iterator[pa.Table]:
        to_text = output_format(output) in ("text", None)
        for batch in file.source.batches():
            readings = file.readings(batch)
            changes = edit(batch, readings)
            arrays = []
            for column, reading in zip(file.columns, readings, strict=True):
                labels = column.style if isinstance(column.style, LabelStyle) else None
                fill = changes.fills.get(column.position)
                array = _completed(column, reading, fill, to_text or labels is not None)
                stored = column.position in file.source.native and not to_text
                is_boolean = stored and labels and labels.is_boolean
                arrays.append(array.cast(pa.bool_()) if is_boolean else array)
            new = [mark.astype(np.int8) if to_text else mark for mark in changes.marks]
            for (column, _), added in zip(detailed, changes.details, strict=True):
                n_rows = len(batch.row_numbers)
                if added.like is None:
                    new.append(added.array(n_rows, None, spelled=False))
                else:
                    like, spelled = arrays[file.columns.index(column)], column.n_unusable > 0
                    new.append(added.array(n_rows, like, spelled=spelled or to_text))
            names = [*(column.name for column in file.columns), *new_names]
            yield pa.table([*arrays, *new], names=names)

    if _keeps_format(file, output):
        check_output(output, binary=file.format not in ("text", "json", "arff"))
        with registry.output_path(output, file.source.suffix) as path:
            file.source.rewrite(path, edit, new_names)
    else:
        registry.write_tables(output, converted())
    return counts


def write_long(file: TableFile, output: str | Path, draws: Iterable[pa.Table]) -> Counter[str]:
    """Write the original as block `.imp` = 0 and each draw below it, as R's mice reads them."""
    if taken := {".imp", ".id"} & set(file.source.names):
        raise QimputeError(f"The long format needs the column name {min(taken)!r}. Rename it.")
    to_text = output_format(output) in ("text", None)
    parts = [file.readings(batch) for batch in file.batches("Reading")]
    counts: Counter[str] = Counter()

    def tables() -> Iterator[pa.Table]:
        for number, draw in enumerate(chain([None], draws)):
            start = 0
            for readings in parts:
                n_rows = len(readings[0].gaps)
                fills = {} if draw is None else _fills(file, readings, draw.slice(start, n_rows))
                if number == 1:
                    counts.update({file.source.names[j]: len(f.rows) for j, f in fills.items()})
                arrays = {".imp": np.full(n_rows, number), ".id": start + 1 + np.arange(n_rows)}
                for column, reading in zip(file.columns, readings, strict=True):
                    # This file is for analysis, so $1,200 becomes 1200 and MALE becomes male.
                    is_plain = isinstance(column.style, NumberStyle) and column.style.plain
                    fill = fills.get(column.position)
                    arrays[column.name] = _completed(column, reading, fill, to_text and is_plain)
                yield pa.table(arrays)
                start += n_rows

    registry.write_tables(output, tables(), gap="NA")
    return counts


def _keeps_format(file: TableFile, output: str | Path) -> bool:
    wanted, suffix = output_format(output), file.source.suffix
    if wanted is None or (wanted == file.format and extension(output) == suffix):
        return is_written_back(file.format)
    if wanted == file.format == "text" and extension(output) in (".csv", ".tsv", ".tab"):
        if registry.output_separator(output) == "\t":
            return file.source.separator == "\t"
        return suffix not in (".tsv", ".tab")
    if wanted == file.format == "json" and suffix in (".json", ".jsonl", ".ndjson"):
        return ".json" not in (extension(output), suffix)
    if wanted == file.format == "xlsx" and ".xlsm" in (extension(output), suffix):
        raise QimputeError("Give the output the workbook's own extension, or Excel won't open it.")
    return wanted == file.format


def _fills(file: TableFile, readings: list[Reading], filled: pa.Table) -> dict[int, Patch]:
    """The fills by column position. Only gaps are taken from `filled`, so no other cell changes."""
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
        cells = column.verbatim(reading)
        array = cells.take(pc.if_else(reading.gaps, None, np.arange(len(reading.gaps))))
    if fill is None:
        return array
    return replaced(array, fill.rows, fill.cells if spelled else fill.values)
