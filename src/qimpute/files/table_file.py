"""A file as a typed table: `open_table` reads it, whole or as a sample."""

import lzma
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from zipfile import BadZipFile

import pyarrow as pa

from qimpute.errors import QimputeError, column_hint, listed
from qimpute.files.atomic import STANDARD_STREAM
from qimpute.files.formats.registry import open_source
from qimpute.files.options import Note, ReadOptions, markers_for
from qimpute.files.source import Batch, Source
from qimpute.files.spelling.column import FileColumn, Reading, TextColumn
from qimpute.files.spelling.inference import Inference, adopt_markers
from qimpute.files.spelling.survey import Survey
from qimpute.runtime.parallel import Item, Result, one_ahead, parallel_map
from qimpute.sampling.stream import Sample

Progress = Callable[[str, int, int | None], None]
# What a model learned of a column: its labels if they are text, or else its kind.
Known = Mapping[str, str | list[str]]

# Fewer rows are read sooner than threads are started.
_MIN_THREADED_ROWS = 10_000


class TableFile:
    """An open file whose columns have been typed from all of its rows.

    `kinds` holds what the user and the file say of the columns, to be passed to the imputer.
    """

    def __init__(
        self,
        name: str,
        format_: str,
        source: Source,
        options: ReadOptions,
        known: Known | None = None,
        progress: Progress | None = None,
        n_jobs: int | None = 1,
    ) -> None:
        self.name, self.format, self.source, self.options = name, format_, source, options
        self._progress, self._n_jobs = progress, n_jobs
        self._total: int | None = None
        self._held: list[Batch] | None = None
        self._tallied = False
        self.check_names([*options.kinds, *options.bounds])
        for marker in (*options.missing, *options.not_missing):
            if "=" in marker and not any(marker.startswith(f"{n}=") for n in source.names):
                self.check_names([marker.partition("=")[0]])
        self.kinds: dict[str, str | list[str]] = {**source.kinds, **options.kinds}
        if source.typed:
            names = enumerate(source.names)
            self.columns = [FileColumn(it, j, markers_for(it, options.missing)) for j, it in names]
        else:
            self.columns = list(self._text_columns(options, known or {}))

    def _text_columns(self, options: ReadOptions, known: Known) -> Iterator[TextColumn]:
        columns = []
        for j, name in enumerate(self.source.names):
            markers = self.source.markers | markers_for(name, options.missing)
            columns.append(TextColumn(name, j, markers - markers_for(name, options.not_missing)))
        surveys = [Survey() for _ in columns]

        def look_over(batch: Batch, column: TextColumn) -> None:
            cells, gaps = column.trimmed(batch.cells[column.position])
            surveys[column.position].add(cells.filter(~gaps) if gaps.any() else cells)

        for batch in self.batches("Reading"):
            self._by_column(look_over, batch, columns)

        adopt_markers(columns, surveys, options, {**self.kinds, **known})
        inference = Inference(self.source, options, surveys)
        for column, survey in zip(columns, surveys, strict=True):
            name = column.name
            if column.position in self.source.unnamed and not survey.count and name not in known:
                continue  # a margin, or a separator at the end of each line
            column.style = inference.style(column, known.get(name, self.kinds.get(name)))
            column.is_padded = bool(self.source.separator)  # until a cell shows otherwise
            column.bounds = options.bounds.get(name, (None, None))
            yield column

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse a name that is not one of the file's columns."""
        present = set(self.source.names)
        for name in names:
            if name not in present:
                hint = column_hint(name, self.source.names)
                raise QimputeError(f"There is no column {name!r}. {hint}")

    def select(self, entries: Sequence[str] | None) -> list[str] | None:
        """The columns that entries name, each one name or several with commas between."""
        if entries is None:
            return None
        names: list[str] = []
        for entry in entries:
            names += [entry] if entry in self.source.names else map(str.strip, entry.split(","))
        self.check_names(names)
        return names

    def batches(self, activity: str) -> Iterator[Batch]:
        """One pass over the file. A file of a single batch is parsed only once."""
        done, held = 0, []
        with explained(self.name):
            for index, batch in enumerate(self._held or self.source.batches()):
                held = [batch] if index == 0 else []
                yield batch
                done += len(batch.row_numbers)
                self.report_progress(activity, done)
        self._total, self._held = done, held

    def report_progress(self, activity: str, done: int) -> None:
        if self._progress:
            self._progress(activity, done, self._total)

    def readings(self, batch: Batch) -> list[Reading]:
        return self._by_column(_read, batch, self.columns)

    def _by_column(
        self, work: Callable[[Batch, Item], Result], batch: Batch, columns: Sequence[Item]
    ) -> list[Result]:
        is_long = len(batch.row_numbers) >= _MIN_THREADED_ROWS
        return parallel_map(partial(work, batch), columns, self._n_jobs if is_long else 1)

    def as_table(self, readings: Sequence[Reading]) -> pa.Table:
        return pa.table([r.values for r in readings], names=[c.name for c in self.columns])

    def tables(self) -> Iterator[pa.Table]:
        """The typed table in parts. A gap is null, and so is a cell that could not be read."""
        for batch in self.batches("Checking"):
            readings = self.readings(batch)
            if not self._tallied:
                for column, reading in zip(self.columns, readings, strict=True):
                    column.tally(reading, batch.row_numbers)
            yield self.as_table(readings)
        self._tallied = True

    def read(self) -> pa.Table:
        """The whole table, in memory."""
        return pa.concat_tables(self.tables())

    @property
    def labels(self) -> list[str]:
        """The columns whose values were declared to be levels."""
        return [name for name, kind in self.kinds.items() if kind in ("label", "ordered")]

    def sample(self, seed: int = 0, size: int | None = None, stretch: int = 1) -> pa.Table:
        """The whole table if it is small; else a bounded sample with every range and level."""
        sample = None
        for table in one_ahead(self.tables()):
            sample = (sample or Sample(table.schema, size, seed, self.labels, stretch)).add(table)
        assert sample is not None
        return sample.table()

    def tally(self) -> None:
        """Count each column's gaps and find its range, unless a pass has done so already."""
        if not self._tallied:
            for _ in self.tables():
                pass

    @property
    def n_rows(self) -> int:
        self.tally()
        return self._total or 0

    @property
    def notes(self) -> list[str]:
        """How the file was read, a line for each thing that the user may want to overrule."""
        self.tally()
        notes: list[str] = list(self.source.notes)
        markers = sum((column.markers_seen for column in self.columns), Counter[str]())
        if markers:
            counts = [f"{text or 'empty cells'} ({n:,})" for text, n in markers.most_common()]
            notes.append(f"Taken as gaps: {listed(counts, shown=12)}.")
        for column in self.columns:
            if column.strays:
                word = self.source.row_word
                cells = [
                    f"{text[:40]!r} ({word} {row})" if text else f"{word} {row}"
                    for row, text in column.strays
                ]
                text = (
                    f"{column.name}: kept, but neither used nor filled: "
                    f"{listed(cells, column.n_unusable, shown=3)}. {self.source.stray_hint}"
                )
                notes.append(Note(text, column=column.name, needs_attention=True))
        return notes

    def with_gaps(self, among: Collection[str]) -> list[FileColumn]:
        self.tally()
        names = set(among)
        return [column for column in self.columns if column.n_gaps and column.name in names]


def _read(batch: Batch, column: FileColumn) -> Reading:
    return column.read(batch.cells[column.position], batch.locked.get(column.position))


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Name the file in whatever goes wrong while it is read."""
    shown = "standard input" if name == STANDARD_STREAM else name
    try:
        yield
    except QimputeError as error:
        if str(error).startswith(f"{shown}: "):
            raise
        raise type(error)(f"{shown}: {error}") from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError, BadZipFile, pa.ArrowException) as error:
        if isinstance(error, MemoryError):
            raise
        reason = getattr(error, "strerror", None) or f"It is damaged or incomplete ({error})"
        raise QimputeError(f"{shown}: {reason}.") from error


@contextmanager
def open_table(
    path: str | Path,
    options: ReadOptions | None = None,
    *,
    known: Known | None = None,
    progress: Progress | None = None,
    n_jobs: int | None = 1,
) -> Iterator[TableFile]:
    """Open a file of any supported format; `-` is standard input."""
    name, options = str(path), options or ReadOptions()
    with ExitStack() as stack:
        with explained(name):
            format_, source = stack.enter_context(open_source(name, options))
            file = TableFile(name, format_, source, options, known, progress, n_jobs)
        yield file
