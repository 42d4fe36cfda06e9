"""A number column's range, steps, scale and register, from its observed cells."""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats
from qimpute.errors import QimputeError
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR, Scale, chosen_scale
from qimpute.tables.storage import TEMPORAL, Family
from qimpute.tables.times import NANOSECONDS, nanoseconds

# Beyond any whole number that a table stores as one, and any date.
MAX_WHOLE = 2**256

# Trees split a number between bins. Each bin lengthens the search for every split.
_MAX_BINS = 64
# Enough to place the bins' edges; sorting more only takes time.
_MAX_ROWS_FOR_BINS = 50_000
# A register resolves a standard deviation this finely, so that its rounding is lost in any error.
_STEPS_PER_DEVIATION = 256
MAX_WIDTH = 16
_TIME_STEPS = (NANOSECONDS["D"], 3600 * 10**9, 60 * 10**9, 10**9, 10**6, 10**3, 1)
# Floats with more decimal places count as not rounded.
_MAX_DECIMALS = 9
Bounds: TypeAlias = tuple[Any, Any]


def describe_numbers(
    name: str,
    cells: Cells,
    known: NDArray[Any],
    kind: str,
    bounds: Bounds | None,
    stored_as: str | None,
) -> NumberColumn:
    family = cells.family
    if (kind == "date") != (family in TEMPORAL):
        raise QimputeError(
            f"Column {name!r} holds {cells.stored_as}, which cannot be of kind {kind!r}. "
            "Convert the column first, or leave its kind to be inferred."
        )
    low, high = known.min().item() * cells.unit, known.max().item() * cells.unit
    if kind == "float" or max(-low, high) > MAX_WHOLE:
        low, high, step = float(low), float(high), 0
    elif math.ceil(low) <= high:
        low, high, step = math.ceil(low), math.floor(high), 1
    else:
        low, high, step = math.floor(low), math.ceil(high), 1
    if kind == "date":
        offsets = known - known.min()
        steps = (size // cells.unit for size in _TIME_STEPS if size >= cells.unit)
        step = cells.unit * next(size for size in steps if not (offsets % size).any())
    sample = np.sort(known[:: -(-len(known) // _MAX_ROWS_FOR_BINS)] * float(cells.unit))
    floor, ceiling = fill_range(name, bounds, family, low, high, step)
    edges, decimals = bin_edges(sample), None if step else _decimals(sample, cells.ticks.dtype)
    column = NumberColumn(name, kind, family, low, high, floor, ceiling, step, edges, 1, stored_as)
    column = replace(column, decimals=decimals, is_bounded=declared_ends(bounds))
    # Dates have no natural zero, and so no orders of magnitude.
    scale = LINEAR if family in ("datetime", "time") else chosen_scale(sample)
    return on_scale(column, scale, sample)


def on_scale(column: NumberColumn, scale: Scale, sample: Floats) -> NumberColumn:
    """The column on that scale, with a register that is wide enough for the values there."""
    column = replace(column, scale=scale)
    deviation = column.positions(sample).std() or 1.0
    width = math.ceil(math.log2(_STEPS_PER_DEVIATION / max(deviation, 1e-9)))
    return replace(column, width=min(width, MAX_WIDTH))


def _decimals(sample: Floats, dtype: np.dtype[Any]) -> int | None:
    """The fewest decimal places that spell every value, where the type could have held more."""
    precision = float(np.finfo(dtype if dtype.kind == "f" else float).eps)
    size = max(-sample[0], sample[-1])
    for decimals in range(_MAX_DECIMALS + 1):
        if size > 0.1 / precision / 10**decimals:
            break
        # A few values rule out most counts. Sums of rounded cells are off in their last digits.
        parts, slack = (sample[:: len(sample) // 16 + 1], sample), max(precision, 1e-13)
        if all((np.abs(np.round(it, decimals) - it) <= slack * np.abs(it)).all() for it in parts):
            return decimals
    return None


def bin_edges(ascending: Floats) -> Floats:
    """Round numbers that part the values into bins of about equal counts."""
    changes = np.flatnonzero(ascending[1:] > ascending[:-1])
    if len(changes) >= _MAX_BINS:
        quantiles = np.arange(1, _MAX_BINS) * (len(ascending) / _MAX_BINS)
        changes = changes[np.unique(np.searchsorted(changes, quantiles).clip(max=len(changes) - 1))]
    below, above = ascending[changes] / 2, ascending[changes + 1] / 2
    with np.errstate(all="ignore"):
        grain = 10 ** np.floor(np.log10(above - below))
        rounded = np.rint((below + above) / grain) * grain
    return np.unique(np.where(np.isfinite(rounded), rounded, below + above))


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
