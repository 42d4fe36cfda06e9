"""SPSS and Stata files, with their labels, formats and user-missing codes."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.errors import QimputeError, require
from qimpute.files.formats.delimited import as_text
from qimpute.files.options import ReadOptions
from qimpute.files.source import Batch, Edit, Editor, Source, flags


def _call(function: str, *arguments: Any, **settings: Any) -> Any:
    require("pandas", "stats")
    library = require("pyreadstat", "stats")
    try:
        return getattr(library, function)(*arguments, **settings)
    except (library.ReadstatError, library.PyreadstatError, UnicodeError, OverflowError) as error:
        if function.startswith("read"):
            raise QimputeError(f"It is damaged, or needs --encoding ({error}).") from error
        raise QimputeError(f"The format cannot hold this table ({error}). Write CSV.") from error


class _StatisticalSource(Source):
    """A user-missing code says why there is no answer, so it is neither used nor filled."""

    typed = True
    stray_hint = "These are user-missing codes; --missing makes a numeric one a gap."
    _suffix: str

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._frame, self._meta = self._read(path, options.encoding)
        if not all(name and isinstance(name, str) for name in self._frame.columns):
            raise QimputeError("It is damaged: a variable has no name.")
        self.set_names(list(self._frame.columns))
        self._batch = Batch([], 1 + np.arange(len(self._frame)))
        for j, name in enumerate(self.names):
            cells, coded = self._column(name)
            if pa.types.is_large_string(cells.type) or pa.types.is_string(cells.type):
                blank = np.array([not (text or "").strip() for text in cells.to_pylist()], bool)
                cells = cells.take(pa.array(np.arange(len(cells)), mask=blank))
            self._batch.cells.append(cells)
            self._batch.locked[j] = coded
            self._find_kind(name, cells.filter(~coded).drop_null())

    @abstractmethod
    def _column(self, name: str) -> tuple[pa.Array, np.ndarray]:
        """A column's cells, and which of them hold a user-missing code."""

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """What this format keeps besides labels and formats, as the writer takes it."""

    def _read(self, path: Path, encoding: str | None = None) -> tuple[Any, Any]:
        return _call(f"read_{self._suffix}", path, user_missing=True, encoding=encoding)

    def _writable(self, frame: Any) -> Any:
        return frame

    def _find_kind(self, name: str, answers: pa.Array) -> None:
        labels = self._meta.variable_value_labels.get(name, {})
        seen = set(answers.unique().to_pylist())
        if len(seen) > 2 and seen <= labels.keys():
            ordered = self._meta.variable_measure.get(name) in ("ordinal", "scale")
            self.kinds[name] = "ordered" if ordered and str not in map(type, seen) else "label"

    def batches(self) -> Iterator[Batch]:
        yield self._batch

    def rewrite(self, path: Path, editor: Editor, mark_names: Sequence[str]) -> None:
        edit, frame = editor(self._batch), self._frame.copy()
        for j, fill in edit.fills.items():
            frame.iloc[fill.rows, j] = fill.values.to_pylist()
        marks = {name: m.astype(np.int32) for name, m in zip(mark_names, edit.marks, strict=True)}
        meta = self._meta
        _call(
            f"write_{self._suffix}",
            self._writable(frame).assign(**marks),
            path,
            file_label=meta.file_label or "",
            column_labels=meta.column_names_to_labels,
            variable_value_labels=meta.variable_value_labels,
            variable_format={k: v for k, v in meta.original_variable_types.items() if v},
            **self._settings(),
        )
        self._check_written(path, edit)

    def _check_written(self, path: Path, edit: Edit) -> None:
        """These formats are written anew, so make sure that only the filled cells changed."""
        written, _ = self._read(path)
        for j, name in enumerate(self.names):
            old, new = self._frame.iloc[:, j], written.iloc[:, j]
            changed = np.flatnonzero((old != new) & ~(old.isna() & new.isna()))
            changed = np.setdiff1d(changed, edit.fills[j].rows if j in edit.fills else [])
            if len(changed):
                raise QimputeError(
                    f"Column {name!r} would change in row {changed[0] + 1} if it were written "
                    "in this format. Write Parquet or CSV."
                )


class SpssSource(_StatisticalSource):
    _suffix = "sav"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with path.open("rb") as file:
            self._zipped = file.read(4) == b"$FL3"

    def _column(self, name: str) -> tuple[pa.Array, np.ndarray]:
        column = self._frame[name]
        coded = np.zeros(len(column), bool)
        if column.dtype.kind == "f" or self._meta.readstat_variable_types[name] == "string":
            for codes in self._meta.missing_ranges.get(name, []):
                coded |= column.between(codes["lo"], codes["hi"]).to_numpy()
        return _array(column), coded

    def _settings(self) -> dict[str, Any]:
        meta = self._meta
        ranges = {
            name: [codes["lo"] if codes["lo"] == codes["hi"] else codes for codes in declared]
            for name, declared in meta.missing_ranges.items()
        }
        return {
            "missing_ranges": ranges,
            "note": meta.notes or None,
            "variable_measure": meta.variable_measure,
            "variable_display_width": meta.variable_display_width,
            "compress": self._zipped,
            "row_compress": not self._zipped,
        }


class StataSource(_StatisticalSource):
    _suffix = "dta"

    def _read(self, path: Path, encoding: str | None = None) -> tuple[Any, Any]:
        frame, meta = super()._read(path, encoding)
        if coded := meta.missing_user_values:
            # In a column of whole numbers, pyreadstat gives junk for a gap that follows a code.
            plain, _ = _call("read_dta", path, encoding=encoding, usecols=list(coded))
            for name, codes in coded.items():
                frame[name] = frame[name].mask(plain[name].isna() & ~frame[name].isin(codes))
        return frame, meta

    def _writable(self, frame: Any) -> Any:
        for name, stored in self._meta.readstat_variable_types.items():
            if stored.startswith("int") and frame[name].dtype.kind == "i":
                frame[name] = frame[name].astype(np.int32)
        return frame

    def _column(self, name: str) -> tuple[pa.Array, np.ndarray]:
        column = self._frame[name]
        # pyreadstat gives .a to .z as letters among the numbers.
        coded = column.isin(self._meta.missing_user_values.get(name, [])).to_numpy()
        return _array(column.mask(coded)), coded

    def _settings(self) -> dict[str, Any]:
        # 14 is the format of every Stata from 14 on; 15 is its variant for very wide tables.
        wide = len(self.names) > 32_000
        return {"missing_user_values": self._meta.missing_user_values, "version": 14 + wide}


def _array(column: Any) -> pa.Array:
    array = pa.array(column, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _frame(tables: Iterable[pa.Table]) -> Any:
    """One pandas frame, in the few types and with the kind of names that both formats have."""
    require("pandas", "stats")
    table = pa.concat_tables(tables).combine_chunks()
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        type_ = column.type
        if pa.types.is_dictionary(type_):
            column = column.cast(type_ := type_.value_type)
        if pa.types.is_integer(type_) or pa.types.is_boolean(type_) or pa.types.is_decimal(type_):
            inexact = flags(pc.greater(pc.abs(column.cast("f8", safe=False)), 2**53))
            column = as_text(column) if inexact.any() else column.cast(pa.float64())
        elif not (pa.types.is_floating(type_) or pa.types.is_temporal(type_)):
            column = as_text(column)
        if not re.fullmatch(r"[^\W\d][\w.]*", name):
            raise QimputeError(
                f"SPSS and Stata cannot name a column {name!r}. Write CSV or Parquet."
            )
        columns[name] = column
    return pa.table(columns).to_pandas()


def write_spss(path: Path, tables: Iterable[pa.Table]) -> None:
    _call("write_sav", _frame(tables), path, row_compress=True)


def write_stata(path: Path, tables: Iterable[pa.Table]) -> None:
    _call("write_dta", _frame(tables), path, version=14)
