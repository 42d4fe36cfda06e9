"""Which values a number may take beyond those observed, judged by the observed ones."""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa

from qimpute.arrays import Floats
from qimpute.model.spread import Support
from qimpute.tables.kinds.describing_numbers import MAX_WIDTH, fill_range
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR, Scale, chosen_scale
from qimpute.tables.storage import named_type
from qimpute.tables.times import NANOSECONDS

# So many observed ranges beyond each end keep every value finite. On a log scale that is reached
# far sooner: half a range beyond 1 to 10,000 is a million.
_FURTHEST, _FURTHEST_ON_LOGS = 100.0, 0.5
# Whole numbers that span no more steps than this are taken for a rating, whose ends are fixed.
_RATING_STEPS = 10
# Those that run from 0 to 5 or more, short of 10, are counts if so few cells are at the top.
_LEAST_TOP_OF_COUNT, _THIN = 5, 0.015
# A column repeats its values if there are no more than these, and few cells have one to themselves.
_MAX_REPEATED, _SINGLES = 100, 0.01
# An end is a wall if its outermost cells span under this share of what three times as many next to
# them do. For a uniform distribution that is a third, and for a normal one about 1.
_WALL = 0.5
_OUTERMOST = 5, 30
# So is a last value with so many cells, and this share of the next one's.
_CROWDED, _CROWDED_SHARE = 10, 0.4
# Shares and percentages end at these.
_WHOLES = 1, 100
# With fewer distinct values, a common divisor may be chance.
_MIN_FOR_MULTIPLE = 12
# A Poisson count with a mean of 3 is about this skewed.
_SKEWED_COUNT = 0.6


def observed_support(column: NumberColumn, observed: Floats) -> Support:
    ascending = np.sort(observed)
    distinct, counts = np.unique(ascending, return_counts=True)
    # Whole numbers are floats only if the user has said so, to keep them from being rounded.
    is_rounded = column.decimals != 0
    repeats = len(distinct) <= _MAX_REPEATED and (counts == 1).sum() <= _SINGLES * len(observed)
    multiple = _multiple(column, distinct) if is_rounded else 0.0
    is_rating = column.kind == "integer" and column.high - column.low <= _RATING_STEPS
    if column.low == 0 and _LEAST_TOP_OF_COUNT <= column.high < _RATING_STEPS:
        is_rating &= bool(counts[-1] > _THIN * len(observed))
    positions = column.positions(ascending)
    is_wall = [is_rating or _is_abrupt(it) for it in (positions, positions[::-1])]

    low, high = _natural_limits(column, multiple, is_wall[1])
    if is_rating or repeats or column.low == column.high:
        low, high = column.low if is_wall[0] else low, column.high if is_wall[1] else high
    low = column.floor if column.is_bounded[0] else min(low, column.floor)
    high = column.ceiling if column.is_bounded[1] else max(high, column.ceiling)
    floor, ceiling = fill_range(column.name, (low, high), "number", column.low, high, column.step)
    low_wall = float(column.low) if is_wall[0] and column.low >= floor else -np.inf
    # A tail that ran on towards zero would give wild outliers once its logarithm is taken.
    if column.family == "number" and 0 < floor < column.low / 2 and not column.is_bounded[0]:
        low_wall = max(low_wall, column.low / 2)
    high_wall = float(column.high) if is_wall[1] and column.high <= ceiling else np.inf
    is_kept = (distinct >= floor) & (distinct <= ceiling) & repeats & is_rounded
    return Support(floor, ceiling, (low_wall, high_wall), multiple, distinct[is_kept])


def _is_abrupt(from_the_end: Floats) -> bool:
    count = int(np.clip(len(from_the_end) // 20, *_OUTERMOST))
    if len(from_the_end) < 4 * count:
        return bool(from_the_end[0] == from_the_end[-1])
    # Among whole numbers the steps are too coarse for that, but a crowded last value tells.
    n_last = int(np.count_nonzero(from_the_end == from_the_end[0]))
    n_next = np.count_nonzero(from_the_end == from_the_end[min(n_last, len(from_the_end) - 1)])
    if n_last >= max(_CROWDED, _CROWDED_SHARE * n_next):
        return True
    end, near, far = from_the_end[[0, count - 1, 4 * count - 1]]
    return bool(abs(end - near) <= _WALL * abs(near - far))


def _multiple(column: NumberColumn, distinct: Floats) -> float:
    grain = column.grain if column.family == "number" else 0.0
    if not grain or len(distinct) < _MIN_FOR_MULTIPLE or np.abs(distinct).max() > grain * 2**50:
        return 0.0
    divisor = int(np.gcd.reduce(np.rint(distinct / grain).astype(np.int64)))
    return grain * divisor if divisor > 1 else 0.0


def _natural_limits(column: NumberColumn, multiple: float, ends_in_wall: bool) -> list[float]:
    """Returns the limits of the column's sign and type, or of a share or a percentage."""
    room = _FURTHEST if column.scale == LINEAR else _FURTHEST_ON_LOGS
    low, high = column.at(np.array([-room, 1 + room])).tolist()
    if column.family != "datetime" and column.low >= 0:
        # An amount that was never zero stays above it.
        least = multiple or column.grain * column.quantity_unit or column.low / 1000
        low = max(low, min(least, column.low))
    elif column.family != "datetime" and column.high <= 0:
        high = min(high, 0.0)
    for whole in _WHOLES if column.family == "number" and column.low >= 0 else ():
        if column.high == whole or (ends_in_wall and 0.9 * whole <= column.high < whole):
            high = whole
    least, most = _stored_range(column)
    return [max(low, least), min(high, most)]


def _stored_range(column: NumberColumn) -> tuple[float, float]:
    kind = named_type(column.stored_as)
    if column.family == "time":
        return 0, NANOSECONDS["D"] - 1
    if column.family != "number":
        return -(2**63) + 2**40, 2**63 - 2**40
    if kind is not None and pa.types.is_integer(kind):
        limits = np.iinfo(kind.to_pandas_dtype())
        return limits.min, limits.max
    if kind is not None and pa.types.is_decimal(kind):
        # The model does not keep the type's precision, so no draw gets a digit more.
        most = 10 ** len(str(int(max(-column.low, column.high)))) - 10.0**-kind.scale
        return -most, most
    return -math.inf, math.inf


def with_room(column: NumberColumn) -> NumberColumn:
    """The column with a register that tells apart drawn values half a range beyond either end."""
    widest = column.at(np.array([-0.5, 1.5]))
    low, high = widest.clip(float(column.floor), float(column.ceiling)).tolist()
    ends = min(low, column.low), max(high, column.high)
    low, high = fill_range(column.name, ends, "number", column.low, column.high, column.step)
    if (low, high) == (column.low, column.high):
        return column
    return replace(column, low=low, high=high, width=min(column.width + 1, MAX_WIDTH))


def on_scale_of_counts(column: NumberColumn, observed: Floats) -> NumberColumn:
    """Returns a skewed count on a mild log scale, as effects on a rate tend to multiply."""
    is_count = column.family == "number" and column.step == 1 and observed.min() == 0
    # One that is skewed enough for a log scale has one, or is kept linear for a reason.
    if not (is_count and column.scale == chosen_scale(np.sort(observed)) == LINEAR):
        return column
    centred = observed - observed.mean()
    is_skewed = np.mean(centred**3) > _SKEWED_COUNT * centred.std() ** 3
    return (
        replace(column, scale=Scale(0.0, observed[observed > 0].mean() / 2))
        if is_skewed
        else column
    )
