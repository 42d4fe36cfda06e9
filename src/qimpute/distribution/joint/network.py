"""The chain of circuits: its probabilities in closed form, and its gates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qimpute.arrays import Floats
from qimpute.circuit.gate_list import GateList
from qimpute.circuit.rules import Rule, gates_from_rules
from qimpute.distribution.joint.layout import ColumnQubits
from qimpute.quantum.operations import Operation, moved
from qimpute.quantum.program import Program, program_of


@dataclass(frozen=True)
class Network:
    """Qubit q's angle is the sum of those of `rules[q]` that hold.

    Both fields are in the chain's order, and a rule tests only qubits that come before its own.
    The qubits' numbers are in the table's order.
    """

    layout: list[ColumnQubits]
    rules: dict[int, list[Rule]]

    @property
    def in_table_order(self) -> list[ColumnQubits]:
        return sorted(self.layout, key=lambda part: part.position)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for part in self.in_table_order for name in part.qubit_names())

    def by_reading(self) -> Floats:
        """The probability of each reading of all qubits, in which qubit q is bit q."""
        return self._along_chain().transpose(np.argsort(list(self.rules))).ravel(order="F")

    @cached_property
    def by_column(self) -> Floats:
        """The probability of each row, with an axis per column of the layout."""
        padded = self._along_chain().reshape([2 ** len(part.qubits) for part in self.layout])
        return np.ascontiguousarray(padded[tuple(slice(part.n_states) for part in self.layout)])

    def _along_chain(self) -> Floats:
        """The probabilities, with an axis per qubit in the chain's order."""
        joint, earlier = np.ones(()), list[int]()
        for qubit, rules in self.rules.items():
            # An axis of length one stands for both readings of a qubit that no rule tests.
            tested = {index for rule in rules for index, _ in rule.controls}
            theta = np.zeros([2 if index in tested else 1 for index in earlier])
            for controls, delta in rules:
                wanted = dict(controls)
                theta[tuple(wanted.get(index, slice(None)) for index in earlier)] += delta
            joint = np.stack([joint * np.cos(theta) ** 2, joint * np.sin(theta) ** 2], axis=-1)
            earlier.append(qubit)
        return joint

    @cached_property
    def links(self) -> list[tuple[GateList, list[int]]]:
        """Each qubit's own circuit, and the qubits that it acts on, the target last."""
        links = []
        for qubit, rules in self.rules.items():
            inputs = sorted({index for rule in rules for index, _ in rule.controls})
            local = [
                Rule(tuple((inputs.index(index), value) for index, value in controls), delta)
                for controls, delta in rules
                if controls
            ]
            base = sum(rule.delta for rule in rules if not rule.controls)
            names = [self.names[index] for index in inputs]
            circuit = GateList(names, *gates_from_rules(base, local), target=self.names[qubit])
            links.append((circuit, [*inputs, qubit]))
        return links

    def program(
        self, *, measure: bool = False, lowered: bool = False, parameters: bool = False
    ) -> Program:
        operations: list[Operation] = []
        for circuit, qubits in self.links:
            own = program_of(circuit, lowered=lowered, parameters=parameters)
            operations += moved(own.operations, qubits)
        measured = range(len(self.names) if measure else 0)
        return Program(self.names, 0, hadamards=range(0), operations=operations, measured=measured)

    def __getstate__(self) -> dict[str, object]:
        """Without the cached probabilities, which may take a hundred megabytes."""
        return {"layout": self.layout, "rules": self.rules}
