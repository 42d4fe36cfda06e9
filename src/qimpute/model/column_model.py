"""One column's circuits, and reading its value from their target qubits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, Indices, IntMatrix
from qimpute.bits import label_tree
from qimpute.bits.label_tree import Ask, label_question, labels_below
from qimpute.bits.neighbours.measures import NeighbourInput
from qimpute.bits.readout import MIDDLE, Hold, angle_of, gain_for, position_at, position_read_from
from qimpute.bits.signals import Signals, input_name, signals_at
from qimpute.model.given import Given, GivenLabel, GivenNumber
from qimpute.model.posterior import Posterior
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.model.spread import Spread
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
    # Their angles may pass 0 and pi/2. `angles` and `wired` give those of the circuits.
    qubits: list[QubitModel]
    # What it reads of other rows. Their signals follow those of the sources.
    neighbour_inputs: list[NeighbourInput] = field(default_factory=list, kw_only=True)
    # For draws from a saved model: one draw of the error of its parameters.
    posterior: Posterior | None = field(default=None, kw_only=True)

    @abstractmethod
    def given(self, signals: Signals, runner: Runner | None = None) -> Given:
        """Each row's distribution: in closed form, or as the runner measures it."""

    def ask(self, signals: Signals, runner: Runner | None = None) -> Ask:
        """p(1) of a qubit on some rows: in closed form, or as the runner measures it."""
        signals = np.asfortranarray(signals)

        def probabilities(qubit: int, rows: Indices) -> Floats:
            is_all = len(rows) == len(signals) and (np.diff(rows) == 1).all()
            chosen = signals if is_all else signals_at(signals, rows)
            if runner is None:
                return np.sin(self.angles(qubit, chosen)) ** 2
            wired = self.wired(qubit)
            gates, angles = wired.circuit.gates, wired.circuit.angles
            circuit = Circuit(wired.circuit.inputs, gates, angles, self.questions()[qubit])
            return np.asarray(runner(circuit, wired.bits(chosen)), dtype=float)

        return probabilities

    @abstractmethod
    def angles(self, qubit: int, signals: Signals) -> Floats:
        """Each row's angle at the end of a qubit's circuit, in closed form."""

    @abstractmethod
    def wired(self, qubit: int) -> WiredCircuit:
        """The gate list that gives those angles."""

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

    @property
    def spread_models(self) -> "list[ColumnModel]":
        """The circuits that its distribution has besides its own."""
        return []

    def read_columns(self, columns: Mapping[int, Column]) -> list[Column]:
        """What each of its sources of signals is."""
        return [*(columns[at] for at in self.sources), *(it.column for it in self.neighbour_inputs)]

    def wired_circuits(self, columns: Mapping[int, Column]) -> list[WiredCircuit]:
        """The gate lists, with every qubit named."""
        name_of = partial(input_name, sources=self.read_columns(columns))
        return [self.wired(k).named(name_of, target) for k, target in enumerate(self.questions())]


@dataclass(frozen=True)
class NumberModel(ColumnModel):
    """One qubit, whose angle stands for the number."""

    column: NumberColumn
    # Up to format 3 the circuit had no gain, so an angle past 0 or pi/2 reads as its reflection.
    folds: bool = field(default=False, kw_only=True)
    # Point fills need none, so `TableModel.calibrated` adds it on demand.
    spread: Spread | None = field(default=None, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"folds": True} | state)  # Pickles of those releases lack the flag.

    @cached_property
    def gain(self) -> float:
        return 1.0 if self.folds else gain_for(self.qubits[0].reach())

    def angles(self, qubit: int, signals: Signals) -> Floats:
        return self.qubits[0].angles(signals) / self.gain + (MIDDLE - MIDDLE / self.gain)

    def wired(self, qubit: int) -> WiredCircuit:
        return self.qubits[0].wired().scaled(self.gain)

    def positions(self, signals: Signals, runner: Runner | None = None) -> Floats:
        """Each row's centre as a position, neither squeezed nor clipped."""
        if runner is None and not self.folds:
            return position_at(self.qubits[0].angles(signals))
        return position_read_from(self.ask(signals, runner)(0, np.arange(len(signals))), self.gain)

    def given(self, signals: Signals, runner: Runner | None = None) -> GivenNumber:
        return GivenNumber(self, signals, runner)

    def read(self, ask: Ask, n_rows: int) -> Floats:
        positions = position_read_from(ask(0, np.arange(n_rows)), self.gain)
        return self.column.at(self.column.squeezed(positions))

    def questions(self) -> list[str]:
        return [self.column.name]

    def targets_per_qubit(self, values: Floats) -> list[tuple[Indices, Floats]]:
        return [(np.arange(len(values)), angle_of(self.column.positions(values)))]

    @property
    def refines_estimates(self) -> bool:
        return self.qubits[0].has_trees and not self.neighbour_inputs

    @property
    def spread_models(self) -> list[ColumnModel]:
        curves, chooser = (self.spread.curves, self.spread.chooser) if self.spread else ({}, None)
        widenings = [it.widening.model for it in curves.values() if it.widening]
        return [*([chooser] if chooser else []), *widenings]


@dataclass(frozen=True)
class LabelModel(ColumnModel):
    """One qubit per yes/no question of `tree`, whose answers lead to a label."""

    column: LabelColumn
    tree: IntMatrix
    # One per qubit. Up to format 3 there were none.
    holds: tuple[Hold, ...] = ()

    def angles(self, qubit: int, signals: Signals) -> Floats:
        angles = self.qubits[qubit].angles(signals)
        return self.holds[qubit].applied(angles) if self.holds else angles

    def wired(self, qubit: int) -> WiredCircuit:
        free = self.qubits[qubit]
        return WiredCircuit.holding(free, self.holds[qubit]) if self.holds else free.wired()

    def read(self, ask: Ask, n_rows: int) -> Floats:
        return label_tree.likeliest_labels(self.tree, ask, n_rows).astype(float)

    def questions(self) -> list[str]:
        return [label_question(self.column, *sides) for sides in labels_below(self.tree)]

    def targets_per_qubit(self, values: Floats) -> list[tuple[Indices, Floats]]:
        return list(label_tree.answers_per_qubit(self.tree, values.astype(np.intp)))

    def given(self, signals: Signals, runner: Runner | None = None) -> GivenLabel:
        return GivenLabel(self, signals, runner)


# Some models of one column, and the columns that name their inputs.
ModelsAndColumns: TypeAlias = tuple[list[ColumnModel], Mapping[int, Column]]
