"""A column of numbers, dates or durations."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Codes, Floats, Indices
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import TOP, Column, Feature
from qimpute.tables.storage import CONVERSION_ERRORS, TEMPORAL, Family
from qimpute.tables.times import NANOSECONDS, nanoseconds, time_text

_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class NumberColumn(Column):
    """`low` and `high` are the observed range, and fills stay between `floor` and `ceiling`.

    With a `step`, all four are exact integers and fills are `low` plus a multiple of it.
    `edges` part the bins that rules tell apart; the register has `width` binary digits.
    """

    name: str
    kind: str
    family: Family
    low: float
    high: float
    floor: float
    ceiling: float
    step: int
    edges: Floats
    width: int
    stored_as: str | None = None

    @property
    def widths(self) -> list[int]:
        return [self.width]

    @property
    def top(self) -> int:
        return 2**self.width - 1

    def values(self, cells: Cells) -> Floats:
        if cells.family == "label":
            values = parse_levels(cells, self.family)[np.where(cells.gaps, -1, cells.ticks)]
        else:
            if cells.family != self.family:
                self._reject_unless_empty(cells, f"values of kind {self.kind}")
            values = np.multiply(cells.ticks, float(cells.unit), dtype=float)
        values[cells.gaps | np.isinf(values)] = np.nan
        return values

    def positions(self, values: Floats) -> Floats:
        """0 at `low` and 1 at `high`. Halving first keeps the widest ranges finite."""
        low, high = float(self.low), float(self.high)
        return (np.clip(values, low, high) / 2 - low / 2) / (high / 2 - low / 2 or 1.0)

    def at(self, positions: Floats) -> Floats:
        low, high = float(self.low), float(self.high)
        with np.errstate(over="ignore"):
            return np.clip(2 * (low / 2 + positions * (high / 2 - low / 2)), -_LARGEST, _LARGEST)

    def observed_signal(self, values: Floats) -> Codes:
        return np.where(np.isnan(values), -1, np.searchsorted(self.edges, values)).astype(np.int32)

    def registers(self, values: Floats) -> Codes:
        levels = np.rint(self.positions(values) * self.top)
        return np.where(np.isnan(levels), 0, levels).astype(np.int32)[:, None]

    def completed_signal(self, values: Floats) -> Codes:
        return self.registers(values)[:, 0]

    @property
    def register_shift(self) -> int:
        return 0

    @property
    def features(self) -> list[Feature]:
        return [Feature(self.width, 0, TOP)]

    def feature_names(self) -> list[str]:
        return [self.name]

    def range_in_words(self, low: int, high: int, *, completed: bool) -> str:
        symbol, last_below = (">", low - 1) if high == TOP else ("<=", high)
        if completed:
            value = self.at(np.array([(last_below + 0.5) / self.top]))[0]
            return f"{symbol} {self.spelled(float(f'{value:.7g}'))}"
        if not 0 <= last_below < len(self.edges):
            return "is observed"
        return f"{symbol} {self.spelled(self.edges[last_below])}"

    def stray_rows(self, cells: Cells) -> Indices:
        if cells.family != "label":
            return super().stray_rows(cells)
        rows = np.flatnonzero(~cells.gaps)
        return rows[np.isnan(parse_levels(cells, self.family))[cells.ticks[rows]]]

    def valid(self, values: Floats) -> NDArray[Any]:
        """The nearest values that a fill may take; exact integers where floats are too coarse."""
        values = np.clip(values, float(self.floor), float(self.ceiling))
        if not self.step:
            return values
        steps = np.rint((values - float(self.low)) / self.step)
        reach = max(abs(self.low), abs(self.high), np.abs(values).max(initial=0))
        if reach < 2**52:
            return self.low + self.step * steps
        if reach < 2**62:
            return np.clip(self.low + self.step * steps.astype(np.int64), self.floor, self.ceiling)
        exact = [self.low + self.step * int(count) for count in steps]
        return np.array(
            [min(max(value, self.floor), self.ceiling) for value in exact], dtype=object
        )

    def spelled(self, value: float) -> str:
        if self.family not in TEMPORAL:
            return f"{value:.12g}"
        if self.family != "datetime" or not np.isfinite(value):
            return f"{value / NANOSECONDS['s']:.12g} s"
        grain = NANOSECONDS["s" if self.step >= NANOSECONDS["s"] else "us"]
        return time_text(round(value / grain) * grain, self.family)


def parse_levels(cells: Cells, family: Family) -> Floats:
    """Labels that are or spell numbers or ISO dates as values, others as NaN; then a NaN for -1."""
    values = np.full(len(cells.levels) + 1, np.nan)
    for code in np.unique(cells.known()).tolist():
        level = cells.levels[code]
        with suppress(*CONVERSION_ERRORS):
            values[code] = float(level) if family == "number" else nanoseconds(level, family)
    return values
