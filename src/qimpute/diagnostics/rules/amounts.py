"""Amounts in the units of their column."""

import math

import numpy as np

from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.times import NANOSECONDS

_TIME_UNITS = {"days": NANOSECONDS["D"], "hours": 3600e9, "minutes": 60e9, "seconds": 1e9}


def half_range(column: NumberColumn) -> float:
    return float(column.high) / 2 - float(column.low) / 2


def _unit(column: NumberColumn, size: float) -> tuple[str, float]:
    if column.family == "number":
        return "", 1.0
    return next((unit for unit in _TIME_UNITS.items() if unit[1] <= size), ("seconds", 1e9))


def round_step(column: NumberColumn, deviation: float) -> float:
    """The power of ten of the column's unit next below its spread, and no finer than its step."""
    scale = _unit(column, deviation)[1]
    return max(scale * 10.0 ** math.floor(math.log10(deviation / scale)), column.step)


def amount_in_words(column: NumberColumn, size: float, digits: int = 3) -> str:
    name, scale = _unit(column, abs(size))
    number = to_digits(size / scale, digits)
    return f"{number} {name.removesuffix('s') if number == '1' else name}".strip()


def ends_in_words(column: NumberColumn, low: float, high: float) -> tuple[str, str]:
    """Two values of the column, with enough digits to show how far apart they are."""
    if column.family in ("datetime", "time"):
        first, second = column.rounded(np.array([low, high])).tolist()
        return column.spelled(first), column.spelled(second)
    digits = 3 + max(math.floor(math.log10(max(-low, high) / (high - low))), 0) if low < high else 3
    return amount_in_words(column, low, digits), amount_in_words(column, high, digits)


def to_digits(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):,.12g}"
