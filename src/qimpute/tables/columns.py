"""What the model knows of a column: cells to values and signals, and values back to cells.

A value is a float: a label's code, a number, or nanoseconds. It is NaN where the cell is a gap,
an infinity or an unknown label.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qimpute.circuit.closed_form import Floats
from qimpute.errors import QimputeError
from qimpute.tables.cells import NANOSECONDS, TEMPORAL, Cells, Family

Label: TypeAlias = str | bool | int | float
Codes: TypeAlias = NDArray[np.int32]

SHARE_WIDTH = 10
_LARGEST = float(np.finfo(np.float64).max)


def label_key(value: Any) -> Label:
    """The form in which a label is compared and saved."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if type(value) in (str, bool, int) or (type(value) is float and math.isfinite(value)):
        return value
    return str(value)


def loose_key(value: Any) -> Label:
    """Equal for 1, 1.0, "1" and True, so that a label survives a change of dtype."""
    key = label_key(value)
    if isinstance(key, str):
        try:
            return {"true": 1.0, "false": 0.0}.get(key.lower()) or float(key)
        except ValueError:
            return 0.0 if key.lower() == "false" else key
    return key


@dataclass(frozen=True)
class LabelColumn:
    """Unordered levels are listed most frequent first. `n_features` enter the main effects."""

    name: str
    kind: str
    levels: list[Label]
    n_features: int

    @property
    def ordered(self) -> bool:
        return self.kind == "ordered"

    @property
    def widths(self) -> list[int]:
        return [SHARE_WIDTH] * self.n_features

    def codes_of(self, cells: Cells) -> list[int]:
        """The code of each of the cells' own levels, or -1."""
        exact = {level: code for code, level in enumerate(self.levels)}
        # Texts are told apart exactly: "007" is not "7". Only another type is matched loosely.
        loose = {
            (isinstance(level, str), loose_key(level)): code
            for code, level in reversed(list(enumerate(self.levels)))
        }
        keys = map(label_key, cells.levels)
        return [
            exact[key]
            if key in exact
            else loose.get((not isinstance(key, str), loose_key(key)), -1)
            for key in keys
        ]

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
            if self.ordered or len(self.levels) == 2:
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

    @property
    def widths(self) -> list[int]:
        return [self.width]

    @property
    def top(self) -> int:
        return 2**self.width - 1

    def values(self, cells: Cells) -> Floats:
        if cells.family == "label":
            values = parse_levels(self.name, cells, self.family)[
                np.where(cells.gaps, -1, cells.ticks)
            ]
        else:
            if cells.family != self.family:
                _reject_unless_empty(self.name, cells, f"values of kind {self.family}")
            values = cells.ticks * float(cells.unit)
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

    def completed(self, signal: Codes, registers: Codes) -> Codes:
        return registers[:, 0]

    def valid(self, values: Floats) -> NDArray[Any]:
        """The nearest values that a fill may take; Python integers where floats are too coarse."""
        values = np.clip(values, float(self.floor), float(self.ceiling))
        if not self.step:
            return values
        steps = np.rint((values - float(self.low)) / self.step)
        if max(abs(self.low), abs(self.high), np.abs(values).max(initial=0)) < 2**52:
            return self.low + self.step * steps
        exact = [self.low + self.step * int(count) for count in steps]
        return np.array(
            [min(max(value, self.floor), self.ceiling) for value in exact], dtype=object
        )

    def spelled(self, value: float) -> str:
        if self.family not in TEMPORAL:
            return f"{value:.12g}"
        seconds = value / NANOSECONDS["s"]
        if self.family != "datetime":
            return f"{seconds:.12g} s"
        unit, scale = ("s", 1) if self.step >= NANOSECONDS["s"] else ("us", 10**6)
        return str(np.datetime64(round(seconds * scale), unit)).removesuffix("T00:00:00")  # type: ignore[call-overload]


Column: TypeAlias = LabelColumn | NumberColumn


def parse_levels(name: str, cells: Cells, family: Family) -> Floats:
    """Labels that spell numbers or ISO dates, as values; then a NaN, for code -1."""
    values = np.full(len(cells.levels) + 1, np.nan)
    for code in np.unique(cells.known()):
        level = cells.levels[code]
        try:
            if family == "number":
                values[code] = float(level)
            elif family == "datetime":
                values[code] = 1e3 * np.datetime64(level, "us").astype(np.int64)
            else:
                values[code] = 1e3 * np.timedelta64(level, "us").astype(np.int64)
        except (ValueError, TypeError, OverflowError):
            row = np.flatnonzero(~cells.gaps & (cells.ticks == code))[0]
            raise QimputeError(
                f"Column {name!r} should hold values of kind {family}, but row {row} holds "
                f"{level!r}. Correct that cell, or fit with kinds={{{name!r}: 'label'}}."
            ) from None
    return values


def _reject_unless_empty(name: str, cells: Cells, expected: str) -> None:
    if not cells.gaps.all():
        raise QimputeError(
            f"Column {name!r} held {expected} when the model was fitted, but now holds "
            f"{cells.stored_as or 'other objects'}. Convert it, or fit again."
        )
