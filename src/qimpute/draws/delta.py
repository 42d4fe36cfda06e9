"""`delta`: shifting drawn numbers, to see how much a result rests on missing at random."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.arrays import Floats
from qimpute.errors import QimputeError
from qimpute.tables.kinds.bounds import as_value
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.names import by_position
from qimpute.tables.plan import Plan


def checked_shifts(plan: Plan, delta: Any) -> dict[int, float]:
    shifts = {}
    for position, amount in by_position(delta, plan.names, "delta").items():
        column, name = plan.columns.get(position), plan.names[position]
        if not isinstance(column, NumberColumn):
            raise QimputeError(
                f"delta shifts numbers and dates, and column {name!r} is not filled as one. Leave "
                f"it out, or declare it with kinds={{{name!r}: 'float'}}."
            )
        if position not in plan.targets:
            raise QimputeError(
                f"delta shifts column {name!r}, which is not among the columns to fill. Add it to "
                "`columns`, or leave it out of delta."
            )
        try:
            shifts[position] = as_value(
                amount, "number" if column.family == "number" else "duration"
            )
        except (TypeError, ValueError, OverflowError):
            shifts[position] = math.nan
        if not math.isfinite(shifts[position]):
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


def widened(column: Column, shift: float) -> Column:
    """A shift may leave the observed range, but not the user's bounds."""
    assert isinstance(column, NumberColumn)
    reach = column.step * math.ceil(abs(shift) / column.step) if column.step else abs(shift)
    return replace(
        column,
        floor=column.floor - (0 if column.is_bounded[0] else reach),
        ceiling=column.ceiling + (0 if column.is_bounded[1] else reach),
    )
