"""The local simulators that the command line offers by name."""

from qimpute.errors import QimputeError, require
from qimpute.quantum.backend import Backend
from qimpute.quantum.devices import fake_device

IDEAL = "aer"
_IDEAL_QUBITS = 2000
# Noise needs a whole state per shot or a density matrix, so beyond this a row takes minutes.
_NOISY_QUBITS = 12


def simulated_backend(
    name: str,
    shots: int,
    folded: bool,
    random_state: int | None,
    *,
    record: str | None = None,
    mitigate: bool = False,
) -> Backend:
    """Aer, ideal or with the noise of the fake device of that name."""
    aer = require("qiskit_aer", "qiskit")
    if name == IDEAL:
        # A row's inputs are a basis state, so no qubits entangle and a matrix product state stays
        # tiny at any width. Aer's own estimate of its memory assumes the worst.
        device = aer.AerSimulator(method="matrix_product_state", max_memory_mb=-1)
        device.set_max_qubits(_IDEAL_QUBITS)
    else:
        try:
            device = fake_device(name)
        except QimputeError as error:
            raise type(error)(f"{error} For an ideal simulator, use {IDEAL}.") from None
    sampler = require("qiskit_aer.primitives", "qiskit").SamplerV2.from_backend(device)
    return Backend(
        sampler,
        shots=shots,
        folded=folded,
        qubits=None if name == IDEAL or folded else _NOISY_QUBITS,
        random_state=random_state,
        record=record,
        mitigate=mitigate,
    )
