"""Whole circuits on a `Backend`: all that the joint circuit knows of a backend's inside."""

from collections.abc import Sequence

from qimpute.arrays import Bits
from qimpute.distribution.joint.layout import joint_too_wide
from qimpute.errors import QimputeError
from qimpute.quantum import samplers
from qimpute.quantum.backend import Backend
from qimpute.quantum.program import Program


def check_backend(backend: Backend, n_qubits: int) -> bool:
    """Refuse a backend that cannot run the circuit; say whether it wants the lowered form."""
    if not isinstance(backend, Backend):
        raise QimputeError(f"backend must be a qimpute.Backend, not {backend!r}.")
    if backend._folded:
        raise QimputeError("A joint circuit has no folded form. Use a Backend with folded=False.")
    if backend._width is not None and n_qubits > backend._width:
        raise joint_too_wide(n_qubits, backend._width)
    return backend._lowered


def measure_all(backend: Backend, programs: Sequence[Program], shots: Sequence[int]) -> list[Bits]:
    """Per program: at least so many shots, by qubits."""
    # A sampler that may replay one stream gives more shots, for the caller to choose among.
    fewest = 1 if samplers.has_independent_shots(backend._sampler) else backend._shots
    return backend._measure_programs(programs, [max(n_shots, fewest) for n_shots in shots])
