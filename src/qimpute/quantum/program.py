"""What an export holds, whichever SDK it is written for."""

from typing import Literal, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError
from qimpute.quantum.lowering import lower
from qimpute.quantum.operations import Not, Operation, as_written

Measured: TypeAlias = bool | Literal["target"]


class Program(NamedTuple):
    """Hadamards, then operations, then measurements. Inputs come first in `names`."""

    names: tuple[str, ...]
    n_inputs: int
    hadamards: range
    operations: list[Operation]
    measured: range
    # Whether the operations begin by setting the inputs to one row's bits.
    has_row: bool = False

    def borrowable_inputs(self) -> list[int]:
        """The inputs that Qiskit would take for scratch qubits at |0>, were they left untouched.

        It looks for such qubits at each NOT of three or more controls. The result would then be
        wrong for any row that is put in front later, so exports first turn them by zero.
        """
        if self.has_row:
            return []
        touched = set(self.hadamards)
        for step in self.operations:
            controls = step.controls if isinstance(step, Not) else ()
            touched.update([step.qubit, *(index for index, _ in controls)])
            if len(controls) >= 3:
                return [index for index in range(self.n_inputs) if index not in touched]
        return []


def program_of(
    circuit: GateList,
    bits: ArrayLike | None = None,
    hadamard: bool = False,
    measure: Measured = False,
    lowered: bool = False,
    *,
    parameters: bool = False,
) -> Program:
    """With `parameters`, the rotations are the circuit's angles: all of them, in order."""
    if parameters and lowered:
        raise QimputeError(
            "The lowered form depends on the angles' values, so it has no parameters. Leave out "
            "lowered=True, and lower a Circuit with the trained angles afterwards."
        )
    if bits is not None and hadamard:
        raise QimputeError("Give either bits, for one row, or hadamard=True, for all rows at once.")
    if measure not in (True, False, "target"):
        raise QimputeError(f'measure must be True, False or "target", not {measure!r}.')
    first_measured = {True: 0, "target": circuit.n_inputs, False: circuit.n_qubits}[measure]
    operations = lower(circuit) if lowered else as_written(circuit, keep_zeros=parameters)
    return Program(
        names=(*circuit.inputs, circuit.target),
        n_inputs=circuit.n_inputs,
        hadamards=range(circuit.n_inputs if hadamard else 0),
        operations=_preparation(circuit, bits) + operations,
        measured=range(first_measured, circuit.n_qubits),
        has_row=bits is not None,
    )


def _preparation(circuit: GateList, bits: ArrayLike | None) -> list[Operation]:
    if bits is None:
        return []
    rows = circuit._checked_bits(bits)
    if len(rows) != 1:
        raise QimputeError(f"A circuit holds one row of bits, but got {len(rows)}. Export each.")
    return [Not(index) for index, bit in enumerate(rows[0]) if bit]
