"""What the model knows of a column: cells to values and signals, and values back to cells.

A value is a float: a label's code, a number, or nanoseconds. It is NaN where the cell is a gap,
an infinity or an unknown label.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Codes, Floats
from qimpute.errors import QimputeError
from qimpute.tables.cells import Cells
from qimpute.tables.labels import Label, LabelIndex
from qimpute.tables.storage import CONVERSION_ERRORS, TEMPORAL, Family
from qimpute.tables.times import NANOSECONDS, nanoseconds, time_text

SHARE_WIDTH = 10
_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class LabelColumn:
    """Unordered levels are listed most frequent first. `n_features` enter the main effects."""

    name: str
    kind: str
    levels: list[Label]
    n_features: int
    # The name of its type at fit, for batches whose own type says nothing.
    stored_as: str | None = None
    # Where no type describes them, the Python objects that the levels stand for. Never saved.
    objects: list[Any] = field(default_factory=list, compare=False, repr=False)

    @property
    def ordered(self) -> bool:
        return self.kind == "ordered"

    @property
    def widths(self) -> list[int]:
        return [SHARE_WIDTH] * self.n_features

    @cached_property
    def _index(self) -> LabelIndex:
        return LabelIndex(self.levels)

    def codes_of(self, cells: Cells) -> list[int]:
        """The code of each of the cells' own levels, or -1."""
        return [self._index.code(level) for level in cells.levels]

    def values(self, cells: Cells) -> Floats:
        if cells.family == "other":
            _reject_unless_empty(self.name, cells, "labels")
        cells = cells.as_labels()
        codes = np.array([*self.codes_of(cells), -1], dtype=float)
        codes[codes < 0] = np.nan
        return codes[np.where(cells.gaps, len(cells.levels), cells.ticks)]

    def signal(self, values: Floats) -> Codes:
        return np.where(np.isnan(values), -1, values).astype(np.int32)

    @cached_property
    def feature_codes(self) -> Codes:
        """Feature k says: the label is this code or, in an ordered column, at least this code."""
        n_levels = len(self.levels)
        if self.ordered or n_levels == 2:
            return np.linspace(1, n_levels - 1, self.n_features).round().astype(np.int32)
        return np.arange(self.n_features, dtype=np.int32)

    @cached_property
    def indicators(self) -> NDArray[np.bool_]:
        """The features of each code, and in the last row those of code -1."""
        codes = np.append(np.arange(len(self.levels)), -1)[:, None]
        return codes >= self.feature_codes if self.ordered else codes == self.feature_codes

    def registers(self, values: Floats) -> Codes:
        return self.indicators[self.signal(values)] * np.int32(2**SHARE_WIDTH - 1)

    def completed(self, signal: Codes, registers: Codes) -> Codes:
        """The label, or else the one that its estimated shares make more likely than not."""
        completed, gaps = signal.copy(), np.flatnonzero(signal < 0)
        if self.n_features:
            shares = registers[gaps]
            likely = shares >= 2 ** (SHARE_WIDTH - 1)
            if self.ordered:
                completed[gaps] = np.append(0, self.feature_codes)[likely.sum(axis=1)]
            else:
                completed[gaps] = np.where(likely.any(axis=1), shares.argmax(axis=1), -1)
        return completed


@dataclass(frozen=True)
class NumberColumn:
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
                _reject_unless_empty(self.name, cells, f"values of kind {self.kind}")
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

    def signal(self, values: Floats) -> Codes:
        return np.where(np.isnan(values), -1, np.searchsorted(self.edges, values)).astype(np.int32)

    def registers(self, values: Floats) -> Codes:
        levels = np.rint(self.positions(values) * self.top)
        return np.where(np.isnan(levels), 0, levels).astype(np.int32)[:, None]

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


Column: TypeAlias = LabelColumn | NumberColumn


def parse_levels(cells: Cells, family: Family) -> Floats:
    """Labels that are or spell numbers or ISO dates as values, others as NaN; then a NaN for -1."""
    values = np.full(len(cells.levels) + 1, np.nan)
    for code in np.unique(cells.known()).tolist():
        level = cells.levels[code]
        with suppress(*CONVERSION_ERRORS):
            values[code] = float(level) if family == "number" else nanoseconds(level, family)
    return values


def stray_rows(column: Column, cells: Cells) -> NDArray[np.intp]:
    """The rows that hold a word where the column should hold a number or a date."""
    if isinstance(column, LabelColumn) or cells.family != "label":
        return np.empty(0, dtype=np.intp)
    rows = np.flatnonzero(~cells.gaps)
    return rows[np.isnan(parse_levels(cells, column.family))[cells.ticks[rows]]]


def _reject_unless_empty(name: str, cells: Cells, expected: str) -> None:
    if not cells.gaps.all():
        raise QimputeError(
            f"Column {name!r} held {expected} when the model was fitted, but now holds "
            f"{cells.stored_as or 'other objects'}. Convert it, or fit again."
        )
