"""Column names: unique text for the model, and finding the column that a user means."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qimpute.errors import QimputeError, column_hint
from qimpute.tables.frames import Frame


def text_names(frame: Frame) -> list[str]:
    """Each name as text; a repeated one gets " (2)", and an array's columns are x0, x1, ..."""
    if not frame.has_names:
        return [f"x{position}" for position in frame.names]
    own = dict.fromkeys(map(str, frame.names), 0)
    names = []
    for name in map(str, frame.names):
        own[name] += 1
        while own[name] > 1 and f"{name} ({own[name]})" in own:
            own[name] += 1
        names.append(name if own[name] == 1 else f"{name} ({own[name]})")
    return names


def position_of(column: Any, names: Sequence[str], argument: str = "column") -> int:
    """Find a column by name. A whole number that names no column is a position."""
    return each_position([column], names, argument)[0]


def each_position(columns: Iterable[Any], names: Sequence[str], argument: str) -> list[int]:
    by_name = {name: position for position, name in enumerate(names)}
    positions = []
    for column in columns:
        is_whole = isinstance(column, int | np.integer) and not isinstance(column, bool)
        if str(column) not in by_name and not (is_whole and 0 <= column < len(names)):
            hint = column_hint(str(column), names)
            raise QimputeError(f"{argument}: the table has no column {column!r}. {hint}")
        positions.append(by_name[str(column)] if str(column) in by_name else int(column))
    return positions


def positions_of(columns: Any, names: Sequence[str], argument: str) -> set[int]:
    """Find columns by name. None is every column, and a single name counts as a list of one."""
    if columns is None:
        return set(range(len(names)))
    is_one_tuple = isinstance(columns, tuple) and str(columns) in names
    if is_one_tuple or isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    return set(each_position(columns, names, argument))


def by_position(settings: Any, names: list[str], argument: str) -> dict[int, Any]:
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise QimputeError(
            f"{argument} must be a dict with column names as keys, not {settings!r}."
        )
    return dict(zip(each_position(settings, names, argument), settings.values(), strict=True))


def own_predictors(predictors: Any, names: list[str]) -> dict[int, set[int]]:
    """Returns the predictors that a dict gives to single columns. A list gives none."""
    given = by_position(predictors, names, "predictors") if isinstance(predictors, Mapping) else {}
    return {at: positions_of(own, names, "predictors") for at, own in given.items()}
