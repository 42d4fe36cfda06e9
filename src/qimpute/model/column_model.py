"""One column's circuits, and reading its value from their target qubits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, IntMatrix
from qimpute.bits import label_tree
from qimpute.bits.conditions import Signals, WiredCircuit
from qimpute.bits.names import input_name, label_question
from qimpute.bits.readout import position_of
from qimpute.model.angle_sum import AngleSum
from qimpute.quantum.circuit import Circuit
from qimpute.tables.kinds.column import Column, LabelColumn, NumberColumn

# Runs a circuit on rows of input bits, and returns the share of ones that its target read.
Runner: TypeAlias = Callable[[Circuit, Bits], Floats]


@dataclass(frozen=True)
class ColumnModel:
    column: Column
    # The columns that its signals come from.
    sources: list[int]
    qubits: list[AngleSum | WiredCircuit]
    # How the qubits' readings lead to a label; empty for a number.
    tree: IntMatrix

    def ask(self, signals: Signals, runner: Runner | None = None) -> label_tree.Ask:
        """p(1) of a qubit on some rows: in closed form, or as the runner measures it."""
        signals = np.ascontiguousarray(signals)

        def probabilities(qubit: int, rows: label_tree.Indices) -> Floats:
            chosen = signals if len(rows) == len(signals) else signals[rows]
            if runner is None:
                return np.sin(self.qubits[qubit].angles(chosen)) ** 2
            program = self.qubits[qubit].wired()
            return np.asarray(runner(program.circuit, program.bits(chosen)), dtype=float)

        return probabilities

    def point_values(self, signals: Signals, runner: Runner | None = None) -> Floats:
        ask = self.ask(signals, runner)
        if isinstance(self.column, NumberColumn):
            return self.column.at(position_of(ask(0, np.arange(len(signals)))))
        return label_tree.likeliest_labels(self.tree, ask, len(signals)).astype(float)

    def probabilities(self, signals: Signals) -> Floats:
        assert isinstance(self.column, LabelColumn)
        n_levels = len(self.column.levels)
        return label_tree.label_probabilities(self.tree, self.ask(signals), len(signals), n_levels)

    def wired_circuits(self, columns: Mapping[int, Column]) -> list[WiredCircuit]:
        """The gate lists, with every qubit named."""
        targets = [self.column.name]
        if isinstance(self.column, LabelColumn):
            below = label_tree.labels_below(self.tree)
            targets = [label_question(self.column, *sides) for sides in below]
        name_of = partial(input_name, sources=[columns[position] for position in self.sources])
        return [
            qubit.wired().named(name_of, target)
            for qubit, target in zip(self.qubits, targets, strict=True)
        ]
