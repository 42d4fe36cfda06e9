"""The options `where` and `delta`: which gaps are drawn, and how far their draws are shifted."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.errors import QimputeError
from qimpute.planning.plan import Plan
from qimpute.tables.cells import Cells, Family
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import as_value
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.names import by_position, text_names


def checked_shifts(plan: Plan, delta: Any) -> dict[int, float]:
    shifts = {}
    for at, amount in by_position(delta, plan.names, "delta").items():
        column, name = plan.columns.get(at), plan.names[at]
        if not isinstance(column, NumberColumn):
            raise QimputeError(
                f"delta shifts numbers and dates, and column {name!r} is not filled as one. Leave "
                f"it out, or declare it with kinds={{{name!r}: 'float'}}."
            )
        if at not in plan.targets:
            raise QimputeError(
                f"delta shifts column {name!r}, which is not among the columns to fill. Add it to "
                "`columns`, or leave it out of delta."
            )
        family: Family = "number" if column.family == "number" else "duration"
        try:
            shifts[at] = as_value(amount, family)
        except (TypeError, ValueError, OverflowError):
            shifts[at] = math.nan
        if not math.isfinite(shifts[at]):
            raise QimputeError(
                f"delta for column {name!r} must be a finite number, or a timedelta for a date; "
                f"got {amount!r}."
            )
    return shifts


def shifted(column: Column, values: Floats, shift: float, rng: np.random.Generator) -> Floats:
    if not shift or not isinstance(column, NumberColumn):
        return values
    if not column.step:
        return values + shift
    # Rounding at random keeps whole numbers whole and the mean shift exact.
    return values + column.step * np.floor(shift / column.step + rng.random(len(values)))


def widened(column: NumberColumn, shift: float) -> NumberColumn:
    """Returns the column with room for a shift, which may pass any limit but the user's bounds."""
    reach = column.step * math.ceil(abs(shift) / column.step) if column.step else abs(shift)
    below, above = (0 if is_bounded else reach for is_bounded in column.is_bounded)
    return replace(column, floor=column.floor - below, ceiling=column.ceiling + above)


def wanted_gaps(where: Any, frame: Frame, cells: Sequence[Cells]) -> list[Bits]:
    names, gaps = text_names(frame), [column.gaps for column in cells]
    for at, given in by_position(_masks(where, len(names)), names, "where").items():
        mask = np.asarray(_in_row_order(given, frame.table, names[at]))
        if mask.shape != gaps[at].shape or not (mask.dtype == bool or {*mask.tolist()} <= {0, 1}):
            raise QimputeError(
                f"where must give True or False for each of the {len(gaps[at]):,} rows of "
                f"column {names[at]!r}."
            )
        gaps[at] = gaps[at] & mask.astype(bool)
    return gaps


def _masks(where: Any, n_columns: int) -> Mapping[Any, Any] | None:
    if where is None or isinstance(where, Mapping):
        return where
    frame = as_frame(where)
    keys = text_names(frame) if frame.has_names else frame.names
    if not frame.has_names and len(keys) != n_columns:
        raise QimputeError(f"where has {len(keys)} columns, but the table has {n_columns}.")
    if _has_index(frame.table):
        return {key: frame.table.iloc[:, place] for place, key in enumerate(keys)}
    return dict(zip(keys, np.asarray(frame.table).T, strict=True))


def _has_index(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _in_row_order(mask: Any, table: Any, name: str) -> Any:
    """A pandas mask belongs to a pandas table's rows by their index, as in pandas itself."""
    if not (_has_index(mask) and _has_index(table)) or mask.index.equals(table.index):
        return mask
    if mask.index.is_unique and table.index.is_unique and table.index.isin(mask.index).all():
        return mask.reindex(table.index)
    if np.array_equal(mask.index, np.arange(len(table))):  # It was never given an index.
        return mask
    raise QimputeError(
        f"where for column {name!r} has another index than the table, or a label is repeated, so "
        "its rows cannot be matched. Give it the table's index, or pass .to_numpy() to match the "
        "rows by position."
    )
