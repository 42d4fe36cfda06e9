"""A pandas frame's columns as floats: a number as itself, a label as its code, a gap as NaN."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qimpute.arrays import Floats
from qimpute.errors import QimputeError, require

Values: TypeAlias = Mapping[str, Floats]

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period")


class FrameColumn(NamedTuple):
    """One column of the frame.

    Attributes:
        labels: What each code stands for, in formulaic's order. None for numbers.
        number_type: bool, int or float: how a number is spelled in the name of a term.
    """

    values: Floats
    labels: list[Any] | None = None
    number_type: type = float


def read_columns(frame: Any, names: Iterable[str]) -> dict[str, FrameColumn]:
    positions = {str(name): at for at, name in enumerate(frame.columns)}
    return {name: _read(name, frame.iloc[:, positions[name]]) for name in names}


def _read(name: str, cells: Any) -> FrameColumn:
    pandas = require("pandas", "stats")
    present = ~np.asarray(pandas.isna(cells.array))
    if not present.any():
        raise QimputeError(f"Column {name!r} is empty. Take it out of the formula.")
    known = cells if present.all() else cells[present]
    kind = pandas.api.types.infer_dtype(known)
    if kind in _TIMES:
        raise QimputeError(
            f"Column {name!r} holds dates or durations, which have no unit in a formula. Make it "
            "a number, such as days since the start."
        )
    values = np.full(len(cells), np.nan)
    if kind in _NUMBERS:
        values[present] = known.to_numpy(dtype=float)
        return FrameColumn(values, None, {"boolean": bool, "integer": int}.get(kind, float))
    labels = pandas.Categorical(known)
    is_used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
    values[present] = (is_used.cumsum() - 1)[labels.codes]
    return FrameColumn(values, list(compress(labels.categories.tolist(), is_used)))


def values_of_levels(name: str, column: FrameColumn, levels: Sequence[Any]) -> Floats:
    """The value in `column` of each of a caller's levels. NaN for a label that no row has."""
    if column.labels is None:
        try:
            return np.array([float(level) for level in levels])
        except (TypeError, ValueError) as error:
            raise QimputeError(f"Column {name!r} holds numbers, unlike its levels.") from error
    codes = {str(label): code for code, label in enumerate(column.labels)}
    codes |= {label: code for code, label in enumerate(column.labels)}
    return np.array([codes.get(level, codes.get(str(level), np.nan)) for level in levels], float)


def look_up(table: Floats, codes: Floats) -> Floats:
    """The entries of each of the table's lines at the codes. The last is the one for NaN."""
    return table.take(np.fmin(codes, table.shape[-1] - 1).astype(np.intp), axis=-1)
