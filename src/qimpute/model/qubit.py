"""What any model of one target qubit offers, and the plainest one: its circuit."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.bits.signals import Condition, Signals, Terms, bit_matrix, conditions_of
from qimpute.circuit.rules import Rule, gates_from_rules, rules_from_gates
from qimpute.quantum.circuit import Circuit


class QubitModel(Protocol):
    """The target ends as cos(angle)|0> + sin(angle)|1>."""

    def angles(self, signals: Signals) -> Floats:
        """Each row's angle, in closed form."""

    def wired(self) -> "WiredCircuit":
        """The gate list that gives the same angles."""

    def terms(self) -> tuple[float, Terms]:
        """A base angle and the rules that add to it. The paper's ansatzes have no rules."""

    def turned(self, angle: float) -> "QubitModel":
        """The same with this added to every row's angle."""

    @property
    def has_trees(self) -> bool: ...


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

    def terms(self) -> tuple[float, Terms]:
        terms: Terms = defaultdict(float)
        paired = rules_from_gates(self.circuit.gates, self.circuit.angles.tolist())
        base, rules = paired or (0.0, [])
        for controls, delta in rules:
            terms[frozenset((self.conditions[at], bool(bit)) for at, bit in controls)] += delta
        return base, terms

    def turned(self, angle: float) -> "WiredCircuit":
        circuit = self.circuit
        angles = np.append(circuit.angles[:-1], circuit.angles[-1] + angle)
        return WiredCircuit(
            self.conditions, Circuit(circuit.inputs, circuit.gates, angles, circuit.target)
        )

    @property
    def has_trees(self) -> bool:
        return False
