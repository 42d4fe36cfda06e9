"""A column of numbers, dates or durations."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Codes, Floats, Indices
from qimpute.runtime.lookups import n_below
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import TOP, Column, Feature
from qimpute.tables.kinds.odd_values import NO_FENCES
from qimpute.tables.kinds.scales import LINEAR, Scale
from qimpute.tables.storage import CONVERSION_ERRORS, TEMPORAL, Family
from qimpute.tables.times import NANOSECONDS, nanoseconds, time_text

_LARGEST = float(np.finfo(np.float64).max)
# Limits are results of arithmetic, so a value may miss one by this share of a grain.
_SLACK = 1e-6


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
    scale: Scale = LINEAR
    # A value beyond these is wild or a code for "unknown", and circuits read it as a gap.
    fences: tuple[float, float] = NO_FENCES
    # The decimal places of the observed floats, if they are rounded.
    decimals: int | None = None
    # Whether the floor and the ceiling are the user's.
    is_bounded: tuple[bool, bool] = (False, False)
    # Readings beyond these positions are squeezed into the rest of the range, and not cut off.
    knees: tuple[float, float] | None = None

    is_quantity = True
    register_shift = 0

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
        values[cells.gaps | (values <= self.fences[0]) | (values >= self.fences[1])] = np.nan
        return values

    def positions(self, values: Floats) -> Floats:
        """Map values to positions: 0 at `low` and below, and 1 at `high` and above."""
        within = np.minimum(np.maximum(values, float(self.low)), float(self.high))
        return self.free_positions(within)

    def free_positions(self, values: Floats) -> Floats:
        """The inverse of `at`. Halving first keeps the widest ranges finite."""
        low, high = self.scaled_ends
        return (self.scale.apply(values) / 2 - low / 2) / (high / 2 - low / 2 or 1.0)

    @cached_property
    def scaled_ends(self) -> tuple[float, float]:
        return self.scale.apply(float(self.low)), self.scale.apply(float(self.high))

    def at(self, positions: Floats) -> Floats:
        low, high = self.scaled_ends
        with np.errstate(over="ignore"):
            values = self.scale.undo(2 * (low / 2 + positions * (high / 2 - low / 2)))
        return np.minimum(np.maximum(values, -_LARGEST), _LARGEST)

    def squeezed(self, positions: Floats) -> Floats:
        """The positions that circuits read, drawn in beyond the knees."""
        if self.knees is not None:
            for knee, room in (self.knees[0], -self.knees[0]), (self.knees[1], 1 - self.knees[1]):
                if room:
                    beyond = np.maximum((positions - knee) / room, 0)
                    positions = np.where(beyond > 0, knee + room * beyond / (1 + beyond), positions)
        return positions

    def observed_signal(self, values: Floats) -> Codes:
        return n_below(self.edges, values)

    def registers(self, values: Floats) -> Codes:
        levels = np.rint(self.positions(values) * self.top)
        return np.fmax(levels, 0).astype(np.int32)[:, None]

    def completed_signal(self, values: Floats) -> Codes:
        return self.registers(values)[:, 0]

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

    def valid(self, values: Floats) -> Floats:
        values = np.clip(values, float(self.floor), float(self.ceiling))
        return self.rounded(values) if self.step else values

    def exact(self, values: Floats) -> NDArray[Any]:
        """Values on the column's steps, as exact integers where floats are too coarse."""
        if not self.step:
            return values
        steps = np.rint((values - float(self.low)) / self.step)
        reach = max(abs(self.low), abs(self.high), np.abs(values).max(initial=0))
        if reach < 2**52:
            return self.low + self.step * steps
        if reach < 2**62:
            return np.clip(self.low + self.step * steps.astype(np.int64), self.floor, self.ceiling)
        exact = [self.low + self.step * int(count) for count in steps]
        return np.array([min(max(it, self.floor), self.ceiling) for it in exact], dtype=object)

    def reaching(self, values: Floats) -> Self:
        """The same column, with room for values that relations have put outside its range."""
        ends = [float(values.min()), float(values.max())]
        if float(self.floor) <= ends[0] and ends[1] <= float(self.ceiling):
            return self
        if self.step:
            ends = [self.low + self.step * round((end - self.low) / self.step) for end in ends]
        floor, ceiling = min(self.floor, ends[0]), max(self.ceiling, ends[1])
        # The observed range grows too, so that a type which is too narrow is refused, not cut to.
        low = floor if floor < self.floor else self.low
        high = ceiling if ceiling > self.ceiling else self.high
        return replace(self, low=low, high=high, floor=floor, ceiling=ceiling)

    @property
    def quantity_unit(self) -> float:
        return float(NANOSECONDS["D"]) if self.family in TEMPORAL else 1.0

    def quantities(self, values: Floats) -> Floats:
        return values / self.quantity_unit

    @property
    def grain(self) -> float:
        if self.step:
            return self.step / self.quantity_unit
        return 0.0 if self.decimals is None else 10.0**-self.decimals

    @property
    def usual_range(self) -> tuple[float, float]:
        return self.floor / self.quantity_unit, self.ceiling / self.quantity_unit

    @property
    def declared_range(self) -> tuple[float, float]:
        low, high = self.usual_range
        return low if self.is_bounded[0] else -np.inf, high if self.is_bounded[1] else np.inf

    @property
    def widest_range(self) -> tuple[float, float]:
        low, high = self.declared_range
        # A column of amounts stays one.
        return max(low, 0.0) if self.floor >= 0 and self.family != "datetime" else low, high

    def within_bounds(self, values: Floats) -> Floats:
        ends = float(self.floor), float(self.ceiling)
        return np.clip(values, *np.where(self.is_bounded, ends, [-np.inf, np.inf]))

    def rounded(self, values: Floats) -> Floats:
        if self.step:
            return float(self.low) + self.step * np.rint((values - float(self.low)) / self.step)
        return values if self.decimals is None else np.round(values, self.decimals)

    def rounded_within(self, values: Floats, low: Floats, high: Floats) -> Floats:
        """The nearest rounded values within the limits, if there are any."""
        values, grain = np.clip(values, low, high), self.grain * self.quantity_unit
        nearest = self.rounded(values)
        if not grain:
            return values
        slack = _SLACK * grain
        is_below, is_above = nearest < low - slack, nearest > high + slack
        inward = self.rounded(nearest + grain * is_below - grain * is_above)
        fits = (low - slack <= inward) & (inward <= high + slack)
        return np.where(fits, inward, nearest if self.step else values)

    def settled(self, readings: Floats, low: Floats, high: Floats) -> Floats:
        """What the circuit's readings become within the limits."""
        # Whole numbers are floats only if the user has said so, to keep fills from being rounded.
        if self.decimals == 0:
            return np.clip(readings, low, high)
        return self.rounded_within(readings, low, high)

    def deduced(self, low: Floats, high: Floats) -> Floats:
        low, high = low * self.quantity_unit, high * self.quantity_unit
        middle = low / 2 + high / 2
        # Within the tolerance a usual value is the likelier one: 0, say, and not -0.01.
        usual = np.clip(middle, float(self.floor), float(self.ceiling))
        values = np.where((low <= usual) & (usual <= high), usual, middle)
        return self.within_bounds(self.rounded_within(values, low, high))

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
