"""A program as a Qiskit circuit, or as a PennyLane quantum function.

PennyLane's QASM importer rejects `stdgates.inc`, so it cannot read the QASM export.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from qimpute.errors import QimputeError, printable, require
from qimpute.quantum.operations import Rotation
from qimpute.quantum.program import Program

MEASURED_REGISTER = "c"


def to_qiskit(program: Program, *, parameters: bool = False) -> Any:
    """With `parameters`, the program's rotations are by `angle[0]`, `angle[1]` and so on."""
    qiskit = require("qiskit", "qiskit")
    registers = [qiskit.QuantumRegister(1, name) for name in _register_names(program.names)]
    *inputs, target = program.names
    exported = qiskit.QuantumCircuit(
        *registers, name="qic", metadata={"inputs": inputs, "target": target}
    )
    angles = [step.angle for step in program.operations if isinstance(step, Rotation)]
    turns = iter(qiskit.circuit.ParameterVector("angle", len(angles)) if parameters else angles)
    for qubit in program.borrowable_inputs():
        exported.ry(0.0, qubit)
    for qubit in program.hadamards:
        exported.h(qubit)
    for step in program.operations:
        if isinstance(step, Rotation):
            exported.ry(2 * next(turns), step.qubit)
        elif step.controls:
            state = sum(value << place for place, (_, value) in enumerate(step.controls))
            exported.mcx([index for index, _ in step.controls], step.qubit, ctrl_state=state)
        else:
            exported.x(step.qubit)
    if program.measured:
        exported.add_register(qiskit.ClassicalRegister(len(program.measured), MEASURED_REGISTER))
        exported.measure(program.measured, exported.clbits)
    return exported


def _register_names(names: tuple[str, ...]) -> list[str]:
    """Make the names distinct, as Qiskit wants for registers."""
    taken = {"": None, MEASURED_REGISTER: None}
    for qubit, name in enumerate(map(printable, names)):
        while name in taken:
            name += f" (qubit {qubit})"
        taken[name] = None
    return list(taken)[2:]


def to_pennylane(program: Program, *, parameters: bool = False) -> Callable[..., Any]:
    """With `parameters`, the function first takes an angle for each of the program's rotations."""
    qml = require("pennylane", "pennylane")
    n_qubits = len(program.names)
    fitted = [step.angle for step in program.operations if isinstance(step, Rotation)]

    def imputation_circuit(wires: Iterable[Hashable] = range(n_qubits)) -> Any:
        """Apply the circuit to `wires`: the inputs in order, then the target."""
        return trainable_circuit(fitted, wires)

    def trainable_circuit(angles: Any, wires: Iterable[Hashable] = range(n_qubits)) -> Any:
        """Apply the circuit with these angles to `wires`: the inputs in order, then the target."""
        if (shape := tuple(qml.math.shape(angles))) != (len(fitted),):
            raise QimputeError(f"This circuit takes {len(fitted)} angles, but got shape {shape}.")
        wire, turns = list(wires), iter(angles)
        if len(wire) != n_qubits or len(set(wire)) != n_qubits:
            raise QimputeError(f"This circuit takes {n_qubits} different wires, not {wire!r}.")
        for qubit in program.hadamards:
            qml.Hadamard([wire[qubit]])
        for step in program.operations:
            if isinstance(step, Rotation):
                qml.RY(2 * next(turns), [wire[step.qubit]])
            elif step.controls:
                controls, values = zip(*step.controls, strict=True)
                touched = [wire[qubit] for qubit in (*controls, step.qubit)]
                qml.MultiControlledX(touched, control_values=list(values))
            else:
                qml.PauliX([wire[step.qubit]])
        return qml.probs([wire[qubit] for qubit in program.measured]) if program.measured else None

    return trainable_circuit if parameters else imputation_circuit
