"""The Qiskit circuits that a backend runs. Rows enter them only as parameter values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError, require
from qimpute.quantum.operations import Not
from qimpute.quantum.program import Program, program_of
from qimpute.quantum.qiskit_export import MEASURED_REGISTER, to_qiskit


@dataclass(frozen=True)
class Template:
    name: str
    # What it does, in terms that do not change with the transpiler or the day's calibration.
    meaning: object
    n_qubits: int
    n_measured: int
    # The controls of all its NOTs, which decide its length on a device.
    n_controls: int
    build: Callable[[], Any]
    pass_manager: Any

    @cached_property
    def transpiled(self) -> Any:
        circuit = self.build()
        try:
            return self.pass_manager.run(circuit) if self.pass_manager else circuit
        except require("qiskit", "qiskit").QiskitError as error:
            raise QimputeError(
                f"Qiskit could not transpile a circuit on {self.n_qubits} qubits: {error} If it is "
                "too wide, fit with a lower max_qubits, or use folded=True."
            ) from error

    @cached_property
    def measured_qubits(self) -> tuple[int, ...]:
        """The device's qubit behind each measured bit."""
        circuit = self.transpiled
        qubit_of = {
            circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
            for step in circuit.data
            if step.name == "measure"
        }
        return tuple(qubit for _, qubit in sorted(qubit_of.items()))


def row_template(circuit: GateList, pass_manager: Any, *, lowered: bool) -> Template:
    """A rotation per input prepares the row, and the target is measured."""

    def build() -> Any:
        template = _rotations(circuit.n_qubits, circuit.n_inputs, n_measured=1)
        template.compose(to_qiskit(program_of(circuit, lowered=lowered)), inplace=True)
        template.measure(circuit.n_inputs, 0)
        return template

    meaning = ("row", circuit.gates, circuit.angles.tolist(), lowered)
    n_controls = sum(map(len, circuit.gates))
    return Template(circuit.target, meaning, circuit.n_qubits, 1, n_controls, build, pass_manager)


def folded_template(name: str, n_rows: int, pass_manager: Any) -> Template:
    """Rows side by side, each one rotation of its own qubit."""

    def build() -> Any:
        template = _rotations(n_rows, n_rows, n_measured=n_rows)
        template.measure(range(n_rows), range(n_rows))
        return template

    return Template(name, "folded", n_rows, n_rows, 0, build, pass_manager)


def program_template(program: Program, pass_manager: Any) -> Template:
    """A program as it stands, with its own preparation and measurements."""
    return Template(
        name=", ".join(program.names[qubit] for qubit in program.measured),
        meaning=(program.hadamards, program.operations, program.measured),
        n_qubits=len(program.names),
        n_measured=len(program.measured),
        n_controls=sum(len(step.controls) for step in program.operations if isinstance(step, Not)),
        build=lambda: to_qiskit(program),
        pass_manager=pass_manager,
    )


def calibration_template(qubits: tuple[int, ...], prepared: int) -> Template:
    """Reads these qubits of the device as prepared. Transpiling would move it to others."""

    def build() -> Any:
        template = _rotations(max(qubits) + 1, 0, n_measured=len(qubits))
        if prepared:
            template.x(qubits)
        template.measure(qubits, range(len(qubits)))
        return template

    name = f"calibration of reading {prepared}"
    return Template(name, (name, qubits), max(qubits) + 1, len(qubits), 0, build, None)


def _rotations(n_qubits: int, n_rotated: int, *, n_measured: int) -> Any:
    qiskit = require("qiskit", "qiskit")
    circuit = qiskit.QuantumCircuit(
        qiskit.QuantumRegister(n_qubits, "q"),
        qiskit.ClassicalRegister(n_measured, MEASURED_REGISTER),
    )
    for qubit, angle in enumerate(qiskit.circuit.ParameterVector("row", n_rotated)):
        circuit.ry(angle, qubit)
    return circuit
