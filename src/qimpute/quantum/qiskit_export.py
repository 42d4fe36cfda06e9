"""A program as a Qiskit circuit."""

from typing import Any

from qimpute.errors import printable, require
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
    """Qiskit wants each register's name once."""
    taken = {"": None, MEASURED_REGISTER: None}
    for qubit, name in enumerate(map(printable, names)):
        while name in taken:
            name += f" (qubit {qubit})"
        taken[name] = None
    return list(taken)[2:]
