"""Fitting a circuit to a device's gates and coupling, and what that costs."""

from typing import Any, NamedTuple

from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError, require
from qimpute.quantum.devices import checked_device
from qimpute.quantum.program import program_of
from qimpute.quantum.qiskit_export import to_qiskit

_GENERIC_GATES = ["cx", "rz", "sx", "x"]


class Cost(NamedTuple):
    """A transpiled circuit's size. `qubits` counts those that some gate touches."""

    qubits: int
    two_qubit_gates: int
    depth: int


def pass_manager_for(device: Any) -> Any:
    """Qiskit's level 2, with a fixed seed. Without a device, any two qubits may share a CX."""
    gates = {"basis_gates": _GENERIC_GATES} if device is None else {"backend": device}
    # Otherwise Qiskit takes inputs that no gate has touched yet for clean scratch qubits.
    return require("qiskit", "qiskit").generate_preset_pass_manager(
        optimization_level=2, seed_transpiler=0, qubits_initially_zero=False, **gates
    )


def too_wide(circuit: GateList, width: int) -> QimputeError:
    return QimputeError(
        f"A circuit has {circuit.n_qubits} qubits, but the backend takes "
        f"{width}. Fit with max_qubits={width} (--max-qubits {width}) or fewer, or run the folded "
        "form (folded=True, --folded), which needs one qubit per row."
    )


def hardware_cost(circuit: GateList, device: Any, lowered: bool) -> Cost:
    device = checked_device(device)
    if device is not None and circuit.n_qubits > device.num_qubits:
        raise too_wide(circuit, device.num_qubits)
    transpiled = pass_manager_for(device).run(to_qiskit(program_of(circuit, lowered=lowered)))
    return Cost(
        qubits=len({qubit for step in transpiled.data for qubit in step.qubits}),
        two_qubit_gates=sum(len(step.qubits) == 2 for step in transpiled.data),
        depth=transpiled.depth(),
    )
