"""One column's circuits, and reading its value from their target qubits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, Indices, IntMatrix
from qimpute.bits.label_tree import (
    Ask,
    answers_per_qubit,
    label_probabilities,
    labels_below,
    likeliest_labels,
)
from qimpute.bits.names import input_name, label_question
from qimpute.bits.neighbours.inputs import NeighbourInput
from qimpute.bits.readout import angle_of, position_read_from
from qimpute.bits.signals import Signals, signals_at
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.quantum.circuit import Circuit
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# Runs a circuit on rows of input bits, and returns the share of ones that its target read.
Runner: TypeAlias = Callable[[Circuit, Bits], Floats]


@dataclass(frozen=True)
class ColumnModel(ABC):
    column: Column
    # The columns that its signals come from.
    sources: list[int]
    qubits: list[QubitModel]
    # What it reads of other rows. Their signals follow those of the sources.
    neighbour_inputs: list[NeighbourInput] = field(default_factory=list, kw_only=True)

    def ask(self, signals: Signals, runner: Runner | None = None) -> Ask:
        """p(1) of a qubit on some rows: in closed form, or as the runner measures it."""
        signals = np.asfortranarray(signals)

        def probabilities(qubit: int, rows: Indices) -> Floats:
            chosen = signals if len(rows) == len(signals) else signals_at(signals, rows)
            if runner is None:
                return np.sin(self.qubits[qubit].angles(chosen)) ** 2
            wired = self.qubits[qubit].wired()
            gates, angles = wired.circuit.gates, wired.circuit.angles
            circuit = Circuit(wired.circuit.inputs, gates, angles, self.questions()[qubit])
            return np.asarray(runner(circuit, wired.bits(chosen)), dtype=float)

        return probabilities

    def point_values(self, signals: Signals, runner: Runner | None = None) -> Floats:
        ask, n_rows = self.ask(signals, runner), len(signals)
        if runner is None:
            return self.read(ask, n_rows)
        # Every qubit on every row: what is measured is then known before any answer is.
        shares = [ask(qubit, np.arange(n_rows)) for qubit in range(len(self.qubits))]
        return self.read(lambda qubit, rows: shares[qubit][rows], n_rows)

    @abstractmethod
    def read(self, ask: Ask, n_rows: int) -> Floats:
        """The best guess for each row, from the probabilities that its qubits read 1."""

    @abstractmethod
    def questions(self) -> list[str]:
        """What each target qubit means."""

    @abstractmethod
    def targets_per_qubit(self, values: Floats) -> list[tuple[Indices, Floats]]:
        """Per qubit: which of the rows with these values reach it, and their angles or answers."""

    @property
    def refines_estimates(self) -> bool:
        """Whether its circuits know more of a gap than the first pass does."""
        return False

    def read_columns(self, columns: Mapping[int, Column]) -> list[Column]:
        """What each of its sources of signals is."""
        return [*(columns[at] for at in self.sources), *(it.column for it in self.neighbour_inputs)]

    def wired_circuits(self, columns: Mapping[int, Column]) -> list[WiredCircuit]:
        """The gate lists, with every qubit named."""
        name_of = partial(input_name, sources=self.read_columns(columns))
        return [
            qubit.wired().named(name_of, target)
            for qubit, target in zip(self.qubits, self.questions(), strict=True)
        ]


@dataclass(frozen=True)
class NumberModel(ColumnModel):
    """One qubit, whose angle stands for the number."""

    column: NumberColumn

    def read(self, ask: Ask, n_rows: int) -> Floats:
        return self.column.at(self.column.squeezed(position_read_from(ask(0, np.arange(n_rows)))))

    def readings(self, signals: Signals) -> Floats:
        """Each row's best guess, as a position."""
        shares = self.ask(signals)(0, np.arange(len(signals)))
        return self.column.squeezed(position_read_from(shares))

    def questions(self) -> list[str]:
        return [self.column.name]

    def targets_per_qubit(self, values: Floats) -> list[tuple[Indices, Floats]]:
        return [(np.arange(len(values)), angle_of(self.column.positions(values)))]

    @property
    def refines_estimates(self) -> bool:
        return self.qubits[0].has_trees and not self.neighbour_inputs


@dataclass(frozen=True)
class LabelModel(ColumnModel):
    """One qubit per yes/no question of `tree`, whose answers lead to a label."""

    column: LabelColumn
    tree: IntMatrix

    def read(self, ask: Ask, n_rows: int) -> Floats:
        return likeliest_labels(self.tree, ask, n_rows).astype(float)

    def questions(self) -> list[str]:
        return [label_question(self.column, *sides) for sides in labels_below(self.tree)]

    def targets_per_qubit(self, values: Floats) -> list[tuple[Indices, Floats]]:
        return list(answers_per_qubit(self.tree, values.astype(np.intp)))

    def probabilities(self, signals: Signals, runner: Runner | None = None) -> Floats:
        n_levels = len(self.column.levels)
        return label_probabilities(self.tree, self.ask(signals, runner), len(signals), n_levels)
