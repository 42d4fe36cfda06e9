"""Devices by name, fitting a circuit to one's gates and coupling, and what that costs."""

from difflib import get_close_matches
from typing import Any, NamedTuple

from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError, require

_GENERIC_GATES = ["cx", "rz", "sx", "x"]


def checked_device(device: Any) -> Any:
    """None, a Qiskit backend, or the fake device of that name."""
    if isinstance(device, str):
        return fake_device(device)
    if device is None or isinstance(device, require("qiskit.providers", "qiskit").BackendV2):
        return device
    raise QimputeError(
        "device must be a Qiskit backend or a fake device's name, like 'fake_manila', "
        f"not {device!r}."
    )


def fake_device(name: str) -> Any:
    """One of IBM Runtime's stored snapshots of a device's gates, coupling and noise."""
    provider = require("qiskit_ibm_runtime.fake_provider", "qiskit")
    classes = {
        known: member
        for member in vars(provider).values()
        if isinstance(member, type) and (known := getattr(member, "backend_name", None))
    }
    if name not in classes:
        near = get_close_matches(f"fake_{name.lower().removeprefix('fake')}", classes, n=1)
        hint = f"The nearest name is {near[0]}. " if near else ""
        choices = ", ".join(sorted(classes))
        raise QimputeError(f"There is no fake device {name!r}. {hint}Choose from: {choices}.")
    return classes[name]()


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


def transpiled_cost(exported: Any, device: Any) -> Cost:
    """Transpile a Qiskit circuit for the device, and measure its size."""
    transpiled = pass_manager_for(device).run(exported)
    touched = [step.qubits for step in transpiled.data]
    n_pairs = sum(len(qubits) == 2 for qubits in touched)
    return Cost(len(set().union(*touched)), n_pairs, transpiled.depth())
