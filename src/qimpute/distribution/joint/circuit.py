"""The public `JointCircuit`: what `fit_joint` returns."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np

from qimpute.arrays import Codes, Floats
from qimpute.checks import seed_from
from qimpute.circuit.gates import Gate
from qimpute.circuit.words import Term, as_instructions, term_in_words
from qimpute.distribution.joint.amplification import complete_on
from qimpute.distribution.joint.layout import ColumnQubits, joint_legend, joint_too_wide
from qimpute.distribution.joint.network import Network, complete
from qimpute.errors import QimputeError, listed_names, printable
from qimpute.model.valid_cells import Guesses, as_cells
from qimpute.planning.plan import Plan
from qimpute.quantum import drawing, qasm, sdks
from qimpute.quantum.backend import Backend
from qimpute.quantum.devices import Cost, checked_device, transpiled_cost
from qimpute.quantum.program import Program
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision, warn_of
from qimpute.tables.frames import Frame, as_frame, is_dask
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.names import text_names


class _Rows(NamedTuple):
    """A table's modelled columns: their places in it and their cells, by position at the fit."""

    frame: Frame
    places: dict[int, int]
    cells: dict[int, Cells]
    states: Codes


class JointCircuit:
    """One circuit whose measurement is a whole row. `fit_joint` makes it.

    Attributes:
        n_qubits, n_gates: Its qubits and its controlled NOTs.
        qubits: Each column's qubits. They spell a number in binary, most significant first.
        states: For each column, what that number means: a label, or a bin in words.
        decisions: What was decided without being told, each with `.column` and `.message`.
    """

    # Pickles name the class by this, so they outlive any move of the private modules.
    __module__ = "qimpute"

    def __init__(self, plan: Plan, network: Network, *, has_names: bool) -> None:
        self._plan, self._network, self._has_names = plan, network, has_names
        self.n_qubits = len(network.names)
        self.n_gates = sum(circuit.n_gates for circuit, _ in network.links)
        self.qubits = {part.column.name: list(part.qubits) for part in network.in_table_order}
        self.states = {part.column.name: part.meanings() for part in network.in_table_order}
        self.decisions = list(plan.decisions)

    @property
    def angles(self) -> Floats:
        """The fitted values of an export's `parameters`: each qubit's, in the chain's order."""
        return np.concatenate([circuit.angles for circuit, _ in self._network.links])

    def probabilities(self) -> Floats:
        """The probability of each of the 2^n readings. As in Qiskit, qubit q is bit q."""
        return self._network.by_reading()

    def log_likelihood(self, table: Any) -> Floats:
        """Per row, the natural log of P(e): the probability of its observed labels and bins."""
        states = self._read(table).states
        _, evidence = complete(self._network.by_column, states, np.random.default_rng(0))
        with np.errstate(divide="ignore"):
            return np.log(evidence)

    def draw(self, table: Any, *, backend: Backend | None = None, random_state: Any = None) -> Any:
        """A copy of the table in which each row's gaps are one draw, given its observed cells.

        A number is one of the values that its drawn bin held at the fit.

        Args:
            table: Any kind of table that has the circuit's columns. The result is of that kind.
            backend: Measure the draws on this, by amplitude amplification. By default they are
                exact and classical.
            random_state: An integer or a NumPy Generator. By default every call draws afresh.
        """
        seed = seed_from(random_state)
        if not is_dask(table):
            return self._drawn(table, backend, np.random.default_rng(seed))
        if backend is not None:
            raise QimputeError("A backend draws tables in memory. Pass table.compute().")
        meta = self.draw(table._meta, random_state=seed)
        return table.map_partitions(_draw_partition, self, seed, meta=meta)

    def _drawn(self, table: Any, backend: Backend | None, rng: np.random.Generator) -> Any:
        frame, places, cells, states = self._read(table)
        rows = np.flatnonzero(np.any([own.gaps for own in cells.values()], axis=0))
        drawn, evidence = complete(self._network.by_column, states[rows], rng)
        if not evidence.all():
            raise QimputeError(
                f"The circuit gives the observed cells of row {rows[evidence.argmin()]} no "
                "probability, so its gaps cannot be drawn. Fit on a table that includes the row."
            )
        if backend is not None:
            drawn = complete_on(backend, self._network, states[rows], evidence, rng)
        guesses = {}
        for part, own in zip(self._network.layout, drawn.T, strict=True):
            if (gaps := cells[part.position].gaps[rows]).any():
                values = part.column.valid(part.values(own[gaps], rng))
                guesses[part.position] = Guesses(rows[gaps], values)
        fills = as_cells(self._plan, cells, guesses)
        return frame.filled({places[at]: fill for at, fill in fills.items()})

    def _read(self, table: Any) -> _Rows:
        frame = as_frame(table)
        places = self._places(frame)
        cells = {at: frame.cells(place) for at, place in places.items()}
        states, unread = [], []
        for part in self._network.layout:
            own = cells[part.position]
            states.append(part.states(part.column.values(own)))
            if len(rows := np.flatnonzero((states[-1] < 0) & ~own.gaps)):
                remark = f"has {len(rows):,}, the first in row {rows[0]}"
                unread.append(Decision(part.column.name, remark))
        warn_of(
            "Cells that are no known label or finite number are kept, but count as unobserved",
            unread,
            "Correct them, or fit on a table that has those labels.",
        )
        return _Rows(frame, places, cells, np.column_stack(states))

    def _places(self, frame: Frame) -> dict[int, int]:
        if frame.has_names and self._has_names:
            names = text_names(frame)
            if absent := [name for name in self.qubits if name not in names]:
                raise QimputeError(
                    f"The table lacks {listed_names(absent)}, which the circuit has. To draw a "
                    "whole column, add it empty."
                )
            return {at: names.index(column.name) for at, column in self._plan.columns.items()}
        if len(frame.names) != len(self._plan.names):
            raise QimputeError(
                f"The table has {len(frame.names)} columns, but the circuit was fitted on one with "
                f"{len(self._plan.names)}. Without names, columns go by position: pass them all."
            )
        return {at: at for at in self._plan.columns}

    def _program(self, measure: bool, lowered: bool, *, parameters: bool = False) -> Program:
        if measure not in (True, False):
            raise QimputeError(f"measure must be True or False, not {measure!r}.")
        return self._network.program(measure=measure, lowered=lowered, parameters=parameters)

    def to_qiskit(
        self, *, measure: bool = False, lowered: bool = False, parameters: bool = False
    ) -> Any:
        """A `QuantumCircuit` that prepares the state from all zeros.

        Args:
            measure: Measure qubit i into bit i.
            lowered: Prepare the same state with fewer two-qubit gates.
            parameters: Leave the `angles` open, as `angle[0]`, `angle[1]` and so on.
        """
        program = self._program(measure, lowered, parameters=parameters)
        exported = sdks.to_qiskit(program, parameters=parameters)
        exported.name = "joint"
        exported.metadata = {"qubits": {name: list(own) for name, own in self.qubits.items()}}
        return exported

    def to_qasm(self, *, measure: bool = False, lowered: bool = False) -> str:
        """OpenQASM 3, with comments that turn a reading into a row. Options as in `to_qiskit`."""
        legend = joint_legend(self._network.in_table_order)
        return qasm.to_qasm(self._program(measure, lowered), notes=legend)

    def to_pennylane(
        self, *, measure: bool = False, lowered: bool = False, parameters: bool = False
    ) -> Callable[..., Any]:
        """A quantum function `f(wires=range(n_qubits))`. Options as in `to_qiskit`.

        With `measure` it returns `qml.probs`, in which the first wire is the most significant.
        With `parameters` it is `f(angles, wires=...)`, and can be differentiated in the angles.
        """
        program = self._program(measure, lowered, parameters=parameters)
        return sdks.to_pennylane(program, parameters=parameters)

    def diagram(self, output: Literal["text", "figure"] = "text", *, lowered: bool = False) -> Any:
        """A drawing of the circuit, as a string or a Matplotlib figure."""
        return drawing.draw(self._network.program(lowered=lowered), output)

    def describe(self) -> str:
        """What each reading means, and then each qubit's rules in plain words."""
        network = self._network
        legend = "".join(f"{printable(line)}\n" for line in joint_legend(network.in_table_order))
        return "\n".join([legend, *(_qubit_in_words(network, qubit) for qubit in network.rules)])

    def cost(self, device: Any = None, *, lowered: bool = False) -> Cost:
        """The `qubits`, `two_qubit_gates` and `depth` of one preparation, as in `Circuit.cost`."""
        device = checked_device(device)
        if device is not None and self.n_qubits > device.num_qubits:
            raise joint_too_wide(self.n_qubits, device.num_qubits)
        return transpiled_cost(self.to_qiskit(lowered=lowered), device)

    def __repr__(self) -> str:
        size = f"{self.n_qubits} qubits, {self.n_gates} gates"
        return f"<JointCircuit of {len(self.qubits)} columns: {size}>"


def _draw_partition(
    partition: Any, joint: JointCircuit, seed: int, partition_info: Any = None
) -> Any:
    """Draw one Dask partition on a stream of its own, as a shared one would repeat the draws."""
    return joint._drawn(partition, None, np.random.default_rng([seed, partition_info["number"]]))


def _qubit_in_words(network: Network, qubit: int) -> str:
    rules = network.rules[qubit]
    base, steps = sum(rule.delta for rule in rules if not rule.controls), []
    for controls, delta in sorted(rules, key=lambda rule: -abs(rule.delta)):
        if controls and delta:
            tests = list(_tests(network, controls))
            each = tuple((index, 1) for index in range(len(tests)))
            steps.append(term_in_words(Term(each, delta), tests))
    return f"QUBIT {qubit}\n{as_instructions(base, steps, network.names[qubit])}"


def _tests(network: Network, controls: Gate) -> Iterator[str]:
    """Per column, the states that agree with the controls on its qubits."""
    for part in network.in_table_order:
        if own := {control for control in controls if control[0] in part.qubits}:
            states = [state for state in range(part.n_states) if own <= set(part.reading(state))]
            yield f"{part.column.name} {_among(part, states)}"


def _among(part: ColumnQubits, states: list[int]) -> str:
    if not isinstance(part.column, NumberColumn) or not states:
        labels = [str(meaning) for state, meaning in enumerate(part.meanings()) if state in states]
        return f"= {labels[0]}" if len(labels) == 1 else f"in {{{', '.join(labels)}}}"
    ends, ranges = [None, *map(part.column.spelled, part.edges.tolist()), None], []
    for _, run in groupby(enumerate(states), key=lambda item: item[1] - item[0]):
        bins = [state for _, state in run]
        limits = (">", ends[bins[0]]), ("<=", ends[bins[-1] + 1])
        ranges.append(" and ".join(f"{sign} {end}" for sign, end in limits if end) or "is anything")
    return ", or ".join(ranges)
