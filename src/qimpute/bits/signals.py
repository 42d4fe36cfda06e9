"""A signal is a whole number that describes one cell, for circuits' conditions to test.

Each column gives two. Its *observed* signal is a label's code or a number's bin, and MISSING at a
gap. Its *completed* signal is the code or the number's register, with an estimate at a gap.
"""

from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Indices
from qimpute.runtime.lookups import picked_cells

# Rows by signals. Kernels read each signal's line, so the transpose should be in C order.
Signals: TypeAlias = NDArray[np.int32]
SIGNALS_PER_SOURCE = 2


class Signal(NamedTuple):
    """One of a circuit's signals. `source` counts among the columns that the circuit reads."""

    source: int
    completed: bool

    @classmethod
    def numbered(cls, number: int) -> Self:
        source, completed = divmod(number, SIGNALS_PER_SOURCE)
        return cls(source, bool(completed))

    @property
    def number(self) -> int:
        """Its place in a row of `Signals`, and what a condition or a model file calls it."""
        return signal_number(self.source, completed=self.completed)


def signal_number(source: int, *, completed: bool) -> int:
    return SIGNALS_PER_SOURCE * source + completed


def signals_at(signals: Signals, rows: Indices) -> Signals:
    return picked_cells(signals.T, rows).T
