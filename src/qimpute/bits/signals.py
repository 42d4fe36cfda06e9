"""A signal is a whole number that describes one cell, for circuits' conditions to test.

Each column gives two. Its *observed* signal is a label's code or a number's bin, and MISSING at a
gap. Its *completed* signal is the code or the number's register, with an estimate at a gap.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Indices
from qimpute.runtime.lookups import picked_cells
from qimpute.tables.kinds.column import MISSING, TOP, Column
from qimpute.tables.kinds.number_column import NumberColumn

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


def both_signals(source: int) -> list[int]:
    """Returns the numbers of a source's observed and completed signal."""
    return [signal_number(source, completed=False), signal_number(source, completed=True)]


def signals_at(signals: Signals, rows: Indices) -> Signals:
    return picked_cells(signals.T, rows).T


class Condition(NamedTuple):
    """`low <= signal <= high`, or, with a digit, that binary digit of the signal."""

    signal: int
    low: int = 0
    high: int = TOP
    digit: int = -1

    @property
    def tested(self) -> Signal:
        return Signal.numbered(self.signal)

    def holds(self, signals: Signals) -> Bits:
        values = signals[:, self.signal]
        if self.digit >= 0:
            return (values >> self.digit) & 1 == 1
        return (self.low <= values) & (values <= self.high)


# Conditions with the value each must have; a term adds its angle where all of them do.
Clause: TypeAlias = frozenset[tuple[Condition, bool]]
Terms: TypeAlias = dict[Clause, float]


def single(condition: Condition) -> Clause:
    return frozenset({(condition, True)})


def conditions_of(clauses: Iterable[Clause]) -> list[Condition]:
    return sorted({condition for clause in clauses for condition, _ in clause})


def bit_matrix(conditions: Sequence[Condition], signals: Signals) -> Bits:
    bits = np.empty((len(signals), len(conditions)), dtype=bool, order="F")
    for at, condition in enumerate(conditions):
        bits[:, at] = condition.holds(signals)
    return bits


def input_name(condition: Condition, sources: Sequence[Column]) -> str:
    source, completed = condition.tested
    column = sources[source]
    subject = f"{column.name} (or its estimate)" if completed else column.name
    if condition.digit >= 0:
        return f"{subject}, bit {condition.digit}"
    if condition.high == MISSING:
        return f"{column.name} is missing"
    if isinstance(column, NumberColumn) and condition.low == condition.high == column.top == 1:
        return column.name  # A number of one digit is named by the statement that it stands for.
    return f"{subject} {column.range_in_words(condition.low, condition.high, completed=completed)}"
