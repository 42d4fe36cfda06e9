"""Input qubits as conditions on a row's signals."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qimpute.arrays import Bits
from qimpute.bits.signals import Signal, Signals
from qimpute.tables.kinds.column import TOP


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
    for position, condition in enumerate(conditions):
        bits[:, position] = condition.holds(signals)
    return bits
