"""Read SPSS, Stata and SAS files with pyreadstat, and rewrite the first two with their labels."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError, require
from qimpute.files.arrow import whole
from qimpute.files.formats.stats import dates
from qimpute.files.options import ReadOptions
from qimpute.files.source import Batch, Edit, Editor, Source


class _StatisticalSource(Source):
    """A user-missing code says why there is no answer, so it is neither used nor filled."""

    typed = True
    stray_hint = (
        "These are user-missing codes or impossible dates; --missing makes a numeric code a gap."
    )
    _format: str  # as in the names of pyreadstat's functions
    _calendar: dates.Calendar

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._frame, self._meta = self._read(path, options.encoding)
        if not all(name and isinstance(name, str) for name in self._frame.columns):
            raise QimputeError("It is damaged: a variable has no name.")
        self.set_names(list(self._frame.columns))
        columns: list[pa.Array] = []
        self._batch = Batch(columns, 1 + np.arange(len(self._frame)))
        self._clocks: dict[int, dates.Clock] = {}
        for j, name in enumerate(self.names):
            cells, coded = self._column(name)
            if pa.types.is_large_string(cells.type) or pa.types.is_string(cells.type):
                blank = np.array([not (text or "").strip() for text in cells.to_pylist()], bool)
                cells = cells.take(pa.array(np.arange(len(cells)), mask=blank))
            elif not self._is_text(name):
                numbers = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
                display = self._meta.original_variable_types.get(name) or ""
                if clock := dates.Clock.of(self._calendar, display, numbers):
                    self._clocks[j] = clock
                    cells, impossible = clock.read(numbers)
                    coded = coded | impossible
            columns.append(cells)
            self._batch.locked[j] = coded
            self._find_kind(name, cells.filter(~coded).drop_null())
        described = {
            "variable labels": any(self._meta.column_labels),
            "value labels": self._meta.variable_value_labels,
            "which codes are user-missing": self._meta.missing_ranges,
            "user-missing codes such as .a": self._meta.missing_user_values,
        }
        self.lost_if_converted += [what for what, present in described.items() if present]

    def _read(self, path: Path, encoding: str | None = None, **settings: Any) -> tuple[Any, Any]:
        settings = settings or {"user_missing": True}
        function = f"read_{self._format}"
        return call(function, path, encoding=encoding, disable_datetime_conversion=True, **settings)

    def _is_text(self, name: str) -> bool:
        return bool(self._meta.readstat_variable_types[name] == "string")

    def _column(self, name: str) -> tuple[pa.Array, np.ndarray]:
        """A column's cells, and which of them hold a user-missing code."""
        column = self._frame[name]
        # pyreadstat gives .a to .z as letters among the numbers.
        coded = column.isin(self._meta.missing_user_values.get(name, [])).to_numpy()
        return whole(pa.array(column.mask(coded), from_pandas=True)), coded

    def _find_kind(self, name: str, answers: pa.Array) -> None:
        labels = self._meta.variable_value_labels.get(name, {})
        seen = set(answers.unique().to_pylist())
        if len(seen) > 2 and seen <= labels.keys():
            ordered = self._meta.variable_measure.get(name) in ("ordinal", "scale")
            self.kinds[name] = "ordered" if ordered and str not in map(type, seen) else "label"


class SasSource(_StatisticalSource):
    _format, _calendar = "sas7bdat", dates.SAS


class XportSource(_StatisticalSource):
    _format, _calendar = "xport", dates.SAS

    def _read(self, path: Path, encoding: str | None = None, **settings: Any) -> tuple[Any, Any]:
        # pyreadstat would read the headers of a second table as rows of the first.
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", path.read_bytes())) > 1:
            raise QimputeError("It holds several SAS tables. Export one to a file of its own.")
        return super()._read(path, encoding, metadataonly=False)  # it has no `user_missing`


class _RewrittenSource(_StatisticalSource, ABC):
    """These formats are written anew, from the cells and what the file says of them."""

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """What this format keeps besides labels and formats, as the writer takes it."""

    @abstractmethod
    def _writable(self, frame: Any) -> Any:
        """The frame from which the writer will derive the storage that the input has."""

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        edit, frame = editor(self._batch), self._frame.copy()
        for j, fill in edit.fills.items():
            frame.iloc[fill.rows, j] = self._stored(j, fill.values)
        new = {name: m.astype(np.int32) for name, m in zip(new_names, edit.marks, strict=False)}
        meta = self._meta
        formats = dict(meta.original_variable_types)
        for name, added in zip(new_names[len(edit.marks) :], edit.details, strict=True):
            new[name] = np.full(len(frame), np.nan)
            if added.patch is not None:
                new[name][added.patch.rows] = self._stored(added.like, added.patch.values)
            if added.like is not None:
                formats[name] = formats.get(frame.columns[added.like])
        call(
            f"write_{self._format}",
            self._writable(frame).assign(**new),
            path,
            file_label=meta.file_label or "",
            column_labels=meta.column_names_to_labels,
            variable_value_labels=meta.variable_value_labels,
            variable_format={k: v for k, v in formats.items() if v},
            **self._settings(),
        )
        self._check_written(path, edit)

    def _stored(self, position: int | None, values: pa.Array) -> list[Any]:
        clock = None if position is None else self._clocks.get(position)
        return clock.numbers(values).tolist() if clock else values.to_pylist()

    def _check_written(self, path: Path, edit: Edit) -> None:
        """Make sure that only the filled cells changed."""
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


class SpssSource(_RewrittenSource):
    _format, _calendar = "sav", dates.SPSS

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with path.open("rb") as file:
            header = file.read(80)
        self._zipped = header.startswith(b"$FL3")
        if any(header[76:]):  # the position of the weight variable
            self.never_kept.append("the choice of weight")
        if self._meta.mr_sets:
            self.never_kept.append("multiple-response sets")

    def _column(self, name: str) -> tuple[pa.Array, np.ndarray]:
        column = self._frame[name]
        coded = np.zeros(len(column), bool)
        for codes in self._meta.missing_ranges.get(name, []):
            coded |= column.between(codes["lo"], codes["hi"]).to_numpy()
        return whole(pa.array(column, from_pandas=True)), coded

    def _writable(self, frame: Any) -> Any:
        # The writer makes a text as wide as its longest cell, and SPSS ignores spaces at the end.
        for j, name in enumerate(self.names):
            declared = re.fullmatch(r"A(\d+)", self._meta.original_variable_types[name] or "")
            if declared and len(frame):
                first = frame.iat[0, j]
                frame.iat[0, j] = first + " " * (int(declared[1]) - len(first.encode()))
        return frame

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


class StataSource(_RewrittenSource):
    _format, _calendar = "dta", dates.STATA

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        if {"int8", "int16", "float"} & set(self._meta.readstat_variable_types.values()):
            self.lost_if_rewritten.append("narrow storage types (compress restores them)")
        if self._meta.notes:
            self.never_kept.append("notes")

    def _read(self, path: Path, encoding: str | None = None, **settings: Any) -> tuple[Any, Any]:
        frame, meta = super()._read(path, encoding)
        if coded := meta.missing_user_values:
            # In a column of whole numbers, pyreadstat gives junk for a gap that follows a code.
            plain, _ = super()._read(path, encoding, usecols=list(coded))
            for name, codes in coded.items():
                frame[name] = frame[name].mask(plain[name].isna() & ~frame[name].isin(codes))
        return frame, meta

    def _writable(self, frame: Any) -> Any:
        for name, stored in self._meta.readstat_variable_types.items():
            if stored.startswith("int") and frame[name].dtype.kind == "i":
                frame[name] = frame[name].astype(np.int32)
            elif stored != "string" and frame[name].isna().all():  # or it would become text
                frame[name] = frame[name].astype(float)
        return frame

    def _settings(self) -> dict[str, Any]:
        # 14 is the format of every Stata from 14 on; 15 is its variant for very wide tables.
        wide = len(self.names) > 32_000
        return {"missing_user_values": self._meta.missing_user_values, "version": 14 + wide}


def call(function: str, *arguments: Any, **settings: Any) -> Any:
    """Call a function of pyreadstat, and explain its failures."""
    require("pandas", "stats")
    library = require("pyreadstat", "stats")
    try:
        return getattr(library, function)(*arguments, **settings)
    except (library.ReadstatError, library.PyreadstatError, UnicodeError, OverflowError) as error:
        if function.startswith("read"):
            raise QimputeError(f"It is damaged, or needs --encoding ({error}).") from error
        raise QimputeError(f"The format cannot hold this table ({error}). Write CSV.") from error
