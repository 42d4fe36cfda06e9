"""The two operations that every export is written in: Ry and the controlled NOT."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from qimpute.circuit.gate_list import GateList
from qimpute.circuit.gates import Gate


class Rotation(NamedTuple):
    """Takes |0> to cos(angle)|0> + sin(angle)|1>. The SDKs' `ry` wants twice this angle."""

    qubit: int
    angle: float


class Not(NamedTuple):
    qubit: int
    controls: Gate = ()


Operation: TypeAlias = Rotation | Not


def as_written(circuit: GateList, *, keep_zeros: bool = False) -> list[Operation]:
    """The gate list as it stands, by default without its rotations by zero."""
    target = circuit.n_inputs
    first, *later = circuit.angles.tolist()
    operations: list[Operation] = [Rotation(target, first)]
    for gate, angle in zip(circuit.gates, later, strict=True):
        operations.append(Not(target, gate))
        if angle or keep_zeros:
            operations.append(Rotation(target, angle))
    return operations


def inverse(operations: list[Operation]) -> list[Operation]:
    return [
        Rotation(step.qubit, -step.angle) if isinstance(step, Rotation) else step
        for step in reversed(operations)
    ]


def moved(operations: Iterable[Operation], qubits: Sequence[int]) -> list[Operation]:
    """The same operations, with qubit i renamed to `qubits[i]`."""
    return [
        Rotation(qubits[step.qubit], step.angle)
        if isinstance(step, Rotation)
        else Not(qubits[step.qubit], tuple((qubits[at], value) for at, value in step.controls))
        for step in operations
    ]
