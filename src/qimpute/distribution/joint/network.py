"""The chain of circuits: its probabilities in closed form, its gates, and exact draws of gaps.

To draw, go through the columns: an observed cell picks a slice of the table of probabilities, and a
gap sums over its axis. Rows that agree so far share that work. What is left at the end is P(e), the
probability of the evidence. On the way back each gap is drawn, given the columns after it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qimpute.arrays import Codes, Floats, Indices
from qimpute.circuit.gate_list import GateList
from qimpute.circuit.rules import Rule, gates_from_rules
from qimpute.distribution.joint.layout import ColumnQubits
from qimpute.quantum.operations import Operation, moved
from qimpute.quantum.program import Program, program_of

# The most numbers that one column's step holds at a time, unless a single table is larger.
_MAX_HELD = 2**20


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


def complete(
    probabilities: Floats, states: Codes, rng: np.random.Generator
) -> tuple[Codes, Floats]:
    """Return the states with their gaps drawn, and each row's P(e). Ignore a row whose P(e) is 0.

    `probabilities` has an axis per column of `states`, in which a gap is negative.
    """
    start = np.zeros(len(states), dtype=np.intp)
    drawn, evidence = _descend(probabilities[None], start, states, rng)
    completed = np.column_stack(np.unravel_index(drawn, probabilities.shape))
    return completed.astype(np.int32), evidence


def _descend(
    tables: Floats, table_of_row: Indices, states: Codes, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Per row: the flat index of its completion in its own table, and its evidence."""
    if tables.ndim == 1:
        return np.zeros(len(states), dtype=np.intp), tables[table_of_row]
    n_states, later_shape = tables.shape[1], tables.shape[2:]
    tables = tables.reshape(len(tables), n_states, -1)
    n_later = tables.shape[2]
    state = states[:, 0].astype(np.intp)
    # A branch is a table with one state of this column, or with a gap there.
    branches, branch_of_row = np.unique(
        table_of_row * (n_states + 1) + state + 1, return_inverse=True
    )
    later, evidence = np.empty(len(states), dtype=np.intp), np.empty(len(states))
    step = max(_MAX_HELD // n_later, 1)
    for start in range(0, len(branches), step):
        table, shifted_state = np.divmod(branches[start : start + step], n_states + 1)
        reduced = tables[table, shifted_state - 1]
        reduced[shifted_state == 0] = tables[table[shifted_state == 0]].sum(axis=1)
        rows = np.flatnonzero((branch_of_row >= start) & (branch_of_row < start + step))
        reduced, branch = reduced.reshape(len(reduced), *later_shape), branch_of_row[rows] - start
        later[rows], evidence[rows] = _descend(reduced, branch, states[rows, 1:], rng)

    gaps, step = np.flatnonzero(state < 0), max(_MAX_HELD // n_states, 1)
    for rows in np.split(gaps, range(step, len(gaps), step)):
        totals = tables[table_of_row[rows], :, later[rows]].cumsum(axis=1)
        chosen = rng.random((len(rows), 1)) * totals[:, -1:]
        state[rows] = (totals[:, :-1] <= chosen).sum(axis=1)
    return state * n_later + later, evidence
