"""Which values a number's draws and quantiles may take."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from qimpute.arrays import Floats
from qimpute.runtime.lookups import n_below
from qimpute.tables.kinds.number_column import NumberColumn


class Support(NamedTuple):
    """A distribution is cut off at its limits, and what lies beyond a wall moves onto the wall.

    Attributes:
        floor, ceiling: The limits, which no row passes.
        walls: The observed ends where the column stops abruptly, as an adult's age does at 18.
            Otherwise they are infinite.
        multiple: What every observed value is a multiple of, such as 50 grams, or else zero.
        values: If the column keeps repeating a few values: those, in ascending order.
    """

    floor: float
    ceiling: float
    walls: tuple[float, float]
    multiple: float = 0.0
    values: Floats = np.empty(0)

    @classmethod
    def of_fills(cls, column: NumberColumn) -> Self:
        """The range of point fills, which is all that format 3 gave its quantiles."""
        return cls(column.floor, column.ceiling, (float(column.floor), float(column.ceiling)))

    def with_limits(self, column: NumberColumn) -> NumberColumn:
        """The column with these limits in place of those of its point fills."""
        return replace(column, floor=self.floor, ceiling=self.ceiling)

    def nearest(self, column: NumberColumn, values: Floats) -> Floats:
        """The nearest values that the column could hold."""
        rounded = self.multiple * np.rint(values / self.multiple) if self.multiple else values
        if len(known := self.values):
            nearest = known.take(n_below(known[:-1] / 2 + known[1:] / 2, values))
            rounded = np.where((known[0] <= values) & (values <= known[-1]), nearest, rounded)
        return column.settled(rounded, np.array(float(self.floor)), np.array(float(self.ceiling)))
