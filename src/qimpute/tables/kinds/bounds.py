"""The range that a column's fills must stay in."""

import math
from typing import Any, TypeAlias

import numpy as np

from qimpute.errors import QimputeError
from qimpute.tables.storage import Family
from qimpute.tables.times import nanoseconds

Bounds: TypeAlias = tuple[Any, Any]


def fill_range(
    name: str, bounds: Bounds | None, family: Family, low: float, high: float, step: int
) -> tuple[float, float]:
    """The user's bounds, moved inwards onto the column's steps. None or infinity: as observed."""
    if bounds is None:
        return low, high
    try:
        if isinstance(bounds, str | set | dict):
            raise TypeError
        floor, ceiling = (None if end is None else as_value(end, family) for end in bounds)
    except (TypeError, ValueError, OverflowError):
        raise QimputeError(
            f"The bounds of column {name!r} must be a pair (low, high) of values like the "
            f"column's own, with None for an open end; got {bounds!r}."
        ) from None
    if floor is None or floor == -math.inf:
        floor = low if ceiling is None else min(low, ceiling)
        floor -= (floor - low) % step if step and math.isfinite(floor) else 0
    if ceiling is None or ceiling == math.inf:
        ceiling = max(high, floor)
        ceiling += (low - ceiling) % step if step and math.isfinite(ceiling) else 0
    if step and math.isfinite(floor) and math.isfinite(ceiling):
        floor = low - step * ((low - math.ceil(floor)) // step)
        ceiling = low + step * ((math.floor(ceiling) - low) // step)
    if not -math.inf < floor <= ceiling < math.inf:
        raise QimputeError(
            f"The bounds {bounds!r} of column {name!r} leave no valid value. Give (low, high) "
            "with low <= high, wide enough to hold a value of the column's kind."
        )
    return floor, ceiling


def as_value(end: Any, family: Family) -> float:
    """A number as it is; a date, time of day or duration in nanoseconds."""
    if family == "number":
        return int(end) if isinstance(end, int | np.integer) else float(end)
    return nanoseconds(end, family)


def declared_ends(bounds: Bounds | None) -> tuple[bool, bool]:
    """Which ends of valid bounds are the user's own."""
    low, high = (None, None) if bounds is None else bounds
    return low is not None and low != -math.inf, high is not None and high != math.inf
