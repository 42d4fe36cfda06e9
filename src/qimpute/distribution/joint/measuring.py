"""Whole circuits on a `Backend`: all that the joint circuit knows of a backend's inside."""

from collections.abc import Sequence

from qimpute.arrays import Bits
from qimpute.distribution.joint.layout import too_wide
from qimpute.errors import QimputeError, require
from qimpute.quantum import samplers
from qimpute.quantum.backend import Backend
from qimpute.quantum.program import Program
from qimpute.quantum.qiskit_export import MEASURED_REGISTER, to_qiskit


def check_backend(backend: Backend, n_qubits: int) -> bool:
    """Refuse a backend that cannot run the circuit; say whether it wants the lowered form."""
    if not isinstance(backend, Backend):
        raise QimputeError(f"backend must be a qimpute.Backend, not {backend!r}.")
    if backend._folded:
        raise QimputeError("A joint circuit has no folded form. Use a Backend with folded=False.")
    if backend._width is not None and n_qubits > backend._width:
        raise too_wide(n_qubits, backend._width)
    return backend._lowered


def measure_all(backend: Backend, programs: Sequence[Program], shots: Sequence[int]) -> list[Bits]:
    """Per program: at least so many shots, by qubits."""
    sampler, measured = backend._sampler, []
    # A sampler that may replay one stream gives more shots, for the caller to choose among.
    fewest = 1 if samplers.has_independent_shots(sampler) else backend._shots
    try:
        for program, n_shots in zip(programs, shots, strict=True):
            circuit = to_qiskit(program)
            circuit = backend._pass_manager.run(circuit) if backend._pass_manager else circuit
            with backend._one_job_at_a_time, samplers.fresh_seed(sampler, backend._rng):
                (result,) = sampler.run([circuit], shots=max(n_shots, fewest)).result()
            measured.append(result.data[MEASURED_REGISTER].to_bool_array(order="little"))
    except require("qiskit", "qiskit").QiskitError as error:
        raise QimputeError(f"Qiskit could not run the joint circuit: {error}") from error
    return measured
