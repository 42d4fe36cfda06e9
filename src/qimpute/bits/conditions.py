"""Input qubits as conditions on a row's signals, and circuits that know their conditions.

A signal is a whole number that describes one cell: a label's code, a number's bin or its
register. It is MISSING where the cell has no known value.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats
from qimpute.circuit.rules import Rule, gates_from_rules
from qimpute.quantum.circuit import Circuit

Signals: TypeAlias = NDArray[np.int32]
MISSING = -1
TOP = 2**20


class Condition(NamedTuple):
    """`low <= signal <= high`, or, with a digit, that binary digit of the signal."""

    signal: int
    low: int = 0
    high: int = TOP
    digit: int = -1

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


@dataclass(frozen=True)
class WiredCircuit:
    """A circuit, and the condition that sets each of its inputs."""

    conditions: tuple[Condition, ...]
    circuit: Circuit

    @classmethod
    def from_terms(cls, base: float, terms: Terms) -> "WiredCircuit":
        conditions = conditions_of(terms)
        qubit = {condition: position for position, condition in enumerate(conditions)}
        rules = [
            Rule(
                tuple(sorted((qubit[condition], int(value)) for condition, value in clause)), delta
            )
            for clause, delta in terms.items()
        ]
        return cls(tuple(conditions), Circuit(len(conditions), *gates_from_rules(base, rules)))

    def wired(self) -> "WiredCircuit":
        return self

    def named(self, name_of: Callable[[Condition], str], target: str) -> "WiredCircuit":
        names = [name_of(condition) for condition in self.conditions]
        return WiredCircuit(
            self.conditions, Circuit(names, self.circuit.gates, self.circuit.angles, target)
        )

    def bits(self, signals: Signals) -> Bits:
        return bit_matrix(self.conditions, signals)

    def angles(self, signals: Signals) -> Floats:
        return self.circuit._output_angles(self.bits(signals))
