"""A program as a PennyLane quantum function. Its QASM importer rejects `stdgates.inc`."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from qimpute.errors import QimputeError, require
from qimpute.quantum.operations import Rotation
from qimpute.quantum.program import Program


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
