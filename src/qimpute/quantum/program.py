"""What an export holds, whichever SDK it is written for."""

from typing import Literal, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError
from qimpute.quantum.lowering import lower
from qimpute.quantum.operations import Not, Operation, as_written

Measure: TypeAlias = bool | Literal["target"]


class Program(NamedTuple):
    """Hadamards, then operations, then measurements. Inputs come first in `names`."""

    names: tuple[str, ...]
    n_inputs: int
    hadamards: range
    operations: list[Operation]
    measured: range


def program_of(
    circuit: GateList,
    bits: ArrayLike | None = None,
    hadamard: bool = False,
    measure: Measure = False,
    lowered: bool = False,
) -> Program:
    if bits is not None and hadamard:
        raise QimputeError("Give either bits, for one row, or hadamard=True, for all rows at once.")
    if measure not in (True, False, "target"):
        raise QimputeError(f'measure must be True, False or "target", not {measure!r}.')
    first_measured = {True: 0, "target": circuit.n_inputs, False: circuit.n_qubits}[measure]
    return Program(
        names=(*circuit.inputs, circuit.target),
        n_inputs=circuit.n_inputs,
        hadamards=range(circuit.n_inputs if hadamard else 0),
        operations=_preparation(circuit, bits) + (lower if lowered else as_written)(circuit),
        measured=range(first_measured, circuit.n_qubits),
    )


def _preparation(circuit: GateList, bits: ArrayLike | None) -> list[Operation]:
    if bits is None:
        return []
    rows = circuit._checked_bits(bits)
    if len(rows) != 1:
        raise QimputeError(f"A circuit holds one row of bits, but got {len(rows)}. Export each.")
    return [Not(index) for index, bit in enumerate(rows[0]) if bit]
