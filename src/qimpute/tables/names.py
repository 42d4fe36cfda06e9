"""Column names: unique text for the model, and finding the column that a user means."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from qimpute.errors import QimputeError
from qimpute.tables.frames import Frame


def text_names(frame: Frame) -> list[str]:
    """Each name as text; a repeated one gets " (2)", and an array's columns are x0, x1, ..."""
    if not frame.has_names:
        return [f"x{position}" for position in frame.names]
    taken: dict[str, None] = {}
    for name in map(str, frame.names):
        unique, count = name, 1
        while unique in taken:
            count += 1
            unique = f"{name} ({count})"
        taken[unique] = None
    return list(taken)


def position_of(column: Any, names: Sequence[str], argument: str = "column") -> int:
    """By name; a whole number that names no column is a position."""
    if str(column) in names:
        return names.index(str(column))
    if isinstance(column, int | np.integer) and 0 <= column < len(names):
        return int(column)
    close = get_close_matches(str(column), names, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {listed(names)}."
    raise QimputeError(f"{argument}: the table has no column {column!r}. {hint}")


def positions_of(columns: Any, names: Sequence[str], argument: str) -> set[int]:
    """None is every column; a single name counts as a list of one."""
    if columns is None:
        return set(range(len(names)))
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    return {position_of(column, names, argument) for column in columns}


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
